// Turn an answer into a scene: what is to be drawn, but not where.
//
// A scene has a `shape` ("paths", "star" or "ring"), its `ends`, and `routes`. A route has `ids`,
// and a link for each step. A link has a `key`, the `source` and `target` at which its arrow begins
// and ends, a `weight`, and may have a `type`. An `indirect` link stands for a path, not an edge.

import { counted } from "./text.js";

function linkOf(edge, { directed }) {
  const ends = directed ? [edge.source, edge.target] : [edge.source, edge.target].sort();
  return {
    ...edge,
    key: JSON.stringify([...ends, edge.type, edge.key]),
    edgeKey: edge.key,
    directed,
  };
}

export function pathsScene(answer, status) {
  const routes = answer.routes.map(({ vertices, edges, length }) => ({
    ids: vertices,
    links: edges.map((edge) => linkOf(edge, status)),
    length,
  }));
  return {
    shape: "paths",
    routes,
    ends: routes.length ? [routes[0].ids[0], routes[0].ids.at(-1)] : [],
  };
}

export function nearestScene(answer, source, direction, status) {
  const directed = status.directed && direction !== "any";
  const routes = answer.vertices.map((id, at) => {
    const [from, to] = direction === "in" ? [id, source] : [source, id];
    const link = {
      key: id,
      source: from,
      target: to,
      weight: answer.distances[at],
      directed,
      indirect: true,
    };
    return { ids: [source, id], links: [link], length: link.weight };
  });
  return { shape: "star", routes, ends: [source] };
}

/** Return the vertices of a cycle in order, with the first again at the end. */
export function idsAround({ edges }) {
  const ids = [edges[0].source];
  for (const { source, target } of edges) ids.push(source === ids.at(-1) ? target : source);
  return ids;
}

export function cycleScene(cycle, status) {
  const links = cycle.edges.map((edge, at) => ({
    ...linkOf(edge, status),
    change: at ? null : "added",
  }));
  const length = links.reduce((sum, link) => sum + link.weight, 0);
  return { shape: "ring", routes: [{ ids: idsAround(cycle), links, length }], ends: [] };
}

const linksByKey = (scene) =>
  new Map(scene.routes.flatMap((route) => route.links).map((link) => [link.key, link]));
const idsOf = (routes) => new Set(routes.flatMap((route) => route.ids));

/** Return how the links of a scene differ from those of an earlier one. */
export function changesSince(before, after) {
  const [old, fresh] = [linksByKey(before), linksByKey(after)];
  const changes = [];
  for (const [key, link] of old) if (!fresh.has(key)) changes.push({ ...link, change: "gone" });
  for (const [key, link] of fresh) {
    if (!old.has(key)) changes.push({ ...link, change: "added" });
    else if (old.get(key).weight !== link.weight)
      changes.push({ ...link, change: "reweighted", was: old.get(key).weight });
  }
  return changes;
}

/** Return the scene with its changes marked, and with the routes that it has lost. */
export function withChanges(before, after) {
  const changes = new Map(changesSince(before, after).map((link) => [link.key, link]));
  const marked = (route) => ({
    ...route,
    links: route.links.map((link) => changes.get(link.key) ?? link),
  });
  const lost = before.routes
    .map(marked)
    .filter((route) => route.links.some((link) => link.change === "gone"));
  const [old, fresh] = [idsOf(before.routes), idsOf(after.routes)];
  const ends = after.ends.length ? after.ends : before.ends;
  const changeOf = (id) =>
    ends.includes(id) ? null : !fresh.has(id) ? "gone" : old.has(id) ? null : "added";
  const routes = [
    ...after.routes.map(marked),
    ...lost.map((route) => ({ ...route, isLost: true })),
  ];
  return { ...after, routes, ends, changeOf };
}

/** Return the paths with each stretch that has no fork as a single link, or null if none is long. */
export function folded(scene) {
  const linksAt = new Map();
  for (const link of linksByKey(scene).values()) {
    for (const id of [link.source, link.target])
      linksAt.set(id, [...(linksAt.get(id) ?? []), link]);
  }
  const isPlain = (id) => {
    const links = linksAt.get(id);
    return !scene.ends.includes(id) && links.length === 2 && links[0].change === links[1].change;
  };
  const routes = scene.routes.map((route) => foldedRoute(route, isPlain));
  return idsOf(routes).size < idsOf(scene.routes).size ? { ...scene, routes } : null;
}

function foldedRoute(route, isPlain) {
  const [ids, links] = [[route.ids[0]], []];
  for (let begin = 0, end = 1; end < route.ids.length; end++) {
    if (isPlain(route.ids[end])) continue;
    const stretch = route.links.slice(begin, end);
    if (stretch.length < 3) {
      ids.push(...route.ids.slice(begin + 1, end + 1));
      links.push(...stretch);
    } else {
      ids.push(route.ids[end]);
      links.push(linkFor(stretch, route.ids.slice(begin, end + 1)));
    }
    begin = end;
  }
  return { ...route, ids, links };
}

/** Return one link for a stretch of them. It has an arrow only if they all point the same way. */
function linkFor(stretch, ids) {
  const forward = stretch.filter((link, at) => link.source === ids[at]).length;
  const [source, target] = forward ? [ids[0], ids.at(-1)] : [ids.at(-1), ids[0]];
  const sum = (weightOf) => stretch.reduce((total, link) => total + weightOf(link), 0);
  return {
    key: stretch
      .map((link) => link.key)
      .sort()
      .join(),
    source,
    target,
    weight: sum((link) => link.weight),
    was: sum((link) => link.was ?? link.weight),
    note: counted(stretch.length, "edge"),
    change: stretch[0].change,
    directed: stretch[0].directed && forward % stretch.length === 0,
    indirect: true,
  };
}
