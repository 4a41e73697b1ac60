// On paper the page is the whole report, whatever view is open. A call that is open comes first, with its whole ladder.

import { aboutView } from "./about-view.js";
import { ladderHeads, linePainter } from "./call/ladder-lines.js";
import { laneChart, laneKey, lanesFor } from "./call/lane-chart.js";
import { layoutOf } from "./call/layout.js";
import { detailsOf } from "./call/details.js";
import { partsOf } from "./call/parts.js";
import { isDrawn, sceneOf } from "./call/scene.js";
import { captureView } from "./capture-view.js";
import { coverageView } from "./coverage-view.js";
import { byId, el, fill } from "./dom.js";
import { overview } from "./overview.js";
import { allCaptures } from "./report.js";

import { heading } from "./widgets.js";
/** @import { DrawnScene } from "./call/scene.js" */
/** @import { Route } from "./route.js" */
/** @import { Call } from "./types.js" */

const PRINTED_COLUMNS = 6;
const PRINTED_LANES = 30;
const PRINTED_TICKS = 5;

/** @param {DrawnScene} scene The ladder is a table here, so that its heads come again on each sheet. */
function printedPart(scene) {
  const { names, area } = laneChart(scene, lanesFor(scene, PRINTED_LANES), PRINTED_TICKS);
  const layout = layoutOf(scene, PRINTED_COLUMNS);
  const paint = linePainter(scene, layout);
  const tableRow = (/** @type {Element} */ content) => el("tr", {}, el("td", {}, content));
  const lines = layout.lines.map((_, place) => tableRow(paint(place)));
  const attributes = { class: "ladder", style: `--columns:${layout.columns.length}` };
  return [
    laneKey(),
    el("div", { class: "lanes" }, names, area),
    el("table", attributes, el("thead", {}, tableRow(ladderHeads(scene, layout))), el("tbody", {}, lines)),
  ];
}

/**
 * @param {Call} call
 * @param {Route} route
 */
function printedCall(call, route) {
  const scene = sceneOf(call, { ...route, zoom: undefined });
  const scenes = partsOf(call).map((part) => (part === scene.part ? scene : { ...scene, part, index: -1 }));
  return [
    heading(`${call.capture.report.path}, call ${call.id}`),
    el("div", { class: "card" }, detailsOf(scene, [])),
    ...scenes.filter(isDrawn).flatMap(printedPart),
  ];
}

/**
 * @param {Route} route
 * @param {Call | undefined} call The one that is open.
 */
export function fillPaper(route, call) {
  const whole = { print: "whole" };
  const views = [overview(whole), aboutView(), ...allCaptures.map((it) => captureView(whole, it)), coverageView(whole)];
  const sheets = views.map((view) => el("article", {}, ...view.content));
  fill(byId("paper"), call && el("article", { class: "printed-call" }, printedCall(call, route)), sheets);
}

export const clearPaper = () => fill(byId("paper"));
