// What every file of tests has: a lab, a browser, and the ways to ask what a user sees.
//
// Any test fails if its page throws, logs an error, or asks for anything but its own file.

import assert from "node:assert/strict";
import { after, afterEach } from "node:test";
import { Lab, launchChromium, withText } from "./lab.js";
/** @import { BrowserContextOptions, Locator, Page } from "playwright-core" */

export const lab = new Lab();
const browser = await launchChromium();
/** @type {string[]} */
const problems = [];

afterEach(async () => {
  await Promise.all(browser.contexts().map((context) => context.close()));
  assert.deepEqual(problems.splice(0), []);
});

after(async () => {
  await browser.close();
  lab.remove();
});

/**
 * @param {string} url
 * @param {BrowserContextOptions} [options]
 */
export async function open(url, options) {
  const page = await browser.newPage({ viewport: { width: 1280, height: 800 }, ...options });
  page.on("pageerror", (error) => problems.push(String(error.stack)));
  page.on("console", (message) => message.type() === "error" && problems.push(message.text()));
  page.on("request", (it) => it.url().split("#")[0] !== url.split("#")[0] && problems.push(`loads ${it.url()}`));
  await page.goto(url);
  return page;
}

/** @param {Page} page @param {string | RegExp} name */
export const linkTo = (page, name) => page.getByRole("link", { name, exact: true }).first();
/** @param {Page} page @param {string} name */
export const cardOf = (page, name) => page.getByRole("region", { name, exact: true });
/** @param {Page} page */
export const details = (page) => page.getByLabel("Details", { exact: true });
/** @param {Page} page */
export const ladder = (page) => page.getByRole("listbox", { name: "Ladder" });
/** @param {Page} page */
export const selectedLine = (page) => ladder(page).getByRole("option", { selected: true });
/** @param {Page} page */
export const title = (page) => page.getByRole("heading", { level: 1 }).innerText();
/** @param {Page} page */
export const focused = (page) => page.locator(":focus");

/** @param {Page} page */
export const lanes = (page) => page.getByRole("group", { name: "Lane chart" });

/** @param {Locator} locator */
export async function boxOf(locator) {
  const box = await locator.boundingBox();
  assert.ok(box);
  return box;
}

/** @param {Locator} locator Its text with single spaces. */
export const textOf = async (locator) => (await locator.innerText()).replace(/\s+/g, " ").trim();

/** @param {Locator} parent The cells of each row of its tables. */
export const rowsOf = (parent) =>
  parent
    .locator("tbody tr")
    .evaluateAll((rows) =>
      rows.map((row) => [...row.querySelectorAll("td")].map((cell) => cell.innerText.replace(/\s+/g, " ").trim())),
    );

/** @param {Locator} locator All of it is in the window, and neither cut off nor covered at its top or bottom. */
export async function assertInView(locator) {
  const fault = await locator.evaluate(async (element) => {
    const ratio = await new Promise((resolve) => {
      new IntersectionObserver(([entry]) => resolve(entry.intersectionRatio)).observe(element);
    });
    if (ratio < 0.99) return `only ${Math.round(ratio * 100)}% is in view`;
    const { left, width, top, bottom, height } = element.getBoundingClientRect();
    const isOnTop = (/** @type {number} */ y) => element.contains(document.elementFromPoint(left + width / 2, y));
    return height < 10 || (isOnTop(top + 2) && isOnTop(bottom - 2)) ? null : "it is covered";
  });
  assert.equal(fault, null, `${locator}: ${fault}`);
}

/**
 * Waits until the address has these values, which it may get a moment after a key.
 * @param {Page} page
 * @param {Record<string, string | number | null>} wanted Null for a key that it must lack.
 */
export function addressHas(page, wanted) {
  const fits = (/** @type {URL} */ url) => {
    const route = new URLSearchParams(url.hash.slice(1));
    return Object.entries(wanted).every(([key, value]) => route.get(key) === (value === null ? null : String(value)));
  };
  return page.waitForURL(fits);
}

/** 24 captures in `nightly`, of which 10 fail. In 13 of them a user has the id 47110. Gives the address of their page. */
export function nightlyPage() {
  for (let number = 1; number <= 24; number++) {
    const fixture = number <= 14 ? "clean-call" : number % 2 ? "missing-ack" : "double-grant";
    const capture = lab.read(`fixtures/${fixture}.pcap`);
    lab.write(`nightly/run-${number}.pcap`, number <= 13 ? withText(capture, "user3", "47110") : capture);
  }
  return lab.report("nightly");
}
