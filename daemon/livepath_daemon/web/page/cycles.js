// The list of the latest cycles. It holds still under the pointer or the focus, so one can be chosen.

import { call } from "./daemon.js";
import { idsAround } from "./scene.js";
import { byId, chain, element, fill } from "./text.js";

const STILL_MS = 1500; // a list that changes more often cannot be read

const nameOf = (cycle) => `${cycle.partition}:${cycle.offset}`;

export class CycleList {
  #listed = [];
  #opened = new Map(); // by name: those that were drawn, for the browser's Back
  #readAt = -Infinity;

  /** `onChoose` gets the name of a cycle that is clicked. */
  constructor(onChoose) {
    byId("cycles").addEventListener("click", ({ target }) => {
      const button = target.closest("button");
      if (button) onChoose(button.value);
    });
  }

  /** Read the latest cycles and list them, unless the list is to hold still. Throws a CallError. */
  async refresh({ cycleEdges, directed }) {
    byId("cycles-card").hidden = !cycleEdges;
    if (!cycleEdges || this.#isHeld() || performance.now() - this.#readAt < STILL_MS) return;
    const { cycles } = await call("v1/cycles");
    if (this.#isHeld()) return;
    [this.#listed, this.#readAt] = [cycles, performance.now()];
    const rows = cycles.map((cycle) => {
      const size = element("b", { title: "Edges" }, String(cycle.edges.length));
      const ids = chain(idsAround(cycle), directed ? "→" : "–");
      return element("li", {}, element("button", { value: nameOf(cycle) }, size, ...ids));
    });
    fill(byId("cycles"), ...rows);
  }

  /** Return the cycle of this name, or undefined if it is no longer among the latest. */
  find(name) {
    const cycle = this.#opened.get(name) ?? this.#listed.find((one) => nameOf(one) === name);
    if (cycle) this.#opened.set(name, cycle);
    return cycle;
  }

  #isHeld() {
    const isPointedAt = matchMedia("(hover: hover)").matches && byId("cycles").matches(":hover");
    return (
      !byId("follow").checked ||
      isPointedAt ||
      byId("cycles").querySelector(":focus-visible") !== null
    );
  }
}
