//! The participant's side of a leg (6.2.4): what reaches the participant, and whether it may send what it sends.

use crate::calls::{Leg, LegKey, Side};
use crate::capture::time::{LONG_AGO, Nanos};
use crate::machine::participant::{ACTIVE, MACHINE, NO_PERMISSION, OFFERED, PENDING_REQUEST, TALKING};
use crate::machine::{Facts, Guard, States};
use crate::replay::context::Context;
use crate::replay::duty::Ledger;
use crate::replay::states::delivery::Delivery;
use crate::replay::states::grant_status::{DualPart, GrantStatus, RequestStatus};
use crate::replay::states::participant::{EarlierGrant, Outgoing, ParticipantStates};
use crate::replay::suspicion::EvidenceRole;
use crate::replay::violation::{IllegalTransition, Violation};
use crate::rule::Rule;
use crate::wire::{Kind, Message, field, indicator};

/// Steps the participant's states, and with them the excusing states of the Acks that the participant has yet to send.
pub struct ParticipantSide {
    states: ParticipantStates,
    /// True if the server may remember a dual floor for this participant: since the last message with the G bit, or
    /// since the states became unknown, it has sent no Floor Idle without that bit.
    may_hear_dual_floor: bool,
    /// True if the participant may have been a talker when it heard of a dual floor, and has not released since.
    may_talk_on_dual_floor: bool,
}

impl ParticipantSide {
    pub fn unknown(now: Nanos) -> Self {
        Self { states: ParticipantStates::unknown(now), may_hear_dual_floor: true, may_talk_on_dual_floor: false }
    }

    pub fn states(&self) -> &ParticipantStates {
        &self.states
    }

    pub fn may_hear_dual_floor(&self) -> bool {
        self.may_hear_dual_floor
    }

    /// The call is being set up, and the participant starts in one of `states`.
    pub fn start_in(&mut self, states: States, now: Nanos) {
        self.states = ParticipantStates::of(states, now);
    }

    pub fn on_implicit_request(&mut self, cx: &Context<'_>, ledger: &mut Ledger) {
        ledger.step_excusing_states(|states| states | PENDING_REQUEST);
        self.states
            .on_implicit_request(cx.now.at, cx.settings, |frame, states| ledger.add_excusing_states(frame, states));
    }

    /// Works out which guards a message to the participant makes true, and which it leaves open.
    pub fn delivery_of(
        &self,
        cx: &Context<'_>,
        key: LegKey,
        message: &Message<'_>,
        grant_status: &GrantStatus,
        holds_floor: bool,
    ) -> Delivery {
        let kind = message.kind;
        let may_lack_fields = !message.is_whole();
        let has_dual_bit = message.indicates(indicator::DUAL_FLOOR);
        let has_multi_talker_bit = message.indicates(indicator::MULTI_TALKER);
        let has_released = grant_status.released().is_some();

        // A grant that answers no request in the capture may answer one in SIP.
        let may_answer_sip = kind == Kind::Granted && !holds_floor && !has_request_in_capture(cx, grant_status);
        let is_listener = grant_status.turn().is_none() || has_released;
        let may_be_dual =
            has_dual_bit || may_lack_fields || grant_status.is_dual() || self.may_hear_dual_floor && is_listener;
        let ends_own_turn = if kind == Kind::ReleaseMulti { names_user(cx, key, message, grant_status) } else { None };
        let open_guards = Facts::of(Guard::Legacy)
            .with(Guard::Preemptive, true)
            .with(Guard::Implicit, may_answer_sip)
            .with(Guard::Dual, may_be_dual)
            .with(Guard::Multi, may_lack_fields || has_multi_talker_bit || message.has(field::GRANTED_USERS))
            // Sources differ on whom a Queued Floor Requests message names, and how.
            .with(
                Guard::ForMe,
                kind == Kind::QueuedRequests || kind == Kind::ReleaseMulti && ends_own_turn != Some(false),
            );

        let announces_overriding_talker =
            kind == Kind::Taken && has_dual_bit && grant_status.dual() != DualPart::Overriding;
        let sure_guards = Facts::NONE
            .with(Guard::ForMe, ends_own_turn == Some(true))
            .with(Guard::Dual, !has_released && announces_overriding_talker)
            .with(
                Guard::Multi,
                !has_released && has_multi_talker_bit && is_among_granted_users(message, &cx.legs[key]),
            );
        Delivery { kind, is_optional: false, sure_guards, open_guards }
    }

    /// A message passes on its way to the participant.
    pub fn receive(&mut self, cx: &Context<'_>, ledger: &mut Ledger, delivery: Delivery) {
        // Once the wait for a sign of an earlier grant is over, such a grant no longer excuses a missing Ack.
        let ruled_out = match self.states.earlier_grant() {
            EarlierGrant::Possible { until } if cx.now.at > until => TALKING | OFFERED,
            _ => 0,
        };
        ledger.step_excusing_states(|states| delivery.arrived_or_not(states & !ruled_out));
        // A message that is not on this leg asks the participant for no Ack, so no duty has its frame.
        let frame = if delivery.is_optional { 0 } else { cx.now.frame };
        let excuse = |frame, states| ledger.add_excusing_states(frame, states);
        self.states.deliver(frame, cx.now.at, delivery, cx.settings, excuse);
    }

    /// A message may have reached the participant by a way that the capture does not show.
    pub fn may_receive(&mut self, cx: &Context<'_>, ledger: &mut Ledger, delivery: Delivery) {
        self.receive(cx, ledger, Delivery { is_optional: true, ..delivery });
    }

    /// Allows for what may have passed unseen before the message `next`: a Floor Idle or Floor Taken on an MBMS
    /// subchannel, or messages between the participant and a non-controlling function.
    pub fn allow_for_unseen_messages(
        &mut self,
        cx: &Context<'_>,
        key: LegKey,
        ledger: &mut Ledger,
        grant_status: &GrantStatus,
        next: Delivery,
    ) {
        let legs = cx.legs;
        let leg = &legs[key];
        if !next.kind.is_idle_or_taken() && may_be_told_by_mbms(cx, leg) {
            self.may_receive(cx, ledger, Delivery { kind: Kind::Taken, ..next });
            let has_sign_of_mbms = legs.mbms_at(leg) != LONG_AGO || legs.client_is_participating_function(leg);
            if has_sign_of_mbms {
                self.may_receive(cx, ledger, Delivery { kind: Kind::Idle, ..next });
            }
        }
        let is_answer = matches!(next.kind, Kind::Granted | Kind::Deny | Kind::PositionInfo);
        if is_answer && leg.may_have_upgraded_unseen() && self.states.possible() & NO_PERMISSION != 0 {
            self.on_implicit_request(cx, ledger);
        }
        if leg.is_served_participant() {
            // A non-controlling function sends its own Floor Revoke when RTP is ahead of the grant (6.5.5.3.9).
            if self.states.without_loss() & TALKING != 0 {
                self.may_receive(cx, ledger, Delivery { kind: Kind::Revoke, ..next });
            }
            // After such a Floor Revoke, the function does not pass the next Floor Release on (6.5.5.3.10).
            if grant_status.withdrawn().is_some() && grant_status.released().is_none() {
                self.states.allow_unseen_release();
            }
        }
    }

    /// Notes whether the message that the participant has just been sent has the G bit.
    pub fn on_dual_floor_bit(&mut self, kind: Kind, is_set: bool) {
        if is_set {
            self.may_hear_dual_floor = true;
            self.may_talk_on_dual_floor |= self.states.without_loss() & TALKING != 0;
        } else if kind == Kind::Idle {
            self.may_hear_dual_floor = false;
        }
    }

    /// The participant has acknowledged a Floor Idle that passed at `idle_at`. Outside a dual floor, no talker does
    /// that.
    pub fn on_idle_acknowledged(&mut self, cx: &Context<'_>, grant_status: &GrantStatus, idle_at: Nanos) {
        if grant_status.is_dual() || self.may_talk_on_dual_floor {
            return;
        }
        let had_ended_before = grant_status.ended_at().is_some_and(|ended| idle_at - ended > cx.settings.in_flight);
        if had_ended_before && grant_status.turn().is_none() && !self.may_hear_dual_floor {
            self.states.rule_out_talking();
        }
        self.states.end_wait_for_earlier_grant(cx.now.at);
    }

    /// The participant sends. That rules out the excusing states that cannot send this. If no state at all can send it,
    /// or the order of the participant's messages is unsure, an Ack that had any excuse is excused in every state.
    pub fn send(&mut self, cx: &Context<'_>, ledger: &mut Ledger, outgoing: Outgoing) {
        if !ledger.is_empty() {
            let may_be_swapped =
                matches!(outgoing, Outgoing::Message(kind) if self.states.may_be_swapped(cx.now.at, kind, cx.settings));
            if !may_be_swapped && self.states.can_send(outgoing) {
                ledger.step_excusing_states(|states| self.states.after_send(states, outgoing));
            } else {
                ledger.step_excusing_states(|_| ACTIVE);
            }
        }
        self.step_states(cx, ledger, outgoing);
        if outgoing == Outgoing::Message(Kind::Release) {
            self.may_talk_on_dual_floor = false;
        }
    }

    /// The participant sends RTP.
    pub fn send_rtp(&mut self, cx: &Context<'_>, key: LegKey, ledger: &mut Ledger, grant_status: &GrantStatus) {
        let states_before = self.states.with_loss();
        if !ledger.is_empty() && cx.legs.has_other_client_on_host(key) {
            // The RTP may be that of another participant on the same host, so it rules out no excusing state.
            self.step_states(cx, ledger, Outgoing::Rtp);
        } else {
            self.send(cx, ledger, Outgoing::Rtp);
        }
        // RTP right after a grant may be that of another participant with the same host and SSRC, and does not prove
        // that the grant has arrived.
        if grant_status.turn().is_some_and(|turn| cx.in_flight(turn.renewed_at)) {
            self.states.keep_possible(states_before);
        }
    }

    fn step_states(&mut self, cx: &Context<'_>, ledger: &mut Ledger, outgoing: Outgoing) {
        self.states.send(cx.now.at, outgoing, cx.settings, |frame, states| ledger.add_excusing_states(frame, states));
    }

    /// Checks that one of the participant's states can send a message of this `kind`, and returns whether one may.
    pub fn check_send(
        &self,
        cx: &mut Context<'_>,
        key: LegKey,
        kind: Kind,
        grant_status: &GrantStatus,
        holds_floor: bool,
    ) -> bool {
        let leg = &cx.legs[key];
        if self.states.can_send(Outgoing::Message(kind)) {
            cx.passed(&[Rule::IllegalTransition, Rule::WrongDirection, Rule::WrongSsrc]);
            return true;
        }
        // While the capture lacks the server's direction, the participant can be in any state.
        let lacks_server = !leg.history().has_sent(Side::Server);
        // The server has procedures for a Floor Request from a queued user, so the participant's table may just lack
        // that row. Only a talker surely has none.
        let is_surely_talker = holds_floor && self.states.with_loss() & !TALKING == 0;
        let violation = Violation::IllegalTransition(IllegalTransition::ByParticipant(kind));
        let suspicion = cx
            .suspicion_against(key, Side::Client, violation)
            .since(leg.history().sent_at(Side::Server))
            .citing(EvidenceRole::Grant, grant_status.turn().map(|turn| turn.granted.frame))
            .citing(EvidenceRole::LatestMedia, [leg.uplink_rtp().last().frame])
            .in_state(&MACHINE, self.states.without_loss())
            .excused_by_state_if(lacks_server || kind == Kind::Request && !is_surely_talker);
        cx.suspect(suspicion);
        lacks_server
    }
}

/// Whether the capture has a request of the participant's that a grant would answer, if only one that it has just given
/// up.
fn has_request_in_capture(cx: &Context<'_>, grant_status: &GrantStatus) -> bool {
    matches!(grant_status.request_status(), RequestStatus::Asking(Some(_)) | RequestStatus::Queued(_))
        || grant_status.has_just_released(cx)
}

/// Whether the User ID of a Floor Release Multi Talker is that of a participant who has been granted the floor. `None`
/// if the capture cannot tell, as when one user has two devices in the call.
fn names_user(cx: &Context<'_>, key: LegKey, message: &Message<'_>, grant_status: &GrantStatus) -> Option<bool> {
    let legs = cx.legs;
    let has_turn =
        grant_status.turn().is_some() || grant_status.released().is_some() && grant_status.withdrawn().is_none();
    let named = message.user().filter(|_| has_turn)?;
    // A user's ID that was learnt by an SSRC which several participants have may be another's.
    let has_shared_ssrc = legs[key].talker_name().ssrc.is_some_and(|ssrc| legs.is_ssrc_shared(&legs[key], ssrc));
    let user = legs[key].user().filter(|user| user.is_declared || !has_shared_ssrc)?;
    let is_named = |leg: LegKey| legs[leg].user().map(|user| *user.id == *named);
    if *user.id != *named {
        return Some(false);
    }
    let has_twin = legs.members(legs.call(key)).iter().any(|&other| other != key && is_named(other) == Some(true));
    (!has_twin).then_some(true)
}

/// Whether the message's List of Granted Users has this leg's user.
fn is_among_granted_users(message: &Message<'_>, leg: &Leg) -> bool {
    let (Some(list), Some(user)) = (message.field(field::GRANTED_USERS), leg.user()) else { return false };
    memchr::memmem::find(list, &user.id).is_some()
}

/// Whether a Floor Idle or Floor Taken may have reached the participant on an MBMS subchannel.
fn may_be_told_by_mbms(cx: &Context<'_>, leg: &Leg) -> bool {
    let legs = cx.legs;
    let may_listen = !leg.is_served_participant()
        && (legs.may_listen_to_mbms(leg) || legs.mbms_at(leg) >= leg.history().idle_or_taken_at());
    may_listen || legs.client_is_participating_function(leg)
}

/// The Floor Release of an overriding talker must have the G bit of its grant (6.2.4.5.3).
pub fn check_dual_release(cx: &mut Context<'_>, key: LegKey, release: &Message<'_>, grant_status: &GrantStatus) {
    let Some(turn) = grant_status.turn() else { return };
    if grant_status.dual() != DualPart::Overriding || !release.is_whole() {
        return;
    }
    if release.indicates(indicator::DUAL_FLOOR) {
        cx.passed(&[Rule::DualFloorIndicator]);
    } else {
        // The participant may not have had the grant yet, and a Floor Idle or Floor Taken since the grant may have
        // ended the dual floor.
        let may_not_override =
            cx.in_flight(turn.granted.at) || cx.legs[key].history().idle_or_taken_at() >= turn.granted.at;
        let suspicion = cx.suspicion_against(key, Side::Client, Violation::DualFloorIndicator(Kind::Release));
        cx.suspect(suspicion.citing(EvidenceRole::Grant, [turn.granted.frame]).excused_by_state_if(may_not_override));
    }
}
