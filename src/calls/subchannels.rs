//! MBMS subchannels (10.2, 10.3): which subchannel a message is on or about, and which call the subchannel serves.
//!
//! Each subchannel is a leg. Its client is the address that its floor control goes to, and its server is the
//! participating function.

use super::events::CallEvent;
use super::leg::{BETWEEN_CALLS, Leg, LegKey, NumberedMessage, SequenceNumbers, SequenceOrder};
use super::legs::Legs;
use super::limits::Limit;
use super::located::{LocatedMessage, MessageScope};
use super::only::only;
use super::party::{Party, Role, Side, TalkerName};
use super::relays::Relays;
use crate::capture::time::Nanos;
use crate::capture::{Datagram, Endpoint, Host};
use crate::wire::field::{self, Shape};
use crate::wire::value::{self, Value};
use crate::wire::{Kind, Message, Protocol};
use foldhash::HashMap;

const SUBCHANNELS: Limit = Limit::large("MBMS subchannels", 65_536, "packet");
/// A capture with up to this many legs may have been taken at one client, whose leg then listens to the subchannel.
const MAX_LEGS_AT_CLIENT: usize = 12;

#[derive(Default)]
pub struct Subchannels {
    by_floor_address: HashMap<Endpoint, LegKey>,
    by_media_address: HashMap<Endpoint, LegKey>,
    /// The floor control address of the subchannel that each MCPTT group was last mapped to.
    by_group: HashMap<Box<[u8]>, Endpoint>,
}

/// Where a Map Group To Bearer says that floor control and speech will go.
#[derive(Clone, Copy)]
struct MappedAddresses {
    floor: Endpoint,
    media: Endpoint,
}

impl MappedAddresses {
    fn of(message: &Message<'_>) -> Option<Self> {
        if message.protocol != Protocol::Mbms || message.kind != Kind::Map {
            return None;
        }
        let bytes = message.field(field::SUBCHANNEL)?;
        let Value::Subchannel(subchannel) = value::parse(Shape::Subchannel, bytes)? else { return None };
        let host = Host::from_octets(subchannel.address)?;
        Some(Self {
            floor: host.at(subchannel.floor_port.try_into().ok()?),
            media: host.at(subchannel.media_port.try_into().unwrap_or(0)),
        })
    }
}

impl Subchannels {
    /// Whether a floor message to a multicast address is on a subchannel, as opposed to off-network: the address is a
    /// known subchannel's, or only a server can have sent the message.
    pub fn carries(&self, dst: Endpoint, message: &Message<'_>) -> bool {
        let is_from_server = matches!(message.kind, Kind::Idle | Kind::ReleaseMulti)
            || message.has(field::SEQUENCE) && message.user().is_none();
        is_from_server || self.by_floor_address.contains_key(&dst)
    }

    /// The subchannel whose speech goes to this address.
    pub fn with_media_address(&self, legs: &Legs<'_>, address: Endpoint) -> Option<LegKey> {
        self.by_media_address.get(&address).copied().filter(|&key| legs.is_live(key))
    }

    pub fn forget_closed(&mut self, legs: &Legs<'_>) {
        self.by_media_address.retain(|_, key| legs.is_live(*key));
        self.by_floor_address.retain(|_, key| legs.is_live(*key));
        self.by_group.retain(|_, address| self.by_floor_address.contains_key(address));
    }

    /// Gives the subchannel that a message is on or about, and opens it if need be. Gives `None` at a limit.
    pub fn locate(&mut self, legs: &mut Legs<'_>, datagram: &Datagram<'_>, message: &Message<'_>) -> Option<LegKey> {
        let now = legs.now().at;
        let group = if message.protocol == Protocol::Floor { None } else { message.field(field::GROUP) };
        let address_of_group = group.and_then(|group| self.by_group.get(group)).copied();
        let mapped = MappedAddresses::of(message);
        let address = mapped.map(|mapped| mapped.floor).or(address_of_group).unwrap_or(datagram.dst);
        let key = self.find_or_open(legs, address, datagram.src)?;

        if let Some(mapped) = mapped {
            if let Some(group) = group
                && address_of_group != Some(mapped.floor)
            {
                if !legs.admits(&SUBCHANNELS, self.by_group.len()) {
                    return None;
                }
                self.by_group.insert(group.into(), address);
                // The subchannel may have served another group until now.
                legs[key].history_mut().on_possible_new_call(now);
                legs.emit(CallEvent::Unseen(key));
            }
            if self.by_media_address.get(&mapped.media) != Some(&key) {
                if !legs.admits(&SUBCHANNELS, self.by_media_address.len()) {
                    return None;
                }
                self.by_media_address.insert(mapped.media, key);
            }
        }
        legs[key].history_mut().on_packet_of_same_call(now);
        Some(key)
    }

    fn find_or_open(&mut self, legs: &mut Legs<'_>, address: Endpoint, sender: Endpoint) -> Option<LegKey> {
        if let Some(&key) = self.by_floor_address.get(&address) {
            return Some(key);
        }
        if !legs.admits(&SUBCHANNELS, self.by_floor_address.len()) {
            return None;
        }
        let subchannel = Party { address, role: Role::Subchannel };
        let key = legs.open(subchannel, Party { address: sender, role: Role::Participating })?;
        self.by_floor_address.insert(address, key);
        Some(key)
    }
}

/// Takes a well-formed message of a known kind that the host `sender` has sent on a subchannel, or about one.
pub fn follow(
    legs: &mut Legs<'_>,
    relays: &mut Relays,
    key: LegKey,
    sender: Host,
    message: &Message<'_>,
) -> LocatedMessage {
    let kind = message.kind;
    let now = legs.now();
    let in_flight = legs.settings().in_flight;
    let is_floor_state = matches!(kind, Kind::Idle | Kind::Taken | Kind::ReleaseMulti);

    relays.mark_as_relay(legs, sender);
    let leg = &mut legs[key];
    // A new conversation may begin after a pause, or with the first Map after an Unmap. A Floor Idle or Floor Taken
    // between those two may still have been of the old conversation.
    let history = leg.history();
    let maps_again = kind == Kind::Map && history.latest(Kind::Unmap).is_after(history.latest(Kind::Map));
    let follows_pause = is_floor_state && now.at - history.idle_or_taken_at() >= BETWEEN_CALLS;
    if maps_again || follows_pause {
        leg.history_mut().on_possible_new_call(now.at);
    }
    leg.history_mut().on_message(Side::Server, kind, now);
    if kind == Kind::Unmap {
        *leg.sequence_mut() = SequenceNumbers::default();
    }
    if !is_floor_state {
        return LocatedMessage::new(key, Side::Server, MessageScope::Subchannel { listener: None, upper: None });
    }
    let order = match message.number(field::SEQUENCE) {
        Some(number) => record_number(leg, NumberedMessage::new(number, kind, TalkerName::of(message), now), in_flight),
        None => SequenceOrder::Fresh,
    };

    // The subchannel serves the call of the leg on which the message has reached the participating function, or, in a
    // capture taken at a client, the call of that client's own leg.
    let upper = relays.leg_of_original(legs, sender, message);
    if let Some(upper) = upper {
        if kind == Kind::Taken {
            legs.link_to_upper_leg(key, upper);
        }
        legs.report_in_one_call(key, upper);
    }
    let listener = only_listener(legs, sender, message.ssrc);
    legs.on_mbms_floor_message(sender, message.ssrc, listener.is_some());
    if let Some(listener) = listener {
        legs.report_in_one_call(key, listener);
        legs.on_packet(listener);
    }
    LocatedMessage { order, ..LocatedMessage::new(key, Side::Server, MessageScope::Subchannel { listener, upper }) }
}

/// Records a sequence number on a subchannel, and gives how it compares with the earlier ones. Where a new conversation
/// may have begun, a number that is not above the latest starts a new count.
fn record_number(subchannel: &mut Leg, new: NumberedMessage, in_flight: Nanos) -> SequenceOrder {
    let order = subchannel.sequence().order(&new, in_flight);
    let starts_new_count = !matches!(order, SequenceOrder::Fresh | SequenceOrder::Overtaken)
        && subchannel.history().unexplained_pause().is_some();
    subchannel.history_mut().confirm_same_call();
    if starts_new_count {
        // Recording the number as stale drops the earlier ones.
        subchannel.sequence_mut().record(new, SequenceOrder::Stale);
        SequenceOrder::Fresh
    } else {
        subchannel.sequence_mut().record(new, order);
        order
    }
}

/// In a capture that may have been taken at a client, the only leg whose server has the subchannel's host or SSRC.
fn only_listener(legs: &Legs<'_>, sender: Host, ssrc: u32) -> Option<LegKey> {
    if legs.all().len() > MAX_LEGS_AT_CLIENT {
        return None;
    }
    let listeners = legs.all().filter(|(_, leg)| {
        (leg.server().host == sender || leg.header_ssrcs().ssrc(Side::Server) == Some(ssrc))
            && leg.client().host != sender
            && leg.role(Side::Client) != Role::Subchannel
            && !leg.is_closed()
    });
    only(listeners).map(|(key, _)| key)
}
