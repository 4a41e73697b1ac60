// A call's screen: the lane chart, the ladder and the details.

import assert from "node:assert/strict";
import { test } from "node:test";
import { upToFrame } from "./lab.js";
import { addressHas, assertInView, boxOf, details, lab, ladder, lanes, linkTo } from "./suite.js";
import { open, rowsOf, selectedLine, textOf } from "./suite.js";

const doubleGrant = `${lab.report("fixtures/double-grant.pcap")}#capture=fixtures/double-grant.pcap&call=1`;

test("a click on a finding shows its message, its row and the lane chart on one screen", async () => {
  const page = await open(lab.report("fixtures/missing-ack.pcap"));
  await linkTo(page, "missing-ack").click();
  await addressHas(page, { capture: "fixtures/missing-ack.pcap", call: 1, finding: 1 });
  await assertInView(details(page).getByText(/Floor Idle asked for a Floor Ack/));
  await assertInView(selectedLine(page));
  await assertInView(lanes(page));
  assert.match(await textOf(selectedLine(page)), /^99 .* missing-ack$/);
});

test("the message of every kind of planted fault is wholly in view", async () => {
  const help = lab.shell("floorcheck synth --help");
  const faults = /--fault[^]*?possible values:([^\]]*)\]/.exec(help)?.[1].match(/[a-z-]+/g) ?? [];
  assert.ok(faults.length >= 55);
  for (const fault of faults) lab.synth(`faults/${fault}.pcap`, `--fault ${fault} --packet-time 200ms`);
  const url = lab.report("faults");
  const page = await open(url);
  let seen = 0;
  for (const { path, findings } of lab.check("faults")) {
    const finding = findings.find((it) => path === `faults/${it.rule}.pcap`);
    if (!finding) continue;
    await page.goto(`${url}#view=findings&rule=${finding.rule}`);
    await page
      .getByRole("row")
      .filter({ hasText: path })
      .filter({ hasText: finding.message })
      .getByRole("link")
      .first()
      .click();
    await assertInView(details(page).getByText(finding.message, { exact: true }));
    if (finding.call !== null) await assertInView(selectedLine(page));
    seen++;
  }
  assert.ok(seen >= 55, `${seen} faults were found`);
});

test("each of several findings of one rule at one frame shows itself", async () => {
  lab.synth("unheard.pcap", "--fault speech-not-forwarded --form nobody-hears --participants 4 --packet-time 200ms");
  const [{ findings }] = lab.check("unheard.pcap");
  assert.deepEqual([findings.length, new Set(findings.map((it) => `${it.rule} ${it.frame}`)).size], [3, 1]);
  const page = await open(`${lab.report("unheard.pcap")}#capture=unheard.pcap`);
  const places = new Set();
  for (const { message } of findings) {
    await page.getByRole("cell", { name: message }).click();
    await assertInView(details(page).getByText(message));
    places.add(await selectedLine(page).getAttribute("aria-posinset"));
    await page.goBack();
  }
  assert.equal(places.size, 3);
});

test("a click on the lane chart selects that place, and a drag zooms", async () => {
  const page = await open(doubleGrant);
  const turn = lanes(page).getByTitle(/^user3 holds the floor/);
  await turn.click({ position: { x: 20, y: 2 } });
  await assertInView(selectedLine(page));
  assert.match(await textOf(selectedLine(page)), /^130 .* U: has permission/);
  await assertInView(details(page).getByText(/^user3 holds the floor for 5\.4 s/));
  const before = await boxOf(turn);
  await page.mouse.click(before.x + before.width + 8, before.y + 5);
  assert.match(await textOf(selectedLine(page)), /00:00:25\.791/);
  await page.mouse.move(before.x - 20, before.y + 5);
  await page.mouse.down();
  await page.mouse.move(before.x + before.width + 20, before.y + 5);
  await page.mouse.up();
  await page.reload();
  assert.ok((await boxOf(turn)).width > 4 * before.width);
});

test("in a call of 30 the faulty arrow is in view, also for the user who was talked over", async () => {
  lab.synth("crowd.pcap", "--participants 30 --fault double-grant --duration 60s --packet-time 200ms");
  const [{ frame, message }] = lab.check("crowd.pcap")[0].findings;
  const [, holder] = /sip:(\w+)@/.exec(message) ?? [];
  const url = lab.report("crowd.pcap");
  for (const viewport of [
    { width: 1280, height: 800 },
    { width: 390, height: 844 },
  ]) {
    const page = await open(url, { viewport });
    await linkTo(page, "double-grant").click();
    const arrow = ladder(page)
      .getByRole("option", { name: new RegExp(`^${frame} .*Floor Granted`) })
      .locator(".arrow");
    await assertInView(arrow);
    await assertInView(ladder(page).getByText(holder, { exact: true }));
    await assertInView(ladder(page).getByText(/^\d+ others$/));
    await page.getByLabel("Party", { exact: true }).selectOption(holder);
    await addressHas(page, { party: holder });
    await assertInView(arrow);
    await assertInView(selectedLine(page).getByText("double-grant"));
    await assertInView(details(page).getByText(message));
  }
});

test("a folded line names its parties, and the choice of one gives it a column", async () => {
  lab.synth("listeners.pcap", "--participants 30 --signalling sip --no-rtp");
  const page = await open(`${lab.report("listeners.pcap")}#capture=listeners.pcap&call=1`);
  await lanes(page)
    .getByTitle(/holds the floor/)
    .first()
    .click();
  const heads = () => ladder(page).locator(".heads b").allInnerTexts();
  const before = await heads();
  await ladder(page)
    .getByText(/^Floor Taken .* \d+ parties$/)
    .first()
    .click();
  assert.deepEqual(await heads(), before);
  const listener = details(page).getByRole("link").last();
  const name = await listener.innerText();
  assert.ok(!before.includes(name));
  await listener.click();
  assert.ok((await heads()).includes(name));
  assert.match(await textOf(selectedLine(page)), /Floor Taken by \w+$/);
});

test("a turn that the end of the capture cuts off is drawn to that end", async () => {
  // Frame 130 grants the floor at 20.421 s, and frame 190 is RTP at 24.376 s.
  lab.write("cut.pcap", upToFrame(lab.read("fixtures/double-grant.pcap"), 190));
  const page = await open(`${lab.report("cut.pcap")}#capture=cut.pcap&call=1`);
  const cut = lanes(page).getByTitle("user3 holds the floor for 4.0 s, and still does when the capture ends");
  const whole = lanes(page).getByTitle("user1 holds the floor for 4.1 s");
  const ratio = (await boxOf(cut)).width / (await boxOf(whole)).width;
  assert.ok(Math.abs(ratio - 4.0 / 4.1) < 0.03, `${ratio}`);
});

test('"Who heard it" has each burst of a talker, with the length that the ladder gives', async () => {
  const page = await open(doubleGrant, { viewport: { width: 1280, height: 4000 } });
  const bursts = await ladder(page)
    .getByRole("option", { name: /RTP/ })
    .evaluateAll((lines) =>
      lines.filter((it) => it.ariaDescription?.endsWith("to server")).map((it) => it.textContent),
    );
  await linkTo(page, "Who heard it").click();
  const rows = await rowsOf(page.getByRole("main"));
  assert.deepEqual([rows.length, bursts.length], [5, 5]);
  rows.forEach(([time, frame, , length], index) => {
    assert.match(bursts[index], new RegExp(`^${frame}${time}RTP(, 1 packet| ×\\d+, ${length})$`));
  });
  assert.deepEqual(rows[0].slice(1, 5), ["35", "user1", "4.0 s", "user2, user3"]);
  assert.deepEqual(rows[1].slice(1, 5), ["79", "user2", "0 ms", "No copy of it is in the capture"]);
});

test("a listener's one burst counts for two turns in a row, and a relay is no listener", async () => {
  lab.synth("in-a-row.pcap", "--topology mbms --packet-time 200ms");
  lab.synth(
    "relay.pcap",
    "--topology participating --fault speech-not-forwarded --form participating-rest --packet-time 200ms",
  );
  const url = lab.report("in-a-row.pcap relay.pcap");
  const page = await open(`${url}#capture=in-a-row.pcap&call=1&tab=heard`);
  // The server's RTP to user1 runs from frame 147 through both.
  const turns = (await rowsOf(page.getByRole("main"))).filter(([, frame]) => ["146", "246"].includes(frame));
  assert.deepEqual(
    turns.map((cells) => cells[4]),
    ["user1", "user1"],
  );
  await page.goto(`${url}#capture=relay.pcap`);
  await linkTo(page, "speech-not-forwarded").click();
  await assertInView(ladder(page).getByText("cut short for 1 of 2 listeners"));
});

test("a burst that nobody was sent says so", async () => {
  lab.synth("nobody.pcap", "--fault speech-not-forwarded --form nobody-hears --packet-time 200ms");
  const page = await open(lab.report("nobody.pcap"));
  await linkTo(page, "speech-not-forwarded").click();
  await assertInView(ladder(page).getByText("sent on to nobody"));
  await linkTo(page, "Who heard it").click();
  const missed = (await rowsOf(page.getByRole("main"))).filter((cells) => cells[5]);
  assert.equal(missed.length, 1);
  assert.match(missed[0][5], /^\S+ \(all\), \S+ \(all\)$/);
});

test("scrolling the ladder either way leaves no line out, and one selected", async () => {
  const page = await open(doubleGrant);
  await page.keyboard.press("ArrowDown");
  await page.keyboard.press("ArrowDown");
  assert.equal(await selectedLine(page).count(), 1);
  for (const lines of [3, 30, -7, -200, 200]) {
    const places = await ladder(page).evaluate(async (element, lines) => {
      element.scrollTop += lines * 26;
      await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
      const { left, top, bottom } = element.getBoundingClientRect();
      const heights = Array.from({ length: Math.floor((bottom - top - 45) / 26) }, (_, line) => top + 45 + line * 26);
      return heights.map((y) => Number(document.elementFromPoint(left + 30, y)?.closest(".line")?.ariaPosInSet));
    }, lines);
    assert.ok(places.length > 15 && places.every((place, line) => place === places[0] + line), `${places}`);
  }
});

test("a long call has parts, and the address names the part", async () => {
  lab.synth("long.pcap", "--participants 30 --duration 30m --no-rtp");
  const page = await open(`${lab.report("long.pcap")}#capture=long.pcap&call=1`);
  await page.getByLabel("Part", { exact: true }).selectOption("1");
  await ladder(page).press("End");
  const last = await textOf(selectedLine(page));
  await page.waitForURL(/part=1.*row=/);
  await page.reload();
  assert.equal((await textOf(selectedLine(page))).split(" ")[0], last.split(" ")[0]);
  await assertInView(selectedLine(page));
});
