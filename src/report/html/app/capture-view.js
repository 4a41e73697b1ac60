// One capture: its test, findings, calls, presses and measures, and what was and was not checked.

import { accessCard } from "./access-plot.js";
import { callTable } from "./call-list.js";
import { drawsFrame } from "./call/parts.js";
import { el } from "./dom.js";
import { findingDetails, leadUp } from "./finding-details.js";
import { findingCount, findingTable, unlistedRemark } from "./finding-lists.js";
import { sumOf } from "./lists.js";
import { filterRemark } from "./overview.js";
import { millisText, pointCards } from "./points.js";
import { pressTable, troubledCount, troubledPresses, troubledShare } from "./press-lists.js";
import { callTarget, LOST_RULE } from "./report.js";
import { table } from "./table.js";
import { stepList, stepTarget } from "./test-steps.js";
import { clockTime, dateText } from "./time.js";
import { aside, badge, bullets, card, facts, heading, link, remark, trail } from "./widgets.js";
import { counted, digits } from "./words.js";
/** @import { Route } from "./route.js" */
/** @import { Capture } from "./types.js" */
/** @import { View } from "./widgets.js" */

/**
 * @param {Route} route
 * @param {Capture} capture
 */
function measureCard(route, { measures, losses, timers }) {
  const statistics = ["p50", "p95", "p99", "max"].map((title, index) => ({
    title,
    kind: /** @type {const} */ ("number"),
    cell: (/** @type {Capture["measures"][number]} */ [, , values]) => millisText(values[index]),
  }));
  const rows = table(route, {
    name: "measures",
    items: measures,
    columns: [
      { title: "Measure", kind: "text", cell: ([name]) => name },
      { title: "Count", kind: "number", cell: ([, count]) => digits(count) },
      ...statistics,
    ],
  });
  const lists = facts([
    ["Loss", bullets(losses)],
    ["Timers as seen", bullets(timers)],
  ]);
  return rows && card("Measures", "in milliseconds", rows, lists);
}

/**
 * A remark that names a frame leads to it, if the page draws that.
 * @param {Route} route
 * @param {Capture} capture
 */
function remarkList(route, capture) {
  const lines = capture.remarks.map((text) => {
    const frame = capture.report.not_checked.find((it) => text.includes(it.message))?.frame;
    const call = frame && !route.print ? capture.calls.find((it) => drawsFrame(it, frame)) : undefined;
    return [text, " ", call && link({ ...callTarget(call), frame }, `Show frame ${frame}`)];
  });
  return bullets(lines);
}

/**
 * @param {Route} route
 * @param {Capture} capture
 */
function checkCard(route, { checks, unapplied_rules: unapplied }) {
  if (!checks.length) return null;
  const title = "What was checked";
  const total = counted(
    sumOf(checks, ([count]) => count),
    "check",
  );
  if (route.print) return card(title, total, remark(checks.map(([count, , rule]) => `${rule} ×${count}`).join(", ")));
  const toggled = { ...route, checks: route.checks ? null : "listed" };
  const subtitle = [total, " ", link(toggled, route.checks ? "Hide them" : "List them", { id: "list-checks" })];
  if (!route.checks) return card(title, subtitle);
  const rows = table(route, {
    name: "checks",
    items: checks,
    columns: [
      { title: "Times", kind: "number", cell: ([count]) => digits(count) },
      { title: "Checked", kind: "text", cell: ([, question, rule]) => [`whether ${question} `, aside(rule)] },
    ],
  });
  const rest = unapplied.length > 0 && remark(`No case to judge, or turned off: ${unapplied.join(", ")}`);
  return card(title, subtitle, rows, rest);
}

/**
 * @param {Route} route
 * @param {Capture} capture
 * @returns {View}
 */
export function captureView(route, capture) {
  const { report, origin, offset, calls } = capture;
  const { test, path, verdict } = report;
  const hasPoints = (report.points?.length ?? 0) > 1;
  const findings = capture.findings.filter((it) => !hasPoints || it.rule !== LOST_RULE);
  const chosen = capture.findings.find((it) => String(it.number) === route.finding);
  const presses = troubledPresses([capture]);
  const start = report.frames > 0 && ` · from ${dateText(origin, offset)} ${clockTime(origin, offset)} ${capture.zone}`;
  const onlyCall =
    calls.length === 1 && !route.print && link(callTarget(calls[0]), "Open the call", { class: "button" });
  const content = [
    el(
      "div",
      { class: "title" },
      trail([[{}, "Overview"]]),
      heading(path),
      badge(`verdict ${verdict}`, verdict),
      onlyCall,
    ),
    remark(capture.summary, start),
    !route.print && filterRemark(),
    chosen &&
      el(
        "section",
        { class: "card chosen", "aria-label": "Details" },
        findingDetails(chosen, (frame) => `frame ${frame}`),
        leadUp(chosen),
      ),
    test &&
      card(
        "Test",
        test.path,
        test.purpose && el("p", {}, test.purpose),
        stepList(route, test, (step) => stepTarget(capture, step)),
      ),
    findings.length > 0 &&
      card(
        "Findings",
        digits(findingCount([capture])),
        findingTable(route, findings),
        unlistedRemark(capture.findings.length, findingCount([capture]), `floorcheck check ${capture.arguments}`),
      ),
    capture.remarks.length > 0 && card("Remarks", null, remarkList(route, capture)),
    pointCards(route, capture),
    calls.length > 0 && card("Calls", digits(calls.length), callTable(route, calls)),
    presses.length > 0 &&
      card(
        "Presses with trouble",
        troubledShare([capture]),
        pressTable(route, presses),
        unlistedRemark(presses.length, troubledCount([capture]), "floorcheck presses --trouble"),
      ),
    calls.length > 0 && el("div", { class: "split even" }, accessCard([capture]), measureCard(route, capture)),
    checkCard(route, capture),
  ];
  return { title: path, content };
}
