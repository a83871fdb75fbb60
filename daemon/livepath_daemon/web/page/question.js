// The question is a URLSearchParams: the query of the page's address. Its names are those of the
// GET routes. Without a target it asks for the nearest vertices, and with `cycle` for that cycle.

import { visible } from "./text.js";

const LISTS = ["types", "avoid"];
const OPTIONS = ["mode", "direction", "max_hops", "max_distance", ...LISTS];
const NUMBERS = ["limit", "max_hops", "max_distance"];
const MOST_DRAWN = 100; // paths or nearest vertices, as the form has it

/** Return "cycle", "paths", "nearest", or null if nothing is asked. */
export function kindOf(question) {
  if (question.get("cycle")) return "cycle";
  if (!question.get("source")) return null;
  return question.get("target") ? "paths" : "nearest";
}

export const defaultLimit = (question) => (kindOf(question) === "nearest" ? 10 : 4);

/** Return the question with these values. A list repeats its name, and "" or null drops it. */
export function changed(question, values) {
  const next = new URLSearchParams(question);
  next.delete("cycle");
  for (const [name, value] of Object.entries(values)) {
    if (Array.isArray(value)) {
      next.delete(name);
      for (const one of value) next.append(name, one);
    } else if (value) next.set(name, value);
    else next.delete(name);
  }
  return next;
}

/** Return the options that the question sets, as pairs of a name and a value or a list. */
function optionsOf(question) {
  return OPTIONS.map((name) => [
    name,
    LISTS.includes(name) ? question.getAll(name) : question.get(name),
  ]).filter(([, value]) => value?.length);
}

/** Return the options as a request in JSON has them. */
export function optionsAsJson(question) {
  const spelled = (name, value) =>
    ["mode", "direction"].includes(name) ? `${name}_${value}`.toUpperCase() : value;
  return Object.fromEntries(
    optionsOf(question).map(([name, value]) => [name, spelled(name, value)]),
  );
}

/** Return the ends and the keywords of the call that answers the question. */
function callOf(question) {
  const kind = kindOf(question);
  const ends = (kind === "paths" ? ["source", "target"] : ["source"]).map((name) => [
    name,
    question.get(name),
  ]);
  const options = optionsOf(question).filter(([name]) => kind === "paths" || name !== "mode");
  const wanted = question.get("limit") || String(defaultLimit(question));
  const limit = ["limit", Number(wanted) > MOST_DRAWN ? String(MOST_DRAWN) : wanted];
  return {
    kind,
    ends,
    keywords: [limit, ...options, ...(kind === "paths" ? [["with_edges", true]] : [])],
  };
}

/** Return the route that answers the question, relative to the page. */
export function routeOf(question) {
  if (kindOf(question) === "cycle") return "v1/cycles";
  const { kind, ends, keywords } = callOf(question);
  const pairs = [...ends, ...keywords].flatMap(([name, value]) =>
    [value].flat().map((one) => [name, one]),
  );
  return `v1/${kind}?${new URLSearchParams(pairs)}`;
}

/** Return the call for a shell. The query is percent-encoded, so it holds no quote. */
export function asCurl(question, { hasToken }) {
  const header = hasToken ? ' -H "Authorization: Bearer $LIVEPATH_TOKEN"' : "";
  const address = new URL(routeOf(question), location.href).href.replaceAll("'", "%27");
  return `curl${header} '${address}'`;
}

/** Return the call as a Python program. `grpc` is the daemon's other port. */
export function asPython(question, { hasToken, grpc }) {
  const client = [
    JSON.stringify(`${grpc.host ?? location.hostname}:${grpc.port}`),
    ...(grpc.tls ? ["tls=Tls()"] : []),
    ...(hasToken ? ['token=os.environ["LIVEPATH_TOKEN"]'] : []),
  ];
  return [
    ...(hasToken ? ["import os"] : []),
    `from livepath import Client${grpc.tls ? ", Tls" : ""}`,
    "",
    `with Client(${client.join(", ")}) as graph:`,
    ...pythonBody(question).map((line) => `    ${line}`),
  ].join("\n");
}

function pythonBody(question) {
  if (kindOf(question) === "cycle")
    return ["for cycle in graph.cycles():", "    print(cycle.edges)"];
  const { kind, ends, keywords } = callOf(question);
  const given = [
    ...ends.map(([, id]) => literal(id)),
    ...keywords.map(([name, value]) => keyword(name, value)),
  ];
  const printed =
    kind === "paths"
      ? ["for route in found.routes:", "    print(route.length, route.vertices)"]
      : ["print(found.vertices, found.distances)"];
  return [`found = graph.${kind}(${given.join(", ")})`, ...printed];
}

// A link may hold anything, so nothing of it reaches the program except as a literal.
function keyword(name, value) {
  const isNumber = NUMBERS.includes(name) && Number.isFinite(Number(value));
  return `${name}=${isNumber ? Number(value) : literal(value)}`;
}

function literal(value) {
  if (value === true) return "True";
  return Array.isArray(value)
    ? `[${value.map(literal).join(", ")}]`
    : visible(JSON.stringify(value));
}
