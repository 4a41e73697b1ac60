//! Verdicts, exit statuses, the table, and which files are read.

use crate::lab::{Lab, column};
use crate::script::{self, Script, clean, empty, faulty};
use serde_json::json;

#[test]
fn a_finding_says_who_did_what_where() {
    let lab = Lab::with("a.pcap", faulty().pcap());
    let report = lab.json("check a.pcap");
    assert_eq!((&report["schema"], &report["verdict"]), (&json!(1), &json!("fail")));
    let file = &report["files"][0];
    assert_eq!((&file["frames"], &file["messages"]), (&json!(40), &json!(40)));
    assert_eq!(column(&file["calls"][0]["participants"], "ssrc"), json!([500_011, 500_012]));
    for (key, values) in [
        ("rule", json!(["invalid-field-value", "missing-ack"])),
        ("severity", json!(["warning", "error"])),
        ("frame", json!([12, 22])),
        ("time", json!([1_800_000_006.05, 1_800_000_012.08])),
        ("call", json!([1, 1])),
        ("by", json!(["192.0.2.1:5000", "192.0.2.11:5000"])),
        ("evidence", json!(["presence", "absence"])),
    ] {
        assert_eq!(column(&file["findings"], key), values, "{key}");
    }
    assert_eq!(file["findings"][1]["clause"], "6.2.4.4.2");
    assert_eq!(file["findings"][0]["filter"], "frame.number in {12}");
}

#[test]
fn over_several_files_2_wins_over_1_and_1_over_3() {
    let lab = Lab::with("pass.pcap", clean());
    lab.write("fail.pcap", faulty().pcap());
    lab.write("none.pcap", empty());
    lab.run("check pass.pcap").exits(0);
    lab.run("check pass.pcap none.pcap").exits(3).prints("No floor control was found");
    lab.run("check pass.pcap none.pcap --allow-empty").exits(0);
    lab.run("check pass.pcap none.pcap fail.pcap").exits(1).prints("fail: 3 files (1 fail, 1 inconclusive, 1 pass)");
    lab.run("check fail.pcap absent.pcap").exits(2).prints("missing-ack").complains("absent.pcap");
}

#[test]
fn flags_move_the_line_between_pass_and_fail() {
    let lab = Lab::with("a.pcap", faulty().pcap());
    lab.run("check a.pcap --assume-loss").exits(0).prints("2 warnings");
    lab.run("check a.pcap --assume-loss --fail-on warning").exits(1);
    lab.write("slow.pcap", Script::new().turn().turns([4_000_000]).turn().pcap());
    lab.run("check slow.pcap").exits(1).prints("unanswered-request");
    lab.run("check slow.pcap --answer-timeout 60s").exits(0);
    lab.run("check a.pcap --release 12").exits(2).complains("13..=19");
}

#[test]
fn encrypted_floor_control_is_inconclusive_even_if_empty_files_may_pass() {
    let lab = Lab::new();
    lab.synth("a.pcap", "--fault encrypted-not-checked --no-rtp");
    lab.run("check a.pcap --allow-empty").exits(3).prints("encrypted-not-checked");
}

#[test]
fn what_was_not_judged_passes_only_if_that_is_allowed() {
    let lab = Lab::new();
    lab.synth("a.pcap", "--fault capture-one-direction --no-rtp");
    lab.run("check a.pcap --allow-empty").exits(3).prints("capture-one-direction");
    lab.run("check a.pcap --allow-partial").exits(0).prints("capture-one-direction");
    lab.write("fail.pcap", faulty().pcap());
    lab.run("check a.pcap fail.pcap --allow-partial").exits(1);
    lab.write("floorcheck.toml", "allow_partial = true");
    lab.run("check a.pcap").exits(0);
}

#[test]
fn a_pass_counts_the_cases_that_each_rule_has_judged() {
    let lab = Lab::with("a.pcap", Script::new().turn().turn().turn().pcap());
    let checked = &lab.json("check a.pcap")["files"][0]["checked"];
    assert_eq!([&checked["unanswered-request"], &checked["unanswered-release"], &checked["queue-order"]], [6, 3, 0]);
}

#[test]
fn the_table_groups_repeats_and_keeps_the_order_of_the_numbers() {
    let lab = Lab::with("a.pcap", Script::new().zero_duration().zero_duration().missing_ack().turn().pcap());
    let run = lab.run("check a.pcap").fits_80_columns().prints("40 frames, 40 messages, 1 call; 1 error, 2 warnings");
    let run = run.prints("2 times; again at frame 12");
    assert!(run.out.find("error #3").unwrap() > run.out.find("warning #1").unwrap());
    assert!(!run.out.contains('\x1b'));
}

#[test]
fn the_table_gives_the_evidence_as_a_display_filter() {
    let lab = Lab::new();
    let frame = lab.synth("a.pcap", "--fault double-grant --packet-time 200ms").unwrap();
    lab.run("check a.pcap")
        .exits(1)
        .fits_80_columns()
        .prints(&format!("Wireshark filter: frame.number in {{{frame}, "));
    let finding = &lab.json("check a.pcap")["files"][0]["findings"][0];
    assert_eq!(finding["related_notes"], json!(["the holder's grant"]));
    lab.run("check a.pcap").prints(&format!("frame {}: the holder's grant", finding["related_frames"][0]));
}

#[test]
fn a_finding_names_both_parties_and_the_messages_that_led_up() {
    let lab = Lab::with("a.pcap", faulty().pcap());
    let findings = &lab.json("check a.pcap")["files"][0]["findings"];
    for (key, values) in [
        ("user", json!([null, "sip:talker@mcptt.example"])),
        ("peer", json!(["192.0.2.11:5000", "192.0.2.1:5000"])),
        ("peer_role", json!(["participant", "server"])),
        ("peer_user", json!(["sip:talker@mcptt.example", null])),
    ] {
        assert_eq!(column(findings, key), values, "{key}");
    }
    // The listener's Idles, in frames 18 and 20, say nothing that the talker's do not.
    let lead_up = &findings[1]["lead_up"];
    assert_eq!(
        (column(lead_up, "frame"), column(lead_up, "count")),
        (json!([15, 16, 19, 21, 22]), json!([1, 1, 2, 1, 1]))
    );
    let run = lab.run("check a.pcap").fits_80_columns().prints("by sip:talker@mcptt.example at 192.0.2.11:5000");
    let run = run.prints("  19 -1.020 server → talker: Floor Idle seq 6 x2");
    run.prints("> 22 +0.000 server → talker: Floor Granted (ack)");
}

#[test]
fn the_text_of_a_finding_names_users_and_its_lead_up_has_sip() {
    let lab = Lab::new();
    lab.synth("a.pcap", "--fault double-grant --signalling sip --packet-time 200ms");
    let message = lab.json("check a.pcap")["files"][0]["findings"][0]["message"].to_string();
    assert!(message.contains("granted while sip:user") && message.contains("@mcptt.example at 198.18.0."), "{message}");
    lab.synth("a.pcap", "--fault message-after-release --signalling sip --no-rtp");
    lab.run("check a.pcap").prints(": SIP BYE").prints(": SIP 200 to BYE");
}

#[test]
fn the_lead_up_has_the_message_at_fault_however_early_or_late_that_is_judged() {
    let lab = Lab::new();
    for fault in ["wrong-direction", "relay-ack-bit", "missing-field", "missing-taken", "unanswered-request"] {
        lab.synth("a.pcap", &format!("--fault {fault} --packet-time 200ms"));
        let findings = lab.json("check a.pcap")["files"][0]["findings"].take();
        let finding = findings.as_array().unwrap().iter().find(|it| it["rule"] == fault).unwrap();
        let frames = column(&finding["lead_up"], "frame");
        assert!(frames.as_array().unwrap().contains(&finding["frame"]) && finding["peer"].is_string(), "{finding}");
        lab.run("check a.pcap").fits_80_columns();
    }
}

#[test]
fn a_large_file_gives_the_same_report_when_it_is_read_ahead() {
    let lab = Lab::new();
    lab.synth("a.pcap", "--calls 20 --concurrent 20 --fault double-grant");
    assert!(lab.bytes("a.pcap").len() > 1 << 20);
    let report = lab.json("check a.pcap --jobs 2");
    assert_eq!(column(&report["files"][0]["findings"], "rule"), json!(["double-grant"]));
    assert_eq!(report, lab.json("check a.pcap --jobs 1"));
}

#[test]
fn folders_are_read_in_order_of_name_at_any_number_of_jobs() {
    let lab = Lab::with("runs/notes.txt", "not a capture");
    lab.write("runs/b/deep.pcap", faulty().pcap());
    lab.write("runs/c", clean());
    lab.write("runs/a.pcap", clean());
    let report = lab.json("check runs -j 3");
    assert_eq!(column(&report["files"], "verdict"), json!(["pass", "fail", "pass"]));
    assert_eq!(report, lab.json("check runs -j 1"));
    lab.run("check runs").complains("skipped 1 file, not pcap or pcapng");
}

#[test]
fn rotated_files_are_joined_by_time_and_not_by_name() {
    let whole = faulty();
    let lab = Lab::with("whole.pcap", whole.pcap());
    for (name, records) in ["ring/c.pcap", "ring/a.pcap", "ring/b.pcap"].into_iter().zip(whole.records().chunks(14)) {
        lab.write(name, script::pcap(records));
    }
    let joined = &lab.json("check --join ring")["files"][0];
    assert_eq!(joined["frames"], 40);
    assert_eq!(joined["findings"], lab.json("check whole.pcap")["files"][0]["findings"]);
    lab.run("decode ring").exits(2).complains("--join");
}
