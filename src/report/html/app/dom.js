// Builds elements. Content is always a text node, so nothing from a capture is ever markup.

/** @typedef {Node | string | number | null | undefined | false} Child */
/** @typedef {Child | Child[] | Child[][]} Content */
/** @typedef {Record<string, string | number | boolean | null | undefined>} Attributes */

/**
 * Replaces the children of an element. Empty ones are left out.
 * @param {Element} parent
 * @param {...Content} content
 */
export function fill(parent, ...content) {
  const fragment = document.createDocumentFragment();
  for (const child of content.flat(2)) {
    if (child || child === 0) fragment.append(typeof child === "number" ? String(child) : child);
  }
  parent.replaceChildren(fragment);
}

/**
 * Gives an element these children. Those that it has already, in this order, stay in place and need no new layout.
 * @param {Element} parent
 * @param {Element[]} children
 */
export function updateChildren(parent, children) {
  for (const child of [...parent.children]) {
    if (!children.includes(child)) child.remove();
  }
  children.forEach((child, place) => {
    if (child.parentNode !== parent) parent.insertBefore(child, parent.children[place] ?? null);
  });
}

/**
 * An element. An attribute that is null, undefined or false is left out.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} [attributes]
 * @param {...Content} content
 */
export function el(tag, attributes = {}, ...content) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== null && value !== undefined && value !== false) element.setAttribute(name, String(value));
  }
  if (content.length) fill(element, ...content);
  return element;
}

/** @param {string} id An id that `page.html` has. */
export function byId(id) {
  const element = document.getElementById(id);
  if (!element) throw new Error(`the page has no element ${id}`);
  return element;
}

/** @param {number} fraction */
export const percent = (fraction) => `${(fraction * 100).toFixed(3)}%`;

/**
 * Whether a key is one for the browser, such as Ctrl+F or Alt+Left.
 * @param {KeyboardEvent} event
 */
export const hasModifier = (event) => event.ctrlKey || event.metaKey || event.altKey;
