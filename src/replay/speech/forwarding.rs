//! The bursts of one call that are under way, or may still be in the server's buffer.

use super::burst::Burst;
use super::source::{OtherTalkers, Source};
use crate::calls::{CallKey, LegKey, PAUSE};
use crate::capture::time::{NEVER, Nanos};
use crate::replay::alarms::{Alarm, DeadlineOwner};
use crate::replay::context::Context;
use crate::replay::leg::replay::LegReplays;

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
        self.bursts.iter().filter_map(Burst::longest_wait).fold(self.delay, Nanos::max)
    }

    /// How many packets a listener is sent for each of this talker's.
    pub fn ratio(&self, cx: &Context<'_>, talker: LegKey, listener: LegKey) -> Option<f64> {
        self.bursts.iter().filter(|it| it.source() == Source::Talker(talker)).find_map(|it| it.ratio(cx, listener))
    }

    /// A look at speech that is to be passed on to those of `listeners` that are owed it.
    pub fn on_speech(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &LegReplays,
        (source, company): (Source, OtherTalkers),
        listeners: impl Iterator<Item = LegKey>,
    ) {
        let found = self.bursts.iter().position(|it| it.source() == source && it.goes_on(cx));
        let index = found.unwrap_or_else(|| {
            // What the listeners are sent from now on may be of this burst.
            self.settle(cx, |it, cx| {
                it.gives_way_to(source, company, cx.now.at) && (it.source() == source || !it.recheck_until_decided(cx))
            });
            self.bursts.push(Burst::new(cx, leg_replays, source));
            self.set_alarm(cx);
            self.bursts.len() - 1
        });
        self.bursts[index].look(cx, leg_replays, company, listeners);
    }

    /// A look at the RTP of one that does not hold the floor, or not beyond doubt.
    pub fn on_other_speech(&mut self, cx: &Context<'_>, talker: LegKey) {
        self.bursts.iter_mut().filter(|it| it.source() == Source::Talker(talker)).for_each(|burst| burst.end(cx));
    }

    fn set_alarm(&mut self, cx: &mut Context<'_>) {
        let due = self.bursts.iter().map(|burst| burst.last_at() + PAUSE + cx.settings.answer_timeout).min();
        cx.wake(DeadlineOwner::Forwarding(self.call), &mut self.alarm, due.unwrap_or(NEVER));
    }

    pub fn on_alarm(&mut self, cx: &mut Context<'_>, at: Nanos) {
        if self.alarm.rings(at) {
            let quiet_since = cx.now.at - PAUSE - cx.settings.answer_timeout;
            self.settle(cx, |burst, _| burst.last_at() < quiet_since);
            self.set_alarm(cx);
        }
    }

    fn settle(&mut self, cx: &mut Context<'_>, is_due: impl Fn(&mut Burst, &Context<'_>) -> bool) {
        while let Some(index) = self.bursts.iter_mut().position(|burst| is_due(burst, cx)) {
            self.delay = self.bursts.remove(index).settle_all(cx, self.delay);
        }
    }

    /// A leg has turned out to be in this call, and brings its bursts.
    pub fn adopt(&mut self, cx: &mut Context<'_>, leg: LegKey, old: &mut Self) {
        self.bursts.extend(old.bursts.extract_if(.., |burst| burst.source().leg() == leg));
        self.set_alarm(cx);
    }

    pub fn on_close(&mut self, cx: &mut Context<'_>, leg: LegKey) {
        self.settle(cx, |burst, _| burst.source().leg() == leg);
        self.bursts.iter_mut().for_each(|burst| burst.settle_for(cx, leg, self.delay));
    }
}
