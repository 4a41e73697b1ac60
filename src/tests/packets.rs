//! The packets that the steps of a script stand for.

use crate::capture::{Endpoint, Host};
use crate::wire::srtcp::SrtcpKey;
use crate::wire::value::TrackInfo;
use crate::wire::{Builder, Kind, field, rtp};
use etherparse::{IpNumber, Ipv4Header, PacketBuilder};
use std::collections::BTreeMap;
use std::net::IpAddr;

/// The `NAME=VALUE` words of a step.
pub type Words<'a> = BTreeMap<&'a str, &'a str>;

pub const MEDIA_PORT: u16 = 5000;
pub const FLOOR_PORT: u16 = 5002;
pub const SIP_PORT: u16 = 5060;
const ETHERNET_LEN: usize = 14;

/// Each message with its default fields on-network and off-network. `@` is the sender and `&` the recipient.
const MESSAGES: [(&str, Kind, &str, &str); 19] = [
    ("request", Kind::Request, "", "user=@ flags=8400"),
    ("granted", Kind::Granted, "duration=30 priority=1 ssrc=&", "user=@ priority=1"),
    ("taken", Kind::Taken, "", "user=@"),
    ("deny", Kind::Deny, "cause=1", "cause=1"),
    ("release", Kind::Release, "", "user=@"),
    ("idle", Kind::Idle, "", "user=@"),
    ("revoke", Kind::Revoke, "cause=2", "user=@ cause=2"),
    ("revoke-request", Kind::RevokeRequest, "", ""),
    ("ask-position", Kind::PositionRequest, "", "user=@"),
    ("position", Kind::PositionInfo, "place=1/1", "user=@ place=1/1"),
    ("ack", Kind::Ack, "source=0", ""),
    ("flow-control", Kind::FlowControl, "", ""),
    ("queued-requests", Kind::QueuedRequests, "", ""),
    ("release-multi", Kind::ReleaseMulti, "", ""),
    ("connect", Kind::Connect, "session=one", ""),
    ("disconnect", Kind::Disconnect, "session=one", ""),
    ("session-ack", Kind::SessionAck, "reason=0", ""),
    ("map", Kind::Map, "group=one channel=M", ""),
    ("unmap", Kind::Unmap, "group=one", ""),
];

fn octets(party: &str) -> [u8; 4] {
    match party.as_bytes()[0] {
        letter @ (b'G' | b'M') => [233, 252, 0, letter],
        b'X' => [192, 0, 2, 255],
        letter => [192, 0, 2, letter],
    }
}

/// A is 192.0.2.65.
pub fn endpoint(party: &str, usual_port: u16) -> Endpoint {
    Host::v4(octets(party)).at(party.split_once(':').map_or(usual_port, |(_, port)| port.parse().unwrap()))
}

pub fn ssrc_of(party: &str) -> u32 {
    u32::from_be_bytes([party.as_bytes()[0]; 4])
}

fn uri(name: &str) -> String {
    format!("sip:{}@mcptt.example", name.split(':').next().unwrap().to_lowercase())
}

/// The key that `seal=MKI` protects with; `-` for no MKI.
pub fn key(mki: &str) -> SrtcpKey {
    SrtcpKey::new(&[0x5a; 16], &[0xc3; 12], hex::decode(mki).ok())
}

pub fn message(name: &str, (from, to): (&str, &str), off_network: bool, words: &Words<'_>) -> Vec<u8> {
    let &(_, kind, on, off) = MESSAGES.iter().find(|row| row.0 == name.trim_end_matches('!')).expect(name);
    let defaults = if off_network { off } else { on }.replace('@', from).replace('&', to);
    let mut fields: Words<'_> = defaults.split(' ').filter_map(|word| word.split_once('=')).collect();
    fields.extend(words);
    let header_ssrc = ssrc_of(fields.get("header").unwrap_or(&from));
    let builder = Builder::new(kind, name.ends_with('!'), header_ssrc);
    fields.into_iter().filter(|&(_, value)| value != "-").fold(builder, add_field).finish()
}

fn add_field(message: Builder, (name, value): (&str, &str)) -> Builder {
    let number = |text: &str| text.parse::<u16>().expect(name);
    let identity = uri(value).into_bytes();
    match name {
        "priority" => message.octet(field::PRIORITY, number(value) as u8),
        "duration" => message.number(field::DURATION, number(value)),
        "cause" => message.number(field::CAUSE, number(value)),
        "place" => message.bytes(field::QUEUE_INFO, &value.split('/').map(|it| number(it) as u8).collect::<Vec<_>>()),
        "who" => message.bytes(field::GRANTED_PARTY, &identity).ssrc(ssrc_of(value)),
        // A Granted Party's Identity alone, where `who` adds that party's SSRC.
        "name" => message.bytes(field::GRANTED_PARTY, &identity),
        "user" => message.bytes(field::USER, &identity),
        "permission" => message.number(field::PERMISSION, number(value)),
        "queue" => message.number(field::QUEUE_SIZE, number(value)),
        "seq" => message.number(field::SEQUENCE, number(value)),
        "queued" => message.bytes(field::QUEUED_USER, &identity),
        "source" => message.number(field::SOURCE, number(value)),
        "track" => {
            let references: Vec<u8> = value.split(',').flat_map(|it| u32::from(number(it)).to_be_bytes()).collect();
            message.track_info(TrackInfo { queueing: 1, participant_type: b"unknown", references: &references })
        }
        "type" => message.octet(field::MESSAGE_TYPE, number(value) as u8),
        "flags" => message.number(field::INDICATOR, u16::from_str_radix(value, 16).unwrap()),
        "ssrc" => message.ssrc(ssrc_of(value)),
        "talkers" | "cancelled" => {
            let id = if name == "talkers" { field::GRANTED_USERS } else { field::QUEUED_USERS };
            let uris: Vec<_> = value.split(',').map(uri).collect();
            message.texts(id, &uris.iter().map(String::as_bytes).collect::<Vec<_>>())
        }
        "purpose" => message.number(field::PURPOSE, number(value)),
        "result" => message.number(field::RESULT, number(value)),
        "resume" => message.number(field::FLOW_CONTROL, number(value) << 15),
        "revoked" => message.bytes(field::REVOKED_USER, &identity),
        "session" => message.bytes(field::SESSION_IDENTITY, &[&[3], &identity[..]].concat()),
        "reason" => message.number(field::REASON_CODE, number(value)),
        "group" => message.bytes(field::GROUP, &identity),
        "channel" => {
            let [floor, media] = [FLOOR_PORT, MEDIA_PORT].map(|port| u32::from(port).to_be_bytes());
            let subchannel = [&[0x12, 0][..], &floor, &media, &octets(value)].concat();
            message.bytes(field::SUBCHANNEL, &subchannel).bytes(field::TMGI, &[0, 0, 1])
        }
        "field" => {
            let (id, bytes) = value.split_once(':').unwrap();
            message.bytes(number(id) as u8, &hex::decode(bytes).unwrap())
        }
        "header" | "seal" | "wrap" | "link" | "snap" | "blank" => message,
        _ => panic!("no field is called {name}"),
    }
}

pub fn rtp(ssrc: u32, sequence: u16) -> Vec<u8> {
    let mut packet = Vec::new();
    rtp::Header { payload_type: 96, sequence, timestamp: u32::from(sequence) * 320, ssrc }.emit(&mut packet);
    packet.extend([0x55; 20]);
    packet
}

/// Puts one more IPv4 header around the packet of an Ethernet frame.
pub fn ip_in_ip(frame: &[u8]) -> Vec<u8> {
    let (link, inner) = frame.split_at(ETHERNET_LEN);
    let outer = Ipv4Header::new(inner.len() as u16, 64, IpNumber::IPV4, [198, 51, 100, 1], [198, 51, 100, 2]).unwrap();
    [link, &outer.to_bytes(), inner].concat()
}

pub fn tcp_frame((src, dst): (Endpoint, Endpoint), sequence: u32, payload: &[u8]) -> Vec<u8> {
    let (IpAddr::V4(from), IpAddr::V4(to)) = (src.host.ip(), dst.host.ip()) else { panic!("parties have IPv4") };
    let mut frame = Vec::new();
    let ip = PacketBuilder::ethernet2([2; 6], [4; 6]).ipv4(from.octets(), to.octets(), 64);
    ip.tcp(src.port, dst.port, sequence, 65_535).write(&mut frame, payload).unwrap();
    frame
}

/// A SIP dialog, by its latest request.
pub struct Dialog {
    id: String,
    sequence: u32,
    method: &'static str,
}

impl Dialog {
    pub fn new(id: String) -> Self {
        Self { id, sequence: 0, method: "" }
    }

    /// `fmtp` has the floor parameters and `port` their port. `media` is the port of the audio, `way` its direction,
    /// and `sdp` the party whose address is described. With `type` the body is multipart and has mcptt-info. `style` is
    /// `compact` or `upper`. `ind=emergency:true,...` adds such elements to the mcptt-info, `with=Name:value` is a
    /// further header, and `status` makes another response of an `ok`. `version` is that of the SDP, which otherwise
    /// rises with each request. `host` is the text of its `c=`, and `media-host` that of the audio alone. `within` puts a
    /// first request within its dialog.
    pub fn message(&mut self, name: &str, (from, to): (&str, &str), words: &Words<'_>) -> String {
        let (start, asker, asked) = if name == "ok" {
            (format!("SIP/2.0 {} OK", words.get("status").unwrap_or(&"200")), to, from)
        } else {
            (self.sequence, self.method) = (self.sequence + 1, if name == "bye" { "BYE" } else { "INVITE" });
            (format!("{} {} SIP/2.0", self.method, uri(to)), from, to)
        };
        let (content_type, body) = if self.method == "BYE" || words.contains_key("status") {
            Default::default()
        } else {
            body(from, self.sequence, words)
        };
        let further = words.get("with").map(|header| format!("{header}\r\n")).unwrap_or_default();
        let in_dialog = name == "ok" || self.sequence > 1 || words.contains_key("within");
        let headers = [
            ("From", "f", format!("<{}>;tag=1", uri(asker))),
            ("To", "t", format!("\"Called\" <{}>{}", uri(asked), if in_dialog { ";tag=2" } else { "" })),
            ("Call-ID", "i", self.id.clone()),
            ("CSeq", "cseq", format!("{} {}", self.sequence, self.method)),
            ("Content-Type", "c", content_type.to_owned()),
            ("Content-Length", "l", body.len().to_string()),
        ];
        let line = |(long, compact, value): &(&str, &str, String)| match words.get("style") {
            _ if value.is_empty() => String::new(),
            Some(&"compact") => format!("{compact}:{value}\r\n"),
            Some(_) => format!("{} : {value}\r\n", long.to_uppercase()),
            None => format!("{long}: {value}\r\n"),
        };
        format!("{start}\r\n{further}{}\r\n{body}", headers.iter().map(line).collect::<String>())
    }
}

fn body(from: &str, sequence: u32, words: &Words<'_>) -> (&'static str, String) {
    let ip = endpoint(words.get("sdp").unwrap_or(&from), 0).host.ip();
    let media_port = words.get("media").map_or(MEDIA_PORT, |port| port.parse().unwrap());
    let version = words.get("version").map_or(sequence, |number| number.parse().unwrap());
    let host = words.get("host").map_or(ip.to_string(), |&name| name.to_owned());
    let mut sdp = format!(
        "v=0\r\no=- 1 {version} IN IP4 {ip}\r\ns=-\r\nc=IN IP4 {host}\r\nt=0 0\r\nm=audio {media_port} RTP/AVP 96\r\n"
    );
    sdp.extend(words.get("media-host").map(|host| format!("c=IN IP4 {host}\r\n")));
    sdp.extend(words.get("way").map(|direction| format!("a={direction}\r\n")));
    match words.get("port") {
        Some(&"-") => {}
        port => sdp += &format!("m=application {} udp MCPTT\r\n", port.map_or(FLOOR_PORT, |it| it.parse().unwrap())),
    }
    sdp.extend(words.get("fmtp").map(|parameters| format!("a=fmtp:MCPTT {parameters}\r\n")));
    let Some(session_type) = words.get("type") else { return ("application/sdp", sdp) };
    let indications = words.get("ind").into_iter().flat_map(|list| list.split(',')).filter_map(|it| it.split_once(':'));
    let indications: String = indications
        .map(|(name, value)| format!("<{name}-ind><mcpttBoolean>{value}</mcpttBoolean></{name}-ind>"))
        .collect();
    let info = format!(
        "<mcpttinfo xmlns=\"urn:3gpp:ns:mcpttInfo:1.0\"><mcptt-Params><session-type>{session_type}</session-type>\
         <mcptt-request-uri><mcpttURI>{}</mcpttURI></mcptt-request-uri>{indications}</mcptt-Params></mcpttinfo>",
        uri(words.get("group").unwrap_or(&"patrol"))
    );
    let parts = format!(
        "--Part\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n{info}\r\n\
         --Part\r\ncontent-type: Application/SDP\r\n\r\n{sdp}\r\n--Part--\r\n"
    );
    ("Multipart/Mixed; Boundary=\"Part\"", parts)
}
