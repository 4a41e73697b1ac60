// Keeps the reader's place, which is the focus and the scroll position, while views are drawn anew and revisited.

import { byId } from "./dom.js";

/** @typedef {{ top: number, id: string, address: string | null }} Place The focus is known by its id or its link. */

/** @returns {Place} */
export function presentPlace() {
  const focused = document.activeElement;
  return { top: scrollY, id: focused?.id ?? "", address: focused?.getAttribute("href") ?? null };
}

const shownLadder = () => byId("view").querySelector("#ladder:not([hidden])");

function focusView() {
  const element = shownLadder() ?? byId("view").querySelector("h1");
  if (element instanceof HTMLElement) element.focus({ preventScroll: true });
}

/** @param {Place} place A focus that has outlived the drawing, as in the search box, is left where it is. */
export function returnTo({ top, id, address }) {
  scrollTo(0, top);
  if (document.activeElement !== document.body && document.activeElement?.checkVisibility()) return;
  // A link that has selected something in the ladder hands the focus to the ladder.
  const links = shownLadder() ? [] : [...byId("view").querySelectorAll("a")];
  const element = document.getElementById(id) ?? links.find((it) => it.getAttribute("href") === address);
  if (element?.checkVisibility()) element.focus({ preventScroll: true });
  else focusView();
}

/** For a view that is newly entered. The search box keeps the focus while it is typed in. */
export function startAtTop() {
  scrollTo(0, 0);
  if (document.activeElement?.id !== "search") focusView();
}
