// The overview, a capture, the search, the coverage, and how the page was made.

import assert from "node:assert/strict";
import { test } from "node:test";
import { withText } from "./lab.js";
import { addressHas, assertInView, cardOf, details, lab, linkTo, nightlyPage, open } from "./suite.js";
import { rowsOf, selectedLine, textOf, title } from "./suite.js";
/** @import { Page } from "playwright-core" */

const nightly = nightlyPage();

test("the overview has the tally, and every capture with the failing ones first", async () => {
  const page = await open(nightly);
  assert.equal(await title(page), "10 of 24 captures fail");
  const tally = page.getByRole("navigation", { name: "Captures by verdict" });
  await assertInView(tally);
  assert.equal(await textOf(tally), "10 fail 0 error 0 inconclusive 14 pass");
  const verdicts = async () => (await rowsOf(cardOf(page, "Captures"))).map(([verdict]) => verdict);
  assert.deepEqual(await verdicts(), [...Array(10).fill("fail"), ...Array(14).fill("pass")]);
  const scrollingBoxes = await page
    .locator("main *")
    .evaluateAll((all) => all.filter((it) => /auto|scroll/.test(getComputedStyle(it).overflowY)).length);
  assert.equal(scrollingBoxes, 0);
  assert.deepEqual(await rowsOf(cardOf(page, "Findings by rule")), [
    ["missing-ack", "error", "5", "5"],
    ["double-grant", "error", "5", "5"],
  ]);
  await assertInView(page.getByRole("img", { name: "Access time of each grant" }));
  await tally.getByRole("link", { name: "14 pass" }).click();
  await addressHas(page, { verdict: "pass" });
  assert.deepEqual(await verdicts(), Array(14).fill("pass"));
});

test("a capture's name stays in view above its figures", async () => {
  const page = await open(nightly);
  await linkTo(page, "nightly/run-16.pcap").click();
  await cardOf(page, "What was checked").scrollIntoViewIfNeeded();
  assert.ok((await page.evaluate(() => scrollY)) > 0);
  await assertInView(page.getByRole("heading", { name: "nightly/run-16.pcap" }));
  await linkTo(page, "List them").click();
  assert.match(await textOf(cardOf(page, "What was checked")), /whether .* double-grant/);
});

test("a remark on what was not checked leads to its frame", async () => {
  const frame = lab.check("fixtures/double-grant.pcap")[0].not_checked[0].frame;
  const page = await open(`${nightly}#capture=nightly/run-16.pcap`);
  await linkTo(page, `Show frame ${frame}`).click();
  assert.match(await textOf(selectedLine(page)), new RegExp(`^${frame} `));
});

/** @param {Page} page @param {string} query The captures of the calls that it finds. */
async function capturesWith(page, query) {
  await page.getByRole("searchbox").fill(query);
  await addressHas(page, { view: "search", q: query });
  return (await rowsOf(cardOf(page, "Calls"))).map(([, capture]) => capture);
}

test("the search covers all captures, by numeric user id, address, port, rule and time", async () => {
  const page = await open(`${nightly}#capture=nightly/run-16.pcap`);
  const runs = Array.from({ length: 13 }, (_, index) => `nightly/run-${index + 1}.pcap`);
  assert.deepEqual((await capturesWith(page, "47110")).sort(), runs.sort());
  assert.equal(await textOf(cardOf(page, "Calls").getByRole("heading")), "Calls 13 in 13 captures");
  const counts = {
    "sip:47110@mcptt": 13,
    4711: 13,
    "198.18.0.2": 24,
    "198.18.0.2:30015": 24,
    30015: 24,
    "missing-ack user2": 5,
    "00:00:15": 24,
    "00:05": 0,
    "198.18.0.9": 0,
    "(": 0,
  };
  for (const [query, count] of Object.entries(counts)) {
    assert.equal((await capturesWith(page, query)).length, count, query);
  }
  await assertInView(page.getByText("Nothing in 24 captures fits"));
  await page.goBack();
  assert.equal(await title(page), "nightly/run-16.pcap");
});

test("a failed test leads from the overview to its step, and each step to its frame", async () => {
  lab.write("fixtures/suite/queue-and-hand-over.pcap", lab.read("fixtures/suite/deny.pcap"));
  const page = await open(lab.report("fixtures/suite"));
  const [[verdict, text]] = await rowsOf(cardOf(page, "Captures"));
  assert.equal(verdict, "fail");
  assert.match(text, /Test: B waits in the queue.* The test fails at step 3/);
  await assertInView(page.getByText("8 of 9 tests passed"));
  await linkTo(page, "The test fails").click();
  assert.match(await textOf(details(page)), /^Step 3 failed server -> B: Floor Queue Position Info/);
  assert.match(await textOf(selectedLine(page)), /^66 .*Floor Deny/);
  await linkTo(page, "Test steps 7").click();
  const results = (await rowsOf(page.getByRole("main"))).map(([, result]) => result);
  assert.deepEqual(results, ["met", "met", "failed", ...Array(4).fill("not reached")]);
  await linkTo(page, "Step 1").click();
  assert.match(await textOf(selectedLine(page)), /^20 .*Floor Granted/);
});

test("the presses with trouble are those of the command, and each leads to its request", async () => {
  const [{ presses }] = JSON.parse(
    lab.shell("floorcheck presses fixtures/double-grant.pcap --trouble --format json"),
  ).files;
  const page = await open(`${lab.report("fixtures/double-grant.pcap")}#view=presses`);
  const places = (await rowsOf(page.getByRole("main"))).map((cells) => cells.at(-1));
  assert.deepEqual(
    places,
    presses.map((/** @type {{ frame: number }} */ it) => `call 1, frame ${it.frame}`),
  );
  await linkTo(page, "revoked 1").click();
  await page.getByRole("cell", { name: "user2", exact: true }).click();
  assert.match(await textOf(details(page)), /^Press by user2 revoked/);
  assert.match(await textOf(selectedLine(page)), /^74 .*Floor Request/);
});

test("the coverage starts with what was never reached, and there with what the config expects", async () => {
  lab.write("coverage.toml", '[expect]\ncoverage = ["6.2.4.9.4"]');
  const args = "fixtures/double-grant.pcap --config coverage.toml";
  /** @type {{ can_show: boolean, count: number }[]} */
  const procedures = JSON.parse(lab.shell(`floorcheck coverage ${args} --format json`, [0, 1])).transitions;
  const unreached = procedures.filter((it) => it.can_show && it.count === 0).length;
  const page = await open(lab.report(args));
  await linkTo(page, "Coverage").click();
  const headings = await page.getByRole("heading", { level: 2 }).allInnerTexts();
  assert.equal(headings[0], `Never reached ${unreached}`);
  const card = cardOf(page, "Never reached");
  assert.equal((await rowsOf(card))[0][0], "6.2.4.9.4 expected");
  await card.getByRole("link", { name: `Show ${unreached - 100} more` }).click();
  assert.equal((await rowsOf(card)).length, unreached);
});

test("the page says its flags and its config, and has no key", async () => {
  const key = "00112233445566778899aabbccddeeff";
  lab.write("lab.toml", `[timers]\nT3 = "2s"\n[[keys]]\ncsk = "${key}"\n`);
  const url = lab.report("fixtures/missing-ack.pcap --config lab.toml --in-flight 1s --user user2 --jobs 1");
  const page = await open(url);
  await assertInView(page.getByText("Calls, findings and presses are filtered"));
  await linkTo(page, "made with --user user2 --in-flight 1s --config lab.toml").click();
  assert.match(await textOf(cardOf(page, "Config")), /lab\.toml \[timers\] T3 = "2s" Its keys for SRTCP are left out/);
  assert.ok(!(await page.content()).includes(key));
});

test("the command for a call that is not drawn gives the same verdict", async () => {
  lab.synth("day.pcap", "--calls 200 --duration 160s --no-rtp");
  lab.write("'a day'.pcap", lab.read("day.pcap"));
  lab.write("busy lab.toml", "[expect]\nmin_calls = 1000");

  const page = await open(lab.report(`"'a day'.pcap" --assume-loss --config "busy lab.toml"`));
  assert.equal(await title(page), "The capture fails");
  assert.deepEqual(await rowsOf(cardOf(page, "Findings by rule")), [["expectation-failed", "error", "1"]]);
  await linkTo(page, "'a day'.pcap").click();
  await linkTo(page, "Show 100 more").click();
  await page.getByRole("row").filter({ hasText: "not drawn" }).last().click();
  const [, call] = (await title(page)).split(" ");
  const offer = page.getByText(/^floorcheck report/);
  await assertInView(offer);

  lab.shell(await offer.innerText());
  const drawn = await open(lab.url(`call-${call}.html`));
  assert.equal(await title(drawn), "The capture fails");
  await assertInView(linkTo(drawn, `made with --call ${call} --assume-loss --config 'busy lab.toml'`));
  await drawn.goto(lab.url(`call-${call}.html`) + new URL(page.url()).hash);
  assert.ok((await drawn.getByRole("option", { name: /Floor/ }).count()) > 0);
});

test("text from a capture or a file name stays text in every view", async () => {
  const user = "<img src=x onerror=a()>";
  const path = "<b>&#1=%.pcap";
  lab.write(path, withText(lab.read("fixtures/double-grant.pcap"), "sip:user1@mcptt.example", user));
  const page = await open(lab.report(`'${path}'`));
  for (const name of [path, "double-grant", "Presses 7", "Who heard it", "Parties 4", /^Findings/, /^Trouble/]) {
    await linkTo(page, name).click();
    assert.ok((await page.getByRole("main").innerText()).includes(user), String(name));
    assert.equal(await page.locator("img").count(), 0);
  }
});

test("a capture that cannot be read says why, and so does an address that names nothing", async () => {
  lab.write("broken.pcap", "no capture");
  const url = lab.report("broken.pcap", [2]);
  const page = await open(url);
  await assertInView(page.getByText(/not a capture/));
  for (const hash of ["capture=absent.pcap", "capture=broken.pcap&call=1", "view=constructor"]) {
    await page.goto(`${url}#${hash}`);
    assert.equal(await title(page), "Not on this page");
  }
});
