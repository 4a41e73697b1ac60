//! Which packets start, repeat and end the timers of an off-network device.
//!
//! A packet from any other device may restart or stop these timers, so they show only while the other devices are
//! quiet. A device misses other packets than the capture does, so no expiry is ever owed.

use super::behaviour::TimerBehaviour;
use super::leg_timers::{Expiry, LegTimers};
use super::run::Elapsed;
use super::starting::on_send;
use crate::calls::{Leg, LegKey, RTP_PAUSE, Side};
use crate::capture::time::{LONG_AGO, Nanos};
use crate::machine::Timer::*;
use crate::machine::off_network::{ACTIVE, MACHINE};
use crate::replay::context::Context;
use crate::replay::suspicion::EvidenceRole;
use crate::replay::violation::{RetransmitLimit, TimerMismatch, Violation};
use crate::wire::Kind;

/// The latest time that `time_of` gives for any other device of the group.
fn latest_of_others(cx: &Context<'_>, key: LegKey, time_of: impl Fn(&Leg) -> Nanos) -> Nanos {
    let others = cx.legs.members(cx.legs.call(key)).iter().filter(|&&other| other != key);
    others.map(|&other| time_of(&cx.legs[other])).max().unwrap_or(LONG_AGO)
}

/// A device sends a message. `was_queued` says whether the device was in the queue before, and `has_new_grantee`
/// whether the message is a Floor Granted for another user than the group's last one was.
pub fn on_device_message(
    cx: &mut Context<'_>,
    timers: &mut LegTimers,
    kind: Kind,
    was_queued: bool,
    has_new_grantee: bool,
) {
    let key = timers.leg();
    let others_message_at = latest_of_others(cx, key, |leg| leg.history().sent_at(Side::Client));
    let others_packet_at = others_message_at.max(latest_of_others(cx, key, |leg| leg.uplink_rtp().last().at));
    for timer in [T201, T204, T205] {
        let disturbed_at = if timer == T204 { others_message_at } else { others_packet_at };
        if timers.run(timer).is_some_and(|run| disturbed_at >= run.started.at - cx.settings.in_flight) {
            timers.discard(cx, timer);
        }
    }
    // An arbitrator that gives up on its grantee has waited for T233 (7.2.3.7.6, 7.2.3.7.7).
    let gives_up_grant = kind == Kind::Release || kind == Kind::Granted && has_new_grantee;
    if gives_up_grant && let Some(run) = timers.run(T205) {
        timers.discard(cx, T205);
        // After the last repeat of the grant, T205 expires once more before T233 starts.
        if let Some(pace) = run.pace {
            timers.expire(cx, T233, run.started, Elapsed::exactly(cx.now.at - run.started.at - pace));
        }
    }
    timers.stop_by_message(cx, kind);
    if kind == Kind::Request && was_queued {
        measure_t203(cx, timers, others_message_at);
        timers.discard(cx, T201);
    } else if kind == Kind::Taken {
        on_taken(cx, timers, others_packet_at);
    }
    on_send(cx, timers, &MACHINE, ACTIVE, kind, Expiry::NotOwed);
}

/// A queued device asks for the floor again when T203 has expired after the group's last RTP (7.2.3.8.10).
fn measure_t203(cx: &mut Context<'_>, timers: &mut LegTimers, others_message_at: Nanos) {
    let key = timers.leg();
    let members = cx.legs.members(cx.legs.call(key)).iter();
    let last_of_each = members.map(|&member| cx.legs[member].uplink_rtp().last());
    let Some(last_rtp) = last_of_each.max_by_key(|rtp| rtp.frame) else { return };
    // A later message, such as a grant to another device, may have restarted T203.
    let is_last_packet = last_rtp.at > others_message_at;
    // A device whose Floor Queue Position Request had no answer may have left the queue by T204 instead.
    let is_position_answered = cx.legs[key].history().latest(Kind::PositionRequest).at < others_message_at;
    // A device that asks while speech is flowing may have left the queue unseen.
    let has_speech_ended = cx.now.at - last_rtp.at > RTP_PAUSE;
    if is_last_packet && is_position_answered && has_speech_ended {
        timers.expire_since(cx, T203, last_rtp);
    }
}

/// A device takes the floor when T201 has expired with its counter at the limit (7.2.3.6.6).
fn on_taken(cx: &mut Context<'_>, timers: &mut LegTimers, others_packet_at: Nanos) {
    let Some(run) = timers.run(T201) else { return };
    if let Some(limit) = cx.settings.limit(T201).filter(|&limit| run.sends < limit) {
        // The requests are surely too few only if the capture was running, and the others were quiet, for as long as
        // the full number would have taken.
        let period = run.pace.unwrap_or(0).max(cx.settings.timer(T201));
        let earliest_start = run.started.at - Nanos::from(limit) * period - 2 * cx.settings.in_flight;
        let is_count_sure = run.has_all_sends && others_packet_at < earliest_start && earliest_start > 0;
        let violation = Violation::RetransmitLimit(RetransmitLimit::TooFew { timer: T201, sends: run.sends });
        let suspicion = cx.suspicion_against(timers.leg(), Side::Client, violation);
        cx.suspect(suspicion.citing(EvidenceRole::Repeat, [run.started.frame]).excused_by_state_if(!is_count_sure));
    }
    timers.expire_since(cx, T201, run.started);
}

/// A look at a device's RTP. A talker must give up the floor when T206 and then T207 have expired (7.2.3.5.9 to
/// 7.2.3.5.11).
pub fn on_device_speech(cx: &mut Context<'_>, timers: &mut LegTimers) {
    let key = timers.leg();
    let leg = &cx.legs[key];
    timers.discard_all(cx, &[T206]);
    let gave_up_at = leg.history().latest(Kind::Release).at.max(leg.history().latest(Kind::Granted).at);
    let burst_start = leg.uplink_rtp().first();
    let run_of_burst = timers.run(T206).filter(|run| run.started.at > gave_up_at && !burst_start.is_after(run.started));
    let Some(run) = run_of_burst else {
        timers.start(cx, T206, Expiry::NotOwed);
        return;
    };
    let Some((t206, t207)) = cx.settings.stated(T206).zip(cx.settings.stated(T207)) else { return };
    let talked = cx.now.at - run.started.at;
    if talked > TimerBehaviour::of(T207).longest_seen(cx.settings, t206 + t207) {
        let violation = Violation::TimerMismatch(TimerMismatch::DeviceTalksOn { talked });
        cx.suspect(
            cx.suspicion_against(key, Side::Client, violation).citing(EvidenceRole::FirstMedia, [run.started.frame]),
        );
        timers.start(cx, T206, Expiry::NotOwed);
    }
}
