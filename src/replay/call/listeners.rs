//! When the floor changes, the call's machine tells every listener (6.3.4.3.2, 6.3.4.4.2).
//!
//! Nearly all are told at once, so a duty is entered only for those who have not been within the in-flight window.

use crate::calls::{CallKey, LegKey, Role, Side};
use crate::capture::time::{NEVER, Nanos, Stamp};
use crate::machine::{Event, Facts, Kinds, general, towards};
use crate::replay::context::Context;
use crate::replay::duty::{Duty, Omission};
use crate::replay::leg::replay::{LegReplay, LegReplays};
use crate::wire::Kind;
use std::collections::VecDeque;

/// A change of the floor.
#[derive(Clone, Copy, Debug)]
struct Change {
    /// What the listeners are to be sent.
    kind: Kind,
    /// What caused it, and when the server acted on that.
    cause: Stamp,
    at: Nanos,
    grantee: Option<LegKey>,
}

#[derive(Clone, Debug, Default)]
pub struct ListenerNotifications {
    changes: VecDeque<Change>,
    /// Those who are still owed the latest change that has been looked at.
    untold: Vec<(LegKey, Omission)>,
}

impl ListenerNotifications {
    /// The call's machine has run an entry procedure. Of several within one window, a listener's latest notice of each
    /// kind shows only the last.
    pub fn on_entry(&mut self, entry: Event, cause: Stamp, at: Nanos, grantee: Option<LegKey>) {
        let sends = general::MACHINE.step(general::IDLE, entry, Facts::NONE).map_or(&[][..], |row| row.sends);
        for &kind in sends.iter().filter(|kind| kind.is_idle_or_taken()) {
            self.changes.retain(|change| change.kind != kind);
            self.changes.push_back(Change { kind, cause, at, grantee });
        }
    }

    /// The server has gone on to the next change, or to a repeat that `makes_up` for the last.
    pub fn move_on(&mut self, cx: &mut Context<'_>, leg_replays: &mut LegReplays, makes_up: bool) {
        for &(leg, omission) in &self.untold {
            leg_replays.get_mut(leg).into_iter().for_each(|exchange| exchange.cut_short(cx, omission, makes_up));
        }
        self.untold.clear();
    }

    /// A grantee that is told at once that it has lost the floor may have had the older grant, on a slower link.
    pub fn on_overtaken(&mut self, grantee: LegKey) {
        self.changes.retain(|change| change.grantee != Some(grantee));
    }

    /// The floor has not been freed after all.
    pub fn retract_idle(&mut self) {
        self.changes.retain(|change| change.kind != Kind::Idle);
    }

    /// A grantee has turned out to be in another call.
    pub fn hand_over(&mut self, grantee: LegKey, other: &mut Self) {
        other.changes.extend(self.changes.iter().filter(|change| change.grantee == Some(grantee)));
        self.on_overtaken(grantee);
    }

    pub fn next_look(&self, cx: &Context<'_>) -> Nanos {
        self.changes.front().map_or(NEVER, |change| change.at + cx.settings.in_flight)
    }

    pub fn look(&mut self, cx: &mut Context<'_>, call: CallKey, leg_replays: &mut LegReplays) {
        while let Some(change) = self.changes.pop_front_if(|change| !cx.in_flight(change.at)) {
            self.untold.clear();
            let next_at = self.changes.front().map_or(NEVER, |next| next.at);
            for &member in cx.legs.members(call).iter().filter(|&&member| Some(member) != change.grantee) {
                let omission =
                    leg_replays.get_mut(member).and_then(|exchange| change.look(cx, member, exchange, next_at));
                omission.into_iter().for_each(|omission| self.untold.push((member, omission)));
            }
            if next_at != NEVER {
                self.move_on(cx, leg_replays, false);
            }
        }
    }
}

impl Change {
    /// Gives what is still owed to a member of the call. The floor has changed again at `next_at`.
    fn look(&self, cx: &mut Context<'_>, key: LegKey, exchange: &mut LegReplay, next_at: Nanos) -> Option<Omission> {
        let (leg, omission) = (
            &cx.legs[key],
            if self.kind == Kind::Taken {
                Omission::MissingTaken { to_late_joiner: false }
            } else {
                Omission::MissingIdle
            },
        );
        let record = leg.history();
        // A non-controlling function makes its own Floor Taken of a grant.
        let is_direct =
            leg.role(Side::Client) != Role::NonControlling || self.kind == Kind::Idle && leg.is_non_controlling_leg();
        if !is_direct || leg.has_ended() || exchange.known_since() >= self.at {
            return None;
        }
        // On a slower link, the change shows later than on the others.
        let since = self.at - if self.kind == Kind::Taken { cx.settings.disorder() } else { cx.settings.in_flight };
        if record.latest(self.kind).at >= since {
            cx.passed(omission.rules());
            return None;
        }
        let was_listener = match self.kind {
            Kind::Taken => {
                exchange.grant_status().turn().is_none()
                    && exchange.grant_status().ended_at().is_none_or(|at| at < next_at)
            }
            // An Idle that a grant follows at once may have been for the talker alone.
            _ if next_at - self.at <= cx.settings.disorder() => false,
            _ if exchange.expect_idle() => return Some(Omission::UnansweredRelease),
            _ => {
                next_at != NEVER
                    || exchange.server_states().may_be(towards::TAKEN)
                        && !record.has_since(&[Kind::Taken, Kind::Granted], self.at)
            }
        };
        if !was_listener {
            return None;
        }
        // Someone who is revoked for sending without the floor is told nothing until it releases (6.3.5.7).
        let (revoked, released) = (record.latest(Kind::Revoke).at, record.latest(Kind::Release).at);
        let has_obeyed = (revoked..self.at - cx.settings.in_flight).contains(&released);
        let is_revoked =
            revoked > record.idle_or_taken_at() || revoked > self.at - cx.settings.answer_timeout && !has_obeyed;
        let excusing_states = if is_revoked { towards::SENDS_MEDIA } else { 0 };
        let duty = Duty::new(omission, Side::Server, self.cause, self.at + cx.settings.answer_timeout);
        let duty = duty.met_by(Kinds::of(&[self.kind])).found_in(exchange.server_states().states(), excusing_states);
        exchange.owe(cx, duty);
        Some(omission)
    }
}
