//! A control message with all that is known of where it belongs.

use crate::calls::{LegId, LegKey, MessageScope, Party, Side};
use crate::capture::Datagram;
use crate::wire::{FramingError, Message};

#[derive(Clone, Copy)]
pub struct MessageOnLeg<'a> {
    pub datagram: &'a Datagram<'a>,
    pub message: &'a Message<'a>,
    /// Why the message is malformed, if it is. Only its header can be relied on then.
    pub fault: Option<FramingError>,
    pub leg: LegKey,
    pub leg_id: LegId,
    pub scope: MessageScope,
    /// The end of the leg that has sent the message, and the party there.
    pub from: Side,
    pub sender: Party,
    /// The sender is a relay, and may only be passing the message on.
    pub relayed: bool,
    /// Whether the message repeats an earlier one; `None` where the capture starts too late to tell.
    pub repeat: Option<bool>,
    /// The message has left one capture point, and has not reached the other.
    pub is_lost: bool,
    /// How many turns the participant of an on-network leg has had, with any that this message starts.
    pub turns: u32,
}
