//! Takes each packet through the three questions: who is this, what was allowed and owed, and can it be proved?

use super::audience::Audience;
use super::first_look::FirstLook;
use crate::calls::{Calls, Detail, Excess, LegKey, News, Role, Roster, Rtp, Settings, Shortfall};
use crate::capture::time::{NEVER, Nanos, SECOND, Stamp};
use crate::capture::{Datagram, FlowId, Slot};
use crate::replay::{Interest, Output, Replay};
use crate::rules::coding::{Place, Seen};
use crate::rules::{Checked, Court, Judge, Undecided};
use crate::wire::{Fault, Message};

/// A leg, group or dialog that has been quiet this long gives its memory back.
const IDLE: Nanos = 300 * SECOND;
const SWEEP_INTERVAL: Nanos = 30 * SECOND;

pub struct Pass<'a, 'r> {
    calls: Calls<'a>,
    replay: Replay,
    judge: Judge,
    audience: Audience<'a, 'r>,
    /// Empty between steps; kept for its capacity.
    output: Vec<Output>,
    next_sweep: Nanos,
    /// The earliest of all deadlines.
    next_alarm: Nanos,
}

/// What is known at the end of a pass.
#[derive(Default)]
pub struct Ending {
    pub roster: Roster,
    pub shortfall: Shortfall,
    pub excess: [Excess; 2],
    pub checked: Checked,
    pub undecided: Undecided,
}

impl<'a, 'r> Pass<'a, 'r> {
    pub fn new(settings: &'a Settings, audience: Audience<'a, 'r>, interest: Interest, detail: Detail) -> Self {
        let (calls, replay, judge) = (Calls::new(settings, detail), Replay::new(interest, settings), Judge::default());
        Self {
            calls,
            replay,
            judge,
            audience,
            output: Vec::new(),
            next_sweep: SWEEP_INTERVAL,
            next_alarm: SWEEP_INTERVAL,
        }
    }

    pub fn calls(&self) -> &Calls<'a> {
        &self.calls
    }

    pub fn is_stopped(&self) -> bool {
        self.audience.is_stopped()
    }

    /// Moves time on to a frame, whatever it holds, and settles the deadlines before it.
    #[inline(always)]
    pub fn advance(&mut self, now: Stamp) {
        self.calls.advance(now);
        if now.at > self.next_alarm {
            self.on_time(now.at);
        }
    }

    #[inline(never)]
    fn on_time(&mut self, now: Nanos) {
        self.replay.on_time(self.calls.legs());
        self.judge.on_time(Court { legs: self.calls.legs(), replay: &self.replay });
        self.hear(None);
        if now > self.next_sweep {
            self.next_sweep = now + SWEEP_INTERVAL;
            self.tell(|calls| calls.close_quiet_since(now - IDLE));
            self.hear(None);
        }
    }

    #[inline(always)]
    pub fn on_rtp(&mut self, slot: &Slot, rtp: Rtp) {
        self.calls.on_rtp(slot, rtp);
        if self.calls.has_news() {
            self.take_news();
        }
    }

    /// Tells `calls` of anything but RTP or a message, and follows up what comes of that.
    pub fn tell(&mut self, tell: impl FnOnce(&mut Calls<'a>)) {
        tell(&mut self.calls);
        self.take_news();
    }

    pub fn on_message(
        &mut self,
        (datagram, flow): (&Datagram<'_>, FlowId),
        message: &Message<'_>,
        fault: Option<Fault>,
        look: FirstLook,
    ) {
        let sighting = self.calls.on_message((datagram, flow), message, fault.is_none());
        if self.calls.has_news() {
            self.take_news();
        }
        let Some(sighting) = &sighting else { return };
        let legs = self.calls.legs();
        let (repeat, leg) = (self.replay.on_message(legs, sighting, message), &legs[sighting.leg]);
        self.audience.on_passage(legs, (sighting, leg.id()), datagram.stamp, message, look.gist);
        let may_have_flaw = !look.is_flawless || leg.role(sighting.from) == Role::OffNetwork;
        if may_have_flaw || self.audience.wants_messages() {
            let place =
                Place { leg: leg.id(), sender: leg.party(sighting.from), relayed: leg.is_relay(sighting.from), repeat };
            let (seen, court) = (Seen { datagram, message, fault, place }, Court { legs, replay: &self.replay });
            if may_have_flaw {
                self.audience.check_coding(&seen, legs);
            }
            self.audience.on_message(&seen, court, sighting, look.gist);
        }
        self.hear(Some(sighting.leg));
    }

    #[inline(never)]
    fn take_news(&mut self) {
        while let Some(news) = self.calls.next_news() {
            self.replay.on_news(self.calls.legs(), news);
            match news {
                News::Burst(burst) => self.audience.on_burst(burst),
                News::Signal(leg, from, signal) => self.audience.on_signal(self.calls.legs(), leg, from, signal),
                News::Frame(leg, frame) => self.audience.on_frame(leg, frame),
                News::Speech { leg, .. } | News::Heard(leg) => self.hear(Some(leg)),
                News::Closed(leg, closing) => {
                    self.hear(None);
                    self.judge.review(Court { legs: self.calls.legs(), replay: &self.replay }, leg, Some(closing));
                    self.replay.forget(leg);
                    self.hear(None);
                    self.audience.on_closed(&self.calls.legs()[leg]);
                }
                _ => self.hear(None),
            }
        }
    }

    /// Hands on what the replay has found. The leg `witness` has shown more, and so have those behind its trunk.
    #[inline(always)]
    fn hear(&mut self, witness: Option<LegKey>) {
        if self.replay.has_output() || self.judge.has_findings() || self.judge.is_waiting() && witness.is_some() {
            self.hand_on(witness);
        }
        self.next_alarm = self.replay.next_alarm().min(self.judge.next_alarm()).min(self.next_sweep);
    }

    #[cold]
    fn hand_on(&mut self, witness: Option<LegKey>) {
        self.replay.swap_output(&mut self.output);
        let court = Court { legs: self.calls.legs(), replay: &self.replay };
        for output in self.output.drain(..) {
            match output {
                Output::Suspicion(suspicion) => self.judge.on_suspicion(court, *suspicion),
                Output::Observation(observation) => self.audience.on_observation(*observation),
                Output::Transition(transition) => self.audience.on_transition(*transition),
                Output::Covered(row) => self.audience.on_covered(row),
                Output::Measure(leg, measure, value) => self.audience.on_measure(leg, measure, court.legs.now(), value),
            }
        }
        if let Some(witness) = witness.filter(|_| self.judge.is_waiting()) {
            let behind = court.legs[witness].behind().iter().copied();
            behind.chain([witness]).for_each(|leg| self.judge.review(court, leg, None));
        }
        self.judge.take_findings().for_each(|draft| self.audience.add(draft, Some(court.legs)));
    }

    /// Ends the pass, as the capture has ended.
    pub fn finish(mut self) -> (Audience<'a, 'r>, Ending) {
        self.tell(|calls| calls.close_quiet_since(NEVER));
        let ((roster, shortfall, of_calls), (kept, of_replay)) = (self.calls.finish(), self.replay.finish());
        let (checked, undecided) = self.judge.finish(&kept);
        (self.audience, Ending { roster, shortfall, excess: [of_calls, of_replay], checked, undecided })
    }
}
