// What a row of a chart says, and whom it is about.

import { lengthText } from "../words.js";
/** @import { BurstRow, MessageRow, Party, Row } from "../types.js" */

/** @param {Party} party Whether it can hold the floor. */
export const isUser = (party) => party.role === "participant" || party.role === "off-network";

/** @param {Party} party Whether what is sent to it is for several users. */
export const isShared = (party) => party.role === "group" || party.role === "mbms-subchannel";

/** @param {Row} row @returns {row is MessageRow | BurstRow} */
export const isArrow = (row) => row.type === "message" || row.type === "burst";

/** @param {Row} row Its own party first. */
export function partiesOf(row) {
  if (row.type === "state") return [row.party];
  return [row.party, row.type === "finding" ? row.peer : row.to];
}

/** @param {Row} row What it is, however often and long. */
export function rowSubject(row) {
  if (row.type === "state") return row.state;
  if (row.type === "finding") return row.rule;
  return row.type === "burst" ? "RTP" : row.title;
}

/** @param {Row} row */
export function rowTitle(row) {
  if (!isArrow(row)) return rowSubject(row);
  const length = lengthText(row.until - row.time);
  if (row.type === "burst") return row.packets > 1 ? `RTP ×${row.packets}, ${length}` : "RTP, 1 packet";
  return row.count > 1 ? `${row.title} ×${row.count}, ${length}` : row.title;
}
