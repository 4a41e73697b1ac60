//! The course of the machines that a server has for a whole call.

use super::cue::TimelineStep;
use crate::calls::{Leg, LegKey, LocatedMessage, Role, Side, Talker};
use crate::capture::time::Nanos;
use crate::machine::{Event, Facts, Guard, State, Timer, UNKNOWN, dual, general};
use crate::replay::context::Context;
use crate::replay::states::grant_status::{DualPart, GrantStatus};
use crate::wire::{Kind, Message, cause, field, indicator};

/// How the floor stands before a message.
pub struct Scene<'a> {
    /// The latest holder, and the latest grant with its time.
    pub holder: Option<&'a GrantStatus>,
    pub grant: Option<(LegKey, Nanos)>,
    pub sees_holder: bool,
    pub released_at: Nanos,
    /// Whom the listeners have been told of.
    pub talker: Talker,
}

#[derive(Clone, Copy, Default)]
pub struct CallTimeline {
    general: State,
    dual: State,
}

impl CallTimeline {
    /// A leg joins the call from one with this course.
    pub fn adopt(&mut self, other: &Self) {
        if self.general == UNKNOWN || other.general == general::TAKEN {
            *self = *other;
        }
    }

    /// What a server's message says of the general and the dual floor machine. `hold` is that of its recipient.
    pub fn on_message(
        &mut self,
        cx: &mut Context<'_>,
        (&LocatedMessage { leg: key, talker, .. }, message): (&LocatedMessage, &Message<'_>),
        permission: &GrantStatus,
        scene: &Scene<'_>,
    ) {
        use general::*;
        // A relay does not arbitrate.
        if cx.legs[key].role(Side::Server) == Role::NonControlling || cx.legs[key].upper().is_some() {
            return;
        }
        let ([state, dual_state], marked) = ([self.general, self.dual], message.indicates(indicator::DUAL_FLOOR));
        let since = cx.now.at - 2 * cx.settings.in_flight;
        let lately = |at: Nanos| at >= since;
        // Without the holder's leg, a Release is the likeliest way for the floor to be freed.
        let freed_by = match state {
            _ if lately(scene.released_at) || !scene.sees_holder => Event::Receive(Kind::Release),
            REVOKING => Event::Expire(Timer::T3),
            _ => Event::Expire(Timer::T1),
        };
        let overriding = scene
            .holder
            .filter(|permission| permission.dual() == DualPart::Overriding || permission.ended_at().is_some());
        let is_new_talker = message.kind == Kind::Granted
            || message.kind == Kind::Taken
                && scene.talker != talker
                && !scene.grant.is_some_and(|(holder, at)| {
                    lately(at)
                        || scene.sees_holder && !talker.differs(cx.legs.get(holder).map(Leg::name).unwrap_or_default())
                });
        let dual_event = match message.kind {
            Kind::Granted if marked => Some(Event::Receive(Kind::Request)),
            Kind::Taken if marked && is_new_talker && permission.released().is_none() && !lately(scene.released_at) => {
                Some(Event::Receive(Kind::Request))
            }
            _ if dual_state != dual::TAKEN => None,
            Kind::Revoke if permission.dual() == DualPart::Overriding => Some(Event::Expire(Timer::T12)),
            Kind::Idle | Kind::Taken | Kind::ReleaseMulti if overriding.is_some_and(|it| it.released().is_some()) => {
                Some(Event::Receive(Kind::Release))
            }
            Kind::Idle | Kind::Taken | Kind::ReleaseMulti if lately(scene.released_at) => Some(Event::Terminate),
            Kind::Idle if !scene.grant.is_some_and(|(_, at)| lately(at)) => {
                Some(if marked { Event::Expire(Timer::T11) } else { Event::Terminate })
            }
            _ => None,
        };
        if let Some(event) = dual_event {
            self.dual = TimelineStep::new(&dual::MACHINE, dual_state, event).assuming(dual::START_STOP).tell(cx, key);
        }
        let multi = Facts::NONE.with(Guard::Multi, message.indicates(indicator::MULTI_TALKER));
        let revoke_cause = message.number(field::CAUSE).filter(|_| message.kind == Kind::Revoke);
        let (event, facts, assumed) = match message.kind {
            _ if marked || dual_state == dual::TAKEN && message.kind != Kind::Revoke => return,
            Kind::Idle if state != IDLE => (freed_by, Facts::NONE, TAKEN),
            Kind::Granted | Kind::Taken if state == IDLE || state == UNKNOWN => {
                (Event::Receive(Kind::Request), Facts::NONE, IDLE)
            }
            Kind::Granted | Kind::Taken if is_new_talker && multi.has(Guard::Multi) => {
                (Event::Receive(Kind::Request), multi, TAKEN)
            }
            Kind::Granted | Kind::Taken if is_new_talker => (freed_by, Facts::of(Guard::Waiting), TAKEN),
            Kind::ReleaseMulti => (freed_by, Facts::of(Guard::Multi), TAKEN),
            Kind::Revoke if state == REVOKING || revoke_cause == Some(cause::REVOKE_NO_PERMISSION) => return,
            Kind::Revoke if revoke_cause == Some(cause::REVOKE_PREEMPTED) => {
                (Event::Receive(Kind::Request), Facts::of(Guard::Preemptive), TAKEN)
            }
            Kind::Revoke if revoke_cause == Some(cause::REVOKE_BY_CLIENT) => {
                (Event::Receive(Kind::RevokeRequest), Facts::NONE, TAKEN)
            }
            Kind::Revoke => (Event::Expire(Timer::T2), Facts::NONE, TAKEN),
            _ => return,
        };
        let event = if state == UNKNOWN && message.kind == Kind::Idle { Event::EnterIdle } else { event };
        self.general = TimelineStep::new(&MACHINE, state, event).given(facts).insisting_on(assumed).tell(cx, key);
    }
}
