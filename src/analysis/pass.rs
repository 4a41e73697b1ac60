//! Takes each packet through the three questions: who is this, what was allowed and owed, and can it be proved?

use super::audience::Audience;
use super::first_look::FirstLook;
use super::sound::Arrival;
use crate::calls::{Calls, Detail, Excess, LegKey, News, Role, Roster, Rtp, Settings, Shortfall, Sighting};
use crate::capture::time::{NEVER, Nanos, SECOND, Stamp};
use crate::capture::{Datagram, FlowId, Slot};
use crate::replay::{Interest, Output, Replay};
use crate::rules::coding::{Place, Seen};
use crate::rules::{Checked, Court, Judge, Undecided};
use crate::wire::{Fault, Kind, Message, Typed};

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
    pub fn on_rtp(&mut self, (slot, flow): (&Slot, FlowId), rtp: Rtp) {
        self.calls.on_rtp((slot, flow), rtp);
        if self.calls.has_news() {
            self.take_news();
        }
    }

    /// Tells `calls` of anything but RTP or a message, and follows up what comes of that.
    pub fn tell(&mut self, tell: impl FnOnce(&mut Calls<'a>)) {
        tell(&mut self.calls);
        self.take_news();
    }

    #[inline(never)]
    pub fn on_message(
        &mut self,
        datagram: &Datagram<'_>,
        message: &Message<'_>,
        fault: Option<Fault>,
        look: FirstLook,
    ) {
        let sighting = self.calls.on_message(datagram, message, fault.is_none());
        self.follow_up(sighting, (datagram.stamp, || *datagram), (Typed::any(message), fault), look);
    }

    /// As `on_message`. Each step of a message asks for its kind, which is a good part of the work. So each kind of a usual
    /// turn gets a copy of those steps, in which the compiler has given the answers.
    #[inline(always)]
    pub fn on_sound(&mut self, arrival: Arrival<'_>) {
        let is_taken = match arrival.sound.plain {
            Some(Kind::Request) => self.on_plain::<{ Kind::Request as u8 }>(arrival),
            Some(Kind::Granted) => self.on_plain::<{ Kind::Granted as u8 }>(arrival),
            Some(Kind::Taken) => self.on_plain::<{ Kind::Taken as u8 }>(arrival),
            Some(Kind::Deny) => self.on_plain::<{ Kind::Deny as u8 }>(arrival),
            Some(Kind::Release) => self.on_plain::<{ Kind::Release as u8 }>(arrival),
            Some(Kind::Idle) => self.on_plain::<{ Kind::Idle as u8 }>(arrival),
            Some(Kind::Ack) => self.on_plain::<{ Kind::Ack as u8 }>(arrival),
            _ => false,
        };
        if !is_taken {
            self.on_message(&arrival.datagram(), &arrival.message(), None, arrival.sound.look);
        }
    }

    /// Takes a plain message of this kind if its flow settles whose it is, and says whether it has.
    #[inline(never)]
    fn on_plain<const KIND: u8>(&mut self, arrival: Arrival<'_>) -> bool {
        let kind = const { Kind::at(KIND) };
        let Some((found, dst)) = self.calls.settled_leg(arrival.sound.flow, kind) else { return false };
        let message = &arrival.message();
        let message = Typed::plain(message, kind);
        let (sighting, now) = (self.calls.follow(found, dst, message), self.calls.legs().now());
        self.follow_up(sighting, (now, || arrival.datagram()), (message, None), arrival.sound.look);
        true
    }

    /// Asks the other two questions of a message that `calls` has seen. Few messages need their datagram for that.
    #[inline(always)]
    fn follow_up<'d>(
        &mut self,
        sighting: Option<Sighting>,
        (stamp, datagram): (Stamp, impl FnOnce() -> Datagram<'d>),
        (message, fault): (Typed<'_>, Option<Fault>),
        look: FirstLook,
    ) {
        if self.calls.has_news() {
            self.take_news();
        }
        let Some(sighting) = &sighting else { return };
        let legs = self.calls.legs();
        let (repeat, leg) = (self.replay.on_message(legs, sighting, message), &legs[sighting.leg]);
        self.audience.on_passage(legs, (sighting, leg.id()), stamp, message, look.gist);
        let may_have_flaw = !look.is_flawless || leg.role(sighting.from) == Role::OffNetwork;
        if may_have_flaw || self.audience.wants_messages() {
            let place =
                Place { leg: leg.id(), sender: leg.party(sighting.from), relayed: leg.is_relay(sighting.from), repeat };
            let seen = Seen { datagram: &datagram(), message: &message, fault, place };
            if may_have_flaw {
                self.audience.check_coding(&seen, legs);
            }
            self.audience.on_message(&seen, Court { legs, replay: &self.replay }, sighting, look.gist);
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
