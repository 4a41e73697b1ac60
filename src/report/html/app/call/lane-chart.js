// Draws who held, waited for and asked for the floor, with the speech and the findings. Places are shares of the width.

import { el, percent } from "../dom.js";
import { levelOf } from "../report.js";
import { timeTicks } from "../time.js";
import { counted, lengthText } from "../words.js";
import { chartTime } from "./parts.js";
import { OTHERS, placesFor, laneRanking } from "./ranking.js";
import { isUser, rowTitle } from "./rows.js";
import { speechFault } from "./speeches.js";
import { STRETCH_WORDS } from "./stretches.js";
/** @import { Part } from "./parts.js" */
/** @import { DrawnScene } from "./scene.js" */
/** @import { Stretch } from "./stretches.js" */

/** @typedef {{ from: number, to: number }} Span */

/** @param {Part} part @returns {Span} */
export const wholeSpan = ({ events: [first], end }) => ({ from: first.time, to: Math.max(end, first.time + 0.001) });

/** @param {DrawnScene} scene @returns {Span} What the address zooms to, if that lies in the part. */
export function spanOf({ route, part }) {
  const whole = wholeSpan(part);
  const [from, to] = (route.zoom ?? "").split(",").map(Number);
  const zoomed = { from: Math.max(from, whole.from), to: Math.min(to, whole.to) };
  return zoomed.to - zoomed.from >= 0.001 ? zoomed : whole;
}

/**
 * @param {Span} span
 * @param {number} time
 */
export const shareOf = ({ from, to }, time) => (time - from) / (to - from);

/**
 * The parties that have a lane. Those who never act have one only if there is room for all.
 * @param {DrawnScene} scene
 * @param {number} room
 */
export function lanesFor(scene, room) {
  const { parties, stretches, speechByRow } = scene.part;
  const users = [...parties.keys()].filter((party) => isUser(parties[party]));
  const talkers = [...speechByRow.values()].map((it) => it.row.party);
  const actors = [...stretches.map((it) => it.party), ...talkers];
  return placesFor(laneRanking(scene), new Set(users.length <= room ? [...users, ...actors] : actors), room);
}

/**
 * "user1 holds the floor for 3.6 s, and still does when the capture ends".
 * @param {Part} part
 * @param {Stretch} stretch
 */
export function stretchText(
  { parties, is_last: isLast, call: { capture }, end },
  { party, kind, time, until, isOpen },
) {
  const endsCapture = isLast && capture.end - capture.origin - end < 0.001;
  const rest = isOpen ? `, and still does when ${endsCapture ? "the capture ends" : "last seen"}` : "";
  return `${parties[party].name} ${STRETCH_WORDS[kind]} for ${lengthText(until - time)}${rest}`;
}

/**
 * @param {DrawnScene} scene
 * @param {Span} span
 * @param {number} count
 */
function laneTicks({ part, call, isOnClock }, span, count) {
  // Ticks fall on round times of the clock, or of the capture.
  const zero = isOnClock ? call.capture.origin + call.offset : 0;
  const { times, decimals } = timeTicks(zero + span.from, zero + span.to, count);
  return times.map((it) => {
    const text = chartTime(part, it - zero, isOnClock, decimals);
    return el("div", { class: "tick", style: `--at:${shareOf(span, it - zero)}` }, el("span", {}, text));
  });
}

/**
 * The names, and the area beside them. In that, `data-row` is the row that a mark stands for.
 * @param {DrawnScene} scene
 * @param {number[]} lanes
 * @param {number} tickCount
 */
export function laneChart(scene, lanes, tickCount) {
  const { part } = scene;
  const span = spanOf(scene);
  const tracks = lanes.map(() => el("div", { class: "lane" }));
  const flags = el("div", { class: "flags" });
  /** @type {Set<number>} */
  const others = new Set();
  const trackOf = (/** @type {number} */ party) => {
    if (!lanes.includes(party)) others.add(party);
    return tracks[lanes.includes(party) ? lanes.indexOf(party) : lanes.length - 1];
  };
  /** @type {(track: Element, kind: string, row: number, title: string, time: number, until?: number) => void} */
  const mark = (track, kind, row, title, time, until = time) => {
    if (until < span.from || time > span.to) return;
    const left = Math.max(0, shareOf(span, time));
    const style = `left:${percent(left)};--length:${percent(Math.min(1, shareOf(span, until)) - left)}`;
    track.append(el("i", { class: kind, style, title, "data-row": row }));
  };
  for (const it of part.stretches) {
    mark(
      trackOf(it.party),
      it.isOpen ? `${it.kind} open` : it.kind,
      it.first,
      stretchText(part, it),
      it.time,
      it.until,
    );
  }
  for (const speech of part.speechByRow.values()) {
    const { row, index } = speech;
    const fault = speechFault(speech);
    const title = [`${part.parties[row.party].name}: ${rowTitle(row)}`, fault].filter(Boolean).join(", ");
    mark(trackOf(row.party), fault ? "speaks unheard" : "speaks", index, title, row.time, row.until);
  }
  part.events.forEach((row, index) => {
    if (row.type === "finding") mark(flags, levelOf(part.call.capture, row), index, row.rule, row.time);
    if (row.type === "message" && row.is_lost)
      mark(flags, "warning", index, `${row.title}, lost in the network`, row.time);
  });
  const nameOf = (/** @type {number} */ party) =>
    party === OTHERS ? counted(others.size, "other") : part.parties[party].name;
  return {
    names: el(
      "div",
      { class: "names" },
      lanes.map((party) => el("div", { title: nameOf(party) }, nameOf(party))),
    ),
    area: el("div", { class: "area" }, laneTicks(scene, span, tickCount), flags, tracks),
  };
}

export function laneKey() {
  const kinds = Object.entries({
    holds: "holds",
    waits: "queued",
    asks: "asks",
    speaks: "RTP",
    "speaks unheard": "missed",
  });
  return el(
    "span",
    { class: "key" },
    kinds.map(([kind, word]) => el("span", {}, el("i", { class: kind }), word)),
  );
}
