//! Tells by content what a datagram holds, and does what needs no knowledge of calls: reassembles and parses SIP, and
//! opens SRTCP.

use super::options::Options;
use super::sound::{Payload, Sound};
use super::srtcp::{self, Closed, Opening, Part};
use crate::calls::Settings;
use crate::capture::time::{Nanos, SECOND};
use crate::capture::{Batch, Datagram, Duplicate, Streams, Transport, Whole};
use crate::keys::{Keyring, Wanted};
use crate::wire::sip::{self, Scan, Sip};
use crate::wire::{Packets, ns3, rtp};

const STUN_COOKIE: [u8; 4] = [0x21, 0x12, 0xa4, 0x42];
const TCP_SWEEP_INTERVAL: Nanos = 30 * SECOND;

/// What a datagram holds that is neither one sound message nor usual media.
pub enum Decoded {
    /// A message in the coding of NIST's simulator.
    Simulated,
    /// Messages that a key has opened.
    Clear(Part),
    /// Other RTCP that is floor control or may be, and why no key has opened it.
    Closed(Box<(Closed, Wanted)>),
    /// A control packet that is taken for a copy by little more than its timing.
    Copy(Duplicate),
    /// With a payload.
    Rtp(rtp::Header),
    /// The messages that it completes.
    Sip(Vec<Sip>),
    /// SIP about MCPTT that the snap length has cut.
    CutSip,
    /// Of a protocol that floor control does not share a port with.
    Foreign,
    /// It only shows that the capture sees its direction.
    Other,
    Nothing,
}

/// What the whole datagrams of a batch hold.
#[derive(Default)]
pub struct Contents {
    /// For each of them. `None` stands for the next of `others`.
    pub messages: Vec<Option<Sound>>,
    pub others: Vec<Decoded>,
    /// The clear text of all that a key has opened.
    pub opened: Vec<u8>,
}

pub struct Decoder<'a> {
    settings: &'a Settings,
    release: Option<u8>,
    keyring: Keyring,
    tcp: Streams,
    next_sweep: Nanos,
}

impl<'a> Decoder<'a> {
    pub fn new(Options { settings, policy, .. }: &'a Options) -> Self {
        Self { settings, release: policy.release, keyring: Keyring::default(), tcp: Streams::default(), next_sweep: 0 }
    }

    /// Replaces the contents with those of this batch.
    pub fn decode(&mut self, batch: &Batch, Contents { messages, others, opened }: &mut Contents) {
        others.clear();
        opened.clear();
        messages.resize(batch.wholes().len(), None);
        let release = self.release;
        for (whole, place) in batch.wholes().zip(messages) {
            let (intact, flow, payload) =
                (whole.intact(), whole.slot().flow_id, Payload::InBatch(Part::new(whole.range())));
            if intact.is_some_and(|bytes| Sound::read(bytes, (flow, payload), release, place)) {
                continue;
            }
            match self.other(whole, opened) {
                Decoded::Clear(part)
                    if intact.is_some()
                        && Sound::read(part.of(opened), (flow, Payload::Opened(part)), release, place) => {}
                other => {
                    *place = None;
                    others.push(other);
                }
            }
        }
    }

    pub fn streams(&self) -> &Streams {
        &self.tcp
    }

    #[inline(never)]
    fn other(&mut self, whole: Whole<'_>, opened: &mut Vec<u8>) -> Decoded {
        let datagram @ &Datagram { payload, missing, .. } = &whole.datagram();
        let rtp = |version| rtp::Header::parse(payload, payload.len() + missing, version);
        match *payload {
            _ if let Some(copy) = whole.copy() => Decoded::Copy(copy),
            _ if datagram.transport != Transport::Udp => self.segment(datagram),
            _ if Packets::starts_with_message(payload) => {
                if self.settings.ns3 && !Packets::is_one_packet(payload) && ns3::has_framing(payload, 0) {
                    Decoded::Simulated
                } else {
                    self.rtcp((payload, missing), opened)
                }
            }
            [0x80..=0xbf, 192..=223, ..] => self.rtcp((payload, missing), opened),
            // Without a payload it is a keep-alive.
            _ if let Some((header, has_payload)) = rtp(2) => {
                if has_payload {
                    Decoded::Rtp(header)
                } else {
                    Decoded::Nothing
                }
            }
            _ if sip::starts_like_sip(payload) && missing > 0 => cut_signalling(payload),
            _ if sip::starts_like_sip(payload) => match sip::scan(payload, true) {
                Scan::Message(message, _) => self.sip(vec![*message]),
                _ => Decoded::Other,
            },
            [0..=3, _, _, _, a, b, c, d, ..] if [a, b, c, d] == STUN_COOKIE => Decoded::Foreign,
            [20..=25, 0xfe, 0xfd | 0xff, ..] => Decoded::Foreign,
            _ if self.settings.ns3 && !ns3::SIGNALLING_PORTS.contains(&datagram.dst.port) => {
                rtp(ns3::RTP_VERSION).filter(|it| it.1).map_or(Decoded::Other, |(header, _)| Decoded::Rtp(header))
            }
            _ => {
                // It may be off-network call control, with a key in it.
                self.keyring.learn_from_datagram(&self.settings.keys, payload);
                Decoded::Other
            }
        }
    }

    /// RTCP that is not one readable floor message: compound, encrypted, cut short, or another's.
    fn rtcp(&mut self, (payload, missing): (&[u8], usize), opened: &mut Vec<u8>) -> Decoded {
        let secrets = &self.settings.keys;
        match srtcp::open(&mut self.keyring, secrets, (payload, missing), opened) {
            Some(Opening::Clear(part)) => Decoded::Clear(part),
            Some(Opening::Closed(it)) => Decoded::Closed((it, self.keyring.wanted(secrets, payload)).into()),
            None => Decoded::Foreign,
        }
    }

    fn sip(&mut self, messages: Vec<Sip>) -> Decoded {
        messages.iter().for_each(|message| self.keyring.learn(&self.settings.keys, &message.key_messages));
        Decoded::Sip(messages)
    }

    fn segment(&mut self, segment: &Datagram<'_>) -> Decoded {
        if segment.stamp.at >= self.next_sweep {
            self.next_sweep = segment.stamp.at + TCP_SWEEP_INTERVAL;
            self.tcp.forget_idle(segment.stamp.at);
        }
        let wanted = sip::may_open_stream(segment.payload);
        if segment.missing > 0 {
            return if wanted { cut_signalling(segment.payload) } else { Decoded::Nothing };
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
        match () {
            () if !messages.is_empty() => self.sip(messages),
            () if wanted || matches!(segment.transport, Transport::Tcp { syn: true, .. }) => Decoded::Other,
            () => Decoded::Nothing,
        }
    }
}

/// A cut offer or answer would mislead; a BYE needs only its headers, but those may be cut too.
fn cut_signalling(payload: &[u8]) -> Decoded {
    let is_mcptt = memchr::memmem::find(&payload.to_ascii_lowercase(), b"mcptt").is_some();
    if is_mcptt { Decoded::CutSip } else { Decoded::Other }
}
