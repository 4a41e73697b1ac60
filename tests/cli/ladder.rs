//! The ladder in the terminal: one user's view, large calls, and speech that is not passed on.

use crate::lab::Lab;

/// The labels of a ladder in one line, however they are broken.
fn words(ladder: &str) -> String {
    ladder.replace('│', " ").split_whitespace().collect::<Vec<_>>().join(" ")
}

/// The sum of N over all "{before}N listeners", with 1 for each other "{before}".
fn listeners(text: &str, before: &str) -> usize {
    text.split(before).skip(1).map(|rest| rest.split(' ').next().unwrap().parse().unwrap_or(1)).sum()
}

#[test]
fn one_users_ladder_has_the_findings_of_the_call_with_their_messages() {
    let lab = Lab::new();
    let frame = lab.synth("a.pcap", "--fault double-grant --signalling sip --packet-time 200ms").unwrap();
    let file = &lab.json("check a.pcap")["files"][0];
    let call = file["calls"].as_array().unwrap().iter().find(|call| call["id"] == file["findings"][0]["call"]).unwrap();
    for user in [0, 1, 2].map(|index| call["participants"][index]["user"].as_str().unwrap()) {
        lab.run(&format!("calls a.pcap --user {user}")).prints("double-grant");
        let run = lab.run(&format!("timeline a.pcap --ladder --user {user}")).prints("! error: double-grant");
        let mut at_fault = run.out.lines().filter(|line| line.trim_start().starts_with(&format!("{frame} ")));
        assert!(at_fault.any(|line| line.ends_with("Floor Granted")), "{}", run.out);
        assert!(run.out.len() < lab.run("timeline a.pcap --ladder").out.len());
        lab.run(&format!("timeline a.pcap --format mermaid --user {user}")).prints("error: double-grant");
    }
}

#[test]
fn one_users_ladder_has_no_finding_of_another_call() {
    let lab = Lab::new();
    lab.synth("a.pcap", "--calls 2 --fault double-grant --signalling sip --packet-time 200ms");
    let file = &lab.json("check a.pcap")["files"][0];
    let other = file["calls"].as_array().unwrap().iter().find(|call| call["id"] != file["findings"][0]["call"]);
    let user = other.unwrap()["participants"][0]["user"].as_str().unwrap();
    let run = lab.run(&format!("timeline a.pcap --ladder --user {user}")).prints("Floor Idle");
    assert!(!run.out.contains("double-grant"));
}

#[test]
fn a_ladder_ends_with_the_faults_of_the_capture_and_the_misses_of_its_test() {
    let lab = Lab::new();
    lab.synth("a.pcap", "--fault capture-truncated --no-rtp");
    lab.run("timeline a.pcap --ladder").fits_80_columns().prints("\nwarning capture-truncated: ");
    lab.synth("b.pcap", "--no-rtp");
    lab.write("b.test.toml", "expect.steps = ['server -> A: Floor Granted', 'server -> A: Floor Revoke, cause=7']");
    lab.run("timeline b.pcap --ladder").prints("\nerror expectation-failed: ");
}

#[test]
fn a_large_call_fits_the_width_and_loses_no_message() {
    let lab = Lab::new();
    lab.synth("a.pcap", "--participants 150 --duration 20s --no-rtp");
    let decoded = lab.run("decode a.pcap --format text").out;
    let ladder = lab.run("timeline a.pcap --ladder").fits_80_columns().prints(" listeners\n").out;
    assert!(ladder.lines().count() < decoded.lines().count() / 2, "{ladder}");
    // Each arrow of a Floor Taken, up to the next row's frame and time.
    let text = words(&ladder);
    let arrows = text.split("> ").skip(1).filter(|rest| rest.starts_with("Floor Taken"));
    let drawn: usize = arrows.map(|rest| listeners(rest.split('.').next().unwrap(), ", to ").max(1)).sum();
    assert_eq!(drawn, decoded.matches("Floor Taken").count(), "{ladder}");
    assert!(drawn > 150);
    lab.run("timeline a.pcap --ladder --clock").fits_80_columns();
}

#[test]
fn in_a_large_call_a_listener_at_fault_gets_a_column() {
    let lab = Lab::new();
    lab.synth("a.pcap", "--participants 30 --signalling sip --fault missing-ack --no-rtp");
    let finding = &lab.json("check a.pcap")["files"][0]["findings"][0];
    let ladder = lab.run("timeline a.pcap --ladder").fits_80_columns().prints(" listeners: ").out;
    let section = ladder.split("Call 1").find(|section| section.contains("! error: missing-ack")).unwrap();
    assert!(section.contains(&format!(": {} at ", finding["user"].as_str().unwrap())), "{section}");
}

#[test]
fn a_burst_says_who_was_not_sent_it() {
    let lab = Lab::new();
    for (form, remark) in [
        ("nobody-hears", " s, sent on to nobody"),
        ("server-all", " s, not sent on to 1 of 2 listeners"),
        ("server-start", " s, cut short for 1 of 2 listeners"),
    ] {
        lab.synth("a.pcap", &format!("--fault speech-not-forwarded --form {form}"));
        // The burst shows it even where no finding does.
        lab.write("floorcheck.toml", "rules.speech-not-forwarded = 'off'");
        let ladder = words(&lab.run("timeline a.pcap --ladder").fits_80_columns().out);
        let counts = [remark, "! RTP x"].map(|text| ladder.matches(text).count());
        assert_eq!(counts, [1, usize::from(form == "nobody-hears")], "{ladder}");
        lab.run("timeline a.pcap --format mermaid").prints(remark);
    }
    for topology in ["direct", "participating", "non-controlling", "mbms"] {
        lab.synth("a.pcap", &format!("--topology {topology} --at middle --packet-time 100ms"));
        let ladder = words(&lab.run("timeline a.pcap --ladder").prints("RTP x").out);
        assert!(!["!", "sent on to", "cut short"].iter().any(|text| ladder.contains(text)), "{ladder}");
    }
}
