//! The ladder in the terminal, in Mermaid and in the HTML page.

use crate::lab::{Lab, column};
use crate::script::{Script, faulty};
use serde_json::{Value, json};

const HOSTILE: &str = "sip:</script><img src=x onerror=alert(1)>;\x1b[2J\n@x";

/// The page of `report`, and for each capture the data in it.
fn page(lab: &Lab, arguments: &str) -> (String, Value) {
    lab.run(&format!("report {arguments} -o r.html")).exits(0);
    let html = lab.text("r.html");
    let data = html.split(r#"id="data">"#).nth(1).unwrap().split("</script>").next().unwrap();
    let sections = serde_json::from_str::<Vec<Value>>(data).unwrap().iter().map(|entry| entry[0].clone()).collect();
    (html, sections)
}

#[test]
fn the_ladder_has_arrows_states_and_findings() {
    let run = Lab::with("a.pcap", faulty().pcap()).run("timeline a.pcap --ladder").exits(0).fits_80_columns();
    let run = run.prints("  1: 192.0.2.1 (server)\n  2: 192.0.2.11:5000 (participant) sip:talker@mcptt.example\n");
    let squeezed = |line: &str| line.replace('─', "").split_whitespace().collect::<Vec<_>>().join(" ");
    let rows: Vec<_> = run.out.lines().map(squeezed).filter(|row| row.starts_with("22 ")).collect();
    let expected = [
        "22 12.080 │>│ │ Floor Granted (ack)",
        "22 12.080 │ o │ [U: has permission]",
        "22 12.080 o │ │ [G: Floor Taken]",
        "22 12.080 │ X │ ! error: missing-ack",
    ];
    assert_eq!(rows, expected);
}

#[test]
fn the_ladder_keeps_its_width_with_long_labels_and_late_times() {
    let lab = Lab::with("long.pcap", Script::new().turns([20_000; 170]).pcap());
    let run = lab.run("timeline long.pcap --ladder").fits_80_columns().prints(" 1000.");
    let mut starts: Vec<_> =
        run.out.lines().filter_map(|row| row.find(['│', 'o']).filter(|_| row.contains('│'))).collect();
    starts.dedup();
    assert_eq!(starts.len(), 1, "the first lifeline moves");
    lab.synth("a.pcap", "--fault unanswered-position-request --packet-time 200ms");
    lab.run("timeline a.pcap --ladder").fits_80_columns().prints("unanswered-position-request").prints("RTP x");
}

#[test]
fn mermaid_is_a_sequence_diagram_with_frames() {
    let run = Lab::with("a.pcap", faulty().pcap()).run("timeline a.pcap --format mermaid").exits(0);
    assert!(run.out.starts_with("sequenceDiagram\n    participant c1p0 as call 1 server<br/>192.0.2.1\n"));
    run.prints("    c1p1->>c1p0: [1] Floor Request\n").prints("    Note over c1p1: [22] error: missing-ack\n");
}

#[test]
fn the_page_holds_the_report_the_charts_and_the_access_times() {
    let lab = Lab::with("a.pcap", faulty().pcap());
    let (html, sections) = page(&lab, "a.pcap");
    assert_eq!(sections[0]["report"], lab.json("check a.pcap")["files"][0]);
    let chart = &sections[0]["charts"][0];
    assert_eq!(chart["access_times"], json!([[0.02, 20.0], [6.05, 20.0], [12.08, 20.0], [18.11, 20.0]]));
    let of_type = |kind| chart["events"].as_array().unwrap().iter().filter(|it| it["type"] == kind).cloned().collect();
    assert_eq!(column(&of_type("message"), "frame"), (1..=40).collect::<Value>());
    assert_eq!(column(&of_type("finding"), "frame"), json!([12, 22]));
    for reference in ["src=", "href=", "url(", "@import", "://", "innerHTML"] {
        assert!(!html.contains(reference), "{reference}");
    }
}

#[test]
fn the_page_leaves_out_what_a_baseline_accepts() {
    let lab = Lab::with("a.pcap", faulty().pcap());
    lab.run("check a.pcap --write-baseline b.json").exits(0);
    let report = &page(&lab, "a.pcap --baseline b.json").1[0]["report"];
    assert_eq!((&report["verdict"], &report["findings"]), (&json!("pass"), &json!([])));
}

#[test]
fn a_user_id_stays_text() {
    let lab = Lab::with("a.pcap", Script::new().user(HOSTILE).turn().turn().pcap());
    let (html, sections) = page(&lab, "a.pcap");
    assert!(!html.contains("<img") && html.matches("</script>").count() == 2);
    assert_eq!(sections[0]["report"]["calls"][0]["participants"][0]["user"], HOSTILE);
    for command in ["decode a.pcap", "timeline a.pcap --ladder"] {
        assert!(!lab.run(command).prints(r"\u{1b}[2J\n@x").out.contains('\x1b'));
    }
    let name = r"sip:#60;/script#62;#60;img src=x onerror=alert(1)#62;#59;\u#123;1b#125;[2J\n@x<br/>";
    lab.run("timeline a.pcap --format mermaid").prints(name);
}
