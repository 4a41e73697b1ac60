//! The presses of one leg: which message starts one, and what each further message and event does to it.

use super::open_press::OpenPress;
use super::press::name_of;
use super::sip_request::SipRequest;
use super::turn::Turn;
use crate::calls::{LegKey, Legs, Negotiation, REPEAT_SPAN, RTP_PAUSE, Role, Side, SipSummary};
use crate::capture::time::{NEVER, Stamp};
use crate::replay::{TurnEvent, Wait};
use crate::report::presses::{PressOutcome, TurnEnd};
use crate::rules::ReplayView;
use crate::wire::{Kind, Message, NOT_QUEUED, cancel, field, indicator};

pub struct LegPresses {
    pub key: LegKey,
    pub is_closed: bool,
    /// In the order of their start. Only the last can be undecided, and at most one has a running turn.
    pub presses: Vec<OpenPress>,
    sip_request: Option<SipRequest>,
    /// The frame of the SIP request of the latest implicit request.
    implicit_frame: u64,
    /// Whom the latest Floor Taken has named, until a Floor Idle or a grant.
    talker: Vec<u8>,
}

impl LegPresses {
    pub fn new(key: LegKey) -> Self {
        Self { key, is_closed: false, presses: Vec::new(), sip_request: None, implicit_frame: 0, talker: Vec::new() }
    }

    pub fn undecided(&mut self) -> Option<&mut OpenPress> {
        self.presses.last_mut().filter(|open| open.request.is_some())
    }

    fn talking(&mut self) -> Option<&mut OpenPress> {
        self.presses.iter_mut().rfind(|open| open.has_running_turn())
    }

    /// A new press takes the place of one that is still undecided.
    fn start(&mut self, legs: &Legs<'_>, start: Stamp) -> &mut OpenPress {
        let leg = &legs[self.key];
        if let Some(earlier) = self.undecided() {
            earlier.fall_back(legs, leg);
        }
        let index = self.presses.len();
        self.presses.push(OpenPress::new(leg, start));
        &mut self.presses[index]
    }

    fn end_turn(&mut self, legs: &Legs<'_>, by: Option<TurnEnd>) {
        let key = self.key;
        if let Some(open) = self.talking() {
            open.end_turn(legs, key, by);
        }
    }

    /// The participant lets go of the button, or leaves the call.
    pub fn on_end(&mut self, legs: &Legs<'_>, by: TurnEnd) {
        let leg = &legs[self.key];
        if let Some(open) = self.undecided() {
            open.on_given_up(legs, leg);
        }
        self.end_turn(legs, Some(by));
    }

    /// A message from the participant.
    pub fn on_sent(&mut self, state: ReplayView<'_>, message: &Message<'_>, is_repeat: bool) {
        let legs = state.legs;
        match message.kind {
            Kind::Request => self.on_request(state, message, is_repeat),
            Kind::Release => {
                self.on_end(legs, TurnEnd::Release);
                if let Some(open) = self.presses.last_mut() {
                    open.active_at = legs.now().at;
                }
            }
            _ => {}
        }
    }

    fn on_request(&mut self, state: ReplayView<'_>, message: &Message<'_>, is_repeat: bool) {
        let legs = state.legs;
        let holds_floor = state.replay.holds_floor(self.key);
        let now = legs.now();
        let is_off_network = legs[self.key].role(Side::Client) == Role::OffNetwork;
        let is_repeat_of = |open: &&mut OpenPress| match (open.request, &open.turn) {
            (Some(request), _) => {
                // The implicit request counts as the first send, and T101 repeats it as a Floor Request (6.2.4.2.2).
                let repeats_implicit = open.press.implicit == Some(true)
                    && request.fallback != PressOutcome::Denied
                    && now.at - request.last_sent_at <= legs.settings().answer_timeout;
                is_repeat || request.is_in_queue || repeats_implicit
            }
            // The grant has not reached the participant.
            (None, Some(turn)) if turn.is_running() && turn.first_rtp_at.is_none() && open.press.ended_by.is_none() => {
                if is_off_network {
                    is_repeat
                } else {
                    holds_floor && now.at - open.active_at <= REPEAT_SPAN
                }
            }
            (None, _) => false,
        };
        let open = match self.presses.last_mut().filter(is_repeat_of) {
            Some(open) => open,
            None => self.start(legs, now),
        };
        open.press.implicit.get_or_insert(false);
        open.press.priority = open.press.priority.or(message.octet(field::PRIORITY));
        open.note_indicator(message);
        open.on_send(now.at);
        if open.request.is_some_and(|request| !request.is_in_queue) {
            open.expect(PressOutcome::Unanswered, now.at);
        }
    }

    /// A message to the participant. Off-network, `arbitrator` has sent it. The replay says what a grant means.
    pub fn on_received(&mut self, state: ReplayView<'_>, message: &Message<'_>, arbitrator: Option<LegKey>) {
        match message.kind {
            Kind::Taken => {
                self.talker.clear();
                self.talker.extend(message.granted_party().unwrap_or_default());
            }
            Kind::Idle | Kind::Granted => self.talker.clear(),
            Kind::Revoke => {
                if let Some(open) = self.talking().filter(|open| open.press.outcome == PressOutcome::Granted)
                    && open.press.ended_by.replace(TurnEnd::Revoke).is_none()
                {
                    open.press.cause = message.number(field::CAUSE);
                }
            }
            _ => {}
        }
        if self.undecided().is_some() {
            let holder = arbitrator.map(|key| name_of(&state.legs[key])).or_else(|| self.holder(state));
            self.on_answer(state.legs, message, holder);
        }
    }

    /// Who has the floor, as far as the participant has been told.
    fn holder(&self, state: ReplayView<'_>) -> Option<String> {
        if !self.talker.is_empty() {
            return Some(String::from_utf8_lossy(&self.talker).into_owned());
        }
        let legs = state.legs;
        let grantee = state.replay.general_floor_control(legs.call(self.key))?.grantee()?;
        legs.get(grantee).filter(|_| grantee != self.key && state.replay.holds_floor(grantee)).map(name_of)
    }

    /// What a message to the participant means for its undecided press.
    fn on_answer(&mut self, legs: &Legs<'_>, message: &Message<'_>, holder: Option<String>) {
        let now = legs.now().at;
        let Some(open) = self.undecided() else { return };
        let Some(request) = open.request else { return };
        match message.kind {
            Kind::Deny => {
                open.press.cause = message.number(field::CAUSE);
                open.press.holder = holder;
                open.expect(PressOutcome::Denied, now);
                // If the request was repeated, its first send may have pre-empted the holder, and may still be granted.
                if open.press.sends <= Some(1) || request.is_in_queue {
                    open.decide(PressOutcome::Denied);
                }
            }
            Kind::PositionInfo if message.octet(field::QUEUE_INFO) != Some(NOT_QUEUED) => {
                open.press.holder = open.press.holder.take().or(holder);
                open.on_queued();
            }
            Kind::PositionInfo if request.is_in_queue => open.expect(PressOutcome::Withdrawn, now),
            Kind::QueuedRequests if message.number(field::PURPOSE) == Some(cancel::NOTIFICATION) => {
                open.expect(PressOutcome::Withdrawn, now);
            }
            // On a free floor nothing is queued.
            Kind::Idle if request.is_in_queue && !message.indicates(indicator::DUAL_FLOOR) => {
                open.expect(PressOutcome::Unanswered, now);
                return;
            }
            // A joiner that asks for the floor while another has it may be told only that (6.3.5.2.2).
            Kind::Taken if open.press.implicit == Some(true) && !open.press.queued => {
                open.press.holder = holder;
                open.expect(PressOutcome::Denied, now);
            }
            Kind::Granted => {}
            _ => return,
        }
        open.note_indicator(message);
        open.active_at = now;
    }

    /// Off-network, the device gives the floor to another. That is pre-emption unless the other was queued.
    pub fn on_hand_over(&mut self, legs: &Legs<'_>, is_preempted: bool) {
        self.end_turn(legs, Some(if is_preempted { TurnEnd::Revoke } else { TurnEnd::Release }));
    }

    /// Off-network, the device opens a call with a grant to itself (7.2.3.2.2).
    pub fn on_opening_grant(&mut self, legs: &Legs<'_>, message: &Message<'_>) {
        if self.talking().is_none() && self.undecided().is_none() {
            let open = self.start(legs, legs.now());
            open.press.implicit = Some(true);
            open.press.priority = message.octet(field::PRIORITY);
            open.note_indicator(message);
            open.on_send(legs.now().at);
        }
    }

    pub fn on_sip(&mut self, from: Side, message: SipSummary, now: Stamp) {
        SipRequest::follow(&mut self.sip_request, from, message, now);
    }

    pub fn on_negotiation(&mut self, legs: &Legs<'_>, negotiation: Negotiation) {
        let now = legs.now();
        let fallback = match negotiation {
            Negotiation::ImplicitRequest => {
                let request = self.sip_request.filter(|request| request.is_at_hand(now));
                return self.on_implicit_request(legs, request.map_or(now, |request| request.first_sent));
            }
            // If the answer accepts the request, `Accepted` follows.
            Negotiation::SetUp { implicit: true, granted: false, sets_first_state: true, .. } => PressOutcome::Denied,
            Negotiation::Accepted(_) | Negotiation::Upgraded(_) => PressOutcome::Unanswered,
            _ => return,
        };
        if let Some(open) = self.undecided().filter(|open| open.press.implicit == Some(true) && !open.press.queued) {
            open.expect(fallback, now.at);
            open.active_at = now.at;
        }
    }

    /// `calls` may say more than once that one SIP request asks for the floor.
    fn on_implicit_request(&mut self, legs: &Legs<'_>, sent: Stamp) {
        let is_new = std::mem::replace(&mut self.implicit_frame, sent.frame) != sent.frame;
        if is_new && self.talking().is_none() {
            let open = self.start(legs, sent);
            open.press.implicit = Some(true);
            open.on_send(sent.at);
            // No answer is owed until the server has accepted the request.
            open.expect(PressOutcome::Unknown, legs.now().at);
        }
    }

    pub fn on_turn_event(&mut self, legs: &Legs<'_>, event: TurnEvent) {
        let now = legs.now();
        match event {
            TurnEvent::Granted(None) if self.undecided().is_none() => {}
            TurnEvent::Granted(wait) => self.on_start_of_turn(legs, now, wait),
            TurnEvent::Renewed => {
                if let Some(open) = self.undecided() {
                    open.on_grant(now, None);
                }
            }
            TurnEvent::Started { granted, wait } => self.on_start_of_turn(legs, granted, wait),
            TurnEvent::Speech => {
                if let Some(open) = self.talking()
                    && let Some(turn) = open.turn.as_mut().filter(|turn| turn.first_rtp_at.is_none())
                {
                    turn.first_rtp_at = Some(now.at);
                    open.press.grant_to_first_rtp = Some(now.at - turn.granted.at);
                }
            }
            TurnEvent::UnattributedRtp => {
                if let Some(turn) = self.talking().and_then(|open| open.turn.as_mut()) {
                    turn.on_unattributed_rtp();
                }
            }
            TurnEvent::Ended { talk_time } => {
                // If the talker was still sending, T1 has not expired, and the capture does not show the reason.
                let is_silent = now.at - legs[self.key].uplink_rtp().last().at >= RTP_PAUSE;
                self.end_turn(legs, is_silent.then_some(TurnEnd::Silence));
                if let Some(open) = self.presses.iter_mut().rfind(|open| open.turn.is_some()) {
                    open.press.talk_time = open.press.talk_time.or(talk_time);
                }
            }
        }
    }

    fn on_start_of_turn(&mut self, legs: &Legs<'_>, granted: Stamp, wait: Option<Wait>) {
        let key = self.key;
        if self.undecided().is_none() {
            // A grant is repeated only until the talker's first RTP.
            let awaits_speech = |open: &mut OpenPress| open.turn.as_ref().is_some_and(|it| it.first_rtp_at.is_none());
            if wait.is_none() && self.talking().is_some_and(awaits_speech) {
                return;
            }
            let is_withdrawn =
                |open: &&mut OpenPress| open.press.outcome == PressOutcome::Withdrawn && open.turn.is_none();
            if let Some(open) = self.presses.last_mut().filter(is_withdrawn).filter(|_| wait.is_none()) {
                // The grant has crossed the Floor Release, which has ended any earlier turn.
                open.turn = Some(Turn::new(legs, key, granted));
                return;
            }
            self.end_turn(legs, None);
            self.start_without_request(legs, granted);
        }
        self.on_grant(legs, granted, wait);
    }

    /// A grant that answers no request in floor control answers the SIP request that has just set the call up, if
    /// there is one.
    fn start_without_request(&mut self, legs: &Legs<'_>, granted: Stamp) {
        let history = legs[self.key].history();
        let has_sent_request = history.has_since(&[Kind::Request, Kind::Release], 0);
        let is_cause = |request: &SipRequest| {
            request.from == Side::Client
                && request.first_sent.frame != self.implicit_frame
                && !has_sent_request
                && granted.at - request.first_sent.at <= legs.settings().answer_timeout
        };
        match self.sip_request.filter(is_cause) {
            Some(request) => self.on_implicit_request(legs, request.first_sent),
            None => _ = self.start(legs, granted),
        }
    }

    /// The undecided press is granted. A turn that is still running has ended unseen.
    fn on_grant(&mut self, legs: &Legs<'_>, granted: Stamp, wait: Option<Wait>) {
        let key = self.key;
        self.end_turn(legs, None);
        if let Some(open) = self.undecided() {
            open.on_grant(granted, wait);
            open.turn = Some(Turn::new(legs, key, granted));
        }
    }

    /// Decides a press whose time has run out.
    pub fn on_tick(&mut self, legs: &Legs<'_>) {
        let key = self.key;
        if let Some(open) = self.undecided()
            && open.request.map_or(NEVER, |request| request.due) < legs.now().at
        {
            open.fall_back(legs, &legs[key]);
        }
    }
}
