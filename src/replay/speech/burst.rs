//! One burst of speech, and each listener's share of it.
//!
//! A server may rewrite, repacketise, buffer and re-encrypt, so no packets are matched. What is compared is for how
//! long speech has flowed on each side.

use super::source::{OtherTalkers, Source};
use crate::calls::{Amount, LegKey, PAUSE, Side, SsrcRun};
use crate::capture::time::{MILLI, Nanos, Stamp};
use crate::replay::context::Context;
use crate::replay::leg::replay::LegReplays;
use crate::replay::observation::{Measure, Observation};
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::{MissingPart, Violation};
use crate::rule::Rule;
use crate::wire::Kind;
use std::collections::BTreeMap;

/// Until the deadline, a listener that has been sent nothing for this long is not taken to be waiting for a buffer.
const BUFFERED: Nanos = 1_500 * MILLI;

/// How much longer than the talker's the packets of a copy are.
fn merged(spoken: Amount, heard: Amount) -> Nanos {
    let gap = |it: Amount| it.time / (it.packets - 1).max(1);
    if heard.packets == 1 { gap(spoken) } else { (gap(heard) - gap(spoken)).max(0) }
}

/// One listener's share of a burst.
struct Share {
    /// From when to when it was owed, with the source's amount at each end and its own at the start.
    first: Stamp,
    last: Stamp,
    spoken: [Amount; 2],
    heard_before: Amount,
    /// The same, under the talker's SSRC.
    voice_before: Amount,
    /// The first look at which its speech had stopped, and the last packet before that.
    stall: Option<(Stamp, u64)>,
    /// The first packet that it was sent, if that follows a pause or has another SSRC.
    onset: Option<Stamp>,
    is_open: bool,
}

impl Share {
    fn new(cx: &Context<'_>, listener: LegKey, source: Source) -> Self {
        let hearing = cx.legs[listener].downlink_rtp();
        let voice = hearing.voice(cx.legs[source.leg()].uplink_rtp().ssrc());
        Self {
            first: cx.now,
            last: cx.now,
            spoken: [source.amount(cx); 2],
            heard_before: hearing.amount(),
            voice_before: voice.map_or(Amount::default(), |voice| voice.amount),
            stall: None,
            onset: None,
            is_open: true,
        }
    }

    fn extend(&mut self, cx: &Context<'_>, listener: LegKey, source: Source) {
        let (hearing, spoken) = (cx.legs[listener].downlink_rtp(), source.amount(cx));
        let voice = hearing.voice(cx.legs[source.leg()].uplink_rtp().ssrc()).filter(|it| it.last_at >= self.first.at);
        let last_at = voice.map_or(hearing.last().at, |voice| voice.last_at);
        let has_stopped = last_at >= self.first.at && cx.now.at - last_at > cx.settings.in_flight;
        self.stall = self.stall.or(has_stopped.then_some((cx.now, hearing.last().frame)));
        (self.last, self.spoken[1]) = (cx.now, spoken);
        self.find_onset(cx, listener);
    }

    fn amounts(&self, cx: &Context<'_>, listener: LegKey) -> (Amount, Amount) {
        (self.spoken[1].since(self.spoken[0]), cx.legs[listener].downlink_rtp().amount().since(self.heard_before))
    }

    fn find_onset(&mut self, cx: &Context<'_>, listener: LegKey) {
        let starts = cx.legs[listener].downlink_rtp().voices_since(self.first.at).map(|voice| voice.first);
        self.onset = self.onset.or_else(|| starts.filter(|it| it.is_after(self.first)).min_by_key(|it| it.frame));
    }
}

pub struct Burst {
    source: Source,
    first: Stamp,
    /// The latest look at it.
    last: Stamp,
    /// The request that has led to it.
    asked_at: Option<Nanos>,
    /// Who else has had the floor.
    company: OtherTalkers,
    is_over: bool,
    /// The next burst has begun while a buffer may still have held some of this one.
    is_overlapped: bool,
    shares: BTreeMap<LegKey, Share>,
}

impl Burst {
    pub fn new(cx: &Context<'_>, leg_replays: &LegReplays, source: Source) -> Self {
        let (now, turn) = (cx.now, leg_replays.get(source.leg()).and_then(|it| it.grant_status().turn()));
        let asked_at = turn.filter(|it| it.reaction == Some(now.at - it.granted.at)).and_then(|it| it.asked_at);
        Self {
            source,
            first: now,
            last: now,
            asked_at,
            company: OtherTalkers::Nobody,
            is_over: false,
            is_overlapped: false,
            shares: BTreeMap::new(),
        }
    }

    pub fn source(&self) -> Source {
        self.source
    }

    pub fn last_at(&self) -> Nanos {
        self.last.at
    }

    pub fn longest_wait(&self) -> Option<Nanos> {
        self.shares.values().filter_map(|share| Some(share.onset?.at - share.first.at)).max()
    }

    /// How many packets a listener is sent for each of the source's, while the burst lasts.
    pub fn ratio(&self, cx: &Context<'_>, listener: LegKey) -> Option<f64> {
        let (spoken, heard) = self.shares.get(&listener).filter(|_| !self.is_over)?.amounts(cx, listener);
        // The pause before the burst spoils the one, and a buffer the other.
        let by_time = spoken.packet_time()? as f64 / heard.packet_time()? as f64;
        Some(by_time.max(heard.packets as f64 / spoken.packets as f64))
    }

    /// Whether the source's RTP at hand is still this burst.
    pub fn goes_on(&self, cx: &Context<'_>) -> bool {
        let leg = &cx.legs[self.source.leg()];
        let is_unbroken = match self.source {
            Source::Talker(_) => !leg.uplink_rtp().first().is_after(self.first),
            Source::Upper(_) => {
                cx.now.at - self.last.at <= PAUSE && !leg.history().latest(Kind::Idle).is_after(self.last)
            }
        };
        is_unbroken && !self.is_over
    }

    /// Whether it has stopped by the time that another starts. A relay's burst runs beside the talker's.
    pub fn gives_way_to(&self, next: Source, company: OtherTalkers, now: Nanos) -> bool {
        let are_talkers = matches!((self.source, next), (Source::Talker(_), Source::Talker(_)));
        self.source == next
            || self.is_over
            || are_talkers && (company == OtherTalkers::Nobody || now - self.last.at > PAUSE)
    }

    /// Another talker begins. Says whether the rest of this burst may still come, and can be told from the other's.
    pub fn recheck_until_decided(&mut self, cx: &Context<'_>) -> bool {
        self.end(cx);
        let may_get_more = |(&key, share): (&LegKey, &Share)| {
            let (spoken, heard) = share.amounts(cx, key);
            spoken.lacking_in(heard) > cx.settings.in_flight
                && self.heard_among_others(cx, key, share).is_some_and(|heard| heard.packets > 0)
        };
        self.is_overlapped = self.is_overlapped || self.shares.iter().any(may_get_more);
        self.is_overlapped
    }

    pub fn look(
        &mut self,
        cx: &Context<'_>,
        leg_replays: &LegReplays,
        company: OtherTalkers,
        listeners: impl Iterator<Item = LegKey>,
    ) {
        self.company = self.company.max(company);
        for key in listeners.filter(|&key| key != self.source.leg()) {
            let share = self.shares.get_mut(&key);
            let was_owed = share.as_ref().is_some_and(|share| share.is_open);
            match (share, self.source.is_owed_to(cx, leg_replays, key, self.company, was_owed)) {
                (Some(share), true) if was_owed => share.extend(cx, key, self.source),
                (Some(share), _) => share.is_open = false,
                (None, true) => _ = self.shares.insert(key, Share::new(cx, key, self.source)),
                (None, false) => {}
            }
        }
        self.last = cx.now;
    }

    /// What a talker has said since the latest look is owed to those for whom nothing has changed.
    pub fn end(&mut self, cx: &Context<'_>) {
        let has_ended = std::mem::replace(&mut self.is_over, true);
        let (Source::Talker(talker), false) = (self.source, has_ended || self.company != OtherTalkers::Nobody) else {
            return;
        };
        let Some(speech) = cx.legs.get(talker).map(|leg| leg.uplink_rtp()) else { return };
        for (&key, share) in self.shares.iter_mut().filter(|(_, share)| share.is_open) {
            if cx
                .legs
                .get(key)
                .is_some_and(|leg| !leg.has_ended() && !leg.downlink_rtp().has_declined_since(share.last.at))
            {
                (share.last, share.spoken[1]) = (speech.before(cx.now), speech.amount());
            }
        }
    }

    /// What a listener has been sent under the talker's SSRC, if all that it has been sent is under talkers' own.
    fn heard_among_others(&self, cx: &Context<'_>, listener: LegKey, share: &Share) -> Option<Amount> {
        let (members, hearing) = (cx.legs.members(cx.legs.call(listener)), cx.legs[listener].downlink_rtp());
        let (own, since) = (cx.legs[self.source.leg()].uplink_rtp().ssrc(), share.first.at);
        // A server that rewrites may give all speech the SSRC of whoever spoke first.
        let is_kept = |voice: &SsrcRun| {
            let mut senders = members.iter().map(|&key| cx.legs[key].uplink_rtp()).filter(|it| it.ssrc() == voice.ssrc);
            voice.ssrc == own || senders.any(|speech| speech.last().at > since - BUFFERED)
        };
        let is_told_apart = hearing.knows_voices_since(since) && hearing.voices_since(since).all(is_kept);
        is_told_apart.then(|| match hearing.voice(own) {
            Some(voice) if voice.known_since <= since => voice.amount.since(share.voice_before),
            voice => voice.map_or(Amount::default(), |voice| voice.amount),
        })
    }

    /// Gives for how long the server is now known to buffer.
    pub fn settle_all(mut self, cx: &mut Context<'_>, delay: Nanos) -> Nanos {
        self.end(cx);
        let shares = std::mem::take(&mut self.shares).into_iter();
        shares.fold(delay, |delay, share| delay.max(self.settle(cx, share, delay).unwrap_or(0)))
    }

    pub fn settle_for(&mut self, cx: &mut Context<'_>, listener: LegKey, delay: Nanos) {
        self.shares.remove(&listener).and_then(|share| self.settle(cx, (listener, share), delay));
    }

    /// Judges a share at a server that is known to buffer for `delay`. Gives for how long it has.
    fn settle(&self, cx: &mut Context<'_>, (key, mut share): (LegKey, Share), delay: Nanos) -> Option<Nanos> {
        let (source, listener) = (cx.legs.get(self.source.leg())?, cx.legs.get(key)?);
        share.find_onset(cx, key);
        let (spoken, heard) = share.amounts(cx, key);
        let is_alone = self.company == OtherTalkers::Nobody;
        let own = (!is_alone || self.is_overlapped).then(|| self.heard_among_others(cx, key, &share));
        let heard = own.flatten().unwrap_or(heard);
        let (missed, hearing) = (spoken.lacking_in(heard), listener.downlink_rtp());
        // The last packet of a copy holds speech that its time does not show.
        let tolerance = cx.settings.in_flight + if heard.packets < spoken.packets { merged(spoken, heard) } else { 0 };
        let (wait, is_short) = (share.onset.map(|onset| onset.at - share.first.at), missed > tolerance);
        // What is late by as much as the start was may still come.
        let delay = wait.unwrap_or(if heard.packets == 0 { delay.max(BUFFERED) } else { delay });
        let may_come = if heard.packets == 0 && cx.now.at - share.first.at > delay {
            0
        } else {
            share.last.at + delay - cx.now.at
        };
        if is_short && missed - may_come <= tolerance || spoken.packets == 0 {
            return None;
        }
        if is_short {
            let part = match wait {
                _ if heard.packets == 0 => MissingPart::All,
                Some(wait) if wait >= missed / 2 => MissingPart::Start,
                _ => MissingPart::Later,
            };
            let violation = Violation::SpeechNotForwarded { part, spoken: spoken.time, missed, until: share.last.at };
            let stall = share.stall.filter(|_| part == MissingPart::Later);
            let stamp = stall.map_or(share.first, |(stamp, _)| stamp);
            let suspicion = Suspicion::new(cx.legs, (key, Side::Server), violation, stamp).since(share.first.at);
            let suspicion = suspicion.citing(EvidenceRole::LatestMedia, [share.last.frame]);
            let suspicion = suspicion.citing(EvidenceRole::LatestHeard, stall.map(|(_, frame)| frame));
            cx.suspect(if matches!(self.source, Source::Upper(_)) { suspicion.not_relayed() } else { suspicion });
        } else if heard.packets > 0 {
            cx.passed(&[Rule::SpeechNotForwarded]);
        }
        let is_seen = hearing.amount().packets > 0 && cx.legs.unplaced_speech_at(listener) < self.first.at;
        let reception = if is_short { is_seen.then_some(missed) } else { (heard.packets > 0).then_some(0) };
        let (talker, listener, first) = (source.id(), listener.id(), self.first);
        cx.observe(Observation::Heard { talker, listener, first, spoken: spoken.time, missed: reception });
        let wait = wait.filter(|_| share.first.frame == self.first.frame && is_alone)?;
        // Jitter and merged packets make a copy a little shorter, but no later than one packet.
        let is_clipped = missed.min(wait) > heard.packet_time().unwrap_or(0).max(spoken.packet_time().unwrap_or(0)) / 2;
        let clipped = if is_clipped && heard.packets < spoken.packets { missed.min(wait) } else { 0 };
        cx.measure_value(key, Measure::SpeechClipped, clipped);
        cx.measure_value(key, Measure::ForwardingDelay, wait - clipped);
        if let Some(asked_at) = self.asked_at {
            cx.measure_value(key, Measure::RequestToSpeech, self.first.at + wait - asked_at);
        }
        Some(wait - clipped)
    }
}
