//! As much of SIP (RFC 3261) as bounds and describes a call.

mod body;
mod emit;
mod headers;
mod info;

use super::mikey::KeyMessage;
use super::sdp::Description;
use body::BodyContent;
pub use body::Sdp;
use headers::{NameAddr, SipHeaders, bare};
pub use info::{Indications, McpttInfo};

/// Octets with a longer first line are not taken for SIP.
const MAX_START_LINE: usize = 2_048;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Sip {
    /// `None` in a request.
    pub status: Option<u16>,
    /// From CSeq, in capitals: a response has the method of its request.
    pub method: String,
    pub sequence: u32,
    pub call_id: String,
    pub from: String,
    pub to: String,
    /// The tags, in lower case; empty if there is none.
    pub from_tag: String,
    pub to_tag: String,
    /// The To header has a tag. In an INVITE that makes it a re-INVITE.
    pub in_dialog: bool,
    /// RSeq, which makes a provisional response reliable (RFC 3262).
    pub rseq: Option<u32>,
    /// RAck: the RSeq and the CSeq of the response that a PRACK acknowledges.
    pub rack: Option<(u32, u32)>,
    pub refer: Option<Refer>,
    pub sdp: Sdp,
    /// The floor control channel of the SDP, if it has one.
    pub description: Option<Description>,
    pub info: Option<McpttInfo>,
    /// Session-Expires (RFC 4028), in seconds.
    pub session_expires: Option<u32>,
    /// Whether the Privacy header asks for the sender's identity to be withheld (RFC 3325). `None` without that header.
    pub asks_for_privacy: Option<bool>,
    /// A Warning has the MCPTT code 149: the request is accepted, but the upgrade that it asks for is not.
    pub declines_upgrade: bool,
    pub key_messages: Vec<KeyMessage>,
}

impl Sip {
    pub fn is_success(&self) -> bool {
        matches!(self.status, Some(200..=299))
    }
}

/// A REFER, which starts or leaves a call on a pre-established session.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Refer {
    /// The group, user or session: from the resource list, or else from Refer-To.
    pub target: String,
    /// The REFER asks for a BYE.
    pub leaves: bool,
    /// The Call-ID in Target-Dialog (RFC 4538), for a REFER outside the dialog of its session.
    pub dialog: Option<String>,
}

/// What the start of some bytes holds.
#[derive(Debug, PartialEq, Eq)]
pub enum Scan {
    /// A message of this length.
    Message(Box<Sip>, usize),
    /// The message is not yet whole.
    Incomplete,
    /// This many octets are not SIP.
    Junk(usize),
}

/// Whether the first line is a SIP request line or status line.
pub fn starts_like_sip(bytes: &[u8]) -> bool {
    let has_version = |text: &[u8]| text.first_chunk::<7>().is_some_and(|it| it.eq_ignore_ascii_case(b"SIP/2.0"));
    if !bytes.first().is_some_and(u8::is_ascii_alphabetic) {
        return false;
    }
    let end = memchr::memchr(b'\n', &bytes[..bytes.len().min(MAX_START_LINE)]).unwrap_or(0);
    let line = bytes[..end].trim_ascii_end();
    has_version(bytes) || has_version(&line[line.len().saturating_sub(7)..])
}

/// Whether a TCP segment may open a SIP message, even if it ends inside the first line.
pub fn may_open_stream(bytes: &[u8]) -> bool {
    let opens = |word: &[u8]| bytes.len() > 2 && bytes.iter().zip(word).all(|(a, b)| a.eq_ignore_ascii_case(b));
    starts_like_sip(bytes.trim_ascii_start()) || [&b"INVITE "[..], b"SIP/2.0", b"BYE s"].into_iter().any(opens)
}

/// Reads one message. In a datagram the body runs to the end unless Content-Length says otherwise.
pub fn scan(bytes: &[u8], is_datagram: bool) -> Scan {
    let Some(line_end) = memchr::memchr(b'\n', bytes) else {
        return if bytes.len() > MAX_START_LINE { Scan::Junk(bytes.len()) } else { Scan::Incomplete };
    };
    let (line, rest) = bytes.split_at(line_end + 1);
    if !starts_like_sip(line) {
        return Scan::Junk(line.len());
    }
    let Some((headers, headers_len)) = SipHeaders::read(rest) else { return Scan::Incomplete };
    let rest = &rest[headers_len..];
    let declared = headers.get(&["content-length", "l"]).parse::<usize>().ok();
    let body = match declared.map(|len| rest.get(..len)) {
        Some(Some(body)) => body,
        _ if is_datagram => rest,
        Some(None) => return Scan::Incomplete,
        None => &[],
    };
    let sip = message(&String::from_utf8_lossy(line), &headers, BodyContent::read(&headers, body));
    Scan::Message(Box::new(sip), line_end + 1 + headers_len + body.len())
}

fn message(line: &str, headers: &SipHeaders, content: BodyContent) -> Sip {
    let number = |text: &str, index: usize| text.split_whitespace().nth(index)?.parse::<u32>().ok();
    let cseq = headers.get(&["cseq"]);
    let rack = headers.get(&["rack"]);
    let [from, to] = [["from", "f"], ["to", "t"]].map(|names| NameAddr::new(headers.get(&names)));
    let status = line.split_whitespace().nth(1).and_then(|code| code.parse().ok());
    let method = cseq.split_whitespace().nth(1).unwrap_or_default().to_ascii_uppercase();
    let to_tag = to.tag();
    let privacy = Some(headers.get(&["privacy"])).filter(|values| !values.is_empty());
    Sip {
        refer: (method == "REFER" && status.is_none()).then(|| refer(headers, content.listed.as_deref())),
        status,
        method,
        sequence: number(cseq, 0).unwrap_or(0),
        call_id: headers.get(&["call-id", "i"]).to_owned(),
        from: bare(from.uri),
        to: bare(to.uri),
        from_tag: from.tag(),
        in_dialog: !to_tag.is_empty(),
        to_tag,
        rseq: number(headers.get(&["rseq"]), 0),
        rack: number(rack, 0).zip(number(rack, 1)),
        sdp: content.sdp,
        description: content.description,
        info: content.info,
        session_expires: headers.get(&["session-expires", "x"]).split(';').next().and_then(|value| number(value, 0)),
        asks_for_privacy: privacy.map(|values| values.split([';', ',']).any(|it| it.trim().eq_ignore_ascii_case("id"))),
        declines_upgrade: headers.get(&["warning"]).contains("\"149"),
        key_messages: content.key_messages,
    }
}

fn refer(headers: &SipHeaders, listed: Option<&str>) -> Refer {
    let refer_to = NameAddr::new(headers.get(&["refer-to", "r"]));
    let dialog = headers.get(&["target-dialog"]).split(';').next().map(str::trim).filter(|it| !it.is_empty());
    Refer {
        target: bare(listed.unwrap_or(refer_to.uri)),
        leaves: refer_to.has_method("BYE") || listed.is_some_and(|uri| NameAddr::new(uri).has_method("BYE")),
        dialog: dialog.map(str::to_owned),
    }
}
