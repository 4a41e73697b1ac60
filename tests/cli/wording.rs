//! What the table says was checked and was not, and which finding of a row it shows.

use crate::lab::{Lab, Run};
use crate::script::{Script, clean, faulty};
use serde_json::json;

/// The output in one line, however it is broken.
fn words(run: &Run) -> String {
    run.out.replace(['│', '┆'], " ").split_whitespace().collect::<Vec<_>>().join(" ")
}

fn lab_with_speech() -> Lab {
    let lab = Lab::new();
    lab.synth("a.pcap", "--acks --packet-time 200ms");
    lab
}

#[test]
fn a_clean_pass_is_one_line_and_verbose_says_what_was_checked() {
    let lab = lab_with_speech();
    let file = lab.json("check a.pcap -o a.json")["files"][0].take();
    let line = format!("a.pcap: pass: {} messages in 1 call checked, no findings\n", file["messages"]);
    assert_eq!(lab.run("check a.pcap").out, line);
    let verbose = lab.run("check a.pcap --verbose").exits(0).fits_80_columns();
    let acks = format!("{} × whether a message with the ack bit is acknowledged", file["checked"]["missing-ack"]);
    let (checked, unapplied) = verbose.out.split_once("No case to judge, or turned off:").unwrap();
    assert!(checked.contains(&acks) && !checked.contains("queue-order") && unapplied.contains("queue-order"));
    assert_eq!(lab.run("merge a.json -v").out, verbose.out);
    lab.run("check a.pcap -v --format markdown").prints(&acks);
}

#[test]
fn a_pass_always_names_the_part_of_the_capture_that_was_not_checked() {
    let text = words(&Lab::with("a.pcap", clean()).run("check a.pcap").exits(0));
    let sentence = "Not checked: the speech of 1 talker whose RTP is not in the capture; see frame 12";
    assert!(text.ends_with(sentence), "{text}");
}

#[test]
fn an_undecided_check_has_its_question_its_frame_and_its_reason() {
    let lab = Lab::with("a.pcap", Script::new().turn().turn().request_with(&[(0, &[1, 0])]).pcap());
    let entries = lab.json("check a.pcap")["files"][0]["not_checked"].take();
    let entry = entries.as_array().unwrap().iter().find(|it| it["what"] == "undecided-deadline").unwrap();
    assert_eq!((&entry["count"], &entry["frame"]), (&json!(1), &json!(21)));
    let brief = words(&lab.run("check a.pcap").fits_80_columns());
    assert!(brief.contains("1 possible fault that the capture cannot decide; see frame 21 and --verbose"), "{brief}");
    let verbose = words(&lab.run("check a.pcap -v").fits_80_columns());
    let sentence = "Not checked: whether a request for the floor is answered (unanswered-request at frame 21), since the \
                    call or the capture ends";
    assert!(verbose.contains(sentence), "{verbose}");
}

#[test]
fn a_row_of_several_findings_shows_the_worst_and_names_the_others() {
    let lab = Lab::new();
    lab.synth("clipped.pcap", "--fault speech-not-forwarded --form server-start");
    lab.synth("unheard.pcap", "--fault speech-not-forwarded --form nobody-hears");
    // One report with the clipped burst first, and long after it the one that nobody got.
    let mut report = lab.json("check clipped.pcap");
    let findings = report["files"][0]["findings"].as_array_mut().unwrap();
    for finding in lab.json("check unheard.pcap")["files"][0]["findings"].as_array_mut().unwrap() {
        finding["frame"] = json!(90_000);
        findings.push(finding.take());
    }
    let first = findings[0]["frame"].clone();
    assert_eq!(findings.len(), 3);
    lab.write("r.json", report.to_string());
    let table = words(&lab.run("merge r.json").prints("warning #2").prints("│ frame 90000").fits_80_columns());
    assert!(table.contains(&format!("the worst of 3; also at frame {first} ")), "{table}");
    assert!(table.find("none of").unwrap() < table.find("was not sent the first").unwrap(), "{table}");
    let markdown = lab.run("merge r.json --format markdown");
    markdown.prints(&format!("| 2 | warning | speech-not-forwarded | 90000, {first} |"));
}

#[test]
fn markdown_has_the_findings_in_the_order_of_their_numbers() {
    let run = Lab::with("a.pcap", faulty().pcap()).run("check a.pcap --format markdown");
    assert!(run.out.find("| 1 | warning |").unwrap() < run.out.find("| 2 | error |").unwrap());
}

#[test]
fn a_message_just_before_a_finding_is_not_at_minus_zero() {
    let lab = Lab::new();
    lab.write("a.pcap", Script::new().turn().missing_ack().turn().pcap());
    let mut report = lab.json("check a.pcap");
    let finding = &mut report["files"][0]["findings"][0];
    finding["lead_up"][0]["time"] = json!(finding["time"].as_f64().unwrap() - 0.0002);
    lab.write("r.json", report.to_string());
    let table = lab.run("merge r.json").out;
    assert!(!table.contains("-0.000") && table.matches("+0.000").count() == 2, "{table}");
}

#[test]
fn statistics_end_without_a_caveat() {
    assert!(!Lab::with("a.pcap", clean()).run("stats a.pcap").prints("access time").out.contains("22.179"));
}
