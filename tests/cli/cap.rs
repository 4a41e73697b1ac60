//! A report lists 1,000 findings of a rule and severity. That bounds nothing else.

use crate::lab::{Lab, Run, column};
use crate::script::{Script, pcap};
use serde_json::{Value, json};

/// So many Floor Requests with a field that the specification does not have, a note each.
fn with_notes(script: Script, count: usize, field: u8) -> Script {
    (0..count).fold(script, |script, _| script.request_with(&[(field, &[0, 0])]).wait(10))
}

fn of_rule(findings: &Value, rule: &str) -> Value {
    findings.as_array().unwrap().iter().filter(|finding| finding["rule"] == rule).cloned().collect()
}

/// 1,200 notes in call 1, and then one in call 2, at the last frame.
fn two_calls() -> (Lab, usize) {
    let first = with_notes(Script::new().turn(), 1_200, 99);
    let second = with_notes(Script::recorded(1_800_000_100, 6000).turn(), 1, 99);
    let records = [first.records(), second.records()].concat();
    (Lab::with("a.pcap", pcap(&records)), records.len())
}

#[test]
fn a_stream_has_every_finding_once_with_its_call() {
    let (lab, last_frame) = two_calls();
    let input = std::fs::File::open(lab.path("a.pcap")).unwrap();
    let mut lines =
        Run::from(lab.command("check - --format jsonl -o r.json").stdin(input).output().unwrap()).json_lines();
    let file = lines.pop().unwrap();
    let notes = of_rule(&lines.into(), "unknown-field");
    assert_eq!(column(&notes, "call"), json!([vec![1; 1_200], vec![2]].concat()));
    assert_eq!(notes[1_200]["frame"], last_frame);
    assert_eq!([&file["omitted"], &column(&file["calls"], "id")], [&json!([]), &json!([1, 2])]);
    let saved: Value = serde_json::from_str(&lab.text("r.json")).unwrap();
    assert_eq!(of_rule(&saved["files"][0]["omitted"], "unknown-field")[0]["count"], 201);
}

#[test]
fn a_finding_beyond_the_baseline_is_listed_however_many_it_accepts() {
    let known = || with_notes(Script::new().turn(), 2_500, 99);
    let lab = Lab::with("a.pcap", known().pcap());
    lab.run("check a.pcap --allow-partial --write-baseline b.json").exits(0);
    // One more of the same kind, and one of another.
    for field in [99, 98] {
        let longer = with_notes(known(), 1, field);
        lab.write("a.pcap", longer.pcap());
        let file = &lab.json("check a.pcap --baseline b.json")["files"][0];
        assert_eq!(column(&of_rule(&file["findings"], "unknown-field"), "frame"), json!([longer.records().len()]));
        assert_eq!(file["omitted"], json!([]));
        assert_eq!(of_rule(&file["silenced"], "unknown-field")[0]["count"], 2_500);
    }
}

#[test]
fn a_filter_reaches_the_finding_of_a_late_call() {
    let (lab, last_frame) = two_calls();
    let call = &lab.json("calls a.pcap --call 2")["files"][0]["calls"][0];
    let tally = &of_rule(&call["findings"], "unknown-field")[0];
    assert_eq!([&tally["count"], &tally["frame"]], [1, last_frame]);
    lab.run("timeline a.pcap --call 2 --ladder").exits(0).prints("unknown-field");
    lab.run("report a.pcap --call 2 -o -").exits(0).prints(&format!("frame.number in {{{last_frame}}}"));
    lab.run("extract a.pcap --call 2 -o b.pcapng").exits(0);
    assert!(String::from_utf8_lossy(&lab.bytes("b.pcapng")).contains("note unknown-field"));
    let first = &lab.json("calls a.pcap --call 1")["files"][0]["calls"][0];
    assert_eq!(of_rule(&first["findings"], "unknown-field")[0]["count"], 1_200);
}
