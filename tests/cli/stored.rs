//! What users have stored goes on opening. The files in `stored` are of format version 1, and are never renewed.

use crate::lab::{Lab, column};
use crate::script::faulty;
use serde_json::{Value, json};

/// Whether all of `old` is still in `new`, which may have more keys.
fn keeps(new: &Value, old: &Value) -> bool {
    match (new, old) {
        (Value::Object(new), Value::Object(old)) => {
            old.iter().all(|(key, old)| new.get(key).is_some_and(|new| keeps(new, old)))
        }
        (Value::Array(new), Value::Array(old)) => {
            new.len() == old.len() && new.iter().zip(old).all(|(new, old)| keeps(new, old))
        }
        _ => new == old,
    }
}

#[test]
fn reports_are_merged_whole() {
    for stored in [include_str!("stored/check.json"), include_str!("stored/stats.json")] {
        let merged = Lab::with("old.json", stored).json("merge old.json");
        assert!(keeps(&merged, &serde_json::from_str(stored).unwrap()), "{merged:#}");
    }
}

#[test]
fn a_baseline_accepts_its_findings() {
    let lab = Lab::with("baseline.json", include_str!("stored/baseline.json"));
    for fault in ["double-grant", "malformed-message", "media-without-floor", "missing-ack"] {
        lab.synth(&format!("{fault}.pcap"), &format!("--fault {fault} --packet-time 200ms"));
        lab.run(&format!("check {fault}.pcap")).exits(1);
        lab.run(&format!("check {fault}.pcap --baseline baseline.json")).exits(0);
    }
}

#[test]
fn a_config_with_every_table_takes_effect() {
    let lab = Lab::with("floorcheck.toml", include_str!("stored/config.toml"));
    lab.synth("a.pcap", "--fault missing-ack --packet-time 200ms");
    lab.run("check a.pcap").exits(0).prints("Silenced: 1 missing-ack finding (A known fault of this handset)");
}

#[test]
fn a_test_file_with_every_kind_of_step_keeps_its_meaning() {
    let lab = Lab::with("a.test.toml", include_str!("stored/sample.test.toml"));
    lab.write("a.pcap", faulty().pcap());
    let file = &lab.json("check a.pcap")["files"][0];
    assert_eq!(file["verdict"], "pass");
    assert_eq!(column(&file["test"]["steps"], "frame"), json!([21, 22, 23, 24, null, 25, 26, 27, null]));
}
