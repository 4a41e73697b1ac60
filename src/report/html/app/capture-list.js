// Captures as a list, each with why it has not passed.

import { el } from "./dom.js";
import { groupBy, sumOf } from "./lists.js";
import { captureTarget, findingTarget, worstFirst } from "./report.js";
import { table } from "./table.js";
import { stepTarget } from "./test-steps.js";
import { aside, badge, link } from "./widgets.js";
import { counted } from "./words.js";
/** @import { Route } from "./route.js" */
/** @import { Capture } from "./types.js" */

const RULES_SHOWN = 3;

/** @param {Capture} capture The failed step of its test, and the first finding of each of its worst rules. */
function reasons(capture) {
  const { test, error, verdict } = capture.report;
  const isFailedStep = (/** @type {string} */ message) => Boolean(test?.failure && message.includes(test.failure));
  const serious = capture.findings.filter((it) => ["error", "warning"].includes(it.level) && !isFailedStep(it.message));
  const firsts = [...groupBy(worstFirst(serious), (it) => it.rule).values()].map(([first]) => first);
  const lines = firsts.slice(0, RULES_SHOWN).map((finding) => {
    const count = sumOf(capture.tallies, (it) => (it.rule === finding.rule ? it.count : 0));
    const name = link(findingTarget(finding), finding.rule);
    return el("li", { class: finding.level }, name, count > 1 && aside(` ×${count}`), " ", finding.message);
  });
  const cause = error ?? test?.undecided ?? (verdict === "inconclusive" && !lines.length && capture.remarks[0]);
  return el(
    "ul",
    { class: "reasons" },
    cause && el("li", { class: verdict }, cause),
    test?.failed_step &&
      el("li", { class: "error" }, link(stepTarget(capture, test.failed_step), "The test fails"), " at ", test.failure),
    lines,
    firsts.length > RULES_SHOWN && el("li", {}, aside(`and ${counted(firsts.length - RULES_SHOWN, "more rule")}`)),
  );
}

/**
 * @param {Route} route
 * @param {Capture[]} captures
 */
export function captureTable(route, captures) {
  return table(route, {
    name: "captures",
    items: captures,
    columns: [
      { title: "Verdict", kind: "short", cell: (it) => badge(`verdict ${it.report.verdict}`, it.report.verdict) },
      {
        title: "Capture",
        kind: "text",
        cell: (it) => [
          el("div", { class: "spread" }, link(captureTarget(it), it.report.path), aside(it.summary)),
          it.report.test?.purpose && el("div", {}, aside("Test: "), it.report.test.purpose),
          reasons(it),
        ],
      },
    ],
  });
}
