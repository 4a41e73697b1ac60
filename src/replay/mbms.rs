//! MBMS subchannels (10.2, 10.3): the participating function sends Idle, Taken and RTP once for all listeners.

use super::downlink::Overheard;
use super::leg::Side;
use super::sequence::{Numbered, Order, Sequence, Talker};
use super::{Anomaly, Clue, Context, Party, Place, Replay, Role, Transition, What, only};
use crate::capture::time::{LONG_AGO, Nanos, SECOND};
use crate::capture::{Datagram, Endpoint, Host};
use crate::machine::{Event, Facts, Guard, State, Timer, UNKNOWN, mbms};
use crate::wire::field::{self, Shape};
use crate::wire::value::{self, Value};
use crate::wire::{Kind, Message, Protocol};
use foldhash::HashMap;

pub const MAX_SUBCHANNELS: usize = super::capacity(65_536);
/// Up to this many legs the capture is taken to be one client's, whose leg hears the subchannel.
const CLIENT_CAPTURE: usize = 8;
/// A pause in which one conversation can end and another start.
const BETWEEN_CONVERSATIONS: Nanos = 3 * SECOND;

struct Subchannel {
    id: u32,
    state: State,
    sequence: Sequence,
    /// The last Idle or Taken, and the last message of any kind.
    notice_at: Nanos,
    active_at: Nanos,
    /// The first Idle or Taken after the latest pause.
    resumed_at: Nanos,
    unmaps: u32,
}

#[derive(Default)]
pub struct Subchannels {
    by_address: HashMap<Endpoint, Subchannel>,
    by_group: HashMap<Box<[u8]>, Endpoint>,
}

impl Subchannels {
    /// Whether a floor message to a group address is the participating function's rather than off-network.
    pub fn carries(&self, dst: Endpoint, message: &Message<'_>) -> bool {
        let is_servers = matches!(message.kind, Kind::Idle | Kind::ReleaseMulti)
            || message.has(field::SEQUENCE) && message.user.is_none();
        is_servers || self.by_address.contains_key(&dst)
    }

    pub fn close_quiet_since(&mut self, since: Nanos) {
        self.by_address.retain(|_, channel| channel.active_at >= since);
        self.by_group.retain(|_, address| self.by_address.contains_key(address));
    }
}

impl Subchannel {
    fn step(&mut self, cx: &mut Context<'_>, sender: Party, event: Event, facts: Facts, from: State) {
        let Some((row, to)) = mbms::MACHINE.run(from, event, facts) else { return };
        let from = std::mem::replace(&mut self.state, to);
        if from != to && cx.interest.story {
            let step = Transition::by(row, &mbms::MACHINE, (from, to), cx.now, (self.id, sender.address, None));
            let inferred = from == UNKNOWN || matches!(event, Event::Limit(_));
            cx.observer.transition(&Transition { inferred, ..step });
        }
    }
}

/// Where a Map Group To Bearer says that floor control will go.
fn mapped_address(message: &Message<'_>) -> Option<Endpoint> {
    let bytes = message.field(field::SUBCHANNEL).filter(|_| message.protocol == Protocol::Mbms)?;
    let Value::Subchannel(channel) = value::parse(Shape::Subchannel, bytes)? else { return None };
    Some(Host::from_octets(channel.address)?.at(channel.floor_port.try_into().ok()?))
}

impl Replay<'_> {
    /// Subchannel control, or floor control on a subchannel.
    pub(super) fn on_mbms(&mut self, datagram: &Datagram<'_>, message: &Message<'_>, sound: bool) -> Option<Place> {
        let (now, kind) = (self.cx.now, message.kind);
        let sender = Party { address: datagram.src, role: Role::Participating };
        let group = message.field(field::GROUP).filter(|_| message.protocol != Protocol::Floor);
        let by_group = group.and_then(|group| self.subchannels.by_group.get(group)).copied();
        let mapped = mapped_address(message).filter(|_| kind == Kind::Map);
        let address = mapped.or(by_group).unwrap_or(datagram.dst);
        if self.subchannels.by_address.len().max(self.subchannels.by_group.len()) >= MAX_SUBCHANNELS {
            self.intake.tally.over_limit(now, "MBMS subchannels", MAX_SUBCHANNELS);
            return None;
        }
        if let (Some(group), Some(mapped)) = (group, mapped.filter(|&mapped| by_group != Some(mapped))) {
            self.subchannels.by_group.insert(group.into(), mapped);
            // The subchannel may have served another group until now.
            self.subchannels.by_address.entry(mapped).and_modify(|channel| channel.sequence.may_restart = true);
        }
        let channel = self.subchannels.by_address.entry(address).or_insert_with(|| {
            let id = self.roster.add(address, datagram.src, Role::Subchannel, now);
            Subchannel {
                id,
                state: UNKNOWN,
                sequence: Sequence::default(),
                notice_at: now.at,
                active_at: now.at,
                resumed_at: LONG_AGO,
                unmaps: 0,
            }
        });
        channel.active_at = now.at;
        let (cx, id) = (&mut self.cx, channel.id);
        let place = Place {
            leg: id,
            sender,
            relayed: false,
            repeat: Some(
                kind == Kind::Map && channel.state == mbms::ACTIVE || kind == Kind::Unmap && channel.unmaps > 0,
            ),
        };
        let blame = |what| Anomaly::new(what, now, id, sender);
        match kind {
            _ if !sound => {}
            Kind::Map if channel.state != mbms::ACTIVE || channel.unmaps > 0 => {
                // A notice since the last Unmap may still have been of the conversation before.
                channel.sequence.may_restart |= std::mem::take(&mut channel.unmaps) > 0;
                channel.step(cx, sender, Event::Above(Kind::Taken), Facts::NONE, mbms::START_STOP);
            }
            Kind::Unmap => {
                (channel.unmaps, channel.sequence) = (channel.unmaps + 1, Sequence::default());
                let stated = cx.settings.limit(Timer::T17);
                // The procedure sends one more than the counter's table says.
                if let Some(limit) = stated.filter(|limit| channel.unmaps == limit + 2) {
                    cx.observer.anomaly(blame(What::TooManyRepeats { kind, timer: Timer::T17, limit }).unless_lost());
                }
                if Some(channel.unmaps) == stated.or(Timer::T17.default_limit()) {
                    channel.step(cx, sender, Event::Limit(Timer::T17), Facts::NONE, mbms::ACTIVE);
                }
            }
            Kind::Idle | Kind::Taken | Kind::ReleaseMulti => {
                cx.mbms_at = now.at;
                channel.step(cx, sender, Event::Above(kind), Facts::of(Guard::Fresh), mbms::ACTIVE);
                if message.ack {
                    cx.observer.anomaly(blame(What::MbmsAckBit(kind)));
                }
                let pause = now.at - std::mem::replace(&mut channel.notice_at, now.at);
                if pause >= BETWEEN_CONVERSATIONS {
                    (channel.sequence.may_restart, channel.resumed_at) = (true, now.at);
                }
                if let Some(number) = message.number(field::SEQUENCE) {
                    let new = Numbered::new(number, kind, Talker::of(message), now);
                    let order = channel.sequence.order(&new, cx.settings.in_flight);
                    let is_old = !matches!(order, Order::Fresh | Order::Overtaken);
                    let restarted = is_old && channel.sequence.looks_restarted(number);
                    if let Some(last) = channel.sequence.latest().filter(|_| is_old && !restarted) {
                        let anomaly = blame(What::MbmsDuplicate { kind, number, last: last.number })
                            .citing(Clue::EarlierNumber, [last.frame]);
                        // The Map of a new conversation may be missing between the two.
                        cx.observer.anomaly(Anomaly { rests_on_absence: cx.in_flight(channel.resumed_at), ..anomaly });
                    }
                    channel.sequence.record(new, if restarted { Order::Stale } else { order });
                }
                self.tie_subchannel(id, datagram.src.host, message);
            }
            _ if message.protocol == Protocol::Floor && kind != Kind::Unknown && message.is_whole() => {
                cx.observer.anomaly(blame(What::NotForSubchannel(kind)))
            }
            _ => {}
        }
        Some(place)
    }

    /// Finds the call of a subchannel: the legs that its message came in on, or the client's own leg.
    fn tie_subchannel(&mut self, id: u32, sender: Host, message: &Message<'_>) {
        self.mark_relay(sender);
        let (number, since) = (message.number(field::SEQUENCE), self.cx.now.at - self.cx.settings.in_flight);
        let source = self
            .relays
            .recent(sender, since)
            .find(|it| it.kind == message.kind && it.number == number && number.is_some());
        if let Some(leg) = source.and_then(|source| self.legs.get(source.leg)) {
            self.roster.join(id, leg.id);
        }
        if self.legs.len() > CLIENT_CAPTURE {
            return;
        }
        let served = self
            .legs
            .values_mut()
            .filter(|leg| leg.server().host == sender || leg.ends[Side::Server].ssrc == Some(message.ssrc));
        if let Some(leg) = only(served.filter(|leg| leg.client().host != sender)) {
            self.roster.join(id, leg.id);
            leg.overhear(&mut self.cx, message, Overheard::Perhaps);
        }
    }
}
