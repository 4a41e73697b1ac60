//! All that the replay keeps for each leg and each call, and which of it hears of what.

use super::alarms::Sleeper;
use super::context::Context;
use super::coverage::Known;
use super::exchange::{Exchange, Exchanges, Overheard};
use super::floor::Floor;
use super::joining::Joiner;
use super::kept::Kept;
use super::observation::Observation;
use super::off_network::Group;
use super::speech::{Company, Forwarding, Leak, Source};
use super::suspicion::{Clue, Suspicion, What};
use super::timers::{self, Before, Timers};
use super::{announcement, mbms, relay, terms};
use crate::calls::{CallKey, Leg, LegKey, Misfit, Negotiation, News, PAUSE, Registry, Role, Side, Sighting, Standing};
use crate::capture::time::{NEVER, Nanos};
use crate::machine::Timer;
use crate::wire::{Kind, Message, Protocol};
use foldhash::fast::RandomState;
use slotmap::{SecondaryMap, SparseSecondaryMap};

/// A slot is taken over by the next leg or call that gets its key, so what is closed holds no more memory than it had.
#[derive(Default)]
pub struct Machines {
    exchanges: Exchanges,
    floors: SecondaryMap<CallKey, Floor>,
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

fn is_subchannel(legs: &Registry<'_>, key: LegKey) -> bool {
    legs.get(key).is_some_and(|leg| leg.role(Side::Client) == Role::Subchannel)
}

impl Machines {
    pub fn known(&self) -> Known<'_> {
        Known { exchanges: &self.exchanges, floors: &self.floors, groups: &self.groups }
    }

    pub fn forget(&mut self, leg: LegKey) {
        self.exchanges.remove(leg);
    }

    fn exchange(&mut self, cx: &Context<'_>, leg: LegKey) -> &mut Exchange {
        entry(&mut self.exchanges, leg, || Exchange::new(cx, leg))
    }

    fn floor(&mut self, call: CallKey) -> (&mut Floor, &mut Exchanges) {
        (entry(&mut self.floors, call, || Floor::new(call)), &mut self.exchanges)
    }

    fn group(&mut self, cx: &Context<'_>, leg: LegKey) -> &mut Group {
        let call = cx.legs.call(leg);
        entry(&mut self.groups, call, || Box::new(Group::new(call, cx.now))).as_mut()
    }

    /// Says whether the message is a repeat; `None` where the capture starts too late to tell.
    pub fn on_message(&mut self, cx: &mut Context<'_>, sighting: &Sighting, message: &Message<'_>) -> Option<bool> {
        match sighting.standing {
            Standing::OnNetwork => self.on_network(cx, sighting, message),
            _ => self.elsewhere(cx, sighting, message),
        }
    }

    /// A message that steps no on-network leg.
    fn elsewhere(&mut self, cx: &mut Context<'_>, sighting: &Sighting, message: &Message<'_>) -> Option<bool> {
        let key = sighting.leg;
        match sighting.standing {
            Standing::OffNetwork { subject, opens } => {
                let group = self.group(cx, key);
                let (was_queued, grantee) = (group.is_queued(cx, key), group.grantee());
                let is_repeat = group.on_message(cx, (key, subject), message, opens);
                let to_another = group.grantee() != grantee;
                if let Some(timers) = timers(cx, &mut self.timers, key).filter(|_| !opens) {
                    timers::on_device_message(cx, timers, message.kind, was_queued, to_another);
                }
                return Some(is_repeat);
            }
            Standing::Subchannel { listener } => {
                listener.into_iter().for_each(|leg| self.exchange(cx, leg).overhear(cx, message, Overheard::Perhaps));
                if let Some(timers) = timers(cx, &mut self.timers, key) {
                    timers::on_subchannel(cx, timers, message.kind);
                }
                return Some(entry(&mut self.subchannels, key, Default::default).on_message(cx, sighting, message));
            }
            Standing::Garbled if cx.legs[key].role(Side::Client) == Role::OffNetwork => {
                self.group(cx, key).on_garbled(cx)
            }
            Standing::Garbled => self.exchange(cx, key).on_garbled(cx, sighting.from, message.nominal_kind()),
            Standing::OnNetwork | Standing::Aside => {}
        }
        self.timers.get_mut(key).into_iter().for_each(|timers| timers.discard_all(cx, &[]));
        None
    }

    pub fn on_alarm(&mut self, cx: &mut Context<'_>, sleeper: Sleeper, at: Nanos) {
        let Self { exchanges, floors, groups, forwarding, timers, .. } = self;
        match sleeper {
            Sleeper::Leg(leg) => exchanges.get_mut(leg).into_iter().for_each(|it| it.on_alarm(cx, at)),
            Sleeper::Floor(call) => floors.get_mut(call).into_iter().for_each(|it| it.on_alarm(cx, exchanges, at)),
            Sleeper::Group(call) => groups.get_mut(call).into_iter().for_each(|it| it.on_alarm(cx, at)),
            Sleeper::Forwarding(call) => forwarding.get_mut(call).into_iter().for_each(|it| it.on_alarm(cx, at)),
            Sleeper::Timers(leg) => timers.get_mut(leg).into_iter().for_each(|it| it.on_alarm(cx, at)),
        }
    }

    /// A look at a participant's own RTP: the holder's is owed to the others, and an intruder's to nobody.
    fn on_speech(&mut self, cx: &mut Context<'_>, leg: LegKey) {
        let (call, exchanges) = (cx.legs.call(leg), &self.exchanges);
        let (exchange, floor) = (&exchanges[leg], self.floors.get(call));
        let forwarding = entry(&mut self.forwarding, call, || Forwarding::new(call));
        let company = floor.map_or(Company::Nobody, Floor::company);
        let is_holder =
            if company == Company::Peers { exchange.holds_floor_among_peers() } else { exchange.holds_floor() };
        let is_holder = is_holder && cx.legs[leg].speech().is_proven();
        if is_holder {
            let (legs, members) = (cx.legs, cx.legs.members(call));
            let subchannels = members.iter().flat_map(|&it| legs[it].served()).filter(|&&it| is_subchannel(legs, it));
            forwarding.on_speech(
                cx,
                exchanges,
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
        let sole_holder = || floor.filter(|_| company == Company::Nobody)?.holder(cx, exchanges);
        let holder = if is_holder { Some(leg) } else { sole_holder() };
        match self.leaks.get_mut(leg).filter(|leak| leak.goes_on(cx, company, holder)) {
            Some(leak) => leak.look(cx, exchanges, forwarding, holder),
            None => _ = self.leaks.insert(leg, Leak::new(cx, forwarding, (leg, company), holder)),
        }
    }

    /// A look at the RTP that a relay or a joiner is sent.
    fn on_heard(&mut self, cx: &mut Context<'_>, key: LegKey) {
        let (leg, call) = (&cx.legs[key], cx.legs.call(key));
        if leg.hearing().amount().time > 2 * cx.settings.in_flight && leg.hearing().is_flowing(cx.now.at) {
            self.joiners.remove(key).into_iter().for_each(|it| it.on_talker(cx, self.exchange(cx, key), NEVER));
        }
        // A talker in the listener's call is followed from its own leg.
        let has_no_talker =
            |&lower: &LegKey| !self.hears_talker(cx, if is_subchannel(cx.legs, lower) { key } else { lower });
        let served: Vec<_> = leg.served().iter().copied().filter(has_no_talker).collect();
        if !served.is_empty() {
            let forwarding = entry(&mut self.forwarding, call, || Forwarding::new(call));
            forwarding.on_speech(cx, &self.exchanges, (Source::Upper(key), Company::Nobody), served.into_iter());
        }
    }

    /// Whether the capture has the RTP of the one who holds the floor of this leg's call.
    fn hears_talker(&self, cx: &Context<'_>, member: LegKey) -> bool {
        let floor = cx.legs.get(member).and_then(|_| self.floors.get(cx.legs.call(member)));
        let has_turn = |&key: &LegKey| self.exchanges.get(key).is_some_and(|it| it.permission().turn().is_some());
        let talker = floor.and_then(Floor::grantee).filter(has_turn).and_then(|key| cx.legs.get(key));
        talker.is_some_and(|leg| leg.speech().is_proven() && cx.now.at - leg.speech().last().at <= PAUSE)
    }

    /// A leg has turned out to be in another call. It may have moved on since.
    fn on_moved(&mut self, cx: &mut Context<'_>, leg: LegKey, from: CallKey) {
        let into = cx.legs.call(leg);
        if self.floors.contains_key(from) {
            self.floor(into);
            if let Some([into, from]) = self.floors.get_disjoint_mut([into, from]) {
                into.adopt(cx, &mut self.exchanges, leg, from);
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
        self.exchanges.get_mut(key).into_iter().for_each(|exchange| exchange.on_close(cx));
        self.floors.get_mut(call).into_iter().for_each(|floor| floor.on_close(cx, key));
        self.forwarding.get_mut(call).into_iter().for_each(|forwarding| forwarding.on_close(cx, key));
        self.timers.remove(key).into_iter().for_each(|mut timers| timers.discard_all(cx, &[]));
        self.groups.remove(call);
        self.leaks.remove(key);
        self.joiners.remove(key);
        if leg.role(Side::Server) == Role::NonControlling {
            terms::check_offer(cx, key);
        }
        for (from, amount) in [(Side::Client, leg.speech().amount()), (Side::Server, leg.hearing().amount())] {
            if amount.packets > 0 {
                let (received, lost) = (amount.packets as u64, amount.lost.max(0) as u64);
                cx.observe(Observation::Loss { leg: leg.id(), from, received, lost });
            }
        }
    }

    fn on_network(&mut self, cx: &mut Context<'_>, sighting: &Sighting, message: &Message<'_>) -> Option<bool> {
        let (key, leg) = (sighting.leg, &cx.legs[sighting.leg]);
        let exchange = entry(&mut self.exchanges, key, || Exchange::new(cx, key));
        let before = cx.follows_timers().then(|| Before::of(cx, exchange));
        let step = exchange.on_message(cx, sighting, message);
        if let Some(before) = &before {
            let timers = entry(&mut self.timers, key, || Timers::new(key));
            timers::on_message(cx, timers, (before, exchange), (sighting, &*message));
        }
        if message.protocol == Protocol::Session {
            self.joiners.remove(key);
            self.joiners.extend(Joiner::on_session(cx, key, message.kind).map(|joiner| (key, joiner)));
        } else if !self.joiners.is_empty()
            && let Some(joiner) = self.joiners.get_mut(key)
        {
            joiner.on_message(message.kind, cx.now.at);
        }
        if leg.is_relay(sighting.from.other()) {
            relay::on_inbound(cx, exchange, sighting, message.kind);
        }
        if step.is_news {
            let (floor, exchanges) = self.floor(cx.legs.call(key));
            floor.on_message(cx, exchanges, (sighting, message), step);
        }
        if sighting.from == Side::Server && (leg.has_tags() || leg.is_tagged()) {
            relay::fan_out(cx, &mut self.exchanges, key, message, !step.is_news);
            if message.kind.is_notice() || message.kind == Kind::Granted {
                self.on_fan_out(cx, key);
            }
        }
        if message.kind == Kind::Disconnect && step.repeat == Some(false) {
            cx.keep(Kept::Disconnect);
        }
        step.repeat
    }

    /// What a non-controlling function tells the others behind it may stop their timers.
    fn on_fan_out(&mut self, cx: &mut Context<'_>, key: LegKey) {
        let trunk = cx.legs.get(cx.legs[key].trunk().unwrap_or(key));
        for &other in trunk.into_iter().flat_map(Leg::behind).filter(|&&other| other != key) {
            self.timers.get_mut(other).into_iter().for_each(|timers| timers.discard_all(cx, &[]));
        }
    }

    pub fn on_news(&mut self, cx: &mut Context<'_>, news: News) {
        let is_device = |leg: LegKey| cx.legs[leg].role(Side::Client) == Role::OffNetwork;
        match news {
            News::Speech { leg, .. } if is_device(leg) => {
                self.group(cx, leg).on_speech(cx, leg);
                timers(cx, &mut self.timers, leg).into_iter().for_each(|timers| timers::on_device_speech(cx, timers));
            }
            News::Speech { leg, sure } => {
                self.exchange(cx, leg).on_speech(cx, sure);
                self.timers.get_mut(leg).into_iter().for_each(|timers| timers::on_speech(cx, timers));
                if sure {
                    self.on_speech(cx, leg);
                }
            }
            News::Heard(leg) => self.on_heard(cx, leg),
            News::Misfit { leg, by, stamp, misfit } => {
                let suspicion = Suspicion::new(cx.legs, (leg, by), What::Misfit(misfit), stamp);
                cx.suspect(match misfit {
                    Misfit::Untagged(_) => suspicion.not_relayed(),
                    Misfit::SessionIdentity { connect } => suspicion.citing(Clue::Connect, [connect]),
                    Misfit::AfterEnd { end, .. } => suspicion.citing(Clue::CallEnd, [end]),
                    Misfit::Port { sdp, .. } | Misfit::NoChannel { sdp } => {
                        suspicion.not_relayed().citing(Clue::SdpAnswer, [sdp])
                    }
                    Misfit::Answer { offer, .. } => suspicion.citing(Clue::SdpOffer, [offer]),
                    _ => suspicion,
                });
            }
            News::Negotiation(leg, negotiation) => {
                if let Negotiation::SetUp { stamp, granted, untouched, .. } = negotiation {
                    cx.keep(Kept::SetUp);
                    self.joiners.extend((untouched && !granted).then(|| (leg, Joiner::new(stamp))));
                }
                if let Some(stamp) = self.exchange(cx, leg).on_negotiation(cx, negotiation) {
                    let (floor, exchanges) = self.floor(cx.legs.call(leg));
                    floor.on_grant(
                        cx,
                        exchanges,
                        announcement::Grant { leg, stamp, call_type: None, from_idle: false },
                        false,
                        false,
                    );
                }
            }
            News::Unseen(leg) => {
                self.exchanges.get_mut(leg).into_iter().for_each(|it| it.on_unseen(cx));
                self.timers.get_mut(leg).into_iter().for_each(|timers| timers.discard_all(cx, &[]));
                self.joiners.remove(leg);
            }
            News::MaybeCopy { leg, .. } if is_device(leg) => {
                self.timers.get_mut(leg).into_iter().for_each(|timers| timers.lose_count());
            }
            News::MaybeCopy { leg, from, kind, is_ack } => {
                self.exchange(cx, leg).on_maybe_copy(cx, from, kind, is_ack);
                self.timers.get_mut(leg).into_iter().for_each(|timers| timers.discard_all(cx, &[]));
            }
            News::Forwarded(leg, kind) => {
                self.exchanges.get_mut(leg).into_iter().for_each(|it| it.on_forwarded(cx, kind))
            }
            News::PassedDown(passage) => relay::on_passed_down(cx, passage),
            News::Ended(leg) => {
                self.exchange(cx, leg).on_end(cx);
                self.timers.get_mut(leg).into_iter().for_each(|timers| timers.discard_all(cx, &[Timer::T56]));
                cx.keep(Kept::CallEnd);
            }
            News::Moved { leg, from } => self.on_moved(cx, leg, from),
            News::Closed(leg, _) => self.on_close(cx, leg),
            News::Burst(_) | News::Signal(..) | News::Frame(..) => {}
        }
    }
}
