use crate::capture::Host;
use crate::wire::sdp::{self, Description};
use crate::wire::sip::{self, Scan, Sip};

const SESSION: &str = "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\n";
const MEDIA: &str = "m=audio 4000 RTP/AVP 96\r\nm=application 4002 udp MCPTT\r\n";

fn described(tail: &str) -> Description {
    sdp::parse(format!("{SESSION}{MEDIA}{tail}").as_bytes()).unwrap()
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
    let plain = Description { floor: host.at(4002), audio: Some(host.at(4000)), ..Description::default() };
    assert_eq!(described(""), plain);
    let (queueing, granted, implicit_request) = (true, true, true);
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
    assert_eq!(sdp::parse(format!("{SESSION}m=application 4002 udp MCVideo\r\n").as_bytes()), None);
    assert_eq!(sdp::parse(b"\xff\xfe"), None);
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
        "From: \"A <a>\" <sip:a@b>;tag=1\r\nTo: sip:c@d;x=2\r\nCall-ID: x@y\r\nCSeq: 7 INVITE\r\n",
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
    assert_eq!((message.session_type.as_deref(), message.group.as_deref()), (Some("prearranged"), Some("sip:group")));
}

#[test]
fn a_stream_waits_for_the_whole_message_and_skips_junk() {
    let text = invite("Content-Type: application/sdp\r\n", &format!("{SESSION}{MEDIA}"));
    assert!((0..text.len()).all(|len| sip::scan(&text.as_bytes()[..len], false) == Scan::Incomplete));
    assert!(matches!(sip::scan(text.repeat(2).as_bytes(), false), Scan::Message(_, len) if len == text.len()));
    assert_eq!(sip::scan(b"\r\n\r\n", false), Scan::Junk(2));
    assert_eq!(sip::scan(b"GET / HTTP/1.1\r\n\r\n", false), Scan::Junk(16));
}
