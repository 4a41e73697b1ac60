// What an address selects in a call, and how it has the call shown.

import { leastBy } from "../lists.js";
import { levelOf, levelRank, worstFirst } from "../report.js";
import { frameOfStep } from "../test-steps.js";
import { partsOf } from "./parts.js";
import { isArrow } from "./rows.js";
/** @import { Route, Target } from "../route.js" */
/** @import { Call, Finding, Press, Row } from "../types.js" */
/** @import { Part } from "./parts.js" */

/**
 * @typedef {object} Selection
 * @property {Part} [part] Absent if the page does not draw the call.
 * @property {number} index Of the selected row, or -1.
 * @property {number} [findingNumber]
 * @property {Finding} [finding] Absent also for a finding that is drawn and not listed.
 * @property {Press} [press]
 * @property {number} [step]
 */

/**
 * @typedef {object} Display
 * @property {Route} route
 * @property {Call} call
 * @property {number} party The one that the ladder is narrowed to, or -1.
 * @property {boolean} isOnClock
 */

/** @typedef {Selection & Display} Scene */
/** @typedef {Scene & { part: Part }} DrawnScene */

/** @param {Scene} scene @returns {scene is DrawnScene} */
export const isDrawn = (scene) => scene.part !== undefined;

/**
 * The address of another selection, shown in the ladder with the same settings.
 * @param {Scene} scene
 * @param {Target} selection
 * @returns {Target}
 */
export function selecting({ route, part }, selection) {
  const { capture, call, party, hide, time, zoom } = route;
  return { capture, call, party, hide, time, zoom, part: part?.part || null, ...selection };
}

/** @param {Row} row @param {number} index @returns {Target} */
export const rowSelection = (row, index) => (row.type === "finding" ? { finding: row.number } : { row: index });

/** @param {Call} call The numbers of its findings, listed or drawn, in order. */
export function findingNumbers(call) {
  const listed = call.capture.findings.filter((it) => it.call === call.id).map((it) => it.number);
  const drawn = partsOf(call).flatMap((part) =>
    part.events.flatMap((row) => (row.type === "finding" ? row.number : [])),
  );
  return [...new Set([...listed, ...drawn])].sort((a, b) => a - b);
}

/**
 * @param {Part[]} parts
 * @param {(row: Row) => boolean} isWanted
 */
function findRow(parts, isWanted) {
  for (const part of parts) {
    const index = part.events.findIndex(isWanted);
    if (index >= 0) return { part, index };
  }
  return undefined;
}

/**
 * The arrow of a frame. A frame without one, such as a packet within a burst, gets the last arrow before it.
 * @param {Part[]} parts
 * @param {number | undefined} frame
 */
function findFrame(parts, frame) {
  if (frame === undefined) return undefined;
  const exact = findRow(parts, (row) => row.frame === frame && isArrow(row));
  const part = parts.find(
    ({ events, is_last }) => events[0].frame <= frame && (is_last || frame <= events[events.length - 1].frame),
  );
  return exact ?? (part && { part, index: part.events.findLastIndex((row) => row.frame <= frame && isArrow(row)) });
}

/**
 * @param {Call} call
 * @param {number} number
 * @returns {Partial<Selection>}
 */
function findFinding(call, number) {
  const parts = partsOf(call);
  const finding = call.capture.findings.find((it) => it.number === number && it.call === call.id);
  const place =
    findRow(parts, (row) => row.type === "finding" && row.number === number) ?? findFrame(parts, finding?.frame);
  return finding || place ? { ...place, finding, findingNumber: number } : {};
}

/** @param {Call} call The number of its worst finding. */
function worstFinding(call) {
  const { capture } = call;
  const drawn = partsOf(call).flatMap((part) => part.events.filter((row) => row.type === "finding"));
  const [listed] = worstFirst(capture.findings.filter((it) => it.call === call.id));
  return (leastBy(drawn, (row) => levelRank(levelOf(capture, row))) ?? listed)?.number;
}

/**
 * An address that selects nothing gets the call's worst finding.
 * @param {Call} call
 * @param {Route} route
 * @param {Part | undefined} part The one that the address names.
 * @returns {Partial<Selection>}
 */
function selectionOf(call, route, part) {
  const parts = partsOf(call);
  const { test } = call.capture.report;
  if (route.finding) return findFinding(call, Number(route.finding));
  if (route.press) {
    const presses = [...parts.flatMap((it) => it.presses), ...call.capture.presses.troubled];
    const press = presses.find((it) => it.call === call.id && String(it.frame) === route.press);
    return { ...findFrame(parts, Number(route.press)), press };
  }
  const step = Number(route.step);
  if (test?.steps[step - 1]) return { ...findFrame(parts, frameOfStep(test, step)), step };
  if (route.frame) return findFrame(parts, Number(route.frame)) ?? {};
  if (route.row) return part?.events[Number(route.row)] ? { index: Number(route.row) } : {};
  return route.part ? {} : findFinding(call, worstFinding(call) ?? 0);
}

/**
 * @param {Call} call
 * @param {Route} route
 * @returns {Scene}
 */
export function sceneOf(call, route) {
  const parts = partsOf(call);
  const named = parts.find((it) => it.part === Number(route.part ?? 0)) ?? parts.at(0);
  const selection = { part: named, index: -1, ...selectionOf(call, route, named) };
  const party = selection.part?.parties.findIndex((it) => it.name === route.party) ?? -1;
  return { ...selection, route, call, party, isOnClock: route.time !== "elapsed" };
}
