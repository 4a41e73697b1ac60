//! The timers of one leg that are seen to be running. The message that a stated timer sends at its expiry is a duty.

use super::behaviour::{OtherCause, TimerBehaviour};
use super::run::{Elapsed, TimerRun};
use crate::calls::{LegKey, Side, TIMER_TICK};
use crate::capture::time::{LONG_AGO, NEVER, Nanos, Stamp};
use crate::machine::Timer;
use crate::replay::context::Context;
use crate::replay::deadlines::{DeadlineOwner, NextDeadline};
use crate::replay::duty::{Duty, DutyEnding, Ledger, Omission};
use crate::replay::suspicion::Suspicion;
use crate::replay::violation::{RetransmitLimit, Violation};
use crate::rule::Rule;
use crate::wire::{Kind, Sender};
use std::cmp::Ordering;

/// Whether it is a fault if the message of a timer's expiry does not come.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Expiry {
    Owed,
    /// Something that the capture does not show can stop or restart the timer.
    NotOwed,
}

impl Expiry {
    pub fn owed_if(is_owed: bool) -> Self {
        if is_owed { Self::Owed } else { Self::NotOwed }
    }
}

pub struct LegTimers {
    leg: LegKey,
    /// At most one for each timer.
    runs: Vec<TimerRun>,
    ledger: Ledger,
    next_deadline: NextDeadline,
}

impl LegTimers {
    pub fn new(leg: LegKey) -> Self {
        Self { leg, runs: Vec::new(), ledger: Ledger::default(), next_deadline: NextDeadline::default() }
    }

    pub fn leg(&self) -> LegKey {
        self.leg
    }

    pub fn run(&self, timer: Timer) -> Option<TimerRun> {
        self.runs.iter().copied().find(|run| run.timer == timer)
    }

    fn remove(&mut self, timer: Timer) -> Option<TimerRun> {
        self.runs.extract_if(.., |run| run.timer == timer).next()
    }

    /// Adds a run, with the duty for its next expiry if it has a deadline.
    fn add(&mut self, cx: &mut Context<'_>, run: TimerRun) {
        let ends_at = run.ends_at(cx);
        if run.deadline(cx).is_some() {
            let duty = Duty::new(run.omission(cx), run.behaviour().by, run.started, ends_at);
            cx.owe(&mut self.ledger, DeadlineOwner::Timers(self.leg), &mut self.next_deadline, duty);
        }
        cx.set_deadline(DeadlineOwner::Timers(self.leg), &mut self.next_deadline, ends_at);
        self.runs.push(run);
    }

    /// Whether the peer has sent a message that stops a timer, so recently that it may still be on its way.
    fn may_cross_stop(&self, cx: &Context<'_>, timer: Timer) -> bool {
        let behaviour = TimerBehaviour::of(timer);
        let history = cx.legs[self.leg].history();
        let is_from_peer = |kind: Kind| (kind.spec().sender == Sender::Server) != (behaviour.by == Side::Server);
        Kind::all()
            .any(|kind| behaviour.stopped_by.has(kind) && is_from_peer(kind) && cx.in_flight(history.latest(kind).at))
    }

    /// The frame at hand starts a timer.
    pub fn start(&mut self, cx: &mut Context<'_>, timer: Timer, expiry: Expiry) {
        self.stop(cx, timer);
        let behaviour = TimerBehaviour::of(timer);
        let is_repeating = behaviour.repeats.is_some();
        // T7 is started by the very Floor Release that is in flight. A Floor Release that crosses the Floor Idle is
        // answered with another Floor Idle, and `try_repeat` allows for that.
        let may_be_crossed = is_repeating && timer != Timer::T7 && self.may_cross_stop(cx, timer);
        // At the very start of the capture, an answer may have passed just before.
        let may_be_crossed_unseen = behaviour.other_cause == OtherCause::Later && cx.now.at <= cx.settings.in_flight;
        let has_all_sends = !is_repeating || cx.now.at > cx.settings.timer(timer) + cx.settings.in_flight;

        let mut run = TimerRun::new(timer, cx.now);
        run.is_start_certain = !may_be_crossed && !may_be_crossed_unseen;
        run.is_owed = expiry == Expiry::Owed && has_all_sends;
        run.has_all_sends = has_all_sends;
        self.add(cx, run);
    }

    /// The SDP `answer` accepts the implicit request of a call's originator, whose T101 runs from then at the latest
    /// (6.2.4.2.2). A message that has passed ahead of the answer is stored, and may stop the timer at once.
    pub fn start_with_call(&mut self, cx: &mut Context<'_>, answer: Stamp) {
        let history = cx.legs[self.leg].history();
        if !Kind::all().any(|kind| (1..cx.now.frame).contains(&history.latest(kind).frame)) {
            let mut run = TimerRun::new(Timer::T101, answer);
            run.is_owed = true;
            run.is_measurable = false;
            self.add(cx, run);
        }
    }

    /// An upgrade has asked for the floor in SIP. A Floor Request may repeat that request, and C101 may count it.
    pub fn start_with_upgrade(&mut self, cx: &mut Context<'_>) {
        self.start_uncertain(cx, Timer::T101);
        if let Some(run) = self.runs.last_mut() {
            run.has_all_sends = false;
        }
    }

    /// The frame at hand may be the first send of a timer, a repeat, or an answer to the peer. The timer is followed
    /// from here, but this send is neither measured nor counted.
    pub fn start_uncertain(&mut self, cx: &mut Context<'_>, timer: Timer) {
        self.end(cx, timer);
        let mut run = TimerRun::new(timer, cx.now);
        run.is_start_certain = false;
        run.sends = 0;
        self.add(cx, run);
    }

    /// The frame at hand has the message that a timer repeats. If the timer is running, measures and counts the repeat
    /// and gives true.
    pub fn try_repeat(&mut self, cx: &mut Context<'_>, timer: Timer) -> bool {
        // Once the counter is at its limit, a message that breaks the pace is the user's next attempt.
        let is_new_attempt = |run: TimerRun| {
            let is_at_limit = cx.settings.limit(timer).is_some_and(|limit| run.sends >= limit);
            is_at_limit && run.behaviour().other_cause.may_be_later() && !run.keeps_pace(cx)
        };
        if self.run(timer).is_some_and(is_new_attempt) {
            self.stop(cx, timer);
        }
        let Some(mut run) = self.remove(timer) else { return false };
        self.ledger.discharge(|omission, _| omission.timer() == Some(timer));

        // A message that may answer the peer is neither measured nor counted. The count may then be too low, so no
        // further repeat is owed.
        let is_sent_by_timer = !self.may_cross_stop(cx, timer);
        let gap = (run.is_start_certain && run.is_measurable && is_sent_by_timer).then_some(cx.now.at - run.started.at);
        if let Some(gap) = gap {
            run.measure(cx, self.leg, Elapsed::exactly(gap));
        }
        run.started = cx.now;
        run.is_measurable = true;
        run.is_start_certain = is_sent_by_timer;
        run.is_owed &= is_sent_by_timer;
        run.sends = run.sends.saturating_add(is_sent_by_timer.into());
        run.pace = gap;
        self.add(cx, run);
        if is_sent_by_timer {
            self.check_counter(cx, timer, run.sends);
        }
        true
    }

    /// The frame at hand has the message that a timer repeats, but something else may have sent it.
    pub fn on_possible_repeat(&self, cx: &mut Context<'_>, timer: Timer) {
        if let Some(run) = self.run(timer) {
            run.check_possible_expiry(cx, self.leg);
        }
    }

    /// A send may have been dropped as a copy of another packet, so no run's count or latest start is certain.
    pub fn on_maybe_copy(&mut self) {
        for run in &mut self.runs {
            run.has_all_sends = false;
            run.is_start_certain = false;
        }
    }

    /// Compares the sends of a run with the stated limit. The first send too many is suspected.
    fn check_counter(&self, cx: &mut Context<'_>, timer: Timer, sends: u32) {
        // `leg::repeats` checks a participant's counters, since it also holds them to the specification's own limit.
        if matches!(timer, Timer::T100 | Timer::T101 | Timer::T104) {
            return;
        }
        let behaviour = TimerBehaviour::of(timer);
        let Some(limit) = cx.settings.limit(timer) else { return };
        let Some(kind) = behaviour.repeats else { return };
        // 10.2.3.9 sends one more Unmap Group To Bearer than the table of counters says.
        let first_too_many = limit.saturating_add(1 + u32::from(timer == Timer::T17));
        match sends.cmp(&first_too_many) {
            Ordering::Less => cx.passed(&[Rule::RetransmitLimit]),
            Ordering::Equal => {
                let has_pace = behaviour.other_cause != OtherCause::Anytime;
                let violation = Violation::RetransmitLimit(RetransmitLimit::TooMany { kind, timer, limit, has_pace });
                cx.suspect(cx.suspicion_against(self.leg, behaviour.by, violation));
            }
            Ordering::Greater => {}
        }
    }

    /// The frame at hand has the message that a timer sends at its last or only expiry.
    pub fn expire(&mut self, cx: &mut Context<'_>, timer: Timer, started: Stamp, time: Elapsed) {
        self.end(cx, timer);
        let mut run = TimerRun::new(timer, started);
        run.measure(cx, self.leg, time);
        run.finish(cx, self.leg);
    }

    /// As `expire`, for a timer that has run from exactly `started` until the frame at hand.
    pub fn expire_since(&mut self, cx: &mut Context<'_>, timer: Timer, started: Stamp) {
        self.expire(cx, timer, started, Elapsed::exactly(cx.now.at - started.at));
    }

    /// The frame at hand shows that a timer has not expired, although it `ran` for so long. If that is clearly longer
    /// than stated, the message of the expiry is missing.
    pub fn on_still_running(&mut self, cx: &mut Context<'_>, timer: Timer, ran: Nanos) {
        let Some(run) = self.run(timer) else { return };
        let Some(stated) = cx.settings.stated(timer) else { return };
        let behaviour = run.behaviour();
        if ran > behaviour.longest_seen(cx.settings, stated) + TIMER_TICK {
            self.ledger.owe(Duty::new(run.omission(cx), behaviour.by, run.started, LONG_AGO));
            self.suspect_overdue(cx);
            self.end(cx, timer);
        }
    }

    /// Stops the timers that a message of this kind stops.
    pub fn stop_by_message(&mut self, cx: &mut Context<'_>, kind: Kind) {
        while let Some(run) = self.runs.iter().find(|run| run.behaviour().stopped_by.has(kind)) {
            self.stop(cx, run.timer);
        }
    }

    /// The frame at hand stops a timer. If the run's deadline has passed, the message of its expiry is missing.
    fn stop(&mut self, cx: &mut Context<'_>, timer: Timer) {
        if let Some(run) = self.run(timer).filter(|run| run.deadline(cx).is_some_and(|at| cx.now.at > at)) {
            let is_made_good_by_repeat = false;
            self.ledger.make_overdue(run.omission(cx), is_made_good_by_repeat);
            self.suspect_overdue(cx);
        }
        self.end(cx, timer);
    }

    /// Ends the run of a timer that has stopped or expired in time, so that no further message is owed for it.
    pub fn end(&mut self, cx: &mut Context<'_>, timer: Timer) {
        self.ledger.discharge(|omission, _| omission.timer() == Some(timer));
        if let Some(run) = self.remove(timer) {
            run.finish(cx, self.leg);
        }
    }

    fn first_running(&self, except: &[Timer]) -> Option<Timer> {
        self.runs.iter().map(|run| run.timer).find(|timer| !except.contains(timer))
    }

    /// Ends all runs but those of the timers in `except`.
    pub fn end_all(&mut self, cx: &mut Context<'_>, except: &[Timer]) {
        while let Some(timer) = self.first_running(except) {
            self.end(cx, timer);
        }
    }

    /// Ends the run of a timer that may or may not have stopped. If the message of its expiry was owed, that is
    /// suspected to be missing, and excused.
    pub fn discard(&mut self, cx: &mut Context<'_>, timer: Timer) {
        self.suspect_unmet(cx, |omission| (omission.timer() == Some(timer)).then_some(DutyEnding::Lost));
        self.end(cx, timer);
    }

    /// The leg is followed no further.
    pub fn on_close(&mut self, cx: &mut Context<'_>) {
        self.suspect_unmet(cx, |_| Some(DutyEnding::EndedEarly));
        self.end_all(cx, &[]);
    }

    /// Discards all runs but those of the timers in `except`: something has happened on the leg that the capture does
    /// not show.
    pub fn discard_all(&mut self, cx: &mut Context<'_>, except: &[Timer]) {
        while let Some(timer) = self.first_running(except) {
            self.discard(cx, timer);
        }
    }

    fn suspect_overdue(&mut self, cx: &mut Context<'_>) {
        self.suspect_unmet(cx, |_| None);
    }

    /// Suspects the duties that are overdue, and those that `early_ending` ends ahead of their deadlines.
    fn suspect_unmet(&mut self, cx: &mut Context<'_>, early_ending: impl Fn(Omission) -> Option<DutyEnding>) {
        while let Some(unmet) = self.ledger.take_unmet(cx.now.at, &early_ending) {
            let may_have_stopped = unmet.ending == DutyEnding::Lost;
            cx.suspect(Suspicion::of_unmet_duty(cx.legs, self.leg, unmet).excused_by_state_if(may_have_stopped));
        }
    }

    pub fn on_deadline(&mut self, cx: &mut Context<'_>, at: Nanos) {
        if !self.next_deadline.clear_if_at(at) {
            return;
        }
        self.suspect_overdue(cx);
        while let Some(run) = self.runs.iter().find(|run| cx.now.at > run.ends_at(cx)) {
            self.end(cx, run.timer);
        }
        let next = self.runs.iter().map(|run| run.ends_at(cx)).min();
        cx.set_deadline(DeadlineOwner::Timers(self.leg), &mut self.next_deadline, next.unwrap_or(NEVER));
    }
}
