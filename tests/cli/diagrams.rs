//! The ladder in the terminal, in Mermaid and in the HTML page.

use crate::lab::{Lab, Run};
use crate::page::Page;
use crate::script::{Script, faulty};

const HOSTILE: &str = "sip:</script><img src=x onerror=alert(1)>;\x1b[2J\n@x";

/// The rows of a ladder, without strokes and padding.
fn rows(ladder: &str) -> Vec<String> {
    let squeezed = |line: &str| line.replace(['─', '╌', '═'], "").split_whitespace().collect::<Vec<_>>().join(" ");
    ladder.lines().map(squeezed).collect()
}

#[test]
fn the_ladder_has_users_arrows_states_and_findings() {
    let run = Lab::with("a.pcap", faulty().pcap()).run("timeline a.pcap --ladder").exits(0).fits_80_columns();
    let run = run.prints("  server: 192.0.2.1\n  talker: sip:talker@mcptt.example at 192.0.2.11:5000 (participant)\n");
    let run =
        run.prints("Time server        talker        192.0.2.12:5000\n    1  0.000 │<────────────│             │");
    let expected = [
        "22 12.080 │>│ │ Floor Granted (ack)",
        "22 12.080 │ o │ [U: has permission]",
        "22 12.080 o │ │ [G: Floor Taken]",
        "22 12.080 │ X │ ! error: missing-ack #2",
        "│ │ │ Floor Granted asked for a Floor",
    ];
    assert!(rows(&run.out).windows(5).any(|rows| rows == expected), "{}", run.out);
}

#[test]
fn a_long_name_stands_above_the_others() {
    let lab = Lab::with("a.pcap", Script::new().user("sip:night-shift-dispatcher@x").turn().turn().pcap());
    let heads = format!("\n{:26}night-shift-dispatcher\nFrame  Time server{:8}│{:13}192.0.2.12:5000\n", "", "", "");
    lab.run("timeline a.pcap --ladder").fits_80_columns().prints(&heads);
}

#[test]
fn repeats_fold_but_not_across_other_messages() {
    let run = Lab::with("a.pcap", faulty().pcap()).run("timeline a.pcap --ladder --to 12s");
    let mut arrows = rows(&run.out);
    arrows.retain(|row| row.contains("│ Floor Idle") || row.contains("│ Floor Deny"));
    let expected = [
        "5 0.720 │>│ Floor Deny, cause 1",
        "7 1.030 │>│ │ Floor Idle x2, 4.0 s",
        "8 1.030 │>│ Floor Idle x2, 4.0 s",
        "15 6.750 │>│ Floor Deny, cause 1",
        "17 7.060 │>│ │ Floor Idle x2, 4.0 s",
        "18 7.060 │>│ Floor Idle x2, 4.0 s",
    ];
    assert_eq!(arrows, expected);
}

#[test]
fn folding_loses_no_message_and_hides_no_evidence() {
    let lab = Lab::new();
    let fault = lab.synth("a.pcap", "--fault stale-sequence-number --acks --no-rtp --duration 60s").unwrap();
    let events = &Page::of(&lab, "a.pcap").charts[0]["events"];
    let messages = || events.as_array().unwrap().iter().filter(|it| it["type"] == "message");
    let sent: u64 = messages().map(|it| it["count"].as_u64().unwrap()).sum();
    assert_eq!(lab.json("check a.pcap")["files"][0]["messages"], sent);
    assert!(messages().any(|it| it["frame"] == fault));
    assert!(messages().any(|it| it["title"] == "Floor Ack for Idle" && it["count"].as_u64() > Some(2)));
}

#[test]
fn every_ladder_has_sip_requests_and_final_answers() {
    let lab = Lab::new();
    lab.synth("a.pcap", "--signalling sip --participants 2 --no-rtp");
    let run = lab.run("timeline a.pcap --ladder --user user1").fits_80_columns();
    let sip: Vec<_> = rows(&run.out)
        .iter()
        .filter(|row| row.contains("SIP"))
        .map(|row| row[row.find('│').unwrap()..].to_owned())
        .collect();
    assert_eq!(sip[..3], ["│<│ SIP INVITE", "│>│ SIP 200 to INVITE", "│<│ SIP ACK"]);
    assert!(sip.len() == 5 && sip[3].ends_with("SIP BYE") && sip[4].ends_with("SIP 200 to BYE"), "{sip:?}");
    lab.run("timeline a.pcap --format mermaid").prints("    c1p1-->>c1p0: [1] SIP INVITE\n");
    assert_eq!(Page::of(&lab, "a.pcap").charts[0]["events"][0]["title"], "SIP INVITE");
}

#[test]
fn a_long_call_comes_in_parts_that_lose_no_row() {
    let lab = Lab::with("a.pcap", Script::new().turns([20_000; 1_500]).pcap());
    let ladder = lab.run("timeline a.pcap --ladder").prints("Call 1 (continued), from ").out;
    let mermaid = lab.run("timeline a.pcap --format mermaid").out;
    assert_eq!([&ladder, &mermaid].map(|text| text.matches("Floor Granted").count()), [1_500; 2]);
    assert_eq!(mermaid.matches("    participant ").count(), 3);
    lab.write("a.pcap", Script::new().turns([20_000; 4_000]).pcap());
    let run: Run = lab.command("timeline a.pcap --ladder").env("TMPDIR", lab.path("absent")).output().unwrap().into();
    assert!(cfg!(windows) || run.exits(2).complains("no temporary file in").out.is_empty());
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
    run.prints("    c1p1->>c1p0: [1] Floor Request, priority 1\n")
        .prints("    Note over c1p1: [22] error: missing-ack\n");
}

#[test]
fn a_user_id_stays_text() {
    let lab = Lab::with("a.pcap", Script::new().user(HOSTILE).turn().missing_ack().turn().pcap());
    let Page { html, sections, .. } = Page::of(&lab, "a.pcap");
    assert!(!html.contains("<img") && html.matches("</script>").count() == 3);
    assert_eq!(sections[0]["calls"][0]["parties"][0], r"sip:</script><img src=x onerror=alert(1)>;\u{1b}[2J\n@x");
    for command in ["check a.pcap", "calls a.pcap", "timeline a.pcap", "decode a.pcap --format text"] {
        assert!(!lab.run(command).prints("</script>").out.contains('\x1b'), "{command}");
    }
    for command in ["decode a.pcap", "timeline a.pcap --ladder"] {
        assert!(!lab.run(command).prints(r"\u{1b}[2J\n@x").out.contains('\x1b'));
    }
    let name = r"sip:#60;/script#62;#60;img src=x onerror=alert(1)#62;#59;\u#123;1b#125;[2J\n@x<br/>";
    lab.run("timeline a.pcap --format mermaid").prints(name);
}
