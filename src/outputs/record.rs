//! One thing that happened on a leg, in the form in which it waits for the end of the capture.

use super::message_summary::{self, MessageSummary};
use crate::capture::Endpoint;
use crate::capture::time::{Nanos, Stamp, seconds};
use crate::report::rows::{FieldRow, MessageRow, Problem};
use crate::rules::MessageOnLeg;
use crate::wire::describe::describe;
use crate::wire::{Message, Protocol};
use serde::{Deserialize, Serialize};
use std::net::SocketAddr;

#[derive(Serialize, Deserialize)]
#[serde(remote = "Stamp")]
struct StoredStamp {
    frame: u64,
    time: Nanos,
    at: Nanos,
}

#[derive(Serialize, Deserialize)]
pub struct Record {
    #[serde(with = "StoredStamp")]
    pub stamp: Stamp,
    /// In the roster.
    pub leg: u32,
    pub what: What,
}

#[derive(Serialize, Deserialize)]
pub enum What {
    Message(Sent),
    Signal {
        from_client: bool,
        gist: MessageSummary,
    },
    Burst {
        from_client: bool,
        packets: u64,
        length: Nanos,
    },
    /// `kind` is its place among the kinds of transition that the recording has.
    Transition {
        kind: u32,
        address: SocketAddr,
        ssrc: Option<u32>,
    },
    /// By its place in the report.
    Finding {
        index: u32,
        by: SocketAddr,
    },
    AccessTime(Nanos),
    /// A listener's share of the burst that starts here.
    Heard {
        listener: u32,
        spoken: Nanos,
        missed: Option<Nanos>,
    },
    /// RTP, SIP, a fragment, or the evidence of a finding. Its stamp has no times.
    Frame,
}

/// A control message.
#[derive(Serialize, Deserialize)]
pub struct Sent {
    pub src: SocketAddr,
    pub dst: SocketAddr,
    pub gist: MessageSummary,
    /// The frames that it came in, if it was fragmented.
    pub fragments: Vec<u64>,
    name: [u8; 4],
    subtype: u8,
    ssrc: u32,
    body: Vec<u8>,
}

pub fn socket(address: Endpoint) -> SocketAddr {
    SocketAddr::new(address.host.ip(), address.port)
}

impl Sent {
    pub fn of(seen: &MessageOnLeg<'_>, gist: MessageSummary) -> Self {
        let (&Message { name, subtype, ssrc, body, .. }, datagram) = (seen.message, seen.datagram);
        let (src, dst, fragments) = (socket(datagram.src), socket(datagram.dst), datagram.fragments.to_vec());
        Self { src, dst, gist, fragments, name, subtype, ssrc, body: body.to_vec() }
    }

    /// Its header and its fields.
    pub fn message(&self) -> Message<'_> {
        let mut message = Message::default();
        (message.name, message.subtype, message.ssrc, message.body) = (self.name, self.subtype, self.ssrc, &self.body);
        message.protocol = Protocol::from_name(self.name).unwrap_or_default();
        message.kind = self.gist.kind().unwrap_or_default();
        message.ack = matches!(self.gist, MessageSummary::Control { ack: true, .. });
        message
    }

    pub fn row(&self, stamp: Stamp) -> MessageRow {
        let problem = if let MessageSummary::Control { problem, .. } = self.gist { problem } else { None };
        row(stamp, [self.src, self.dst], &self.message(), problem)
    }
}

pub fn message_row(seen: &MessageOnLeg<'_>) -> MessageRow {
    row(
        seen.datagram.stamp,
        [seen.datagram.src, seen.datagram.dst].map(socket),
        seen.message,
        message_summary::problem(seen.message, seen.fault),
    )
}

fn row(stamp: Stamp, [src, dst]: [SocketAddr; 2], message: &Message<'_>, problem: Option<Problem>) -> MessageRow {
    let field = |field| {
        let described = describe(message, &field);
        FieldRow { id: field.raw_id, name: described.name, value: described.value, meaning: described.meaning }
    };
    MessageRow {
        frame: stamp.frame,
        time: seconds(stamp.time),
        src: src.to_string(),
        dst: dst.to_string(),
        name: message.name.escape_ascii().to_string(),
        subtype: message.subtype,
        ack_required: message.ack,
        message: message.nominal_kind().name(),
        ssrc: message.ssrc,
        fields: message.fields().map(field).collect(),
        problem,
    }
}
