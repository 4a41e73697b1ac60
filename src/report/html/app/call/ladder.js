// The ladder on the screen. Only the lines in view exist, so its length does not matter.

import { el, fill, hasModifier, updateChildren } from "../dom.js";
import { go, goInPlace } from "../route.js";
import { ladderHeads, linePainter } from "./ladder-lines.js";
import { layoutKey, layoutOf } from "./layout.js";
import { anchorOf } from "./ranking.js";
import { rowSelection, selecting } from "./scene.js";
/** @import { Layout } from "./layout.js" */
/** @import { Target } from "../route.js" */
/** @import { DrawnScene } from "./scene.js" */

/** In pixels, as `ladder.css` has them. */
const LINE_HEIGHT = 26;
const HEADS_HEIGHT = 40;
const COLUMN_WIDTH = 92;
/** The lines that are drawn beyond each edge. */
const SPARE_LINES = 8;

/** @param {number} width Of the ladder. A narrow one has no column of times. */
export const columnRoom = (width) => Math.max(4, Math.floor((width - (width > 560 ? 160 : 50)) / COLUMN_WIDTH));

export class Ladder {
  element = el("div", { id: "ladder", class: "ladder", role: "listbox", tabindex: 0, "aria-label": "Ladder" });
  #window = el("div", { class: "window" });
  #extent = el("div", { class: "extent" }, this.#window);
  /** @type {{ scene: DrawnScene, layout: Layout, key: string, paint: (place: number) => HTMLElement } | undefined} */
  #shown;
  /** @type {Map<number, HTMLElement>} The lines that exist, by their places. */
  #painted = new Map();
  #onView;

  /** @param {(from: number, to: number) => void} onView Is told the times of the first and the last line in view. */
  constructor(onView) {
    this.#onView = onView;
    this.element.onscroll = () => this.#paintWindow();
    this.element.onkeydown = (event) => this.#onKey(event);
    this.#extent.onclick = (event) => {
      this.#select(Math.floor((event.clientY - this.#extent.getBoundingClientRect().top) / LINE_HEIGHT), go);
    };
  }

  /** @param {DrawnScene} scene The element has to be in the document. */
  show(scene) {
    const room = columnRoom(this.element.clientWidth);
    const key = layoutKey(scene, room);
    const kept = this.#shown?.scene.part === scene.part && this.#shown.key === key ? this.#shown.layout : undefined;
    const layout = kept ?? layoutOf(scene, room);
    // The selection of a finding shades its evidence; any other changes only its own line.
    const selections = [this.#shown?.scene.index ?? -1, scene.index];
    if (!kept || selections.some((index) => scene.part.events[index]?.type === "finding")) this.#painted.clear();
    for (const index of selections) this.#painted.delete(layout.lineByRow.get(index) ?? -1);
    this.#shown = { scene, layout, key, paint: linePainter(scene, layout) };
    if (!kept) {
      this.element.style.setProperty("--columns", String(layout.columns.length));
      this.#extent.style.height = `${layout.lines.length * LINE_HEIGHT}px`;
      fill(this.element, ladderHeads(scene, layout), this.#extent);
    }
    this.#reveal(this.#selectedPlace(), !kept);
    this.#paintWindow();
  }

  /** The rows that are folded into the selected line. */
  selectedRows() {
    const place = this.#shown?.layout.lineByRow.get(this.#shown.scene.index);
    return this.#shown?.layout.lines[place ?? -1]?.rows ?? [];
  }

  /** The line of the selected row, or the one before it if the settings hide that. -1 without a selection. */
  #selectedPlace() {
    if (!this.#shown) return -1;
    const { layout, scene } = this.#shown;
    return layout.lineByRow.get(scene.index) ?? layout.lines.findLastIndex((line) => line.rows[0] <= scene.index);
  }

  #pageLines() {
    return Math.max(1, Math.floor((this.element.clientHeight - HEADS_HEIGHT) / LINE_HEIGHT));
  }

  /**
   * A line just beyond an edge is scrolled in, and one that is further away goes to the middle.
   * @param {number} place
   * @param {boolean} isNewLayout
   */
  #reveal(place, isNewLayout) {
    if (place < 0 && !isNewLayout) return;
    const { scrollTop, clientHeight } = this.element;
    const atTop = place * LINE_HEIGHT;
    const atBottom = atTop + LINE_HEIGHT + HEADS_HEIGHT - clientHeight;
    const nearest = Math.min(atTop, Math.max(atBottom, scrollTop));
    const isFar = isNewLayout || Math.abs(nearest - scrollTop) > 2 * LINE_HEIGHT;
    const middle = (place - Math.floor(this.#pageLines() * 0.6)) * LINE_HEIGHT;
    this.element.scrollTop = isFar ? middle : nearest;
  }

  #paintWindow() {
    if (!this.#shown) return;
    const { layout, scene, paint } = this.#shown;
    const top = Math.floor(this.element.scrollTop / LINE_HEIGHT);
    const bottom = Math.min(layout.lines.length, top + this.#pageLines() + 1);
    const first = Math.max(0, top - SPARE_LINES);
    const count = Math.min(layout.lines.length, bottom + SPARE_LINES) - first;
    const places = Array.from({ length: count }, (_, offset) => first + offset);
    this.#painted = new Map(places.map((place) => [place, this.#painted.get(place) ?? paint(place)]));
    const lines = [...this.#painted.values()];
    this.#window.style.top = `${first * LINE_HEIGHT}px`;
    updateChildren(this.#window, lines);
    const selected = lines.find((line) => line.ariaSelected === "true");
    if (selected) selected.id = `row-${scene.index}`;
    this.element.setAttribute("aria-activedescendant", selected?.id ?? "");
    const timeAt = (/** @type {number} */ place) => scene.part.events[layout.lines[place].rows[0]].time;
    if (top < bottom) this.#onView(timeAt(top), timeAt(bottom - 1));
  }

  /**
   * @param {number} place
   * @param {(target: Target) => void} move
   */
  #select(place, move) {
    if (!this.#shown?.layout.lines.length) return;
    const { scene, layout } = this.#shown;
    const [index] = layout.lines[Math.min(layout.lines.length - 1, Math.max(0, place))].rows;
    const hasNoRoom = scene.part.parties.length > columnRoom(this.element.clientWidth);
    const near = hasNoRoom ? anchorOf(scene) : null;
    move(selecting(scene, { ...rowSelection(scene.part.events[index], index), near }));
  }

  /** @param {KeyboardEvent} event */
  #onKey(event) {
    const page = this.#pageLines();
    const step = { ArrowDown: 1, ArrowUp: -1, PageDown: page, PageUp: -page, End: Infinity, Home: -Infinity }[
      event.key
    ];
    if (step === undefined || hasModifier(event)) return;
    event.preventDefault();
    this.#select(this.#selectedPlace() + step, goInPlace);
  }
}
