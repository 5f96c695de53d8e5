// An expert's page.

import { change } from "./api.js";
import { boardPart } from "./board.js";
import { boxes } from "./boxes.js";
import { button, card, clock, el, field, outcome, table } from "./dom.js";

const GUIDANCE = {
  waiting: "You are in. This page moves on when the facilitator starts; keep your link to yourself.",
  calibration: "These questions have known answers. Give ranges wide enough to hold the truth nine times in ten.",
  blind: "Answer on your own. Nobody sees your answers before the reveal, and you can change them until then.",
  reveal: "Here is what everyone said. Where you differ, find out why.",
  revision: "Change your answer or keep it, and say why. Both rounds stay in the record.",
  decision: "The facilitator records how the answers become one. Accept it, or record your dissent.",
  closed: "The workshop is closed. Thank you.",
};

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
  const reason = el("textarea", { id: `stance-${question.id}`, rows: 2, maxlength: 2000 });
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
    ["guidance", state.stage, () => el("p", { class: "guidance" }, GUIDANCE[state.stage])],
    ...state.questions.flatMap((question) => [
      boardPart(state, question),
      answering && [`form-${question.id}`, state.round, () => answerForm(state, question)],
      state.stage === "decision" && question.board.decision && [`position-${question.id}`, question.board.decision.id, () => positionForm(question)],
    ]),
    scoresPart(state, "Your calibration score"),
  ];
}
