// The call that is shown: its parts, its filters, and the details of a row.

const NO_CHART = { parties: [], opening_states: [], events: [], access_times: [], speeches: [], is_last: true };
const shown = { file: null, call: null, charts: [] };

const chart = () => shown.charts[byId("part").value] ?? NO_CHART;

// Seconds into the capture, as the page shows them.
function timeText(time, decimals) {
  return byId("clock").checked ? clockTime(shown.file.origin + time, shown.call.offset, decimals) : time.toFixed(decimals);
}

function showDetails(lines, leadUp = []) {
  const details = clear("details");
  lines.filter(Boolean).forEach((line) => add(details, "p", {}, line));
  if (leadUp.length) add(details, "pre", {}, leadUp.join("\n"));
}

ladder.onPick = (event) => {
  const parties = [event.party, event.to].filter((index) => index !== undefined).map((index) => nameOf(chart().parties[index]));
  const more = event.type === "state" ? [event.machine, event.cause] : event.details ?? [];
  showDetails([labelOf(event), `Frame ${event.frame}, ${timeText(event.time, 6)}`, event.severity ? "" : parties.join(" → "), ...more]);
};

// Says how to get what the page has no room for.
function showShortfall({ file, call, charts }) {
  const isWhole = charts.at(-1)?.is_last && charts.at(-1).part === charts.length - 1, note = clear("shortfall");
  note.hidden = !call || isWhole;
  if (note.hidden) return;
  add(note, "span", {}, charts.length ? `This page has only parts of call ${call.id}. For another: ` : `This page does not draw call ${call.id}. To draw it: `);
  const span = charts.length ? ` --around ${clockTime(call.start, call.offset, 0)}` : "";
  add(note, "code", {}, `floorcheck report ${file.arguments} --call ${call.id}${span} -o call-${call.id}.html`);
}

function showCall(file, call) {
  if (call && shown.call === call) return;
  const charts = (call?.parts ?? []).map((it) => JSON.parse(it.element.textContent)).sort((a, b) => a.part - b.part);
  Object.assign(shown, { file, call, charts });
  byId("call-title").textContent = call ? `Call ${call.id}` : "No call";
  fillSelect("part", charts.map((it, index) => [index, `from ${clockTime(file.origin + it.events[0].time, call.offset, 0)}`]));
  byId("part").parentNode.hidden = charts.length < 2;
  document.body.classList.toggle("undrawn", !charts.length);
  showShortfall(shown);
  showPart();
}

function showPart() {
  fillSelect("party", [["", "all"], ...chart().parties.map((party, index) => [index, `${nameOf(party)} (${party.role})`])]);
  ladder.picked = -1;
  byId("ladder").scrollTop = 0;
  showDetails([shown.charts.length ? "Click a row of the ladder." : "Click a finding."]);
  draw();
}

// Goes to a finding of the call that is shown; says whether it is drawn.
function showFinding(finding) {
  const isIt = (event) => event.type === "finding" && event.frame === finding.frame && event.rule === finding.rule;
  const part = shown.charts.findIndex((it) => it.events.some(isIt));
  if (part < 0) return false;
  byId("part").value = part;
  showPart();
  pickEvent(chart().events.findIndex(isIt), true);
  return true;
}

// A row for each burst, with what each listener was sent of it.
function listSpeeches(party, jumpTo) {
  const { parties, speeches } = chart(), names = (shares) => someOf(shares.map((it) => parties[it.listener].name));
  const loss = (it) => `${parties[it.listener].name} (${it.missed < it.spoken ? `${it.missed.toFixed(1)} s` : "all"})`;
  const cells = ({ frame, time, talker, listeners }) => [
    [frame], [timeText(time, 3)], [parties[talker].name], [`${listeners.reduce((most, it) => Math.max(most, it.spoken), 0).toFixed(1)} s`],
    [names(listeners.filter((it) => it.missed === 0)), "wraps"],
    [someOf(listeners.filter((it) => it.missed > 0).map(loss)), "wraps warning"],
    [names(listeners.filter((it) => it.missed === null)), "wraps note"],
  ];
  const listed = speeches.filter((it) => party === null || it.talker === party || it.listeners.some((share) => share.listener === party));
  byId("speeches").closest("section").hidden = !speeches.length;
  fillTable("speeches", ["Frame", "Time", "From", "Speech", "Heard by", "Missed by", "No RTP seen to"], listed, cells, (it) => jumpTo(it.time));
}

function draw() {
  if (!shown.charts.length) return;
  const { events } = chart(), party = byId("party").value === "" ? null : Number(byId("party").value);
  const hidden = { state: !byId("states").checked, burst: !byId("bursts").checked };
  const passes = (it) => !hidden[it.type] && (party === null || it.party === party || it.to === party);
  const rows = events.map((_, index) => index).filter((index) => passes(events[index]));
  const jumpTo = (time) => rows.length && pickEvent(rows.find((index) => events[index].time >= time) ?? rows.at(-1), true);
  // Ticks fall on round times of the clock, or of the capture.
  const zero = byId("clock").checked ? shown.file.origin + shown.call.offset : 0;
  const axis = (from, to, count) => timeTicks(zero + from, zero + to, count).map(([tick, decimals]) => [tick - zero, timeText(tick - zero, decimals)]);
  drawLanes(chart(), rows.map((index) => events[index]).filter((it) => it.severity), axis, jumpTo);
  drawAccessTimes(chart(), axis, jumpTo);
  listSpeeches(party, jumpTo);
  showLadder(chart(), rows, timeText);
}

byId("part").onchange = showPart;
for (const id of ["party", "states", "bursts", "clock"]) byId(id).onchange = draw;
window.onresize = draw;
