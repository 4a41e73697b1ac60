//! `coverage`: its formats, its merging and its expectations.

use crate::lab::{Lab, column};
use crate::script::{Script, clean, empty};
use serde_json::{Value, json};

fn count(report: &Value, clause: &str) -> u64 {
    let rows = report["transitions"].as_array().unwrap().iter().filter(|row| row["clause"] == clause);
    rows.map(|row| row["count"].as_u64().unwrap()).sum()
}

/// One capture with turns and denials, and one with a queue.
fn suite() -> Lab {
    let lab = Lab::with("runs/a.pcap", clean());
    lab.synth("runs/b.pcap", "--queueing --duration 120s --packet-time 200ms");
    lab
}

#[test]
fn json_has_every_row_and_leaves_out_what_the_start_of_a_capture_leaves_open() {
    let lab = Lab::with("a.pcap", Script::new().turns([20_000; 5]).pcap());
    let report = lab.json("coverage a.pcap");
    // In the first of the five turns, a Floor Taken from before the capture may still be on its way. Only one
    // row can have sent the Floor Deny of that turn, so that counts.
    let counts = ["6.2.4.4.2", "6.2.4.5.3", "6.3.4.3.3", "6.3.5.4.4", "6.2.4.4.9"].map(|clause| count(&report, clause));
    assert_eq!(counts, [4, 4, 4, 5, 0]);
    let rows = report["transitions"].as_array().unwrap();
    let granted = rows.iter().find(|row| row["clause"] == "6.2.4.4.2").unwrap();
    let keys = ["machine", "role", "from", "trigger", "to"].map(|key| granted[key].as_str().unwrap());
    assert_eq!(keys, ["participant", "participant", "U: pending Request", "R: Floor Granted", "U: has permission"]);
    assert_eq!(rows.chunk_by(|a, b| a["machine"] == b["machine"]).count(), 10);
    let schema = serde_json::from_str(include_str!("../../schemas/coverage.schema.json")).unwrap();
    jsonschema::validate(&schema, &report).unwrap();
}

#[test]
fn the_table_and_markdown_name_what_is_never_reached() {
    let lab = Lab::with("a.pcap", clean());
    let run = lab.run("coverage a.pcap -o r.md").exits(0).fits_80_columns().prints("2 × 6.2.4.4.4");
    run.prints("│ 6.2.4.4.9 ").prints("never reached: 7.2.3.2.2,").prints("1 capture reaches ");
    assert!(lab.text("r.md").contains("| 6.2.4.4.9 | U: pending Request | R: Floor Queue Position Info | **never** |"));
}

#[test]
fn the_captures_meet_an_expectation_together_and_so_do_their_merged_reports() {
    let lab = suite();
    lab.write("floorcheck.toml", "expect.coverage = ['6.2.4.4.4', '6.2.4.4.9']");
    lab.run("coverage runs").exits(0).prints("Expected clauses: 2 of 2 are reached");
    lab.run("coverage runs --shard 1/2 -o 1.json").exits(1).prints("Expected, and never reached: 6.2.4.4.9");
    lab.run("coverage runs --shard 2/2 -o 2.json").exits(1);
    lab.run("merge 1.json").exits(1);
    for format in ["table", "json", "markdown"] {
        let merged = lab.run(&format!("merge 1.json 2.json 1.json --format {format}")).exits(0);
        assert_eq!(merged.out, lab.run(&format!("coverage runs --format {format}")).out);
    }
    lab.run("merge 1.json 2.json absent.json").exits(2).prints("absent.json could not be read");
    lab.run("coverage runs absent.pcap").exits(2);
    lab.write("none.pcap", empty());
    assert_eq!(lab.json("coverage none.pcap")["missing"], json!(["6.2.4.4.4", "6.2.4.4.9"]));
}

#[test]
fn check_holds_each_capture_to_its_clauses() {
    let lab = suite();
    lab.write("floorcheck.toml", "expect.clauses = ['6.2.4.4.9']");
    let files = &lab.json("check runs")["files"];
    assert_eq!(column(files, "verdict"), json!(["fail", "pass"]));
    assert_eq!(column(&files[0]["findings"], "subject"), json!(["6.2.4.4.9"]));
}

#[test]
fn a_clause_stands_for_its_parts_and_one_that_cannot_be_met_is_refused() {
    let lab = Lab::with("a.pcap", clean());
    lab.write("floorcheck.toml", "expect.coverage = ['6.3.5.7']");
    assert_eq!(lab.json("coverage a.pcap")["expected"], json!(["6.3.5.7.3", "6.3.5.7.4"]));
    for (clause, message) in [("6.2.4.3.6", "no capture can show 6.2.4.3.6"), ("6.2.44", "expected the clause of a")] {
        lab.write("floorcheck.toml", format!("expect.coverage = ['{clause}']"));
        lab.run("coverage a.pcap").exits(2).complains(message);
    }
}
