//! MBMS subchannels (10.2, 10.3): which one a message is on or about, and which call it serves.

use super::leg::LegKey;
use super::limits::Limit;
use super::news::{CallEvent, LocatedMessage, MessageScope};
use super::party::{Party, Role, Side, Talker};
use super::record::BETWEEN_CALLS;
use super::registry::{Legs, only};
use super::relays::Relays;
use super::sequence::{Numbered, Order, Sequence};
use crate::capture::{Datagram, Endpoint, Host};
use crate::wire::field::{self, Shape};
use crate::wire::value::{self, Value};
use crate::wire::{Kind, Message, Protocol};
use foldhash::HashMap;

const SUBCHANNELS: Limit = Limit::large("MBMS subchannels", 65_536, "packet");
/// Up to this many legs the capture is taken to be one client's, whose leg hears the subchannel.
const CLIENT_CAPTURE: usize = 12;

#[derive(Default)]
pub struct Subchannels {
    by_address: HashMap<Endpoint, LegKey>,
    by_group: HashMap<Box<[u8]>, Endpoint>,
    by_media: HashMap<Endpoint, LegKey>,
}

/// Where a Map Group To Bearer says that floor control and speech will go.
fn mapped_addresses(message: &Message<'_>) -> Option<(Endpoint, Endpoint)> {
    let bytes = message.field(field::SUBCHANNEL).filter(|_| message.protocol == Protocol::Mbms)?;
    let Value::Subchannel(channel) = value::parse(Shape::Subchannel, bytes)? else { return None };
    let host = Host::from_octets(channel.address)?;
    Some((host.at(channel.floor_port.try_into().ok()?), host.at(channel.media_port.try_into().unwrap_or(0))))
}

impl Subchannels {
    /// Whether a floor message to a group address is the participating function's rather than off-network.
    pub fn carries(&self, dst: Endpoint, message: &Message<'_>) -> bool {
        let is_servers = matches!(message.kind, Kind::Idle | Kind::ReleaseMulti)
            || message.has(field::SEQUENCE) && message.user().is_none();
        is_servers || self.by_address.contains_key(&dst)
    }

    pub fn with_speech_at(&self, legs: &Legs<'_>, address: Endpoint) -> Option<LegKey> {
        self.by_media.get(&address).copied().filter(|&key| legs.live(key).is_some())
    }

    pub fn forget_closed(&mut self, legs: &Legs<'_>) {
        self.by_media.retain(|_, key| legs.live(*key).is_some());
        self.by_address.retain(|_, key| legs.live(*key).is_some());
        self.by_group.retain(|_, address| self.by_address.contains_key(address));
    }

    /// The subchannel that a message is on, or about.
    pub fn locate(&mut self, legs: &mut Legs<'_>, datagram: &Datagram<'_>, message: &Message<'_>) -> Option<LegKey> {
        let group = message.field(field::GROUP).filter(|_| message.protocol != Protocol::Floor);
        let by_group = group.and_then(|group| self.by_group.get(group)).copied();
        let (mapped, media) = mapped_addresses(message).filter(|_| message.kind == Kind::Map).unzip();
        let (address, now) = (mapped.or(by_group).unwrap_or(datagram.dst), legs.now().at);
        let key = match self.by_address.get(&address) {
            Some(&key) => key,
            None => {
                legs.admits(&SUBCHANNELS, self.by_address.len()).then_some(())?;
                let parties = [(address, Role::Subchannel), (datagram.src, Role::Participating)];
                let key = legs.open(parties.map(|(address, role)| Party { address, role }))?;
                *self.by_address.entry(address).or_insert(key)
            }
        };
        if let Some(group) = group.filter(|_| mapped.is_some() && by_group != mapped) {
            legs.admits(&SUBCHANNELS, self.by_group.len()).then_some(())?;
            self.by_group.insert(group.into(), address);
            // The subchannel may have served another group until now.
            legs.leg(key).history_mut().on_possible_start(now);
            legs.tell(CallEvent::Unseen(key));
        }
        if let Some(media) = media.filter(|it| self.by_media.get(it) != Some(&key)) {
            legs.admits(&SUBCHANNELS, self.by_media.len()).then_some(())?;
            self.by_media.insert(media, key);
        }
        legs.leg(key).history_mut().goes_on(now);
        Some(key)
    }
}

/// A sound message of a known kind that `sender` has put on a subchannel, or sent about one.
pub fn follow(
    legs: &mut Legs<'_>,
    relays: &mut Relays,
    key: LegKey,
    sender: Host,
    message: &Message<'_>,
) -> LocatedMessage {
    let (kind, now, window) = (message.kind, legs.now(), legs.settings().in_flight);
    let mut located = LocatedMessage::new(key, Side::Server, MessageScope::Subchannel { listener: None });
    let leg = legs.leg(key);
    let record = leg.history();
    let is_news = matches!(kind, Kind::Idle | Kind::Taken | Kind::ReleaseMulti);
    // A notice since the last Unmap may still have been of the conversation before.
    let follows_unmap = kind == Kind::Map && record.latest(Kind::Unmap).is_after(record.latest(Kind::Map));
    if follows_unmap || is_news && now.at - record.idle_or_taken_at() >= BETWEEN_CALLS {
        leg.history_mut().on_possible_start(now.at);
    }
    leg.history_mut().on_message(Side::Server, kind, now);
    if kind == Kind::Unmap {
        *leg.sequence_mut() = Sequence::default();
    }
    if !is_news {
        return located;
    }
    if let Some(number) = message.number(field::SEQUENCE) {
        let new = Numbered::new(number, kind, Talker::of(message), now);
        let order = leg.sequence().order(&new, window);
        let restarts = !matches!(order, Order::Fresh | Order::Overtaken) && leg.history().gap().is_some();
        located.order = if restarts { Order::Fresh } else { order };
        leg.sequence_mut().record(new, if restarts { Order::Stale } else { order });
        leg.history_mut().bridge();
    }
    legs.on_mbms();
    relays.mark(legs, sender);
    // Its call is that of the legs that the message came in on, or of the client's own leg.
    let sources = relays.sources_of(legs, sender, message);
    sources.first().filter(|_| kind == Kind::Taken).into_iter().for_each(|&source| legs.link(key, source));
    let served =
        legs.all().take(if legs.all().len() > CLIENT_CAPTURE { 0 } else { CLIENT_CAPTURE }).filter(|(_, leg)| {
            (leg.server().host == sender || leg.headers().ssrc(Side::Server) == Some(message.ssrc))
                && leg.client().host != sender
                && leg.role(Side::Client) != Role::Subchannel
                && !leg.is_closed()
        });
    let listener = only(served).map(|(listener, _)| listener);
    for other in sources.first().copied().into_iter().chain(listener) {
        let (id, other) = (legs[key].id(), legs[other].id());
        legs.roster().join(id, other);
    }
    listener.into_iter().for_each(|listener| legs.on_packet(listener));
    LocatedMessage { standing: MessageScope::Subchannel { listener }, ..located }
}
