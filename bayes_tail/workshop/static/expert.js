// An expert's page: one question at a time. It turns when the facilitator does, and the expert may turn it too.

import { change } from "./api.js";
import { boardPart, briefingPart, guidancePart, scoresPart } from "./board.js";
import { boxes } from "./boxes.js";
import { button, card, clock, el, field, form, outcome, textBox } from "./dom.js";
import { drafted, draftOf, dropDraft, keepDraft } from "./drafts.js";
import { turnerPart, words, wordsOf } from "./question.js";

let followed;
let chosen;

function turnTo(id) {
  chosen = id;
  dispatchEvent(new Event("turned"));
}

// "Saved" is said only of what the workshop holds now, so another tab's answer is never hidden behind an older one.
function answerForm(question) {
  const asked = boxes(question, "answer");
  const status = outcome();
  const reason = textBox(`reason-${question.id}`);
  const content = () => ({ typed: asked.typed(), reason: reason.value });
  let draft = draftOf(question.id);
  let saved;
  let next;

  function show() {
    const isCurrent = saved?.round === question.round;
    onward.hidden = Boolean(draft) || !isCurrent || !next;
    if (draft) {
      const overtaken = saved && saved.time !== draft.after;
      const other = overtaken && ` Another answer was saved elsewhere at ${clock(saved.time)}: ${question.asked.map(({ id }) => saved.shown[id]).join("; ")}.`;
      return status.say(`Not saved yet.${other || ""}`, true);
    }
    asked.fill(saved?.typed);
    reason.value = isCurrent ? saved.reason : "";
    status.say(isCurrent ? `Saved at ${clock(saved.time)}.` : "");
  }

  function oninput() {
    draft = { ...content(), after: draft ? draft.after : saved?.time };
    keepDraft(question.id, draft);
    show();
  }

  async function onsubmit(event) {
    event.preventDefault();
    const sent = content();
    const wasKept = await status.attempt(async () => {
      await asked.confirmed();
      await change("answer", { question: question.id, ...sent });
    });
    if (!wasKept) return;
    draft = JSON.stringify(sent) === JSON.stringify(content()) ? null : { ...content(), after: saved?.time };
    if (!draft) dropDraft(question.id);
    show();
  }

  let seen;
  function update(state) {
    const index = state.questions.findIndex(({ id }) => id === question.id);
    saved = state.questions[index].own.at(-1);
    next = state.questions.slice(index + 1).find((other) => other.takes_answers);
    cautions.replaceChildren(...state.questions[index].cautions.map((caution) => el("p", {}, caution)));
    asked.update(state);
    const now = JSON.stringify([saved, next?.id]);
    if (now !== seen) show();
    seen = now;
  }

  if (draft) {
    asked.fill(draft.typed);
    reason.value = draft.reason;
  }
  const cautions = el("div", { class: "doubts", role: "status" });
  const onward = button("Next question", () => turnTo(next.id));
  const why = question.kind !== "calibration" && field(question.round > 1 ? "Why you changed your answer, or kept it" : "Your reason (optional)", reason);
  const save = el("div", { class: "actions" }, el("button", { id: `save-${question.id}`, class: "main" }, "Save answer"), onward, status);
  const node = el("form", { onsubmit, oninput, "aria-label": question.heading }, asked.parts, why, cautions, save);
  return Object.assign(card(question.heading, words(question), node), { update });
}

function practiceForm(question) {
  const asked = boxes(question, "practice");
  const check = async () => {
    const found = await asked.read();
    if (!found.verdict) throw new Error(found.problem ?? "Fill in all three boxes first.");
    return found.verdict;
  };
  const advice = el("p", { class: "help" }, "This one is not recorded. Do not look it up.");
  return card(question.heading, advice, words(question), form(question.heading, asked.parts, "Show the true answer", check));
}

export function profileForm(profile, expert = "") {
  const [expertise, interests] = ["expertise", "interests"].map((what) => drafted(textBox(`${what}-${expert}`), profile?.[what]));
  const fields = [
    field(expert ? "Expertise" : "What do you know about these risks?", expertise),
    field(expert ? "Interests in the result" : "Could the result affect you or your team? If not, type None.", interests),
  ];
  const save = async () => {
    await change("profile", { expert, expertise: expertise.value, interests: interests.value });
    for (const input of [expertise, interests]) dropDraft(input.id);
    return "In the record.";
  };
  const node = form(expert ? `About ${expert}` : "About you", fields, "Put in the record", save);
  node.update = (state) => {
    const latest = state.profiles[expert || state.name];
    for (const [input, text] of [[expertise, latest?.expertise], [interests, latest?.interests]]) {
      if (draftOf(input.id) === null && document.activeElement !== input) input.value = text ?? "";
    }
  };
  return node;
}

function profilePart(state) {
  const isFirst = state.stage === "waiting";
  const build = () => {
    const about = profileForm(state.profiles[state.name]);
    return Object.assign(el("details", { class: "card", open: isFirst }, el("summary", {}, "About you"), about), { update: about.update });
  };
  return state.stage !== "closed" && ["profile", isFirst, build];
}

const ownPosition = (state, question) => question.board?.decision?.positions.find(({ label }) => label === `${state.name} (you)`);

function positionForm(question) {
  const status = outcome();
  const reason = drafted(textBox(`position-${question.board.decision.id}`));
  const standing = el("p", { class: "outcome", role: "status" });
  const take = (agrees) => () => status.attempt(() => change("position", { decision: question.board.decision.id, agrees, reason: reason.value }));
  const update = (state) => {
    const own = ownPosition(state, state.questions.find(({ id }) => id === question.id));
    standing.textContent = own ? `Your ${own.agrees ? "acceptance" : "dissent"} is recorded.` : "";
  };
  const actions = el("div", { class: "actions" }, button("Accept", take(true), { class: "main" }), button("Dissent", take(false)), status);
  return Object.assign(card("Do you accept the decision?", field("Your reason (needed for dissent)", reason), actions, standing), { update });
}

function isDone(state, question) {
  if (question.takes_answers) return question.own.at(-1)?.round === question.round;
  return ownPosition(state, question);
}

function questionParts(state) {
  if (followed !== `${state.stage} ${state.focus}`) chosen = state.focus;
  followed = `${state.stage} ${state.focus}`;
  const question = state.questions.find(({ id }) => id === chosen) ?? state.questions[0];
  if (!question) return [];
  const { id, board, takes_answers: isOpen } = question;
  const unsent = !isOpen && draftOf(id) && "What you last typed here was not saved, so it does not count. It is kept for the next round.";
  const reopened = isOpen && ["reveal", "decision"].includes(state.stage) && "This question is open. Nobody sees your new answer until it is revealed.";
  return [
    turnerPart(state, question, turnTo, (each) => isDone(state, each)),
    (unsent || reopened) && ["remark", [unsent, reopened], () => el("p", { class: "doubts" }, unsent || reopened)],
    question.round > 1 || !isOpen || !board ? boardPart(state, question) : null,
    isOpen && [`form-${id}`, [question.round, wordsOf(question)], () => answerForm(question)],
    state.stage === "decision" && board.decision && [`position-${id}`, board.decision.id, () => positionForm(question)],
  ];
}

export function expertParts(state) {
  const isWaiting = state.stage === "waiting";
  return [
    guidancePart(state.guidance),
    isWaiting && briefingPart(state),
    isWaiting && profilePart(state),
    state.practice && ["practice", wordsOf(state.practice), () => practiceForm(state.practice)],
    ...questionParts(state),
    scoresPart(state, "Your calibration score"),
    !isWaiting && briefingPart(state, { folded: true }),
    !isWaiting && profilePart(state),
  ];
}
