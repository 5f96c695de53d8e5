// The boxes of one question, with what the answer means as it is typed.

import { ask, latestOnly } from "./api.js";
import { picture } from "./chart.js";
import { el, field, table } from "./dom.js";
import { groupsOf, spoken } from "./question.js";

const CAPITAL_PAUSE = 400;

const capitalised = (text) => text[0].toUpperCase() + text.slice(1);

export function boxes(question, prefix) {
  const inputs = new Map();
  const echoes = new Map();
  const problem = el("p", { class: "outcome bad", role: "status" });
  const doubts = el("div", { class: "doubts pinned", role: "status" });
  const implied = el("div", { class: "implied" });
  const capital = el("div", { class: "capital" });
  const typed = () => Object.fromEntries([...inputs].map(([id, input]) => [id, input.value]));
  const read = () => ask("preview", { question: question.id, typed: typed(), tables: false });
  let shown = [];
  let pause;

  const showCapital = latestOnly(async (stale) => {
    const found = implied.children.length && (await ask("capital", { question: question.id, typed: typed() }).catch(() => null));
    if (!stale()) capital.replaceChildren(found && implied.children.length ? table(found) : "");
  });

  function echo(id, reading) {
    // The plain reading is shown only where it adds a warning to the large one.
    const remark = reading?.query || reading?.text.includes("type the %") ? reading.text : "";
    echoes.get(id).replaceChildren(el("b", {}, reading?.large), el("small", { class: reading?.query && "bad" }, remark));
    inputs.get(id).setAttribute("aria-invalid", Boolean(reading?.query));
  }

  const preview = latestOnly(async (stale) => {
    const found = await read().catch((error) => ({ readings: {}, doubts: [], problem: error.message }));
    if (stale()) return;
    for (const id of echoes.keys()) echo(id, found.readings[id]);
    problem.textContent = found.problem ?? "";
    doubts.replaceChildren(...found.doubts.map((doubt) => el("p", {}, doubt)));
    const { feedback } = found;
    const meaning = feedback && [
      picture(feedback, question.boxes.at(-1).kind !== "number"),
      feedback.sentences.map((sentence) => el("p", {}, spoken(sentence))),
      feedback.cautions.map((caution) => el("p", { class: "caution" }, spoken(caution))),
    ];
    implied.replaceChildren(...(meaning ?? []).flat().filter(Boolean));
    capital.replaceChildren();
    clearTimeout(pause);
    if (shown.includes("capital") && question.kind === "risk") pause = setTimeout(showCapital, CAPITAL_PAUSE);
  });

  function entry(box, heading) {
    const id = `${prefix}-${question.id}-${box.id}`;
    // No inputmode: the number pads of some phones have no minus sign.
    const input = el("input", { id, maxlength: 40, autocomplete: "off", "aria-describedby": `${id}-echo`, oninput: preview });
    inputs.set(box.id, input);
    echoes.set(box.id, el("div", { id: `${id}-echo`, class: "echo", "aria-live": "polite" }));
    return field(capitalised(box.prompt.slice(heading ? heading.length + 2 : 0)), input, echoes.get(box.id));
  }

  const groups = groupsOf(question).map(({ heading, boxes }) => {
    const grid = el("div", { class: boxes.length % 2 ? "boxes three" : "boxes" }, boxes.map((box) => entry(box, heading)));
    return heading ? el("fieldset", {}, el("legend", {}, heading), grid) : grid;
  });

  function fill(texts) {
    const before = JSON.stringify(typed());
    for (const [id, input] of inputs) if (input.value !== (texts?.[id] ?? "")) input.value = texts?.[id] ?? "";
    if (JSON.stringify(typed()) !== before) preview();
  }

  function update(state) {
    if (shown.length !== state.shown.length && Object.values(typed()).some(Boolean)) preview();
    shown = state.shown;
  }

  // An answer that is queried is sent only when it is pressed for a second time, unchanged.
  let queried;
  async function confirmed() {
    const sent = JSON.stringify(typed());
    const found = await read();
    const fault = question.asked.find((box) => !found.readings[box.id] || found.readings[box.id].query);
    if (fault) throw new Error(`Not saved. ${fault.label}: ${found.readings[fault.id]?.text ?? "this box is empty."}`);
    if (found.problem || !found.doubts.length || queried === sent) return;
    queried = sent;
    throw new Error(`Not saved yet. ${found.doubts[0]} If it is right, press again.`);
  }

  return { parts: [groups, problem, doubts, el("div", { class: "meaning" }, implied, capital)], typed, read, fill, update, confirmed };
}
