//! The timeline of the machines that a server has for a whole call: the general one (6.3.4) and dual floor (6.3.6).
//!
//! Only the server's messages show these machines, so each message is traced back to the event that most likely
//! caused it.

use super::step::TimelineStep;
use crate::calls::{Leg, LegKey, LocatedMessage, Role, Side, TalkerName};
use crate::capture::time::Nanos;
use crate::machine::general::{IDLE, REVOKING, TAKEN};
use crate::machine::{Event, Facts, Guard, State, Timer, UNKNOWN, dual, general};
use crate::replay::context::Context;
use crate::replay::states::grant_status::{DualPart, GrantStatus};
use crate::wire::{Kind, Message, cause, field, indicator};

/// What is known of a call's floor just before a message from the server.
pub struct FloorBeforeMessage<'a> {
    /// The grant status of the latest holder.
    pub holder: Option<&'a GrantStatus>,
    /// The leg and the time of the latest grant.
    pub grant: Option<(LegKey, Nanos)>,
    /// The capture has the leg of the participant who holds the floor.
    pub sees_holder: bool,
    /// The time of the holder's latest Floor Release.
    pub released_at: Nanos,
    /// The talker whom Floor Taken has announced to the listeners.
    pub talker: TalkerName,
}

impl FloorBeforeMessage<'_> {
    /// Whether a message is the first sign of a new talker. A Floor Taken about the talker `named` is no such sign if
    /// it repeats the announcement, or announces a grant that the capture has shown.
    fn shows_new_talker(&self, cx: &Context<'_>, kind: Kind, named: TalkerName) -> bool {
        let is_announced = |(grantee, granted_at): (LegKey, Nanos)| {
            let grantee_name = || cx.legs.get(grantee).map(Leg::talker_name).unwrap_or_default();
            is_recent(cx, granted_at) || self.sees_holder && !named.differs(grantee_name())
        };
        match kind {
            Kind::Granted => true,
            Kind::Taken => self.talker != named && !self.grant.is_some_and(is_announced),
            _ => false,
        }
    }
}

/// Whether the frame at hand can still be a consequence of a packet seen `at` that time.
fn is_recent(cx: &Context<'_>, at: Nanos) -> bool {
    at >= cx.now.at - 2 * cx.settings.in_flight
}

#[derive(Clone, Copy, Default)]
pub struct CallTimeline {
    general: State,
    dual: State,
}

impl CallTimeline {
    /// A leg has moved into this call from a call with the `other` timeline. That timeline is taken over if this one
    /// knows nothing yet, or if the other has the floor as taken.
    pub fn adopt(&mut self, other: &Self) {
        if self.general == UNKNOWN || other.general == TAKEN {
            *self = *other;
        }
    }

    /// Steps the two machines for a message from the server to a participant with the grant status `recipient`.
    pub fn on_message(
        &mut self,
        cx: &mut Context<'_>,
        located: &LocatedMessage,
        message: &Message<'_>,
        recipient: &GrantStatus,
        floor: &FloorBeforeMessage<'_>,
    ) {
        let key = located.leg;
        // A relay does not arbitrate, so its messages are no steps of these machines.
        if cx.legs[key].role(Side::Server) == Role::NonControlling || cx.legs[key].upper_leg().is_some() {
            return;
        }
        let was_dual = self.dual == dual::TAKEN;
        let is_new_talker = floor.shows_new_talker(cx, message.kind, located.talker);
        if let Some(event) = self.dual_event(cx, message, recipient, floor, is_new_talker) {
            let step = TimelineStep::new(&dual::MACHINE, self.dual, event);
            self.dual = step.if_unknown_from(dual::START_STOP).take(cx, key);
        }
        let is_about_dual_floor = message.indicates(indicator::DUAL_FLOOR) || was_dual && message.kind != Kind::Revoke;
        if !is_about_dual_floor && let Some(step) = self.general_step(cx, message, floor, is_new_talker) {
            self.general = step.take(cx, key);
        }
    }

    /// The event of the dual floor machine that has most likely caused a message, if any has.
    fn dual_event(
        &self,
        cx: &Context<'_>,
        message: &Message<'_>,
        recipient: &GrantStatus,
        floor: &FloorBeforeMessage<'_>,
        is_new_talker: bool,
    ) -> Option<Event> {
        let has_dual_bit = message.indicates(indicator::DUAL_FLOOR);
        let follows_release = is_recent(cx, floor.released_at);
        let follows_grant = floor.grant.is_some_and(|(_, granted_at)| is_recent(cx, granted_at));
        let overriding_talker_has_released = floor.holder.is_some_and(|holder| {
            (holder.dual() == DualPart::Overriding || holder.ended_at().is_some()) && holder.released().is_some()
        });
        match message.kind {
            Kind::Granted if has_dual_bit => Some(Event::Receive(Kind::Request)),
            Kind::Taken if has_dual_bit && is_new_talker && recipient.released().is_none() && !follows_release => {
                Some(Event::Receive(Kind::Request))
            }
            _ if self.dual != dual::TAKEN => None,
            Kind::Revoke if recipient.dual() == DualPart::Overriding => Some(Event::Expire(Timer::T12)),
            Kind::Idle | Kind::Taken | Kind::ReleaseMulti if overriding_talker_has_released => {
                Some(Event::Receive(Kind::Release))
            }
            Kind::Idle | Kind::Taken | Kind::ReleaseMulti if follows_release => Some(Event::Terminate),
            Kind::Idle if !follows_grant && has_dual_bit => Some(Event::Expire(Timer::T11)),
            Kind::Idle if !follows_grant => Some(Event::Terminate),
            _ => None,
        }
    }

    /// The step of the general machine that has most likely caused a message, if any has.
    fn general_step(
        &self,
        cx: &Context<'_>,
        message: &Message<'_>,
        floor: &FloorBeforeMessage<'_>,
        is_new_talker: bool,
    ) -> Option<TimelineStep> {
        let state = self.general;
        let request = Event::Receive(Kind::Request);
        // If the capture lacks the holder's leg, a Floor Release is the likeliest end of a turn.
        let end_of_turn = if is_recent(cx, floor.released_at) || !floor.sees_holder {
            Event::Receive(Kind::Release)
        } else if state == REVOKING {
            Event::Expire(Timer::T3)
        } else {
            Event::Expire(Timer::T1)
        };
        let step = |event| TimelineStep::new(&general::MACHINE, state, event).if_impossible_from(TAKEN);
        Some(match message.kind {
            Kind::Idle if state == UNKNOWN => step(Event::EnterIdle),
            Kind::Idle if state != IDLE => step(end_of_turn),
            Kind::Granted | Kind::Taken if state == IDLE || state == UNKNOWN => step(request).if_impossible_from(IDLE),
            Kind::Granted | Kind::Taken if is_new_talker && message.indicates(indicator::MULTI_TALKER) => {
                step(request).given(Facts::of(Guard::Multi))
            }
            Kind::Granted | Kind::Taken if is_new_talker => step(end_of_turn).given(Facts::of(Guard::Waiting)),
            Kind::ReleaseMulti => step(end_of_turn).given(Facts::of(Guard::Multi)),
            Kind::Revoke if state != REVOKING => match message.number(field::CAUSE) {
                // The machine towards the participant sends this Floor Revoke by itself.
                Some(cause::REVOKE_NO_PERMISSION) => return None,
                Some(cause::REVOKE_PREEMPTED) => step(request).given(Facts::of(Guard::Preemptive)),
                Some(cause::REVOKE_BY_CLIENT) => step(Event::Receive(Kind::RevokeRequest)),
                _ => step(Event::Expire(Timer::T2)),
            },
            _ => return None,
        })
    }
}
