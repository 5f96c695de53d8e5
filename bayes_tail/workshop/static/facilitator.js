// The facilitator's page.

import { ask, change, request } from "./api.js";
import { boardPart, briefingPart, progressPart, scoresPart } from "./board.js";
import { entryForm, expertsCard, noteForm, planCard } from "./changes.js";
import { decisionForm } from "./decide.js";
import { button, card, el, field, outcome, svg } from "./dom.js";
import { notes, turnerPart, words, wordsOf } from "./question.js";

const MOVES = {
  calibration: "Start the calibration questions",
  blind: "Start the blind round",
  reveal: "Reveal the answers",
  revision: "Open a round of revision",
  decision: "Move to the decision",
  closed: "Close the workshop",
};

const ADVICE = {
  waiting: "Hand out the links. Each expert reads the briefing, says who they are, and tries the practice question.",
  calibration: "No discussion. When you move on, each expert sees the true answers and their own score.",
  blind: "No discussion. Turn to a question, and the projector and the experts' pages follow. Keep the data and the capital hidden: they anchor people.",
  reveal: "Ask those furthest apart to explain. Reveal the data when you are ready, and the capital last, if at all.",
  revision: "Each expert changes their answer or keeps it, and says why, in private until you reveal the answers. One who is silent keeps their last answer.",
  decision: "Turn to each question and record a decision. Then wait for the experts to accept it or dissent, and close.",
};

function doubtAbout(state, stage) {
  const waiting = state.progress.filter((row) => row.done < row.of).map((row) => row.label);
  if (state.stage === "decision" && stage === "revision") return "Another round withdraws the decisions. Go on?";
  const deed = state.stage === "decision" ? "accept or dissent" : "answer";
  const unfinished = waiting.length && !["waiting", "reveal"].includes(state.stage) ? `Still to ${deed}: ${waiting.join(", ")}. ` : "";
  if (state.stage === "waiting" && stage === "blind" && state.next.length > 1) return "This skips the calibration questions for good. Go on?";
  if (stage === "closed") return !state.undecided.length && `${unfinished}Nothing can be changed after the close. Go on?`;
  return unfinished && `${unfinished}Move on without them?`;
}

function controls(state) {
  const status = outcome();
  let now = state;
  const act = (path, content, doubt) => status.attempt(async () => (!doubt || confirm(doubt) ? change(path, content) : undefined));
  // A second round is seen, and talked over, before anything is decided.
  const next = state.stage === "revision" ? [...state.next].reverse() : state.next;
  const moves = next.map((name, index) =>
    button(MOVES[name], () => act("stage", { name }, doubtAbout(now, name)), { id: `to-${name}`, class: index || (name === "closed" && state.undecided.length) ? "" : "main" }),
  );
  const reveals = ["data", "capital"].map((what) =>
    state.shown.includes(what)
      ? el("span", { class: "chip" }, `Revealed: ${what}`)
      : state.stage !== "closed" &&
        button(`Reveal the ${what}`, () => act("show", { what }, state.round < 2 && state.stage !== "reveal" && `The ${what} may anchor the blind answers, and cannot be hidden again. Go on?`), { id: `show-${what}` }),
  );
  const projector = el("a", { href: new URL(state.projector).hash, target: "_blank", rel: "noopener" }, "Open the projector view");
  const node = el("section", { class: "card" }, ADVICE[state.stage] && el("p", {}, ADVICE[state.stage]), el("div", { class: "actions" }, moves, reveals, projector), status);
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
  const early = state.stage === "waiting";
  const out = download(status, "Download a sheet for each expert", "sheets", `sheets-${early ? "advance" : state.stage}${state.round ? `-${state.round}` : ""}.zip`);
  const advice = early && el("p", {}, "A sheet that is sent out now holds every question that is answered blind. Take it in before you start.");
  return el("details", { class: "card" }, el("summary", {}, "Someone away, or no network? Use spreadsheets"), advice, el("div", { class: "actions" }, out, status), field("Take in returned sheets", input), log);
}

function files(state) {
  const status = outcome();
  const [study, record] = state.files.map((path) => path.split(/[\\/]/).at(-1));
  const written = study && [el("p", {}, "The study and its record are written beside the original. Next:"), el("pre", {}, `bayes-tail run "${state.files[0]}"`)];
  const buttons = [study && download(status, "Download the study", "study", study), download(status, `Download the record${study ? "" : " so far"}`, "record", record ?? "record.json")];
  return card("Files", written, el("div", { class: "actions" }, buttons, status));
}

function publishing(question) {
  const status = outcome();
  const reveal = button("Reveal the new answers", () => status.attempt(() => change("publish", { question: question.id })), { class: "main" });
  return el("section", { class: "card" }, el("p", {}, `${question.heading} is open, and its new answers are private.`), el("div", { class: "actions" }, reveal, status));
}

let chosen; // after the close, turning the page is no longer an event of the workshop

function questionParts(state) {
  const closed = state.stage === "closed";
  const question = state.questions.find(({ id }) => id === ((closed && chosen) || state.focus));
  if (!question) return [];
  const { id, board, takes_answers: isOpen } = question;
  const turnTo = (other) => {
    if (!closed) return change("focus", { question: other }).catch((error) => alert(error.message));
    chosen = other;
    dispatchEvent(new Event("turned"));
  };
  const isDone = (each) => (each.takes_answers ? state.progress.every((row) => row.questions.includes(each.id)) : each.board?.decision);
  const experts = state.links.map(([name]) => name);
  return [
    turnerPart(state, question, turnTo, isDone),
    isOpen && [`words-${id}`, [wordsOf(question), question.notes], () => card(question.heading, words(question), !board && notes(question))],
    state.plan.find((planned) => planned.id === id).reopened && [`publish-${id}`, question.heading, () => publishing(question)],
    boardPart(state, question),
    state.stage === "decision" && !isOpen && [`decide-${id}`, [question.heading, board.rows.map((row) => row.label)], () => decisionForm(state, question)],
    !closed && board && [`note-${id}`, question.heading, () => noteForm(question)],
    isOpen && [`entry-${id}`, experts, () => entryForm(state, question)],
  ];
}

export function facilitatorParts(state) {
  const closed = state.stage === "closed";
  const waiting = state.stage === "waiting";
  const filesPart = ["files", state.files, () => files(state)];
  const linksPart = ["links", state.links, () => links(state)];
  return [
    closed && filesPart,
    !closed && ["controls", [state.stage, state.next, state.round, state.shown, state.stage === "decision" && state.undecided], () => controls(state)],
    state.alerts.length > 0 && ["alerts", state.alerts, () => el("div", { class: "doubts", role: "status" }, state.alerts.map((text) => el("p", {}, text)))],
    !closed && state.stage !== "reveal" && (!waiting || state.progress.some((row) => row.done)) && progressPart(state),
    ...questionParts(state),
    waiting && linksPart,
    scoresPart(state, "Calibration scores"),
    waiting && briefingPart(state, { folded: true }),
    !closed && ["plan", [state.plan, state.stage], () => planCard(state)],
    !closed && ["experts", state.links.map(([name]) => name), () => expertsCard(state)],
    !closed && !waiting && linksPart,
    !["reveal", "closed"].includes(state.stage) && ["sheets", [state.stage, state.round], () => spreadsheets(state)],
    !closed && state.questions.some((question) => question.board) && filesPart,
  ];
}
