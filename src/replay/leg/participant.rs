//! The participant's side of a leg: its states, what it owes, and whether it may send what it sends (6.2.4).

use crate::calls::{Leg, LegKey, Side};
use crate::capture::time::{LONG_AGO, Nanos};
use crate::machine::participant::TALKING;
use crate::machine::participant::*;
use crate::machine::{Facts, Guard};
use crate::replay::context::Context;
use crate::replay::duty::Ledger;
use crate::replay::states::grant_status::{DualPart, GrantStatus, RequestStatus};
use crate::replay::states::participant::{Delivery, EarlierGrant, ParticipantStates, Send};
use crate::replay::suspicion::EvidenceRole;
use crate::replay::violation::{IllegalTransition, Violation};
use crate::rule::Rule;
use crate::wire::{Kind, Message, field, indicator};

pub struct Participant {
    belief: ParticipantStates,
    /// The server may remember a dual floor for this listener.
    hears_dual: bool,
    /// It may have been a talker when it heard of a dual floor, and has not released since.
    talks_dual: bool,
}

/// Whether a message has this leg's user among several talkers.
fn is_listed(message: &Message<'_>, leg: &Leg) -> bool {
    let list = message.field(field::GRANTED_USERS).zip(leg.user());
    list.is_some_and(|(list, user)| memchr::memmem::find(list, &user.id).is_some())
}

impl Participant {
    pub fn unknown(now: Nanos) -> Self {
        Self { belief: ParticipantStates::unknown(now), hears_dual: true, talks_dual: false }
    }

    pub fn belief(&self) -> &ParticipantStates {
        &self.belief
    }

    pub fn hears_dual(&self) -> bool {
        self.hears_dual
    }

    /// Its call is being set up, so that it is in one of these states.
    pub fn start_in(&mut self, states: crate::machine::States, now: Nanos) {
        self.belief = ParticipantStates::of(states, now);
    }

    pub fn requests_implicitly(&mut self, now: Nanos) {
        self.belief.requests_implicitly(now);
    }

    /// Which guards a message to the participant makes true, and which it leaves open.
    pub fn delivery(
        &self,
        cx: &Context<'_>,
        key: LegKey,
        message: &Message<'_>,
        permission: &GrantStatus,
        holds_floor: bool,
    ) -> Delivery {
        let (kind, unsure, holding) = (message.kind, !message.is_whole(), permission.released().is_none());
        let (dual, multi) = (message.indicates(indicator::DUAL_FLOOR), message.indicates(indicator::MULTI_TALKER));
        // A grant that answers no request in the capture may answer one in SIP.
        let is_awaited = || {
            holds_floor
                || matches!(permission.request_status(), RequestStatus::Asking(Some(_)) | RequestStatus::Queued(_))
                || permission.has_just_released(cx)
        };
        let may_be_dual =
            dual || unsure || permission.is_dual() || self.hears_dual && (permission.turn().is_none() || !holding);
        let open = Facts::of(Guard::Legacy)
            .with(Guard::Preemptive, true)
            .with(Guard::Implicit, kind == Kind::Granted && !is_awaited())
            .with(Guard::Dual, may_be_dual)
            .with(Guard::Multi, unsure || multi || message.has(field::GRANTED_USERS))
            // Sources differ on whom such a message names, and how.
            .with(Guard::ForMe, matches!(kind, Kind::ReleaseMulti | Kind::QueuedRequests));
        let sure = Facts::NONE
            .with(Guard::Dual, dual && kind == Kind::Taken && holding && permission.dual() != DualPart::Overriding)
            .with(Guard::Multi, multi && holding && is_listed(message, &cx.legs[key]));
        Delivery { kind, optional: false, sure, open }
    }

    /// A message passes on its way to the participant.
    pub fn receive(&mut self, cx: &Context<'_>, ledger: &mut Ledger, delivery: Delivery) {
        if !ledger.is_empty() {
            let has_worn_off =
                matches!(self.belief.earlier_grant(), EarlierGrant::Possible { until } if cx.now.at > until);
            let worn_off = if has_worn_off { TALKING | OFFERED } else { 0 };
            ledger.follow_alibis(move |excusing_states| delivery.maybe(excusing_states & !worn_off));
        }
        // What is only overheard asks this participant for no Ack.
        let frame = if delivery.optional { 0 } else { cx.now.frame };
        self.belief.deliver((frame, cx.now.at), delivery, cx.settings, |frame, states| ledger.excuse(frame, states));
    }

    /// One that may have reached it by a way that the capture does not show.
    pub fn may_receive(&mut self, cx: &Context<'_>, ledger: &mut Ledger, delivery: Delivery) {
        self.receive(cx, ledger, Delivery { optional: true, ..delivery });
    }

    /// What may have reached it unseen before `next`: notices on an MBMS subchannel, or a relay's own messages.
    pub fn allow_for_detours(
        &mut self,
        cx: &Context<'_>,
        key: LegKey,
        ledger: &mut Ledger,
        permission: &GrantStatus,
        next: Delivery,
    ) {
        let (legs, leg) = (cx.legs, &cx.legs[key]);
        let is_on_mbms =
            || !leg.is_tagged() && (legs.may_listen_to_mbms(leg) || legs.mbms_at() > leg.history().idle_or_taken_at());
        if !next.kind.is_idle_or_taken() && (is_on_mbms() || legs.has_stand_in(leg)) {
            self.may_receive(cx, ledger, Delivery { kind: Kind::Taken, ..next });
            if legs.mbms_at() != LONG_AGO || legs.has_stand_in(leg) {
                self.may_receive(cx, ledger, Delivery { kind: Kind::Idle, ..next });
            }
        }
        // A non-controlling function revokes when RTP is ahead of the grant (6.5.5.3.9).
        if leg.is_tagged() && self.belief.lossless() & TALKING != 0 {
            self.may_receive(cx, ledger, Delivery { kind: Kind::Revoke, ..next });
        }
        // Then it also keeps the next Release to itself (6.5.5.3.10).
        if leg.is_tagged() && permission.withdrawn().is_some() && permission.released().is_none() {
            self.belief.releases_unseen();
        }
    }

    /// The server's message that it has just been sent says this of a dual floor.
    pub fn on_indicator(&mut self, kind: Kind, is_dual: bool) {
        self.hears_dual = is_dual || self.hears_dual && kind != Kind::Idle;
        self.talks_dual |= is_dual && self.belief.lossless() & TALKING != 0;
    }

    /// It has acknowledged a Floor Idle that was sent `at` that time, which outside a dual floor no talker does.
    pub fn on_idle_acknowledged(&mut self, cx: &Context<'_>, permission: &GrantStatus, at: Nanos) {
        if !permission.is_dual() && !self.talks_dual {
            let has_long_ended = permission.ended_at().is_some_and(|ended| at - ended > cx.settings.in_flight);
            self.belief
                .acknowledged_notice(cx.now.at, !self.hears_dual && permission.turn().is_none() && has_long_ended);
        }
    }

    /// It sends. That rules out the alibis which would not let it, unless none of its states does, or the order of
    /// its sends is not sure.
    pub fn send(&mut self, cx: &Context<'_>, ledger: &mut Ledger, send: Send) {
        if !ledger.is_empty() {
            let is_in_order = !send.is_some_and(|kind| self.belief.may_be_swapped(cx.now.at, kind, cx.settings));
            let is_expected = is_in_order && self.belief.can_send(send);
            ledger.follow_alibis(
                |excusing_states| if is_expected { self.belief.follow(excusing_states, send) } else { ACTIVE },
            );
        }
        self.belief.send(cx.now.at, send, cx.settings, |frame, states| ledger.excuse(frame, states));
        self.talks_dual &= send != Some(Kind::Release);
    }

    /// Its RTP flows. Right after a grant that may be a namesake's, and does not prove that the grant has arrived.
    /// Nor does it rule out an alibi if it may be a neighbour's.
    pub fn speak(&mut self, cx: &Context<'_>, key: LegKey, ledger: &mut Ledger, follows_grant: bool) {
        let before = self.belief.lossy();
        if !ledger.is_empty() && cx.legs.has_neighbour(key) {
            self.belief.send(cx.now.at, None, cx.settings, |frame, states| ledger.excuse(frame, states));
        } else {
            self.send(cx, ledger, None);
        }
        self.belief.allow(if follows_grant { before } else { 0 });
    }

    /// Says whether one of its states lets it send a message.
    pub fn check_send(
        &self,
        cx: &mut Context<'_>,
        key: LegKey,
        kind: Kind,
        permission: &GrantStatus,
        holds_floor: bool,
    ) -> bool {
        let leg = &cx.legs[key];
        if self.belief.can_send(Some(kind)) || !leg.history().has_sent(Side::Server) {
            cx.passed(&[Rule::IllegalTransition, Rule::WrongDirection, Rule::WrongSsrc]);
            return true;
        }
        // The server has procedures for a Request from a queued user, so the tables may just lack that row.
        if kind != Kind::Request || self.belief.lossy() & !TALKING == 0 && holds_floor {
            let suspicion = cx
                .against(key, Side::Client, Violation::IllegalTransition(IllegalTransition::ByParticipant(kind)))
                .since(leg.history().sent_at(Side::Server));
            let suspicion = suspicion
                .citing(EvidenceRole::Grant, permission.turn().map(|turn| turn.granted.frame))
                .citing(EvidenceRole::LatestMedia, [leg.uplink_rtp().last().frame]);
            cx.suspect(suspicion.in_state(&MACHINE, self.belief.lossless()));
        }
        false
    }
}
