//! Passes the outcome of a dialog's offers and answers on to its leg: as the leg's [`NegotiatedSdp`], and as
//! [`Negotiation`] events for the replay.

use super::dialog::{DialogKey, SipDialog};
use super::offers::{OfferAndAnswer, OfferStep, SipParty};
use super::terms::TypeStep;
use super::{DialogOfLeg, SipDialogs, answer_check};
use crate::calls::events::{CallEvent, Negotiation};
use crate::calls::leg::{Leg, LegKey, NegotiatedSdp};
use crate::calls::legs::Legs;
use crate::calls::party::Side;
use crate::calls::violation::IdentityViolation;
use crate::capture::time::{NEVER, Nanos, Stamp};

/// What the open or latest offer means for a leg's client.
struct OfferForClient {
    /// The client has sent the INVITE that opened the dialog.
    originating: bool,
    /// The client has made the offer.
    is_own: bool,
    /// The client has made the offer, with `mc_implicit_request`.
    asks_for_floor: bool,
    /// The client may count its INVITE as a request for the floor.
    may_ask: bool,
    /// The offer has `mc_granted`.
    allows_grant: bool,
}

impl OfferForClient {
    fn of(dialog: &SipDialog, client: SipParty) -> Self {
        let offerer = dialog.offers().offerer();
        let offer = offerer.and_then(|party| dialog.offers().description(party));
        let has_implicit_request = offer.is_some_and(|offer| offer.implicit_request);
        let originating = client == SipParty::Caller;
        let is_own = offerer == Some(client);
        Self {
            originating,
            is_own,
            asks_for_floor: is_own && has_implicit_request,
            // In earlier text of the specification, any call but a chat starts with a request for the floor. Later
            // releases go by the SDP alone.
            may_ask: (is_own || originating) && has_implicit_request || originating && !dialog.is_chat(),
            allows_grant: offer.is_some_and(|offer| offer.granted),
        }
    }
}

impl SipDialogs {
    /// Brings a leg up to date with its dialog, after the dialog has taken `step`.
    pub(super) fn update_leg(&mut self, legs: &mut Legs<'_>, key: LegKey, step: OfferStep) {
        let Some(&link) = self.of_leg.get(key) else { return };
        let Some(&old_sdp) = legs[key].sdp() else { return };
        let dialog = &mut self.dialogs[link.dialog];
        if let Some(flawed) = dialog.take_flawed_answer() {
            legs.emit(CallEvent::Violation {
                leg: key,
                by: link.side_of(flawed.answerer),
                stamp: flawed.stamp,
                violation: IdentityViolation::InvalidSdpAnswer {
                    flaw: flawed.flaw,
                    offer: flawed.offer_frame,
                    may_be_refresh: flawed.may_be_refresh,
                },
            });
        }

        let offers = dialog.offers();
        let offer = OfferForClient::of(dialog, link.client);
        let is_new_offer = offers.offer_frame() == legs.now().frame
            && offers.offerer().is_some_and(|offerer| !offers.is_repeated_by(offerer));
        // On a pre-established session, a re-INVITE sets up a call.
        if step == OfferStep::Later && is_new_offer && offer.allows_grant && !legs[key].is_pre_established() {
            let by = if offer.is_own { Side::Client } else { Side::Server };
            legs.report_violation(key, by, IdentityViolation::InvalidSdpOffer);
        }
        let is_implicit_request = match step {
            OfferStep::First => offer.asks_for_floor && !dialog.is_set_up_applied(),
            // SDP that could not be read may have asked for the floor. SDP that is only repeated does not ask again.
            OfferStep::Later => is_new_offer && offer.asks_for_floor || offer.is_own && offers.has_unreadable_sdp(),
            OfferStep::Void => false,
        };
        if is_implicit_request {
            legs.emit(CallEvent::Negotiation(key, Negotiation::ImplicitRequest));
        }

        let not_binding =
            NegotiatedSdp { binding_from: NEVER, answered: offers.answered().or(old_sdp.answered), ..old_sdp };
        let Some(answered) = offers.answered() else {
            let is_first_offer = !offers.is_confirmed() && !dialog.is_set_up_applied();
            if is_first_offer && offer.is_own && offer.originating && !legs[key].history().has_sent(Side::Server) {
                let offered = Negotiation::Offered { may_ask: offer.may_ask, may_be_granted: offer.allows_grant };
                legs.emit(CallEvent::Negotiation(key, offered));
            }
            legs[key].set_sdp(not_binding);
            return;
        };

        // Messages that were sent under the earlier SDP may still be on their way.
        let binding_from = answered.at + if step == OfferStep::First { 0 } else { legs.settings().in_flight };
        let sdp = binding_sdp(dialog, link, &legs[key], binding_from).unwrap_or(not_binding);
        legs[key].set_sdp(sdp);
        if step == OfferStep::Void {
            return;
        }
        if !offer.is_own && old_sdp.answered.is_none_or(|earlier| earlier.frame != answered.frame) {
            check_clients_answer(legs, key, dialog, answered);
        }
        if !dialog.is_set_up_applied() {
            dialog.mark_set_up_applied();
            apply_set_up(legs, key, dialog, &offer, answered);
        }
        legs.emit(CallEvent::Negotiation(key, Negotiation::Answered { originating: offer.originating }));
    }

    /// A dialog has had a request that names a type of call, or the response to one. Brings its legs up to date.
    pub(super) fn on_type_step(&self, legs: &mut Legs<'_>, dialog: DialogKey, step: TypeStep) {
        for &key in self.dialogs[dialog].legs() {
            let Some(&link) = self.of_leg.get(key).filter(|_| legs.ongoing(key).is_some()) else { continue };
            self.update_terms(legs, key, link);
            let negotiation = match step {
                // An upgrade asks for the floor even if its SDP is the old one. `update_leg` has dealt with a new one.
                TypeStep::UpgradeAsksForFloor(requester)
                    if requester == link.client && self.dialogs[dialog].offers().is_repeated_by(requester) =>
                {
                    Negotiation::ImplicitRequest
                }
                TypeStep::UpgradeAccepted(requester, upgrade) if requester == link.client => {
                    if upgrade.is_granted {
                        note_grant(legs, key, legs.now());
                    }
                    Negotiation::Upgraded(upgrade)
                }
                _ => continue,
            };
            legs.emit(CallEvent::Negotiation(key, negotiation));
        }
    }

    /// Gives a leg the terms of its dialog, and records a new type of call for the report.
    pub(super) fn update_terms(&self, legs: &mut Legs<'_>, key: LegKey, link: DialogOfLeg) {
        let old = legs[key].terms();
        let new = self.dialogs[link.dialog].terms().for_client(link.client, legs.settings().in_flight);
        legs[key].set_terms(new);
        if new.settled_in > 0 && (old.settled_in == 0 || old.type_name() != new.type_name()) {
            let leg_id = legs[key].id();
            legs.directory_mut().add_call_type(leg_id, new.type_name());
        }
    }
}

/// What an answered offer binds a leg to. Gives `None` if the offer or the answer was not read, and on a
/// pre-established session, whose calls are negotiated by REFER.
fn binding_sdp(dialog: &SipDialog, link: DialogOfLeg, leg: &Leg, binding_from: Nanos) -> Option<NegotiatedSdp> {
    if leg.is_pre_established() {
        return None;
    }
    let offers = dialog.offers();
    let OfferAndAnswer { offer, answer } = offers.offer_and_answer()?;
    let client = link.client;
    let server = client.other();
    let client_has_offered = offers.offerer() == Some(client);
    // If a party's packets have another host than its SDP, a NAT hides its port.
    let port = |party: SipParty| {
        let address = dialog.floor(party)?;
        (address.host == leg.address(link.side_of(party)).host).then_some(address.port)
    };
    Some(NegotiatedSdp {
        answered: offers.answered(),
        keeps_addresses: dialog.predates_capture()
            && dialog.may_be_refresh()
            && offers.offer_frame() > leg.history().first().frame,
        binding_from,
        queueing: offer.queueing && answer.queueing,
        priority: answer.priority,
        ports: [port(client), port(server)],
        wants_default_priority: client_has_offered && offer.priority.is_none() && !offer.has_odd_priority,
        offers_queueing: (!client_has_offered).then_some(offer.queueing),
        is_on_hold: offers.description(client).is_some_and(|client| client.wants_no_audio)
            || offers.description(server).is_some_and(|server| server.sends_no_audio),
        lacks_channel: offer.wants_no_floor_control
            || answer.wants_no_floor_control
            || offer.asks_for_no_floor_control && answer.asks_for_no_floor_control,
    })
}

/// Reports how a leg's call starts, by the answer in the frame `answered`.
fn apply_set_up(legs: &mut Legs<'_>, key: LegKey, dialog: &SipDialog, offer: &OfferForClient, answered: Stamp) {
    let offers = dialog.offers();
    let granted = offer.is_own && offers.offer_and_answer().is_some_and(|sdp| sdp.answer.granted);
    // An answer that could not be read may have granted the floor.
    let sets_first_state = !legs[key].history().has_sent(Side::Server) && !offers.has_unreadable_sdp();
    if granted && sets_first_state {
        note_grant(legs, key, answered);
    }
    let set_up = Negotiation::SetUp {
        stamp: answered,
        originating: offer.originating,
        may_ask: offer.may_ask,
        implicit: offer.asks_for_floor,
        granted,
        sets_first_state,
    };
    legs.emit(CallEvent::Negotiation(key, set_up));
    if offer.is_own && sets_first_state && dialog.accepts_implicit_request() {
        legs.emit(CallEvent::Negotiation(key, Negotiation::Accepted(answered)));
    }
    if offer.asks_for_floor
        && let Some(ssrc) = offers.offer_and_answer().and_then(|sdp| sdp.answer.talker_ssrc)
    {
        legs.emit(CallEvent::Negotiation(key, Negotiation::SsrcAssigned { ssrc, answer: answered }));
    }
    // In ambient listening that the listener has started, the invited client is given the floor without asking.
    if !offer.originating && legs[key].terms().is_ambient_listening {
        legs.emit(CallEvent::Negotiation(key, Negotiation::ImplicitRequest));
    }
}

/// The SDP answer in the frame `answered` grants the floor.
fn note_grant(legs: &mut Legs<'_>, key: LegKey, answered: Stamp) {
    legs[key].note_grant(answered);
    legs.on_grant(key);
}

/// The client has answered the server's offer in the frame `answered`.
fn check_clients_answer(legs: &mut Legs<'_>, key: LegKey, dialog: &SipDialog, answered: Stamp) {
    let offers = dialog.offers();
    if let Some(flaw) = offers.offer_and_answer().and_then(|sdp| answer_check::find_clients_flaw(sdp.offer, sdp.answer))
    {
        let violation = IdentityViolation::InvalidSdpAnswer {
            flaw,
            offer: offers.offer_frame(),
            may_be_refresh: dialog.may_be_refresh(),
        };
        legs.emit(CallEvent::Violation { leg: key, by: Side::Client, stamp: answered, violation });
    }
}
