// The small parts that all views are made of.

import { el } from "./dom.js";
import { addressOf } from "./route.js";
/** @import { Attributes, Content } from "./dom.js" */
/** @import { Target } from "./route.js" */

/** @typedef {{ title: string, content: Content[] }} View */

/**
 * @param {Target} target
 * @param {Content} content
 * @param {Attributes} [attributes]
 */
export const link = (target, content, attributes = {}) => el("a", { href: addressOf(target), ...attributes }, content);

/**
 * One of several links of which one is the present choice. Its id lets it keep the focus when it is drawn anew.
 * @param {string} id
 * @param {Target} target
 * @param {Content} content
 * @param {boolean} isCurrent
 */
export const choice = (id, target, content, isCurrent) =>
  link(target, content, { id, "aria-current": isCurrent && "true" });

/** @param {string} kind A verdict, a level or another class that has a colour. */
export const badge = (kind, text = kind) => el("span", { class: `badge ${kind}` }, text);

/** @param {...Content} content */
export const aside = (...content) => el("span", { class: "soft" }, ...content);

/** @param {...Content} content */
export const remark = (...content) => el("p", { class: "soft" }, ...content);

/** @param {...Content} content */
export const heading = (...content) => el("h1", { tabindex: -1 }, ...content);

/**
 * @param {string} title
 * @param {Content} subtitle
 * @param {...Content} content
 */
export const card = (title, subtitle, ...content) =>
  el("section", { class: "card", "aria-label": title }, el("h2", {}, title, " ", aside(subtitle)), ...content);

/** @param {Content[]} items */
export const bullets = (items) =>
  items.length > 0 &&
  el(
    "ul",
    {},
    items.map((item) => el("li", {}, item)),
  );

/** @param {[string, Content][]} pairs Those without a value are left out. */
export function facts(pairs) {
  const rows = pairs.filter(([, value]) => value).map(([name, value]) => [el("dt", {}, name), el("dd", {}, value)]);
  return el("dl", {}, rows);
}

/** @param {number} fraction */
export const meter = (fraction, kind = "") =>
  el("span", { class: `meter ${kind}` }, el("i", { style: `width:${fraction * 100}%` }));

/** @param {string} text A command or a filter. Where the browser refuses to copy it, it is left selected. */
export function copyable(text) {
  const code = el("code", {}, text);
  const button = el("button", { type: "button", "aria-label": `Copy ${text}` }, "Copy");
  button.onclick = async () => {
    getSelection()?.selectAllChildren(code);
    try {
      await navigator.clipboard.writeText(text);
      button.textContent = "Copied";
    } catch {
      button.textContent = "Selected";
    }
  };
  return el("span", { class: "copyable" }, code, button);
}

/** @param {[Target, string][]} steps The views above the present one. */
export const trail = (steps) =>
  el(
    "nav",
    { class: "trail", "aria-label": "Views above this one" },
    steps.map(([target, text]) => link(target, text)),
  );
