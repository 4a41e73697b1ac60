//! A dual floor whose two talkers are both in the capture: the messages that start and end it have the G bit (6.3.6).

use crate::calls::{LegKey, Side, Talker};
use crate::capture::time::{Nanos, Stamp};
use crate::replay::context::Context;
use crate::replay::leg::replay::LegReplays;
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::Violation;
use crate::rule::Rule;
use crate::wire::Kind;

/// Copies cited as evidence.
const MAX_CITED: usize = 32;

#[derive(Clone, Debug)]
pub struct Dual {
    overriding: LegKey,
    overridden: LegKey,
    granted: Stamp,
    /// The overriding talker's Release.
    released: Option<Stamp>,
    /// The messages that announce its start or its end, but without the G bit.
    unmarked: Vec<(Kind, Stamp)>,
}

impl Dual {
    pub fn new(overriding: LegKey, overridden: LegKey, granted: Stamp) -> Self {
        Self { overriding, overridden, granted, released: None, unmarked: Vec::new() }
    }

    /// Its latest change: until the in-flight window after it, the first talker may turn out to have ended too.
    pub fn changed_at(&self) -> Nanos {
        self.released.unwrap_or(self.granted).at
    }

    pub fn on_release(&mut self, leg: LegKey, now: Stamp) {
        self.released = self.released.or((leg == self.overriding).then_some(now));
    }

    /// An Idle or Taken with the G bit. Says whether the dual floor goes on.
    pub fn on_marked(&self, cx: &mut Context<'_>, kind: Kind) -> bool {
        cx.passed(&[Rule::DualFloorIndicator]);
        kind != Kind::Idle || self.released.is_none() || !self.unmarked.is_empty()
    }

    /// One without it. Says whether the dual floor goes on.
    pub fn on_unmarked(
        &mut self,
        cx: &Context<'_>,
        leg_replays: &LegReplays,
        (leg, kind, talker): (LegKey, Kind, Talker),
    ) -> bool {
        let name = |key| cx.legs.get(key).map(|leg| leg.name()).unwrap_or_default();
        let is_over = match self.released {
            // The server has ended it for one of the two.
            None => leg == self.overriding || kind == Kind::Idle && leg == self.overridden,
            // The first talker has ended too, so a plain Idle was right.
            Some(_) => kind == Kind::Taken && leg == self.overriding && name(self.overridden).differs(talker),
        };
        let announces = match (kind, self.released) {
            (Kind::Idle, Some(_)) => leg != self.overriding,
            (Kind::Taken, None) => {
                let names_it = matches!(name(self.overriding).compare(talker), [Some(true), None | Some(true)]);
                leg == self.overridden && cx.in_flight(self.granted.at) && names_it
            }
            _ => false,
        };
        let first_holds = leg_replays.get(self.overridden).is_some_and(|first| first.grant_status().turn().is_some());
        if announces && first_holds && self.unmarked.len() < MAX_CITED {
            self.unmarked.push((kind, cx.now));
        }
        !is_over
    }

    /// Looks at the unmarked messages, once the first talker has evidently gone on. Says whether the dual floor does.
    pub fn settle(&mut self, cx: &mut Context<'_>) -> bool {
        let (since, unmarked) = (self.released.unwrap_or(self.granted), std::mem::take(&mut self.unmarked));
        if let (Some(&(kind, first)), Some(overriding), Some(overridden)) =
            (unmarked.first(), cx.legs.get(self.overriding), cx.legs.get(self.overridden))
        {
            let [taken, idle] = [Kind::Taken, Kind::Idle].map(|kind| overriding.history().latest(kind));
            let record = overridden.history();
            let goes_on = match kind {
                // The closing notice shows that the floor stayed taken.
                Kind::Idle => taken.at >= since.at && taken.is_after(idle),
                _ => {
                    overridden.uplink_rtp().last().at > first.at || record.has_since(&[Kind::Release], self.granted.at)
                }
            };
            let was_revoked = (record.latest(Kind::Granted).at..=first.at).contains(&record.latest(Kind::Revoke).at);
            if goes_on && !was_revoked {
                let suspicion = Suspicion::new(
                    cx.legs,
                    (self.overriding, Side::Server),
                    Violation::DualFloorIndicator(kind),
                    first,
                );
                let copies = unmarked.iter().map(|(_, stamp)| stamp.frame);
                cx.suspect(
                    suspicion.citing(EvidenceRole::DualChange, [since.frame]).citing(EvidenceRole::Copy, copies),
                );
            }
        }
        self.released.is_none()
    }
}
