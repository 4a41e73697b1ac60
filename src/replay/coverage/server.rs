//! The rows of the machine that faces one participant: the server's (6.3.5), or a non-controlling function's (6.5.5).
//!
//! Only what it sends shows that it has taken a step, so a message that it passes on counts once that is answered.

use super::fit::{Guards, receiver, senders, sole};
use super::questions::{Question, Questions};
use super::sight::Sight;
use crate::capture::time::{LONG_AGO, Nanos};
use crate::machine::towards::{HOLDING, IDLE, MACHINE, START_STOP, TAKEN};
use crate::machine::{Event, Guard, Machine, Row, States, participant, relay, towards};
use crate::replay::context::Context;
use crate::replay::duty::timer_of;
use crate::wire::Kind;
use smallvec::SmallVec;

/// One of the two machines, in the states that the replay's view of 6.3.5 stands for.
#[derive(Clone, Copy)]
pub struct Facing {
    machine: &'static Machine,
    states: States,
}

impl Facing {
    pub fn new(is_relay: bool, view: States) -> Self {
        let part = |of: States, state| if view & of != 0 { state } else { 0 };
        match is_relay {
            false => Self { machine: &MACHINE, states: view },
            true => Self {
                machine: &relay::PARTICIPANT_INTERFACE,
                states: part(HOLDING, relay::HAS_PERMISSION) | part(!HOLDING, relay::NO_PERMISSION),
            },
        }
    }

    fn is_relay(self) -> bool {
        !std::ptr::eq(self.machine, &MACHINE)
    }

    pub fn row(self, event: Event, guards: Guards) -> Option<&'static Row> {
        receiver(self.machine, self.states, event, guards)
    }
}

pub fn can_show(row: &Row) -> bool {
    match row.event {
        Event::Join => !row.sends.is_empty(),
        // They send what the rows of the next state do.
        _ if row.from & towards::ACTIVE == 0 => false,
        Event::Receive(Kind::Release) => {
            !row.sends.is_empty() || row.guard.is_none() && row.from != relay::NO_PERMISSION
        }
        Event::Receive(kind) => matches!(kind, Kind::Request | Kind::PositionRequest),
        Event::FromArbitration(Kind::PositionInfo) => row.from != TAKEN,
        Event::FromArbitration(kind) => kind != Kind::Ack,
        event => matches!(event, Event::Media | Event::Expire(_) | Event::ReleaseStep1),
    }
}

#[derive(Default)]
pub struct Server {
    questions: Questions,
    /// When the call was set up, if it has sent nothing since.
    joined_at: Option<Nanos>,
    /// Its latest notice to the participant, and whether a later one has gone by a way that the capture lacks.
    notice_at: Option<Nanos>,
    has_missed_notice: bool,
    /// The call's machine queues a request that pre-empts, and gives it its position too (6.3.4.4.7). So the row that
    /// queues counts only once no Revoke has followed the request.
    queueing: Option<(&'static Row, Nanos)>,
}

/// What a message from the server is to the participant's.
pub enum Reply {
    To(Question),
    Unasked,
    /// Nothing certain can be said of it.
    Unclear,
}

impl Server {
    pub fn on_set_up(&mut self, now: Nanos) {
        self.joined_at = Some(now);
    }

    pub fn on_uplink(&mut self, cx: &Context<'_>, sight: &Sight<'_>) {
        let is_unanswered = sight
            .exchange
            .grant_status()
            .released()
            .is_some_and(|it| Some(it.at) > self.notice_at && !cx.in_flight(it.at));
        self.has_missed_notice |= sight.message.kind == Kind::Request && is_unanswered;
        self.questions.add(cx, sight.message, sight.exchange.server_states().states());
    }

    /// Counts the rows of the machine that is `facing` the participant, if that is its own.
    pub fn on_downlink(&mut self, cx: &mut Context<'_>, sight: &Sight<'_>, facing: Option<Facing>) -> Reply {
        let is_blind = self.has_missed_notice || cx.legs.mbms_at() > self.notice_at.unwrap_or(LONG_AGO);
        if sight.message.kind.is_idle_or_taken() {
            (self.notice_at, self.has_missed_notice) = (Some(cx.now.at), false);
        }
        if let Some((row, asked_at)) = self.queueing.take() {
            let is_alone =
                sight.floor.is_some_and(|it| !it.may_have_revoked(asked_at - cx.settings.disorder(), asked_at));
            cx.cover(Some(row).filter(|_| is_alone));
        }
        self.questions.expire(cx);
        let joined_at = self.joined_at.take();
        let question =
            facing.and_then(|facing| self.own_answers(sight, facing, cx).map(|(_, it)| it).max_by_key(|it| it.at));
        let question = question.or_else(|| passed_question(sight.message.kind, &self.questions));
        if sight.is_stale() || question.is_some_and(|it| self.questions.is_crossing(cx, it.kind)) {
            return Reply::Unclear;
        }
        match facing {
            _ if is_blind => {}
            Some(facing) if joined_at.is_some() && facing.states == IDLE | TAKEN && !facing.is_relay() => {
                let rows = senders(&MACHINE, START_STOP, sight.message, Guards::OPEN);
                let is_prompt = joined_at.is_some_and(|at| cx.in_flight(at)) && question.is_none();
                cx.cover(sole(rows.filter(|row| row.event == Event::Join)).filter(|_| is_prompt));
            }
            Some(facing) => self.count(cx, sight, facing, question),
            None => {}
        }
        question.inspect(|it| self.questions.answer(cx, it.kind));
        if is_blind { Reply::Unclear } else { question.map_or(Reply::Unasked, Reply::To) }
    }

    /// The rows that send this message in answer to an open question.
    fn own_answers(
        &self,
        sight: &Sight<'_>,
        facing: Facing,
        cx: &Context<'_>,
    ) -> impl Iterator<Item = (&'static Row, Question)> {
        let is_new_talker =
            sight.message.kind == Kind::Taken && sight.exchange.last_told().differs(sight.located.talker);
        // A multi-talker group may have no room.
        let guards = sight.guards(cx).open_if(Guard::Multi, true);
        senders(facing.machine, facing.states, sight.message, guards).filter_map(move |row| match row.event {
            Event::Receive(kind) if !(is_new_talker && row.from == TAKEN) => Some((row, self.questions.get(kind)?)),
            _ => None,
        })
    }

    fn count(&mut self, cx: &mut Context<'_>, sight: &Sight<'_>, facing: Facing, question: Option<Question>) {
        let (message, permission, guards) = (sight.message, sight.exchange.grant_status(), sight.guards(cx));
        let answers: SmallVec<[_; 4]> = self.own_answers(sight, facing, cx).map(|(row, _)| row).collect();
        if let Some(asked) = question.filter(|_| !answers.is_empty()) {
            // In another state, the call's machine may have answered.
            let row = sole(answers.into_iter()).filter(|row| facing.states & !row.from == 0);
            match row.filter(|_| cx.in_flight(asked.at) && !permission.is_dual()) {
                Some(row) if row.guard == Some(Guard::Queueing) && asked.may_preempt => {
                    self.queueing = Some((row, asked.at))
                }
                row => cx.cover(row),
            }
            return;
        }
        let may_lack_question =
            !cx.legs.is_two_way(&cx.legs[sight.key()]) || cx.in_flight(sight.exchange.known_since());
        let is_resent =
            message.ack && message.kind == Kind::Granted && permission.turn().is_some() && question.is_none();
        let rows = senders(facing.machine, facing.states, message, guards);
        let row = sole(rows.filter(|row| may_lack_question || !matches!(row.event, Event::Receive(_))));
        cx.cover(row.filter(|row| can_show(row) && !is_resent));
        if let Some(asked) = question.filter(|it| it.found == sight.exchange.server_states().states()) {
            // A request that is granted from a taken floor, without a place in the queue first, has pre-empted.
            let is_granted = message.kind == Kind::Granted && !permission.is_queued();
            let guards =
                if is_granted { guards.given(Guard::Refused, false).given(Guard::Preemptive, true) } else { guards };
            cx.cover(facing.row(Event::Receive(asked.kind), guards).filter(|row| row.passes && can_show(row)));
        }
    }
}

/// The question that a message answers, if the call's machine had it: the one whose timer it stops.
fn passed_question(answer: Kind, questions: &Questions) -> Option<Question> {
    let is_answered = |&kind: &Kind| match kind {
        Kind::QueuedRequests => answer == kind,
        _ => {
            participant::MACHINE.stoppers(timer_of(kind)).has(answer) && (kind, answer) != (Kind::Request, Kind::Taken)
        }
    };
    let kinds = [Kind::QueuedRequests, Kind::Release, Kind::Request, Kind::PositionRequest];
    kinds.into_iter().filter(is_answered).find_map(|kind| questions.get(kind))
}
