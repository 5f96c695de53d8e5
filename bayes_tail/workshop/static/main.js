// Keeps the page in step with the workshop.

import { latestOnly, refreshWith, request } from "./api.js";
import { el, render } from "./dom.js";
import { dropAllDrafts } from "./drafts.js";
import { expertParts } from "./expert.js";
import { facilitatorParts } from "./facilitator.js";
import { fit, projectorParts } from "./projector.js";

const PARTS = { expert: expertParts, facilitator: facilitatorParts, projector: projectorParts };
const POLL = 1000;
const main = document.querySelector("main");
const connection = document.getElementById("connection");
let state;

function heading() {
  const steps = Object.entries(state.stages).map(([stage, label]) => el("li", { "aria-current": stage === state.stage && "step" }, label));
  const who = { expert: state.name, facilitator: "Facilitator" }[state.role];
  const title = el("h1", { id: "title", tabindex: -1 }, state.title);
  return el("header", {}, el("div", {}, title, who && el("p", {}, who)), el("ol", { "aria-label": "Stages" }, steps));
}

function show() {
  render(main, [["heading", [state.stage, state.stages, state.name], heading], ...PARTS[state.role](state)], state);
  if (state.role === "projector") fit();
}

function announce(text) {
  document.getElementById("announcement").textContent = text;
  document.getElementById("title").focus();
}

const refresh = latestOnly(async () => {
  let latest;
  try {
    const response = await request(`state?since=${state?.version ?? ""}`);
    latest = response.status === 204 ? null : await response.json();
    connection.textContent = "";
  } catch (error) {
    connection.textContent = error.status ? error.message : "The workshop cannot be reached. Trying again; what was saved is safe.";
    if (error.status === 401) main.replaceChildren();
  }
  if (!latest) return;
  const before = state;
  state = latest;
  document.title = `${state.stages[state.stage]} \u00b7 ${state.title}`;
  document.documentElement.className = state.role;
  if (state.stage === "closed") dropAllDrafts();
  show();
  if (before && before.stage !== state.stage) announce(`New stage: ${state.stages[state.stage]}`);
  else if (before && before.focus !== state.focus && state.role === "expert") announce("The facilitator has turned to another question.");
});

refreshWith(refresh);
addEventListener("changed", refresh);
addEventListener("focus", refresh);
addEventListener("turned", () => {
  show();
  scrollTo(0, 0);
});
addEventListener("resize", () => state?.role === "projector" && fit());
addEventListener("hashchange", () => location.reload());
document.addEventListener("visibilitychange", refresh);
setInterval(refresh, POLL);
refresh();
