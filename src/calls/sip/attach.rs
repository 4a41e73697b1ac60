//! Ties legs to their dialogs.

use super::dialog::{DialogKey, SipDialog};
use super::offers::{OfferStep, SipParty};
use super::{DialogOfLeg, SentSsrc, SipDialogs};
use crate::calls::events::{CallEvent, CloseReason, Negotiation};
use crate::calls::leg::{CallTerms, Leg, LegKey, NegotiatedSdp};
use crate::calls::legs::{Discriminator, LegAddresses, Legs, UdpFlow};
use crate::calls::party::Side;
use crate::capture::time::{NEVER, Nanos, SECOND};
use smallvec::SmallVec;

/// A Connect that comes within this time of a re-INVITE is taken to be for a call which that re-INVITE has offered.
const CONNECT_AFTER_REINVITE: Nanos = 10 * SECOND;

impl SipDialogs {
    /// Ties a new leg to its dialog, if it has one, and gives the discriminators for the leg's routes.
    pub fn attach_new_leg(
        &mut self,
        legs: &mut Legs<'_>,
        key: LegKey,
        header: Option<SentSsrc>,
    ) -> Option<[Discriminator; 2]> {
        let ends = LegAddresses::of(&legs[key]);
        if self.find_client(ends, header).is_none() {
            self.resolve_names(ends);
        }
        let client = self.find_client(ends, header)?;
        let link = DialogOfLeg { dialog: client.key, client: client.party };
        let discriminators = client.dialog.discriminators(client.party);
        let earlier_legs = client.dialog.legs();
        // If the dialog shares its ports and has a live leg, only a header SSRC can show that a second leg is its own.
        if header.is_none()
            && discriminators != Discriminator::NEITHER
            && earlier_legs.iter().any(|&other| legs.is_live(other))
        {
            return None;
        }
        // An earlier leg that has another client address may have been following another client on the same host.
        let has_other_client =
            |other: LegKey| legs.ongoing(other).is_some_and(|other| other.client() != legs[key].client());
        if let Some(mistaken) = earlier_legs.iter().copied().find(|&other| has_other_client(other)) {
            legs.emit(CallEvent::Unseen(mistaken));
        }

        self.attach(legs, key, link);
        let dialog = &mut self.dialogs[link.dialog];
        if dialog.has_referred_call() || legs.now().at - dialog.reinvited_at() <= CONNECT_AFTER_REINVITE {
            legs.emit(CallEvent::Negotiation(key, Negotiation::CallOnSession));
        }
        if let Some(referred) = dialog.take_referred_call() {
            // The terms of the REFER are this call's own, although they are older than its leg.
            let terms = CallTerms { binding_from: legs.now().at, ..legs[key].terms() };
            legs[key].mark_pre_established();
            legs[key].set_terms(terms);
            if referred.has_implicit_request || !dialog.is_chat() {
                legs.emit(CallEvent::Negotiation(key, Negotiation::ImplicitRequest));
            }
        }
        self.update_leg(legs, key, OfferStep::First);
        Some(discriminators)
    }

    /// Passes the dialog of the leg `old` to the leg `new`, which replaces it.
    pub fn hand_over(&mut self, legs: &mut Legs<'_>, old: LegKey, new: LegKey) {
        if let Some(link) = self.of_leg.remove(old)
            && self.dialogs.contains_key(link.dialog)
        {
            self.add_leg(legs, new, link);
        }
    }

    /// Ties a leg to a dialog whose SDP the leg does not know yet.
    fn attach(&mut self, legs: &mut Legs<'_>, key: LegKey, link: DialogOfLeg) {
        self.add_leg(legs, key, link);
        legs[key].set_sdp(NegotiatedSdp { binding_from: NEVER, ..NegotiatedSdp::default() });
        self.update_terms(legs, key, link);
        // Two ongoing legs of one MCPTT group at one server are likely in one call.
        if let Some(group) = self.dialogs[link.dialog].group()
            && let Some(other) = self.latest_leg_of_group.insert((legs[key].server().host, group.to_owned()), key)
            && legs.ongoing(other).is_some()
        {
            legs.guess_same_call(key, other);
        }
    }

    /// Lists a leg with its dialog, and emits what the dialog has held for the leg.
    fn add_leg(&mut self, legs: &mut Legs<'_>, key: LegKey, link: DialogOfLeg) {
        let leg_id = legs[key].id();
        let dialog = &mut self.dialogs[link.dialog];
        dialog.add_leg(legs, key);
        for frame in dialog.take_held_frames() {
            legs.emit(CallEvent::Frame(leg_id, frame));
        }
        for (sender, summary) in dialog.take_held_summaries() {
            legs.emit(CallEvent::Sip(key, link.side_of(sender), summary));
        }
        for &other in dialog.legs() {
            legs.report_in_one_call(key, other);
        }
        legs.directory_mut().add_sip_details(leg_id, dialog.uri(link.client), dialog.group(), dialog.session_type());
        self.of_leg.insert(key, link);
    }

    /// A dialog has had an offer, an answer or a refusal. Brings the dialog's legs up to date.
    pub(super) fn on_offer_step(&mut self, legs: &mut Legs<'_>, dialog_key: DialogKey, step: OfferStep) {
        self.list_addresses(dialog_key);
        let dialog = &self.dialogs[dialog_key];
        if dialog.legs().is_empty() && dialog.offers().answered().is_some() && step != OfferStep::Void {
            self.check_for_running_leg(legs, dialog_key);
        }
        for key in SmallVec::<[_; 2]>::from_slice(self.dialogs[dialog_key].legs()) {
            let Some(&link) = self.of_leg.get(key) else { continue };
            if !legs.is_live(key) {
                continue;
            }
            self.update_leg(legs, key, step);
            let discriminators = self.dialogs[dialog_key].discriminators(link.client);
            if has_had_other_ssrc(&legs[key], discriminators) {
                legs[key].forget_other_call();
                legs.emit(CallEvent::Unseen(key));
            }
            legs.set_routes(key, discriminators);
        }
    }

    /// A dialog without a leg has been answered. If its addresses already carry a leg, either closes that leg to make
    /// room for a new call, or ties it to the dialog.
    fn check_for_running_leg(&mut self, legs: &mut Legs<'_>, dialog_key: DialogKey) {
        let dialog = &self.dialogs[dialog_key];
        let Some(caller) = dialog.offers().description(SipParty::Caller) else { return };
        let Some(callee) = dialog.offers().description(SipParty::Callee) else { return };
        let Some((key, callers_side)) = legs.routes().find(UdpFlow { src: caller.floor, dst: callee.floor }) else {
            return;
        };
        let client = if callers_side == Side::Client { SipParty::Caller } else { SipParty::Callee };
        let link = DialogOfLeg { dialog: dialog_key, client };
        let leg = &legs[key];
        let lacks_dialog = leg.sdp().is_none() && !leg.has_ended();
        // On a pre-established session, a re-INVITE may start a call.
        let is_within_call = dialog.predates_capture() && lacks_dialog && !leg.is_pre_established();
        if is_within_call && !has_had_other_ssrc(leg, dialog.discriminators(client)) {
            let asks_for_floor = dialog.offers().offerer() == Some(client)
                && dialog.offers().description(client).is_some_and(|offer| offer.implicit_request);
            self.attach(legs, key, link);
            if asks_for_floor {
                legs.emit(CallEvent::Negotiation(key, Negotiation::ImplicitRequest));
            }
            return;
        }
        // A dialog with `mc_floor_ssrc` can share the addresses with the running leg.
        if caller.floor_ssrc.is_some() || callee.floor_ssrc.is_some() {
            return;
        }
        // Only the SDP that sets a call up has `mc_granted`.
        if !lacks_dialog || caller.granted || callee.granted {
            legs.close(key, CloseReason::NextCall);
            return;
        }
        // This is either a new call, or a re-INVITE in a call that is older than the capture.
        let now = legs.now().at;
        legs[key].history_mut().on_possible_new_call(now);
        legs.emit(CallEvent::Unseen(key));
        self.dialogs[dialog_key].mark_set_up_applied();
        self.attach(legs, key, link);
    }

    /// A BYE with this Call-ID has come. Gives the addresses of the dialogs that need a leg for a finding.
    pub fn ending_without_leg(&self, legs: &Legs<'_>, call_id: &str) -> Vec<LegAddresses> {
        self.with_call_id(call_id).into_iter().filter_map(|(_, dialog)| leg_needed_for_finding(legs, dialog)).collect()
    }

    /// Gives the addresses of the dialogs that have had no SIP since `since`, and need a leg for a finding.
    pub fn quiet_without_leg(&self, legs: &Legs<'_>, since: Nanos) -> Vec<LegAddresses> {
        let quiet = self.dialogs.values().filter(|dialog| dialog.active_at() < since);
        quiet.filter_map(|dialog| leg_needed_for_finding(legs, dialog)).collect()
    }
}

/// Whether a leg's messages have had another SSRC than SDP asks for, so that the leg has carried another call.
fn has_had_other_ssrc(leg: &Leg, discriminators: [Discriminator; 2]) -> bool {
    Side::BOTH.into_iter().any(|from| match discriminators[from as usize] {
        Discriminator::Ssrc(agreed) => leg.header_ssrcs().ssrc(from).is_some_and(|seen| seen != agreed),
        _ => false,
    })
}

/// Gives the addresses for a leg if a dialog has had none, and yet has something to report: a flawed SDP answer, or an
/// accepted implicit request that no floor control has answered.
fn leg_needed_for_finding(legs: &Legs<'_>, dialog: &SipDialog) -> Option<LegAddresses> {
    if !dialog.legs().is_empty() || dialog.has_ended() {
        return None;
    }
    let client = dialog.likely_client(legs).unwrap_or(SipParty::Caller);
    let ends = LegAddresses { client: dialog.floor(client)?, server: dialog.floor(client.other())? };
    // The dialog's floor control would be in the capture, and could not have been taken for another leg's.
    let answer_would_show = legs.directions().is_server(ends.server.host)
        && ends.client.host == dialog.sip_host(client)
        && legs.host_index().between(ends.client.host, ends.server.host).is_empty();
    let is_unanswered = dialog.accepts_implicit_request() && !dialog.is_set_up_applied() && answer_would_show;
    (dialog.has_flawed_answer() || is_unanswered).then_some(ends)
}
