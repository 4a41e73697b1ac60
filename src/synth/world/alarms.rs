//! Starts and stops the timers of the machines' rows, and turns their alarms into events.

use super::timers::Alarm;
use super::{SimulationEvent, TimerOwner, World};
use crate::capture::time::{MILLI, Nanos};
use crate::machine::{Event, Row, Timer};

/// How often a server that polls its timers looks at them.
const TICK: Nanos = 20 * MILLI;

impl World {
    pub fn period(&self, timer: Timer) -> Nanos {
        self.values.period(timer)
    }

    /// Starts and stops the timers of a row; `owner` says whose each is.
    pub fn run_timers(&mut self, row: &'static Row, owner: impl Fn(Timer) -> TimerOwner) {
        #[cfg(test)]
        self.taken.push(row);
        for &timer in row.stops {
            self.stop(owner(timer), timer);
        }
        // T103 only tells the user that a burst has ended.
        for &timer in row.starts.iter().chain(row.ensures).filter(|&&timer| timer != Timer::T103) {
            let owner = owner(timer);
            if self.timers.deadline(owner, timer).is_none() || row.starts.contains(&timer) {
                let count = if row.event == Event::Expire(timer) { self.timers.count(owner, timer) + 1 } else { 1 };
                self.start(owner, timer, count);
                if self.is_armed() && self.plan.faulty_timer() == Some(timer) {
                    self.after(0, SimulationEvent::Occasion(owner, row.event));
                }
            }
        }
    }

    pub(super) fn start(&mut self, owner: TimerOwner, timer: Timer, count: u32) {
        let mut period = self.period_on_trial(owner, timer).unwrap_or(self.period(timer));
        if self.habits.ticks && !matches!(owner, TimerOwner::Client(_)) {
            period += (-self.now - period).rem_euclid(TICK);
        }
        if self.timers.start(owner, timer, self.now + period, count) {
            self.after(period, SimulationEvent::Alarm(owner, timer));
        }
    }

    pub fn time_left(&self, owner: TimerOwner, timer: Timer) -> Option<Nanos> {
        Some(self.timers.deadline(owner, timer)? - self.now)
    }

    pub fn stop(&mut self, owner: TimerOwner, timer: Timer) {
        if self.timers.stop(owner, timer) && self.plan.faulty_timer() == Some(timer) {
            self.abandon_trial(owner);
        }
    }

    /// The event of an alarm, unless its timer has been stopped or restarted.
    pub fn expiry(&mut self, owner: TimerOwner, timer: Timer) -> Option<Event> {
        match self.timers.on_alarm(owner, timer, self.now) {
            Alarm::Stale => None,
            Alarm::Early(deadline) => {
                self.after(deadline - self.now, SimulationEvent::Alarm(owner, timer));
                None
            }
            Alarm::Due(count) => {
                let event = if count >= self.values.limit(timer) { Event::Limit(timer) } else { Event::Expire(timer) };
                self.expiry_on_trial(owner, timer, count, event)
            }
        }
    }
}
