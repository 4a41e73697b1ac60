//! The timers of an off-network device. What any other device sends may restart or stop them, so they show only while
//! the others are quiet. A device misses other packets than the capture does, so none of their messages is owed.

use super::running::Timers;
use super::watches;
use crate::calls::{Leg, LegKey, PAUSE, Side};
use crate::capture::time::{LONG_AGO, Nanos};
use crate::machine::Timer::*;
use crate::replay::context::Context;
use crate::replay::suspicion::EvidenceRole;
use crate::replay::violation::{RetransmitLimit, TimerMismatch, Violation};
use crate::wire::Kind;

/// The latest of something among the other devices of the group.
fn latest(cx: &Context<'_>, key: LegKey, of: impl Fn(&Leg) -> Nanos) -> Nanos {
    let others = cx.legs.members(cx.legs.call(key)).iter().filter(|&&other| other != key);
    others.map(|&other| of(&cx.legs[other])).max().unwrap_or(LONG_AGO)
}

/// A device sends a message. It `was_queued` before, and a grant is `to_another` than its last.
pub fn on_device_message(cx: &mut Context<'_>, timers: &mut Timers, kind: Kind, was_queued: bool, to_another: bool) {
    let (key, now) = (timers.leg(), cx.now.at);
    let message_at = latest(cx, key, |leg| leg.history().sent_at(Side::Client));
    let speech_at = latest(cx, key, |leg| leg.uplink_rtp().last().at);
    for timer in [T201, T204, T205] {
        let disturbed_at = if timer == T204 { message_at } else { message_at.max(speech_at) };
        if timers.run(timer).is_some_and(|run| disturbed_at >= run.started.at - cx.settings.in_flight) {
            timers.discard(cx, timer);
        }
    }
    if let Some(run) = timers.run(T205).filter(|_| kind == Kind::Release || kind == Kind::Granted && to_another) {
        timers.discard(cx, T205);
        // After the last repeat, T205 runs out once more.
        run.pace.into_iter().for_each(|pace| timers.expire(cx, T233, run.started, [now - run.started.at - pace; 2]));
    }
    timers.on_message(cx, kind);
    match kind {
        Kind::Request if was_queued => {
            let heard = cx.legs.members(cx.legs.call(key)).iter().map(|&it| cx.legs[it].uplink_rtp().last());
            // Its own request for its position may have run out, and a grant to another starts T203 again.
            // One that asks amid speech may have left the queue unseen.
            let is_waiting = cx.legs[key].history().latest(Kind::PositionRequest).at < message_at;
            if let Some(last) =
                heard.max_by_key(|it| it.frame).filter(|it| it.at > message_at && is_waiting && now - it.at > PAUSE)
            {
                timers.expire(cx, T203, last, [now - last.at; 2]);
            }
            timers.start(cx, T201, false);
        }
        Kind::Request if !timers.repeat(cx, T201) => timers.start(cx, T201, false),
        Kind::PositionRequest if !timers.repeat(cx, T204) => timers.start(cx, T204, false),
        Kind::Granted if !timers.repeat(cx, T205) => timers.start(cx, T205, false),
        Kind::Taken => on_taken(cx, timers, message_at.max(speech_at)),
        _ => {}
    }
}

/// A device takes the floor when T201 has run out with its counter at the limit (7.2.3.6.6).
fn on_taken(cx: &mut Context<'_>, timers: &mut Timers, disturbed_at: Nanos) {
    let Some(run) = timers.run(T201) else { return };
    let (key, window) = (timers.leg(), cx.settings.in_flight);
    // The capture has all of the attempt.
    let most = cx.settings.limit(T201).unwrap_or(run.sends);
    let began_by = run.started.at - Nanos::from(most) * run.pace.unwrap_or(0).max(cx.settings.timer(T201)) - 2 * window;
    let is_whole = run.is_whole && disturbed_at < began_by && began_by > 0;
    if is_whole && cx.settings.limit(T201).is_some_and(|limit| run.sends < limit) {
        let suspicion = cx.against(
            key,
            Side::Client,
            Violation::RetransmitLimit(RetransmitLimit::TooFew { timer: T201, sends: run.sends }),
        );
        cx.suspect(suspicion.citing(EvidenceRole::Repeat, [run.started.frame]));
    }
    timers.expire(cx, T201, run.started, [cx.now.at - run.started.at; 2]);
}

/// A talker gives up the floor when T206 and then T207 have run out (7.2.3.5.9 to 7.2.3.5.11).
pub fn on_device_speech(cx: &mut Context<'_>, timers: &mut Timers) {
    let (key, record) = (timers.leg(), cx.legs[timers.leg()].history());
    timers.discard_all(cx, &[T206]);
    let gave_up_at = record.latest(Kind::Release).at.max(record.latest(Kind::Granted).at);
    let burst = cx.legs[key].uplink_rtp().first();
    let run = timers.run(T206).filter(|run| run.started.at > gave_up_at && !burst.is_after(run.started));
    let Some(run) = run else { return timers.start(cx, T206, false) };
    let Some((warning, stop)) = cx.settings.stated(T206).zip(cx.settings.stated(T207)) else { return };
    let talked = cx.now.at - run.started.at;
    if talked > warning + stop + watches::of(T207).tolerance(cx.settings, warning + stop).1 {
        cx.suspect(
            cx.against(key, Side::Client, Violation::TimerMismatch(TimerMismatch::DeviceTalksOn { talked }))
                .citing(EvidenceRole::FirstMedia, [run.started.frame]),
        );
        timers.start(cx, T206, false);
    }
}
