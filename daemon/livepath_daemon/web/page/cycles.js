// The list of the latest cycles. It holds still under the pointer or the focus, so one can be chosen.

import { idsAround } from "./scene.js";
import { byId, chain, element, fill } from "./text.js";

const nameOf = (cycle) => `${cycle.partition}:${cycle.offset}`;

export class CycleList {
  #listed = [];
  #opened = new Map(); // by name: those that were drawn, for the browser's Back

  /** `onChoose` gets the name of a cycle that is clicked. */
  constructor(onChoose) {
    byId("cycles").addEventListener("click", ({ target }) => {
      const button = target.closest("button");
      if (button) onChoose(button.value);
    });
  }

  /** List these cycles, newest first. */
  show(cycles, { directed }) {
    const isHeld = matchMedia("(hover: hover)").matches && byId("cycles").matches(":hover");
    if (isHeld || byId("cycles").querySelector(":focus-visible")) return;
    this.#listed = cycles;
    const rows = cycles.map((cycle) => {
      const size = element("b", { title: "Edges" }, String(cycle.edges.length));
      const button = element("button", { value: nameOf(cycle) }, size, ...chain(idsAround(cycle), directed ? "→" : "–"));
      return element("li", {}, button);
    });
    fill(byId("cycles"), ...rows);
  }

  /** Return the cycle of this name, or undefined if it is no longer among the latest. */
  find(name) {
    const cycle = this.#opened.get(name) ?? this.#listed.find((one) => nameOf(one) === name);
    if (cycle) this.#opened.set(name, cycle);
    return cycle;
  }
}
