//! Follows RTP streams and their bursts, and hands each packet to its owner.
//!
//! Most frames are RTP, so a packet of a known stream costs one look-up and no allocation.

use super::belief::UNSEEN_GRANT;
use super::hold::PAUSE;
use super::leg::{Leg, Side};
use super::{Burst, GroupKey, LegKey, Replay, What};
use crate::capture::time::{LONG_AGO, MILLI, Nanos, SECOND, Stamp};
use crate::capture::{Datagram, Endpoint, Host};
use crate::wire::rtp;
use foldhash::HashMap;
use smallvec::SmallVec;
use std::collections::hash_map::Entry;
use std::hash::BuildHasher;
use std::hint::black_box;

pub const MAX_STREAMS: usize = super::capacity(500_000);
/// Legs of one host and SSRC that are told apart by their state.
const MAX_CANDIDATES: usize = 64;
/// How often a stream without an owner looks for one.
const RETRY: Nanos = 100 * MILLI;
/// How often the owner of any other stream is confirmed.
const IN_USE: Nanos = 2 * SECOND;
/// More streams than this outgrow the processor's cache, and their packets are followed in batches.
/// The simulated calls of the tests take both paths.
const CACHED_STREAMS: usize = if cfg!(test) { 8 } else { 4_096 };
const BATCH: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    None,
    /// From a participant. It is `proven` once SDP names it, or it has flowed while the leg had the floor.
    Uplink {
        leg: LegKey,
        proven: bool,
    },
    /// From a participant, by a guess too weak to judge it on.
    Presumed(LegKey),
    Downlink(LegKey),
    Member(GroupKey, usize),
}

/// A digest of the two endpoints, which keeps the table small. A packet also has to match the stream's SSRC.
type Flow = u64;

#[inline(always)]
fn flow(src: Endpoint, dst: Endpoint) -> Flow {
    foldhash::fast::FixedState::default().hash_one((
        src.host,
        dst.host,
        u32::from(src.port) << 16 | u32::from(dst.port),
    ))
}

/// RTP with a payload.
#[derive(Clone, Copy)]
struct Packet {
    flow: Flow,
    src: Endpoint,
    dst: Endpoint,
    stamp: Stamp,
    ssrc: u32,
    sequence: u16,
}

struct Stream {
    owner: Owner,
    ssrc: u32,
    sequence: u16,
    /// The present burst.
    first: Stamp,
    last: Stamp,
    packets: u64,
    retry_at: Nanos,
    /// The roster id of the owner.
    leg_id: u32,
    /// In how many holds of that owner it has started to flow.
    turns: u32,
}

impl Stream {
    fn burst(&self) -> Option<Burst> {
        let from_client = !matches!(self.owner, Owner::Downlink(_));
        let burst = Burst { leg: self.leg_id, from_client, first: self.first, last: self.last, packets: self.packets };
        (self.owner != Owner::None && self.packets > 0).then_some(burst)
    }
}

struct Stranger {
    flow: Flow,
    port: u16,
    /// No other stream of this host and SSRC has been without an owner.
    is_alone: bool,
}

type Candidates = SmallVec<[LegKey; 2]>;

#[derive(Default)]
pub struct Streams {
    streams: HashMap<Flow, Stream>,
    batch: Vec<Packet>,
    pub by_ssrc: HashMap<(Host, u32), Candidates>,
    /// By client and server host: the latest grantees, and the latest leg with the number of legs.
    pub grantees: HashMap<(Host, Host), Candidates>,
    pub by_hosts: HashMap<(Host, Host), (LegKey, u32)>,
    /// How many of those legs have a known SSRC.
    named: HashMap<(Host, Host), u32>,
    /// By host and SSRC, a stream that has flowed with no leg to own it. Its sender may be a namesake of any.
    strangers: HashMap<(Host, u32), Stranger>,
    /// How many participants of a server have an SSRC.
    sharing: HashMap<(Host, u32), u32>,
}

impl Streams {
    pub fn carries(&self, src: Endpoint, dst: Endpoint) -> bool {
        self.streams.contains_key(&flow(src, dst)) || self.streams.contains_key(&flow(dst, src))
    }

    pub fn owner(&self, src: Endpoint, dst: Endpoint) -> Option<Owner> {
        self.streams.get(&flow(src, dst)).map(|stream| stream.owner)
    }

    pub fn is_shared(&self, server: Host, ssrc: u32) -> bool {
        self.sharing.get(&(server, ssrc)).is_some_and(|&count| count > 1)
    }

    /// Whether a burst that began at `since` could as well be another leg's from the same host.
    fn has_rivals(&self, leg: &Leg, (ssrc, proven): (u32, bool), since: Nanos) -> bool {
        let hosts = (leg.client().host, leg.server().host);
        let legs = self.by_hosts.get(&hosts).map_or(0, |&(_, count)| count);
        // A neighbour that has sent nothing yet may have the same SSRC.
        let has_unknown = self.named.get(&hosts).is_some_and(|&named| named < legs)
            || !proven && self.strangers.contains_key(&(hosts.0, ssrc));
        // At the start of the capture a burst only seems to begin.
        let is_weak = since <= PAUSE || !leg.listed_as.contains(&ssrc);
        self.by_ssrc.get(&(leg.client().host, ssrc)).is_some_and(|legs| legs.len() > 1)
            || is_weak && legs > 1
            || has_unknown
    }

    pub fn list(&mut self, leg: &Leg) {
        let entry = self.by_hosts.entry((leg.client().host, leg.server().host)).or_default();
        *entry = (leg.key, entry.1 + 1);
    }

    #[inline]
    pub fn note_grant(&mut self, leg: &Leg) {
        if !leg.hold.media.followed && !self.streams.is_empty() || leg.hold.ended_at.is_none() {
            let grantees = self.grantees.entry((leg.client().host, leg.server().host)).or_default();
            grantees.retain(|grantee| *grantee != leg.key);
            if grantees.len() >= MAX_CANDIDATES {
                grantees.remove(0);
            }
            grantees.push(leg.key);
        }
    }

    /// A talker's Release right after a stream without an owner shows whose that was.
    #[inline]
    pub fn note_release(&mut self, leg: &mut Leg, now: Nanos) {
        if let Some(ssrc) =
            leg.ends[Side::Client].ssrc.filter(|_| !self.strangers.is_empty() && !leg.hold.media.followed)
            && let Entry::Occupied(stranger) = self.strangers.entry((leg.client().host, ssrc))
            && stranger.get().is_alone
            && self.streams.get(&stranger.get().flow).is_some_and(|stream| now - stream.last.at <= PAUSE)
        {
            leg.hold.media.port = Some(stranger.remove().port);
        }
    }

    pub fn unlist(&mut self, leg: &Leg) {
        let hosts = (leg.client().host, leg.server().host);
        for &ssrc in &leg.listed_as {
            release(self.by_ssrc.entry((hosts.0, ssrc)), |legs| remove(legs, leg.key));
            release(self.sharing.entry((hosts.1, ssrc)), count_down);
        }
        if !leg.listed_as.is_empty() {
            release(self.named.entry(hosts), count_down);
        }
        release(self.grantees.entry(hosts), |legs| remove(legs, leg.key));
        release(self.by_hosts.entry(hosts), |(_, count)| count_down(count));
    }
}

/// Updates an entry, and drops it if `update` says that it is now empty.
fn release<K, V>(entry: Entry<'_, K, V>, update: impl FnOnce(&mut V) -> bool) {
    if let Entry::Occupied(mut entry) = entry
        && update(entry.get_mut())
    {
        entry.remove();
    }
}

fn remove(legs: &mut Candidates, key: LegKey) -> bool {
    legs.retain(|other| *other != key);
    legs.is_empty()
}

fn count_down(count: &mut u32) -> bool {
    *count = count.saturating_sub(1);
    *count == 0
}

impl Replay<'_> {
    /// A participant's RTP may come under this SSRC.
    pub(super) fn learn_ssrc(&mut self, key: LegKey, ssrc: Option<u32>) {
        let leg = &mut self.legs[key];
        let Some(ssrc) = ssrc.filter(|ssrc| !leg.listed_as.contains(ssrc) && leg.listed_as.len() < MAX_CANDIDATES)
        else {
            return;
        };
        *self.media.named.entry((leg.client().host, leg.server().host)).or_default() +=
            u32::from(leg.listed_as.is_empty());
        leg.listed_as.push(ssrc);
        *self.media.sharing.entry((leg.server().host, ssrc)).or_default() += 1;
        let listed = self.media.by_ssrc.entry((leg.client().host, ssrc)).or_default();
        if listed.len() < MAX_CANDIDATES {
            listed.push(key);
            // A finding on a stream whose owner was a guess falls with the guess.
            for &other in listed.iter() {
                self.legs[other].parked.retain(|(anomaly, _)| anomaly.what != What::MediaWithoutFloor);
            }
        }
    }

    #[inline(always)]
    pub(super) fn rtp(&mut self, datagram: &Datagram<'_>, header: rtp::Header, has_payload: bool) {
        let Datagram { src, dst, stamp, .. } = *datagram;
        let packet = Packet { flow: flow(src, dst), src, dst, stamp, ssrc: header.ssrc, sequence: header.sequence };
        if !has_payload {
            return;
        }
        if self.media.streams.len() > CACHED_STREAMS {
            self.media.batch.push(packet);
            if self.media.batch.len() == BATCH {
                self.follow_batch();
            }
        } else if !self.extends_burst(&packet) {
            self.review_stream(&{ packet });
        }
    }

    /// Follows the packets that are waiting. Whatever else happens must come after them.
    #[inline]
    pub(super) fn catch_up(&mut self) {
        if !self.media.batch.is_empty() {
            self.follow_batch();
        }
    }

    /// Looks each packet's state up ahead of its turn, so that the cache misses overlap.
    #[inline(never)]
    fn follow_batch(&mut self) {
        let (mut batch, now) = (std::mem::take(&mut self.media.batch), self.cx.now);
        let mut owners = [Owner::None; BATCH];
        for (owner, packet) in owners.iter_mut().zip(&batch) {
            if let Some(stream) = self.media.streams.get(&packet.flow) {
                *owner = stream.owner;
                black_box(stream.last.at ^ stream.retry_at ^ stream.packets as i64 ^ i64::from(stream.sequence));
            }
        }
        for owner in &owners[..batch.len()] {
            if let Some(leg) = if let Owner::Uplink { leg, .. } = *owner { self.legs.get(leg) } else { None } {
                black_box(leg.hold.media.cleared_until ^ leg.active_at ^ leg.parked.len() as i64);
            }
        }
        for packet in &batch {
            self.advance(packet.stamp);
            if !self.extends_burst(packet) {
                self.review_stream(packet);
            }
        }
        batch.clear();
        self.media.batch = batch;
        self.advance(now);
    }

    /// Takes a packet that only goes on with a burst whose owner has been cleared to send it.
    #[inline(always)]
    fn extends_burst(&mut self, packet: &Packet) -> bool {
        let now = packet.stamp;
        let Some(stream) = self.media.streams.get_mut(&packet.flow) else { return false };
        if stream.ssrc != packet.ssrc || now.at - stream.last.at > PAUSE || now.at >= stream.retry_at {
            return false;
        }
        if stream.sequence == packet.sequence && now.at - stream.last.at < MILLI {
            return true;
        }
        if let Owner::Uplink { leg, .. } = stream.owner
            && self.legs.get(leg).is_none_or(|leg| now.at >= leg.hold.media.cleared_until)
        {
            return false;
        }
        (stream.sequence, stream.last, stream.packets) = (packet.sequence, now, stream.packets + 1);
        let (owner, leg_id) = (stream.owner, stream.leg_id);
        self.deliver_media(owner, leg_id);
        true
    }

    #[inline(always)]
    fn deliver_media(&mut self, owner: Owner, leg_id: u32) {
        match owner {
            Owner::None => return,
            Owner::Uplink { leg, proven } => self.legs[leg].on_media(&mut self.cx, !proven),
            Owner::Downlink(_) | Owner::Presumed(_) => {}
            Owner::Member(group, member) => self.groups.on_media(&mut self.cx, group, member),
        }
        if self.cx.interest.frames {
            self.cx.observer.frame(leg_id, self.cx.now.frame);
        }
    }

    /// A packet that starts a stream or a burst, or whose right to be sent needs a look.
    #[inline(never)]
    fn review_stream(&mut self, packet: &Packet) {
        let (flow, now) = (packet.flow, packet.stamp);
        let mut stream = match self.media.streams.remove(&flow) {
            Some(stream) => stream,
            None if self.media.streams.len() >= MAX_STREAMS => {
                return self.intake.tally.over_limit(now, "live RTP streams", MAX_STREAMS);
            }
            None => {
                self.directory.saw_packet(packet.src.host, packet.dst.host);
                let last = Stamp { at: LONG_AGO, ..now };
                Stream {
                    owner: Owner::None,
                    ssrc: packet.ssrc,
                    sequence: 0,
                    first: now,
                    last,
                    packets: 0,
                    retry_at: 0,
                    leg_id: 0,
                    turns: 0,
                }
            }
        };
        let starts_burst = stream.ssrc != packet.ssrc || now.at - stream.last.at > PAUSE;
        let known =
            if let Owner::Presumed(leg) = stream.owner { Owner::Uplink { leg, proven: true } } else { stream.owner };
        let mut owner = self.find_owner(
            (packet.src, packet.dst),
            packet.ssrc,
            known,
            if starts_burst { now.at } else { stream.first.at },
        );
        let leg_id = match owner {
            Owner::None => 0,
            Owner::Uplink { leg, .. } | Owner::Presumed(leg) | Owner::Downlink(leg) => self.legs[leg].id,
            Owner::Member(group, member) => self.groups.member_id(group, member),
        };
        // For the timeline, a floor message also ends the burst of its leg.
        let is_turn = matches!(owner, Owner::Uplink { leg, .. } if self.legs[leg].hold.granted.is_some_and(|it| it.frame > stream.last.frame));
        if starts_burst || is_turn || leg_id != stream.leg_id && stream.owner != Owner::None {
            stream.burst().filter(|_| self.cx.interest.story).inspect(|burst| self.cx.observer.burst(burst));
            (stream.first, stream.packets) = (now, 0);
        }
        stream.turns = if leg_id == stream.leg_id && !matches!(owner, Owner::Presumed(_)) { stream.turns } else { 0 }
            + u32::from(is_turn);
        if let Owner::Uplink { leg: key, proven } = owner {
            // Among namesakes one coincidence proves little.
            let proven = proven && !matches!(stream.owner, Owner::Presumed(_));
            owner = Owner::Uplink { leg: key, proven };
            let (leg, is_described) = (&mut self.legs[key], self.dialogs.describes_audio(packet.src));
            if !is_described
                && (leg.hold.media.contested
                    || !proven && leg.hold.media.port.is_some_and(|own| own != packet.src.port)
                    || stream.turns < 2 && self.media.has_rivals(leg, (packet.ssrc, proven), stream.first.at))
            {
                owner = Owner::Presumed(key);
                if leg.hold.granted.is_some() {
                    leg.tell_of_media(&mut self.cx);
                }
            }
        }
        // Only a talker from before the capture has no leg at all.
        if owner == Owner::None && starts_burst && now.at < UNSEEN_GRANT && self.media.strangers.len() < MAX_STREAMS {
            let stranger = Stranger { flow, port: packet.src.port, is_alone: true };
            let known = self.media.strangers.entry((packet.src.host, packet.ssrc)).or_insert(stranger);
            known.is_alone &= known.flow == flow;
        }
        let retry_at = now.at + if owner == Owner::None { RETRY } else { IN_USE };
        let packets = stream.packets + 1;
        stream = Stream {
            owner,
            ssrc: packet.ssrc,
            sequence: packet.sequence,
            last: now,
            packets,
            retry_at,
            leg_id,
            ..stream
        };
        self.media.streams.insert(flow, stream);
        match owner {
            Owner::Uplink { leg, proven } => {
                if proven && self.legs[leg].terms.is_some() {
                    // Its floor messages may have another SSRC, or not have shown any.
                    self.learn_ssrc(leg, Some(packet.ssrc));
                }
                let leg = &mut self.legs[leg];
                leg.hold.media.followed = true;
                leg.hold.media.port = proven.then_some(packet.src.port).or(leg.hold.media.port);
                leg.note_pause(&self.cx);
            }
            Owner::Presumed(leg) => self.legs[leg].hold.media.followed = false,
            // A listener may hear a talker for a long time without a floor message.
            Owner::Downlink(leg) => {
                self.legs[leg].note_pause(&self.cx);
                self.legs[leg].active_at = now.at;
            }
            _ => {}
        }
        self.deliver_media(owner, leg_id);
    }

    pub(super) fn close_streams(&mut self, quiet_since: Nanos) {
        let closed = self.media.streams.extract_if(|_, stream| stream.last.at < quiet_since);
        let mut bursts: Vec<_> =
            closed.filter_map(|(_, stream)| stream.burst()).filter(|_| self.cx.interest.story).collect();
        self.media.strangers.retain(|_, it| self.media.streams.contains_key(&it.flow));
        bursts.sort_by_key(|burst| burst.first.frame);
        bursts.iter().for_each(|burst| self.cx.observer.burst(burst));
    }
}
