//! Which Floor Request starts a press, and what each further floor message does to that press.

use super::LegPresses;
use crate::calls::{LegKey, Legs, REPEAT_SPAN, Role, Side};
use crate::outputs::presses::open_press::OpenPress;
use crate::outputs::presses::press::name_of;
use crate::report::presses::{PressOutcome, TurnEnd};
use crate::rules::ReplayView;
use crate::wire::{Kind, Message, NOT_QUEUED, cancel, field, indicator};

impl LegPresses {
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
                is_repeat && !open.has_stopped_repeating(legs) || request.is_in_queue || repeats_implicit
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
}
