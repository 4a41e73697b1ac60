//! Relays: the non-controlling function (6.5) and the participating function (6.4).
//!
//! A host with legs on both sides is a relay, and what leaves it is matched with what has just come in.
//! On the leg above a non-controlling function, the trunk, each Track Info reference gets a leg of its own.

use super::downlink::Overheard;
use super::leg::{Leg, Proof, Side};
use super::legs::{Route, Tag};
use super::sequence::Talker;
use super::{Anomaly, Clue, LegKey, Replay, Role, What};
use crate::capture::Host;
use crate::capture::time::{Nanos, Stamp};
use crate::machine::{Event, Facts, Guard, relay, towards};
use crate::wire::{Kind, Message, field, source};
use foldhash::HashMap;
use smallvec::SmallVec;
use std::collections::VecDeque;

/// Messages into one relay that are kept for matching.
const MAX_INBOUND: usize = 256;
/// Legs that are marked when their host turns out to be a relay.
const MAX_MARKED: usize = 16;

/// A leg's place at a relay.
#[derive(Clone, Debug, Default)]
pub struct Relayed {
    /// This leg is a trunk on which Track Info has been seen.
    pub tags_seen: bool,
    /// Its client has asked or released without Track Info, so it is no non-controlling function.
    pub sent_untagged: bool,
    /// The legs of the participants behind this trunk.
    behind: Vec<LegKey>,
    /// The trunk that this participant is behind.
    pub trunk: Option<LegKey>,
    /// The leg or trunk above the relay that serves this one.
    upper: Option<LegKey>,
    pub upper_id: Option<u32>,
}

impl Leg {
    #[inline]
    pub fn is_tagged(&self) -> bool {
        self.relayed.trunk.is_some()
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Inbound {
    pub leg: LegKey,
    pub kind: Kind,
    from: Side,
    pub stamp: Stamp,
    references: usize,
    ssrc: u32,
    talker: Talker,
    pub number: Option<u16>,
}

#[derive(Default)]
struct HostLegs {
    /// On how many legs it is the client, and the server.
    counts: [u32; 2],
    /// The first few of them.
    first: SmallVec<[(LegKey, Side); 2]>,
    is_relay: bool,
}

#[derive(Default)]
pub struct Relays {
    hosts: HashMap<Host, HostLegs>,
    inbound: HashMap<Host, VecDeque<Inbound>>,
}

impl Relays {
    #[inline]
    pub fn any(&self) -> bool {
        !self.inbound.is_empty()
    }

    pub fn unlist(&mut self, leg: &Leg) {
        for side in [Side::Client, Side::Server].into_iter().filter(|_| !leg.is_tagged()) {
            let host = leg.ends[side].address.host;
            let Some(legs) = self.hosts.get_mut(&host) else { continue };
            legs.counts[side as usize] = legs.counts[side as usize].saturating_sub(1);
            legs.first.retain(|(key, _)| *key != leg.key);
            if legs.counts == [0, 0] {
                self.hosts.remove(&host);
                self.inbound.remove(&host);
            }
        }
    }

    /// What has come into a relay lately, the latest first.
    pub fn recent(&self, host: Host, since: Nanos) -> impl Iterator<Item = &Inbound> {
        self.inbound.get(&host).into_iter().flatten().rev().take_while(move |inbound| inbound.stamp.at >= since)
    }
}

fn references(message: &Message<'_>) -> usize {
    message.track_info().map_or(0, |track| track.references.len() / 4)
}

/// An Ack that the relay sends by itself, and does not pass on for a participant.
fn is_own_ack(message: &Message<'_>) -> bool {
    message.kind == Kind::Ack && message.number(field::SOURCE) != Some(source::PARTICIPANT)
}

impl Replay<'_> {
    /// Counts a new leg with its two hosts.
    pub(super) fn find_relays(&mut self, key: LegKey) {
        let leg = &self.legs[key];
        let hosts = [leg.client().host, leg.server().host];
        for side in [Side::Client, Side::Server].into_iter().filter(|_| hosts[0] != hosts[1]) {
            let legs = self.relays.hosts.entry(hosts[side as usize]).or_default();
            legs.counts[side as usize] += 1;
            if legs.first.len() < MAX_MARKED {
                legs.first.push((key, side));
            }
            if legs.is_relay || legs.counts[side.other() as usize] > 0 {
                self.mark_relay(hosts[side as usize]);
                self.legs[key].ends[side].is_relay = true;
            }
        }
    }

    pub(super) fn mark_relay(&mut self, host: Host) {
        let Some(legs) = self.relays.hosts.get_mut(&host).filter(|legs| !legs.is_relay && legs.counts[0] > 0) else {
            return;
        };
        legs.is_relay = true;
        self.relays.inbound.entry(host).or_default();
        for &(key, side) in &legs.first {
            self.legs[key].ends[side].is_relay = true;
        }
    }

    /// Checks a message against the relay that it leaves, notes it for the one that it enters,
    /// and gives the leg of the participant that it is about.
    pub(super) fn through_relay(&mut self, key: LegKey, from: Side, message: &Message<'_>) -> Option<LegKey> {
        let mut kept_tag = false;
        if self.relays.inbound.contains_key(&self.legs[key].ends[from].address.host) {
            self.legs[key].ends[from].is_relay = true;
            match from {
                Side::Server => kept_tag = self.passed_down(key, message),
                Side::Client => self.passed_up(key, message),
            }
        }
        let (leg, now) = (&mut self.legs[key], self.cx.now);
        if let Some(inbound) = self.relays.inbound.get_mut(&leg.ends[from.other()].address.host) {
            if inbound.len() >= MAX_INBOUND {
                inbound.pop_front();
            }
            let (kind, ssrc, number) = (message.kind, message.ssrc, message.number(field::SEQUENCE));
            inbound.push_back(Inbound {
                leg: key,
                kind,
                from,
                stamp: now,
                references: references(message),
                ssrc,
                talker: Talker::of(message),
                number,
            });
            // A Release may be the relay's to answer (6.5.5.3.10).
            // Nor has it a procedure for a talker's Queue Position Request.
            let is_due = kind == Kind::Request || kind == Kind::PositionRequest && leg.view & towards::HOLDING == 0;
            if is_due && leg.relayed.upper.is_some() {
                let anomaly = leg.blame(Side::Server, What::NotForwarded(kind), now).unless_lost();
                let proof = Proof::Time(now.at + self.cx.settings.answer_timeout);
                leg.park(&mut self.cx, Anomaly { relayed: false, ..anomaly }, proof);
            }
        }
        let Some(reference) =
            message.track_info().and_then(|track| track.references().next_back()).filter(|_| !kept_tag)
        else {
            if leg.relayed.tags_seen && from == Side::Client {
                return self.untagged_upwards(key, message);
            }
            return Some(key);
        };
        if leg.ends[Side::Client].role_is_known
            && leg.ends[Side::Client].role == Role::Participant
            && !leg.relayed.tags_seen
        {
            return Some(key);
        }
        leg.note_pause(&self.cx);
        leg.attempt = None;
        (leg.relayed.tags_seen, leg.ends[Side::Client].role, leg.active_at) = (true, Role::NonControlling, now.at);
        (leg.ends[from].last_at, leg.ssrc_changes) = (now.at, 0);
        let route = Route { src: leg.client(), dst: leg.server(), tag: Tag::Reference(reference) };
        let known = self.directory.routes.get(&route).map(|&(key, _)| key);
        leg.sequence.may_restart |= leg.sequence.paused && known.is_none();
        known.or_else(|| self.open_behind(key, reference))
    }

    pub(super) fn open_behind(&mut self, trunk: LegKey, reference: u32) -> Option<LegKey> {
        let key = self.new_leg(self.legs[trunk].client(), self.legs[trunk].server())?;
        self.set_routes(key, [Tag::Reference(reference); 2]);
        let mut behind = std::mem::take(&mut self.legs[trunk].relayed.behind);
        if behind.len().is_power_of_two() {
            behind.retain(|&other| self.legs.contains_key(other));
        }
        behind.push(key);
        let [leg, trunk] = self.legs.get_disjoint_mut([key, trunk])?;
        trunk.relayed.behind = behind;
        (leg.relayed.trunk, leg.relayed.upper_id, leg.notice_at) = (Some(trunk.key), Some(trunk.id), trunk.notice_at);
        (leg.votes, leg.may_be_off_network, leg.ends[Side::Client].role) = (trunk.votes, false, Role::NonControlling);
        // The relay stands for someone else here, whether or not the capture shows that leg.
        leg.ends[Side::Client].is_relay = true;
        let trunk = trunk.key;
        self.prove_together(key, trunk);
        Some(key)
    }

    /// A trunk that has started a new call keeps the participants behind it.
    pub(super) fn inherit_trunk(&mut self, key: LegKey, old: Relayed) {
        for &member in &old.behind {
            self.legs.get_mut(member).into_iter().for_each(|leg| leg.relayed.trunk = Some(key));
        }
        let relayed = &mut self.legs[key].relayed;
        (relayed.tags_seen, relayed.behind) = (old.tags_seen, old.behind);
    }

    /// A participant's message goes up a trunk without saying whose it is.
    fn untagged_upwards(&mut self, key: LegKey, message: &Message<'_>) -> Option<LegKey> {
        let passed = relay::SERVER_INTERFACE.step(relay::RELAYING, Event::Receive(message.kind), Facts::NONE).is_some();
        if !passed || is_own_ack(message) {
            return Some(key);
        }
        let (leg, now) = (&self.legs[key], self.cx.now);
        if message.is_whole() {
            let anomaly = leg.blame(Side::Client, What::TrackInfoNotAdded(message.kind), now);
            leg.report(&mut self.cx, Anomaly { relayed: false, ..anomaly });
        }
        // It cannot be told whose state it changes.
        for member in leg.relayed.behind.clone().into_iter().chain([key]) {
            self.legs.get_mut(member).into_iter().for_each(|leg| leg.forget(now.at));
        }
        Some(key)
    }

    /// What the non-controlling function makes of a message for the participants behind it: it fans out an Idle or
    /// Taken for everyone, and follows a grant to one with a Taken to the others. It may do so with a `late` one too.
    pub(super) fn pass_to_those_behind(&mut self, key: LegKey, message: &Message<'_>, late: bool) {
        let (trunk, tagged) = (self.legs[key].relayed.trunk.unwrap_or(key), self.legs[key].is_tagged());
        let row = relay::SERVER_INTERFACE.step(
            relay::RELAYING,
            Event::Above(message.kind),
            Facts::NONE.with(Guard::Tracked, tagged),
        );
        let Some(&kind) = row.and_then(|row| row.sends.first()).filter(|_| self.legs.contains_key(trunk)) else {
            return;
        };
        let how = if late { Overheard::Late } else { Overheard::Surely { about_another: tagged } };
        let mut message = *message;
        message.kind = kind;
        for index in 0..self.legs[trunk].relayed.behind.len() {
            let member = self.legs[trunk].relayed.behind[index];
            self.legs
                .get_mut(member)
                .into_iter()
                .filter(|leg| leg.key != key)
                .for_each(|leg| leg.overhear(&mut self.cx, &message, how));
        }
    }

    /// A message leaves a relay towards a participant. Says whether it wrongly still has its Track Info.
    fn passed_down(&mut self, key: LegKey, message: &Message<'_>) -> bool {
        let (leg, now) = (&self.legs[key], self.cx.now);
        let (talker, number) = (Talker::of(message), message.number(field::SEQUENCE));
        let upper = leg.relayed.upper.filter(|&upper| self.legs.contains_key(upper));
        let is_source = |it: &&Inbound| {
            let same_talker = talker.is_named() && it.talker.is_named() && !it.talker.differs(talker);
            // A non-controlling function makes its own Taken of a grant.
            let is_grant =
                upper.is_none() && (it.kind, message.kind) == (Kind::Granted, Kind::Taken) && it.references > 0;
            it.from == Side::Server
                && (it.kind == message.kind || is_grant)
                && upper.map_or(same_talker, |upper| it.leg == upper && !it.talker.differs(talker))
        };
        let sources: SmallVec<[Inbound; 4]> = self
            .relays
            .recent(leg.server().host, now.at - self.cx.settings.in_flight)
            .filter(is_source)
            .copied()
            .collect();
        let Some(&source) = sources
            .iter()
            .find(|it| it.number == number)
            .or(sources.first())
            .filter(|it| self.legs.contains_key(it.leg))
        else {
            return false;
        };
        // A participating function keeps the numbers; a non-controlling one has its own.
        let renumbered = upper.is_none() && source.number != number && number.is_some();
        self.link(key, source.leg, renumbered);
        let (leg, trunk) = (&self.legs[key], &self.legs[source.leg]);
        if trunk.ends[Side::Client].role != Role::NonControlling || !message.is_whole() || source.kind != message.kind {
            return false;
        }
        let tagged = Facts::NONE.with(Guard::Tracked, sources.iter().any(|it| it.references > 0));
        let fans_out = relay::SERVER_INTERFACE
            .step(relay::RELAYING, Event::Above(message.kind), tagged)
            .is_some_and(|row| !row.passes);
        let kept_tag = source.references > 0
            && sources.iter().all(|it| references(message) >= it.references)
            && references(message) > 0;
        let anomaly = if kept_tag {
            leg.blame(Side::Server, What::TrackInfoNotRemoved(message.kind), now)
        } else if fans_out && message.ack {
            leg.blame(Side::Server, What::RelayKeptAckBit(message.kind), now).unless_lost()
        } else {
            return false;
        };
        leg.report(&mut self.cx, Anomaly { relayed: false, ..anomaly.citing(Clue::Inbound, [source.stamp.frame]) });
        kept_tag
    }

    /// A message leaves a relay towards the server.
    fn passed_up(&mut self, key: LegKey, message: &Message<'_>) {
        let (host, now) = (self.legs[key].client().host, self.cx.now);
        let is_source = |it: &&Inbound| {
            it.from == Side::Client && it.kind == message.kind && self.legs.contains_key(it.leg) && !is_own_ack(message)
        };
        let sources: SmallVec<[Inbound; 4]> =
            self.relays.recent(host, now.at - self.cx.settings.answer_timeout).filter(is_source).copied().collect();
        let by_ssrc = sources.iter().find(|it| it.ssrc == message.ssrc);
        // With the SSRC rewritten, any of them may be the one.
        for source in sources.iter().filter(|it| by_ssrc.is_none() || it.ssrc == message.ssrc) {
            self.legs[source.leg].parked.retain(|(anomaly, _)| anomaly.what != What::NotForwarded(message.kind));
        }
        let distinct = |source: &&Inbound| {
            sources.iter().all(|it| it.leg == source.leg || by_ssrc.is_some() && it.ssrc != message.ssrc)
        };
        if let Some(source) = by_ssrc.or(sources.first()).filter(distinct).filter(|it| self.cx.in_flight(it.stamp.at)) {
            self.link(source.leg, key, references(message) > source.references);
        }
    }

    fn link(&mut self, lower: LegKey, upper: LegKey, non_controlling: bool) {
        let Some([lower, upper]) = self.legs.get_disjoint_mut([lower, upper]) else { return };
        (lower.relayed.upper, lower.relayed.upper_id) = (Some(upper.key), Some(upper.id));
        let above = &mut upper.ends[Side::Client];
        if non_controlling && !above.role_is_known {
            above.role = Role::NonControlling;
        } else if above.role == Role::Participant {
            (above.role, above.role_is_known) = (Role::Participating, false);
        }
        if !lower.ends[Side::Server].role_is_known {
            lower.ends[Side::Server].role = above.role;
        }
    }
}
