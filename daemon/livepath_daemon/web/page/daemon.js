// Call the daemon that served this page. The token is kept for this tab only, and in no address.

const TOKEN_KEY = "livepath-token";
const QUERY_MS = 60_000;
const SPARE_MS = 2_000; // for the daemon's own refusal to arrive

/** A call that failed. `code` is Connect's, or "gone" if nothing of ours answered. */
export class CallError extends Error {
  constructor(code, reason = null, message = "") {
    super(message);
    Object.assign(this, { code, reason });
  }
}

let token = null;
try {
  token = sessionStorage.getItem(TOKEN_KEY);
} catch {
  // The browser forbids storage, so the token lasts until a reload.
}

export const hasToken = () => token !== null;

export function useToken(text) {
  token = text;
  try {
    sessionStorage.setItem(TOKEN_KEY, text);
  } catch {
    // As above.
  }
}

/** Return the JSON of a GET, or of a POST if there is a body. Throws a CallError. */
export async function call(route, { body, signal, timeoutMs = QUERY_MS } = {}) {
  const headers = { "Connect-Timeout-Ms": timeoutMs };
  if (token) headers.Authorization = `Bearer ${token}`;
  if (body) headers["Content-Type"] = "application/json";
  const signals = [AbortSignal.timeout(timeoutMs + SPARE_MS), ...(signal ? [signal] : [])];
  const post = body ? { method: "POST", body: JSON.stringify(body) } : {};
  let response, answer;
  try {
    response = await fetch(route, { headers, signal: AbortSignal.any(signals), ...post });
    answer = await response.json();
  } catch {
    // The server refuses an address that is too long before livepath sees it.
    if (response?.status !== 400) throw new CallError("gone");
    throw new CallError("invalid_argument", null, "it is too long for an address");
  }
  if (response.ok) return answer;
  throw new CallError(
    answer.code ?? "gone",
    response.headers.get("livepath-reason"),
    answer.message,
  );
}

/** Return a sentence if the error means that no call can succeed just now, and else null. */
export function outageOf(error) {
  if (error.reason === "starting")
    return "The daemon is starting. This page goes on as soon as it is ready.";
  if (error.code === "gone")
    return "The daemon does not answer. This page goes on as soon as it is back.";
  if (error.reason !== "bad-token") return null;
  return token ? "The daemon does not know that token." : "This daemon needs a token.";
}

/** Return the vertices among these that the graph does not have. */
export async function unknownAmong(ids, signal) {
  const body = { sources: { ids }, targets: { ids } };
  const { answers } = await call("livepath.v1.OracleService/Distances", { body, signal });
  return ids.filter((_, at) => answers.outcomes[at] === "OUTCOME_UNKNOWN_VERTEX");
}

/** Return two vertices, with a path between them if one is soon found, or null if there is none. */
export async function randomPair(options) {
  const { ids } = await call("v1/sample");
  if (ids.length < 2) return null;
  const others = [...ids.slice(1), ids[0]];
  const body = { sources: { ids }, targets: { ids: others }, options };
  const { answers } = await call("livepath.v1.OracleService/Distances", { body });
  const at = answers.outcomes.indexOf("OUTCOME_REACHABLE");
  if (at >= 0) return [ids[at], others[at]];
  for (const source of ids) {
    const { vertices } = await call("livepath.v1.OracleService/Nearest", {
      body: { source, limit: 50, options },
    });
    if (vertices.length) return [source, vertices.at(-1)];
  }
  return ids.slice(0, 2);
}
