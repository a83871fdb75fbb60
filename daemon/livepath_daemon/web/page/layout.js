// Decide where the vertices of a scene go, and which way its links run between them.
//
// A layout has a `width`, a `height`, the `places` of the vertices by id, and `curveOf(link, placeOf)`.
// That returns the points of a chain of cubic curves, from the link's source to its target. It is
// given the places anew, since they glide there. `sizeOf(id)` is the width and height of a vertex.

const MARGIN = 20;
const FEW = 6; // so many vertices may stand at even angles without overlapping
const CLEARANCE = 2; // between a vertex and the ends of its links

const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
const between = (a, b, share) => ({ x: a.x + (b.x - a.x) * share, y: a.y + (b.y - a.y) * share });

/** Return each vertex's rank: it comes after all that lead to it, except where paths disagree. */
function ranksOf(routes) {
  const next = new Map(routes.flatMap((route) => route.ids).map((id) => [id, new Set()]));
  for (const { ids } of routes) ids.slice(1).forEach((id, at) => next.get(ids[at]).add(id));
  // A depth-first search ends at each vertex after all its successors, but for steps that lead back.
  const [first] = next.keys();
  const [ended, seen, stack] = [[], new Set([first]), [[first, next.get(first).values()]]];
  while (stack.length) {
    const { value: id, done } = stack.at(-1)[1].next();
    if (done) ended.push(stack.pop()[0]);
    else if (!seen.has(id)) {
      seen.add(id);
      stack.push([id, next.get(id).values()]);
    }
  }
  const order = new Map(ended.reverse().map((id, at) => [id, at]));
  const ranks = new Map(ended.map((id) => [id, 0]));
  for (const id of ended) {
    for (const later of next.get(id)) {
      if (order.get(later) > order.get(id))
        ranks.set(later, Math.max(ranks.get(later), ranks.get(id) + 1));
    }
  }
  return ranks;
}

/** Return how many vertices of these routes stand one after the other. */
export const rankCount = (routes) =>
  [...ranksOf(routes).values()].reduce((a, b) => Math.max(a, b)) + 1;

/**
 * Put the routes on a grid, like the lines of a metro. The first runs straight along lane 0, and
 * each detour takes the nearest lane that is free all along. A link that passes over ranks has
 * a cell in each. Return the cell of each vertex, and the cells of each link from its source on.
 */
function gridOf(routes) {
  const ranks = ranksOf(routes);
  const [cells, tracks, taken, pairs] = [new Map(), new Map(), new Set(), new Set()];
  const isFree = (rank, lane) => !taken.has(`${rank} ${lane}`);
  const nearestLane = (from, fits) => {
    const side =
      [...cells.values()].reduce((sum, cell) => sum + Math.sign(cell.lane ?? 0), 0) < 0 ? 1 : -1;
    for (let step = 0; ; step++)
      for (const lane of [from + side * step, from - side * step]) if (fits(lane)) return lane;
  };
  const settle = (detour, from) => {
    if (!detour.length) return;
    const lane = nearestLane(from, (one) => detour.every((cell) => isFree(cell.rank, one)));
    for (const cell of detour) {
      // A detour may turn back, and so meet itself.
      cell.lane = nearestLane(lane, (one) => isFree(cell.rank, one));
      taken.add(`${cell.rank} ${cell.lane}`);
    }
  };
  for (const { ids, links } of routes) {
    let [detour, lane] = [[], 0];
    ids.forEach((id, at) => {
      const isNew = !cells.has(id);
      if (isNew) cells.set(id, { rank: ranks.get(id) });
      const [from, to, link] = [cells.get(ids[at - 1]), cells.get(id), links[at - 1]];
      if (link && !tracks.has(link.key)) {
        const step = Math.sign(to.rank - from.rank);
        const passed = Array.from({ length: Math.abs(to.rank - from.rank) - 1 }, (_, n) => ({
          rank: from.rank + step * (n + 1),
        }));
        const pair = JSON.stringify([ids[at - 1], id].sort());
        const track = [from, ...passed, to];
        tracks.set(link.key, {
          cells: link.source === id ? track.reverse() : track,
          isSecond: pairs.has(pair),
        });
        pairs.add(pair);
        detour.push(...passed);
      }
      if (isNew) return detour.push(to);
      settle(detour, Math.trunc((lane + to.lane) / 2));
      [detour, lane] = [[], to.lane];
    });
    settle(detour, lane);
  }
  return { cells, tracks };
}

/** Lay paths out from left to right, or from top to bottom in a narrow space. */
export function pathsLayout({ routes }, sizeOf, space) {
  const { cells, tracks } = gridOf(routes);
  const isUpright = space.isNarrow;
  // Within this function x runs along the paths, and y across them.
  const turned = ({ x, y }) => (isUpright ? { x: y, y: x } : { x, y });
  const extentOf = (id) => turned({ x: sizeOf(id).width, y: sizeOf(id).height });
  const lengths = [];
  for (const [id, { rank }] of cells) lengths[rank] = Math.max(lengths[rank] ?? 0, extentOf(id).x);
  const total = lengths.reduce((sum, length) => sum + length);
  const gap = isUpright
    ? 62
    : clamp((space.width - 2 * MARGIN - total) / (lengths.length - 1), 60, 170);
  let end = MARGIN - gap;
  const middles = lengths.map((length) => (end += gap + length) - length / 2);

  const lanes = [...cells.values(), ...[...tracks.values()].flatMap((track) => track.cells)].map(
    (cell) => cell.lane,
  );
  const [first, last] = [
    lanes.reduce((a, b) => Math.min(a, b)),
    lanes.reduce((a, b) => Math.max(a, b)),
  ];
  const thickest = [...cells.keys()].reduce(
    (most, id) => Math.max(most, extentOf(id).y),
    isUpright ? 64 : 0,
  );
  const room = turned({ x: space.width, y: space.height }).y - 2 * MARGIN - thickest;
  const pitch = clamp(
    room / Math.max(last - first, 1),
    ...(isUpright ? [thickest + 10, 130] : [62, 96]),
  );
  const pointOf = ({ rank, lane }) => ({
    x: middles[rank],
    y: MARGIN + thickest / 2 + (lane - first) * pitch,
  });

  function curveOf(link, placeOf) {
    const { cells: track, isSecond } = tracks.get(link.key);
    const way = Math.sign(track[1].rank - track[0].rank);
    const port = (id, own, neighbour, side) => {
      const { x, y } = turned(placeOf(id));
      const shift =
        clamp(neighbour.lane - own.lane || Number(isSecond), -1.4, 1.4) * (isUpright ? 13 : 8);
      const inset = isUpright ? 0 : Math.abs(shift) / 4; // the vertex is round there
      return { x: x + side * (extentOf(id).x / 2 + CLEARANCE - inset), y: y + shift };
    };
    const passes = track.slice(1, -1).flatMap((cell) =>
      [-way, way].map((side) => ({
        x: middles[cell.rank] + (side * lengths[cell.rank]) / 2,
        y: pointOf(cell).y,
      })),
    );
    const stops = [
      port(link.source, track[0], track[1], way),
      ...passes,
      port(link.target, track.at(-1), track.at(-2), -way),
    ];
    const bulge = isSecond && !passes.length ? 44 : 0; // around another link between the same two
    const curves = stops.slice(1).flatMap((to, at) => {
      const x = (stops[at].x + to.x) / 2;
      return [{ x, y: stops[at].y + bulge }, { x, y: to.y + bulge }, to];
    });
    return [stops[0], ...curves].map(turned);
  }

  const { x: width, y: height } = turned({
    x: end + MARGIN,
    y: 2 * MARGIN + thickest + (last - first) * pitch,
  });
  const ordered = [...cells].sort(([, a], [, b]) => a.rank - b.rank || a.lane - b.lane);
  return {
    width,
    height,
    curveOf,
    places: new Map(ordered.map(([id, cell]) => [id, turned(pointOf(cell))])),
  };
}

/** Lay a cycle out on an ellipse, or the nearest vertices on one around their source. */
export function ringLayout({ shape, routes, ends }, sizeOf, space) {
  const around = [...new Set(routes.flatMap((route) => route.ids))].filter(
    (id) => !ends.includes(id),
  );
  const widest = Math.max(...[...around, ...ends].map((id) => sizeOf(id).width));
  // In a ring, a link and its labels stand between two neighbours.
  const [rowPixels, gapPixels] = shape === "star" ? [52, 24] : [90, 72];
  const rows = Math.ceil(around.length / 2);
  const radius = {
    x: Math.max(
      Math.min((space.width - widest) / 2 - MARGIN, shape === "star" ? 320 : 220),
      widest + 24,
    ),
    y: Math.max(space.isNarrow ? 130 : 110, (rowPixels * rows) / 2),
  };
  const [width, height] = [2 * (radius.x + MARGIN) + widest, 2 * (radius.y + MARGIN) + 32];
  const centre = { x: width / 2, y: height / 2 };
  const places = new Map(ends.map((id) => [id, centre]));
  around.forEach((id, at) => {
    // Of a few, the first is at the top of a star, and the first edge at the top of a ring.
    const angle =
      around.length > FEW
        ? angleInRows(at, around.length)
        : (2 * Math.PI * (shape === "star" ? at : at - 0.5)) / around.length;
    const aside = radius.x * Math.sin(angle);
    const x =
      Math.abs(aside) < 1
        ? 0
        : Math.sign(aside) * Math.max(Math.abs(aside), (widest + gapPixels) / 2);
    places.set(id, { x: centre.x + x, y: centre.y - radius.y * Math.cos(angle) });
  });

  function curveOf(link, placeOf) {
    const [from, to] = [placeOf(link.source), placeOf(link.target)];
    const middle = between(from, to, 0.5);
    const bend =
      shape === "star"
        ? middle
        : around.length === 2
          ? { x: middle.x, y: middle.y + (from.x - to.x) / 3 }
          : between(centre, middle, 1 + 2.4 / around.length);
    const [begin, end] = [
      rimOf(from, sizeOf(link.source), bend),
      rimOf(to, sizeOf(link.target), bend),
    ];
    const control = shape === "star" ? between(begin, end, 0.5) : bend;
    return [begin, between(begin, control, 2 / 3), between(end, control, 2 / 3), end];
  }

  return { width, height, places, curveOf };
}

/** Return a vertex's angle from the top, if they go down one side and up the other in even rows. */
function angleInRows(at, count) {
  const way = (2 * at + 1) / count; // 1 at the bottom, and 2 at the top again
  return way <= 1 ? Math.acos(1 - 2 * way) : -Math.acos(2 * way - 3);
}

/** Return the point at which a line from a vertex's middle toward another point leaves it. */
function rimOf(place, size, toward) {
  const [half, radius] = [Math.max(size.width - size.height, 0) / 2, size.height / 2 + CLEARANCE];
  let [inside, outside] = [0, 1];
  for (let round = 0; round < 12; round++) {
    const share = (inside + outside) / 2;
    const { x, y } = between(place, toward, share);
    if (Math.hypot(Math.max(Math.abs(x - place.x) - half, 0), y - place.y) < radius) inside = share;
    else outside = share;
  }
  return between(place, toward, outside);
}
