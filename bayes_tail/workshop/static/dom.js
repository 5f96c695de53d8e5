// Building the page. Text only ever becomes a text node, so nothing that anyone typed can be markup.

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== false && value !== undefined) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children.flat(Infinity).filter(Boolean));
  return node;
}

export const el = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const card = (title, ...children) => el("section", { class: "card" }, el("h2", {}, title), children);

export const button = (text, onclick, attributes = {}) => el("button", { type: "button", onclick, ...attributes }, text);

export const field = (text, input, ...after) =>
  el("div", { class: "field" }, el("label", { for: input.id }, text), input, after);

export const lineBox = (id, maxlength) => el("input", { id, maxlength, autocomplete: "off" });

export const textBox = (id, rows = 2) => el("textarea", { id, rows, maxlength: 2000 });

export const choice = (id, labels, values = Object.keys(labels)) =>
  el("select", { id }, values.map((value) => el("option", { value }, labels[value])));

export const clock = (time) => new Date(time).toLocaleTimeString([], { timeStyle: "medium" });

// A table that is wider than the screen scrolls, so the keyboard must be able to reach it.
export function table({ caption, columns, rows }, label = caption) {
  const head = el("tr", {}, columns.map((column) => (column ? el("th", { scope: "col" }, column) : el("td"))));
  const body = rows.map(([first, ...rest]) =>
    el("tr", {}, el("th", { scope: "row", class: first.length <= 12 && "brief" }, first), rest.map((cell) => el("td", {}, cell))),
  );
  const grid = el("table", {}, caption && el("caption", {}, caption), el("thead", {}, head), el("tbody", {}, body));
  return el("div", { class: "scroll", tabindex: 0, role: "region", "aria-label": label }, grid);
}

// A line that says how an action went. `attempt` runs the action, whose result is what to say, and tells if it worked.
export function outcome() {
  const node = el("p", { class: "outcome", role: "status" });
  node.say = (text, bad = false) => {
    node.textContent = text ?? "";
    node.classList.toggle("bad", bad);
  };
  node.attempt = async (action) => {
    if (node.busy) return false;
    node.busy = true;
    try {
      node.say(await action());
      return true;
    } catch (error) {
      node.say(error.message, true);
      return false;
    } finally {
      node.busy = false;
    }
  };
  return node;
}

// Fields with one button. What `action` returns, or throws, is said beside it until the next edit.
export function form(label, fields, press, action) {
  const status = outcome();
  const onsubmit = (event) => {
    event.preventDefault();
    status.attempt(action);
  };
  const actions = el("div", { class: "actions" }, el("button", {}, press), status);
  return el("form", { onsubmit, oninput: () => status.say(""), "aria-label": label }, fields, actions);
}

// Parts are [key, what it shows, build]. One that has not changed is left alone, so typing and focus survive.
const built = new Map();

export function render(parent, parts, state) {
  const focused = document.activeElement?.id;
  const nodes = parts.filter(Boolean).map(([key, shows, build]) => {
    const signature = JSON.stringify(shows);
    if (built.get(key)?.signature !== signature) built.set(key, { signature, node: build() });
    return built.get(key).node;
  });
  for (const child of [...parent.children]) if (!nodes.includes(child)) child.remove();
  nodes.forEach((node, index) => {
    if (parent.children[index] !== node) parent.insertBefore(node, parent.children[index] ?? null);
    node.update?.(state);
  });
  if (focused && document.activeElement === document.body) {
    (document.getElementById(focused) ?? document.getElementById("title"))?.focus({ preventScroll: true });
  }
}
