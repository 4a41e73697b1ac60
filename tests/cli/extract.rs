//! Handing a call or a finding to Wireshark.

use crate::lab::{Lab, column};
use crate::script::{Script, faulty, pcap};
use pcap_parser::{Block, OptionCode, parse_block_le};
use serde_json::{Value, json};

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
    lab.run("extract a.pcap --finding 2 --context 1 -o x.pcapng").exits(0).complains("wrote 9 frames");
    let (octets, comments): (Vec<_>, Vec<_>) = packets(&lab.bytes("x.pcapng")).into_iter().unzip();
    // One message on each side does not show that the Ack never came.
    assert_eq!(octets, script.records()[17..26].iter().map(|record| &record[16..]).collect::<Vec<_>>());
    assert_eq!((&comments[0], &comments[4][1]), (&vec!["original frame 18".to_owned()], &"original frame 22".into()));
    assert!(comments[4][0].starts_with("error missing-ack: Floor Granted asked for a Floor Ack"));
    assert_eq!(column(&lab.json("decode x.pcapng"), "time")[4], 1_800_000_012.08);
    lab.run("check x.pcapng").exits(1).prints("missing-ack");
    lab.run("extract a.pcap --finding 1 --context 1 -o x.pcapng").exits(0).complains("wrote 3 frames");
}

#[test]
fn findings_are_numbered_as_check_numbers_them_under_the_same_baseline() {
    let lab = Lab::with("a.pcap", Script::new().turn().zero_duration().pcap());
    lab.run("check a.pcap --write-baseline b.json").exits(0);
    lab.write("a.pcap", faulty().pcap());
    lab.run("check a.pcap --baseline b.json").exits(1).prints("error #1");
    lab.run("extract a.pcap --baseline b.json --finding 1 --context 0 -o x.pcapng").exits(0);
    let commented = packets(&lab.bytes("x.pcapng")).into_iter().find(|(_, comments)| comments.len() > 1);
    assert_eq!(commented.unwrap().1[1], "original frame 22");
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
}

#[test]
fn without_a_filter_the_whole_capture_is_annotated() {
    let script = faulty().noise();
    let lab = Lab::with("a.pcap", script.pcap());
    lab.run("extract a.pcap -o x.pcapng").exits(0);
    let (octets, comments): (Vec<_>, Vec<_>) = packets(&lab.bytes("x.pcapng")).into_iter().unzip();
    assert_eq!(octets, script.records().iter().map(|record| &record[16..]).collect::<Vec<_>>());
    assert!(comments[0].is_empty() && comments[21][0].starts_with("error missing-ack"));
    assert_eq!(lab.json("check x.pcapng")["files"][0]["findings"], lab.json("check a.pcap")["files"][0]["findings"]);
}

#[test]
fn the_map_leads_from_an_anonymised_finding_back_to_its_party() {
    let lab = Lab::new();
    lab.synth("a.pcap", "--calls 2 --duration 30s --packet-time 200ms --fault media-without-floor");
    lab.run("extract a.pcap --finding 1 --anonymize --map map.json -o x.pcapng").exits(0);
    let map: Value = serde_json::from_str(&lab.text("map.json")).unwrap();
    let [before, after] = ["a.pcap", "x.pcapng"].map(|name| lab.json(&format!("check {name}"))["files"][0].clone());
    assert_eq!(column(&after["findings"], "rule"), json!(["media-without-floor"]));
    let [host, stand_in] =
        [&before, &after].map(|file| file["findings"][0]["by"].as_str().unwrap().split(':').next().unwrap());
    assert_eq!(map["addresses"][stand_in], host);
    assert!(!String::from_utf8_lossy(&lab.bytes("x.pcapng")).contains(host));
}

#[test]
fn an_anonymised_extract_says_what_it_lacks() {
    let lab = Lab::with("a.pcap", faulty().noise().pcap());
    lab.run("extract a.pcap --anonymise -o x.pcapng")
        .exits(0)
        .complains("left out 1 frame that the findings do not need");
    lab.synth("b.pcap", "--duration 30s --fault encrypted-not-checked");
    let run = lab.run("extract b.pcap --finding 1 --anonymise -o x.pcapng").exits(3);
    run.complains("SRTCP messages that no key opens").complains("does not report: 1 encrypted-not-checked");
}

#[test]
fn rotated_files_give_one_extract() {
    let script = faulty();
    let (first, second) = script.records().split_at(22);
    let lab = Lab::with("a.pcap", pcap(first));
    lab.write("b.pcap", pcap(second));
    for flags in ["", " --anonymise"] {
        lab.run(&format!("extract --join a.pcap b.pcap --finding 2 -o x.pcapng{flags}")).exits(0);
        lab.run("check x.pcapng").exits(1).prints("missing-ack");
    }
}

#[test]
fn of_several_points_the_one_with_the_finding_is_extracted() {
    let lab = Lab::with("empty", "");
    let synth = "synth --points server,client --clock-offset 12s --duration 30s --packet-time 200ms";
    lab.run(&format!("{synth} --fault double-grant -o run.pcap")).exits(0);
    let extract = "extract --join run.client.pcap run.server.pcap -o x.pcapng";
    lab.run(extract).exits(0).complains("the extract is of run.client.pcap alone");
    lab.run(&format!("{extract} --finding 1")).exits(0).complains("the extract is of run.server.pcap alone");
    lab.run("check x.pcapng").exits(1).prints("double-grant");

    lab.run(&format!("{synth} --loss 20% -o lossy.pcap")).exits(0);
    let run = lab.run("extract --join lossy.server.pcap lossy.client.pcap --finding 1 -o y.pcapng").exits(2);
    run.complains("this lost-in-network shows only in the points together");
    assert!(!lab.path("y.pcapng").exists());
}

#[test]
fn what_is_not_there_is_not_written() {
    let lab = Lab::with("a.pcap", faulty().pcap());
    for (arguments, message) in [
        ("a.pcap --finding 3", "there is no finding 3; the capture has 2 findings"),
        ("a.pcap --finding 0", "there is no finding 0"),
        ("a.pcap --call 2", "there is no call 2"),
        ("a.pcap --map m.json", "--anonymise"),
        ("a.pcap --anonymise --map ./x.pcapng", "--map and --output name the same file"),
        ("a.pcap --anonymise --map a.pcap", "is one of the inputs"),
        ("a.pcap --anonymise --map nowhere/m.json", "cannot write nowhere/m.json"),
        ("-", "needs a file and not a pipe"),
    ] {
        lab.run(&format!("extract {arguments} -o x.pcapng")).exits(2).complains(message);
    }
    assert!(!lab.path("x.pcapng").exists());
}
