//! The course of the machines that a server has for a whole call.

use super::Cue;
use crate::capture::time::Nanos;
use crate::machine::{Event, Facts, Guard, Timer, UNKNOWN, dual, general};
use crate::replay::leg::{Leg, Side};
use crate::replay::sequence::Talker;
use crate::replay::{LegKey, Replay, Role};
use crate::wire::{Kind, Message, cause, field, indicator};

impl Replay<'_> {
    /// What a server message says of the general and the dual floor machine.
    pub fn tell_of_call(&mut self, key: LegKey, message: &Message<'_>, talker: Talker) {
        use general::*;
        let (leg, cx) = (&self.legs[key], &mut self.cx);
        // A relay does not arbitrate.
        if leg.ends[Side::Server].role == Role::NonControlling || leg.relayed.upper_id.is_some() && !leg.is_tagged() {
            return;
        }
        let call = &mut self.calls[leg.call];
        let ([state, dual_state], marked) = (call.told, message.indicates(indicator::DUAL_FLOOR));
        let lately = |at: Nanos| cx.now.at - at <= 2 * cx.settings.in_flight;
        // Without the holder's leg, a Release is the likeliest way for the floor to be freed.
        let freed_by = match state {
            _ if lately(call.released_at) || !call.sees_holder => Event::Receive(Kind::Release),
            REVOKING => Event::Expire(Timer::T3),
            _ => Event::Expire(Timer::T1),
        };
        let overriding = call
            .holders
            .last()
            .map(|&holder| &self.legs[holder])
            .filter(|holder| holder.hold.overriding || holder.hold.ended_at.is_some());
        let is_new_talker = message.kind == Kind::Granted
            || message.kind == Kind::Taken
                && call.taken.talker != talker
                && !call.turn.is_some_and(|turn| {
                    lately(turn.granted.at)
                        || call.sees_holder
                            && !talker.differs(self.legs.get(turn.holder).map(Leg::as_talker).unwrap_or_default())
                });
        let dual_event = match message.kind {
            Kind::Granted if marked => Some(Event::Receive(Kind::Request)),
            Kind::Taken if marked && is_new_talker && leg.hold.released.is_none() && !lately(call.released_at) => {
                Some(Event::Receive(Kind::Request))
            }
            _ if dual_state != dual::TAKEN => None,
            Kind::Revoke if leg.hold.overriding => Some(Event::Expire(Timer::T12)),
            Kind::Idle | Kind::Taken | Kind::ReleaseMulti
                if overriding.is_some_and(|it| it.hold.released.is_some()) =>
            {
                Some(Event::Receive(Kind::Release))
            }
            Kind::Idle | Kind::Taken | Kind::ReleaseMulti if lately(call.released_at) => Some(Event::Terminate),
            Kind::Idle if !call.turn.is_some_and(|turn| lately(turn.granted.at)) => {
                Some(if marked { Event::Expire(Timer::T11) } else { Event::Terminate })
            }
            _ => None,
        };
        if let Some(event) = dual_event {
            call.told[1] = leg.tell(cx, Cue::new(&dual::MACHINE, dual_state, event).assuming(dual::START_STOP));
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
        call.told[0] = leg.tell(cx, Cue::new(&MACHINE, state, event).given(facts).insisting_on(assumed));
    }
}
