// The facilitator's form for settling one question.

import { change } from "./api.js";
import { boxes } from "./boxes.js";
import { card, choice, el, field, outcome, textBox } from "./dom.js";
import { drafted, dropDraft } from "./drafts.js";

const METHODS = {
  linear: "Linear pool: keeps the disagreement",
  logarithmic: "Logarithmic pool: keeps the common ground",
  agreed: "One answer that the room agreed",
};
const WEIGHTS = { equal: "Equal", given: "Given here", global: "Cooke's global weights", item: "Cooke's item weights" };

export function decisionForm(state, question) {
  const experts = question.board.rows.map((row) => row.label);
  const method = choice(`method-${question.id}`, METHODS, [...(experts.length ? question.methods : []), "agreed"]);
  const weights = choice(`weights-${question.id}`, WEIGHTS, Object.keys(WEIGHTS).slice(0, state.scores.length ? 4 : 2));
  const optimised = el("input", { type: "checkbox" });
  const given = experts.map((_, index) => el("input", { id: `weight-${question.id}-${index}`, value: 1, maxlength: 40 }));
  const agreed = boxes(question, "agreed");
  const reason = drafted(textBox(`why-${question.id}`));
  const status = outcome();

  const cutoff = el("label", { class: "tick" }, optimised, " Optimise the cut-off");
  const byHand = el("div", { class: "boxes three" }, given.map((input, index) => field(`Weight of ${experts[index]}`, input)));
  const pooled = el("div", {}, field("Weights", weights), cutoff, byHand);
  const typed = el("div", {}, agreed.parts);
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
    status.attempt(async () => {
      if (proposal.method === "agreed") await agreed.confirmed();
      await change("decision", { question: question.id, proposal });
      dropDraft(reason.id);
      return "Recorded. The experts can now accept it or dissent.";
    });
  };
  onchange();
  const actions = el("div", { class: "actions" }, el("button", { class: "main" }, "Record the decision"), status);
  const form = el("form", { onchange, onsubmit, "aria-label": `Decision on ${question.heading}` }, field("Method", method), pooled, typed, field("Reason", reason), actions);
  return Object.assign(card(`${question.heading}: decide`, form), { update: agreed.update });
}
