//! `calls`, and the filters that it shares with `decode`, `timeline`, `report` and `extract`.

use crate::lab::{Lab, Run, column};
use crate::page::Page;
use crate::script::{Script, pcap};
use serde_json::{Value, json};

/// 2027-01-15 23:50:00 UTC.
const START: u64 = 1_800_057_000;

/// Ann's call of 20 frames at 23:50, and Bo's of 30 on port 6000 at 00:10, with a missing Ack in its second turn.
fn two_calls() -> Lab {
    let ann = Script::recorded(START, 5000).user("sip:ann@mcptt.example").turn().turn();
    let bo = Script::recorded(START + 1_200, 6000).user("sip:bo@mcptt.example").turn().missing_ack().turn();
    Lab::with("a.pcap", pcap(&[ann.records(), bo.records()].concat()))
}

fn in_zone(lab: &Lab, zone: &str, arguments: &str) -> Run {
    lab.command(arguments).env("TZ", zone).output().unwrap().into()
}

fn frames(lab: &Lab, filters: &str) -> Vec<u64> {
    let rows = in_zone(lab, "UTC0", &format!("decode a.pcap --format jsonl {filters}")).exits(0).json_lines();
    rows.iter().map(|row| row["frame"].as_u64().unwrap()).collect()
}

#[test]
fn a_row_has_the_time_the_users_the_turns_and_the_findings() {
    let lab = two_calls();
    let report = lab.json("calls a.pcap");
    let checked = lab.json("check a.pcap");
    let calls = &report["files"][0]["calls"];
    let missing_ack =
        json!({"rule": "missing-ack", "severity": "error", "count": 1, "frame": 32, "time": 1_800_058_206.05});
    for (key, values) in [
        ("id", json!([1, 2])),
        ("start", json!([START as f64, START as f64 + 1_200.0])),
        ("duration", json!([11.06, 17.09])),
        ("users", json!([["sip:ann@mcptt.example"], ["sip:bo@mcptt.example"]])),
        ("turns", json!([2, 3])),
        ("messages", json!([20, 30])),
        ("findings", json!([[], [missing_ack]])),
        ("participants", column(&checked["files"][0]["calls"], "participants")),
    ] {
        assert_eq!(column(calls, key), values, "{key}");
    }
    let run =
        in_zone(&lab, "UTC0", "calls a.pcap").exits(0).fits_80_columns().prints("2 calls; times are of 2027-01-15 UTC");
    run.prints("1 ┆ 23:50:00").prints("┆ 2027-01-16").prints("0:17 ┆ bo,").prints("missing-ack").prints("00:10:06");
    in_zone(&lab, "CET-1", "calls a.pcap").prints("times are of 2027-01-16 CET").prints("1 ┆ 00:50:00");
}

#[test]
fn a_turn_counts_once_at_a_server_at_a_relay_and_at_a_client() {
    let lab = Lab::new();
    let turns = |plan: &str| {
        lab.synth("a.pcap", &format!("{plan} --duration 120s --no-rtp"));
        lab.json("calls a.pcap")["files"][0]["calls"][0]["turns"].as_u64().unwrap()
    };
    for plan in ["--queueing", "--talkers dual --priorities", "--talkers multi", "--topology non-controlling"] {
        let counted = turns(plan);
        let grants = lab.run("decode a.pcap --format text").out.matches("Floor Granted").count() as u64;
        assert!(counted > 5 && counted == grants, "{plan}: {counted} of {grants}");
    }
    assert_eq!(turns("--at client"), turns("--at server"));
    assert_eq!(turns("--topology non-controlling --at middle"), turns("--topology non-controlling"));
}

#[test]
fn findings_beyond_the_cap_count_in_their_call() {
    let faulty =
        |start, port, turns| (0..turns).fold(Script::recorded(start, port), |script, _| script.zero_duration());
    let lab = Lab::with(
        "a.pcap",
        pcap(&[faulty(START, 5000, 1_001).records(), faulty(START + 9_000, 6000, 2).records()].concat()),
    );
    let calls = &lab.json("calls a.pcap")["files"][0]["calls"];
    assert_eq!([&calls[0]["findings"][0]["count"], &calls[1]["findings"][0]["count"]], [1_001, 2]);
}

#[test]
fn every_command_takes_the_same_filters() {
    let lab = two_calls();
    let ids = |calls: &Value| column(calls, "id");
    for filter in [
        "--call 2",
        "--user BO",
        "--user bo@mcptt.example",
        "--user sip:bo@mcptt.example",
        "--address 192.0.2.11:6000",
        "--ssrc 600011",
        "--from 10m",
        "--around 2027-01-16T00:11Z",
        "--address 192.0.2.1 --from 1800058200 --to 1800058300",
    ] {
        assert_eq!(ids(&lab.json(&format!("calls a.pcap {filter}"))["files"][0]["calls"]), json!([2]), "{filter}");
        let page = Page::of(&lab, &format!("a.pcap {filter}"));
        assert_eq!((ids(&page.sections[0]["calls"]), column(&page.charts, "call")), (json!([2]), json!([2])));
        let steps = lab.json(&format!("timeline a.pcap {filter}"));
        assert!(steps[0].is_object() && steps.as_array().unwrap().iter().all(|row| row["call"] == 2), "{filter}");
        let frames = frames(&lab, filter);
        assert!(frames.contains(&32) && frames.iter().all(|&frame| frame > 20), "{filter}");
        lab.run(&format!("extract a.pcap {filter} -o x.pcapng")).complains(&format!("wrote {} frames", frames.len()));
    }
}

#[test]
fn a_party_is_its_own_legs_and_filters_narrow_each_other() {
    let lab = two_calls();
    assert_eq!(frames(&lab, "--user ann"), [1, 2, 6, 7, 9, 11, 12, 16, 17, 19]);
    assert_eq!(frames(&lab, "--address 192.0.2.12 --call 2 --from 1207s --to 1208s"), [38]);
    assert_eq!(frames(&lab, "--call 1,2").len(), 50);
    let machines = column(&lab.json("timeline a.pcap --user ann"), "machine");
    assert!(machines.as_array().unwrap().iter().all(|it| it == "participant" || it == "server-towards"), "{machines}");
}

#[test]
fn a_time_of_day_is_local_and_on_the_day_that_fits() {
    let lab = two_calls();
    assert_eq!(frames(&lab, "--from 23:50:11 --to 0:10:00.5"), [19, 20, 21, 22, 23]);
    assert_eq!(frames(&lab, "--from 22:00 --to 23:50:00.5"), [1, 2, 3]);
    assert_eq!(frames(&lab, "--around 00:10:06 --within 100ms"), [31, 32, 33]);
    let run = in_zone(&lab, "EST5", "decode a.pcap --format text --around 19:10:06 --within 100ms");
    run.prints("32 19:10:06.050000 192.0.2.1:6000 > 192.0.2.11:6000");
    in_zone(&lab, "EST5", "timeline a.pcap --ladder --clock").fits_80_columns().prints("32 19:10:06.050 ");
    in_zone(&lab, "EST5", "timeline a.pcap --from 2027-01-15T19:10").fits_80_columns().prints("19:10:06.050");
    in_zone(&lab, "EST5", "decode a.pcap --clock").fits_80_columns().prints("19:10:06.050000");
}

#[test]
fn a_filter_that_fits_nothing_says_why() {
    let lab = two_calls();
    for (filter, status, reason) in [
        ("--call 3", 2, "there is no call 3; the capture has 2 calls"),
        ("--user anne", 0, "unknown user `anne`; the nearest is `ann`"),
        ("--address 192.0.2.99", 0, "no party has that address"),
        ("--around 12:00", 0, "the capture runs from 2027-01-15 23:50:00 UTC to 2027-01-16 00:10:17 UTC"),
        ("--from 20s --to 10s", 2, "ends before it starts"),
        ("--from 25:00", 2, "expected a time such as 14:32"),
    ] {
        let run = in_zone(&lab, "UTC0", &format!("calls a.pcap {filter}")).exits(status).complains(reason);
        assert_eq!(run.out, "");
    }
    lab.run("extract a.pcap --user anne -o x.pcapng").exits(2).complains("x.pcapng was not written");
}

#[test]
fn a_folder_lists_the_files_that_have_the_user_and_a_bad_file_loses_none() {
    let lab = two_calls();
    lab.write("b.pcap", Script::new().turn().turn().pcap());
    let run = lab.run("calls a.pcap b.pcap absent.pcap --user talker").exits(2).complains("absent.pcap");
    assert!(run.out.starts_with("b.pcap: 1 call") && !run.out.contains("a.pcap"), "{}", run.out);
}
