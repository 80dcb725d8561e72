// Asking the service. Addresses are relative, so the page works under a proxy's sub-path.

const PERIOD_MS = 1000;
const PATIENCE_MS = 20_000;

/** With a `body`, it is a POST. */
export async function ask(path, body, token) {
  const headers = { "Content-Type": "application/json", ...(token && { "X-Minewatch-Token": token }) };
  const sent = body && { method: "POST", headers, body: JSON.stringify(body) };
  const timer = new AbortController();
  const timeout = setTimeout(() => timer.abort(), PATIENCE_MS);
  try {
    const reply = await fetch(path, { signal: timer.signal, cache: "no-store", ...sent });
    if (reply.ok) return await reply.json();
    const refusal = await reply.json().catch(() => ({}));
    throw Object.assign(new Error(refusal.error ?? `the reply was HTTP ${reply.status}`), { status: reply.status });
  } catch (error) {
    throw error.status ? error : new Error("the service does not answer");
  } finally {
    clearTimeout(timeout);
  }
}

/** For ever. An answer that cannot be shown counts as none, and the next one starts afresh. */
export async function follow(onAnswer, onFault) {
  let cursor = "";
  for (;;) {
    try {
      const answer = await ask(`live?after=${cursor}`);
      cursor = "";
      onAnswer(answer);
      cursor = answer.cursor;
    } catch (error) {
      await onFault(error);
    }
    await new Promise((resume) => setTimeout(resume, PERIOD_MS));
  }
}
