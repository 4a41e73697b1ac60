//! The doubts. A doubt is one reason why a suspicion may be no fault, with a test of whether the capture rules that
//! reason out. Each rule in `subjects` lists the doubts that bear on it.
//!
//! A suspicion becomes a finding once all its doubts are ruled out. If one cannot be settled, the report counts the
//! suspicion under `not_checked`, by the label of that doubt.
//!
//! | Module | The question that its doubts ask |
//! |---|---|
//! | `visibility` | Did something pass by a way that the capture lacks: the other direction, MBMS, a relay? |
//! | `identity` | Are these packets all of one client and one call? |
//! | `liveness` | Was the party still there, and did the capture run for long enough? |
//! | `crossing` | Would it be legal if messages had arrived in another order? |
//! | `state` | Was the party in another state, where it owes nothing? |
//! | `unspecified` | Do the specification and the config leave the matter open? |
//!
//! In the comments, "the leg" is the suspicion's evidence leg, and "the window" is the in-flight window.

mod doubt;
mod evidence;
mod labels;
mod result;

mod crossing;
mod identity;
mod liveness;
mod state;
mod unspecified;
mod visibility;

pub use doubt::Doubt;
pub use evidence::Evidence;
pub use labels::DoubtLabel;
pub use result::DoubtResult;
pub use {crossing::*, identity::*, liveness::*, state::*, unspecified::*, visibility::*};

pub type Doubts = &'static [&'static Doubt];

/// The doubts about every suspicion, ahead of those that its rule lists.
pub const ALWAYS: Doubts = &[&ENCRYPTION_MAY_HIDE_CAUSE, &CALLS_MAY_SHARE_PORTS, &OTHER_PORT_MAY_BE_OTHER_CLIENT];

/// The doubts about a suspicion that rests on one participant's having held the floor at the time.
pub const HOLD_MAY_HAVE_ENDED: Doubts = &[
    &FLOOR_MAY_BE_DUAL,
    &END_OF_TURN_MAY_BE_IN_FLIGHT,
    &HOLDER_MAY_HAVE_LEFT,
    &HOLDER_MAY_BE_TOLD_ON_MBMS,
    &CALLS_MAY_BE_MIXED_UP,
    &NEW_CALL_MAY_HAVE_BEGUN,
];

/// The doubts about a suspicion that rests on the floor's having been free at the time.
pub const FLOOR_MAY_BE_TAKEN: Doubts = &[
    &TAKEN_MAY_BE_IN_FLIGHT,
    &TAKEN_MAY_PRECEDE_CAPTURE,
    &STATE_MAY_HAVE_CHANGED_ON_MBMS,
    &GRANT_MAY_HAVE_STOPPED_AT_RELAY,
    &CALLS_MAY_BE_MIXED_UP,
    &NEW_CALL_MAY_HAVE_BEGUN,
];
