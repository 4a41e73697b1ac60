// The view and the selection, which are kept in the address after its #.

/** @typedef {Record<string, string | undefined>} Route */
/** @typedef {Record<string, string | number | null | undefined>} Target A route, of which empty values are left out. */

/** Browsers limit how often a page may rewrite its address, and a key that is held down would exceed that. */
const REWRITE_PAUSE_MS = 150;

/** @type {(route: Route, isRevisit: boolean) => void} */
let showRoute = () => {};
/** @type {Route} */
let shownRoute = {};
/** @type {ReturnType<typeof setTimeout> | undefined} */
let rewritePause;

/** @param {string} hash @returns {Route} */
const parseRoute = (hash) => Object.fromEntries(new URLSearchParams(hash.slice(1)));

export const currentRoute = () => shownRoute;

/** @param {Target} target */
export function addressOf(target) {
  const given = Object.entries(target).filter(([, value]) => value || value === 0);
  const encoded = given.map(([name, value]) => `${encodeURIComponent(name)}=${encodeURIComponent(String(value))}`);
  return `#${encoded.join("&").replaceAll("%2F", "/").replaceAll("%2C", ",")}`;
}

function rewriteAddress() {
  rewritePause = undefined;
  if (addressOf(shownRoute) === addressOf(parseRoute(location.hash))) return;
  history.replaceState(history.state, "", addressOf(shownRoute));
  rewritePause = setTimeout(rewriteAddress, REWRITE_PAUSE_MS);
}

/** @param {Target} target Shown as a new entry of the history. */
export function go(target) {
  const address = addressOf(target);
  clearTimeout(rewritePause);
  rewriteAddress();
  if (address !== addressOf(shownRoute)) history.pushState(null, "", address);
  shownRoute = parseRoute(address);
  showRoute(shownRoute, false);
}

/** @param {Target} target Shown in place of the present entry, for small steps that Back should not retrace. */
export function goInPlace(target) {
  shownRoute = parseRoute(addressOf(target));
  if (rewritePause === undefined) rewriteAddress();
  showRoute(shownRoute, false);
}

/** @param {(route: Route, isRevisit: boolean) => void} show Called for the present address, and for each that follows. */
export function followAddress(show) {
  const showAddress = () => {
    shownRoute = parseRoute(location.hash);
    show(shownRoute, true);
  };
  showRoute = show;
  addEventListener("popstate", showAddress);
  document.addEventListener("click", (event) => {
    const address = event.target instanceof Element && event.target.closest("a")?.getAttribute("href");
    if (!address || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
    event.preventDefault();
    go(parseRoute(address));
  });
  showAddress();
}
