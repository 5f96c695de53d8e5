// What the facilitator can change on the day. Every change goes into the record.

import { change } from "./api.js";
import { boxes } from "./boxes.js";
import { button, card, choice, el, field, form, lineBox, outcome, textBox } from "./dom.js";
import { drafted, dropDraft } from "./drafts.js";
import { profileForm } from "./expert.js";

const RECORDED = "In the record.";
const KINDS = { risk: "One risk", dependence: "How two risks move together", calibration: "A calibration question" };

const same = (values) => Object.fromEntries(values.map((value) => [value, value]));
const fold = (title, ...children) => el("details", { class: "fold" }, el("summary", {}, title), children);
const send = (path, content) => () => change(path, content()).then(() => RECORDED);

export function noteForm(question) {
  const text = drafted(textBox(`note-${question.id}`));
  const add = async () => {
    await change("note", { question: question.id, text: text.value });
    text.value = "";
    dropDraft(text.id);
    return RECORDED;
  };
  return el("section", { class: "card" }, form("Discussion", field(`Note of the discussion on ${question.heading}`, text), "Add the note", add));
}

export function entryForm(state, question) {
  const expert = choice(`for-${question.id}`, { "": "Choose", ...same(state.links.map(([name]) => name)) });
  const asked = boxes(question, "entry");
  const reason = textBox(`entry-reason-${question.id}`);
  const save = async () => {
    await asked.confirmed();
    await change("entry", { expert: expert.value, question: question.id, typed: asked.typed(), reason: reason.value });
    const said = `Saved for ${expert.value}, and marked as typed by you.`;
    asked.fill(null);
    reason.value = "";
    expert.value = "";
    return said;
  };
  const fields = [field("Expert", expert), asked.parts, question.kind !== "calibration" && field("Their reason", reason)];
  const node = el("details", { class: "card" }, el("summary", {}, "Type an answer for an expert"), form("Answer for an expert", fields, "Save their answer", save));
  return Object.assign(node, { update: asked.update });
}

function rewording(planned) {
  const { id } = planned;
  const parts = { title: [lineBox(`title-${id}`, 120), planned.heading], text: [textBox(`text-${id}`, 4), planned.wording], evidence: [textBox(`evidence-${id}`), planned.evidence] };
  for (const [input, now] of Object.values(parts)) input.value = now;
  const changed = () => Object.fromEntries(Object.entries(parts).filter(([, [input, now]]) => input.value !== now).map(([part, [input]]) => [part, input.value]));
  const fields = [field("Title", parts.title[0]), field("Question", parts.text[0]), field("Evidence", parts.evidence[0])];
  return form(`Reword ${planned.heading}`, fields, "Reword", send("wording", () => ({ question: id, ...changed() })));
}

function correcting({ id, heading }) {
  const [typed, reason] = [lineBox(`truth-${id}`, 40), lineBox(`truth-reason-${id}`, 2000)];
  const fields = el("div", { class: "boxes" }, field("Corrected true answer", typed), field("Why it was wrong", reason));
  return form(`Correct ${heading}`, fields, "Correct", send("truth", () => ({ question: id, typed: typed.value, reason: reason.value })));
}

function parking({ id, heading }) {
  const reason = lineBox(`park-${id}`, 2000);
  return form(`Park ${heading}`, field("Why it should be set aside", reason), "Park", send("park", () => ({ question: id, text: reason.value })));
}

function plannedEntry(planned) {
  const status = outcome();
  const reopen = () => status.attempt(async () => (planned.parked || confirm("Any decision on it is withdrawn. Go on?") ? change("reopen", { question: planned.id }) : undefined));
  const title = [planned.heading, planned.parked && el("small", {}, " (parked)"), el("small", { class: "preview" }, planned.wording)];
  const reopening = planned.can_reopen && el("div", { class: "actions" }, button("Reopen", reopen), status);
  return fold(title, reopening, rewording(planned), planned.kind === "calibration" && correcting(planned), !planned.parked && parking(planned));
}

function adding(state) {
  const kinds = Object.entries(KINDS).filter(([kind]) => kind !== "calibration" || ["waiting", "calibration"].includes(state.stage));
  const kind = choice("new-kind", Object.fromEntries(kinds));
  const [risk, other] = ["new-risk", "new-other"].map((id) => choice(id, same(state.risks)));
  const [scenario, title, truth, unit] = ["scenario", "title", "truth", "unit"].map((what) => lineBox(`new-${what}`, 80));
  const text = textBox("new-text");
  truth.type = "number";
  truth.step = "any";
  const fields = [
    [field("Risk", risk), "risk", "dependence"],
    [field("Other risk", other), "dependence"],
    [field("Scenario, if the risk is made of scenarios", scenario), "risk"],
    [field("Title (optional)", title), "risk", "dependence"],
    [field("The question, in your words", text), ...Object.keys(KINDS)],
    [field("True answer", truth), "calibration"],
    [field("Unit (optional)", unit), "calibration"],
  ];
  const showFields = () => fields.forEach(([node, ...uses]) => (node.hidden = !uses.includes(kind.value)));
  kind.addEventListener("change", showFields);
  showFields();
  const keys = () => {
    if (kind.value === "calibration") {
      if (!truth.value) throw new Error("Give the true answer, as a plain number.");
      return { question: text.value, realisation: truth.valueAsNumber, unit: unit.value };
    }
    const subject = kind.value === "risk" ? { risk: risk.value, scenario: scenario.value.trim() || undefined } : { between: [risk.value, other.value] };
    return { ...subject, title: title.value, text: text.value };
  };
  return fold("Add a question", form("Add a question", [field("About", kind), fields.map(([node]) => node)], "Add the question", send("question", () => ({ keys: keys() }))));
}

export const planCard = (state) =>
  card("The questions", el("p", { class: "help" }, "Open one to reword, park or reopen it. Each change goes into the record."), state.plan.map(plannedEntry), adding(state));

export function expertsCard(state) {
  const profiles = state.links.map(([expert]) => profileForm(state.profiles[expert], expert));
  const marks = state.links.map(() => el("small", { class: "preview" }));
  const entries = state.links.map(([expert], index) => {
    const name = lineBox(`rename-${index}`, 80);
    const renaming = form(`Rename ${expert}`, field("New name", name), "Rename", send("name", () => ({ expert, name: name.value })));
    return fold([expert, marks[index]], profiles[index], renaming);
  });
  const update = (latest) =>
    state.links.forEach(([expert], index) => {
      const given = latest.profiles[expert];
      marks[index].textContent = given ? `${given.expertise} Interests: ${given.interests}` : "No expertise or interests given yet";
      profiles[index].update(latest);
    });
  return Object.assign(card("Who the experts are", entries), { update });
}
