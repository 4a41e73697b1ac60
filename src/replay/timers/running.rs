//! The timers of one leg that are seen to be running. The message that a stated one sends is a duty.

use super::watches::{self, Chance};
use crate::calls::{LegKey, REPEAT_SPAN, Side, TIMER_TICK};
use crate::capture::time::{LONG_AGO, NEVER, Nanos, Stamp};
use crate::machine::Timer;
use crate::replay::alarms::{Alarm, DeadlineOwner};
use crate::replay::context::Context;
use crate::replay::duty::{Duty, Ledger, Omission};
use crate::replay::observation::Observation;
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::{RetransmitLimit, TimerMismatch, Violation};
use crate::rule::Rule;
use crate::wire::{Kind, Sender};
use std::cmp::Ordering;

/// The first expiry of a run that is not as stated, and how many like it have followed.
#[derive(Clone, Copy)]
struct Mistiming {
    started: Stamp,
    expired: Stamp,
    ran: Nanos,
    times: u32,
    may_be_chance: bool,
}

/// A timer from its start, through its repeats if it has any.
#[derive(Clone, Copy)]
pub struct Run {
    timer: Timer,
    /// Its latest start, and whether nothing can have crossed that.
    pub started: Stamp,
    is_clean: bool,
    /// What it sends is owed.
    is_owed: bool,
    /// The capture has all its sends.
    pub is_whole: bool,
    pub sends: u32,
    /// The latest time between two sends.
    pub pace: Option<Nanos>,
    mistiming: Option<Mistiming>,
}

pub struct Timers {
    leg: LegKey,
    runs: Vec<Run>,
    ledger: Ledger,
    alarm: Alarm,
}

impl Run {
    fn new(timer: Timer, started: Stamp) -> Self {
        Self { timer, started, is_clean: true, is_owed: false, is_whole: true, sends: 1, pace: None, mistiming: None }
    }

    /// When it has clearly not run out in time; `None` if that is not owed, or nothing is stated.
    fn deadline(&self, cx: &Context<'_>) -> Option<Nanos> {
        let (watch, limit) = (watches::of(self.timer), cx.settings.limit(self.timer));
        let is_owed = self.is_owed && self.is_clean && self.sends < limit.unwrap_or(2);
        let length = cx.settings.stated(self.timer).or(limit.map(|_| self.pace.unwrap_or(REPEAT_SPAN)));
        let length = length.filter(|_| is_owed)?;
        let tick = if watch.by == Side::Server { TIMER_TICK } else { 0 };
        Some(self.started.at + length + watch.tolerance(cx.settings, length).1 + tick + cx.settings.in_flight)
    }

    /// A repeat that comes after this is taken for a new start.
    fn ends_at(&self, cx: &Context<'_>) -> Nanos {
        let length = cx.settings.stated(self.timer).unwrap_or(REPEAT_SPAN);
        match (watches::of(self.timer).repeats, self.deadline(cx)) {
            (None, None) => NEVER,
            (_, deadline) => (self.started.at + length + cx.settings.answer_timeout).max(deadline.unwrap_or(LONG_AGO)),
        }
    }
}

impl Timers {
    pub fn new(leg: LegKey) -> Self {
        Self { leg, runs: Vec::new(), ledger: Ledger::default(), alarm: Alarm::default() }
    }

    pub fn leg(&self) -> LegKey {
        self.leg
    }

    pub fn run(&self, timer: Timer) -> Option<Run> {
        self.runs.iter().copied().find(|run| run.timer == timer)
    }

    fn take(&mut self, timer: Timer) -> Option<Run> {
        self.runs.extract_if(.., |run| run.timer == timer).next()
    }

    /// Whether none of the peer's messages that stop a timer can still be on its way.
    fn is_clear(&self, cx: &Context<'_>, timer: Timer) -> bool {
        let (watch, record) = (watches::of(timer), cx.legs[self.leg].history());
        let is_peers = |kind: &Kind| {
            watch.stops.has(*kind) && (kind.spec().sender == Sender::Server) != (watch.by == Side::Server)
        };
        !Kind::all().filter(is_peers).any(|kind| cx.in_flight(record.latest(kind).at))
    }

    fn put(&mut self, cx: &mut Context<'_>, run: Run) {
        let (by, ends_at) = (watches::of(run.timer).by, run.ends_at(cx));
        if run.deadline(cx).is_some() {
            let duty = Duty::new(Omission::of_expiry(run.timer, run.sends), by, run.started, ends_at);
            cx.owe(&mut self.ledger, (DeadlineOwner::Timers(self.leg), &mut self.alarm), duty);
        }
        cx.wake(DeadlineOwner::Timers(self.leg), &mut self.alarm, ends_at);
        self.runs.push(run);
    }

    /// The frame at hand starts a timer. With `is_owed`, a capture can show that it never runs out.
    pub fn start(&mut self, cx: &mut Context<'_>, timer: Timer, is_owed: bool) {
        self.stop(cx, timer);
        // The Release that frees the floor starts T7. One that crosses the Idle draws another, which is not clear of it.
        let is_clean = timer == Timer::T7 || watches::of(timer).repeats.is_none() || self.is_clear(cx, timer);
        let (watch, window) = (watches::of(timer), cx.settings.in_flight);
        let is_whole = watch.repeats.is_none() || cx.now.at > cx.settings.timer(timer) + window;
        let is_clean = is_clean && (watch.chance != Chance::Later || cx.now.at > window);
        self.put(cx, Run { is_clean, is_owed: is_owed && is_whole, is_whole, ..Run::new(timer, cx.now) });
    }

    /// The frame at hand is the message that a timer repeats. Says whether that was running.
    pub fn repeat(&mut self, cx: &mut Context<'_>, timer: Timer) -> bool {
        let is_spent = |run: &Run| cx.settings.limit(timer).is_some_and(|limit| run.sends >= limit);
        let chance = watches::of(timer).chance;
        if self.run(timer).is_some_and(|run| {
            is_spent(&run) && matches!(chance, Chance::Later | Chance::Anytime) && !self.keeps_pace(cx, &run)
        }) {
            self.stop(cx, timer);
        }
        let Some(mut run) = self.take(timer) else { return false };
        self.ledger.discharge(|omission, _| omission.timer() == Some(timer));
        let gap = cx.now.at - run.started.at;
        let is_clean = self.is_clear(cx, timer);
        if run.is_clean && is_clean {
            self.measure(cx, &mut run, [gap; 2]);
        }
        // One that may answer the peer is not counted, so that the count is no longer known to be short.
        let (sends, pace) = (run.sends.saturating_add(is_clean.into()), (run.is_clean && is_clean).then_some(gap));
        self.put(cx, Run { started: cx.now, is_clean, is_owed: run.is_owed && is_clean, sends, pace, ..run });
        if is_clean {
            self.count(cx, timer, sends);
        }
        true
    }

    /// The frame at hand may be the first send of a timer, an answer, or a repeat.
    pub fn join(&mut self, cx: &mut Context<'_>, timer: Timer) {
        self.discard(cx, timer);
        self.put(cx, Run { is_clean: false, sends: 0, ..Run::new(timer, cx.now) });
    }

    /// A send may have been taken for a copy.
    pub fn lose_count(&mut self) {
        self.runs.iter_mut().for_each(|run| (run.is_whole, run.is_clean) = (false, false));
    }

    fn count(&self, cx: &mut Context<'_>, timer: Timer, sends: u32) {
        let (watch, Some(limit)) = (watches::of(timer), cx.settings.limit(timer)) else { return };
        // A participant's repeats are also held to the specification's own limit, in `repeats`.
        let Some(kind) = watch.repeats.filter(|_| ![Timer::T100, Timer::T101, Timer::T104].contains(&timer)) else {
            return;
        };
        // The procedure sends one more Unmap than the counter's table says.
        match sends.cmp(&limit.saturating_add(1 + u32::from(timer == Timer::T17))) {
            Ordering::Less => cx.passed(&[Rule::RetransmitLimit]),
            Ordering::Equal => {
                let has_pace = watch.chance != Chance::Anytime;
                cx.suspect(cx.against(
                    self.leg,
                    watch.by,
                    Violation::RetransmitLimit(RetransmitLimit::TooMany { kind, timer, limit, has_pace }),
                ));
            }
            Ordering::Greater => {}
        }
    }

    fn keeps_pace(&self, cx: &Context<'_>, run: &Run) -> bool {
        let gap = cx.now.at - run.started.at;
        run.pace.is_some_and(|pace| (gap - pace).abs() <= cx.settings.disorder().min(pace / 4))
    }

    /// The frame at hand is what a timer sends that repeats nothing. It has run for at least and at most so long.
    pub fn expire(&mut self, cx: &mut Context<'_>, timer: Timer, since: Stamp, ran: [Nanos; 2]) {
        self.discard(cx, timer);
        let mut run = Run::new(timer, since);
        self.measure(cx, &mut run, ran);
        self.conclude(cx, run);
    }

    /// The frame at hand shows that a timer is still running after so long.
    pub fn goes_on(&mut self, cx: &mut Context<'_>, timer: Timer, ran: Nanos) {
        let (Some(run), Some(stated), watch) = (self.run(timer), cx.settings.stated(timer), watches::of(timer)) else {
            return;
        };
        if ran > stated + watch.tolerance(cx.settings, stated).1 + TIMER_TICK {
            self.ledger.owe(Duty::new(Omission::of_expiry(timer, run.sends), watch.by, run.started, LONG_AGO));
            self.settle(cx);
            self.discard(cx, timer);
        }
    }

    fn measure(&self, cx: &mut Context<'_>, run: &mut Run, [least, most]: [Nanos; 2]) {
        let (timer, watch, is_steady) = (run.timer, watches::of(run.timer), self.keeps_pace(cx, run));
        let is_counted = run.is_whole && cx.settings.limit(timer).is_some_and(|limit| run.sends < limit);
        let may_have_run_out = timer.default_limit().is_some() && !is_counted;
        let is_timed = match watch.chance {
            Chance::Never => true,
            Chance::Later => is_steady || run.sends < cx.settings.limit_or_default(timer).unwrap_or(0),
            Chance::Earlier => least >= cx.settings.timer(timer) - cx.settings.disorder(),
            Chance::Anytime => is_steady,
        };
        if is_timed && least == most {
            observe(cx, self.leg, timer, most);
        }
        let Some(stated) = cx.settings.stated(timer) else { return };
        let (early, late) = watch.tolerance(cx.settings, stated);
        let (ran, may_be_chance) = match watch.chance {
            Chance::Earlier if most < stated - early => return,
            chance if most < stated - early => (most, chance == Chance::Anytime),
            chance if least > stated + late => {
                (least, matches!(chance, Chance::Later | Chance::Anytime) && may_have_run_out)
            }
            _ => return cx.passed(&[Rule::TimerMismatch]),
        };
        run.mistiming = Some(match run.mistiming {
            Some(first) if is_steady => Mistiming { times: first.times + 1, ..first },
            Some(first) if !first.may_be_chance || first.times > 1 => first,
            _ => Mistiming { started: run.started, expired: cx.now, ran, times: 1, may_be_chance },
        });
    }

    /// A message passes, and stops the timers that it stops.
    pub fn on_message(&mut self, cx: &mut Context<'_>, kind: Kind) {
        while let Some(run) = self.runs.iter().find(|run| watches::of(run.timer).stops.has(kind)) {
            self.stop(cx, run.timer);
        }
    }

    /// If that comes after its deadline, what it sends has not come in time.
    pub fn stop(&mut self, cx: &mut Context<'_>, timer: Timer) {
        if let Some(run) = self.run(timer).filter(|run| run.deadline(cx).is_some_and(|at| cx.now.at > at)) {
            self.ledger.cut_short(Omission::of_expiry(timer, run.sends), false);
            self.settle(cx);
        }
        self.discard(cx, timer);
    }

    /// It may have stopped at any time.
    pub fn discard(&mut self, cx: &mut Context<'_>, timer: Timer) {
        self.ledger.discharge(|omission, _| omission.timer() == Some(timer));
        self.take(timer).into_iter().for_each(|run| self.conclude(cx, run));
    }

    fn conclude(&self, cx: &mut Context<'_>, run: Run) {
        let (timer, by, leg) = (run.timer, watches::of(run.timer).by, &cx.legs[self.leg]);
        if run.pace.is_some() {
            cx.observe(Observation::Sends { leg: leg.id(), by: leg.party(by), timer, count: run.sends });
        }
        if let Some(Mistiming { started, expired, ran, times, may_be_chance }) = run.mistiming {
            let violation = Violation::TimerMismatch(TimerMismatch::Ran { timer, ran, times, may_be_chance });
            let suspicion = Suspicion::new(cx.legs, (self.leg, by), violation, expired).since(started.at);
            cx.suspect(suspicion.citing(EvidenceRole::TimerStart, [started.frame]));
        }
    }

    fn settle(&mut self, cx: &mut Context<'_>) {
        while let Some(unmet) = self.ledger.settle(cx.now.at, |_| None) {
            cx.suspect(Suspicion::of_unmet_duty(cx.legs, self.leg, unmet));
        }
    }

    pub fn on_alarm(&mut self, cx: &mut Context<'_>, at: Nanos) {
        if !self.alarm.rings(at) {
            return;
        }
        self.settle(cx);
        while let Some(run) = self.runs.iter().find(|run| cx.now.at > run.ends_at(cx)) {
            self.discard(cx, run.timer);
        }
        let next = self.runs.iter().map(|run| run.ends_at(cx)).min();
        cx.wake(DeadlineOwner::Timers(self.leg), &mut self.alarm, next.unwrap_or(NEVER));
    }

    /// The leg ends, or something has happened on it that the capture does not show. `keeps` are spared.
    pub fn discard_all(&mut self, cx: &mut Context<'_>, keeps: &[Timer]) {
        while let Some(run) = self.runs.iter().find(|run| !keeps.contains(&run.timer)) {
            self.discard(cx, run.timer);
        }
    }
}

pub fn observe(cx: &mut Context<'_>, key: LegKey, timer: Timer, value: Nanos) {
    let leg = &cx.legs[key];
    cx.observe(Observation::Timer { leg: leg.id(), by: leg.party(watches::of(timer).by), timer, value });
}
