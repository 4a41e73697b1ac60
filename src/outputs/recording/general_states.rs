//! Leaves out the transitions of general floor control (6.3.4) that only repeat what another leg has shown.

use crate::capture::Host;
use crate::machine::{State, general};
use crate::replay::Transition;
use foldhash::HashMap;

/// The latest state of general floor control, by call and server. Until legs are proven to be in one call, the replay
/// has such a machine for each of them, and each reports the same transition.
#[derive(Default)]
pub struct GeneralStates(HashMap<(u32, Host), State>);

impl GeneralStates {
    /// Takes the transitions of each call in time order, and says whether one is worth showing. It is not if it leads
    /// from another state to the one that the server is known to be in already.
    pub fn advance(&mut self, call: u32, transition: &Transition) -> bool {
        if transition.machine.name != general::MACHINE.name {
            return true;
        }
        let known = self.0.insert((call, transition.address.host), transition.to);
        known.is_none_or(|known| known != transition.to || known == transition.from)
    }
}
