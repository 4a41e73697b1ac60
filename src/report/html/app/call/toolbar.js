// What stands above a call: where it is, the way to its findings, and the settings of its ladder.

import { el } from "../dom.js";
import { captureTarget } from "../report.js";
import { go } from "../route.js";
import { clockTime } from "../time.js";
import { aside, badge, copyable, heading, link, trail } from "../widgets.js";
import { chartTime, partsOf } from "./parts.js";
import { findingNumbers, isDrawn, selecting } from "./scene.js";
/** @import { Target } from "../route.js" */
/** @import { DrawnScene, Scene } from "./scene.js" */

/**
 * @param {string} title
 * @param {[value: string, text: string][]} options
 * @param {string} chosen
 * @param {(value: string) => Target} target
 */
function dropDown(title, options, chosen, target) {
  const entries = options.map(([value, text]) => el("option", { value, selected: value === chosen }, text));
  const select = el("select", { id: `choose-${title.toLowerCase()}`, "aria-label": title }, entries);
  select.onchange = () => go(target(select.value));
  return select;
}

/**
 * @param {string} title
 * @param {boolean} isOn
 * @param {Target} toggled
 */
function checkBox(title, isOn, toggled) {
  const box = el("input", { id: `show-${title.toLowerCase()}`, type: "checkbox", checked: isOn });
  box.onchange = () => go(toggled);
  return el("label", {}, box, title);
}

/** @param {DrawnScene} scene */
function ladderSettings(scene) {
  const { route, part, call } = scene;
  const hidden = route.hide?.split(",") ?? [];
  const rowSwitch = (/** @type {string} */ title, /** @type {string} */ type) => {
    const toggled = hidden.includes(type) ? hidden.filter((it) => it !== type) : [...hidden, type];
    return checkBox(title, !hidden.includes(type), { ...route, hide: toggled.join() });
  };
  /** @type {[string, string][]} */
  const parts = partsOf(call).map((it) => [
    String(it.part),
    `From ${chartTime(it, it.events[0].time, scene.isOnClock, 0)}`,
  ]);
  /** @type {[string, string][]} */
  const parties = part.parties.map(({ name }) => [name, name]);
  return el(
    "div",
    { class: "settings" },
    parts.length > 1 &&
      dropDown("Part", parts, String(part.part), (value) => selecting(scene, { part: value, zoom: null })),
    dropDown("Party", [["", "All parties"], ...parties], route.party ?? "", (party) => ({ ...route, party })),
    rowSwitch("States", "state"),
    rowSwitch("RTP", "burst"),
    checkBox("Clock", scene.isOnClock, { ...route, time: scene.isOnClock ? "elapsed" : null }),
  );
}

/** @param {Scene} scene It goes round from the last finding to the first. */
function findingStepper(scene) {
  const numbers = findingNumbers(scene.call);
  if (!numbers.length) return null;
  const place = numbers.indexOf(scene.findingNumber ?? 0);
  const step = (/** @type {number} */ to) => selecting(scene, { finding: numbers.at(to % numbers.length) });
  return el(
    "div",
    { class: "stepper" },
    link(step(Math.max(0, place) - 1), "‹", {
      id: "previous-finding",
      class: "button",
      "aria-label": "Previous finding",
      title: "Previous finding (P)",
    }),
    aside(place < 0 ? "Findings" : `Finding ${place + 1} of ${numbers.length}`),
    link(step(place + 1), "›", {
      id: "next-finding",
      class: "button",
      "aria-label": "Next finding",
      title: "Next finding (N)",
    }),
  );
}

/** @param {Scene} scene Says how to get what the page has no room for. */
function shortfall({ call, finding, press }) {
  const parts = partsOf(call);
  const last = parts.at(-1);
  if (last?.is_last && last.part === parts.length - 1) return null;
  const span = last ? ` --around ${clockTime((finding ?? press)?.time ?? call.start, call.offset)}` : "";
  const text = last
    ? "This page has room for only some parts of the call. To draw another, give its time:"
    : "This page has no room to draw the call. To draw it, run:";
  const command = `floorcheck report ${call.capture.arguments} --call ${call.id}${span} -o call-${call.id}.html`;
  return el("p", { class: "notice" }, text, copyable(command));
}

/** @param {Scene} scene */
export function callToolbar(scene) {
  const { capture, id } = scene.call;
  const { path, verdict } = capture.report;
  const above = trail([
    [{}, "Overview"],
    [captureTarget(capture), path],
  ]);
  return [
    el(
      "div",
      { class: "title" },
      above,
      heading(`Call ${id}`),
      verdict !== "pass" && badge(`verdict ${verdict}`, `capture: ${verdict}`),
    ),
    findingStepper(scene),
    isDrawn(scene) && ladderSettings(scene),
    shortfall(scene),
  ];
}
