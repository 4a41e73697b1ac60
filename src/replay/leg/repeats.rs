//! Which messages on a leg are repeats, and does the participant keep to the limits on its repeats (11.1.1, 11.2)?

use crate::calls::{LegKey, REPEAT_SPAN, Side, TalkerName};
use crate::capture::time::{Nanos, Stamp};
use crate::machine::participant;
use crate::replay::context::Context;
use crate::replay::duty::repeat_timer_of;
use crate::replay::suspicion::EvidenceRole;
use crate::replay::violation::{RetransmitLimit, Violation};
use crate::rule::Rule;
use crate::wire::{Kind, Message, Protocol};
use smallvec::{SmallVec, smallvec};

/// The most sends that are cited as evidence.
const MAX_CITED: usize = 32;

/// A participant's message that has had no answer, with its repeats.
#[derive(Clone, Debug)]
struct RepeatedMessage {
    kind: Kind,
    first_at: Nanos,
    last_at: Nanos,
    sends: u32,
    frames: SmallVec<[u64; 2]>,
    /// The time between the last counted send and the send before it.
    last_gap: Nanos,
    /// True while the repeats keep one pace, as a timer's do and a user's presses do not.
    is_steady: bool,
    is_reported: bool,
}

impl RepeatedMessage {
    fn new(kind: Kind, now: Stamp) -> Self {
        Self {
            kind,
            first_at: now.at,
            last_at: now.at,
            sends: 1,
            frames: smallvec![now.frame],
            last_gap: 0,
            is_steady: true,
            is_reported: false,
        }
    }

    fn may_still_be_repeated(&self, cx: &Context<'_>) -> bool {
        let latest_repeat_at = match cx.settings.stated(repeat_timer_of(self.kind)) {
            Some(timer) => self.last_at + timer,
            // No user repeats a Floor Release, so one that keeps the pace is a repeat however slow that pace is.
            None if self.kind == Kind::Release => (self.first_at + REPEAT_SPAN).max(self.last_at + self.last_gap),
            None => self.first_at + REPEAT_SPAN,
        };
        cx.now.at <= (self.last_at + cx.settings.answer_timeout).max(latest_repeat_at + cx.settings.in_flight)
    }

    fn on_repeat(&mut self, cx: &mut Context<'_>, key: LegKey) {
        let gap = cx.now.at - self.last_at;
        self.last_at = cx.now.at;
        if self.kind == Kind::Release && cx.in_flight(cx.legs[key].history().latest(Kind::Revoke).at) {
            // This Floor Release may answer the Floor Revoke, and is not counted as the timer's.
            return;
        }
        // The pace is the stated timer, or else the gap before this one. The first gap alone is no pace.
        let pace = cx.settings.stated(repeat_timer_of(self.kind)).or((self.sends > 1).then_some(self.last_gap));
        let off_pace_by = pace.map(|pace| (gap - pace).abs());
        self.is_steady &= off_pace_by.is_none_or(|off| off <= cx.settings.in_flight / 2);
        self.last_gap = gap;
        self.sends += 1;
        if self.frames.len() < MAX_CITED {
            self.frames.push(cx.now.frame);
        }

        // After giving up a request, the user may press again. A Floor Release has no such cause for a repeat.
        let is_by_timer = self.kind == Kind::Release || self.is_steady;
        if self.is_reported {
            return;
        }
        match self.exceeded_limit(cx, off_pace_by) {
            Some(exceeded) => {
                self.is_reported = true;
                let suspicion = cx
                    .suspicion_against(key, Side::Client, Violation::RetransmitLimit(exceeded))
                    .excused_by_state_if(!is_by_timer);
                cx.suspect(suspicion.citing(EvidenceRole::Repeat, self.frames.iter().copied()));
            }
            None if is_by_timer => cx.passed(&[Rule::RetransmitLimit]),
            None => {}
        }
    }

    /// Whether the sends are more than a stated counter allows, or go on for longer than the specification allows.
    fn exceeded_limit(&self, cx: &Context<'_>, off_pace_by: Option<Nanos>) -> Option<RetransmitLimit> {
        let kind = self.kind;
        let timer = repeat_timer_of(kind);
        if let Some(limit) = cx.settings.limit(timer)
            && self.sends > limit
        {
            // With a limit of 1 there is only one gap, which shows no pace.
            let keeps_pace = limit > 1 && off_pace_by.is_some_and(|off| off <= cx.settings.disorder());
            return Some(RetransmitLimit::TooMany {
                kind,
                timer,
                limit,
                has_pace: kind == Kind::Release || keeps_pace,
            });
        }
        let span = cx.now.at - self.first_at;
        let is_too_long = span > REPEAT_SPAN + cx.settings.in_flight / 2 && kind != Kind::PositionRequest;
        is_too_long.then_some(RetransmitLimit::SpanTooLong { kind, span })
    }
}

/// Numbers the runs of a leg. A run is a message with its repeats.
#[derive(Clone, Debug, Default)]
pub struct Repeats {
    /// The number of each side's present run.
    runs: [u32; 2],
    unanswered: Option<RepeatedMessage>,
    /// The kind of the server's latest floor control message, and the talker that it names.
    last_floor_message: (Kind, TalkerName),
    /// The same for the server's latest message of a pre-established session.
    last_session_message: (Kind, TalkerName),
}

impl Repeats {
    /// The number of the run that a side's latest message belongs to.
    pub fn run(&self, side: Side) -> u32 {
        self.runs[side as usize]
    }

    fn start_run(&mut self, side: Side) {
        self.runs[side as usize] = self.run(side).wrapping_add(1);
    }

    /// Whether the participant has sent a message that it may still repeat for lack of an answer.
    pub fn awaits_answer(&self, cx: &Context<'_>) -> bool {
        self.unanswered.as_ref().is_some_and(|message| message.may_still_be_repeated(cx))
    }

    /// Whether the participant has sent its unanswered message more than once.
    pub fn is_repeating(&self) -> bool {
        self.unanswered.as_ref().is_some_and(|message| message.sends > 1)
    }

    /// A message from the participant, other than an Ack. Returns whether it is a repeat.
    pub fn on_uplink(&mut self, cx: &mut Context<'_>, key: LegKey, kind: Kind) -> bool {
        let has_timer = matches!(kind, Kind::Request | Kind::Release | Kind::PositionRequest);
        if !has_timer {
            // Such a message does not break the run of one that is still being repeated.
            if self.unanswered.is_none() {
                self.start_run(Side::Client);
            }
            return false;
        }
        if let Some(message) = &mut self.unanswered
            && message.kind == kind
            && message.may_still_be_repeated(cx)
        {
            message.on_repeat(cx, key);
            return true;
        }
        self.unanswered = Some(RepeatedMessage::new(kind, cx.now));
        self.start_run(Side::Client);
        false
    }

    /// A message from the server, other than an Ack. Returns whether the server's previous message of that protocol had
    /// the same kind and named the same talker.
    pub fn on_downlink(&mut self, message: &Message<'_>, talker: TalkerName) -> bool {
        let is_session_message = message.protocol == Protocol::Session;
        let previous = if is_session_message { &mut self.last_session_message } else { &mut self.last_floor_message };
        if *previous == (message.kind, talker) {
            return true;
        }
        *previous = (message.kind, talker);
        if !is_session_message {
            self.start_run(Side::Server);
        }
        false
    }

    /// A message to the participant ends the repeats if it stops their timer. A Floor Revoke or Floor Granted ends them
    /// too, because each may draw a Floor Release of its own.
    pub fn on_answer(&mut self, kind: Kind) {
        let may_draw_release = matches!(kind, Kind::Revoke | Kind::Granted);
        if let Some(message) = &self.unanswered
            && (participant::MACHINE.stopped_by(repeat_timer_of(message.kind)).has(kind) || may_draw_release)
        {
            self.unanswered = None;
        }
    }

    /// The participant's RTP shows that its Floor Request has had an answer.
    pub fn on_rtp(&mut self) {
        if self.unanswered.as_ref().is_some_and(|message| message.kind == Kind::Request) {
            self.unanswered = None;
        }
    }

    pub fn forget_unanswered(&mut self) {
        self.unanswered = None;
    }
}
