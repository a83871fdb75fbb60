// Draw a scene. Vertices are buttons over an SVG of the links. One that stays keeps its element, so
// it keeps the focus, and glides to its new place.

import { pathsLayout, rankCount, ringLayout } from "./layout.js";
import { byId, element, number, shortened, visible } from "./text.js";

const GLIDE_MS = 350;
const LEAST_SCALE = 0.7; // a picture that is still too wide scrolls
const NARROW_PIXELS = 560;
const RANK_PIXELS = 100; // about what a vertex and a link take when the picture is small
const UPRIGHT_RANKS = 12;
const LABEL_PIXELS = 34; // the room that a link's labels need
const LABEL_SHARES = [0.5, 0.62, 0.38, 0.72, 0.28, 0.8, 0.2];
const ARROW_PIXELS = 9;

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

export class Picture {
  #vertices = new Map(); // id -> its button, and where that is now
  #links = new Map(); // key -> its group in the SVG
  #frame = 0;

  /** `onChoose` gets the id and the button of a vertex that is clicked. */
  constructor(onChoose) {
    this.onChoose = onChoose;
  }

  /** Show a scene in place of the last. Weights are left out of a graph that has none. */
  draw(scene, { weighted }) {
    const [best] = scene.shape === "star" ? [] : scene.routes.filter((route) => !route.isLost);
    const links = new Map(
      scene.routes
        .toReversed()
        .flatMap((route) => route.links)
        .map((link) => [link.key, link]),
    );
    this.#keepVertices(scene, new Set(best?.ids));
    this.#keepLinks(
      links,
      new Set(best?.links.map((link) => link.key)),
      (link) => weighted || (link.indirect && !link.note),
    );
    cancelAnimationFrame(this.#frame);
    if (!scene.routes.length) return this.#resize({ width: 0, height: 0 }, 1);

    const sizes = new Map(
      [...this.#vertices].map(([id, { button }]) => [
        id,
        { width: button.offsetWidth, height: button.offsetHeight },
      ]),
    );
    const width = byId("picture").clientWidth;
    const space = { width, height: 330, isNarrow: width < NARROW_PIXELS };
    const layout = (scene.shape === "paths" ? pathsLayout : ringLayout)(
      scene,
      (id) => sizes.get(id),
      space,
    );
    this.#resize(layout, Math.max(Math.min(width / layout.width, 1), LEAST_SCALE));
    this.#order([...layout.places.keys()]);
    this.#glide(layout, links, sizes);
  }

  /** Return whether the scene is too long to be read without scrolling. */
  isTooLong({ shape: kind, routes }) {
    const width = byId("picture").clientWidth;
    return (
      kind === "paths" &&
      routes.length > 0 &&
      rankCount(routes) > (width < NARROW_PIXELS ? UPRIGHT_RANKS : width / RANK_PIXELS)
    );
  }

  /** Make all but these vertices faint, with their links. With no ids, make nothing faint. */
  highlight(ids) {
    const at = new Map(ids?.map((id, index) => [id, index]));
    const shown = ids?.filter((id) => this.#vertices.has(id)) ?? [];
    const follows = ({ source, target }) =>
      at.has(source) &&
      at.has(target) &&
      Math.abs(shown.indexOf(source) - shown.indexOf(target)) === 1;
    for (const [id, { button }] of this.#vertices)
      button.classList.toggle("faint", Boolean(ids) && !at.has(id));
    for (const { group, link } of this.#links.values())
      group.classList.toggle("faint", Boolean(ids) && !follows(link));
  }

  #keepVertices(scene, onBest) {
    const ids = new Set(scene.routes.flatMap((route) => route.ids));
    for (const [id, { button }] of this.#vertices) {
      if (ids.has(id)) continue;
      this.#vertices.delete(id);
      button.remove();
    }
    for (const id of ids) {
      if (!this.#vertices.has(id)) {
        const button = element(
          "button",
          { title: visible(id), ariaHasPopup: "dialog" },
          visible(id),
        );
        button.addEventListener("click", () => this.onChoose(id, button));
        this.#vertices.set(id, { button, place: null });
        byId("canvas").append(button);
      }
      const classes = [
        "vertex",
        onBest.has(id) && "best",
        scene.ends.includes(id) && "end",
        scene.changeOf?.(id),
      ];
      this.#vertices.get(id).button.className = classes.filter(Boolean).join(" ");
    }
  }

  #keepLinks(links, onBest, showsWeight) {
    for (const [key, { group }] of this.#links) {
      if (links.has(key)) continue;
      this.#links.delete(key);
      group.remove();
    }
    for (const [key, link] of links) {
      const group = this.#links.get(key)?.group ?? byId("links").appendChild(shape("g", {}));
      const classes = ["link", onBest.has(key) && "best", link.indirect && "indirect", link.change];
      group.setAttribute("class", classes.filter(Boolean).join(" "));
      const was = link.change === "reweighted" ? `${number(link.was)} → ` : "";
      // A link that has left lies behind the others, and has no labels to hide theirs.
      const isGone = link.change === "gone";
      if (isGone) byId("links").prepend(group);
      const weight = showsWeight(link) && !isGone ? was + number(link.weight) : "";
      const note = isGone ? "" : (link.note ?? shortened(link.type ?? "", 12));
      const parts = {
        line: shape("path", {}),
        arrow: shape("polygon", {}),
        weight: shape("text", { class: "weight" }, weight),
        note: shape("text", {}, note),
      };
      group.replaceChildren(shape("title", {}, describe(link)), ...Object.values(parts));
      this.#links.set(key, { group, link, ...parts });
    }
  }

  #resize({ width, height }, scale) {
    Object.assign(byId("canvas").style, {
      width: `${width}px`,
      height: `${height}px`,
      transform: `scale(${scale})`,
    });
    Object.assign(byId("frame").style, {
      width: `${Math.floor(width * scale)}px`,
      height: `${height * scale}px`,
    });
  }

  /** Make the Tab key follow the paths. A button that moves would lose the focus, so that one stays. */
  #order(ids) {
    let next = null;
    for (const id of ids.toReversed()) {
      const { button } = this.#vertices.get(id);
      if (button.nextSibling !== next && button !== document.activeElement)
        byId("canvas").insertBefore(button, next);
      next = button;
    }
  }

  #glide(layout, links, sizes) {
    const starts = new Map(
      [...this.#vertices].map(([id, { place }]) => [id, place ?? layout.places.get(id)]),
    );
    const isStill = matchMedia("(prefers-reduced-motion: reduce)").matches;
    const began = performance.now();
    const step = () => {
      const time = isStill ? 1 : Math.min((performance.now() - began) / GLIDE_MS, 1);
      const share = 1 - (1 - time) ** 3;
      for (const [id, vertex] of this.#vertices) {
        const [from, to, { width, height }] = [
          starts.get(id),
          layout.places.get(id),
          sizes.get(id),
        ];
        vertex.place = { x: from.x + (to.x - from.x) * share, y: from.y + (to.y - from.y) * share };
        const corner = [vertex.place.x - width / 2, vertex.place.y - height / 2];
        vertex.button.style.translate = corner.map((one) => `${Math.round(one)}px`).join(" ");
      }
      const placeOf = (id) => this.#vertices.get(id).place;
      const traced = [...links].map(([key, link]) => [
        this.#links.get(key),
        layout.curveOf(link, placeOf),
      ]);
      for (const [parts, points] of traced) trace(parts, points);
      label(traced);
      if (time < 1) this.#frame = requestAnimationFrame(step);
    };
    step();
  }
}

function describe(link) {
  const ends = `${visible(link.source)} ${link.directed ? "→" : "–"} ${visible(link.target)}`;
  const time = link.timeMs && new Date(Number(link.timeMs)).toJSON();
  const facts = [
    `${link.indirect ? "distance" : "weight"} ${link.weight}`,
    link.type && `type ${visible(link.type)}`,
    link.edgeKey && `key ${visible(link.edgeKey)}`,
    time,
  ];
  return `${ends}: ${facts.filter(Boolean).join(", ")}`;
}

/** Put a link's line and arrow along a chain of curves. */
function trace({ link, line, arrow }, points) {
  const [tip, before] = [points.at(-1), points.at(-2)];
  const angle = Math.atan2(tip.y - before.y, tip.x - before.x);
  const back = (length, turn = 0) => ({
    x: tip.x - length * Math.cos(angle + turn),
    y: tip.y - length * Math.sin(angle + turn),
  });
  const spelled = (some) => some.map(({ x, y }) => `${x.toFixed(1)},${y.toFixed(1)}`).join(" ");
  const end = link.directed ? back(ARROW_PIXELS - 2) : tip;
  line.setAttribute(
    "d",
    `M${spelled(points.slice(0, 1))} C${spelled([...points.slice(1, -1), end])}`,
  );
  if (link.directed)
    arrow.setAttribute(
      "points",
      spelled([tip, back(ARROW_PIXELS, 0.48), back(ARROW_PIXELS, -0.48)]),
    );
}

/**
 * Put each link's labels on its middle curve: above and below a flat line, and else upon it.
 * Those of a flat line are at its middle. The others move along theirs to where there is room.
 */
function label(traced) {
  const curves = traced.map(([parts, points]) => {
    const curve = points.slice(3 * Math.floor((points.length - 1) / 6));
    const isFlat = Math.abs(curve[3].y - curve[0].y) < Math.abs(curve[3].x - curve[0].x) / 4;
    return { ...parts, curve, isFlat };
  });
  const taken = [];
  const roomAt = ({ x, y }) =>
    taken.reduce(
      (least, other) => Math.min(least, Math.max(Math.abs(x - other.x), Math.abs(y - other.y))),
      LABEL_PIXELS,
    );
  for (const { weight, note, curve, isFlat } of curves.sort((a, b) => b.isFlat - a.isFlat)) {
    if (!weight.textContent && !note.textContent) continue;
    const spots = (isFlat ? [0.5] : LABEL_SHARES).map((share) => pointOn(curve, share));
    const { x, y } = spots.reduce((best, spot) => (roomAt(spot) > roomAt(best) ? spot : best));
    taken.push({ x, y });
    const apart = isFlat ? 11 : weight.textContent && note.textContent ? 7 : 0;
    weight.setAttribute("transform", `translate(${x} ${y - apart})`);
    note.setAttribute("transform", `translate(${x} ${y + apart})`);
  }
}

/** Return the point at this share of a cubic curve. */
function pointOn([a, b, c, d], share) {
  const rest = 1 - share;
  const on = (axis) =>
    rest ** 3 * a[axis] +
    3 * rest * share * (rest * b[axis] + share * c[axis]) +
    share ** 3 * d[axis];
  return { x: on("x"), y: on("y") };
}
