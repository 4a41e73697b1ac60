// The first view: the tally of verdicts, the captures with the failing ones first, and the sums over all of them.

import { accessCard } from "./access-plot.js";
import { captureTable } from "./capture-list.js";
import { el } from "./dom.js";
import { findingCount, ruleTable } from "./finding-lists.js";
import { groupBy, sumOf } from "./lists.js";
import { troubledShare, troubleTable } from "./press-lists.js";
import { allCaptures, pageData, VERDICTS } from "./report.js";
import { card, choice, heading, link, remark } from "./widgets.js";
import { counted, digits } from "./words.js";
/** @import { Route } from "./route.js" */
/** @import { Verdict } from "./types.js" */
/** @import { View } from "./widgets.js" */

const capturesByVerdict = groupBy(allCaptures, (capture) => capture.report.verdict);

/** What is said of one capture, and of several. */
const VERDICT_VERBS = {
  fail: ["fails", "fail"],
  error: ["could not be read or judged", "could not be read or judged"],
  inconclusive: ["is inconclusive", "are inconclusive"],
  pass: ["passes", "pass"],
};

/** @param {Verdict} verdict */
const verdictCount = (verdict) => capturesByVerdict.get(verdict)?.length ?? 0;

/** "10 of 24 captures fail". */
function headline() {
  const { verdict } = allCaptures[0].report;
  const count = verdictCount(verdict);
  const verb = VERDICT_VERBS[verdict][Number(count > 1)];
  if (allCaptures.length === 1) return `The capture ${verb}`;
  return `${count === allCaptures.length ? "All" : `${digits(count)} of`} ${counted(allCaptures.length, "capture")} ${verb}`;
}

/** @param {Route} route Each count is also a filter of the list. */
function verdictTally(route) {
  const tiles = VERDICTS.map((verdict) => {
    const isChosen = route.verdict === verdict;
    const content = [el("b", {}, digits(verdictCount(verdict))), ` ${verdict}`];
    const tile = verdictCount(verdict)
      ? choice(`verdict-${verdict}`, { verdict: isChosen ? null : verdict }, content, isChosen)
      : el("span", { class: "none" }, content);
    tile.classList.add("verdict", verdict);
    return tile;
  });
  return el("nav", { class: "tally", "aria-label": "Captures by verdict" }, tiles);
}

function testTally() {
  const tests = allCaptures.filter((capture) => capture.report.test);
  const passed = tests.filter((capture) => capture.report.verdict === "pass").length;
  return tests.length > 0 && `${digits(passed)} of ${counted(tests.length, "test")} passed`;
}

export const filterRemark = () =>
  pageData.invocation.is_filtered &&
  el(
    "p",
    { class: "notice" },
    "Calls, findings and presses are filtered. Verdicts, measures and coverage are of whole captures.",
  );

/** @param {Route} route @returns {View} */
export function overview(route) {
  const listed = allCaptures.filter((capture) => !route.verdict || capture.report.verdict === route.verdict);
  const calls = sumOf(allCaptures, (it) => it.calls.length);
  const messages = sumOf(allCaptures, (it) => it.report.messages);
  const totals = [testTally(), counted(calls, "call"), counted(messages, "message")].filter(Boolean).join(" · ");
  const flags = pageData.invocation.flags.join(" ");
  const madeWith = link({ view: "about" }, flags ? `made with ${flags}` : "made with no flags and no config");
  const share = route.verdict
    ? [`${digits(listed.length)} of ${digits(allCaptures.length)} `, link({}, "Show all")]
    : digits(listed.length);
  return {
    title: headline(),
    content: [
      el(
        "div",
        { class: "head" },
        el("div", {}, heading(headline()), remark(totals, " · ", madeWith)),
        verdictTally(route),
      ),
      filterRemark(),
      el(
        "div",
        { class: "split" },
        card("Captures", share, captureTable(route, listed)),
        el(
          "div",
          { class: "sums" },
          card("Findings by rule", digits(findingCount(allCaptures)), ruleTable(route, allCaptures) ?? remark("None.")),
          accessCard(allCaptures),
          card("Presses with trouble", troubledShare(allCaptures), troubleTable(route, allCaptures)),
        ),
      ),
    ],
  };
}
