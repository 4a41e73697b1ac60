// Shows the view that the address names.

import { aboutView } from "./about-view.js";
import { setUpBar, showBar } from "./bar.js";
import { CallScreen } from "./call/screen.js";
import { captureView } from "./capture-view.js";
import { coverageView } from "./coverage-view.js";
import { byId, el, fill } from "./dom.js";
import { findingsView, pressesView } from "./list-views.js";
import { overview } from "./overview.js";
import { presentPlace, returnTo, startAtTop } from "./place.js";
import { clearPaper, fillPaper } from "./print.js";
import { capturesByPath } from "./report.js";
import { addressOf, currentRoute, followAddress } from "./route.js";

import { searchView } from "./search-view.js";
import { setUpTheme } from "./theme.js";
import { heading, link, remark } from "./widgets.js";
/** @import { Place } from "./place.js" */
/** @import { Route } from "./route.js" */
/** @import { View } from "./widgets.js" */

/** @type {Map<string | undefined, (route: Route) => View>} */
const VIEWS = new Map([
  [undefined, overview],
  ["findings", findingsView],
  ["presses", pressesView],
  ["coverage", coverageView],
  ["about", aboutView],
  ["search", searchView],
]);

/** @type {CallScreen | undefined} */
let callScreen;
/** @type {Route | undefined} */
let previousRoute;
/** @type {Map<string, Place>} Where the reader was at each address, for Back and Forward. */
const placesByAddress = new Map();

/** @param {string} what @returns {View} */
const missingView = (what) => ({
  title: "Not on this page",
  content: [heading("Not on this page"), remark(`This page has no ${what}. `, link({}, "Go to the overview"))],
});

/** @param {Route} route */
const callOf = (route) => capturesByPath.get(route.capture ?? "")?.callsById.get(Number(route.call));

/** @param {Route} route One that names no call of this page. */
function viewOf(route) {
  if (!route.capture) return VIEWS.get(route.view)?.(route) ?? missingView(`view ${route.view}`);
  const capture = capturesByPath.get(route.capture);
  if (!capture) return missingView(`capture ${route.capture}`);
  return route.call ? missingView(`call ${route.call} of ${route.capture}`) : captureView(route, capture);
}

/** @param {Route} route Gives the title. */
function drawView(route) {
  const call = callOf(route);
  document.body.classList.toggle("in-call", Boolean(call));
  if (!call) {
    const { title, content } = viewOf(route);
    callScreen = undefined;
    fill(byId("view"), el("div", { class: "page" }, ...content));
    return title;
  }
  if (callScreen?.call !== call) {
    callScreen = new CallScreen(call);
    fill(byId("view"), callScreen.element);
  }
  callScreen.show(route);
  return `Call ${call.id} of ${route.capture}`;
}

/** @param {Route} route The same for two routes that differ only in their settings, or in a selection within a call. */
const viewKey = (route) => String([route.view, route.capture, route.call, !route.call && route.finding]);

/**
 * @param {Route} route
 * @param {boolean} isRevisit By Back or Forward.
 */
function showView(route, isRevisit) {
  const place = presentPlace();
  const isSameView = previousRoute && viewKey(previousRoute) === viewKey(route);
  const earlierPlace = isRevisit ? placesByAddress.get(addressOf(route)) : undefined;
  if (previousRoute && !isSameView) placesByAddress.set(addressOf(previousRoute), place);
  previousRoute = route;
  showBar(route);
  document.title = `${drawView(route)} – floorcheck`;
  if (isSameView) returnTo(place);
  else if (earlierPlace) returnTo(earlierPlace);
  else startAtTop();
}

history.scrollRestoration = "manual";
setUpTheme();
setUpBar();
followAddress(showView);
addEventListener("resize", () => callScreen && showView(currentRoute(), false));
addEventListener("beforeprint", () => fillPaper(currentRoute(), callOf(currentRoute())));
addEventListener("afterprint", clearPaper);
