// What the room sees together: who has answered, and after the reveal what they said.

import { ask } from "./api.js";
import { chart } from "./chart.js";
import { card, el, table } from "./dom.js";

function progress(state) {
  const untouched = state.stage === "waiting" && state.progress.every((row) => !row.done);
  const rows = untouched ? state.progress.map((row) => ({ ...row, of: 0 })) : state.progress;
  const deed = { waiting: "answered in advance", decision: "accepted or dissented" }[state.stage] ?? "answered";
  const finished = rows.filter((row) => row.of && row.done === row.of).length;
  const list = rows.map((row) =>
    el("li", { class: row.of && row.done === row.of ? "done" : "" }, row.label, row.of && el("small", {}, ` ${row.done} of ${row.of}`)),
  );
  const title = rows[0]?.of ? `${finished} of ${rows.length} have ${deed}` : "The experts";
  return card(title, el("ul", { class: "people" }, list));
}

export const progressPart = (state) => ["progress", [state.stage, state.progress], () => progress(state)];

export const guidancePart = (text) => ["guidance", text, () => el("p", {}, text)];

export const textPart = (question) => [`text-${question.id}`, question.text, () => card(question.title, el("p", {}, question.text))];

function answers(question) {
  const rows = question.board.rows.map((row) => [
    row.label,
    ...question.boxes.map(({ id }) => {
      const before = row.first && row.first.shown[id] !== row.shown[id] && el("small", {}, ` was ${row.first.shown[id]}`);
      return [el("b", {}, row.shown[id]), before];
    }),
  ]);
  const reasons = question.board.rows.filter((row) => row.reason);
  return [
    table({ columns: ["Expert", ...question.boxes.map((box) => box.label)], rows }),
    el("ul", { class: "reasons" }, reasons.map((row) => el("li", {}, el("b", {}, `${row.label}: `), row.reason))),
  ];
}

function decision({ description, reason, weights, positions }) {
  const taken = positions.map(({ label, agrees, reason }) =>
    el("li", { class: agrees ? "" : "dissent" }, el("b", {}, `${label} ${agrees ? "accepts" : "dissents"}. `), reason),
  );
  return el(
    "div",
    { class: "decision" },
    el("p", {}, el("b", {}, "Decision: "), `${description}. `, reason),
    weights.length && el("p", {}, `Weights: ${weights.map((pair) => pair.join(" ")).join("; ")}.`),
    el("ul", { class: "reasons" }, taken),
  );
}

function capital(question) {
  const holder = el("div", { class: "capital" }, "Working out the capital\u2026");
  ask("capital", { question: question.id }).then(
    (found) => holder.replaceChildren(found ? table(found) : ""),
    (error) => holder.replaceChildren(error.message),
  );
  return holder;
}

export function boardPart(state, question) {
  const { board, history } = question;
  if (!board && !history) return null;
  const build = () => {
    const rows = [...(board?.rows ?? []).filter((row) => row.span), ...(board?.pool ? [{ ...board.pool, kind: "pool" }] : [])];
    const [low, middle, high] = board?.pool?.shown ?? [];
    const picture = [
      chart(question.axis, rows, history?.values ?? []),
      board?.pool && el("p", {}, el("b", {}, `${board.pool.label}: ${middle}`), `, with 90% between ${low} and ${high}.`),
      history && el("p", {}, history.text),
      board && state.shown.includes("capital") && question.kind === "risk" && capital(question),
    ];
    const details = board && [answers(question), board.decision && decision(board.decision)];
    const halves = el("div", { class: "halves" }, el("div", {}, picture), el("div", {}, details));
    return card(`${question.title}: ${board ? "the answers" : "the data"}`, halves);
  };
  return [`board-${question.id}`, [board, history, state.shown], build];
}

export function projectorParts(state) {
  const asking = ["waiting", "calibration", "blind"].includes(state.stage);
  const watching = !["reveal", "closed"].includes(state.stage);
  const who = watching && progressPart(state);
  return [
    asking && guidancePart(state.guidance),
    asking && who,
    ...state.questions.flatMap((question) => [
      asking && textPart(question),
      boardPart(state, question),
    ]),
    !asking && who,
  ];
}
