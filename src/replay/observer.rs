//! What the replay tells the rest of the program, and the context that its parts share.

use super::{Anomaly, CallKey, GroupKey, LegKey, Party, Settings};
use crate::capture::time::{LONG_AGO, Nanos, Stamp};
use crate::capture::{Datagram, Endpoint, Host};
use crate::machine::{Event, Machine, Row, State};
use crate::wire::{Fault, Message};
use foldhash::HashSet;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// A control message and what the replay made of it.
#[derive(Clone, Copy)]
pub struct Seen<'a> {
    pub datagram: &'a Datagram<'a>,
    pub message: &'a Message<'a>,
    pub fault: Option<Fault>,
    pub place: Place,
}

/// Where a message belongs.
#[derive(Clone, Copy, Debug)]
pub struct Place {
    pub leg: u32,
    pub sender: Party,
    /// The sender is a relay, and may only be passing it on.
    pub relayed: bool,
    /// `None` where the capture starts too late to tell.
    pub repeat: Option<bool>,
}

/// A step of one machine's most likely course.
#[derive(Clone, Copy, Debug)]
pub struct Transition {
    pub stamp: Stamp,
    pub leg: u32,
    pub machine: &'static Machine,
    pub address: Endpoint,
    pub ssrc: Option<u32>,
    pub from: State,
    pub to: State,
    pub trigger: Event,
    pub clause: &'static str,
    /// No packet shows the step itself.
    pub inferred: bool,
}

impl Transition {
    /// A step by a row, of the party with this leg, address and SSRC.
    pub(super) fn by(
        row: &Row,
        machine: &'static Machine,
        (from, to): (State, State),
        stamp: Stamp,
        (leg, address, ssrc): (u32, Endpoint, Option<u32>),
    ) -> Self {
        Self { stamp, leg, machine, address, ssrc, from, to, trigger: row.event, clause: row.clause, inferred: false }
    }
}

/// A run of RTP packets without a pause.
#[derive(Clone, Copy, Debug)]
pub struct Burst {
    pub leg: u32,
    pub from_client: bool,
    pub first: Stamp,
    pub last: Stamp,
    pub packets: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Measure {
    AccessTime,
    QueueWait,
    AckDelay,
    ReleaseToIdle,
    GrantToMedia,
    TalkTime,
}

pub trait Observer {
    fn message(&mut self, seen: &Seen<'_>);
    fn anomaly(&mut self, anomaly: Anomaly);
    fn transition(&mut self, _: &Transition) {}
    fn measure(&mut self, _leg: u32, _: Measure, _: Stamp, _value: Nanos) {}
    fn burst(&mut self, _: &Burst) {}
    /// An RTP or SIP frame that belongs to a leg.
    fn frame(&mut self, _leg: u32, _frame: u64) {}
    /// The sets of states that a leg's participant and server can be in, after each message.
    #[cfg(test)]
    fn belief(&mut self, _: Stamp, _client: Endpoint, _: [crate::machine::States; 2]) {}
}

/// What an observer wants beyond messages and anomalies. Each costs time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Interest {
    /// Transitions.
    pub story: bool,
    pub measures: bool,
    pub frames: bool,
}

/// Something with a deadline.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Sleeper {
    Leg(LegKey),
    Call(CallKey),
    Group(GroupKey),
}

pub struct Context<'a> {
    pub settings: &'a Settings,
    pub observer: &'a mut dyn Observer,
    pub interest: Interest,
    /// The frame at hand.
    pub now: Stamp,
    /// The frame at which the recorded time last jumped back. How much time passed there is not known.
    pub continuous_since: u64,
    /// When an MBMS subchannel last carried floor control.
    pub mbms_at: Nanos,
    /// The hosts that have acknowledged in a listener's place, as a participating function does for MBMS.
    pub stand_ins: HashSet<Host>,
    pub alarms: BinaryHeap<Reverse<(Nanos, Sleeper)>>,
}

impl<'a> Context<'a> {
    pub fn new(settings: &'a Settings, observer: &'a mut dyn Observer, interest: Interest) -> Self {
        Self {
            settings,
            observer,
            interest,
            now: Stamp::default(),
            continuous_since: 0,
            mbms_at: LONG_AGO,
            stand_ins: HashSet::default(),
            alarms: BinaryHeap::new(),
        }
    }

    /// Wakes `sleeper` at the first frame after `at`, unless `alarm`, its next waking, is earlier.
    #[inline]
    pub fn wake(&mut self, sleeper: Sleeper, alarm: &mut Nanos, at: Nanos) {
        if at < *alarm {
            *alarm = at.max(self.now.at);
            self.alarms.push(Reverse((*alarm, sleeper)));
        }
    }

    /// Whether `at` is so recent that a packet seen then may still be on its way, or its answer.
    #[inline]
    pub fn in_flight(&self, at: Nanos) -> bool {
        self.now.at - at <= self.settings.in_flight
    }

    /// Records the time from `since` to now.
    #[inline]
    pub fn measure(&mut self, leg: u32, measure: Measure, since: Nanos) {
        if self.interest.measures {
            self.observer.measure(leg, measure, self.now, self.now.at - since);
        }
    }
}
