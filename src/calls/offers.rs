//! The offers and answers of one dialog (RFC 3264), in INVITE, UPDATE, PRACK and ACK.

use crate::capture::time::Stamp;
use crate::wire::sdp::Description;
use crate::wire::sip::{Sdp, Sip};

pub const CALLER: usize = 0;
pub const CALLEE: usize = 1;
/// Requests that wait for their final response. Beyond this the oldest is taken to have had it.
const MAX_PENDING: usize = 4;

/// The open or latest exchange.
#[derive(Clone, Default)]
struct Exchange {
    /// By party, its latest readable description.
    descriptions: [Option<Description>; 2],
    /// By party, whether it has sent SDP in this exchange, and whether that was readable.
    sent: [Option<bool>; 2],
    offerer: Option<usize>,
    /// The frame of the offer.
    offered_in: u64,
    /// What completed it.
    answered: Option<Stamp>,
}

#[derive(Clone)]
struct Pending {
    /// Who sent it, and its CSeq.
    id: (usize, u32),
    is_invite: bool,
    /// A PRACK or UPDATE has negotiated anew, so the SDP of its final response is an old one.
    is_overtaken: bool,
    before: Exchange,
}

/// What a message has done.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Step {
    /// It belongs to the exchange that sets the call up.
    First,
    Later,
    /// It refuses an offer, so what held before holds again.
    Refusal,
}

/// What an answer may not do (12.1.2.2, 14.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    RaisesPriority { offered: u8, answered: u8 },
    OddPriority,
    Adds(&'static str),
}

impl Flaw {
    fn of([offer, answer]: [&Description; 2]) -> Option<Self> {
        let parameters = |it: &Description| {
            [
                ("mc_queueing", it.queueing),
                ("mc_priority", it.priority.is_some() || it.has_odd_priority),
                ("mc_granted", it.granted),
                ("mc_implicit_request", it.implicit_request),
                ("mc_floor_ssrc", it.floor_ssrc.is_some()),
            ]
        };
        let added = parameters(answer).into_iter().zip(parameters(offer)).find(|((_, has), (_, had))| *has && !had);
        match (offer.priority.zip(answer.priority), added) {
            // The attributes of a refused channel mean nothing.
            _ if answer.floor.port == 0 => None,
            (Some((offered, answered)), _) if answered > offered && !offer.has_odd_priority => {
                Some(Self::RaisesPriority { offered, answered })
            }
            (_, Some(((name, _), _))) => Some(Self::Adds(name)),
            _ => (answer.has_odd_priority && !offer.has_odd_priority).then_some(Self::OddPriority),
        }
    }
}

#[derive(Default)]
pub struct Offers {
    now: Exchange,
    pending: Vec<Pending>,
    /// By party, the CSeq of its latest request. A lower or equal one is a repeat.
    latest: [Option<u32>; 2],
    /// The CSeq and the offer of the INVITE that opens the dialog.
    opening: Option<(u32, Option<Description>)>,
    is_confirmed: bool,
}

impl Offers {
    pub fn description(&self, party: usize) -> Option<&Description> {
        self.now.descriptions[party].as_ref()
    }

    pub fn offerer(&self) -> Option<usize> {
        self.now.offerer
    }

    /// `None` while an offer is open.
    pub fn answered(&self) -> Option<Stamp> {
        self.now.answered
    }

    /// The offer and the answer, if both were seen and read.
    pub fn agreement(&self) -> Option<[&Description; 2]> {
        let offerer = self.now.offerer.filter(|_| self.now.sent == [Some(true); 2])?;
        Some([self.description(offerer)?, self.description(1 - offerer)?])
    }

    /// What is wrong with the answer, who has sent it, and the frame of its offer.
    pub fn flaw(&self) -> Option<(Flaw, usize, u64)> {
        Some((Flaw::of(self.agreement()?)?, 1 - self.now.offerer?, self.now.offered_in))
    }

    /// Some SDP of the present exchange could not be read.
    pub fn has_unread(&self) -> bool {
        self.now.sent.contains(&Some(false))
    }

    /// Its first exchange is complete.
    pub fn is_confirmed(&self) -> bool {
        self.is_confirmed
    }

    pub fn is_opened_by(&self, sequence: u32) -> bool {
        self.opening.as_ref().is_some_and(|(opening, _)| *opening == sequence)
    }

    /// As it was before any response, for another dialog that the same INVITE has opened.
    pub fn fork(&self) -> Self {
        let mut fork = Self::default();
        if let Some((sequence, offer)) = &self.opening {
            fork.open((CALLER, *sequence), true);
            offer.iter().for_each(|offer| fork.describe(CALLER, Some(offer)));
        }
        Self { opening: self.opening.clone(), ..fork }
    }

    /// `asker` has sent the request that the message is, or responds to.
    pub fn on_sip(&mut self, asker: usize, sip: &Sip, now: Stamp) -> Option<Step> {
        let (id, has_sdp, is_invite) = ((asker, sip.sequence), sip.sdp != Sdp::Absent, sip.method == "INVITE");
        let (is_new, step) =
            (self.latest[asker] < Some(sip.sequence), if self.is_confirmed { Step::Later } else { Step::First });
        let had_offer = self.now.offerer.is_some() && self.now.answered.is_none();
        let owes_answer = self.now.offerer == Some(1 - asker) && self.now.sent[asker].is_none();
        match (sip.method.as_str(), sip.status) {
            // The offer came in a response.
            ("ACK" | "PRACK", None) if has_sdp && owes_answer => {
                self.describe(asker, sip.description.as_ref());
                self.latest[asker] = self.latest[asker].max(Some(sip.sequence));
                if sip.method == "ACK" {
                    self.complete(now);
                }
            }
            ("INVITE" | "UPDATE" | "PRACK", None) if is_new && (has_sdp || is_invite) => {
                if is_invite && !self.is_confirmed && asker == CALLER {
                    self.opening = Some((sip.sequence, sip.description.clone()));
                }
                self.open(id, is_invite);
                if has_sdp {
                    self.describe(asker, sip.description.as_ref());
                }
            }
            ("INVITE" | "UPDATE" | "PRACK", Some(status)) => {
                // The capture lacks the request.
                if is_new && has_sdp && status < 300 {
                    self.open(id, is_invite);
                    self.opening = self.opening.take().or((is_invite && asker == CALLER).then_some((id.1, None)));
                }
                let index = self.pending.iter().position(|it| it.id == id && it.is_invite == is_invite)?;
                if status >= 300 {
                    return self.refuse(index);
                }
                if has_sdp && !self.pending[index].is_overtaken {
                    self.describe(1 - asker, sip.description.as_ref());
                }
                if status >= 200 {
                    self.accept(index, now);
                }
            }
            _ => return None,
        }
        if !had_offer && has_sdp {
            self.now.offered_in = now.frame;
        }
        Some(step)
    }

    fn open(&mut self, id: (usize, u32), is_invite: bool) {
        // A party has one INVITE open at a time, so the response to its earlier one is missing.
        self.pending.retain(|it| !(is_invite && it.id.0 == id.0));
        if self.pending.len() == MAX_PENDING {
            self.pending.remove(0);
        }
        self.pending.push(Pending { id, is_invite, is_overtaken: false, before: self.now.clone() });
        self.latest[id.0] = Some(id.1);
        (self.now.sent, self.now.offerer, self.now.answered) = Default::default();
    }

    /// Without a description, the party's addresses are taken to stay.
    fn describe(&mut self, party: usize, description: Option<&Description>) {
        self.now.descriptions[party] = description.cloned().or(self.now.descriptions[party].take());
        self.now.sent[party] = Some(description.is_some());
        self.now.offerer.get_or_insert(party);
    }

    fn accept(&mut self, index: usize, now: Stamp) {
        let Pending { id: (asker, _), is_invite, before, .. } = self.pending.remove(index);
        match self.pending.iter_mut().find(|it| it.is_invite && !is_invite && before.answered.is_none()) {
            // Ahead of the 200 OK, the first offer and answer still say how the call starts.
            Some(invite) => {
                invite.is_overtaken = true;
                self.now.offerer = before.offerer.or(self.now.offerer);
                for (new, old) in self.now.descriptions.iter_mut().zip(before.descriptions) {
                    if let Some((new, old)) = new.as_mut().zip(old) {
                        new.implicit_request |= old.implicit_request;
                        new.granted |= old.granted;
                    }
                }
            }
            // The ACK will have the answer.
            None if self.now.offerer == Some(1 - asker) && self.now.sent[asker].is_none() => {}
            None => self.complete(now),
        }
    }

    fn complete(&mut self, now: Stamp) {
        (self.now.answered, self.is_confirmed) = (Some(now), true);
    }

    fn refuse(&mut self, index: usize) -> Option<Step> {
        let refused = self.pending.remove(index);
        if refused.is_invite && !self.is_confirmed {
            self.pending.clear();
        }
        match self.pending.get_mut(index) {
            // Two offers have crossed, and the other is still open.
            Some(later) => later.before = refused.before,
            None if self.now.answered.is_none() => self.now = refused.before,
            None => return None,
        }
        Some(Step::Refusal)
    }
}
