// Talking to the server. The link's secret goes in a header, which no other site can make a browser send.

const PATIENCE = 60000;

export async function request(path, options = {}) {
  const headers = { authorization: `Bearer ${location.hash.slice(1)}`, ...options.headers };
  let response;
  try {
    response = await fetch(`api/${path}`, { ...options, headers, signal: AbortSignal.timeout(PATIENCE) });
  } catch {
    throw new Error("The workshop cannot be reached, so this may not be saved. Try again in a moment.");
  }
  if (response.ok) return response;
  const explained = await response.json().catch(() => ({}));
  throw Object.assign(new Error(explained.error ?? `The workshop failed (${response.status}).`), { status: response.status });
}

export async function ask(path, content) {
  const options = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(content) };
  return (await request(path, options)).json();
}

let refresh;

export const refreshWith = (work) => (refresh = work);

// When this ends, the page shows the workshop with the change in it.
export async function change(path, content) {
  await ask(path, content);
  await refresh();
}

// One call at a time; the calls made meanwhile become a single one afterwards.
export function latestOnly(work) {
  let running = null;
  let again = false;
  async function run() {
    try {
      while (again) {
        again = false;
        await work(() => again);
      }
    } finally {
      running = null;
    }
  }
  return () => {
    again = true;
    return (running ??= run());
  };
}
