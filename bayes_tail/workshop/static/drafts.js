// What was typed and not yet saved. It stays in this browser, so that a reload or a change of stage loses nothing.

const prefix = `draft:${location.hash.slice(1, 9)}:`;

// A browser may refuse its storage, and the page must work all the same.
function withStorage(use) {
  try {
    return use(localStorage);
  } catch {
    return null;
  }
}

export const draftOf = (name) => withStorage((storage) => JSON.parse(storage.getItem(prefix + name)));

export const keepDraft = (name, content) => withStorage((storage) => storage.setItem(prefix + name, JSON.stringify(content)));

export const dropDraft = (name) => withStorage((storage) => storage.removeItem(prefix + name));

export const dropAllDrafts = () =>
  withStorage((storage) => Object.keys(storage).filter((key) => key.startsWith(prefix)).forEach((key) => storage.removeItem(key)));

// A box of text that keeps its own draft, under its id.
export function drafted(input, saved = "") {
  input.value = draftOf(input.id) ?? saved;
  input.addEventListener("input", () => keepDraft(input.id, input.value));
  return input;
}
