//! Tells by content what a datagram holds, and hands it to the pass.

use super::pass::Pass;
use crate::calls::{Count, Settings, Side};
use crate::capture::time::{Nanos, SECOND, Stamp};
use crate::capture::{Datagram, Duplicates, Endpoint, Streams, Transport};
use crate::rules::capture::Tally;
use crate::wire::sip::{self, Scan};
use crate::wire::srtcp::{self, Outline};
use crate::wire::{Fault, Item, Kind, Message, Packets, Protocol, Visibility, ns3, rtp};
use foldhash::{HashMap, HashSet};

/// Flows remembered as not floor control, and as perhaps encrypted floor control.
const MAX_NOTED_FLOWS: usize = 65_536;
const STUN_COOKIE: [u8; 4] = [0x21, 0x12, 0xa4, 0x42];
const TCP_SWEEP_INTERVAL: Nanos = 30 * SECOND;

type Flow = (Endpoint, Endpoint);

pub struct Intake<'a, 'r> {
    pass: Pass<'a, 'r>,
    settings: &'a Settings,
    tally: Tally,
    tcp: Streams,
    next_sweep: Nanos,
    duplicates: Duplicates,
    /// Flows with STUN, DTLS or ordinary RTCP: WebRTC and the like. The lower address first.
    foreign: HashSet<Flow>,
    /// The first packet of flows that may be encrypted floor control, until a second one confirms it.
    unconfirmed: HashMap<Flow, (Flow, Stamp, Outline)>,
    /// The key that fitted last.
    last_key: usize,
}

fn both_ways(datagram: &Datagram<'_>) -> Flow {
    (datagram.src.min(datagram.dst), datagram.src.max(datagram.dst))
}

impl<'a, 'r> Intake<'a, 'r> {
    pub fn new(settings: &'a Settings, pass: Pass<'a, 'r>) -> Self {
        let (tally, tcp, duplicates, foreign, unconfirmed) = Default::default();
        Self { pass, settings, tally, tcp, next_sweep: 0, duplicates, foreign, unconfirmed, last_key: 0 }
    }

    pub fn pass(&mut self) -> &mut Pass<'a, 'r> {
        &mut self.pass
    }

    pub fn finish(self) -> (Pass<'a, 'r>, Tally) {
        let duplicates = Count { count: self.duplicates.count, first: self.duplicates.first.unwrap_or_default() };
        (self.pass, Tally { duplicates, tcp_over_limit: self.tcp.over_limit, ..self.tally })
    }

    #[inline(always)]
    pub fn datagram(&mut self, datagram: &Datagram<'_>) {
        match rtp::Header::parse(datagram.payload, datagram.payload.len() + datagram.missing, 2) {
            Some((header, true)) if datagram.transport == Transport::Udp => self.pass.on_rtp(datagram, header),
            // Without a payload it is a keep-alive.
            Some(_) if datagram.transport == Transport::Udp => {}
            // A copy, so that the path of RTP need not keep the datagram in memory.
            _ => self.not_rtp(&{ *datagram }),
        }
    }

    #[inline(never)]
    fn not_rtp(&mut self, datagram: &Datagram<'_>) {
        let payload = datagram.payload;
        if datagram.transport != Transport::Udp {
            return self.segment(datagram);
        }
        if !Packets::starts_with_message(payload) {
            return self.other(datagram);
        }
        if let Some(copy) = self.duplicates.recognise(datagram) {
            if let Some(Item::Message(message, None)) = Packets::new(payload, 0).next() {
                self.pass.tell(|calls| calls.on_copy(datagram, &message, copy));
            }
            return;
        }
        let is_off_network = || self.pass.calls().is_off_network(datagram, true);
        let translated = self.settings.ns3.then(|| ns3::translate(payload, is_off_network())).flatten();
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
                Item::Sibling(name) => *self.tally.siblings.entry(name).or_default() += 1,
            }
        }
        if found && datagram.missing > 0 {
            self.tally.cut.add(datagram.stamp);
        }
        found
    }

    fn message(&mut self, datagram: &Datagram<'_>, message: &Message<'_>, fault: Option<Fault>) {
        self.tally.messages += 1;
        self.tally.encrypted += u64::from(message.visibility == Visibility::Encrypted);
        self.pass.on_message(datagram, message, fault);
    }

    /// Neither RTP nor, at first sight, floor control.
    fn other(&mut self, datagram: &Datagram<'_>) {
        let payload = datagram.payload;
        self.pass.tell(|calls| calls.on_other(datagram));
        match *payload {
            [0x80..=0xbf, 192..=223, ..] => self.rtcp(datagram),
            _ if sip::starts_like_sip(payload) => {
                if datagram.missing > 0 {
                    return self.cut_signalling(datagram);
                }
                if let Scan::Message(message, _) = sip::scan(payload, true) {
                    self.pass.tell(|calls| calls.on_sip(datagram, *message));
                }
            }
            [0..=3, _, _, _, a, b, c, d, ..] if [a, b, c, d] == STUN_COOKIE => self.note_foreign(datagram),
            [20..=25, 0xfe, 0xfd | 0xff, ..] => self.note_foreign(datagram),
            _ if self.settings.ns3 && !ns3::SIGNALLING_PORTS.contains(&datagram.dst.port) => {
                if let Some((header, true)) =
                    rtp::Header::parse(payload, payload.len() + datagram.missing, ns3::RTP_VERSION)
                {
                    self.pass.on_rtp(datagram, header);
                }
            }
            _ => {}
        }
    }

    /// A cut offer or answer would mislead; a BYE needs only its headers, but those may be cut too.
    fn cut_signalling(&mut self, datagram: &Datagram<'_>) {
        if memchr::memmem::find(&datagram.payload.to_ascii_lowercase(), b"mcptt").is_some() {
            self.tally.cut.add(datagram.stamp);
        }
    }

    fn note_foreign(&mut self, datagram: &Datagram<'_>) {
        if self.foreign.len() < MAX_NOTED_FLOWS {
            self.foreign.insert(both_ways(datagram));
        }
    }

    /// RTCP that does not start with a readable floor message: compound, encrypted, cut short, or another's.
    fn rtcp(&mut self, datagram: &Datagram<'_>) {
        let (payload, keys) = (datagram.payload, &self.settings.keys);
        let outline = srtcp::outline(payload, datagram.missing);
        let is_readable = Packets::new(payload, datagram.missing).next().is_some();
        let is_nameless = datagram.missing > 0 && payload.len() < 12 && payload[1] == 204;
        if !is_readable && outline.is_none() && !is_nameless {
            return self.note_foreign(datagram);
        }
        if self.duplicates.recognise(datagram).is_some() || self.packets(datagram, payload) {
            return;
        }
        let Some(outline) = outline else {
            self.tally.cut.add(datagram.stamp);
            return self.pass.tell(|calls| calls.on_blind_spot(datagram));
        };
        let mut order = (0..keys.len()).map(|step| (self.last_key + step) % keys.len());
        if let Some((index, clear)) = order.find_map(|index| Some((index, keys[index].open(payload)?))) {
            self.last_key = index;
            self.packets(datagram, &clear);
            return;
        }
        let flow = both_ways(datagram);
        let is_known = self.pass.calls().is_floor_channel(datagram);
        // Floor control has a port to itself (4.3.3.1); WebRTC's has RTP, STUN, DTLS and reports on it.
        let is_foreign = self.foreign.contains(&flow) || self.pass.calls().carries_rtp(datagram);
        let is_plausible = outline.has_trailer
            && [Protocol::Floor, Protocol::Session]
                .iter()
                .any(|&it| Message::encrypted(it, outline.first, 0).kind != Kind::Unknown);
        if !is_known && (is_foreign || !is_plausible) {
            return;
        }
        if let Some(((src, dst), stamp, first)) = self.unconfirmed.remove(&flow) {
            self.pass.advance(Stamp { at: datagram.stamp.at, ..stamp });
            self.encrypted(&Datagram { stamp, src, dst, fragments: &[], ..*datagram }, first);
            self.pass.advance(datagram.stamp);
        } else if !is_known && !outline.has_key_id {
            if self.unconfirmed.len() < MAX_NOTED_FLOWS {
                self.unconfirmed.insert(flow, ((datagram.src, datagram.dst), datagram.stamp, outline));
            }
            return;
        }
        self.encrypted(datagram, outline);
    }

    fn encrypted(&mut self, datagram: &Datagram<'_>, outline: Outline) {
        // The name is hidden. Subtype 0 from the server's end, or 2 from the client's, can only be MCPC.
        let from = self.pass.calls().sending_side(datagram);
        let is_session = outline.first & 0x1f == 16 && from != Some(Side::Client)
            || matches!((outline.first & 0x1f, from), (0, Some(Side::Server)) | (2, Some(Side::Client)));
        let protocol = if is_session { Protocol::Session } else { Protocol::Floor };
        self.message(datagram, &Message::encrypted(protocol, outline.first, outline.ssrc), None);
    }

    fn segment(&mut self, segment: &Datagram<'_>) {
        if segment.stamp.at >= self.next_sweep {
            self.next_sweep = segment.stamp.at + TCP_SWEEP_INTERVAL;
            self.tcp.forget_idle(segment.stamp.at);
        }
        let wanted = sip::may_open_stream(segment.payload);
        if wanted || matches!(segment.transport, Transport::Tcp { syn: true, .. }) {
            self.pass.tell(|calls| calls.on_other(segment));
        }
        if segment.missing > 0 {
            return if wanted {
                self.cut_signalling(segment)
            };
        }
        let mut messages = Vec::new();
        self.tcp.add(segment, wanted, |bytes| {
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
        messages.into_iter().for_each(|message| self.pass.tell(|calls| calls.on_sip(segment, message)));
    }
}
