// Presses as a list, and counted by their trouble.

import { el } from "./dom.js";
import { groupBy, sumOf } from "./lists.js";
import { targetIn, timeIn } from "./report.js";
import { table } from "./table.js";
import { badge, link, meter } from "./widgets.js";
import { counted, digits } from "./words.js";
/** @import { Route } from "./route.js" */
/** @import { Capture, Press } from "./types.js" */

/** @typedef {Press & { capture: Capture }} PlacedPress */

/** @type {Record<string, string>} */
export const TROUBLE_MEANINGS = {
  denied: "The request was denied",
  unanswered: "The request got no answer",
  revoked: "The floor was taken away",
  slow: "Granted after more than 300 ms, without queueing",
  "no-speech": "Granted and held, and no RTP came",
  "late-speech": "The first RTP came more than 500 ms after the grant",
  unheard: "A listener was sent none of the speech",
  clipped: "A listener lacks more than 200 ms at the start or the end",
  lossy: "More than 5% of the RTP was lost",
};

/** @param {PlacedPress} press */
const pressTarget = (press) => targetIn(press.capture, press.call, { press: press.frame });

/** @param {Press} press */
export const troubleBadges = (press) => press.trouble.map((trouble) => [badge("warning", trouble), " "]);

/** @param {Capture[]} captures @returns {PlacedPress[]} */
export const troubledPresses = (captures) =>
  captures.flatMap((capture) => capture.presses.troubled.map((press) => ({ ...press, capture })));

/** @param {Capture[]} captures */
export const troubledCount = (captures) => sumOf(captures, (it) => it.presses.troubled_count);

/** @param {Capture[]} captures "3 of 41 presses". */
export function troubledShare(captures) {
  const total = sumOf(captures, (it) => it.presses.count);
  return `${digits(troubledCount(captures))} of ${counted(total, "press")}`;
}

/** @param {Capture[]} captures The most frequent first. */
export function troubleCounts(captures) {
  const counts = captures.flatMap((capture) => Object.entries(capture.presses.by_trouble));
  return [...groupBy(counts, ([trouble]) => trouble)]
    .map(([trouble, group]) => ({ trouble, count: sumOf(group, ([, count]) => count) }))
    .sort((a, b) => b.count - a.count);
}

/**
 * @param {Route} route
 * @param {PlacedPress[]} presses
 * @param {{ namesCapture?: boolean, target?: typeof pressTarget }} [options]
 */
export function pressTable(route, presses, { namesCapture, target = pressTarget } = {}) {
  return table(route, {
    name: "presses",
    items: presses,
    isMarked: (it) => String(it.frame) === route.press,
    columns: [
      { title: "Time", kind: "short", cell: (it) => link(target(it), timeIn(it.capture, it)) },
      { title: "User", kind: "name", cell: (it) => it.party },
      { title: "Trouble", kind: "short", cell: troubleBadges },
      {
        title: "What came of it",
        kind: "text",
        cell: (it) => [namesCapture && el("div", { class: "soft" }, it.capture.report.path), it.words],
      },
      { title: "Where", kind: "short", cell: (it) => `call ${it.call}, frame ${it.frame}` },
    ],
  });
}

/**
 * @param {Route} route
 * @param {Capture[]} captures
 */
export function troubleTable(route, captures) {
  const counts = troubleCounts(captures);
  return table(route, {
    name: "troubles",
    items: counts,
    columns: [
      {
        title: "Trouble",
        kind: "text",
        cell: ({ trouble, count }) => [
          link({ view: "presses", trouble }, trouble, { title: TROUBLE_MEANINGS[trouble] }),
          meter(count / counts[0].count, "warning"),
        ],
      },
      { title: "Presses", kind: "number", cell: (it) => digits(it.count) },
    ],
  });
}
