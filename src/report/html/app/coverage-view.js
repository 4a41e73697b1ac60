// Which procedures of the specification the captures reach, with those that they never do first.

import { el } from "./dom.js";
import { sortedBy } from "./lists.js";
import { capturesByPath, pageData } from "./report.js";
import { table } from "./table.js";
import { aside, badge, bullets, card, choice, heading, link, meter, remark } from "./widgets.js";
import { digits } from "./words.js";
/** @import { Route } from "./route.js" */
/** @import { Machine, Procedure } from "./types.js" */
/** @import { View } from "./widgets.js" */

/** @param {Machine} machine */
const reachedCount = (machine) => machine.rows.filter((row) => row.count > 0).length;

/** @param {Procedure} procedure */
const isDemanded = (procedure) => pageData.coverage.missing.includes(procedure.clause);

/**
 * @param {Route} route
 * @param {Machine[]} machines
 */
function machineChoices(route, machines) {
  const options = machines.map((it) => {
    const share = aside(`${reachedCount(it)} of ${it.rows.length}`);
    const content = [
      el("span", { class: "spread" }, el("span", {}, it.title), share),
      meter(reachedCount(it) / it.rows.length, "pass"),
    ];
    return choice(
      `machine-${it.machine}`,
      { view: "coverage", machine: it.machine },
      content,
      route.machine === it.machine,
    );
  });
  const all = choice("any-machine", { view: "coverage" }, "All state machines", !route.machine);
  return el("nav", { class: "card machines", "aria-label": "State machines" }, all, options);
}

/**
 * @param {Route} route
 * @param {(Procedure & { machine: Machine })[]} procedures
 * @param {boolean} areReached
 */
function procedureCard(route, procedures, areReached) {
  const rows = table(route, {
    name: areReached ? "reached" : "unreached",
    items: procedures,
    columns: [
      { title: "Clause", kind: "short", cell: (it) => [it.clause, " ", isDemanded(it) && badge("error", "expected")] },
      {
        title: "Procedure",
        kind: "text",
        cell: (it) => [it.event, el("div", { class: "soft" }, `${it.machine.title}, in ${it.from}`)],
      },
      areReached && { title: "Times", kind: "number", cell: (it) => digits(it.count) },
      areReached &&
        capturesByPath.size > 1 && {
          title: "For example in",
          kind: "name",
          cell: (it) => link({ capture: it.example }, it.example),
        },
    ],
  });
  return card(areReached ? "Reached" : "Never reached", digits(procedures.length), rows ?? remark("None."));
}

/** @param {Route} route @returns {View} */
export function coverageView(route) {
  const { summary, remarks, parts } = pageData.coverage;
  // A gap in a machine that the captures use says more than a machine that they have no use for.
  const machines = sortedBy(parts, (it) => Number(reachedCount(it) === 0)).filter((it) => it.rows.length);
  const chosen = machines.filter((it) => !route.machine || it.machine === route.machine);
  const procedures = chosen.flatMap((machine) => machine.rows.map((row) => ({ ...row, machine })));
  const unreached = procedures.filter((it) => it.count === 0);
  const reached = procedures.filter((it) => it.count > 0);
  const lists = [
    procedureCard(
      route,
      sortedBy(unreached, (it) => Number(!isDemanded(it))),
      false,
    ),
    procedureCard(route, reached, true),
  ];
  return {
    title: "Coverage",
    content: [
      heading("Coverage"),
      remark(summary),
      bullets(remarks),
      el("div", { class: "split sidebar" }, machineChoices(route, machines), el("div", {}, lists)),
    ],
  };
}
