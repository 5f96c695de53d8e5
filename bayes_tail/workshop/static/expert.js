// An expert's page.

import { change } from "./api.js";
import { boardPart, guidancePart } from "./board.js";
import { boxes } from "./boxes.js";
import { button, card, clock, el, field, outcome, table } from "./dom.js";

function answerForm(state, question) {
  const last = question.own.at(-1);
  const asked = boxes(question, last?.typed, "answer");
  const status = outcome();
  const reason = el("textarea", { id: `reason-${question.id}`, rows: 2, maxlength: 2000 });
  if (last?.round === state.round) {
    reason.value = last.reason;
    status.say(`Saved at ${clock(last.time)}.`);
  }
  const content = () => ({ question: question.id, typed: asked.typed(), reason: reason.value });
  const unsaved = () => status.say("Not saved yet.", true);
  const onsubmit = async (event) => {
    event.preventDefault();
    const sent = content();
    await status.attempt(async () => {
      await change("answer", sent);
      return `Saved at ${clock(Date.now())}.`;
    });
    if (JSON.stringify(sent) !== JSON.stringify(content())) unsaved();
  };
  const why = question.kind !== "calibration" && field(`Your reason${state.stage === "revision" ? "" : " (optional)"}`, reason);
  const save = el("div", { class: "actions" }, el("button", { id: `save-${question.id}`, class: "main" }, "Save answer"), status);
  const form = el("form", { onsubmit, oninput: unsaved, "aria-label": question.title }, asked.entry, el("div", { class: "meaning" }, asked.meaning), why, save);
  return Object.assign(card(question.title, el("p", {}, question.text), form), { update: asked.update });
}

function positionForm(question) {
  const status = outcome();
  const reason = el("textarea", { id: `position-${question.id}`, rows: 2, maxlength: 2000 });
  const take = (agrees) => () =>
    status.attempt(async () => {
      await change("position", { decision: question.board.decision.id, agrees, reason: reason.value });
      return agrees ? "Your acceptance is recorded." : "Your dissent is recorded.";
    });
  const actions = el("div", { class: "actions" }, button("Accept", take(true), { class: "main" }), button("Dissent", take(false)), status);
  return card(`${question.title}: your position`, field("Your reason (needed for dissent)", reason), actions);
}

export function scoresPart(state, title) {
  const build = () => {
    const cautions = state.cautions.map((caution) => el("p", { class: "outcome bad" }, caution));
    return el("details", { class: "card" }, el("summary", {}, title), state.scores.map((each) => table(each)), cautions);
  };
  return state.scores.length > 0 && ["scores", state.scores, build];
}

export function expertParts(state) {
  const answering = ["calibration", "blind", "revision"].includes(state.stage);
  return [
    guidancePart(state.guidance),
    ...state.questions.flatMap((question) => [
      boardPart(state, question),
      answering && [`form-${question.id}`, state.round, () => answerForm(state, question)],
      state.stage === "decision" && question.board.decision && [`position-${question.id}`, question.board.decision.id, () => positionForm(question)],
    ]),
    scoresPart(state, "Your calibration score"),
  ];
}
