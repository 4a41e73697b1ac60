// Findings as a list, and counted by rule.

import { el } from "./dom.js";
import { leadUp, sourceText } from "./finding-details.js";
import { groupBy, sumOf } from "./lists.js";
import { findingTarget, levelOf, levelRank, timeIn } from "./report.js";
import { table } from "./table.js";
import { aside, badge, link, remark } from "./widgets.js";
import { digits, shortNames } from "./words.js";
/** @import { Route } from "./route.js" */
/** @import { Capture, Finding } from "./types.js" */

/** @param {Capture[]} captures Findings that are not listed count too. */
export const findingCount = (captures) => sumOf(captures, (capture) => sumOf(capture.tallies, (it) => it.count));

/**
 * Says so if a list lacks some.
 * @param {number} listed
 * @param {number} total
 * @param {string} command The one that lists all.
 */
export const unlistedRemark = (listed, total, command) =>
  total > listed && remark(`This page has ${digits(listed)} of the ${digits(total)}. For more, run ${command}.`);

/**
 * @param {Route} route
 * @param {Finding[]} findings
 * @param {{ name?: string, namesCapture?: boolean, target?: typeof findingTarget }} [options]
 */
export function findingTable(route, findings, { name = "findings", namesCapture, target = findingTarget } = {}) {
  const nameOf = shortNames(findings.flatMap((it) => it.user ?? []));
  return table(route, {
    name,
    items: findings,
    isMarked: (it) => String(it.number) === route.finding,
    columns: [
      {
        title: "Finding",
        kind: "short",
        cell: (it) => [link(target(it), it.rule), el("div", {}, badge(it.level), " ", aside(`#${it.number}`))],
      },
      {
        title: "What happened",
        kind: "text",
        cell: (it) => [
          namesCapture && el("div", { class: "soft" }, it.capture.report.path),
          it.message,
          Boolean(route.print) && leadUp(it),
        ],
      },
      findings.some((it) => it.by) && {
        title: "By",
        kind: "name",
        cell: (it) => it.by && [it.user ? nameOf(it.user) : it.role, el("div", { class: "soft" }, it.by)],
      },
      {
        title: "Where",
        kind: "name",
        cell: (it) => [
          it.call !== null && `call ${it.call}, `,
          sourceText(it.source) ?? `frame ${it.frame}`,
          el("div", { class: "soft" }, timeIn(it.capture, it)),
        ],
      },
    ],
  });
}

/**
 * A row for each rule and level, the worst and most frequent first.
 * @param {Route} route
 * @param {Capture[]} captures
 */
export function ruleTable(route, captures) {
  const tallies = captures.flatMap((capture) => capture.tallies.map((it) => ({ ...it, level: levelOf(capture, it) })));
  const rows = [...groupBy(tallies, (it) => `${it.rule} ${it.level}`).values()]
    .map((group) => ({ ...group[0], count: sumOf(group, (it) => it.count), captures: group.length }))
    .sort((a, b) => levelRank(a.level) - levelRank(b.level) || b.count - a.count);

  return table(route, {
    name: "rules",
    items: rows,
    columns: [
      {
        title: "Rule",
        kind: "text",
        cell: (it) => link({ view: "findings", rule: it.rule }, it.rule),
      },
      { title: "Severity", kind: "short", cell: (it) => badge(it.level) },
      { title: "Count", kind: "number", cell: (it) => digits(it.count) },
      captures.length > 1 && { title: "Captures", kind: "number", cell: (it) => digits(it.captures) },
    ],
  });
}
