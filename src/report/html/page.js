// The lists of captures, calls and findings.

const RANK = { error: 0, warning: 1, note: 2 };
const { sections: files, coverage } = JSON.parse(byId("data").textContent);
for (const it of files) it.callById = new Map(it.calls.map((call) => [call.id, Object.assign(call, { parts: [] })]));
for (const element of document.querySelectorAll("[data-chart]")) {
  const [file, call, part] = element.dataset.chart.split(" ").map(Number);
  files[file].callById.get(call).parts.push({ part, element });
}
let file;

function markRow(id, item) {
  for (const row of byId(id).children) row.classList.toggle("picked", row.item === item);
}

// A word with a colon may be a time of day, which a call has if it runs in that minute or second.
function runsAt(call, word) {
  const [, hours, minutes, seconds] = word.match(/^(\d\d?):(\d\d)(?::(\d\d))?$/) ?? [];
  if (!hours) return false;
  const day = 86400, end = hours * 3600 + minutes * 60 + (seconds ? Number(seconds) + 1 : 60);
  const sinceStart = (((end - call.start - call.offset) % day) + day) % day;
  return sinceStart < call.duration + (seconds ? 1 : 60);
}

function listCalls() {
  const words = byId("search").value.toLowerCase().split(/\s+/).filter(Boolean);
  const fits = (call) => {
    const text = [call.group, ...call.parties, ...call.findings.map((it) => it.rule)].join(" ").toLowerCase();
    return words.every((word) => (/^\d+$/.test(word) ? Number(word) === call.id : text.includes(word) || runsAt(call, word)));
  };
  const rank = (call) => RANK[call.findings[0]?.severity] ?? 3;
  const calls = (words.length ? file.calls.filter(fits) : [...file.calls]).sort((a, b) => rank(a) - rank(b));
  const drawn = calls.filter((call) => call.parts.length).length;
  byId("calls-title").textContent = `Calls: ${calls.length}` + (drawn < calls.length ? `; ${drawn} drawn here, and a click on another says how to get it` : "");
  const cells = (call) => [
    [call.id], [clockTime(call.start, call.offset, 0)], [call.length], [call.group ?? ""], [someOf(call.parties), "wraps"], [call.turns],
    [call.findings.map((it) => (it.count > 1 ? `${it.rule} × ${it.count}` : it.rule)).join(", "), `wraps ${call.findings[0]?.severity ?? ""}`],
    [call.parts.length ? "" : "not drawn", "note"],
  ];
  fillTable("calls", ["Call", "Start", "Length", "Group", "Users", "Turns", "Findings", ""], calls, cells, pickCall);
  return calls;
}

function listFindings() {
  const rule = byId("rule").value, listed = file.findings.filter((it) => !rule || it.rule === rule);
  byId("findings-title").textContent = `Findings: ${listed.length}`;
  byId("rule").hidden = !file.findings.length;
  const cells = (it) => [[it.frame], [it.time], [it.severity, it.severity], [it.rule], [it.call ?? ""], [it.by ?? ""], [it.details[0], "wraps"]];
  fillTable("findings", ["Frame", "Time", "Severity", "Rule", "Call", "By", "What happened"], listed, cells, (it) => {
    pickFinding(it);
    byId("details").scrollIntoView({ block: "nearest" });
  });
}

function pickCall(call) {
  markRow("calls", call);
  markRow("findings", null);
  showCall(file, call);
}

function pickFinding(finding) {
  const call = file.callById.get(finding.call);
  if (call) pickCall(call);
  markRow("findings", finding);
  if (!call || !showFinding(finding)) showDetails([finding.rule, ...finding.details], finding.lead_up);
}

function showFile(next) {
  file = next;
  if (files.length > 1) markRow("files", file);
  const remarks = clear("remarks");
  file.remarks.forEach((remark) => add(remarks, "li", {}, remark));
  const cells = ([name, count, statistics]) => [[name], [count], ...statistics.map((it) => [it.toFixed(2)])];
  fillTable("measures", ["Milliseconds", "count", "p50", "p95", "p99", "max"], file.measures, cells);
  fillSelect("rule", [["", "all rules"], ...[...new Set(file.findings.map((it) => it.rule))].sort().map((rule) => [rule, rule])]);
  const calls = listCalls(), worst = file.findings.find((it) => file.callById.get(it.call)?.parts.length);
  listFindings();
  if (worst) pickFinding(worst); else pickCall(calls[0]);
}

function showCoverage() {
  byId("coverage-title").textContent = `Coverage: ${coverage.summary}`;
  coverage.remarks.forEach((remark) => add(byId("coverage-remarks"), "li", {}, remark));
  const cells = ([clause, from, event, count]) => [[clause], [from, "wraps"], [event, "wraps"], count ? [count] : ["never", "warning"]];
  const showPart = (part) => {
    markRow("machines", part);
    fillTable("procedures", ["Clause", "In state", "On", "Count"], part.rows, cells);
  };
  fillTable("machines", ["Machine", "Role", "Reached"], coverage.parts, (it) => [[it.machine], [it.role], [`${it.reached} of ${it.rows.length}`]], showPart);
  showPart(coverage.parts.find((it) => it.reached) ?? coverage.parts[0]);
}

const worstFirst = ["fail", "error", "inconclusive", "pass"].flatMap((verdict) => files.filter((it) => it.verdict === verdict));
fillTable("files", ["Capture", "Verdict", "Summary"], worstFirst, (it) => [[it.path], [it.verdict, it.verdict], [it.summary, "wraps"]], showFile);
byId("search").oninput = listCalls;
byId("rule").onchange = listFindings;
showCoverage();
showFile(worstFirst[0]);
