//! SIP dialogs: what their SDP has negotiated for a leg, and when the call starts and ends.

use super::dialog::{self, Choice, Dialog};
use super::leg::{LegKey, NegotiatedSdp};
use super::limits::Limit;
use super::news::{CallEvent, Closing, IdentityViolation, Negotiation, SipSummary};
use super::offers::{CALLEE, CALLER, Step};
use super::party::Side;
use super::registry::{Legs, only};
use super::routes::{Flow, Tag};
use crate::capture::time::{NEVER, Nanos};
use crate::capture::{Datagram, Endpoint, Host};
use crate::wire::sdp::Description;
use crate::wire::sip::Sip;
use foldhash::HashMap;
use slotmap::{SecondaryMap, SlotMap, new_key_type};
use smallvec::SmallVec;

const DIALOGS: Limit = Limit::large("live SIP dialogs", 250_000, "packet");
const FORKS: Limit = Limit::new("SIP dialogs under one Call-ID", 32, "packet");
/// Dialogs kept for one address: those of a server with one port are found by their client's.
const MAX_PER_ADDRESS: usize = 64;

new_key_type! { struct DialogKey; }

/// Whose RTP stream SDP says that it is.
pub enum Described {
    Leg(LegKey, Side),
    /// That of a leg which has yet to show: from a client that the answer has granted the floor, or to one that has
    /// joined a talker. The header SSRC picks the dialog where calls share the ports.
    Unseen {
        client: Endpoint,
        server: Endpoint,
        header: Option<(Side, u32)>,
        from: Side,
    },
}

/// The latest REFER under a Call-ID.
#[derive(Clone, Copy)]
struct Referral {
    session: DialogKey,
    sequence: u32,
    leaves: bool,
    at: Nanos,
}

/// Where a message to a wrong port should have gone.
#[derive(PartialEq, Eq)]
pub struct Meant {
    pub flow: Flow,
    /// Its leg and its sender, if that leg has shown.
    pub known: Option<(LegKey, Side)>,
    pub goes_to_audio: bool,
}

#[derive(Default)]
pub struct Dialogs {
    dialogs: SlotMap<DialogKey, Dialog>,
    by_call_id: HashMap<String, SmallVec<[DialogKey; 1]>>,
    referrals: HashMap<String, Referral>,
    /// By floor or audio address: the dialog and the party that has it, the latest last.
    by_address: HashMap<Endpoint, SmallVec<[(DialogKey, usize); 1]>>,
    /// The latest leg of each group at each server.
    by_group: HashMap<(Host, String), LegKey>,
    shares_ports: bool,
    /// For each leg that has a dialog, that and which of its parties is the client.
    of_leg: SecondaryMap<LegKey, (DialogKey, usize)>,
    keeps_frames: bool,
}

impl Dialogs {
    pub fn new(keeps_frames: bool) -> Self {
        Self { keeps_frames, ..Self::default() }
    }

    /// Some dialog has `mc_floor_ssrc`.
    pub fn shares_ports(&self) -> bool {
        self.shares_ports
    }

    fn at(&self, address: Endpoint) -> impl Iterator<Item = (DialogKey, &Dialog, usize)> {
        let listed = self.by_address.get(&address).into_iter().flatten().rev();
        listed
            .filter_map(|&(key, party)| Some((key, self.dialogs.get(key).filter(|dialog| !dialog.has_ended())?, party)))
    }

    pub fn describes(&self, address: Endpoint) -> bool {
        self.at(address).any(|(_, dialog, party)| dialog.floor(party) == Some(address))
    }

    pub fn describes_audio(&self, address: Endpoint) -> bool {
        self.at(address).any(|(_, dialog, party)| dialog.audio(party) == Some(address))
    }

    /// Whether a dialog without a leg has asked for this header SSRC.
    pub fn expects_ssrc(&self, src: Endpoint, dst: Endpoint, ssrc: u32) -> bool {
        let mut receivers = self.at(dst).chain(self.at(src).map(|(key, dialog, party)| (key, dialog, 1 - party)));
        receivers.any(|(_, dialog, party)| {
            let is_neighbours =
                dialog.floor(party).is_some_and(|it| it.host == dst.host && it != dst && self.describes(dst));
            dialog.legs().is_empty()
                && dialog.description(CALLER).is_some()
                && dialog.floor_ssrc(party) == Some(ssrc)
                && !is_neighbours
        })
    }

    /// Whether a new dialog is waiting for floor control between these addresses.
    pub fn awaits_leg(&self, client: Endpoint, server: Endpoint) -> bool {
        self.find(client, server, None).is_some_and(|(key, _)| self.dialogs[key].awaits_leg())
    }

    /// The dialog of a leg, and which party is its client.
    fn find(&self, client: Endpoint, server: Endpoint, header: Option<(Side, u32)>) -> Option<(DialogKey, usize)> {
        // `None` where the dialog has no say.
        let has_header = |dialog: &Dialog, party: usize| {
            let (from, ssrc) = header?;
            Some(dialog.floor_ssrc(if from == Side::Client { 1 - party } else { party })? == ssrc)
        };
        let fits_header = |dialog: &Dialog, party: usize| has_header(dialog, party) != Some(false);
        let by_client = self.at(client).filter(|&(_, dialog, party)| {
            dialog.floor(party) == Some(client)
                && dialog.floor(1 - party).is_none_or(|it| it.port == server.port)
                && fits_header(dialog, party)
        });
        // Behind NAT the client's address is not that of its SDP, but its SIP comes from the same host.
        let by_server =
            self.at(server).map(|(key, dialog, party)| (key, dialog, 1 - party)).filter(|&(_, dialog, party)| {
                // Through a proxy only the port is left to go by, and other clients may well have the same.
                let keeps_port = |it: Endpoint| it.port == client.port && it.host != dialog.host(party);
                let is_near = dialog.host(party) == client.host
                    || dialog.floor(party).is_some_and(keeps_port)
                        && dialog.client_host().is_none_or(|it| it == client.host);
                dialog.floor(1 - party) == Some(server)
                    && is_near
                    && fits_header(dialog, party)
                    && dialog.floor(party).is_some_and(|it| it.host != client.host)
            });
        by_client
            .chain(only(by_server))
            .min_by_key(|&(_, dialog, party)| {
                (has_header(dialog, party).is_none(), dialog.floor(1 - party).is_some_and(|it| it != server))
            })
            .map(|(key, _, party)| (key, party))
    }

    pub fn close_quiet_since(&mut self, since: Nanos, legs: &Legs<'_>) {
        self.dialogs.retain(|_, dialog| {
            dialog.active_at() >= since
                || !dialog.has_ended() && dialog.legs().iter().any(|&leg| legs.live(leg).is_some())
        });
        self.by_call_id.retain(|_, keys| {
            keys.retain(|key| self.dialogs.contains_key(*key));
            !keys.is_empty()
        });
        self.referrals.retain(|_, referral| referral.at >= since);
        self.by_address.retain(|_, listed| listed.iter().any(|(key, _)| self.dialogs.contains_key(*key)));
        self.by_group.retain(|_, leg| legs.live(*leg).is_some());
    }

    pub fn on_sip(&mut self, legs: &mut Legs<'_>, datagram: &Datagram<'_>, sip: &Sip) {
        if sip.method == "REFER" {
            self.on_refer(legs, datagram, sip);
        }
        let keys = self.dialogs_of(legs, datagram, sip);
        if let Some(referral) = self.referrals.get(&sip.call_id).filter(|_| keys.is_empty() && sip.method == "REFER") {
            self.signal(legs, referral.session, sip);
        }
        for key in keys {
            if let Some(step) = self.dialogs[key].on_sip(datagram, sip, legs.now()) {
                self.follow(legs, key, step);
            }
            self.signal(legs, key, sip);
            let dialog = &mut self.dialogs[key];
            if sip.method == "BYE" && dialog.has_ended() {
                // The BYE may take longer through the SIP core than floor control takes.
                let trailing =
                    if sip.status.is_none() { legs.settings().answer_timeout } else { legs.settings().in_flight };
                dialog.legs().iter().for_each(|&leg| legs.end(leg, trailing));
            }
            let frames = datagram.fragments.iter().copied().chain([legs.now().frame]).filter(|_| self.keeps_frames);
            match dialog.legs().iter().find_map(|&leg| legs.live(leg)).map(|leg| leg.id()) {
                Some(id) => frames.for_each(|frame| legs.tell(CallEvent::Frame(id, frame))),
                None => dialog.keep_frames(frames),
            }
        }
    }

    /// Tells of a message on the leg of its dialog, or keeps it for the leg to come.
    fn signal(&mut self, legs: &mut Legs<'_>, key: DialogKey, sip: &Sip) {
        let (Some(dialog), Some(signal)) = (self.dialogs.get(key), SipSummary::of(sip, legs.now())) else { return };
        let sender = if sip.status.is_none() { dialog.asker(sip) } else { 1 - dialog.asker(sip) };
        match self.side_of(legs, dialog, sender).filter(|_| !(sip.method == "REFER" && dialog.has_referral())) {
            Some((leg, from)) => legs.tell(CallEvent::Signal(leg, from, signal)),
            None => self.dialogs[key].keep_signal(sender, signal),
        }
    }

    fn under(&self, call_id: &str) -> SmallVec<[(DialogKey, &Dialog); 2]> {
        self.by_call_id.get(call_id).into_iter().flatten().map(|&key| (key, &self.dialogs[key])).collect()
    }

    /// The dialogs of a message; a new one if the message describes floor control that none has.
    fn dialogs_of(&mut self, legs: &mut Legs<'_>, datagram: &Datagram<'_>, sip: &Sip) -> SmallVec<[DialogKey; 2]> {
        let known = self.under(&sip.call_id);
        let dialog = match dialog::choose(&known, datagram, sip) {
            Choice::These(keys) => return keys,
            Choice::Fork(key) => self.dialogs[key].fork(datagram, sip),
            Choice::New => Dialog::new(datagram, sip),
        };
        let live = known.into_iter().filter(|(_, dialog)| !dialog.has_ended()).count();
        if !legs.admits(&DIALOGS, self.dialogs.len()) || !legs.admits(&FORKS, live) {
            return SmallVec::new();
        }
        let (key, listed) = (self.dialogs.insert(dialog), self.by_call_id.entry(sip.call_id.clone()).or_default());
        listed.retain(|other| !self.dialogs[*other].has_ended());
        listed.push(key);
        [key].into_iter().collect()
    }

    /// On a pre-established session, a REFER starts a call or leaves it (9.2.2.3.5, 9.2.2.4.6).
    fn on_refer(&mut self, legs: &mut Legs<'_>, datagram: &Datagram<'_>, sip: &Sip) {
        let (now, trailing) = (legs.now().at, legs.settings().in_flight);
        let known = self.referrals.get(&sip.call_id).copied().filter(|it| it.sequence == sip.sequence);
        let session = match (&sip.refer, known, sip.status) {
            (Some(refer), None, _) if legs.admits(&DIALOGS, self.referrals.len()) => {
                let all = self.under(refer.dialog.as_ref().unwrap_or(&sip.call_id)).into_iter();
                let nearest = all
                    .filter(|(_, it)| !it.has_ended())
                    .max_by_key(|(_, it)| (!it.legs().is_empty(), it.way(datagram)));
                let Some((session, dialog)) = nearest else { return };
                // In a call that was set up by INVITE, it asks for something else.
                let mut running = dialog.legs().iter().filter_map(|&leg| legs.live(leg));
                let starts_call = !refer.leaves && running.all(|leg| leg.is_on_session() || leg.has_ended());
                let referral = Referral { session, sequence: sip.sequence, leaves: refer.leaves, at: now };
                self.referrals.insert(sip.call_id.clone(), referral);
                if starts_call {
                    self.dialogs[session].on_referral(sip, &refer.target, now);
                }
                return;
            }
            // A call that has not shown yet still ends the one before.
            (None, Some(known), Some(200..=299)) => {
                self.dialogs.get(known.session).filter(|it| known.leaves || it.awaits_leg())
            }
            (None, Some(known), Some(300..)) => {
                self.dialogs.get_mut(known.session).and_then(Dialog::take_referral);
                return;
            }
            _ => return,
        };
        for &leg in session.map_or(&[][..], Dialog::legs) {
            legs.try_leg(leg).into_iter().for_each(|leg| leg.on_session(None));
            legs.end(leg, trailing);
        }
    }

    /// Follows up an offer, an answer or a refusal.
    fn follow(&mut self, legs: &mut Legs<'_>, key: DialogKey, step: Step) {
        let dialog = &self.dialogs[key];
        for (party, description) in [CALLER, CALLEE].into_iter().filter_map(|it| Some((it, dialog.description(it)?))) {
            self.shares_ports |= description.floor_ssrc.is_some();
            for address in description.audio.into_iter().chain([description.floor]) {
                let listed = self.by_address.entry(address).or_default();
                listed.retain(|entry| *entry != (key, party));
                if listed.len() >= MAX_PER_ADDRESS {
                    listed.remove(0);
                }
                listed.push((key, party));
            }
        }
        if dialog.legs().is_empty() && dialog.offers().answered().is_some() && step != Step::Refusal {
            self.meet_running_leg(legs, key);
        }
        for leg in SmallVec::<[_; 2]>::from_slice(self.dialogs[key].legs()) {
            let Some(&(_, client)) = self.of_leg.get(leg).filter(|_| legs.live(leg).is_some()) else { continue };
            self.apply_terms(legs, leg, step);
            let tags = self.dialogs[key].route_tags(client);
            let has_another = |side: Side| matches!((tags[side as usize], legs[leg].headers().ssrc(side)), (Tag::Ssrc(tag), Some(seen)) if tag != seen);
            if Side::BOTH.into_iter().any(has_another) {
                // What it has carried so far was of another call.
                legs.leg(leg).on_other_call();
                legs.tell(CallEvent::Unseen(leg));
            }
            legs.set_routes(leg, tags);
        }
    }

    /// A dialog is answered whose addresses already carry a leg.
    fn meet_running_leg(&mut self, legs: &mut Legs<'_>, key: DialogKey) {
        let dialog = &self.dialogs[key];
        let (Some(src), Some(dst), None) =
            (dialog.floor(CALLER), dialog.floor(CALLEE), dialog.floor_ssrc(CALLER).or(dialog.floor_ssrc(CALLEE)))
        else {
            return;
        };
        let Some((leg, side)) = legs.routes().find(src, dst, Tag::None) else { return };
        let is_set_up = [CALLER, CALLEE].iter().any(|&it| dialog.description(it).is_some_and(|it| it.granted));
        if legs[leg].sdp().is_some() || legs[leg].has_ended() || is_set_up {
            legs.close(leg, Closing::NextCall);
        } else {
            // Either a re-INVITE in a call older than the capture, or a new call.
            let now = legs.now();
            legs.leg(leg).history_mut().on_possible_start(now.at);
            legs.tell(CallEvent::Unseen(leg));
            self.dialogs[key].use_set_up();
            self.attach(legs, leg, key, if side == Side::Client { CALLER } else { CALLEE });
        }
    }

    /// Gives a new leg its dialog, if it has one, and the tags of its routes.
    pub fn claim(&mut self, legs: &mut Legs<'_>, leg: LegKey, header: Option<(Side, u32)>) -> Option<[Tag; 2]> {
        let (key, client) = self.find(legs[leg].client(), legs[leg].server(), header)?;
        let dialog = &self.dialogs[key];
        let tags = dialog.route_tags(client);
        // Only its header SSRC can show that a second leg is of a dialog that shares its ports.
        if header.is_none() && tags != [Tag::None; 2] && dialog.legs().iter().any(|&it| legs.live(it).is_some()) {
            return None;
        }
        // A leg that has left the addresses of its SDP may have been following a neighbour.
        let has_left =
            |it: &&LegKey| legs.live(**it).is_some_and(|it| !it.has_ended() && it.client() != legs[leg].client());
        if let Some(&mistaken) = dialog.legs().iter().find(has_left) {
            legs.tell(CallEvent::Unseen(mistaken));
        }
        self.attach(legs, leg, key, client);
        if let Some(is_implicit) = self.dialogs[key].take_referral() {
            legs.leg(leg).on_session(None);
            if is_implicit || self.dialogs[key].session_type() != Some("chat") {
                legs.tell(CallEvent::Negotiation(leg, Negotiation::ImplicitRequest));
            }
        }
        self.apply_terms(legs, leg, Step::First);
        Some(tags)
    }

    /// The dialog of a leg passes to the one that stands for it from now on.
    pub fn hand_over(&mut self, legs: &mut Legs<'_>, old: LegKey, new: LegKey) {
        if let Some((key, client)) = self.of_leg.remove(old).filter(|(key, _)| self.dialogs.contains_key(*key)) {
            self.enlist(legs, new, key, client);
        }
    }

    fn enlist(&mut self, legs: &mut Legs<'_>, key: LegKey, dialog_key: DialogKey, client: usize) {
        let (id, dialog) = (legs[key].id(), &mut self.dialogs[dialog_key]);
        let frames = dialog.add_leg(key, legs[key].client().host, |other| legs.live(other).is_some());
        frames.into_iter().for_each(|frame| legs.tell(CallEvent::Frame(id, frame)));
        for (sender, signal) in dialog.take_signals() {
            legs.tell(CallEvent::Signal(key, if sender == client { Side::Client } else { Side::Server }, signal));
        }
        for &other in dialog.legs() {
            let other = legs[other].id();
            legs.roster().join(id, other);
        }
        let [group, session_type] = [dialog.group(), dialog.session_type()].map(|it| it.map(str::to_owned));
        legs.roster().describe(id, dialog.uri(client), group, session_type);
        self.of_leg.insert(key, (dialog_key, client));
    }

    fn attach(&mut self, legs: &mut Legs<'_>, key: LegKey, dialog_key: DialogKey, client: usize) {
        self.enlist(legs, key, dialog_key, client);
        let (server, dialog) = (legs[key].server().host, &self.dialogs[dialog_key]);
        legs.leg(key).agree(NegotiatedSdp { hold_from: NEVER, ..NegotiatedSdp::default() });
        let same_group = dialog.group().and_then(|group| self.by_group.insert((server, group.to_owned()), key));
        if let Some(other) = same_group.filter(|&other| legs.live(other).is_some_and(|other| !other.has_ended())) {
            legs.guess_together(key, other, true);
        }
    }

    /// Brings a leg's terms up to date with its dialog.
    fn apply_terms(&mut self, legs: &mut Legs<'_>, key: LegKey, step: Step) {
        let (Some(&(dialog, client)), Some(&terms)) = (self.of_leg.get(key), legs[key].sdp()) else { return };
        let dialog = &mut self.dialogs[dialog];
        let side = |party| if party == client { Side::Client } else { Side::Server };
        if let Some((stamp, (flaw, answerer, offer))) = dialog.take_flaw() {
            legs.tell(CallEvent::Violation {
                leg: key,
                by: side(answerer),
                stamp,
                violation: IdentityViolation::InvalidSdpAnswer { flaw, offer },
            });
        }
        let (offers, is_used) = (dialog.offers(), dialog.is_used());
        let offer = offers.offerer().and_then(|party| offers.description(party).cloned()).unwrap_or_default();
        let (client_offers, originating) = (offers.offerer() == Some(client), client == CALLER);
        let implicit = client_offers && offer.implicit_request;
        // What could not be read may have asked for the floor.
        if step == Step::Later && (implicit || client_offers && offers.has_unread())
            || step == Step::First && implicit && !is_used
        {
            legs.tell(CallEvent::Negotiation(key, Negotiation::ImplicitRequest));
        }
        // The excerpts have any call but a chat start with a request; later releases go by the SDP alone.
        let may_ask = originating && (offer.implicit_request || dialog.session_type() != Some("chat"));
        let untouched = !legs[key].history().has_sent(Side::Server);
        let open = NegotiatedSdp { hold_from: NEVER, answered: offers.answered().or(terms.answered), ..terms };
        let Some(stamp) = offers.answered() else {
            if client_offers && originating && untouched && !offers.is_confirmed() && !is_used {
                legs.tell(CallEvent::Negotiation(key, Negotiation::Offered { may_ask, may_be_granted: offer.granted }));
            }
            return legs.leg(key).agree(open);
        };
        let hold_from = stamp.at + if step == Step::First { 0 } else { legs.settings().in_flight };
        let binding = offers.agreement().filter(|_| !legs[key].is_on_session());
        let port = |party| dialog.floor(party).filter(|it| it.host == legs[key].party(side(party)).address.host);
        let is_on_hold = offers.description(client).is_some_and(|it| it.is_deaf)
            || offers.description(1 - client).is_some_and(|it| it.is_mute);
        let agreed = |[offer, answer]: [&Description; 2]| NegotiatedSdp {
            hold_from,
            queueing: offer.queueing && answer.queueing,
            priority: answer.priority,
            ports: [client, 1 - client].map(|party| port(party).map(|it| it.port)),
            wants_default_priority: client_offers && offer.priority.is_none() && !offer.has_odd_priority,
            offers_queueing: (!client_offers).then_some(offer.queueing),
            is_on_hold,
            ..open
        };
        let terms = binding.map_or(open, agreed);
        legs.leg(key).agree(terms);
        let granted = client_offers && offers.agreement().is_some_and(|[_, answer]| answer.granted);
        // An answer that was not read may have granted the floor.
        let untouched = untouched && !offers.has_unread();
        if step == Step::Refusal {
            return;
        }
        if dialog.use_set_up() {
            if granted && untouched {
                legs.leg(key).start_turn(stamp);
                legs.on_grant(key);
            }
            let set_up = Negotiation::SetUp { stamp, originating, may_ask, implicit, granted, untouched };
            legs.tell(CallEvent::Negotiation(key, set_up));
            if client_offers && untouched && dialog.accepts_request() {
                legs.tell(CallEvent::Negotiation(key, Negotiation::Accepted(stamp)));
            }
        }
        legs.tell(CallEvent::Negotiation(key, Negotiation::Answered { originating }));
    }

    /// The live leg of a dialog, and which side of it a party is.
    fn side_of(&self, legs: &Legs<'_>, dialog: &Dialog, party: usize) -> Option<(LegKey, Side)> {
        let leg = *dialog.legs().iter().rev().find(|&&leg| legs.live(leg).is_some())?;
        Some((leg, if self.of_leg.get(leg)?.1 == party { Side::Client } else { Side::Server }))
    }

    /// The dialog and the party that alone have this address for floor control.
    fn sole_at(&self, address: Endpoint) -> Option<(&Dialog, usize)> {
        only(self.at(address).filter(|(_, it, party)| it.floor(*party) == Some(address)))
            .map(|(_, it, party)| (it, party))
    }

    /// The leg and the side that alone listen at an address.
    pub fn listener(&self, legs: &Legs<'_>, address: Endpoint) -> Option<(LegKey, Side)> {
        self.sole_at(address).and_then(|(dialog, party)| self.side_of(legs, dialog, party))
    }

    /// Where the sender of a dialog's first floor message listens, if that is another port than it sends from.
    pub fn listening_port(&self, (src, dst): Flow) -> Option<Endpoint> {
        let (dialog, party) = self.sole_at(dst).filter(|(dialog, _)| dialog.legs().is_empty() && !dialog.is_used())?;
        dialog.floor(1 - party).filter(|it| it.host == src.host && it.port != 0 && !self.describes(src))
    }

    /// The leg and the sending side of a flow that differs from its leg's only in addresses that SDP now has.
    pub fn renegotiated(&self, legs: &Legs<'_>, (src, dst): Flow) -> Option<(LegKey, Side)> {
        let senders = self.at(src).chain(self.at(dst).map(|(key, dialog, party)| (key, dialog, 1 - party)));
        let mut fitting = senders.filter_map(|(_, dialog, sender)| {
            let (leg, from) = self.side_of(legs, dialog, sender)?;
            let fits = |side: Side, party, address| {
                legs[leg].party(side).address == address || dialog.floor(party) == Some(address)
            };
            let is_same = legs[leg].party(from).address == src && legs[leg].party(from.other()).address == dst;
            (fits(from, sender, src) && fits(from.other(), 1 - sender, dst) && !is_same).then_some((leg, from))
        });
        // A new dialog on the same addresses has a leg of its own.
        fitting.next().filter(|_| !self.awaits_leg(src, dst) && !self.awaits_leg(dst, src))
    }

    /// Whether SDP describes a stream, and neither side lists this payload type.
    pub fn excludes_payload_type(&self, src: Endpoint, dst: Endpoint, payload_type: u8) -> bool {
        let at = |address| self.at(address).filter(move |(_, dialog, party)| dialog.audio(*party) == Some(address));
        let descriptions =
            at(src).chain(at(dst)).flat_map(|(_, it, _)| [CALLER, CALLEE].map(|party| it.description(party)));
        let listed = descriptions.flatten().fold(0, |all, it| all | it.payload_types);
        listed != 0 && listed >> payload_type & 1 == 0
    }

    pub fn described_media(&self, legs: &Legs<'_>, src: Endpoint, dst: Endpoint) -> Option<Described> {
        let by_src = self
            .at(src)
            .filter(|&(_, dialog, party)| dialog.audio(party) == Some(src) && dialog.audio(1 - party) == Some(dst));
        let by_dst = self.at(dst).map(|(key, dialog, party)| (key, dialog, 1 - party)).filter(|&(_, dialog, party)| {
            dialog.audio(1 - party) == Some(dst)
                && dialog.host(party) == src.host
                && dialog.audio(party).is_some_and(|it| it.host != src.host)
        });
        let (_, dialog, sender) = only(by_src.chain(only(by_dst)))?;
        if let Some((leg, side)) = self.side_of(legs, dialog, sender) {
            return Some(Described::Leg(leg, side));
        }
        let answered = dialog.offers().answered().filter(|_| !dialog.is_used())?;
        let floors = [dialog.floor(sender)?, dialog.floor(1 - sender)?];
        let is_granted = dialog.description(1 - sender)?.granted && dialog.offers().offerer() == Some(sender);
        // Where floor control is in use, it would have shown by now.
        let is_to_joiner = !legs.in_flight(answered.at)
            && floors.iter().all(|it| it.port != 0)
            && floors[1].host == dst.host
            && dialog_client(legs, dialog) == Some(1 - sender);
        let (from, client) = if is_granted { (Side::Client, sender) } else { (Side::Server, 1 - sender) };
        let header = dialog.floor_ssrc(1 - client).map(|ssrc| (Side::Client, ssrc));
        let (client, server) = (dialog.floor(client)?, dialog.floor(1 - client)?);
        ((is_granted || is_to_joiner) && floors[0].host == src.host).then_some(Described::Unseen {
            client,
            server,
            header,
            from,
        })
    }

    /// The flow that SDP has for a party whose message goes to its peer's host, but to a port that has no floor control.
    pub fn meant_flow(&self, legs: &Legs<'_>, (src, dst): Flow, ssrc: u32) -> Option<Meant> {
        let is_audio = |it: Option<Endpoint>, address: Endpoint| {
            it.is_some_and(|it| it.host == address.host && address.port.wrapping_sub(it.port) <= 1)
        };
        let senders = self.at(src).chain(self.at(src.host.at(src.port.wrapping_sub(1))));
        let meant = senders.filter_map(|(_, dialog, party)| {
            let (own, peer) = (dialog.floor(party)?, dialog.floor(1 - party)?);
            let goes_to_audio = is_audio(dialog.audio(1 - party), dst);
            let is_sender = own == src || goes_to_audio && is_audio(dialog.audio(party), src);
            let is_sender = is_sender && dialog.floor_ssrc(1 - party).is_none_or(|it| it == ssrc);
            let is_astray = peer.host == dst.host && peer.port != 0 && dialog.offers().answered().is_some();
            (is_sender && is_astray).then(|| Meant {
                flow: (own, peer),
                known: self.side_of(legs, dialog, party),
                goes_to_audio,
            })
        });
        // An answer that the capture lacks may have named that port.
        let is_open = |(_, dialog, party): (_, &Dialog, usize)| {
            dialog.host(1 - party) == dst.host && dialog.floor(1 - party).is_none()
        };
        let mut meant = meant.filter(|_| !self.describes(dst) && !self.at(src).any(is_open));
        meant.next().filter(|first| meant.all(|other| other == *first))
    }

    /// The client and the server of each dialog that is over without any floor control, but has something to be judged.
    /// That is each under a Call-ID, or else each that has been quiet since then.
    pub fn unserved(&self, legs: &Legs<'_>, call_id: Option<&str>, since: Nanos) -> Vec<Flow> {
        let ends = |dialog: &Dialog| {
            let client = dialog_client(legs, dialog).unwrap_or(CALLER);
            let (own, server) = (dialog.floor(client)?, dialog.floor(1 - client)?);
            // Its floor control would be in the capture, and could not have been taken for another's.
            let would_show = legs.routes().is_server(server.host)
                && own.host == dialog.host(client)
                && legs.speakers().between(own.host, server.host).is_empty();
            let is_unanswered = dialog.accepts_request() && !dialog.is_used() && would_show;
            let is_over = dialog.legs().is_empty() && !dialog.has_ended() && dialog.active_at() < since;
            (is_over && (dialog.has_flaw() || is_unanswered)).then_some((own, server))
        };
        match call_id {
            Some(call_id) => self.under(call_id).into_iter().filter_map(|(_, dialog)| ends(dialog)).collect(),
            None => self.dialogs.values().filter_map(ends).collect(),
        }
    }
}

/// Which party is likely the client, before the dialog has a leg. `None` if both serve others.
fn dialog_client(legs: &Legs<'_>, dialog: &Dialog) -> Option<usize> {
    match [CALLER, CALLEE].map(|party| dialog.floor(party).is_some_and(|it| legs.routes().is_server(it.host))) {
        [true, true] => None,
        [true, false] => Some(CALLEE),
        [false, _] => Some(CALLER),
    }
}
