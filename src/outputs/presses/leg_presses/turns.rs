//! Which press a turn belongs to, from its grant to its end.

use super::LegPresses;
use crate::calls::{Legs, RTP_PAUSE, Side};
use crate::capture::time::Stamp;
use crate::outputs::presses::open_press::OpenPress;
use crate::outputs::presses::sip_request::SipRequest;
use crate::outputs::presses::turn::Turn;
use crate::replay::{TurnEvent, Wait};
use crate::report::presses::{PressOutcome, TurnEnd};
use crate::wire::Kind;

impl LegPresses {
    pub fn on_turn_event(&mut self, legs: &Legs<'_>, event: TurnEvent) {
        let now = legs.now();
        let key = self.key;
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
                    turn.on_first_rtp(legs, key, &mut open.press);
                }
            }
            TurnEvent::UnattributedRtp => {
                if let Some(turn) = self.talking().and_then(|open| open.turn.as_mut()) {
                    turn.on_unattributed_rtp();
                }
            }
            TurnEvent::Ended { talk_time } => {
                // If the talker was still sending, T1 has not expired, and the capture does not show the reason.
                let is_silent = now.at - legs[key].uplink_rtp().last().at >= RTP_PAUSE;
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
}
