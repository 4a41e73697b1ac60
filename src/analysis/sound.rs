//! One sound message that is all of its datagram, as nearly every one is. The thread that reads parses it.

use super::first_look::FirstLook;
use super::srtcp::Part;
use crate::capture::{Datagram, FlowId, Whole};
use crate::wire::{Kind, Message, Typed};

/// Where the octets of a message are.
#[derive(Clone, Copy)]
pub enum Payload {
    InBatch(Part),
    /// In the clear text of all that a key has opened.
    Opened(Part),
}

#[derive(Clone, Copy)]
pub struct Sound {
    /// Detached from its payload.
    message: Message<'static>,
    payload: Payload,
    pub flow: FlowId,
    pub look: FirstLook,
    /// Its kind, if it is plain.
    pub plain: Option<Kind>,
}

impl Sound {
    /// Says whether `bytes` are such a message. It is written where it stays, since a copy costs as much as parsing.
    #[inline(always)]
    pub fn read(
        bytes: &[u8],
        (flow, payload): (FlowId, Payload),
        release: Option<u8>,
        place: &mut Option<Self>,
    ) -> bool {
        Message::with_only(
            bytes,
            #[inline(always)]
            |message| {
                let (look, plain) =
                    (FirstLook::at_sound(message, release), Typed::is_plain(message).then_some(message.kind));
                *place = Some(Self { message: message.detached(), payload, flow, look, plain });
            },
        )
        .is_some()
    }
}

/// A sound message with what it is detached from.
#[derive(Clone, Copy)]
pub struct Arrival<'a> {
    pub sound: &'a Sound,
    pub whole: Whole<'a>,
    pub opened: &'a [u8],
}

impl<'a> Arrival<'a> {
    #[inline(always)]
    pub fn message(self) -> Message<'a> {
        let mut message = self.sound.message;
        message.attach(match self.sound.payload {
            Payload::InBatch(part) => part.of(self.whole.batch().octets()),
            Payload::Opened(part) => part.of(self.opened),
        });
        message
    }

    pub fn datagram(self) -> Datagram<'a> {
        self.whole.datagram()
    }
}
