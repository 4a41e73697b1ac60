//! The participating or non-controlling function between the clients and the server.

use crate::machine::{State, mbms, relay};
use crate::synth::message::SimulatedMessage;
use crate::synth::world::World;

pub struct Relay {
    pub ssrc: u32,
    pub first_reference: u32,
    /// The non-controlling function's interface to each participant, and whether it expects a Release there.
    pub interfaces: Vec<(State, bool)>,
    pub number: u16,
    pub overriding: Option<usize>,
    pub conversation: State,
    /// The last number and RTP packet sent on the subchannel.
    pub stored: Option<u16>,
    pub last_media: Option<(usize, u16)>,
}

impl Relay {
    pub fn new(world: &mut World, size: usize) -> Self {
        let ssrc = world.rng.u32(1..);
        let first_reference = world.rng.u32(..1 << 31);
        let interfaces = vec![(relay::START_STOP, false); size];
        Self {
            ssrc,
            first_reference,
            interfaces,
            number: 0,
            overriding: None,
            conversation: mbms::START_STOP,
            stored: None,
            last_media: None,
        }
    }

    pub fn reference(&self, index: usize) -> u32 {
        self.first_reference + index as u32
    }

    pub fn participant(&self, message: &SimulatedMessage) -> Option<usize> {
        message.reference.map(|reference| (reference - self.first_reference) as usize)
    }
}
