// What the room sees together: who has answered, and after the reveal what they said.

import { ask } from "./api.js";
import { chart } from "./chart.js";
import { card, el, table } from "./dom.js";
import { groupsOf, isEstimate, notes, spoken, wordsOf } from "./question.js";

const MOST_REASONS_PROJECTED = 8;

// Of one question, or without one of the whole stage.
function progress(state, question) {
  const untouched = state.stage === "waiting" && state.progress.every((row) => !row.done);
  const isDone = (row) => (question ? row.questions.includes(question.id) : row.of && row.done === row.of);
  const deciding = state.stage === "decision" && !question?.takes_answers;
  const deed = state.stage === "waiting" ? "answered in advance" : deciding ? "accepted or dissented" : "answered";
  const count = (row) => !question && !untouched && row.of && el("small", {}, ` ${row.done} of ${row.of}`);
  const list = state.progress.map((row) => el("li", { class: isDone(row) ? "done" : "" }, row.label, count(row)));
  const counted = `${state.progress.filter(isDone).length} of ${list.length} have ${deed}${!question && state.progress[0]?.of > 1 ? " on every question" : ""}`;
  return card(untouched || !state.progress[0]?.of ? "The experts" : counted, el("ul", { class: "people" }, list));
}

export const progressPart = (state, question) => ["progress", [state.stage, state.progress, question?.id, question?.takes_answers], () => progress(state, question)];

export const guidancePart = (text) => ["guidance", text, () => el("p", {}, text)];

export function briefingPart(state, { folded = false } = {}) {
  const text = el("p", { class: "wording" }, state.briefing);
  const build = () => (folded ? el("details", { class: "card" }, el("summary", {}, "Briefing"), text) : card("Briefing", text));
  return state.briefing && ["briefing", [state.briefing, folded], build];
}

export function scoresPart(state, title) {
  const build = () => {
    const cautions = state.cautions.map((caution) => el("p", { class: "outcome bad" }, caution));
    return el("details", { class: "card" }, el("summary", {}, title), [...state.scores].reverse().map((each) => table(each)), cautions);
  };
  return state.scores.length > 0 && ["scores", state.scores, build];
}

// One cell for each quantity: its best estimate, its limits, and what they were in the blind round.
function cell(row, boxes) {
  const best = (shown) => spoken(shown[boxes.find(isEstimate).id]);
  const limits = (shown) => {
    const ends = boxes.filter((box) => !isEstimate(box)).map(({ id }) => spoken(shown[id]));
    return ends.length > 1 ? ends.join(" to ") : `limit ${ends[0]}`;
  };
  const changed = row.first && boxes.some(({ id }) => row.first.shown[id] !== row.shown[id]);
  const was = changed && el("small", { class: "was" }, ` was ${best(row.first.shown)}, ${limits(row.first.shown)}`);
  return [el("b", {}, best(row.shown)), el("small", {}, ` ${limits(row.shown)}`), was];
}

function answers(state, question) {
  const groups = groupsOf(question);
  const rows = question.board.rows.map((row) => [row.label, ...groups.map(({ boxes }) => cell(row, boxes))]);
  const reasons = question.board.rows.filter((row) => row.reason);
  const listed =
    state.role === "projector" && reasons.length > MOST_REASONS_PROJECTED
      ? el("p", { class: "help" }, "Everyone's reasons are on your own page.")
      : el("ul", { class: "reasons" }, reasons.map((row) => el("li", {}, el("b", {}, `${row.label}: `), row.reason)));
  const columns = ["Best estimates", ...groups.map(({ heading }) => heading || "Answer")];
  return rows.length ? [el("div", { class: "answers" }, table({ columns, rows }, `Answers on ${question.heading}`)), listed] : el("p", {}, "No answers have been revealed.");
}

function decision({ description, reason, weights, positions }) {
  const silent = positions.filter((each) => each.agrees && !each.reason).map(({ label }) => label);
  const spoken = positions
    .filter((each) => !each.agrees || each.reason)
    .map(({ label, agrees, reason }) => el("li", { class: agrees ? "" : "dissent" }, el("b", {}, `${label} ${agrees ? "accepts" : "dissents"}. `), reason));
  const isEqual = new Set(weights.map(([, weight]) => weight)).size <= 1;
  return el(
    "div",
    { class: "decision" },
    el("p", {}, el("b", {}, "Decision: "), `${description}. `, reason),
    description.includes(" pool ") && el("p", { class: "help" }, "A pool blends the experts' answers into one."),
    !isEqual && el("p", {}, `Weights: ${weights.map((pair) => pair.join(" ")).join("; ")}.`),
    el("ul", { class: "reasons" }, silent.length && el("li", {}, el("b", {}, "Accepted by: "), silent.join(", ")), spoken),
  );
}

// Fills in when the workshop has worked it out, which takes a fit.
function later(kind, waiting, path, question, show) {
  const holder = el("div", { class: kind }, waiting);
  ask(path, { question: question.id })
    .then((found) => (found ? show(found) : ""), (error) => error.message)
    .then((content) => {
      holder.replaceChildren(content);
      dispatchEvent(new Event("resize"));
    });
  return holder;
}

function figures(state, question) {
  const { board } = question;
  const [low, middle, high] = board.pool?.shown ?? [];
  const isRisk = question.kind === "risk";
  const tile = (label, figure, remark) => el("div", { class: "tile" }, el("small", {}, label), el("b", {}, spoken(figure)), el("small", {}, spoken(remark)));
  const pool = board.pool && tile(`${board.pool.label}: the room's middle view`, middle, `90% between ${low} and ${high}.${isRisk ? " This is not the capital." : ""}`);
  const capital = (found) => {
    const pooled = found.rows.find(([label]) => label === board.pool?.label);
    const each = state.role === "projector" ? null : el("details", { class: "help" }, el("summary", {}, "Capital on each view"), table(found));
    const remark = "For this question alone. It allows for the room's doubt, and for any data.";
    return pooled ? el("div", {}, tile(`${pooled[0]}: the capital`, `${pooled[1]} ${question.capital_unit}`, remark), each) : table(found);
  };
  const showsCapital = isRisk && state.shown.includes("capital") && board.rows.length > 0;
  return el("div", { class: "tiles" }, pool, showsCapital && later("capital", "Working out the capital\u2026", "capital", question, capital));
}

export function boardPart(state, question) {
  const { board, history } = question;
  if (!board && !history) return null;
  const build = () => {
    const rows = [...(board?.rows ?? []).filter((row) => row.span), ...(board?.pool ? [{ ...board.pool, kind: "pool" }] : [])];
    const picture = [chart(question.axis, rows, history?.values ?? []), history && el("p", {}, spoken(history.text))];
    const driver = state.role === "facilitator" && board?.pool && later("doubts", "", "driver", question, (sentence) => el("p", {}, sentence));
    const summary = board && [figures(state, question), driver, board.decision && decision(board.decision)];
    const talk = board && notes(question);
    const halves = el("div", { class: `halves${rows.length > 12 ? " crowded" : ""}` }, el("div", {}, picture, summary), el("div", {}, board && answers(state, question), talk));
    return card(`${question.heading}: ${board ? "what the room said" : "the data"}`, halves);
  };
  return [`board-${question.id}`, [board, history, state.shown, question.notes, wordsOf(question)], build];
}
