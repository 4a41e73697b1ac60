//! The timers that run, and their counters.

use super::happening::TimerOwner;
use crate::capture::time::Nanos;
use crate::machine::Timer;
use std::collections::BTreeMap;

#[derive(Clone, Copy, Debug, Default)]
struct Running {
    deadline: Option<Nanos>,
    /// A timer that is restarted at each packet has only one alarm on the agenda.
    alarm_at: Option<Nanos>,
    count: u32,
}

/// What an alarm turns out to be.
pub enum Alarm {
    Stale,
    /// The timer has been restarted, and needs an alarm at this time.
    Early(Nanos),
    /// It has expired, with its counter at this value.
    Due(u32),
}

#[derive(Default)]
pub struct Timers(BTreeMap<(TimerOwner, Timer), Running>);

impl Timers {
    pub fn deadline(&self, owner: TimerOwner, timer: Timer) -> Option<Nanos> {
        self.0.get(&(owner, timer))?.deadline
    }

    pub fn count(&self, owner: TimerOwner, timer: Timer) -> u32 {
        self.0.get(&(owner, timer)).map_or(0, |running| running.count)
    }

    /// Says whether it needs an alarm at its deadline.
    pub fn start(&mut self, owner: TimerOwner, timer: Timer, deadline: Nanos, count: u32) -> bool {
        let running = self.0.entry((owner, timer)).or_default();
        let alarm_at = running.alarm_at.filter(|&at| at <= deadline);
        *running = Running { deadline: Some(deadline), alarm_at: alarm_at.or(Some(deadline)), count };
        alarm_at.is_none()
    }

    /// Says whether it was running.
    pub fn stop(&mut self, owner: TimerOwner, timer: Timer) -> bool {
        self.0.get_mut(&(owner, timer)).is_some_and(|running| running.deadline.take().is_some())
    }

    pub fn on_alarm(&mut self, owner: TimerOwner, timer: Timer, now: Nanos) -> Alarm {
        let Some(running) = self.0.get_mut(&(owner, timer)).filter(|it| it.alarm_at == Some(now)) else {
            return Alarm::Stale;
        };
        let is_due = running.deadline.take_if(|deadline| *deadline <= now).is_some();
        running.alarm_at = running.deadline;
        if is_due { Alarm::Due(running.count) } else { running.deadline.map_or(Alarm::Stale, Alarm::Early) }
    }
}
