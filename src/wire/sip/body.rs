//! The body of a SIP message: its codings, its parts, and what those say.
//!
//! A part that is beyond one of the limits here is not read.

use super::headers::{SipHeaders, parameter};
use super::info::{McpttInfo, element};
use crate::wire::base64;
use crate::wire::mikey::{self, KeyMessage};
use crate::wire::sdp::{self, Description};
use flate2::bufread::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};
use memchr::memmem;
use std::borrow::Cow;
use std::io::Read;

/// Levels of bodies inside bodies.
const MAX_NESTING: u8 = 4;
/// Parts in one message, over all levels.
const MAX_PARTS: usize = 64;
/// Octets that decompression may give for one message.
const MAX_INFLATED: usize = 256 << 10;
/// The XML parser recurses into elements, so their number is bounded.
const MAX_XML_NODES: u32 = 512;

/// Whether a message has a session description. Of several parts, the last value here counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Sdp {
    #[default]
    Absent,
    /// The message has a description, or a body that may hold one, and what that says is not known.
    Unreadable,
    Read,
}

/// What the parts of a body say.
#[derive(Default)]
pub struct BodyContent {
    pub sdp: Sdp,
    pub description: Option<Description>,
    pub info: Option<McpttInfo>,
    /// The URI of the first entry of a resource list.
    pub listed: Option<String>,
    pub key_messages: Vec<KeyMessage>,
    parts: usize,
    inflated: usize,
}

impl BodyContent {
    pub fn read(headers: &SipHeaders, body: &[u8]) -> Self {
        let mut content = Self::default();
        content.read_coded(headers, body, 0);
        content
    }

    fn note_unreadable(&mut self) {
        self.sdp = self.sdp.max(Sdp::Unreadable);
    }

    fn read_coded(&mut self, headers: &SipHeaders, body: &[u8], nesting: u8) {
        if body.trim_ascii().is_empty() {
            return;
        }
        let content_type = headers.get(&["content-type", "c"]);
        match self.decode(headers, body) {
            Some(body) => self.read_part(content_type, &body, nesting),
            None if matches!(BodyFormat::of(content_type, &[]), BodyFormat::Sdp | BodyFormat::Multipart) => {
                self.note_unreadable()
            }
            None => {}
        }
    }

    /// Undoes the codings, the last one first.
    fn decode<'a>(&mut self, headers: &SipHeaders, body: &'a [u8]) -> Option<Cow<'a, [u8]>> {
        let codings = [headers.get(&["content-encoding", "e"]), headers.get(&["content-transfer-encoding"])];
        codings.join(",").to_ascii_lowercase().rsplit(',').try_fold(Cow::Borrowed(body), |body, coding| {
            Some(Cow::Owned(match coding.trim() {
                "" | "identity" | "binary" | "7bit" | "8bit" => return Some(body),
                "gzip" | "x-gzip" => self.inflate(MultiGzDecoder::new(&*body))?,
                // Senders differ on whether deflate has the zlib wrapper.
                "deflate" => {
                    self.inflate(ZlibDecoder::new(&*body)).or_else(|| self.inflate(DeflateDecoder::new(&*body)))?
                }
                "base64" => base64::decode_start(&body).0,
                _ => return None,
            }))
        })
    }

    fn inflate(&mut self, decoder: impl Read) -> Option<Vec<u8>> {
        let room = MAX_INFLATED.checked_sub(self.inflated)?;
        let mut plain = Vec::new();
        let outcome = decoder.take(room as u64 + 1).read_to_end(&mut plain);
        self.inflated += plain.len();
        outcome.ok().filter(|&len| len <= room).map(|_| plain)
    }

    fn read_part(&mut self, content_type: &str, body: &[u8], nesting: u8) {
        match BodyFormat::of(content_type, body) {
            BodyFormat::Multipart => return self.read_multipart(parameter(content_type, "boundary"), body, nesting),
            BodyFormat::Sdp => match sdp::parse(body) {
                Ok(description) => {
                    self.sdp = Sdp::Read;
                    self.description = self.description.take().or(description);
                }
                Err(sdp::Unreadable) => self.note_unreadable(),
            },
            BodyFormat::Info => self.read_info(body),
            BodyFormat::List => self.read_list(body, nesting),
            BodyFormat::Sip => return self.read_enclosed_keys(body, nesting),
            BodyFormat::Encrypted => self.note_unreadable(),
            BodyFormat::Other => {}
        }
        self.key_messages.extend(mikey::find(body));
    }

    /// Where no header gives the boundary, the first line does.
    fn read_multipart(&mut self, boundary: Option<&str>, body: &[u8], nesting: u8) {
        let first_line = || body.trim_ascii_start().split(|&octet| octet == b'\n').next().unwrap_or_default();
        let delimiter = boundary.map_or_else(|| first_line().trim_ascii().to_vec(), |it| format!("--{it}").into());
        if !delimiter.starts_with(b"--") || nesting >= MAX_NESTING {
            self.note_unreadable();
            return;
        }
        let is_whole_line = |&at: &usize| {
            let after = &body[at + delimiter.len()..];
            (at == 0 || body[at - 1] == b'\n')
                && after.strip_prefix(b"--").unwrap_or(after).first().is_none_or(u8::is_ascii_whitespace)
        };
        let mut starts = memmem::find_iter(body, &delimiter).filter(is_whole_line).peekable();
        if starts.peek().is_none() {
            self.note_unreadable();
            return;
        }
        while let Some(start) = starts.next() {
            let part = &body[start + delimiter.len()..starts.peek().copied().unwrap_or(body.len())];
            if part.starts_with(b"--") {
                continue;
            }
            self.parts += 1;
            if self.parts > MAX_PARTS {
                self.note_unreadable();
                return;
            }
            let part = part.splitn(2, |&octet| octet == b'\n').nth(1).unwrap_or_default();
            match SipHeaders::read(part) {
                // The line end before a delimiter belongs to the delimiter.
                Some((headers, len)) => self.read_coded(&headers, without_line_end(&part[len..]), nesting + 1),
                None if part.trim_ascii().is_empty() => {}
                None => self.note_unreadable(),
            }
        }
    }

    fn read_info(&mut self, body: &[u8]) {
        let text = String::from_utf8_lossy(body.trim_ascii());
        self.info = xml(&text).map(|document| McpttInfo::read(&document)).or(self.info.take());
    }

    /// A third-party REGISTER encloses the client's own, which has the client's key. The SDP and the mcptt-info of an
    /// enclosed message are not those of the message around it.
    fn read_enclosed_keys(&mut self, message: &[u8], nesting: u8) {
        let Some((headers, len)) = SipHeaders::read(message).filter(|_| nesting < MAX_NESTING) else { return };
        let mut enclosed = Self { parts: self.parts, inflated: self.inflated, ..Self::default() };
        enclosed.read_coded(&headers, &message[len..], nesting + 1);
        self.parts = enclosed.parts;
        self.inflated = enclosed.inflated;
        self.key_messages.extend(enclosed.key_messages);
    }

    /// A REFER has the body of the INVITE that it asks for in a header of the listed URI.
    fn read_list(&mut self, body: &[u8], nesting: u8) {
        let text = String::from_utf8_lossy(body.trim_ascii());
        let Some(uri) = xml(&text).and_then(|it| Some(element(&it, "entry")?.attribute("uri")?.to_owned())) else {
            return;
        };
        let header = |name: &str| {
            let mut pairs = uri.split_once('?')?.1.split('&').filter_map(|it| it.split_once('='));
            let (_, value) = pairs.find(|(found, _)| found.eq_ignore_ascii_case(name))?;
            Some(percent_encoding::percent_decode_str(value))
        };
        if let Some(inner) = header("body").filter(|_| nesting < MAX_NESTING) {
            let content_type = header("content-type").map(|it| it.decode_utf8_lossy()).unwrap_or_default();
            self.read_part(&content_type, &inner.collect::<Vec<u8>>(), nesting + 1);
        }
        self.listed = Some(uri);
    }
}

enum BodyFormat {
    Sdp,
    Multipart,
    /// The mcptt-info XML.
    Info,
    /// A resource list.
    List,
    /// Another SIP message, or a part of one.
    Sip,
    /// S/MIME.
    Encrypted,
    Other,
}

impl BodyFormat {
    /// The format of a part by its Content-Type, or by its start if it has none.
    fn of(content_type: &str, body: &[u8]) -> Self {
        let name = content_type.split(';').next().unwrap_or_default().replace([' ', '\t'], "").to_ascii_lowercase();
        match (name.as_str(), body.trim_ascii_start()) {
            ("application/sdp", _) | ("", [b'v', b'=', ..]) => Self::Sdp,
            ("", [b'-', b'-', ..]) => Self::Multipart,
            _ if name.starts_with("multipart/") => Self::Multipart,
            ("", [b'<', ..]) => Self::Info,
            _ if name.contains("mcptt-info") => Self::Info,
            _ if name.contains("resource-lists") => Self::List,
            ("message/sip" | "message/sipfrag", _) => Self::Sip,
            ("application/pkcs7-mime", _) => Self::Encrypted,
            _ => Self::Other,
        }
    }
}

fn without_line_end(part: &[u8]) -> &[u8] {
    part.strip_suffix(b"\r\n").or(part.strip_suffix(b"\n")).unwrap_or(part)
}

fn xml(text: &str) -> Option<roxmltree::Document<'_>> {
    let options = roxmltree::ParsingOptions { nodes_limit: MAX_XML_NODES, ..Default::default() };
    roxmltree::Document::parse_with_options(text, options).ok()
}
