//! A participant's requests and releases: their repeats, and whether they are answered.

use super::leg::{Leg, Proof, Side};
use super::settings::REPEAT_SPAN;
use super::{Clue, Context, Measure, What};
use crate::capture::time::{LONG_AGO, NEVER, Nanos, Stamp};
use crate::machine::{Event, Facts, States, Timer, towards};
use crate::wire::Kind;

/// Repeats cited as evidence.
const MAX_CITED: usize = 32;

/// A message that needs an answer, with its repeats.
#[derive(Clone, Debug)]
pub struct Attempt {
    kind: Kind,
    first: Stamp,
    last_at: Nanos,
    sends: u32,
    repeats: Vec<u64>,
    gap: Nanos,
    /// The repeats keep one pace, as a timer's do and a user's do not.
    steady: bool,
    /// The states that it found the server in.
    found_in: States,
    /// The sends that the server must have had a procedure for.
    owed: u32,
    over_limit: bool,
    /// The answer timeout has passed.
    overdue: bool,
    /// It may be waiting for another talker's grace period (T3) to end.
    may_wait: bool,
}

fn timer_of(kind: Kind) -> Timer {
    match kind {
        Kind::Request => Timer::T101,
        Kind::Release => Timer::T100,
        _ => Timer::T104,
    }
}

impl Attempt {
    /// Until when a repeat, or for a pre-empting request the grant, may still come.
    fn ends_at(&self, cx: &Context<'_>) -> Nanos {
        let grace = if self.may_wait { cx.settings.timer(Timer::T3) + cx.settings.in_flight } else { 0 };
        let pace =
            cx.settings.stated(timer_of(self.kind)).map_or(self.first.at + REPEAT_SPAN, |timer| self.last_at + timer);
        (self.last_at + cx.settings.answer_timeout + grace).max(pace + cx.settings.in_flight)
    }

    pub fn is_repeated(&self) -> bool {
        self.sends > 1
    }

    fn is_answered_by(&self, kind: Kind) -> bool {
        use Kind::*;
        match self.kind {
            // While a revoke is pending the server has no procedure for a request; the Idle ends that.
            Request => {
                matches!(kind, Granted | Deny | PositionInfo | Taken) || kind == Idle && self.found_in != towards::IDLE
            }
            Release => matches!(kind, Idle | Taken | ReleaseMulti),
            _ => matches!(kind, PositionInfo | Granted | Deny | Idle | QueuedRequests),
        }
    }
}

impl Leg {
    /// A Request, Release or Queue Position Request. Says whether it is a repeat.
    pub fn attempt(&mut self, cx: &mut Context<'_>, kind: Kind) -> bool {
        let discarding =
            towards::MACHINE.outcomes(self.view, Event::Receive(kind), Facts::NONE, Facts::NONE).discarding;
        let excused = match kind {
            // A non-controlling function keeps the Release that it asked for (6.5.5.3.10), and nothing is
            // prescribed for the overridden talker of a dual floor.
            Kind::Release => {
                self.hold.warned && (self.hold.granted.is_none() || self.view & towards::SENDS_MEDIA != 0)
                    || self.hold.dual
            }
            // A server that has no procedure for it because it is revoking says so, again and again.
            _ if self.revoke_at == LONG_AGO && discarding & !(towards::REVOKING | towards::SENDS_MEDIA) == 0 => false,
            // Before the first message from the server, every state is open and one of them discards it.
            _ => discarding != 0 && self.view != towards::ACTIVE,
        };
        // The end of its own hold may have gone by MBMS.
        let is_behind = self.hold.released.is_some() && cx.mbms_at != LONG_AGO && self.may_listen_to_mbms(cx);
        let found_in = self.view | if is_behind && kind != Kind::Release { towards::IDLE | towards::TAKEN } else { 0 };
        let now = cx.now;
        self.wake(cx, now.at + cx.settings.answer_timeout);
        let Some(attempt) = self.attempt.as_mut().filter(|attempt| attempt.kind == kind) else {
            self.end_attempt(cx);
            self.attempt = Some(Attempt {
                kind,
                first: now,
                last_at: now.at,
                sends: 1,
                repeats: Vec::new(),
                gap: 0,
                steady: true,
                found_in,
                owed: u32::from(!excused),
                over_limit: false,
                overdue: false,
                may_wait: false,
            });
            return false;
        };
        if kind == Kind::Release && cx.in_flight(self.revoke_at) {
            // Each Revoke may draw a Release of its own.
            attempt.last_at = now.at;
            return true;
        }
        let gap = now.at - attempt.last_at;
        let pace = cx.settings.stated(timer_of(kind)).or((attempt.sends > 1).then_some(attempt.gap));
        attempt.steady &= pace.is_none_or(|pace| (gap - pace).abs() <= cx.settings.in_flight / 2);
        (attempt.gap, attempt.last_at, attempt.sends, attempt.overdue) = (gap, now.at, attempt.sends + 1, false);
        attempt.owed += u32::from(!excused);
        if attempt.repeats.len() < MAX_CITED {
            attempt.repeats.push(now.frame);
        }
        self.check_repeats(cx, pace.is_some());
        true
    }

    fn check_repeats(&mut self, cx: &mut Context<'_>, pace_is_known: bool) {
        let Some(attempt) = self.attempt.as_mut().filter(|attempt| !attempt.over_limit) else { return };
        let (kind, timer, span) = (attempt.kind, timer_of(attempt.kind), attempt.last_at - attempt.first.at);
        // After giving up a request, the user may press again; a Release has no such cause.
        let by_timer = kind == Kind::Release || attempt.steady;
        let (what, doubt) = match cx.settings.limit(timer) {
            Some(limit) if attempt.sends > limit && by_timer => {
                let doubt = (kind != Kind::Release && !pace_is_known).then_some("the user may have asked again");
                (What::TooManyRepeats { kind, timer, limit }, doubt)
            }
            _ if span > REPEAT_SPAN + cx.settings.in_flight / 2 && by_timer && kind != Kind::PositionRequest => {
                let doubt = (kind == Kind::Request).then_some("for a request the limit is only a recommendation");
                (What::RepeatsTooLong { kind, span }, doubt)
            }
            _ => return,
        };
        attempt.over_limit = true;
        let frames: Vec<u64> = [attempt.first.frame].into_iter().chain(attempt.repeats.iter().copied()).collect();
        let anomaly = self.blame(Side::Client, what, cx.now).citing(Clue::Repeat, frames).doubting(doubt).unless_lost();
        // With one direction missing, separate attempts look like repeats.
        self.park(cx, anomaly, Proof::Present { side: Side::Server, after: LONG_AGO, repeated: true });
    }

    /// A message to the participant may answer its attempt.
    #[inline]
    pub fn answer_attempt(&mut self, cx: &mut Context<'_>, kind: Kind, no_permission: bool) {
        let Some(attempt) = &mut self.attempt else { return };
        if kind == Kind::Revoke && (no_permission || attempt.kind != Kind::Release) {
            // It has met a state without a procedure for it.
            self.attempt = None;
        } else if kind == Kind::Revoke {
            (attempt.sends, attempt.first.at) = (1, attempt.last_at);
        } else if attempt.is_answered_by(kind) {
            attempt.overdue &= !attempt.may_wait;
            if attempt.kind == Kind::Release && !attempt.overdue {
                cx.measure(self.id, Measure::ReleaseToIdle, attempt.first.at);
            }
            self.end_attempt(cx);
        }
    }

    /// The participant has shown that it got an answer.
    pub fn excuse_request(&mut self) {
        self.attempt.take_if(|attempt| attempt.kind == Kind::Request);
    }

    fn end_attempt(&mut self, cx: &mut Context<'_>) {
        let Some(attempt) = self.attempt.take().filter(|attempt| attempt.overdue && attempt.owed > 0) else { return };
        let what = What::Unanswered { kind: attempt.kind, sends: attempt.sends };
        let anomaly = self.blame(Side::Server, what, attempt.first).in_state(&towards::MACHINE, attempt.found_in);
        // A repeat shows that the client was still there, and that no answer came by any way.
        let repeated = attempt.owed > 1;
        // If it had to wait, the client may have hung up before the answer was due.
        let is_certain = repeated && !attempt.may_wait;
        let has_heard = cx.mbms_at >= attempt.last_at && self.may_listen_to_mbms(cx);
        let anomaly = anomaly.doubting(has_heard.then_some("a message on MBMS may have ended it"));
        let proof = match attempt.kind {
            // Its answer may have gone by MBMS.
            Kind::Release if !repeated && self.may_listen_to_mbms(cx) => return,
            Kind::Release if !repeated => Proof::Notice,
            _ if !repeated && !self.ends[Side::Server].has_sent() => return,
            _ => Proof::Present {
                side: Side::Server,
                after: attempt.last_at + cx.settings.in_flight,
                repeated: is_certain,
            },
        };
        self.park(cx, anomaly.citing(Clue::Repeat, attempt.repeats).unless_lost(), proof);
    }

    /// Reports what is overdue; gives the next deadline.
    /// `may_be_revoking` tells whether the call may have had a revoke pending at some time.
    pub fn settle_attempt(
        &mut self,
        cx: &mut Context<'_>,
        closing: bool,
        may_be_revoking: impl Fn(Nanos) -> bool,
    ) -> Nanos {
        let Some(attempt) = &mut self.attempt else { return NEVER };
        let timeout = attempt.last_at + cx.settings.answer_timeout;
        if cx.now.at <= timeout {
            return timeout;
        }
        attempt.overdue = true;
        attempt.may_wait = attempt.kind == Kind::Request
            && attempt.found_in & towards::TAKEN != 0
            && may_be_revoking(attempt.first.at);
        let in_grace = attempt.may_wait && cx.now.at <= timeout + cx.settings.timer(Timer::T3);
        if cx.now.at <= attempt.ends_at(cx) && (!closing || in_grace) {
            return attempt.ends_at(cx);
        }
        self.end_attempt(cx);
        NEVER
    }
}
