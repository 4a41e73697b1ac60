//! The presses that ask for the floor by setting up or upgrading a call.

use super::LegPresses;
use crate::calls::{Legs, Negotiation, Side, SipSummary};
use crate::capture::time::Stamp;
use crate::outputs::presses::sip_request::SipRequest;
use crate::report::presses::PressOutcome;
use crate::wire::{Message, field};

impl LegPresses {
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
    pub(super) fn on_implicit_request(&mut self, legs: &Legs<'_>, sent: Stamp) {
        let is_new = std::mem::replace(&mut self.implicit_frame, sent.frame) != sent.frame;
        if is_new && self.talking().is_none() {
            let open = self.start(legs, sent);
            open.press.implicit = Some(true);
            open.on_send(sent.at);
            // No answer is owed until the server has accepted the request.
            open.expect(PressOutcome::Unknown, legs.now().at);
        }
    }
}
