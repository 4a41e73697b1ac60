//! Runs of like messages on a leg, and the limits on a participant's repeats (11.1.1, 11.2).

use crate::calls::{LegKey, REPEAT_SPAN, Side, Talker};
use crate::capture::time::Nanos;
use crate::machine::participant;
use crate::replay::context::Context;
use crate::replay::duty::timer_of;
use crate::replay::suspicion::EvidenceRole;
use crate::replay::violation::{RetransmitLimit, Violation};
use crate::rule::Rule;
use crate::wire::{Kind, Message, Protocol};
use smallvec::SmallVec;

/// Repeats cited as evidence.
const MAX_CITED: usize = 32;

/// A participant's message that has had no answer, with its repeats.
#[derive(Clone, Debug)]
struct Attempt {
    kind: Kind,
    first_at: Nanos,
    last_at: Nanos,
    sends: u32,
    frames: SmallVec<[u64; 2]>,
    gap: Nanos,
    /// The repeats keep one pace, as a timer's do and a user's do not.
    is_steady: bool,
    is_reported: bool,
}

impl Attempt {
    /// Whether a repeat may still come.
    fn is_running(&self, cx: &Context<'_>) -> bool {
        let stated = cx.settings.stated(timer_of(self.kind));
        let pace = stated.map_or(self.first_at + REPEAT_SPAN, |timer| self.last_at + timer);
        cx.now.at <= (self.last_at + cx.settings.answer_timeout).max(pace + cx.settings.in_flight)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Repeats {
    /// By side: the number of its present run.
    runs: [u32; 2],
    attempt: Option<Attempt>,
    /// The server's latest floor message, and its latest of a pre-established session.
    servers: [(Kind, Talker); 2],
}

impl Repeats {
    pub fn run(&self, side: Side) -> u32 {
        self.runs[side as usize]
    }

    fn next_run(&mut self, side: Side) {
        self.runs[side as usize] = self.run(side).wrapping_add(1);
    }

    /// The participant waits for an answer.
    pub fn is_waiting(&self, cx: &Context<'_>) -> bool {
        self.attempt.as_ref().is_some_and(|attempt| attempt.is_running(cx))
    }

    pub fn is_repeating(&self) -> bool {
        self.attempt.as_ref().is_some_and(|attempt| attempt.sends > 1)
    }

    /// A message to the participant ends its attempt if it stops the timer. Each Revoke may draw a Release of its own.
    pub fn on_answer(&mut self, kind: Kind) {
        let ends =
            move |it: &mut Attempt| participant::MACHINE.stoppers(timer_of(it.kind)).has(kind) || kind == Kind::Revoke;
        self.attempt.take_if(ends);
    }

    /// Its speech shows that it has had an answer.
    pub fn on_speech(&mut self) {
        self.attempt.take_if(|attempt| attempt.kind == Kind::Request);
    }

    pub fn forget(&mut self) {
        self.attempt = None;
    }

    /// A message from the participant, other than an Ack. Says whether it is a repeat.
    pub fn on_uplink(&mut self, cx: &mut Context<'_>, key: LegKey, kind: Kind) -> bool {
        if !matches!(kind, Kind::Request | Kind::Release | Kind::PositionRequest) {
            self.runs[Side::Client as usize] += u32::from(self.attempt.is_none());
            return false;
        }
        let now = cx.now;
        let Some(attempt) = self.attempt.as_mut().filter(|it| it.kind == kind && it.is_running(cx)) else {
            let (first_at, last_at, frames) = (now.at, now.at, smallvec::smallvec![now.frame]);
            let attempt =
                Attempt { kind, first_at, last_at, sends: 1, frames, gap: 0, is_steady: true, is_reported: false };
            self.attempt = Some(attempt);
            self.next_run(Side::Client);
            return false;
        };
        let (timer, gap) = (timer_of(kind), now.at - std::mem::replace(&mut attempt.last_at, now.at));
        if kind == Kind::Release && cx.in_flight(cx.legs[key].history().latest(Kind::Revoke).at) {
            return true;
        }
        let pace = cx.settings.stated(timer).or((attempt.sends > 1).then_some(attempt.gap));
        attempt.is_steady &= pace.is_none_or(|pace| (gap - pace).abs() <= cx.settings.in_flight / 2);
        (attempt.gap, attempt.sends) = (gap, attempt.sends + 1);
        attempt.frames.extend((attempt.frames.len() < MAX_CITED).then_some(now.frame));
        // After giving up a request, the user may press again; a Release has no such cause.
        let (by_timer, span) = (kind == Kind::Release || attempt.is_steady, now.at - attempt.first_at);
        let violation = match cx.settings.limit(timer) {
            _ if attempt.is_reported || !by_timer => return true,
            // One gap is no pace.
            Some(limit) if attempt.sends > limit => {
                let keeps_pace = limit > 1 && pace.is_some_and(|pace| (gap - pace).abs() <= cx.settings.disorder());
                Violation::RetransmitLimit(RetransmitLimit::TooMany {
                    kind,
                    timer,
                    limit,
                    has_pace: kind == Kind::Release || keeps_pace,
                })
            }
            _ if span > REPEAT_SPAN + cx.settings.in_flight / 2 && kind != Kind::PositionRequest => {
                Violation::RetransmitLimit(RetransmitLimit::TooLong { kind, span })
            }
            _ => {
                cx.passed(&[Rule::RetransmitLimit]);
                return true;
            }
        };
        attempt.is_reported = true;
        cx.suspect(
            cx.against(key, Side::Client, violation).citing(EvidenceRole::Repeat, attempt.frames.iter().copied()),
        );
        true
    }

    /// A message from the server, other than an Ack. Says whether it is like the one before of its protocol.
    pub fn on_downlink(&mut self, message: &Message<'_>, talker: Talker) -> bool {
        let latest = &mut self.servers[usize::from(message.protocol == Protocol::Session)];
        if *latest == (message.kind, talker) {
            return true;
        }
        *latest = (message.kind, talker);
        if message.protocol != Protocol::Session {
            self.next_run(Side::Server);
        }
        false
    }
}
