// The embedded data, indexed, and the place on the page of each thing in it.

import { byId } from "./dom.js";
import { sortedBy } from "./lists.js";
import { clockTime } from "./time.js";
/** @import { Call, Capture, Finding, Level, PageData, Source, Tally, Verdict } from "./types.js" */
/** @import { Target } from "./route.js" */

/** @type {Verdict[]} The worst first. */
export const VERDICTS = ["fail", "error", "inconclusive", "pass"];
/** @type {Level[]} */
const LEVELS = ["error", "warning", "note", "expected"];
export const LOST_RULE = "lost-in-network";

/** @param {Level | undefined} level The worst has the lowest rank. */
export const levelRank = (level) => (level ? LEVELS.indexOf(level) : LEVELS.length);

/**
 * @param {Capture} capture
 * @param {Pick<Tally, "rule" | "severity">} finding
 * @returns {Level}
 */
export const levelOf = (capture, { rule, severity }) =>
  capture.report.test?.findings.includes(rule) ? "expected" : severity;

function readData() {
  /** @type {PageData} */
  const data = JSON.parse(byId("data").textContent);
  for (const capture of data.sections) {
    capture.callsById = new Map(capture.calls.map((call) => [call.id, call]));
    for (const call of capture.calls) Object.assign(call, { capture, partElements: [] });
    for (const finding of capture.findings) Object.assign(finding, { capture, level: levelOf(capture, finding) });
  }
  for (const element of document.querySelectorAll("[data-chart]")) {
    const [file, call] = String(element.getAttribute("data-chart")).split(" ").map(Number);
    data.sections[file].callsById.get(call)?.partElements.push(element);
  }
  return data;
}

export const pageData = readData();
/** The worst verdict first, and within a verdict the worst findings. */
export const allCaptures = sortedBy(
  sortedBy(pageData.sections, (capture) =>
    Math.min(levelRank("note"), ...capture.tallies.map((it) => levelRank(levelOf(capture, it)))),
  ),
  (capture) => VERDICTS.indexOf(capture.report.verdict),
);
export const capturesByPath = new Map(allCaptures.map((capture) => [capture.report.path, capture]));

/** @param {Finding[]} findings */
export const worstFirst = (findings) => sortedBy(findings, (finding) => levelRank(finding.level));

/** @param {Capture} capture @returns {Target} */
export const captureTarget = (capture) => ({ capture: capture.report.path });

/** @param {Call} call @returns {Target} */
export const callTarget = (call) => ({ ...captureTarget(call.capture), call: call.id });

/**
 * A selection in a call, or in the capture if the page lacks that call.
 * @param {Capture} capture
 * @param {number | null} callId
 * @param {Target} selection
 * @returns {Target}
 */
export function targetIn(capture, callId, selection) {
  const call = capture.callsById.get(callId ?? 0);
  return { ...(call ? callTarget(call) : captureTarget(capture)), ...selection };
}

/** @param {Finding} finding */
export const findingTarget = (finding) => targetIn(finding.capture, finding.call, { finding: finding.number });

/**
 * Where a frame of joined files can be opened.
 * @param {Capture} capture
 * @param {number} frame
 * @returns {Source | undefined}
 */
export function sourceOf(capture, frame) {
  const file = capture.frames_by_file.find(([, { start, end }]) => start <= frame && frame < end);
  return file && { path: file[0], frame: frame + 1 - file[1].start };
}

/**
 * The time of day of something in a capture, by the clock of its call.
 * @param {Capture} capture
 * @param {{ time: number, call: number | null }} item
 */
export const timeIn = (capture, { time, call }) =>
  clockTime(time, (capture.callsById.get(call ?? 0) ?? capture).offset, 3);
