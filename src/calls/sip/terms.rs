//! Follows what a dialog says beside its SDP: the type of call at set-up, upgrade and cancellation, and privacy.

use super::offers::SipParty;
use crate::calls::events::AcceptedUpgrade;
use crate::calls::leg::{CallTerms, CallType};
use crate::capture::time::{NEVER, Nanos, Stamp};
use crate::wire::indicator::{EMERGENCY, UPGRADES};
use crate::wire::sip::{Indications, McpttInfo, Sip};

/// An INVITE that names a type of call, while it waits for its final response.
#[derive(Clone, Copy)]
struct TypeRequest {
    requester: SipParty,
    cseq: u32,
    at: Nanos,
    indications: Indications,
    is_set_up: bool,
    has_implicit_request: bool,
}

/// What a message has done to the type of call.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TypeStep {
    /// This party asks for an upgrade, and with it for the floor.
    UpgradeAsksForFloor(SipParty),
    /// The response accepts this party's upgrade and its implicit request.
    UpgradeAccepted(SipParty, AcceptedUpgrade),
    Other,
}

#[derive(Clone, Default)]
pub struct DialogTerms {
    call_type: CallType,
    /// The 2xx or the REFER that has settled the type. `None` until one has.
    settled: Option<Stamp>,
    /// That message has changed the type of a call that was under way.
    has_changed: bool,
    /// The types that the first INVITE could have named and does not, while no later request has named a type.
    unnamed_at_set_up: u16,
    /// By party, whether a request of its has been refused since the type was settled.
    is_refused: [bool; 2],
    pending: Option<TypeRequest>,
    /// By party, the CSeq of its latest INVITE. One with a lower or equal CSeq is a repeat.
    latest_cseq: [Option<u32>; 2],
    is_ambient_listening: bool,
    /// The capture has the INVITE that opened the dialog.
    has_first_invite: bool,
    /// The terms are those of a REFER.
    is_referred: bool,
    /// By party.
    privacy_asked_in: [Option<u64>; 2],
}

impl DialogTerms {
    pub fn has_first_invite(&self) -> bool {
        self.has_first_invite
    }

    /// Takes a message of the dialog. Gives `None` if it has no bearing on the terms.
    pub fn on_sip(&mut self, requester: SipParty, sip: &Sip, now: Stamp) -> Option<TypeStep> {
        if sip.method != "INVITE" {
            return None;
        }
        if let Some(asks) = sip.asks_for_privacy {
            let sender = if sip.status.is_none() { requester } else { requester.other() };
            self.privacy_asked_in[sender as usize] = asks.then_some(now.frame);
        }
        let step = match sip.status {
            None => self.on_invite(requester, sip, now.at),
            Some(200..) => self.on_final_response(requester, sip, now),
            Some(_) => None,
        };
        step.or(sip.asks_for_privacy.map(|_| TypeStep::Other))
    }

    fn on_invite(&mut self, requester: SipParty, invite: &Sip, at: Nanos) -> Option<TypeStep> {
        let latest_cseq = &mut self.latest_cseq[requester as usize];
        if *latest_cseq >= Some(invite.sequence) {
            return None;
        }
        *latest_cseq = Some(invite.sequence);
        let is_set_up = !invite.in_dialog;
        self.has_first_invite |= is_set_up;
        let info = invite.info.as_ref()?;
        self.is_ambient_listening |= info.is_ambient_listening;
        let indications = info.indications;
        if !is_set_up && indications == Indications::default() {
            return None;
        }
        let has_implicit_request = invite.description.as_ref().is_some_and(|offer| offer.implicit_request);
        let request =
            TypeRequest { requester, cseq: invite.sequence, at, indications, is_set_up, has_implicit_request };
        // The outcome of a request that is still open will not be followed: the two have crossed, or the capture lacks
        // its response.
        if self.pending.replace(request).is_some_and(|earlier| !earlier.is_set_up) {
            self.forget_upgrades();
        }
        Some(if self.asks_for_floor(&request) { TypeStep::UpgradeAsksForFloor(requester) } else { TypeStep::Other })
    }

    /// Whether a request is an upgrade with an implicit request. A session refresh may repeat the indication of the
    /// type that the call has, and is none.
    fn asks_for_floor(&self, request: &TypeRequest) -> bool {
        let raised = request.indications.raised & UPGRADES & !self.call_type.is;
        request.has_implicit_request && !request.is_set_up && raised != 0
    }

    fn on_final_response(&mut self, requester: SipParty, response: &Sip, now: Stamp) -> Option<TypeStep> {
        let request = self.pending.filter(|it| it.requester == requester && it.cseq == response.sequence)?;
        // Another fork may yet accept a first INVITE that one has refused.
        if request.is_set_up && !response.is_success() {
            return None;
        }
        self.pending = None;
        let asked_for_floor = self.asks_for_floor(&request);
        let in_response = response.info.as_ref().map(|info| info.indications).unwrap_or_default();
        if !response.is_success() {
            self.is_refused[requester as usize] = true;
        } else if response.declines_upgrade {
            self.forget_upgrades();
        } else {
            self.settle(request.indications, request.is_set_up, now);
            self.call_type = self.call_type.after(in_response);
        }
        let is_accepted = response.is_success()
            && self.call_type.is & request.indications.raised & UPGRADES != 0
            && response.description.as_ref().is_some_and(|answer| answer.implicit_request);
        let upgrade = AcceptedUpgrade {
            asked_at: request.at,
            is_emergency: self.call_type.is & EMERGENCY != 0,
            is_granted: response.description.as_ref().is_some_and(|answer| answer.granted),
        };
        Some(if asked_for_floor && is_accepted {
            TypeStep::UpgradeAccepted(requester, upgrade)
        } else {
            TypeStep::Other
        })
    }

    fn settle(&mut self, indications: Indications, is_set_up: bool, now: Stamp) {
        self.call_type = self.call_type.after(indications);
        self.settled = Some(now);
        self.has_changed = !is_set_up;
        self.is_refused = [false; 2];
        let is_plain = (indications.raised | indications.unreadable) & UPGRADES == 0;
        self.unnamed_at_set_up = if is_set_up && is_plain { UPGRADES } else { 0 };
    }

    fn forget_upgrades(&mut self) {
        self.call_type = self.call_type.without(UPGRADES);
        self.unnamed_at_set_up = 0;
    }

    /// The terms of a call that a REFER asks for on a pre-established session.
    pub fn of_refer(info: Option<&McpttInfo>, now: Stamp) -> Self {
        let mut terms = Self::default();
        if let Some(info) = info {
            terms.is_referred = true;
            terms.is_ambient_listening = info.is_ambient_listening;
            terms.settle(info.indications, true, now);
        }
        terms
    }

    /// The terms for the leg whose client is this party. Messages under an earlier type may pass for `in_flight` after
    /// a change.
    pub fn for_client(&self, client: SipParty, in_flight: Nanos) -> CallTerms {
        let is_invited = self.has_first_invite && client == SipParty::Callee;
        let mut call_type = self.call_type;
        // A participant may call into an emergency without knowing of it, while the server's INVITE would say so.
        if is_invited {
            call_type.is_not |= self.unnamed_at_set_up & !call_type.is;
        } else if !self.has_changed {
            call_type.is_not = 0;
        }
        // A server sends its request after it has changed the type, so a refusal does not undo the change.
        if self.is_refused[client.other() as usize] {
            call_type = call_type.without(UPGRADES);
        }
        let binding_from = match self.settled {
            _ if self.pending.is_some() => NEVER,
            Some(settled) => settled.at + if self.has_changed { in_flight } else { 0 },
            None => 0,
        };
        CallTerms {
            call_type,
            settled_in: self.settled.map_or(0, |settled| settled.frame),
            binding_from,
            is_ambient_listening: self.is_ambient_listening,
            is_set_up_seen: self.has_first_invite || self.is_referred,
            is_invited,
            privacy_asked_in: self.privacy_asked_in[client as usize],
        }
    }
}
