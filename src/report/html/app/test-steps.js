// The steps of a capture's test, and how far the capture got.

import { el } from "./dom.js";
import { sourceText } from "./finding-details.js";
import { targetIn } from "./report.js";
import { table } from "./table.js";
import { aside, badge, link, remark } from "./widgets.js";
/** @import { Route, Target } from "./route.js" */
/** @import { Capture, Test } from "./types.js" */

/**
 * @param {Capture} capture
 * @param {number} step From 1.
 */
export const stepTarget = (capture, step) => targetIn(capture, capture.report.test?.call ?? null, { step });

/**
 * The frame that meets a step. For any other step, what came in its place, or else the last that was met before it.
 * @param {Test} test
 * @param {number} step
 */
export function frameOfStep(test, step) {
  const instead = step === test.failed_step ? test.instead[0] : undefined;
  return instead?.frame ?? test.steps.slice(0, step).findLast((it) => it.frame !== null)?.frame ?? undefined;
}

/**
 * @param {Test} test
 * @param {number} step
 */
export function stepBadge({ failed_step: failed, undecided }, step) {
  if (undecided) return badge("note", "undecided");
  if (failed === null || step < failed) return badge("pass", "met");
  return step === failed ? badge("fail", "failed") : badge("note", "not reached");
}

/** @param {Test} test What happened in place of the failed step. */
export function stepFailure({ failure, instead }) {
  const found = instead.map(({ frame, from, to, message, talker }) =>
    el("div", {}, aside(`Found at frame ${frame}: `), `${from} -> ${to}: ${message}`, talker && `, party=${talker}`),
  );
  return el("div", { class: "failure" }, el("p", { class: "message" }, failure), found);
}

/**
 * @param {Route} route
 * @param {Test} test
 * @param {(step: number) => Target} target
 */
export function stepList(route, test, target) {
  const parties = Object.entries(test.parties).map(([name, party]) => `${name} is ${party}`);
  const steps = table(
    // The failed step is always among those that are shown.
    { "rows-steps": String(Math.max(100, (test.failed_step ?? 0) + 3)), ...route },
    {
      name: "steps",
      items: test.steps.map((step, index) => ({ ...step, number: index + 1 })),
      isMarked: (it) => String(it.number) === route.step,
      columns: [
        { title: "Step", kind: "short", cell: (it) => link(target(it.number), `Step ${it.number}`) },
        { title: "Result", kind: "short", cell: (it) => stepBadge(test, it.number) },
        {
          title: "Expected",
          kind: "text",
          cell: (it) => [el("code", {}, it.step), it.number === test.failed_step && stepFailure(test)],
        },
        { title: "Frame", kind: "number", cell: (it) => sourceText(it.source) ?? it.frame },
      ],
    },
  );
  return [
    test.undecided && el("p", {}, `The steps are undecided: ${test.undecided}`),
    parties.length > 0 && remark(test.call !== null && `In call ${test.call}, `, parties.join(", ")),
    steps ?? remark("The test has no steps."),
  ];
}
