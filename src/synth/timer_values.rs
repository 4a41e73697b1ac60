//! The values of the timers and counters of clause 11: those of one call, and those that hold for a whole capture.

use super::fault::Fault;
use super::form::{Drift, Form};
use super::habits::Habits;
use super::plan::Plan;
use crate::capture::time::{MILLI, Nanos, SECOND};
use crate::machine::Timer::{self, *};
use std::fmt::Write;

/// The legal ranges, in milliseconds. Where clause 11 sets no bound, these reach well past the values in use.
#[rustfmt::skip]
const RANGES: [(Timer, Nanos, Nanos); 19] = [
    (T1, 1_000, 6_000), (T3, 0, 5_000), (T7, 300, 5_000), (T8, 300, 2_000), (T11, 1_000, 6_000), (T20, 300, 1_500),
    (T55, 1_000, 4_000), (T56, 1_000, 4_000), (T100, 800, 2_000), (T101, 800, 2_000), (T104, 500, 2_000),
    (T132, 1_000, 6_000), (T15, 5_000, 30_000), (T201, 20, 100), (T203, 2_000, 6_000), (T204, 40, 200), (T205, 40, 200),
    (T206, 2_000, 27_000), (T233, 500, 5_000),
];

/// What the parties of a call are configured with. A counter goes by its timer.
#[derive(Clone, Copy, Debug)]
pub struct TimerValues {
    periods: [Nanos; Timer::COUNT],
    limits: [Option<u32>; Timer::COUNT],
    /// The limits that a fault has put in their place in mid-call.
    changed: [Option<u32>; Timer::COUNT],
    /// The timer that a fault has given another value for good.
    misconfigured: Option<(Timer, Drift)>,
}

impl TimerValues {
    /// Departs from the defaults as the plan, the habits and the fault ask.
    pub fn draw(plan: &Plan, habits: &Habits, rng: &mut fastrand::Rng) -> Self {
        let mut values = Self {
            periods: Timer::DEFAULTS.map(|(_, millis, _)| Nanos::from(millis) * MILLI),
            limits: Timer::DEFAULTS.map(|(.., limit)| limit),
            changed: [None; Timer::COUNT],
            misconfigured: None,
        };
        if plan.vary {
            values.vary(rng);
        }
        if habits.no_idle_repeats {
            values.limits[T7 as usize] = Some(1);
        }
        values.suit_fault(plan);
        values
    }

    fn vary(&mut self, rng: &mut fastrand::Rng) {
        for (timer, low, high) in RANGES {
            self.set_period(timer, rng.i64(low * MILLI..=high * MILLI));
        }
        for timer in [T2, T12] {
            self.set_period(timer, rng.i64(2..=30) * SECOND);
        }
        for (timer, most) in [(T7, 10), (T20, 3), (T100, 3), (T101, 3), (T104, 3)] {
            self.limits[timer as usize] = Some(rng.u32(1..=most));
        }
    }

    fn suit_fault(&mut self, plan: &Plan) {
        use Fault::*;
        let form = plan.chosen_form();
        if let Some((form, timer)) = form.zip(plan.faulty_timer()) {
            return self.suit_timer(timer, form);
        }
        match plan.fault {
            Some(RevokeIgnored | MissingRelease | TalkTimeExceeded) => self.set_period(T2, 4 * SECOND),
            _ if plan.anywhere => {}
            Some(UnansweredPositionRequest | RelayNotForwarded) => {
                self.set_period(T104, 60 * SECOND);
                self.set_period(T2, 60 * SECOND);
            }
            Some(WrongCause | WrongAnnouncement | WrongQueuePosition) => self.set_period(T2, 60 * SECOND),
            // The request stays an implicit one.
            _ if form == Some(Form::ImplicitRequest) => self.limits[T101 as usize] = Some(1),
            _ if plan.has_fault_in_speech() || form == Some(Form::JoinerUntold) => {
                self.set_period(T2, 60 * SECOND);
                self.set_period(T12, 60 * SECOND);
            }
            _ => {}
        }
    }

    /// Gives the timer that is to be at fault room to be clearly off, and keeps the others from ending its run.
    fn suit_timer(&mut self, timer: Timer, form: Form) {
        let (least, most) = match (form, timer) {
            (Form::Drift(_, Drift::Short), T2 | T12) => (8_000, 30_000),
            (_, T2 | T12) => (2_000, 30_000),
            (Form::Drift(_, Drift::Short), T1 | T11 | T15 | T203 | T206) => (4_000, 6_000),
            (_, T1 | T11 | T15 | T203 | T206) => (2_000, 3_000),
            (Form::Drift(_, Drift::Short), T201 | T204 | T205) => (400, 400),
            (Form::Drift(_, Drift::Short), _) => (2_000, 4_000),
            (Form::Counter(_), T20) => (300, 700),
            _ => (20, 1_000),
        };
        self.set_period(timer, self.period(timer).clamp(least * MILLI, most * MILLI));
        let others: &[(Timer, Nanos)] = match timer {
            T1 | T104 => &[(T2, 60)],
            T3 => &[(T1, 6), (T2, 3)],
            T8 => &[(T1, 6), (T2, 3), (T3, 5)],
            T11 => &[(T2, 60), (T12, 60)],
            // The next conversation does not end while the Unmap of this one is still repeated.
            T17 => &[(T15, 5)],
            T20 => &[(T1, 6), (T132, 6)],
            T100 | T132 => &[(T1, 6)],
            T203 | T204 => &[(T206, 27)],
            T205 => &[(T203, 6), (T233, 5)],
            T207 => &[(T206, 2)],
            T233 => &[(T203, 6)],
            _ => &[],
        };
        for &(other, seconds) in others.iter() {
            self.set_period(other, seconds * SECOND);
        }
        match timer {
            // Each repeat would restart it, or put it off.
            T15 | T17 => self.limits[T7 as usize] = Some(1),
            T132 => self.limits[T20 as usize] = Some(1),
            _ => {}
        }
        let least = if form == Form::Counter(timer) { 1 } else { 2 };
        let most = if timer == T17 { 2 } else { 4 };
        self.limits[timer as usize] = self.limits[timer as usize].map(|limit| limit.clamp(least, most));
    }

    /// How long a timer runs that is at fault. One that never fires has plainly not done so after this.
    pub fn drifted(&self, timer: Timer, drift: Drift) -> Nanos {
        let stated = self.periods[timer as usize];
        match (drift, timer) {
            // A Duration is in whole seconds.
            (Drift::Short, T2 | T12) => stated / SECOND / 4 * SECOND,
            (Drift::Long, T2 | T12) => stated * 2,
            (Drift::Short, _) => stated / 4,
            (Drift::Long, T201 | T204 | T205) => stated + 600 * MILLI,
            (Drift::Long, _) => stated + 1_800 * MILLI,
            (Drift::Never, T206) => stated + self.period(T207) + 3 * SECOND,
            (Drift::Never, _) => stated + 3 * SECOND,
        }
    }

    pub fn misconfigure(&mut self, timer: Timer, drift: Drift) {
        self.misconfigured = Some((timer, drift));
    }

    pub fn period(&self, timer: Timer) -> Nanos {
        let drift = self.misconfigured.filter(|&(faulty, _)| faulty == timer);
        drift.map_or(self.periods[timer as usize], |(_, drift)| self.drifted(timer, drift))
    }

    /// How many sends in all.
    pub fn limit(&self, timer: Timer) -> u32 {
        self.changed[timer as usize].or(self.limits[timer as usize]).unwrap_or(u32::MAX)
    }

    fn set_period(&mut self, timer: Timer, period: Nanos) {
        self.periods[timer as usize] = period;
    }

    pub fn change_limit(&mut self, timer: Timer, limit: u32) {
        self.changed[timer as usize] = Some(limit);
    }
}

/// The values that all calls had from their start to their end.
#[derive(Clone, Debug)]
pub struct CommonValues {
    periods: [Option<Nanos>; Timer::COUNT],
    limits: [Option<u32>; Timer::COUNT],
}

impl CommonValues {
    pub fn new(first: &TimerValues) -> Self {
        Self { periods: first.periods.map(Some), limits: first.limits }
    }

    pub fn narrow(&mut self, values: &TimerValues) {
        for at in 0..Timer::COUNT {
            self.periods[at].take_if(|period| *period != values.periods[at]);
            self.limits[at].take_if(|limit| Some(*limit) != values.limits[at] || values.changed[at].is_some());
        }
    }

    /// A config that states them, to the microsecond.
    pub fn to_toml(&self) -> String {
        let mut timers = String::from("[timers]\n");
        let mut counters = String::from("\n[counters]\n");
        for (timer, ..) in Timer::DEFAULTS {
            if let Some(micros) = self.periods[timer as usize].map(|period| period / 1_000) {
                _ = writeln!(timers, "{timer:?} = \"{}s\"", micros as f64 / 1e6);
            }
            if let Some(limit) = self.limits[timer as usize] {
                _ = writeln!(counters, "{} = {limit}", timer.counter_name());
            }
        }
        timers + &counters
    }
}
