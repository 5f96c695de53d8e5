// A question's words, and the row of buttons that turns from one question to another.

import { button, clock, el } from "./dom.js";

const RANGE = [
  "Set each limit so that there is only 1 chance in 20 that the truth lies beyond it.",
  "For example, if your journey to work takes under 20 minutes about one day a month, and over 60 about one day a month, your limits are 20 and 60.",
].join(" ");

const group = (box) => (box.label.includes(": ") ? box.label.slice(0, box.label.lastIndexOf(": ")) : "");

export const isEstimate = (box) => /^best-|(^|-)middle$/.test(box.id);

// Boxes that are about one quantity, with the limits first: whoever starts from a best estimate stays too close to it.
export function groupsOf(question) {
  return [...new Set(question.asked.map(group))].map((heading) => {
    const boxes = question.asked.filter((box) => group(box) === heading);
    return { heading, boxes: [...boxes.filter((box) => !isEstimate(box)), ...boxes.filter(isEstimate)] };
  });
}

// Amounts as they are said: "30 GBP m" becomes "GBP 30m", which also never breaks across lines.
export const spoken = (text) => text.replace(/(\d[\d,.]*) ([A-Z]{3}) (k|m|bn)\b/g, "$2\u00a0$1$3");

export function words(question) {
  return [
    el("p", { class: "wording" }, question.wording),
    question.definition && el("p", { class: "help" }, question.definition),
    question.kind !== "risk" && el("p", { class: "help" }, RANGE),
    question.evidence && el("p", { class: "evidence" }, el("b", {}, "Evidence. "), question.evidence),
  ];
}

export const wordsOf = ({ heading, wording, definition, evidence }) => [heading, wording, definition, evidence];

export const notes = (question) =>
  el("ul", { class: "reasons" }, question.notes.map((note) => el("li", {}, el("b", {}, `Discussion, ${clock(note.time)}: `), note.text)));

export const placeOf = (state, question) => `Question ${state.questions.indexOf(question) + 1} of ${state.questions.length}`;

export function turnerPart(state, current, turnTo, isDone) {
  const entries = state.questions.map((question) => [question.id, question.heading, Boolean(isDone(question))]);
  const build = () => {
    const buttons = entries.map(([id, heading, done], index) =>
      button([`${index + 1}`, el("span", {}, ` ${heading}`)], () => turnTo(id), {
        id: `turn-${id}`,
        class: done ? "done" : "",
        "aria-label": `${index + 1}. ${heading}${done ? ", done" : ""}`,
        "aria-pressed": `${id === current.id}`,
      }),
    );
    return el("nav", { "aria-label": "Questions" }, buttons);
  };
  return entries.length > 1 && ["turner", [entries, current.id], build];
}
