//! Relays: the non-controlling function (6.5) and the participating function (6.4).
//!
//! A host with legs on both sides is a relay, and what leaves it is matched with what has just come in.
//! On the leg above a non-controlling function, the trunk, each Track Info reference gets a leg of its own.

use super::leg::LegKey;
use super::news::{CallEvent, IdentityViolation, RelayedMessage};
use super::party::{Party, Role, Side, Talker};
use super::registry::Legs;
use super::routes::Tag;
use crate::capture::Host;
use crate::capture::time::{Nanos, Stamp};
use crate::wire::{Kind, Message, field, source};
use foldhash::HashMap;
use smallvec::SmallVec;
use std::collections::VecDeque;

/// Messages into one relay that are kept for matching. One that drops out unmatched counts as passed on.
const MAX_INBOUND: usize = 256;
/// Legs that are marked when their host turns out to be a relay. The others are as they next send.
const MAX_MARKED: usize = 16;

#[derive(Clone, Copy, Debug)]
struct Inbound {
    leg: LegKey,
    kind: Kind,
    from: Side,
    stamp: Stamp,
    references: usize,
    ssrc: u32,
    talker: Talker,
    number: Option<u16>,
    has_left: bool,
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

fn references(message: &Message<'_>) -> usize {
    message.track_info().map_or(0, |track| track.references.len() / 4)
}

/// A participant's message, as opposed to an Ack that the relay sends by itself.
fn is_from_below(message: &Message<'_>) -> bool {
    matches!(message.kind, Kind::Request | Kind::Release | Kind::PositionRequest)
        || message.kind == Kind::Ack && message.number(field::SOURCE) == Some(source::PARTICIPANT)
}

impl Relays {
    pub fn any(&self) -> bool {
        !self.inbound.is_empty()
    }

    /// Counts a new leg with its two hosts.
    pub fn list(&mut self, legs: &mut Legs<'_>, key: LegKey) {
        let hosts = [legs[key].client().host, legs[key].server().host];
        for side in Side::BOTH.into_iter().filter(|_| hosts[0] != hosts[1]) {
            let of_host = self.hosts.entry(hosts[side as usize]).or_default();
            of_host.counts[side as usize] += 1;
            if of_host.first.len() < MAX_MARKED {
                of_host.first.push((key, side));
            }
            if of_host.is_relay || of_host.counts[side.other() as usize] > 0 {
                self.mark(legs, hosts[side as usize]);
                legs.leg(key).mark_relay(side);
            }
        }
    }

    pub fn unlist(&mut self, legs: &Legs<'_>, key: LegKey) {
        let leg = &legs[key];
        let is_listed = !leg.is_tagged() && !matches!(leg.role(Side::Client), Role::OffNetwork | Role::Subchannel);
        for side in Side::BOTH.into_iter().filter(|_| is_listed) {
            let host = leg.party(side).address.host;
            let Some(of_host) = self.hosts.get_mut(&host) else { continue };
            of_host.counts[side as usize] = of_host.counts[side as usize].saturating_sub(1);
            of_host.first.retain(|(other, _)| *other != key);
            if of_host.counts == [0, 0] {
                self.hosts.remove(&host);
                self.inbound.remove(&host);
            }
        }
    }

    pub fn mark(&mut self, legs: &mut Legs<'_>, host: Host) {
        let Some(of_host) = self.hosts.get_mut(&host).filter(|it| !it.is_relay && it.counts[0] > 0) else { return };
        of_host.is_relay = true;
        self.inbound.entry(host).or_default();
        of_host.first.iter().for_each(|&(key, side)| legs.leg(key).mark_relay(side));
    }

    /// What has come into a relay lately on legs that are still there, the latest first.
    fn recent(&self, legs: &Legs<'_>, host: Host, within: Nanos, fits: impl Fn(&Inbound) -> bool) -> Sources {
        let all = self.inbound.get(&host).into_iter().flatten().rev();
        let recent = all.take_while(|it| legs.now().at - it.stamp.at <= within);
        recent.filter(|it| fits(it) && legs.live(it.leg).is_some()).copied().collect()
    }

    /// These of the messages that have come into a relay may have left it.
    fn passed_on(&mut self, legs: &mut Legs<'_>, relay: Host, fits: impl Fn(&Inbound) -> bool) {
        let since = legs.now().at - legs.settings().answer_timeout;
        let recent = self.inbound.get_mut(&relay).into_iter().flatten().rev().take_while(|it| it.stamp.at >= since);
        for inbound in recent.filter(|it| !it.has_left && fits(it)) {
            inbound.has_left = true;
            legs.tell(CallEvent::Forwarded(inbound.leg, inbound.kind));
        }
    }

    /// The legs on which this Idle or Taken has just reached a relay.
    pub fn sources_of(&self, legs: &Legs<'_>, relay: Host, message: &Message<'_>) -> SmallVec<[LegKey; 4]> {
        let number = message.number(field::SEQUENCE);
        let fits = |it: &Inbound| it.kind == message.kind && it.number == number && number.is_some();
        self.recent(legs, relay, legs.settings().in_flight, fits).iter().map(|it| it.leg).collect()
    }

    /// Matches a message with the relay that it leaves, notes it for the one that it enters,
    /// and gives the leg of the participant that it is about.
    pub fn follow(&mut self, legs: &mut Legs<'_>, key: LegKey, from: Side, message: &Message<'_>) -> Option<LegKey> {
        let mut kept_tag = false;
        if self.inbound.contains_key(&legs[key].party(from).address.host) {
            legs.leg(key).mark_relay(from);
            match from {
                Side::Server => kept_tag = self.passed_down(legs, key, message),
                Side::Client => self.passed_up(legs, key, message),
            }
        }
        let (leg, stamp) = (&legs[key], legs.now());
        let is_participant = leg.has_stated_role(Side::Client) && leg.role(Side::Client) == Role::Participant;
        let reference = message.track_info().and_then(|track| track.references().next_back());
        if let Some(inbound) = self.inbound.get_mut(&leg.party(from.other()).address.host) {
            if let Some(oldest) = (inbound.len() >= MAX_INBOUND).then(|| inbound.pop_front()).flatten() {
                legs.tell(CallEvent::Forwarded(oldest.leg, oldest.kind));
            }
            let (kind, ssrc, number) = (message.kind, message.ssrc, message.number(field::SEQUENCE));
            let (references, talker) = (references(message), Talker::of(message));
            inbound.push_back(Inbound {
                leg: key,
                kind,
                from,
                stamp,
                references,
                ssrc,
                talker,
                number,
                has_left: false,
            });
        }
        let reference = reference.filter(|&it| !kept_tag && !is_participant && !legs.leg(key).takes_for_slip(it));
        let Some(reference) = reference else {
            if legs[key].has_tags() && from == Side::Client && is_from_below(message) {
                untagged_upwards(legs, key, message);
            }
            return Some(key);
        };
        legs.on_packet(key);
        let trunk = legs.leg(key);
        trunk.history_mut().on_message(from, Kind::Unknown, stamp);
        let (client, server) = (trunk.client(), trunk.server());
        match legs.routes().find(client, server, Tag::Reference(reference)) {
            Some((behind, _)) => Some(behind),
            None => {
                legs.leg(key).history_mut().on_sign_of_new_call();
                open_behind(legs, key, reference)
            }
        }
    }

    /// A message leaves a relay towards a participant. Says whether it wrongly still has its Track Info.
    fn passed_down(&mut self, legs: &mut Legs<'_>, key: LegKey, message: &Message<'_>) -> bool {
        let (talker, number) = (Talker::of(message), message.number(field::SEQUENCE));
        let (relay, window) = (legs[key].server().host, legs.settings().in_flight);
        let upper = legs[key].upper().filter(|&upper| legs.live(upper).is_some());
        let sources = self.recent(legs, relay, window, |it| {
            let same_talker = talker.is_named() && it.talker.is_named() && !it.talker.differs(talker);
            // A non-controlling function makes its own Taken of a grant.
            let is_grant =
                upper.is_none() && (it.kind, message.kind) == (Kind::Granted, Kind::Taken) && it.references > 0;
            it.from == Side::Server
                && (it.kind == message.kind || is_grant)
                && upper.map_or(same_talker, |upper| it.leg == upper && !it.talker.differs(talker))
        });
        // The legs may be linked wrongly, so any like message is taken to be the one.
        self.passed_on(legs, relay, |it| it.from == Side::Server && it.kind == message.kind);
        let Some(&source) = sources.iter().find(|it| it.number == number).or(sources.first()) else { return false };
        // A participating function keeps the numbers and the SSRC; a non-controlling one has its own.
        let is_renumbered = source.number != number && number.is_some() && source.ssrc != message.ssrc;
        link(legs, key, source.leg, upper.is_none() && is_renumbered);
        if legs[source.leg].role(Side::Client) != Role::NonControlling
            || !message.is_whole()
            || source.kind != message.kind
        {
            return false;
        }
        let kept = references(message);
        let kept_tag = source.references > 0 && kept > 0 && sources.iter().all(|it| kept >= it.references);
        // The legs may be linked wrongly, so the same message on any other counts, and so does a later one.
        let is_twin = |it: &Inbound| it.number == number || it.stamp.is_after(source.stamp);
        let is_tagged_twin = |it: &Inbound| it.kind == message.kind && it.references > 0 && is_twin(it);
        let was_tagged =
            sources.iter().any(|it| it.references > 0) || !self.recent(legs, relay, window, is_tagged_twin).is_empty();
        let Message { kind, ack, .. } = *message;
        legs.tell(CallEvent::PassedDown(RelayedMessage {
            inbound: source.stamp.frame,
            leg: key,
            was_tagged,
            kept_tag,
            kind,
            ack,
        }));
        kept_tag
    }

    /// A message leaves a relay towards the server.
    fn passed_up(&mut self, legs: &mut Legs<'_>, key: LegKey, message: &Message<'_>) {
        let fits = |it: &Inbound| it.from == Side::Client && it.kind == message.kind && is_from_below(message);
        let relay = legs[key].client().host;
        let sources = self.recent(legs, relay, legs.settings().answer_timeout, fits);
        let by_ssrc = sources.iter().find(|it| it.ssrc == message.ssrc);
        // With the SSRC rewritten, any of them may be the one.
        self.passed_on(legs, relay, |it| fits(it) && (by_ssrc.is_none() || it.ssrc == message.ssrc));
        let distinct = |source: &&Inbound| {
            sources.iter().all(|it| it.leg == source.leg || by_ssrc.is_some() && it.ssrc != message.ssrc)
        };
        if let Some(source) = by_ssrc.or(sources.first()).filter(distinct).filter(|it| legs.in_flight(it.stamp.at)) {
            link(legs, source.leg, key, references(message) > source.references);
        }
    }
}

type Sources = SmallVec<[Inbound; 4]>;

fn link(legs: &mut Legs<'_>, lower: LegKey, upper: LegKey, non_controlling: bool) {
    if lower == upper {
        return;
    }
    let above = legs.leg(upper);
    above.link(Side::Client, lower);
    if non_controlling {
        above.take_role(Side::Client, Role::NonControlling);
    } else if above.role(Side::Client) == Role::Participant {
        above.take_role(Side::Client, Role::Participating);
    }
    let (role, id) = (above.role(Side::Client), above.id());
    legs.link(lower, upper);
    legs.leg(lower).take_role(Side::Server, role);
    legs.serve_from(lower, id);
}

pub fn open_behind(legs: &mut Legs<'_>, trunk: LegKey, reference: u32) -> Option<LegKey> {
    let client = Party { address: legs[trunk].client(), role: Role::Participant };
    let key = legs.open([client, legs[trunk].party(Side::Server)])?;
    legs.set_routes(key, [Tag::Reference(reference); 2]);
    let mut behind = legs.leg(trunk).become_trunk();
    if behind.len().is_power_of_two() {
        behind.retain(|&other| legs.live(other).is_some());
    }
    behind.push(key);
    legs.leg(trunk).carry(behind);
    let (votes, id) = (legs[trunk].votes(), legs[trunk].id());
    let notices = [Kind::Idle, Kind::Taken].map(|kind| (kind, legs[trunk].history().latest(kind)));
    let leg = legs.leg(key);
    leg.put_behind(trunk);
    leg.vote(votes);
    notices.into_iter().for_each(|(kind, stamp)| leg.history_mut().on_news(kind, stamp));
    legs.serve_from(key, id);
    legs.prove_together(key, trunk);
    Some(key)
}

/// The one participant behind a supposed trunk, if this message shows that the two are one: only a single message of
/// the client has had Track Info, and nothing else makes it a relay.
pub fn mistaken_trunk(legs: &Legs<'_>, trunk: LegKey, from: Side, message: &Message<'_>) -> Option<LegKey> {
    let (leg, &[key]) = (&legs[trunk], legs[trunk].served_participants()) else { return None };
    let behind = legs.live(key)?;
    let is_for_one = match from {
        Side::Client => is_from_below(message) && behind.headers().ssrc(from).is_none_or(|it| it == message.ssrc),
        Side::Server => matches!(message.kind, Kind::Granted | Kind::Deny | Kind::PositionInfo),
    };
    let is_single = behind.history().sent_at(Side::Client) <= behind.history().first().at;
    let is_relay = leg.is_relay(Side::Client) || leg.has_stated_role(Side::Client);
    (is_for_one && is_single && !is_relay && message.is_whole() && !message.has(field::TRACK_INFO)).then_some(key)
}

/// It cannot be told whose state the message changes.
fn untagged_upwards(legs: &mut Legs<'_>, trunk: LegKey, message: &Message<'_>) {
    if message.is_whole() {
        legs.report_violation(trunk, Side::Client, IdentityViolation::RelayTrackInfo(message.kind));
    }
    for key in legs[trunk].served_participants().to_vec() {
        legs.tell(CallEvent::Unseen(key));
    }
}

/// A non-controlling function tells those behind it of an Idle or Taken for everyone, and of a grant to one of them.
pub fn fan_out(legs: &mut Legs<'_>, key: LegKey, kind: Kind) {
    let (trunk, kind) = match legs[key].non_controlling_leg() {
        Some(trunk) if kind == Kind::Granted && legs.live(trunk).is_some() => (trunk, Kind::Taken),
        None if kind.is_idle_or_taken() => (key, kind),
        _ => return,
    };
    let (now, goes_on) = (legs.now(), legs[trunk].history().gap().is_none());
    for index in 0..legs[trunk].served_participants().len() {
        let member = legs[trunk].served_participants()[index];
        if member != key && legs.live(member).is_some() {
            legs.on_packet(member);
            let is_same_call = goes_on && legs.call(member) == legs.call(trunk);
            let record = legs.leg(member).history_mut();
            record.on_news(kind, now);
            if is_same_call {
                record.bridge();
            }
        }
    }
}
