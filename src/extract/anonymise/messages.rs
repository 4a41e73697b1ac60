//! Builds the control messages of a datagram anew. A malformed one stays malformed in the same way.

use super::fields;
use super::stand_ins::StandIns;
use crate::wire::rtcp::{self, APP, HEADER_LEN};
use crate::wire::{AppPacket, FramingError, Message, Packets, Visibility};

/// A UDP payload, of which the capture may lack the end.
#[derive(Default)]
pub struct Payload {
    pub octets: Vec<u8>,
    pub missing: usize,
}

/// Reports, the packets of other protocols, encrypted messages and the trailer of SRTCP are left out.
pub fn build(packets: &[u8], missing: usize, stand_ins: &mut StandIns) -> Payload {
    let mut payload = Payload { octets: Vec::new(), missing };
    let mut packets = Packets::new(packets, missing);
    while let Some(packet) = packets.next() {
        match packet {
            AppPacket::Message(message, fault) if message.visibility != Visibility::Encrypted => {
                append(&mut payload, &message, fault, packets.latest(), stand_ins);
            }
            _ => {}
        }
    }
    payload
}

/// `original` is the datagram from the start of the message on.
fn append(
    payload: &mut Payload,
    message: &Message<'_>,
    fault: Option<FramingError>,
    original: &[u8],
    stand_ins: &mut StandIns,
) {
    let mut octets = vec![original[0], APP, original[2], original[3]];
    if original[4..8] != message.name || message.ssrc != 0 {
        octets.extend(stand_ins.ssrc(message.ssrc).to_be_bytes());
    }
    octets.extend(message.name);
    let declared = rtcp::declared_len(original).unwrap_or_default();
    match fault {
        // A Bearer Announcement without an SSRC has no fields that are read.
        None if octets.len() < HEADER_LEN => {
            let len = octets.len();
            set_len(&mut octets, len);
        }
        None | Some(FramingError::FieldOverrun { .. } | FramingError::FieldLength { .. }) => {
            let built = fields::build(message, stand_ins);
            octets.extend(built.octets);
            let rest = &message.body[built.original_len..];
            let is_padded = message.is_whole() && declared > HEADER_LEN + message.body.len();
            if fault.is_some() {
                octets.extend(fields::broken(rest));
            } else if message.is_whole() {
                octets.resize(octets.len() + rest.len(), 0);
            }
            octets.extend(is_padded.then_some([0, 0, 0, 4]).into_iter().flatten());
            let mut len = octets.len();
            if !message.is_whole() {
                // What the capture has of the last field is left out with the rest of it.
                let uncaptured = declared - original.len();
                len = (len + uncaptured + if fault.is_some() { 0 } else { rest.len() }).next_multiple_of(4);
                payload.missing += len - octets.len() - uncaptured;
            }
            set_len(&mut octets, len);
        }
        // The coding of NIST's simulator shows by zeros at the end.
        Some(FramingError::LengthInOctets { simulator: true }) => octets.resize(original.len(), 0),
        // The body of a message with a broken header is not read. Its size is all that the fault depends on.
        Some(_) => fields::fill(&mut octets, original.len()),
    }
    payload.octets.extend(octets);
}

fn set_len(message: &mut [u8], len: usize) {
    message[2..4].copy_from_slice(&((len / 4 - 1) as u16).to_be_bytes());
}
