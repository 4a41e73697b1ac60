// The ladder diagram. Only the rows in view exist, so its size does not matter.

const ROW = 24, MARGIN = 170, HEAD = 42;
const ladder = { chart: null, rows: [], parties: [], stretches: [], spacing: 0, timeText: null, picked: -1, onPick: null };

function labelOf(event) {
  const run = (title, count) => `${title} × ${count}, ${(event.until - event.time).toFixed(1)} s`;
  if (event.type === "message") return event.count > 1 ? run(event.title, event.count) : event.title;
  if (event.type === "burst") return run("RTP", event.packets);
  return event.type === "state" ? event.state : event.rule;
}

// `rows` are positions in the chart's events.
function showLadder(chart, rows, timeText) {
  const involved = new Set(rows.flatMap((index) => [chart.events[index].party, chart.events[index].to]));
  const parties = chart.parties.map((_, index) => index).filter((index) => involved.has(index));
  const spacing = Math.max(150, Math.floor((byId("ladder").clientWidth - MARGIN - 4) / Math.max(1, parties.length)));
  Object.assign(ladder, { chart, rows, parties, spacing, timeText, stretches: stretches(chart) });
  const width = MARGIN + parties.length * spacing, heads = clear("heads");
  heads.style.width = byId("extent").style.width = `${width}px`;
  byId("extent").style.height = `${rows.length * ROW}px`;
  parties.forEach((index, column) => {
    const party = chart.parties[index], head = add(heads, "div", { title: nameOf(party) });
    Object.assign(head.style, { left: `${MARGIN + column * spacing}px`, width: `${spacing - 8}px` });
    add(head, "b", {}, party.name);
    add(head, "span", {}, party.name === party.address ? party.role : party.address);
  });
  drawRows();
}

const lifelineOf = (party) => MARGIN + (ladder.parties.indexOf(party) + 0.5) * ladder.spacing;

function drawRows() {
  const { chart, rows, parties, spacing } = ladder, view = byId("ladder");
  if (!chart) return;
  const first = Math.max(0, Math.floor(view.scrollTop / ROW) - 5), shown = rows.slice(first, first + Math.ceil(view.clientHeight / ROW) + 10);
  const width = MARGIN + parties.length * spacing, svg = clear("rows", width, shown.length * ROW);
  svg.style.top = `${first * ROW}px`;
  const x = lifelineOf, left = view.scrollLeft, right = left + view.clientWidth;
  for (const party of parties) add(svg, "line", { class: "grid", x1: x(party), x2: x(party), y1: 0, y2: shown.length * ROW });
  const y = (index) => { const row = shown.findIndex((it) => it >= index); return (row < 0 ? shown.length : row + (shown[row] === index ? 0.5 : 0)) * ROW; };
  for (const it of ladder.stretches.filter((it) => it.end >= shown[0] && it.start <= shown.at(-1) && parties.includes(it.party))) {
    add(svg, "rect", { class: it.kind, x: x(it.party) - 3, y: y(it.start), width: 6, height: y(it.end) - y(it.start) });
  }
  shown.forEach((index, row) => {
    const event = chart.events[index], from = x(event.party), label = labelOf(event);
    const group = add(svg, "g", { class: `row-${event.type}${index === ladder.picked ? " picked" : ""}`, transform: `translate(0 ${row * ROW})` });
    group.onclick = () => pickEvent(index, false);
    add(group, "rect", { class: "back", width, height: ROW });
    if (event.to === undefined) {
      const chip = label.length * (event.severity ? 7.6 : 6.6) + 14;
      add(group, "rect", { class: `chip ${event.severity ?? ""}`, x: from - chip / 2, y: 3, width: chip, height: 18, rx: 9 });
      add(group, "text", { class: event.severity ?? "soft", x: from, y: 16, "text-anchor": "middle" }, label);
    } else {
      const to = x(event.to), way = Math.sign(to - from) || 1;
      add(group, "line", { class: event.is_sip ? "sip" : event.type, x1: from, x2: to - 8 * way, y1: 19, y2: 19 });
      add(group, "path", { d: `M${to - 3 * way} 19l${-8 * way} -4v8z` });
      // The caption of an arrow that leaves the view stays at its edge.
      const at = way > 0 ? Math.min(to - 14, Math.max(right - 6, from)) : Math.max(to + 14, Math.min(left + MARGIN + 6, from));
      add(group, "text", { class: "caption", x: at, y: 14, "text-anchor": way > 0 ? "end" : "start" }, label);
    }
    if (left) add(group, "rect", { class: "margin", x: left, width: MARGIN, height: ROW });
    add(group, "text", { class: "soft", x: left + 66, y: 17, "text-anchor": "end" }, event.frame);
    add(group, "text", { class: "soft", x: left + 162, y: 17, "text-anchor": "end" }, ladder.timeText(event.time, 3));
  });
}

function pickEvent(index, reveal) {
  ladder.picked = index;
  const view = byId("ladder"), row = ladder.rows.indexOf(index);
  if (reveal && row >= 0) {
    view.scrollTop = row * ROW - (view.clientHeight - HEAD) / 2;
    const x = lifelineOf(ladder.chart.events[index].party), half = ladder.spacing / 2;
    view.scrollLeft = Math.min(Math.max(view.scrollLeft, x + half - view.clientWidth), x - half - MARGIN);
  }
  drawRows();
  ladder.onPick(ladder.chart.events[index]);
}

byId("ladder").onscroll = drawRows;
byId("ladder").onkeydown = (key) => {
  const step = { ArrowDown: 1, ArrowUp: -1 }[key.key], next = ladder.rows[ladder.rows.indexOf(ladder.picked) + step];
  if (next === undefined) return;
  key.preventDefault();
  pickEvent(next, true);
};
