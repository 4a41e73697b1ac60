//! Entry points for the fuzz targets in `fuzz/`. Each takes any bytes and must neither panic nor hang.

use crate::capture::time::{MILLI, Stamp};
use crate::capture::writer::{PcapWriter, udp_frame};
use crate::capture::{Dissector, Frame, Frames, Host, Reader, TcpStreams, Transport};
use crate::keys::{Keyring, Opened, ReceiverSecretKey, Secret, TrafficKey, kms};
use crate::outputs::{self, Options, Request};
use crate::wire::{AppPacket, Packets, describe, mikey, ns3, rtp, sdp, sip, srtcp};

/// Keeps a decompression bomb from passing for a hang.
const MAX_FRAMES: u64 = 10_000;

/// Cuts the input into records: two octets for the target to use, a length octet, and that many octets.
fn records(mut bytes: &[u8]) -> impl Iterator<Item = ([u8; 2], &[u8])> {
    std::iter::from_fn(move || {
        let (&[a, b, len], rest) = bytes.split_first_chunk()?;
        let record;
        (record, bytes) = rest.split_at(rest.len().min(len.into()));
        Some(([a, b], record))
    })
}

/// pcap, pcapng and their compression.
pub fn container(bytes: &[u8]) {
    let Ok(mut reader) = Reader::open(bytes) else { return };
    while reader.totals().frames < MAX_FRAMES && matches!(reader.advance(), Ok(true)) {
        assert_eq!(reader.frame().number, reader.totals().frames);
    }
}

/// Link layers, tunnels, IP fragments and TCP streams.
pub fn frames(bytes: &[u8]) {
    let mut dissector = Dissector::new(Packets::starts_with_message);
    let mut streams = TcpStreams::default();
    for (number, ([link, flags], data)) in (1..).zip(records(bytes)) {
        let link = u16::from_le_bytes([link, flags & 1]);
        let frame = Frame { number, time: None, link, data, wire_len: data.len() as u32 + u32::from(flags >> 7) };
        dissector.dissect(&frame, Stamp { frame: number, ..Stamp::default() }, &mut |datagram| {
            if datagram.transport != Transport::Udp {
                streams.add(
                    datagram,
                    |bytes| bytes.first().is_some_and(|first| first & 1 == 0),
                    |pending, _| pending.len() / 2,
                );
            }
        });
    }
}

/// What a datagram can hold: control messages in both dialects, RTP, SRTCP, SIP and SDP.
pub fn payload(bytes: &[u8]) {
    let translations = [false, true].map(|off_network| ns3::translate(bytes, off_network));
    for payload in translations.iter().flatten().map(Vec::as_slice).chain([bytes]) {
        for item in Packets::new(payload, 0).chain(Packets::new(payload, 8)) {
            if let AppPacket::Message(message, _) = item {
                for field in message.fields() {
                    drop(describe::describe(&message, &field));
                }
                message.track_info();
            }
        }
    }
    rtp::Header::parse(bytes, bytes.len(), 2);
    srtcp::outline(bytes, 0);
    srtcp::SrtcpKey::new(&[1; 16], &[2; 12], None).open(bytes);
    let _ = sdp::parse(bytes);
    for is_datagram in [false, true] {
        if let sip::Scan::Message(_, len) | sip::Scan::Junk(len) = sip::scan(bytes, is_datagram) {
            assert!(len <= bytes.len() && (len > 0 || is_datagram), "a stream must move on");
        }
    }
}

/// The body of a SIP message, under each type and coding. The first octet chooses those.
pub fn body(bytes: &[u8]) {
    const TYPES: [&str; 4] = ["", "application/sdp", "multipart/mixed;boundary=b", "application/resource-lists+xml"];
    const CODINGS: [&str; 4] = ["", "deflate", "gzip", "base64"];
    let Some((&choice, body)) = bytes.split_first() else { return };
    let kind = TYPES[usize::from(choice & 3)];
    let coding = CODINGS[usize::from(choice >> 2 & 3)];
    let head = format!("REFER sip:a SIP/2.0\r\nCSeq: 1 REFER\r\nc: {kind}\r\ne: {coding}\r\n\r\n");
    let sip::Scan::Message(message, _) = sip::scan(&[head.as_bytes(), body].concat(), true) else {
        panic!("no body costs the message")
    };
    assert!(message.description.is_none() || message.sdp == sip::Sdp::Read);
}

/// MIKEY messages and protected packets in turn, against each kind of key. The first two octets give the length of
/// the message.
pub fn keys(bytes: &[u8]) {
    let Some((&len, rest)) = bytes.split_first_chunk() else { return };
    let (message, packets) = rest.split_at(rest.len().min(u16::from_be_bytes(len).into()));
    let point = [&[4][..], &[0; 256]].concat();
    let secrets = [
        Secret::Traffic(TrafficKey::default()),
        Secret::Traffic(TrafficKey {
            id: Some(1),
            rand: Some(vec![1]),
            users: vec!["a".into()],
            ..TrafficKey::default()
        }),
        Secret::Receiver(Box::new(ReceiverSecretKey::new(&point, None).expect("(0, 0) is on the curve"))),
    ];
    let mut keyring = Keyring::default();
    keyring.learn(&secrets, &mikey::find(message));
    for (_, packet) in records(packets) {
        assert_ne!(keyring.open(&secrets, packet, &mut Vec::new()), Opened::Clear, "no tag can be guessed");
        keyring.missing_key(&secrets, packet).to_string();
    }
}

/// The XML of a KMS.
pub fn kms_file(bytes: &[u8]) {
    let found = kms::receivers(&String::from_utf8_lossy(bytes), Some(&[0x77; 32]));
    assert!(!found.is_ok_and(|keys| keys.is_empty()));
}

/// A capture file, through the replay and the rules to its report.
pub fn pipeline(bytes: &[u8]) {
    let options =
        if bytes.len().is_multiple_of(7) { Options::from_toml("dialect = 'psc-ns3'") } else { Ok(Options::default()) };
    let request = Request { stats: true, recording: true, frames: true, ..Request::default() };
    let report = outputs::analyse("-", Reader::open(bytes), &options.unwrap(), request).report;
    assert!(report.findings.iter().all(|finding| finding.frame <= report.frames));
    serde_json::to_vec(&report).unwrap();
}

/// The pipeline again, with every input a well-formed capture of floor messages and RTP among a few parties.
pub fn calls(bytes: &[u8]) {
    const HOSTS: [[u8; 4]; 4] = [[10, 0, 0, 1], [10, 0, 0, 2], [10, 0, 0, 3], [239, 0, 0, 1]];
    let mut capture = Vec::new();
    let mut frame = Vec::new();
    let mut time = 0;
    let mut writer = PcapWriter::new(&mut capture).unwrap();
    for ([ends, pause], record) in records(bytes) {
        let [first, ssrc, fields @ ..] = record else { continue };
        let end = |bits: u8| Host::v4(HOSTS[usize::from(bits & 3)]).at(5000 + u16::from(bits >> 2 & 3));
        let words = fields.len().div_ceil(4) as u8;
        let mut payload = match first >> 5 {
            0..=4 => [[0x80 | first & 31, 204, 0, 2 + words], [0, 0, 0, *ssrc], *b"MCPT"],
            5 => [[0x80 | first & 31, 204, 0, 2 + words], [0, 0, 0, *ssrc], *b"MCPC"],
            6 => [[0x80 | first & 31, 204, 0, 2 + words], [0, 0, 0, *ssrc], *b"MCMC"],
            _ => [[0x80, 96, pause, *first], [0; 4], [0, 0, 0, *ssrc]],
        }
        .concat();
        payload.extend(fields);
        payload.resize(payload.len().next_multiple_of(4), 0);
        time += i64::from(pause).pow(3) * MILLI / 40;
        udp_frame(&mut frame, end(ends), end(ends >> 4), 0, &payload).unwrap();
        writer.write(time, &frame, frame.len()).unwrap();
    }
    pipeline(&capture);
}

/// The steps of a test file, one to a line, and their search in a call. A line that starts with `!` is for `never`.
pub fn steps(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let steps: Vec<_> = text.lines().filter(|line| !line.starts_with('!')).collect();
    let never: Vec<_> = text.lines().filter_map(|line| line.strip_prefix('!')).collect();
    let [steps_list, never_list] = [&steps, &never].map(|lines| serde_json::to_string(lines).unwrap());
    let file = format!("purpose = 'fuzz'\nparties.A = 'user1'\n[expect]\nsteps = {steps_list}\nnever = {never_list}");
    let options = match Options::from_toml(&file) {
        Ok(options) => options,
        Err(mistake) => return assert!(mistake.to_string().starts_with("line ")),
    };
    let report = crate::check_reader(&include_bytes!("../fixtures/clean-call.pcap")[..], &options);
    let test = report.test.as_ref().expect("a purpose makes a test");
    assert_eq!(test.steps.len(), steps.len());
    assert!(test.steps.iter().filter_map(|step| step.frame).all(|frame| frame <= report.frames));
    assert!(test.failed_step.is_none() || report.verdict == crate::Verdict::Fail);
    report.test_lines();
}

#[test]
fn the_target_for_steps_takes_words_of_the_language_in_any_order() {
    let parts: [&[&str]; 7] = [
        &["", "", "", "no ", "!"],
        &["A", "B", "C", "server", "any"],
        &["->", " → "],
        &["A: ", "B: ", "server: ", "any: "],
        &["Request", "Granted", "Taken", "Idle", "Ack", "RTP", "INVITE", "200"],
        &["", "", "", "", ", party=B", ", party=A", ", ack", ", priority=5", ", within 2s", ", after 1s", ",é="],
        &["\n"],
    ];
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..1_000 {
        let mut words: Vec<_> =
            parts.iter().cycle().take(parts.len() * rng.usize(1..5)).map(|it| it[rng.usize(..it.len())]).collect();
        if rng.u8(..4) == 0 {
            rng.shuffle(&mut words);
        }
        steps(words.concat().as_bytes());
    }
}

#[test]
fn the_targets_take_random_bytes() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..300 {
        let bytes: Vec<u8> =
            (0..rng.usize(..600)).map(|_| if rng.bool() { rng.u8(..16) } else { rng.u8(..) }).collect();
        for target in [container, frames, payload, body, keys, kms_file, pipeline, calls, steps].iter() {
            target(&bytes);
        }
    }
}
