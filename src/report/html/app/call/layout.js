// The columns and lines of a ladder. A line is a row of the chart, or several alike that go to or come from the others.

import { anchorOf, evidenceOf, OTHERS, placesFor, columnRanking } from "./ranking.js";
import { isArrow, isShared, partiesOf, rowSubject } from "./rows.js";
/** @import { Row } from "../types.js" */
/** @import { DrawnScene } from "./scene.js" */

/**
 * @typedef {object} Line
 * @property {number[]} rows In order.
 * @property {number} from A column.
 * @property {number} to The same column, unless it is an arrow.
 */

/**
 * @typedef {object} Layout
 * @property {number[]} columns The party of each.
 * @property {number[]} others Those in the column `OTHERS`.
 * @property {Line[]} lines
 * @property {Map<number, number>} lineByRow
 */

/** Rows that are further apart than so many seconds are not folded into one line. */
const FOLD_SECONDS = 0.25;

/**
 * The rows that the settings let through. The choice of a party hides no finding and none of its evidence.
 * @param {DrawnScene} scene
 * @param {Set<number>} evidence
 */
function shownRows({ part: { events, parties }, party, route }, evidence) {
  const hidden = route.hide?.split(",") ?? [];
  const concernsParty = (/** @type {Row} */ row) =>
    party < 0 || partiesOf(row).includes(party) || (isArrow(row) && isShared(parties[row.to]));
  const isShown = (/** @type {Row} */ row) => {
    if (row.type === "finding" || (isArrow(row) && evidence.has(row.frame))) return true;
    return !hidden.includes(row.type) && concernsParty(row);
  };
  return [...events.keys()].filter((index) => isShown(events[index]));
}

/**
 * @param {Row[]} events
 * @param {number[]} rows
 * @param {number[]} columns
 * @param {(row: Row) => boolean} standsAlone
 */
function foldRows(events, rows, columns, standsAlone) {
  const places = new Map(columns.map((party, column) => [party, column]));
  const columnOf = (/** @type {number} */ party) => places.get(party) ?? columns.length - 1;
  /** @type {Line[]} */
  const lines = [];
  /** @type {Map<string, { line: Line, ends: Set<string> }>} The lines that can still take a row, by what they say. */
  const foldable = new Map();
  for (const index of rows) {
    const row = events[index];
    const line = { rows: [index], from: columnOf(row.party), to: columnOf(isArrow(row) ? row.to : row.party) };
    if (row.type === "finding") foldable.clear();
    if (standsAlone(row) || ![line.from, line.to].some((column) => columns[column] === OTHERS)) {
      lines.push(line);
      continue;
    }
    const key = `${line.from} ${line.to} ${rowSubject(row)}`;
    const ends = String(partiesOf(row));
    const earlier = foldable.get(key);
    if (earlier && !earlier.ends.has(ends) && row.time - events[earlier.line.rows[0]].time <= FOLD_SECONDS) {
      earlier.line.rows.push(index);
      earlier.ends.add(ends);
    } else {
      foldable.set(key, { line, ends: new Set([ends]) });
      lines.push(line);
    }
  }
  return lines;
}

/**
 * What a layout depends on besides its part, so that it is made again only when that changes.
 * @param {DrawnScene} scene
 * @param {number} room
 */
export const layoutKey = (scene, room) =>
  String([scene.party, scene.route.hide, room, scene.part.parties.length > room && anchorOf(scene)]);

/**
 * @param {DrawnScene} scene
 * @param {number} room How many columns fit.
 * @returns {Layout}
 */
export function layoutOf(scene, room) {
  const { events } = scene.part;
  const evidence = new Set([...events.keys()].flatMap((index) => evidenceOf(scene, index)));
  const rows = shownRows(scene, evidence);
  const involved = new Set(rows.flatMap((index) => partiesOf(events[index])));
  const columns = placesFor(columnRanking(scene), involved, room);
  const standsAlone = (/** @type {Row} */ row) =>
    row.type === "finding" ||
    (isArrow(row) && evidence.has(row.frame)) ||
    (row.type === "message" && row.is_lost === true);
  const lines = foldRows(events, rows, columns, standsAlone);
  const lineByRow = new Map(lines.flatMap((line, place) => line.rows.map((index) => [index, place])));
  return { columns, others: [...involved].filter((party) => !columns.includes(party)), lines, lineByRow };
}
