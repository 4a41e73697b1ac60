//! One SIP dialog: who its parties are, what they have negotiated, and which legs it has.

use super::answer_check;
use super::offers::{OfferAndAnswer, OfferStep, SdpOffers, SipParty};
use super::terms::{DialogTerms, TypeStep};
use crate::calls::events::SipSummary;
use crate::calls::leg::LegKey;
use crate::calls::legs::{Discriminator, Legs};
use crate::calls::violation::AnswerFlaw;
use crate::capture::time::{LONG_AGO, NEVER, Nanos, SECOND, Stamp};
use crate::capture::{Datagram, Endpoint, Host};
use crate::wire::sdp::Description;
use crate::wire::sip::Sip;
use smallvec::SmallVec;

/// How many frames, and how many messages, a dialog holds for its leg to come.
const MAX_HELD: usize = 64;
const MAX_HOPS: usize = 8;

slotmap::new_key_type! { pub struct DialogKey; }

/// Two addresses between which SIP passes, the lower first.
type SipHop = [Endpoint; 2];

fn hop_of(datagram: &Datagram<'_>) -> SipHop {
    [datagram.src.min(datagram.dst), datagram.src.max(datagram.dst)]
}

/// How well the addresses of a SIP message match a hop of a dialog, from worst to best.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum HopMatch {
    None,
    SameHosts,
    SameAddresses,
}

/// An SDP answer that breaks a rule. The dialog keeps it until there is a leg to report it on.
#[derive(Clone, Copy)]
pub struct FlawedAnswer {
    pub flaw: AnswerFlaw,
    pub answerer: SipParty,
    pub stamp: Stamp,
    pub offer_frame: u64,
    pub may_be_refresh: bool,
}

/// A call that a REFER has asked for, and that has no leg yet.
#[derive(Clone, Copy)]
pub struct ReferredCall {
    pub has_implicit_request: bool,
}

pub struct SipDialog {
    /// By party.
    uris: [String; 2],
    /// By party, the From or To tag. The callee's is empty until a response gives it.
    tags: [String; 2],
    /// By party, the host that its SIP comes from.
    sip_hosts: [Host; 2],
    /// Where the dialog's messages have been seen. A proxy that leaves the media alone adds a hop.
    hops: SmallVec<[SipHop; 1]>,
    group: Option<String>,
    session_type: Option<String>,
    active_at: Nanos,
    /// When the session timer runs out (RFC 4028), or `NEVER`.
    expires_at: Nanos,
    /// The party whose BYE has ended the dialog, and the CSeq of that BYE.
    bye: Option<(SipParty, u32)>,
    /// The latest BYE that has been refused. A copy of it ends nothing.
    refused_bye: Option<(SipParty, u32)>,
    /// The dialog has had no SIP and no leg for a long time.
    is_dormant: bool,
    /// When a re-INVITE or a response that may be to one, last passed.
    reinvited_at: Nanos,

    /// The first message in the capture is a request within the dialog, so the set-up lies before the capture.
    predates_capture: bool,
    /// The latest exchange is the first that the capture has, but not that of the first INVITE. Its SDP has versions.
    may_be_refresh: bool,
    terms: DialogTerms,
    offers: SdpOffers,
    flawed_answer: Option<FlawedAnswer>,
    is_set_up_applied: bool,
    referred_call: Option<ReferredCall>,

    legs: SmallVec<[LegKey; 1]>,
    floor_host_of_client: Option<Host>,
    /// The frames of the SIP that has passed while the dialog had no leg.
    held_frames: Vec<u64>,
    /// The frames of its SIP other than REFER, which bears on each later call of a session too.
    session_frames: Vec<u64>,
    /// The messages that have passed while the dialog had no leg, each with its sender.
    held_summaries: Vec<(SipParty, SipSummary)>,
}

/// The SIP messages of a dialog.
impl SipDialog {
    /// Starts a dialog from the first message of it that the capture has. The sender of that message's request counts
    /// as the caller.
    pub fn new(datagram: &Datagram<'_>, sip: &Sip) -> Self {
        let is_request = sip.status.is_none();
        let predates_capture = is_request && sip.in_dialog;
        let src = datagram.src.host;
        let dst = datagram.dst.host;
        Self {
            uris: [sip.from.clone(), sip.to.clone()],
            tags: [sip.from_tag.clone(), sip.to_tag.clone()],
            sip_hosts: if is_request { [src, dst] } else { [dst, src] },
            hops: SmallVec::new(),
            group: None,
            session_type: None,
            active_at: 0,
            expires_at: NEVER,
            bye: None,
            refused_bye: None,
            is_dormant: false,
            reinvited_at: LONG_AGO,
            predates_capture,
            may_be_refresh: false,
            terms: DialogTerms::default(),
            offers: SdpOffers::default(),
            flawed_answer: None,
            is_set_up_applied: predates_capture,
            referred_call: None,
            legs: SmallVec::new(),
            floor_host_of_client: None,
            held_frames: Vec::new(),
            session_frames: Vec::new(),
            held_summaries: Vec::new(),
        }
    }

    /// Gives the further dialog that a response to the same INVITE opens, by having another To tag.
    pub fn fork(&self, datagram: &Datagram<'_>, response: &Sip) -> Self {
        Self {
            sip_hosts: self.sip_hosts,
            hops: self.hops.clone(),
            offers: self.offers.fork(),
            terms: self.terms.clone(),
            group: self.group.clone(),
            session_type: self.session_type.clone(),
            ..Self::new(datagram, response)
        }
    }

    /// Takes a message of this dialog, and gives what it has done to the offers and answers.
    pub fn on_sip(&mut self, datagram: &Datagram<'_>, sip: &Sip, now: Stamp) -> Option<OfferStep> {
        self.active_at = now.at;
        self.is_dormant = false;
        if self.match_hop(datagram) != HopMatch::SameAddresses && self.hops.len() < MAX_HOPS {
            self.hops.push(hop_of(datagram));
        }
        // After a refusal the caller may try again, and the callee then picks another tag.
        if self.is_response_to_first_invite(sip) && !self.offers.is_confirmed() && sip.status > Some(100) {
            self.tags[SipParty::Callee as usize] =
                if sip.status < Some(300) { sip.to_tag.clone() } else { String::new() };
        }
        if let Some(info) = &sip.info {
            self.group = self.group.take().or_else(|| info.group.clone());
            self.session_type = self.session_type.take().or_else(|| info.session_type.clone());
        }
        let is_of_first_invite = match sip.status {
            None => !sip.in_dialog,
            Some(_) => self.terms.has_first_invite() && self.is_response_to_first_invite(sip),
        };
        if sip.method == "INVITE" && !is_of_first_invite {
            self.reinvited_at = now.at;
        }
        // If the capture's first message of a dialog is a response, only the next re-INVITE shows that the set-up was
        // before the capture. A dialog that already has a leg is left as it is, or an upgrade would lose its implicit
        // request.
        let has_missed_set_up =
            !self.terms.has_first_invite() && self.offers.answered().is_none() && self.legs.is_empty();
        if sip.method == "INVITE" && sip.status.is_none() && sip.in_dialog && has_missed_set_up {
            self.predates_capture = true;
            self.is_set_up_applied = true;
        }
        match sip.method.as_str() {
            "BYE" => self.on_bye(sip),
            "INVITE" | "UPDATE" if sip.is_success() => {
                self.expires_at = sip.session_expires.map_or(NEVER, |seconds| now.at + Nanos::from(seconds) * SECOND);
            }
            _ => {}
        }

        let step = self.offers.on_sip(self.requester(sip), sip, now)?;
        let is_answered_now = self.offers.answered().is_some_and(|answered| answered.frame == now.frame);
        if is_answered_now {
            let has_versions = |sdp: OfferAndAnswer<'_>| sdp.offer.version.is_some() && sdp.answer.version.is_some();
            self.may_be_refresh = !self.terms.has_first_invite()
                && step == OfferStep::First
                && self.offers.offer_and_answer().is_some_and(has_versions);
            self.flawed_answer = self.flawed_answer.or_else(|| self.check_answer(now));
        }
        Some(step)
    }

    /// A BYE ends the dialog, unless it is then challenged or otherwise refused. After a 408 or a 481 the dialog is over
    /// all the same (RFC 3261, 15.1.1).
    fn on_bye(&mut self, sip: &Sip) {
        let bye = Some((self.requester(sip), sip.sequence));
        match sip.status {
            None if bye == self.refused_bye => {}
            None | Some(200..=299 | 408 | 481) => self.bye = self.bye.or(bye),
            Some(300..) if bye == self.bye => self.refused_bye = self.bye.take(),
            Some(_) => {}
        }
    }

    /// Takes a message of this dialog, and gives what it has done to the type of call.
    pub fn update_terms(&mut self, sip: &Sip, now: Stamp) -> Option<TypeStep> {
        self.terms.on_sip(self.requester(sip), sip, now)
    }

    fn check_answer(&self, now: Stamp) -> Option<FlawedAnswer> {
        let OfferAndAnswer { offer, answer } = self.offers.offer_and_answer()?;
        Some(FlawedAnswer {
            flaw: answer_check::find_flaw(offer, answer)?,
            answerer: self.offers.offerer()?.other(),
            stamp: now,
            offer_frame: self.offers.offer_frame(),
            may_be_refresh: self.may_be_refresh,
        })
    }

    /// A REFER asks for a call to `target` on this pre-established session.
    pub fn on_referred_call(&mut self, refer: &Sip, target: &str, now: Stamp) {
        let info = refer.info.as_ref();
        self.group = info.and_then(|info| info.group.clone().or(info.is_group_session().then(|| target.to_owned())));
        self.session_type = info.and_then(|info| info.session_type.clone());
        self.terms = DialogTerms::of_refer(info, now);
        let has_implicit_request = refer.description.as_ref().is_some_and(|sdp| sdp.implicit_request);
        self.referred_call = Some(ReferredCall { has_implicit_request });
        self.is_set_up_applied = true;
        self.active_at = now.at;
    }

    /// Whether a message passes where the dialog's first message did.
    pub fn is_first_hop(&self, datagram: &Datagram<'_>) -> bool {
        let hosts = |hop: SipHop| hop.map(|address| address.host);
        self.hops.first().is_none_or(|&first| hosts(first) == hosts(hop_of(datagram)))
    }

    pub fn match_hop(&self, datagram: &Datagram<'_>) -> HopMatch {
        let hop = hop_of(datagram);
        let hosts = |hop: SipHop| hop.map(|address| address.host);
        if self.hops.contains(&hop) {
            HopMatch::SameAddresses
        } else if self.hops.iter().any(|&known| hosts(known) == hosts(hop)) {
            HopMatch::SameHosts
        } else {
            HopMatch::None
        }
    }

    /// The party that has sent this request, or the request that this response belongs to. The From URI tells, or else
    /// the From tag.
    pub fn requester(&self, sip: &Sip) -> SipParty {
        let [is_callers_uri, is_callees_uri] = self.uris.each_ref().map(|uri| uri.eq_ignore_ascii_case(&sip.from));
        let is_caller = if is_callers_uri == is_callees_uri {
            sip.from_tag == self.tags[SipParty::Caller as usize]
        } else {
            is_callers_uri
        };
        if is_caller { SipParty::Caller } else { SipParty::Callee }
    }

    /// Whether the callee's tag allows a message to be of this dialog.
    pub fn fits_tags(&self, sip: &Sip) -> bool {
        let tag = &self.tags[SipParty::Callee as usize];
        tag.is_empty() || sip.to_tag.is_empty() || sip.from_tag == *tag || sip.to_tag == *tag
    }

    /// Whether a message responds to the INVITE that opened the dialog.
    pub fn is_response_to_first_invite(&self, sip: &Sip) -> bool {
        sip.method == "INVITE"
            && sip.status.is_some()
            && self.requester(sip) == SipParty::Caller
            && self.offers.is_cseq_of_first_invite(sip.sequence)
    }

    /// Whether a BYE has ended the dialog.
    pub fn has_ended(&self) -> bool {
        self.bye.is_some()
    }

    /// Whether the dialog was set up, and neither a BYE nor its session timer had ended it by the time `at`.
    pub fn lasts_beyond(&self, at: Nanos) -> bool {
        self.offers.is_confirmed() && !self.has_ended() && self.expires_at > at
    }

    pub fn is_dormant(&self) -> bool {
        self.is_dormant
    }

    pub fn mark_dormant(&mut self) {
        self.is_dormant = true;
    }

    pub fn reinvited_at(&self) -> Nanos {
        self.reinvited_at
    }

    pub fn active_at(&self) -> Nanos {
        self.active_at
    }
}

/// What SIP and SDP have said.
impl SipDialog {
    pub fn uri(&self, party: SipParty) -> &str {
        &self.uris[party as usize]
    }

    pub fn sip_host(&self, party: SipParty) -> Host {
        self.sip_hosts[party as usize]
    }

    pub fn group(&self) -> Option<&str> {
        self.group.as_deref()
    }

    pub fn session_type(&self) -> Option<&str> {
        self.session_type.as_deref()
    }

    pub fn is_chat(&self) -> bool {
        self.session_type() == Some("chat")
    }

    pub fn offers(&self) -> &SdpOffers {
        &self.offers
    }

    pub fn terms(&self) -> &DialogTerms {
        &self.terms
    }

    /// Floor control has shown the address of a party whose SDP gives only a name.
    pub fn resolve_name(&mut self, party: SipParty, host: Host) {
        self.offers.resolve_name(party, host);
    }

    /// Where a party listens for floor control.
    pub fn floor(&self, party: SipParty) -> Option<Endpoint> {
        self.offers.description(party).map(|description| description.floor)
    }

    /// The discriminators for the routes of a leg with this client, by the side that sends.
    pub fn discriminators(&self, client: SipParty) -> [Discriminator; 2] {
        // If the capture starts after the offer, only one SSRC is known, and using it would split the leg in two.
        if self.offers.description(SipParty::Caller).is_none() {
            return Discriminator::NEITHER;
        }
        let of_messages_to = |recipient: SipParty| {
            let ssrc = self.offers.description(recipient).and_then(|description| description.floor_ssrc);
            ssrc.map_or(Discriminator::None, Discriminator::Ssrc)
        };
        [of_messages_to(client.other()), of_messages_to(client)]
    }

    /// Whether the answer accepts the offer's implicit request, and does not grant the floor.
    pub fn accepts_implicit_request(&self) -> bool {
        self.offers.offer_and_answer().is_some_and(|OfferAndAnswer { offer, answer }| {
            offer.implicit_request && answer.implicit_request && !answer.granted
        })
    }

    pub fn predates_capture(&self) -> bool {
        self.predates_capture
    }

    /// Whether the latest exchange may only repeat the SDP of one from before the capture.
    pub fn may_be_refresh(&self) -> bool {
        self.may_be_refresh
    }

    pub fn has_flawed_answer(&self) -> bool {
        self.flawed_answer.is_some()
    }

    pub fn take_flawed_answer(&mut self) -> Option<FlawedAnswer> {
        self.flawed_answer.take()
    }
}

/// The legs of a dialog.
impl SipDialog {
    /// The dialog's legs, the latest last. Some may be closed.
    pub fn legs(&self) -> &[LegKey] {
        &self.legs
    }

    /// Adds a leg, and drops the closed ones.
    pub fn add_leg(&mut self, legs: &Legs<'_>, key: LegKey) {
        self.legs.retain(|other| legs.is_live(*other));
        self.legs.push(key);
        self.is_dormant = false;
        self.floor_host_of_client = Some(legs[key].client().host);
    }

    /// The host that the client's floor control comes from, once the dialog has had a leg.
    pub fn floor_host_of_client(&self) -> Option<Host> {
        self.floor_host_of_client
    }

    /// Guesses which party is the client, before the dialog has a leg: the caller, unless its host is a known server.
    /// Gives `None` if both hosts are known servers.
    pub fn likely_client(&self, legs: &Legs<'_>) -> Option<SipParty> {
        let is_server = |party| self.floor(party).is_some_and(|floor| legs.directions().is_server(floor.host));
        SipParty::BOTH.into_iter().find(|&party| !is_server(party))
    }

    /// Whether the first offer and answer can no longer say how a leg starts: they have been applied to a leg, they lie
    /// before the capture, or they only set up a pre-established session.
    pub fn is_set_up_applied(&self) -> bool {
        self.is_set_up_applied
    }

    pub fn mark_set_up_applied(&mut self) {
        self.is_set_up_applied = true;
    }

    /// Whether the dialog has started a call that is still waiting for its leg.
    pub fn awaits_leg(&self) -> bool {
        !self.is_set_up_applied || self.has_referred_call()
    }

    pub fn has_referred_call(&self) -> bool {
        self.referred_call.is_some()
    }

    pub fn take_referred_call(&mut self) -> Option<ReferredCall> {
        self.referred_call.take()
    }

    pub fn hold_frames(&mut self, frames: impl Iterator<Item = u64>) {
        let room = MAX_HELD.saturating_sub(self.held_frames.len());
        self.held_frames.extend(frames.take(room));
    }

    pub fn add_session_frames(&mut self, frames: impl Iterator<Item = u64>) {
        let room = MAX_HELD.saturating_sub(self.session_frames.len());
        self.session_frames.extend(frames.take(room));
    }

    /// The frames that belong to a new leg. Some may come twice.
    pub fn take_held_frames(&mut self) -> Vec<u64> {
        self.held_frames.drain(..).chain(self.session_frames.iter().copied()).collect()
    }

    pub fn hold_summary(&mut self, sender: SipParty, summary: SipSummary) {
        if self.held_summaries.len() < MAX_HELD {
            self.held_summaries.push((sender, summary));
        }
    }

    pub fn take_held_summaries(&mut self) -> Vec<(SipParty, SipSummary)> {
        std::mem::take(&mut self.held_summaries)
    }
}

/// One party of one dialog.
#[derive(Clone, Copy)]
pub struct DialogEnd<'a> {
    pub key: DialogKey,
    pub dialog: &'a SipDialog,
    pub party: SipParty,
}

impl<'a> DialogEnd<'a> {
    /// The other party of the same dialog.
    pub fn peer(self) -> Self {
        Self { party: self.party.other(), ..self }
    }

    pub fn sip_host(self) -> Host {
        self.dialog.sip_host(self.party)
    }

    /// The party's latest readable SDP.
    pub fn description(self) -> Option<&'a Description> {
        self.dialog.offers.description(self.party)
    }

    /// Where the party listens for floor control.
    pub fn floor(self) -> Option<Endpoint> {
        self.dialog.floor(self.party)
    }

    /// The header SSRC that the party wants to receive (`mc_floor_ssrc`).
    pub fn floor_ssrc(self) -> Option<u32> {
        self.description()?.floor_ssrc
    }

    /// Where the party listens for RTP.
    pub fn audio(self) -> Option<Endpoint> {
        self.description()?.audio
    }

    /// Whether an address is the party's RTP port, or the RTCP port above that.
    pub fn has_rtp_or_rtcp_at(self, address: Endpoint) -> bool {
        self.audio().is_some_and(|audio| audio.host == address.host && address.port.wrapping_sub(audio.port) <= 1)
    }
}
