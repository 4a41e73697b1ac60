// The parts of a call's chart. Each is parsed when it is first shown.

import { sortedBy } from "../lists.js";
import { clockTime } from "../time.js";
import { speechesOf } from "./speeches.js";
import { stretchesOf } from "./stretches.js";
/** @import { Call, Chart } from "../types.js" */
/** @import { Speech } from "./speeches.js" */
/** @import { Stretch } from "./stretches.js" */

/**
 * @typedef {object} Derived
 * @property {Call} call
 * @property {number} end
 * @property {Stretch[]} stretches
 * @property {Map<number, Speech>} speechByRow
 */

/** @typedef {Chart & Derived} Part */

/** @type {WeakMap<Call, Part[]>} */
const parsedParts = new WeakMap();

/**
 * @param {Call} call
 * @param {Element} element
 * @returns {Part}
 */
function parsePart(call, element) {
  /** @type {Chart} */
  const chart = JSON.parse(element.textContent);
  const speechByRow = new Map(speechesOf(chart).map((speech) => [speech.index, speech]));
  return { ...chart, call, speechByRow, ...stretchesOf(chart, call.capture.end - call.capture.origin) };
}

/** @param {Call} call Those that the page has room for, in order. */
export function partsOf(call) {
  const parse = (/** @type {Element} */ element) => parsePart(call, element);
  const parts = parsedParts.get(call) ?? sortedBy(call.partElements.map(parse), (it) => it.part);
  parsedParts.set(call, parts);
  return parts;
}

/**
 * Whether a row of the call has this frame. The JSON is searched as text, which spares parsing every call.
 * @param {Call} call
 * @param {number} frame
 */
export const drawsFrame = (call, frame) =>
  call.partElements.some((it) => it.textContent.includes(`{"frame":${frame},`));

/**
 * A time of a chart as the page shows it.
 * @param {Part} part
 * @param {number} time
 * @param {boolean} isOnClock
 */
export const chartTime = ({ call }, time, isOnClock, decimals = 3) =>
  isOnClock
    ? clockTime(call.capture.origin + time, call.offset, decimals)
    : time.toFixed(decimals).replace(/^-([0.]+)$/, "$1");
