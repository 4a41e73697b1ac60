//! Which of the replay's steps does the `timeline` command show, and as whose?

use crate::calls::{Leg, LegId, Role, Side};
use crate::capture::Endpoint;
use crate::capture::time::Stamp;
use crate::machine::{Event, Machine, Row, State, mbms};

/// What the likeliest row of a step does to a machine.
#[derive(Clone, Copy, Debug)]
pub struct StateChange {
    pub machine: &'static Machine,
    pub row: &'static Row,
    pub from: State,
    /// The state after the row and its entry procedures.
    pub to: State,
    pub stamp: Stamp,
    /// True if no packet shows the step itself, or if `row` does not start from `from`.
    pub is_inferred: bool,
}

/// A change of state, with the party that it concerns.
#[derive(Clone, Copy, Debug)]
pub struct Transition {
    pub stamp: Stamp,
    pub leg_id: LegId,
    pub machine: &'static Machine,
    /// The participant's address, or the server's for a machine of a whole call or of an MBMS subchannel.
    pub address: Endpoint,
    pub ssrc: Option<u32>,
    pub from: State,
    pub to: State,
    pub trigger: Event,
    pub clause: &'static str,
    /// True if no packet shows the step itself.
    pub inferred: bool,
}

impl Transition {
    /// The transition that a step on `leg` amounts to, if it is one.
    pub fn of(change: StateChange, leg: &Leg) -> Option<Self> {
        let StateChange { machine, row, from, to, stamp, is_inferred } = change;
        // When the floor passes straight to the next talker, the general machine enters 'G: Floor Taken' again. That is
        // shown although the state stays the same.
        let enters_state = machine.is_of_whole_call() && row.then.is_some();
        // A relay does not arbitrate, so the timeline gives it no machine for the whole call.
        let is_from_relay = leg.role(Side::Server) == Role::NonControlling || leg.upper_leg().is_some();
        if from == to && !enters_state || machine.is_of_whole_call() && is_from_relay {
            return None;
        }
        let side = if machine.is_of_whole_call() || machine.is(&mbms::MACHINE) { Side::Server } else { Side::Client };
        Some(Self {
            stamp,
            leg_id: leg.id(),
            machine,
            address: leg.party(side).address,
            ssrc: leg.header_ssrcs().ssrc(side),
            from,
            to,
            trigger: row.event,
            clause: row.clause,
            inferred: is_inferred,
        })
    }
}
