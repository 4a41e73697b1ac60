// What a search has found in all captures.

import { callTable } from "./call-list.js";
import { captureTable } from "./capture-list.js";
import { findingTable } from "./finding-lists.js";
import { allCaptures, worstFirst } from "./report.js";
import { searchFor } from "./search.js";
import { card, heading, remark } from "./widgets.js";
import { counted, digits } from "./words.js";
/** @import { Route } from "./route.js" */
/** @import { View } from "./widgets.js" */

const SEARCH_HINT =
  "Search by user, group, address, port, rule, file name, a call's number, or a time of day such as 14:32.";

/** @param {Route} route @returns {View} */
export function searchView(route) {
  const query = route.q?.trim();
  if (!query) return { title: "Search", content: [heading("Search"), remark(SEARCH_HINT)] };
  const { captures, calls, findings } = searchFor(query);
  const namesCapture = allCaptures.length > 1;
  const callShare = `${digits(calls.length)} in ${counted(new Set(calls.map((it) => it.capture)).size, "capture")}`;
  const cards = [
    captures.length > 0 && card("Captures", digits(captures.length), captureTable(route, captures)),
    calls.length > 0 && card("Calls", callShare, callTable(route, calls, namesCapture)),
    findings.length > 0 &&
      card("Findings", digits(findings.length), findingTable(route, worstFirst(findings), { namesCapture })),
  ];
  const nothing = remark(`Nothing in ${counted(allCaptures.length, "capture")} fits. ${SEARCH_HINT}`);
  return { title: `Search: ${query}`, content: [heading(`Search: ${query}`), cards.some(Boolean) ? cards : nothing] };
}
