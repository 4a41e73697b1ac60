//! The queue of a call, as the Floor Queue Position Infos on its legs show it (6.3.5.4.4).

use crate::calls::{LegKey, Limit, Side};
use crate::capture::time::{LONG_AGO, Nanos, Stamp};
use crate::replay::context::Context;
use crate::replay::suspicion::EvidenceRole;
use crate::replay::violation::Violation;
use crate::rule::Rule;

const QUEUED: Limit = Limit::new("queued requests in a call", 256, "message");
/// A Queue Info with this position says that the server will not tell.
const UNDISCLOSED: u8 = 255;

#[derive(Clone, Copy, Debug)]
pub struct Place {
    leg: LegKey,
    since: Stamp,
    priority: u8,
    /// The position at which it entered, and the best that it has been told.
    entry: u8,
    best: u8,
    told: (u8, Stamp),
}

#[derive(Clone, Debug)]
pub struct Queue {
    places: Vec<Place>,
    /// When a request last came or went.
    changed_at: Nanos,
    /// Two positions have been found at odds since.
    is_reported: bool,
}

impl Default for Queue {
    fn default() -> Self {
        Self { places: Vec::new(), changed_at: LONG_AGO, is_reported: false }
    }
}

impl Queue {
    pub fn remove(&mut self, leg: LegKey, now: Nanos) -> Option<Place> {
        let index = self.places.iter().position(|place| place.leg == leg)?;
        (self.changed_at, self.is_reported) = (now, false);
        Some(self.places.remove(index))
    }

    pub fn insert(&mut self, cx: &mut Context<'_>, place: Place) {
        if cx.admits(&QUEUED, self.places.len()) {
            (self.changed_at, self.is_reported) = (cx.now.at, false);
            self.places.push(place);
        }
    }

    /// Drops those who wait no longer, although no message has said so.
    pub fn keep_only(&mut self, now: Nanos, is_queued: impl Fn(LegKey) -> bool) {
        while let Some(gone) = self.places.iter().find(|place| !is_queued(place.leg)) {
            self.remove(gone.leg, now);
        }
    }

    /// A queued participant is told its position and its priority.
    pub fn on_position(&mut self, cx: &mut Context<'_>, leg: LegKey, [position, priority]: [u8; 2]) {
        let told = (position, cx.now);
        let Some(own) = self.places.iter_mut().find(|place| place.leg == leg) else {
            return self.insert(cx, Place { leg, since: cx.now, priority, entry: position, best: position, told });
        };
        let (earlier, since) = (std::mem::replace(&mut own.told, told), own.since);
        let has_moved_up = std::mem::replace(&mut own.priority, priority) != priority;
        own.best = own.best.min(position);
        self.changed_at = if has_moved_up { cx.now.at } else { self.changed_at };
        // Requests that the capture lacks may come and go, which shifts everyone but the first.
        let is_at_odds = |other: &&Place| {
            other.leg != leg
                && other.told.0 == position
                && other.told.1.at >= self.changed_at
                && other.told.1.at - since.at > cx.settings.in_flight
                && (position == 1 || earlier.0 == position && earlier.1.at < other.told.1.at)
        };
        match self.places.iter().find(is_at_odds) {
            _ if position == 0 || position == UNDISCLOSED || self.is_reported => {}
            Some(other) => {
                let violation = Violation::WrongQueuePosition { position, other: cx.legs[other.leg].client() };
                let suspicion =
                    cx.against(leg, Side::Server, violation).with_evidence_leg(other.leg).since(other.told.1.at);
                let suspicion = suspicion.citing(EvidenceRole::OtherPosition, [other.told.1.frame]);
                cx.suspect(suspicion.citing(EvidenceRole::Queued, [other.since.frame, since.frame]));
                self.is_reported = true;
            }
            None => cx.passed(&[Rule::WrongQueuePosition]),
        }
    }

    /// The floor goes to the head of the queue (6.3.4.3.2).
    pub fn on_grant(&mut self, cx: &mut Context<'_>, leg: LegKey) {
        let Some(own) = self.remove(leg, cx.now.at) else { return };
        // Without positions that agree, the other has to be earlier by more than links can differ.
        let lead = |other: &Place| match other.entry < own.entry || other.best < own.best {
            true => -cx.settings.disorder(),
            false => cx.settings.in_flight / 2,
        };
        let is_ahead = |other: &&Place| other.priority >= own.priority && other.since.at + lead(other) < own.since.at;
        // Whoever was told that it is first has been put there by the server's policy.
        let Some(other) = self.places.iter().find(is_ahead).filter(|_| own.best > 1) else {
            return cx.passed(&[Rule::QueueOrder, Rule::QueueDropped]);
        };
        let suspicion = cx.against(leg, Side::Server, Violation::QueueOrder { overtaken: cx.legs[other.leg].client() });
        let suspicion = suspicion.with_evidence_leg(other.leg).since(other.since.at);
        cx.suspect(
            suspicion
                .citing(EvidenceRole::OvertakenQueued, [other.since.frame])
                .citing(EvidenceRole::GranteeQueued, [own.since.frame]),
        );
    }

    /// A Floor Idle to a participant. The floor goes idle only when nobody waits (6.3.4.3.2).
    /// `release` is the frame that ended the turn, if any.
    pub fn on_idle(&mut self, cx: &mut Context<'_>, leg: LegKey, release: Option<u64>) {
        // A request that has only just been queued may belong to the next turn, and have overtaken the Idle.
        let Some(place) = self.remove(leg, cx.now.at).filter(|place| !cx.in_disorder(place.since.at)) else { return };
        let suspicion = cx.against(leg, Side::Server, Violation::QueueDropped { queued: cx.legs[leg].client() });
        let suspicion = suspicion.since(place.since.at).citing(EvidenceRole::Release, release);
        cx.suspect(suspicion.citing(EvidenceRole::OvertakenQueued, [place.since.frame]));
    }
}
