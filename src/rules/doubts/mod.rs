//! Every reason why a suspicion may be no fault. Each rule in `subjects` lists those that bear on it.
//!
//! A suspicion becomes a finding once all its doubts are ruled out. If one cannot be settled, the report counts the
//! suspicion under `not_checked`, by that doubt's name.

mod evidence;

mod capture;
mod crossings;
mod hang_ups;
mod mbms;
mod sdp;
mod senders;
mod speech;
mod text;
mod timers;

pub use evidence::{Doubt, DoubtResult, Evidence};
pub use {capture::*, crossings::*, hang_ups::*, mbms::*, sdp::*, senders::*, speech::*, text::*, timers::*};

pub type Doubts = &'static [&'static Doubt];

/// The doubts about every suspicion, ahead of those that its rule lists.
pub const ALWAYS: Doubts = &[&ENCRYPTED, &SHARED_PORTS, &NEIGHBOUR];

/// The doubts about a suspicion that rests on one participant's having held the floor at the time.
pub const HOLD_MAY_HAVE_ENDED: Doubts =
    &[&DUAL_FLOOR, &TURN_ENDS, &HOLDER_GONE, &MBMS_HOLDER, &MIXED_CALLS, &ANOTHER_CALL];

/// The doubts about a suspicion that rests on the floor's having been free at the time.
pub const FLOOR_MAY_BE_TAKEN: Doubts =
    &[&TAKEN_ON_ITS_WAY, &TAKEN_BEFORE, &MBMS_STATE, &NOT_PASSED_ON, &MIXED_CALLS, &ANOTHER_CALL];
