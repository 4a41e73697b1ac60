// The summary, the filters and the list of findings.

const MAX_LISTED = 500;
const NO_CALL = { call: 0, parties: [], events: [], access_times: [] };
const files = JSON.parse(byId("data").textContent).map(([section, summary, remarks]) => ({ ...section, summary, remarks }));
let file;

const chart = () => file.charts[byId("call").value] ?? NO_CALL;

function fillTable(id, heads, items, cells, onPick) {
  const table = clear(id), head = add(table, "tr");
  if (items.length) heads.forEach((text) => add(head, "th", {}, text));
  for (const item of items) {
    const row = add(table, "tr", { tabindex: 0 });
    for (const [text, style] of cells(item)) add(row, "td", { class: style ?? "" }, text);
    row.onclick = () => onPick(item);
    row.onkeydown = (key) => key.key === "Enter" && onPick(item);
  }
}

function fillSelect(id, options) {
  const select = clear(id);
  for (const [value, text] of options) add(select, "option", { value }, text);
}

function showDetails(lines) {
  const details = clear("details");
  lines.forEach((line) => add(details, "p", {}, line));
}

ladder.onPick = (event) => {
  const parties = [event.party, event.to].filter((index) => index !== undefined).map((index) => nameOf(chart().parties[index]));
  const more = event.type === "state" ? [event.machine, event.cause] : event.details ?? [];
  showDetails([labelOf(event), `Frame ${event.frame}, ${event.time.toFixed(6)} s`, parties.join(" → "), ...more]);
};

function showFile(next) {
  file = next;
  [...byId("files").children].forEach((row, index) => row.classList.toggle("picked", files.length > 1 && files[index - 1] === file));
  const remarks = clear("remarks");
  file.remarks.forEach((remark) => add(remarks, "li", {}, remark));
  const count = (it) => it.events.filter((event) => event.type === "finding").length;
  fillSelect("call", file.charts.map((it, index) => [index, `${it.call} (parties: ${it.parties.length}, findings: ${count(it)})`]));
  fillSelect("rule", [["", "all"], ...[...new Set(file.report.findings.map((it) => it.rule))].sort().map((rule) => [rule, rule])]);
  const worst = file.report.findings.find((it) => it.severity === "error" && it.call) ?? file.report.findings.find((it) => it.call);
  if (worst) reveal(worst, false); else showCall();
}

function showCall() {
  fillSelect("party", [["", "all"], ...chart().parties.map((party, index) => [index, `${nameOf(party)} (${party.role})`])]);
  ladder.picked = -1;
  byId("ladder").scrollTop = 0;
  showDetails(["Click a row of the ladder."]);
  draw();
}

function reveal(finding, scroll) {
  const index = file.charts.findIndex((it) => it.call === finding.call);
  if (index < 0) return showDetails([finding.rule, finding.message, finding.filter]);
  if (ladder.chart !== file.charts[index]) {
    byId("call").value = index;
    showCall();
  }
  const at = chart().events.findIndex((it) => it.type === "finding" && it.frame === finding.frame && it.rule === finding.rule);
  if (at >= 0) pickEvent(at, true);
  if (scroll) byId("ladder").scrollIntoView({ block: "nearest" });
}

function draw() {
  const { events } = chart(), rule = byId("rule").value, party = byId("party").value === "" ? null : Number(byId("party").value);
  const hidden = { state: !byId("states").checked, burst: !byId("bursts").checked };
  const passes = (it) => !hidden[it.type] && (party === null || it.party === party || it.to === party) && (it.type !== "finding" || !rule || it.rule === rule);
  const rows = events.map((_, index) => index).filter((index) => passes(events[index]));
  const marked = rows.map((index) => events[index]).filter((it) => it.type === "finding");
  const ofParty = new Set(marked.map((it) => `${it.frame} ${it.rule}`));
  const listed = file.report.findings.filter((it) => (!rule || it.rule === rule) && (party === null || ofParty.has(`${it.frame} ${it.rule}`)));
  listed.sort((a, b) => (b.severity === "error") - (a.severity === "error"));
  byId("findings-title").textContent = `Findings: ${listed.length}` + (listed.length > MAX_LISTED ? ` (the first ${MAX_LISTED}; filter for the others)` : "");
  const cells = (it) => [[it.frame], [it.severity, it.severity], [it.rule], [it.call ?? ""], [it.by ?? ""], [it.message]];
  fillTable("findings", ["Frame", "Severity", "Rule", "Call", "By", "What happened"], listed.slice(0, MAX_LISTED), cells, (it) => reveal(it, true));
  const jumpTo = (time) => rows.length && pickEvent(rows.find((index) => events[index].time >= time) ?? rows.at(-1), true);
  drawLanes(chart(), marked, jumpTo);
  drawAccessTimes(chart(), file.figures, jumpTo);
  showLadder(chart(), rows);
}

fillTable("files", ["Capture", "Verdict", "Summary"], files, (it) => [[it.report.path], [it.report.verdict, it.report.verdict], [it.summary]], showFile);
byId("call").onchange = showCall;
for (const id of ["party", "rule", "states", "bursts"]) byId(id).onchange = draw;
window.onresize = draw;
showFile(files.find((it) => it.report.verdict === "fail") ?? files[0]);
