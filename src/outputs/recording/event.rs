//! One thing that happened on a leg, in the form in which it is stored until the end of the capture.

use crate::calls::LegId;
use crate::capture::time::{Nanos, Stamp};
use crate::outputs::message_row::{row_of, socket_addr};
use crate::outputs::message_summary::MessageSummary;
use crate::report::rows::MessageRow;
use crate::rules::MessageOnLeg;
use crate::wire::{Message, Protocol};
use serde::{Deserialize, Serialize};
use std::net::SocketAddr;

/// Lets serde store a `Stamp`, which does not implement its traits.
#[derive(Serialize, Deserialize)]
#[serde(remote = "Stamp")]
pub(super) struct StoredStamp {
    frame: u64,
    time: Nanos,
    at: Nanos,
}

#[derive(Serialize, Deserialize)]
pub struct RecordedEvent {
    #[serde(with = "StoredStamp")]
    pub stamp: Stamp,
    pub leg_id: LegId,
    pub detail: EventDetail,
}

#[derive(Serialize, Deserialize)]
pub enum EventDetail {
    Message(RecordedMessage),
    Sip {
        from_client: bool,
        summary: MessageSummary,
    },
    /// The event's stamp is that of the burst's first packet.
    Burst {
        from_client: bool,
        packets: u64,
        length: Nanos,
    },
    /// `Recording::transition` puts the whole transition together again.
    Transition {
        /// An index into the recording's distinct transitions.
        index: u32,
        address: SocketAddr,
        ssrc: Option<u32>,
    },
    Finding {
        /// An index into the findings of the report.
        index: u32,
        by: SocketAddr,
    },
    /// How much a listener has missed of the burst that starts at this event, on the talker's leg. `missed` is `None`
    /// if the capture may lack the listener's RTP.
    Reception {
        listener_leg_id: LegId,
        spoken: Nanos,
        missed: Option<Nanos>,
    },
    /// A frame of RTP or SIP, a fragment, or a frame that a finding cites. The event's stamp has the number of the
    /// frame and no times.
    Frame,
}

/// A control message, with all that is needed to list its fields.
#[derive(Serialize, Deserialize)]
pub struct RecordedMessage {
    pub src: SocketAddr,
    pub dst: SocketAddr,
    pub summary: MessageSummary,
    /// The frames that the message came in, if it was fragmented.
    pub fragments: Vec<u64>,
    name: [u8; 4],
    subtype: u8,
    ssrc: u32,
    body: Vec<u8>,
}

impl RecordedMessage {
    pub fn of(on_leg: &MessageOnLeg<'_>) -> Self {
        let MessageOnLeg { datagram, message, fault, .. } = *on_leg;
        Self {
            src: socket_addr(datagram.src),
            dst: socket_addr(datagram.dst),
            summary: MessageSummary::of(message, fault),
            fragments: datagram.fragments.to_vec(),
            name: message.name,
            subtype: message.subtype,
            ssrc: message.ssrc,
            body: message.body.to_vec(),
        }
    }

    /// The message is not parsed again, so only its header and a walk over its `fields` can be relied on.
    pub fn message(&self) -> Message<'_> {
        let mut message = Message::default();
        message.name = self.name;
        message.subtype = self.subtype;
        message.ssrc = self.ssrc;
        message.body = &self.body;
        message.protocol = Protocol::from_name(self.name).unwrap_or_default();
        message.kind = self.summary.kind().unwrap_or_default();
        message.ack = matches!(self.summary, MessageSummary::Control { ack: true, .. });
        message
    }

    pub fn row(&self, stamp: Stamp) -> MessageRow {
        let problem = if let MessageSummary::Control { problem, .. } = self.summary { problem } else { None };
        row_of(stamp, self.src, self.dst, &self.message(), problem)
    }
}
