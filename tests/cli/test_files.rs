//! A folder of recordings as a test suite.

use crate::fixtures::lab_with_suite;
use crate::lab::{Lab, column};
use crate::script::{Script, clean, empty, faulty};
use serde_json::json;
use std::io::Write;

/// `clean` meets the first two steps at frames 2 and 4, and has cause 1 at frame 5.
const WRONG_CAUSE: &str = r#"
purpose = "B is refused <for good>"
expect.steps = ["server -> A: Granted", "B -> server: Request", "server -> B: Deny, cause=4", "A -> server: Release"]
"#;
const DENIED: &str = "purpose = 'B is denied'\nexpect.steps = ['server -> B: Deny']";
const FAILURE: &str = "step 3: the Floor Deny at frame 5 has cause 1, not 4";

/// One test that passes and one that fails.
fn two_tests() -> Lab {
    let lab = Lab::new();
    for (name, test) in [("bad", WRONG_CAUSE), ("good", DENIED)] {
        lab.write(&format!("suite/{name}.pcap"), Script::new().turn().pcap());
        lab.write(&format!("suite/{name}.test.toml"), test);
    }
    lab
}

#[test]
fn every_format_lists_the_steps_that_were_met_and_what_came_in_place_of_the_next() {
    let lab = two_tests();
    for format in ["table", "markdown", "junit"] {
        let report = lab.run(&format!("check suite --format {format}")).exits(1).out.replace("&#62;", ">");
        for line in [
            "ok      2  frame 4  B -> server: Request\n",
            "FAILED  3           server -> B: Deny, cause=4\n",
            "  found    frame 5  server -> B: Floor Deny, cause=1\n",
            "-       4           A -> server: Release\n",
        ] {
            assert!(report.contains(line), "no {line:?} in\n{report}");
        }
        assert!(report.split_whitespace().collect::<Vec<_>>().join(" ").contains(FAILURE), "{report}");
    }
    let file = &lab.json("check suite")["files"][0];
    let test = &file["test"];
    assert_eq!(json!([test["path"], test["failed_step"]]), json!(["suite/bad.test.toml", 3]));
    assert_eq!(column(&test["steps"], "frame"), json!([2, 4, null, null]));
    assert_eq!(column(&test["instead"], "frame"), json!([5]));
    assert_eq!(column(&file["findings"], "message"), json!([FAILURE]));
}

#[test]
fn a_test_that_passes_takes_one_line_and_one_case() {
    let lab = two_tests();
    lab.run("check suite").prints("\nsuite/good.pcap: pass: B is denied\n\nfail: 2 files").fits_80_columns();
    lab.run("check suite --format markdown").prints("| B is denied |\n");
    let junit = lab.run("check suite --format junit").out;
    let junit = roxmltree::Document::parse(&junit).unwrap();
    let cases = junit.descendants().filter(|node| node.has_tag_name("testcase"));
    let message = |case: roxmltree::Node<'_, '_>| Some(case.first_element_child()?.attribute("message")?.to_owned());
    let cases: Vec<_> = cases.map(|case| (case.attribute("name"), message(case))).collect();
    assert_eq!(cases, [(Some("B is refused <for good>"), Some(FAILURE.into())), (Some("B is denied"), None)]);
}

#[test]
fn a_test_file_wins_over_the_config_for_its_capture_alone_and_loses_to_a_flag() {
    let lab = Lab::with("run.toml", "fail_on = 'warning'\nrules.missing-ack = 'off'");
    for name in ["a", "b", "c"] {
        lab.write(&format!("suite/{name}.pcap"), faulty().pcap());
    }
    lab.write("suite/a.test.toml", "fail_on = 'error'");
    lab.write("suite/b.test.toml", "rules.invalid-field-value = 'off'");
    let files = &lab.json("check suite --config run.toml")["files"];
    assert_eq!(column(files, "verdict"), json!(["pass", "pass", "fail"]));
    assert!(files[2].get("test").is_none());
    lab.run("check suite/a.pcap --config run.toml --fail-on warning").exits(1);
}

#[test]
fn every_command_that_judges_reads_the_test_file() {
    let lab = Lab::with("a.pcap", faulty().pcap());
    lab.write("a.test.toml", "rules.missing-ack = 'off'");
    assert_eq!(lab.json("stats a.pcap")["total"]["findings_by_rule"], json!({"invalid-field-value": 1}));
    lab.write("a.test.toml", "[expect]\nsteps = [\n'server -> B: Floor Denny',\n]");
    for command in ["check", "calls", "decode", "timeline", "stats", "coverage", "report -o a.html", "extract -o x"] {
        let mistake = "a.test.toml: line 3: unknown message `Floor Denny`; the nearest is `Floor Deny`";
        lab.run(&format!("{command} a.pcap")).exits(2).complains(mistake);
    }
}

#[test]
fn a_capture_has_its_test_file_under_any_extension_and_compression() {
    let lab = Lab::new();
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(&clean()).unwrap();
    lab.write("suite/6.1.1.pcap.gz", gzip.finish().unwrap());
    lab.write("suite/6.1.2.PCAPNG.ZST", zstd::encode_all(&clean()[..], 0).unwrap());
    lab.write("suite/6.1.3.cap", clean());
    lab.write("suite/6.1.4", clean());
    for number in 1..=4 {
        lab.write(&format!("suite/6.1.{number}.test.toml"), WRONG_CAUSE);
    }
    let report = lab.json("check suite");
    assert_eq!(column(&column(&report["files"], "test"), "failed_step"), json!([3, 3, 3, 3]));
    assert_eq!(lab.json("check suite/6.1.1.test.toml")["files"][0], report["files"][0]);
}

#[test]
fn a_test_without_its_recording_does_not_pass() {
    let lab = Lab::with("suite/a.pcap", clean());
    lab.write("suite/lost.test.toml", DENIED);
    for arguments in ["suite", "suite/lost.test.toml", "suite --shard 2/2"] {
        let run = lab.run(&format!("check {arguments}")).exits(2);
        run.complains("suite/lost.test.toml: the capture of this test file is missing");
    }
    lab.write("suite/lost.pcap", empty());
    lab.run("check suite --allow-empty").exits(1).prints("step 1: the capture has no call");
    lab.write("suite/lost.pcap", "tcpdump: no such device");
    lab.run("check suite").exits(2);
}

#[test]
fn a_test_file_that_is_misnamed_or_empty_is_named() {
    let lab = Lab::with("suite/a.pcap", clean());
    lab.write("suite/a.test.toml.txt", WRONG_CAUSE);
    lab.run("check suite").complains("a.test.toml.txt: not read, since a test file is named NAME.test.toml");
    lab.write("suite/a.test.toml", "");
    lab.run("check suite").complains("a.test.toml: the file is empty");
    // The shell empties the file before `timeline` writes it.
    assert_eq!(lab.run("timeline suite/a.pcap --format test").exits(0).err, "");
}

#[test]
fn a_negative_test_needs_its_fault_and_accepts_no_other() {
    let lab = Lab::with("a.test.toml", "expect.findings = ['missing-ack']");
    lab.write("a.pcap", faulty().pcap());
    lab.run("check a.pcap").exits(0).prints("1 warning, 1 expected finding");
    lab.run("check a.pcap --fail-on warning").exits(1);
    lab.run("check a.pcap --write-baseline b.json").exits(0);
    lab.run("check a.pcap --baseline b.json").exits(0);
    lab.write("a.pcap", clean());
    lab.run("check a.pcap --baseline b.json").exits(1).prints("Expected a finding of missing-ack");
}

#[test]
fn no_baseline_accepts_a_missed_step() {
    let lab = two_tests();
    lab.run("check suite --write-baseline b.json").exits(1);
    lab.run("check suite --baseline b.json").exits(1).prints("FAILED");
}

#[test]
fn shares_of_a_suite_merge_to_one_run_in_every_format() {
    let lab = lab_with_suite();
    lab.write("suite/pre-emption.pcap", lab.bytes("suite/deny.pcap"));
    lab.write("suite/lost.test.toml", DENIED);
    for shard in 1..=3 {
        lab.run(&format!("check suite --shard {shard}/3 -o {shard}.json"));
    }
    for format in ["table", "json", "jsonl", "junit", "markdown"] {
        let whole = lab.run(&format!("check suite --format {format}")).exits(2);
        assert_eq!(lab.run(&format!("merge 1.json 2.json 3.json --format {format}")).exits(2).out, whole.out);
    }
}

#[test]
fn a_written_test_passes_on_a_new_recording_and_fails_on_a_changed_one() {
    let lab = Lab::with("good.pcap", clean());
    lab.write("new.test.toml", lab.run("timeline good.pcap --format test").exits(0).out);
    let elsewhere = || Script::recorded(1_900_000_000, 7002).noise();
    lab.write("new.pcap", elsewhere().turns([5_000, 250_000]).pcap());
    lab.run("check new.pcap").exits(0);
    lab.write("new.pcap", elsewhere().turn().pcap());
    lab.run("check new.pcap").exits(1).prints("FAILED");
    lab.write("new.pcap", elsewhere().user("sip:other@mcptt.example").turn().turn().pcap());
    lab.run("check new.pcap").exits(1).prints("FAILED");
    // The steps are met here, and only a warning tells of the change.
    lab.write("new.pcap", elsewhere().turn().zero_duration().turn().pcap());
    lab.run("check new.pcap").exits(1).prints("invalid-field-value");
}

#[test]
fn a_written_test_expects_the_errors_of_its_capture_and_tolerates_its_warnings() {
    let lab = Lab::with("a.pcap", faulty().pcap());
    let run = lab.run("timeline a.pcap --format test").exits(0).complains("this is a negative test");
    lab.write("a.test.toml", run.prints("invalid-field-value = \"note\"").prints("\"missing-ack\",").out);
    lab.run("check a.pcap").exits(0);
    lab.write("b.pcap", empty());
    lab.run("timeline b.pcap --format test").exits(2);
}

#[test]
fn a_test_file_is_read_as_editors_save_it() {
    let lab = Lab::with("a.pcap", clean());
    let text = format!("\u{feff}{}", WRONG_CAUSE.replace("->", "→").replace('\n', "\r\n"));
    let utf_16: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [text.into_bytes(), utf_16] {
        lab.write("a.test.toml", bytes);
        assert_eq!(lab.json("check a.pcap")["files"][0]["test"]["failure"], FAILURE);
    }
}

#[test]
fn the_documents_show_the_failing_step_as_it_is_printed() {
    let lab = lab_with_suite();
    lab.write("suite/queue-and-hand-over.pcap", lab.bytes("suite/deny.pcap"));
    let printed = lab.run("check suite/queue-and-hand-over.pcap").exits(1).out;
    let ci = include_str!("../../docs/ci.md");
    for page in [include_str!("../../README.md"), ci] {
        assert!(page.contains(&printed), "{printed}");
    }
    assert!(ci.contains(&lab.text("suite/queue-and-hand-over.test.toml")));
}
