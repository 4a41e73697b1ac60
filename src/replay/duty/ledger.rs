//! The open duties of one owner, such as a leg: how they are met, changed, and taken out when they are not met.

use super::{Duty, DutyEnding, Omission, UnmetDuty, WrongAck};
use crate::calls::Side;
use crate::capture::time::{LONG_AGO, NEVER, Nanos, Stamp};
use crate::machine::{Kinds, States};
use crate::wire::Kind;

/// Open duties, in the order in which they were entered.
#[derive(Clone, Debug, Default)]
pub struct Ledger(Vec<Duty>);

/// The message that an Ack has been matched with.
pub struct AcknowledgedMessage {
    pub stamp: Stamp,
    /// An earlier Ack of another type that had been taken for the answer to one of the messages now acknowledged.
    pub wrong_ack: Option<WrongAck>,
}

impl Duty {
    /// The duty as one that is overdue, and that no ledger has followed.
    pub fn into_unmet(self) -> UnmetDuty {
        Ledger(vec![self]).take_run(self, DutyEnding::Overdue)
    }
}

impl Ledger {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether a duty with this omission is open.
    pub fn owes(&self, omission: Omission) -> bool {
        self.0.iter().any(|duty| duty.omission == omission)
    }

    /// The earliest deadline of an open duty.
    pub fn next_due(&self) -> Nanos {
        self.0.iter().map(|duty| duty.due).min().unwrap_or(NEVER)
    }

    /// Enters a duty. If a repeat has caused it, the whole run takes over its deadline and the messages that meet it.
    pub fn owe(&mut self, duty: Duty) {
        for earlier in self.0.iter_mut().filter(|earlier| earlier.is_in_run_of(&duty)) {
            earlier.due = duty.due;
            earlier.met_by = duty.met_by;
        }
        self.0.push(duty);
    }

    /// A message passes. Removes the duties of its sender that it meets, and is noted in the others. `on_met` is called
    /// for each run that is met, with the first send of that run.
    pub fn on_message(
        &mut self,
        from: Side,
        kind: Kind,
        in_flight: impl Fn(Nanos) -> bool,
        mut on_met: impl FnMut(Omission, Stamp),
    ) {
        let mut last_met_run = None;
        self.0.retain(|duty| {
            let is_met = duty.by == from && duty.met_by.has(kind);
            let run = Some((duty.omission, duty.run));
            if is_met && last_met_run != run {
                last_met_run = run;
                on_met(duty.omission, duty.stamp);
            }
            !is_met
        });
        self.note_message(kind, in_flight);
    }

    /// Notes in each open duty that a message of this kind has followed it, and whether the two may have crossed.
    pub fn note_message(&mut self, kind: Kind, in_flight: impl Fn(Nanos) -> bool) {
        for duty in &mut self.0 {
            duty.followed_by = duty.followed_by.with(kind);
            if in_flight(duty.stamp.at) {
                duty.crossed_by = duty.crossed_by.with(kind);
            }
        }
    }

    /// The end `by` acknowledges a message of this `kind`.
    ///
    /// An Ack names only a type, so it is matched with the latest message of that type, and preferably with one whose
    /// Ack is certainly owed. The Ack meets the duties for that message, for its unchanged repeats, and for all other
    /// messages of the type that are in flight.
    pub fn acknowledge(
        &mut self,
        by: Side,
        kind: Kind,
        in_flight: impl Fn(Nanos) -> bool,
    ) -> Option<AcknowledgedMessage> {
        let has_type = |duty: &Duty| duty.by == by && duty.omission == Omission::MissingAck(kind);
        let candidates = self.0.iter().filter(|duty| has_type(duty));
        let matched = *candidates.max_by_key(|duty| (duty.is_certain(), duty.stamp.frame))?;
        let mut wrong_ack = None;
        self.0.retain_mut(|duty| {
            if !has_type(duty) {
                return true;
            }
            let is_in_run = duty.run == matched.run;
            let is_same_message = is_in_run && (!matched.is_renumbered || duty.stamp.frame == matched.stamp.frame);
            let is_met = is_same_message || in_flight(duty.stamp.at);
            if is_met {
                wrong_ack = wrong_ack.or(duty.wrong_ack);
            }
            duty.is_made_good_by_repeat |= is_in_run;
            !is_met
        });
        Some(AcknowledgedMessage { stamp: matched.stamp, wrong_ack })
    }

    /// The end `by` has sent a Floor Ack that fits no message. Acks come in the order of their messages, so this one is
    /// taken to be meant for the oldest open duty, and preferably for a certain one. Returns false if there is no such
    /// duty, or if that duty already has a wrong Ack.
    pub fn note_wrong_ack(&mut self, by: Side, wrong_ack: WrongAck) -> bool {
        // The kinds before Connect are the floor control messages.
        let is_floor_ack = |omission| matches!(omission, Omission::MissingAck(kind) if kind < Kind::Connect);
        let candidates = self.0.iter_mut().filter(|duty| duty.by == by && is_floor_ack(duty.omission));
        match candidates.min_by_key(|duty| !duty.is_certain()) {
            Some(oldest) if oldest.wrong_ack.is_none() => {
                oldest.wrong_ack = Some(wrong_ack);
                true
            }
            _ => false,
        }
    }

    /// Removes the duties that `is_selected` picks, because something other than a message on the leg has met them, or
    /// because their procedure no longer applies. Returns whether there were any.
    pub fn discharge(&mut self, is_selected: impl Fn(Omission, Side) -> bool) -> bool {
        let count_before = self.0.len();
        self.0.retain(|duty| !is_selected(duty.omission, duty.by));
        self.0.len() < count_before
    }

    /// Replaces the messages that meet the duties with this omission.
    pub fn set_met_by(&mut self, omission: Omission, met_by: Kinds) {
        for duty in self.duties_with(omission) {
            duty.met_by = met_by;
        }
    }

    /// Replaces the deadline of the duties with this omission.
    pub fn set_due(&mut self, omission: Omission, due: Nanos) {
        for duty in self.duties_with(omission) {
            duty.due = due;
        }
    }

    /// Makes the duties with this omission overdue, because events have moved on and it is too late to meet them.
    pub fn make_overdue(&mut self, omission: Omission, is_made_good_by_repeat: bool) {
        for duty in self.duties_with(omission) {
            duty.due = LONG_AGO;
            duty.is_made_good_by_repeat = is_made_good_by_repeat;
        }
    }

    /// Brings the deadline forward to `due` for the answers to those of the participant's messages that passed before
    /// `asked_before`.
    pub fn bring_answers_forward(&mut self, asked_before: Nanos, due: Nanos) {
        for duty in &mut self.0 {
            if duty.omission.unanswered_message().is_some() && duty.stamp.at < asked_before {
                duty.due = duty.due.min(due);
            }
        }
    }

    /// Gives a deadline, and further excusing states, to the duties that were entered without a deadline.
    pub fn set_missing_deadlines(&mut self, due: Nanos, excusing_states: States) {
        for duty in self.0.iter_mut().filter(|duty| duty.due == NEVER) {
            duty.due = due;
            duty.excusing_states |= excusing_states;
        }
    }

    /// The message in `frame` may have found the participant in a state that owes no Ack. If so, the participant is now
    /// in one of `states`.
    pub fn add_excusing_states(&mut self, frame: u64, states: States) {
        for duty in self.participants_acks().filter(|duty| duty.stamp.frame == frame) {
            duty.excusing_states |= states;
        }
    }

    /// Advances the excusing states of each Ack that the participant has yet to send. If `step` leaves none, the Ack
    /// was certainly owed.
    pub fn step_excusing_states(&mut self, step: impl Fn(States) -> States) {
        for duty in self.participants_acks().filter(|duty| !duty.is_certain()) {
            duty.excusing_states = step(duty.excusing_states);
        }
    }

    /// Takes out the oldest run that is overdue, or that `early_ending` ends ahead of its deadline.
    pub fn take_unmet(
        &mut self,
        now: Nanos,
        early_ending: impl Fn(Omission) -> Option<DutyEnding>,
    ) -> Option<UnmetDuty> {
        let (oldest, ending) = self.0.iter().find_map(|duty| {
            let ending = if now > duty.due { DutyEnding::Overdue } else { early_ending(duty.omission)? };
            Some((*duty, ending))
        })?;
        Some(self.take_run(oldest, ending))
    }

    fn take_run(&mut self, oldest: Duty, ending: DutyEnding) -> UnmetDuty {
        let run: Vec<_> = self.0.extract_if(.., |duty| duty.is_in_run_of(&oldest)).collect();
        let with_wrong_ack = run.iter().find(|duty| duty.wrong_ack.is_some());
        let first_certain = run.iter().find(|duty| duty.is_certain());
        let representative = with_wrong_ack.or(first_certain).unwrap_or(&oldest);
        let are_certain_made_good = run.iter().filter(|duty| duty.is_certain()).all(|duty| duty.is_made_good_by_repeat);
        UnmetDuty {
            omission: representative.omission,
            by: representative.by,
            stamp: representative.stamp,
            last_at: run.last().map_or(LONG_AGO, |duty| duty.stamp.at),
            frames: run.iter().map(|duty| duty.stamp.frame).collect(),
            certain_sends: run.iter().filter(|duty| duty.is_certain()).count(),
            found_in: representative.found_in,
            excusing_states: representative.excusing_states,
            crossed_by: run.last().map_or(Kinds::NONE, |duty| duty.crossed_by),
            followed_by: oldest.followed_by,
            wrong_ack: representative.wrong_ack,
            is_made_good_by_repeat: representative.is_made_good_by_repeat && are_certain_made_good,
            ending,
        }
    }

    fn duties_with(&mut self, omission: Omission) -> impl Iterator<Item = &mut Duty> {
        self.0.iter_mut().filter(move |duty| duty.omission == omission)
    }

    fn participants_acks(&mut self) -> impl Iterator<Item = &mut Duty> {
        self.0.iter_mut().filter(|duty| duty.by == Side::Client && matches!(duty.omission, Omission::MissingAck(_)))
    }
}
