//! The timers that run, and their counters.

use super::{Happening, Owner, World};
use crate::capture::time::{MILLI, Nanos};
use crate::machine::{Event, Row, Timer};

/// How often a server that polls its timers looks at them.
const TICK: Nanos = 20 * MILLI;

impl World {
    pub fn period(&self, timer: Timer) -> Nanos {
        self.values.period(timer)
    }

    /// Starts and stops the timers of a row; `owner` says whose each is.
    pub fn run_timers(&mut self, row: &'static Row, owner: impl Fn(Timer) -> Owner) {
        #[cfg(test)]
        self.taken.push(row);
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
        Some(if running.count >= self.values.limit(timer) { Event::Limit(timer) } else { Event::Expire(timer) })
    }
}
