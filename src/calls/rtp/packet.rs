//! The parts of an RTP packet that matter here.

use crate::calls::leg::RtpPosition;
use crate::capture::{Datagram, Endpoint, FlowId};
use crate::wire::rtp;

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
        let may_be_srtp_tag = rtp::may_be_srtp_tag(datagram.payload, datagram.missing);
        Self {
            ssrc: header.ssrc,
            position: RtpPosition { sequence: header.sequence, timestamp: header.timestamp },
            payload: PayloadKind { payload_type: header.payload_type, may_be_srtp_tag },
        }
    }
}

/// An RTP packet with its addresses, which are needed to find its owner.
#[derive(Clone, Copy)]
pub struct RtpPacket {
    pub src: Endpoint,
    pub dst: Endpoint,
    pub flow: FlowId,
    pub rtp: RtpSummary,
}
