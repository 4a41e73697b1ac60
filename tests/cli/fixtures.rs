//! The captures in `fixtures/` are what the commands in its README make, and show what their names say.

use crate::generated::assert_current;
use crate::lab::{Lab, column};
use serde_json::json;
use std::collections::BTreeSet;
use std::path::Path;

/// The captures that the README makes in a folder, each with the arguments of `synth`.
fn commands(folder: &str) -> impl Iterator<Item = (&'static str, &'static str)> {
    let start = format!("floorcheck synth -o {folder}/");
    let lines = include_str!("../../fixtures/README.md").lines();
    lines.filter_map(move |line| line.strip_prefix(&start)?.split_once(' ')).filter(|(name, _)| !name.contains('/'))
}

/// The names in a folder of the repository, but for hidden ones.
fn names_in(folder: &str) -> BTreeSet<String> {
    let entries = Path::new(env!("CARGO_MANIFEST_DIR")).join(folder).read_dir().unwrap();
    let names = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap());
    names.filter(|name| !name.starts_with('.')).collect()
}

/// A lab with a copy of `fixtures/suite` in `suite`.
pub fn lab_with_suite() -> Lab {
    let lab = Lab::new();
    for name in names_in("fixtures/suite") {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/suite").join(&name);
        lab.write(&format!("suite/{name}"), std::fs::read(path).unwrap());
    }
    lab
}

#[test]
fn the_fixtures_are_current_and_have_exactly_their_fault() {
    let lab = Lab::new();
    let mut made = BTreeSet::from(["README.md", "suite"].map(String::from));
    for (name, arguments) in commands("fixtures") {
        let planted = lab.synth(name, arguments);
        assert_current(&format!("fixtures/{name}"), lab.bytes(name));
        let file = &lab.json(&format!("check {name}"))["files"][0];
        let found = json!([file["verdict"], column(&file["findings"], "rule"), column(&file["findings"], "frame")]);
        match planted {
            Some(frame) => assert_eq!(found, json!(["fail", [name.trim_end_matches(".pcap")], [frame]]), "{name}"),
            None => assert_eq!(found, json!(["pass", [], []]), "{name}"),
        }
        made.insert(name.to_owned());
    }
    assert_eq!(names_in("fixtures"), made);
}

#[test]
fn the_suite_is_current_and_passes_without_a_warning() {
    let lab = lab_with_suite();
    let mut made = BTreeSet::new();
    for (name, arguments) in commands("fixtures/suite") {
        lab.synth(&format!("suite/{name}"), arguments);
        assert_current(&format!("fixtures/suite/{name}"), lab.bytes(&format!("suite/{name}")));
        made.extend([name.to_owned(), name.replace(".pcap", ".test.toml")]);
    }
    assert_eq!(names_in("fixtures/suite"), made);
    lab.run("check suite --fail-on warning").exits(0).prints("pass: 9 files");
}

#[test]
fn each_test_of_the_suite_fails_on_the_recordings_of_the_others() {
    let lab = lab_with_suite();
    let names: Vec<_> = commands("fixtures/suite").map(|(name, _)| name.trim_end_matches(".pcap")).collect();
    for test in &names {
        for recording in names.iter().filter(|&recording| recording != test) {
            lab.write(&format!("mixed/{test} on {recording}.pcap"), lab.bytes(&format!("suite/{recording}.pcap")));
            lab.write(&format!("mixed/{test} on {recording}.test.toml"), lab.bytes(&format!("suite/{test}.test.toml")));
        }
    }
    let report = lab.json("check mixed");
    let files = report["files"].as_array().unwrap();
    assert_eq!(files.len(), 9 * 8);
    for file in files {
        assert!(file["test"]["failed_step"].is_u64(), "{}", file["path"]);
    }
}

#[test]
fn synth_depends_on_its_seed_alone() {
    let lab = Lab::new();
    for (name, seed) in [("a", 5), ("b", 5), ("c", 6)] {
        lab.synth(name, &format!("--seed {seed} --vary --loss 5% --no-rtp"));
    }
    assert!(lab.bytes("a") == lab.bytes("b") && lab.bytes("a") != lab.bytes("c"));
}
