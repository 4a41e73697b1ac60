//! An anonymised extract has nothing of what names someone in the original.

use super::{Source, gist};
use crate::extract::Wanted;
use crate::keys::samples::{KEY, RAND, UID, key_message, srtcp_key};
use crate::tests::frames_of;
use crate::tests::script::Script;
use crate::wire::value::TrackInfo;
use crate::wire::{AppPacket, Builder, FramingError, Kind, Packets, field, sip};
use data_encoding::{BASE64_NOPAD, HEXLOWER};
use flate2::Compression;
use flate2::read::GzEncoder;
use std::io::Read;
use std::mem::discriminant;

const KEY_ID: u32 = 0x2a00_0001;
const SSRC: u32 = 0x6b1d_93e7;
/// A position, and a cell.
const POSITION: [u8; 7] = [6, 0x4a, 0xb3, 0x91, 0x09, 0x88, 0x7d];
const CELL: [u8; 8] = [1, 0x62, 0xf2, 0x20, 0x01, 0xa2, 0xd0, 0x17];
const TMGI: [u8; 6] = [0x7e, 0x51, 0xc4, 0x62, 0xf2, 0x20];
const SPEECH: &[u8] = b"\xf0\x9c\x1b\xe2 spoken words, which are no tag";
/// Each occurs in the capture.
const WORDS: [&str; 26] = [
    "hildegard",
    "osterfeld",
    "brigade-nord",
    "ladder-chief",
    "quentin",
    "4915550123",
    "Hildegard Brandt",
    "pcscf-7",
    "c4llid",
    "t4gfrom",
    "t4gto",
    "digestresponse",
    "35209900176148",
    "acme-radio",
    "52.5163",
    "briefing",
    "shift-lead",
    "ask dispatch",
    "vendor-blob",
    "cname-of-her",
    "session-77",
    "inviter",
    "overrun-name",
    "behind-length",
    "2001:db8:5::77",
    "3998877665",
];
/// The parties, the group of the subchannel, the ends of the tunnel, and a proxy.
const ADDRESSES: [[u8; 4]; 7] = [
    [192, 0, 2, b'A'],
    [192, 0, 2, b'B'],
    [192, 0, 2, b'S'],
    [233, 252, 0, b'M'],
    [198, 51, 100, 1],
    [198, 51, 100, 2],
    [203, 0, 113, 9],
];

fn step(ends: &str, payload: &[u8]) -> String {
    format!("{ends} hex {}", hex::encode(payload))
}

fn sip_message(start: &str, method: &str, further: &str, body: &[u8]) -> Vec<u8> {
    let to_tag = if start.starts_with("SIP") { ";tag=t4gto" } else { "" };
    let head = format!(
        "{start}\r\nVia: SIP/2.0/UDP pcscf-7.osterfeld.example;received=203.0.113.9\r\n\
         From: \"Hildegard Brandt\" <sip:hildegard@osterfeld.example>;tag=t4gfrom\r\nTo: <tel:+4915550123>{to_tag}\r\n\
         Call-ID: c4llid@192.0.2.65\r\nCSeq: 1 {method}\r\nAuthorization: Digest response=\"digestresponse\"\r\n\
         Contact: <sip:[2001:db8:5::77]>;+sip.instance=\"<urn:gsma:imei:35209900176148>\"\r\n\
         User-Agent: acme-radio\r\n{further}\r\n"
    );
    [head.as_bytes(), body].concat()
}

fn description(host: &str, parameters: &str) -> String {
    let key = BASE64_NOPAD.encode(&key_message(KEY_ID, &RAND, UID));
    format!(
        "v=0\r\no=hildegard 3998877665 3998877665 IN IP4 {host}\r\ns=briefing\r\nc=IN IP4 {host}\r\n\
         a=key-mgmt:mikey {key}\r\nm=audio 5000 RTP/AVP 96\r\nm=application 5002 udp MCPTT\r\na=fmtp:MCPTT {parameters}\r\n"
    )
}

fn signalling() -> Vec<String> {
    let parts = format!(
        "--b\r\nContent-Type: application/sdp\r\n\r\n{}\r\n--b\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n\
         <mcpttinfo><session-type>chat</session-type><mcptt-request-uri>sip:brigade-nord@osterfeld.example\
         </mcptt-request-uri><functional-alias-URI>sip:ladder-chief@osterfeld.example</functional-alias-URI></mcpttinfo>\r\n\
         --b\r\nContent-Type: application/vnd.3gpp.mcptt-location-info+xml\r\n\r\n<latitude>52.5163</latitude>\r\n--b--\r\n",
        description("192.0.2.65", &format!("mc_priority=5;mc_floor_ssrc={SSRC};acme-radio=1"))
    );
    let mut packed = Vec::new();
    GzEncoder::new(description("192.0.2.83", "mc_priority=5").as_bytes(), Compression::fast())
        .read_to_end(&mut packed)
        .unwrap();
    let multipart = "Content-Type: multipart/mixed;boundary=b\r\n";
    let gzip = "Content-Type: application/sdp\r\nContent-Encoding: gzip\r\n";
    let refer_to = "Refer-To: <sip:%71uentin@osterfeld.example?body=sip%3Ahildegard%40osterfeld.example>\r\n";
    vec![
        step(
            "A:5060>S:5060",
            &sip_message("INVITE sip:brigade-nord@osterfeld.example SIP/2.0", "INVITE", multipart, parts.as_bytes()),
        ),
        step("S:5060>A:5060", &sip_message("SIP/2.0 200 Hello hildegard", "INVITE", gzip, &packed)),
        step("A:5060>S:5060", &sip_message("REFER sip:session-77@osterfeld.example SIP/2.0", "REFER", refer_to, b"")),
        step("A:5060>S:5060", &sip_message("HILDEGARD sip:quentin@osterfeld.example SIP/2.0", "HILDEGARD", "", b"")),
    ]
}

/// A message with every shape of field that can name someone.
fn taken() -> Vec<u8> {
    let track = TrackInfo { queueing: 1, participant_type: b"shift-lead", references: &ADDRESSES[0] };
    Builder::new(Kind::Taken, false, u32::from_be_bytes(ADDRESSES[2]))
        .bytes(field::GRANTED_PARTY, b"sip:hildegard@osterfeld.example")
        .number(field::SEQUENCE, 1)
        .ssrc(SSRC)
        .track_info(track)
        .texts(field::GRANTED_USERS, &[b"sip:hildegard@osterfeld.example", b"tel:+4915550123"])
        .bytes(field::SSRC_LIST, &[&[1, 0][..], &SSRC.to_be_bytes()].concat())
        .bytes(17, b"sip:ladder-chief@osterfeld.example")
        .bytes(18, b"\x09ladder-chief")
        .bytes(field::LOCATION, &POSITION)
        .bytes(field::LOCATION_LIST, &[&[2][..], &CELL, &POSITION].concat())
        .bytes(200, b"vendor-blob")
        .finish()
}

fn floor_control() -> Vec<String> {
    let request =
        |user: &[u8]| Builder::new(Kind::Request, false, SSRC).bytes(field::USER, user).bytes(field::LOCATION, &CELL);
    let protected = request(b"sip:quentin@osterfeld.example").octet(field::PRIORITY, 9).finish();
    let source_description = [&[0x81, 202, 0, 5][..], &SSRC.to_be_bytes(), b"\x01\x0ccname-of-her\0\0"].concat();
    let deny = Builder::new(Kind::Deny, false, SSRC).bytes(field::CAUSE, b"\0\x01ask dispatch").finish();
    let connect = Builder::new(Kind::Connect, false, SSRC)
        .bytes(field::SESSION_IDENTITY, b"\x03sip:session-77@osterfeld.example")
        .bytes(5, b"sip:inviter@osterfeld.example")
        .bytes(field::FIRST_LONG_ID, &key_message(KEY_ID, &RAND, UID));
    let mut field_overrun = request(b"sip:overrun-name@osterfeld.example").finish();
    field_overrun[13] = 200;
    let mut length_overrun = request(b"sip:behind-length@osterfeld.example").finish();
    length_overrun[3] += 1;
    let speech = [&[0x90, 96, 0, 1, 0, 0, 0, 1][..], &SSRC.to_be_bytes(), &[0xbe, 0xde, 0, 2], &CELL, SPEECH].concat();
    vec![
        "wait 1s".to_owned(),
        step("A>S", &srtcp_key(6, KEY_ID, &RAND, "2a000001").seal(&protected, 1)),
        step("S>A", &[source_description, deny].concat()) + " wrap=1",
        step("A:5000>S:5000", &speech),
        step("S>B", &taken()),
        step("S>B", &taken()) + " snap=30",
        step("S:6002>B:6002", &connect.finish()),
        step("B>S", &field_overrun),
        step("B>S", &length_overrun),
        step("B>S", &[request(b"").finish(), b"hildegard".to_vec()].concat()),
        format!("S>M map field=1:{}", hex::encode(TMGI)),
        step("A:53>S:53", b"\x80\x01osterfeld.example"),
    ]
}

fn capture_of(lines: impl IntoIterator<Item = String>) -> Vec<u8> {
    let mut script = Script::blank();
    lines.into_iter().for_each(|line| script.line(&line));
    script.capture()
}

fn secrets() -> Vec<Vec<u8>> {
    let mut secrets = Vec::from_iter(WORDS.map(Vec::from));
    for address in ADDRESSES {
        secrets.extend([address.to_vec(), address.into_iter().rev().collect()]);
        secrets.push(std::net::Ipv4Addr::from(address).to_string().into());
    }
    secrets.extend([SSRC.to_be_bytes().to_vec(), SSRC.to_string().into()]);
    secrets.extend([&POSITION[1..4], &POSITION[4..], &CELL[1..4], &CELL[4..], &TMGI[..3], &SPEECH[..4]].map(Vec::from));
    secrets.extend([&KEY[..], &RAND, &UID, &KEY_ID.to_be_bytes(), b"mikey", b"%71uentin"].map(Vec::from));
    secrets
}

/// As it is, in hex, percent-encoded, and in base64 at each of the three offsets.
fn encodings(secret: &[u8]) -> Vec<Vec<u8>> {
    let percent = percent_encoding::percent_encode(secret, percent_encoding::NON_ALPHANUMERIC).to_string();
    let whole_groups =
        |skipped: usize| Some(secret.get(skipped..)?.as_chunks::<3>().0.concat()).filter(|it| it.len() > 3);
    let base64 = (0..3).filter_map(whole_groups).map(|octets| BASE64_NOPAD.encode(&octets));
    [HEXLOWER.encode(secret), percent].into_iter().chain(base64).map(Vec::from).chain([secret.to_vec()]).collect()
}

fn holds(file: &[u8], secret: &[u8]) -> bool {
    let file = file.to_ascii_lowercase();
    encodings(secret).iter().any(|it| memchr::memmem::find(&file, &it.to_ascii_lowercase()).is_some())
}

#[test]
fn no_identity_address_location_key_or_speech_is_left() {
    let mut steps = signalling();
    // The call runs between its answer and the REFER.
    steps.splice(2..2, floor_control());
    let capture = capture_of(steps);
    let source = Source::new(&capture, &format!("[[keys]]\ncsk = '{}'", hex::encode(KEY)));
    let in_original = |secret: &[u8]| holds(&capture, secret);
    assert!(WORDS.iter().all(|word| in_original(word.as_bytes())) && in_original(&RAND) && in_original(&POSITION));

    let whole = source.extract(Wanted::Excerpt, true);
    assert_eq!(gist(&whole.report), gist(&source.outcome.report));
    assert_eq!(whole.report.messages, source.outcome.report.messages);
    // Only a key and the compressed answer together show this one.
    assert!(whole.report.findings.iter().any(|it| it.rule == "priority-above-negotiated"), "{:?}", gist(&whole.report));
    assert!(holds(&whole.bytes, b"by sip:anon") && whole.map.contains("sip:quentin@osterfeld.example"));

    let of_findings =
        source.findings().iter().map(|finding| source.extract(Wanted::Finding { finding, context: 1 }, true));
    for written in of_findings.chain([whole]) {
        let left: Vec<_> = secrets().into_iter().filter(|secret| holds(&written.bytes, secret)).collect();
        assert!(left.is_empty(), "{:?}", Vec::from_iter(left.iter().map(|it| it.escape_ascii().to_string())));
    }
}

#[test]
fn what_no_key_opens_is_left_out_and_counted() {
    let sealed = ["A>S request seal=2a000001", "S>A granted seal=2a000001", "A>S rtp 3s", "A>S release seal=2a000001"];
    let capture = capture_of(["A>S invite", "S>A ok", "wait 5s"].iter().chain(&sealed).map(|&line| line.to_owned()));
    let written = Source::new(&capture, "").extract(Wanted::Excerpt, true);
    assert_eq!((written.unopened_messages, written.report.frames, written.report.findings.len()), (3, 2, 0));
}

#[test]
fn speech_is_zeros_of_the_same_length_at_the_same_time() {
    let capture = capture_of(["A>S request", "S>A granted", "A>S rtp 1s"].map(str::to_owned));
    let (before, after) =
        (frames_of(&capture), frames_of(&Source::new(&capture, "").extract(Wanted::Excerpt, true).bytes));
    assert_eq!(after.len(), 12);
    for ((time, frame), (new_time, new_frame)) in before.iter().zip(&after).skip(2) {
        assert_eq!((new_time, new_frame.len(), &new_frame[54..]), (time, frame.len(), &[0; 20][..]));
    }
}

/// Whatever is wrong with a message, it stays wrong in the same way, and no four octets of a name get through.
#[test]
fn damaged_messages_keep_their_findings_and_lose_their_names() {
    let rng = &mut fastrand::Rng::with_seed(1);
    let mut faults = Vec::new();
    for _ in 0..600 {
        let mut message = taken();
        for _ in 0..rng.u8(1..=2) {
            let at = [rng.usize(..4), rng.usize(12..message.len()), rng.usize(12..message.len())][rng.usize(..3)];
            match rng.u8(..8) {
                0 if at >= 12 => message.truncate(at + 1),
                1 => message[at] = 0,
                2 | 3 => message[at] ^= 1 << rng.u8(..8),
                4 if at >= 12 => message[at..].rotate_left(1),
                _ => message[at] = rng.u8(..),
            }
            message.resize(message.len().max(13), 0);
        }
        if let Some(AppPacket::Message(_, Some(fault))) = Packets::new(&message, 0).next() {
            faults.push(discriminant::<FramingError>(&fault));
        }
        let snap = if rng.u8(..4) == 0 { format!(" snap={}", rng.usize(8..message.len())) } else { String::new() };
        let line = step("S>B", &message) + &snap;
        let capture = capture_of([line.clone()]);
        let source = Source::new(&capture, "");
        let written = source.extract(Wanted::Excerpt, true);
        assert_eq!(gist(&written.report), gist(&source.outcome.report), "{line}");
        let names = ["hildegard", "osterfeld", "ladder-chief", "4915550123", "shift-lead", "vendor-blob"];
        let mut pieces = names.iter().flat_map(|name| name.as_bytes().windows(4)).chain(POSITION.windows(4));
        let frames: Vec<u8> = frames_of(&written.bytes).into_iter().flat_map(|(_, frame)| frame).collect();
        assert_eq!(pieces.find(|piece| memchr::memmem::find(&frames, piece).is_some()), None, "{line}");
    }
    assert!(foldhash::HashSet::from_iter(faults).len() >= 5);
}

#[test]
fn sip_is_read_back_as_it_was_known() {
    let read = |bytes: &[u8]| match sip::scan(bytes, true) {
        sip::Scan::Message(message, _) => sip::Sip { key_messages: Vec::new(), ..*message },
        other => panic!("{other:?}"),
    };
    let headers = "RSeq: 7\r\nRAck: 7 1 INVITE\r\nx: 90;refresher=uas\r\nPrivacy: header;id\r\nWarning: 399 a \"149 no\"\r\n\
                   Refer-To: <sip:s@x;method=BYE>\r\nTarget-Dialog: other;local-tag=1\r\n";
    let bodies = [
        "",
        "v=0\r\nm=audio 1 RTP/AVP 0\r\n",
        "v=0\r\nm=application x udp MCPTT\r\n",
        "v=0\r\nc=IN IP6 ::5\r\nm=audio 8 RTP/AVP 0 97\r\na=recvonly\r\nm=application 9 udp MCPTT\r\n\
         a=fmtp:MCPTT mc_queueing;mc_granted;mc_priority=300;mc_ssrc=4;mc_implicit_request;mc_no_floor_ctrl\r\n",
        "v=0\r\no=- 1 2 IN IP4 a\r\nc=IN IP4 0.0.0.0\r\nm=audio 8 RTP/AVP 0\r\nm=application 9 udp MCPTT\r\na=fmtp:MCPTT mc_priority=0\r\n",
        "v=0\r\nc=IN IP4 radio.example\r\nm=audio 0 RTP/AVP 0\r\nm=application 9 udp MCPTT\r\n",
        "<i><session-type>private</session-type><ambient-listening-type/><emergency-ind>1</emergency-ind>\
         <broadcast-ind>false</broadcast-ind><imminentperil-ind>perhaps</imminentperil-ind></i>",
    ];
    for body in bodies {
        let known = read(&sip_message("REFER sip:a@x SIP/2.0", "REFER", headers, body.as_bytes()));
        assert_eq!(read(known.emit(Default::default()).as_bytes()), known);
    }
}
