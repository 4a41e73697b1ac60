//! What was each party allowed to send, and what does it owe? The replay steps the state machines of each leg and each
//! call with what the capture shows. It knows nothing of ports, of guesses about SSRCs, or of severity.
//!
//! # Terms
//!
//! - **Set of states.** A capture shows neither timers nor the user, and may start in the middle of a call. For each
//!   machine the replay therefore keeps every state that the machine can be in. A message is illegal only if none of
//!   those states can send it.
//! - **Step.** What one event does to one machine, as the rows that fit the set of states. The timeline shows the
//!   likeliest row of each step, and coverage counts a row if no other fits.
//! - **Duty.** A message that a procedure obliges a party to send by some deadline, such as the answer to a Floor
//!   Request. A duty stays in a *ledger* until it is met or overdue.
//! - **Suspicion.** A message that does not fit, or a duty that was not met, with the frames that show it. A suspicion
//!   is not yet a finding: `rules` first weighs the doubts about it.
//! - **Turn.** One participant's time with the floor. A turn starts with a grant, and ends with the participant's Floor
//!   Release or with the message by which the server takes the floor away. The *holder* is the participant that has a
//!   turn, and the others are *listeners*.
//! - **In-flight window.** The longest round trip between the capture point and either end (`Settings::in_flight`). A
//!   message seen within this window may not have arrived yet, or its answer may still be on its way. Two messages in
//!   opposite directions that are so close may have *crossed*.
//! - **Disorder window.** A fifth of the in-flight window. Two packets in one direction that are so close may have
//!   swapped places on their way, so that the later one has *overtaken* the earlier.
//!
//! # The way of a message
//!
//! `Replay::on_message` hands a message to `Machines::on_message`, which finds the machines that it concerns. For a
//! Floor Granted, `LegReplay::on_message` steps the two machines of its leg (`leg/replay/downlink.rs`), and
//! `GeneralFloorControl::on_floor_granted` then steps the machine of the call (`call/general/grants.rs`). If another
//! participant still holds the floor, `check_grant` raises a suspicion of `Violation::DoubleGrant`. The pass collects
//! suspicions, with all other output, by `Replay::swap_output`.
//!
//! Each group of modules below imports only from itself and from the groups before it.

// The values that the parts share and put out.
mod context;
mod coverage;
mod deadlines;
mod duty;
mod observation;
mod suspicion;
mod timeline;
mod violation;

// One step of a machine, and the sets of states of one party.
mod states;
mod step;

// One on-network leg (6.2.4, 6.3.5).
mod leg;

// What spans several legs, and what is not an on-network leg.
mod call;
mod call_control;
mod mbms;
mod off_network;
mod relay;
mod relay_steps;
mod speech;
mod timers;

// The owner of all machines, which hands each event to those that it concerns.
mod machines;

pub use call::general::GeneralFloorControl;
pub use context::ReplayOutput;
pub use coverage::can_show;
pub use duty::{DutyEnding, Omission, UnmetDuty, repeat_timer_of};
pub use observation::{Measure, Observation, Reception, TurnEvent, Wait};
pub use states::grant_status::LONGEST_WAIT;
pub use states::participant::EarlierGrant;
pub use suspicion::{EvidenceRole, LossElsewhere, Suspicion};
pub use timeline::Transition;
pub use violation::{
    ArbitratorsQueueFlaw, CallControlViolation, DualFloorEndFlaw, IllegalTransition, MissingPart, NameConflict,
    OpeningGrantFlaw, PriorityAboveNegotiated, QueueingNotNegotiated, RetransmitLimit, TimerMismatch, TypeMismatch,
    UnusableGrant, Violation, WrongAnnouncement, WrongCause,
};

use crate::calls::{CallEvent, CallKey, LegKey, Legs, LimitHits, LocatedMessage, Settings};
use crate::capture::time::Nanos;
use crate::rule::RuleCounts;
use crate::wants::Wants;
use crate::wire::Message;
use context::{Context, ReplayState};
use leg::replay::LegReplay;
use machines::Machines;

/// The replay of all live legs and calls of one capture.
pub struct Replay {
    machines: Machines,
    state: ReplayState,
}

impl Replay {
    /// With `assume_loss`, coverage allows that a message in the capture has not arrived.
    pub fn new(wants: Wants, settings: &Settings, assume_loss: bool) -> Self {
        Self { machines: Machines::default(), state: ReplayState::new(wants, settings, assume_loss) }
    }

    /// Steps the machines with a control message. Returns whether the message repeats an earlier one, or `None` if the
    /// capture cannot tell.
    pub fn on_message(&mut self, legs: &Legs<'_>, located: &LocatedMessage, message: &Message<'_>) -> Option<bool> {
        self.machines.on_message(&mut Context::new(legs, &mut self.state), located, message)
    }

    /// Steps the machines with something other than a control message: RTP, SIP, or a change among the legs.
    pub fn on_call_event(&mut self, legs: &Legs<'_>, event: CallEvent) {
        self.machines.on_call_event(&mut Context::new(legs, &mut self.state), event);
    }

    /// The earliest deadline of any machine. Once the clock has passed it, the caller must call `on_time` before it
    /// hands over anything else.
    pub fn next_deadline(&self) -> Nanos {
        self.state.next_deadline()
    }

    /// Acts on each deadline that the clock has passed, the earliest first.
    pub fn on_time(&mut self, legs: &Legs<'_>) {
        while let Some((at, owner)) = self.state.pop_deadline_before(legs.now().at) {
            self.machines.on_deadline(&mut Context::new(legs, &mut self.state), owner, at);
        }
    }

    pub fn has_output(&self) -> bool {
        self.state.has_output()
    }

    /// Moves the pending output into `empty`, and reuses the allocation of `empty` for further output.
    pub fn swap_output(&mut self, empty: &mut Vec<ReplayOutput>) {
        self.state.swap_output(empty);
    }

    /// Frees the machines of a closed leg, once no pending check needs them.
    pub fn forget(&mut self, leg: LegKey) {
        self.machines.forget(leg);
    }

    /// How often each rule was checked and passed, and which limits were reached.
    pub fn totals(&self) -> (&RuleCounts, &LimitHits) {
        self.state.totals()
    }

    pub fn general_floor_control(&self, call: CallKey) -> Option<&GeneralFloorControl> {
        self.machines.floor_control(call)
    }

    /// How many turns the participant of an on-network leg has had so far.
    pub fn turns(&self, leg: LegKey) -> u32 {
        self.machines.leg_replay(leg).map_or(0, LegReplay::turns)
    }

    /// Whether the participant of an on-network leg surely holds the floor.
    pub fn holds_floor(&self, leg: LegKey) -> bool {
        self.machines.leg_replay(leg).is_some_and(LegReplay::holds_floor)
    }

    /// Since when a leg's states have been followed without a break.
    pub fn followed_since(&self, leg: LegKey) -> Nanos {
        self.machines.leg_replay(leg).map_or(0, LegReplay::followed_since)
    }

    /// Whether a leg's participant may hold a grant that the capture does not show.
    pub fn earlier_grant(&self, leg: LegKey) -> EarlierGrant {
        match self.machines.leg_replay(leg) {
            Some(leg_replay) => leg_replay.participant_states().earlier_grant(),
            None => EarlierGrant::Irrelevant,
        }
    }

    /// The sets of states of a leg's participant and of its server. An off-network device has an empty second set.
    #[cfg(test)]
    pub fn states(&self, legs: &Legs<'_>, leg: LegKey) -> Option<[crate::machine::States; 2]> {
        let headers = legs.get(leg)?.header_ssrcs();
        if headers.show_several_calls() || legs.now().at - headers.changed_at() <= crate::calls::SHARED_PORTS_WINDOW {
            // The leg's messages may be those of several participants.
            return None;
        }
        if let Some(leg_replay) = self.machines.leg_replay(leg) {
            return Some([leg_replay.participant_states().possible(), leg_replay.server_states().states()]);
        }
        let group = self.machines.group(legs.call(leg))?;
        Some([group.states(leg)?, 0])
    }
}
