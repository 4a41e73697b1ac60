//! Acknowledgements that were asked for, owed and given.

use super::belief::{Delivery, Send, TALKING};
use super::leg::{Leg, Proof, Side};
use super::{Clue, Context, Measure, Role, What};
use crate::capture::time::{NEVER, Nanos, SECOND, Stamp};
use crate::machine::{Event, States, participant};
use crate::wire::{Kind, Message, Protocol, field, source};

/// How long after its deadline an Ack is late rather than unsolicited.
const MEMORY: Nanos = 10 * SECOND;
const MAX_OUTSTANDING: usize = 64;
const MAX_STAND_INS: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Status {
    Open,
    /// Reported, excused or answered through a repeat. An Ack for it is still in order.
    Closed,
}

/// A message with the ack bit.
#[derive(Clone, Copy, Debug)]
pub struct Asked {
    kind: Kind,
    stamp: Stamp,
    /// Who is to acknowledge it.
    of: Side,
    /// Equal for a message and its repeats.
    run: u32,
    deadline: Nanos,
    /// The states that the receiver is now in if it had no procedure for the message. Empty: the Ack is owed.
    alibi: States,
    /// The same, as they were at the time.
    first_alibi: States,
    /// The states that it found the participant in.
    found_in: States,
    /// An Ack of another type came. If the right one follows, that one was merely unsolicited.
    misnamed: Option<(Kind, Stamp)>,
    status: Status,
}

impl Asked {
    pub fn is_of_session(&self) -> bool {
        self.kind.spec().protocol == Protocol::Session
    }
}

/// Gives the message in `frame` more states in which no Ack is owed.
#[inline]
pub fn excuse(asked: &mut [Asked], frame: u64, states: States) {
    for entry in asked.iter_mut().filter(|entry| entry.stamp.frame == frame && entry.of == Side::Client) {
        (entry.alibi, entry.first_alibi) = (entry.alibi | states, entry.first_alibi | states);
    }
}

impl Leg {
    /// Notes a message with the ack bit. It is owed an Ack unless `excuse` follows.
    #[inline]
    pub fn ask(&mut self, cx: &mut Context<'_>, kind: Kind, of: Side) {
        self.note_ack_bit(cx, kind, of, Status::Open);
    }

    /// Notes a message with the ack bit that may never have been sent. An Ack for it is in order, and none is owed.
    pub fn may_have_asked(&mut self, cx: &mut Context<'_>, kind: Kind, of: Side) {
        self.note_ack_bit(cx, kind, of, Status::Closed);
    }

    fn note_ack_bit(&mut self, cx: &mut Context<'_>, kind: Kind, of: Side, status: Status) {
        if self.asked.len() >= MAX_OUTSTANDING {
            self.asked.remove(0);
        }
        let before_answer = of == Side::Client && self.terms.as_ref().is_some_and(|terms| terms.answered.is_none());
        let deadline = if before_answer { NEVER } else { cx.now.at + cx.settings.answer_timeout };
        let run = self.ends[of.other()].run;
        let found_in = self.belief.lossless;
        self.asked.push(Asked {
            kind,
            stamp: cx.now,
            of,
            run,
            deadline,
            alibi: 0,
            first_alibi: 0,
            found_in,
            misnamed: None,
            status,
        });
        self.wake(cx, deadline);
    }

    /// The 200 OK has come. An originator now acts on what it stored (6.2.4.2.2); an invited client had no instance.
    pub fn start_stored_deadlines(&mut self, cx: &mut Context<'_>, originating: bool) {
        let deadline = cx.now.at + cx.settings.answer_timeout;
        for entry in self.asked.iter_mut().filter(|entry| entry.deadline == NEVER) {
            entry.deadline = deadline;
            entry.status = if originating { entry.status } else { Status::Closed };
        }
        self.wake(cx, deadline);
    }

    #[inline]
    pub fn alibis_receive(&mut self, delivery: Delivery, now: Nanos) {
        if self.asked.is_empty() {
            return;
        }
        let worn_off = if self.belief.presumed_until.is_some_and(|until| now > until) {
            TALKING | participant::OFFERED
        } else {
            0
        };
        for entry in self.asked.iter_mut().filter(|entry| entry.alibi != 0) {
            entry.alibi = delivery.maybe(entry.alibi & !worn_off);
        }
    }

    /// What the participant sends rules out the alibis that would not let it.
    #[inline]
    pub fn alibis_send(&mut self, send: Send) {
        if self.asked.is_empty() {
            return;
        }
        let is_expected = self.belief.can_send(send);
        for entry in self.asked.iter_mut().filter(|entry| entry.alibi != 0) {
            if is_expected {
                entry.alibi = self.belief.follow(entry.alibi, send);
            } else {
                // The trail is lost, so nothing can rule the alibi out any more.
                entry.status = Status::Closed;
            }
        }
    }

    /// A Floor Ack, or the Acknowledgement of a pre-established session.
    pub fn on_ack(&mut self, cx: &mut Context<'_>, from: Side, message: &Message<'_>) {
        let is_floor = message.kind == Kind::Ack;
        let named = message.acknowledged().filter(|_| is_floor);
        if let (Some(named), Some(source)) = (named, message.number(field::SOURCE)) {
            self.check_source(cx, from, named, source);
        }
        if is_floor && named.is_none() {
            // It could be for any of them.
            return self
                .asked
                .iter_mut()
                .filter(|entry| entry.of == from && !entry.is_of_session())
                .for_each(|entry| entry.status = Status::Closed);
        }
        let of_protocol = |entry: &Asked| entry.of == from && entry.kind.spec().protocol == message.protocol;
        let fits = |entry: &Asked| of_protocol(entry) && named.is_none_or(|named| named == entry.kind);
        // 6.2.4.5.7 prescribes type 1 for a Floor Idle, evidently by a slip.
        let by_slip = |entry: &Asked| {
            entry.kind == Kind::Idle
                && named == Some(Kind::Granted)
                && self.belief.lossy & TALKING != 0
                && self.hold.dual
        };
        let best = |wanted: &dyn Fn(&Asked) -> bool| {
            let candidates = self.asked.iter().enumerate().filter(|(_, entry)| wanted(entry));
            let rank = |entry: &Asked| (entry.status == Status::Open, entry.alibi == 0, entry.stamp.frame);
            candidates.max_by_key(|(_, entry)| rank(entry)).map(|(index, _)| index)
        };
        if let Some(index) = best(&fits).or_else(|| best(&by_slip)) {
            let answered = self.asked.remove(index);
            answered.misnamed.into_iter().for_each(|ack| self.unsolicited(cx, from, ack));
            if answered.kind == Kind::Idle && !self.hold.dual && !self.talks_dual {
                let grant_is_old = !self.hears_dual
                    && self.hold.granted.is_none()
                    && self.hold.ended_at.is_some_and(|at| answered.stamp.at - at > cx.settings.in_flight);
                self.belief.acknowledged_notice(cx.now.at, grant_is_old);
            }
            self.acked = (answered.kind, cx.now.at);
            cx.measure(self.id, Measure::AckDelay, answered.stamp.at);
            return self.cover(cx, from, answered.kind, Some(answered.run));
        }
        // What it answers may lie before the capture, or in a direction that the capture lacks.
        let in_the_dark =
            cx.now.at - self.known_since <= cx.settings.answer_timeout || !self.ends[from.other()].has_sent();
        let Some(named) = named.filter(|_| !in_the_dark) else { return };
        // Acks come in the order of their messages.
        let open =
            self.asked.iter().enumerate().filter(|(_, entry)| of_protocol(entry) && entry.status == Status::Open);
        let outstanding = open.min_by_key(|(_, entry)| entry.alibi != 0).map(|(index, _)| index);
        match outstanding.filter(|&index| self.asked[index].misnamed.is_none()) {
            Some(index) => self.asked[index].misnamed = Some((named, cx.now)),
            None => self.unsolicited(cx, from, (named, cx.now)),
        }
    }

    fn unsolicited(&self, cx: &mut Context<'_>, from: Side, (named, stamp): (Kind, Stamp)) {
        self.report(cx, self.blame(from, What::UnsolicitedAck(named), stamp).unless_lost());
    }

    /// An Ack names only a type, so it also stands for the repeats in its `run` and for other such messages in flight.
    pub fn cover(&mut self, cx: &Context<'_>, from: Side, kind: Kind, run: Option<u32>) {
        for entry in self.asked.iter_mut().filter(|entry| entry.of == from && entry.kind == kind) {
            if Some(entry.run) == run || cx.in_flight(entry.stamp.at) {
                entry.status = Status::Closed;
            }
        }
    }

    /// Whether the server may still be waiting for the Ack of an earlier message of this kind.
    pub fn may_lack_ack(&self, cx: &Context<'_>, kind: Kind) -> bool {
        let earlier = |entry: &Asked| entry.kind == kind && entry.stamp.frame != cx.now.frame;
        self.asked.iter().any(earlier) || self.acked.0 == kind && cx.in_flight(self.acked.1)
    }

    /// Judges the Source field, and learns from it which function stands in for participants.
    fn check_source(&mut self, cx: &mut Context<'_>, from: Side, named: Kind, source: u16) {
        let for_listeners = named.is_notice();
        let end = &mut self.ends[from];
        let claimed = match source {
            source::PARTICIPANT => Role::Participant,
            source::PARTICIPATING => Role::Participating,
            source::CONTROLLING => Role::Controlling,
            source::NON_CONTROLLING => Role::NonControlling,
            _ => return,
        };
        let fits = match (from, claimed) {
            // Either kind of relay passes a participant's Ack on as it is.
            (Side::Client, Role::Participant) => true,
            (Side::Client, Role::Controlling) | (Side::Server, Role::Participant) => false,
            (Side::Client, Role::NonControlling) if self.relayed.sent_untagged && end.role != claimed => false,
            (Side::Client, _) => for_listeners && (!end.role_is_known || end.role == claimed),
            (Side::Server, _) => !(end.role_is_known && end.role == Role::Controlling && claimed != Role::Controlling),
        };
        if !fits && self.votes == 0 {
            // Which end is which is still a guess.
            return;
        }
        if !fits {
            let anomaly = self.blame(from, What::AckSourceMismatch { source, named }, cx.now);
            self.report(cx, anomaly);
        } else if from == Side::Client && claimed != Role::Participant {
            end.role = claimed;
            if claimed == Role::Participating && cx.stand_ins.len() < MAX_STAND_INS {
                cx.stand_ins.insert(end.address.host);
            }
        }
    }

    /// Reports what is overdue; gives the next deadline.
    pub fn settle_acks(&mut self, cx: &mut Context<'_>, closing: bool) -> Nanos {
        let now = cx.now.at;
        let mut next = NEVER;
        for index in 0..self.asked.len() {
            let entry = self.asked[index];
            if let Some((named, stamp)) = entry.misnamed {
                if now <= entry.deadline && !closing {
                    next = next.min(entry.deadline);
                    continue;
                }
                let anomaly = self.blame(entry.of, What::AckTypeMismatch { named, outstanding: entry.kind }, stamp);
                let doubt = (now <= entry.deadline).then_some("the right Ack may have come after the capture");
                if entry.alibi == 0 || (entry.alibi | entry.first_alibi) & !TALKING == 0 {
                    self.report(
                        cx,
                        anomaly.citing(Clue::AckRequest, [entry.stamp.frame]).doubting(doubt).unless_lost(),
                    );
                } else {
                    self.unsolicited(cx, entry.of, (named, stamp));
                }
                self.asked[index].misnamed = None;
                self.cover(cx, entry.of, entry.kind, Some(entry.run));
                continue;
            }
            if entry.status == Status::Closed {
                continue;
            }
            let in_run =
                |other: &&Asked| other.of == entry.of && other.run == entry.run && other.status == Status::Open;
            let mut deadline = self.asked.iter().filter(in_run).map(|other| other.deadline).max().unwrap_or(NEVER);
            let overdue = now > deadline;
            let alibi = if self.is_trunk() { 0 } else { entry.alibi };
            // Its only alibi is a grant from before the capture, which wears off.
            let presumed = self.belief.presumed_until.filter(|_| alibi != 0 && alibi & !TALKING == 0);
            deadline = deadline.max(presumed.unwrap_or(0));
            if now <= deadline && !(closing && overdue) {
                next = next.min(deadline);
            } else if alibi == 0 || presumed.is_some() {
                let last_sent = self.asked.iter().filter(in_run).map(|other| other.stamp.at).max().unwrap_or(0);
                let frames: Vec<u64> = self.asked.iter().filter(in_run).map(|other| other.stamp.frame).collect();
                self.asked
                    .iter_mut()
                    .filter(|it| frames.contains(&it.stamp.frame))
                    .for_each(|it| it.status = Status::Closed);
                let doubt = (now <= deadline).then_some("it may hold a grant from before the capture");
                // Within the in-flight window the server cannot know yet that the party has hung up.
                let repeated = last_sent - entry.stamp.at > cx.settings.in_flight;
                // A grant wears off only for a party that is still there.
                let worn_off_at = presumed.filter(|_| doubt.is_none()).map(|until| until - 1);
                let after = worn_off_at.unwrap_or(0).max(entry.stamp.at + cx.settings.in_flight);
                let proof = Proof::Present { side: entry.of, after, repeated: repeated && worn_off_at.is_none() };
                self.miss_ack(cx, entry, (frames, proof), doubt);
            } else {
                self.asked[index].status = Status::Closed;
            }
        }
        self.asked.retain(|entry| entry.status == Status::Open || now - entry.deadline < MEMORY);
        next
    }

    fn miss_ack(
        &mut self,
        cx: &mut Context<'_>,
        entry: Asked,
        (frames, proof): (Vec<u64>, Proof),
        doubt: Option<&'static str>,
    ) {
        let unconfirmed = entry.of == Side::Server && entry.kind != Kind::Release || entry.kind == Kind::FlowControl;
        let what = What::MissingAck { kind: entry.kind, sends: frames.len() };
        let mut anomaly = self.blame(entry.of, what, entry.stamp).unless_lost().doubting(doubt);
        if entry.of == Side::Client && !entry.is_of_session() {
            let receivers = participant::MACHINE.able(entry.found_in, Event::Receive(entry.kind));
            anomaly = anomaly.in_state(&participant::MACHINE, receivers);
        }
        let anomaly = anomaly.doubting(unconfirmed.then_some("the procedure for this message is not confirmed"));
        let hears_mbms = entry.of == Side::Client
            && self.has_stand_in(cx)
            && !entry.kind.is_notice()
            && !self.ends[Side::Client].is_relay;
        let anomaly = anomaly.doubting(hears_mbms.then_some("a Floor Taken on MBMS may have changed its state"));
        self.park(cx, anomaly.citing(Clue::Repeat, frames), proof);
    }
}
