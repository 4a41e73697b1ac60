//! All that the replay keeps for each leg and each call, and which of it hears of what.

use super::alarms::DeadlineOwner;
use super::call::announcement;
use super::call::general::GeneralFloorControl;
use super::call::joining::Joiner;
use super::context::Context;
use super::coverage::Known;
use super::leg::replay::{IndirectDelivery, LegReplay, LegReplays};
use super::leg::sdp;
use super::mbms;
use super::observation::Observation;
use super::off_network::Group;
use super::relay;
use super::speech::{Forwarding, Leak, OtherTalkers, Source};
use super::suspicion::{EvidenceRole, Suspicion};
use super::timers::{self, Before, Timers};
use super::violation::Violation;
use crate::rule::Rule;

use crate::calls::{
    CallEvent, CallKey, IdentityViolation, Leg, LegKey, Legs, LocatedMessage, MessageScope, Negotiation, PAUSE, Role,
    Side,
};
use crate::capture::time::{NEVER, Nanos};
use crate::machine::Timer;
use crate::wire::{Kind, Message, Protocol};
use foldhash::fast::RandomState;
use slotmap::{SecondaryMap, SparseSecondaryMap};

/// A slot is taken over by the next leg or call that gets its key, so what is closed holds no more memory than it had.
#[derive(Default)]
pub struct Machines {
    leg_replays: LegReplays,
    floors: SecondaryMap<CallKey, GeneralFloorControl>,
    groups: SecondaryMap<CallKey, Box<Group>>,
    subchannels: SecondaryMap<LegKey, mbms::Subchannel>,
    forwarding: SecondaryMap<CallKey, Forwarding>,
    leaks: SparseSecondaryMap<LegKey, Leak, RandomState>,
    joiners: SparseSecondaryMap<LegKey, Joiner, RandomState>,
    /// Only if a timer or counter is stated, or their values are wanted.
    timers: SecondaryMap<LegKey, Timers>,
}

/// The entry of a live key, made if need be.
fn entry<K: slotmap::Key, V>(map: &mut SecondaryMap<K, V>, key: K, new: impl FnOnce() -> V) -> &mut V {
    fn make<K: slotmap::Key, V>(map: &mut SecondaryMap<K, V>, key: K, new: impl FnOnce() -> V) -> &mut V {
        map.insert(key, new());
        &mut map[key]
    }
    if map.contains_key(key) { &mut map[key] } else { make(map, key, new) }
}

fn timers<'a>(cx: &Context<'_>, all: &'a mut SecondaryMap<LegKey, Timers>, leg: LegKey) -> Option<&'a mut Timers> {
    cx.follows_timers().then(|| entry(all, leg, || Timers::new(leg)))
}

fn is_subchannel(legs: &Legs<'_>, key: LegKey) -> bool {
    legs.get(key).is_some_and(|leg| leg.role(Side::Client) == Role::Subchannel)
}

impl Machines {
    pub fn known(&self) -> Known<'_> {
        Known { leg_replays: &self.leg_replays, floors: &self.floors, groups: &self.groups }
    }

    pub fn forget(&mut self, leg: LegKey) {
        self.leg_replays.remove(leg);
    }

    fn exchange(&mut self, cx: &Context<'_>, leg: LegKey) -> &mut LegReplay {
        entry(&mut self.leg_replays, leg, || LegReplay::new(cx, leg))
    }

    fn floor(&mut self, call: CallKey) -> (&mut GeneralFloorControl, &mut LegReplays) {
        (entry(&mut self.floors, call, || GeneralFloorControl::new(call)), &mut self.leg_replays)
    }

    fn group(&mut self, cx: &Context<'_>, leg: LegKey) -> &mut Group {
        let call = cx.legs.call(leg);
        entry(&mut self.groups, call, || Box::new(Group::new(call, cx.now))).as_mut()
    }

    /// Says whether the message is a repeat; `None` where the capture starts too late to tell.
    pub fn on_message(
        &mut self,
        cx: &mut Context<'_>,
        located: &LocatedMessage,
        message: &Message<'_>,
    ) -> Option<bool> {
        match located.standing {
            MessageScope::OnNetwork => self.on_network(cx, located, message),
            _ => self.elsewhere(cx, located, message),
        }
    }

    /// A message that steps no on-network leg.
    fn elsewhere(&mut self, cx: &mut Context<'_>, located: &LocatedMessage, message: &Message<'_>) -> Option<bool> {
        let key = located.leg;
        match located.standing {
            MessageScope::OffNetwork { subject, opens } => {
                let group = self.group(cx, key);
                let (was_queued, grantee) = (group.is_queued(cx, key), group.grantee());
                let is_repeat = group.on_message(cx, (key, subject), message, opens);
                let to_another = group.grantee() != grantee;
                if let Some(timers) = timers(cx, &mut self.timers, key).filter(|_| !opens) {
                    timers::on_device_message(cx, timers, message.kind, was_queued, to_another);
                }
                return Some(is_repeat);
            }
            MessageScope::Subchannel { listener } => {
                listener
                    .into_iter()
                    .for_each(|leg| self.exchange(cx, leg).overhear(cx, message, IndirectDelivery::Perhaps));
                if let Some(timers) = timers(cx, &mut self.timers, key) {
                    timers::on_subchannel(cx, timers, message.kind);
                }
                return Some(entry(&mut self.subchannels, key, Default::default).on_message(cx, located, message));
            }
            MessageScope::Garbled if cx.legs[key].role(Side::Client) == Role::OffNetwork => {
                self.group(cx, key).on_garbled(cx)
            }
            MessageScope::Garbled => self.exchange(cx, key).on_garbled(cx, located.from, message.nominal_kind()),
            MessageScope::OnNetwork | MessageScope::Aside => {}
        }
        self.timers.get_mut(key).into_iter().for_each(|timers| timers.discard_all(cx, &[]));
        None
    }

    pub fn on_alarm(&mut self, cx: &mut Context<'_>, owner: DeadlineOwner, at: Nanos) {
        let Self { leg_replays, floors, groups, forwarding, timers, .. } = self;
        match owner {
            DeadlineOwner::Leg(leg) => leg_replays.get_mut(leg).into_iter().for_each(|it| it.on_alarm(cx, at)),
            DeadlineOwner::Floor(call) => {
                floors.get_mut(call).into_iter().for_each(|it| it.on_alarm(cx, leg_replays, at))
            }
            DeadlineOwner::Group(call) => groups.get_mut(call).into_iter().for_each(|it| it.on_alarm(cx, at)),
            DeadlineOwner::Forwarding(call) => forwarding.get_mut(call).into_iter().for_each(|it| it.on_alarm(cx, at)),
            DeadlineOwner::Timers(leg) => timers.get_mut(leg).into_iter().for_each(|it| it.on_alarm(cx, at)),
        }
    }

    /// A look at a participant's own RTP: the holder's is owed to the others, and an intruder's to nobody.
    fn on_speech(&mut self, cx: &mut Context<'_>, leg: LegKey) {
        let (call, leg_replays) = (cx.legs.call(leg), &self.leg_replays);
        let (exchange, floor) = (&leg_replays[leg], self.floors.get(call));
        let forwarding = entry(&mut self.forwarding, call, || Forwarding::new(call));
        let company = floor.map_or(OtherTalkers::Nobody, GeneralFloorControl::company);
        let is_holder =
            if company == OtherTalkers::Peers { exchange.holds_floor_among_peers() } else { exchange.holds_floor() };
        let is_holder = is_holder && cx.legs[leg].uplink_rtp().is_proven();
        if is_holder {
            let (legs, members) = (cx.legs, cx.legs.members(call));
            let subchannels = members.iter().flat_map(|&it| legs[it].served()).filter(|&&it| is_subchannel(legs, it));
            forwarding.on_speech(
                cx,
                leg_replays,
                (Source::Talker(leg), company),
                members.iter().chain(subchannels).copied(),
            );
        } else {
            forwarding.on_other_speech(cx, leg);
        }
        if !(is_holder || exchange.is_intruder(cx)) {
            self.leaks.remove(leg);
            return;
        }
        let sole_holder = || floor.filter(|_| company == OtherTalkers::Nobody)?.holder(cx, leg_replays);
        let holder = if is_holder { Some(leg) } else { sole_holder() };
        match self.leaks.get_mut(leg).filter(|leak| leak.goes_on(cx, company, holder)) {
            Some(leak) => leak.look(cx, leg_replays, forwarding, holder),
            None => _ = self.leaks.insert(leg, Leak::new(cx, forwarding, (leg, company), holder)),
        }
    }

    /// A look at the RTP that a relay or a joiner is sent.
    fn on_heard(&mut self, cx: &mut Context<'_>, key: LegKey) {
        let (leg, call) = (&cx.legs[key], cx.legs.call(key));
        if leg.downlink_rtp().amount().time > 2 * cx.settings.in_flight && leg.downlink_rtp().is_flowing(cx.now.at) {
            self.joiners.remove(key).into_iter().for_each(|it| it.on_talker(cx, self.exchange(cx, key), NEVER));
        }
        // A talker in the listener's call is followed from its own leg.
        let has_no_talker =
            |&lower: &LegKey| !self.hears_talker(cx, if is_subchannel(cx.legs, lower) { key } else { lower });
        let served: Vec<_> = leg.served().iter().copied().filter(has_no_talker).collect();
        if !served.is_empty() {
            let forwarding = entry(&mut self.forwarding, call, || Forwarding::new(call));
            forwarding.on_speech(cx, &self.leg_replays, (Source::Upper(key), OtherTalkers::Nobody), served.into_iter());
        }
    }

    /// Whether the capture has the RTP of the one who holds the floor of this leg's call.
    fn hears_talker(&self, cx: &Context<'_>, member: LegKey) -> bool {
        let floor = cx.legs.get(member).and_then(|_| self.floors.get(cx.legs.call(member)));
        let has_turn = |&key: &LegKey| self.leg_replays.get(key).is_some_and(|it| it.grant_status().turn().is_some());
        let talker = floor.and_then(GeneralFloorControl::grantee).filter(has_turn).and_then(|key| cx.legs.get(key));
        talker.is_some_and(|leg| leg.uplink_rtp().is_proven() && cx.now.at - leg.uplink_rtp().last().at <= PAUSE)
    }

    /// A leg has turned out to be in another call. It may have moved on since.
    fn on_moved(&mut self, cx: &mut Context<'_>, leg: LegKey, from: CallKey) {
        let into = cx.legs.call(leg);
        if self.floors.contains_key(from) {
            self.floor(into);
            if let Some([into, from]) = self.floors.get_disjoint_mut([into, from]) {
                into.adopt(cx, &mut self.leg_replays, leg, from);
            }
        }
        if self.forwarding.contains_key(from) {
            entry(&mut self.forwarding, into, || Forwarding::new(into));
            if let Some([into, from]) = self.forwarding.get_disjoint_mut([into, from]) {
                into.adopt(cx, leg, from);
            }
        }
        // Of the first two, either may be the newcomer.
        let (members, own) = (cx.legs.members(into), [leg]);
        for &member in if members.len() == 2 { members } else { &own } {
            let Some(joiner) = self.joiners.remove(member) else { continue };
            if let Some(until) = self.floors.get(into).and_then(|floor| floor.held_from(joiner.joined_at())) {
                joiner.on_talker(cx, self.exchange(cx, member), until);
            }
        }
    }

    fn on_close(&mut self, cx: &mut Context<'_>, key: LegKey) {
        let (call, leg) = (cx.legs.call(key), &cx.legs[key]);
        self.leg_replays.get_mut(key).into_iter().for_each(|exchange| exchange.on_close(cx));
        self.floors.get_mut(call).into_iter().for_each(|floor| floor.on_close(cx, key));
        self.forwarding.get_mut(call).into_iter().for_each(|forwarding| forwarding.on_close(cx, key));
        self.timers.remove(key).into_iter().for_each(|mut timers| timers.discard_all(cx, &[]));
        self.groups.remove(call);
        self.leaks.remove(key);
        self.joiners.remove(key);
        if leg.role(Side::Server) == Role::NonControlling {
            sdp::check_offer(cx, key);
        }
        for (from, amount) in [(Side::Client, leg.uplink_rtp().amount()), (Side::Server, leg.downlink_rtp().amount())] {
            if amount.packets > 0 {
                let (received, lost) = (amount.packets as u64, amount.lost.max(0) as u64);
                cx.observe(Observation::Loss { leg: leg.id(), from, received, lost });
            }
        }
    }

    fn on_network(&mut self, cx: &mut Context<'_>, located: &LocatedMessage, message: &Message<'_>) -> Option<bool> {
        let (key, leg) = (located.leg, &cx.legs[located.leg]);
        let exchange = entry(&mut self.leg_replays, key, || LegReplay::new(cx, key));
        let before = cx.follows_timers().then(|| Before::of(cx, exchange));
        let step = exchange.on_message(cx, located, message);
        if let Some(before) = &before {
            let timers = entry(&mut self.timers, key, || Timers::new(key));
            timers::on_message(cx, timers, (before, exchange), (located, &*message));
        }
        if message.protocol == Protocol::Session {
            self.joiners.remove(key);
            self.joiners.extend(Joiner::on_session(cx, key, message.kind).map(|joiner| (key, joiner)));
        } else if !self.joiners.is_empty()
            && let Some(joiner) = self.joiners.get_mut(key)
        {
            joiner.on_message(message.kind, cx.now.at);
        }
        if leg.is_relay(located.from.other()) {
            relay::on_inbound(cx, exchange, located, message.kind);
        }
        if step.is_news {
            let (floor, leg_replays) = self.floor(cx.legs.call(key));
            floor.on_message(cx, leg_replays, (located, message), step);
        }
        if located.from == Side::Server && (leg.has_tags() || leg.is_tagged()) {
            relay::fan_out(cx, &mut self.leg_replays, key, message, !step.is_news);
            if message.kind.is_idle_or_taken() || message.kind == Kind::Granted {
                self.on_fan_out(cx, key);
            }
        }
        if message.kind == Kind::Disconnect && step.repeat == Some(false) {
            cx.passed(&[Rule::SessionIdentityMismatch]);
        }
        step.repeat
    }

    /// What a non-controlling function tells the others behind it may stop their timers.
    fn on_fan_out(&mut self, cx: &mut Context<'_>, key: LegKey) {
        let trunk = cx.legs.get(cx.legs[key].non_controlling_leg().unwrap_or(key));
        for &other in trunk.into_iter().flat_map(Leg::served_participants).filter(|&&other| other != key) {
            self.timers.get_mut(other).into_iter().for_each(|timers| timers.discard_all(cx, &[]));
        }
    }

    pub fn on_call_event(&mut self, cx: &mut Context<'_>, news: CallEvent) {
        let is_device = |leg: LegKey| cx.legs[leg].role(Side::Client) == Role::OffNetwork;
        match news {
            CallEvent::Speech { leg, .. } if is_device(leg) => {
                self.group(cx, leg).on_speech(cx, leg);
                timers(cx, &mut self.timers, leg).into_iter().for_each(|timers| timers::on_device_speech(cx, timers));
            }
            CallEvent::Speech { leg, sure } => {
                self.exchange(cx, leg).on_speech(cx, sure);
                self.timers.get_mut(leg).into_iter().for_each(|timers| timers::on_speech(cx, timers));
                if sure {
                    self.on_speech(cx, leg);
                }
            }
            CallEvent::Heard(leg) => self.on_heard(cx, leg),
            CallEvent::Violation { leg, by, stamp, violation } => {
                let suspicion = Suspicion::new(cx.legs, (leg, by), Violation::Identity(violation), stamp);
                cx.suspect(match violation {
                    IdentityViolation::RelayTrackInfo(_) => suspicion.not_relayed(),
                    IdentityViolation::SessionIdentityMismatch { connect } => {
                        suspicion.citing(EvidenceRole::Connect, [connect])
                    }
                    IdentityViolation::MessageAfterRelease { end, .. } => {
                        suspicion.citing(EvidenceRole::CallEnd, [end])
                    }
                    IdentityViolation::WrongPort { sdp, .. } => {
                        suspicion.not_relayed().citing(EvidenceRole::SdpAnswer, [sdp])
                    }
                    IdentityViolation::InvalidSdpAnswer { offer, .. } => {
                        suspicion.citing(EvidenceRole::SdpOffer, [offer])
                    }
                    _ => suspicion,
                });
            }
            CallEvent::Negotiation(leg, negotiation) => {
                if let Negotiation::SetUp { stamp, granted, untouched, .. } = negotiation {
                    cx.passed(&[Rule::InvalidSdpAnswer, Rule::WrongPort]);
                    self.joiners.extend((untouched && !granted).then(|| (leg, Joiner::new(stamp))));
                }
                if let Some(stamp) = self.exchange(cx, leg).on_negotiation(cx, negotiation) {
                    let (floor, leg_replays) = self.floor(cx.legs.call(leg));
                    floor.on_grant(
                        cx,
                        leg_replays,
                        announcement::Grant { leg, stamp, call_type: None, from_idle: false },
                        false,
                        false,
                    );
                }
            }
            CallEvent::Unseen(leg) => {
                self.leg_replays.get_mut(leg).into_iter().for_each(|it| it.on_unseen(cx));
                self.timers.get_mut(leg).into_iter().for_each(|timers| timers.discard_all(cx, &[]));
                self.joiners.remove(leg);
            }
            CallEvent::MaybeCopy { leg, .. } if is_device(leg) => {
                self.timers.get_mut(leg).into_iter().for_each(|timers| timers.lose_count());
            }
            CallEvent::MaybeCopy { leg, from, kind, is_ack } => {
                self.exchange(cx, leg).on_maybe_copy(cx, from, kind, is_ack);
                self.timers.get_mut(leg).into_iter().for_each(|timers| timers.discard_all(cx, &[]));
            }
            CallEvent::Forwarded(leg, kind) => {
                self.leg_replays.get_mut(leg).into_iter().for_each(|it| it.on_forwarded(cx, kind))
            }
            CallEvent::PassedDown(passage) => relay::on_passed_down(cx, passage),
            CallEvent::Ended(leg) => {
                self.exchange(cx, leg).on_end(cx);
                self.timers.get_mut(leg).into_iter().for_each(|timers| timers.discard_all(cx, &[Timer::T56]));
                cx.passed(&[Rule::MessageAfterRelease]);
            }
            CallEvent::Moved { leg, from } => self.on_moved(cx, leg, from),
            CallEvent::Closed(leg, _) => self.on_close(cx, leg),
            CallEvent::Burst(_) | CallEvent::Signal(..) | CallEvent::Frame(..) => {}
        }
    }
}
