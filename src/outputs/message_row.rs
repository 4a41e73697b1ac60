//! A control message with all its fields, as `decode` lists it.

use super::message_summary::problem_of;
use crate::capture::Endpoint;
use crate::capture::time::{Stamp, seconds};
use crate::report::rows::{FieldRow, MessageRow, Problem};
use crate::rules::MessageOnLeg;
use crate::wire::Message;
use crate::wire::describe::describe;
use std::net::SocketAddr;

/// The row of a message that is being read.
pub fn message_row(on_leg: &MessageOnLeg<'_>) -> MessageRow {
    let MessageOnLeg { datagram, message, fault, .. } = *on_leg;
    row_of(datagram.stamp, socket_addr(datagram.src), socket_addr(datagram.dst), message, problem_of(message, fault))
}

pub fn row_of(
    stamp: Stamp,
    src: SocketAddr,
    dst: SocketAddr,
    message: &Message<'_>,
    problem: Option<Problem>,
) -> MessageRow {
    let field_row = |field| {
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
        fields: message.fields().map(field_row).collect(),
        problem,
    }
}

pub fn socket_addr(address: Endpoint) -> SocketAddr {
    SocketAddr::new(address.host.ip(), address.port)
}
