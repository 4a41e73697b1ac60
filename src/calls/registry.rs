//! All live legs and their calls: what `replay` and `rules` ask about who is who.

use super::amount::Advance;
use super::leg::{CallKey, Leg, LegKey};
use super::limits::{Limit, LimitHits};
use super::membership::Membership;
use super::news::{CallEvent, Closing, IdentityViolation};
use super::party::{Party, Role, Side, Talker};
use super::roster::{LegDirectory, LegEntry};
use super::routes::{Detour, Flow, Routes, Tag};
use super::settings::{Settings, UNSEEN_GRANT};
use super::speakers::Speakers;
use crate::capture::time::{LONG_AGO, Nanos, Stamp};
use crate::capture::{Count, Endpoint, Host};
use crate::machine::Timer;
use crate::wire::Kind;
use foldhash::{HashMap, HashSet};
use slotmap::{SecondaryMap, SlotMap};
use std::collections::{BTreeMap, VecDeque};

/// Beyond this, a flow on other ports is a leg of its own.
const DETOURS: Limit = Limit::new("flows on a second port", 1 << 18, "packet");
/// Each takes about 3 KiB.
const LEGS: Limit = Limit::large("live legs", 250_000, "packet");
/// Beyond this, a participating function is known only on the legs where it has shown itself.
const MAX_STAND_INS: usize = 4_096;

/// The item, if there is exactly one.
pub(super) fn only<T>(mut items: impl Iterator<Item = T>) -> Option<T> {
    items.next().filter(|_| items.next().is_none())
}

/// The legs that the capture shows too little of.
#[derive(Clone, Copy, Debug, Default)]
pub struct CaptureGaps {
    /// It has one direction only, where something needs the other.
    pub one_way: Count,
    /// They carry several calls, with no SDP to tell them apart.
    pub shared_ports: u64,
    /// They were granted the floor, and their RTP is not in the capture.
    pub without_media: u64,
}

pub struct Legs<'a> {
    settings: &'a Settings,
    /// The frame at hand.
    now: Stamp,
    /// The frame at which the recorded time last jumped back. How much time passed there is not known.
    continuous_since: u64,
    legs: SlotMap<LegKey, Leg>,
    routes: Routes,
    speakers: Speakers,
    membership: Membership,
    roster: LegDirectory,
    /// For a leg below a relay, the place in the roster of the one above.
    uppers: SecondaryMap<LegKey, u32>,
    /// When an MBMS subchannel last carried floor control.
    mbms_at: Nanos,
    /// The hosts that have acknowledged in a listener's place, as a participating function does for MBMS.
    stand_ins: HashSet<Host>,
    /// When each host was last sent RTP that no leg is known to own.
    unplaced: HashMap<Host, Nanos>,
    news: VecDeque<CallEvent>,
    /// Closed legs, which stay readable until all news is taken.
    closed: Vec<LegKey>,
    /// Closed legs whose call is not closed yet.
    awaiting_call: Vec<u32>,
    shortfall: CaptureGaps,
    excess: LimitHits,
}

impl std::ops::Index<LegKey> for Legs<'_> {
    type Output = Leg;

    fn index(&self, key: LegKey) -> &Leg {
        &self.legs[key]
    }
}

impl<'a> Legs<'a> {
    pub fn settings(&self) -> &'a Settings {
        self.settings
    }

    pub fn now(&self) -> Stamp {
        self.now
    }

    /// Whether `at` is so recent that a packet seen then may still be on its way, or its answer.
    pub fn in_flight(&self, at: Nanos) -> bool {
        self.now.at - at <= self.settings.in_flight
    }

    pub fn get(&self, key: LegKey) -> Option<&Leg> {
        self.legs.get(key)
    }

    pub fn call(&self, key: LegKey) -> CallKey {
        self.membership.call(key)
    }

    /// The legs that are proven to be in a call.
    pub fn members(&self, call: CallKey) -> &[LegKey] {
        self.membership.members(call)
    }

    /// Who a leg was, whether it is live or closed. Its call has no number yet.
    pub fn entry(&self, id: u32) -> &LegEntry {
        &self.roster.entries()[id as usize]
    }

    pub fn is_two_way(&self, leg: &Leg) -> bool {
        self.routes.is_two_way(leg)
    }

    pub fn mbms_at(&self) -> Nanos {
        self.mbms_at
    }

    /// Idle and Taken may be reaching it on an MBMS subchannel instead.
    pub fn may_listen_to_mbms(&self, leg: &Leg) -> bool {
        let notice_at = leg.history().idle_or_taken_at();
        notice_at == LONG_AGO || self.mbms_at > notice_at + self.settings.in_flight
    }

    /// A participating function speaks for the participant, and may tell it of the floor by MBMS.
    pub fn has_stand_in(&self, leg: &Leg) -> bool {
        leg.role(Side::Client) == Role::Participating
            || !self.stand_ins.is_empty()
                && !leg.has_stated_role(Side::Client)
                && self.stand_ins.contains(&leg.client().host)
    }

    /// When its client's host was last seen to be sent RTP that may or may not have been for this leg.
    pub fn unplaced_speech_at(&self, leg: &Leg) -> Nanos {
        self.unplaced_speech_to(leg.client().host)
    }

    pub(super) fn unplaced_speech_to(&self, host: Host) -> Nanos {
        self.unplaced.get(&host).copied().unwrap_or(LONG_AGO)
    }

    /// Several participants of this leg's server have this SSRC.
    pub fn is_shared(&self, leg: &Leg, ssrc: u32) -> bool {
        self.speakers.sharing(leg.server().host, ssrc) > 1
    }

    /// Another leg has the same client host and the same port of the server.
    pub fn has_neighbour(&self, key: LegKey) -> bool {
        let leg = &self.legs[key];
        let is_beside =
            |other: &Leg| other.server() == leg.server() && other.client() != leg.client() && !other.has_ended();
        self.speakers.between(leg.client().host, leg.server().host).iter().any(|&other| is_beside(&self.legs[other]))
    }

    /// Another leg of its host has the SSRC of its speech.
    pub fn has_same_host_and_ssrc(&self, leg: &Leg) -> bool {
        self.speakers.namesakes(leg.client().host, leg.uplink_rtp().ssrc()).len() > 1
    }

    /// One of those has been granted the floor.
    pub fn has_same_host_and_ssrc_with_floor(&self, key: LegKey) -> bool {
        let namesakes = self.speakers.namesakes(self[key].client().host, self[key].uplink_rtp().ssrc());
        namesakes.iter().any(|&other| other != key && self[other].turn().is_some())
    }

    /// Whether a Floor Taken names this participant; `None` where the capture cannot tell.
    pub fn is_named(&self, key: LegKey, talker: Talker) -> Option<bool> {
        let leg = &self.legs[key];
        match leg.name().compare(talker) {
            [_, Some(true)] if talker.ssrc.is_none_or(|ssrc| self.speakers.has(key, ssrc)) => Some(true),
            // One user on two devices, or an SSRC that only the server knows it by.
            [_, Some(true)] | [None, None] => None,
            [Some(true), _] if talker.ssrc.is_some_and(|ssrc| self.is_shared(leg, ssrc)) => {
                leg.user().filter(|user| user.is_declared && talker.identity.is_some()).map(|_| false)
            }
            [Some(true), by_identity] => by_identity.is_none().then_some(true),
            [Some(false), _] | [None, Some(false)] => Some(false),
        }
    }

    /// The participant of this leg's server that a Floor Taken names.
    pub fn find_named(&self, key: LegKey, talker: Talker) -> Option<LegKey> {
        let by_ssrc = talker.ssrc.and_then(|ssrc| self.speakers.sole(self.legs[key].server().host, ssrc));
        let members = self.members(self.call(key)).iter().copied();
        let fits = |&other: &LegKey| !self.legs[other].is_closed() && self.is_named(other, talker) == Some(true);
        // A trunk may still have the same user from an earlier call.
        by_ssrc.filter(fits).or_else(|| members.filter(fits).max_by_key(|&it| self.legs[it].history().active_at()))
    }
}

/// What only `calls` asks and tells.
impl<'a> Legs<'a> {
    pub(super) fn new(settings: &'a Settings) -> Self {
        Self {
            settings,
            now: Stamp::default(),
            continuous_since: 0,
            legs: SlotMap::default(),
            routes: Routes::default(),
            speakers: Speakers::default(),
            membership: Membership::default(),
            roster: LegDirectory::default(),
            uppers: SecondaryMap::new(),
            mbms_at: LONG_AGO,
            stand_ins: HashSet::default(),
            unplaced: HashMap::default(),
            news: VecDeque::new(),
            closed: Vec::new(),
            awaiting_call: Vec::new(),
            shortfall: CaptureGaps::default(),
            excess: LimitHits::default(),
        }
    }

    pub(super) fn advance(&mut self, now: Stamp) {
        self.now = now;
    }

    pub(super) fn doubt_continuity(&mut self) {
        self.continuous_since = self.now.frame;
    }

    pub fn continuous_since(&self) -> u64 {
        self.continuous_since
    }

    pub(super) fn live(&self, key: LegKey) -> Option<&Leg> {
        self.legs.get(key).filter(|leg| !leg.is_closed())
    }

    pub(super) fn all(&self) -> impl ExactSizeIterator<Item = (LegKey, &Leg)> {
        self.legs.iter()
    }

    pub(super) fn leg(&mut self, key: LegKey) -> &mut Leg {
        &mut self.legs[key]
    }

    pub(super) fn try_leg(&mut self, key: LegKey) -> Option<&mut Leg> {
        self.legs.get_mut(key)
    }

    pub(super) fn routes(&self) -> &Routes {
        &self.routes
    }

    pub(super) fn routes_mut(&mut self) -> &mut Routes {
        &mut self.routes
    }

    pub(super) fn speakers(&self) -> &Speakers {
        &self.speakers
    }

    pub(super) fn membership(&self) -> &Membership {
        &self.membership
    }

    pub(super) fn mark_over(&mut self, key: LegKey, is_over: bool) {
        self.membership.mark_over(key, is_over);
    }

    pub(super) fn roster(&mut self) -> &mut LegDirectory {
        &mut self.roster
    }

    pub(super) fn admits(&mut self, limit: &Limit, count: usize) -> bool {
        self.excess.admits(limit, count, self.now)
    }

    pub(super) fn tell(&mut self, news: CallEvent) {
        self.news.push_back(news);
    }

    pub(super) fn report_violation(&mut self, leg: LegKey, by: Side, violation: IdentityViolation) {
        self.tell(CallEvent::Violation { leg, by, stamp: self.now, violation });
    }

    pub(super) fn has_events(&self) -> bool {
        !self.news.is_empty()
    }

    /// Once all is taken, the closed legs give their memory back.
    pub(super) fn next_event(&mut self) -> Option<CallEvent> {
        self.news.pop_front().or_else(|| {
            for key in self.closed.drain(..) {
                self.membership.remove(key);
                self.legs.remove(key);
            }
            None
        })
    }

    pub(super) fn on_mbms(&mut self) {
        self.mbms_at = self.now.at;
    }

    pub(super) fn on_stand_in(&mut self, host: Host) {
        if self.stand_ins.len() < MAX_STAND_INS {
            self.stand_ins.insert(host);
        }
    }

    /// A packet on a leg, which may end a pause.
    pub(super) fn on_packet(&mut self, key: LegKey) {
        let leg = &mut self.legs[key];
        match leg.may_end_unseen() {
            true => leg.history_mut().on_packet(self.now.at, self.settings.timer(Timer::T4)),
            false => leg.history_mut().goes_on(self.now.at),
        }
    }

    /// A packet of the participant's own RTP that is worth a look.
    pub(super) fn on_speech(&mut self, key: LegKey, advance: Advance) {
        self.on_packet(key);
        let leg = &mut self.legs[key];
        leg.uplink_rtp_mut().count(advance, self.now.at);
        leg.uplink_rtp_mut().on_look(self.now, self.continuous_since);
        // A call can open with speech, if its SDP grants the floor.
        if leg.history().resumed_at() == self.now.at {
            leg.history_mut().on_sign_of_new_call();
        }
        self.tell(CallEvent::Speech { leg: key, sure: true });
    }

    /// A packet of RTP to the leg's client. Says whether the leg is still there.
    pub(super) fn on_heard(&mut self, key: LegKey, ssrc: u32, place: (u16, u32)) -> bool {
        let Some(leg) = self.legs.get_mut(key) else { return false };
        let is_due = leg.downlink_rtp_mut().on_packet(ssrc, place, self.now);
        // Only a relay is to pass it on, and only a joiner can have been told nothing.
        if is_due
            && (!leg.served().is_empty()
                || (leg.sdp().is_some() || leg.is_on_session()) && leg.history().idle_or_taken_at() == LONG_AGO)
        {
            self.tell(CallEvent::Heard(key));
        }
        true
    }

    pub(super) fn on_unplaced_speech(&mut self, to: Host) {
        self.unplaced.insert(to, self.now.at);
    }

    pub(super) fn forget_unplaced_speech(&mut self, before: Nanos) {
        self.unplaced.retain(|_, at| *at >= before.min(self.now.at - UNSEEN_GRANT));
    }

    /// What comes in on `upper` is passed on to `lower`.
    pub(super) fn link(&mut self, lower: LegKey, upper: LegKey) {
        if self.legs[lower].upper() != Some(upper) {
            let mut served = self.legs[upper].take_served();
            if served.len().is_power_of_two() {
                served.sort_unstable();
                served.dedup();
                served.retain(|&key| self.live(key).is_some_and(|leg| leg.upper() == Some(upper)));
            }
            served.push(lower);
            self.legs[upper].serve(served);
            self.legs[lower].link(Side::Server, upper);
        }
    }

    /// A leg in a call of its own, that no route leads to yet.
    pub(super) fn open(&mut self, parties: [Party; 2]) -> Option<LegKey> {
        self.admits(&LEGS, self.legs.len()).then_some(())?;
        let is_on_network = parties[0].role == Role::Participant;
        let stated = parties.map(|party| self.settings.role(party.address).filter(|_| is_on_network));
        let id = self.roster.add(parties[0], parties[1].address);
        let key = self.legs.insert(Leg::new(id, parties, stated, self.now));
        self.membership.add(key);
        if is_on_network {
            self.speakers.list(key, &self.legs[key]);
        }
        Some(key)
    }

    /// `tags` are those of the messages from the client and from the server.
    pub(super) fn set_routes(&mut self, key: LegKey, tags: [Tag; 2]) {
        self.legs[key].share_ports(tags.iter().any(|tag| matches!(tag, Tag::Ssrc(_))));
        self.routes.set(key, &self.legs[key], tags);
    }

    fn flow(&self, key: LegKey, from: Side) -> Flow {
        (self.legs[key].party(from).address, self.legs[key].party(from.other()).address)
    }

    /// What comes by `flow` is this side's of the leg.
    pub(super) fn divert(&mut self, flow: Flow, key: LegKey, from: Side, is_sure: bool) {
        if ![flow.0, flow.1].contains(&self.legs[key].client()) {
            self.legs[key].on_other_port(self.now.at);
        }
        if self.admits(&DETOURS, self.routes.detours()) {
            self.routes.set_detour(flow, Some(Detour { to: self.flow(key, from), used_at: self.now.at, is_sure }));
        }
    }

    /// A message has come by `flow`. A detour is over once its sender has sent by another way, or once a
    /// neighbour behind the same address shows that the host and the server's port do not tell whose it is.
    pub(super) fn review_detour(&mut self, flow: Flow, is_taken: impl Fn() -> bool) {
        let Some(detour) = self.routes.detour(flow) else { return };
        let holds = self.routes.find(detour.to.0, detour.to.1, Tag::None).is_some_and(|(key, from)| {
            let leg = &self.legs[key];
            (leg.history().sent_at(from) <= detour.used_at || self.now.at <= detour.used_at)
                && !(leg.has_ended() && is_taken())
                && !(leg.client() != if from == Side::Client { flow.0 } else { flow.1 } && self.has_neighbour(key))
        });
        self.routes.set_detour(flow, holds.then_some(Detour { used_at: detour.used_at.max(self.now.at), ..detour }));
    }

    /// The leg goes on between other addresses. For `grace`, each side may use both ways.
    pub(super) fn relocate(&mut self, key: LegKey, client: Endpoint, server: Endpoint, grace: Option<Nanos>) {
        let (leg, tags) = (&self.legs[key], self.routes.tags(key));
        let spoken = Some(leg.uplink_rtp().ssrc()).filter(|&ssrc| self.speakers.has(key, ssrc));
        let ssrcs = [leg.headers().ssrc(Side::Client), leg.name().ssrc, spoken];
        let before = Side::BOTH.map(|from| self.flow(key, from));
        self.speakers.unlist(key, &self.legs[key]);
        if self.legs[key].server() != server {
            self.routes.remove(key, self.legs[key].server(), None);
            self.routes.serve(server, key);
        }
        self.legs[key].move_ends(client, server);
        self.speakers.list(key, &self.legs[key]);
        ssrcs.into_iter().flatten().for_each(|ssrc| self.learn_ssrc(key, ssrc));
        self.set_routes(key, tags);
        for (from, flow) in Side::BOTH.into_iter().zip(before) {
            let detour = |grace| Detour { to: self.flow(key, from), used_at: self.now.at + grace, is_sure: false };
            self.routes.set_detour(flow, grace.map(detour));
        }
    }

    /// Two legs are one, and `kept` stands for both.
    pub(super) fn merge(&mut self, kept: LegKey, other: LegKey) {
        self.prove_together(kept, other);
        if let Some([kept, other]) = self.legs.get_disjoint_mut([kept, other]) {
            kept.absorb(other);
        }
        self.close(other, Closing::Mistaken);
        self.roster.replace(self.legs[other].id(), self.legs[kept].id());
    }

    pub(super) fn succeed(&mut self, new: LegKey, old: LegKey) {
        if let Some([new, old]) = self.legs.get_disjoint_mut([new, old]) {
            new.succeed(old);
        }
    }

    /// A participant's RTP may come under this SSRC.
    pub(super) fn learn_ssrc(&mut self, key: LegKey, ssrc: u32) {
        self.speakers.learn(key, &self.legs[key], ssrc);
    }

    pub(super) fn on_grant(&mut self, key: LegKey) {
        self.membership.on_grant(key);
        if !self.legs[key].uplink_rtp().is_followed() {
            self.speakers.on_grant(key, &self.legs[key]);
        }
    }

    /// The two are likely in one call. Unless the guess `is_better`, it does not replace an earlier one.
    pub(super) fn guess_together(&mut self, a: LegKey, b: LegKey, is_better: bool) {
        for (leg, other) in [(a, b), (b, a)] {
            if !self.membership.is_over(other) && (is_better || self.membership.guess_of(leg).is_none()) {
                self.membership.guess(leg, self.legs[other].id());
            }
        }
    }

    /// Unless it turns out otherwise, the report has this leg in one call with that above its relay.
    pub(super) fn serve_from(&mut self, key: LegKey, upper: u32) {
        self.uppers.insert(key, upper);
    }

    pub(super) fn prove_together(&mut self, a: LegKey, b: LegKey) {
        let calls = &self.membership;
        if calls.call(a) == calls.call(b) || calls.is_over(a) || calls.is_over(b) {
            return;
        }
        if calls.has_history(a) && calls.has_history(b) {
            // One participant has changed calls: the one whose numbers jumped.
            let jumped = self.legs[a].sequence().last_step() >= self.legs[b].sequence().last_step();
            let (mover, other) = if jumped { (a, b) } else { (b, a) };
            return self.move_leg(mover, other);
        }
        let size = |leg| (calls.is_proven(leg), calls.members(calls.call(leg)).len());
        let (smaller, larger) = if size(a) <= size(b) { (a, b) } else { (b, a) };
        for member in smallvec::SmallVec::<[_; 4]>::from_slice(calls.members(calls.call(smaller))) {
            self.move_leg(member, larger);
        }
    }

    fn move_leg(&mut self, leg: LegKey, beside: LegKey) {
        let (from, into) = (self.call(leg), self.call(beside));
        if let Some(closed) = self.membership.move_leg(leg, into) {
            self.roster.join(closed, self.legs[beside].id());
        }
        self.tell(CallEvent::Moved { leg, from });
    }

    /// The call ends for this participant. Messages may trail that for so long.
    pub(super) fn end(&mut self, key: LegKey, trailing: Nanos) {
        let Some(leg) = self.legs.get_mut(key).filter(|leg| !leg.is_closed()) else { return };
        let is_news = !leg.has_ended();
        leg.end(self.now, self.now.at + trailing);
        self.news.extend(is_news.then_some(CallEvent::Ended(key)));
    }

    pub(super) fn close(&mut self, key: LegKey, closing: Closing) {
        let Some(leg) = self.legs.get_mut(key).filter(|leg| !leg.is_closed()) else { return };
        leg.close();
        let leg = &self.legs[key];
        let (id, record) = (leg.id(), leg.history());
        let is_heir = |other: &LegKey| self.live(*other).is_some_and(|it| it.server() == leg.server());
        let heir = self.members(self.call(key)).iter().rev().take(2).copied().find(is_heir);
        self.routes.remove(key, leg.server(), heir);
        self.speakers.unlist(key, leg);
        if closing != Closing::Mistaken {
            if leg.needs_answers() && !self.routes.is_two_way(leg) {
                self.shortfall.one_way.add(record.first());
            }
            let has_talked = record.latest(Kind::Granted).at != LONG_AGO && leg.turn().is_none();
            self.shortfall.without_media +=
                u64::from(has_talked && leg.needs_answers() && !leg.uplink_rtp().is_followed());
            self.shortfall.shared_ports += u64::from(leg.headers().is_shared());
        }
        let ssrc = leg.headers().ssrc(Side::Client).or(leg.name().ssrc);
        self.roster.complete(id, leg.party(Side::Client), ssrc, leg.user().map(|user| &*user.id));
        self.roster.join(id, self.membership.retire(key, id));
        self.roster.join(id, self.uppers.remove(key).unwrap_or(id));
        self.closed.push(key);
        self.awaiting_call.push(id);
        self.tell(CallEvent::Closed(key, closing));
    }

    /// The legs of each call that has closed since the last time. A call is closed once all its legs are, and no live
    /// leg is proven or guessed to be in it.
    pub(super) fn take_closed_calls(&mut self) -> Vec<Vec<u32>> {
        if self.awaiting_call.is_empty() {
            return Vec::new();
        }
        let mut open_calls = HashSet::default();
        for (key, leg) in &self.legs {
            let links = self.membership.roster_links(key).chain(self.uppers.get(key).copied());
            open_calls.extend(links.chain([leg.id()]).map(|id| self.roster.root(id)));
        }
        let mut closed_calls: BTreeMap<u32, Vec<u32>> = BTreeMap::new();
        for id in std::mem::take(&mut self.awaiting_call) {
            let call = self.roster.root(id);
            if open_calls.contains(&call) {
                self.awaiting_call.push(id);
            } else {
                closed_calls.entry(call).or_default().push(id);
            }
        }
        closed_calls.into_values().collect()
    }

    /// What the capture has shown too little of, and the limits that it has reached.
    pub(super) fn take_gaps(&mut self) -> (CaptureGaps, LimitHits) {
        (self.shortfall, std::mem::take(&mut self.excess))
    }

    pub(super) fn finish(mut self) -> LegDirectory {
        self.roster.number_calls();
        self.roster
    }
}
