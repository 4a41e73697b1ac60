//! Tells by content what a datagram holds, and hands it to the pass.

use super::pass::Pass;
use super::srtcp::{Content, Protection};
use crate::calls::Settings;
use crate::capture::time::{Nanos, SECOND, Stamp};
use crate::capture::{Datagram, Duplicate, Endpoint, Sink, Streams, Transport};
use crate::rules::capture::Tally;
use crate::wire::sip::{self, Scan, Sip};
use crate::wire::{Fault, Item, Kind, Message, Packets, Visibility, ns3, rtp};

const STUN_COOKIE: [u8; 4] = [0x21, 0x12, 0xa4, 0x42];
const TCP_SWEEP_INTERVAL: Nanos = 30 * SECOND;

pub struct Intake<'a, 'r> {
    pass: Pass<'a, 'r>,
    settings: &'a Settings,
    tally: Tally,
    tcp: Streams,
    next_sweep: Nanos,
    protection: Protection<'a>,
}

/// The sound message that a payload starts with.
fn first_message(payload: &[u8]) -> Option<Message<'_>> {
    let Item::Message(message, None) = Packets::new(payload, 0).next()? else { return None };
    Some(message)
}

impl Sink for Intake<'_, '_> {
    fn is_message(bytes: &[u8]) -> bool {
        Packets::starts_with_message(bytes)
    }

    fn provokes(first: &[u8], second: &[u8]) -> bool {
        let (Some(first), Some(second)) = (first_message(first), first_message(second)) else { return false };
        match (first.kind, second.kind) {
            (kind, Kind::Ack) => first.ack && second.acknowledged().is_none_or(|named| named == kind),
            (Kind::Connect | Kind::Disconnect, Kind::SessionAck) => first.ack,
            (Kind::Request, Kind::Granted | Kind::Deny | Kind::PositionInfo) => true,
            (Kind::Release, Kind::Idle | Kind::Taken) | (Kind::PositionRequest, Kind::PositionInfo) => true,
            _ => false,
        }
    }

    #[inline(always)]
    fn advance(&mut self, now: Stamp) {
        self.pass.advance(now);
    }

    fn restart(&mut self) {
        self.pass.tell(|calls| calls.doubt_continuity());
    }

    #[inline(always)]
    fn datagram(&mut self, datagram: &Datagram<'_>) {
        match rtp::Header::parse(datagram.payload, datagram.payload.len() + datagram.missing, 2) {
            Some((header, true)) if datagram.transport == Transport::Udp => self.pass.on_rtp(datagram, header),
            // Without a payload it is a keep-alive.
            Some(_) if datagram.transport == Transport::Udp => {}
            // A copy, so that the path of RTP need not keep the datagram in memory.
            _ => self.not_rtp(&{ *datagram }),
        }
    }

    fn duplicate(&mut self, datagram: &Datagram<'_>, duplicate: Duplicate) {
        if let Some(message) = first_message(datagram.payload) {
            self.pass.tell(|calls| calls.on_copy(datagram, &message, duplicate));
        }
    }

    fn is_named(&self, address: Endpoint) -> bool {
        self.pass.calls().is_described(address)
    }

    fn has_enough(&self) -> bool {
        self.pass.is_stopped()
    }
}

impl<'a, 'r> Intake<'a, 'r> {
    pub fn new(settings: &'a Settings, pass: Pass<'a, 'r>) -> Self {
        let (tally, tcp) = Default::default();
        Self { pass, settings, tally, tcp, next_sweep: 0, protection: Protection::new(&settings.keys) }
    }

    pub fn finish(self) -> (Pass<'a, 'r>, Tally) {
        (self.pass, Tally { tcp_over_limit: self.tcp.over_limit, compressed_sip: self.tcp.compressed, ..self.tally })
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
        let is_off_network = || self.pass.calls().is_off_network(datagram, true);
        let translated = self.settings.ns3.then(|| ns3::translate(payload, is_off_network())).flatten();
        if translated.is_some() || Packets::is_one_packet(payload) {
            self.packets(datagram, translated.as_deref().unwrap_or(payload));
        } else if let Some(content) = self.protection.open(datagram) {
            self.content(datagram, content);
        }
    }

    #[inline(always)]
    fn packets(&mut self, datagram: &Datagram<'_>, payload: &[u8]) {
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
    }

    fn message(&mut self, datagram: &Datagram<'_>, message: &Message<'_>, fault: Option<Fault>) {
        self.tally.messages += 1;
        if message.visibility == Visibility::Encrypted {
            self.tally.encrypted += 1;
            self.pass.tell(|calls| calls.on_closed_packet(self.protection.wanted(datagram)));
        }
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
                    self.sip(datagram, *message);
                }
            }
            [0..=3, _, _, _, a, b, c, d, ..] if [a, b, c, d] == STUN_COOKIE => self.protection.on_foreign(datagram),
            [20..=25, 0xfe, 0xfd | 0xff, ..] => self.protection.on_foreign(datagram),
            _ if self.settings.ns3 && !ns3::SIGNALLING_PORTS.contains(&datagram.dst.port) => {
                if let Some((header, true)) =
                    rtp::Header::parse(payload, payload.len() + datagram.missing, ns3::RTP_VERSION)
                {
                    self.pass.on_rtp(datagram, header);
                }
            }
            _ => self.protection.on_unknown(datagram),
        }
    }

    /// A cut offer or answer would mislead; a BYE needs only its headers, but those may be cut too.
    fn cut_signalling(&mut self, datagram: &Datagram<'_>) {
        if memchr::memmem::find(&datagram.payload.to_ascii_lowercase(), b"mcptt").is_some() {
            self.tally.cut.add(datagram.stamp);
        }
    }

    /// RTCP that does not start with a readable floor message: compound, encrypted, cut short, or another's.
    fn rtcp(&mut self, datagram: &Datagram<'_>) {
        if let Some(content) = self.protection.open(datagram) {
            self.content(datagram, content);
        }
    }

    fn content(&mut self, datagram: &Datagram<'_>, content: Content) {
        match content {
            Content::Plain => self.packets(datagram, datagram.payload),
            Content::Clear(clear) => self.packets(datagram, &clear),
            Content::Unverified => {
                for item in Packets::new(datagram.payload, 0) {
                    if let Item::Message(message, _) = item {
                        self.message(datagram, &message.without_body(), None);
                    }
                }
            }
            Content::Hidden(outline) => {
                for hidden in self.protection.confirm(self.pass.calls(), datagram, outline).into_iter().flatten() {
                    let fragments = if hidden.stamp.frame == datagram.stamp.frame { datagram.fragments } else { &[] };
                    let seen =
                        Datagram { stamp: hidden.stamp, src: hidden.src, dst: hidden.dst, fragments, ..*datagram };
                    self.pass.advance(Stamp { at: datagram.stamp.at, ..hidden.stamp });
                    self.message(&seen, &hidden.message(self.pass.calls().sending_side(&seen)), None);
                }
            }
            Content::Nameless => {
                self.tally.cut.add(datagram.stamp);
                self.pass.tell(|calls| calls.on_blind_spot(datagram));
            }
        }
    }

    fn sip(&mut self, datagram: &Datagram<'_>, message: Sip) {
        self.tally.has_sip = true;
        self.protection.on_sip(&message);
        self.pass.tell(|calls| calls.on_sip(datagram, message));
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
        self.tcp.add(segment, sip::may_open_stream, |bytes, is_whole| {
            let mut used = 0;
            while used < bytes.len() {
                used += match sip::scan(&bytes[used..], is_whole) {
                    Scan::Incomplete => break,
                    Scan::Junk(len) => len,
                    Scan::Message(message, len) => {
                        messages.push(*message);
                        len
                    }
                };
            }
            used
        });
        messages.into_iter().for_each(|message| self.sip(segment, message));
    }
}
