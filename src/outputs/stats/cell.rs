//! The figures of one leg in one slice of time.

use crate::calls::{Leg, LegId, Party, Role, RtpAmount, Side};
use crate::capture::time::{MICRO, Nanos};
use crate::machine::Timer;
use crate::outputs::presses::Press;
use crate::replay::Measure;
use crate::report::presses::Trouble;
use crate::report::stats::{FiguresSum, PackedFigures, TimerSum};
use crate::rules::MessageOnLeg;
use crate::wire::{Kind, field};
use std::collections::BTreeMap;

/// The timers that a relay runs itself. The repeats on any other timer are ones that it only passes on.
const RELAY_TIMERS: [Timer; 5] = [Timer::T15, Timer::T16, Timer::T17, Timer::T55, Timer::T56];

pub struct Cell {
    pub leg_id: LegId,
    pub slice: Nanos,
    pub figures: PackedFigures,
}

/// What messages are counted by.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct KindAndCause {
    kind: Kind,
    /// The Reject Cause of a Floor Deny or Floor Revoke.
    cause: Option<u16>,
}

/// The runs of one timer on a leg.
struct TimerStats {
    /// The party that was first seen to run the timer.
    by: Party,
    sum: TimerSum,
}

/// A cell of a leg that is not closed yet.
#[derive(Default)]
pub struct OpenCell {
    /// The sum of the leg's presses.
    of_presses: FiguresSum,
    /// The presses without speech, from before the capture had any RTP of the party.
    silent_before_rtp: u64,
    /// The measures that are not of a press.
    measured: FiguresSum,
    /// By the side that sends.
    rtp: [RtpAmount; 2],
    repeats: u64,
    messages: BTreeMap<KindAndCause, u64>,
    timers: BTreeMap<Timer, TimerStats>,
}

/// A cell in two parts, of which the second does not count above a relay.
pub struct CellSums {
    /// The presses, messages and timers.
    pub counted: FiguresSum,
    /// The other measures and the RTP loss.
    pub measured: FiguresSum,
}

fn micros(value: Nanos) -> u64 {
    (value / MICRO).max(0) as u64
}

impl OpenCell {
    pub fn on_press(&mut self, press: &Press) {
        let sum = &mut self.of_presses;
        sum.outcomes.add(press.outcome, 1);
        for trouble in press.troubles() {
            sum.troubles.add(trouble, 1);
        }
        for (measure, value) in press.measures() {
            sum.histograms[measure as usize].record(micros(value));
        }
        self.silent_before_rtp += u64::from(press.is_silent && !press.has_rtp);
    }

    pub fn on_message(&mut self, on_leg: &MessageOnLeg<'_>) {
        let kind = if on_leg.fault.is_some() { Kind::Unknown } else { on_leg.message.kind };
        let cause = if matches!(kind, Kind::Deny | Kind::Revoke) { on_leg.message.number(field::CAUSE) } else { None };
        *self.messages.entry(KindAndCause { kind, cause }).or_default() += 1;
        self.repeats += u64::from(on_leg.repeat == Some(true));
    }

    pub fn on_measure(&mut self, measure: Measure, value: Nanos) {
        self.measured.histograms[measure as usize].record(micros(value));
    }

    pub fn on_rtp(&mut self, from: Side, amount: RtpAmount) {
        let sum = &mut self.rtp[from as usize];
        sum.packets += amount.packets;
        sum.lost += amount.lost;
    }

    pub fn on_timer(&mut self, by: Party, timer: Timer, value: Nanos) {
        self.timer_sum(by, timer).durations.record(micros(value));
    }

    pub fn on_sends(&mut self, by: Party, timer: Timer, count: u32) {
        let most_sends = &mut self.timer_sum(by, timer).sends;
        *most_sends = (*most_sends).max(Some(count));
    }

    fn timer_sum(&mut self, by: Party, timer: Timer) -> &mut TimerSum {
        &mut self.timers.entry(timer).or_insert_with(|| TimerStats { by, sum: TimerSum::default() }).sum
    }

    /// `leg` is `None` if it is no longer in memory.
    pub fn close(self, leg: Option<&Leg>) -> CellSums {
        let mut counted = self.of_presses;
        if leg.is_some_and(|leg| leg.uplink_rtp().amount().packets > 0) {
            counted.troubles.add(Trouble::NoSpeech, self.silent_before_rtp);
        }
        add_messages(&mut counted, self.messages);
        counted.repeats = self.repeats;
        for (timer, timer_stats) in self.timers {
            add_timer(&mut counted, timer, &timer_stats, leg);
        }
        let mut measured = self.measured;
        for (loss, amount) in measured.losses.iter_mut().zip(self.rtp) {
            loss.add(amount.packets.max(0) as u64, amount.lost.max(0) as u64);
        }
        CellSums { counted, measured }
    }
}

fn add_messages(sum: &mut FiguresSum, messages: BTreeMap<KindAndCause, u64>) {
    sum.messages = messages.values().sum();
    let [by_type, denies_by_cause, revokes_by_cause, _] = &mut sum.tallies;
    for (KindAndCause { kind, cause }, count) in messages {
        *by_type.entry(kind.name().into()).or_default() += count;
        let by_cause = match kind {
            Kind::Deny => &mut *denies_by_cause,
            Kind::Revoke => &mut *revokes_by_cause,
            _ => continue,
        };
        by_cause.insert(cause.map_or("none".into(), |cause| cause.to_string()), count);
    }
}

/// Lists a timer under the user that runs it, or else under the host.
fn add_timer(sum: &mut FiguresSum, timer: Timer, stats: &TimerStats, leg: Option<&Leg>) {
    let address = stats.by.address;
    let side = if leg.is_some_and(|leg| leg.client() == address) { Side::Client } else { Side::Server };
    // The leg may have learnt the party's role since the timer ran.
    let role = leg.map_or(stats.by.role, |leg| leg.role(side));
    if matches!(role, Role::Participating | Role::NonControlling) && !RELAY_TIMERS.contains(&timer) {
        return;
    }
    let party = match leg.and_then(Leg::user) {
        Some(user) if side == Side::Client => String::from_utf8_lossy(&user.id).into_owned(),
        _ => address.host.ip().to_string(),
    };
    sum.add_timer(&format!("{timer:?}"), &party, &stats.sum.durations.distribution(), stats.sum.sends);
}
