//! The timers and counters of clause 11: their values in this call, and those that run.

use super::{Happening, Owner, World};
use crate::capture::time::{MILLI, Nanos, SECOND};
use crate::machine::{Event, Row, Timer};
use crate::synth::fault::Fault;

/// How often a server that polls its timers looks at them.
const TICK: Nanos = 20 * MILLI;

impl World {
    /// Departs from the defaults as the plan, the habits and the fault ask.
    pub(super) fn set_timers(&mut self) {
        if self.plan.vary {
            self.vary_timers();
        }
        if self.habits.no_idle_repeats {
            self.limits[Timer::T7 as usize] = 1;
        }
        match self.plan.fault {
            Some(Fault::RevokeIgnored | Fault::MissingRelease | Fault::TalkTimeExceeded) => {
                self.periods[Timer::T2 as usize] = 4 * SECOND
            }
            _ if self.plan.anywhere => {}
            Some(Fault::UnansweredPositionRequest | Fault::RelayNotForwarded) => {
                (self.periods[Timer::T104 as usize], self.periods[Timer::T2 as usize]) = (60 * SECOND, 60 * SECOND)
            }
            Some(Fault::WrongCause | Fault::WrongAnnouncement | Fault::WrongQueuePosition) => {
                self.periods[Timer::T2 as usize] = 60 * SECOND
            }
            _ => {}
        }
    }

    /// The legal ranges, in milliseconds. Where clause 11 sets no bound, these reach well past the values in use.
    fn vary_timers(&mut self) {
        use Timer::*;
        #[rustfmt::skip]
        let ranges = [
            (T1, 1_000, 6_000), (T3, 0, 5_000), (T7, 300, 5_000), (T8, 300, 2_000), (T11, 1_000, 6_000), (T20, 300, 1_500),
            (T55, 1_000, 4_000), (T56, 1_000, 4_000), (T100, 800, 2_000), (T101, 800, 2_000), (T104, 500, 2_000),
            (T132, 1_000, 6_000), (T15, 5_000, 30_000), (T201, 20, 100), (T203, 2_000, 6_000), (T204, 40, 200), (T205, 40, 200),
            (T206, 2_000, 27_000), (T233, 500, 5_000),
        ];
        for (timer, low, high) in ranges {
            self.periods[timer as usize] = self.between(low * MILLI, high * MILLI);
        }
        for timer in [T2, T12] {
            self.periods[timer as usize] = self.rng.i64(2..=30) * SECOND;
        }
        for (timer, most) in [(T7, 10), (T20, 3), (T100, 3), (T101, 3), (T104, 3)] {
            self.limits[timer as usize] = self.rng.u32(1..=most);
        }
    }

    pub fn period(&self, timer: Timer) -> Nanos {
        self.periods[timer as usize]
    }

    /// Starts and stops the timers of a row; `owner` says whose each is.
    pub fn run_timers(&mut self, row: &Row, owner: impl Fn(Timer) -> Owner) {
        for &timer in row.stops {
            self.stop(owner(timer), timer);
        }
        // T103 only tells the user that a burst has ended.
        for &timer in row.starts.iter().chain(row.ensures).filter(|&&timer| timer != Timer::T103) {
            let (mut period, now) = (self.period(timer), self.now);
            if self.habits.ticks && !matches!(owner(timer), Owner::Client(_)) {
                period += (-now - period).rem_euclid(TICK);
            }
            let running = self.timers.entry((owner(timer), timer)).or_default();
            if running.deadline.is_none() || row.starts.contains(&timer) {
                running.count = if row.event == Event::Expire(timer) { running.count + 1 } else { 1 };
                running.deadline = Some(now + period);
                if !std::mem::replace(&mut running.on_agenda, true) {
                    self.after(period, Happening::Alarm(owner(timer), timer));
                }
            }
        }
    }

    pub fn time_left(&self, owner: Owner, timer: Timer) -> Option<Nanos> {
        Some(self.timers.get(&(owner, timer))?.deadline? - self.now)
    }

    pub fn stop(&mut self, owner: Owner, timer: Timer) {
        self.timers.entry((owner, timer)).and_modify(|running| running.deadline = None);
    }

    /// The event of an alarm, unless its timer has been stopped or restarted.
    pub fn expiry(&mut self, owner: Owner, timer: Timer) -> Option<Event> {
        let running = self.timers.get_mut(&(owner, timer))?;
        running.on_agenda = running.deadline.is_some_and(|deadline| deadline > self.now);
        if let Some(deadline) = running.deadline.filter(|_| running.on_agenda) {
            self.after(deadline - self.now, Happening::Alarm(owner, timer));
            return None;
        }
        running.deadline.take()?;
        Some(if running.count >= self.limits[timer as usize] { Event::Limit(timer) } else { Event::Expire(timer) })
    }
}
