// The bar above every view: the links to the views, the search box, and the keys that work everywhere.

import { byId, fill, hasModifier } from "./dom.js";
import { findingCount } from "./finding-lists.js";
import { troubledCount } from "./press-lists.js";
import { allCaptures } from "./report.js";
import { currentRoute, go, goInPlace } from "./route.js";
import { aside, choice } from "./widgets.js";
import { digits } from "./words.js";
/** @import { Route } from "./route.js" */

const searchBox = /** @type {HTMLInputElement} */ (byId("search"));

/** @type {[view: string | undefined, title: string, count?: number][]} */
const BAR_LINKS = [
  [undefined, "Overview"],
  ["findings", "Findings", findingCount(allCaptures)],
  ["presses", "Trouble", troubledCount(allCaptures)],
  ["coverage", "Coverage"],
  ["about", "About"],
];

/** @param {Route} route */
export function showBar(route) {
  const links = BAR_LINKS.map(([view, title, count]) => {
    const content = [title, count ? aside(` ${digits(count)}`) : null];
    return choice(`view-${title}`, { view }, content, route.view === view && !route.capture);
  });
  fill(byId("views"), links);
  if (searchBox.value !== (route.q ?? "")) searchBox.value = route.q ?? "";
}

export function setUpBar() {
  searchBox.oninput = () => (currentRoute().view === "search" ? goInPlace : go)({ view: "search", q: searchBox.value });
  searchBox.onkeydown = (event) => {
    if (event.key !== "Enter") return;
    event.preventDefault();
    byId("view").querySelector("a")?.focus();
  };
  document.addEventListener("keydown", (event) => {
    if (hasModifier(event) || event.target === searchBox || event.target instanceof HTMLSelectElement) return;
    const stepper = { n: "next-finding", p: "previous-finding" }[event.key];
    if (stepper) document.getElementById(stepper)?.click();
    if (event.key !== "/") return;
    event.preventDefault();
    searchBox.focus();
    searchBox.select();
  });
}
