// Put ids and numbers on the page. An id only ever becomes a text node, never markup.

export const byId = (id) => document.getElementById(id);

/** Return a new element with these properties and children. A string child is text. */
export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Replace an element's children, unless they read the same: a selection or a focus then stays. */
export function fill(parent, ...children) {
  const fresh = element("div", {}, ...children);
  if (fresh.innerHTML !== parent.innerHTML) parent.replaceChildren(...fresh.childNodes);
}

/** Return an id with each character that cannot be seen, or that reorders text, as an escape. */
export function visible(id) {
  const unseen = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}\u00ad\u200b\u2060\ufeff]/gu;
  return id.replace(unseen, (one) => `\\u${one.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** Return an id as `visible` does, and cut to about this many characters. */
export function shortened(id, most) {
  const characters = [...visible(id)];
  return characters.length > most ? `${characters.slice(0, most - 1).join("")}…` : visible(id);
}

/** Return an element that shows an id within a sentence. */
export const named = (id) => element("bdi", {}, shortened(id, 60));

/** Return the parts of a line that names these ids in turn, with a sign between them. */
export const chain = (ids, sign) => ids.flatMap((id, at) => [at ? ` ${sign} ` : "", named(id)]);

/** Return a count, weight or distance for people. It may come as proto3's text for a number. */
export function number(value) {
  const size = Math.abs(value);
  const notation = size >= 1e15 || (size && size < 1e-4) ? "scientific" : "standard";
  const maximumSignificantDigits = Number.isSafeInteger(Number(value)) ? 16 : 7;
  return Number(value).toLocaleString("en", { notation, maximumSignificantDigits });
}

export const counted = (count, one, many = `${one}s`) =>
  `${number(count)} ${count === 1 ? one : many}`;
