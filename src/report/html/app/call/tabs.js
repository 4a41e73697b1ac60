// The lists that a call has beside its ladder.

import { el } from "../dom.js";
import { findingTable, unlistedRemark } from "../finding-lists.js";
import { sumOf } from "../lists.js";
import { pressTable } from "../press-lists.js";
import { table } from "../table.js";
import { stepList } from "../test-steps.js";
import { aside, choice, link, remark } from "../widgets.js";
import { digits } from "../words.js";
import { hearingTable } from "./hearing.js";
import { isDrawn, selecting } from "./scene.js";
/** @import { Content } from "../dom.js" */
/** @import { DrawnScene, Scene } from "./scene.js" */

/** @typedef {{ name: string, title: string, count?: number, content?: () => Content }} Tab The ladder has no content. */

/** @param {DrawnScene} scene */
function partyTable(scene) {
  return table(scene.route, {
    name: "parties",
    items: scene.part.parties,
    isMarked: (it) => it.name === scene.route.party,
    columns: [
      { title: "Party", kind: "name", cell: (it) => link({ ...scene.route, tab: null, party: it.name }, it.name) },
      { title: "Role", kind: "short", cell: (it) => it.role },
      { title: "Address", kind: "name", cell: (it) => it.address },
      { title: "User", kind: "text", cell: (it) => it.user },
    ],
  });
}

/** @param {Scene} scene @returns {Tab} */
function findingTab(scene) {
  const { call, route } = scene;
  const findings = call.capture.findings.filter((it) => it.call === call.id);
  const count = sumOf(call.findings, (it) => it.count);
  const content = () => [
    findingTable(route, findings, { target: (it) => selecting(scene, { finding: it.number }) }),
    count === 0 && remark("This call has no findings."),
    unlistedRemark(findings.length, count, `floorcheck check ${call.capture.arguments}`),
  ];
  return { name: "findings", title: "Findings", count, content };
}

/** @param {Scene} scene @returns {Tab} */
function pressTab(scene) {
  const { call, part, route } = scene;
  const { capture } = call;
  const presses = part?.presses ?? capture.presses.troubled.filter((it) => it.call === call.id);
  const content = () => {
    const placed = presses.map((press) => ({ ...press, capture }));
    return pressTable(route, placed, { target: (it) => selecting(scene, { press: it.frame }) }) ?? remark("None.");
  };
  return { name: "presses", title: part ? "Presses" : "Presses with trouble", count: presses.length, content };
}

/** @param {Scene} scene The first is shown unless the address names another. */
export function tabsOf(scene) {
  const { test } = scene.call.capture.report;
  /** @type {(Tab | false)[]} */
  const tabs = [
    isDrawn(scene) && { name: "ladder", title: "Ladder" },
    findingTab(scene),
    test?.call === scene.call.id && {
      name: "test",
      title: "Test steps",
      count: test.steps.length,
      content: () => stepList(scene.route, test, (step) => selecting(scene, { step })),
    },
    pressTab(scene),
    isDrawn(scene) && { name: "heard", title: "Who heard it", content: () => hearingTable(scene) },
    isDrawn(scene) && {
      name: "parties",
      title: "Parties",
      count: scene.part.parties.length,
      content: () => partyTable(scene),
    },
  ];
  return tabs.filter((tab) => tab !== false);
}

/**
 * @param {Scene} scene
 * @param {Tab[]} tabs
 * @param {Tab} shown
 */
export function tabBar({ route }, tabs, shown) {
  const links = tabs.map((tab, place) => {
    const content = [tab.title, tab.count !== undefined && [" ", aside(digits(tab.count))]].flat();
    return choice(`tab-${tab.name}`, { ...route, tab: place ? tab.name : null }, content, tab === shown);
  });
  return el("nav", { class: "tabs", "aria-label": "Lists of the call" }, links);
}
