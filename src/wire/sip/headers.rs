//! The headers of a message or of a body part, and the syntax of their values.
//!
//! The SIP crates are strict about URIs and headers that play no part here, and one bad header would cost the
//! whole message. So httparse splits the headers, and only the few that matter are read.

/// Headers of one message or part. Further ones are not read.
const MAX_HEADERS: usize = 256;

/// Names and values, with folded lines joined and names in lower case.
pub struct SipHeaders(Vec<(String, String)>);

impl SipHeaders {
    /// The headers, and the offset of the body.
    pub fn read(bytes: &[u8]) -> Option<(Self, usize)> {
        let mut lines = bytes.split_inclusive(|&octet| octet == b'\n');
        let mut block = Vec::new();
        let mut len = 0;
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
            let text = [line, b"\n"].concat();
            let mut slot = [httparse::EMPTY_HEADER];
            let Ok(httparse::Status::Complete((_, [it]))) = httparse::parse_headers(&text, &mut slot) else {
                return None;
            };
            Some((it.name.to_ascii_lowercase(), String::from_utf8_lossy(it.value).into_owned()))
        });
        Some((Self(owned.collect()), len))
    }

    /// The first value under any of these names, which are the full and the compact one; empty if there is none.
    pub fn get(&self, names: &[&str]) -> &str {
        self.0.iter().find(|(name, _)| names.contains(&name.as_str())).map_or("", |(_, value)| value.trim())
    }
}

/// The value of a `;name=value`, without its quotes.
pub fn parameter<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    let mut parameters = text.split(';').skip(1).filter_map(|it| it.split_once('='));
    parameters.find(|(found, _)| found.trim().eq_ignore_ascii_case(name)).map(|(_, it)| it.trim().trim_matches('"'))
}

/// The value of a header such as From.
pub struct NameAddr<'a> {
    /// The URI, with its own parameters and headers.
    pub uri: &'a str,
    /// The parameters of the header.
    parameters: &'a str,
}

impl<'a> NameAddr<'a> {
    pub fn new(value: &'a str) -> Self {
        let mut quoted = false;
        let mut escaped = false;
        let opening = value.bytes().position(|octet| {
            quoted ^= octet == b'"' && !escaped;
            escaped = quoted && octet == b'\\' && !escaped;
            octet == b'<' && !quoted
        });
        let (uri, parameters) = match opening.or_else(|| value.rfind('<').filter(|_| quoted)) {
            Some(at) => value[at + 1..].split_once('>').unwrap_or((&value[at + 1..], "")),
            None => value.split_at(value.find(';').unwrap_or(value.len())),
        };
        Self { uri: uri.trim(), parameters }
    }

    /// The tag, in lower case, since tokens are compared without regard to case. Empty if there is none.
    pub fn tag(&self) -> String {
        parameter(self.parameters, "tag").unwrap_or_default().to_ascii_lowercase()
    }

    /// Whether a Refer-To asks for this method. Outside angle brackets, the URI's parameters pass for the header's.
    pub fn has_method(&self, method: &str) -> bool {
        let parts = self.uri.split([';', '?', '&']).chain(self.parameters.split(';'));
        let mut pairs = parts.filter_map(|part| part.split_once('='));
        pairs.any(|(name, it)| name.trim().eq_ignore_ascii_case("method") && it.trim().eq_ignore_ascii_case(method))
    }
}

/// A URI without its parameters and headers, with scheme and host in lower case (RFC 3261, 19.1.4).
pub fn bare(uri: &str) -> String {
    let uri = uri.split([';', '?']).next().unwrap_or_default().trim();
    let Some((user, host)) = uri.rsplit_once('@') else { return uri.to_ascii_lowercase() };
    let (scheme, name) = user.split_at(user.find(':').unwrap_or(0));
    format!("{}{name}@{}", scheme.to_ascii_lowercase(), host.to_ascii_lowercase())
}
