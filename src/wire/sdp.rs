//! The floor control channel of a session description (clause 14).
//!
//! The SDP crates give up at a line that breaks the grammar, though it plays no part here. So only the lines that
//! matter are read: `m=`, `c=`, `a=fmtp` and the direction.

use crate::capture::{Endpoint, Host};
use std::net::IpAddr;

/// A description with more media sections is unreadable.
const MAX_SECTIONS: usize = 256;

/// One side's offer or answer.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Description {
    /// Port 0 refuses the channel.
    pub floor: Endpoint,
    pub audio: Option<Endpoint>,
    /// A bit for each payload type of the audio.
    pub payload_types: u128,
    /// The audio is `recvonly`, `inactive` or refused.
    pub sends_no_audio: bool,
    /// The audio is `sendonly`, `inactive` or refused.
    pub wants_no_audio: bool,
    pub queueing: bool,
    pub priority: Option<u8>,
    /// There is an `mc_priority` that is not from 1 to 255.
    pub has_odd_priority: bool,
    pub granted: bool,
    pub implicit_request: bool,
    /// The header SSRC that this side wants to receive.
    pub floor_ssrc: Option<u32>,
}

/// The body is no SDP, has too many sections, or the line of its floor control channel makes no sense.
#[derive(Debug, PartialEq, Eq)]
pub struct Unreadable;

/// An `m=` line, with the lines that belong to it.
#[derive(Default)]
struct MediaSection<'a> {
    words: Vec<&'a str>,
    host: Host,
    parameters: Vec<&'a str>,
    direction: &'a str,
}

impl MediaSection<'_> {
    fn port(&self) -> Option<u16> {
        self.words.get(1)?.split('/').next()?.parse().ok()
    }

    fn endpoint(&self) -> Option<Endpoint> {
        Some(self.host.at(self.port()?))
    }
}

/// A host name cannot be resolved from a capture; the port alone may still match.
fn host(connection: &str) -> Host {
    let mut words = connection.split([' ', '\t', '/', '%', '[', ']']);
    words.find_map(|word| word.parse::<IpAddr>().ok()).map(Host::from).unwrap_or_default()
}

/// `None` if the description has no MCPTT channel.
pub fn parse(body: &[u8]) -> Result<Option<Description>, Unreadable> {
    let text = String::from_utf8_lossy(body).to_ascii_lowercase();
    let mut session_host = Host::default();
    let mut has_version = false;
    let mut sections = Vec::<MediaSection<'_>>::new();
    let mut direction = "";
    for (name, value) in text.split(['\r', '\n', '\0']).filter_map(|line| line.split_once('=')) {
        let count = sections.len();
        match (name.trim(), sections.last_mut()) {
            ("v", _) => has_version = true,
            ("m", _) if count == MAX_SECTIONS => return Err(Unreadable),
            ("m", _) => sections.push(MediaSection {
                words: value.split_whitespace().collect(),
                host: session_host,
                direction,
                ..MediaSection::default()
            }),
            ("c", None) => session_host = host(value),
            ("c", Some(media)) => media.host = host(value),
            ("a", media) if ["sendrecv", "sendonly", "recvonly", "inactive"].contains(&value.trim()) => {
                *media.map_or(&mut direction, |media| &mut media.direction) = value.trim();
            }
            ("a", Some(media)) => media.parameters.extend(value.trim_start().strip_prefix("fmtp")),
            _ => {}
        }
    }
    // A refused section keeps its place, and a new one comes after it (RFC 3264, 8.2).
    let in_use = |is_wanted: fn(&[&str]) -> bool| {
        sections.iter().filter(|media| is_wanted(&media.words)).min_by_key(|media| media.port() == Some(0))
    };
    let Some(control) = in_use(|words| words.first() == Some(&"application") && words.contains(&"mcptt")) else {
        return if has_version || !sections.is_empty() { Ok(None) } else { Err(Unreadable) };
    };
    let audio = in_use(|words| words.first() == Some(&"audio"));
    let formats = audio.into_iter().flat_map(|media| media.words.iter().skip(3));
    let payload_types = formats.filter_map(|it| 1u128.checked_shl(it.parse().ok()?)).fold(0, |all, bit| all | bit);
    let is_only = |way| audio.is_some_and(|it| [way, "inactive"].contains(&it.direction) || it.port() == Some(0));
    let mut description = Description {
        floor: control.endpoint().ok_or(Unreadable)?,
        audio: audio.and_then(MediaSection::endpoint),
        payload_types,
        sends_no_audio: is_only("recvonly"),
        wants_no_audio: is_only("sendonly"),
        ..Description::default()
    };
    for line in &control.parameters {
        read_parameters(&mut description, line);
    }
    Ok(Some(description))
}

fn read_parameters(description: &mut Description, line: &str) {
    let mut words = line.split([';', ':', ',', '=', '"', ' ', '\t']).filter(|word| !word.is_empty()).peekable();
    while let Some(word) = words.next() {
        match word {
            // The misspelling is that of a published test scenario.
            "mc_queueing" | "mc_queing" => description.queueing = true,
            "mc_priority" => {
                description.priority = words.peek().and_then(|value| value.parse().ok());
                description.has_odd_priority = description.priority.is_none_or(|priority| priority == 0);
            }
            "mc_granted" => description.granted = true,
            "mc_implicit_request" => description.implicit_request = true,
            "mc_floor_ssrc" => description.floor_ssrc = words.peek().and_then(|value| value.parse().ok()),
            _ => {}
        }
    }
}
