// The findings and the presses with trouble of all captures.

import { el } from "./dom.js";
import { ruleExplanation } from "./finding-details.js";
import { findingTable, unlistedRemark } from "./finding-lists.js";
import { groupBy, sumOf } from "./lists.js";
import { pressTable, TROUBLE_MEANINGS, troubleCounts, troubledCount, troubledPresses } from "./press-lists.js";
import { allCaptures, worstFirst } from "./report.js";
import { aside, card, choice, heading, remark } from "./widgets.js";
import { digits } from "./words.js";
/** @import { Route } from "./route.js" */
/** @import { View } from "./widgets.js" */

/**
 * A link for each value that a key of the address can have, and one for all.
 * @param {Route} route
 * @param {string} key
 * @param {[value: string, count: number][]} counts
 */
function filterChoices(route, key, counts) {
  const options = counts.map(([value, count]) =>
    choice(
      `${key}-${value}`,
      { view: route.view, [key]: value },
      [value, " ", aside(digits(count))],
      route[key] === value,
    ),
  );
  const all = choice(`any-${key}`, { view: route.view }, "all", !route[key]);
  return options.length > 0 && el("nav", { class: "choices", "aria-label": `Filter by ${key}` }, all, options);
}

/** @param {Route} route @returns {View} */
export function findingsView(route) {
  const { rule } = route;
  const isWanted = (/** @type {{ rule: string }} */ it) => !rule || it.rule === rule;
  const tallies = allCaptures.flatMap((capture) => capture.tallies);
  const findings = worstFirst(allCaptures.flatMap((capture) => capture.findings.filter(isWanted)));
  const total = sumOf(tallies.filter(isWanted), (it) => it.count);
  /** @type {[string, number][]} */
  const counts = [...groupBy(tallies, (it) => it.rule)].map(([name, group]) => [name, sumOf(group, (it) => it.count)]);
  return {
    title: rule ?? "Findings",
    content: [
      heading("Findings"),
      filterChoices(route, "rule", counts),
      card(
        rule ?? "All rules",
        digits(total),
        rule && ruleExplanation(rule),
        findingTable(route, findings, { namesCapture: allCaptures.length > 1 }) ?? remark("There are no findings."),
        unlistedRemark(findings.length, total, "floorcheck check"),
      ),
    ],
  };
}

/** @param {Route} route @returns {View} */
export function pressesView(route) {
  const { trouble } = route;
  const presses = troubledPresses(allCaptures).filter((press) => !trouble || press.trouble.includes(trouble));
  /** @type {[string, number][]} */
  const counts = troubleCounts(allCaptures).map((it) => [it.trouble, it.count]);
  const total = trouble ? (new Map(counts).get(trouble) ?? 0) : troubledCount(allCaptures);
  return {
    title: "Presses with trouble",
    content: [
      heading("Presses with trouble"),
      remark("What a user would complain of, whether or not anyone broke a clause."),
      filterChoices(route, "trouble", counts),
      card(
        trouble && Object.hasOwn(TROUBLE_MEANINGS, trouble) ? TROUBLE_MEANINGS[trouble] : "Any trouble",
        digits(total),
        pressTable(route, presses, { namesCapture: allCaptures.length > 1 }) ?? remark("No press had trouble."),
        unlistedRemark(presses.length, total, "floorcheck presses --trouble"),
      ),
    ],
  };
}
