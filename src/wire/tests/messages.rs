use super::bytes;
use crate::wire::describe::describe;
use crate::wire::value::TrackInfo;
use crate::wire::{AppPacket, Builder, FramingError, Kind, Message, Packets, Protocol, Visibility, field, ns3, rtp};
use serde_json::{Value, json};

fn read(payload: &[u8], missing: usize) -> (Message<'_>, Option<FramingError>) {
    match Packets::new(payload, missing).collect::<Vec<_>>()[..] {
        [AppPacket::Message(message, fault)] => (message, fault),
        ref other => panic!("expected one message, found {other:?}"),
    }
}

fn well_formed(payload: &[u8]) -> Message<'_> {
    let (message, fault) = read(payload, 0);
    assert_eq!(fault, None);
    message
}

/// A message of that name with this body.
fn with_body(name: &[u8; 4], body: &str) -> Vec<u8> {
    let body = bytes(body);
    [&[0x80, 204, 0, 2 + body.len() as u8 / 4, 0, 0, 0, 1], &name[..], &body].concat()
}

fn only_field(payload: &[u8]) -> (&'static str, Value) {
    let message = well_formed(payload);
    let [field] = message.fields().collect::<Vec<_>>()[..] else { panic!("expected one field in {message:?}") };
    let described = describe(&message, &field);
    (described.name, described.value)
}

#[test]
fn each_subtype_has_its_code_and_its_ack_bit() {
    use Kind::*;
    #[rustfmt::skip]
    let table = [
        (Request, "80", None), (Granted, "81", Some("91")), (Taken, "82", Some("92")), (Deny, "83", Some("93")),
        (Release, "84", Some("94")), (Idle, "85", Some("95")), (Revoke, "86", None), (RevokeRequest, "87", None),
        (PositionRequest, "88", None), (PositionInfo, "89", Some("99")), (Ack, "8a", None),
        (FlowControl, "8b", Some("9b")), (QueuedRequests, "8e", Some("9e")), (ReleaseMulti, "8f", None),
        (Connect, "80", Some("90")), (Disconnect, "81", Some("91")), (SessionAck, "82", None),
        (Map, "80", None), (Unmap, "81", None), (Paging, "82", None), (Announcement, "83", None),
        (GroupNotify, "80", None),
    ];
    assert!(table.iter().map(|row| row.0).chain([Unknown]).eq(Kind::all()));
    for (kind, plain, with_ack) in table {
        let name = match kind {
            Connect | Disconnect | SessionAck => "4d435043",
            Map | Unmap | Paging | Announcement => "4d434d43",
            GroupNotify => "4d434e43",
            _ => "4d435054",
        };
        for (first, ack) in [(plain, false)].into_iter().chain(with_ack.map(|first| (first, true))) {
            let literal = bytes(&format!("{first} cc 0002 01020304 {name}"));
            assert_eq!(Builder::new(kind, ack, 0x0102_0304).finish(), literal);
            let message = well_formed(&literal);
            assert_eq!((message.kind, message.ack, message.ssrc), (kind, ack, 0x0102_0304));
        }
        if with_ack.is_none() {
            let payload = Builder::new(kind, true, 1).finish();
            assert_eq!((well_formed(&payload).kind, well_formed(&payload).nominal_kind()), (Unknown, kind));
        }
    }
    assert_eq!(well_formed(&bytes("8c cc 0002 00000001 4d435054")).kind, Unknown);
    assert_eq!(well_formed(&with_body(b"MCCP", "")).kind, Map);
    assert_eq!(well_formed(&with_body(b"MCSC", "")).protocol, Protocol::Mbs);
}

#[test]
fn each_floor_field_is_encoded_and_decoded() {
    let new = || Builder::new(Kind::Request, false, 1);
    let track = TrackInfo { queueing: 1, participant_type: b"chief", references: &[0, 0, 0, 7, 0, 0, 1, 0] };
    let list: &[&[u8]] = &[b"a", b"bc"];
    #[rustfmt::skip]
    let table = [
        (new().octet(0, 200), "0002c800", "Floor Priority", json!(200)),
        (new().number(1, 300), "0102012c", "Duration", json!(300)),
        (new().bytes(2, b"\0\x07full"), "02060007 66756c6c", "Reject Cause", json!(7)),
        (new().bytes(3, &[254, 3]), "0302fe03", "Queue Info", json!({"position": 254, "priority": 3})),
        (new().bytes(4, b"sip:a"), "04057369 703a6100", "Granted Party's Identity", json!("sip:a")),
        (new().number(5, 1), "05020001", "Permission to Request the Floor", json!(1)),
        (new().bytes(6, b"sip:ab"), "06067369 703a6162", "User ID", json!("sip:ab")),
        (new().number(7, 2), "07020002", "Queue Size", json!(2)),
        (new().number(8, 65_535), "0802ffff", "Message Sequence Number", json!(65_535)),
        (new().bytes(9, b"abc"), "09036162 63000000", "Queued User ID", json!("abc")),
        (new().number(10, 3), "0a020003", "Source", json!(3)),
        (new().track_info(track), "0b120105 63686965 66000000 00000007 00000100", "Track Info",
            json!({"queueing": 1, "participant_type": "chief", "references": [7, 256]})),
        (new().octet(12, 4), "0c020400", "Message Type", json!(4)),
        (new().number(13, 0x8200), "0d028200", "Floor Indicator", json!(0x8200)),
        (new().ssrc(0xfeed_0001), "0e06feed 00010000", "SSRC", json!(0xfeed_0001u32)),
        (new().texts(15, list), "0f060201 61026263", "List of Granted Users", json!(["a", "bc"])),
        (new().bytes(16, &[1, 0, 0, 0, 0, 0, 9]), "10070100 00000000 09000000", "List of SSRCs", json!([9])),
        (new().bytes(17, b"hq"), "11026871", "Functional Alias", json!("hq")),
        (new().texts(18, list), "12060201 61026263", "List of Functional Aliases", json!(["a", "bc"])),
        (new().bytes(19, &[6, 0xc0, 0, 0, 0x40, 0, 0]), "130706c0 00004000 00000000", "Location",
            json!({"type": 6, "latitude": -45.0, "longitude": 90.0})),
        (new().bytes(20, &[2, 0, 3, 0, 0xf1, 0x10]), "14060200 0300f110", "List of Locations",
            json!([{"type": 0}, {"type": 3, "plmn": "001-01"}])),
        (new().number(21, 2), "15020002", "Queued Floor Requests Purpose", json!(2)),
        (new().texts(22, list), "16060201 61026263", "List of Queued Users", json!(["a", "bc"])),
        (new().number(23, 5), "17020005", "Queued Floor Requests Result", json!(5)),
        (new().number(24, 0x8000), "18028000", "Media Flow Control Indicator", json!(0x8000)),
        (new().bytes(25, b"ab"), "19026162", "Floor Revoke Request User ID", json!("ab")),
        (new().bytes(200, &[1, 2]), "c8000201 02000000", "Unknown", json!("0102")),
    ];
    assert!(field::definition(Protocol::Floor, table.len() as u8 - 1).is_none(), "a field has no row here");
    for (builder, body, name, value) in table {
        let literal = with_body(b"MCPT", body);
        assert_eq!(builder.finish(), literal, "{name}");
        assert_eq!(only_field(&literal), (name, value));
    }
}

#[test]
fn session_and_mbms_fields_are_encoded_and_decoded() {
    #[rustfmt::skip]
    let table = [
        (Kind::Connect, 0, "0102", "00020102", json!({"audio_line": 1, "control_line": 2})),
        (Kind::Connect, 1, "036162", "01030361 62000000", json!({"type": 3, "uri": "ab"})),
        (Kind::Connect, 6, "0001", "06020001", json!(1)),
        (Kind::Connect, 192, "ab", "c00001ab", json!("ab")),
        (Kind::Map, 0, "1200 0000138a 00001388 e9fc0001", "000e1200 0000138a 00001388 e9fc0001",
            json!({"audio_line": 1, "floor_line": 2, "floor_port": 5002, "media_port": 5000, "address": "233.252.0.1"})),
        (Kind::Map, 0, "1000 00001388 e9fc0001", "000a1000 00001388 e9fc0001",
            json!({"audio_line": 1, "floor_line": 0, "floor_port": 5000, "media_port": 5000, "address": "233.252.0.1"})),
        (Kind::Map, 2, "6162", "02026162", json!("ab")),
    ];
    for (kind, id, content, body, value) in table {
        let literal = with_body(&kind.spec().protocol.name(), body);
        assert_eq!(Builder::new(kind, false, 1).bytes(id, &bytes(content)).finish(), literal);
        assert_eq!(only_field(&literal).1, value);
    }
}

#[test]
fn other_readings_of_fields_are_accepted() {
    for (body, name, value) in [
        ("6f020007", "Message Sequence Number", json!(7)),
        ("6702001e", "Duration", json!(30)),
        ("00000000 08020007 00000000", "Message Sequence Number", json!(7)),
        ("10060100 00000009", "List of SSRCs", json!([9])),
        ("10020000 00000009 0000000a", "List of SSRCs", json!([9, 10])),
    ] {
        assert_eq!(only_field(&with_body(b"MCPT", body)), (name, value));
    }
}

#[test]
fn broken_framing_is_named() {
    for (digits, fault) in [
        ("45cc0003 00000001 4d435054 08020007", FramingError::Version(1)),
        ("85cc000c 00000001 4d435054 08020007", FramingError::LengthInOctets { simulator: false }),
        ("85cc0010 00000001 4d435054 08020007", FramingError::LengthInOctets { simulator: false }),
        ("85cc0008 00000001 4d435054 08020007 0d028000", FramingError::LengthInOctets { simulator: false }),
        ("85cc0004 00000001 4d435054 08020007", FramingError::LengthOverrun { declared: 20, left: 16 }),
        ("85cc0000 00000001 4d435054 08020007", FramingError::LengthTooSmall { declared: 4 }),
        ("85cc0002 00000001 4d435054 08020007", FramingError::Trailing { offset: 12, count: 4 }),
        ("85cc0003 00000001 4d435054 08050007", FramingError::FieldOverrun { id: 8, offset: 12, declared: 5, left: 2 }),
        (
            "85cc0003 00000001 4d435054 01011e00",
            FramingError::FieldLength { name: "Duration", offset: 12, expected: 2, found: 1 },
        ),
    ] {
        assert_eq!(read(&bytes(digits), 0).1, Some(fault));
    }
}

#[test]
fn a_repeated_field_is_unusual() {
    for (body, unusual) in [("08020007 0d028000", false), ("08020007 08020008", true), ("06026162 06026162", true)] {
        assert_eq!(read(&with_body(b"MCPT", body), 0).0.has_unusual_field, unusual, "{body}");
    }
}

#[test]
fn a_result_may_be_255() {
    let meanings = [5, 6, 255].map(|code| crate::wire::describe::meaning(Kind::QueuedRequests, field::RESULT, code));
    assert_eq!(meanings, [Some("some not queued"), None, Some("other reason")]);
}

#[test]
fn an_early_id_is_named_as_such() {
    for (body, meaning) in [
        ("6f020007", "early Release 13 id 111, now 8"),
        ("74028000", "normal; early Release 13 id 116, now 13"),
        ("08020007", ""),
    ] {
        let payload = with_body(b"MCPT", body);
        let message = read(&payload, 0).0;
        assert_eq!(describe(&message, &message.fields().next().unwrap()).meaning, meaning);
    }
}

#[test]
fn a_cut_message_is_not_malformed() {
    let whole = bytes("81cc0005 00000001 4d435054 0102001e 0e060000 00090000");
    for kept in 12..whole.len() {
        let (message, fault) = read(&whole[..kept], whole.len() - kept);
        assert_eq!((message.kind, message.visibility, fault), (Kind::Granted, Visibility::Cut, None));
        assert_eq!(message.number(field::DURATION), (kept >= 16).then_some(30));
    }
}

#[test]
fn compound_packets_give_each_message_and_sibling() {
    let payload = bytes(
        "80c90001 00000001  85cc0003 00000001 4d435054 08020007  80cc0002 00000001 4d435631
         80cc0002 00000001 41424344  84cc0002 00000001 4d435054",
    );
    let name = |item: AppPacket<'_>| match item {
        AppPacket::Message(message, fault) => format!("{} {fault:?}", message.kind),
        AppPacket::RelatedProtocol(name) => name.escape_ascii().to_string(),
    };
    assert_eq!(
        Packets::new(&payload, 0).map(name).collect::<Vec<_>>(),
        ["Floor Idle None", "MCV1", "Floor Release None"]
    );
}

#[test]
fn an_rtp_header_says_whether_a_payload_follows() {
    let header = rtp::Header { payload_type: 96, sequence: 258, timestamp: 320, ssrc: 9 };
    let mut emitted = Vec::new();
    header.emit(&mut emitted);
    assert_eq!(emitted, bytes("80600102 00000140 00000009"));
    for (digits, has_payload) in [
        ("80e00102 00000140 00000009 55", Some(true)),
        ("80600102 00000140 00000009", Some(false)),
        ("90600102 00000140 00000009 bede0001 00000000", Some(false)),
        ("a0600102 00000140 00000009 00000004", Some(false)),
        ("80c80102 00000140 00000009 55", None),
        ("00600102 00000140 00000009 55", None),
    ] {
        let packet = bytes(digits);
        assert_eq!(rtp::Header::parse(&packet, packet.len(), 2), has_payload.map(|has| (header, has)), "{digits}");
    }
}

#[test]
fn the_psc_ns3_coding_is_rewritten() {
    // An empty Floor Indicator, a priority, an empty Track Info and an integer for the user; no padding.
    let raw = bytes("80cc0026 00000007 4d435054 0d020000 00020500 0b06010400000000 060400000003 0000000000000000");
    let expected = Builder::new(Kind::Request, false, 7).octet(0, 5).bytes(6, b"sip:user3@mcptt.example").finish();
    assert_eq!(read(&raw, 0).1, Some(FramingError::LengthInOctets { simulator: true }));
    assert_eq!(ns3::translate(&raw, true), Some(expected.clone()));
    assert_eq!(ns3::translate(&expected, true), None);
}

#[test]
fn encoding_and_decoding_agree() {
    let mut random = fastrand::Rng::with_seed(1);
    let kinds = Kind::all().collect::<Vec<_>>();
    for _ in 0..5_000 {
        let kind = kinds[random.usize(..kinds.len())];
        let ack = kind.spec().has_ack_bit && random.bool();
        let ssrc = random.u32(..);
        let mut fields = Vec::new();
        for _ in 0..random.usize(..6) {
            // Not the ids that are renumbered, nor the one whose length octet is disputed.
            let id = if random.bool() { random.u8(..26) } else { random.u8(117..) };
            if id == field::SSRC_LIST || id == 3 && kind.spec().protocol == Protocol::Mbms {
                continue;
            }
            let lengths = field::definition(kind.spec().protocol, id).map_or(0..=usize::MAX, |it| it.shape.length());
            let longest = if id < field::FIRST_LONG_ID { 255 } else { 600 };
            let len = random.usize(*lengths.start().max(&1)..=longest.min(*lengths.end()));
            fields.push((id, (0..len).map(|_| random.u8(..)).collect::<Vec<_>>()));
        }
        let payload =
            fields.iter().fold(Builder::new(kind, ack, ssrc), |it, (id, value)| it.bytes(*id, value)).finish();
        let message = well_formed(&payload);
        assert_eq!((message.kind, message.ack, message.ssrc), (kind, ack, ssrc));
        assert_eq!(message.fields().map(|field| (field.id, field.value.to_vec())).collect::<Vec<_>>(), fields);
        assert!(message.fields().all(|field| !describe(&message, &field).name.is_empty()));
    }
}

#[test]
fn a_field_is_found_whatever_its_id() {
    let payload = with_body(b"MCPT", "18028000 2802002a c8000101");
    let message = read(&payload, 0).0;
    assert_eq!([24, 40, 41].map(|id| message.number(id)), [Some(0x8000), Some(42), None]);
    assert_eq!((message.field(200), message.has(255)), (Some(&[1][..]), false));
}
