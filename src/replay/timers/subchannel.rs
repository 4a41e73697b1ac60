//! Which messages start, repeat and end the participating function's timers for an MBMS subchannel (10.2.3).

use super::leg_timers::{Expiry, LegTimers};
use super::run::Elapsed;
use super::starting::{on_send, start_by};
use crate::capture::time::LONG_AGO;
use crate::machine::Timer::*;
use crate::machine::mbms::{ACTIVE, MACHINE};
use crate::machine::{Event, Facts, Guard};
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
    if kind == Kind::Unmap && !timers.try_repeat(cx, T17) {
        start_by(cx, timers, MACHINE.step(ACTIVE, Event::Expire(T15), Facts::of(Guard::Listeners)), Expiry::Owed);
    } else if matches!(kind, Kind::Map | Kind::Idle) {
        on_send(cx, timers, &MACHINE, ACTIVE, kind, Expiry::NotOwed);
    }
}
