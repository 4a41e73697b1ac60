//! Follows the SDP offers and answers of one dialog (RFC 3264), in INVITE, UPDATE, PRACK and ACK.
//!
//! An *exchange* is one offer with its answer. The offer may be in a request or, if an INVITE has none, in the
//! response.

use crate::capture::time::Stamp;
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
    /// The message refuses a request, so what held before that request holds again.
    Refusal,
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
    is_confirmed: bool,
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
        self.is_confirmed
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
        let step = if self.is_confirmed { OfferStep::Later } else { OfferStep::First };
        let had_open_offer = self.current.offerer.is_some() && self.current.answered.is_none();

        match (sip.method.as_str(), sip.status) {
            // The offer came in a response, and this request has the answer.
            ("ACK" | "PRACK", None) if has_sdp && self.current.awaits_answer_from(requester) => {
                self.on_sdp(requester, sip.description.as_ref());
                if is_new_request {
                    self.latest_cseq[requester as usize] = Some(request.cseq);
                }
                if sip.method == "ACK" {
                    self.complete_exchange(now);
                }
            }
            ("INVITE" | "UPDATE" | "PRACK", None) if is_new_request && (has_sdp || request.is_invite) => {
                if is_callers_invite && !self.is_confirmed {
                    self.first_invite = Some(FirstInvite { cseq: request.cseq, offer: sip.description.clone() });
                }
                self.start_exchange(request);
                if has_sdp {
                    self.on_sdp(requester, sip.description.as_ref());
                }
            }
            ("INVITE" | "UPDATE" | "PRACK", Some(status)) => {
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
                    self.on_accepted(index, now);
                }
            }
            _ => return None,
        }
        if has_sdp && !had_open_offer {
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
            self.current.descriptions[party as usize] = Some(description.clone());
            self.current.sent[party as usize] = SdpSent::Readable;
        } else {
            self.current.sent[party as usize] = SdpSent::Unreadable;
        }
        self.current.offerer.get_or_insert(party);
    }

    /// The pending request at `index` has had a 2xx response.
    fn on_accepted(&mut self, index: usize, now: Stamp) {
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
            return;
        }
        // If the offer came in a response, the ACK will have the answer.
        if !self.current.awaits_answer_from(accepted.id.requester) {
            self.complete_exchange(now);
        }
    }

    fn complete_exchange(&mut self, now: Stamp) {
        self.current.answered = Some(now);
        self.is_confirmed = true;
    }

    /// The pending request at `index` has been refused. Gives `None` if a later exchange has been completed since.
    fn on_refused(&mut self, index: usize) -> Option<OfferStep> {
        let refused = self.pending.remove(index);
        if refused.id.is_invite && !self.is_confirmed {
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
        Some(OfferStep::Refusal)
    }
}
