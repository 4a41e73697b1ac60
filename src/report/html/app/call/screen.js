// One call on one screen: the lane chart, the ladder or a list, and the details. It stays while the selection moves.

import { el, fill } from "../dom.js";
import { detailsOf } from "./details.js";
import { Ladder } from "./ladder.js";
import { Lanes } from "./lanes.js";
import { isDrawn, sceneOf } from "./scene.js";
import { tabBar, tabsOf } from "./tabs.js";
import { callToolbar } from "./toolbar.js";
/** @import { Route } from "../route.js" */
/** @import { Call } from "../types.js" */

export class CallScreen {
  #toolbar = el("div", { class: "toolbar" });
  #lanes = new Lanes();
  #ladder = new Ladder((from, to) => this.#lanes.showLadderView({ from, to }));
  #tabs = el("div");
  #list = el("div", { class: "list" });
  #details = el("aside", { id: "details", class: "details", tabindex: 0, "aria-label": "Details" });
  #pane = el("section", { class: "pane" }, this.#tabs, this.#ladder.element, this.#list);
  element = el("div", { class: "call" }, this.#toolbar, this.#lanes.element, this.#pane, this.#details);

  /** @param {Call} call */
  constructor(call) {
    this.call = call;
  }

  /** @param {Route} route The element has to be in the document. */
  show(route) {
    const scene = sceneOf(this.call, route);
    const tabs = tabsOf(scene);
    const tab = tabs.find((it) => it.name === route.tab) ?? tabs[0];
    fill(this.#toolbar, callToolbar(scene));
    fill(this.#tabs, tabBar(scene, tabs, tab));
    fill(this.#list, tab.content?.());
    this.#list.hidden = !tab.content;
    this.#ladder.element.hidden = Boolean(tab.content);
    this.#lanes.element.hidden = !isDrawn(scene);
    if (isDrawn(scene)) this.#lanes.show(scene);
    if (isDrawn(scene) && !tab.content) this.#ladder.show(scene);
    fill(this.#details, detailsOf(scene, tab.content ? [] : this.#ladder.selectedRows()));
    this.#details.scrollTop = 0;
    this.#list.querySelector(".marked")?.scrollIntoView({ block: "nearest" });
  }
}
