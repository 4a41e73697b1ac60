//! Tells by its content what each datagram holds, parses that, and hands it to the pass.

use super::event::{PacketContent, PassEvent};
use super::pass::Pass;
use super::result::PassResult;
use super::sip_over_tcp::SipOverTcp;
use super::srtcp::{self, EncryptedFlows, RtcpContent};
use crate::calls::Settings;
use crate::capture::time::Stamp;
use crate::capture::{self, Batch, CaptureSummary, Datagram, Duplicate, Endpoint, FlowId, Halt, Transport};
use crate::keys::Keyring;
use crate::rules::capture::MessageCounts;
use crate::wire::sip::{self, Scan, Sip};
use crate::wire::srtcp::Outline;
use crate::wire::{AppPacket, FramingError, Message, Packets, Visibility, ns3, rtp};

const RTP_VERSION: u8 = 2;
/// RFC 8489, section 5.
const STUN_COOKIE: [u8; 4] = [0x21, 0x12, 0xa4, 0x42];

pub struct Decoder<'a, 's> {
    settings: &'a Settings,
    pass: Pass<'a, 's>,
    counts: MessageCounts,
    keyring: Keyring,
    tcp: SipOverTcp,
    encrypted_flows: EncryptedFlows,
    /// Takes the clear text of one SRTCP packet. Kept for its allocation.
    clear_text: Vec<u8>,
}

impl capture::DatagramSink for Decoder<'_, '_> {
    fn is_message(bytes: &[u8]) -> bool {
        Packets::starts_with_message(bytes)
    }

    fn provokes(first: &[u8], second: &[u8]) -> bool {
        Message::first_in(first).zip(Message::first_in(second)).is_some_and(|(first, second)| first.provokes(&second))
    }

    fn take(&mut self, batch: &mut Batch) {
        let mut full_datagrams = batch.full_datagrams();
        for slot in batch.slots() {
            self.pass.advance(slot.stamp);
            if let Some(media) = slot.media() {
                self.on_media(&media, slot.flow_id);
            } else if let Some(full) = slot.full_content().and_then(|_| full_datagrams.next()) {
                self.on_datagram(&full.datagram(), full.copy());
            } else if slot.is_restart() {
                self.pass.emit_if_packets_wanted(PassEvent::ClockReset);
                self.pass.update_calls(|calls| calls.on_clock_reset());
            }
        }
    }

    fn on_progress(&mut self, halt: Option<&Halt>, so_far: impl FnOnce() -> CaptureSummary) {
        self.pass.on_progress(halt, || {
            let mut summary = so_far();
            summary.skipped.add_streams(self.tcp.streams());
            (summary, self.counts.clone())
        });
    }

    fn is_named(&mut self, address: Endpoint) -> bool {
        self.pass.calls().is_named_in_sdp(address)
    }

    fn has_enough(&self) -> bool {
        self.pass.has_enough()
    }
}

impl<'a, 's> Decoder<'a, 's> {
    pub fn new(settings: &'a Settings, pass: Pass<'a, 's>) -> Self {
        Self {
            settings,
            pass,
            counts: MessageCounts::default(),
            keyring: Keyring::default(),
            tcp: SipOverTcp::default(),
            encrypted_flows: EncryptedFlows::default(),
            clear_text: Vec::new(),
        }
    }

    pub fn finish(self, mut summary: CaptureSummary) -> PassResult {
        summary.skipped.add_streams(self.tcp.streams());
        self.pass.finish(summary, self.counts)
    }

    /// Shows the sinks what a datagram holds.
    #[inline(always)]
    fn show(&mut self, datagram: &Datagram<'_>, content: PacketContent<'_>) {
        self.pass.emit_if_packets_wanted(PassEvent::Packet(datagram, content));
    }

    pub fn pass(&mut self) -> &mut Pass<'a, 's> {
        &mut self.pass
    }

    /// The usual RTP packet, of which a batch keeps only the header.
    #[inline(always)]
    pub fn on_media(&mut self, media: &Datagram<'_>, flow: FlowId) {
        // Without a payload, an RTP packet is a keep-alive.
        if let Some((header, true)) = parse_rtp(media, RTP_VERSION) {
            self.show(media, PacketContent::Rtp(header));
            self.pass.update_calls(|calls| calls.on_rtp(media, flow, header));
        }
    }

    /// Any other datagram.
    pub fn on_datagram(&mut self, datagram: &Datagram<'_>, copy: Option<Duplicate>) {
        let payload = datagram.payload;
        if let Some(copy) = copy {
            self.on_copy(datagram, copy);
        } else if datagram.transport != Transport::Udp {
            self.on_segment(datagram);
        } else if self.is_in_simulator_coding(payload) {
            let translated = ns3::translate(payload, self.pass.calls().is_off_network(datagram, true));
            self.on_packets(datagram, translated.as_deref().unwrap_or(payload));
        } else if Packets::starts_with_message(payload) || capture::is_rtcp(payload) {
            self.on_rtcp(datagram);
        } else if let Some((header, has_payload)) = parse_rtp(datagram, RTP_VERSION) {
            if has_payload {
                self.note_direction(datagram);
                self.on_rtp(datagram, header);
            }
        } else {
            self.note_direction(datagram);
            self.on_other_udp(datagram);
        }
    }

    /// Whether a payload is a message as NIST's simulator codes it, and the user has asked for that dialect.
    fn is_in_simulator_coding(&self, payload: &[u8]) -> bool {
        self.settings.ns3
            && Packets::starts_with_message(payload)
            && !Packets::is_one_packet(payload)
            && ns3::has_framing(payload, 0)
    }

    /// A packet shows that the capture sees its direction between two hosts. A control message shows that on its leg.
    fn note_direction(&mut self, datagram: &Datagram<'_>) {
        if !Packets::starts_with_message(datagram.payload) {
            self.show(datagram, PacketContent::Direction);
            self.pass.update_calls(|calls| calls.note_direction(datagram));
        }
    }

    fn on_rtp(&mut self, datagram: &Datagram<'_>, header: rtp::Header) {
        self.show(datagram, PacketContent::Rtp(header));
        self.pass.update_calls(|calls| calls.on_rtp(datagram, FlowId::of(datagram.src, datagram.dst), header));
    }

    /// A control packet that is taken for a copy by little more than its timing.
    fn on_copy(&mut self, datagram: &Datagram<'_>, copy: Duplicate) {
        self.note_direction(datagram);
        if let Some(message) = Message::first_in(datagram.payload) {
            self.show(datagram, PacketContent::Control(datagram.payload));
            self.pass.update_calls(|calls| calls.on_copy(datagram, &message, copy));
        }
    }

    /// RTCP or SRTCP, which may be compound, cut short, or another protocol's.
    fn on_rtcp(&mut self, datagram: &Datagram<'_>) {
        let mut clear_text = std::mem::take(&mut self.clear_text);
        clear_text.clear();
        let content = srtcp::open(&mut self.keyring, &self.settings.keys, datagram, &mut clear_text);
        if !matches!(content, RtcpContent::Opened) {
            self.note_direction(datagram);
        }
        match content {
            RtcpContent::Plain => self.on_packets(datagram, datagram.payload),
            RtcpContent::Opened => self.on_packets(datagram, &clear_text),
            RtcpContent::Unverified => {
                for item in Packets::new(datagram.payload, 0) {
                    if let AppPacket::Message(message, _) = item {
                        self.on_message(datagram, &message.without_body(), None);
                    }
                }
            }
            RtcpContent::Encrypted(outline) => self.on_encrypted(datagram, outline),
            RtcpContent::CutBeforeName => {
                self.counts.cut.add(datagram.stamp);
                self.show(datagram, PacketContent::CutBeforeName);
                self.pass.update_calls(|calls| calls.on_unreadable_header(datagram));
            }
            RtcpContent::NoFloorControl => self.encrypted_flows.on_other_protocol(datagram),
        }
        self.clear_text = clear_text;
    }

    /// `packets` are the readable RTCP packets of a datagram.
    fn on_packets(&mut self, datagram: &Datagram<'_>, packets: &[u8]) {
        self.show(datagram, PacketContent::Control(packets));
        let mut has_app_packets = false;
        for item in Packets::new(packets, datagram.missing) {
            has_app_packets = true;
            match &item {
                AppPacket::Message(message, fault) => self.on_message(datagram, message, *fault),
                AppPacket::RelatedProtocol(name) => *self.counts.related_protocols.entry(*name).or_default() += 1,
            }
        }
        if has_app_packets && datagram.missing > 0 {
            self.counts.cut.add(datagram.stamp);
        }
    }

    fn on_message(&mut self, datagram: &Datagram<'_>, message: &Message<'_>, fault: Option<FramingError>) {
        self.counts.messages += 1;
        if message.visibility == Visibility::Encrypted {
            self.counts.encrypted += 1;
            let missing_key = self.keyring.missing_key(&self.settings.keys, datagram.payload);
            self.pass.update_calls(|calls| calls.on_missing_key(missing_key));
        }
        self.pass.on_message(datagram, message, fault);
    }

    /// SRTCP that no key opens. The first such packet of a flow may count only once a second has come.
    fn on_encrypted(&mut self, datagram: &Datagram<'_>, outline: Outline) {
        for packet in self.encrypted_flows.confirm(self.pass.calls(), datagram, outline) {
            let fragments = if packet.stamp.frame == datagram.stamp.frame { datagram.fragments } else { &[] };
            let original = Datagram { stamp: packet.stamp, src: packet.src, dst: packet.dst, fragments, ..*datagram };
            self.pass.advance(Stamp { at: datagram.stamp.at, ..packet.stamp });
            let message = packet.message(self.pass.calls().sending_side(&original));
            self.on_message(&original, &message, None);
        }
    }

    /// UDP that is neither RTP nor RTCP.
    fn on_other_udp(&mut self, datagram: &Datagram<'_>) {
        let payload = datagram.payload;
        if sip::starts_like_sip(payload) {
            if datagram.missing > 0 {
                self.on_cut_sip(datagram);
            } else if let Scan::Message(message, _) = sip::scan(payload, true) {
                self.on_sip(datagram, *message);
            }
        } else if is_stun(payload) {
            // STUN keeps a NAT open for any flow (RFC 6263), so it says nothing of what the flow carries.
        } else if is_dtls(payload) {
            self.encrypted_flows.on_other_protocol(datagram);
        } else if self.settings.ns3 && !ns3::SIGNALLING_PORTS.contains(&datagram.dst.port) {
            if let Some((header, true)) = parse_rtp(datagram, ns3::RTP_VERSION) {
                self.on_rtp(datagram, header);
            }
        } else {
            // The datagram may be off-network call control, with a key in it.
            self.keyring.learn_from_datagram(&self.settings.keys, payload);
        }
    }

    fn on_segment(&mut self, segment: &Datagram<'_>) {
        let (messages, frames) = self.tcp.on_segment(segment);
        let starts_like_sip = sip::may_open_stream(segment.payload);
        let is_cut = segment.missing > 0;
        let is_syn = matches!(segment.transport, Transport::Tcp { syn: true, .. });
        if !messages.is_empty() || starts_like_sip || is_syn && !is_cut {
            self.note_direction(segment);
        }
        if starts_like_sip && is_cut {
            self.on_cut_sip(segment);
        }
        for message in messages {
            self.on_sip(&Datagram { fragments: &frames, ..*segment }, message);
        }
    }

    fn on_sip(&mut self, datagram: &Datagram<'_>, message: Sip) {
        self.show(datagram, PacketContent::Sip(&message));
        self.counts.has_sip = true;
        self.keyring.learn(&self.settings.keys, &message.key_messages);
        self.pass.update_calls(|calls| calls.on_sip(datagram, message));
    }

    /// SIP that the snap length has cut is only counted, since part of an offer or an answer would mislead.
    fn on_cut_sip(&mut self, datagram: &Datagram<'_>) {
        if memchr::memmem::find(&datagram.payload.to_ascii_lowercase(), b"mcptt").is_some() {
            self.counts.cut.add(datagram.stamp);
        }
    }
}

/// The header of an RTP packet, and whether a payload follows it.
#[inline(always)]
fn parse_rtp(datagram: &Datagram<'_>, version: u8) -> Option<(rtp::Header, bool)> {
    rtp::Header::parse(datagram.payload, datagram.payload.len() + datagram.missing, version)
}

/// By the first octet (RFC 7983) and the cookie.
fn is_stun(payload: &[u8]) -> bool {
    matches!(*payload, [0..=3, _, _, _, a, b, c, d, ..] if [a, b, c, d] == STUN_COOKIE)
}

/// By the first octet (RFC 7983) and the version.
fn is_dtls(payload: &[u8]) -> bool {
    matches!(payload, [20..=25, 0xfe, 0xfd | 0xff, ..])
}
