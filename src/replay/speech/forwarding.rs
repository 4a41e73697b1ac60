//! The bursts of one call that are under way, or may still be in the server's buffer.

use super::burst::ForwardedBurst;
use super::source::{OtherTalkers, SpeechSource};
use crate::calls::{CallKey, LegKey, RTP_PAUSE};
use crate::capture::time::{NEVER, Nanos};
use crate::replay::context::Context;
use crate::replay::deadlines::{DeadlineOwner, NextDeadline};
use crate::replay::leg::replay::LegReplays;

pub struct Forwarding {
    call: CallKey,
    /// The bursts that have not been settled yet.
    bursts: Vec<ForwardedBurst>,
    /// The longest forwarding delay of the bursts that have been settled.
    settled_delay: Nanos,
    next_deadline: NextDeadline,
}

impl Forwarding {
    pub fn new(call: CallKey) -> Self {
        Self { call, bursts: Vec::new(), settled_delay: 0, next_deadline: NextDeadline::default() }
    }

    /// For how long the server is known to buffer speech: the longest that a listener has had to wait.
    pub(super) fn buffer_delay(&self) -> Nanos {
        self.bursts.iter().filter_map(ForwardedBurst::longest_wait).fold(self.settled_delay, Nanos::max)
    }

    /// How many packets a listener is sent for each of this talker's, while the talker has a burst under way.
    pub(super) fn packet_ratio(&self, cx: &Context<'_>, talker: LegKey, listener: LegKey) -> Option<f64> {
        let mut bursts = self.bursts.iter().filter(|burst| burst.source() == SpeechSource::Talker(talker));
        bursts.find_map(|burst| burst.packet_ratio(cx, listener))
    }

    /// A look at speech that is to be passed on to those of `listeners` that are owed it.
    pub fn on_speech(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &LegReplays,
        source: SpeechSource,
        other_talkers: OtherTalkers,
        listeners: impl Iterator<Item = LegKey>,
    ) {
        let under_way = self.bursts.iter().position(|burst| burst.source() == source && burst.goes_on(cx));
        let index = under_way.unwrap_or_else(|| {
            self.settle_where(cx, |burst, cx| burst.on_next_burst(cx, source, other_talkers));
            self.bursts.push(ForwardedBurst::new(cx, leg_replays, source));
            self.set_alarm(cx);
            self.bursts.len() - 1
        });
        self.bursts[index].look(cx, leg_replays, other_talkers, listeners);
    }

    /// A look at the RTP of a talker that does not hold the floor, or not beyond doubt. Nobody is owed that speech, so
    /// the talker's bursts end here.
    pub fn on_unowed_speech(&mut self, cx: &Context<'_>, talker: LegKey) {
        for burst in self.bursts.iter_mut().filter(|burst| burst.source() == SpeechSource::Talker(talker)) {
            burst.end(cx);
        }
    }

    fn set_alarm(&mut self, cx: &mut Context<'_>) {
        let due = self.bursts.iter().map(|burst| burst.last_at() + RTP_PAUSE + cx.settings.answer_timeout).min();
        cx.set_deadline(DeadlineOwner::Forwarding(self.call), &mut self.next_deadline, due.unwrap_or(NEVER));
    }

    /// Settles the bursts that ended longer ago than the answer timeout.
    pub fn on_deadline(&mut self, cx: &mut Context<'_>, at: Nanos) {
        if self.next_deadline.clear_if_at(at) {
            let quiet_since = cx.now.at - RTP_PAUSE - cx.settings.answer_timeout;
            self.settle_where(cx, |burst, _| burst.last_at() < quiet_since);
            self.set_alarm(cx);
        }
    }

    fn settle_where(&mut self, cx: &mut Context<'_>, is_due: impl Fn(&mut ForwardedBurst, &Context<'_>) -> bool) {
        while let Some(index) = self.bursts.iter_mut().position(|burst| is_due(burst, cx)) {
            self.settled_delay = self.bursts.remove(index).settle_all(cx, self.settled_delay);
        }
    }

    /// A leg has turned out to be in this call. Its bursts move here from the `old` call.
    pub fn adopt(&mut self, cx: &mut Context<'_>, leg: LegKey, old: &mut Self) {
        self.bursts.extend(old.bursts.extract_if(.., |burst| burst.source().leg() == leg));
        self.set_alarm(cx);
    }

    /// A leg closes. Settles its own bursts, and its shares of the others'.
    pub fn on_close(&mut self, cx: &mut Context<'_>, leg: LegKey) {
        self.settle_where(cx, |burst, _| burst.source().leg() == leg);
        for burst in &mut self.bursts {
            burst.settle_for(cx, leg, self.settled_delay);
        }
    }
}
