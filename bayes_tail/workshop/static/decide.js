// The facilitator's form for settling one question.

import { change } from "./api.js";
import { boxes } from "./boxes.js";
import { card, el, field, outcome } from "./dom.js";

const METHODS = {
  linear: "Linear pool: keeps the disagreement",
  logarithmic: "Logarithmic pool: keeps the common ground",
  agreed: "One answer that the room agreed",
};
const WEIGHTS = { equal: "Equal", given: "Given here", global: "Cooke's global weights", item: "Cooke's item weights" };

const choice = (id, labels, values) => el("select", { id }, values.map((value) => el("option", { value }, labels[value])));

export function decisionForm(state, question) {
  const experts = question.board.rows.map((row) => row.label);
  const method = choice(`method-${question.id}`, METHODS, [...(experts.length ? question.methods : []), "agreed"]);
  const weights = choice(`weights-${question.id}`, WEIGHTS, Object.keys(WEIGHTS).slice(0, state.scores.length ? 4 : 2));
  const optimised = el("input", { type: "checkbox" });
  const given = experts.map((_, index) => el("input", { id: `weight-${question.id}-${index}`, value: 1, maxlength: 40 }));
  const agreed = boxes(question, null, "agreed");
  const reason = el("textarea", { id: `why-${question.id}`, rows: 2, maxlength: 2000 });
  const status = outcome();

  const cutoff = el("label", { class: "tick" }, optimised, " Optimise the cut-off");
  const byHand = el("div", { class: "boxes three" }, given.map((input, index) => field(`Weight of ${experts[index]}`, input)));
  const pooled = el("div", {}, field("Weights", weights), cutoff, byHand);
  const typed = el("div", {}, agreed.entry, el("div", { class: "meaning" }, agreed.meaning));
  const onchange = () => {
    typed.hidden = method.value !== "agreed";
    pooled.hidden = !typed.hidden;
    byHand.hidden = weights.value !== "given";
    cutoff.hidden = !["global", "item"].includes(weights.value);
  };
  const onsubmit = (event) => {
    event.preventDefault();
    const proposal = {
      method: method.value,
      weights: weights.value,
      optimised: optimised.checked,
      given: Object.fromEntries(given.map((input, index) => [experts[index], input.value])),
      typed: agreed.typed(),
      reason: reason.value,
    };
    status.attempt(() => change("decision", { question: question.id, proposal }).then(() => "Recorded. The experts can now accept it or dissent."));
  };
  onchange();
  const actions = el("div", { class: "actions" }, el("button", { class: "main" }, "Record the decision"), status);
  const form = el("form", { onchange, onsubmit, "aria-label": `Decision on ${question.title}` }, field("Method", method), pooled, typed, field("Reason", reason), actions);
  return Object.assign(card(`${question.title}: decide`, form), { update: agreed.update });
}
