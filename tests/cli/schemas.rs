//! The shipped JSON Schemas against real output.

use crate::fixtures::lab_with_suite;
use crate::lab::Lab;
use crate::script::faulty;
use serde_json::{Value, json};

fn validator(name: &str) -> jsonschema::Validator {
    let text = std::fs::read_to_string(format!("{}/schemas/{name}.schema.json", env!("CARGO_MANIFEST_DIR"))).unwrap();
    jsonschema::validator_for(&serde_json::from_str(&text).unwrap()).unwrap()
}

#[track_caller]
fn assert_valid(name: &str, values: &[Value]) {
    assert!(!values.is_empty(), "{name}");
    let validator = validator(name);
    for value in values.iter() {
        validator.validate(value).unwrap_or_else(|error| panic!("{name}: {error}"));
    }
}

#[test]
fn every_json_output_fits_its_schema() {
    let lab = Lab::with("runs/a.pcap", faulty().pcap());
    lab.write("floorcheck.toml", "rules.queue-order = 'off'\nexpect.messages = ['Floor Revoke']");
    lab.run("check runs/a.pcap --write-baseline b.json").exits(1);
    assert_valid("baseline", &[serde_json::from_str(&lab.text("b.json")).unwrap()]);
    let plans = [
        "--fault malformed-message --signalling sip --ipv6",
        "--fault encrypted-not-checked",
        "--fault capture-truncated",
        "--topology off-network --queueing",
        "--topology non-controlling --at middle --talkers multi",
        "--topology mbms --at middle --signalling pre-established",
    ];
    for (index, plan) in plans.into_iter().enumerate() {
        lab.synth(&format!("runs/{index}.pcap"), &format!("{plan} --packet-time 200ms"));
        for command in ["decode", "timeline"] {
            assert_valid(command, &[lab.json(&format!("{command} runs/{index}.pcap"))]);
        }
    }
    for (command, arguments) in [
        ("check", " runs absent.pcap --baseline b.json"),
        ("calls", " runs absent.pcap"),
        ("presses", " runs absent.pcap"),
        ("decode", " runs/a.pcap"),
        ("timeline", " runs/a.pcap"),
        ("rules", ""),
    ] {
        assert_valid(command, &[lab.json(&format!("{command}{arguments}"))]);
        assert_valid(
            &format!("{command}-line"),
            &lab.run(&format!("{command}{arguments} --format jsonl")).json_lines(),
        );
    }
    assert_valid("stats", &[lab.json("stats runs absent.pcap"), lab.json("stats runs --by group,user --every 1m")]);
    assert_valid("rules-line", &[lab.json("explain missing-ack")]);
}

#[test]
fn test_files_and_their_results_fit_their_schemas() {
    let lab = lab_with_suite();
    lab.write("suite/pre-emption.pcap", lab.bytes("suite/deny.pcap"));
    let report = lab.json("check suite");
    let paths = report["files"].as_array().unwrap().iter().map(|file| file["test"]["path"].as_str().unwrap());
    let written = lab.run("timeline suite/talk-without-floor.pcap --format test").out;
    let stored = [include_str!("stored/sample.test.toml"), include_str!("stored/config.toml")].map(String::from);
    let texts = paths.map(|path| lab.text(path)).chain(stored).chain([written]);
    let as_json = |text: &str| toml::from_str::<Value>(text).unwrap();
    assert_valid("test", &texts.map(|text| as_json(&text)).collect::<Vec<_>>());
    assert_valid("check", &[report]);
    for wrong in
        ["steps = []", "expect.steps = ['Floor Deny']", "expect.findings = ['missing-akc']", "timers.T0 = '1s'"]
    {
        assert!(!validator("test").is_valid(&as_json(wrong)), "{wrong}");
    }
}

#[test]
fn a_schema_refuses_a_wrong_value_and_a_missing_key() {
    let report = Lab::with("a.pcap", faulty().pcap()).json("check a.pcap");
    let validator = validator("check");
    let mut wrong = report.clone();
    let mut lacking = report;
    wrong["files"][0]["findings"][0]["severity"] = json!("fatal");
    lacking["files"][0]["findings"][0].as_object_mut().unwrap().remove("by");
    assert!(!validator.is_valid(&wrong) && !validator.is_valid(&lacking));
}
