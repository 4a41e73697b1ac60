//! SIP dialogs: what their SDP has negotiated for a leg, and when the call starts and ends.

use super::leg::{LegKey, Terms};
use super::limits::Limit;
use super::news::{Closing, Negotiation, News};
use super::party::Side;
use super::registry::{Registry, only};
use super::routes::Tag;
use crate::capture::time::{NEVER, Nanos, Stamp};
use crate::capture::{Datagram, Endpoint, Host};
use crate::wire::sdp::Description;
use crate::wire::sip::Sip;
use foldhash::HashMap;
use slotmap::{SecondaryMap, SlotMap, new_key_type};
use smallvec::SmallVec;

const DIALOGS: Limit = Limit::large("live SIP dialogs", 250_000, "packet");
/// Dialogs kept for one address: those of a server with one port are found by their client's.
const MAX_PER_ADDRESS: usize = 64;
const MAX_FRAMES: usize = 64;
const CALLER: usize = 0;
const CALLEE: usize = 1;

new_key_type! { struct DialogKey; }

/// Whose RTP stream SDP says that it is.
pub enum Described {
    Leg(LegKey, Side),
    /// That of a client which the answer has granted the floor, and whose leg has yet to show. The header SSRC picks
    /// the dialog where calls share the ports.
    Grantee {
        client: Endpoint,
        server: Endpoint,
        header: Option<(Side, u32)>,
    },
}

struct Dialog {
    /// By party: its URI, the host that its SIP comes from, and its latest description.
    uris: [String; 2],
    hosts: [Host; 2],
    descriptions: [Option<Description>; 2],
    /// The open or latest exchange: who offered, and the INVITE's sender and CSeq.
    offerer: Option<usize>,
    invite: (usize, u32),
    /// The first answer, and the latest while no offer is open.
    first_answer: Option<Stamp>,
    answer: Option<Stamp>,
    /// Its set-up has been applied to a leg, or lies before the capture.
    used: bool,
    ended: bool,
    /// Where the floor control of its client comes from, once it has a leg.
    client_host: Option<Host>,
    group: Option<String>,
    session_type: Option<String>,
    legs: SmallVec<[LegKey; 1]>,
    /// Its frames, until it has a leg.
    frames: Vec<u64>,
    active_at: Nanos,
}

impl Dialog {
    fn floor(&self, party: usize) -> Option<Endpoint> {
        self.descriptions[party].as_ref().map(|description| description.floor)
    }

    /// The tags of the messages from the client and from the server.
    fn tags(&self, client: usize) -> [Tag; 2] {
        // Where the capture starts after the offer, half of the pair would split a leg in two.
        let is_whole = self.descriptions[CALLER].is_some();
        [1 - client, client].map(|receiver| self.floor_ssrc(receiver).filter(|_| is_whole).map_or(Tag::None, Tag::Ssrc))
    }

    /// The header SSRC that a party wants to receive.
    fn floor_ssrc(&self, party: usize) -> Option<u32> {
        self.descriptions[party].as_ref()?.floor_ssrc
    }
}

#[derive(Default)]
pub struct Dialogs {
    dialogs: SlotMap<DialogKey, Dialog>,
    by_call_id: HashMap<String, DialogKey>,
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
        listed.filter_map(|&(key, party)| Some((key, self.dialogs.get(key).filter(|dialog| !dialog.ended)?, party)))
    }

    pub fn describes(&self, address: Endpoint) -> bool {
        self.at(address).any(|(_, dialog, party)| dialog.floor(party) == Some(address))
    }

    pub fn describes_audio(&self, address: Endpoint) -> bool {
        self.at(address)
            .any(|(_, dialog, party)| dialog.descriptions[party].as_ref().is_some_and(|it| it.audio == Some(address)))
    }

    /// Whether a dialog without a leg has asked for this header SSRC.
    pub fn expects_ssrc(&self, src: Endpoint, dst: Endpoint, ssrc: u32) -> bool {
        let mut receivers = self.at(dst).chain(self.at(src).map(|(key, dialog, party)| (key, dialog, 1 - party)));
        receivers.any(|(_, dialog, party)| {
            dialog.legs.is_empty() && dialog.descriptions[CALLER].is_some() && dialog.floor_ssrc(party) == Some(ssrc)
        })
    }

    /// Whether a new dialog is waiting for floor control between these addresses.
    pub fn awaits_leg(&self, client: Endpoint, server: Endpoint) -> bool {
        self.find(client, server, None).is_some_and(|(key, _)| !self.dialogs[key].used)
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
                let keeps_port = |it: Endpoint| it.port == client.port && it.host != dialog.hosts[party];
                let is_near = dialog.hosts[party] == client.host
                    || dialog.floor(party).is_some_and(keeps_port)
                        && dialog.client_host.is_none_or(|it| it == client.host);
                dialog.floor(1 - party) == Some(server)
                    && is_near
                    && fits_header(dialog, party)
                    && dialog.floor(party).is_some_and(|it| it.host != client.host)
            });
        by_client
            .chain(only(by_server))
            .min_by_key(|&(_, dialog, party)| has_header(dialog, party).is_none())
            .map(|(key, _, party)| (key, party))
    }

    pub fn close_quiet_since(&mut self, since: Nanos, legs: &Registry<'_>) {
        self.dialogs.retain(|_, dialog| {
            dialog.active_at >= since || !dialog.ended && dialog.legs.iter().any(|&leg| legs.live(leg).is_some())
        });
        self.by_call_id.retain(|_, key| self.dialogs.contains_key(*key));
        self.by_address.retain(|_, listed| listed.iter().any(|(key, _)| self.dialogs.contains_key(*key)));
        self.by_group.retain(|_, leg| legs.live(*leg).is_some());
    }

    pub fn on_sip(&mut self, legs: &mut Registry<'_>, datagram: &Datagram<'_>, sip: Sip) {
        let Some(key) = self.dialog_of(legs, datagram, &sip) else { return };
        let (dialog, now) = (&mut self.dialogs[key], legs.now());
        dialog.active_at = now.at;
        let asker = if sip.from == dialog.uris[CALLER] { CALLER } else { CALLEE };
        let sender = if sip.status.is_none() { asker } else { 1 - asker };
        dialog.group = dialog.group.take().or(sip.group);
        dialog.session_type = dialog.session_type.take().or(sip.session_type);
        let is_current = dialog.invite == (asker, sip.sequence);
        match (sip.method.as_str(), sip.status) {
            ("INVITE" | "UPDATE", None) if !is_current && (sip.method == "INVITE" || sip.description.is_some()) => {
                (dialog.invite, dialog.offerer, dialog.answer) = ((asker, sip.sequence), None, None);
                self.describe(legs, key, sender, sip.description, false);
            }
            ("INVITE" | "UPDATE", Some(status @ 100..=299)) if dialog.answer.is_none() => {
                self.describe(legs, key, sender, sip.description, status >= 200)
            }
            ("ACK", None) if dialog.answer.is_none() && sip.description.is_some() => {
                self.describe(legs, key, sender, sip.description, true)
            }
            ("INVITE", Some(300..)) if is_current && dialog.first_answer.is_none() => {
                // After a challenge the INVITE comes again; what was offered so far binds nobody.
                (dialog.descriptions, dialog.offerer) = Default::default();
            }
            ("BYE", None | Some(200..=299)) => {
                dialog.ended = true;
                // The BYE may take longer through the SIP core than floor control takes.
                let trailing =
                    if sip.status.is_none() { legs.settings().answer_timeout } else { legs.settings().in_flight };
                dialog.legs.iter().for_each(|&leg| legs.end(leg, trailing));
            }
            _ => {}
        }
        let dialog = &mut self.dialogs[key];
        let frames = datagram.fragments.iter().copied().chain([now.frame]).filter(|_| self.keeps_frames);
        match dialog.legs.iter().find_map(|&leg| legs.live(leg)).map(|leg| leg.id()) {
            Some(id) => frames.for_each(|frame| legs.tell(News::Frame(id, frame))),
            None => dialog.frames.extend(frames.take(MAX_FRAMES.saturating_sub(dialog.frames.len()))),
        }
    }

    /// The dialog of a message; a new one if the message describes floor control.
    fn dialog_of(&mut self, legs: &mut Registry<'_>, datagram: &Datagram<'_>, sip: &Sip) -> Option<DialogKey> {
        let known = self.by_call_id.get(&sip.call_id).copied();
        if known.is_some() || sip.description.is_none() || sip.method != "INVITE" {
            return known;
        }
        legs.admits(&DIALOGS, self.dialogs.len()).then_some(())?;
        let (src, dst) = (datagram.src.host, datagram.dst.host);
        let key = self.dialogs.insert(Dialog {
            uris: [sip.from.clone(), sip.to.clone()],
            hosts: if sip.status.is_none() { [src, dst] } else { [dst, src] },
            descriptions: [None, None],
            offerer: None,
            invite: (CALLEE, u32::MAX),
            first_answer: None,
            answer: None,
            used: sip.in_dialog && sip.status.is_none(),
            client_host: None,
            ended: false,
            group: None,
            session_type: None,
            legs: SmallVec::new(),
            frames: Vec::new(),
            active_at: legs.now().at,
        });
        self.by_call_id.insert(sip.call_id.clone(), key);
        Some(key)
    }

    /// Takes in an offer or an answer. `is_final` marks a 2xx, or the ACK with the answer to an offer in one.
    fn describe(
        &mut self,
        legs: &mut Registry<'_>,
        key: DialogKey,
        party: usize,
        description: Option<Description>,
        is_final: bool,
    ) {
        let dialog = &mut self.dialogs[key];
        if let Some(description) = description {
            self.shares_ports |= description.floor_ssrc.is_some();
            for address in description.audio.into_iter().chain([description.floor]) {
                let listed = self.by_address.entry(address).or_default();
                listed.retain(|entry| *entry != (key, party));
                if listed.len() >= MAX_PER_ADDRESS {
                    listed.remove(0);
                }
                listed.push((key, party));
            }
            dialog.descriptions[party] = Some(description);
            dialog.offerer.get_or_insert(party);
        }
        let is_first = dialog.first_answer.is_none();
        if is_final && dialog.offerer != Some(party) {
            dialog.answer = Some(legs.now());
            dialog.first_answer.get_or_insert(legs.now());
        }
        if dialog.legs.is_empty() && dialog.answer.is_some() {
            self.meet_running_leg(legs, key);
        }
        for leg in self.dialogs[key].legs.clone() {
            let Some(&(_, client)) = self.of_leg.get(leg).filter(|_| legs.live(leg).is_some()) else { continue };
            self.apply_terms(legs, leg, is_first);
            let tags = self.dialogs[key].tags(client);
            let has_another = |side: Side| matches!((tags[side as usize], legs[leg].headers().ssrc(side)), (Tag::Ssrc(tag), Some(seen)) if tag != seen);
            if Side::BOTH.into_iter().any(has_another) {
                // What it has carried so far was of another call.
                legs.leg(leg).on_other_call();
                legs.tell(News::Unseen(leg));
            }
            legs.set_routes(leg, tags);
        }
    }

    /// A dialog is answered whose addresses already carry a leg.
    fn meet_running_leg(&mut self, legs: &mut Registry<'_>, key: DialogKey) {
        let dialog = &self.dialogs[key];
        let (Some(src), Some(dst), None) =
            (dialog.floor(CALLER), dialog.floor(CALLEE), dialog.floor_ssrc(CALLER).or(dialog.floor_ssrc(CALLEE)))
        else {
            return;
        };
        let Some((leg, side)) = legs.routes().find(src, dst, Tag::None) else { return };
        let is_set_up = dialog.descriptions.iter().flatten().any(|description| description.granted);
        if legs[leg].terms().is_some() || legs[leg].has_ended() || is_set_up {
            legs.close(leg, Closing::NextCall);
        } else {
            // Either a re-INVITE in a call older than the capture, or a new call.
            let now = legs.now();
            legs.leg(leg).record_mut().on_possible_start(now.at);
            legs.tell(News::Unseen(leg));
            self.dialogs[key].used = true;
            self.attach(legs, leg, key, if side == Side::Client { CALLER } else { CALLEE });
        }
    }

    /// Gives a new leg its dialog, if it has one, and the tags of its routes.
    pub fn claim(&mut self, legs: &mut Registry<'_>, leg: LegKey, header: Option<(Side, u32)>) -> Option<[Tag; 2]> {
        let (key, client) = self.find(legs[leg].client(), legs[leg].server(), header)?;
        let dialog = &self.dialogs[key];
        let tags = dialog.tags(client);
        // Only its header SSRC can show that a second leg is of a dialog that shares its ports.
        if header.is_none() && tags != [Tag::None; 2] && dialog.legs.iter().any(|&it| legs.live(it).is_some()) {
            return None;
        }
        self.attach(legs, leg, key, client);
        self.apply_terms(legs, leg, true);
        Some(tags)
    }

    fn attach(&mut self, legs: &mut Registry<'_>, key: LegKey, dialog_key: DialogKey, client: usize) {
        let (id, server, dialog) = (legs[key].id(), legs[key].server().host, &mut self.dialogs[dialog_key]);
        dialog.legs.retain(|other| legs.live(*other).is_some());
        for &other in &dialog.legs {
            let other = legs[other].id();
            legs.roster().join(id, other);
        }
        dialog.legs.push(key);
        dialog.client_host = Some(legs[key].client().host);
        dialog.frames.drain(..).for_each(|frame| legs.tell(News::Frame(id, frame)));
        legs.roster().describe(id, &dialog.uris[client], dialog.group.clone(), dialog.session_type.clone());
        self.of_leg.insert(key, (dialog_key, client));
        legs.leg(key).agree(Terms { answered: None, hold_from: NEVER, queueing: false, priority: None });
        let same_group = dialog.group.clone().and_then(|group| self.by_group.insert((server, group), key));
        if let Some(other) = same_group.filter(|&other| legs.live(other).is_some_and(|other| !other.has_ended())) {
            legs.guess_together(key, other, true);
        }
    }

    /// Brings a leg's terms up to date with its dialog.
    fn apply_terms(&mut self, legs: &mut Registry<'_>, key: LegKey, is_first: bool) {
        let (Some(&(dialog, client)), Some(&terms)) = (self.of_leg.get(key), legs[key].terms()) else { return };
        let dialog = &mut self.dialogs[dialog];
        let offer = dialog.offerer.and_then(|party| dialog.descriptions[party].clone()).unwrap_or_default();
        let answer = dialog.offerer.and_then(|party| dialog.descriptions[1 - party].clone());
        let (client_offers, originating) = (dialog.offerer == Some(client), client == CALLER);
        let implicit = client_offers && offer.implicit_request;
        if implicit && (!dialog.used || !is_first) {
            legs.tell(News::Negotiation(key, Negotiation::ImplicitRequest));
        }
        // The excerpts have any call but a chat start with a request; later releases go by the SDP alone.
        let may_ask = originating && (offer.implicit_request || dialog.session_type.as_deref() != Some("chat"));
        let untouched = !legs[key].record().has_sent(Side::Server);
        let open = Terms { hold_from: NEVER, answered: dialog.answer.or(terms.answered), ..terms };
        let Some(stamp) = dialog.answer else {
            if client_offers && originating && untouched && dialog.first_answer.is_none() && !dialog.used {
                legs.tell(News::Negotiation(key, Negotiation::Offered { may_ask, may_be_granted: offer.granted }));
            }
            return legs.leg(key).agree(open);
        };
        let hold_from = stamp.at + if is_first { 0 } else { legs.settings().in_flight };
        let binding = answer.as_ref().filter(|_| !legs[key].is_on_session());
        let agreed = |answer: &Description| Terms {
            hold_from,
            queueing: offer.queueing && answer.queueing,
            priority: answer.priority,
            ..open
        };
        legs.leg(key).agree(binding.map_or(open, agreed));
        if !std::mem::replace(&mut dialog.used, true) {
            let granted = client_offers && answer.is_some_and(|answer| answer.granted);
            if granted && untouched {
                legs.leg(key).start_turn(stamp);
                legs.on_grant(key);
            }
            let set_up = Negotiation::SetUp { stamp, originating, may_ask, implicit, granted, untouched };
            legs.tell(News::Negotiation(key, set_up));
        }
        legs.tell(News::Negotiation(key, Negotiation::Answered { originating }));
    }

    pub fn described_media(&self, legs: &Registry<'_>, src: Endpoint, dst: Endpoint) -> Option<Described> {
        let audio = |dialog: &Dialog, party: usize| dialog.descriptions[party].as_ref().and_then(|it| it.audio);
        let by_src = self
            .at(src)
            .filter(|&(_, dialog, party)| audio(dialog, party) == Some(src) && audio(dialog, 1 - party) == Some(dst));
        let by_dst = self.at(dst).map(|(key, dialog, party)| (key, dialog, 1 - party)).filter(|&(_, dialog, party)| {
            audio(dialog, 1 - party) == Some(dst)
                && dialog.hosts[party] == src.host
                && audio(dialog, party).is_some_and(|it| it.host != src.host)
        });
        let (_, dialog, sender) = only(by_src.chain(only(by_dst)))?;
        if let Some(&leg) = dialog.legs.iter().rev().find(|&&leg| legs.live(leg).is_some()) {
            let is_client = self.of_leg.get(leg)?.1 == sender;
            return Some(Described::Leg(leg, if is_client { Side::Client } else { Side::Server }));
        }
        // A floor granted in the answer shows first as RTP.
        let granted = dialog.descriptions[1 - sender].as_ref()?.granted
            && dialog.offerer == Some(sender)
            && !dialog.used
            && dialog.answer.is_some();
        let client = dialog.floor(sender).filter(|it| granted && it.host == src.host)?;
        let header = dialog.floor_ssrc(1 - sender).map(|ssrc| (Side::Client, ssrc));
        Some(Described::Grantee { client, server: dialog.floor(1 - sender)?, header })
    }
}
