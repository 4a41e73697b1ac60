//! What does each event do to one on-network leg? `LegReplay` steps the leg's two machines, and enters what their
//! procedures must send as duties.
//!
//! This file has the state, and what other parts of the replay may ask of it. The events are in:
//!
//! - `messages`: any message. Deals with Acks and repeats, and hands the message on to one of the next two.
//! - `uplink`: a floor control message from the participant.
//! - `downlink`: a floor control message from the server.
//! - `server_steps`: the step of the server's machine for such a message, and the end of a turn.
//! - `rtp`: the participant's RTP.
//! - `call_control`: the set-up and the end of the call, and events that the capture does not show.
//! - `cancellation`: a request to cancel queued requests, and what comes of it.
//! - `stray`: an answer to no request, which the participant must discard.
//! - `duties`: the ledger and the deadlines.

mod call_control;
mod cancellation;
mod downlink;
mod duties;
mod messages;
mod rtp;
mod server_steps;
pub mod stray;
mod uplink;

use super::acks::Acks;
use super::holding;
use super::listening::Listening;
use super::participant::ParticipantSide;
use super::repeats::Repeats;
use super::revocation::Revocation;
use super::sequence_numbers::SequenceNumberCheck;
use super::speaking::Speaking;
use super::steps::{LegStates, LegSteps};
use crate::calls::{LegKey, TalkerName};
use crate::capture::time::Nanos;
use crate::machine::States;
use crate::machine::towards::{HOLDING, PERMITTED, TAKEN};
use crate::replay::context::Context;
use crate::replay::deadlines::NextDeadline;
use crate::replay::duty::Ledger;
use crate::replay::states::grant_status::{DualPart, GrantStatus};
use crate::replay::states::participant::ParticipantStates;
use crate::replay::states::server::ServerStates;
use crate::wire::Kind;

/// What a message has turned out to be, once it has stepped its leg.
#[derive(Clone, Copy, Debug, Default)]
pub struct MessageEffect {
    /// Whether the message repeats an earlier one; `None` if the capture cannot tell.
    pub is_repeat: Option<bool>,
    /// True if the general machine (6.3.4) must see the message too. False for an Ack, for a message of a
    /// pre-established session, and for a message from the server that is late or a mere copy.
    pub concerns_call: bool,
    /// True if the participant's request was in the queue before the message.
    pub was_queued: bool,
    /// True for a Floor Granted that may only repeat an earlier one. The listeners are not told of such a repeat.
    pub may_be_renewal: bool,
    /// The participant's message that this one answers.
    pub answers: Option<Kind>,
    /// The states in which the server has sent the message; empty if the message is late.
    pub server_before: States,
}

/// A message that is not on this leg may reach its participant by MBMS, or from a non-controlling function. This says
/// how much that message shows of the server's machine towards the participant.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum IndirectDelivery {
    /// The message was for this participant too. A Floor Taken `about_another` is known not to name the participant.
    Surely { about_another: bool },
    /// The message may have been for another call, so it adds possible states and rules none out.
    Perhaps,
    /// A later message has overtaken this one, which therefore shows nothing of the server's present state.
    Late,
}

/// Why it is too late to tell a listener of a change of the floor.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SupersededBy {
    /// The floor has changed again.
    NextChange,
    /// The server has repeated its Floor Idle, which makes the omission good.
    Repeat,
}

pub type LegReplays = slotmap::SecondaryMap<LegKey, LegReplay>;

/// Whether the leg is replayed, and its participant has a turn.
pub fn has_turn(leg_replays: &LegReplays, leg: LegKey) -> bool {
    leg_replays.get(leg).is_some_and(LegReplay::has_turn)
}

pub struct LegReplay {
    key: LegKey,
    participant: ParticipantSide,
    server_states: ServerStates,
    grant_status: GrantStatus,
    /// How many turns the participant has had.
    turns: u32,
    ledger: Ledger,
    acks: Acks,
    repeats: Repeats,
    sequence_numbers: SequenceNumberCheck,
    speaking: Speaking,
    listening: Listening,
    /// The Floor Revoke that the participant has yet to obey.
    revocation: Option<Revocation>,
    /// True if the server sent a Floor Revoke after the participant's last Floor Release. Unlike `revocation`, this
    /// covers a Floor Revoke that the participant may have discarded.
    revoked_since_release: bool,
    /// The server has sent a Floor Idle, but until this time may still show that the participant is a talker of a dual
    /// floor.
    may_still_hold_until: Option<Nanos>,
    /// The priority in the participant's last Floor Request, if its SDP allows it only the default priority.
    last_priority: Option<u8>,
    announced_talker: TalkerName,
    followed_since: Nanos,
    /// When a message last stepped the server's machine.
    server_stepped_at: Nanos,
    /// Present only if `Context::wants_steps`.
    steps: Option<Box<LegSteps>>,
    next_deadline: NextDeadline,
}

impl LegReplay {
    pub fn new(cx: &Context<'_>, key: LegKey) -> Self {
        Self {
            key,
            participant: ParticipantSide::unknown(cx.now.at),
            server_states: ServerStates::UNKNOWN,
            grant_status: GrantStatus::default(),
            turns: 0,
            ledger: Ledger::default(),
            acks: Acks::default(),
            repeats: Repeats::default(),
            sequence_numbers: SequenceNumberCheck::default(),
            speaking: Speaking::default(),
            listening: Listening::default(),
            revocation: None,
            revoked_since_release: false,
            may_still_hold_until: None,
            last_priority: None,
            announced_talker: TalkerName::default(),
            followed_since: cx.now.at,
            server_stepped_at: cx.now.at,
            steps: cx.wants_steps().then(Box::default),
            next_deadline: NextDeadline::default(),
        }
    }

    /// The steps of the leg, if an output wants them and the call goes on, with the states that they start from.
    fn steps(&mut self, cx: &Context<'_>) -> Option<(&mut LegSteps, LegStates<'_>)> {
        let steps = self.steps.as_deref_mut().filter(|_| !cx.legs[self.key].has_ended())?;
        let states = LegStates {
            key: self.key,
            participant: self.participant.states(),
            server: self.server_states,
            grant_status: &self.grant_status,
            followed_since: self.followed_since,
        };
        Some((steps, states))
    }

    /// See `ServerSteps::confirm_queueing`.
    pub fn confirm_queueing(&mut self, cx: &mut Context<'_>, may_have_preempted: impl Fn(Nanos) -> bool) {
        if let Some(steps) = &mut self.steps {
            steps.server.confirm_queueing(cx, self.key, may_have_preempted);
        }
    }

    pub fn participant_states(&self) -> &ParticipantStates {
        self.participant.states()
    }

    pub fn server_states(&self) -> ServerStates {
        self.server_states
    }

    pub fn grant_status(&self) -> &GrantStatus {
        &self.grant_status
    }

    pub fn acks(&self) -> &Acks {
        &self.acks
    }

    /// The talker that the latest Floor Taken on this leg has named.
    pub fn announced_talker(&self) -> TalkerName {
        self.announced_talker
    }

    /// Since when the states have been followed without a break.
    pub fn followed_since(&self) -> Nanos {
        self.followed_since
    }

    pub fn turns(&self) -> u32 {
        self.turns
    }

    /// Whether the participant has been granted a turn that has not been seen to end.
    pub fn has_turn(&self) -> bool {
        self.grant_status.turn().is_some()
    }

    /// Whether the participant surely holds the floor: the server can only be in 'U: permitted', and the turn is
    /// undisputed.
    pub fn holds_floor(&self) -> bool {
        self.server_states.states() == PERMITTED && self.grant_status.has_undisputed_turn()
    }

    /// As `holds_floor`, but allows that a Floor Release Multi Talker may have been about this participant. If it was,
    /// the participant's further RTP would draw a Floor Revoke.
    pub fn holds_floor_as_multi_talker(&self) -> bool {
        self.server_states.may_be(PERMITTED)
            && self.server_states.is_within(PERMITTED | TAKEN)
            && self.grant_status.has_undisputed_turn()
    }

    /// Whether the server gives the participant no permission to talk, and has given none within the in-flight window.
    pub fn surely_lacks_permission(&self, cx: &Context<'_>) -> bool {
        !self.server_states.may_be(HOLDING) && self.grant_status.ended_at().is_none_or(|at| !cx.in_flight(at))
    }

    /// Another participant has been granted the floor beside this one, as the overriding talker of a dual floor.
    pub fn on_overridden(&mut self) {
        self.grant_status.on_dual_floor(DualPart::Overridden);
    }

    /// Another participant has been granted the floor in place of this one.
    pub fn on_superseded(&mut self) {
        self.grant_status.mark_superseded();
    }

    /// The current frame shows that the server has not ended the participant's turn. Checks that T1 should not have
    /// ended it.
    pub fn check_silence(&mut self, cx: &mut Context<'_>) {
        if self.holds_floor() {
            holding::check_silence(cx, self.key, &mut self.grant_status);
        }
    }
}
