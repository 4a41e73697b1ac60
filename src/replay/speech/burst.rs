//! One burst of speech on its way through a server or relay, and the verdict on each listener's share of it.

use super::reception::Comparison;
use super::share::{ASSUMED_BUFFER, Share};
use super::source::{OtherTalkers, SpeechSource};
use crate::calls::{LegKey, RTP_PAUSE, RtpAmount};
use crate::capture::time::{Nanos, Stamp};
use crate::replay::context::Context;
use crate::replay::leg::replay::LegReplays;
use crate::replay::observation::{Measure, Observation, Reception};
use crate::rule::Rule;
use crate::wire::Kind;
use std::collections::BTreeMap;

/// Where a server merges packets, by how much the listener's packets are longer than the talker's.
fn extra_packet_time(spoken: RtpAmount, heard: RtpAmount) -> Nanos {
    let mean_gap = |amount: RtpAmount| amount.time / (amount.packets - 1).max(1);
    if heard.packets == 1 { mean_gap(spoken) } else { (mean_gap(heard) - mean_gap(spoken)).max(0) }
}

/// How much speech was cut from the start of a burst, for a listener whose first packet came after this `wait`.
fn clipped_at_start(spoken: RtpAmount, heard: RtpAmount, wait: Nanos) -> Nanos {
    let lacking = spoken.lacking_in(heard).min(wait);
    // Jitter and merged packets make the listener's speech a little shorter too, so half a packet is no clipping.
    let packet_time = heard.packet_time().unwrap_or(0).max(spoken.packet_time().unwrap_or(0));
    if lacking > packet_time / 2 && heard.packets < spoken.packets { lacking } else { 0 }
}

pub struct ForwardedBurst {
    source: SpeechSource,
    /// The first and the latest look at the burst.
    first: Stamp,
    last: Stamp,
    /// The time of the Floor Request, if this is the first burst of the turn that answers it.
    asked_at: Option<Nanos>,
    /// The highest value that there has been at any look.
    other_talkers: OtherTalkers,
    is_over: bool,
    /// The next talker has begun while the server's buffer may still have held some of this burst.
    is_overlapped: bool,
    /// By the listener's leg.
    shares: BTreeMap<LegKey, Share>,
}

impl ForwardedBurst {
    pub fn new(cx: &Context<'_>, leg_replays: &LegReplays, source: SpeechSource) -> Self {
        let turn = leg_replays.get(source.leg()).and_then(|leg_replay| leg_replay.grant_status().turn());
        let turn_starting_now = turn.filter(|turn| turn.grant_to_rtp == Some(cx.now.at - turn.granted.at));
        Self {
            source,
            first: cx.now,
            last: cx.now,
            asked_at: turn_starting_now.and_then(|turn| turn.asked_at),
            other_talkers: OtherTalkers::Nobody,
            is_over: false,
            is_overlapped: false,
            shares: BTreeMap::new(),
        }
    }

    pub fn source(&self) -> SpeechSource {
        self.source
    }

    pub fn last_at(&self) -> Nanos {
        self.last.at
    }

    /// The longest that a listener has waited for its first packet.
    pub fn longest_wait(&self) -> Option<Nanos> {
        self.shares.values().filter_map(Share::wait).max()
    }

    /// How many packets a listener is sent for each of the source's. `None` once the burst is over.
    pub fn packet_ratio(&self, cx: &Context<'_>, listener: LegKey) -> Option<f64> {
        let share = self.shares.get(&listener).filter(|_| !self.is_over)?;
        let spoken = share.spoken();
        let heard = share.heard(cx, listener);
        // The pause before the burst makes the ratio by time too low, and a buffer does so to the ratio by count.
        let by_time = spoken.packet_time()? as f64 / heard.packet_time()? as f64;
        let by_count = heard.packets as f64 / spoken.packets as f64;
        Some(by_time.max(by_count))
    }

    /// Whether the source's RTP at hand still belongs to this burst.
    pub fn goes_on(&self, cx: &Context<'_>) -> bool {
        let leg = &cx.legs[self.source.leg()];
        let is_unbroken = match self.source {
            SpeechSource::Talker(_) => !leg.uplink_rtp().first().is_after(self.first),
            SpeechSource::Upper(_) => {
                cx.now.at - self.last.at <= RTP_PAUSE && !leg.history().latest(Kind::Idle).is_after(self.last)
            }
        };
        is_unbroken && !self.is_over
    }

    /// A burst from the source `next` begins. Ends this burst if the two cannot run side by side, as a relay's and a
    /// talker's can. Says whether this burst must be settled now, because whatever the listeners are sent from now on
    /// may be of the new one.
    pub fn on_next_burst(&mut self, cx: &Context<'_>, next: SpeechSource, other_talkers: OtherTalkers) -> bool {
        if self.source == next {
            return true;
        }
        let are_both_talkers = matches!((self.source, next), (SpeechSource::Talker(_), SpeechSource::Talker(_)));
        let is_replaced =
            are_both_talkers && (other_talkers == OtherTalkers::Nobody || cx.now.at - self.last.at > RTP_PAUSE);
        if !self.is_over && !is_replaced {
            return false;
        }
        self.end(cx);
        // If a listener still lacks some of this burst, and the rest can be told by its SSRC, the rest is waited for.
        let may_get_more = |(&listener, share): (&LegKey, &Share)| {
            share.spoken().lacking_in(share.heard(cx, listener)) > cx.settings.in_flight
                && share.heard_under_ssrc(cx, listener, self.source).is_some_and(|heard| heard.packets > 0)
        };
        self.is_overlapped = self.is_overlapped || self.shares.iter().any(may_get_more);
        !self.is_overlapped
    }

    /// Opens, extends or closes the share of each listener. A share that has been closed stays closed.
    pub fn look(
        &mut self,
        cx: &Context<'_>,
        leg_replays: &LegReplays,
        other_talkers: OtherTalkers,
        listeners: impl Iterator<Item = LegKey>,
    ) {
        self.other_talkers = self.other_talkers.max(other_talkers);
        for listener in listeners.filter(|&listener| listener != self.source.leg()) {
            let share = self.shares.get_mut(&listener);
            let was_owed = share.as_ref().is_some_and(|share| share.is_open);
            let is_owed = self.source.is_owed_to(cx, leg_replays, listener, self.other_talkers, was_owed);
            match share {
                Some(share) if was_owed && is_owed => share.look(cx, listener, self.source),
                Some(share) => share.is_open = false,
                None if is_owed => {
                    self.shares.insert(listener, Share::new(cx, listener, self.source));
                }
                None => {}
            }
        }
        self.last = cx.now;
    }

    /// Ends the burst. What a sole talker has said since the latest look is added to the shares that are still open,
    /// unless the listener has left or has declined RTP since.
    pub fn end(&mut self, cx: &Context<'_>) {
        let was_over = std::mem::replace(&mut self.is_over, true);
        if was_over || self.other_talkers != OtherTalkers::Nobody {
            return;
        }
        let SpeechSource::Talker(talker) = self.source else { return };
        let Some(speech) = cx.legs.get(talker).map(|leg| leg.uplink_rtp()) else { return };
        for (&listener, share) in self.shares.iter_mut().filter(|(_, share)| share.is_open) {
            let Some(leg) = cx.legs.get(listener) else { continue };
            if !leg.has_ended() && !leg.downlink_rtp().has_declined_since(share.last.at) {
                share.extend_to(speech.before(cx.now), speech.amount());
            }
        }
    }

    /// Settles every share, at a server that is known to buffer for `buffer_delay`. Gives that time, raised by what
    /// this burst has shown.
    pub fn settle_all(mut self, cx: &mut Context<'_>, mut buffer_delay: Nanos) -> Nanos {
        self.end(cx);
        for (listener, share) in std::mem::take(&mut self.shares) {
            let forwarding_delay = self.settle(cx, listener, share, buffer_delay);
            buffer_delay = buffer_delay.max(forwarding_delay.unwrap_or(0));
        }
        buffer_delay
    }

    /// Settles the share of one listener, if the listener has one.
    pub fn settle_for(&mut self, cx: &mut Context<'_>, listener: LegKey, buffer_delay: Nanos) {
        if let Some(share) = self.shares.remove(&listener) {
            self.settle(cx, listener, share, buffer_delay);
        }
    }

    /// Compares what a listener was sent with what it was owed, and passes the measures on to the statistics. Gives
    /// the forwarding delay, where the share shows it.
    fn settle(&self, cx: &mut Context<'_>, listener: LegKey, mut share: Share, buffer_delay: Nanos) -> Option<Nanos> {
        let source_leg = cx.legs.get(self.source.leg())?;
        let listener_leg = cx.legs.get(listener)?;
        share.find_first_heard(cx, listener);
        let is_sole_talker = self.other_talkers == OtherTalkers::Nobody;
        let spoken = share.spoken();
        let mut heard = share.heard(cx, listener);
        if !is_sole_talker || self.is_overlapped {
            heard = share.heard_under_ssrc(cx, listener, self.source).unwrap_or(heard);
        }
        let missed = spoken.lacking_in(heard);
        // If packets are merged, the listener's last packet holds speech that the packet's time does not show.
        let in_last_packet = if heard.packets < spoken.packets { extra_packet_time(spoken, heard) } else { 0 };
        // The wait says something of the server only if the listener was owed the burst from its first packet.
        let wait = share.wait().filter(|_| share.first.frame == self.first.frame && is_sole_talker);
        let clipped = wait.map_or(0, |wait| clipped_at_start(spoken, heard, wait));
        let buffered = still_buffered(cx, &share, heard, buffer_delay);
        let comparison = Comparison {
            share: &share,
            listener: listener_leg,
            heard,
            missed: missed - in_last_packet,
            missed_at_start: clipped,
            delay: wait.map_or(buffer_delay, |wait| wait - clipped),
            buffered,
        };
        self.observe_reception(cx, listener, &comparison);

        let tolerance = cx.settings.in_flight + in_last_packet;
        let is_short = missed > tolerance;
        let may_yet_be_complete = is_short && missed - buffered <= tolerance;
        if spoken.packets == 0 {
            return None;
        }

        if is_short {
            let suspicion = share.not_forwarded(cx, listener, heard, missed).excused_by_state_if(may_yet_be_complete);
            // A relay that was seen to be sent the speech cannot be passing on another's fault.
            cx.suspect(if matches!(self.source, SpeechSource::Upper(_)) { suspicion.not_relayed() } else { suspicion });
        } else if heard.packets > 0 {
            cx.passed(&[Rule::SpeechNotForwarded]);
        }
        if may_yet_be_complete {
            return None;
        }
        let has_listeners_rtp = listener_leg.downlink_rtp().amount().packets > 0
            && cx.legs.unattributed_rtp_at(listener_leg) < self.first.at;
        cx.observe(Observation::Heard {
            talker: source_leg.id(),
            listener: listener_leg.id(),
            first: self.first,
            spoken: spoken.time,
            missed: if is_short { has_listeners_rtp.then_some(missed) } else { (heard.packets > 0).then_some(0) },
        });

        let wait = wait?;
        cx.measure_value(listener, Measure::SpeechClipped, clipped);
        cx.measure_value(listener, Measure::ForwardingDelay, wait - clipped);
        if let Some(asked_at) = self.asked_at {
            cx.measure_value(listener, Measure::RequestToSpeech, self.first.at + wait - asked_at);
        }
        Some(wait - clipped)
    }

    fn observe_reception(&self, cx: &mut Context<'_>, listener: LegKey, comparison: &Comparison<'_>) {
        let spoken = comparison.share.spoken();
        if !cx.wants_observations() || spoken.packets == 0 {
            return;
        }
        let is_alone = self.other_talkers == OtherTalkers::Nobody && !self.is_overlapped;
        cx.observe(Observation::Reception(Reception {
            talker: cx.legs[self.source.leg()].id(),
            listener,
            first_at: self.first.at,
            spoken: spoken.time,
            is_sent: comparison.heard.packets > 0,
            may_be_buffered: comparison.still_to_come() > 0,
            clipped: comparison.clipped(),
            amount: if is_alone { comparison.amount() } else { RtpAmount::default() },
            mouth_to_ear: None,
        }));
    }
}

/// How much of a share may still be in the server's buffer, as its end may be late by as much as its start was. The
/// result is negative once the buffer must have run empty.
fn still_buffered(cx: &Context<'_>, share: &Share, heard: RtpAmount, buffer_delay: Nanos) -> Nanos {
    let has_heard_nothing = heard.packets == 0;
    // Earlier speech to this listener has shown for how long the server buffers.
    let longest_wait = if share.follows_earlier_speech() {
        buffer_delay + cx.settings.in_flight
    } else {
        buffer_delay.max(ASSUMED_BUFFER)
    };
    let delay = share.wait().unwrap_or(if has_heard_nothing { longest_wait } else { buffer_delay });
    // If even the start is overdue, the listener is not waiting for a buffer.
    if has_heard_nothing && cx.now.at - share.first.at > delay { 0 } else { share.last.at + delay - cx.now.at }
}
