//! Opens protected RTCP where a key fits, and tells which of the rest is floor control.

use crate::calls::{Calls, Side};
use crate::capture::time::Stamp;
use crate::capture::{Datagram, Endpoint};
use crate::keys::{Keyring, Opened, Secret};
use crate::wire::srtcp::{self, Outline};
use crate::wire::{Message, Packets, Protocol};
use foldhash::{HashMap, HashSet};
use smallvec::SmallVec;

/// The most flows that are remembered as another protocol's, and the most as perhaps encrypted floor control.
const MAX_NOTED_FLOWS: usize = 65_536;
const RTCP_APP: u8 = 204;
/// The name of an APP packet ends at this offset.
const NAME_END: usize = 12;

/// What an RTCP datagram holds.
#[derive(Clone, Copy)]
pub enum RtcpContent {
    /// Messages whose names are readable as they are.
    Plain,
    /// Messages that a key has opened.
    Opened,
    /// Readable messages under a wrong authentication tag. Only their headers count.
    Unverified,
    /// SRTCP that no key opens, and that may be floor control.
    Encrypted(Outline),
    /// An APP packet that the capture has cut before its name.
    CutBeforeName,
    NoFloorControl,
}

/// Tries the keys on an RTCP datagram. If one fits, `clear_text`, which must be empty, gets the clear packets.
pub fn open(
    keyring: &mut Keyring,
    secrets: &[Secret],
    datagram: &Datagram<'_>,
    clear_text: &mut Vec<u8>,
) -> RtcpContent {
    let &Datagram { payload, missing, .. } = datagram;
    match keyring.open(secrets, payload, clear_text) {
        Opened::Clear if has_app_packets(clear_text, 0) => RtcpContent::Opened,
        Opened::Unverified if has_app_packets(payload, missing) => RtcpContent::Unverified,
        Opened::Clear | Opened::Unverified => RtcpContent::NoFloorControl,
        Opened::Unchanged if has_app_packets(payload, missing) => RtcpContent::Plain,
        Opened::Unchanged => match srtcp::outline(payload, missing) {
            Some(outline) => RtcpContent::Encrypted(outline),
            None if missing > 0 && payload.len() < NAME_END && payload.get(1) == Some(&RTCP_APP) => {
                RtcpContent::CutBeforeName
            }
            None => RtcpContent::NoFloorControl,
        },
    }
}

/// Whether any of the packets is a message of floor control or of a related protocol.
fn has_app_packets(packets: &[u8], missing: usize) -> bool {
    Packets::starts_with_message(packets) || Packets::new(packets, missing).next().is_some()
}

/// An SRTCP packet that no key has opened, and where it was seen.
#[derive(Clone, Copy)]
pub struct EncryptedPacket {
    pub stamp: Stamp,
    pub src: Endpoint,
    pub dst: Endpoint,
    outline: Outline,
}

impl EncryptedPacket {
    /// The message as far as its clear header shows it. `from` is the side that has sent it, if that is known.
    pub fn message(&self, from: Option<Side>) -> Message<'static> {
        let Some(first_octet) = self.outline.first else { return Message::behind_report(self.outline.ssrc) };
        // The name is encrypted, but these subtypes from these ends exist only on a pre-established session (8.3).
        let protocol = match (first_octet & 0x1f, from) {
            (16, None | Some(Side::Server)) | (0, Some(Side::Server)) | (2, Some(Side::Client)) => Protocol::Session,
            _ => Protocol::Floor,
        };
        Message::encrypted(protocol, first_octet, self.outline.ssrc)
    }
}

/// Tells encrypted floor control from other SRTCP, by what else its flow carries. A flow has both directions here.
#[derive(Default)]
pub struct EncryptedFlows {
    /// Flows with DTLS or ordinary RTCP: WebRTC and the like.
    of_other_protocols: HashSet<[Endpoint; 2]>,
    /// The first packet of each flow that may be encrypted floor control, until a second packet confirms that.
    unconfirmed: HashMap<[Endpoint; 2], EncryptedPacket>,
}

impl EncryptedFlows {
    /// The datagram is of a protocol that floor control does not share a port with.
    pub fn on_other_protocol(&mut self, datagram: &Datagram<'_>) {
        if self.of_other_protocols.len() < MAX_NOTED_FLOWS {
            self.of_other_protocols.insert(datagram.src.with(datagram.dst));
        }
    }

    /// The packets that now count as floor control: none, this one, or an earlier one of its flow and this one.
    pub fn confirm(
        &mut self,
        calls: &Calls<'_>,
        datagram: &Datagram<'_>,
        outline: Outline,
    ) -> SmallVec<[EncryptedPacket; 2]> {
        let flow = datagram.src.with(datagram.dst);
        let is_floor_channel = calls.is_floor_channel(datagram);
        // Floor control has a port to itself (4.3.3.1), while WebRTC has RTP, DTLS and reports on one.
        let shares_port = self.of_other_protocols.contains(&flow) || calls.carries_rtp(datagram);
        // The reports on speech use the port above that of the speech.
        let [src, dst] = [datagram.src, datagram.dst].map(|end| end.host.at(end.port.wrapping_sub(1)));
        let reports_on_speech = outline.first.is_none() && calls.carries_rtp(&Datagram { src, dst, ..*datagram });
        if !is_floor_channel && (shares_port || reports_on_speech || !outline.is_plausible()) {
            return SmallVec::new();
        }
        let packet = EncryptedPacket { stamp: datagram.stamp, src: datagram.src, dst: datagram.dst, outline };
        let earlier = self.unconfirmed.remove(&flow);
        if earlier.is_some() || is_floor_channel || outline.has_key_id {
            return earlier.into_iter().chain([packet]).collect();
        }
        if self.unconfirmed.len() < MAX_NOTED_FLOWS {
            self.unconfirmed.insert(flow, packet);
        }
        SmallVec::new()
    }
}
