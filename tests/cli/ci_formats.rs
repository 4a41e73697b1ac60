//! JUnit, Markdown, JSON Lines, and several formats from one run.

use crate::lab::{Lab, column};
use crate::script::{clean, empty, faulty};
use serde_json::json;

#[test]
fn junit_fails_the_rules_that_fail_and_counts_an_empty_capture_as_an_error() {
    let lab = Lab::with("a&b.pcap", faulty().pcap());
    lab.write("none.pcap", empty());
    let xml = lab.run("check a&b.pcap none.pcap --format junit").exits(1).out;
    let document = roxmltree::Document::parse(&xml).unwrap();
    let totals = ["tests", "failures", "errors"].map(|name| document.root_element().attribute(name).unwrap());
    assert_eq!(totals, ["4", "1", "1"]);
    let cases: Vec<_> = document.descendants().filter(|node| node.has_tag_name("testcase")).collect();
    let outcomes: Vec<_> = cases.iter().map(|case| case.first_element_child().unwrap()).collect();
    let found: Vec<_> = (cases.iter().zip(&outcomes))
        .map(|(case, it)| [case.attribute("classname").unwrap(), case.attribute("name").unwrap(), it.tag_name().name()])
        .collect();
    let expected = [
        ["floorcheck.a&b_pcap", "capture", "system-out"],
        ["floorcheck.a&b_pcap", "invalid-field-value", "system-out"],
        ["floorcheck.a&b_pcap", "missing-ack", "failure"],
        ["floorcheck.none_pcap", "capture", "error"],
    ];
    assert_eq!(found, expected);
    assert!(outcomes[2].text().unwrap().starts_with("frame 22: error: Floor Granted asked for a Floor Ack"));
    assert_eq!(outcomes[3].attribute("message"), Some("No floor control was found"));
    lab.run("check a&b.pcap --format junit --fail-on warning").prints(r#"tests="3" failures="2" errors="0""#);
}

#[test]
fn markdown_puts_failures_first() {
    let lab = Lab::with("a.pcap", clean());
    lab.write("b.pcap", faulty().pcap());
    let run = lab.run("check a.pcap b.pcap --format markdown").exits(1).prints("| error | missing-ack | 22 |");
    let headings: Vec<_> = run.out.lines().filter(|line| line.starts_with('#')).collect();
    assert_eq!(headings, ["## floorcheck: fail", "### b.pcap: fail", "### a.pcap: pass"]);
}

#[cfg(unix)]
#[test]
fn a_file_name_stays_text_in_every_format() {
    let lab = Lab::with("runs/<b>|[x](y)\x1b[2J.pcap", clean());
    lab.run("check runs").prints(r"runs/<b>|[x](y)\u{1b}[2J.pcap: pass");
    lab.run("check runs --format markdown").prints(r"runs/\<b\>\|\[x\](y)\\u{1b}\[2J.pcap");
    let xml = lab.run("check runs --format junit").out;
    let document = roxmltree::Document::parse(&xml).unwrap();
    let suite = document.root_element().first_element_child().unwrap();
    assert_eq!(suite.attribute("name"), Some(r"runs/<b>|[x](y)\u{1b}[2J.pcap"));
}

#[test]
fn json_lines_has_each_finding_and_then_its_file() {
    let lines = json!(Lab::with("a.pcap", faulty().pcap()).run("check a.pcap --format jsonl").json_lines());
    assert_eq!(column(&lines, "type"), json!(["finding", "finding", "file"]));
    assert_eq!(column(&lines, "frame"), json!([12, 22, null]));
    assert_eq!(lines[2]["verdict"], "fail");
}

#[test]
fn one_run_prints_the_table_and_writes_the_other_formats() {
    let lab = Lab::with("a.pcap", faulty().pcap());
    lab.write("r.json", "an older and longer report".repeat(1_000));
    let run = lab.run("check a.pcap -o r.xml -o r.md -o r.json -o r.jsonl -o markdown=summary").exits(1);
    assert_eq!(run.out, lab.run("check a.pcap").out);
    let files =
        [("r.xml", "junit"), ("r.md", "markdown"), ("r.json", "json"), ("r.jsonl", "jsonl"), ("summary", "markdown")];
    for (name, format) in files {
        assert_eq!(lab.text(name), lab.run(&format!("check a.pcap --format {format}")).out);
    }
    assert_eq!(lab.path(".").read_dir().unwrap().count(), 1 + files.len(), "a temporary file is left");
}

#[test]
fn a_report_replaces_the_old_file_and_does_not_write_into_it() {
    let lab = Lab::with("a.pcap", clean());
    lab.write("r.md", "old");
    std::fs::hard_link(lab.path("r.md"), lab.path("same-file")).unwrap();
    lab.run("check a.pcap -o r.md").exits(0);
    assert_eq!(lab.text("same-file"), "old");
    assert!(lab.text("r.md").starts_with("## floorcheck: pass"));
}

#[test]
fn markdown_makes_no_link_of_an_identity() {
    let lab = Lab::with("a_b@lab.example", faulty().pcap());
    lab.write(
        "floorcheck.toml",
        "[[silence]]\nrule = 'missing-ack'\nparty = '192.0.2.11'\nreason = '*sip:a@b.example* `@c`'",
    );
    let run = lab.run("check a_b@lab.example --format markdown").prints("### `a_b@lab.example`: pass");
    run.prints(r"(\*`sip:a@b.example`\* \``@c`\`)");
}
