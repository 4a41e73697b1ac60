//! Baselines, and rules silenced for one party.

use crate::lab::{Lab, column};
use crate::script::{Script, clean, faulty};
use serde_json::{Value, json};

fn accepted() -> Lab {
    let lab = Lab::with("a.pcap", faulty().pcap());
    lab.run("check a.pcap --write-baseline b.json").exits(0);
    lab
}

#[test]
fn a_baseline_has_a_version_and_nothing_of_the_recording() {
    let expected = json!({"baseline": 1, "files": {"a.pcap": [
        {"rule": "invalid-field-value", "by": "server", "subject": "Duration in Floor Granted", "count": 1},
        {"rule": "missing-ack", "by": "participant", "subject": "Floor Granted", "count": 1},
    ]}});
    assert_eq!(serde_json::from_str::<Value>(&accepted().text("b.json")).unwrap(), expected);
}

#[test]
fn it_fits_a_recording_with_other_frames_times_ports_and_ssrcs() {
    let lab = accepted();
    let again = Script::recorded(1_900_000_000, 7002).noise().turn().turn().missing_ack().zero_duration().turn();
    lab.write("run-2/a.pcap", again.pcap());
    lab.write("run-2/new.pcap", clean());
    lab.run("check run-2").exits(1);
    let run = lab.run("check run-2 --baseline b.json --fail-on note").exits(0);
    run.prints("Silenced: 1 missing-ack finding (baseline)").complains("new.pcap: not in the baseline");
}

#[test]
fn one_more_of_an_accepted_finding_fails_unless_the_entry_has_no_count() {
    let lab = accepted();
    lab.write("a.pcap", faulty().missing_ack().turn().pcap());
    let file = &lab.json("check a.pcap --baseline b.json")["files"][0];
    assert_eq!((&file["verdict"], column(&file["findings"], "frame")), (&json!("fail"), json!([42])));
    let any_number = json!({"rule": "missing-ack", "by": "participant", "subject": "Floor Granted"});
    lab.write("b.json", json!({"baseline": 1, "files": {"a.pcap": [any_number]}}).to_string());
    lab.run("check a.pcap --baseline b.json").exits(0).prints("Silenced: 2 missing-ack findings");
}

#[test]
fn what_is_accepted_in_one_capture_is_not_in_another() {
    let lab = accepted();
    lab.write("other.pcap", faulty().pcap());
    let report = lab.json("check a.pcap other.pcap --baseline b.json");
    assert_eq!(column(&report["files"], "verdict"), json!(["pass", "fail"]));
}

#[test]
fn a_run_with_an_unreadable_file_leaves_the_baseline_alone() {
    let lab = accepted();
    let before = lab.text("b.json");
    lab.run("check absent.pcap --write-baseline b.json").exits(2).complains("b.json was not written");
    assert_eq!(lab.text("b.json"), before);
}

#[test]
fn a_file_that_is_no_baseline_of_this_version_is_refused() {
    let lab = Lab::with("a.pcap", clean());
    lab.write("b.json", r#"{"baseline": 2, "files": {}}"#);
    lab.run("check a.pcap --baseline b.json").exits(2).complains("needs a newer floorcheck");
    lab.write("b.json", "<<<<<<< HEAD");
    lab.run("check a.pcap --baseline b.json").exits(2).complains("b.json: not a baseline");
}

#[test]
fn a_silence_covers_one_party_and_is_counted_with_its_reason() {
    let lab = Lab::with("a.pcap", faulty().pcap());
    for (party, status) in [("192.0.2.12", 1), ("192.0.2.11:5002", 1), ("192.0.2.11:5000", 0), ("192.0.2.11", 0)] {
        lab.write("floorcheck.toml", format!("[[silence]]\nrule = 'missing-ack'\nparty = '{party}'\nreason = 'old'"));
        lab.run("check a.pcap").exits(status);
    }
    let silenced = &lab.json("check a.pcap")["files"][0]["silenced"];
    assert_eq!(silenced, &json!([{"rule": "missing-ack", "reason": "old", "count": 1}]));
}

#[test]
fn one_from_windows_fits_by_path_and_by_name() {
    let lab = Lab::new();
    let any = json!([{"rule": "missing-ack", "by": "participant", "subject": "Floor Granted"}]);
    let files = json!({r".\runs\1\a.pcap": any, r"runs\2\a.pcap": [], r"C:\lab\b.pcap": any});
    lab.write("b.json", json!({"baseline": 1, "files": files}).to_string());
    for name in ["runs/1/a.pcap", "runs/2/a.pcap", "runs/b.pcap"].iter() {
        lab.write(name, faulty().pcap());
    }
    assert_eq!(column(&lab.json("check runs --baseline b.json")["files"], "verdict"), json!(["pass", "fail", "pass"]));
}

#[test]
fn an_entry_that_matches_nothing_is_named() {
    let lab = accepted();
    assert_eq!(lab.run("check a.pcap --baseline b.json").exits(0).err, "");
    lab.write("a.pcap", Script::new().turn().zero_duration().pcap());
    let stale = "floorcheck: a.pcap: the baseline's missing-ack by participant (Floor Granted) matches no finding\n";
    for share in ["", " --shard 1/1"] {
        assert_eq!(lab.run(&format!("check a.pcap --baseline b.json{share}")).exits(0).err, stale);
    }
}

#[test]
fn a_misspelt_rule_is_named_with_the_nearest() {
    let lab = accepted();
    lab.write("b.json", lab.text("b.json").replace("missing-ack", "missing-akc"));
    lab.run("check a.pcap --baseline b.json").exits(1).complains("the nearest is `missing-ack`");
}

#[test]
fn entries_for_a_capture_that_is_gone_are_named() {
    let lab = Lab::with("runs/a.pcap", faulty().pcap());
    lab.write("runs/b.pcap", faulty().pcap());
    lab.run("check runs --write-baseline b.json").exits(0);
    assert_eq!(lab.run("check runs/a.pcap --baseline b.json").exits(0).err, "");
    std::fs::remove_file(lab.path("runs/b.pcap")).unwrap();
    lab.run("check runs --baseline b.json").exits(0).complains("captures that are not there: runs/b.pcap");
}
