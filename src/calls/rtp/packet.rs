//! The parts of an RTP packet that matter here.

use crate::calls::leg::RtpPosition;
use crate::capture::{Datagram, Endpoint, FlowId};
use crate::wire::rtp;

const RTP_HEADER_LEN: usize = 12;

/// The header of an RTP packet that has a payload. With the id of its flow, this is enough for a packet that only
/// continues a burst.
#[derive(Clone, Copy)]
pub struct RtpSummary {
    pub(super) ssrc: u32,
    pub(super) position: RtpPosition,
    pub(super) payload: PayloadKind,
}

/// What may set a keep-alive apart from the speech on its flow.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct PayloadKind {
    pub payload_type: u8,
    /// The payload could be an SRTP authentication tag and nothing else.
    pub may_be_srtp_tag: bool,
}

impl RtpSummary {
    pub fn new(datagram: &Datagram<'_>, header: rtp::Header) -> Self {
        Self {
            ssrc: header.ssrc,
            position: RtpPosition { sequence: header.sequence, timestamp: header.timestamp },
            payload: PayloadKind { payload_type: header.payload_type, may_be_srtp_tag: may_be_srtp_tag(datagram) },
        }
    }
}

/// Whether the RTP payload has the size of an SRTP tag, with or without an MKI, and does not begin with a repeated
/// pair of octets. A tag is random, and all but never does that.
fn may_be_srtp_tag(datagram: &Datagram<'_>) -> bool {
    let len_on_wire = datagram.payload.len() + datagram.missing;
    matches!(len_on_wire.saturating_sub(RTP_HEADER_LEN), 4 | 8 | 10 | 14 | 16 | 18 | 20 | 24)
        && !matches!(datagram.payload.get(RTP_HEADER_LEN..), Some([a, b, c, d, ..]) if (a, b) == (c, d))
}

/// An RTP packet with its addresses, which are needed to find its owner.
#[derive(Clone, Copy)]
pub struct RtpPacket {
    pub src: Endpoint,
    pub dst: Endpoint,
    pub flow: FlowId,
    pub rtp: RtpSummary,
}
