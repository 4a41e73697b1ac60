//! Hands each event of `calls` that is not a control message to the machines that it concerns.

use super::{Machines, get_or_insert, is_off_network};
use crate::calls::{AcceptedUpgrade, CallEvent, CallKey, IdentityViolation, LegKey, Negotiation, Role, Side};
use crate::capture::time::Stamp;
use crate::machine::Timer;
use crate::replay::call::general::GeneralFloorControl;
use crate::replay::call::joining::Joiner;
use crate::replay::call_control::upgrade;
use crate::replay::context::Context;
use crate::replay::leg::sdp;
use crate::replay::relay;
use crate::replay::relay_steps;
use crate::replay::speech::Forwarding;
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::Violation;
use crate::rule::Rule;

impl Machines {
    pub fn on_call_event(&mut self, cx: &mut Context<'_>, event: CallEvent) {
        match event {
            CallEvent::RtpFromClient { leg, .. } if is_off_network(cx, leg) => self.on_device_rtp(cx, leg),
            CallEvent::RtpFromClient { leg, sure: true } => self.on_uplink_rtp(cx, leg),
            CallEvent::RtpFromClient { leg, sure: false } => self.on_unattributed_rtp(cx, leg),
            CallEvent::RtpToClient(leg) => self.on_downlink_rtp(cx, leg),
            CallEvent::Violation { leg, by, stamp, violation } => suspect_identity(cx, leg, by, stamp, violation),
            CallEvent::Negotiation(leg, negotiation) => self.on_negotiation(cx, leg, negotiation),
            CallEvent::Unseen(leg) => self.on_unseen(cx, leg),
            CallEvent::MaybeCopy { leg, .. } if is_off_network(cx, leg) => {
                if let Some(timers) = self.timers.get_mut(leg) {
                    timers.on_maybe_copy();
                }
            }
            CallEvent::MaybeCopy { leg, from, kind, is_ack } => {
                let leg_replay = self.leg_replay_or_new(cx, leg);
                if is_ack {
                    leg_replay.on_possible_ack(cx, from, kind);
                } else {
                    leg_replay.on_possible_message(cx, from, kind);
                }
                self.discard_timers(cx, leg);
            }
            CallEvent::Forwarded(leg, kind) => {
                if let Some(leg_replay) = self.leg_replays.get_mut(leg) {
                    leg_replay.on_forwarded(cx, kind);
                }
                relay_steps::on_forwarded(cx, leg, kind);
            }
            CallEvent::PassedDown(relayed) => {
                let floor_control = self.floor_controls.get(cx.legs.call(relayed.leg));
                self.relay_steps.on_passed_down(
                    cx,
                    relayed,
                    floor_control.is_some_and(GeneralFloorControl::may_be_dual),
                );
                self.relays.on_passed_down(cx, relayed);
            }
            CallEvent::AckBitPassedUp { lower, upper } => self.relays.on_ack_bit_passed_up(cx, lower, upper),
            CallEvent::Compared(comparison) => relay::on_compared(cx, comparison),
            CallEvent::Ended(leg) => self.on_call_end(cx, leg),
            CallEvent::Moved { leg, from } => self.on_moved(cx, leg, from),
            CallEvent::Closed(leg, _) => self.on_close(cx, leg),
            CallEvent::Burst(_) | CallEvent::Sip(..) | CallEvent::Frame(..) => {}
        }
    }

    /// A step of SIP that bears on floor control.
    fn on_negotiation(&mut self, cx: &mut Context<'_>, leg: LegKey, negotiation: Negotiation) {
        if let Negotiation::SetUp { stamp, granted, sets_first_state: untouched, .. } = negotiation {
            cx.passed(&[Rule::InvalidSdpAnswer, Rule::InvalidSdpOffer, Rule::WrongPort]);
            if untouched && !granted {
                self.joiners.insert(leg, Joiner::new(stamp));
            }
        }
        if let Negotiation::Accepted(answer) = negotiation
            && let Some(timers) = self.timers_or_new(cx, leg)
        {
            timers.start_with_call(cx, answer);
        }
        if let Negotiation::Upgraded(AcceptedUpgrade { is_granted: false, .. }) = negotiation
            && let Some(timers) = self.timers_or_new(cx, leg)
        {
            timers.start_with_upgrade(cx);
        }
        self.call_control.on_negotiation(cx, leg, negotiation);
        if let Negotiation::Upgraded(AcceptedUpgrade { is_emergency: true, is_granted: false, .. }) = negotiation
            && let Some(floor_control) = self.floor_controls.get(cx.legs.call(leg))
        {
            upgrade::expect_preemption(cx, &mut self.leg_replays, floor_control, leg);
        }
        if let Some(granted) = self.leg_replay_or_new(cx, leg).on_negotiation(cx, negotiation) {
            let call = cx.legs.call(leg);
            let floor_control = get_or_insert(&mut self.floor_controls, call, || GeneralFloorControl::new(call));
            floor_control.on_grant_in_sdp(cx, &mut self.leg_replays, leg, granted);
        }
    }

    /// Something may have happened on a leg that the capture does not show.
    fn on_unseen(&mut self, cx: &mut Context<'_>, leg: LegKey) {
        if let Some(leg_replay) = self.leg_replays.get_mut(leg) {
            leg_replay.on_unseen(cx);
        }
        self.discard_timers(cx, leg);
        self.joiners.remove(leg);
        self.occasional.forget(leg);
    }

    /// A BYE or a Disconnect ends the call for a leg's participant. Only T56, which repeats the Disconnect, runs on.
    fn on_call_end(&mut self, cx: &mut Context<'_>, leg: LegKey) {
        if let Some(floor_control) = self.floor_controls.get_mut(cx.legs.call(leg)) {
            floor_control.on_leave(cx, &self.leg_replays, leg);
        }
        self.leg_replay_or_new(cx, leg).on_call_end(cx);
        if let Some(timers) = self.timers.get_mut(leg) {
            timers.end_all(cx, &[Timer::T56]);
        }
        self.occasional.forget(leg);
        cx.passed(&[Rule::MessageAfterRelease]);
    }

    /// A leg has turned out to belong to another call than `old_call`. The leg may have moved again since the event was
    /// queued, so its present call is looked up.
    fn on_moved(&mut self, cx: &mut Context<'_>, leg: LegKey, old_call: CallKey) {
        let new_call = cx.legs.call(leg);
        self.check_idle_to_joiner(cx, leg, old_call, new_call);
        if let &[first, second] = cx.legs.members(new_call) {
            self.check_idle_to_joiner(cx, if first == leg { second } else { first }, new_call, old_call);
        }
        if self.floor_controls.contains_key(old_call) {
            get_or_insert(&mut self.floor_controls, new_call, || GeneralFloorControl::new(new_call));
            if let Some([new, old]) = self.floor_controls.get_disjoint_mut([new_call, old_call]) {
                new.adopt(cx, &mut self.leg_replays, leg, old);
            }
        }
        self.occasional.on_moved(leg, old_call, new_call, self.floor_controls.get(old_call));
        if self.forwarding.contains_key(old_call) {
            get_or_insert(&mut self.forwarding, new_call, || Forwarding::new(new_call));
            if let Some([new, old]) = self.forwarding.get_disjoint_mut([new_call, old_call]) {
                new.adopt(cx, leg, old);
            }
        }
        // When the first two legs of a call come together, either may be the one that joined later.
        let members = cx.legs.members(new_call);
        if members.len() == 2 {
            for &member in members {
                self.check_joiner(cx, member, new_call);
            }
        } else {
            self.check_joiner(cx, leg, new_call);
        }
    }

    /// The call `own_call` of a leg is about to become one with `other_call`. If the leg's participant was told on
    /// joining that the floor is free, the other call shows whether it was.
    fn check_idle_to_joiner(&mut self, cx: &mut Context<'_>, leg: LegKey, own_call: CallKey, other_call: CallKey) {
        if let Some(idle) = self.joiners.get(leg).and_then(Joiner::told_idle)
            && let Some([own, other]) = self.floor_controls.get_disjoint_mut([own_call, other_call])
            && other.check_idle_to_joiner(cx, &self.leg_replays, leg, idle)
        {
            own.forget_idle(idle);
            self.joiners.remove(leg);
        }
    }

    /// The call of a joiner has become known, and with it whether the floor was held when the participant joined.
    fn check_joiner(&mut self, cx: &mut Context<'_>, leg: LegKey, call: CallKey) {
        if let Some(joiner) = self.joiners.remove(leg)
            && let Some(floor_control) = self.floor_controls.get(call)
            && let Some(held_until) = floor_control.end_of_hold_at(joiner.joined_at())
        {
            joiner.on_floor_was_held(cx, self.leg_replay_or_new(cx, leg), held_until);
        }
    }

    /// A leg is followed no further. Its `LegReplay` stays for the pending checks, until `Machines::forget`.
    fn on_close(&mut self, cx: &mut Context<'_>, key: LegKey) {
        let call = cx.legs.call(key);
        if let Some(leg_replay) = self.leg_replays.get_mut(key) {
            leg_replay.on_close(cx);
        }
        if let Some(floor_control) = self.floor_controls.get_mut(call) {
            floor_control.on_close(cx, key);
        }
        if let Some(forwarding) = self.forwarding.get_mut(call) {
            forwarding.on_close(cx, key);
        }
        if let Some(mut timers) = self.timers.remove(key) {
            timers.on_close(cx);
        }
        if let Some(conversation) = self.conversations.get_mut(call) {
            conversation.on_close(cx, key);
        }
        self.relays.on_close(key);
        self.occasional.forget(key);
        self.call_control.on_close(key);
        if let Some(mut group) = self.groups.remove(call) {
            group.on_close(cx);
        }
        self.leaks.remove(key);
        self.joiners.remove(key);
        if cx.legs[key].role(Side::Server) == Role::NonControlling {
            sdp::check_queueing_is_offered_on(cx, key);
        }
    }
}

/// Raises a suspicion of a violation that `calls` has found.
fn suspect_identity(cx: &mut Context<'_>, leg: LegKey, by: Side, stamp: Stamp, violation: IdentityViolation) {
    let suspicion = Suspicion::new(cx.legs, leg, by, Violation::Identity(violation), stamp);
    cx.suspect(match violation {
        IdentityViolation::RelayTrackInfo(_) => suspicion.not_relayed(),
        IdentityViolation::SessionIdentityMismatch { connect } => suspicion.citing(EvidenceRole::Connect, [connect]),
        IdentityViolation::MessageAfterRelease { end, .. } | IdentityViolation::SpeechAfterRelease { end, .. } => {
            suspicion.citing(EvidenceRole::CallEnd, [end])
        }
        IdentityViolation::WrongPort { sdp, .. } => suspicion.not_relayed().citing(EvidenceRole::SdpAnswer, [sdp]),
        IdentityViolation::InvalidSdpAnswer { offer, .. } => suspicion.citing(EvidenceRole::SdpOffer, [offer]),
        _ => suspicion,
    });
}
