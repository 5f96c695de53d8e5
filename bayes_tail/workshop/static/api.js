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

export async function change(path, content) {
  await ask(path, content);
  dispatchEvent(new Event("changed"));
}

// One call at a time; the calls made meanwhile become a single one afterwards.
export function latestOnly(work) {
  let running = false;
  let again = false;
  return async () => {
    again = true;
    if (running) return;
    running = true;
    try {
      while (again) {
        again = false;
        await work(() => again);
      }
    } finally {
      running = false;
    }
  };
}
