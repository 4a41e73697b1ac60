//! Finds legs, roles and calls in the datagrams, and runs the machines over what was seen.
//! Knows nothing of severity or output.

mod acks;
mod anomaly;
mod arbitration;
mod attempts;
mod belief;
mod calls;
mod dialogs;
mod downlink;
mod exchange;
mod hold;
mod intake;
mod leg;
mod legs;
mod mbms;
mod media;
mod naming;
mod observer;
mod off_network;

mod ownership;
mod relay;
mod roster;
mod sequence;
mod session;
mod settings;
mod story;
mod uplink;

pub use anomaly::{Anomaly, Clue, Party, What};
pub use intake::Tally;
pub use observer::{Burst, Interest, Measure, Observer, Place, Seen, Transition};
pub use roster::{Entry, Roster};
pub use settings::{Pattern, Role, Settings, T1_MAX};

use crate::capture::time::{NEVER, Nanos, SECOND, Stamp};
use observer::{Context, Sleeper};
use slotmap::{SlotMap, new_key_type};
use std::cmp::Reverse;

new_key_type! {
    pub struct LegKey;
    pub struct CallKey;
    pub struct GroupKey;
}

/// A leg, group or dialog that has been quiet this long gives its memory back.
const IDLE: Nanos = 300 * SECOND;
const SWEEP_INTERVAL: Nanos = 30 * SECOND;

/// A limit on what is followed at one time. The tests reach it sooner.
const fn capacity(limit: usize) -> usize {
    if cfg!(test) { limit / 50 } else { limit }
}

/// The item, if there is exactly one.
fn only<T>(mut items: impl Iterator<Item = T>) -> Option<T> {
    items.next().filter(|_| items.next().is_none())
}

pub struct Replay<'a> {
    cx: Context<'a>,
    intake: intake::Intake,
    legs: SlotMap<LegKey, leg::Leg>,
    directory: legs::Directory,
    calls: SlotMap<CallKey, calls::Call>,
    fan_outs: calls::FanOuts,
    media: media::Streams,
    dialogs: dialogs::Dialogs,
    relays: relay::Relays,
    subchannels: mbms::Subchannels,
    groups: off_network::Groups,
    roster: Roster,
    next_sweep: Nanos,
}

impl<'a> Replay<'a> {
    pub fn new(settings: &'a Settings, observer: &'a mut dyn Observer, interest: Interest) -> Self {
        Self {
            cx: Context::new(settings, observer, interest),
            intake: Default::default(),
            legs: Default::default(),
            directory: Default::default(),
            calls: Default::default(),
            fan_outs: Default::default(),
            media: Default::default(),
            dialogs: Default::default(),
            relays: Default::default(),
            subchannels: Default::default(),
            groups: Default::default(),
            roster: Default::default(),
            next_sweep: SWEEP_INTERVAL,
        }
    }

    /// Moves time on to a frame, whatever it holds, and settles the deadlines before it.
    #[inline]
    pub fn advance(&mut self, now: Stamp) {
        self.cx.now = now;
        if self.cx.alarms.peek().is_some_and(|Reverse((at, _))| *at < now.at) || now.at >= self.next_sweep {
            self.settle();
        }
    }

    fn settle(&mut self) {
        self.catch_up();
        let now = self.cx.now.at;
        while let Some(&Reverse((at, sleeper))) = self.cx.alarms.peek().filter(|Reverse((at, _))| *at < now) {
            self.cx.alarms.pop();
            // An alarm that an earlier one has replaced is spent.
            let rings = |alarm: &mut Nanos| *alarm == at && std::mem::replace(alarm, NEVER) == at;
            match sleeper {
                Sleeper::Leg(key) if self.legs.get_mut(key).is_some_and(|it| rings(&mut it.alarm)) => {
                    self.settle_leg(key, false)
                }
                Sleeper::Call(key) if self.calls.get_mut(key).is_some_and(|it| rings(&mut it.alarm)) => {
                    self.settle_call(key)
                }
                Sleeper::Group(key) => self.groups.wake(&mut self.cx, key, rings),
                _ => {}
            }
        }
        if now >= self.next_sweep {
            self.next_sweep = now + SWEEP_INTERVAL;
            self.close_quiet_since(now - IDLE);
            self.intake.tcp.forget_idle(now);
        }
    }

    fn close_quiet_since(&mut self, since: Nanos) {
        let mut quiet: Vec<_> =
            self.legs.values().filter(|leg| leg.active_at < since).map(|leg| (leg.id, leg.key)).collect();
        quiet.sort_unstable();
        for (_, key) in quiet {
            self.close_leg(key);
        }
        self.directory.restarts.retain(|_, at| *at >= since);
        self.groups.close_quiet_since(since);
        self.subchannels.close_quiet_since(since);
        self.dialogs.close_quiet_since(since, &self.legs);
        self.close_streams(since);
    }

    /// The recorded time has jumped back so far that what follows may be another recording.
    pub fn doubt_continuity(&mut self) {
        self.cx.continuous_since = self.cx.now.frame;
    }

    /// Ends the replay. A deadline that has not passed proves nothing.
    pub fn finish(mut self) -> (Roster, Tally) {
        self.catch_up();
        self.close_quiet_since(NEVER);
        self.roster.number_calls();
        (self.roster, self.intake.finish())
    }
}
