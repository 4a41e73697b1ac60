//! `decode`, `timeline`, `rules`, `explain` and `completions`.

use crate::lab::{Lab, column};
use crate::script::{Script, clean, empty};
use serde_json::json;

#[test]
fn decode_gives_every_field() {
    let lab = Lab::with("a.pcap", Script::new().missing_ack().pcap());
    let rows = lab.run("decode a.pcap --format jsonl").exits(0).json_lines();
    let granted = json!({
        "frame": 2, "time": 1_800_000_000.02, "src": "192.0.2.1:5000", "dst": "192.0.2.11:5000", "name": "MCPT",
        "subtype": 1, "ack_required": true, "message": "Floor Granted", "ssrc": 500_001,
        "fields": [{"id": 1, "name": "Duration", "value": 30}, {"id": 0, "name": "Floor Priority", "value": 1}],
    });
    assert_eq!((rows.len(), &rows[1]), (10, &granted));
    assert_eq!(lab.json("decode a.pcap"), json!(rows));
    lab.run("decode a.pcap").fits_80_columns().prints("Floor Granted (ack)").prints("Duration: 30");
}

#[test]
fn the_table_of_decode_keeps_an_ipv6_address_on_one_line() {
    let lab = Lab::new();
    lab.synth("a.pcap", "--ipv6 --no-rtp");
    let row = &lab.json("decode a.pcap")[0];
    lab.run("decode a.pcap")
        .fits_80_columns()
        .prints(row["src"].as_str().unwrap())
        .prints(row["dst"].as_str().unwrap());
}

#[test]
fn a_capture_without_floor_control_lists_nothing_and_says_so() {
    let lab = Lab::with("a.pcap", empty());
    for command in ["decode", "timeline"] {
        assert_eq!(lab.json(&format!("{command} a.pcap")), json!([]));
        lab.run(&format!("{command} a.pcap")).exits(0).complains("no floor control was found");
    }
}

#[test]
fn timeline_follows_one_ssrc() {
    let lab = Lab::with("a.pcap", Script::new().turn().pcap());
    let mut rows = lab.json("timeline a.pcap --call 1 --ssrc 500011");
    assert_eq!(rows, lab.json("timeline a.pcap --ssrc 0x7a12b"));
    rows.as_array_mut().unwrap().retain(|row| row["machine"] == "participant");
    let states = json!(["U: pending Request", "U: has permission", "U: pending Release", "U: has no permission"]);
    assert_eq!((column(&rows, "to"), column(&rows, "frame")), (states, json!([1, 2, 6, 7])));
    lab.run("timeline a.pcap").fits_80_columns().prints("G: Floor Taken");
}

#[test]
fn timeline_says_when_a_filter_fits_nothing() {
    let lab = Lab::with("a.pcap", clean());
    lab.run("timeline a.pcap --call 2").exits(2).complains("there is no call 2; the capture has 1 call");
    lab.run("timeline a.pcap --ssrc 7").complains("no party has the SSRC 7");
}

#[test]
fn every_listed_rule_is_explained() {
    let lab = Lab::with("floorcheck.toml", "rules.missing-taken = 'off'");
    lab.run("rules").exits(0).fits_80_columns().prints("double-grant");
    for row in lab.json("rules").as_array().unwrap() {
        let rule = row["rule"].as_str().unwrap();
        assert_eq!(row["severity"].is_null(), rule == "missing-taken");
        lab.run(&format!("explain {rule}")).exits(0).fits_80_columns().prints("Usual causes");
    }
    lab.run("explain mising-ack").exits(2).complains("the nearest is `missing-ack`");
}

#[test]
fn completions_know_the_commands_and_flags() {
    for shell in ["bash", "zsh", "fish", "powershell", "elvish"] {
        Lab::new().run(&format!("completions {shell}")).exits(0).prints("timeline").prints("write-baseline");
    }
}
