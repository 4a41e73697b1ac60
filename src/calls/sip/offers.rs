//! Follows the SDP offers and answers of one dialog (RFC 3264), in INVITE, UPDATE, PRACK and ACK.
//!
//! An *exchange* is one offer with its answer. The offer may be in a request or, if an INVITE has none, in the
//! response.

use crate::capture::time::Stamp;
use crate::capture::{Endpoint, Host};
use crate::wire::sdp::Description;
use crate::wire::sip::{Sdp, Sip};

/// How many requests may wait for their final response. Beyond this, the oldest is taken to have had it.
const MAX_PENDING: usize = 4;

/// One of the two parties of a dialog. Either may be the client of the dialog's leg. An array that is said to be
/// "by party" is indexed with `party as usize`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SipParty {
    Caller,
    Callee,
}

impl SipParty {
    pub const BOTH: [Self; 2] = [Self::Caller, Self::Callee];

    pub fn other(self) -> Self {
        match self {
            Self::Caller => Self::Callee,
            Self::Callee => Self::Caller,
        }
    }
}

/// What a SIP message has done to the offers and answers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OfferStep {
    /// The message belongs to the exchange that sets the call up.
    First,
    /// The message belongs to a later exchange.
    Later,
    /// What held before the exchange holds again: the message refuses a request, or completes an exchange that repeats
    /// the SDP of the one before.
    Void,
}

pub struct OfferAndAnswer<'a> {
    pub offer: &'a Description,
    pub answer: &'a Description,
}

/// What one party has sent in an exchange.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum SdpSent {
    #[default]
    Nothing,
    /// The SDP could not be read, or has no floor control channel.
    Unreadable,
    Readable,
}

#[derive(Clone, Default)]
struct SdpExchange {
    /// By party, its latest readable SDP, which may be from an earlier exchange.
    descriptions: [Option<Description>; 2],
    /// By party.
    sent: [SdpSent; 2],
    offerer: Option<SipParty>,
    offer_frame: u64,
    /// The frame that completed the exchange.
    answered: Option<Stamp>,
}

impl SdpExchange {
    /// Whether the other party has made the offer, and this party has not answered yet.
    fn awaits_answer_from(&self, party: SipParty) -> bool {
        self.offerer == Some(party.other()) && self.sent[party as usize] == SdpSent::Nothing
    }
}

/// What ties a response to its request.
#[derive(Clone, Copy, PartialEq, Eq)]
struct RequestId {
    requester: SipParty,
    cseq: u32,
    is_invite: bool,
}

/// A request that waits for its final response.
#[derive(Clone)]
struct PendingRequest {
    id: RequestId,
    /// A PRACK or UPDATE has negotiated anew since this INVITE, so the SDP of its final response is an old one.
    is_superseded: bool,
    /// What holds again if the request is refused.
    exchange_before: SdpExchange,
}

/// The INVITE that opens a dialog.
#[derive(Clone)]
struct FirstInvite {
    cseq: u32,
    offer: Option<Description>,
}

#[derive(Default)]
pub struct SdpOffers {
    /// The open exchange, or else the latest.
    current: SdpExchange,
    /// The oldest comes first.
    pending: Vec<PendingRequest>,
    /// By party, the CSeq of its latest request. A request with a lower or equal one is a repeat.
    latest_cseq: [Option<u32>; 2],
    first_invite: Option<FirstInvite>,
    /// The latest exchange that was completed.
    agreed: Option<Box<SdpExchange>>,
}

impl SdpOffers {
    /// The latest readable SDP of a party.
    pub fn description(&self, party: SipParty) -> Option<&Description> {
        self.current.descriptions[party as usize].as_ref()
    }

    pub fn offerer(&self) -> Option<SipParty> {
        self.current.offerer
    }

    pub fn offer_frame(&self) -> u64 {
        self.current.offer_frame
    }

    /// The frame that completed the latest exchange. `None` while an exchange is open.
    pub fn answered(&self) -> Option<Stamp> {
        self.current.answered
    }

    /// The offer and the answer of the current exchange, if both were seen and read.
    pub fn offer_and_answer(&self) -> Option<OfferAndAnswer<'_>> {
        if self.current.sent != [SdpSent::Readable; 2] {
            return None;
        }
        let offerer = self.current.offerer?;
        Some(OfferAndAnswer { offer: self.description(offerer)?, answer: self.description(offerer.other())? })
    }

    /// Whether some SDP of the current exchange could not be read.
    pub fn has_unreadable_sdp(&self) -> bool {
        self.current.sent.contains(&SdpSent::Unreadable)
    }

    /// Whether the first exchange is complete.
    pub fn is_confirmed(&self) -> bool {
        self.agreed.is_some()
    }

    /// Whether a party's SDP in the current exchange is the one that it had in the exchange before.
    pub fn is_repeated_by(&self, party: SipParty) -> bool {
        let index = party as usize;
        let earlier = self.agreed.as_ref().filter(|agreed| agreed.sent[index] == SdpSent::Readable);
        let earlier = earlier.and_then(|agreed| agreed.descriptions[index].as_ref());
        self.current.answered.is_none()
            && self.current.sent[index] == SdpSent::Readable
            && self.description(party).zip(earlier).is_some_and(|(latest, earlier)| latest.repeats(earlier))
    }

    /// The floor control address in the offer of the first INVITE, even if that has been refused.
    pub fn first_offered_floor(&self) -> Option<Endpoint> {
        Some(self.first_invite.as_ref()?.offer.as_ref()?.floor)
    }

    /// Floor control has shown the address of a party whose SDP gives only a name.
    pub fn resolve_name(&mut self, party: SipParty, host: Host) {
        let earlier = self.pending.iter_mut().map(|pending| &mut pending.exchange_before);
        for exchange in earlier.chain(self.agreed.as_deref_mut()).chain([&mut self.current]) {
            if let Some(description) = &mut exchange.descriptions[party as usize] {
                description.fill_in_hosts(host, host);
            }
        }
    }

    pub fn is_cseq_of_first_invite(&self, cseq: u32) -> bool {
        self.first_invite.as_ref().is_some_and(|invite| invite.cseq == cseq)
    }

    /// Gives the state as it was before any response, for a further dialog that the same INVITE has opened.
    pub fn fork(&self) -> Self {
        let mut fork = Self { first_invite: self.first_invite.clone(), ..Self::default() };
        if let Some(invite) = &self.first_invite {
            fork.start_exchange(RequestId { requester: SipParty::Caller, cseq: invite.cseq, is_invite: true });
            if let Some(offer) = &invite.offer {
                fork.on_sdp(SipParty::Caller, Some(offer));
            }
        }
        fork
    }

    /// Takes a message of the dialog. `requester` has sent the request that the message is, or responds to.
    /// Gives `None` if the message has no bearing on the offers and answers.
    pub fn on_sip(&mut self, requester: SipParty, sip: &Sip, now: Stamp) -> Option<OfferStep> {
        let request = RequestId { requester, cseq: sip.sequence, is_invite: sip.method == "INVITE" };
        let is_callers_invite = request.is_invite && requester == SipParty::Caller;
        let is_new_request = self.latest_cseq[requester as usize] < Some(request.cseq);
        let has_sdp = sip.sdp != Sdp::Absent;
        let mut step = if self.is_confirmed() { OfferStep::Later } else { OfferStep::First };
        let had_open_offer = self.current.offerer.is_some() && self.current.answered.is_none();

        match (sip.method.as_str(), sip.status) {
            // The offer came in a response, and this request has the answer.
            ("ACK" | "PRACK", None) if has_sdp && self.current.awaits_answer_from(requester) => {
                self.on_sdp(requester, sip.description.as_ref());
                if is_new_request {
                    self.latest_cseq[requester as usize] = Some(request.cseq);
                }
                if sip.method == "ACK" {
                    step = self.complete_exchange(now);
                }
            }
            ("INVITE" | "UPDATE" | "PRACK", None) if is_new_request && (has_sdp || request.is_invite) => {
                if is_callers_invite && !self.is_confirmed() {
                    self.first_invite = Some(FirstInvite { cseq: request.cseq, offer: sip.description.clone() });
                }
                self.start_exchange(request);
                if has_sdp {
                    self.on_sdp(requester, sip.description.as_ref());
                }
            }
            ("INVITE" | "UPDATE" | "PRACK", Some(status)) => {
                // One fork has refused the first INVITE, and another now takes it up.
                let is_refused = !self.is_confirmed() && self.pending.is_empty() && self.current.offerer.is_none();
                if is_refused && is_callers_invite && self.is_cseq_of_first_invite(request.cseq) && status < 300 {
                    *self = self.fork();
                }
                // The capture lacks the request of this response.
                if is_new_request && has_sdp && status < 300 {
                    self.start_exchange(request);
                    if is_callers_invite && self.first_invite.is_none() {
                        self.first_invite = Some(FirstInvite { cseq: request.cseq, offer: None });
                    }
                }
                let index = self.pending.iter().position(|pending| pending.id == request)?;
                if status >= 300 {
                    return self.on_refused(index);
                }
                if has_sdp && !self.pending[index].is_superseded {
                    self.on_sdp(requester.other(), sip.description.as_ref());
                }
                if status >= 200 {
                    step = self.on_accepted(index, now).unwrap_or(step);
                }
            }
            _ => return None,
        }
        if has_sdp && !had_open_offer && step != OfferStep::Void {
            self.current.offer_frame = now.frame;
        }
        Some(step)
    }

    fn start_exchange(&mut self, request: RequestId) {
        // A party has one INVITE open at a time, so the capture lacks the responses to its earlier requests.
        if request.is_invite {
            self.pending.retain(|pending| pending.id.requester != request.requester);
        }
        if self.pending.len() == MAX_PENDING {
            self.pending.remove(0);
        }
        self.pending.push(PendingRequest { id: request, is_superseded: false, exchange_before: self.current.clone() });
        self.latest_cseq[request.requester as usize] = Some(request.cseq);
        self.current.sent = [SdpSent::Nothing; 2];
        self.current.offerer = None;
        self.current.answered = None;
    }

    /// A party has sent SDP. If that has given no `description`, the party's addresses are taken to stay the same.
    fn on_sdp(&mut self, party: SipParty, description: Option<&Description>) {
        if let Some(description) = description {
            let mut description = description.clone();
            // A party that gives a name, or goes on hold by the address 0.0.0.0, stays on its hosts.
            if let Some(earlier) = self.description(party) {
                description.fill_in_hosts(earlier.floor.host, earlier.audio.unwrap_or(earlier.floor).host);
            }
            self.current.descriptions[party as usize] = Some(description);
            self.current.sent[party as usize] = SdpSent::Readable;
        } else {
            self.current.sent[party as usize] = SdpSent::Unreadable;
        }
        self.current.offerer.get_or_insert(party);
    }

    /// The pending request at `index` has had a 2xx response. Gives `None` if that completes no exchange.
    fn on_accepted(&mut self, index: usize, now: Stamp) -> Option<OfferStep> {
        let accepted = self.pending.remove(index);
        let before = accepted.exchange_before;
        if !accepted.id.is_invite
            && before.answered.is_none()
            && let Some(invite) = self.pending.iter_mut().find(|pending| pending.id.is_invite)
        {
            // A PRACK or UPDATE has negotiated anew before the INVITE's 200 OK. The INVITE's own offer and answer still
            // say how the call starts.
            invite.is_superseded = true;
            self.current.offerer = before.offerer.or(self.current.offerer);
            for (new, old) in self.current.descriptions.iter_mut().zip(before.descriptions) {
                if let Some((new, old)) = new.as_mut().zip(old) {
                    new.implicit_request |= old.implicit_request;
                    new.granted |= old.granted;
                }
            }
            return None;
        }
        // If the offer came in a response, the ACK will have the answer.
        (!self.current.awaits_answer_from(accepted.id.requester)).then(|| self.complete_exchange(now))
    }

    fn complete_exchange(&mut self, now: Stamp) -> OfferStep {
        let step = match &self.agreed {
            Some(agreed) if SipParty::BOTH.into_iter().all(|party| self.is_repeated_by(party)) => {
                self.current = SdpExchange::clone(agreed);
                return OfferStep::Void;
            }
            Some(_) => OfferStep::Later,
            None => OfferStep::First,
        };
        self.current.answered = Some(now);
        self.agreed = Some(Box::new(self.current.clone()));
        step
    }

    /// The pending request at `index` has been refused. Gives `None` if a later exchange has been completed since.
    fn on_refused(&mut self, index: usize) -> Option<OfferStep> {
        let refused = self.pending.remove(index);
        if refused.id.is_invite && !self.is_confirmed() {
            self.pending.clear();
        }
        if let Some(later) = self.pending.get_mut(index) {
            // Two offers have crossed, and the later one is still open.
            later.exchange_before = refused.exchange_before;
        } else if self.current.answered.is_none() {
            self.current = refused.exchange_before;
        } else {
            return None;
        }
        Some(OfferStep::Void)
    }
}
