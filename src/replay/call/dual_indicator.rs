//! Do the messages that announce the start and the end of a dual floor have the G bit (6.3.6)?
//!
//! The check needs both talkers in the capture. A message without the G bit is right if the overridden talker has ended
//! at about the same time, so such a message is kept until the in-flight window has shown whether that talker goes on.

use super::floor::DualTalkers;
use crate::calls::{LocatedMessage, SAME_MOMENT, Side};
use crate::capture::time::{Nanos, Stamp};
use crate::replay::context::Context;
use crate::replay::leg::replay::{LegReplays, has_turn};
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::Violation;
use crate::rule::Rule;
use crate::wire::Kind;

/// The most copies of a message that are cited as evidence.
const MAX_CITED: usize = 32;

#[derive(Clone, Debug)]
pub struct GBitCheck {
    /// The overriding talker's grant.
    granted: Stamp,
    /// The overriding talker's first Floor Release.
    released: Option<Stamp>,
    /// The messages that announce the start or the end of the dual floor, but lack the G bit.
    without_g_bit: Vec<(Kind, Stamp)>,
}

impl GBitCheck {
    pub fn new(granted: Stamp) -> Self {
        Self { granted, released: None, without_g_bit: Vec::new() }
    }

    /// The overriding talker's Floor Release, or else its grant.
    fn latest_change(&self) -> Stamp {
        self.released.unwrap_or(self.granted)
    }

    pub fn changed_at(&self) -> Nanos {
        self.latest_change().at
    }

    /// Whether the overriding talker has released the floor.
    pub fn is_released(&self) -> bool {
        self.released.is_some()
    }

    /// The overriding talker sends a Floor Release.
    pub fn on_release(&mut self, now: Stamp) {
        self.released.get_or_insert(now);
    }

    /// A Floor Idle or Floor Taken with the G bit. Returns true if the dual floor is over, with nothing left to check.
    pub fn on_message_with_g_bit(&self, cx: &mut Context<'_>, kind: Kind) -> bool {
        cx.passed(&[Rule::DualFloorIndicator]);
        kind == Kind::Idle && self.is_released() && self.without_g_bit.is_empty()
    }

    /// A Floor Idle or Floor Taken without the G bit. Returns true if the message shows that the dual floor is over, in
    /// a way that needs no G bit.
    pub fn on_message_without_g_bit(
        &mut self,
        cx: &Context<'_>,
        leg_replays: &LegReplays,
        talkers: DualTalkers,
        located: &LocatedMessage,
        kind: Kind,
    ) -> bool {
        let Some((overriding, overridden)) = talkers.both() else { return true };
        let LocatedMessage { leg, talker, .. } = *located;
        let name_of = |key| cx.legs.get(key).map(|leg| leg.talker_name()).unwrap_or_default();
        let needs_g_bit = if self.is_released() {
            // The Floor Idle tells the others that the overriding talker has ended.
            kind == Kind::Idle && leg != overriding
        } else {
            // The Floor Taken tells the overridden talker of the overriding one.
            let [same_ssrc, same_identity] = name_of(overriding).compare(talker);
            let names_overriding = same_ssrc == Some(true) && same_identity != Some(false);
            kind == Kind::Taken && leg == overridden && cx.in_flight(self.granted.at) && names_overriding
        };
        let overridden_has_turn = has_turn(leg_replays, overridden);
        if needs_g_bit && overridden_has_turn && self.without_g_bit.len() < MAX_CITED {
            self.without_g_bit.push((kind, cx.now));
        }

        if self.is_released() {
            // The floor has gone to a third party. The overridden talker has thus ended too, and a plain Floor Idle was
            // right.
            kind == Kind::Taken && leg == overriding && name_of(overridden).differs(talker)
        } else {
            // The server has ended the turn of one of the two talkers.
            let reaches_overridden =
                leg == overridden || cx.legs.get(overridden).is_some_and(|it| it.non_controlling_leg() == Some(leg));
            leg == overriding || kind == Kind::Idle && reaches_overridden
        }
    }

    /// Suspects the kept messages without the G bit. They may be right unless the overridden talker has gone on.
    pub fn check_messages_without_g_bit(&mut self, cx: &mut Context<'_>, talkers: DualTalkers) {
        self.suspect_kept(cx, talkers, false);
    }

    /// The dual floor has ended in a way that needs no G bit, so the kept messages may be right.
    pub fn abandon(mut self, cx: &mut Context<'_>, talkers: DualTalkers) {
        self.suspect_kept(cx, talkers, true);
    }

    fn suspect_kept(&mut self, cx: &mut Context<'_>, talkers: DualTalkers, is_excused: bool) {
        let messages = std::mem::take(&mut self.without_g_bit);
        let Some(&(kind, first)) = messages.first() else { return };
        let Some((overriding_key, overridden_key)) = talkers.both() else { return };
        let (Some(overriding), Some(overridden)) = (cx.legs.get(overriding_key), cx.legs.get(overridden_key)) else {
            return;
        };
        let change = self.latest_change();
        let history = overridden.history();
        let has_gone_on = if kind == Kind::Idle {
            // A Floor Taken to the talker that has released shows that the floor stayed taken. After a Floor Idle, it may
            // be about the next turn.
            let [idle, taken] = [Kind::Idle, Kind::Taken].map(|kind| overriding.history().latest(kind));
            let is_of_same_turn = idle.at < change.at || taken.at - idle.at <= SAME_MOMENT;
            taken.at >= change.at && taken.is_after(idle) && is_of_same_turn
        } else {
            overridden.uplink_rtp().last().at > first.at || history.has_since(&[Kind::Release], self.granted.at)
        };
        let was_revoked = (history.latest(Kind::Granted).at..=first.at).contains(&history.latest(Kind::Revoke).at);
        let violation = Violation::DualFloorIndicator(kind);
        let suspicion = Suspicion::new(cx.legs, overriding_key, Side::Server, violation, first)
            .citing(EvidenceRole::DualChange, [change.frame])
            .citing(EvidenceRole::Copy, messages.iter().map(|(_, stamp)| stamp.frame));
        // The turn of a revoked talker may have ended with T3, whatever that talker sends.
        cx.suspect(suspicion.excused_by_state_if(is_excused || was_revoked || !has_gone_on));
    }
}
