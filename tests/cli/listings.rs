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
fn text_has_a_line_for_each_message_with_its_fields_in_words() {
    let fields: [(u8, &[u8]); 6] = [
        (19, &[6, 0x4a, 0xb1, 0x7e, 0xff, 0xe9, 0x3f]),
        (20, &[2, 0, 1, 0x62, 0xf2, 0x10, 0x00, 0x12, 0xd6, 0x87]),
        (3, &[254, 0]),
        (16, &[2, 0, 0, 0, 0, 0, 1, 0, 0, 0, 2]),
        (11, &[1, 4, b'c', b'r', b'e', b'w', 0, 0, 0, 7]),
        (15, &[2, 1, b'a', 1, b'b']),
    ];
    let lab = Lab::with("a.pcap", Script::new().missing_ack().request_with(&fields).pcap());
    let text = lab.run("decode a.pcap --format text").exits(0).out;
    let lines: Vec<_> = text.lines().collect();
    let granted =
        "2 0.020000 192.0.2.1:5000 > 192.0.2.11:5000 0x0007a121 Floor Granted (ack); Duration: 30; Floor Priority: 1";
    assert_eq!((lines.len(), lines[1]), (11, granted));
    let words = [
        "Location: 52.51875 N, 0.12499 W",
        "List of Locations: not provided / cell 1234567 in PLMN 262-01",
        "Queue Info: not queued",
        "List of SSRCs: 0x00000001, 0x00000002",
        "Track Info: queueing, participant type 'crew', references 7",
        "List of Granted Users: a, b",
    ];
    assert_eq!(lines[10].split("; ").skip(1).collect::<Vec<_>>(), words);
    assert_eq!(lab.run("decode a.pcap --format text --call 1").out, text);
}

#[test]
fn a_filter_changes_no_row_of_a_message_that_is_broken_cut_or_encrypted() {
    let lab = Lab::new();
    for fault in ["malformed-message", "unknown-subtype", "capture-truncated", "encrypted-not-checked"] {
        lab.synth("a.pcap", &format!("--fault {fault} --no-rtp"));
        assert_eq!(lab.json("decode a.pcap --from 0s"), lab.json("decode a.pcap"), "{fault}");
    }
}

#[test]
fn explain_shows_the_faulty_exchange_beside_the_right_one() {
    let expected = "
  Faulty                                   Right
  A → S  Floor Request                     A → S  Floor Request
> S → A  Floor Granted (ack)               S → A  Floor Granted (ack)
                                           A → S  Floor Ack for Granted
  A → S  RTP for 4 s                       A → S  RTP for 4 s
";
    Lab::new().run("explain missing-ack").prints(expected).prints("S is the server, and > marks the frame");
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
