//! How a leg changes as its packets pass. Only `calls` uses these methods.

use super::{
    CallEnd, CallTerms, DownlinkRtp, EndedBy, HeaderSsrcs, Leg, LegHistory, NegotiatedSdp, SequenceNumbers,
    SessionConnect, UplinkRtp,
};
use crate::calls::party::{Role, Side, User};
use crate::calls::settings::UNSEEN_GRANT;
use crate::capture::Endpoint;
use crate::capture::time::{NEVER, Nanos, Stamp};
use crate::wire::{Kind, Message, field, indicator};

/// The bit of the Media Flow Control Indicator that asks for media to be resumed (8.2.3.26).
const RESUME_MEDIA: u8 = 0x80;

/// Messages and turns.
impl Leg {
    /// Records a well-formed on-network message, unless it is a repeated or overtaken Floor Idle or Floor Taken.
    pub(in crate::calls) fn on_message(&mut self, from: Side, message: &Message<'_>, now: Stamp) {
        use Kind::*;
        let kind = message.kind;
        self.history.on_message(from, kind, now);
        self.uplink_rtp.report_next_packet();
        if message.ack || matches!(kind, Request | Release | Granted | Revoke | Deny | PositionInfo) {
            self.needs_both_directions = true;
        }
        match from {
            Side::Server => {
                self.client_owes_ack |= message.ack;
                if let Some(indicator) = message.number(field::INDICATOR) {
                    self.indicated_upgrade.on_indicator(indicator, now.at);
                }
            }
            Side::Client => self.client_owes_ack &= kind != Ack,
        }
        match kind {
            Granted => {
                self.granted_ssrc = message.talker_ssrc.or(self.granted_ssrc);
                self.note_grant(now);
            }
            Release => self.close_grant(),
            FlowControl => match message.field(field::FLOW_CONTROL) {
                Some([first, ..]) if first & RESUME_MEDIA != 0 => self.downlink_rtp.resume(now.at),
                _ => self.downlink_rtp.decline(),
            },
            // Where several may talk at once, a message about another talker leaves this participant's turn alone.
            Taken if !message.indicates(indicator::DUAL_FLOOR | indicator::MULTI_TALKER) => self.close_grant(),
            Idle if !message.indicates(indicator::DUAL_FLOOR) => self.close_grant(),
            _ => {}
        }
        if matches!(kind, Request | Release | PositionRequest) {
            self.on_message_without_reference();
            if let Some(user) = message.user() {
                self.declare_user(user);
            }
        }
    }

    /// The grant that no message on this leg has closed, which makes the participant a likely sender of RTP.
    pub(in crate::calls) fn open_grant(&self) -> Option<Stamp> {
        self.open_grant
    }

    pub(in crate::calls) fn has_open_grant(&self) -> bool {
        self.open_grant.is_some()
    }

    pub(in crate::calls) fn note_grant(&mut self, grant: Stamp) {
        if self.open_grant.is_none() {
            self.open_grant = Some(grant);
            self.uplink_rtp.set_contested(false);
        }
    }

    pub(in crate::calls) fn close_grant(&mut self) {
        self.open_grant = None;
    }

    /// Whether the participant has sent a Floor Request, Floor Release or Floor Queue Position Request.
    pub(in crate::calls) fn has_acted(&self) -> bool {
        self.history.has_since(&[Kind::Request, Kind::Release, Kind::PositionRequest], self.history.first().at)
    }

    /// Whether RTP that starts now could be this participant's.
    pub(in crate::calls) fn may_be_sending(&self, now: Nanos, in_flight: Nanos) -> bool {
        let granted = self.history.latest(Kind::Granted);
        let released = self.history.latest(Kind::Release);
        let may_have_unseen_grant =
            !self.has_acted() && self.sdp.is_none() && now - self.history.first().at <= UNSEEN_GRANT;
        self.has_open_grant() || granted.is_after(released) || now - released.at <= in_flight || may_have_unseen_grant
    }

    pub(in crate::calls) fn needs_both_directions(&self) -> bool {
        self.needs_both_directions
    }

    pub(in crate::calls) fn client_owes_ack(&self) -> bool {
        self.client_owes_ack
    }

    pub(in crate::calls) fn mark_encrypted(&mut self) {
        self.is_encrypted = true;
    }
}

/// Who is at the two ends.
impl Leg {
    /// Sets the user from a User ID that the participant has sent. The first such ID stays.
    pub(in crate::calls) fn declare_user(&mut self, id: &[u8]) {
        if !id.is_empty() && !self.has_declared_user() {
            self.user = Some(User::declared(id));
        }
    }

    /// Sets the user from the Granted Party's Identity of a Floor Taken, unless the participant has declared its ID.
    pub(in crate::calls) fn set_user_from_taken(&mut self, id: &[u8]) {
        if !self.has_declared_user() {
            self.user = Some(User::inferred(id));
        }
    }

    fn has_declared_user(&self) -> bool {
        self.user.as_ref().is_some_and(|user| user.is_declared)
    }

    /// Sets the role of a side, unless the user has stated one.
    pub(in crate::calls) fn infer_role(&mut self, side: Side, role: Role) {
        let end = self.end_mut(side);
        if !end.has_stated_role {
            end.party.role = role;
        }
    }

    pub(in crate::calls) fn add_direction_evidence(&mut self, messages: u32) {
        self.direction_evidence = self.direction_evidence.saturating_add(messages);
    }

    /// Whether a message has contradicted the guess at which end is the server.
    pub(in crate::calls) fn is_direction_contradicted(&self) -> bool {
        self.is_direction_contradicted
    }

    pub(in crate::calls) fn contradict_direction(&mut self) {
        self.is_direction_contradicted = true;
    }

    pub(in crate::calls) fn may_be_off_network(&self) -> bool {
        self.may_be_off_network
    }

    pub(in crate::calls) fn rule_out_off_network(&mut self) {
        self.may_be_off_network = false;
    }

    pub(in crate::calls) fn set_address(&mut self, side: Side, address: Endpoint) {
        self.end_mut(side).party.address = address;
    }

    pub(in crate::calls) fn set_shares_ports(&mut self, shares_ports: bool) {
        self.shares_ports = shares_ports;
    }

    pub(in crate::calls) fn on_message_to_wrong_port(&mut self, from: Side, now: Stamp) {
        self.end_mut(from).sent_to_wrong_port = Some(now);
    }

    pub(in crate::calls) fn on_message_with_other_port(&mut self, now: Nanos) {
        self.other_port_at = now;
    }

    /// The server sends a message of this `kind` to a `port`. If it has sent one to another port at the time `since`
    /// or later, the two are for two clients.
    pub(in crate::calls) fn on_message_to_port(&mut self, kind: Kind, port: u16, since: Nanos) {
        self.has_had_neighbour |= port != self.addressed_port && self.history.has_since(&[kind], since);
        self.addressed_port = port;
    }

    pub fn has_had_neighbour(&self) -> bool {
        self.has_had_neighbour
    }

    pub(in crate::calls) fn on_neighbour(&mut self) {
        self.has_had_neighbour = true;
    }

    /// This leg and `other` have turned out to be one. Takes over what `other` has learned from the server's messages.
    pub(in crate::calls) fn absorb(&mut self, other: &Self) {
        self.add_direction_evidence(other.direction_evidence);
        self.may_be_off_network = false;
        self.sdp = other.sdp;
        self.terms = other.terms;
        self.is_pre_established = other.is_pre_established;
        self.connect = other.connect;
        if self.sequence.latest().is_none() {
            self.sequence = other.sequence.clone();
            self.header_ssrcs.take_server_ssrcs_from(&other.header_ssrcs);
        }
        if self.is_served_participant() {
            self.become_direct_participant();
        }
    }
}

/// The start and the end of a call.
impl Leg {
    pub(in crate::calls) fn set_sdp(&mut self, sdp: NegotiatedSdp) {
        let was_on_hold = self.sdp.is_some_and(|old| old.is_on_hold);
        self.sdp = Some(sdp);
        if sdp.is_on_hold && !was_on_hold {
            self.downlink_rtp.decline();
        } else if was_on_hold && !sdp.is_on_hold {
            self.downlink_rtp.resume(sdp.binding_from);
        }
    }

    pub(in crate::calls) fn set_terms(&mut self, terms: CallTerms) {
        self.terms = terms;
    }

    /// A Connect, a Disconnect or a REFER has shown that the leg runs on a pre-established session.
    pub(in crate::calls) fn mark_pre_established(&mut self) {
        self.is_pre_established = true;
        // A call on such a session is negotiated by REFER, so the session's own SDP does not bind it.
        if let Some(sdp) = &mut self.sdp {
            sdp.binding_from = NEVER;
        }
    }

    /// Records a Connect. Only the first of a call is kept.
    pub(in crate::calls) fn on_connect(&mut self, connect: SessionConnect) {
        self.mark_pre_established();
        self.connect.get_or_insert(connect);
    }

    pub(in crate::calls) fn connect(&self) -> Option<SessionConnect> {
        self.connect
    }

    /// Ends the call. If it has ended before, the first frame stays, and the grace can only get shorter.
    pub(in crate::calls) fn end_call(&mut self, now: Stamp, by: EndedBy, grace_until: Nanos) {
        let end = self.call_end.get_or_insert(CallEnd { stamp: now, by, grace_until, has_late_speech: false });
        end.grace_until = end.grace_until.min(grace_until);
        self.open_grant = None;
    }

    /// The BYE that ended the call has been refused.
    pub(in crate::calls) fn resume_call(&mut self) {
        self.call_end = None;
    }

    pub(in crate::calls) fn call_end(&self) -> Option<CallEnd> {
        self.call_end
    }

    /// One message after the end of the call has been reported. Lets all further ones pass.
    pub(in crate::calls) fn allow_late_messages(&mut self) {
        if let Some(end) = &mut self.call_end {
            end.grace_until = NEVER;
        }
    }

    pub(in crate::calls) fn mark_late_speech(&mut self) {
        if let Some(end) = &mut self.call_end {
            end.has_late_speech = true;
        }
    }

    /// A side has come back from a pause with another SSRC, so the ports may have passed to another participant.
    /// Forgets what was only inferred of the earlier one.
    pub(in crate::calls) fn on_new_ssrc_after_pause(&mut self) {
        self.user.take_if(|user| !user.is_declared);
        if self.history.unexplained_pause().is_some() {
            self.history.on_sign_of_new_call();
        } else {
            self.history.presume_new_call();
        }
        if self.history.latest(Kind::Granted).at < self.history.resumed_at() {
            self.granted_ssrc = None;
            self.open_grant = None;
        }
    }

    /// The messages so far have turned out to belong to another call on the leg's ports. Forgets what they have shown.
    pub(in crate::calls) fn forget_other_call(&mut self) {
        self.sequence = SequenceNumbers::default();
        self.header_ssrcs = HeaderSsrcs::default();
        self.granted_ssrc = None;
        self.open_grant = None;
        self.history.on_possible_new_call(self.history.active_at() + 1);
        self.history.presume_new_call();
    }

    /// How many calls of one turn each the ports would have carried in a row, if this leg's call were over.
    pub(in crate::calls) fn short_calls(&self) -> u32 {
        if self.sequence.fits_one_turn() { self.earlier_short_calls + 1 } else { 0 }
    }

    /// This leg carries the next call on the ports of `old`. Takes over what is known of the ports and their hosts.
    pub(in crate::calls) fn inherit(&mut self, old: &mut Self) {
        self.direction_evidence = old.direction_evidence;
        self.may_be_off_network = false;
        self.is_encrypted = old.is_encrypted;
        self.header_ssrcs = old.header_ssrcs.for_next_call();
        self.is_pre_established = old.is_pre_established;
        self.connect = None;
        self.earlier_short_calls = if old.has_ended() { 0 } else { old.short_calls() };
        self.end_mut(Side::Client).party.role = old.role(Side::Client);
        self.inherit_served_participants(old);
    }

    pub(in crate::calls) fn is_closed(&self) -> bool {
        self.is_closed
    }

    pub(in crate::calls) fn mark_closed(&mut self) {
        self.is_closed = true;
    }
}

/// The parts of a leg that keep records of their own.
impl Leg {
    pub(in crate::calls) fn history_mut(&mut self) -> &mut LegHistory {
        &mut self.history
    }

    pub(in crate::calls) fn uplink_rtp_mut(&mut self) -> &mut UplinkRtp {
        &mut self.uplink_rtp
    }

    pub(in crate::calls) fn downlink_rtp_mut(&mut self) -> &mut DownlinkRtp {
        &mut self.downlink_rtp
    }

    pub(in crate::calls) fn header_ssrcs_mut(&mut self) -> &mut HeaderSsrcs {
        &mut self.header_ssrcs
    }

    pub(in crate::calls) fn sequence_mut(&mut self) -> &mut SequenceNumbers {
        &mut self.sequence
    }
}
