// The panel that says all about the selection.

import { callKind } from "../call-list.js";
import { el } from "../dom.js";
import { findingDetails, findingHeading, leadUp, ruleExplanation, sourceText } from "../finding-details.js";
import { troubleBadges } from "../press-lists.js";
import { levelOf, sourceOf, timeIn } from "../report.js";
import { stepBadge, stepFailure } from "../test-steps.js";
import { clockTime, dateText } from "../time.js";
import { aside, badge, bullets, copyable, facts, link, remark } from "../widgets.js";
import { digits, durationText } from "../words.js";
import { hearingLists } from "./hearing.js";
import { stretchText } from "./lane-chart.js";
import { chartTime, drawsFrame } from "./parts.js";
import { isArrow, isUser, partiesOf, rowTitle } from "./rows.js";
import { isDrawn, selecting } from "./scene.js";
/** @import { Content } from "../dom.js" */
/** @import { Call, Party } from "../types.js" */
/** @import { DrawnScene, Scene } from "./scene.js" */

/** @param {Party} party */
const partyDetails = ({ user, name, address, role }) => [
  user ?? name,
  " ",
  aside([role, address].filter((it) => it !== name).join(", ")),
];

/** @param {Call} call */
function callDetails(call) {
  const { start, offset } = call;
  return [
    el("h2", {}, `Call ${call.id}`),
    facts([
      ["Group and type", callKind(call)],
      ["Start", `${dateText(start, offset)} ${clockTime(start, offset)}`],
      ["Length", durationText(call.duration)],
      ["Participants", digits(call.parties.length)],
      ["Turns", digits(call.turns)],
      ["Messages", digits(call.messages)],
    ]),
    call.partElements.length > 0 && remark("Choose a row of the ladder, or a place in the lane chart."),
  ];
}

/**
 * The findings at the selected row's frame, and the other rows of its line.
 * @param {DrawnScene} scene
 * @param {number[]} folded
 * @returns {[string, Content][]}
 */
function rowNeighbours(scene, folded) {
  const { events, parties } = scene.part;
  const { frame } = events[scene.index];
  const listed = scene.call.capture.findings.filter((it) => it.call === scene.call.id);
  const here = [...listed, ...events.filter((it) => it.type === "finding")].filter((it) => it.frame === frame);
  const findingLinks = [...new Map(here.map((it) => [it.number, it])).values()].map((it) =>
    el("div", {}, badge(levelOf(scene.call.capture, it)), " ", link(selecting(scene, { finding: it.number }), it.rule)),
  );
  const alike = folded
    .filter((index) => index !== scene.index)
    .map((index) => {
      const ends = partiesOf(events[index]).map((party) => parties[party]);
      return [link(selecting(scene, { row: index }), (ends.find(isUser) ?? ends[0]).name), " "];
    });
  return [
    ["Findings here", findingLinks.length > 0 && findingLinks],
    ["The same for", alike.length > 0 && alike],
  ];
}

/**
 * @param {DrawnScene} scene
 * @param {number[]} folded The rows in the selected line.
 */
function rowDetails(scene, folded) {
  const { part, index } = scene;
  const row = part.events[index];
  const stretch = part.stretches.findLast(
    (it) => it.first <= index && index <= it.last && partiesOf(row).includes(it.party),
  );
  const source = sourceOf(scene.call.capture, row.frame);
  const speech = part.speechByRow.get(index);
  const hearing = speech && hearingLists(part, speech, 40);
  return [
    el("h2", {}, rowTitle(row), " ", row.type === "message" && row.is_lost && badge("warning", "lost in the network")),
    stretch && el("p", { class: "message" }, stretchText(part, stretch)),
    facts([
      ["At", `frame ${row.frame}, ${chartTime(part, row.time, scene.isOnClock, 6)}`],
      ["In the file", sourceText(source)],
      [isArrow(row) ? "From" : "Party", partyDetails(part.parties[row.party])],
      ["To", isArrow(row) && partyDetails(part.parties[row.to])],
      ["Machine", row.type === "state" && row.machine],
      ["Transition", row.type === "state" && row.cause],
      ["Sent on to", hearing?.heard],
      ["Missed by", hearing?.missed],
      ["No RTP seen to", hearing?.unknown],
      ...rowNeighbours(scene, folded),
    ]),
    row.type === "message" && el("div", { class: "fields" }, bullets(row.details)),
    isArrow(row) && facts([["Wireshark filter", copyable(`frame.number == ${source?.frame ?? row.frame}`)]]),
  ];
}

/** @param {Scene} scene What the selection is beyond a row: a press, or a step of the test. */
function subjectDetails({ press, step, call: { capture } }) {
  const { test } = capture.report;
  if (press) {
    return [
      el("h2", {}, `Press by ${press.party} `, troubleBadges(press)),
      el("p", { class: "message" }, press.words),
      remark(`frame ${press.frame}, ${timeIn(capture, press)}`),
    ];
  }
  if (!step || !test) return null;
  return [
    el("h2", {}, `Step ${step} `, stepBadge(test, step)),
    el("p", {}, el("code", {}, test.steps[step - 1].step)),
    step === test.failed_step && stepFailure(test),
  ];
}

/**
 * @param {Scene} scene
 * @param {number[]} folded The rows in the selected line of the ladder.
 * @returns {Content}
 */
export function detailsOf(scene, folded) {
  const { finding, call } = scene;
  const row = scene.part?.events[scene.index];
  if (finding) {
    const showFrame = (/** @type {number} */ frame) =>
      drawsFrame(call, frame) ? link(selecting(scene, { frame }), `frame ${frame}`) : `frame ${frame}`;
    return [findingDetails(finding, showFrame), !row && leadUp(finding)];
  }
  if (row?.type === "finding") {
    const [message, ...rest] = row.details;
    const head = findingHeading({ ...row, level: levelOf(call.capture, row) });
    return [head, el("p", { class: "message" }, message), bullets(rest), ruleExplanation(row.rule)];
  }
  const subject = subjectDetails(scene);
  if (!row || !isDrawn(scene)) return subject ?? callDetails(call);
  return [subject && el("div", { class: "subject" }, subject), ...rowDetails(scene, folded)];
}
