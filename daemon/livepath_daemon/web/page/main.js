// Tie the page together. It reads the daemon's status twice a second, and asks its question again
// whenever the graph has moved on. A slow question is asked less often, and a hidden tab asks nothing.

import { Answer } from "./answer.js";
import { askNearest, askPaths, tellCycle } from "./asking.js";
import { CycleList } from "./cycles.js";
import { CallError, call, hasToken, outageOf, randomPair, useToken } from "./daemon.js";
import { Form } from "./form.js";
import { asCurl, asPython, changed, kindOf, optionsAsJson } from "./question.js";
import { forgetRate, showStatus } from "./strip.js";
import { byId, fill, visible } from "./text.js";

const POLL_MS = 500;
const STATUS_MS = 5000;
const REST_PER_CALL = 4; // times as long as the last answer took
const SLOW_MS = 400; // after this, the page says that it is searching

let question = new URLSearchParams();
let status = null; // null while the daemon does not answer
let grpc = null;
let asking = null; // the AbortController of the question under way
let answeredAt = null; // the position at which the question was last put
let restsUntil = 0;

const form = new Form(ask);
const answer = new Answer((id, button) => form.openMenu(id, button));
const cycles = new CycleList((name) => {
  ask(changed(question, { cycle: name }));
  byId("headline").scrollIntoView({ block: "nearest" }); // on a narrow screen it is far above
});

const positionOf = ({ position }) => JSON.stringify(Object.entries(position?.offsets ?? {}));

/** Make this the question, and the page's address. */
function ask(next) {
  if (String(next) !== String(question))
    history.pushState(null, "", next.size ? `?${next}` : location.pathname);
  takeAddress();
}

function takeAddress() {
  question = new URLSearchParams(location.search);
  const ends = ["source", "target"].map((name) => question.get(name)).filter(Boolean);
  document.title = [ends.map(visible).join(" → "), "livepath"].filter(Boolean).join(" · ");
  asking?.abort();
  [asking, answeredAt, restsUntil] = [null, null, 0];
  form.show(question);
  answer.forget();
  showCalls();
  if (status) refresh();
  else answer.say("Waiting for the daemon.");
}

function showCalls() {
  byId("calls").hidden = !kindOf(question) || !grpc;
  if (byId("calls").hidden) return;
  fill(byId("curl"), asCurl(question, { hasToken: hasToken() }));
  fill(byId("python"), asPython(question, { hasToken: hasToken(), grpc }));
}

async function refresh() {
  const [kind, isFirst, known] = [kindOf(question), answeredAt === null, status];
  answeredAt = positionOf(known);
  if (!kind) {
    if (known.edges === "0")
      return answer.say("The graph is empty.", "Send it some edges, and this page will notice.");
    return answer.say(
      "How far is it from one vertex to another?",
      "Type two ids, or take a random pair.",
    );
  }
  if (kind === "cycle") {
    const cycle = cycles.find(question.get("cycle"));
    return cycle
      ? answer.show(tellCycle(cycle, known), known)
      : answer.say("That cycle is not among the latest.");
  }
  const { signal } = (asking = new AbortController());
  const began = performance.now();
  const slow = setTimeout(() => isFirst && !signal.aborted && answer.say("Searching…"), SLOW_MS);
  try {
    const found = await (kind === "paths" ? askPaths : askNearest)(question, known, signal);
    if (!signal.aborted) answer.show(found, known);
  } catch (error) {
    if (!signal.aborted) showFailure(error);
  } finally {
    clearTimeout(slow);
    const ended = performance.now();
    if (!signal.aborted) [asking, restsUntil] = [null, ended + REST_PER_CALL * (ended - began)];
  }
}

function showFailure(error) {
  if (!(error instanceof CallError)) throw error;
  if (outageOf(error)) return showOutage(error);
  if (error.code === "deadline_exceeded")
    return answer.say(
      "The search took too long.",
      "Ask for fewer paths, set a limit, or choose the mode fast.",
    );
  if (error.code !== "invalid_argument") answeredAt = ""; // it may pass, so it is asked again
  answer.say(
    "The daemon refused this question.",
    `${error.message[0].toUpperCase()}${error.message.slice(1)}.`,
  );
}

/** Say why no call succeeds, or with null that they do again. */
function showOutage(error) {
  const [login, needsToken] = [byId("login"), error?.reason === "bad-token"];
  const isNewNeed = needsToken && login.hidden;
  byId("notice").hidden = !error;
  login.hidden = !needsToken;
  document.body.classList.toggle("away", Boolean(error));
  fill(byId("trouble"), error ? (outageOf(error) ?? `The daemon says: ${error.message}.`) : "");
  if (isNewNeed) login.elements.token.focus();
  if (!error) return;
  [status, answeredAt] = [null, null];
  forgetRate();
}

async function poll() {
  try {
    const now = await call("v1/status", { timeoutMs: STATUS_MS });
    if (!status) grpc = await call("page/grpc.json");
    await cycles.refresh(now);
    status = now;
  } catch (error) {
    return showOutage(error);
  }
  showOutage(null);
  showStatus(status);
  form.fit(status);
  showCalls();
  const hasMoved =
    byId("follow").checked && answeredAt !== positionOf(status) && performance.now() >= restsUntil;
  if (!asking && (answeredAt === null || hasMoved)) refresh();
}

async function keepPolling() {
  if (!document.hidden) await poll().catch(reportError);
  setTimeout(keepPolling, POLL_MS);
}

async function askRandomPair() {
  try {
    const typed = form.typed();
    const pair = await randomPair(optionsAsJson(typed));
    if (pair) ask(changed(typed, { source: pair[0], target: pair[1] }));
    else answer.say("The graph is empty, so it has no pair.");
  } catch (error) {
    showFailure(error);
  }
}

async function copy(button) {
  const text = byId(button.dataset.copies);
  getSelection().selectAllChildren(text);
  // A page that came over plain HTTP from another machine has no clipboard. The text is selected then.
  const isCopied = await navigator.clipboard?.writeText(text.textContent).then(
    () => true,
    () => false,
  );
  button.textContent = isCopied ? "Copied" : "Selected";
  setTimeout(() => (button.textContent = "Copy"), 1500);
}

addEventListener("popstate", takeAddress);
byId("random").addEventListener("click", askRandomPair);
byId("calls").addEventListener("click", ({ target }) => target.dataset.copies && copy(target));
byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  useToken(event.target.elements.token.value.trim());
  event.target.reset();
});

takeAddress();
keepPolling();
