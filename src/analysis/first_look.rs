//! What can be said of a message without knowing its call. The thread that reads does that for nearly every one.

use super::gist::Gist;
use crate::rules::coding;
use crate::wire::{Fault, Message};

#[derive(Clone, Copy)]
pub struct FirstLook {
    pub gist: Gist,
    /// It is known to break no rule on coding, unless it is off-network.
    pub is_flawless: bool,
}

impl FirstLook {
    #[inline(always)]
    pub fn at_sound(message: &Message<'_>, release: Option<u8>) -> Self {
        Self { gist: Gist::of(message, None), is_flawless: coding::is_flawless(message, release) }
    }

    /// It leaves the coding to be checked with the call.
    pub fn brief(message: &Message<'_>, fault: Option<Fault>) -> Self {
        Self { gist: Gist::of(message, fault), is_flawless: false }
    }
}
