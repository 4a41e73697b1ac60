// Tables. None scrolls by itself: a long one says how much it shows, and offers the rest.

import { el } from "./dom.js";
import { link } from "./widgets.js";
import { digits } from "./words.js";
/** @import { Content } from "./dom.js" */
/** @import { Route } from "./route.js" */

const FIRST_ROWS = 100;
const MORE_ROWS = 1000;

/**
 * @template Item
 * @typedef {object} Column
 * @property {string} title
 * @property {(item: Item) => Content} cell
 * @property {"number" | "short" | "name" | "text"} [kind] A short cell is never broken, and text takes the spare width.
 */

/**
 * @template Item
 * @typedef {object} Listing
 * @property {string} name Under this name the address says how many rows are shown.
 * @property {Item[]} items
 * @property {(Column<Item> | false)[]} columns
 * @property {(item: Item) => boolean} [isMarked]
 */

/** @param {MouseEvent} event A click anywhere on a row follows its first link, unless it has selected text. */
function followRow(event) {
  if (!(event.target instanceof Element) || event.target.closest("a, button") || getSelection()?.toString()) return;
  const first = event.target.closest("tr")?.querySelector("a");
  first?.focus({ preventScroll: true });
  first?.click();
}

/**
 * @template Item
 * @param {Route} route
 * @param {Listing<Item>} listing
 */
export function table(route, { name, items, columns: optionalColumns, isMarked }) {
  if (!items.length) return null;
  const columns = optionalColumns.filter((column) => column !== false);
  const key = `rows-${name}`;
  const shown = route.print ? items : items.slice(0, Number(route[key]) || FIRST_ROWS);
  const heads = columns.map(({ title, kind }) => el("th", { class: kind, scope: "col" }, title));
  const rows = shown.map((item) => {
    const cells = columns.map(({ title, kind, cell }) => el("td", { class: kind, "data-title": title }, cell(item)));
    return el("tr", { class: isMarked?.(item) && "marked" }, cells);
  });
  const body = el("tbody", {}, rows);
  body.onclick = followRow;
  const more = Math.min(MORE_ROWS, items.length - shown.length);
  const offer =
    more > 0 &&
    el(
      "p",
      { class: "more" },
      `${digits(shown.length)} of ${digits(items.length)} are shown. `,
      link({ ...route, [key]: shown.length + more }, `Show ${digits(more)} more`, { id: key }),
    );
  return el("div", { class: "listing" }, el("table", {}, el("thead", {}, el("tr", {}, heads)), body), offer);
}
