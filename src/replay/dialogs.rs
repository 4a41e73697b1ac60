//! SIP dialogs: what their SDP has negotiated for a leg, and when the call starts and ends.

use super::belief::{Belief, Delivery};
use super::hold::Want;
use super::leg::{Leg, Side};
use super::legs::{Route, Tag};
use super::{Clue, Context, LegKey, Replay, What, only};
use crate::capture::time::{LONG_AGO, NEVER, Nanos, Stamp};
use crate::capture::{Datagram, Endpoint, Host};
use crate::machine::{Facts, Guard, participant, towards};
use crate::wire::sdp::Description;
use crate::wire::sip::Sip;
use crate::wire::{Kind, Message, field};
use foldhash::HashMap;
use slotmap::{SlotMap, new_key_type};
use smallvec::SmallVec;

pub const MAX_DIALOGS: usize = super::capacity(250_000);
/// Dialogs kept for one address: those of a server with one port are found by their client's.
const MAX_PER_ADDRESS: usize = 64;
const MAX_FRAMES: usize = 64;
const CALLER: usize = 0;
const CALLEE: usize = 1;

new_key_type! { struct DialogKey; }

/// What SIP has settled for a leg.
#[derive(Clone, Debug)]
pub struct Terms {
    dialog: DialogKey,
    /// Which party of the dialog is the client.
    client: usize,
    pub answered: Option<Stamp>,
    /// From when the rest holds: never while an offer is open.
    pub hold_from: Nanos,
    queueing: bool,
    priority: Option<u8>,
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
    /// Some dialog has `mc_floor_ssrc`.
    pub shares_ports: bool,
}

impl Dialogs {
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

    pub fn close_quiet_since(&mut self, since: Nanos, legs: &SlotMap<LegKey, Leg>) {
        self.dialogs.retain(|_, dialog| {
            dialog.active_at >= since || !dialog.ended && dialog.legs.iter().any(|&leg| legs.contains_key(leg))
        });
        self.by_call_id.retain(|_, key| self.dialogs.contains_key(*key));
        self.by_address.retain(|_, listed| listed.iter().any(|(key, _)| self.dialogs.contains_key(*key)));
        self.by_group.retain(|_, leg| legs.contains_key(*leg));
    }
}

impl Replay<'_> {
    pub(super) fn sip(&mut self, datagram: &Datagram<'_>, sip: Sip) {
        let Some(key) = self.dialog_of(datagram, &sip) else { return };
        let (dialog, now) = (&mut self.dialogs.dialogs[key], self.cx.now);
        dialog.active_at = now.at;
        let asker = if sip.from == dialog.uris[CALLER] { CALLER } else { CALLEE };
        let sender = if sip.status.is_none() { asker } else { 1 - asker };
        dialog.group = dialog.group.take().or(sip.group);
        dialog.session_type = dialog.session_type.take().or(sip.session_type);
        let is_current = dialog.invite == (asker, sip.sequence);
        match (sip.method.as_str(), sip.status) {
            ("INVITE" | "UPDATE", None) if !is_current && (sip.method == "INVITE" || sip.description.is_some()) => {
                (dialog.invite, dialog.offerer, dialog.answer) = ((asker, sip.sequence), None, None);
                self.describe(key, sender, sip.description, false);
            }
            ("INVITE" | "UPDATE", Some(status @ 100..=299)) if dialog.answer.is_none() => {
                self.describe(key, sender, sip.description, status >= 200)
            }
            ("ACK", None) if dialog.answer.is_none() && sip.description.is_some() => {
                self.describe(key, sender, sip.description, true)
            }
            ("INVITE", Some(300..)) if is_current && dialog.first_answer.is_none() => {
                // After a challenge the INVITE comes again; what was offered so far binds nobody.
                (dialog.descriptions, dialog.offerer) = Default::default();
            }
            ("BYE", None | Some(200..=299)) => {
                dialog.ended = true;
                // The BYE may take longer through the SIP core than floor control takes.
                let trailing =
                    if sip.status.is_none() { self.cx.settings.answer_timeout } else { self.cx.settings.in_flight };
                for &leg in &dialog.legs {
                    self.legs.get_mut(leg).into_iter().for_each(|leg| leg.end(&mut self.cx, trailing));
                }
            }
            _ => {}
        }
        let dialog = &mut self.dialogs.dialogs[key];
        let frames = datagram.fragments.iter().copied().chain([now.frame]).filter(|_| self.cx.interest.frames);
        match dialog.legs.iter().find_map(|&leg| self.legs.get(leg)) {
            Some(leg) => frames.for_each(|frame| self.cx.observer.frame(leg.id, frame)),
            None => dialog.frames.extend(frames.take(MAX_FRAMES.saturating_sub(dialog.frames.len()))),
        }
    }

    /// The dialog of a message; a new one if the message describes floor control.
    fn dialog_of(&mut self, datagram: &Datagram<'_>, sip: &Sip) -> Option<DialogKey> {
        let known = self.dialogs.by_call_id.get(&sip.call_id).copied();
        if known.is_some() || sip.description.is_none() || sip.method != "INVITE" {
            return known;
        }
        if self.dialogs.dialogs.len() >= MAX_DIALOGS {
            self.intake.tally.over_limit(self.cx.now, "live SIP dialogs", MAX_DIALOGS);
            return None;
        }
        let (src, dst) = (datagram.src.host, datagram.dst.host);
        let key = self.dialogs.dialogs.insert(Dialog {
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
            active_at: self.cx.now.at,
        });
        self.dialogs.by_call_id.insert(sip.call_id.clone(), key);
        Some(key)
    }

    /// Takes in an offer or an answer. `is_final` marks a 2xx, or the ACK with the answer to an offer in one.
    fn describe(&mut self, key: DialogKey, party: usize, description: Option<Description>, is_final: bool) {
        let (dialogs, now) = (&mut self.dialogs, self.cx.now);
        let dialog = &mut dialogs.dialogs[key];
        if let Some(description) = description {
            dialogs.shares_ports |= description.floor_ssrc.is_some();
            for address in description.audio.into_iter().chain([description.floor]) {
                let listed = dialogs.by_address.entry(address).or_default();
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
            dialog.answer = Some(now);
            dialog.first_answer.get_or_insert(now);
        }
        if dialog.legs.is_empty() && dialog.answer.is_some() {
            self.meet_running_leg(key);
        }
        for leg in self.dialogs.dialogs[key].legs.clone() {
            self.apply_terms(leg, is_first);
            if let Some(terms) = self.legs.get(leg).and_then(|leg| leg.terms.as_ref()) {
                self.set_routes(leg, self.dialogs.dialogs[key].tags(terms.client));
            }
        }
    }

    /// A dialog is answered whose addresses already carry a leg.
    fn meet_running_leg(&mut self, key: DialogKey) {
        let dialog = &self.dialogs.dialogs[key];
        let (Some(src), Some(dst), None) =
            (dialog.floor(CALLER), dialog.floor(CALLEE), dialog.floor_ssrc(CALLER).or(dialog.floor_ssrc(CALLEE)))
        else {
            return;
        };
        let Some(&(leg, side)) = self.directory.routes.get(&Route { src, dst, tag: Tag::None }) else { return };
        let is_set_up = dialog.descriptions.iter().flatten().any(|description| description.granted);
        if self.legs[leg].terms.is_some() || self.legs[leg].ended.is_some() || is_set_up {
            self.close_leg(leg);
        } else {
            // Either a re-INVITE in a call older than the capture, or a new call.
            self.legs[leg].forget(self.cx.now.at);
            self.legs[leg].doubt_parked(|_| true);
            self.legs[leg].sequence.may_restart = true;
            self.dialogs.dialogs[key].used = true;
            self.attach(leg, key, if side == Side::Client { CALLER } else { CALLEE });
        }
    }

    /// Gives a new leg its dialog, if it has one, and the tags of its routes.
    pub(super) fn claim_dialog(&mut self, leg: LegKey, header: Option<(Side, u32)>) -> Option<[Tag; 2]> {
        let (key, client) = self.dialogs.find(self.legs[leg].client(), self.legs[leg].server(), header)?;
        let dialog = &self.dialogs.dialogs[key];
        let tags = dialog.tags(client);
        // Only its header SSRC can show that a second leg is of a dialog that shares its ports.
        if header.is_none() && tags != [Tag::None; 2] && dialog.legs.iter().any(|&it| self.legs.contains_key(it)) {
            return None;
        }
        self.attach(leg, key, client);
        self.apply_terms(leg, true);
        Some(tags)
    }

    fn attach(&mut self, key: LegKey, dialog_key: DialogKey, client: usize) {
        let (leg, dialog) = (&self.legs[key], &mut self.dialogs.dialogs[dialog_key]);
        dialog.legs.retain(|other| self.legs.contains_key(*other));
        dialog.legs.iter().for_each(|&other| self.roster.join(leg.id, self.legs[other].id));
        dialog.legs.push(key);
        dialog.client_host = Some(leg.client().host);
        dialog.frames.drain(..).for_each(|frame| self.cx.observer.frame(leg.id, frame));
        if dialog.group.is_some() || dialog.session_type.is_some() {
            self.roster.groups.push((leg.id, dialog.group.clone(), dialog.session_type.clone()));
        }
        // The SIP identity need not be the MCPTT ID, so it names the participant in reports only.
        self.roster.get(leg.id).user = Some(dialog.uris[client].as_str().into());
        let same_group =
            dialog.group.clone().and_then(|group| self.dialogs.by_group.insert((leg.server().host, group), key));
        self.legs[key].terms = Some(Box::new(Terms {
            dialog: dialog_key,
            client,
            answered: None,
            hold_from: NEVER,
            queueing: false,
            priority: None,
        }));
        if let Some(other) = same_group.filter(|&other| self.legs.get(other).is_some_and(|other| other.ended.is_none()))
        {
            self.guess_together(key, other);
        }
    }

    /// Brings a leg's terms up to date with its dialog.
    fn apply_terms(&mut self, key: LegKey, is_first: bool) {
        let (Some(leg), cx) = (self.legs.get_mut(key), &mut self.cx) else { return };
        let Some(terms) = leg.terms.as_mut() else { return };
        let dialog = &mut self.dialogs.dialogs[terms.dialog];
        let offer = dialog.offerer.and_then(|party| dialog.descriptions[party].clone()).unwrap_or_default();
        let client_offers = dialog.offerer == Some(terms.client);
        let answer = dialog.offerer.and_then(|party| dialog.descriptions[1 - party].clone());
        terms.hold_from = NEVER;
        if client_offers && offer.implicit_request && (!dialog.used || !is_first) {
            leg.belief.requests_implicitly(cx.now.at);
            (leg.hold.want, leg.hold.asked_at) = (Want::Yes, None);
        }
        let originating = terms.client == CALLER;
        // The excerpts have any call but a chat start with a request; later releases go by the SDP alone.
        let may_ask = originating && (offer.implicit_request || dialog.session_type.as_deref() != Some("chat"));
        let at_start = participant::NO_PERMISSION | if may_ask { participant::PENDING_REQUEST } else { 0 };
        let untouched = !leg.ends[Side::Server].has_sent();
        let Some(stamp) = dialog.answer else {
            // What comes ahead of the 200 OK is stored, and then meets the first state (6.2.4.2.2).
            if client_offers && originating && untouched && dialog.first_answer.is_none() && !dialog.used {
                let by_answer = if offer.granted { participant::HAS_PERMISSION } else { 0 };
                leg.belief = Belief::of(at_start | by_answer, cx.now.at);
            }
            return;
        };
        if let Some(answer) = answer.as_ref().filter(|_| leg.session.is_none()) {
            (terms.queueing, terms.priority) = (offer.queueing && answer.queueing, answer.priority);
            terms.hold_from = stamp.at + if is_first { 0 } else { cx.settings.in_flight };
        }
        terms.answered = Some(stamp);
        leg.start_stored_deadlines(cx, originating);
        if std::mem::replace(&mut dialog.used, true) {
            return;
        }
        let granted = client_offers && answer.is_some_and(|answer| answer.granted);
        if untouched {
            leg.belief = Belief::of(if granted { participant::HAS_PERMISSION } else { at_start }, stamp.at);
            leg.view = if granted { towards::PERMITTED } else { towards::IDLE | towards::TAKEN };
            leg.hold.want = if may_ask { Want::Yes } else { Want::No(LONG_AGO) };
        }
        leg.tell_of_set_up(cx, stamp, originating, offer.implicit_request && client_offers, granted);
        if granted && leg.hold.granted.is_none() && leg.hold.withdrawn.is_none() {
            leg.receive(
                cx,
                Delivery { kind: Kind::Granted, optional: true, sure: Facts::NONE, open: Facts::of(Guard::Implicit) },
            );
            leg.view |= towards::PERMITTED;
            leg.on_grant(cx, stamp, 0, false);
            self.start_turn(key, stamp, false, false);
        }
    }

    /// The leg and the sending side of an RTP stream that SDP has described.
    pub(super) fn described_media(&mut self, src: Endpoint, dst: Endpoint) -> Option<(LegKey, Side)> {
        let audio = |dialog: &Dialog, party: usize| dialog.descriptions[party].as_ref().and_then(|it| it.audio);
        let by_src = self
            .dialogs
            .at(src)
            .filter(|&(_, dialog, party)| audio(dialog, party) == Some(src) && audio(dialog, 1 - party) == Some(dst));
        let by_dst =
            self.dialogs.at(dst).map(|(key, dialog, party)| (key, dialog, 1 - party)).filter(|&(_, dialog, party)| {
                audio(dialog, 1 - party) == Some(dst)
                    && dialog.hosts[party] == src.host
                    && audio(dialog, party).is_some_and(|it| it.host != src.host)
            });
        let found: SmallVec<[_; 2]> = by_src.chain(only(by_dst)).take(2).collect();
        let &[(_, dialog, sender)] = &found[..] else { return None };
        let running = dialog.legs.iter().rev().find_map(|&leg| self.legs.get(leg));
        if let Some(leg) = running {
            return Some((leg.key, if leg.terms.as_ref()?.client == sender { Side::Client } else { Side::Server }));
        }
        // A floor granted in the answer shows first as RTP.
        let granted = dialog.descriptions[1 - sender].as_ref()?.granted
            && dialog.offerer == Some(sender)
            && !dialog.used
            && dialog.answer.is_some();
        let (client, server) =
            (dialog.floor(sender).filter(|it| granted && it.host == src.host)?, dialog.floor(1 - sender)?);
        // Where calls share these ports, this picks the dialog.
        let header = dialog.floor_ssrc(1 - sender).map(|ssrc| (Side::Client, ssrc));
        drop(found);
        Some((self.open_leg(client, server, header)?, Side::Client))
    }
}

impl Leg {
    fn binding_terms(&self, cx: &Context<'_>) -> Option<&Terms> {
        self.terms.as_deref().filter(|terms| cx.now.at >= terms.hold_from)
    }

    /// A client that sends has had its 200 OK, even if the capture has not.
    #[inline]
    pub fn presume_answer(&mut self, cx: &mut Context<'_>) {
        if let Some(terms) = self.terms.as_mut().filter(|terms| terms.answered.is_none()) {
            terms.answered = Some(cx.now);
            self.start_stored_deadlines(cx, false);
            self.tell_stored(cx);
        }
    }

    #[inline]
    pub fn check_priority(&mut self, cx: &mut Context<'_>, request: &Message<'_>) {
        let Some(terms) = self.binding_terms(cx) else { return };
        if let Some((asked, limit)) =
            request.octet(field::PRIORITY).zip(terms.priority).filter(|(asked, limit)| asked > limit)
        {
            let anomaly = self.blame(Side::Client, What::PriorityAboveNegotiated { asked, limit }, cx.now);
            self.report(cx, anomaly.citing(Clue::SdpAnswer, terms.answered.map(|stamp| stamp.frame)).unless_lost());
        }
    }

    pub fn check_queueing(&mut self, cx: &mut Context<'_>) {
        if let Some(terms) = self.binding_terms(cx).filter(|terms| !terms.queueing) {
            let anomaly = self.blame(Side::Server, What::QueueingNotNegotiated, cx.now);
            self.report(cx, anomaly.citing(Clue::SdpAnswer, terms.answered.map(|stamp| stamp.frame)).unless_lost());
        }
    }
}
