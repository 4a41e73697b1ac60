//! Which messages start, repeat and end the participating function's timers for an MBMS subchannel (10.2.3).

use super::leg_timers::{Expiry, LegTimers};
use super::run::Elapsed;
use crate::capture::time::LONG_AGO;
use crate::machine::Timer::*;
use crate::replay::context::Context;
use crate::wire::Kind;

/// A message on an MBMS subchannel, or about one.
pub fn on_subchannel(cx: &mut Context<'_>, timers: &mut LegTimers, kind: Kind) {
    if let Some(run) = timers.run(T15).filter(|_| matches!(kind, Kind::Map | Kind::Unmap)) {
        // Each packet that reaches the participating function restarts T15, whether or not the packet is passed on.
        let leg = &cx.legs[timers.leg()];
        let upper = leg.upper_leg().and_then(|upper| cx.legs.get(upper));
        let active_at = upper.map_or(LONG_AGO, |upper| upper.history().active_at()).max(leg.downlink_rtp().last().at);
        let ran = cx.now.at - run.started.at.max(active_at);
        if kind == Kind::Map {
            timers.on_still_running(cx, T15, ran);
        } else {
            timers.expire(cx, T15, run.started, Elapsed::exactly(ran));
        }
    }
    let was_unmapping = timers.run(T17).is_some();
    timers.stop_by_message(cx, kind);
    if was_unmapping && kind.is_idle_or_taken() {
        // Although the conversation has resumed, the function may go on repeating its Unmap Group To Bearer.
        timers.start_uncertain(cx, T17);
    }
    match kind {
        Kind::Map => timers.repeat_or_start(cx, T16, Expiry::NotOwed),
        Kind::Unmap => timers.repeat_or_start(cx, T17, Expiry::Owed),
        Kind::Idle => timers.start(cx, T15, Expiry::NotOwed),
        _ => {}
    }
}
