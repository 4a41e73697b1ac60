//! The holder's RTP is owed to each listener that has been told of it (6.3.4.4.5, 6.3.5.5.6, 6.3.6.3.5), and what a
//! relay is sent is owed to those that it serves (6.5.4.12, 10.2.3.5).
//!
//! A server may rewrite, repacketise, buffer and re-encrypt, so no packets are matched. What is compared is for how
//! long speech has flowed on each side.

use crate::calls::{Amount, CallKey, LegKey, PAUSE, Record, Side};
use crate::capture::time::{MILLI, NEVER, Nanos, Stamp};
use crate::machine::towards;
use crate::replay::context::{Alarm, Context, Sleeper};
use crate::replay::exchange::Exchanges;
use crate::replay::observation::{Measure, Observation};
use crate::replay::suspicion::{Clue, Kept, Part, Suspicion, What};
use crate::wire::Kind;
use std::collections::BTreeMap;

/// Until the deadline, a listener that has been sent nothing for this long is not taken to be waiting for a buffer.
const BUFFERED: Nanos = 1_500 * MILLI;

/// Where speech comes in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Source {
    Talker(LegKey),
    /// The leg above a relay.
    Upper(LegKey),
}

impl Source {
    fn leg(self) -> LegKey {
        let (Self::Talker(leg) | Self::Upper(leg)) = self;
        leg
    }

    fn amount(self, cx: &Context<'_>) -> Amount {
        match self {
            Self::Talker(leg) => cx.legs[leg].speech().amount(),
            Self::Upper(leg) => cx.legs[leg].hearing().amount(),
        }
    }

    /// Whether a leg is to be sent this speech now.
    fn is_owed_to(self, cx: &Context<'_>, exchanges: &Exchanges, key: LegKey, is_shared: bool) -> bool {
        let Some(leg) = cx.legs.get(key).filter(|leg| !leg.has_ended() && !leg.is_tagged()) else { return false };
        let (record, taken) = (leg.record(), leg.record().latest(Kind::Taken));
        let is_told = match (self, exchanges.get(key)) {
            (Self::Talker(talker), Some(listener)) => {
                // Who hears which of two talkers is policy, and shows in whom each is told of.
                let named = cx.legs.is_named(talker, listener.last_told());
                let granted = exchanges[talker].hold().turn().map_or(NEVER, |turn| turn.granted.at);
                taken.at >= granted - cx.settings.disorder()
                    && taken.is_after(record.latest(Kind::Granted))
                    && listener.view().is_within(towards::TAKEN | towards::PERMITTED)
                    && named.map_or(!is_shared, |is_named| is_named)
            }
            (Self::Upper(upper), _) => {
                let is_listening = |record: &Record| {
                    let taken = record.latest(Kind::Taken);
                    [Kind::Idle, Kind::Granted, Kind::Revoke, Kind::Unmap]
                        .iter()
                        .all(|&it| taken.is_after(record.latest(it)))
                };
                let above = cx.legs[upper].record();
                let is_current = taken.at >= above.latest(Kind::Taken).at - cx.settings.disorder();
                leg.upper() == Some(upper) && is_current && is_listening(above) && is_listening(record)
            }
            _ => false,
        };
        is_told && !leg.hearing().has_declined_since(cx.now.at - cx.settings.in_flight)
    }
}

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
    /// The first packet that it was sent, if that follows a pause or has another SSRC.
    onset: Option<Stamp>,
    is_open: bool,
}

impl Share {
    fn amounts(&self, cx: &Context<'_>, listener: LegKey) -> (Amount, Amount) {
        (self.spoken[1].since(self.spoken[0]), cx.legs[listener].hearing().amount().since(self.heard_before))
    }

    fn find_onset(&mut self, cx: &Context<'_>, listener: LegKey) {
        let starts = cx.legs[listener].hearing().voices_since(self.first.at).map(|voice| voice.first);
        self.onset = self.onset.or_else(|| starts.filter(|it| it.is_after(self.first)).min_by_key(|it| it.frame));
    }
}

struct Burst {
    source: Source,
    first: Stamp,
    /// The latest look at it.
    last: Stamp,
    /// The request that has led to it.
    asked_at: Option<Nanos>,
    /// Another has had the floor too.
    is_shared: bool,
    is_over: bool,
    shares: BTreeMap<LegKey, Share>,
}

impl Burst {
    fn look(&mut self, cx: &Context<'_>, exchanges: &Exchanges, listeners: impl Iterator<Item = LegKey>) {
        let (spoken, now) = (self.source.amount(cx), cx.now);
        for key in listeners.filter(|&key| key != self.source.leg()) {
            let is_owed = self.source.is_owed_to(cx, exchanges, key, self.is_shared);
            match self.shares.get_mut(&key) {
                Some(share) if share.is_open && is_owed => {
                    (share.last, share.spoken[1]) = (now, spoken);
                    share.find_onset(cx, key);
                }
                Some(share) => share.is_open = false,
                None if is_owed => {
                    let (heard_before, spoken) = (cx.legs[key].hearing().amount(), [spoken; 2]);
                    self.shares
                        .insert(key, Share { first: now, last: now, spoken, heard_before, onset: None, is_open: true });
                }
                None => {}
            }
        }
        self.last = now;
    }

    /// What a talker has said since the latest look is owed to those for whom nothing has changed.
    fn end(&mut self, cx: &Context<'_>) {
        let has_ended = std::mem::replace(&mut self.is_over, true);
        let (Source::Talker(talker), false) = (self.source, has_ended || self.is_shared) else { return };
        let Some(speech) = cx.legs.get(talker).map(|leg| leg.speech()) else { return };
        for (&key, share) in self.shares.iter_mut().filter(|(_, share)| share.is_open) {
            if cx.legs.get(key).is_some_and(|leg| !leg.has_ended() && !leg.hearing().has_declined_since(share.last.at))
            {
                (share.last, share.spoken[1]) = (speech.before(cx.now), speech.amount());
            }
        }
    }

    /// Whether all that a listener has been sent is under the SSRCs of other talkers.
    fn is_drowned(&self, cx: &Context<'_>, listener: LegKey, share: &Share) -> bool {
        let (members, own) = (cx.legs.members(cx.legs.call(listener)), cx.legs[self.source.leg()].speech().ssrc());
        let is_anothers = |ssrc| {
            let has_spoken = |&key: &LegKey| {
                cx.legs[key].speech().ssrc() == ssrc && cx.legs[key].speech().last().at > share.first.at
            };
            ssrc != own && members.iter().any(has_spoken)
        };
        let mut voices = cx.legs[listener].hearing().voices_since(share.first.at);
        voices.all(|voice| voice.first.at < share.first.at && is_anothers(voice.ssrc))
    }

    /// Judges a share at a server that is known to buffer for `delay`. Gives for how long it has.
    fn settle(&self, cx: &mut Context<'_>, (key, mut share): (LegKey, Share), delay: Nanos) -> Option<Nanos> {
        let (source, listener) = (cx.legs.get(self.source.leg())?, cx.legs.get(key)?);
        share.find_onset(cx, key);
        let (spoken, heard) = share.amounts(cx, key);
        let heard = if self.is_shared && self.is_drowned(cx, key, &share) { Amount::default() } else { heard };
        let (missed, hearing) = (spoken.lacking_in(heard), listener.hearing());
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
                _ if heard.packets == 0 => Part::All,
                Some(wait) if wait >= missed / 2 => Part::Start,
                _ => Part::Later,
            };
            let what = What::SpeechLost { part, spoken: spoken.time, missed, until: share.last.at };
            let suspicion = Suspicion::new(cx.legs, (key, Side::Server), what, share.first);
            let suspicion = suspicion.citing(Clue::LatestMedia, [share.last.frame]);
            let suspicion = suspicion.citing(Clue::LatestHeard, (part == Part::Later).then_some(hearing.last().frame));
            cx.suspect(if matches!(self.source, Source::Upper(_)) { suspicion.not_relayed() } else { suspicion });
        } else if heard.packets > 0 {
            cx.keep(Kept::Speech);
        }
        if hearing.amount().packets > 0 && cx.legs.unplaced_speech_at(listener) < self.first.at {
            let (talker, first) = (source.id(), self.first);
            cx.observe(Observation::Heard { talker, listener: listener.id(), first, spoken: spoken.time, missed });
        }
        let wait = wait.filter(|_| share.first.frame == self.first.frame && !self.is_shared)?;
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

/// The bursts of one call that are under way, or may still be in the server's buffer.
pub struct Forwarding {
    call: CallKey,
    bursts: Vec<Burst>,
    /// The longest that a listener has had to wait.
    delay: Nanos,
    alarm: Alarm,
}

impl Forwarding {
    pub fn new(call: CallKey) -> Self {
        Self { call, bursts: Vec::new(), delay: 0, alarm: Alarm::default() }
    }

    /// For how long the server is known to buffer.
    pub fn delay(&self) -> Nanos {
        let shares = self.bursts.iter().flat_map(|burst| burst.shares.values());
        shares.filter_map(|share| Some(share.onset?.at - share.first.at)).fold(self.delay, Nanos::max)
    }

    /// How many packets a listener is sent for each of this talker's.
    pub fn ratio(&self, cx: &Context<'_>, talker: LegKey, listener: LegKey) -> Option<f64> {
        let burst = self.bursts.iter().find(|it| it.source == Source::Talker(talker) && !it.is_over)?;
        let (spoken, heard) = burst.shares.get(&listener)?.amounts(cx, listener);
        Some(spoken.packet_time()? as f64 / heard.packet_time()? as f64)
    }

    /// A look at speech that is to be passed on to those of `listeners` that are owed it.
    pub fn on_speech(
        &mut self,
        cx: &mut Context<'_>,
        exchanges: &Exchanges,
        (source, is_shared): (Source, bool),
        listeners: impl Iterator<Item = LegKey>,
    ) {
        let (leg, now) = (&cx.legs[source.leg()], cx.now);
        let goes_on = |burst: &Burst| match source {
            Source::Talker(_) => !leg.speech().first().is_after(burst.first),
            Source::Upper(_) => {
                now.at - burst.last.at <= PAUSE && !leg.record().latest(Kind::Idle).is_after(burst.last)
            }
        };
        let found = self.bursts.iter().position(|it| it.source == source && !it.is_over && goes_on(it));
        let index = found.unwrap_or_else(|| {
            // What the listeners are sent from now on may be of this burst.
            let has_stopped = |it: &Burst| it.source == source || it.is_over || !is_shared;
            self.settle(cx, has_stopped);
            let turn = exchanges.get(source.leg()).and_then(|it| it.hold().turn());
            let asked_at = turn.filter(|it| it.reaction == Some(now.at - it.granted.at)).and_then(|it| it.asked_at);
            let shares = BTreeMap::new();
            self.bursts.push(Burst { source, first: now, last: now, asked_at, is_shared, is_over: false, shares });
            self.set_alarm(cx);
            self.bursts.len() - 1
        });
        self.bursts[index].is_shared |= is_shared;
        self.bursts[index].look(cx, exchanges, listeners);
    }

    /// A look at the RTP of one that does not hold the floor, or not beyond doubt.
    pub fn on_other_speech(&mut self, cx: &Context<'_>, talker: LegKey) {
        self.bursts.iter_mut().filter(|it| it.source == Source::Talker(talker)).for_each(|burst| burst.end(cx));
    }

    fn set_alarm(&mut self, cx: &mut Context<'_>) {
        let due = self.bursts.iter().map(|burst| burst.last.at + PAUSE + cx.settings.answer_timeout).min();
        cx.wake(Sleeper::Forwarding(self.call), &mut self.alarm, due.unwrap_or(NEVER));
    }

    pub fn on_alarm(&mut self, cx: &mut Context<'_>, at: Nanos) {
        if self.alarm.rings(at) {
            let quiet_since = cx.now.at - PAUSE - cx.settings.answer_timeout;
            self.settle(cx, |burst| burst.last.at < quiet_since);
            self.set_alarm(cx);
        }
    }

    fn settle(&mut self, cx: &mut Context<'_>, is_due: impl Fn(&Burst) -> bool) {
        for mut burst in self.bursts.extract_if(.., |burst| is_due(burst)) {
            burst.end(cx);
            for share in std::mem::take(&mut burst.shares) {
                self.delay = self.delay.max(burst.settle(cx, share, self.delay).unwrap_or(0));
            }
        }
    }

    /// A leg has turned out to be in this call, and brings its bursts.
    pub fn adopt(&mut self, cx: &mut Context<'_>, leg: LegKey, old: &mut Self) {
        self.bursts.extend(old.bursts.extract_if(.., |burst| burst.source.leg() == leg));
        self.set_alarm(cx);
    }

    pub fn on_close(&mut self, cx: &mut Context<'_>, leg: LegKey) {
        self.settle(cx, |burst| burst.source.leg() == leg);
        for burst in &mut self.bursts {
            burst.shares.remove(&leg).and_then(|share| burst.settle(cx, (leg, share), self.delay));
        }
    }
}
