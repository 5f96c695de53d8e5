// The boxes of one question, with what the answer means as it is typed.

import { ask, latestOnly } from "./api.js";
import { el, field, table } from "./dom.js";

const CAPITAL_PAUSE = 400;

export function boxes(question, start, prefix) {
  const inputs = new Map();
  const echoes = new Map();
  const problem = el("p", { class: "outcome bad", role: "status" });
  const implied = el("div", { class: "implied" });
  const capital = el("div", { class: "capital" });
  const typed = () => Object.fromEntries([...inputs].map(([id, input]) => [id, input.value]));
  let shown = [];
  let pause;

  const showCapital = latestOnly(async (stale) => {
    const found = implied.children.length && (await ask("capital", { question: question.id, typed: typed() }).catch(() => null));
    if (!stale()) capital.replaceChildren(found && implied.children.length ? table(found) : "");
  });

  const preview = latestOnly(async (stale) => {
    const found = await ask("preview", { question: question.id, typed: typed() }).catch((error) => ({
      readings: {},
      tables: [],
      problem: error.message,
    }));
    if (stale()) return;
    for (const [id, echo] of echoes) {
      const reading = found.readings[id];
      echo.textContent = reading?.text ?? "";
      echo.classList.toggle("bad", Boolean(reading?.query));
      inputs.get(id).setAttribute("aria-invalid", Boolean(reading?.query));
    }
    problem.textContent = found.problem ?? "";
    implied.replaceChildren(...found.tables.map((each) => table(each)));
    capital.replaceChildren();
    clearTimeout(pause);
    if (shown.includes("capital") && question.kind === "risk") pause = setTimeout(showCapital, CAPITAL_PAUSE);
  });

  const fields = question.boxes.map((box) => {
    const id = `${prefix}-${question.id}-${box.id}`;
    // No inputmode: the number pads of some phones have no minus sign.
    const input = el("input", { id, maxlength: 40, autocomplete: "off", "aria-describedby": `${id}-echo`, oninput: preview });
    input.value = start?.[box.id] ?? "";
    inputs.set(box.id, input);
    echoes.set(box.id, el("small", { id: `${id}-echo`, class: "echo", "aria-live": "polite" }));
    return field(box.prompt, input, echoes.get(box.id));
  });

  let seen;
  function update(state) {
    shown = state.shown;
    if (seen !== shown.length && Object.values(typed()).some(Boolean)) preview();
    seen = shown.length;
  }

  const grid = el("div", { class: question.boxes.length % 2 ? "boxes three" : "boxes" }, fields);
  return { entry: [grid, problem], meaning: [implied, capital], typed, update };
}
