//! As much of SIP (RFC 3261) as bounds and describes a call.
//!
//! The SIP crates are strict about URIs and headers that play no part here, and one bad header would cost the
//! whole message. So httparse splits the headers, and only the few that matter are read.

use super::sdp::{self, Description};
use memchr::memmem;

const MAX_HEADERS: usize = 256;
const MAX_START_LINE: usize = 2_048;
/// Multipart inside multipart.
const MAX_NESTING: u8 = 3;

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
    /// To has a tag. In an INVITE that makes it a re-INVITE.
    pub in_dialog: bool,
    pub description: Option<Description>,
    /// From the mcptt-info body: `chat`, `prearranged`, `private` and so on.
    pub session_type: Option<String>,
    pub group: Option<String>,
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

/// Headers with folded lines joined and names in lower case, and the offset of the body.
fn headers(bytes: &[u8]) -> Option<(Vec<(String, String)>, usize)> {
    let mut lines = bytes.split_inclusive(|&octet| octet == b'\n');
    let (mut block, mut len) = (Vec::new(), 0);
    loop {
        let line = lines.next().filter(|line| line.ends_with(b"\n"))?;
        len += line.len();
        match line.trim_ascii() {
            [] => break,
            text if line[0].is_ascii_whitespace() => {
                block.pop();
                block.extend([b" ", text, b"\n"].concat());
            }
            text => {
                // SIP allows white space before the colon, which HTTP does not.
                let Some(colon) = memchr::memchr(b':', text) else { continue };
                block.extend([text[..colon].trim_ascii_end(), &text[colon..], b"\n"].concat());
            }
        }
    }
    // One at a time, since httparse gives up on the whole block at a bad one.
    let owned = block.split_inclusive(|&octet| octet == b'\n').take(MAX_HEADERS).filter_map(|line| {
        let (text, mut slot) = ([line, b"\n"].concat(), [httparse::EMPTY_HEADER]);
        let Ok(httparse::Status::Complete((_, [it]))) = httparse::parse_headers(&text, &mut slot) else { return None };
        Some((it.name.to_ascii_lowercase(), String::from_utf8_lossy(it.value).into_owned()))
    });
    Some((owned.collect(), len))
}

fn header<'a>(headers: &'a [(String, String)], name: &str, compact: &str) -> &'a str {
    headers.iter().find(|(found, _)| found == name || found == compact).map_or("", |(_, value)| value.trim())
}

fn uri(address: &str) -> String {
    let inner = address.rsplit_once('<').map_or(address, |(_, inner)| inner);
    inner.split(['>', ';']).next().unwrap_or_default().trim().to_owned()
}

fn has_tag(address: &str) -> bool {
    let parameters = address.rsplit('>').next().unwrap_or_default().split(';').skip(1);
    parameters.filter_map(|it| it.split_once('=')).any(|(name, _)| name.trim().eq_ignore_ascii_case("tag"))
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
    let Some((headers, headers_len)) = headers(rest) else { return Scan::Incomplete };
    let rest = &rest[headers_len..];
    let declared = header(&headers, "content-length", "l").parse::<usize>().ok();
    let body = match declared.map(|len| rest.get(..len)) {
        Some(Some(body)) => body,
        _ if is_datagram => rest,
        Some(None) => return Scan::Incomplete,
        None => &[],
    };
    let line = String::from_utf8_lossy(line);
    let mut cseq = header(&headers, "cseq", "cseq").split_whitespace();
    let mut sip = Sip {
        status: line.split_whitespace().nth(1).and_then(|code| code.parse().ok()),
        sequence: cseq.next().and_then(|number| number.parse().ok()).unwrap_or(0),
        method: cseq.next().unwrap_or_default().to_ascii_uppercase(),
        call_id: header(&headers, "call-id", "i").to_owned(),
        from: uri(header(&headers, "from", "f")),
        to: uri(header(&headers, "to", "t")),
        in_dialog: has_tag(header(&headers, "to", "t")),
        ..Sip::default()
    };
    read_body(&mut sip, header(&headers, "content-type", "c"), body, 0);
    Scan::Message(Box::new(sip), line_end + 1 + headers_len + body.len())
}

fn read_body(sip: &mut Sip, content_type: &str, body: &[u8], nesting: u8) {
    let lower = content_type.to_ascii_lowercase();
    if lower.starts_with("application/sdp") {
        sip.description = sdp::parse(body);
    } else if lower.contains("mcptt-info") {
        read_info(sip, body);
    } else if lower.starts_with("multipart/") && nesting < MAX_NESTING {
        let mut parameters = content_type.split(';').filter_map(|parameter| parameter.split_once('='));
        let Some((_, boundary)) = parameters.find(|(name, _)| name.trim().eq_ignore_ascii_case("boundary")) else {
            return;
        };
        let delimiter = format!("--{}", boundary.trim().trim_matches('"'));
        let starts: Vec<usize> =
            memmem::find_iter(body, &delimiter).filter(|&at| at == 0 || body[at - 1] == b'\n').collect();
        for (&start, end) in starts.iter().zip(starts.iter().skip(1).copied().chain([body.len()])) {
            let part = body[start..end].splitn(2, |&octet| octet == b'\n').nth(1).unwrap_or_default();
            if let Some((headers, len)) = headers(part) {
                read_body(sip, header(&headers, "content-type", "c"), &part[len..], nesting + 1);
            }
        }
    }
}

fn read_info(sip: &mut Sip, body: &[u8]) {
    // The parser recurses into elements, so their number is bounded.
    let options = roxmltree::ParsingOptions { nodes_limit: 512, ..Default::default() };
    let text = String::from_utf8_lossy(body.trim_ascii());
    let Ok(document) = roxmltree::Document::parse_with_options(&text, options) else { return };
    let value = |name: &str| {
        let element = document.descendants().find(|node| node.tag_name().name().eq_ignore_ascii_case(name))?;
        element.descendants().filter_map(|node| node.text()).map(str::trim).find(|it| !it.is_empty()).map(str::to_owned)
    };
    sip.session_type = value("session-type").map(|kind| kind.to_ascii_lowercase());
    let names_group = matches!(sip.session_type.as_deref(), Some("chat" | "prearranged"));
    sip.group = value("mcptt-calling-group-id").or_else(|| value("mcptt-request-uri").filter(|_| names_group));
}
