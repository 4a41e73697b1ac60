// Access time over time: a dot for each grant. Time between captures is left out of the axis.

import { el, percent } from "./dom.js";
import { leastBy, sortedBy, sumOf } from "./lists.js";
import { targetIn, timeIn } from "./report.js";
import { clockTime, dateText, DAY, multiples, roundStep, timeTicks } from "./time.js";
import { card, link, remark } from "./widgets.js";
import { counted, digits } from "./words.js";
/** @import { Capture } from "./types.js" */

/** @typedef {{ capture: Capture, time: number, millis: number, call: number, frame: number }} Access */
/** @typedef {{ from: number, to: number, offset: number, before: number }} Period `before` is the axis up to it. */

/** KPI 1 of TS 22.179. */
const TARGET_MS = 300;
const TICKS = 4;

/** @param {Access[]} accesses The periods in which their captures ran, in order. */
function periodsOf(accesses) {
  /** @type {Period[]} */
  const periods = [];
  for (const { origin, end, offset } of sortedBy([...new Set(accesses.map((it) => it.capture))], (it) => it.origin)) {
    const last = periods.at(-1);
    const to = Math.max(end, origin + 1);
    if (last && origin <= last.to + 60) last.to = Math.max(last.to, to);
    else periods.push({ from: origin, to, offset, before: last ? last.before + last.to - last.from : 0 });
  }
  return periods;
}

/**
 * The times that the axis names: round ones in a single period, and otherwise the starts of some periods.
 * @param {Period[]} periods
 * @param {(time: number) => number} placeOf
 * @returns {[time: number, text: string][]}
 */
function axisLabels(periods, placeOf) {
  const [{ from, to, offset }] = periods;
  if (periods.length === 1) {
    const { times, decimals } = timeTicks(from + offset, to + offset, TICKS);
    return times.map((it) => [it - offset, to - from > 2 * DAY ? dateText(it, 0) : clockTime(it, 0, decimals)]);
  }
  let free = 0;
  return periods.flatMap((it) => {
    if (placeOf(it.from) < free) return [];
    free = placeOf(it.from) + 1 / TICKS;
    return [[it.from, `${dateText(it.from, it.offset).slice(5)} ${clockTime(it.from, it.offset).slice(0, 5)}`]];
  });
}

/** @param {Access} access */
const accessTarget = (access) => targetIn(access.capture, access.call, { press: access.frame });

/**
 * @param {Access[]} accesses
 * @param {number} longest
 */
function accessPlot(accesses, longest) {
  const periods = periodsOf(accesses);
  const length = sumOf(periods, (it) => it.to - it.from);
  const placeOf = (/** @type {number} */ time) => {
    const period = periods.findLast((it) => it.from <= time) ?? periods[0];
    return Math.min(1, Math.max(0, (period.before + time - period.from) / length));
  };
  const top = Math.max(longest * 1.1, 10);
  const levels = multiples(0, top, roundStep(top / 4)).map((millis) =>
    el("div", { class: "level", style: `bottom:${percent(millis / top)}` }, el("span", {}, `${digits(millis)} ms`)),
  );
  const ticks = axisLabels(periods, placeOf).map(([time, text]) =>
    el("div", { class: "tick", style: `--at:${placeOf(time)}` }, el("span", {}, text)),
  );
  const dots = accesses.map((it) =>
    link(accessTarget(it), null, {
      class: it.millis > TARGET_MS ? "dot slow" : "dot",
      style: `left:${percent(placeOf(it.time))};bottom:${percent(it.millis / top)}`,
      title: `${it.millis} ms at ${timeIn(it.capture, it)}, call ${it.call} of ${it.capture.report.path}`,
      tabindex: -1,
    }),
  );
  const target = top > TARGET_MS && el("div", { class: "level target", style: `bottom:${percent(TARGET_MS / top)}` });
  return el(
    "div",
    { class: "plot", role: "img", "aria-label": "Access time of each grant" },
    levels,
    ticks,
    target,
    dots,
  );
}

/** @param {Capture[]} captures */
export function accessCard(captures) {
  const accesses = captures.flatMap((capture) =>
    capture.presses.access_times.map(([time, millis, call, frame]) => ({ capture, time, millis, call, frame })),
  );
  const longest = leastBy(accesses, (it) => -it.millis);
  if (!longest) return card("Access time", null, remark("No Floor Request was seen to be granted at once."));
  const timed = sumOf(captures, (it) => it.presses.timed_count);
  const quick = timed - sumOf(captures, (it) => it.presses.slow_count);
  return card(
    "Access time",
    `${digits(quick)} of ${counted(timed, "grant")} within ${TARGET_MS} ms`,
    accessPlot(accesses, longest.millis),
    remark(
      "From Floor Request to Floor Granted. The longest took ",
      link(accessTarget(longest), `${digits(longest.millis)} ms`),
      timed > accesses.length ? ". A dot is the longest of several grants in a row." : ".",
    ),
  );
}
