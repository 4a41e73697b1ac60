// All that is known of one finding.

import { el } from "./dom.js";
import { groupBy } from "./lists.js";
import { pageData, timeIn } from "./report.js";
import { aside, badge, copyable, facts } from "./widgets.js";
import { shortNames } from "./words.js";
/** @import { Content } from "./dom.js" */
/** @import { Finding, Level, Source } from "./types.js" */

/** @param {Source | undefined} source */
export const sourceText = (source) => source && `frame ${source.frame} of ${source.path}`;

/**
 * @param {string | null} address
 * @param {string | null} role
 * @param {string | null} user
 */
const partyText = (address, role, user) =>
  address && [user ?? role, " ", aside(user ? `${role}, ${address}` : address)];

/** @param {{ rule: string, number: number, level: Level }} finding */
export const findingHeading = ({ rule, number, level }) =>
  el("h2", {}, badge(level), " ", rule, " ", aside(`#${number}`));

/** @param {string} rule */
export function ruleExplanation(rule) {
  const { meaning, causes } = pageData.rules[rule] ?? {};
  return facts([
    ["The rule", meaning],
    ["Usual causes", causes],
  ]);
}

/** @param {Finding} finding The messages that led up to it, for where no ladder shows them. */
export function leadUp({ lead_up: packets, frame }) {
  const nameOf = shortNames(packets.flatMap((it) => [it.from, it.to, it.talker ?? it.from]));
  const lines = packets.map((it) => {
    const talker = it.talker ? ` by ${nameOf(it.talker)}` : "";
    const text = `${nameOf(it.from)} → ${nameOf(it.to)}: ${it.message}${talker}${it.count > 1 ? ` ×${it.count}` : ""}`;
    return el(
      "li",
      { class: it.frame === frame && "at-fault" },
      aside(it.frame),
      " ",
      text,
      it.lost && ", lost in the network",
    );
  });
  return lines.length > 0 && el("ol", { class: "lead-up", "aria-label": "What led up to it" }, lines);
}

/**
 * @param {Finding} finding
 * @param {(frame: number) => Content} showFrame
 */
export function findingDetails(finding, showFrame) {
  const { capture, related_frames: frames, related_notes: notes } = finding;
  const evidence = [...groupBy([...notes.keys()], (index) => notes[index])].map(([note, indexes]) => {
    const cited = indexes.map((index, place) => el("span", {}, place > 0 && ", ", showFrame(frames[index])));
    return el("div", {}, cited, `: ${note}`);
  });
  return el(
    "div",
    { class: "finding" },
    findingHeading(finding),
    el("p", { class: "message" }, finding.message),
    facts([
      ["At", el("span", {}, showFrame(finding.frame), `, ${timeIn(capture, finding)}`)],
      ["In the file", sourceText(finding.source)],
      ["By", partyText(finding.by, finding.role, finding.user)],
      ["In state", finding.state],
      ["Towards", partyText(finding.peer, finding.peer_role, finding.peer_user)],
      ["Clause", finding.clause && `TS 24.380, ${finding.clause}`],
      ["Evidence", evidence.length > 0 && evidence],
      ["Wireshark filter", finding.filter && copyable(finding.filter)],
    ]),
    ruleExplanation(finding.rule),
  );
}
