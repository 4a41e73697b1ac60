//! Rates each finding by the user's policy, notes what led up to it, and tells a fault from its copies and echoes. Its
//! memory does not grow with the number of findings.

use super::context::FindingContext;
use super::recent_messages::RecentMessages;
use crate::calls::{Legs, TalkerName};
use crate::capture::time::{LONG_AGO, Nanos};
use crate::outputs::message_summary::MessageSummary;
use crate::pipeline::PassEvent;
use crate::rules::{MAX_ECHO_DELAY, MessageOnLeg, Policy, RatedFinding, RawFinding, Standing};
use crate::wire::Kind;
use std::collections::{BTreeMap, VecDeque};

/// A finding's origin is looked for among so many held findings, and as many that have been given out.
const COMPARED: usize = 64;

pub enum Sorted {
    Fault(RatedFinding, Box<FindingContext>),
    /// A copy or an echo, and the serial number of its origin, which has been given out before.
    Folded(RawFinding, u64),
}

struct Held {
    finding: Sorted,
    /// The finding is held for the rest of this frame, whose message its lead-up may still lack.
    frame: u64,
    /// On the steady clock. The finding is held until then, since its origin or its call may yet show.
    until: Nanos,
}

impl Held {
    fn fault(&self) -> Option<&RatedFinding> {
        if let Sorted::Fault(rated, _) = &self.finding { Some(rated) } else { None }
    }
}

pub struct FindingIntake<'a> {
    policy: &'a Policy,
    /// The findings are printed as they are given out, so that none can be folded later.
    is_streamed: bool,
    recent: RecentMessages,
    held: VecDeque<Held>,
    given_out: VecDeque<RatedFinding>,
    rated: u64,
    /// How many findings each of the policy's silences has covered, by its index.
    pub silenced: BTreeMap<usize, u64>,
}

impl<'a> FindingIntake<'a> {
    pub fn new(policy: &'a Policy, is_streamed: bool) -> Self {
        Self {
            policy,
            is_streamed,
            recent: RecentMessages::default(),
            held: VecDeque::new(),
            given_out: VecDeque::new(),
            rated: 0,
            silenced: BTreeMap::new(),
        }
    }

    /// Takes a finding, unless its rule is off or a silence covers it. `legs` is `None` after the pass. A lead-up takes
    /// time to find, so a finding gets one only if it `may_be_shown`.
    pub fn add(&mut self, raw: RawFinding, legs: Option<&Legs<'_>>, may_be_shown: impl Fn(&RatedFinding) -> bool) {
        let Some(severity) = self.policy.severity(&raw) else { return };
        if let Some(silence) = self.policy.silence(&raw) {
            *self.silenced.entry(silence).or_default() += 1;
            return;
        }
        let rated = RatedFinding { raw, severity, serial: self.rated, standing: Standing::New };
        self.rated += 1;
        let Some(legs) = legs else {
            self.held.push_back(Held { finding: Sorted::Fault(rated, Box::default()), frame: 0, until: LONG_AGO });
            return;
        };
        let is_alone =
            || rated.raw.leg_id.is_some_and(|leg_id| legs.listed_with(leg_id).iter().all(|&it| it == leg_id));
        let waits = self.is_streamed && (rated.raw.relayed || is_alone());
        let finding = match self.origin_of(&rated, self.held.iter().rev(), legs) {
            Some(origin) => Sorted::Folded(rated.raw, origin),
            None => {
                let context = may_be_shown(&rated).then(|| self.recent.context_of(legs, &rated.raw));
                Sorted::Fault(rated, context.unwrap_or_default().into())
            }
        };
        let until = if waits { legs.now().at + MAX_ECHO_DELAY } else { LONG_AGO };
        self.held.push_back(Held { finding, frame: legs.now().frame, until });
    }

    fn origin_of<'h>(
        &'h self,
        rated: &RatedFinding,
        held: impl Iterator<Item = &'h Held>,
        legs: &Legs<'_>,
    ) -> Option<u64> {
        let leg_id = rated.raw.leg_id?;
        let mut candidates = held.take(COMPARED).filter_map(Held::fault).chain(self.given_out.iter().rev());
        let is_in_call = |other: &RatedFinding| other.raw.leg_id.is_some_and(|it| legs.are_listed_together(leg_id, it));
        candidates.find(|other| rated.stems_from(other) && is_in_call(other)).map(|origin| origin.serial)
    }

    /// Takes any event but a finding.
    pub fn on_event(&mut self, event: PassEvent<'_>, legs: &Legs<'_>) {
        match event {
            PassEvent::Message(message) | PassEvent::Unreceived(message) => self.on_message(message, legs),
            PassEvent::Sip { leg, from, message } => {
                self.recent.add(leg, message.stamp, from, MessageSummary::of_sip(message), TalkerName::default());
            }
            _ => {}
        }
    }

    fn on_message(&mut self, on_leg: &MessageOnLeg<'_>, legs: &Legs<'_>) {
        let &MessageOnLeg { datagram, message, fault, leg, from, .. } = on_leg;
        let talker = if message.kind == Kind::Taken { TalkerName::of(message) } else { TalkerName::default() };
        self.recent.add(leg, datagram.stamp, from, MessageSummary::of(message, fault), talker);
        if on_leg.is_lost {
            self.recent.mark_latest_as_lost(leg);
        }
        // A finding on who has sent a message comes ahead of that message, so that its lead-up still lacks the message.
        for held in self.held.iter_mut().rev() {
            match &mut held.finding {
                Sorted::Fault(rated, context) if rated.raw.stamp.frame == datagram.stamp.frame => {
                    **context = self.recent.context_of(legs, &rated.raw);
                }
                _ => break,
            }
        }
    }

    /// The next finding that need not be held beyond this event.
    pub fn next_at(&mut self, event: PassEvent<'_>, legs: &Legs<'_>) -> Option<Sorted> {
        loop {
            let first = self.held.front()?;
            let is_due = match event {
                // No further frame may come, or the finding's leg may be forgotten next.
                PassEvent::Progress { is_paused: true } | PassEvent::CallClosed(_) => true,
                PassEvent::Progress { .. } => first.until < legs.now().at,
                _ => first.until < legs.now().at && first.frame != legs.now().frame,
            };
            if !is_due {
                return None;
            }
            let waited = first.fault().filter(|_| first.until != LONG_AGO);
            let Some(origin) = waited.and_then(|rated| self.origin_of(rated, self.held.iter(), legs)) else {
                return self.next();
            };
            // The origin may itself be held, and has to be given out first.
            if let Sorted::Fault(rated, _) = self.held.pop_front()?.finding {
                self.held.push_back(Held { finding: Sorted::Folded(rated.raw, origin), frame: 0, until: LONG_AGO });
            }
        }
    }

    /// The next finding, without further waiting.
    pub fn next(&mut self) -> Option<Sorted> {
        let held = self.held.pop_front()?;
        if let Some(rated) = held.fault() {
            if self.given_out.len() == COMPARED {
                self.given_out.pop_front();
            }
            self.given_out.push_back(rated.clone());
        }
        Some(held.finding)
    }
}
