// Which parties get a column or a lane of their own, where there is no room for all.

import { sortedBy } from "../lists.js";
import { isArrow, isUser, partiesOf } from "./rows.js";
/** @import { DrawnScene } from "./scene.js" */

/** Stands for all parties that have no place of their own. */
export const OTHERS = -1;

/**
 * The row around which the places are given out. It stays put while the selection moves within the ladder.
 * @param {DrawnScene} scene
 */
export function anchorOf({ route, part, index }) {
  return part.events[Number(route.near)] ? Number(route.near) : Math.max(0, index);
}

/**
 * The frames that a finding rests on, its own among them.
 * @param {DrawnScene} scene
 * @param {number} index Of any row.
 */
export function evidenceOf({ part, call }, index) {
  const row = part.events[index];
  if (row.type !== "finding") return [];
  return [row.frame, ...(call.capture.findings.find((it) => it.number === row.number)?.related_frames ?? [])];
}

/**
 * The parties of some rows, and then those in their evidence.
 * @param {DrawnScene} scene
 * @param {number[]} rows
 */
function partiesAround(scene, rows) {
  const { events } = scene.part;
  const evidence = new Set(rows.flatMap((index) => evidenceOf(scene, index)));
  const cited = events.filter((row) => isArrow(row) && evidence.has(row.frame));
  return [...rows.map((index) => events[index]), ...cited].flatMap(partiesOf);
}

/**
 * All parties for the ladder: those around the anchor, the chosen one, the servers, and then the users by how near to
 * the anchor they have asked for or held the floor.
 * @param {DrawnScene} scene
 */
export function columnRanking(scene) {
  const { events, parties, stretches } = scene.part;
  const anchor = anchorOf(scene);
  const distances = parties.map((party) => (isUser(party) ? events.length + 1 : -1));
  for (const { party, first, last } of stretches) {
    distances[party] = Math.min(distances[party], Math.max(0, first - anchor, anchor - last));
  }
  const byDistance = sortedBy([...parties.keys()], (party) => distances[party]);
  return [...partiesOf(events[anchor]), scene.party, ...partiesAround(scene, [anchor]), ...byDistance];
}

/**
 * All parties for the lane chart, which is to stay as it is under a click: the chosen one, those around the selected
 * finding and the others, and then the rest by how long they have asked for or held the floor.
 * @param {DrawnScene} scene
 */
export function laneRanking(scene) {
  const { events, parties, stretches } = scene.part;
  const findings = [...events.keys()].filter((index) => events[index].type === "finding");
  const selected = findings.filter((index) => index === scene.index);
  const lengths = parties.map(() => 0);
  for (const { party, time, until } of stretches) lengths[party] += until - time;
  const byLength = sortedBy([...parties.keys()], (party) => -lengths[party]);
  return [scene.party, ...partiesAround(scene, selected), ...partiesAround(scene, findings), ...byLength];
}

/**
 * The `wanted` parties in the chart's order. Of more than there is `room` for, the last place goes to `OTHERS`.
 * @param {number[]} ranking A party counts where it first appears.
 * @param {Set<number>} wanted
 * @param {number} room
 */
export function placesFor(ranking, wanted, room) {
  const ranked = [...new Set(ranking)].filter((party) => wanted.has(party));
  if (ranked.length <= room) return ranked.sort((a, b) => a - b);
  return [...ranked.slice(0, room - 1).sort((a, b) => a - b), OTHERS];
}
