//! Files that are no captures, damaged ones, and outputs that cannot be written.

use crate::lab::{Lab, column};
use crate::script::{self, FILE_HEADER, clean, faulty};
use serde_json::json;

const COMMANDS: [&str; 6] = ["check", "decode", "timeline", "stats", "report -o r.html", "extract -o x.pcapng"];

#[test]
fn every_command_names_the_file_and_what_it_is() {
    let cases: [(&[u8], &str); 3] = [
        (b"", "the file is empty"),
        (b"No.     Time           Source                Destination\n", "it is text"),
        (b"PK\x03\x04\x14\0\0\0\x08\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0", "it is a zip archive"),
    ];
    for (content, cause) in cases {
        let lab = Lab::with("a.pcap", content);
        for command in COMMANDS {
            lab.run(&format!("{command} a.pcap")).exits(2).complains(&format!("a.pcap: not a capture: {cause}"));
        }
        assert!(!lab.path("x.pcapng").exists());
    }
}

#[test]
fn an_unreadable_file_has_no_counts_in_the_table() {
    let run = Lab::with("a.pcap", "").run("check a.pcap");
    assert_eq!(run.out, "a.pcap: error\n  Could not be read: not a capture: the file is empty\n");
}

#[test]
fn damage_in_mid_file_gives_its_offset_and_keeps_the_findings_so_far() {
    let mut records = faulty().records().to_vec();
    records[35][..16].fill(0xff);
    let lab = Lab::with("a.pcap", script::pcap(&records));
    let offset = FILE_HEADER + records[..35].concat().len();
    lab.run("check a.pcap").exits(2).prints("Could not be read to its end").complains(&format!("at offset {offset},"));
    let file = &lab.json("check a.pcap")["files"][0];
    assert_eq!((&file["verdict"], &file["frames"]), (&json!("error"), &json!(35)));
    assert_eq!(column(&file["findings"], "frame"), json!([12, 22]));
}

#[test]
fn a_folder_without_captures_does_not_pass() {
    Lab::with("runs/log.txt", "text").run("check runs --allow-empty").exits(2).complains("the folder holds no capture");
}

#[test]
fn a_capture_is_never_overwritten_by_its_report() {
    let lab = Lab::with("a.pcap", clean());
    for command in ["check -o json=", "check --write-baseline=", "stats -o csv=", "report -o", "extract -o"] {
        lab.run(&format!("{command}./a.pcap a.pcap")).exits(2).complains("is one of the inputs");
    }
    assert_eq!(lab.bytes("a.pcap"), clean());
}

#[test]
fn one_output_that_fails_does_not_stop_the_others() {
    let lab = Lab::with("a.pcap", clean());
    lab.run("check a.pcap -o absent/r.xml -o r.md").exits(2).prints("pass").complains("cannot write absent/r.xml");
    assert!(lab.text("r.md").starts_with("## floorcheck: pass"));
}

#[test]
fn two_formats_never_share_standard_output() {
    let lab = Lab::with("a.pcap", clean());
    for flag in ["-o json=-", "-o -", "--write-baseline -"] {
        assert_eq!(lab.run(&format!("check a.pcap {flag}")).exits(2).complains("--format").out, "");
    }
    lab.run("check a.pcap -o r.html").exits(2).complains("floorcheck report");
}
