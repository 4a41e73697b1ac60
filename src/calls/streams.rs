//! Follows RTP streams, and hands each packet to its owner.
//!
//! Most frames are RTP, so a packet of a known stream costs one look-up and no allocation.

use super::amount::Advance;
use super::bursts::Bursts;
use super::dialogs::Described;
use super::keep_alives::{PINHOLE, Runs};
use super::leg::LegKey;
use super::limits::Limit;
use super::news::CallEvent;
use super::off_network::Groups;
use super::on_network::OnNetwork;
use super::owners::{self, Clues, Owner};
use super::packet::{Look, Packet, Rtp};
use super::party::{Role, Side};
use super::record::NOT_SEEN;
use super::registry::Legs;
use super::settings::UNSEEN_GRANT;
use super::speech::PAUSE;
use super::subchannels::Subchannels;
use crate::capture::time::{MILLI, Nanos, SECOND, Stamp};
use crate::capture::{Endpoint, FlowId, Host};
use crate::wants::Wants;
use crate::wire::Kind;
use foldhash::HashMap;
use std::collections::hash_map::Entry;

const STREAMS: Limit = Limit::large("live RTP streams", 500_000, "packet");
/// How often a stream without an owner looks for one.
const RETRY: Nanos = 100 * MILLI;
/// How often the owner of any other stream is confirmed.
pub const IN_USE: Nanos = 2 * SECOND;

#[derive(Clone, Copy)]
struct Stream {
    owner: Owner,
    ssrc: u32,
    sequence: u16,
    timestamp: u32,
    look: Look,
    /// The timestamp of the first packet of its burst, unless the burst has proved to be speech without another.
    opening: Option<u32>,
    last: Stamp,
    review_at: Nanos,
    /// The start of the present burst.
    first_at: Nanos,
    /// The owner's place in the roster.
    leg_id: u32,
    /// In how many turns of that owner it has started to flow.
    turns: u32,
}

impl Stream {
    fn advance_to(&self, packet: &Rtp, now: Nanos) -> Advance {
        match self.ssrc == packet.ssrc && now - self.last.at <= PAUSE {
            true => Advance::between((self.sequence, self.timestamp), packet.place()),
            false => Advance::default(),
        }
    }
}

/// A stream that has flowed with no leg to own it. Its sender may be a namesake of any.
struct Stranger {
    flow: FlowId,
    port: u16,
    /// No other stream of this host and SSRC has been without an owner.
    is_alone: bool,
}

pub struct Streams {
    streams: HashMap<FlowId, Stream>,
    strangers: HashMap<(Host, u32), Stranger>,
    keep_alives: Runs,
    bursts: Bursts,
    wants: Wants,
}

impl Streams {
    pub fn new(wants: Wants) -> Self {
        let (streams, strangers, keep_alives, bursts) = Default::default();
        Self { streams, strangers, keep_alives, bursts, wants }
    }

    pub fn carries(&self, src: Endpoint, dst: Endpoint) -> bool {
        [FlowId::of(src, dst), FlowId::of(dst, src)]
            .iter()
            .any(|flow| self.streams.contains_key(flow) || self.keep_alives.has(*flow))
    }

    /// Takes a packet that only goes on with a burst; says whether it did.
    pub fn extend(&mut self, legs: &mut Legs<'_>, flow: FlowId, packet: &Rtp) -> bool {
        let now = legs.now();
        let Some(stream) = self.streams.get_mut(&flow) else { return false };
        if now.at - stream.last.at > PAUSE || now.at >= stream.review_at {
            return false;
        }
        if stream.ssrc != packet.ssrc {
            // A listener may be sent two talkers at once.
            let Owner::Listener { leg, .. } = stream.owner else { return false };
            if !legs.get(leg).is_some_and(|leg| leg.downlink_rtp().goes_on(packet.ssrc, now.at)) {
                return false;
            }
        } else if stream.sequence == packet.sequence && now.at - stream.last.at < MILLI {
            return true;
        }
        if stream.look != packet.look || stream.opening == Some(packet.timestamp) {
            return false;
        }
        match stream.owner {
            Owner::Talker { leg: key, .. } => {
                let advance = Advance::between((stream.sequence, stream.timestamp), packet.place());
                let Some(leg) = legs.try_leg(key) else { return false };
                if leg.uplink_rtp().merely_goes_on(now.at) {
                    leg.uplink_rtp_mut().count(advance, now.at);
                    leg.uplink_rtp_mut().extend(now);
                    leg.history_mut().goes_on(now.at);
                } else if leg.history().active_at() > stream.last.at {
                    // A message on the leg may have made the stream another's.
                    return false;
                } else {
                    legs.on_speech(key, advance);
                }
            }
            Owner::Listener { leg, is_sure: true } if !legs.on_heard(leg, packet.ssrc, packet.place()) => return false,
            _ => {}
        }
        (stream.ssrc, stream.sequence, stream.timestamp) = (packet.ssrc, packet.sequence, packet.timestamp);
        stream.last = now;
        if self.wants.frames || self.wants.bursts {
            let stream = *stream;
            self.record(legs, &stream, flow, false);
        }
        true
    }

    /// Tells of its latest packet in as much detail as is wanted.
    fn record(&mut self, legs: &mut Legs<'_>, stream: &Stream, flow: FlowId, starts_turn: bool) {
        let place = stream.owner.leg().map(|_| (stream.leg_id, !matches!(stream.owner, Owner::Listener { .. })));
        if self.wants.bursts && legs.admits(&STREAMS, self.bursts.count()) {
            let ended = self.bursts.on_packet((flow, stream.ssrc), place, legs.now(), starts_turn);
            ended.into_iter().for_each(|burst| legs.tell(CallEvent::Burst(burst)));
        }
        if self.wants.frames && place.is_some() {
            legs.tell(CallEvent::Frame(stream.leg_id, legs.now().frame));
        }
    }

    /// A packet that starts a stream or a burst, or whose owner is due to be confirmed.
    pub fn review(
        &mut self,
        legs: &mut Legs<'_>,
        (network, groups, subchannels): (&mut OnNetwork, &mut Groups, &Subchannels),
        packet: Packet,
    ) {
        let (Packet { src, dst, flow, rtp }, now) = (packet, legs.now());
        let Rtp { ssrc, sequence, timestamp, look } = rtp;
        // Off-network there is no NAT.
        let is_doubted = !groups.has_host(dst.host) && self.looks_like_keep_alive(legs, network, &packet);
        if is_doubted && !self.keep_alives.turns_out_speech(flow, now.at) {
            return legs.routes_mut().saw_packet(src.host, dst.host);
        }
        let mut stream = match self.streams.get(&flow) {
            Some(&stream) => stream,
            None if !legs.admits(&STREAMS, self.streams.len()) => return,
            None => {
                legs.routes_mut().saw_packet(src.host, dst.host);
                let owner = Owner::None;
                Stream {
                    owner,
                    ssrc,
                    sequence,
                    timestamp,
                    look,
                    opening: None,
                    last: NOT_SEEN,
                    review_at: 0,
                    first_at: now.at,
                    leg_id: 0,
                    turns: 0,
                }
            }
        };
        let starts_burst = stream.ssrc != ssrc || now.at - stream.last.at > PAUSE;
        let since = if starts_burst { now.at } else { stream.first_at };
        let advance = stream.advance_to(&rtp, now.at);
        let device = groups.talker(legs, (src, dst), ssrc, stream.owner.leg());
        let mut owner = match (device, subchannels.with_speech_at(legs, dst)) {
            (Some(leg), _) => Owner::Talker { leg, proven: true },
            (_, Some(leg)) => Owner::Listener { leg, is_sure: true },
            _ => self.find_owner(legs, network, packet, stream.owner, since),
        };
        let leg_id = owner.leg().map_or(0, |leg| legs[leg].id());
        // A grant also ends the burst of its leg.
        let is_turn =
            matches!(owner, Owner::Talker { leg, .. } if legs[leg].turn().is_some_and(|it| it.is_after(stream.last)));
        if starts_burst || is_turn || leg_id != stream.leg_id && stream.owner != Owner::None {
            stream.first_at = now.at;
        }
        let keeps_count = leg_id == stream.leg_id && !matches!(owner, Owner::Presumed(_));
        stream.turns = if keeps_count { stream.turns } else { 0 } + u32::from(is_turn);
        if let (Owner::Talker { leg, proven }, None) = (owner, device) {
            // Among namesakes one coincidence proves little.
            let proven = proven && !matches!(stream.owner, Owner::Presumed(_));
            let is_sure = network.dialogs().describes_audio(src) || self.is_sure(legs, (leg, proven), &stream, packet);
            owner = if is_sure { Owner::Talker { leg, proven } } else { Owner::Presumed(leg) };
        }
        if owner.leg() != stream.owner.leg() {
            change_hands(legs, &stream, owner);
        }
        // Only a talker from before the capture has no leg at all.
        if owner == Owner::None && now.at < UNSEEN_GRANT && self.strangers.len() < STREAMS.most {
            let stranger = Stranger { flow, port: src.port, is_alone: true };
            let known = self.strangers.entry((src.host, ssrc)).or_insert(stranger);
            known.is_alone &= known.flow == flow;
        }
        let review_at = now.at + if owner == Owner::None { RETRY } else { IN_USE };
        let opening = if starts_burst { Some(timestamp) } else { stream.opening };
        let opening = opening.filter(|&it| !is_doubted && (starts_burst || it != timestamp));
        let stream = Stream { owner, ssrc, sequence, timestamp, look, opening, last: now, review_at, leg_id, ..stream };
        self.streams.insert(flow, stream);
        self.deliver(legs, owner, packet, advance);
        self.record(legs, &stream, flow, is_turn);
    }

    /// It has a payload type that SDP lacks. Or its sender has no floor, and it has no more than a tag, or stands still
    /// in time, or is among the first after the answer.
    fn looks_like_keep_alive(&self, legs: &Legs<'_>, network: &OnNetwork, packet: &Packet) -> bool {
        let (&Packet { src, dst, flow, rtp: Rtp { ssrc, timestamp, look, .. } }, now) = (packet, legs.now().at);
        let (stream, dialogs, speakers) = (self.streams.get(&flow), network.dialogs(), legs.speakers());
        let burst = stream.filter(|it| it.ssrc == ssrc && now - it.last.at <= PAUSE);
        let stands_still = burst.is_some_and(|it| it.opening == Some(timestamp));
        if burst.is_some_and(|it| it.look == look) && !stands_still || self.keep_alives.count() >= STREAMS.most {
            return false;
        }
        if dialogs.excludes_payload_type(src, dst, look.payload_type) {
            return true;
        }
        let client = || match dialogs.described_media(legs, src, dst) {
            Some(Described::Leg(leg, Side::Client)) => Some(leg),
            _ => None,
        };
        let opens_pinhole = || {
            let answered = client().and_then(|leg| legs[leg].sdp()?.answered);
            answered.is_some_and(|it| now - it.at <= PINHOLE || self.keep_alives.goes_on(flow, now))
        };
        if !(look.is_bare || stands_still || stream.is_none() && opens_pinhole()) {
            return false;
        }
        let senders = speakers.namesakes(src.host, ssrc).iter().copied().chain(speakers.sole(src.host, ssrc));
        let mut senders = senders.chain(stream.and_then(|it| it.owner.leg())).chain(client());
        !senders.any(|leg| legs.live(leg).is_some_and(|leg| leg.turn().is_some()))
    }

    fn find_owner(
        &self,
        legs: &mut Legs<'_>,
        network: &mut OnNetwork,
        Packet { src, dst, rtp: Rtp { ssrc, .. }, .. }: Packet,
        so_far: Owner,
        since: Nanos,
    ) -> Owner {
        let described = match network.dialogs().described_media(legs, src, dst) {
            Some(Described::Leg(leg, side)) => Some((leg, side)),
            Some(Described::Unseen { client, server, header, from }) => {
                network.open(legs, client, server, header).map(|leg| (leg, from))
            }
            None => None,
        };
        let talker = |owner| match owner {
            Owner::Talker { leg, proven } => Some((leg, proven)),
            Owner::Presumed(leg) => Some((leg, true)),
            _ => None,
        };
        let opposite = self.streams.get(&FlowId::of(dst, src)).and_then(|stream| match stream.owner {
            Owner::Presumed(leg) => Some((leg, false)),
            owner => talker(owner),
        });
        let (known, is_announced) = (talker(so_far), network.dialogs().describes_audio(src));
        owners::find(legs, &Clues { src, dst, ssrc, since, known, described, is_announced, opposite })
    }

    /// Whether a burst could not as well be another leg's from the same host.
    fn is_sure(&self, legs: &Legs<'_>, (key, proven): (LegKey, bool), stream: &Stream, packet: Packet) -> bool {
        let (leg, speakers, ssrc) = (&legs[key], legs.speakers(), packet.rtp.ssrc);
        let (host, speech) = (leg.client().host, leg.uplink_rtp());
        // At the start of the capture a burst only seems to begin.
        let is_weak = stream.first_at <= PAUSE || !speakers.has(key, ssrc);
        let has_neighbours = || speakers.between(host, leg.server().host).len() > 1;
        // A neighbour that has sent nothing yet may have the same SSRC.
        let has_rivals = || {
            speakers.namesakes(host, ssrc).len() > 1
                || is_weak && has_neighbours()
                || speakers.has_unnamed(leg)
                || self.strangers.contains_key(&(host, ssrc)) && (!proven || has_neighbours())
        };
        let has_other_port = !proven && speech.port().is_some_and(|own| own != packet.src.port);
        !speech.is_contested() && !has_other_port && (stream.turns >= 2 || !has_rivals())
    }

    fn deliver(&self, legs: &mut Legs<'_>, owner: Owner, packet: Packet, advance: Advance) {
        match owner {
            Owner::None => legs.on_unplaced_speech(packet.dst.host),
            Owner::Talker { leg, proven } => {
                if proven && legs[leg].sdp().is_some() {
                    // Its floor messages may have another SSRC, or not have shown any.
                    legs.learn_ssrc(leg, packet.rtp.ssrc);
                }
                legs.leg(leg).uplink_rtp_mut().on_stream(packet.rtp.ssrc, packet.src.port, proven);
                legs.on_speech(leg, advance);
            }
            Owner::Presumed(leg) => {
                legs.leg(leg).uplink_rtp_mut().lose_track();
                legs.tell(CallEvent::Speech { leg, sure: false });
            }
            Owner::Listener { leg, is_sure } => {
                // A listener may hear a talker for a long time without a floor message.
                let record = legs[leg].history();
                let may_listen = is_sure || !record.latest(Kind::Idle).is_after(record.latest(Kind::Taken));
                if may_listen && legs[leg].role(Side::Client) != Role::Subchannel {
                    legs.on_packet(leg);
                    self.learn_from_relayed(legs, leg, packet);
                }
                if is_sure {
                    legs.on_heard(leg, packet.rtp.ssrc, packet.rtp.place());
                } else {
                    legs.on_unplaced_speech(packet.dst.host);
                }
            }
        }
    }

    /// Whoever is sent a talker's RTP is in its call. The stream may be for another leg of the listener's host that has
    /// yet to show, so this only places a leg that is alone.
    fn learn_from_relayed(&self, legs: &mut Legs<'_>, listener: LegKey, packet: Packet) {
        let is_speaking = |key: &LegKey| {
            let speech = legs[*key].uplink_rtp();
            speech.is_proven() && speech.ssrc() == packet.rtp.ssrc && legs.now().at - speech.last().at <= PAUSE
        };
        let (leg, hosts) = (&legs[listener], (legs[listener].client().host, legs[listener].server().host));
        if !legs.membership().is_proven(listener)
            && (leg.sdp().is_some() || legs.speakers().between(hosts.0, hosts.1).len() == 1)
            && let Some(talker) =
                legs.speakers().sole(legs[listener].server().host, packet.rtp.ssrc).filter(is_speaking)
            && [listener, talker].iter().all(|&key| !legs[key].shares_ports() && !legs[key].headers().is_shared())
        {
            legs.prove_together(listener, talker);
        }
    }

    /// A talker's Release right after a stream without an owner shows whose that was.
    pub fn on_release(&mut self, legs: &mut Legs<'_>, key: LegKey) {
        let (leg, now) = (&legs[key], legs.now().at);
        if !self.strangers.is_empty()
            && !leg.uplink_rtp().is_followed()
            && let Some(ssrc) = leg.headers().ssrc(Side::Client)
            && let Entry::Occupied(stranger) = self.strangers.entry((leg.client().host, ssrc))
            && stranger.get().is_alone
            && self.streams.get(&stranger.get().flow).is_some_and(|stream| now - stream.last.at <= PAUSE)
        {
            legs.leg(key).uplink_rtp_mut().came_from(stranger.remove().port);
        }
    }

    pub fn close_quiet_since(&mut self, legs: &mut Legs<'_>, since: Nanos) {
        self.streams.retain(|_, stream| stream.last.at >= since);
        self.keep_alives.forget_before(since);
        self.strangers.retain(|_, it| self.streams.contains_key(&it.flow));
        legs.forget_unplaced_speech(since);
        self.bursts.close_quiet_since(since).into_iter().for_each(|burst| legs.tell(CallEvent::Burst(burst)));
    }
}

/// A stream passes to another owner. It may have been either's all along, so that nothing is known of their silence.
fn change_hands(legs: &mut Legs<'_>, stream: &Stream, owner: Owner) {
    if let Owner::Talker { leg, .. } = stream.owner
        && let Some(former) = legs.try_leg(leg).filter(|it| it.uplink_rtp().last().frame == stream.last.frame)
    {
        former.uplink_rtp_mut().lose_track();
    }
    if let Owner::Talker { leg, .. } = owner
        && legs[leg].turn().is_some_and(|turn| stream.last.is_after(turn))
    {
        legs.tell(CallEvent::Speech { leg, sure: false });
    }
}
