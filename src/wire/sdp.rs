//! The floor control channel of a session description (clause 14).
//!
//! The SDP crates give up at a line that breaks the grammar, though it plays no part here. So only the lines that
//! matter are read: `o=`, `m=`, `i=`, `c=`, `a=fmtp` and the direction.

use crate::capture::{Endpoint, Host};
use std::net::IpAddr;

/// A description with more media sections is unreadable.
const MAX_SECTIONS: usize = 256;

/// Stands for a host whose address the description does not give.
pub const NO_HOST: Host = Host::v4([0; 4]);

/// One side's offer or answer.
///
/// An address has the host [`NO_HOST`] where `c=` gives a name, or the address 0.0.0.0 that puts a stream on hold.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Description {
    /// From `o=`. A sender raises it whenever it changes the description.
    pub version: Option<u64>,
    /// Port 0 refuses the channel.
    pub floor: Endpoint,
    pub audio: Option<Endpoint>,
    /// A bit for each payload type of the audio.
    pub payload_types: u128,
    /// The audio is `recvonly`, `inactive` or refused.
    pub sends_no_audio: bool,
    /// The audio is `sendonly`, `inactive`, refused, or on hold by its address.
    pub wants_no_audio: bool,
    /// The floor control channel is refused, or on hold by its address.
    pub wants_no_floor_control: bool,
    /// There is an `mc_no_floor_ctrl`.
    pub asks_for_no_floor_control: bool,
    pub queueing: bool,
    pub priority: Option<u8>,
    /// There is an `mc_priority` that is not from 1 to 255.
    pub has_odd_priority: bool,
    pub granted: bool,
    pub implicit_request: bool,
    /// The header SSRC that this side wants to receive.
    pub floor_ssrc: Option<u32>,
    /// In an answer, the SSRC that the offerer is to use for its RTP (`mc_ssrc`).
    pub talker_ssrc: Option<u32>,
}

impl Description {
    /// Whether this is the sender's `earlier` description again, as in a session refresh (RFC 3264, section 8).
    /// `mc_granted` and `mc_implicit_request` act only once, so leaving them out changes nothing.
    pub fn repeats(&self, earlier: &Self) -> bool {
        let granted = self.granted || earlier.granted;
        let implicit_request = self.implicit_request || earlier.implicit_request;
        self.version.is_some() && Self { granted, implicit_request, ..self.clone() } == *earlier
    }

    /// Puts `floor_host` and `audio_host` where the description gives no address.
    pub fn fill_in_hosts(&mut self, floor_host: Host, audio_host: Host) {
        if self.floor.host == NO_HOST {
            self.floor.host = floor_host;
        }
        if let Some(audio) = self.audio.as_mut().filter(|audio| audio.host == NO_HOST) {
            audio.host = audio_host;
        }
    }
}

/// The body is no SDP, has too many sections, or the line of its floor control channel makes no sense.
#[derive(Debug, PartialEq, Eq)]
pub struct Unreadable;

/// An `m=` line, with the lines that belong to it.
#[derive(Default)]
struct MediaSection<'a> {
    words: Vec<&'a str>,
    /// The value of the `c=` line that applies.
    connection: &'a str,
    /// There is an `i=speech`, with which TS 24.379 marks the audio of MCPTT.
    is_speech: bool,
    parameters: Vec<&'a str>,
    direction: &'a str,
}

impl MediaSection<'_> {
    fn port(&self) -> Option<u16> {
        self.words.get(1)?.split('/').next()?.parse().ok()
    }

    fn endpoint(&self) -> Option<Endpoint> {
        let host = self.address().filter(|address| !address.is_unspecified()).map_or(NO_HOST, Host::from);
        Some(host.at(self.port()?))
    }

    fn address(&self) -> Option<IpAddr> {
        self.connection.split([' ', '\t', '/', '%', '[', ']']).find_map(|word| word.parse().ok())
    }

    /// Whether the section is refused, or has an address to which nothing is to be sent: 0.0.0.0 (RFC 3264, 8.4), or
    /// for IPv6 a name in the domain `invalid` (RFC 6157, 4.1).
    fn is_unreachable(&self) -> bool {
        self.port() == Some(0)
            || self.address().is_some_and(|address| address.is_unspecified())
            || self.connection.trim().ends_with(".invalid")
    }
}

/// `None` if the description has no MCPTT channel.
pub fn parse(body: &[u8]) -> Result<Option<Description>, Unreadable> {
    let text = String::from_utf8_lossy(body).to_ascii_lowercase();
    let mut connection = "";
    let mut version = None;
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
                connection,
                direction,
                ..MediaSection::default()
            }),
            ("o", _) => version = version.or(value.split_whitespace().nth(2).and_then(|number| number.parse().ok())),
            ("c", None) => connection = value,
            ("c", Some(media)) => media.connection = value,
            ("i", Some(media)) => media.is_speech = value.trim() == "speech",
            ("a", media) if ["sendrecv", "sendonly", "recvonly", "inactive"].contains(&value.trim()) => {
                *media.map_or(&mut direction, |media| &mut media.direction) = value.trim();
            }
            ("a", Some(media)) => media.parameters.extend(value.trim_start().strip_prefix("fmtp")),
            _ => {}
        }
    }
    // A refused section keeps its place, and a new one comes after it (RFC 3264, 8.2). Of the others, one that is
    // marked as speech is best, and then one that is active.
    let in_use = |is_wanted: fn(&[&str]) -> bool| {
        let wanted = sections.iter().filter(|media| is_wanted(&media.words));
        wanted.min_by_key(|media| (media.port() == Some(0), !media.is_speech, media.direction == "inactive"))
    };
    let Some(control) = in_use(|words| words.first() == Some(&"application") && words.contains(&"mcptt")) else {
        return if has_version || !sections.is_empty() { Ok(None) } else { Err(Unreadable) };
    };
    let audio = in_use(|words| words.first() == Some(&"audio"));
    let formats = audio.into_iter().flat_map(|media| media.words.iter().skip(3));
    let payload_types = formats.filter_map(|it| 1u128.checked_shl(it.parse().ok()?)).fold(0, |all, bit| all | bit);
    let is_only = |way| audio.is_some_and(|it| [way, "inactive"].contains(&it.direction) || it.port() == Some(0));
    let mut description = Description {
        version,
        floor: control.endpoint().ok_or(Unreadable)?,
        audio: audio.and_then(MediaSection::endpoint),
        payload_types,
        sends_no_audio: is_only("recvonly"),
        wants_no_audio: is_only("sendonly") || audio.is_some_and(MediaSection::is_unreachable),
        wants_no_floor_control: control.is_unreachable(),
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
            "mc_ssrc" => description.talker_ssrc = words.peek().and_then(|value| value.parse().ok()),
            "mc_no_floor_ctrl" => description.asks_for_no_floor_control = true,
            _ => {}
        }
    }
}

/// A body that `parse` finds `Unreadable`.
pub const UNREADABLE: &str = "s=unreadable\r\n";

/// The text for which `parse` gives this result.
pub fn emit(description: Option<&Description>) -> String {
    let mut lines = vec!["v=0".to_owned()];
    lines.extend(description.and_then(|it| it.version).map(|version| format!("o=- 0 {version} IN IP4 0.0.0.0")));
    lines.extend(["s=-", "t=0 0"].map(str::to_owned));
    lines.extend(description.into_iter().flat_map(|it| audio_lines(it).into_iter().chain(floor_lines(it))));
    lines.join("\r\n") + "\r\n"
}

fn audio_lines(description: &Description) -> Vec<String> {
    let Some(audio) = description.audio else { return Vec::new() };
    let types = (0..u128::BITS).filter(|bit| description.payload_types >> bit & 1 != 0);
    let formats: String = types.map(|payload_type| format!(" {payload_type}")).collect();
    let direction = match (description.sends_no_audio, description.wants_no_audio) {
        (false, false) => "sendrecv",
        (false, true) => "sendonly",
        (true, false) => "recvonly",
        (true, true) => "inactive",
    };
    let media = format!("m=audio {} RTP/AVP{formats}", audio.port);
    vec![media, connection_line(audio.host, false), format!("a={direction}")]
}

fn floor_lines(description: &Description) -> Vec<String> {
    let flags = [
        (description.queueing, "mc_queueing"),
        (description.granted, "mc_granted"),
        (description.implicit_request, "mc_implicit_request"),
        (description.asks_for_no_floor_control, "mc_no_floor_ctrl"),
        (description.has_odd_priority && description.priority.is_none(), "mc_priority=invalid"),
    ];
    let mut parameters: Vec<_> = flags.iter().filter(|(is_set, _)| *is_set).map(|(_, name)| name.to_string()).collect();
    parameters.extend(description.priority.map(|priority| format!("mc_priority={priority}")));
    parameters.extend(description.floor_ssrc.map(|ssrc| format!("mc_floor_ssrc={ssrc}")));
    parameters.extend(description.talker_ssrc.map(|ssrc| format!("mc_ssrc={ssrc}")));
    let mut lines = vec![
        format!("m=application {} udp MCPTT", description.floor.port),
        connection_line(description.floor.host, description.wants_no_floor_control),
    ];
    lines.extend((!parameters.is_empty()).then(|| format!("a=fmtp:MCPTT {}", parameters.join(";"))));
    lines
}

fn connection_line(host: Host, is_on_hold: bool) -> String {
    match host.ip() {
        _ if host == NO_HOST && !is_on_hold => "c=IN IP4 unknown.example".to_owned(),
        IpAddr::V4(ip) => format!("c=IN IP4 {ip}"),
        IpAddr::V6(ip) => format!("c=IN IP6 {ip}"),
    }
}
