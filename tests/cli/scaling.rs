//! `--shard`, and the CI matrix as docs/scaling.md gives it.

use crate::lab::{Lab, column};
use crate::links::shell;
use crate::script::{Script, clean, faulty, pcap};
use serde_json::{Value, json};

/// Runs the documented jobs, and gives the last one's exit status and its number of captures.
fn run_matrix(lab: &Lab) -> (i32, usize) {
    let page = include_str!("../../docs/scaling.md");
    let steps: Vec<_> = page.lines().filter_map(|line| line.trim().strip_prefix("- run: ")).collect();
    let parts = page.split_once("matrix: { part: [").unwrap().1.split_once(']').unwrap().0;
    std::fs::create_dir(lab.path("parts")).unwrap();
    for part in parts.split(", ") {
        shell(lab, &steps[0].replace("${{ matrix.part }}", part)).exits(0);
        shell(lab, "mv part-*.json parts").exits(0);
    }
    let verdict = shell(lab, steps[1]);
    assert_eq!(verdict.out, lab.run("check captures").out);
    (verdict.status, lab.json("merge parts")["files"].as_array().unwrap().len())
}

#[test]
fn the_documented_matrix_equals_one_run_with_few_captures_and_with_many() {
    for (count, last, status) in [(3, clean(), 0), (3, faulty().pcap(), 1), (9_000, faulty().pcap(), 1)] {
        let lab = Lab::with("captures/notes.txt", "no capture");
        lab.write("captures/the last.pcap", last);
        let others = pcap(&Script::new().turn().records()[..2]);
        for index in 1..count {
            lab.write(&format!("captures/test case {index}.pcap"), &others);
        }
        assert_eq!(run_matrix(&lab), (status, count));
    }
}

#[test]
fn an_empty_share_passes_nothing_alone_and_merges_with_the_others() {
    let lab = Lab::with("a.pcap", clean());
    lab.run("check a.pcap --shard 2/2 -o none.json").exits(3).complains("shard 2/2 gets none of 1 capture");
    lab.run("merge none.json").exits(3);
    for shard in [1, 2] {
        lab.run(&format!("stats a.pcap --shard {shard}/2 -o {shard}.json")).exits(0);
    }
    assert_eq!(lab.json("merge 1.json 2.json"), lab.json("stats a.pcap"));
    assert_eq!(lab.json("merge 2.json")["total"]["messages"], Value::from(0));
    for wrong in ["0/4", "5/4", "1/0", "1", "a/b"] {
        lab.run(&format!("check a.pcap --shard {wrong}")).exits(2).complains("K from 1 to N");
    }
}

#[test]
fn a_share_of_one_capture_does_not_get_the_baseline_of_another() {
    let lab = Lab::with("runs/a.pcap", faulty().pcap());
    lab.run("check runs --write-baseline b.json").exits(0);
    lab.write("runs/b.pcap", faulty().pcap());
    for (shard, verdict) in [(1, "pass"), (2, "fail")] {
        let report = lab.json(&format!("check runs --baseline b.json --shard {shard}/2"));
        assert_eq!(column(&report["files"], "verdict"), json!([verdict]));
    }
}
