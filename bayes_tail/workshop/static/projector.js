// The projector: the question that the facilitator has put before the room, on one screen.

import { boardPart, briefingPart, guidancePart, progressPart } from "./board.js";
import { card, el } from "./dom.js";
import { placeOf, words, wordsOf } from "./question.js";

const LARGEST = 1 / 32; // of the screen's height
const SMALLEST = 9;

const wordsPart = (question) => [`words-${question.id}`, wordsOf(question), () => card(question.heading, words(question))];

// Nobody can scroll a projector, so its type shrinks until everything is on the screen.
export function fit() {
  const root = document.documentElement;
  const overflows = () => [root, ...document.querySelectorAll(".scroll")].some((node) => node.scrollWidth > node.clientWidth) || root.scrollHeight > innerHeight;
  for (let size = innerHeight * LARGEST; size >= SMALLEST; size *= 0.95) {
    root.style.fontSize = `${size}px`;
    if (!overflows()) return;
  }
}

export function projectorParts(state) {
  const question = state.questions.find(({ id }) => id === state.focus);
  if (!question) return [guidancePart(state.guidance), briefingPart(state), state.practice && wordsPart(state.practice), progressPart(state)];
  const isFirstAsking = question.takes_answers && question.round < 2;
  const line = `${placeOf(state, question)}. ${state.guidance}`;
  return [
    ["place", line, () => el("p", {}, line)],
    isFirstAsking && wordsPart(question),
    (!isFirstAsking || !question.board) && boardPart(state, question),
    (question.takes_answers || (state.stage === "decision" && question.board.decision)) && progressPart(state, question),
  ];
}
