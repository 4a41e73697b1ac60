//! The listing of presses, and the statistics by filter, by key and by interval.

use crate::lab::{Lab, column};
use crate::script::{Script, faulty};
use serde_json::{Value, json};

const DAY: &str = "--calls 4 --concurrent 2 --duration 40s --signalling sip --groups --packet-time 200ms";

fn lab_with_day() -> Lab {
    let lab = Lab::new();
    lab.synth("day.pcap", DAY);
    lab
}

fn rows(lab: &Lab, arguments: &str) -> Vec<Value> {
    lab.run(&format!("presses {arguments} --format jsonl")).exits(0).json_lines()
}

#[test]
fn the_table_says_it_in_words_and_trouble_keeps_only_complaints() {
    let lab = Lab::with("a.pcap", Script::new().turns([20_000, 1_800_000]).pcap());
    let run =
        lab.run("presses a.pcap").exits(0).prints("a.pcap: times are of ").prints("  granted in 20 ms; held 1.0 s");
    run.prints("  slow: granted after 1.8 s").prints("  denied, cause 1: ").prints(" held the floor  [call 1, frame ");
    let troubled = Value::from(rows(&lab, "a.pcap --trouble"));
    assert_eq!(column(&troubled, "trouble"), json!([["denied"], ["slow"], ["denied"]]));
    lab.run("presses a.pcap --trouble --to 0").exits(0).complains("trouble");
}

#[test]
fn rows_of_several_files_are_in_the_order_of_their_start() {
    let lab = Lab::with("a.pcap", Script::new().turns([20_000; 3]).pcap());
    lab.write("b.pcap", Script::new().wait(500).turns([20_000; 3]).pcap());
    let all = rows(&lab, "a.pcap b.pcap");
    assert!(all.is_sorted_by_key(|row| row["time"].as_f64()) && !all.is_sorted_by_key(|row| row["path"].to_string()));
    let report = lab.json("presses a.pcap b.pcap absent.pcap");
    assert_eq!(report["files"][0]["presses"], Value::from(rows(&lab, "a.pcap")));
    assert!(report["files"][1]["error"].is_string());
    lab.run("presses a.pcap absent.pcap").exits(2).prints("granted").complains("absent.pcap");
}

#[test]
fn csv_has_the_keys_of_the_json_and_keeps_text_as_text() {
    let lab = Lab::with("a.pcap", Script::new().user("=1+1,\"x\"\n\u{1b}[2J").turn().pcap());
    let run = lab.run("presses a.pcap --format csv").exits(0);
    let mut reader = csv::Reader::from_reader(run.out.as_bytes());
    let header = reader.headers().unwrap().clone();
    let records: Vec<_> = reader.records().map(Result::unwrap).collect();
    let json_rows = rows(&lab, "a.pcap");
    assert_eq!((records.len(), header.len()), (json_rows.len(), json_rows[0].as_object().unwrap().len()));
    for (record, row) in records.iter().zip(&json_rows) {
        for (key, cell) in header.iter().zip(record) {
            match &row[key] {
                Value::Null => assert_eq!(cell, "", "{key}"),
                Value::Number(_) | Value::Bool(_) => assert_eq!(cell, row[key].to_string(), "{key}"),
                _ => assert!(!cell.starts_with('=') && !cell.contains(char::is_control), "{key}"),
            }
        }
    }
    assert!(run.out.contains("'=1+1"));
    assert!(!lab.run("presses a.pcap").out.contains('\u{1b}'));
}

#[test]
fn the_filters_choose_the_same_presses_for_the_rows_and_for_the_statistics() {
    let lab = lab_with_day();
    let all = rows(&lab, "day.pcap");
    let group = all[0]["group"].as_str().unwrap();
    let filters = ["--user user1", "--call 2,3", "--from 20s --to 50s", "--around 00:00:45Z --within 9s"];
    for filter in filters
        .map(|it| it.replace("00:00:45Z", "2026-01-01T00:00:45Z"))
        .into_iter()
        .chain([format!("--group {group}")])
    {
        let chosen = rows(&lab, &format!("day.pcap {filter}"));
        assert!(!chosen.is_empty() && chosen.len() < all.len(), "{filter}");
        let total = &lab.json(&format!("stats day.pcap {filter}"))["total"];
        assert_eq!(total["presses"], chosen.len(), "{filter}");
        let timed = chosen.iter().filter(|row| !row["access_time_ms"].is_null()).count();
        assert_eq!(total["access_time_ms"]["count"], timed, "{filter}");
        let messages = lab.run(&format!("decode day.pcap --format jsonl {filter}")).json_lines();
        assert_eq!(total["messages"], messages.len(), "{filter}");
    }
}

#[test]
fn a_time_of_day_cuts_the_statistics_where_it_cuts_the_rows() {
    let lab = lab_with_day();
    let presses = |filter: &str| {
        let output = lab.command(&format!("stats day.pcap --format json {filter}")).env("TZ", "UTC").output().unwrap();
        serde_json::from_slice::<Value>(&output.stdout).unwrap()["total"]["presses"].clone()
    };
    let chosen = rows(&lab, "day.pcap --from 2026-01-01T00:00:20Z --to 2026-01-01T00:00:50Z");
    assert_eq!(presses("--from 00:00:20 --to 00:00:50"), chosen.len());
}

#[test]
fn every_filtering_command_takes_a_group_and_says_if_it_is_unknown() {
    let lab = lab_with_day();
    let calls = &lab.json("calls day.pcap")["files"][0]["calls"];
    let group = calls[1]["group"].as_str().unwrap();
    assert_eq!(column(&lab.json(&format!("calls day.pcap --group {group}"))["files"][0]["calls"], "id"), json!([2]));
    for command in ["presses", "decode", "timeline", "extract -o -"] {
        let output = |filter: &str| lab.command(&format!("{command} day.pcap {filter}")).output().unwrap().stdout;
        assert!(
            output(&format!("--group {group}")) == output("--call 2") && !output("--call 2").is_empty(),
            "{command}"
        );
    }
    lab.run("calls day.pcap --group grop2").complains("group");
    Lab::with("a.pcap", faulty().pcap()).run("presses a.pcap --group fire").complains("the capture names no group");
}

#[test]
fn the_parts_add_up_to_the_total_and_merge() {
    let lab = lab_with_day();
    lab.synth("other.pcap", &format!("{DAY} --seed 7 --fault missing-ack"));
    let whole = lab.json("stats day.pcap other.pcap");
    let split = "--by group,server,user --every 20s";
    let report = lab.json(&format!("stats day.pcap other.pcap {split}"));
    assert_eq!(report["total"], whole["total"]);
    assert_eq!(report["files"][1]["calls"], whole["files"][1]["calls"]);
    let parts = report["parts"].as_array().unwrap();
    for pointer in
        ["/presses", "/messages", "/uplink_loss/received", "/talk_time_ms/count", "/findings_by_rule/missing-ack"]
    {
        let sum: u64 = parts.iter().filter_map(|part| part.pointer(pointer)?.as_u64()).sum();
        assert_eq!(whole["total"].pointer(pointer).unwrap(), sum, "{pointer}");
    }
    assert!(parts.iter().all(|part| part["start"].as_f64().unwrap() % 20.0 == 0.0 && part["by"]["user"].is_string()));
    for name in ["day", "other"] {
        lab.run(&format!("stats {name}.pcap {split} -o {name}.json")).exits(0);
    }
    assert_eq!(lab.json("merge day.json other.json"), report);
    lab.run("stats day.pcap --every 0s").exits(2).complains("--every");
}

#[test]
fn each_format_has_the_parts_and_the_counts_that_are_zero() {
    let lab = lab_with_day();
    lab.run("stats day.pcap --by group --every 1m").exits(0).fits_80_columns().prints("≤300 ms").prints("group1");
    let run = lab.run("stats day.pcap --by server --format csv").prints(",max,start,group,server,user\n");
    run.prints("\npart,,,presses_by_trouble,lossy,0,,,,,,,192.0.2.1,\n");
    let run = lab.run("stats day.pcap --by server --format openmetrics");
    run.prints("floorcheck_presses_by_outcome{scope=\"part\",server=\"192.0.2.1\",outcome=\"unanswered\"} 0\n")
        .prints("floorcheck_access_seconds_bucket{scope=\"total\",le=\"0.3\"} ");
    let timed = lab.run("stats day.pcap --every 1m --format openmetrics").out;
    let is_timed = |line: &str| line.ends_with(" 1767225600") || line.ends_with(" 1767225660");
    assert!(timed.lines().all(|line| line.starts_with('#') || is_timed(line)) && timed.lines().any(is_timed));
}
