// How long a page of 200 calls takes to open, and how smoothly a call of 30 parties moves. Prints a Markdown table.

import { statSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { Lab, launchChromium } from "./lab.js";
/** @import { Page } from "playwright-core" */

const OPENINGS = 7;
const STEPS = 200;

const lab = new Lab();
const browser = await launchChromium();

/**
 * @param {string} what
 * @param {number[]} millis
 */
function printRow(what, millis) {
  const sorted = millis.toSorted((a, b) => a - b);
  const at = (/** @type {number} */ share) => sorted[Math.ceil(share * sorted.length) - 1].toFixed(1);
  console.log(`| ${what} | ${at(0.5)} | ${at(0.95)} |`);
}

/** @param {string} url */
async function openPage(url) {
  const page = await browser.newPage({ viewport: { width: 1280, height: 800 } });
  await page.goto(url);
  return page;
}

/** @param {string} url From the start of each navigation until a frame with the view has been drawn. */
async function openingTimes(url) {
  const times = [];
  for (let round = 0; round < OPENINGS; round++) {
    const page = await openPage(url);
    times.push(
      await page.evaluate(
        () => new Promise((done) => requestAnimationFrame(() => setTimeout(() => done(performance.now())))),
      ),
    );
    await page.close();
  }
  return times;
}

/**
 * The work of the page's thread for each step: its script, and the layout and painting of the next frame.
 * @param {Page} page
 * @param {string} id The element that gets the keys.
 * @param {string[]} keys Pressed in turn. "scroll" stands for five lines of scrolling.
 */
function stepTimes(page, id, keys) {
  return page.locator(`#${id}`).evaluate(
    async (element, { keys, steps }) => {
      const times = [];
      for (let step = 0; step < steps; step++) {
        await new Promise(requestAnimationFrame);
        const start = performance.now();
        const key = keys[step % keys.length];
        if (key === "scroll")
          element.scrollTop = (element.scrollTop + 130) % (element.scrollHeight - element.clientHeight);
        element.dispatchEvent(key === "scroll" ? new Event("scroll") : new KeyboardEvent("keydown", { key }));
        await new Promise((done) => setTimeout(done));
        times.push(performance.now() - start);
      }
      return times;
    },
    { keys, steps: STEPS },
  );
}

try {
  lab.synth("day.pcap", "--calls 200 --duration 160s --no-rtp");
  lab.synth("crowd.pcap", "--participants 30 --duration 120s --acks --packet-time 200ms");
  const day = lab.report("day.pcap");
  const crowd = `${lab.report("crowd.pcap")}#capture=crowd.pcap&call=1`;
  const megabytes = (statSync(fileURLToPath(day)).size / 1e6).toFixed(1);
  console.log(`| Milliseconds, in Chromium ${browser.version()} | Median | p95 |\n|---|---|---|`);
  printRow(`Open the overview of 200 calls (${megabytes} MB)`, await openingTimes(day));
  printRow("Open their list", await openingTimes(`${day}#capture=day.pcap&rows-calls=200`));
  printRow(`Open a call of 30 parties and ${lab.check("crowd.pcap")[0].messages} messages`, await openingTimes(crowd));
  const page = await openPage(crowd);
  printRow("There, scroll the ladder by five lines", await stepTimes(page, "ladder", ["scroll"]));
  printRow("Select the next line", await stepTimes(page, "ladder", ["ArrowDown"]));
  printRow(
    "Go to another turn in the lane chart",
    await stepTimes(page, "lanes", ["ArrowRight", "ArrowRight", "ArrowLeft", "ArrowLeft"]),
  );
} finally {
  await browser.close();
  lab.remove();
}
