//! Tells the merge of several points which packets are floor control, and what answers them.

use crate::capture::points::{Followed, Reply};
use crate::pipeline::decoder::Decoder;
use crate::wire::{AppPacket, Kind, Message, Packets, Protocol, srtcp};

/// The first message of a payload. Of an encrypted one, what its header shows.
pub fn message_in(payload: &[u8]) -> Option<Message<'_>> {
    let plain = Packets::new(payload, 0).find_map(|packet| match packet {
        AppPacket::Message(message, _) => Some(message),
        AppPacket::RelatedProtocol(_) => None,
    });
    plain.or_else(|| {
        let outline = srtcp::outline(payload, 0).filter(srtcp::Outline::is_plausible)?;
        let by_header = outline.first.map(|first| Message::encrypted(Protocol::Floor, first, outline.ssrc));
        Some(by_header.unwrap_or_else(|| Message::behind_report(outline.ssrc)))
    })
}

pub struct FloorControl;

impl Followed for FloorControl {
    type Reading = Decoder<'static, 'static>;

    fn is_followed(payload: &[u8]) -> bool {
        Packets::starts_with_message(payload) || message_in(payload).is_some()
    }

    /// A message that asks for an Ack has arrived only if that has come.
    fn is_answered_by(payload: &[u8], reply: Reply<'_>) -> bool {
        let Some(message) = message_in(payload) else { return false };
        match reply {
            Reply::Speech => message.kind == Kind::Granted,
            Reply::Control(payload) => message_in(payload).is_some_and(|reply| {
                let is_ack = matches!(reply.kind, Kind::Ack | Kind::SessionAck);
                let obeys = message.kind == Kind::Revoke && reply.kind == Kind::Release;
                (message.provokes(&reply) || obeys) && (is_ack || !message.ack)
            }),
        }
    }
}
