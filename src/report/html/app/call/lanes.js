// The lane chart on the screen: a click or an arrow key selects, and a drag or + and - zoom.

import { el, fill, hasModifier, percent } from "../dom.js";
import { leastBy } from "../lists.js";
import { go, goInPlace } from "../route.js";
import { link } from "../widgets.js";
import { laneChart, laneKey, lanesFor, shareOf, spanOf, wholeSpan } from "./lane-chart.js";
import { partiesOf } from "./rows.js";
import { rowSelection, selecting } from "./scene.js";
/** @import { Span } from "./lane-chart.js" */
/** @import { Target } from "../route.js" */
/** @import { DrawnScene } from "./scene.js" */

/** In pixels. */
const LANE_HEIGHT = 18;
const TICK_SPACING = 130;
const LEAST_DRAG = 6;

/**
 * @param {HTMLElement} element
 * @param {number} from A share of the width.
 * @param {number} to
 */
function placeBand(element, from, to) {
  const left = Math.max(0, Math.min(from, to));
  const right = Math.min(1, Math.max(from, to));
  element.hidden = right < left;
  element.style.cssText = `left:${percent(left)};width:${percent(right - left)}`;
}

export class Lanes {
  #chart = el("div", {
    id: "lanes",
    class: "lanes",
    role: "group",
    tabindex: 0,
    "aria-label": "Lane chart. Left and Right go from turn to turn; plus and minus zoom",
  });
  #tools = el("div", { class: "lane-tools" });
  element = el("section", { class: "floor" }, this.#tools, this.#chart);
  #cursor = el("div", { class: "cursor" });
  #inLadder = el("div", { class: "in-ladder" });
  #dragged = el("div", { class: "dragged", hidden: true });
  /** @type {{ scene: DrawnScene, key: string } | undefined} */
  #shown;

  constructor() {
    this.#chart.onkeydown = (event) => this.#onKey(event);
  }

  /** @param {DrawnScene} scene */
  show(scene) {
    const span = spanOf(scene);
    const lanes = lanesFor(
      scene,
      Math.max(4, Math.floor((innerHeight * (innerWidth > 800 ? 0.18 : 0.1)) / LANE_HEIGHT)),
    );
    const tickCount = Math.max(3, Math.floor(this.#chart.clientWidth / TICK_SPACING));
    const key = String([scene.part.part, span.from, span.to, scene.isOnClock, tickCount, lanes]);
    if (key !== this.#shown?.key) {
      const { names, area } = laneChart(scene, lanes, tickCount);
      area.append(this.#inLadder, this.#cursor, this.#dragged);
      area.onpointerdown = (event) => this.#onPress(event, area, lanes);
      fill(this.#chart, names, area);
    }
    this.#shown = { scene, key };
    const selected = shareOf(span, scene.part.events[scene.index]?.time ?? -Infinity);
    placeBand(this.#cursor, selected, selected);
    this.#inLadder.hidden = true;
    fill(
      this.#tools,
      laneKey(),
      link(this.#zoomed(scene, 0.4), "+", { id: "zoom-in", class: "button", "aria-label": "Zoom in" }),
      link(this.#zoomed(scene, 2.5), "−", { id: "zoom-out", class: "button", "aria-label": "Zoom out" }),
      link({ ...scene.route, zoom: null }, "All", { id: "zoom-reset", class: "button", "aria-label": "Zoom to all" }),
    );
  }

  /** @param {Span} times Those that the ladder has in view. */
  showLadderView({ from, to }) {
    if (!this.#shown) return;
    const span = spanOf(this.#shown.scene);
    placeBand(this.#inLadder, shareOf(span, from), shareOf(span, to));
  }

  /**
   * The address with the span scaled around the selection.
   * @param {DrawnScene} scene
   * @param {number} factor
   */
  #zoomed(scene, factor) {
    const { from, to } = spanOf(scene);
    const whole = wholeSpan(scene.part);
    const length = Math.max(0.01, (to - from) * factor);
    const middle = scene.part.events[scene.index]?.time ?? (from + to) / 2;
    const start = Math.max(whole.from, Math.min(middle - length / 2, whole.to - length));
    const isWhole = length >= whole.to - whole.from - 0.001;
    return { ...scene.route, zoom: isWhole ? null : `${start.toFixed(3)},${(start + length).toFixed(3)}` };
  }

  /**
   * @param {PointerEvent} press
   * @param {HTMLElement} area
   * @param {number[]} lanes
   */
  #onPress(press, area, lanes) {
    if (press.button !== 0 || !(press.target instanceof Element)) return;
    const { left, width } = area.getBoundingClientRect();
    const shareAt = (/** @type {PointerEvent} */ event) => (event.clientX - left) / width;
    const isDrag = (/** @type {PointerEvent} */ event) => Math.abs(event.clientX - press.clientX) >= LEAST_DRAG;
    const marked = press.target.getAttribute("data-row");
    const party = lanes[[...area.querySelectorAll(".lane")].findIndex((lane) => lane === press.target)];
    area.setPointerCapture(press.pointerId);
    area.onpointermove = (event) => isDrag(event) && placeBand(this.#dragged, shareAt(press), shareAt(event));
    area.onlostpointercapture = () => {
      area.onpointermove = area.onpointerup = null;
      this.#dragged.hidden = true;
    };
    area.onpointerup = (event) => {
      if (!this.#shown) return;
      const { scene } = this.#shown;
      const { from, to } = spanOf(scene);
      const times = [press, event].map((it) => from + shareAt(it) * (to - from)).sort((a, b) => a - b);
      if (isDrag(event)) go({ ...scene.route, zoom: times.map((time) => time.toFixed(3)).join() });
      else this.#select(scene, marked === null ? this.#nearestRow(scene, times[0], party) : Number(marked), go);
    };
  }

  /**
   * Of rows at one time, one of the party in whose lane the click was.
   * @param {DrawnScene} scene
   * @param {number} time
   * @param {number | undefined} party
   */
  #nearestRow({ part: { events } }, time, party) {
    const distance = (/** @type {number} */ index) =>
      Math.abs(events[index].time - time) + (partiesOf(events[index]).includes(party ?? -1) ? 0 : 0.01);
    return leastBy([...events.keys()], distance) ?? 0;
  }

  /**
   * @param {DrawnScene} scene
   * @param {number} index
   * @param {(target: Target) => void} move
   */
  #select(scene, index, move) {
    const row = scene.part.events[index];
    // The choice of another party would hide the row.
    const party = partiesOf(row).includes(scene.party) ? scene.route.party : null;
    move(selecting(scene, { ...rowSelection(row, index), party }));
  }

  /** @param {KeyboardEvent} event */
  #onKey(event) {
    if (!this.#shown || hasModifier(event)) return;
    const { scene } = this.#shown;
    const starts = scene.part.stretches.filter((it) => it.kind === "holds").map((it) => it.first);
    const factor = { "+": 0.4, "=": 0.4, "-": 2.5 }[event.key];
    const turn = {
      ArrowRight: starts.find((index) => index > scene.index),
      ArrowLeft: starts.findLast((index) => index < scene.index),
    }[event.key];
    if (factor) goInPlace(this.#zoomed(scene, factor));
    else if (turn !== undefined) this.#select(scene, turn, goInPlace);
    else return;
    event.preventDefault();
  }
}
