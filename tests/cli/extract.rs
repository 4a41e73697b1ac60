//! Handing a call or a finding to Wireshark.

use crate::lab::{Lab, column};
use crate::script::{Script, faulty};
use pcap_parser::{Block, OptionCode, parse_block_le};
use serde_json::json;

/// The octets and the comments of each packet.
fn packets(mut pcapng: &[u8]) -> Vec<(Vec<u8>, Vec<String>)> {
    let mut packets = Vec::new();
    while !pcapng.is_empty() {
        let block;
        (pcapng, block) = parse_block_le(pcapng).unwrap();
        if let Block::EnhancedPacket(packet) = block {
            let comments = packet.options.iter().filter(|option| option.code == OptionCode::Comment);
            let comments = comments.map(|it| String::from_utf8(it.value[..it.len.into()].to_vec()).unwrap());
            packets.push((packet.data[..packet.caplen as usize].to_vec(), comments.collect()));
        }
    }
    packets
}

#[test]
fn a_finding_comes_with_its_context_and_as_a_comment() {
    let script = faulty();
    let lab = Lab::with("a.pcap", script.pcap());
    lab.run("extract a.pcap --finding 2 --context 1 -o x.pcapng").exits(0).complains("wrote 3 frames");
    let (octets, comments): (Vec<_>, Vec<_>) = packets(&lab.bytes("x.pcapng")).into_iter().unzip();
    assert_eq!(octets, script.records()[20..23].iter().map(|record| &record[16..]).collect::<Vec<_>>());
    assert_eq!((&comments[0], &comments[1][1]), (&vec!["original frame 21".to_owned()], &"original frame 22".into()));
    assert!(comments[1][0].starts_with("error missing-ack: Floor Granted asked for a Floor Ack"));
    assert_eq!(column(&lab.json("decode x.pcapng"), "time")[1], 1_800_000_012.08);
}

#[test]
fn findings_are_numbered_as_check_numbers_them_under_the_same_baseline() {
    let lab = Lab::with("a.pcap", Script::new().turn().zero_duration().pcap());
    lab.run("check a.pcap --write-baseline b.json").exits(0);
    lab.write("a.pcap", faulty().pcap());
    lab.run("check a.pcap --baseline b.json").exits(1).prints("error #1");
    lab.run("extract a.pcap --baseline b.json --finding 1 --context 0 -o x.pcapng").exits(0);
    assert_eq!(packets(&lab.bytes("x.pcapng"))[0].1[1], "original frame 22");
}

#[test]
fn the_calls_of_a_capture_split_it_and_keep_their_figures() {
    let lab = Lab::new();
    lab.synth("a.pcap", "--calls 3 --duration 60s --packet-time 200ms");
    let whole = lab.json("stats a.pcap");
    let mut frames = 0;
    for call in 1..=3 {
        lab.run(&format!("extract a.pcap --call {call} -o x.pcapng")).exits(0);
        assert_eq!(column(&lab.json("stats x.pcapng")["files"][0]["calls"], "id"), json!([1]));
        for key in ["messages_by_type", "talk_time_ms", "grant_to_first_rtp_ms"] {
            assert_eq!(lab.json("stats x.pcapng")["total"][key], whole["files"][0]["calls"][call - 1][key], "{key}");
        }
        frames += packets(&lab.bytes("x.pcapng")).len();
    }
    assert_eq!(lab.json("check a.pcap")["files"][0]["frames"], frames);
    lab.run("extract a.pcap -o x.pcapng").exits(2).complains("has 3 calls; choose with --call or --finding");
}

#[test]
fn what_is_not_there_is_not_written() {
    let lab = Lab::with("a.pcap", faulty().pcap());
    for (arguments, message) in [
        ("a.pcap --finding 3", "there is no finding 3; the capture has 2 findings"),
        ("a.pcap --finding 0", "there is no finding 0"),
        ("a.pcap --call 2", "there is no call 2"),
        ("-", "needs a file and not a pipe"),
    ] {
        lab.run(&format!("extract {arguments} -o x.pcapng")).exits(2).complains(message);
    }
    assert!(!lab.path("x.pcapng").exists());
}
