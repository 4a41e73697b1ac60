//! What a row sends is a duty. A leg's ledger holds its duties, and settles each of them in one way.
//!
//! A duty that is not met leaves the ledger as a debt. Whether that is a fault is for `rules::doubts` to say.

use crate::calls::Side;
use crate::capture::time::{LONG_AGO, NEVER, Nanos, Stamp};
use crate::machine::{Kinds, States, Timer};
use crate::rule::Rule;
use crate::wire::Kind;

/// The fault of not meeting a duty, which also tells one duty from another. Each variant has the name of its rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Omission {
    /// Of a message of this kind that has the ack bit.
    MissingAck(Kind),
    /// An implicit request is one that the SDP answer has accepted.
    UnansweredRequest {
        is_implicit: bool,
    },
    UnansweredRelease,
    UnansweredPositionRequest,
    /// To a listener when the floor is granted, or to a participant who joins while another talks.
    MissingTaken {
        to_late_joiner: bool,
    },
    /// To a listener when the floor is freed.
    MissingIdle,
    /// From a talker who is revoked.
    MissingRelease,
    /// To a participant who sends RTP without the floor.
    MissingRevoke,
    /// No Floor Revoke to a talker whose time is up.
    TalkTimeExceeded,
    /// The repeats on a timer stop after so many `sends`, short of its counter.
    RetransmitLimit {
        timer: Timer,
        sends: u32,
    },
    /// A timer is never seen to run out.
    TimerMismatch {
        timer: Timer,
        sends: u32,
    },
    /// A message of this kind does not come out of the other side of a relay.
    RelayNotForwarded(Kind),
    /// To a client that has refused a Connect.
    MissingDisconnect,
}

impl Omission {
    /// No answer to a Floor Request, a Floor Release or else a Floor Queue Position Request.
    pub fn of_answer_to(kind: Kind) -> Self {
        match kind {
            Kind::Request => Self::UnansweredRequest { is_implicit: false },
            Kind::Release => Self::UnansweredRelease,
            _ => Self::UnansweredPositionRequest,
        }
    }

    /// The participant's message that would stay unanswered. An implicit request is no message.
    pub fn unanswered_message(self) -> Option<Kind> {
        match self {
            Self::UnansweredRequest { is_implicit: false } => Some(Kind::Request),
            Self::UnansweredRelease => Some(Kind::Release),
            Self::UnansweredPositionRequest => Some(Kind::PositionRequest),
            _ => None,
        }
    }

    /// Nothing is sent at the expiry of a timer that has had so many `sends`. Once a repeat has shown that the timer
    /// runs, the fault lies with its counter.
    pub fn of_expiry(timer: Timer, sends: u32) -> Self {
        if sends > 1 && timer.default_limit().is_some() {
            Self::RetransmitLimit { timer, sends }
        } else {
            Self::TimerMismatch { timer, sends }
        }
    }

    /// The timer whose expiry would not show.
    pub fn timer(self) -> Option<Timer> {
        match self {
            Self::RetransmitLimit { timer, .. } | Self::TimerMismatch { timer, .. } => Some(timer),
            _ => None,
        }
    }

    /// The rules that are found to be kept when the duty is met.
    pub fn rules(self) -> &'static [Rule] {
        match self {
            Self::MissingAck(_) => &[Rule::MissingAck],
            Self::UnansweredRequest { .. } => &[Rule::UnansweredRequest],
            Self::UnansweredRelease => &[Rule::UnansweredRelease],
            Self::UnansweredPositionRequest => &[Rule::UnansweredPositionRequest],
            Self::MissingTaken { .. } => &[Rule::MissingTaken],
            Self::MissingIdle => &[Rule::MissingIdle],
            Self::MissingRelease => &[Rule::MissingRelease, Rule::RevokeIgnored],
            Self::MissingRevoke => &[Rule::MissingRevoke],
            Self::TalkTimeExceeded => &[Rule::TalkTimeExceeded],
            Self::RetransmitLimit { .. } => &[Rule::RetransmitLimit],
            Self::TimerMismatch { .. } => &[Rule::TimerMismatch],
            Self::RelayNotForwarded(_) => &[Rule::RelayNotForwarded],
            Self::MissingDisconnect => &[Rule::MissingDisconnect],
        }
    }
}

/// The timer that repeats a participant's message until it is answered.
pub fn timer_of(kind: Kind) -> Timer {
    match kind {
        Kind::Request => Timer::T101,
        Kind::Release => Timer::T100,
        _ => Timer::T104,
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Duty {
    omission: Omission,
    by: Side,
    /// What has made it owed.
    stamp: Stamp,
    due: Nanos,
    met_by: Kinds,
    /// Equal for a message and its repeats, which are met and broken together.
    run: u32,
    /// The states that the debtor was in, and those that it is in if the row did not apply. With none, it did.
    found_in: States,
    excusing_states: States,
    /// What else has passed on the leg within the in-flight window, and at all.
    crossed_by: Kinds,
    followed_by: Kinds,
    /// An Ack of another type has come.
    misnamed: Option<(Kind, Stamp)>,
    /// Its message repeats another under a new number, so that each is owed its own.
    is_renumbered: bool,
    /// A later repeat has had what this one is owed.
    is_made_up: bool,
}

impl Duty {
    pub fn new(omission: Omission, by: Side, stamp: Stamp, due: Nanos) -> Self {
        let [met_by, crossed_by, followed_by] = [Kinds::NONE; 3];
        let (run, found_in, excusing_states, misnamed, is_renumbered, is_made_up) = Default::default();
        Self {
            omission,
            by,
            stamp,
            due,
            met_by,
            run,
            found_in,
            excusing_states,
            crossed_by,
            followed_by,
            misnamed,
            is_renumbered,
            is_made_up,
        }
    }

    pub fn met_by(self, met_by: Kinds) -> Self {
        Self { met_by, ..self }
    }

    pub fn in_run(self, run: u32) -> Self {
        Self { run, ..self }
    }

    pub fn renumbered(self, is_renumbered: bool) -> Self {
        Self { is_renumbered, ..self }
    }

    pub fn found_in(self, found_in: States, excusing_states: States) -> Self {
        Self { found_in, excusing_states, ..self }
    }

    pub fn due(&self) -> Nanos {
        self.due
    }

    fn goes_with(&self, other: &Self) -> bool {
        (self.omission, self.by, self.run) == (other.omission, other.by, other.run)
    }
}

/// Why a duty is settled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DutyEnding {
    Overdue,
    /// The call or the capture has ended before its deadline.
    EndedEarly,
    /// Something has happened that the capture does not show.
    Lost,
}

/// A duty and its repeats, none of which was met.
#[derive(Clone, Debug, PartialEq)]
pub struct UnmetDuty {
    pub omission: Omission,
    pub by: Side,
    /// The first send that the row surely applied to, or else the first.
    pub stamp: Stamp,
    pub last_at: Nanos,
    pub frames: Vec<u64>,
    /// How many of the sends the row surely applied to.
    pub certain: usize,
    pub found_in: States,
    pub excusing_states: States,
    /// What passed within the in-flight window of the last send, and since the first.
    pub crossed_by: Kinds,
    pub followed_by: Kinds,
    pub misnamed: Option<(Kind, Stamp)>,
    pub is_made_up: bool,
    pub ending: DutyEnding,
}

#[derive(Clone, Debug, Default)]
pub struct Ledger(Vec<Duty>);

impl Ledger {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn owes(&self, omission: Omission) -> bool {
        self.0.iter().any(|duty| duty.omission == omission)
    }

    /// A repeat gives the whole run its deadline, and what meets it.
    pub fn owe(&mut self, duty: Duty) {
        self.0.iter_mut().filter(|it| it.goes_with(&duty)).for_each(|it| (it.due, it.met_by) = (duty.due, duty.met_by));
        self.0.push(duty);
    }

    /// A message passes. It meets its sender's duties if it `counts`; `met` gets each, with its first send.
    pub fn on_message(
        &mut self,
        (from, kind, counts): (Side, Kind, bool),
        in_flight: impl Fn(Nanos) -> bool,
        mut met: impl FnMut(Omission, Stamp),
    ) {
        let mut last = None;
        self.0.retain_mut(|duty| {
            let is_met = counts && duty.by == from && duty.met_by.has(kind);
            if is_met && last.replace((duty.omission, duty.run)) != Some((duty.omission, duty.run)) {
                met(duty.omission, duty.stamp);
            }
            duty.followed_by = duty.followed_by.with(kind);
            duty.crossed_by = if in_flight(duty.stamp.at) { duty.crossed_by.with(kind) } else { duty.crossed_by };
            !is_met
        });
    }

    /// An Ack names only a type. It meets the latest message that surely asked for it, its very repeats, and all
    /// others of its type that are in flight. Gives the message, and a wrong Ack that had been taken for its answer.
    pub fn acknowledge(
        &mut self,
        (by, kind): (Side, Kind),
        in_flight: impl Fn(Nanos) -> bool,
    ) -> Option<(Stamp, Option<(Kind, Stamp)>)> {
        let fits = |duty: &Duty| duty.by == by && duty.omission == Omission::MissingAck(kind);
        let best = *self
            .0
            .iter()
            .filter(|duty| fits(duty))
            .max_by_key(|duty| (duty.excusing_states == 0, duty.stamp.frame))?;
        let mut misnamed = None;
        self.0.retain_mut(|duty| {
            let is_repeated = fits(duty) && duty.run == best.run;
            let is_same = is_repeated && (!best.is_renumbered || duty.stamp.frame == best.stamp.frame);
            let is_met = is_same || fits(duty) && in_flight(duty.stamp.at);
            duty.is_made_up |= is_repeated;
            misnamed = misnamed.or(duty.misnamed.filter(|_| is_met));
            !is_met
        });
        Some((best.stamp, misnamed))
    }

    /// An Ack fits no message. Acks come in the order of their messages, so it is meant for the oldest, if any.
    pub fn misname(&mut self, by: Side, ack: (Kind, Stamp)) -> bool {
        let is_floor_ack =
            |duty: &&mut Duty| matches!(duty.omission, Omission::MissingAck(kind) if kind < Kind::Connect);
        let oldest = self
            .0
            .iter_mut()
            .filter(|duty| duty.by == by)
            .filter(is_floor_ack)
            .min_by_key(|duty| duty.excusing_states != 0);
        oldest.filter(|duty| duty.misnamed.is_none()).map(|duty| duty.misnamed = Some(ack)).is_some()
    }

    /// These are met by something other than a message on the leg, or their row applies no longer.
    /// Says whether there were any.
    pub fn discharge(&mut self, fits: impl Fn(Omission, Side) -> bool) -> bool {
        let before = self.0.len();
        self.0.retain(|duty| !fits(duty.omission, duty.by));
        self.0.len() < before
    }

    pub fn narrow(&mut self, omission: Omission, met_by: Kinds) {
        self.0.iter_mut().filter(|duty| duty.omission == omission).for_each(|duty| duty.met_by = met_by);
    }

    pub fn reschedule(&mut self, omission: Omission, due: Nanos) {
        self.0.iter_mut().filter(|duty| duty.omission == omission).for_each(|duty| duty.due = due);
    }

    /// What would meet these has been overtaken, by the next change or by a repeat that `makes_up` for them.
    pub fn cut_short(&mut self, omission: Omission, makes_up: bool) {
        for duty in self.0.iter_mut().filter(|duty| duty.omission == omission) {
            (duty.due, duty.is_made_up) = (LONG_AGO, makes_up);
        }
    }

    /// A server answers in order, so an answer that is older than `before` is due `at` once a later one has passed.
    pub fn hurry_answers(&mut self, before: Nanos, at: Nanos) {
        let is_older = |duty: &&mut Duty| duty.omission.unanswered_message().is_some() && duty.stamp.at < before;
        self.0.iter_mut().filter(is_older).for_each(|duty| duty.due = duty.due.min(at));
    }

    /// Gives a deadline, and further alibis, to the duties that have had none.
    pub fn start_clock(&mut self, due: Nanos, excusing_states: States) {
        for duty in self.0.iter_mut().filter(|duty| duty.due == NEVER) {
            (duty.due, duty.excusing_states) = (due, duty.excusing_states | excusing_states);
        }
    }

    /// The message in `frame` may have found the participant in a state that owes no Ack, and left it in these.
    pub fn excuse(&mut self, frame: u64, states: States) {
        self.participants_acks()
            .filter(|duty| duty.stamp.frame == frame)
            .for_each(|duty| duty.excusing_states |= states);
    }

    /// Steps the alibis of the participant's Acks. One that comes to no state is refuted.
    pub fn follow_alibis(&mut self, step: impl Fn(States) -> States) {
        self.participants_acks()
            .filter(|duty| duty.excusing_states != 0)
            .for_each(|duty| duty.excusing_states = step(duty.excusing_states));
    }

    fn participants_acks(&mut self) -> impl Iterator<Item = &mut Duty> {
        self.0.iter_mut().filter(|duty| duty.by == Side::Client && matches!(duty.omission, Omission::MissingAck(_)))
    }

    pub fn next_due(&self) -> Nanos {
        self.0.iter().map(|duty| duty.due).min().unwrap_or(NEVER)
    }

    /// Takes out the oldest run that is overdue, or that `cut` gives another ending.
    pub fn settle(&mut self, now: Nanos, cut: impl Fn(Omission) -> Option<DutyEnding>) -> Option<UnmetDuty> {
        let ending = |duty: &Duty| if now > duty.due { Some(DutyEnding::Overdue) } else { cut(duty.omission) };
        let (oldest, ending) = self.0.iter().find_map(|duty| Some((*duty, ending(duty)?)))?;
        Some(self.take_run(oldest, ending))
    }

    fn take_run(&mut self, oldest: Duty, ending: DutyEnding) -> UnmetDuty {
        let run: Vec<_> = self.0.extract_if(.., |duty| duty.goes_with(&oldest)).collect();
        let misnamed = run.iter().find(|duty| duty.misnamed.is_some());
        let first = misnamed.or(run.iter().find(|duty| duty.excusing_states == 0)).unwrap_or(&oldest);
        UnmetDuty {
            omission: first.omission,
            by: first.by,
            stamp: first.stamp,
            last_at: run.last().map_or(LONG_AGO, |duty| duty.stamp.at),
            frames: run.iter().map(|duty| duty.stamp.frame).collect(),
            certain: run.iter().filter(|duty| duty.excusing_states == 0).count(),
            found_in: first.found_in,
            excusing_states: first.excusing_states,
            crossed_by: run.last().map_or(Kinds::NONE, |duty| duty.crossed_by),
            followed_by: oldest.followed_by,
            misnamed: first.misnamed,
            is_made_up: first.is_made_up && run.iter().all(|duty| duty.is_made_up || duty.excusing_states != 0),
            ending,
        }
    }
}
