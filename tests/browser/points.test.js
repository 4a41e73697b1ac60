// Captures from several points, joined.

import assert from "node:assert/strict";
import { test } from "node:test";
import { assertInView, boxOf, cardOf, details, lab, ladder, lanes, linkTo } from "./suite.js";
import { open, rowsOf, selectedLine, textOf } from "./suite.js";

test("capture points have their place, and a lost message stops short of its party", async () => {
  lab.synth("run.pcap", "--points client,server --clock-offset 12s --loss 20% --duration 60s --no-rtp");
  const args = "--join run.client.pcap run.server.pcap";
  const [{ path, links = [], findings }] = lab.check(args);
  const lost = findings.filter((it) => it.rule === "lost-in-network");
  const page = await open(lab.report(args));
  await linkTo(page, path).click();
  const rows = await rowsOf(cardOf(page, "Capture points"));
  assert.deepEqual(
    rows.slice(0, 2).map(([point]) => point),
    ["run.client.pcap", "run.server.pcap"],
  );
  assert.deepEqual(
    rows.slice(2).map((cells) => cells.slice(0, 3)),
    links.map((it) => [`${it.from} → ${it.to}`, `${it.sent}`, `${it.lost}`]),
  );
  assert.equal((await rowsOf(cardOf(page, "Lost in the network"))).length, lost.length);
  await cardOf(page, "Lost in the network").getByRole("link").first().click();
  await assertInView(
    details(page).getByText(`frame ${lost[0].source?.frame} of ${lost[0].source?.path}`, { exact: true }),
  );
  assert.match(await textOf(selectedLine(page)), /lost in the network/);
  const arrow = await boxOf(selectedLine(page).locator(".arrow"));
  const lifelines = await Promise.all((await selectedLine(page).locator(".lifeline").all()).map(boxOf));
  const touched = [arrow.x, arrow.x + arrow.width].filter((end) => lifelines.some((it) => Math.abs(it.x - end) < 2));
  assert.equal(touched.length, 1);
  // The client's frames are numbered on from the server's, and Wireshark needs their own numbers.
  const [grant] = lab
    .shell("floorcheck decode run.client.pcap --format text")
    .split("\n")
    .filter((it) => it.includes("Floor Granted"));
  const frame = parseInt(grant);
  await lanes(page)
    .getByTitle(/^198\.18\.0\.1:30001 holds/)
    .first()
    .click({ position: { x: 10, y: 2 } });
  await ladder(page).press("ArrowUp");
  assert.match(await textOf(selectedLine(page)), /Floor Granted/);
  await assertInView(details(page).getByText(`frame ${frame} of run.client.pcap`));
  await assertInView(details(page).getByText(`frame.number == ${frame}`, { exact: true }));
});
