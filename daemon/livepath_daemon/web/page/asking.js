// Put a question to the daemon, and word what it says. Each function returns the parts of a
// `headline` and of a `detail`, and a `scene`. It throws a CallError if a call fails.

import { call, unknownAmong } from "./daemon.js";
import { routeOf } from "./question.js";
import { cycleScene, nearestScene, pathsScene } from "./scene.js";
import { counted, element, named, number } from "./text.js";

const strong = (text) => element("b", {}, text);

export async function askPaths(question, status, signal) {
  const found = await call(routeOf(question), { signal });
  const [source, target] = ["source", "target"].map((name) => question.get(name));
  const { outcome, distance, lowerBound, exact } = found.answer;
  const scene = pathsScene(found, status);
  const pair = ["from ", named(source), " to ", named(target)];
  switch (outcome) {
    case "OUTCOME_REACHABLE": {
      const count = scene.routes.length;
      const paths =
        count === 1 ? "One path is drawn" : `${number(count)} paths are drawn, shortest first`;
      const bound = exact ? "" : ` The true distance is at least ${number(lowerBound)}.`;
      const headline = [
        "The distance ",
        ...pair,
        exact ? " is " : " is at most ",
        strong(number(distance)),
        ".",
      ];
      return {
        scene,
        headline,
        detail: [`${paths}.${bound} Click a vertex to see its nearest, or to route around it.`],
      };
    }
    case "OUTCOME_UNKNOWN_VERTEX":
      return { scene, ...unknown(await unknownAmong([...new Set([source, target])], signal)) };
    case "OUTCOME_BEYOND_LIMIT":
      return {
        scene,
        headline: ["No path ", ...pair, " is within the limits."],
        detail: ["There may be a longer one."],
      };
    case "OUTCOME_UNDECIDED":
      return {
        scene,
        headline: ["This mode found no path ", ...pair, "."],
        detail: ["There may be one. The mode exact can tell."],
      };
    default: {
      const isRestricted = question.has("avoid") || question.has("types");
      const detail = isRestricted
        ? "There may be one with other types, or through a vertex that you avoid."
        : "If one appears, it is drawn here.";
      return { scene, headline: ["There is no path ", ...pair, "."], detail: [detail] };
    }
  }
}

export async function askNearest(question, status, signal) {
  const found = await call(routeOf(question), { signal });
  const source = question.get("source");
  const scene = nearestScene(found, source, question.get("direction"), status);
  if (found.outcome === "OUTCOME_UNKNOWN_VERTEX") return { scene, ...unknown([source]) };
  if (!found.vertices.length) {
    const within = found.outcome === "OUTCOME_BEYOND_LIMIT" ? " within the limits" : "";
    return {
      scene,
      headline: ["No vertex can be reached from ", named(source), `${within}.`],
      detail: [],
    };
  }
  const count = found.vertices.length;
  const headline = [
    count === 1 ? "The vertex nearest to " : `The ${number(count)} vertices nearest to `,
    named(source),
    ".",
  ];
  return {
    scene,
    headline,
    detail: ["They run clockwise from the top, nearest first. Each number is a distance."],
  };
}

export function tellCycle(cycle, status) {
  const [{ source, target }] = cycle.edges;
  const record = `offset ${number(cycle.offset)} of partition ${cycle.partition}`;
  return {
    scene: cycleScene(cycle, status),
    headline: [
      "The edge from ",
      named(source),
      " to ",
      named(target),
      " closed a cycle of ",
      strong(counted(cycle.edges.length, "edge")),
      ".",
    ],
    detail: [`That edge is green. This is the cycle as it was then, at ${record}.`],
  };
}

function unknown(ids) {
  const quoted = ids.flatMap((id, at) => [at ? " or “" : "“", named(id), "”"]);
  const headline = ids.length
    ? ["The graph has no vertex ", ...quoted, "."]
    : ["One end was not in the graph just now."];
  return { headline, detail: ["A vertex exists while it has an edge. Capitals and spaces count."] };
}
