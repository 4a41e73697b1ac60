//! Ties RTP streams to legs: by SDP, by SSRC, or by starting right after a grant.
//!
//! Most frames are RTP, so a packet of a known stream costs one look-up and no allocation.

use super::hold::PAUSE;
use super::leg::{Leg, Side};
use super::{Burst, GroupKey, LegKey, Replay, Role, What, only};
use crate::capture::time::{LONG_AGO, MILLI, Nanos, SECOND, Stamp};
use crate::capture::{Datagram, Endpoint, Host};
use crate::wire::rtp;
use foldhash::HashMap;
use smallvec::SmallVec;
use std::collections::hash_map::Entry;

pub const MAX_STREAMS: usize = 500_000;
/// Legs of one host and SSRC that are told apart by their state.
const MAX_CANDIDATES: usize = 64;
/// How often a stream without an owner looks for one.
const RETRY: Nanos = 100 * MILLI;
/// How often the owner of any other stream is confirmed.
const IN_USE: Nanos = 2 * SECOND;
/// A talker's first packet comes this soon after its grant, if it is to be known by that.
const FIRST_PACKET: Nanos = 3 * SECOND;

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

type Candidates = SmallVec<[LegKey; 2]>;

#[derive(Default)]
pub struct Streams {
    streams: HashMap<(Endpoint, Endpoint), Stream>,
    by_ssrc: HashMap<(Host, u32), Candidates>,
    /// By client and server host: the latest grantees, and the latest leg with the number of legs.
    grantees: HashMap<(Host, Host), Candidates>,
    by_hosts: HashMap<(Host, Host), (LegKey, u32)>,
    /// How many participants of a server have an SSRC.
    sharing: HashMap<(Host, u32), u32>,
}

impl Streams {
    pub fn carries(&self, src: Endpoint, dst: Endpoint) -> bool {
        self.streams.contains_key(&(src, dst)) || self.streams.contains_key(&(dst, src))
    }

    pub fn is_shared(&self, server: Host, ssrc: u32) -> bool {
        self.sharing.get(&(server, ssrc)).is_some_and(|&count| count > 1)
    }

    /// Whether a burst that began at `since` could as well be another leg's from the same host.
    fn has_rivals(&self, leg: &Leg, ssrc: u32, since: Nanos) -> bool {
        let has_neighbours =
            || self.by_hosts.get(&(leg.client().host, leg.server().host)).is_some_and(|&(_, count)| count > 1);
        // At the start of the capture a burst only seems to begin.
        let is_weak = since <= PAUSE || !leg.listed_as.contains(&ssrc);
        self.by_ssrc.get(&(leg.client().host, ssrc)).is_some_and(|legs| legs.len() > 1) || is_weak && has_neighbours()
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

    pub fn unlist(&mut self, leg: &Leg) {
        let hosts = (leg.client().host, leg.server().host);
        for &ssrc in &leg.listed_as {
            release(self.by_ssrc.entry((hosts.0, ssrc)), |legs| remove(legs, leg.key));
            release(self.sharing.entry((hosts.1, ssrc)), count_down);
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

    #[inline]
    pub(super) fn rtp(&mut self, datagram: &Datagram<'_>, header: rtp::Header, has_payload: bool) {
        let now = datagram.stamp;
        if let Some(stream) = self.media.streams.get_mut(&(datagram.src, datagram.dst))
            && stream.ssrc == header.ssrc
            && now.at - stream.last.at <= PAUSE
            && now.at < stream.retry_at
        {
            if stream.sequence == header.sequence && now.at - stream.last.at < MILLI || !has_payload {
                return;
            }
            let cleared = match stream.owner {
                Owner::Uplink { leg, .. } => {
                    self.legs.get(leg).is_some_and(|leg| now.at < leg.hold.media.cleared_until)
                }
                _ => true,
            };
            if cleared {
                (stream.sequence, stream.last, stream.packets) = (header.sequence, now, stream.packets + 1);
                let (owner, leg_id) = (stream.owner, stream.leg_id);
                return self.deliver_media(owner, leg_id);
            }
        }
        if has_payload {
            self.review_stream(datagram, header);
        }
    }

    #[inline]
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
    fn review_stream(&mut self, datagram: &Datagram<'_>, header: rtp::Header) {
        let (flow, now) = ((datagram.src, datagram.dst), datagram.stamp);
        let mut stream = match self.media.streams.remove(&flow) {
            Some(stream) => stream,
            None if self.media.streams.len() >= MAX_STREAMS => {
                return self.intake.tally.over_limit(now, "live RTP streams", MAX_STREAMS);
            }
            None => {
                self.directory.saw_packet(flow.0.host, flow.1.host);
                let last = Stamp { at: LONG_AGO, ..now };
                Stream {
                    owner: Owner::None,
                    ssrc: header.ssrc,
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
        let starts_burst = stream.ssrc != header.ssrc || now.at - stream.last.at > PAUSE;
        let known =
            if let Owner::Presumed(leg) = stream.owner { Owner::Uplink { leg, proven: true } } else { stream.owner };
        let mut owner =
            self.find_owner(datagram, header.ssrc, known, if starts_burst { now.at } else { stream.first.at });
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
        if let Owner::Uplink { leg: key, .. } = owner {
            // Among namesakes one coincidence proves little.
            let (leg, is_described) = (&mut self.legs[key], self.dialogs.describes_audio(datagram.src));
            if !is_described
                && (leg.hold.media.contested
                    || stream.turns < 2 && self.media.has_rivals(leg, header.ssrc, stream.first.at))
            {
                owner = Owner::Presumed(key);
                if leg.hold.granted.is_some() {
                    leg.tell_of_media(&mut self.cx);
                }
            }
        }
        let retry_at = now.at + if owner == Owner::None { RETRY } else { IN_USE };
        let packets = stream.packets + 1;
        stream = Stream {
            owner,
            ssrc: header.ssrc,
            sequence: header.sequence,
            last: now,
            packets,
            retry_at,
            leg_id,
            ..stream
        };
        self.media.streams.insert(flow, stream);
        match owner {
            Owner::Uplink { leg, .. } => {
                let leg = &mut self.legs[leg];
                leg.note_pause(&self.cx);
                leg.hold.media.followed = true;
            }
            Owner::Presumed(leg) => self.legs[leg].hold.media.followed = false,
            // A listener may hear a talker for a long time without a floor message.
            Owner::Downlink(leg) => self.legs[leg].active_at = now.at,
            _ => {}
        }
        self.deliver_media(owner, leg_id);
    }

    /// `since` is the start of the burst.
    fn find_owner(&mut self, datagram: &Datagram<'_>, ssrc: u32, known: Owner, since: Nanos) -> Owner {
        let (src, dst) = (datagram.src, datagram.dst);
        if let Some((group, member)) = self.off_network_talker(src, dst, ssrc, known) {
            return Owner::Member(group, member);
        }
        let described = self.described_media(src, dst);
        let (legs, cx) = (&self.legs, &self.cx);
        let live = |key: LegKey| {
            legs.get(key).filter(|leg| leg.ended.is_none() && leg.ends[Side::Client].role != Role::NonControlling)
        };
        let known = match (described, known) {
            (Some((leg, Side::Client)), _) => Some((leg, true)),
            (Some((leg, Side::Server)), _) => return Owner::Downlink(leg),
            (None, Owner::Uplink { leg, proven }) => Some((leg, proven)),
            _ => None,
        };
        let known = known.filter(|&(leg, _)| live(leg).is_some());
        let has_floor = |leg: &Leg| leg.hold.granted.is_some();
        if let Some((leg, _)) = known
            .filter(|&(leg, _)| has_floor(&legs[leg]) && (described.is_some() || legs[leg].listed_as.contains(&ssrc)))
        {
            return Owner::Uplink { leg, proven: true };
        }
        // One client may use one SSRC, and even one stream, in several calls; so may several clients behind NAT.
        let mut namesakes: SmallVec<[&Leg; 4]> =
            self.media.by_ssrc.get(&(src.host, ssrc)).into_iter().flatten().filter_map(|&key| live(key)).collect();
        // Media may go to another host than floor control does, but what a relay passes down is not its own.
        let goes_down = dst.host.is_group() || self.media.by_hosts.contains_key(&(dst.host, src.host));
        if goes_down || namesakes.iter().any(|leg| leg.server().host == dst.host) {
            namesakes.retain(|leg| leg.server().host == dst.host);
        }
        // A holder whose RTP flows elsewhere does not own this stream too.
        let wants_stream = |leg: &Leg| {
            has_floor(leg)
                && (known.is_some_and(|(known, _)| known == leg.key)
                    || since - leg.hold.media.last_at > PAUSE
                    || leg.hold.media.last_at < leg.hold.granted.map_or(0, |it| it.at))
                && (known.is_some() || leg.hold.granted.is_some_and(|it| since >= it.at))
        };
        let is_stolen = |leg: &Leg| {
            leg.hold.media.followed
                && known
                    .is_some_and(|(known, proven)| proven && known != leg.key && legs[known].client() != leg.client())
        };
        // Among several, only the start of a burst tells, and only if no other can be starting one.
        let may_start =
            |leg: &&&Leg| namesakes.len() == 1 || cx.now.at == since && leg.may_be_sending(cx) && !leg.is_talking(cx);
        if let Some(leg) = only(namesakes.iter().filter(may_start)).filter(|leg| wants_stream(leg) && !is_stolen(leg)) {
            return Owner::Uplink { leg: leg.key, proven: true };
        }
        if let Some((leg, true)) =
            known.filter(|&(leg, _)| namesakes.is_empty() || described.is_some() || legs[leg].listed_as.contains(&ssrc))
        {
            let is_claimed = |other: &&Leg| other.key != leg && other.may_be_sending(cx) && !other.is_talking(cx);
            let is_sure = described.is_some() || has_floor(&legs[leg]) || !namesakes.iter().any(is_claimed);
            return if is_sure { Owner::Uplink { leg, proven: true } } else { Owner::Presumed(leg) };
        }
        // A burst older than the leg may be that of a namesake whose floor control is yet to show.
        let began_in_view = |leg: &Leg| since > PAUSE && since > leg.known_since;
        if let Some(leg) = only(namesakes.iter())
            .filter(|leg| leg.server().host == dst.host && has_floor(leg) && !wants_stream(leg) && src.host != dst.host)
        {
            let key = leg.key;
            drop(namesakes);
            self.legs[key].hold.media.contested = true;
            return Owner::None;
        }
        if let Some(leg) = only(namesakes.iter())
            .filter(|leg| leg.server().host == dst.host && (began_in_view(leg) || leg.hold.revoked.is_some()))
        {
            return Owner::Uplink { leg: leg.key, proven: false };
        }
        let grantees =
            self.media.grantees.get(&(src.host, dst.host)).into_iter().flatten().filter_map(|&key| live(key));
        let just_granted = |leg: &Leg| {
            !leg.hold.media.followed && leg.hold.granted.is_some_and(|it| (0..FIRST_PACKET).contains(&(since - it.at)))
        };
        // On one host, a relayed copy would pass for the talker's own.
        if let Some(leg) = only(grantees.filter(|leg| just_granted(leg))).filter(|_| {
            namesakes.is_empty() && src.host != dst.host && cx.now.at == since && !self.dialogs.describes_audio(src)
        }) {
            return Owner::Uplink { leg: leg.key, proven: true };
        }
        let unsure: SmallVec<[LegKey; 4]> = namesakes.iter().filter(|leg| has_floor(leg)).map(|leg| leg.key).collect();
        drop(namesakes);
        for key in unsure {
            self.legs[key].hold.media.followed = false;
        }
        match (
            self.media.streams.get(&(dst, src)).map(|reverse| reverse.owner),
            self.media.by_hosts.get(&(dst.host, src.host)),
        ) {
            (Some(Owner::Uplink { leg, .. }), _) | (_, Some(&(leg, 1))) if self.legs.contains_key(leg) => {
                Owner::Downlink(leg)
            }
            _ => Owner::None,
        }
    }

    pub(super) fn close_streams(&mut self, quiet_since: Nanos) {
        let closed = self.media.streams.extract_if(|_, stream| stream.last.at < quiet_since);
        let mut bursts: Vec<_> =
            closed.filter_map(|(_, stream)| stream.burst()).filter(|_| self.cx.interest.story).collect();
        bursts.sort_by_key(|burst| burst.first.frame);
        bursts.iter().for_each(|burst| self.cx.observer.burst(burst));
    }
}
