//! Are the packets that a suspicion rests on all of one client and one call?

mod calls;
mod clients;

pub use {calls::*, clients::*};
