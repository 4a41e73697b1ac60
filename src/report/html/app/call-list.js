// Calls as a list.

import { el } from "./dom.js";
import { sortedBy } from "./lists.js";
import { callTarget, levelOf, levelRank } from "./report.js";
import { table } from "./table.js";
import { clockTime } from "./time.js";
import { aside, badge, link } from "./widgets.js";
import { digits, durationText, shortNames, someOf } from "./words.js";
/** @import { Route } from "./route.js" */
/** @import { Call, Capture, Tally } from "./types.js" */

/**
 * @param {Capture} capture
 * @param {Tally[]} tallies
 */
const tallyBadges = (capture, tallies) =>
  tallies.map((it) => [badge(levelOf(capture, it), it.count > 1 ? `${it.rule} ×${digits(it.count)}` : it.rule), " "]);

/** @param {Call} call Its group, and its types unless it is only a normal call. */
export function callKind({ group, types }) {
  const special = types.some((type) => type !== "normal") && types.join(", then ").replaceAll("-", " ");
  return [group, special].filter(Boolean).join(", ");
}

/**
 * Those with the worst findings come first.
 * @param {Route} route
 * @param {Call[]} calls
 */
export function callTable(route, calls, namesCapture = false) {
  return table(route, {
    name: "calls",
    items: sortedBy(calls, (call) => levelRank(call.findings[0]?.severity)),
    columns: [
      {
        title: "Call",
        kind: "short",
        cell: (it) => [link(callTarget(it), `Call ${it.id}`), !it.partElements.length && aside(" not drawn")],
      },
      namesCapture && { title: "Capture", kind: "name", cell: (it) => it.capture.report.path },
      { title: "Start", kind: "short", cell: (it) => clockTime(it.start, it.offset) },
      { title: "Length", kind: "number", cell: (it) => durationText(it.duration) },
      { title: "Turns", kind: "number", cell: (it) => digits(it.turns) },
      {
        title: "Parties",
        kind: "text",
        cell: (it) => [someOf(it.parties.map(shortNames(it.parties))), el("div", { class: "soft" }, callKind(it))],
      },
      { title: "Findings", kind: "name", cell: (it) => tallyBadges(it.capture, it.findings) },
    ],
  });
}
