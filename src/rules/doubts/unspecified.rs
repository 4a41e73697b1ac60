//! Does the available text of the specification, or the config, leave the matter open? No packet can settle these
//! doubts, so most of them leave a warning.

use super::answer::Answer::{self, *};
use super::evidence::Evidence;
use super::labels;
use crate::calls::TIMER_TICK;
use crate::capture::time::Nanos;
use crate::machine::Timer;
use crate::wire::Kind::*;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LeftOpen {
    /// The available text does not settle the procedure.
    Procedure,
    /// How often a user may press again. The limit on how long a Floor Request is repeated is only a recommendation
    /// too (11.1.1).
    Presses,
    /// Whether it was the timer that sent a message, where the user or another event can send the same.
    CauseOfMessage,
    /// The length of T3, which neither the config nor the capture has shown.
    T3,
    /// The limit of this timer's counter, which may be a single send unless the config states it.
    Counter(Timer),
    /// How exactly a server keeps its timers. One that polls them fires them up to `TIMER_TICK` late.
    Precision { late_by: Nanos },
    /// How long a server may wait before it answers an implicit request: for the groups of a temporary group, or for a
    /// revoked talker (6.3.4.8.4, 6.3.4.4.12).
    SetUpTime,
}

impl LeftOpen {
    pub(super) fn answer(self, e: &Evidence<'_>) -> Answer {
        match self {
            Self::Procedure => WarningOnly(labels::UNCONFIRMED),
            Self::Presses => WarningOnly(labels::PRESSED_AGAIN),
            Self::CauseOfMessage => Undecided(labels::NOT_THE_TIMER),
            Self::T3 => WarningOnly(labels::LONGER_T3),
            Self::Counter(timer) => {
                let is_open = timer.default_limit().is_some() && e.legs.settings().limit(timer).is_none();
                WarningOnly(labels::ONE_SEND).only_if(is_open)
            }
            Self::Precision { late_by } => {
                let is_within_tick = (0..TIMER_TICK).contains(&late_by);
                WarningOnly(labels::TIMER_TICK).only_if(is_within_tick && !e.suspicion.by.role.is_user())
            }
            Self::SetUpTime => set_up_time(e),
        }
    }
}

/// Ruled out unless an answer has come late, with no Floor Request that it could be for.
fn set_up_time(e: &Evidence<'_>) -> Answer {
    if e.has_since(&[Granted, Deny, PositionInfo], e.fault_at() + 1) && e.latest_at(Request) < e.fault_at() {
        WarningOnly(labels::SLOW_SET_UP)
    } else {
        // If the frame at hand has opened the leg, its message may be that answer, so the doubt waits for one more.
        e.wait_until(e.legs.now().at.min(e.leg.history().first().at))
    }
}
