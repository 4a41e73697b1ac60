//! What a doubt is, what it may look at, and what it can make of a suspicion.

use crate::calls::{Closing, Leg, LegKey, Legs, Side};
use crate::capture::time::{NEVER, Nanos};
use crate::replay::{GeneralFloorControl, Replay, Suspicion, UnmetDuty};
use crate::wire::Kind;
use DoubtResult::*;

/// What a doubt makes of a suspicion.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DoubtResult {
    RuledOut,
    /// The capture has yet to tell. Look again at the witness's next packet, or after this time.
    Open(Nanos),
    /// It has turned out to be no fault.
    NoFault,
    /// The capture cannot tell.
    Undecided,
    /// It is likely a fault, but no more than a warning.
    WarningOnly,
}

pub struct Doubt {
    /// Under `not_checked`.
    pub name: &'static str,
    pub reason: &'static str,
    pub weigh: fn(&Evidence<'_>) -> DoubtResult,
    /// It can arise at any time, so it is weighed until all others are ruled out too.
    pub recheck_until_decided: bool,
}

/// All that the capture has shown so far.
pub struct Evidence<'a> {
    pub suspicion: &'a Suspicion,
    /// The suspicion's witness.
    pub leg: &'a Leg,
    pub legs: &'a Legs<'a>,
    pub replay: &'a Replay,
    /// Set if the witness will show no more.
    pub closing: Option<Closing>,
}

impl Evidence<'_> {
    pub(super) fn at(&self) -> Nanos {
        self.suspicion.stamp.at
    }

    pub(super) fn window(&self) -> Nanos {
        self.legs.settings().in_flight
    }

    pub(super) fn disorder(&self) -> Nanos {
        self.legs.settings().disorder()
    }

    pub(super) fn unmet_duty(&self) -> Option<&UnmetDuty> {
        self.suspicion.violation.unmet_duty()
    }

    /// The floor and the legs of the witness's call.
    pub(super) fn floor(&self) -> Option<&GeneralFloorControl> {
        self.replay.floor(self.legs.call(self.suspicion.evidence_leg))
    }

    pub(super) fn members(&self) -> &[LegKey] {
        self.legs.members(self.legs.call(self.suspicion.evidence_leg))
    }

    pub(super) fn has_since(&self, kinds: &[Kind], at: Nanos) -> bool {
        self.leg.history().has_since(kinds, at)
    }

    /// Whether the server may have been waiting for a revoked talker since then, in the capture or outside it.
    /// A relay can only wait with the server above it.
    pub(super) fn may_have_revoked(&self, since: Nanos) -> bool {
        let upper = self.leg.upper().filter(|&it| self.legs.get(it).is_some());
        self.leg.shares_ports()
            || upper.into_iter().chain([self.suspicion.evidence_leg]).map(|leg| self.legs.call(leg)).any(|call| {
                self.legs.members(call).len() == 1
                    || self.replay.floor(call).is_none_or(|floor| floor.may_have_revoked(since, self.at()))
            })
    }

    /// A server that has never said a word on the leg does not get the benefit of the doubt.
    pub(super) fn unless_mute(&self) -> DoubtResult {
        if self.leg.history().has_sent(Side::Server) { Undecided } else { WarningOnly }
    }

    /// Open until the witness shows more, and `otherwise` if it never does.
    pub(super) fn pending(&self, otherwise: DoubtResult) -> DoubtResult {
        if self.closing.is_none() { Open(NEVER) } else { otherwise }
    }

    /// Ruled out once the clock has passed `at`, and `otherwise` if the witness or its call ends before that.
    pub(super) fn after(&self, at: Nanos, otherwise: DoubtResult) -> DoubtResult {
        match self.closing {
            _ if self.leg.ended().is_some_and(|(ended, _)| (self.at()..=at).contains(&ended.at)) => otherwise,
            _ if self.legs.now().at > at => RuledOut,
            None => Open(at),
            Some(_) => otherwise,
        }
    }
}

pub(super) fn only_if(holds: bool, weight: DoubtResult) -> DoubtResult {
    if holds { weight } else { RuledOut }
}

/// No SDP of this very call has named the leg's ports and SSRCs.
pub(super) fn lacks_own_sdp(leg: &Leg) -> bool {
    leg.sdp().is_none() || leg.is_on_session()
}

/// Calls share the leg's ports, and nothing tells them apart for sure.
pub(super) fn is_loosely_shared(leg: &Leg) -> bool {
    leg.shares_ports() && lacks_own_sdp(leg)
}

macro_rules! doubts {
    ($($(#[$doc:meta])* $doubt:ident $(: $recheck_until_decided:ident)? $name:literal $reason:literal $weigh:expr;)*) => {
        $($(#[$doc])* pub const $doubt: Doubt =
            Doubt { $($recheck_until_decided: true,)? ..Doubt { name: $name, reason: $reason, weigh: $weigh, recheck_until_decided: false } };)*
    };
}
pub(super) use doubts;
