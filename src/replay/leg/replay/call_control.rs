//! Where do the sets of states start, and when are they given up? The set-up of the call in SIP narrows them. The end
//! of the call, or an event that the capture does not show, makes them unknown again.

use super::LegReplay;
use crate::calls::{AcceptedUpgrade, Negotiation, Side};
use crate::capture::time::{LONG_AGO, Stamp};
use crate::machine::participant::{self, HAS_PERMISSION, NO_PERMISSION, PENDING_REQUEST};
use crate::machine::towards::{self, PERMITTED};
use crate::machine::{Facts, Guard, States, Timer};
use crate::replay::context::Context;
use crate::replay::duty::{Duty, DutyEnding, Omission};
use crate::replay::leg::answers;
use crate::replay::leg::participant::ParticipantSide;
use crate::replay::states::delivery::Delivery;
use crate::replay::states::grant_status::{GrantStatus, RequestStatus};
use crate::replay::states::server::ServerStates;
use crate::wire::Kind;

/// The participant's states when its call has been set up without a grant (6.2.4.2.2).
fn first_states(may_have_asked: bool) -> States {
    if may_have_asked { NO_PERMISSION | PENDING_REQUEST } else { NO_PERMISSION }
}

impl LegReplay {
    /// Steps the leg with an event of SIP. If an SDP answer grants the floor and so starts a turn, returns that answer.
    pub fn on_negotiation(&mut self, cx: &mut Context<'_>, negotiation: Negotiation) -> Option<Stamp> {
        match negotiation {
            Negotiation::ImplicitRequest => {
                self.participant.on_implicit_request(cx, &mut self.ledger);
                self.grant_status.set_request_status(RequestStatus::Asking(None));
                self.grant_status.count_request(cx);
            }
            // The originator stores what comes ahead of the 200 OK, and acts on it in its first state (6.2.4.2.2). The
            // replay therefore starts in that state now.
            Negotiation::Offered { may_ask, may_be_granted } => {
                let if_granted = if may_be_granted { HAS_PERMISSION } else { 0 };
                self.participant.start_in(first_states(may_ask) | if_granted, cx.now.at);
            }
            Negotiation::Answered { originating } => self.on_200_ok(cx, originating),
            Negotiation::Accepted(answer) => self.owe_belatedly(cx, answers::to_implicit_request(cx, answer)),
            Negotiation::Upgraded(upgrade) if !upgrade.is_granted => self.owe_answer_to_upgrade(cx, upgrade),
            Negotiation::Upgraded(_) if !self.has_turn() => {
                self.on_grant_in_sdp(cx, cx.now);
                return Some(cx.now);
            }
            Negotiation::Upgraded(_) | Negotiation::SsrcAssigned { .. } | Negotiation::CallOnSession => {}
            Negotiation::SetUp { stamp, may_ask, granted, sets_first_state: untouched, .. } => {
                if untouched {
                    // A client that has only listened by MBMS may send its first message ahead of a later answer.
                    let has_asked = self.grant_status.wants_floor();
                    self.start_machines(stamp, may_ask || has_asked, granted);
                }
                if let Some(steps) = &mut self.steps {
                    steps.participant.on_set_up(cx, self.key, negotiation);
                    if untouched || granted {
                        steps.server.on_set_up(cx, self.key, stamp, granted);
                    }
                }
                // A Floor Granted may have passed ahead of the answer, and its turn may even be over.
                if granted && !self.has_turn() && self.grant_status.withdrawn().is_none() {
                    self.on_grant_in_sdp(cx, stamp);
                    return Some(stamp);
                }
            }
        }
        None
    }

    /// The server has accepted the implicit request of an upgrade, and owes it the answer to a Floor Request (6.3.5.3.9,
    /// 6.3.5.4.8). That answer may have passed ahead of the 200 OK, and the participant may have gone on since.
    fn owe_answer_to_upgrade(&mut self, cx: &mut Context<'_>, upgrade: AcceptedUpgrade) {
        let history = cx.legs[self.key].history();
        let answers = participant::MACHINE.stopped_by(Timer::T101).without(Kind::Taken);
        if Kind::all().any(|kind| answers.has(kind) && history.latest(kind).at >= upgrade.asked_at) {
            cx.passed(Omission::UnansweredUpgrade.rules());
        } else if !history.has_since(&[Kind::Request, Kind::Release], upgrade.asked_at) {
            let states = self.server_states.states();
            let due = cx.now.at + cx.settings.answer_timeout;
            let duty = Duty::new(Omission::UnansweredUpgrade, Side::Server, cx.now, due)
                .met_by(answers)
                .found_in(states)
                .excused_in(states & !(towards::IDLE | towards::TAKEN));
            self.owe(cx, duty);
        }
    }

    /// The client of a pre-established session sends an Acknowledgement.
    pub fn on_session_ack(&mut self, cx: &mut Context<'_>) {
        self.meet_duties(cx, Side::Client, Kind::SessionAck);
    }

    /// The 200 OK starts the wait for the Acks of messages that came ahead of it. An originator now acts on what it has
    /// stored. An invited client had no machine yet, and may have discarded those messages.
    fn on_200_ok(&mut self, cx: &mut Context<'_>, is_originator: bool) {
        let due = cx.now.at + cx.settings.answer_timeout;
        let excusing_states = if is_originator { 0 } else { participant::START_STOP };
        self.ledger.set_missing_deadlines(due, excusing_states);
        self.set_deadline(cx, due);
        if let Some(steps) = &mut self.steps {
            steps.participant.on_answered(cx, self.key);
        }
    }

    /// The first SDP answer has come before any floor control from the server, so both machines are in their first
    /// states.
    fn start_machines(&mut self, answer: Stamp, may_have_asked: bool, is_granted: bool) {
        if is_granted {
            self.participant.start_in(HAS_PERMISSION, answer.at);
            self.server_states = ServerStates::of(PERMITTED);
        } else {
            self.participant.start_in(first_states(may_have_asked), answer.at);
            self.server_states = ServerStates::of(towards::IDLE | towards::TAKEN);
        }
        let status = if may_have_asked { RequestStatus::Asking(None) } else { RequestStatus::NotAsking(LONG_AGO) };
        self.grant_status.set_request_status(status);
    }

    /// An SDP answer with `mc_granted` starts a turn, as a Floor Granted without a Duration would.
    fn on_grant_in_sdp(&mut self, cx: &mut Context<'_>, answer: Stamp) {
        let delivery = Delivery { open_guards: Facts::of(Guard::Implicit), ..Delivery::optional(Kind::Granted) };
        self.participant.may_receive(cx, &mut self.ledger, delivery);
        self.server_states.add(PERMITTED);
        let duration = 0;
        let is_surely_new = true;
        self.turns += 1;
        self.grant_status.on_grant(cx, self.key, answer, duration, is_surely_new);
        self.grant_status.count_answer();
    }

    /// The call ends for this participant. Only the duties of a pre-established session outlive the call.
    pub fn on_call_end(&mut self, cx: &mut Context<'_>) {
        if let Some(revocation) = &mut self.revocation {
            revocation.check_rtp_at_end(cx, self.key);
        }
        self.end_duties(cx, |omission| match omission {
            Omission::MissingAck(Kind::Connect | Kind::Disconnect) | Omission::MissingDisconnect => None,
            _ => Some(DutyEnding::EndedEarly),
        });
        if let Some(steps) = &mut self.steps {
            steps.participant.on_end(cx, self.key);
            steps.server.on_end(cx, self.key);
        }
        self.forget_states(cx);
    }

    /// The leg is followed no further, so all its duties end.
    pub fn on_close(&mut self, cx: &mut Context<'_>) {
        if let Some(revocation) = &mut self.revocation {
            revocation.check_rtp_at_end(cx, self.key);
        }
        self.end_duties(cx, |_| Some(DutyEnding::EndedEarly));
        if let Some(steps) = &mut self.steps {
            steps.participant.on_time(cx, self.key);
            steps.participant.count_arrived(cx, self.key);
        }
    }

    /// Something may have happened on the leg that the capture does not show.
    pub fn on_unseen(&mut self, cx: &mut Context<'_>) {
        self.end_duties(cx, |_| Some(DutyEnding::Lost));
        self.forget_states(cx);
    }

    /// Makes every state possible again, and ends the duties that rest on knowing who holds the floor.
    pub(super) fn forget_states(&mut self, cx: &mut Context<'_>) {
        self.participant = ParticipantSide::unknown(cx.now.at);
        self.server_states = ServerStates::UNKNOWN;
        self.grant_status = GrantStatus::default();
        self.revocation = None;
        self.revoked_since_release = false;
        self.followed_since = cx.now.at;
        self.repeats.forget_unanswered();
        self.ledger.step_excusing_states(|_| participant::ACTIVE);
        self.end_duties(cx, |omission| {
            matches!(omission, Omission::MissingRelease | Omission::TalkTimeExceeded | Omission::MissingRevoke)
                .then_some(DutyEnding::Lost)
        });
    }
}
