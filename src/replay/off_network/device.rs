//! One device of an off-network group, and the states that it can be in.
//!
//! A device misses other packets than the capture does. Its set of states therefore grows with every message that the
//! device may have received, and shrinks only with what the device sends and with time.

use crate::calls::{GRANT_LIFETIME, LegKey, RTP_PAUSE, Side};
use crate::capture::time::{LONG_AGO, Nanos, Stamp};
use crate::machine::off_network::*;
use crate::machine::{Event, Facts, States, Timer};
use crate::replay::context::Context;
use crate::replay::observation::{TurnEvent, Wait};
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::{IllegalTransition, QueueingNotNegotiated, Violation};
use crate::rule::Rule;
use crate::wire::{Kind, Message, indicator};

const LISTENING: States = SILENCE | NO_PERMISSION;

pub struct DeviceReplay {
    leg: LegKey,
    states: States,
    /// The time of the device's latest Floor Request.
    requested_at: Nanos,
    /// The device's latest message is a Floor Request, and nobody has answered that.
    is_unanswered: bool,
    /// The first Floor Request of the present attempt, from which the access time runs. An answer clears it.
    first_requested_at: Option<Nanos>,
    /// When the device was first told its position in the queue.
    queued_at: Option<Nanos>,
    /// When the floor was last granted to the device, or given up by it with a Floor Granted or Floor Release.
    floor_changed_at: Nanos,
    /// The start of the device's turn, from which the talk time runs.
    talking_since: Option<Nanos>,
    /// The first RTP packet of the present burst that the device had no right to send.
    first_rtp_without_floor: Option<Stamp>,
    /// The suspicion of that burst, for as long as the burst is too short to be judged.
    short_burst: Option<Box<Suspicion>>,
    /// When the device was last found at fault.
    fault_at: Nanos,
    /// The type of the device's latest message, and how often in a row the device has sent it.
    last_sent: Kind,
    sends: u32,
    /// The device's latest Floor Request, if that lacks the F bit.
    request_without_queueing: Option<Stamp>,
    /// A Floor Request that the device has sent while it talked, unless a message has followed that explains it.
    request_in_burst: Option<Stamp>,
}

impl DeviceReplay {
    /// A device that appears in the capture `now`. If it `may_hold` the floor, it can have been talking or waiting for
    /// a grant before; otherwise it has been listening or queued.
    pub fn new(leg: LegKey, may_hold: bool, now: Nanos) -> Self {
        Self {
            leg,
            states: if may_hold { ACTIVE } else { LISTENING | QUEUED },
            requested_at: LONG_AGO,
            is_unanswered: false,
            first_requested_at: None,
            queued_at: None,
            floor_changed_at: if may_hold { now } else { LONG_AGO },
            talking_since: None,
            first_rtp_without_floor: None,
            short_burst: None,
            fault_at: LONG_AGO,
            last_sent: Kind::Unknown,
            sends: 0,
            request_without_queueing: None,
            request_in_burst: None,
        }
    }

    pub fn leg(&self) -> LegKey {
        self.leg
    }

    pub fn states(&self) -> States {
        self.states
    }

    /// Whether the device has been told its position in the queue, and has had no other answer since.
    pub fn is_queued(&self, cx: &Context<'_>) -> bool {
        self.was_told_position() && !self.is_asking(cx)
    }

    /// Whether the latest answer to the device's request has been its position in the queue.
    pub fn was_told_position(&self) -> bool {
        self.queued_at.is_some()
    }

    pub fn is_unanswered(&self) -> bool {
        self.is_unanswered
    }

    /// Whether the device has asked for the floor, and has neither been granted it nor talked since.
    pub fn awaits_grant(&self) -> bool {
        matches!(self.last_sent, Kind::Request | Kind::PositionRequest)
            && self.requested_at >= self.floor_changed_at
            && self.talking_since.is_none()
    }

    pub fn may_talk(&self) -> bool {
        self.states & (HAS_PERMISSION | OFFERED) != 0
    }

    /// Whether the device may answer requests. A device that has repeated its Floor Request may: it can have missed the
    /// answers and taken the floor, with a Floor Taken that the message at hand has overtaken.
    pub fn may_arbitrate(&self, cx: &Context<'_>) -> bool {
        let may_have_taken_floor = self.last_sent == Kind::Request && self.sends > 1 && self.is_asking(cx);
        self.may_talk() || self.states & PENDING_GRANTED != 0 || may_have_taken_floor
    }

    /// Whether the device gave up the floor so recently that its RTP may still trail the message that did so.
    pub fn has_just_given_up_floor(&self, cx: &Context<'_>) -> bool {
        matches!(self.last_sent, Kind::Release | Kind::Granted)
            && cx.in_flight(self.floor_changed_at)
            && !self.may_talk()
    }

    /// Whether the device's latest Floor Request is so recent that a repeat or an answer may follow.
    fn is_asking(&self, cx: &Context<'_>) -> bool {
        cx.now.at - self.requested_at <= cx.settings.in_flight + cx.settings.timer(Timer::T201)
    }

    /// Drops the states that time has ruled out, and adds those that timers may have led to.
    pub fn on_time(&mut self, cx: &Context<'_>) {
        if self.states & PENDING_REQUEST != 0 && self.is_unanswered {
            // The capture may have missed the Floor Taken with which the device took the floor.
            self.states |= HAS_PERMISSION;
        }
        if cx.now.at - self.floor_changed_at > GRANT_LIFETIME {
            self.states &= !(OFFERED | PENDING_GRANTED);
        }
        if self.states != HAS_PERMISSION {
            self.states |= LISTENING;
        }
    }

    /// From `now` on, the device can be in any state of a call.
    pub fn forget_states(&mut self, now: Nanos) {
        self.states = ACTIVE;
        self.floor_changed_at = now;
    }

    /// Notes that the device is at fault `now`. Says whether that is its first fault `since` the given time.
    pub fn on_fault(&mut self, now: Nanos, since: Nanos) -> bool {
        let is_first = self.fault_at < since;
        self.fault_at = now;
        is_first
    }

    /// The device sends RTP without the floor, in a burst that began at `burst_start`. Gives the first such packet of
    /// that burst.
    pub fn on_speech_without_floor(&mut self, now: Stamp, burst_start: Nanos) -> Stamp {
        self.first_rtp_without_floor.take_if(|first| first.at < burst_start);
        *self.first_rtp_without_floor.get_or_insert(now)
    }

    /// Keeps the suspicion of a burst that cannot be judged yet. `None` once it has been.
    pub fn set_short_burst(&mut self, suspicion: Option<Suspicion>) {
        self.short_burst = suspicion.map(Box::new);
    }

    /// The device's burst is over. If it was too short to be judged, the device may have had a grant that the capture
    /// lacks.
    pub fn on_end_of_burst(&mut self, cx: &mut Context<'_>) {
        if let Some(suspicion) = self.short_burst.take() {
            cx.suspect(suspicion.excused_by_state_if(true));
        }
    }

    /// The device's RTP shows that the device has the floor.
    pub fn on_speech(&mut self, cx: &mut Context<'_>) {
        self.states = HAS_PERMISSION;
        self.first_rtp_without_floor = None;
        self.queued_at = None;
        if !self.is_asking(cx) {
            self.first_requested_at = None;
        }
        self.on_floor_taken(cx);
        cx.observe_turn(self.leg, TurnEvent::Speech);
    }

    /// The device acts as the arbitrator, which ends its access time and starts its talk time.
    pub fn on_floor_taken(&mut self, cx: &mut Context<'_>) {
        let wait = self.first_requested_at.take().map(|since| Wait::Access(cx.now.at - since));
        if wait.is_some() || self.talking_since.is_none() {
            cx.observe_turn(self.leg, TurnEvent::Started { granted: cx.now, wait });
        }
        self.talking_since.get_or_insert(cx.now.at);
    }

    /// A talker has no timer that repeats its Floor Request (7.2.3.6.7). Suspects the device if it has sent one in the
    /// burst that still goes on.
    pub fn check_request_in_burst(&mut self, cx: &mut Context<'_>) {
        let burst_start = cx.legs[self.leg].uplink_rtp().first();
        if let Some(request) = self.request_in_burst.take_if(|request| !cx.in_flight(request.at))
            && request.is_after(burst_start)
        {
            let violation = Violation::IllegalTransition(IllegalTransition::ByDevice(Kind::Request));
            let suspicion = Suspicion::new(cx.legs, self.leg, Side::Client, violation, request)
                .in_state(&MACHINE, HAS_PERMISSION)
                .citing(EvidenceRole::FirstMedia, [burst_start.frame])
                .citing(EvidenceRole::LatestMedia, [cx.now.frame]);
            cx.suspect(suspicion);
        }
    }

    /// The device `arbitrator` queues this one, which it may do only for a request with the F bit (7.2.3.5.4).
    pub fn check_is_queued_rightly(&mut self, cx: &mut Context<'_>, arbitrator: LegKey) {
        if !self.is_unanswered {
            return;
        }
        let Some(request) = self.request_without_queueing.take() else {
            cx.passed(&[Rule::QueueingNotNegotiated]);
            return;
        };
        let violation = Violation::QueueingNotNegotiated(QueueingNotNegotiated::RequestLacksBit);
        let suspicion = cx.suspicion_against(arbitrator, Side::Client, violation);
        cx.suspect(suspicion.citing(EvidenceRole::AckRequest, [request.frame]));
    }

    /// The device sends a Floor Request. If it had the floor and has fallen silent, it has ended its turn, and must
    /// have said so (7.2.3.5.5).
    fn check_turn_was_released(&self, cx: &mut Context<'_>) {
        let last_rtp = cx.legs[self.leg].uplink_rtp().last();
        let has_talked = self.states == HAS_PERMISSION && self.talking_since.is_some_and(|since| since <= last_rtp.at);
        let after = cx.now.at - last_rtp.at;
        if has_talked && after > RTP_PAUSE {
            let suspicion =
                Suspicion::new(cx.legs, self.leg, Side::Client, Violation::BurstNotReleased { after }, last_rtp);
            cx.suspect(suspicion.citing(EvidenceRole::NextRequest, [cx.now.frame]));
        }
    }

    /// Keeps what `check_request_in_burst` and `check_is_queued_rightly` need to know of a message that the device
    /// sends.
    fn note_request(&mut self, cx: &Context<'_>, message: &Message<'_>) {
        if message.kind != Kind::Request {
            self.request_in_burst = None;
            return;
        }
        let lacks_queueing_bit = message.is_whole() && !message.indicates(indicator::QUEUEING);
        self.request_without_queueing = lacks_queueing_bit.then_some(cx.now);
        let has_talked_for_a_while = self.talking_since.is_some_and(|since| !cx.in_disorder(since));
        if self.states == HAS_PERMISSION && has_talked_for_a_while {
            self.request_in_burst = Some(cx.now);
        }
    }

    /// The device sends a message. Says whether the message is a repeat.
    pub fn on_send(&mut self, cx: &mut Context<'_>, message: &Message<'_>, opens_call: bool) -> bool {
        if message.kind == Kind::Request {
            self.check_turn_was_released(cx);
        }
        self.note_request(cx, message);
        let kind = message.kind;
        let now = cx.now.at;
        let is_repeat = self.last_sent == kind
            && self.sends > 0
            && (kind != Kind::Request || self.is_asking(cx))
            && self.states & (PENDING_REQUEST | PENDING_GRANTED) != 0;
        self.states = if opens_call { HAS_PERMISSION } else { self.states_after_sending(kind) };
        self.last_sent = kind;
        self.sends = if is_repeat { self.sends.saturating_add(1) } else { 1 };
        self.is_unanswered = kind == Kind::Request;
        if kind != Kind::PositionRequest {
            self.queued_at = None;
        }
        match kind {
            Kind::Request => {
                self.requested_at = now;
                if !is_repeat {
                    self.first_requested_at = Some(now);
                }
            }
            Kind::Release | Kind::Granted if !opens_call => {
                self.floor_changed_at = now;
                self.first_requested_at = None;
                if kind == Kind::Release {
                    self.states |= LISTENING;
                }
                if let Some(since) = self.talking_since.take() {
                    cx.observe_turn(self.leg, TurnEvent::Ended { talk_time: Some(now - since) });
                }
            }
            _ => {}
        }
        is_repeat
    }

    /// If none of the device's states can send this kind of message, the set starts again from the states that can.
    fn states_after_sending(&self, kind: Kind) -> States {
        // Accepting a grant sends nothing, so the user may have done that.
        let accepted = if self.states & OFFERED != 0 { HAS_PERMISSION } else { 0 };
        let after = MACHINE.after_sending(self.states | accepted, kind);
        if after != 0 { after } else { MACHINE.after_sending(ACTIVE, kind) }
    }

    /// The device may have received a message, with any of the `open` guards holding. The states whose rows can answer
    /// with a message are not stepped, because that answer would show the step.
    pub fn may_receive(&mut self, kind: Kind, open: Facts) {
        let not_answering = self.states & !(SILENCE | HAS_PERMISSION | PENDING_GRANTED);
        self.states |= MACHINE.outcomes(not_answering, Event::Receive(kind), Facts::NONE, open).after;
    }

    /// An answer about this device passes. A Floor Granted long after the last Floor Request gives no access time: the
    /// request must have been in a queue that the capture has missed.
    pub fn on_answer(&mut self, cx: &mut Context<'_>, kind: Kind) {
        let first_requested_at = self.first_requested_at.take().filter(|_| self.is_asking(cx));
        let queued_at = self.queued_at.take();
        self.is_unanswered = false;
        match kind {
            Kind::PositionInfo => self.queued_at = queued_at.or(Some(cx.now.at)),
            Kind::Granted => {
                let in_queue = queued_at.map(|since| Wait::Queue(cx.now.at - since));
                let wait = in_queue.or(first_requested_at.map(|since| Wait::Access(cx.now.at - since)));
                cx.observe_turn(self.leg, TurnEvent::Granted(wait));
                self.floor_changed_at = cx.now.at;
                self.states |= OFFERED;
                self.request_in_burst = None;
            }
            _ => {}
        }
    }
}
