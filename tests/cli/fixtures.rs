//! The captures in `fixtures/` are what the commands in its README make, and show what their names say.

use crate::generated::assert_current;
use crate::lab::{Lab, column};
use serde_json::json;

#[test]
fn the_fixtures_are_current_and_have_exactly_their_fault() {
    let commands = include_str!("../../fixtures/README.md").lines();
    let commands = commands.filter_map(|line| line.strip_prefix("floorcheck synth -o fixtures/")?.split_once(' '));
    let lab = Lab::new();
    let mut made = vec!["README.md".to_owned()];
    for (name, arguments) in commands {
        let planted = lab.synth(name, arguments);
        assert_current(&format!("fixtures/{name}"), lab.bytes(name));
        let file = &lab.json(&format!("check {name}"))["files"][0];
        let found = json!([file["verdict"], column(&file["findings"], "rule"), column(&file["findings"], "frame")]);
        match planted {
            Some(frame) => assert_eq!(found, json!(["fail", [name.trim_end_matches(".pcap")], [frame]]), "{name}"),
            None => assert_eq!(found, json!(["pass", [], []]), "{name}"),
        }
        made.push(name.to_owned());
    }
    let folder = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures")).unwrap();
    let mut present: Vec<_> = folder.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    present.retain(|name| !name.starts_with('.'));
    present.sort();
    made.sort();
    assert_eq!(present, made);
}

#[test]
fn synth_depends_on_its_seed_alone() {
    let lab = Lab::new();
    for (name, seed) in [("a", 5), ("b", 5), ("c", 6)] {
        lab.synth(name, &format!("--seed {seed} --vary --loss 5% --no-rtp"));
    }
    assert!(lab.bytes("a") == lab.bytes("b") && lab.bytes("a") != lab.bytes("c"));
}
