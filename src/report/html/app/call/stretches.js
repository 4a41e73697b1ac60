// The stretches of time in which each user held, waited for or asked for the floor.

import { isArrow, isUser } from "./rows.js";
/** @import { Chart } from "../types.js" */

/**
 * @typedef {object} Stretch
 * @property {number} party
 * @property {keyof typeof STRETCH_WORDS} kind
 * @property {number} time
 * @property {number} until
 * @property {number} first The row with which it begins.
 * @property {number} last The row with which it ends.
 * @property {boolean} isOpen The chart does not show its end.
 */

export const STRETCH_WORDS = { holds: "holds the floor", waits: "waits in the queue", asks: "asks for the floor" };

/** A call with an open stretch is taken to go on until the capture ends, if that is no later than so many seconds. */
const LONGEST_SILENCE = 10;

/** @param {string} state */
function stretchKind(state) {
  if (/has permission|pending Revoke/.test(state)) return "holds";
  if (/queued/.test(state)) return "waits";
  return /pending request/i.test(state) ? "asks" : null;
}

/**
 * The stretches in the order of their starts, and the time at which the chart ends.
 * @param {Chart} chart
 * @param {number} captureEnd
 */
export function stretchesOf(chart, captureEnd) {
  const { events, parties } = chart;
  /** @type {Stretch[]} */
  const stretches = [];
  /** @type {Map<number, Stretch>} */
  const open = new Map();
  /** @type {(party: number, state: string, index: number) => void} */
  const enter = (party, state, index) => {
    const { time } = events[index];
    const kind = stretchKind(state);
    const before = open.get(party);
    if (before?.kind === kind) return;
    if (before) Object.assign(before, { until: time, last: index, isOpen: false });
    open.delete(party);
    if (!kind) return;
    /** @type {Stretch} */
    const stretch = { party, kind, time, until: time, first: index, last: events.length, isOpen: true };
    stretches.push(stretch);
    open.set(party, stretch);
  };
  for (const [party, state] of chart.opening_states) enter(party, state, 0);
  events.forEach((row, index) => {
    if (row.type === "state" && isUser(parties[row.party])) enter(row.party, row.state, index);
  });
  const lastPacket = events.reduce((latest, row) => Math.max(latest, isArrow(row) ? row.until : row.time), -Infinity);
  const isCutOff = chart.is_last && open.size > 0 && captureEnd - lastPacket <= LONGEST_SILENCE;
  const end = isCutOff ? Math.max(lastPacket, captureEnd) : lastPacket;
  for (const stretch of open.values()) stretch.until = end;
  return { stretches, end };
}
