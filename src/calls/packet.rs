//! All that counts of an RTP packet.

use super::keep_alives;
use crate::capture::{Datagram, Endpoint, FlowId};
use crate::wire::rtp;

/// The header of RTP with a payload. With the id of its flow, that is enough for a packet that only goes on with a burst.
#[derive(Clone, Copy)]
pub struct Rtp {
    pub(super) ssrc: u32,
    pub(super) timestamp: u32,
    pub(super) sequence: u16,
    pub(super) look: Look,
}

/// What may set a keep-alive apart from the speech on its flow.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Look {
    pub payload_type: u8,
    pub is_bare: bool,
}

impl Rtp {
    pub fn new(&Datagram { payload, missing, .. }: &Datagram<'_>, header: rtp::Header) -> Self {
        let rtp::Header { ssrc, sequence, timestamp, payload_type } = header;
        let look = Look { payload_type, is_bare: keep_alives::is_bare(payload, payload.len() + missing) };
        Self { ssrc, timestamp, sequence, look }
    }

    pub(super) fn place(&self) -> (u16, u32) {
        (self.sequence, self.timestamp)
    }
}

/// With its addresses.
#[derive(Clone, Copy)]
pub struct Packet {
    pub src: Endpoint,
    pub dst: Endpoint,
    pub flow: FlowId,
    pub rtp: Rtp,
}
