// The facilitator's page.

import { ask, change, request } from "./api.js";
import { boardPart, progress } from "./board.js";
import { decisionForm } from "./decide.js";
import { button, card, el, field, outcome, svg } from "./dom.js";
import { scoresPart } from "./expert.js";

const MOVES = {
  calibration: "Start the calibration questions",
  blind: "Start the blind round",
  reveal: "Reveal the answers",
  revision: "Open a round of revision",
  decision: "Move to the decision",
  closed: "Close the workshop",
};

function doubtAbout(state, stage) {
  const waiting = state.progress.filter((row) => row.done < row.of).map((row) => row.label);
  if (state.stage === "decision" && stage === "revision") return "Another round withdraws the decisions. Go on?";
  const unfinished = waiting.length && state.stage !== "reveal" ? `Still to answer: ${waiting.join(", ")}. ` : "";
  if (stage === "closed") return `${unfinished}Nothing can be changed after the close. Go on?`;
  return unfinished && `${unfinished}Move on without them?`;
}

function controls(state) {
  const status = outcome();
  let now = state;
  const act = (path, content, doubt) => status.attempt(async () => (!doubt || confirm(doubt) ? change(path, content) : undefined));
  const moves = state.next.map((name, index) =>
    button(MOVES[name], () => act("stage", { name }, doubtAbout(now, name)), { id: `to-${name}`, class: index ? "" : "main" }),
  );
  const reveals = ["data", "capital"].map((what) =>
    state.shown.includes(what)
      ? el("span", { class: "chip" }, `Revealed: ${what}`)
      : state.stage !== "closed" &&
        button(`Reveal the ${what}`, () => act("show", { what }, state.round < 2 && state.stage !== "reveal" && `The ${what} may anchor the blind answers, and cannot be hidden again. Go on?`), { id: `show-${what}` }),
  );
  const projector = el("a", { href: new URL(state.projector).hash, target: "_blank", rel: "noopener" }, "Open the projector view");
  const node = el("section", { class: "card" }, el("div", { class: "actions" }, moves, reveals, projector), status);
  return Object.assign(node, { update: (latest) => (now = latest) });
}

async function showCode(name, holder) {
  const rows = await ask("code", { name });
  const path = rows.flatMap((row, y) => row.map((dark, x) => (dark ? `M${x} ${y}h1v1h-1z` : ""))).join("");
  const picture = svg("svg", { class: "code", role: "img", "aria-label": `QR code for ${name}`, viewBox: `-4 -4 ${rows.length + 8} ${rows.length + 8}` }, svg("path", { d: path }));
  const dialog = el("dialog", { onclose: () => dialog.remove() }, el("h2", {}, `For ${name} only`), picture, button("Done", () => dialog.close()));
  holder.append(dialog);
  dialog.showModal();
}

function links(state) {
  const status = outcome();
  const rows = state.links.map(([name, link], index) => {
    const input = el("input", { id: `link-${index}`, readonly: true, value: link, onfocus: () => input.select() });
    const copy = async () => {
      input.select();
      await (navigator.clipboard?.writeText(link) ?? document.execCommand("copy"));
      return `Copied the link of ${name}.`;
    };
    const replace = async () => (confirm(`The present link of ${name} will stop working. Go on?`) ? change("link", { name }) : undefined);
    const actions = { Copy: copy, "QR code": () => showCode(name, document.body), Replace: replace };
    const buttons = Object.entries(actions).map(([text, action]) => button(text, () => status.attempt(action), { "aria-label": `${text}: ${name}` }));
    return el("div", { class: "link" }, el("label", { for: input.id }, name), input, buttons);
  });
  const name = el("input", { id: "new-expert", maxlength: 80, autocomplete: "off" });
  const onsubmit = (event) => {
    event.preventDefault();
    status.attempt(() => change("expert", { name: name.value }));
  };
  const add = el("form", { class: "actions", onsubmit }, field("Name or role of another expert", name), el("button", {}, "Add"));
  const local = /^(127\.|localhost$|\[::1\])/.test(new URL(state.projector).hostname);
  const advice = [
    "Give each expert their own link, privately. Keep this page off the projector.",
    local && " These links work on this machine only: for the room, start again with --host 0.0.0.0.",
  ];
  return card("Links", el("p", {}, advice), rows, add, status);
}

function download(status, text, what, name) {
  const save = async () => {
    const href = URL.createObjectURL(await (await request(`file/${what}`)).blob());
    el("a", { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  };
  return button(text, () => status.attempt(save));
}

function spreadsheets(state) {
  const status = outcome();
  const log = el("ul", { class: "reasons", "aria-live": "polite" });
  const onchange = async () => {
    log.replaceChildren();
    for (const file of [...input.files]) {
      const options = { method: "POST", headers: { "content-type": "application/octet-stream" }, body: file };
      await request("sheet", options).then(
        async (response) => log.append(...(await response.json()).map((line) => el("li", {}, line))),
        (error) => log.append(el("li", { class: "dissent" }, `Nothing was taken from ${file.name}. ${error.message}`)),
      );
    }
    input.value = "";
    dispatchEvent(new Event("changed"));
  };
  const input = el("input", { id: "sheets", type: "file", multiple: true, onchange });
  const out = download(status, "Download a sheet for each expert", "sheets", `sheets-${state.stage}-${state.round}.zip`);
  return el("details", { class: "card" }, el("summary", {}, "No network? Use spreadsheets"), el("div", { class: "actions" }, out, status), field("Take in returned sheets", input), log);
}

function files(state) {
  const status = outcome();
  const [study, record] = state.files.map((path) => path.split(/[\\/]/).at(-1));
  const written = study && [el("p", {}, "The study and its record are written beside the original. Next:"), el("pre", {}, `bayes-tail run "${state.files[0]}"`)];
  const buttons = [study && download(status, "Download the study", "study", study), download(status, `Download the record${study ? "" : " so far"}`, "record", record ?? "record.json")];
  return card("Files", written, el("div", { class: "actions" }, buttons, status));
}

export function facilitatorParts(state) {
  const closed = state.stage === "closed";
  const judged = state.questions.filter((question) => question.kind !== "calibration");
  const filesPart = ["files", state.files, () => files(state)];
  return [
    closed && filesPart,
    ["controls", [state.stage, state.round, state.shown], () => controls(state)],
    state.stage !== "waiting" && !closed && ["progress", state.progress, () => progress(state)],
    ...judged.flatMap((question) => [
      !question.board && [`text-${question.id}`, question.text, () => card(question.title, el("p", {}, question.text))],
      boardPart(state, question),
      state.stage === "decision" && [`decide-${question.id}`, state.round, () => decisionForm(state, question)],
    ]),
    scoresPart(state, "Calibration scores"),
    !closed && ["links", state.links, () => links(state)],
    !["waiting", "reveal", "closed"].includes(state.stage) && ["sheets", [state.stage, state.round], () => spreadsheets(state)],
    !closed && judged.some((question) => question.board) && filesPart,
  ];
}
