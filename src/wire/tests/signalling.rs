use crate::capture::Host;
use crate::wire::sdp::{self, Description};
use crate::wire::sip::{self, Refer, Scan, Sdp, Sip};
use flate2::Compression;
use flate2::read::{DeflateEncoder, GzEncoder, ZlibEncoder};
use std::io::Read;

const SESSION: &str = "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\n";
const MEDIA: &str = "m=audio 4000 RTP/AVP 96\r\nm=application 4002 udp MCPTT\r\n";

fn described(tail: &str) -> Description {
    sdp::parse(format!("{SESSION}{MEDIA}{tail}").as_bytes()).unwrap().unwrap()
}

fn invite(headers: &str, body: &str) -> String {
    format!("INVITE sip:s@mcptt.example SIP/2.0\r\n{headers}Content-Length: {}\r\n\r\n{body}", body.len())
}

fn scanned(text: &str) -> Sip {
    match sip::scan(text.as_bytes(), false) {
        Scan::Message(message, len) if len == text.len() => *message,
        other => panic!("{other:?}"),
    }
}

#[test]
fn sdp_gives_the_addresses_and_floor_parameters() {
    let host = Host::v4([192, 0, 2, 1]);
    let plain = Description {
        version: Some(1),
        floor: host.at(4002),
        audio: Some(host.at(4000)),
        payload_types: 1 << 96,
        ..Description::default()
    };
    assert_eq!(described(""), plain);
    let queueing = true;
    let granted = true;
    let implicit_request = true;
    let full =
        Description { queueing, granted, implicit_request, priority: Some(7), floor_ssrc: Some(u32::MAX), ..plain };
    for parameters in [
        "MCPTT mc_queueing;mc_priority=7;mc_granted;mc_implicit_request;mc_floor_ssrc=4294967295",
        "mcptt MC_QUEUEING; mc_priority = 7:mc_granted mc_other=1;mc_implicit_request;mc_floor_ssrc=4294967295;",
    ] {
        assert_eq!(described(&format!("a=fmtp:{parameters}\r\n")), full);
    }
    assert_eq!(described("c=IN IP6 2001:db8::1\r\n").floor.to_string(), "[2001:db8::1]:4002");
}

#[test]
fn sdp_without_a_floor_channel_describes_nothing() {
    assert_eq!(sdp::parse(format!("{SESSION}m=application 4002 udp MCVideo\r\n").as_bytes()), Ok(None));
    assert_eq!(sdp::parse(b"\xff\xfe"), Err(sdp::Unreadable));
}

#[test]
fn headers_may_be_compact_folded_or_in_any_case() {
    let expected = Sip {
        method: "INVITE".into(),
        sequence: 7,
        call_id: "x@y".into(),
        from: "sip:a@b".into(),
        to: "sip:c@d".into(),
        ..Sip::default()
    };
    for headers in [
        "From: \"A <a>\" <sip:a@b>\r\nTo: SIP:c@D;x=2\r\nCall-ID: x@y\r\nCSeq: 7 INVITE\r\n",
        "f:<sip:a@b>\r\nt:<sip:c@d;user=phone>\r\ni:x@y\r\ncseq:7 invite\r\n",
        "FROM :\r\n <sip:a@b>\nTO\t: <sip:c@d>\nno colon\ncall-id: x@y \nCSEQ: 7\r\n\tINVITE\n",
    ] {
        assert_eq!(scanned(&invite(headers, "")), expected, "{headers}");
    }
    assert_eq!(scanned("SIP/2.0 183 Session Progress\r\nCSeq: 7 INVITE\r\n\r\n").status, Some(183));
}

#[test]
fn a_tag_in_to_marks_a_re_invite() {
    for (to, in_dialog) in [("<sip:c@d>;x=1; TAG = 2", true), ("sip:c@d;tag=2", true), ("<sip:c@d;tag=2>", false)] {
        assert_eq!(scanned(&invite(&format!("To: {to}\r\n"), "")).in_dialog, in_dialog, "{to}");
    }
}

#[test]
fn one_bad_header_does_not_cost_the_message() {
    let headers =
        "Call-ID: x@y\r\nUser Agent: odd\r\nP-Note: a\x01b\r\nCSeq: 7 INVITE\r\nContent-Type: application/sdp\r\n";
    let message = scanned(&invite(headers, &format!("{SESSION}{MEDIA}")));
    assert_eq!((&*message.call_id, message.sequence, message.description), ("x@y", 7, Some(described(""))));
}

#[test]
fn multipart_may_nest_and_lack_its_closing_delimiter() {
    let body = format!(
        "preamble\r\n--out\r\nContent-Type: multipart/related;boundary=in\r\n\r\n\
         --in\r\nContent-Type: application/sdp\r\n\r\n{SESSION}{MEDIA}\r\n--in--\r\n\
         --out\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n\
         <m:mcpttinfo xmlns:m='urn:x'><m:session-type>Prearranged</m:session-type>\
         <m:mcptt-request-uri>sip:user</m:mcptt-request-uri>\
         <m:mcptt-calling-group-id> <m:mcpttURI>sip:group</m:mcpttURI></m:mcptt-calling-group-id></m:mcpttinfo>"
    );
    let message = scanned(&invite("Content-Type: multipart/mixed; boundary=\"out\"\r\n", &body));
    assert_eq!(message.description, Some(described("")));
    let info = message.info.unwrap();
    assert_eq!((info.session_type.as_deref(), info.group.as_deref()), (Some("prearranged"), Some("sip:group")));
}

#[test]
fn a_stream_waits_for_the_whole_message_and_skips_junk() {
    let text = invite("Content-Type: application/sdp\r\n", &format!("{SESSION}{MEDIA}"));
    assert!((0..text.len()).all(|len| sip::scan(&text.as_bytes()[..len], false) == Scan::Incomplete));
    assert!(matches!(sip::scan(text.repeat(2).as_bytes(), false), Scan::Message(_, len) if len == text.len()));
    assert_eq!(sip::scan(b"\r\n\r\n", false), Scan::Junk(2));
    assert_eq!(sip::scan(b"GET / HTTP/1.1\r\n\r\n", false), Scan::Junk(16));
}

fn with_body(headers: &str, body: &[u8]) -> Sip {
    let bytes = [format!("INVITE sip:s SIP/2.0\r\n{headers}\r\n\r\n").as_bytes(), body].concat();
    let Scan::Message(message, _) = sip::scan(&bytes, true) else { panic!("{headers}") };
    *message
}

fn all(mut reader: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    reader.read_to_end(&mut bytes).unwrap();
    bytes
}

fn gzip(plain: &[u8]) -> Vec<u8> {
    all(GzEncoder::new(plain, Compression::fast()))
}

#[test]
fn one_odd_line_does_not_cost_the_sdp() {
    let odd: [&[u8]; 9] =
        [b"b=AS:41.5", b"s=M\xfcnchen", b"", b"no equals sign", b"t=never", b"x=unknown", b"v=0", b"o=short", b"a="];
    let text = format!("{SESSION}{MEDIA}a=fmtp:MCPTT mc_priority=5\r\n");
    for (line, (at, _)) in odd.into_iter().flat_map(|line| text.match_indices('\n').map(move |end| (line, end))) {
        let body = [&text.as_bytes()[..=at], line, b"\r\n", &text.as_bytes()[at + 1..]].concat();
        assert_eq!(sdp::parse(&body), Ok(Some(described("a=fmtp:MCPTT mc_priority=5"))), "{}", body.escape_ascii());
    }
}

#[test]
fn sdp_may_have_any_case_spacing_and_refused_sections() {
    let text = "O=- 1  1\n C = in ip4  192.0.2.1 \rm=audio 0 RTP/AVP 96\nm=application 0 udp MCPTT\na=fmtp:MCPTT mc_granted\n\
                m=video none\nM=Audio\t4000/2 RTP/AVP 96\nm=APPLICATION  4002 UDP mcptt \nA= FMTP MCPTT mc_priority  =  5";
    assert_eq!(sdp::parse(text.as_bytes()), Ok(Some(described("a=fmtp:MCPTT mc_priority=5"))));
    assert_eq!(sdp::parse(b"m=application 0 udp MCPTT").unwrap().unwrap().floor.port, 0);
}

#[test]
fn a_body_may_be_compressed() {
    let plain = format!("{SESSION}{MEDIA}").into_bytes();
    let zlib = all(ZlibEncoder::new(&plain[..], Compression::fast()));
    for (header, body) in [
        ("Content-Encoding: GZIP", gzip(&plain)),
        ("e: deflate", zlib.clone()),
        ("e: deflate", all(DeflateEncoder::new(&plain[..], Compression::fast()))),
        ("e: deflate , gzip", gzip(&zlib)),
        ("e: identity", plain.clone()),
        ("Content-Transfer-Encoding: base64", data_encoding::BASE64_MIME.encode(&plain).into_bytes()),
    ] {
        let headers = format!("c: Application / SDP\r\n{header}");
        assert_eq!(with_body(&headers, &body).description, Some(described("")), "{header}");
        let part = [b"--b\r\n", headers.as_bytes(), b"\r\n\r\n", &body, b"\r\n--b--"].concat();
        let nested = with_body("c: multipart/mixed;boundary=b\r\ne: gzip", &gzip(&part));
        assert_eq!(nested.description, Some(described("")), "{header}");
    }
}

#[test]
fn an_unreadable_sdp_is_told_from_none() {
    let plain = format!("{SESSION}{MEDIA}").into_bytes();
    let padded = |len: usize| gzip(&[&plain[..], &vec![b'\n'; len - plain.len()]].concat());
    let many = format!("{}--b\r\nc: application/sdp\r\n\r\n{SESSION}", "--b\r\n\r\n".repeat(64));
    for (headers, body, sdp) in [
        ("c: application/sdp", &b""[..], Sdp::Absent),
        ("c: text/plain\r\ne: br", b"text", Sdp::Absent),
        ("c: multipart/mixed;boundary=b", b"--b\r\nc: text/plain\r\n\r\n--bb\r\n--b--\r\nepilogue", Sdp::Absent),
        ("c: application/sdp", SESSION.as_bytes(), Sdp::Read),
        ("Subject: no type", &plain, Sdp::Read),
        ("c: multipart/mixed", b"--b\r\nc: application/sdp\r\n\r\nv=0", Sdp::Read),
        ("c: application/sdp\r\ne: gzip", &padded(256 << 10), Sdp::Read),
        ("c: application/sdp\r\ne: gzip", &padded((256 << 10) + 1), Sdp::Unreadable),
        ("c: application/sdp\r\ne: gzip", &gzip(&plain)[..60], Sdp::Unreadable),
        ("c: application/sdp\r\ne: br", &plain, Sdp::Unreadable),
        ("c: application/sdp", b"m=application 99999 udp MCPTT", Sdp::Unreadable),
        ("c: multipart/mixed;boundary=other", b"--b\r\nc: application/sdp\r\n\r\nv=0", Sdp::Unreadable),
        ("c: multipart/mixed;boundary=b", many.as_bytes(), Sdp::Unreadable),
        ("c: application/sdp", "m=audio 0\n".repeat(257).as_bytes(), Sdp::Unreadable),
        ("c: application/pkcs7-mime", b"0", Sdp::Unreadable),
    ] {
        assert_eq!(with_body(headers, body).sdp, sdp, "{headers} {}", body.escape_ascii());
    }
}

#[test]
fn tags_and_the_numbers_of_reliable_responses_are_read() {
    let from = r#"From: "a \" <b>;tag=no" <sip:A@b;tag=no> ; Tag = X1;i="<urn:x>""#;
    let message = with_body(&format!("{from}\r\nt: sip:c@d;tag=y\r\nRSeq: 3\r\nRACK:  4\t9 INVITE"), b"");
    assert_eq!((&*message.from, &*message.from_tag, &*message.to_tag), ("sip:A@b", "x1", "y"));
    assert_eq!((message.rseq, message.rack), (Some(3), Some((4, 9))));
}

#[test]
fn a_refer_says_whom_it_calls_or_that_it_leaves() {
    for to in ["<sip:call@b;Method=bye>", "sip:call@b;method=BYE", "<sip:call@b?method=BYE>"] {
        let message = with_body(&format!("CSeq: 2 REFER\r\nr: {to}\r\nTarget-Dialog: x@y ;local-tag=1"), b"");
        assert_eq!(
            message.refer,
            Some(Refer { target: "sip:call@b".into(), leaves: true, dialog: Some("x@y".into()) })
        );
    }
    let inner = format!(
        "--i\r\nContent-Type: application/sdp\r\n\r\n{SESSION}{MEDIA}\r\n--i\r\n\
         Content-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n<i><session-type>chat</session-type></i>\r\n--i--"
    );
    let escaped = percent_encoding::utf8_percent_encode(&inner, percent_encoding::NON_ALPHANUMERIC);
    let list =
        format!("<resource-lists><list><entry uri='sip:g@b?Priority=1&amp;body={escaped}'/></list></resource-lists>");
    let message = with_body("CSeq: 2 REFER\r\nRefer-To: <cid:1>\r\nc: application/resource-lists+xml", list.as_bytes());
    assert_eq!(message.refer, Some(Refer { target: "sip:g@b".into(), leaves: false, dialog: None }));
    assert_eq!(message.description, Some(described("")));
    assert_eq!(message.info.unwrap().session_type.as_deref(), Some("chat"));
}

#[test]
fn the_audio_is_the_section_that_is_marked_as_speech_or_else_an_active_one() {
    let port = |first: &str, second: &str| {
        let text = format!(
            "{SESSION}m=audio 3000 RTP/AVP 0\r\n{first}m=audio 4000 RTP/AVP 96\r\n{second}m=application 4002 udp MCPTT"
        );
        sdp::parse(text.as_bytes()).unwrap().unwrap().audio.unwrap().port
    };
    assert_eq!([port("", ""), port("a=inactive\r\n", ""), port("", "i=speech\r\na=inactive\r\n")], [3000, 4000, 4000]);
}

#[test]
fn an_unspecified_address_is_a_hold_and_a_name_is_not() {
    for (address, is_hold) in
        [("IP4 0.0.0.0", true), ("IP6 ::", true), ("IP6 ue.invalid", true), ("IP4 ue.example", false)]
    {
        let held = sdp::parse(format!("c=IN {address}\r\n{MEDIA}").as_bytes()).unwrap().unwrap();
        assert_eq!((held.floor.host, held.wants_no_audio), (sdp::NO_HOST, is_hold), "{address}");
    }
}

#[test]
fn an_encrypted_element_has_no_value() {
    let encrypted = "<EncryptedData><KeyInfo><KeyName>true</KeyName></KeyInfo></EncryptedData>";
    let body = format!(
        "<i><session-type>chat</session-type><mcptt-request-uri>{encrypted}</mcptt-request-uri>\
         <emergency-ind>{encrypted}</emergency-ind><broadcast-ind>1</broadcast-ind>\
         <imminentperil-ind><mcpttBoolean>false</mcpttBoolean></imminentperil-ind></i>"
    );
    let info = with_body("c: application/vnd.3gpp.mcptt-info+xml", body.as_bytes()).info.unwrap();
    assert_eq!(info.group, None);
    assert_eq!(info.indications, sip::Indications { raised: 0x4000, cancelled: 0x0800, unreadable: 0x1000 });
}

#[test]
fn an_enclosed_message_gives_its_keys_and_not_its_sdp() {
    let mikey = super::bytes("011a0b01 2a000001 0001 0004 01020304");
    let head = format!(
        "REGISTER sip:ims SIP/2.0\r\nc: multipart/mixed;boundary=b\r\n\r\n--b\r\nc: application/sdp\r\n\r\n{SESSION}{MEDIA}\
         --b\r\nc: application/mikey\r\n\r\n"
    );
    let message = with_body("c: message/sip", &[head.as_bytes(), &mikey, b"\r\n--b--"].concat());
    assert_eq!(message.key_messages.iter().map(|key| key.id).collect::<Vec<_>>(), [0x2a00_0001]);
    assert_eq!(message.sdp, Sdp::Absent);
}
