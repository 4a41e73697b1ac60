//! Takes each packet through three questions, and emits what comes of them: who is this (`calls`), what was allowed and
//! what is owed (`replay`), and can the capture prove a fault (`rules`)?

use super::event::{FactsSoFar, PassEvent, Sink};
use super::result::PassResult;
use super::vantage::Vantage;
use crate::calls::{CallEvent, Calls, CloseReason, LegId, LegKey, Settings};
use crate::capture::time::{LONG_AGO, NEVER, Nanos, SECOND, Stamp};
use crate::capture::{CaptureSummary, Datagram, Halt};
use crate::replay::{Replay, ReplayOutput};
use crate::rules::capture::{CaptureFacts, MessageCounts};
use crate::rules::{MessageOnLeg, PendingChecks, Policy, ReplayView, coding};
use crate::wants::Wants;
use crate::wire::{FramingError, Kind, Message};

/// A leg, group or dialog that has been quiet this long is closed, and gives its memory back.
const MAX_QUIET: Nanos = 300 * SECOND;
/// How often the pass looks for those.
const SWEEP_INTERVAL: Nanos = 30 * SECOND;
/// An endless pass tells its facts whenever the input halts, and else after so many frames.
const FACTS_INTERVAL: u64 = 32_768;

/// How a message has fared between several capture points.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Course {
    Usual,
    /// It has left the point of this pass, and the network has lost it.
    LostLater,
    /// The network has lost it on its way to the point of this pass, so no machine takes it in.
    LostBefore,
}

#[derive(Clone, Copy)]
pub struct LatestMessage {
    pub kind: Kind,
    pub leg_id: Option<LegId>,
}

struct Sinks<'s>(Vec<&'s mut dyn Sink>);

impl Sinks<'_> {
    fn emit(&mut self, event: PassEvent<'_>, state: ReplayView<'_>) {
        for sink in &mut self.0 {
            sink.on_event(event, state);
        }
    }
}

pub struct Pass<'a, 's> {
    calls: Calls<'a>,
    replay: Replay,
    checks: PendingChecks,
    sinks: Sinks<'s>,
    /// The one release that messages are held to, if the user has named one.
    release: Option<u8>,
    /// Takes the replay's output for the time that it is passed on. Empty otherwise, and kept for its allocation.
    replay_output: Vec<ReplayOutput>,
    /// Set if there are several capture points.
    pub vantage: Option<Box<Vantage<'a>>>,
    /// Of the messages that come next.
    course: Course,
    latest_message: Option<LatestMessage>,
    is_endless: bool,
    wants_packets: bool,
    /// The frame at which the facts were last told.
    facts_frame: u64,
    next_sweep: Nanos,
    next_tick: Nanos,
    /// The earliest of the next sweep, the next tick and all deadlines of the replay and of the pending checks.
    next_deadline: Nanos,
}

impl<'a, 's> Pass<'a, 's> {
    pub fn new(settings: &'a Settings, policy: &Policy, sinks: Vec<&'s mut dyn Sink>) -> Self {
        let wants = sinks.iter().map(|sink| sink.wants()).fold(Wants::default(), Wants::or);
        Self {
            calls: Calls::new(settings, wants),
            replay: Replay::new(wants, settings, policy.assume_loss),
            checks: PendingChecks::default(),
            sinks: Sinks(sinks),
            release: policy.release,
            replay_output: Vec::new(),
            vantage: None,
            course: Course::Usual,
            latest_message: None,
            is_endless: wants.endless,
            wants_packets: wants.packets,
            facts_frame: 0,
            next_sweep: SWEEP_INTERVAL,
            next_tick: if wants.measures { LONG_AGO } else { NEVER },
            next_deadline: LONG_AGO,
        }
    }

    /// Sets the course of the messages that come next. Gives the latest message since the last call.
    pub fn expect(&mut self, course: Course) -> Option<LatestMessage> {
        self.course = course;
        self.latest_message.take()
    }

    pub fn calls(&self) -> &Calls<'a> {
        &self.calls
    }

    pub fn has_enough(&self) -> bool {
        self.sinks.0.iter().any(|sink| sink.has_enough())
    }

    /// Moves time on to a frame, whatever the frame holds, and settles the deadlines before it.
    pub fn advance(&mut self, now: Stamp) {
        self.calls.advance(now);
        if now.at > self.next_deadline {
            self.on_deadline(now.at);
        }
    }

    #[cold]
    fn on_deadline(&mut self, now: Nanos) {
        self.replay.on_time(self.calls.legs());
        self.checks.on_time(ReplayView { legs: self.calls.legs(), replay: &self.replay });
        let is_tick_due = now > self.next_tick;
        if is_tick_due {
            self.next_tick = now + SECOND;
        }
        self.emit_results(None);
        if is_tick_due {
            let state = ReplayView { legs: self.calls.legs(), replay: &self.replay };
            self.sinks.emit(PassEvent::Tick(&self.checks), state);
        }
        if now > self.next_sweep {
            self.next_sweep = now + SWEEP_INTERVAL;
            self.close_quiet_since(now - MAX_QUIET);
            self.emit_results(None);
        }
    }

    fn close_quiet_since(&mut self, since: Nanos) {
        self.update_calls(|calls| calls.close_quiet_since(since));
        for legs in self.calls.take_closed_calls() {
            self.emit(PassEvent::CallClosed(&legs));
        }
        if self.is_endless {
            self.calls.forget_closed_legs();
        }
    }

    /// A batch of frames has been read. `so_far` gives what the capture layer and the decoder have counted.
    pub fn on_progress(&mut self, halt: Option<&Halt>, so_far: impl FnOnce() -> (CaptureSummary, MessageCounts)) {
        if matches!(halt, Some(Halt::Gap)) {
            // Anything may have happened in the gap, so what follows is judged as a capture that begins in mid-call.
            self.close_quiet_since(NEVER);
            self.emit_results(None);
        }
        self.emit(PassEvent::Progress { is_paused: matches!(halt, Some(Halt::Pause | Halt::Gap)) });
        let frame = self.calls.legs().now().frame;
        if self.is_endless && (halt.is_some() || frame.abs_diff(self.facts_frame) >= FACTS_INTERVAL) {
            self.facts_frame = frame;
            let (mut summary, counts) = so_far();
            // The first frames may be one burst, whose times only seem to be made up.
            summary.has_usable_times |= summary.totals.frames < FACTS_INTERVAL;
            let facts = FactsSoFar { capture: &self.facts(summary, counts), undecided: self.checks.undecided() };
            self.sinks.emit(PassEvent::FactsSoFar(facts), ReplayView { legs: self.calls.legs(), replay: &self.replay });
        }
    }

    fn facts(&self, summary: CaptureSummary, counts: MessageCounts) -> CaptureFacts {
        let (gaps, limits_of_calls) = self.calls.gaps();
        let (_, limits_of_replay) = self.replay.totals();
        CaptureFacts { summary, counts, gaps, limit_hits: [limits_of_calls, limits_of_replay.clone()] }
    }

    /// Emits an event that needs `Wants::packets`, if a sink has asked for those.
    #[inline(always)]
    pub fn emit_if_packets_wanted(&mut self, event: PassEvent<'_>) {
        if self.wants_packets {
            self.emit(event);
        }
    }

    /// The one way of every control message. `fault` says why it is malformed, if it is.
    pub fn on_message(&mut self, datagram: &Datagram<'_>, message: &Message<'_>, fault: Option<FramingError>) {
        let has_arrived = self.course != Course::LostBefore;
        let located = match has_arrived {
            true => self.update_calls(|calls| calls.on_message(datagram, message, fault.is_none())),
            false => self.calls.locate_unreceived(datagram, message),
        };
        let legs = self.calls.legs();
        self.latest_message = Some(LatestMessage { kind: message.kind, leg_id: located.map(|it| legs[it.leg].id()) });
        // A message has no leg if the limit on legs is reached, or if it is its leg's first and has not arrived.
        let Some(located) = located else { return };
        let repeat = if has_arrived { self.replay.on_message(legs, &located, message) } else { None };
        let leg = &legs[located.leg];
        let on_leg = MessageOnLeg {
            datagram,
            message,
            fault,
            leg: located.leg,
            leg_id: leg.id(),
            scope: located.scope,
            from: located.from,
            sender: leg.party(located.from),
            relayed: leg.is_relay(located.from),
            repeat,
            is_lost: self.course != Course::Usual,
            turns: self.replay.turns(located.leg),
        };
        let state = ReplayView { legs, replay: &self.replay };
        self.sinks.emit(if has_arrived { PassEvent::Message(&on_leg) } else { PassEvent::Unreceived(&on_leg) }, state);
        if self.vantage.as_ref().is_none_or(|vantage| vantage.judges(on_leg.sender.address)) {
            coding::check(&on_leg, self.release, &mut |finding| self.sinks.emit(PassEvent::Finding(&finding), state));
        }
        self.emit_results(Some(located.leg));
    }

    /// Tells `calls` of a packet or of the time, and then passes on all that `calls` has found out by that.
    pub fn update_calls<T>(&mut self, update: impl FnOnce(&mut Calls<'a>) -> T) -> T {
        let result = update(&mut self.calls);
        if self.calls.has_events() {
            self.take_call_events();
        }
        result
    }

    fn take_call_events(&mut self) {
        while let Some(event) = self.calls.next_event() {
            self.replay.on_call_event(self.calls.legs(), event);
            match event {
                CallEvent::Burst(burst) => self.emit(PassEvent::Burst(burst)),
                CallEvent::Sip(leg, from, message) => self.emit(PassEvent::Sip { leg, from, message }),
                CallEvent::Frame(leg_id, frame) => self.emit(PassEvent::Frame { leg_id, frame }),
                CallEvent::RtpFromClient { leg, .. } | CallEvent::RtpToClient(leg) => self.emit_results(Some(leg)),
                CallEvent::Negotiation(leg, negotiation) => {
                    self.emit(PassEvent::Negotiation { leg, negotiation });
                    self.emit_results(None);
                }
                CallEvent::Ended(leg) => {
                    self.emit(PassEvent::CallEnded(leg));
                    self.emit_results(None);
                }
                CallEvent::Closed(leg, closing) => self.on_leg_closed(leg, closing),
                _ => self.emit_results(None),
            }
        }
    }

    /// A closed leg will show no more, so the checks that wait for it are settled on what it has shown.
    fn on_leg_closed(&mut self, leg: LegKey, closing: CloseReason) {
        self.emit_results(None);
        self.checks.review(ReplayView { legs: self.calls.legs(), replay: &self.replay }, leg, Some(closing));
        self.replay.forget(leg);
        self.emit_results(None);
        self.emit(PassEvent::LegClosed(leg));
    }

    /// Emits what the latest step has led to, which is seldom anything. `active_leg` has just had a packet, which may
    /// settle the checks that wait for it.
    fn emit_results(&mut self, active_leg: Option<LegKey>) {
        if self.replay.has_output() || !self.checks.is_idle() {
            self.pass_on_replay_output();
            self.emit_findings(active_leg);
        }
        self.next_deadline =
            self.replay.next_deadline().min(self.checks.next_deadline()).min(self.next_sweep).min(self.next_tick);
    }

    /// The replay's suspicions go to the pending checks, and the rest of its output to the sinks.
    fn pass_on_replay_output(&mut self) {
        self.replay.swap_output(&mut self.replay_output);
        let state = ReplayView { legs: self.calls.legs(), replay: &self.replay };
        if let Some(vantage) = &self.vantage {
            self.replay_output.retain_mut(|output| vantage.takes(output, state.legs));
        }
        for output in self.replay_output.drain(..) {
            match output {
                ReplayOutput::Suspicion(suspicion) => self.checks.on_suspicion(state, *suspicion),
                ReplayOutput::Observation(observation) => self.sinks.emit(PassEvent::Observation(&observation), state),
                ReplayOutput::Transition(transition) => self.sinks.emit(PassEvent::Transition(&transition), state),
                ReplayOutput::Covered(row) => self.sinks.emit(PassEvent::RowTaken(row), state),
                ReplayOutput::Measure(leg_id, measure, value) => {
                    self.sinks.emit(PassEvent::Measure { leg_id, measure, value }, state);
                }
            }
        }
    }

    /// Emits the findings whose doubts are settled.
    fn emit_findings(&mut self, active_leg: Option<LegKey>) {
        let state = ReplayView { legs: self.calls.legs(), replay: &self.replay };
        if let Some(leg) = active_leg {
            // A packet from a non-controlling function is also one of the participants that the function serves.
            for &served in state.legs[leg].served_participants() {
                self.checks.review(state, served, None);
            }
            self.checks.review(state, leg, None);
        }
        for finding in self.checks.take_findings() {
            self.sinks.emit(PassEvent::Finding(&finding), state);
        }
    }

    pub fn emit(&mut self, event: PassEvent<'_>) {
        self.sinks.emit(event, ReplayView { legs: self.calls.legs(), replay: &self.replay });
    }

    /// Closes all legs and calls, and emits the faults of the capture itself.
    pub fn finish(mut self, summary: CaptureSummary, counts: MessageCounts) -> PassResult {
        self.close_quiet_since(NEVER);
        let facts = self.facts(summary, counts);
        for fault in facts.faults() {
            self.emit(PassEvent::Finding(&fault));
        }
        let (passed, _) = self.replay.totals();
        let (checked, undecided) = self.checks.finish(passed);
        PassResult { directory: self.calls.finish(), facts, checked, undecided, join: None }
    }
}
