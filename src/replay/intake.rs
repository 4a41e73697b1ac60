//! Tells by content what a datagram holds, and hands it to the part that follows it.

use super::leg::Side;
use super::{Replay, Role, Seen};
use crate::capture::time::Stamp;
use crate::capture::{Datagram, Duplicates, Endpoint, Streams, Transport};
use crate::wire::sip::{self, Scan};
use crate::wire::srtcp::{self, Outline};
use crate::wire::{Fault, Item, Kind, Message, Packets, Protocol, Visibility, ns3, rtp};
use foldhash::{HashMap, HashSet};
use std::collections::BTreeMap;

/// Flows remembered as not floor control, and as perhaps encrypted floor control.
const MAX_NOTED_FLOWS: usize = 65_536;
const STUN_COOKIE: [u8; 4] = [0x21, 0x12, 0xa4, 0x42];

/// How often something happened, and when first.
#[derive(Clone, Copy, Debug, Default)]
pub struct Count {
    pub count: u64,
    pub first: Stamp,
}

impl Count {
    pub fn add(&mut self, stamp: Stamp) {
        if self.count == 0 || stamp.frame < self.first.frame {
            self.first = stamp;
        }
        self.count += 1;
    }
}

/// What was read, and what could not be checked.
#[derive(Debug, Default)]
pub struct Tally {
    pub messages: u64,
    pub encrypted: u64,
    /// Control datagrams that the snap length cut.
    pub cut: Count,
    pub duplicates: Count,
    /// Legs of which the capture has one direction only.
    pub one_way: Count,
    /// Legs that seem to carry several calls, with no SDP to tell them apart.
    pub shared_ports: u64,
    /// Legs that held the floor, but whose RTP is not in the capture.
    pub without_media: u64,
    pub siblings: BTreeMap<[u8; 4], u64>,
    /// By what is limited: the limit, and how often it was reached.
    pub limits: BTreeMap<&'static str, (usize, Count)>,
    pub tcp_over_limit: u64,
}

impl Tally {
    pub fn over_limit(&mut self, stamp: Stamp, what: &'static str, limit: usize) {
        self.limits.entry(what).or_insert((limit, Count::default())).1.add(stamp);
    }
}

type Flow = (Endpoint, Endpoint);

#[derive(Default)]
pub struct Intake {
    pub tally: Tally,
    pub tcp: Streams,
    duplicates: Duplicates,
    /// Flows with STUN, DTLS or ordinary RTCP: WebRTC and the like. The lower address first.
    foreign: HashSet<Flow>,
    /// The first packet of flows that may be encrypted floor control, until a second one confirms it.
    unconfirmed: HashMap<Flow, (Flow, Stamp, Outline)>,
    /// The key that fitted last.
    last_key: usize,
}

impl Intake {
    pub fn finish(mut self) -> Tally {
        self.tally.duplicates =
            Count { count: self.duplicates.count, first: self.duplicates.first.unwrap_or_default() };
        self.tally.tcp_over_limit = self.tcp.over_limit;
        self.tally
    }
}

fn both_ways(datagram: &Datagram<'_>) -> Flow {
    (datagram.src.min(datagram.dst), datagram.src.max(datagram.dst))
}

impl Replay<'_> {
    #[inline(always)]
    pub fn datagram(&mut self, datagram: &Datagram<'_>) {
        match rtp::Header::parse(datagram.payload, datagram.payload.len() + datagram.missing, 2) {
            Some((header, has_payload)) if datagram.transport == Transport::Udp => {
                self.rtp(datagram, header, has_payload)
            }
            // A copy, so that the path of RTP need not keep the datagram in memory.
            _ => self.not_rtp(&{ *datagram }),
        }
    }

    #[inline(never)]
    fn not_rtp(&mut self, datagram: &Datagram<'_>) {
        self.catch_up();
        let payload = datagram.payload;
        if datagram.transport != Transport::Udp {
            return self.segment(datagram);
        }
        if !Packets::starts_with_message(payload) {
            return self.other(datagram);
        }
        if let Some(copy) = self.intake.duplicates.recognise(datagram) {
            return self.copied(datagram, copy);
        }
        let translated =
            self.cx.settings.ns3.then(|| ns3::translate(payload, self.is_off_network(datagram, true))).flatten();
        self.packets(datagram, translated.as_deref().unwrap_or(payload));
    }

    /// Says whether there was anything of interest.
    #[inline(always)]
    fn packets(&mut self, datagram: &Datagram<'_>, payload: &[u8]) -> bool {
        let (mut packets, mut message, mut found) =
            (Packets::new(payload, datagram.missing), Message::default(), false);
        while let Some(item) = packets.next_into(&mut message) {
            found = true;
            match item {
                Item::Message((), fault) => self.message(datagram, &message, fault),
                Item::Sibling(name) => *self.intake.tally.siblings.entry(name).or_default() += 1,
            }
        }
        if found && datagram.missing > 0 {
            self.intake.tally.cut.add(datagram.stamp);
        }
        found
    }

    #[inline(always)]
    fn is_off_network(&self, datagram: &Datagram<'_>, has_user: bool) -> bool {
        let stated =
            |address| !self.cx.settings.roles.is_empty() && self.cx.settings.role(address) == Some(Role::OffNetwork);
        let dst = datagram.dst.host;
        dst.is_group()
            || has_user && dst.may_be_broadcast() && !self.has_leg(datagram)
            || self.groups.has(datagram)
            || stated(datagram.src)
            || stated(datagram.dst)
    }

    #[inline(always)]
    fn message(&mut self, datagram: &Datagram<'_>, message: &Message<'_>, fault: Option<Fault>) {
        self.intake.tally.messages += 1;
        self.intake.tally.encrypted += u64::from(message.visibility == Visibility::Encrypted);
        let sound = fault.is_none();
        let place = match message.protocol {
            Protocol::Floor if !self.is_off_network(datagram, message.user.is_some()) => {
                self.on_network(datagram, message, sound)
            }
            Protocol::Floor if self.groups.has(datagram) || !self.subchannels.carries(datagram.dst, message) => {
                self.off_network(datagram, message, sound)
            }
            Protocol::Session => self.on_network(datagram, message, sound),
            _ => self.on_mbms(datagram, message, sound),
        };
        if let Some(place) = place {
            self.cx.observer.message(&Seen { datagram, message, fault, place });
        }
    }

    /// Neither RTP nor, at first sight, floor control.
    fn other(&mut self, datagram: &Datagram<'_>) {
        let payload = datagram.payload;
        self.directory.saw_packet(datagram.src.host, datagram.dst.host);
        match *payload {
            [0x80..=0xbf, 192..=223, ..] => self.rtcp(datagram),
            _ if sip::starts_like_sip(payload) => {
                if datagram.missing > 0 {
                    return self.cut_signalling(datagram);
                }
                if let Scan::Message(message, _) = sip::scan(payload, true) {
                    self.sip(datagram, *message);
                }
            }
            [0..=3, _, _, _, a, b, c, d, ..] if [a, b, c, d] == STUN_COOKIE => self.note_foreign(datagram),
            [20..=25, 0xfe, 0xfd | 0xff, ..] => self.note_foreign(datagram),
            _ if self.cx.settings.ns3 && !ns3::SIGNALLING_PORTS.contains(&datagram.dst.port) => {
                if let Some((header, has_payload)) =
                    rtp::Header::parse(payload, payload.len() + datagram.missing, ns3::RTP_VERSION)
                {
                    self.rtp(datagram, header, has_payload);
                }
            }
            _ => {}
        }
    }

    /// A cut offer or answer would mislead; a BYE needs only its headers, but those may be cut too.
    fn cut_signalling(&mut self, datagram: &Datagram<'_>) {
        if memchr::memmem::find(&datagram.payload.to_ascii_lowercase(), b"mcptt").is_some() {
            self.intake.tally.cut.add(datagram.stamp);
        }
    }

    fn note_foreign(&mut self, datagram: &Datagram<'_>) {
        if self.intake.foreign.len() < MAX_NOTED_FLOWS {
            self.intake.foreign.insert(both_ways(datagram));
        }
    }

    /// RTCP that does not start with a readable floor message: compound, encrypted, cut short, or another's.
    fn rtcp(&mut self, datagram: &Datagram<'_>) {
        let (payload, keys) = (datagram.payload, &self.cx.settings.keys);
        let outline = srtcp::outline(payload, datagram.missing);
        let is_readable = Packets::new(payload, datagram.missing).next().is_some();
        let is_nameless = datagram.missing > 0 && payload.len() < 12 && payload[1] == 204;
        if !is_readable && outline.is_none() && !is_nameless {
            return self.note_foreign(datagram);
        }
        if self.intake.duplicates.recognise(datagram).is_some() || self.packets(datagram, payload) {
            return;
        }
        let Some(outline) = outline else {
            self.intake.tally.cut.add(datagram.stamp);
            return self.blind_spot(datagram);
        };
        let mut order = (0..keys.len()).map(|step| (self.intake.last_key + step) % keys.len());
        if let Some((index, clear)) = order.find_map(|index| Some((index, keys[index].open(payload)?))) {
            self.intake.last_key = index;
            self.packets(datagram, &clear);
            return;
        }
        let flow = both_ways(datagram);
        let is_known = self.has_leg(datagram)
            || self.groups.has(datagram)
            || self.dialogs.describes(datagram.src)
            || self.dialogs.describes(datagram.dst);
        // Floor control has a port to itself (4.3.3.1); WebRTC's has RTP, STUN, DTLS and reports on it.
        let is_foreign = self.intake.foreign.contains(&flow) || self.media.carries(datagram.src, datagram.dst);
        let is_plausible = outline.has_trailer
            && [Protocol::Floor, Protocol::Session]
                .iter()
                .any(|&it| Message::encrypted(it, outline.first, 0).kind != Kind::Unknown);
        if !is_known && (is_foreign || !is_plausible) {
            return;
        }
        if let Some(((src, dst), stamp, first)) = self.intake.unconfirmed.remove(&flow) {
            self.cx.now = Stamp { at: datagram.stamp.at, ..stamp };
            self.encrypted(&Datagram { stamp, src, dst, fragments: &[], ..*datagram }, first);
            self.cx.now = datagram.stamp;
        } else if !is_known && !outline.has_key_id {
            if self.intake.unconfirmed.len() < MAX_NOTED_FLOWS {
                self.intake.unconfirmed.insert(flow, ((datagram.src, datagram.dst), datagram.stamp, outline));
            }
            return;
        }
        self.encrypted(datagram, outline);
    }

    fn encrypted(&mut self, datagram: &Datagram<'_>, outline: Outline) {
        // The name is hidden. Subtype 0 from the server's end, or 2 from the client's, can only be MCPC.
        let from = self.sending_side(datagram);
        let is_session = outline.first & 0x1f == 16 && from != Some(Side::Client)
            || matches!((outline.first & 0x1f, from), (0, Some(Side::Server)) | (2, Some(Side::Client)));
        let protocol = if is_session { Protocol::Session } else { Protocol::Floor };
        self.message(datagram, &Message::encrypted(protocol, outline.first, outline.ssrc), None);
    }

    fn segment(&mut self, segment: &Datagram<'_>) {
        let wanted = sip::may_open_stream(segment.payload);
        if wanted || matches!(segment.transport, Transport::Tcp { syn: true, .. }) {
            self.directory.saw_packet(segment.src.host, segment.dst.host);
        }
        if segment.missing > 0 {
            return if wanted {
                self.cut_signalling(segment)
            };
        }
        let mut messages = Vec::new();
        self.intake.tcp.add(segment, wanted, |bytes| {
            let mut used = 0;
            loop {
                used += match sip::scan(&bytes[used..], false) {
                    Scan::Incomplete => return used,
                    Scan::Junk(len) => len,
                    Scan::Message(message, len) => {
                        messages.push(*message);
                        len
                    }
                };
            }
        });
        messages.into_iter().for_each(|message| self.sip(segment, message));
    }
}
