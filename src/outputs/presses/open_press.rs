//! A press that is not settled yet.

use super::press::Press;
use super::turn::Turn;
use crate::calls::{CallTerms, CallType, Leg, LegId, LegKey, Legs, RTP_PAUSE, Role, Side};
use crate::capture::time::{NEVER, Nanos, Stamp};
use crate::outputs::message_row::socket_addr;
use crate::replay::{EvidenceRole, LONGEST_WAIT, Wait};
use crate::report::presses::{PressOutcome, TurnEnd};
use crate::rule::Rule;
use crate::wire::{Message, field, indicator};

/// The rules that are broken on a listener's leg, and yet are about the talker's turn.
const ABOUT_THE_TALKER: [Rule; 3] = [Rule::MissingTaken, Rule::TakenWrongParty, Rule::SpeechNotForwarded];

/// A finding, or a suspicion that may become one.
#[derive(Clone, Copy)]
pub struct Fault<'a> {
    pub rule: Rule,
    pub leg_id: LegId,
    pub stamp: Stamp,
    pub related: &'a [(u64, EvidenceRole)],
}

/// A request that has no outcome yet.
#[derive(Clone, Copy)]
pub struct Request {
    pub last_sent_at: Nanos,
    /// The time between the last two sends.
    pace: Option<Nanos>,
    pub is_in_queue: bool,
    /// The outcome if nothing more comes by the time `due`.
    pub fallback: PressOutcome,
    pub due: Nanos,
}

pub struct OpenPress {
    pub press: Press,
    pub start: Stamp,
    /// `None` once the press is decided.
    pub request: Option<Request>,
    pub turn: Option<Turn>,
    /// The press has been handed out as decided.
    pub is_announced: bool,
    /// The leg is above a relay, and the capture has the same press on the leg below.
    pub is_seen_below: bool,
    /// The time of the latest message that belongs to the press.
    pub active_at: Nanos,
    /// A check on the press is pending, and is not looked at again before this time.
    pub held_until: Nanos,
    /// The latest Floor Indicator of the request or its answer.
    indicator: Option<u16>,
}

impl OpenPress {
    /// A press of which nothing is known but its start.
    pub fn new(leg: &Leg, start: Stamp) -> Self {
        let request = Request {
            last_sent_at: start.at,
            pace: None,
            is_in_queue: false,
            fallback: PressOutcome::Unknown,
            due: NEVER,
        };
        Self {
            press: Press::new(leg, start),
            start,
            request: Some(request),
            turn: None,
            is_announced: false,
            is_seen_below: false,
            active_at: start.at,
            held_until: 0,
            indicator: None,
        }
    }

    /// The request is sent at the time `at`, for the first time or again.
    pub fn on_send(&mut self, at: Nanos) {
        self.press.sends = Some(self.press.sends.unwrap_or(0).saturating_add(1));
        self.active_at = at;
        if let Some(request) = &mut self.request {
            request.pace = Some(at - request.last_sent_at).filter(|&gap| gap > 0);
            request.last_sent_at = at;
        }
    }

    /// Whether the answer is overdue and the repeats have stopped, so that a Floor Request now is the user's next try.
    /// The pause must be longer than one lost repeat would make it.
    pub fn has_stopped_repeating(&self, legs: &Legs<'_>) -> bool {
        let now = legs.now().at;
        now - self.start.at >= legs.settings().answer_timeout
            && self.request.is_some_and(|it| it.pace.is_some_and(|pace| now - it.last_sent_at > pace * 5 / 2))
    }

    pub fn note_indicator(&mut self, message: &Message<'_>) {
        self.indicator = message.number(field::INDICATOR).filter(|&bits| bits != 0).or(self.indicator);
    }

    /// From the time `at` the request is out of any queue, and has this outcome unless an answer follows.
    pub fn expect(&mut self, fallback: PressOutcome, at: Nanos) {
        if let Some(request) = &mut self.request {
            *request = Request { is_in_queue: false, fallback, due: at + LONGEST_WAIT, ..*request };
        }
    }

    pub fn on_queued(&mut self) {
        self.press.queued = true;
        if let Some(request) = &mut self.request {
            *request = Request { is_in_queue: true, fallback: PressOutcome::Unknown, due: NEVER, ..*request };
        }
    }

    pub fn decide(&mut self, outcome: PressOutcome) {
        self.request = None;
        self.press.outcome = outcome;
    }

    /// No more will come of the request. A missing answer proves nothing if the capture would not show it.
    pub fn fall_back(&mut self, legs: &Legs<'_>, leg: &Leg) {
        let Some(Request { fallback, .. }) = self.request else { return };
        let shows_answers = leg.role(Side::Client) == Role::OffNetwork || legs.is_two_way(leg);
        let is_unproven = fallback == PressOutcome::Unanswered && !shows_answers;
        self.decide(if is_unproven { PressOutcome::Unknown } else { fallback });
    }

    /// The user lets go of the button, or leaves the call. One who has waited out the answer timeout had no answer.
    pub fn on_given_up(&mut self, legs: &Legs<'_>, leg: &Leg) {
        let Some(request) = self.request else { return };
        let has_waited = !request.is_in_queue && legs.now().at - self.start.at >= legs.settings().answer_timeout;
        if has_waited || request.fallback == PressOutcome::Denied {
            self.fall_back(legs, leg);
        } else {
            self.decide(PressOutcome::Withdrawn);
        }
    }

    /// The capture shows no more of the leg.
    pub fn on_close(&mut self, legs: &Legs<'_>, key: LegKey) {
        let is_answer_overdue = legs.now().at - self.start.at >= legs.settings().answer_timeout;
        if self.request.is_some_and(|request| request.fallback == PressOutcome::Unanswered) && !is_answer_overdue {
            self.decide(PressOutcome::Unknown);
        }
        self.fall_back(legs, &legs[key]);
        self.end_turn(legs, key, None);
    }

    pub fn on_grant(&mut self, granted: Stamp, wait: Option<Wait>) {
        self.decide(PressOutcome::Granted);
        let press = &mut self.press;
        press.cause = None;
        match wait {
            // The replay may have taken this press's request for a repeat of an earlier one.
            Some(Wait::Access(wait)) if press.implicit == Some(false) => {
                press.access_time = Some(wait.min(granted.at - self.start.at));
            }
            Some(Wait::Access(wait)) => press.access_time = Some(wait),
            Some(Wait::Queue(wait)) => {
                press.queued = true;
                press.queue_wait = Some(wait);
            }
            None => {}
        }
        // Off-network, the grant that opens a call is the first sign of its request.
        if press.implicit == Some(true) && !press.queued && granted.is_after(self.start) {
            press.setup_time = Some(granted.at - self.start.at);
        }
        self.active_at = self.active_at.max(granted.at);
    }

    pub fn has_running_turn(&self) -> bool {
        self.turn.as_ref().is_some_and(Turn::is_running)
    }

    /// Ends the turn, if one is running. A turn that has been revoked stays so.
    pub fn end_turn(&mut self, legs: &Legs<'_>, key: LegKey, by: Option<TurnEnd>) {
        let Some(turn) = self.turn.as_mut().filter(|turn| turn.is_running()) else { return };
        turn.end(legs, key, &mut self.press);
        self.active_at = legs.now().at;
        if self.press.outcome == PressOutcome::Granted {
            self.press.ended_by = self.press.ended_by.or(by);
        } else {
            // The grant came after the user had let go, so nobody expected speech.
            self.press.is_silent = false;
        }
    }

    /// Writes who and where to the record, as far as the leg shows that by now.
    pub fn describe(&mut self, legs: &Legs<'_>, key: LegKey) {
        let leg = &legs[key];
        let press = &mut self.press;
        press.address = socket_addr(leg.client());
        press.server = (leg.role(Side::Client) != Role::OffNetwork).then(|| leg.server().host.ip());
        press.user = legs.user_name(leg);
        press.group = legs.group_name(key).map(str::to_owned);
        press.has_rtp = leg.uplink_rtp().amount().packets > 0;
        if press.call_type.is_none() {
            press.call_type = call_type(leg.terms(), self.indicator).map(str::to_owned);
        }
        let has_lower_leg = |leg: &Leg| leg.latest_lower_leg().is_some() || !leg.lower_legs().is_empty();
        let carrier = leg.non_controlling_leg().and_then(|carrier| legs.get(carrier));
        self.is_seen_below |=
            !leg.role(Side::Client).is_user() && (has_lower_leg(leg) || carrier.is_some_and(has_lower_leg));
    }

    /// The time after which the replay has no more to say of the press: its duties are due, and its last burst has been
    /// compared.
    pub fn settles_at(&self, legs: &Legs<'_>) -> Nanos {
        if self.request.is_some() || self.has_running_turn() {
            return NEVER;
        }
        let settings = legs.settings();
        (self.active_at + RTP_PAUSE + settings.answer_timeout + settings.in_flight).max(self.held_until)
    }

    /// Whether a fault in the press's call is about the press.
    pub fn is_subject_of(&self, fault: Fault<'_>, disorder: Nanos) -> bool {
        let at = fault.stamp.at;
        let is_cited = |stamp: Stamp| fault.related.iter().any(|&(frame, _)| frame == stamp.frame);
        if fault.leg_id == self.press.leg_id {
            let is_over = self.request.is_none() && !self.has_running_turn() && at > self.active_at + disorder;
            if at >= self.start.at && !is_over {
                return true;
            }
        }
        let Some(turn) = &self.turn else { return is_cited(self.start) };
        let is_in_turn = turn.granted.at <= at && turn.ended.is_none_or(|ended| at < ended.at);
        is_cited(self.start) || is_cited(turn.granted) || is_in_turn && ABOUT_THE_TALKER.contains(&fault.rule)
    }

    pub fn on_finding(&mut self, finding: Fault<'_>) {
        let name = finding.rule.name();
        if !self.press.findings.iter().any(|known| known == name) {
            self.press.findings.push(name.to_owned());
        }
        if let Some(turn) = self.turn.as_mut().filter(|_| finding.leg_id != self.press.leg_id) {
            turn.hearing.on_finding(finding.leg_id, finding.rule);
        }
    }

    pub fn into_press(mut self) -> Press {
        if let Some(turn) = self.turn.filter(|turn| turn.first_rtp_at.is_some()) {
            turn.hearing.fill(&mut self.press);
        }
        self.press
    }
}

/// The type of call by what SIP has settled and by the Floor Indicator together. `None` if neither says.
fn call_type(terms: CallTerms, indicator: Option<u16>) -> Option<&'static str> {
    let bits = indicator.unwrap_or(0);
    let name = CallTerms { call_type: CallType { is: terms.call_type.is | bits, is_not: 0 }, ..terms }.type_name();
    (name != "normal" || terms.settled_in > 0 || bits & indicator::NORMAL != 0).then_some(name)
}
