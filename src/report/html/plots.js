// The lane chart, the access-time plot, and the helpers that all drawing shares.

const byId = (id) => document.getElementById(id);

// Adds an element. Content is always a text node, so nothing from a capture is ever markup.
function add(parent, tag, attributes = {}, text) {
  const node = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  return parent.appendChild(node);
}

function clear(id, width, height) {
  const node = byId(id);
  node.replaceChildren();
  if (width) { node.setAttribute("width", width); node.setAttribute("height", height); }
  return node;
}

const shorten = (text, length) => (text.length > length ? text.slice(0, length - 1) + "…" : text);
const nameOf = (party) => party.user || party.address;

function laneOf(state) {
  if (/has permission|pending Revoke/.test(state)) return "holds";
  if (/queued/.test(state)) return "waits";
  return /pending request/i.test(state) ? "asks" : null;
}

// For each party, the stretches in which it held, waited for or asked for the floor.
function stretches(chart) {
  const open = new Map(), all = [];
  const last = chart.events.length - 1;
  chart.events.forEach((event, index) => {
    if (event.type !== "state" || !/^(participant|off-network)$/.test(event.machine)) return;
    if (open.has(event.party)) Object.assign(open.get(event.party), { until: event.time, end: index });
    open.delete(event.party);
    const kind = laneOf(event.state);
    if (!kind) return;
    const stretch = { party: event.party, kind, time: event.time, start: index, until: chart.events[last].time, end: last };
    open.set(event.party, stretch);
    all.push(stretch);
  });
  return all;
}

function ticks(from, to, count) {
  const rough = (to - from) / count || 1, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const list = [];
  for (let n = Math.ceil(from / step); n * step <= to && list.length < 50; n++) list.push(Number((n * step).toPrecision(10)));
  return list;
}

function drawLanes(chart, findings, jumpTo) {
  const parties = chart.parties.map((_, index) => index).filter((index) => /^(participant|off-network)$/.test(chart.parties[index].role));
  const left = 210, step = 20, top = 12, width = byId("lanes").parentNode.clientWidth - 20, bottom = top + parties.length * step;
  const svg = clear("lanes", width, bottom + 18);
  const from = chart.events[0]?.time ?? 0, to = Math.max(chart.events.at(-1)?.time ?? 0, from + 0.001);
  const x = (time) => left + ((time - from) / (to - from)) * (width - left - 20);
  for (const tick of ticks(from, to, 8)) {
    add(svg, "line", { class: "grid", x1: x(tick), x2: x(tick), y1: top, y2: bottom });
    add(svg, "text", { class: "soft", x: x(tick), y: bottom + 13, "text-anchor": "middle" }, `${tick} s`);
  }
  const rows = new Map(parties.map((party, row) => [party, top + row * step]));
  for (const [party, y] of rows) add(svg, "text", { x: 0, y: y + 14 }, shorten(nameOf(chart.parties[party]), 30));
  // One path for each kind keeps thousands of turns cheap.
  const paths = { asks: "", waits: "", holds: "" };
  for (const it of stretches(chart).filter((it) => rows.has(it.party))) {
    // A stretch too short to see grows to the left, where it does not cover what came of it.
    const start = Math.min(x(it.time), x(it.until) - 1.5);
    paths[it.kind] += `M${start} ${rows.get(it.party) + 3}H${x(it.until)}v14H${start}z`;
  }
  for (const [kind, d] of Object.entries(paths)) add(svg, "path", { class: kind, d });
  for (const finding of findings) add(svg, "path", { class: finding.severity, d: `M${x(finding.time)} 10l-4 -9h8z` });
  svg.onclick = (click) => jumpTo(from + ((click.clientX - svg.getBoundingClientRect().left - left) / (width - left - 20)) * (to - from));
}

function drawAccessTimes(chart, figures, jumpTo) {
  const all = figures.access_time_ms, points = chart.access_times, target = 300;
  byId("access-title").textContent = all.count ? `Access time (p95 of the file: ${all.p95} ms)` : "Access time: no samples";
  const width = 340, height = 110, left = 62, svg = clear("access", width, height);
  if (!points.length) return;
  const from = points[0][0], to = Math.max(points.at(-1)[0], from + 0.001);
  const highest = points.reduce((highest, [, millis]) => Math.max(highest, millis), 1) * 1.15;
  const x = (time) => left + 6 + ((time - from) / (to - from)) * (width - left - 24), y = (millis) => height - 20 - (millis / highest) * (height - 28);
  for (const tick of ticks(0, highest, 3)) {
    add(svg, "line", { class: "grid", x1: left, x2: width, y1: y(tick), y2: y(tick) });
    add(svg, "text", { class: "soft", x: left - 4, y: y(tick) + 4, "text-anchor": "end" }, `${tick} ms`);
  }
  for (const tick of ticks(from, to, 4)) add(svg, "text", { class: "soft", x: x(tick), y: height - 4, "text-anchor": "middle" }, `${tick} s`);
  if (highest > target) add(svg, "line", { class: "target", x1: left, x2: width, y1: y(target), y2: y(target) });
  for (const [time, millis] of points) {
    const dot = add(svg, "circle", { class: millis > target ? "error" : "asks", cx: x(time), cy: y(millis), r: 3 });
    add(dot, "title", {}, `${millis} ms at ${time} s`);
    dot.onclick = () => jumpTo(time);
  }
}
