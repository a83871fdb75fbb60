// The form that shows the question and changes it, and the menu of a vertex.

import { changed, defaultLimit, kindOf } from "./question.js";
import { byId, element, fill, named, visible } from "./text.js";

const ENDS = ["source", "target"];
const PLAIN_OPTIONS = ["mode", "direction", "limit", "max_hops", "max_distance"];
const MOST_TYPES = 200;

export class Form {
  #question = new URLSearchParams();
  #fields = byId("question").elements;
  #knownTypes = [];
  #chosen = null; // the id whose menu is open

  /** `ask` gets each new question. */
  constructor(ask) {
    this.ask = ask;
    const narrow = matchMedia("(max-width: 700px)");
    byId("options").open = !narrow.matches;
    narrow.addEventListener("change", () => (byId("options").open = !narrow.matches));
    byId("question").addEventListener("submit", (event) => {
      event.preventDefault();
      ask(this.typed());
    });
    byId("options").addEventListener(
      "change",
      ({ target }) => target.reportValidity() && ask(this.typed()),
    );
    byId("swap").addEventListener("click", () => {
      const typed = this.typed();
      ask(changed(typed, { source: typed.get("target"), target: typed.get("source") }));
    });
    byId("menu").addEventListener("click", ({ target }) => target.name && this.#act(target.name));
    byId("menu").addEventListener("focusout", ({ relatedTarget }) => {
      if (relatedTarget && !byId("menu").contains(relatedTarget))
        queueMicrotask(() => byId("menu").togglePopover(false));
    });
  }

  /** Return the question as the form has it now. */
  typed() {
    // A field cannot hold every character, so an id that was not edited stays as it was.
    const idOf = (name) => {
      const [id, text] = [this.#question.get(name) ?? "", this.#fields[name].value];
      return text === visible(id) ? id : text;
    };
    const ends = ENDS.map((name) => [name, idOf(name)]);
    const options = PLAIN_OPTIONS.map((name) => [name, this.#fields[name].value]);
    return changed(this.#question, Object.fromEntries([...ends, ...options]));
  }

  show(question) {
    this.#question = question;
    for (const name of ENDS) this.#fields[name].value = visible(question.get(name) ?? "");
    for (const name of PLAIN_OPTIONS) this.#fields[name].value = question.get(name) ?? "";
    this.#fields.limit.placeholder = defaultLimit(question);
    this.#showTypes();
    const avoided = question.getAll("avoid");
    this.#showChips("avoided", avoided, "avoid", (id) => ({
      ariaLabel: `Stop avoiding ${visible(id)}`,
    }));
  }

  /** Offer the options that this graph has. */
  fit(status) {
    byId("direction").hidden = !status.directed;
    this.#knownTypes = status.types.slice(0, MOST_TYPES);
    this.#showTypes();
  }

  /** Open the menu of a vertex below its button. */
  openMenu(id, button) {
    this.#chosen = id;
    const [menu, box] = [byId("menu"), button.getBoundingClientRect()];
    const [source, target] = ENDS.map((name) => this.#question.get(name));
    const item = (name) => menu.querySelector(`[name=${name}]`);
    item("avoid").hidden = kindOf(this.#question) === "cycle" || id === source || id === target;
    item("target").hidden = !source;
    fill(byId("menu-id"), named(id));
    menu.showPopover({ source: button });
    const left = Math.min(box.left, document.documentElement.clientWidth - menu.offsetWidth - 8);
    const top =
      box.bottom + menu.offsetHeight + 6 < innerHeight
        ? box.bottom + 6
        : Math.max(box.top - menu.offsetHeight - 6, 0);
    Object.assign(menu.style, {
      left: `${Math.max(left, 8) + scrollX}px`,
      top: `${top + scrollY}px`,
    });
    item("nearest").focus({ preventScroll: true });
  }

  #act(action) {
    byId("menu").hidePopover();
    const id = this.#chosen;
    const values = {
      nearest: { source: id, target: null },
      avoid: { avoid: [...new Set([...this.#question.getAll("avoid"), id])] },
      source: { source: id },
      target: { target: id },
    };
    // The vertex may leave the picture, and the focus would then fall back to the top of the page.
    byId("answer").focus({ preventScroll: true });
    this.ask(changed(this.#question, values[action]));
  }

  #showTypes() {
    const chosen = this.#question.getAll("types");
    const types = [...new Set([...this.#knownTypes, ...chosen])].sort();
    this.#showChips("types", types, "types", (type) => ({
      ariaPressed: String(chosen.includes(type)),
    }));
  }

  /** Show a button for each value, which puts it into a list of the question or takes it out. */
  #showChips(groupId, values, list, propertiesOf) {
    const group = byId(groupId);
    const focused = group.contains(document.activeElement) ? document.activeElement.value : null;
    const chips = values.map((value) =>
      element(
        "button",
        { type: "button", value, ...propertiesOf(value) },
        value ? named(value) : "no type",
      ),
    );
    fill(group.lastElementChild, ...chips);
    group.hidden = !values.length;
    group.onclick = ({ target }) => {
      const value = target.closest("button")?.value;
      if (value === undefined) return;
      const listed = this.#question.getAll(list);
      const next = listed.includes(value)
        ? listed.filter((one) => one !== value)
        : [...listed, value];
      this.ask(changed(this.typed(), { [list]: next }));
    };
    if (focused !== null)
      (
        [...group.querySelectorAll("button")].find((chip) => chip.value === focused) ??
        byId("answer")
      ).focus({ preventScroll: true });
  }
}
