//! A message beside what each of its steps asks of it.

use super::codes::indicator;
use super::field;
use super::kind::{Kind, Protocol};
use super::message::Message;
use std::ops::Deref;

/// What a plain message has none of: fields by their ids, and bits of the Floor Indicator.
const SPECIAL_FIELDS: u32 = 1 << field::TRACK_INFO | 1 << field::GRANTED_USERS;
const SPECIAL_BITS: u16 = indicator::DUAL_FLOOR | indicator::MULTI_TALKER;

/// It answers as its message does. Made by `plain` of a constant kind, it does so at compile time, in every function
/// that is inlined there. A closure that borrows it and is not inlined puts an end to that.
#[derive(Clone, Copy)]
pub struct Typed<'a> {
    message: &'a Message<'a>,
    pub kind: Kind,
    pub protocol: Protocol,
    is_plain: bool,
}

impl<'a> Typed<'a> {
    pub fn any(message: &'a Message<'a>) -> Self {
        Self { message, kind: message.kind, protocol: message.protocol, is_plain: false }
    }

    /// Whether it is a whole floor message that has nothing to do with relays or with several talkers.
    pub fn is_plain(message: &Message<'_>) -> bool {
        let is_special = message.present & SPECIAL_FIELDS != 0 || message.indicates(SPECIAL_BITS);
        message.protocol == Protocol::Floor && message.is_whole() && !is_special
    }

    pub fn plain(message: &'a Message<'a>, kind: Kind) -> Self {
        debug_assert!(Self::is_plain(message) && message.kind == kind);
        Self { message, kind, protocol: Protocol::Floor, is_plain: true }
    }

    pub fn is_whole(self) -> bool {
        self.is_plain || self.message.is_whole()
    }

    pub fn has(self, id: u8) -> bool {
        !(self.is_plain && SPECIAL_FIELDS >> id & 1 == 1) && self.message.has(id)
    }

    pub fn indicates(self, bits: u16) -> bool {
        self.message.indicates(if self.is_plain { bits & !SPECIAL_BITS } else { bits })
    }
}

impl<'a> Deref for Typed<'a> {
    type Target = Message<'a>;

    fn deref(&self) -> &Message<'a> {
        self.message
    }
}
