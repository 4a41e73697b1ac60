//! What can be read of a protected packet without its key.

use crate::wire::kind::{Kind, Protocol};
use crate::wire::message::Message;
use crate::wire::rtcp::{self, APP, HEADER_LEN};
use crate::wire::trailer::{Suite, Trailer};

/// A datagram that may hold a protected APP packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Outline {
    /// The first octet of the APP packet. `None` if a report comes first and encryption hides what follows it.
    pub first: Option<u8>,
    pub ssrc: u32,
    /// The datagram ends in the trailer of a suite.
    pub has_trailer: bool,
    /// The MKI has the form of a TS 33.180 key id; behind a report, that of a key for control traffic.
    pub has_key_id: bool,
}

impl Outline {
    /// Whether the datagram looks like floor control by itself. A report does only under a key for control traffic.
    pub fn is_plausible(&self) -> bool {
        let is_assigned = |first| {
            [Protocol::Floor, Protocol::Session]
                .iter()
                .any(|&it| Message::encrypted(it, first, 0).kind != Kind::Unknown)
        };
        self.has_trailer && self.first.map_or(self.has_key_id, is_assigned)
    }
}

/// `None` unless the datagram starts like an APP packet and is longer than that on the wire, or is an encrypted
/// compound packet with room for one.
pub fn outline(datagram: &[u8], missing: usize) -> Option<Outline> {
    let &[first @ 0x80..=0x9f, packet_type, _, _, a, b, c, d, ..] = datagram else { return None };
    let declared = rtcp::declared_len(datagram)?;
    let ssrc = u32::from_be_bytes([a, b, c, d]);
    let trailer = Trailer::find(datagram).filter(|it| missing == 0 && it.is_encrypted());
    let purpose = trailer.and_then(|it| it.purpose());
    if packet_type != APP {
        let has_key_id = purpose.is_some_and(|it| !it.protects_speech());
        let outline = Outline { first: None, ssrc, has_trailer: true, has_key_id };
        return (trailer?.offset >= declared + HEADER_LEN).then_some(outline);
    }
    let outline = Outline { first: Some(first), ssrc, has_trailer: trailer.is_some(), has_key_id: purpose.is_some() };
    (declared >= HEADER_LEN && datagram.len() + missing >= declared + Suite::Hmac.trailer_len(0)).then_some(outline)
}
