//! One SIP dialog: who its parties are, and which of the messages under its Call-ID are its own.

use super::leg::LegKey;
use super::news::SipSummary;
use super::offers::{CALLEE, CALLER, Flaw, Offers, Step};
use super::routes::Tag;
use crate::capture::time::{Nanos, Stamp};
use crate::capture::{Datagram, Endpoint, Host};
use crate::wire::sdp::Description;
use crate::wire::sip::Sip;
use smallvec::SmallVec;

const MAX_FRAMES: usize = 64;
const MAX_HOPS: usize = 8;

/// The two ends between which SIP passes, the lower first.
type Hop = [Endpoint; 2];

fn hop(datagram: &Datagram<'_>) -> Hop {
    [datagram.src.min(datagram.dst), datagram.src.max(datagram.dst)]
}

/// How near a message's way is to one that a dialog's have taken.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Way {
    Unknown,
    SameHosts,
    Same,
}

pub struct Dialog {
    /// By party: its URI, its tag, and the host that its SIP comes from.
    uris: [String; 2],
    tags: [String; 2],
    hosts: [Host; 2],
    /// A proxy that leaves the media alone adds one.
    hops: SmallVec<[Hop; 1]>,
    offers: Offers,
    /// Its set-up has been applied to a leg, or lies before the capture.
    is_used: bool,
    has_ended: bool,
    /// A wrong answer that has yet to be told of, with its sender and the frame of its offer.
    flaw: Option<(Stamp, (Flaw, usize, u64))>,
    /// A REFER has asked for a call that has no leg yet, perhaps with a request for the floor.
    referral: Option<bool>,
    /// Where the floor control of its client comes from, once it has a leg.
    client_host: Option<Host>,
    group: Option<String>,
    session_type: Option<String>,
    legs: SmallVec<[LegKey; 1]>,
    /// Until it has a leg: its frames, and its signals with the party that has sent each.
    frames: Vec<u64>,
    signals: Vec<(usize, SipSummary)>,
    active_at: Nanos,
}

impl Dialog {
    pub fn new(datagram: &Datagram<'_>, sip: &Sip) -> Self {
        let (src, dst) = (datagram.src.host, datagram.dst.host);
        Self {
            uris: [sip.from.clone(), sip.to.clone()],
            tags: [sip.from_tag.clone(), sip.to_tag.clone()],
            hosts: if sip.status.is_none() { [src, dst] } else { [dst, src] },
            hops: SmallVec::new(),
            offers: Offers::default(),
            is_used: sip.in_dialog && sip.status.is_none(),
            has_ended: false,
            flaw: None,
            referral: None,
            client_host: None,
            group: None,
            session_type: None,
            legs: SmallVec::new(),
            frames: Vec::new(),
            signals: Vec::new(),
            active_at: 0,
        }
    }

    /// The dialog that a response with another To tag opens.
    pub fn fork(&self, datagram: &Datagram<'_>, response: &Sip) -> Self {
        let (hosts, hops, offers) = (self.hosts, self.hops.clone(), self.offers.fork());
        let (group, session_type) = (self.group.clone(), self.session_type.clone());
        Self { hosts, hops, offers, group, session_type, ..Self::new(datagram, response) }
    }

    pub fn offers(&self) -> &Offers {
        &self.offers
    }

    pub fn description(&self, party: usize) -> Option<&Description> {
        self.offers.description(party)
    }

    pub fn floor(&self, party: usize) -> Option<Endpoint> {
        self.description(party).map(|description| description.floor)
    }

    pub fn audio(&self, party: usize) -> Option<Endpoint> {
        self.description(party)?.audio
    }

    /// The header SSRC that a party wants to receive.
    pub fn floor_ssrc(&self, party: usize) -> Option<u32> {
        self.description(party)?.floor_ssrc
    }

    /// The tags of the floor control from the client and from the server.
    pub fn route_tags(&self, client: usize) -> [Tag; 2] {
        // Where the capture starts after the offer, half of the pair would split a leg in two.
        let is_whole = self.description(CALLER).is_some();
        [1 - client, client].map(|receiver| self.floor_ssrc(receiver).filter(|_| is_whole).map_or(Tag::None, Tag::Ssrc))
    }

    pub fn uri(&self, party: usize) -> &str {
        &self.uris[party]
    }

    pub fn host(&self, party: usize) -> Host {
        self.hosts[party]
    }

    pub fn client_host(&self) -> Option<Host> {
        self.client_host
    }

    pub fn group(&self) -> Option<&str> {
        self.group.as_deref()
    }

    pub fn session_type(&self) -> Option<&str> {
        self.session_type.as_deref()
    }

    pub fn legs(&self) -> &[LegKey] {
        &self.legs
    }

    pub fn is_used(&self) -> bool {
        self.is_used
    }

    pub fn awaits_leg(&self) -> bool {
        !self.is_used || self.referral.is_some()
    }

    pub fn has_referral(&self) -> bool {
        self.referral.is_some()
    }

    pub fn has_ended(&self) -> bool {
        self.has_ended
    }

    pub fn active_at(&self) -> Nanos {
        self.active_at
    }

    pub fn way(&self, datagram: &Datagram<'_>) -> Way {
        let (hop, hosts) = (hop(datagram), |hop: &Hop| hop.map(|end| end.host));
        match self.hops.iter().filter(|known| hosts(known) == hosts(&hop)).map(|known| *known == hop).max() {
            Some(true) => Way::Same,
            Some(false) => Way::SameHosts,
            None => Way::Unknown,
        }
    }

    /// Who has sent the request that a message is, or responds to.
    pub fn asker(&self, sip: &Sip) -> usize {
        let named = self.uris.each_ref().map(|uri| uri.eq_ignore_ascii_case(&sip.from));
        let is_caller = if named[CALLER] == named[CALLEE] { sip.from_tag == self.tags[CALLER] } else { named[CALLER] };
        if is_caller { CALLER } else { CALLEE }
    }

    /// Whether the callee's tag allows a message to be of this dialog.
    pub fn has_tag_of(&self, sip: &Sip) -> bool {
        let tag = &self.tags[CALLEE];
        tag.is_empty() || sip.to_tag.is_empty() || [&sip.from_tag, &sip.to_tag].contains(&tag)
    }

    /// Whether a message responds to the INVITE that opened it.
    pub fn is_opened_by(&self, sip: &Sip) -> bool {
        sip.method == "INVITE"
            && sip.status.is_some()
            && self.asker(sip) == CALLER
            && self.offers.is_opened_by(sip.sequence)
    }

    pub fn on_sip(&mut self, datagram: &Datagram<'_>, sip: &Sip, now: Stamp) -> Option<Step> {
        self.active_at = now.at;
        if self.way(datagram) != Way::Same && self.hops.len() < MAX_HOPS {
            self.hops.push(hop(datagram));
        }
        if self.is_opened_by(sip) && !self.offers.is_confirmed() && sip.status > Some(100) {
            self.tags[CALLEE] = if sip.status < Some(300) { sip.to_tag.clone() } else { String::new() };
        }
        self.group = self.group.take().or_else(|| sip.group.clone());
        self.session_type = self.session_type.take().or_else(|| sip.session_type.clone());
        self.has_ended |= sip.method == "BYE" && matches!(sip.status, None | Some(200..=299));
        let step = self.offers.on_sip(self.asker(sip), sip, now);
        if step.is_some() && self.offers.answered().is_some_and(|stamp| stamp.frame == now.frame) {
            self.flaw = self.flaw.or(self.offers.flaw().map(|flaw| (now, flaw)));
        }
        step
    }

    pub fn has_flaw(&self) -> bool {
        self.flaw.is_some()
    }

    pub fn take_flaw(&mut self) -> Option<(Stamp, (Flaw, usize, u64))> {
        self.flaw.take()
    }

    /// Its answer accepts the implicit request of the party that has offered, and grants nothing.
    pub fn accepts_request(&self) -> bool {
        let accepts =
            |[offer, answer]: [&Description; 2]| offer.implicit_request && answer.implicit_request && !answer.granted;
        self.offers.agreement().is_some_and(accepts)
    }

    /// A REFER asks for a call on this pre-established session.
    pub fn on_referral(&mut self, sip: &Sip, target: &str, now: Nanos) {
        let names_group = matches!(sip.session_type.as_deref(), Some("chat" | "prearranged"));
        self.group = sip.group.clone().or_else(|| names_group.then(|| target.to_owned()));
        self.session_type = sip.session_type.clone();
        let is_implicit = sip.description.as_ref().is_some_and(|it| it.implicit_request);
        (self.referral, self.is_used, self.active_at) = (Some(is_implicit), true, now);
    }

    pub fn take_referral(&mut self) -> Option<bool> {
        self.referral.take()
    }

    /// Says whether that is news.
    pub fn use_set_up(&mut self) -> bool {
        !std::mem::replace(&mut self.is_used, true)
    }

    pub fn keep_frames(&mut self, frames: impl Iterator<Item = u64>) {
        self.frames.extend(frames.take(MAX_FRAMES.saturating_sub(self.frames.len())));
    }

    pub fn keep_signal(&mut self, sender: usize, signal: SipSummary) {
        self.signals.extend((self.signals.len() < MAX_FRAMES).then_some((sender, signal)));
    }

    pub fn take_signals(&mut self) -> Vec<(usize, SipSummary)> {
        std::mem::take(&mut self.signals)
    }

    /// Gives the frames that it has kept for a leg.
    pub fn add_leg(&mut self, key: LegKey, client: Host, is_live: impl Fn(LegKey) -> bool) -> Vec<u64> {
        self.legs.retain(|other| is_live(*other));
        self.legs.push(key);
        self.client_host = Some(client);
        std::mem::take(&mut self.frames)
    }
}

/// Which of the dialogs under one Call-ID a message is for.
pub enum Choice<K> {
    These(SmallVec<[K; 2]>),
    /// It opens another beside this one.
    Fork(K),
    New,
}

/// A forked INVITE has a dialog for each To tag, and a proxy that anchors the media has one on each side.
pub fn choose<K: Copy>(all: &[(K, &Dialog)], datagram: &Datagram<'_>, sip: &Sip) -> Choice<K> {
    let floor = sip.description.as_ref().map(|it| it.floor).filter(|_| sip.method == "INVITE");
    let is_opening = sip.method == "INVITE" && sip.status.is_none() && !sip.in_dialog;
    let open = all.iter().filter(|(_, dialog)| !(is_opening && dialog.has_ended));
    let has_floor = |dialog: &Dialog| floor.is_some() && [CALLER, CALLEE].iter().any(|&it| dialog.floor(it) == floor);
    let nearness = |dialog: &Dialog| (is_opening && has_floor(dialog), dialog.way(datagram), has_floor(dialog));
    let Some((_, way, is_described)) = open.clone().map(|(_, dialog)| nearness(dialog)).max() else {
        return if floor.is_some() { Choice::New } else { Choice::These(SmallVec::new()) };
    };
    let near = open.filter(|(_, it)| it.way(datagram) == way && (has_floor(it) || !(is_opening && is_described)));
    let is_other_side = |dialog: &Dialog| match sip.status {
        None => is_opening && (way == Way::Unknown || dialog.offers.is_opened_by(sip.sequence)),
        Some(_) => way == Way::Unknown && dialog.floor(CALLEE).is_some(),
    };
    if floor.is_some() && !is_described && near.clone().all(|(_, dialog)| is_other_side(dialog)) {
        return Choice::New;
    }
    let early = near.clone().filter(|(_, dialog)| dialog.is_opened_by(sip) && !dialog.offers.is_confirmed());
    let tagged = near.clone().filter(|(_, dialog)| dialog.has_tag_of(sip));
    if sip.status >= Some(300) && early.clone().next().is_some() {
        return Choice::These(early.map(|&(key, _)| key).collect());
    }
    if sip.method == "BYE" {
        return Choice::These(tagged.map(|&(key, _)| key).collect());
    }
    // An early dialog that has described nothing, or the same, passes to the new tag.
    let spare = || early.clone().find(|(_, dialog)| dialog.floor(CALLEE).is_none() || has_floor(dialog));
    match tagged.min_by_key(|(_, dialog)| (dialog.has_ended, !has_floor(dialog))).or_else(spare) {
        Some(&(key, _)) => Choice::These([key].into_iter().collect()),
        None => match near.clone().find(|(_, dialog)| dialog.is_opened_by(sip) && sip.status < Some(300)) {
            Some(&(key, _)) => Choice::Fork(key),
            None => Choice::These(SmallVec::new()),
        },
    }
}
