//! The packets of one call in time order, with an index by type of message and party.

use super::content::MessageType;
use super::log::{LoggedPacket, PacketLog};
use super::parties::{Packet, Parties, PartyId};
use crate::capture::time::Nanos;
use foldhash::{HashMap, HashSet};
use std::io;

/// Each takes about 100 octets while its call is matched.
const MAX_PACKETS: usize = 2_000_000;

/// A position in a call: `START`, then each packet, then `CallPackets::end`.
pub type Place = usize;
pub const START: Place = 0;

pub struct CallPackets {
    pub number: u32,
    packets: Vec<Packet>,
    /// Every party that a packet comes from, goes to or is about, in the order of their first packets.
    pub parties: Vec<PartyId>,
    /// For each type of message in the steps, its places: all under `None`, and those that involve a party.
    places: HashMap<(MessageType, Option<PartyId>), Vec<Place>>,
}

impl CallPackets {
    fn new(number: u32, packets: Vec<Packet>, types: &HashSet<MessageType>) -> Self {
        let mut parties = Vec::new();
        let mut seen = HashSet::default();
        let mut places = HashMap::<_, Vec<Place>>::default();
        for (place, packet) in (START + 1..).zip(&packets) {
            let involved = || [packet.from, packet.to].into_iter().chain(packet.subject);
            parties.extend(involved().filter(|&party| seen.insert(party)));
            for message in packet.content.message.and_wider().filter(|message| types.contains(message)) {
                for party in involved().map(Some).chain([None]) {
                    let list = places.entry((message, party)).or_default();
                    if list.last() != Some(&place) {
                        list.push(place);
                    }
                }
            }
        }
        Self { number, packets, parties, places }
    }

    pub fn packets(&self) -> &[Packet] {
        &self.packets
    }

    pub fn end(&self) -> Place {
        self.packets.len() + 1
    }

    /// The place must be neither the start nor the end.
    pub fn packet(&self, place: Place) -> &Packet {
        &self.packets[place - 1]
    }

    /// The first place whose time is not before this one.
    pub fn place_at(&self, at: Nanos) -> Place {
        self.packets.partition_point(|packet| packet.stamp.at < at) + 1
    }

    pub fn places_of(&self, message: MessageType, party: Option<PartyId>) -> &[Place] {
        self.places.get(&(message, party)).map_or(&[], Vec::as_slice)
    }
}

/// Visits the calls in the order of their numbers. Only one is in memory at a time.
pub fn visit_calls(
    log: &PacketLog,
    parties: &mut Parties<'_>,
    mut visit: impl FnMut(&CallPackets, &Parties<'_>) -> io::Result<()>,
) -> io::Result<()> {
    let types = parties.test.steps.iter().map(|step| step.content.message).collect();
    let entries = parties.directory.entries();
    let call_of = |logged: &LoggedPacket| entries[logged.leg_id as usize].call;
    let key = |logged: &LoggedPacket| Some((call_of(logged), logged.at, logged.frame));
    let mut finish = |number, packets: Vec<Packet>, parties: &Parties<'_>| {
        if packets.is_empty() { Ok(()) } else { visit(&CallPackets::new(number, packets, &types), parties) }
    };
    let mut number = 0;
    let mut packets = Vec::new();
    log.packets.visit_sorted(key, &mut |logged| {
        if call_of(&logged) != number {
            finish(number, std::mem::take(&mut packets), parties)?;
            number = call_of(&logged);
        }
        if packets.len() == MAX_PACKETS {
            let limit = format!("call {number} has more than the limit of {MAX_PACKETS} messages and bursts");
            return Err(io::Error::other(limit));
        }
        packets.push(parties.resolve(logged)?);
        Ok(())
    })?;
    finish(number, packets, parties)
}
