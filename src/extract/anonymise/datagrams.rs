//! Builds a datagram anew from its content.

use super::messages::{self, Payload};
use super::sip;
use super::stand_ins::StandIns;
use crate::capture::{Datagram, Endpoint};
use crate::pipeline::PacketContent;
use crate::wire::rtp;

/// Of the discard service, for a datagram that shows nothing but its direction.
const DISCARD_PORT: u16 = 9;
/// The first word of an RTCP packet: its type and its length.
const RTCP_START_LEN: usize = 4;
const RTP_MARKER: u8 = 0x80;

/// A datagram with stand-ins.
pub struct BuiltDatagram {
    pub src: Endpoint,
    pub dst: Endpoint,
    pub payload: Payload,
}

/// `None` if nothing is left of the content.
pub fn build(datagram: &Datagram<'_>, content: PacketContent<'_>, stand_ins: &mut StandIns) -> Option<BuiltDatagram> {
    let [src, dst] = [datagram.src, datagram.dst].map(|end| stand_ins.host(end.host).at(end.port));
    let payload = match content {
        // A damaged record may claim any length.
        _ if datagram.missing > u16::MAX.into() => return None,
        PacketContent::Rtp(header) => silence(datagram, rtp::Header { ssrc: stand_ins.ssrc(header.ssrc), ..header }),
        PacketContent::Control(packets) => messages::build(packets, datagram.missing, stand_ins),
        PacketContent::CutBeforeName => {
            let (start, rest) = datagram.payload.split_at(datagram.payload.len().min(RTCP_START_LEN));
            Payload { octets: start.to_vec(), missing: rest.len() + datagram.missing }
        }
        PacketContent::Sip(message) => {
            let requester = if message.status.is_none() { src } else { dst };
            Payload { octets: sip::replace(message, stand_ins)?.emit(requester).into(), missing: 0 }
        }
        PacketContent::Direction => {
            let [src, dst] = [src, dst].map(|end| end.host.at(DISCARD_PORT));
            return Some(BuiltDatagram { src, dst, payload: Payload::default() });
        }
    };
    (!payload.octets.is_empty()).then_some(BuiltDatagram { src, dst, payload })
}

/// An RTP packet of the same size, with zeros after its header.
fn silence(original: &Datagram<'_>, header: rtp::Header) -> Payload {
    let mut octets = Vec::new();
    header.emit(&mut octets);
    octets[1] |= original.payload[1] & RTP_MARKER;
    octets.resize(original.payload.len() + original.missing, 0);
    // A keep-alive that is nothing but an SRTP tag would pass for speech if it were all zeros.
    if rtp::may_be_srtp_tag(original.payload, original.missing) {
        octets[rtp::HEADER_LEN + 3] = 1;
    }
    Payload { octets, missing: 0 }
}
