//! Finds speech that is sent to someone who must not get it. A server drops RTP from a participant without the floor
//! (6.3.5.3.8, 6.3.5.4.6), and sends the holder's RTP only to the other participants (6.3.4.4.5).
//!
//! A leak shows by its SSRC. Where the server rewrites SSRCs, a leak shows as more RTP than the holder's speech
//! accounts for.

use super::forwarding::Forwarding;
use super::share::ASSUMED_BUFFER;
use super::source::OtherTalkers;
use crate::calls::{LegKey, RTP_PAUSE, Role, RtpAmount, Side, UplinkRtp};
use crate::capture::time::{Nanos, SECOND, Stamp};
use crate::machine::towards;
use crate::replay::context::Context;
use crate::replay::leg::replay::{LegReplay, LegReplays};
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::Violation;
use crate::rule::Rule;
use crate::wire::Kind;
use smallvec::SmallVec;

/// The shortest burst whose leak can be told by its amount. A shorter one could coincide with a tone from the server.
const SHORTEST_BY_AMOUNT: Nanos = SECOND;

/// A participant that must not be sent the burst.
struct BarredListener {
    leg: LegKey,
    /// The running total of the RTP that the listener had been sent when the burst began.
    heard_before: RtpAmount,
    /// How many packets the listener is sent for each of the holder's; `None` if no burst of a holder shows that.
    packet_ratio: Option<f64>,
    /// The listener had been sent nothing for so long that no buffer can have held anything for it.
    had_empty_buffer: bool,
    /// The capture has the source of all other speech that the listener may be sent.
    is_accounted_for: bool,
}

/// The holder of the floor, while another participant talks without it.
#[derive(Clone, Copy)]
struct RightfulTalker {
    leg: LegKey,
    /// The running total of the holder's RTP when the other's burst began.
    spoken_before: RtpAmount,
}

/// RTP to a listener that looks like the burst.
#[derive(Clone, Copy)]
struct Leak {
    listener: LegKey,
    /// The packet that shows it.
    stamp: Stamp,
    /// The RTP may be another participant's speech.
    is_excused: bool,
}

/// The search for a leak of one burst. A holder's burst must not be sent back to the holder, which is called an *echo*.
/// The burst of a talker without the floor must not be sent to anyone.
pub struct LeakSearch {
    talker: LegKey,
    /// The first look at the burst.
    first: Stamp,
    /// The talker holds the floor, so that only an echo is searched for.
    is_holder: bool,
    /// The talker holds the floor, and nobody else may talk.
    is_sole_holder: bool,
    /// The running total of the talker's RTP at `first`.
    spoken_before: RtpAmount,
    /// `None` if the talker is the holder, or if the capture does not show a holder's RTP.
    other_holder: Option<RightfulTalker>,
    listeners: SmallVec<[BarredListener; 1]>,
    is_reported: bool,
    is_excuse_counted: bool,
}

impl LeakSearch {
    /// `holder` is the leg that has the floor, where that is beyond doubt.
    pub fn new(
        cx: &mut Context<'_>,
        forwarding: &Forwarding,
        talker: LegKey,
        other_talkers: OtherTalkers,
        holder: Option<LegKey>,
    ) -> Self {
        let is_holder = holder == Some(talker);
        let other_holder = holder
            .filter(|&leg| leg != talker && cx.legs[leg].uplink_rtp().is_followed())
            .map(|leg| RightfulTalker { leg, spoken_before: cx.legs[leg].uplink_rtp().amount() });
        let barred_legs = if !is_holder {
            cx.legs.members(cx.legs.call(talker))
        } else if cx.legs[talker].role(Side::Client) == Role::NonControlling {
            // A non-controlling function is rightly sent the speech of the participants behind it.
            &[]
        } else {
            std::slice::from_ref(&talker)
        };
        let barred_listener = |&leg: &LegKey| {
            let downlink = cx.legs[leg].downlink_rtp();
            let silence = cx.now.at - downlink.last().at;
            let packet_ratio = other_holder.and_then(|holder| forwarding.packet_ratio(cx, holder.leg, leg));
            BarredListener {
                leg,
                heard_before: downlink.amount(),
                packet_ratio,
                had_empty_buffer: silence > RTP_PAUSE + forwarding.buffer_delay(),
                is_accounted_for: packet_ratio.is_some() || silence > RTP_PAUSE,
            }
        };
        let listeners: SmallVec<[_; 1]> = barred_legs.iter().map(barred_listener).collect();
        if listeners.iter().any(|listener| listener.heard_before.packets > 0) {
            cx.passed(&[Rule::SpeechLeaked]);
        }
        Self {
            talker,
            first: cx.now,
            is_holder,
            is_sole_holder: is_holder && other_talkers == OtherTalkers::Nobody,
            spoken_before: cx.legs[talker].uplink_rtp().amount(),
            other_holder,
            listeners,
            is_reported: false,
            is_excuse_counted: false,
        }
    }

    /// Whether the talker's RTP at hand still belongs to this burst, and the talker's right to the floor is the same.
    pub fn goes_on(&self, cx: &Context<'_>, other_talkers: OtherTalkers, holder: Option<LegKey>) -> bool {
        self.is_holder == (holder == Some(self.talker))
            && (!self.is_sole_holder || other_talkers == OtherTalkers::Nobody)
            && !cx.legs[self.talker].uplink_rtp().first().is_after(self.first)
            && !cx.legs[self.talker].history().latest(Kind::Granted).is_after(self.first)
    }

    /// A further look at the burst. Of each burst, suspects the first leak that has an excuse and the first that has none.
    pub fn look(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &LegReplays,
        forwarding: &Forwarding,
        holder: Option<LegKey>,
    ) {
        let is_same_holder = holder.is_some() && (self.is_holder || self.other_holder.map(|it| it.leg) == holder);
        for listener in &mut self.listeners {
            let is_idle = leg_replays.get(listener.leg).is_some_and(|it| it.server_states().states() == towards::IDLE);
            listener.is_accounted_for &= is_same_holder || is_idle && self.other_holder.is_none();
        }
        if !self.is_reported
            && let Some(leak) = self.find_leak(cx, leg_replays, forwarding)
            && !(leak.is_excused && self.is_excuse_counted)
        {
            self.suspect(cx, leak);
            self.is_reported = !leak.is_excused;
            self.is_excuse_counted = true;
        }
    }

    /// The first leak without an excuse, or else the first with one.
    fn find_leak(&self, cx: &Context<'_>, leg_replays: &LegReplays, forwarding: &Forwarding) -> Option<Leak> {
        let is_sent_rtp = |listener: &BarredListener| {
            cx.legs.get(listener.leg).is_some_and(|leg| leg.downlink_rtp().is_flowing(cx.now.at))
        };
        // Mostly nobody is, and the delay need not be worked out.
        let first = self.listeners.iter().position(is_sent_rtp)?;
        let buffer_delay = forwarding.buffer_delay();
        let mut excused = None;
        for listener in self.listeners[first..].iter().filter(|listener| is_sent_rtp(listener)) {
            let by_ssrc = self.leak_by_ssrc(cx, leg_replays, listener.leg, buffer_delay);
            for leak in by_ssrc.into_iter().chain(self.leak_by_amount(cx, listener, buffer_delay)) {
                if !leak.is_excused {
                    return Some(leak);
                }
                excused.get_or_insert(leak);
            }
        }
        excused
    }

    fn suspect(&self, cx: &mut Context<'_>, leak: Leak) {
        let Leak { listener, stamp, is_excused } = leak;
        let leg = &cx.legs[listener];
        let violation = Violation::SpeechLeaked { listener: leg.client(), is_echo: listener == self.talker };
        let suspicion = Suspicion::new(cx.legs, listener, Side::Server, violation, stamp)
            .with_evidence_leg(self.talker)
            .since(self.first.at.min(cx.legs[self.talker].history().sent_at(Side::Server)))
            .citing(EvidenceRole::FirstMedia, [self.first.frame])
            .citing(EvidenceRole::Leaked, [leg.downlink_rtp().last().frame]);
        cx.suspect(suspicion.excused_by_state_if(is_excused));
    }

    /// A packet that the listener is sent under the talker's SSRC, unless that can be buffered speech from a turn that
    /// the talker has had.
    fn leak_by_ssrc(
        &self,
        cx: &Context<'_>,
        leg_replays: &LegReplays,
        listener: LegKey,
        buffer_delay: Nanos,
    ) -> Option<Leak> {
        let talker = &cx.legs[self.talker];
        let burst_start = talker.uplink_rtp().first();
        let downlink = cx.legs[listener].downlink_rtp();
        let flowing = || downlink.runs_since(cx.now.at - cx.settings.in_flight);
        let run = flowing().find(|run| run.ssrc == talker.uplink_rtp().ssrc())?;

        let barred_since = if self.is_holder { burst_start } else { self.first };
        let began_while_barred =
            run.first.is_after(barred_since) && run.first.is_after(talker.history().latest(Kind::Granted));
        let (stamp, leaked_for) = if began_while_barred {
            (run.first, run.last_at - run.first.at)
        } else {
            // The talker may have lost the floor in mid-burst, and the server have gone on forwarding.
            let has_run_on = !self.is_holder && burst_start.at < self.first.at && run.first.at >= burst_start.at;
            if !has_run_on {
                return None;
            }
            (downlink.last(), run.last_at - self.first.at - buffer_delay)
        };
        if leaked_for <= cx.settings.in_flight {
            return None;
        }
        // If only one SSRC flows although the holder talks too, the server may be using it for the holder's speech.
        let may_be_holders = !began_while_barred && self.other_holder.is_some() && flowing().count() == 1;
        let is_excused = may_be_holders || self.may_share_ssrc(cx, listener, leg_replays.get(listener)?, buffer_delay);
        Some(Leak { listener, stamp, is_excused })
    }

    /// The legs of the call other than the talker's.
    fn other_legs<'a>(&self, cx: &Context<'a>) -> impl Iterator<Item = LegKey> + use<'a> {
        let talker = self.talker;
        cx.legs.members(cx.legs.call(talker)).iter().copied().filter(move |&leg| leg != talker)
    }

    /// The RTP of the other participants that is so recent that the server's buffer may still hold some of it.
    fn other_recent_speech<'a>(&self, cx: &Context<'a>, buffer_delay: Nanos) -> impl Iterator<Item = &'a UplinkRtp> {
        let legs = cx.legs;
        let since = self.first.at - buffer_delay - RTP_PAUSE;
        self.other_legs(cx).map(move |leg| legs[leg].uplink_rtp()).filter(move |speech| speech.last().at >= since)
    }

    /// Whether the RTP to a holder has begun with the speech of the talker before, and has gone on for longer after that
    /// speech than a buffer can account for.
    fn has_outlasted_earlier_speech(&self, cx: &Context<'_>, buffer_delay: Nanos) -> bool {
        let downlink = cx.legs[self.talker].downlink_rtp();
        let drained_since = downlink.last().at - buffer_delay.max(ASSUMED_BUFFER) - RTP_PAUSE;
        let has_ended = |speech: &UplinkRtp| speech.last().at < drained_since;
        // A server may also send a stream that never pauses, whose first packet in the capture is no beginning.
        let has_begun_it = |speech: &UplinkRtp| {
            downlink
                .runs_since(self.first.at - RTP_PAUSE)
                .all(|run| run.first.is_after(speech.first()) && run.first.at > downlink.first_at())
        };
        self.is_sole_holder
            && self.other_recent_speech(cx, buffer_delay).all(has_ended)
            && self.other_recent_speech(cx, buffer_delay).any(has_begun_it)
    }

    /// Whether what a listener is sent under the talker's SSRC may be another participant's speech. Some makes of
    /// client all use the same SSRC.
    fn may_share_ssrc(&self, cx: &Context<'_>, listener: LegKey, leg_replay: &LegReplay, buffer_delay: Nanos) -> bool {
        let talker = &cx.legs[self.talker];
        let ssrc = talker.uplink_rtp().ssrc();
        if self.is_sole_holder {
            return self.other_recent_speech(cx, buffer_delay).any(|speech| speech.ssrc() == ssrc);
        }
        let history = cx.legs[listener].history();
        let announced_ssrc = leg_replay.announced_talker().ssrc;
        let has_unseen_holder = !self.is_holder
            && self.other_holder.is_none()
            && history.latest(Kind::Taken).is_after(history.latest(Kind::Idle));
        let mut other_ssrcs =
            self.other_legs(cx).filter_map(|leg| cx.legs[leg].talker_name().ssrc).chain(announced_ssrc);
        other_ssrcs.all(|other| other == ssrc)
            || cx.legs.is_ssrc_shared(talker, ssrc)
            // A Floor Taken names another participant than its recipient.
            || listener == self.talker && announced_ssrc == Some(ssrc)
            || self.other_legs(cx).any(|leg| cx.legs[leg].uplink_rtp().ssrc() == ssrc)
            || has_unseen_holder && announced_ssrc.is_none_or(|announced| announced == ssrc)
    }

    /// Whether a listener's RTP has the SSRC of speech that has reached the server from neither the talker nor the
    /// holder. The sender of that speech need not have a leg in the call yet.
    fn is_sent_other_speech(&self, cx: &Context<'_>, listener: LegKey, buffer_delay: Nanos) -> bool {
        let leg = &cx.legs[listener];
        let ssrc_of = |key| cx.legs.get(key).map(|leg| leg.uplink_rtp().ssrc());
        let known = [ssrc_of(self.talker), self.other_holder.and_then(|holder| ssrc_of(holder.leg))];
        let since = cx.now.at - cx.settings.in_flight;
        let mut other_ssrcs =
            leg.downlink_rtp().runs_since(since).map(|run| run.ssrc).filter(|&ssrc| !known.contains(&Some(ssrc)));
        other_ssrcs.any(|ssrc| cx.legs.has_server_had_speech(leg, ssrc, since - buffer_delay))
    }

    /// The listener's latest packet, if the listener has been sent over three fifths of the burst's length on top of
    /// what the holder has said.
    fn leak_by_amount(&self, cx: &Context<'_>, listener: &BarredListener, buffer_delay: Nanos) -> Option<Leak> {
        let downlink = cx.legs[listener.leg].downlink_rtp();
        let heard = downlink.amount().since(listener.heard_before);
        let spoken = cx.legs[self.talker].uplink_rtp().amount().since(self.spoken_before);
        // A holder is rightly sent the speech of any other talker.
        if spoken.time < SHORTEST_BY_AMOUNT || self.is_holder && !self.is_sole_holder {
            return None;
        }
        let packet_time = spoken.packet_time()?;
        let rightful = match self.other_holder {
            Some(holder) => cx.legs.get(holder.leg)?.uplink_rtp().amount().since(holder.spoken_before),
            None => RtpAmount::default(),
        };
        let excess = match listener.packet_ratio {
            // While the holder pauses the server may fill in packets, so the holder must have talked half the time.
            Some(ratio) if rightful.time >= spoken.time / 2 => {
                let excess_packets = (heard.packets as f64 / ratio) as i64 - rightful.packets - 2;
                excess_packets * packet_time - buffer_delay
            }
            None if rightful.packets == 0 && listener.had_empty_buffer => heard.time,
            None if rightful.packets == 0 => heard.time - buffer_delay,
            _ => return None,
        };
        (excess > spoken.time * 3 / 5).then(|| {
            let may_be_earlier_speech = !listener.is_accounted_for
                || self.is_holder && self.other_recent_speech(cx, buffer_delay).next().is_some();
            let is_excused = may_be_earlier_speech && !self.has_outlasted_earlier_speech(cx, buffer_delay)
                || self.is_sent_other_speech(cx, listener.leg, buffer_delay);
            Leak { listener: listener.leg, stamp: downlink.last(), is_excused }
        })
    }
}
