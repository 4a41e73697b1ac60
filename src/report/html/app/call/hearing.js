// "Who heard it": the listeners of each burst, in words.

import { el } from "../dom.js";
import { table } from "../table.js";
import { aside, link, remark } from "../widgets.js";
import { lengthText, someOf } from "../words.js";
import { chartTime } from "./parts.js";
import { isUser } from "./rows.js";
import { selecting } from "./scene.js";
import { listenersWith } from "./speeches.js";
/** @import { Part } from "./parts.js" */
/** @import { DrawnScene } from "./scene.js" */
/** @import { Hearing, Speech } from "./speeches.js" */

/**
 * Those who were sent the speech, those who lack some or all of it, and those of whom the capture does not tell.
 * @param {Part} part
 * @param {Speech} speech
 * @param {number} most So many are named in each list.
 */
export function hearingLists({ parties }, speech, most) {
  const names = (/** @type {Hearing} */ hearing) => listenersWith(speech, hearing).map(([it]) => parties[it].name);
  const cut = listenersWith(speech, "cut").map(([it, { missed }]) => `${parties[it].name} (${lengthText(missed)})`);
  const missed = someOf([...names("missed").map((name) => `${name} (all)`), ...cut], most);
  return {
    heard: speech.listeners.size ? someOf(names("heard"), most) : aside("No copy of it is in the capture"),
    missed: missed && el("strong", { class: "error" }, missed),
    unknown: someOf(names("unknown"), most),
  };
}

/** @param {DrawnScene} scene */
export function hearingTable(scene) {
  const { part, party } = scene;
  const speeches = [...part.speechByRow.values()]
    .filter((it) => party < 0 || it.row.party === party || it.listeners.has(party))
    .map((speech) => ({ ...speech, ...hearingLists(part, speech, 5) }));
  const talkerText = (/** @type {Speech} */ { row }) => {
    const sender = part.parties[row.party];
    return isUser(sender) ? sender.name : aside(`by way of ${sender.name}`);
  };
  const rows = table(scene.route, {
    name: "speeches",
    items: speeches,
    isMarked: (it) => it.index === scene.index,
    columns: [
      {
        title: "Time",
        kind: "short",
        cell: (it) => link(selecting(scene, { row: it.index }), chartTime(part, it.row.time, scene.isOnClock)),
      },
      { title: "Frame", kind: "number", cell: (it) => it.row.frame },
      { title: "Talker", kind: "name", cell: talkerText },
      { title: "Length", kind: "number", cell: (it) => lengthText(it.row.until - it.row.time) },
      { title: "Sent to", kind: "text", cell: (it) => it.heard },
      { title: "Missed by", kind: "name", cell: (it) => it.missed },
      speeches.some((it) => it.unknown) && { title: "No RTP seen to", kind: "name", cell: (it) => it.unknown },
    ],
  });
  return rows ?? remark("The capture has no RTP here.");
}
