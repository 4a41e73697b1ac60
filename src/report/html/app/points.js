// The points at which a joined capture was made, and what the network between them has lost.

import { findingTable } from "./finding-lists.js";
import { sumOf } from "./lists.js";
import { LOST_RULE } from "./report.js";
import { table } from "./table.js";
import { badge, bullets, card } from "./widgets.js";
import { counted, digits } from "./words.js";
/** @import { Route } from "./route.js" */
/** @import { Capture } from "./types.js" */

/** @param {number | null} millis */
export const millisText = (millis) => (millis === null ? "–" : millis.toFixed(2).replace(/^-(0\.00)$/, "$1"));

/**
 * @param {Route} route
 * @param {Capture} capture
 */
export function pointCards(route, capture) {
  const { points = [], links = [] } = capture.report;
  if (points.length < 2) return [];
  const clocks = table(route, {
    name: "points",
    items: points,
    columns: [
      { title: "Point", kind: "text", cell: (it) => it.path },
      {
        title: "Clock offset, ms",
        kind: "number",
        cell: (it) => (it.clock_offset_ms === null ? "not aligned" : millisText(it.clock_offset_ms)),
      },
      { title: "Not recorded", kind: "number", cell: (it) => digits(it.unrecorded) },
    ],
  });
  const directions = table(route, {
    name: "links",
    items: links,
    columns: [
      { title: "Direction", kind: "text", cell: (it) => `${it.from} → ${it.to}` },
      { title: "Sent", kind: "number", cell: (it) => digits(it.sent) },
      { title: "Lost", kind: "number", cell: (it) => (it.lost ? badge("warning", digits(it.lost)) : 0) },
      { title: "Delay p50, ms", kind: "number", cell: (it) => millisText(it.delay_ms.p50) },
      { title: "Delay p95, ms", kind: "number", cell: (it) => millisText(it.delay_ms.p95) },
    ],
  });
  const lost = capture.findings.filter((it) => it.rule === LOST_RULE);
  const lostCount = sumOf(capture.tallies, (it) => (it.rule === LOST_RULE ? it.count : 0));
  return [
    card("Capture points", points.length, bullets(capture.conclusion), clocks, directions),
    lost.length > 0 &&
      card("Lost in the network", counted(lostCount, "message"), findingTable(route, lost, { name: "lost" })),
  ];
}
