// Show the answer: a sentence, the picture, the list of paths, and what changed since the last one.

import { Picture } from "./picture.js";
import { changesSince, folded, withChanges } from "./scene.js";
import { byId, chain, counted, element, fill, named, number } from "./text.js";

const MARKED_MS = 4000; // how long the picture shows a change
const MOST_ENTRIES = 30;
const MOST_LINES = 4; // of one entry
const SIGNS = { added: "+", gone: "−", reweighted: "~" };

const NO_SCENE = { shape: "paths", routes: [], ends: [] };

export class Answer {
  #scene = null; // the last answer to this question
  #shown = NO_SCENE; // the same, with its marks
  #status = {};
  #unmarking = 0;

  constructor(onChoose) {
    this.picture = new Picture(onChoose);
    let width = 0;
    new ResizeObserver(([{ contentRect }]) => {
      if (contentRect.width !== width) requestAnimationFrame(() => this.#draw(this.#shown));
      width = contentRect.width;
    }).observe(byId("answer"));
    byId("unfold").addEventListener("change", () => this.#draw(this.#shown));
    byId("routes").addEventListener("pointerleave", () => this.picture.highlight(null));
    byId("routes").addEventListener("pointerover", ({ target }) => {
      const at = [...byId("routes").children].indexOf(target.closest("li"));
      this.picture.highlight(this.#scene?.routes[at]?.ids);
    });
  }

  /** Take what comes next as the answer to another question, and not as a change. */
  forget() {
    this.#scene = null;
    clearTimeout(this.#unmarking);
    byId("changes").replaceChildren();
  }

  /** Show a sentence in place of an answer. */
  say(headline, detail = "") {
    this.#scene = null;
    clearTimeout(this.#unmarking);
    this.#tell({ headline: [headline], detail: [detail], scene: NO_SCENE });
    this.#draw(NO_SCENE);
  }

  /** Show an answer: the parts of its `headline` and `detail`, and its `scene`. */
  show(answer, status) {
    const [before, { scene }] = [this.#scene, answer];
    [this.#scene, this.#status] = [scene, status];
    this.#tell(answer);
    if (!before) return this.#draw(scene);
    const changes = changesSince(before, scene);
    if (!changes.length) {
      // The same edges may still make other paths.
      if (JSON.stringify(before) !== JSON.stringify(scene)) this.#draw(scene);
      return;
    }
    this.#log(before, scene, changes);
    this.#draw(withChanges(before, scene));
    clearTimeout(this.#unmarking);
    this.#unmarkLater();
  }

  /** Draw the answer without its marks after a while. A paused picture keeps them. */
  #unmarkLater() {
    this.#unmarking = setTimeout(
      () => (byId("follow").checked ? this.#draw(this.#scene) : this.#unmarkLater()),
      MARKED_MS,
    );
  }

  #tell({ headline, detail, scene }) {
    fill(byId("headline"), ...headline);
    fill(byId("detail"), ...detail);
    const routes = scene.shape === "paths" ? scene.routes : [];
    const rows = routes.map(({ ids, links, length }, at) => {
      const steps = links.flatMap((link, step) => [
        ` ${signOf(link, ids[step])} `,
        named(ids[step + 1]),
      ]);
      const title = element("b", { className: at ? "" : "best", title: "Length" }, number(length));
      return element("li", {}, title, element("span", {}, named(ids[0]), ...steps));
    });
    fill(byId("routes"), ...rows);
  }

  #draw(scene) {
    this.#shown = scene;
    byId("legend").hidden = scene.shape !== "paths" || !scene.routes.length;
    const shorter = this.picture.isTooLong(scene) ? folded(scene) : null;
    byId("folding").hidden = !shorter;
    byId("legend").querySelector(".reweighted").hidden = !this.#status.weighted;
    this.picture.draw(byId("unfold").checked ? scene : (shorter ?? scene), this.#status);
  }

  #log(before, after, changes) {
    // There is room for only a few, so the kinds take turns.
    const kinds = Object.keys(SIGNS).map((kind) => changes.filter((link) => link.change === kind));
    const turns = Array.from({ length: MOST_LINES }, (_, at) => kinds.map((links) => links[at]));
    const told = turns
      .flat()
      .filter(Boolean)
      .slice(0, changes.length > MOST_LINES ? MOST_LINES - 1 : MOST_LINES);
    const lines = told.map((link) => {
      const weights =
        link.change === "reweighted" ? `: ${number(link.was)} to ${number(link.weight)}` : "";
      const ends =
        after.shape === "star"
          ? [named(link.key)]
          : chain([link.source, link.target], signOf(link, link.source));
      return element(
        "p",
        { className: link.change },
        element("b", {}, SIGNS[link.change]),
        ...ends,
        weights,
      );
    });
    const untold = changes.length - told.length;
    if (untold) lines.push(element("p", {}, `and ${counted(untold, "more change")}`));
    const time = element("time", {}, new Date().toLocaleTimeString([], { hour12: false }));
    byId("changes").prepend(
      element("li", {}, time, element("b", {}, summaryOf(before, after)), ...lines),
    );
    byId("changes").children[MOST_ENTRIES]?.remove();
  }
}

/** Return the sign for a link that is followed from this vertex. */
function signOf(link, from) {
  if (!link.directed) return "–";
  return link.source === from ? "→" : "←";
}

function summaryOf(before, after) {
  if (after.shape === "star") return "The nearest changed";
  const [was, now] = [before.routes[0]?.length, after.routes[0]?.length];
  if (now === undefined) return "No path is left";
  if (was === undefined) return `A path of length ${number(now)}`;
  return was === now ? "Other paths, same distance" : `Distance ${number(was)} → ${number(now)}`;
}
