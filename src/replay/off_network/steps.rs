//! The steps of each off-network device, for the timeline and coverage.
//!
//! The likeliest state of a device assumes that it has received just the packets that the capture has. A device may be
//! out of range of any other, so only the steps that send something can be certain.

use super::sending::Sends;
use crate::calls::LegKey;
use crate::capture::time::{NEVER, Nanos, Stamp};
use crate::machine::off_network::*;
use crate::machine::{Event, Guards, State, States, Timer, UNKNOWN};
use crate::replay::context::Context;
use crate::replay::step::Step;
use crate::replay::timeline::StateChange;
use crate::wire::{Kind, Message, field};

/// The most steps that are kept for the devices that have not sent yet. Once there are so many, none is emitted.
const MAX_BACKLOG: usize = 32;

/// Whose timeline is meant.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Whose {
    /// The device with this index in the group.
    Device(usize),
    /// Any device that has only listened so far, and is therefore not in the capture yet.
    UnseenListener,
}

#[derive(Clone, Debug, Default)]
struct DeviceTimeline {
    state: State,
    arbitrators: Arbitrators,
    /// The latest step that has started a timer whose expiry sends nothing: T203, T205 or T233.
    timer_started: Stamp,
    /// The device's latest Floor Granted has handed over a queue.
    has_queue: bool,
    sends: Sends,
}

/// An event for a device, with the SSRCs that the event's row may store.
#[derive(Clone, Copy)]
struct DeviceEvent {
    event: Event,
    sender_ssrc: u32,
    grantee_ssrc: Option<u32>,
    stamp: Stamp,
}

/// The timelines of a group's devices.
#[derive(Default)]
pub struct GroupSteps {
    /// In the same order as the group has them.
    devices: Vec<(LegKey, DeviceTimeline)>,
    /// A device that appears in the capture starts from a copy of this timeline.
    unseen_listener: DeviceTimeline,
    /// The steps of `unseen_listener`, which are emitted for each device when it appears.
    backlog: Vec<StateChange>,
    /// The device whose RTP is flowing, if no message has come since that RTP began.
    talker: Option<usize>,
}

impl GroupSteps {
    fn leg(&self, device: usize) -> LegKey {
        self.devices[device].0
    }

    fn ssrc(&self, cx: &Context<'_>, device: usize) -> u32 {
        cx.legs[self.leg(device)].talker_name().ssrc.unwrap_or(0)
    }

    fn state(&self, device: usize) -> State {
        self.timeline(Whose::Device(device)).state
    }

    fn timeline(&self, whose: Whose) -> &DeviceTimeline {
        match whose {
            Whose::Device(device) => &self.devices[device].1,
            Whose::UnseenListener => &self.unseen_listener,
        }
    }

    fn timeline_mut(&mut self, whose: Whose) -> &mut DeviceTimeline {
        match whose {
            Whose::Device(device) => &mut self.devices[device].1,
            Whose::UnseenListener => &mut self.unseen_listener,
        }
    }

    fn everyone(&self) -> impl Iterator<Item = Whose> + use<> {
        (0..self.devices.len()).map(Whose::Device).chain([Whose::UnseenListener])
    }

    /// Follows a step by its likeliest row, and stores the SSRCs that the row does.
    fn follow(&mut self, cx: &mut Context<'_>, whose: Whose, step: Step, event: DeviceEvent) {
        let Some(change) = step.at(event.stamp).likeliest_change(cx, self.timeline(whose).state) else { return };
        let StateChange { row, from, to, .. } = change;
        let own_ssrc = match whose {
            Whose::Device(device) => self.ssrc(cx, device),
            Whose::UnseenListener => 0,
        };
        let timeline = self.timeline_mut(whose);
        timeline.state = to;
        timeline.arbitrators = timeline.arbitrators.after(row.store, own_ssrc, event.sender_ssrc, event.grantee_ssrc);
        // While the user has yet to accept a grant, T233 is the timer that counts, and no row restarts it.
        let restarts_timer = !row.starts.is_empty() && to != OFFERED;
        if restarts_timer || from != to {
            timeline.timer_started = event.stamp;
        }
        if from == to {
            return;
        }
        match whose {
            Whose::Device(device) => cx.show(self.leg(device), change),
            Whose::UnseenListener if self.backlog.len() < MAX_BACKLOG => {
                self.backlog.push(StateChange { is_inferred: true, ..change });
            }
            Whose::UnseenListener => {}
        }
    }

    /// Takes the row that the present state has for an event while no guard holds, if there is one.
    fn step(&mut self, cx: &mut Context<'_>, whose: Whose, event: DeviceEvent) {
        self.follow(cx, whose, Step::on_event(&MACHINE, self.timeline(whose).state, event.event, Guards::NONE), event);
    }

    /// A device appears in the capture. It has presumably been listening until now.
    pub fn on_new_device(&mut self, cx: &mut Context<'_>, leg: LegKey) {
        self.devices.push((leg, self.unseen_listener.clone()));
        if self.backlog.len() < MAX_BACKLOG {
            for &change in &self.backlog {
                cx.show(leg, change);
            }
        }
    }

    /// Everyone but the sender receives a packet. A row that sends a message is left until that message is seen.
    fn deliver(&mut self, cx: &mut Context<'_>, sender: usize, subject: Option<usize>, event: DeviceEvent) {
        for whose in self.everyone().filter(|&whose| whose != Whose::Device(sender)) {
            let timeline = self.timeline(whose);
            let state = if timeline.state == UNKNOWN { SILENCE } else { timeline.state };
            let is_subject = subject.map(Whose::Device) == Some(whose);
            let facts = timeline.arbitrators.facts(event.sender_ssrc, is_subject);
            let step = Step::on_event(&MACHINE, state, event.event, Guards::exactly(facts));
            if step.all(|row| row.sends.is_empty()) {
                self.follow(cx, whose, step, event);
            }
        }
    }

    /// Steps the sender of a message by the row that has sent it, and everyone else by the row that receives it. The
    /// replay has the sender in one of `states`.
    pub fn on_message(
        &mut self,
        cx: &mut Context<'_>,
        sender: usize,
        states: States,
        message: &Message<'_>,
        subject: Option<usize>,
        opens_call: bool,
    ) {
        let kind = message.kind;
        self.talker = None;
        let subject_ssrc = subject.map(|subject| self.ssrc(cx, subject));
        let event = DeviceEvent {
            event: Event::Receive(kind),
            sender_ssrc: self.ssrc(cx, sender),
            grantee_ssrc: subject_ssrc.or(message.talker_ssrc).or(opens_call.then_some(message.ssrc)),
            stamp: cx.now,
        };
        // A device that was granted the floor in the queue, and now does anything but ask, has accepted the grant.
        if self.state(sender) == OFFERED && kind != Kind::Request && kind != Kind::PositionRequest {
            self.step(cx, Whose::Device(sender), DeviceEvent { event: Event::Accept, ..event });
        }
        let leg = self.leg(sender);
        let subject_leg = subject.map(|subject| self.leg(subject));
        let timeline = self.timeline_mut(Whose::Device(sender));
        let step = timeline.sends.step(
            cx,
            leg,
            if opens_call { START_STOP } else { states },
            timeline.state,
            message,
            subject_leg,
        );
        step.count(cx, leg);
        self.follow(cx, Whose::Device(sender), step, event);
        if kind == Kind::Granted {
            let has_queue = message.number(field::QUEUE_SIZE).is_some_and(|size| size > 0);
            self.timeline_mut(Whose::Device(sender)).has_queue = has_queue;
            if let Some(grantee) = subject.or(opens_call.then_some(sender)) {
                self.timeline_mut(Whose::Device(grantee)).sends.on_granted(cx.now.at);
            }
        }
        self.deliver(cx, sender, subject, event);
    }

    /// RTP from a device that is taken to have the floor, and that the replay had in one of `states`.
    pub fn on_speech(&mut self, cx: &mut Context<'_>, talker: usize, states: States) {
        let step = Step::on_event(&MACHINE, HAS_PERMISSION, Event::Voice, Guards::NONE);
        let step = step.certain_if(states & (HAS_PERMISSION | OFFERED) != 0);
        step.count(cx, self.leg(talker));
        if self.state(talker) != OFFERED {
            self.follow(cx, Whose::Device(talker), step, self.media_event(cx, talker));
        }
        self.talker = Some(talker);
        self.on_any_speech(cx, talker);
    }

    /// RTP from a device, which may be talking without the floor. The others receive the RTP either way, and a talker
    /// that was granted the floor in the queue has accepted the grant.
    pub fn on_any_speech(&mut self, cx: &mut Context<'_>, talker: usize) {
        let event = self.media_event(cx, talker);
        if self.state(talker) == OFFERED {
            self.step(cx, Whose::Device(talker), DeviceEvent { event: Event::Accept, ..event });
        }
        self.deliver(cx, talker, None, event);
    }

    fn media_event(&self, cx: &Context<'_>, talker: usize) -> DeviceEvent {
        DeviceEvent { event: Event::Media, sender_ssrc: self.ssrc(cx, talker), grantee_ssrc: None, stamp: cx.now }
    }

    /// Emits the expiries that send nothing, once their time has passed. Gives the time at which to call again.
    pub fn on_time(&mut self, cx: &mut Context<'_>) -> Nanos {
        let mut next = NEVER;
        for whose in self.everyone() {
            let timeline = self.timeline(whose);
            let (event, timer, started) = match timeline.state {
                NO_PERMISSION => (Event::Expire(Timer::T203), Timer::T203, self.start_of_t203(cx, timeline)),
                OFFERED => (Event::Expire(Timer::T233), Timer::T233, timeline.timer_started),
                PENDING_GRANTED if !timeline.has_queue => {
                    (Event::Limit(Timer::T205), Timer::T205, timeline.timer_started)
                }
                _ => continue,
            };
            let period = cx.settings.timer(timer);
            // The capture may have missed the next repeat of a Floor Granted, so T205 gets two more periods.
            let margin = if timer == Timer::T205 { 2 * period } else { 0 };
            let certain_at = started.at + period + margin;
            if cx.now.at > certain_at {
                let expiry = DeviceEvent { event, sender_ssrc: 0, grantee_ssrc: None, stamp: started.plus(period) };
                self.step(cx, whose, expiry);
            } else {
                next = next.min(certain_at);
            }
        }
        next
    }

    /// Each RTP packet of a listener's current arbitrator restarts T203, although only some step the timeline.
    fn start_of_t203(&self, cx: &Context<'_>, listener: &DeviceTimeline) -> Stamp {
        let arbitrator = self.talker.filter(|&talker| listener.arbitrators.current == Some(self.ssrc(cx, talker)));
        let latest_rtp = arbitrator.map(|talker| cx.legs[self.leg(talker)].uplink_rtp().last());
        latest_rtp.filter(|rtp| rtp.at > listener.timer_started.at).unwrap_or(listener.timer_started)
    }
}
