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

function fillSelect(id, options) {
  const select = clear(id);
  for (const [value, text] of options) add(select, "option", { value }, text);
}

const BATCH = 100;

// Rows are added as the list is scrolled, so its length does not matter.
function fillTable(id, heads, items, cells, onPick) {
  const table = clear(id), head = add(table, "tr"), view = table.parentNode;
  if (items.length) heads.forEach((text) => add(head, "th", {}, text));
  const addRows = () => {
    for (const item of items.slice(table.children.length - 1).slice(0, BATCH)) {
      const row = Object.assign(add(table, "tr", onPick ? { tabindex: 0 } : {}), { item });
      for (const [text, style] of cells(item)) add(row, "td", { class: style ?? "" }, text);
      row.onclick = () => onPick?.(item);
      row.onkeydown = (key) => key.key === "Enter" && onPick(item);
    }
  };
  view.scrollTop = 0;
  view.onscroll = () => view.scrollTop + 3 * view.clientHeight > view.scrollHeight && addRows();
  addRows();
}

// Seconds since 1970, on a clock that is `offset` seconds ahead of UTC.
function clockTime(time, offset, decimals) {
  const micros = Math.round((time + offset) * 1e6), whole = Math.floor(micros / 1e6);
  const fraction = String(micros - whole * 1e6).padStart(6, "0").slice(0, decimals);
  return new Date((whole % 86400) * 1000).toISOString().slice(11, 19) + (decimals ? `.${fraction}` : "");
}

const someOf = (items) => items.slice(0, 5).join(", ") + (items.length > 5 ? ` and ${items.length - 5} more` : "");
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
  const enter = (party, state, index) => {
    const time = chart.events[index].time, kind = laneOf(state);
    if (open.has(party)) Object.assign(open.get(party), { until: time, end: index });
    open.delete(party);
    if (!kind) return;
    all.push({ party, kind, time, start: index, until: chart.events[last].time, end: last });
    open.set(party, all.at(-1));
  };
  for (const [party, state] of chart.opening_states) enter(party, state, 0);
  chart.events.forEach((event, index) => /^(participant|off-network)$/.test(event.machine) && enter(event.party, event.state, index));
  return all;
}

function roundStep(rough) {
  const power = 10 ** Math.floor(Math.log10(rough));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
}

function ticks(from, to, step) {
  const first = Math.ceil(from / step);
  return Array.from({ length: Math.floor(to / step) - first + 1 }, (_, n) => (first + n) * step);
}

// Each with the decimals that it needs.
function timeTicks(from, to, count) {
  const rough = Math.max((to - from) / count, 0.001);
  const step = (rough > 10 && [15, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600].find((it) => it >= rough)) || roundStep(rough);
  return ticks(from, to, step).map((tick) => [tick, Math.max(0, Math.ceil(-Math.log10(step) - 1e-9))]);
}

function drawLanes(chart, findings, axis, jumpTo) {
  const parties = chart.parties.map((_, index) => index).filter((index) => /^(participant|off-network)$/.test(chart.parties[index].role));
  const left = 150, step = 20, top = 12, width = byId("lanes").parentNode.clientWidth - 20, bottom = top + parties.length * step;
  const svg = clear("lanes", width, bottom + 18);
  const from = chart.events[0]?.time ?? 0, to = Math.max(chart.events.at(-1)?.time ?? 0, from + 0.001);
  const x = (time) => left + ((time - from) / (to - from)) * (width - left - 30);
  for (const [tick, text] of axis(from, to, 7)) {
    add(svg, "line", { class: "grid", x1: x(tick), x2: x(tick), y1: top, y2: bottom });
    add(svg, "text", { class: "soft", x: x(tick), y: bottom + 13, "text-anchor": "middle" }, text);
  }
  const rows = new Map(parties.map((party, row) => [party, top + row * step]));
  for (const [party, y] of rows) add(svg, "text", { x: 0, y: y + 14 }, shorten(chart.parties[party].name, 21));
  // One path for each kind keeps thousands of turns cheap.
  const paths = { asks: "", waits: "", holds: "" };
  for (const it of stretches(chart).filter((it) => rows.has(it.party))) {
    // A stretch too short to see grows to the left, where it does not cover what came of it.
    const start = Math.min(x(it.time), x(it.until) - 1.5);
    paths[it.kind] += `M${start} ${rows.get(it.party) + 3}H${x(it.until)}v14H${start}z`;
  }
  for (const [kind, d] of Object.entries(paths)) add(svg, "path", { class: kind, d });
  for (const finding of findings) add(svg, "path", { class: finding.severity, d: `M${x(finding.time)} 10l-4 -9h8z` });
  svg.onclick = (click) => jumpTo(from + ((click.clientX - svg.getBoundingClientRect().left - left) / (width - left - 30)) * (to - from));
}

function drawAccessTimes(chart, axis, jumpTo) {
  const points = chart.access_times, target = 300;
  const width = 340, height = 110, left = 62, svg = clear("access", width, height);
  if (!points.length) return;
  const from = points[0][0], to = Math.max(points.at(-1)[0], from + 0.001);
  const highest = points.reduce((highest, [, millis]) => Math.max(highest, millis), 1) * 1.15;
  const x = (time) => left + 6 + ((time - from) / (to - from)) * (width - left - 36), y = (millis) => height - 20 - (millis / highest) * (height - 28);
  for (const tick of ticks(0, highest, Math.max(1, roundStep(highest / 3)))) {
    add(svg, "line", { class: "grid", x1: left, x2: width, y1: y(tick), y2: y(tick) });
    add(svg, "text", { class: "soft", x: left - 4, y: y(tick) + 4, "text-anchor": "end" }, `${tick} ms`);
  }
  for (const [tick, text] of axis(from, to, 3)) add(svg, "text", { class: "soft", x: x(tick), y: height - 4, "text-anchor": "middle" }, text);
  if (highest > target) add(svg, "line", { class: "target", x1: left, x2: width, y1: y(target), y2: y(target) });
  for (const [time, millis] of points) {
    const dot = add(svg, "circle", { class: millis > target ? "error" : "asks", cx: x(time), cy: y(millis), r: 3 });
    add(dot, "title", {}, `${millis} ms`);
    dot.onclick = () => jumpTo(time);
  }
}
