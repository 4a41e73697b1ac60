//! Hands RTP to the machines of its leg, and to the checks of who is sent that speech.
//!
//! `calls` counts every RTP packet, but tells the replay of only some packets of a burst.

use super::{Machines, get_or_insert};
use crate::calls::{LegKey, Legs, RTP_PAUSE, Role, Side};
use crate::capture::time::NEVER;
use crate::machine::towards;
use crate::replay::call::general::GeneralFloorControl;
use crate::replay::call::joining::Joiner;
use crate::replay::context::Context;
use crate::replay::leg::replay::LegReplay;
use crate::replay::speech::{Forwarding, LeakSearch, OtherTalkers, SpeechSource};
use crate::replay::timers;

impl Machines {
    /// RTP from an off-network device.
    pub(super) fn on_device_rtp(&mut self, cx: &mut Context<'_>, leg: LegKey) {
        self.group_or_new(cx, leg).on_speech(cx, leg);
        if let Some(timers) = self.timers_or_new(cx, leg) {
            timers::on_device_speech(cx, timers);
        }
    }

    /// RTP that is surely from the participant of an on-network leg.
    pub(super) fn on_uplink_rtp(&mut self, cx: &mut Context<'_>, leg: LegKey) {
        self.leg_replay_or_new(cx, leg).on_rtp(cx);
        if cx.wants_coverage()
            && let Some(floor_control) = self.floor_controls.get(cx.legs.call(leg))
        {
            floor_control.count_rtp(cx, &self.leg_replays, leg);
        }
        if let Some(timers) = self.timers.get_mut(leg) {
            timers::on_speech(cx, timers);
        }
        self.occasional.on_uplink_rtp(cx, leg, self.leg_replays[leg].has_turn());
        self.check_who_is_sent_speech(cx, leg);
    }

    /// RTP that may be from the participant of an on-network leg, or from another.
    pub(super) fn on_unattributed_rtp(&mut self, cx: &mut Context<'_>, leg: LegKey) {
        self.leg_replay_or_new(cx, leg).on_unattributed_rtp(cx);
        if let Some(timers) = self.timers.get_mut(leg) {
            timers::on_unattributed_speech(cx, timers);
        }
    }

    /// The server must forward the holder's speech to the listeners, and must not send it back to the holder. The
    /// speech of a participant without permission must go to nobody.
    fn check_who_is_sent_speech(&mut self, cx: &mut Context<'_>, leg: LegKey) {
        let legs = cx.legs;
        let call = legs.call(leg);
        let leg_replays = &self.leg_replays;
        let leg_replay = &leg_replays[leg];
        let floor_control = self.floor_controls.get(call);
        let other_talkers = floor_control.map_or(OtherTalkers::Nobody, GeneralFloorControl::other_talkers);
        let holds_floor = match other_talkers {
            OtherTalkers::MultiTalker => leg_replay.holds_floor_as_multi_talker(),
            _ => leg_replay.holds_floor(),
        };
        let is_holders_speech = holds_floor && legs[leg].uplink_rtp().is_proven();

        let forwarding = get_or_insert(&mut self.forwarding, call, || Forwarding::new(call));
        if is_holders_speech {
            let members = legs.members(call);
            let served = members.iter().flat_map(|&member| legs[member].lower_legs());
            let subchannels = served.filter(|&&served| is_subchannel(legs, served));
            let recipients = members.iter().chain(subchannels).copied();
            forwarding.on_speech(cx, leg_replays, SpeechSource::Talker(leg), other_talkers, recipients);
        } else {
            forwarding.on_unowed_speech(cx, leg);
        }

        let sole_holder = || floor_control.and_then(|floor_control| floor_control.sole_holder(cx, leg_replays));
        let has_ended_override =
            self.occasional.has_ended_override(call, leg) && leg_replay.grant_status().released().is_some();
        let holder = if is_holders_speech {
            Some(leg)
        } else if let Some(next) = sole_holder().filter(|&next| has_taken_over(cx, &leg_replays[next], leg_replay)) {
            Some(next)
        } else if !leg_replay.surely_lacks_permission(cx) && !has_ended_override {
            self.leaks.remove(leg);
            return;
        } else if other_talkers == OtherTalkers::Nobody {
            sole_holder()
        } else {
            None
        };
        match self.leaks.get_mut(leg).filter(|leak| leak.goes_on(cx, other_talkers, holder)) {
            Some(leak) => leak.look(cx, leg_replays, forwarding, holder),
            None => {
                self.leaks.insert(leg, LeakSearch::new(cx, forwarding, leg, other_talkers, holder));
            }
        }
    }

    /// RTP that is sent to a joiner, to a relay, or to a listener that wants none.
    pub(super) fn on_downlink_rtp(&mut self, cx: &mut Context<'_>, key: LegKey) {
        self.occasional.on_downlink_rtp(cx, key);
        let leg = &cx.legs[key];
        let rtp = leg.downlink_rtp();
        // Speech that goes on for so long shows that another participant holds the floor.
        let shows_talker = rtp.amount().time > 2 * cx.settings.in_flight && rtp.is_flowing(cx.now.at);
        // After a Floor Idle, only speech that was flowing from the start is of a turn that the joiner has found.
        let is_later_turn =
            |joiner: &Joiner| joiner.told_idle().is_some_and(|idle| rtp.first_at() > idle.at + cx.settings.in_flight);
        if shows_talker && let Some(joiner) = self.joiners.remove(key).filter(|joiner| !is_later_turn(joiner)) {
            joiner.on_floor_was_held(cx, self.leg_replay_or_new(cx, key), NEVER);
        }

        // A relay must pass the speech on to the legs that it serves. Where the capture has the talker's own RTP, that
        // is already checked from the talker's leg.
        let lacks_talker = |&lower: &LegKey| {
            let leg_in_call = if is_subchannel(cx.legs, lower) { key } else { lower };
            !self.has_talkers_rtp(cx, leg_in_call)
        };
        let recipients: Vec<_> = leg.lower_legs().iter().copied().filter(lacks_talker).collect();
        if !recipients.is_empty() {
            let call = cx.legs.call(key);
            let forwarding = get_or_insert(&mut self.forwarding, call, || Forwarding::new(call));
            forwarding.on_speech(
                cx,
                &self.leg_replays,
                SpeechSource::Upper(key),
                OtherTalkers::Nobody,
                recipients.into_iter(),
            );
        }
    }

    /// Whether the capture has current RTP from the participant who holds the floor in the call of `member`.
    fn has_talkers_rtp(&self, cx: &Context<'_>, member: LegKey) -> bool {
        if cx.legs.get(member).is_none() {
            return false;
        }
        let floor_control = self.floor_controls.get(cx.legs.call(member));
        let Some(grantee) = floor_control.and_then(GeneralFloorControl::grantee) else { return false };
        let has_turn = self.leg_replays.get(grantee).is_some_and(|leg_replay| leg_replay.has_turn());
        has_turn
            && cx.legs.get(grantee).is_some_and(|talker| {
                let rtp = talker.uplink_rtp();
                rtp.is_proven() && cx.now.at - rtp.last().at <= RTP_PAUSE
            })
    }
}

/// Whether the floor has gone from a `revoked` talker to the `next`. The grace period is then over (6.3.4.5), whether or
/// not the revoked talker has been told.
fn has_taken_over(cx: &Context<'_>, next: &LegReplay, revoked: &LegReplay) -> bool {
    let (Some(new), Some(old)) = (next.grant_status().turn(), revoked.grant_status().turn()) else { return false };
    let is_dual = next.grant_status().is_dual() || revoked.grant_status().is_dual();
    revoked.server_states().states() == towards::REVOKING
        && old.is_superseded
        && new.granted.at - old.granted.at > cx.settings.in_flight
        && !is_dual
}

fn is_subchannel(legs: &Legs<'_>, key: LegKey) -> bool {
    legs.get(key).is_some_and(|leg| leg.role(Side::Client) == Role::Subchannel)
}
