// The keyboard, the address, the themes, narrow windows and paper.

import assert from "node:assert/strict";
import { test } from "node:test";
import { addressHas, assertInView, cardOf, details, focused, lab, ladder, linkTo, nightlyPage } from "./suite.js";
import { open, selectedLine, textOf, title } from "./suite.js";
/** @import { Page } from "playwright-core" */

const nightly = nightlyPage();
const CALL = "capture=nightly/run-16.pcap&call=1";
const VIEWS = [
  "",
  "capture=nightly/run-16.pcap&checks=listed",
  CALL,
  ...["findings", "presses", "heard", "parties"].map((tab) => `${CALL}&tab=${tab}`),
  ...["findings", "presses", "coverage", "about", "search&q=user2"].map((view) => `view=${view}`),
];

/** @param {Page} page @param {string} text Presses Tab until that has the focus. */
async function tabTo(page, text, key = "Tab") {
  for (let presses = 0; presses < 40; presses++) {
    await page.keyboard.press(key);
    if ((await textOf(focused(page))) === text) return;
  }
  assert.fail(`${key} never reaches ${text}`);
}

test("Tab goes through the rows of a table, which leave the browser its keys", async () => {
  const page = await open(nightly);
  await tabTo(page, "nightly/run-15.pcap");
  await tabTo(page, "nightly/run-16.pcap");
  await page.keyboard.press("PageDown");
  await page.waitForFunction(() => scrollY > 0);
  for (const hash of ["", CALL]) {
    await page.goto(`${nightly}#${hash}`);
    if (!hash) await linkTo(page, "nightly/run-15.pcap").focus();
    for (const key of [
      { key: "F5" },
      { key: "f", ctrlKey: true },
      { key: "Tab" },
      { key: "PageDown", ctrlKey: true },
    ]) {
      const isLeft = await focused(page).evaluate(
        (element, init) =>
          element.dispatchEvent(new KeyboardEvent("keydown", { ...init, bubbles: true, cancelable: true })),
        key,
      );
      assert.ok(isLeft, `${key.key} is swallowed at #${hash}`);
    }
  }
});

test("the keyboard alone leads from the overview to a finding, through the call, and on to a search", async () => {
  const page = await open(nightly);
  const { keyboard } = page;
  await tabTo(page, "double-grant");
  await keyboard.press("Enter");
  assert.equal(await focused(page).getAttribute("aria-label"), "Ladder");
  await keyboard.press("ArrowDown");
  assert.match(await textOf(selectedLine(page)), /^79 .*RTP/);
  for (const key of ["PageDown", "End", "PageUp", "Home"]) {
    const before = await selectedLine(page).getAttribute("aria-posinset");
    await keyboard.press(key);
    assert.notEqual(await selectedLine(page).getAttribute("aria-posinset"), before);
    await assertInView(selectedLine(page));
  }
  await keyboard.press("n");
  await tabTo(page, "frame 32");
  await keyboard.press("Enter");
  assert.match(await textOf(selectedLine(page)), /^32 .*Floor Granted/);
  await tabTo(page, "Who heard it", "Shift+Tab");
  await keyboard.press("Enter");
  assert.equal(await textOf(focused(page)), "Who heard it");
  await tabTo(page, "Ladder", "Shift+Tab");
  await keyboard.press("Shift+Tab");
  await keyboard.press("ArrowRight");
  await assertInView(details(page).getByText(/^user1 holds the floor/));
  await keyboard.press("+");
  await page.waitForURL(/zoom=/);
  await keyboard.press("/");
  await keyboard.type("run-7.");
  await keyboard.press("Enter");
  await keyboard.press("Enter");
  assert.equal(await title(page), "nightly/run-7.pcap");
});

test("a reload and a link give the same selection and settings", async () => {
  const page = await open(`${nightly}#${CALL}`);
  await page.getByLabel("States").uncheck();
  await page.getByLabel("Clock").uncheck();
  await page.getByLabel("Party", { exact: true }).selectOption("user2");
  await ladder(page)
    .getByText(/^Floor Revoke/)
    .click();
  const shown = (/** @type {Page} */ it) =>
    Promise.all([textOf(selectedLine(it)), textOf(details(it)), textOf(ladder(it))]);
  const before = await shown(page);
  assert.match(before[0], /^80 11\.\d+ Floor Revoke/);
  assert.ok(!before[2].includes("U: has"));
  assert.deepEqual((await shown(await open(page.url()))).slice(0, 2), before.slice(0, 2));
  await page.reload();
  assert.deepEqual((await shown(page)).slice(0, 2), before.slice(0, 2));
  assert.equal(await page.getByLabel("States").isChecked(), false);
  assert.equal(await page.getByLabel("Party", { exact: true }).inputValue(), "user2");
});

test("Back retraces clicks and not arrow keys, and returns to the same place in a list", async () => {
  const page = await open(nightly);
  const capture = linkTo(page, "nightly/run-9.pcap");
  await capture.scrollIntoViewIfNeeded();
  const top = await page.evaluate(() => scrollY);
  assert.ok(top > 0);
  await capture.click();
  await linkTo(page, "Open the call").click();
  await ladder(page).getByRole("option").nth(2).click();
  for (let presses = 0; presses < 5; presses++) await page.keyboard.press("ArrowDown");
  await addressHas(page, { row: 7 });
  await page.goBack();
  await addressHas(page, { call: 1, row: null });
  await page.goBack();
  assert.equal(await title(page), "nightly/run-9.pcap");
  await page.goBack();
  assert.deepEqual([await page.evaluate(() => scrollY), await textOf(focused(page))], [top, "nightly/run-9.pcap"]);
  await page.goForward();
  assert.equal(await title(page), "nightly/run-9.pcap");
});

test("the theme follows the system until its button is pressed", async () => {
  const page = await open(nightly, { colorScheme: "dark" });
  const isDark = () => page.evaluate(() => parseInt(getComputedStyle(document.body).backgroundColor.slice(4)) < 64);
  assert.ok(await isDark());
  await page.getByRole("button", { name: "Use the light theme" }).click();
  assert.ok(!(await isDark()));
  await page.reload();
  assert.ok(!(await isDark()));
});

test("where scripts are blocked, the page says what to do", async () => {
  const page = await open(nightly, { javaScriptEnabled: false });
  assert.ok(await page.getByText("download the file and open it").isVisible());
});

for (const width of [700, 390]) {
  test(`nothing is cut off at ${width} px`, async () => {
    const page = await open(nightly, { viewport: { width, height: 800 } });
    await assertInView(cardOf(page, "Captures").getByText("fail", { exact: true }).first());
    for (const view of VIEWS) {
      await page.goto(`${nightly}#${view}`);
      const beyond = await page
        .locator("header *, main *")
        .evaluateAll((all) =>
          all
            .filter((it) => it.getBoundingClientRect().right > innerWidth + 1 || it.getBoundingClientRect().left < -1)
            .map((it) => `${it.className} ${it.textContent.slice(0, 40)}`),
        );
      assert.deepEqual(beyond, [], `#${view}`);
    }
  });
}

test("paper has the open call's whole ladder, every capture, and each party at fault", async () => {
  const page = await open(`${nightly}#${CALL}`, { colorScheme: "dark" });
  await page.pdf({ path: lab.path("report.pdf"), format: "A4" });
  const text = lab.shell("pdftotext -layout report.pdf -");
  assert.match(text, /^ *1 +00:00:00\.012/m);
  assert.match(text, /^ *315 +00:00:34\.748/m);
  for (let number = 1; number <= 24; number++) {
    assert.match(text, new RegExp(`^\\s*nightly/run-${number}\\.pcap\\s+${number > 14 ? "fail" : "pass"}`, "m"));
  }
  assert.equal(text.match(/error +#1.* 198\.18\.0\.2:30015 /g)?.length, 5);
  assert.equal(text.match(/error +#1.* 192\.0\.2\.1:20001 /g)?.length, 5);
  assert.match(text, /Never reached/);
  await assertInView(selectedLine(page));
});
