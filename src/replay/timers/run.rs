//! One run of one timer: when its next message is due, and how its length compares with the stated one.

use super::behaviour::{OtherCause, TimerBehaviour};
use crate::calls::{LegKey, REPEAT_SPAN, Side, TIMER_TICK};
use crate::capture::time::{LONG_AGO, NEVER, Nanos, Stamp};
use crate::machine::Timer;
use crate::replay::context::Context;
use crate::replay::duty::Omission;
use crate::replay::observation::Observation;
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::{TimerMismatch, Violation};
use crate::rule::Rule;

/// For how long a timer has run, as far as the capture shows when it started.
#[derive(Clone, Copy)]
pub struct Elapsed {
    pub at_least: Nanos,
    pub at_most: Nanos,
}

impl Elapsed {
    pub fn exactly(time: Nanos) -> Self {
        Self { at_least: time, at_most: time }
    }
}

/// An expiry that does not fit the stated value. It is reported when its run ends.
#[derive(Clone, Copy)]
struct Mistiming {
    started: Stamp,
    expired: Stamp,
    ran: Nanos,
    /// This expiry, and those that have followed it at the same pace.
    times: u32,
    /// Something other than the timer can have sent the message.
    may_have_other_cause: bool,
}

/// A timer from its start, through its repeats if it has any.
#[derive(Clone, Copy)]
pub struct TimerRun {
    pub timer: Timer,
    /// The timer's latest start or restart.
    pub started: Stamp,
    /// The timer has surely started at `started`: the message then cannot have been an answer to the peer instead.
    pub is_start_certain: bool,
    /// The message of the next expiry is a duty.
    pub is_owed: bool,
    /// The capture has all the sends of this run.
    pub has_all_sends: bool,
    /// A message of floor control has started the timer, so the time to the next expiry can be measured.
    pub is_measurable: bool,
    pub sends: u32,
    /// The time between the two latest sends, if both were surely the timer's.
    pub pace: Option<Nanos>,
    mistiming: Option<Mistiming>,
}

impl TimerRun {
    pub fn new(timer: Timer, started: Stamp) -> Self {
        Self {
            timer,
            started,
            is_start_certain: true,
            is_owed: false,
            has_all_sends: true,
            is_measurable: true,
            sends: 1,
            pace: None,
            mistiming: None,
        }
    }

    pub fn behaviour(&self) -> TimerBehaviour {
        TimerBehaviour::of(self.timer)
    }

    /// Whether the next expiry is that of T104 at the stated limit of C104, which sends a Floor Release (6.2.4.9.11).
    fn is_last_before_release(&self, cx: &Context<'_>) -> bool {
        self.timer == Timer::T104 && cx.settings.limit(self.timer) == Some(self.sends)
    }

    /// What is missing if nothing is sent at the next expiry.
    pub fn omission(&self, cx: &Context<'_>) -> Omission {
        if self.is_last_before_release(cx) {
            Omission::MissingReleaseAtLimit
        } else {
            Omission::of_expiry(self.timer, self.sends)
        }
    }

    /// The time after which the message of the next expiry is clearly late. `None` if that message is not owed, or if
    /// neither the timer nor its counter is stated.
    pub fn deadline(&self, cx: &Context<'_>) -> Option<Nanos> {
        let limit = cx.settings.limit(self.timer);
        // A counter whose limit is not stated is taken to allow at least one repeat.
        let sends_at_expiry = self.sends < limit.unwrap_or(2) || self.is_last_before_release(cx);
        if !(self.is_owed && self.is_start_certain && sends_at_expiry) {
            return None;
        }
        let length = match cx.settings.stated(self.timer) {
            Some(stated) => stated,
            None if limit.is_some() => self.pace.unwrap_or(REPEAT_SPAN),
            None => return None,
        };
        let behaviour = self.behaviour();
        let tick = if behaviour.by == Side::Server { TIMER_TICK } else { 0 };
        Some(self.started.at + behaviour.longest_seen(cx.settings, length) + tick + cx.settings.in_flight)
    }

    /// When the run is dropped if nothing has happened. A repeat that comes later is taken for a new start.
    pub fn ends_at(&self, cx: &Context<'_>) -> Nanos {
        let deadline = self.deadline(cx);
        if self.behaviour().repeats.is_none() && deadline.is_none() {
            return NEVER;
        }
        let length = cx.settings.stated(self.timer).unwrap_or(REPEAT_SPAN);
        (self.started.at + length + cx.settings.answer_timeout).max(deadline.unwrap_or(LONG_AGO))
    }

    /// Whether the frame at hand comes as long after the latest send as that came after the one before.
    pub fn keeps_pace(&self, cx: &Context<'_>) -> bool {
        let gap = cx.now.at - self.started.at;
        self.pace.is_some_and(|pace| (gap - pace).abs() <= cx.settings.disorder().min(pace / 4))
    }

    /// The frame at hand is the message of an expiry. Passes the time on to the statistics, and compares it with the
    /// stated value.
    pub fn measure(&mut self, cx: &mut Context<'_>, leg: LegKey, time: Elapsed) {
        let timer = self.timer;
        let behaviour = self.behaviour();
        let keeps_pace = self.keeps_pace(cx);
        let is_sent_by_timer = match behaviour.other_cause {
            OtherCause::Never => true,
            OtherCause::Later => keeps_pace || self.sends < cx.settings.limit_or_default(timer).unwrap_or(0),
            OtherCause::Earlier => time.at_least >= cx.settings.timer(timer) - cx.settings.disorder(),
            OtherCause::Anytime => keeps_pace,
        };
        if is_sent_by_timer && time.at_least == time.at_most {
            observe_length(cx, leg, timer, time.at_most);
        }

        let Some(stated) = cx.settings.stated(timer) else { return };
        let (ran, may_have_other_cause) = if time.at_most < behaviour.shortest_seen(cx.settings, stated) {
            if behaviour.other_cause == OtherCause::Earlier {
                return;
            }
            (time.at_most, behaviour.other_cause == OtherCause::Anytime)
        } else if time.at_least > behaviour.longest_seen(cx.settings, stated) {
            (time.at_least, behaviour.other_cause.may_be_later() && self.may_be_at_limit(cx))
        } else {
            cx.passed(&[Rule::TimerMismatch]);
            return;
        };
        self.mistiming = Some(match self.mistiming {
            Some(first) if keeps_pace => Mistiming { times: first.times + 1, ..first },
            Some(first) if !first.may_have_other_cause || first.times > 1 => first,
            // A single earlier mistiming that can have had another cause is replaced.
            _ => Mistiming { started: self.started, expired: cx.now, ran, times: 1, may_have_other_cause },
        });
    }

    /// The frame at hand may be the message of an expiry. If it does not fit the stated value, suspects a mistiming that
    /// can have had another cause.
    pub fn check_possible_expiry(&self, cx: &mut Context<'_>, leg: LegKey) {
        let Some(stated) = cx.settings.stated(self.timer) else { return };
        let behaviour = self.behaviour();
        let ran = cx.now.at - self.started.at;
        if !(behaviour.shortest_seen(cx.settings, stated)..=behaviour.longest_seen(cx.settings, stated)).contains(&ran)
        {
            let mistiming =
                Mistiming { started: self.started, expired: cx.now, ran, times: 1, may_have_other_cause: true };
            self.suspect(cx, leg, mistiming);
        }
    }

    /// Whether the timer has a counter, and that may have reached its limit.
    fn may_be_at_limit(&self, cx: &Context<'_>) -> bool {
        let is_below_limit =
            self.has_all_sends && cx.settings.limit(self.timer).is_some_and(|limit| self.sends < limit);
        self.timer.default_limit().is_some() && !is_below_limit
    }

    /// The run is over. Passes its number of sends on to the statistics, and suspects its mistiming if it has one.
    pub fn finish(self, cx: &mut Context<'_>, key: LegKey) {
        let timer = self.timer;
        let by = self.behaviour().by;
        let leg = &cx.legs[key];
        if self.pace.is_some() {
            cx.observe(Observation::Sends { leg_id: leg.id(), by: leg.party(by), timer, count: self.sends });
        }
        if let Some(mistiming) = self.mistiming {
            self.suspect(cx, key, mistiming);
        }
    }

    fn suspect(&self, cx: &mut Context<'_>, key: LegKey, mistiming: Mistiming) {
        let Mistiming { started, expired, ran, times, may_have_other_cause } = mistiming;
        let mismatch = TimerMismatch::Ran { timer: self.timer, ran, times, may_be_chance: may_have_other_cause };
        let suspicion = Suspicion::new(cx.legs, key, self.behaviour().by, Violation::TimerMismatch(mismatch), expired)
            .since(started.at)
            .citing(EvidenceRole::TimerStart, [started.frame]);
        cx.suspect(suspicion);
    }
}

/// Passes the length of a timer on to the statistics.
pub fn observe_length(cx: &mut Context<'_>, key: LegKey, timer: Timer, value: Nanos) {
    let leg = &cx.legs[key];
    cx.observe(Observation::Timer { leg_id: leg.id(), by: leg.party(TimerBehaviour::of(timer).by), timer, value });
}
