// Draws the heads and the lines of a ladder. Places are shares of its width, so it fits any window and any paper.

import { el } from "../dom.js";
import { levelOf } from "../report.js";
import { counted, someOf } from "../words.js";
import { chartTime } from "./parts.js";
import { evidenceOf, OTHERS } from "./ranking.js";
import { isArrow, partiesOf, rowSubject, rowTitle } from "./rows.js";
import { speechFault } from "./speeches.js";
/** @import { Layout, Line } from "./layout.js" */
/** @import { DrawnScene } from "./scene.js" */

/**
 * @param {DrawnScene} scene
 * @param {Layout} layout
 */
export function ladderHeads({ part: { parties } }, { columns, others }) {
  const heads = columns.map((party) => {
    if (party === OTHERS) {
      const names = others.map((it) => parties[it].name);
      return el(
        "span",
        { title: someOf(names, 40) },
        el("b", {}, counted(names.length, "other")),
        el("small", {}, someOf(names)),
      );
    }
    const { name, user, address, role } = parties[party];
    const title = [user, address, role].filter(Boolean).join("\n");
    return el("span", { title }, el("b", {}, name), el("small", {}, name === address ? role : address));
  });
  return el(
    "div",
    { class: "heads", "aria-hidden": "true" },
    el("span", { class: "frame" }, "Frame"),
    el("span", { class: "time" }, "Time"),
    el("span", { class: "track" }, heads),
  );
}

/**
 * Who stands behind the column of the others in a line, and what went wrong with it.
 * @param {DrawnScene} scene
 * @param {Layout} layout
 * @param {Line} line
 */
function lineNotes({ part }, { columns }, { rows }) {
  const row = part.events[rows[0]];
  const ends = isArrow(row) ? partiesOf(row) : [row.party];
  const folded = ends.filter((party) => !columns.includes(party)).map((party) => part.parties[party].name);
  const speech = part.speechByRow.get(rows[0]);
  return {
    who: rows.length > 1 ? counted(rows.length, "party") : folded.join(" → "),
    fault: row.type === "message" && row.is_lost ? "lost in the network" : speech && speechFault(speech),
  };
}

/**
 * The bars on the lifelines of those who hold, wait for or ask for the floor at a row.
 * @param {DrawnScene} scene
 * @param {Layout} layout
 * @param {number} index
 */
function stretchBars({ part }, { columns }, index) {
  const running = part.stretches.filter((it) => it.first <= index && index <= it.last && columns.includes(it.party));
  return running.map(({ kind, party, first, last }) =>
    el("i", {
      class: `stay ${kind} ${first === index ? "begins" : ""} ${last === index ? "ends" : ""}`,
      style: `--at:${columns.indexOf(party) + 0.5}`,
    }),
  );
}

/**
 * Gives a function that draws the line at a place.
 * @param {DrawnScene} scene
 * @param {Layout} layout
 * @returns {(place: number) => HTMLElement}
 */
export function linePainter(scene, layout) {
  const { part, call } = scene;
  const evidence = scene.index >= 0 ? evidenceOf(scene, scene.index) : [];
  const findings = part.events.filter((row) => row.type === "finding");
  const faultyFrames = new Set(findings.filter((it) => levelOf(call.capture, it) === "error").map((it) => it.frame));
  return (place) => {
    const line = layout.lines[place];
    const { rows, from, to } = line;
    const row = part.events[rows[0]];
    const { who, fault } = lineNotes(scene, layout, line);
    const kinds = [
      row.type === "message" ? (row.is_sip ? "sip" : "control") : row.type,
      row.type === "message" && row.is_lost && "lost",
      row.type === "finding" && levelOf(call.capture, row),
      isArrow(row) && faultyFrames.has(row.frame) && "faulty",
      isArrow(row) && evidence.includes(row.frame) && "cited",
    ];
    const isUniform = rows.every((index) => rowTitle(part.events[index]) === rowTitle(row));
    const label = [
      isUniform ? rowTitle(row) : rowSubject(row),
      fault && el("strong", {}, `, ${fault}`),
      who && el("em", {}, ` · ${who}`),
    ];
    const arrowStyle = `--at:${Math.min(from, to) + 0.5};--span:${Math.abs(to - from) || 0.3}`;
    const names = partiesOf(row).map((party) => part.parties[party].name);
    return el(
      "div",
      {
        class: ["line", ...kinds.filter(Boolean)].join(" "),
        role: "option",
        "aria-selected": String(rows.includes(scene.index)),
        "aria-posinset": place + 1,
        "aria-setsize": layout.lines.length,
        "aria-description": isArrow(row) ? names.join(" to ") : names[0],
      },
      el("span", { class: "frame" }, row.frame),
      el("span", { class: "time" }, chartTime(part, row.time, scene.isOnClock)),
      el(
        "span",
        { class: "track" },
        layout.columns.map((_, column) => el("i", { class: "lifeline", style: `--at:${column + 0.5}` })),
        stretchBars(scene, layout, rows[0]),
        isArrow(row) && el("i", { class: to < from ? "arrow left" : "arrow right", style: arrowStyle }),
        el("span", { class: "label", style: `--at:${(from + to) / 2 + 0.5}` }, label),
      ),
    );
  };
}
