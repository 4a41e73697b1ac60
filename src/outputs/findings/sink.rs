//! The sink that rates each finding by the user's policy, and keeps it with the messages that led up to it.

use super::baseline::Allowance;
use super::context::FindingContext;
use super::recent_messages::RecentMessages;
use super::report_form;
use crate::calls::{Legs, TalkerName};
use crate::outputs::message_summary::MessageSummary;
use crate::pipeline::{PassEvent, Sink};
use crate::report::baseline::Accepted;
use crate::report::check::Finding;
use crate::rule::Rule;
use crate::rules::{FindingCollector, FindingKey, MessageOnLeg, Policy, RawFinding, ReplayView};
use crate::wire::Kind;
use std::collections::BTreeSet;

/// Gets each finding that is certain before the capture ends.
pub type OnFinding<'a> = &'a mut dyn FnMut(&Finding);

pub struct FindingSink<'a, 'r> {
    collector: FindingCollector<'a>,
    /// The rules that have been broken, whatever the policy and the baseline make of that.
    shown_rules: BTreeSet<Rule>,
    recent: RecentMessages,
    /// By the serial number of a finding.
    contexts: Vec<FindingContext>,
    /// Set if the command wants findings while the capture is still being read.
    stream: Option<OnFinding<'r>>,
    /// What the baseline still accepts of the findings that would be streamed. The report counts afresh.
    stream_allowance: Allowance,
}

impl<'a, 'r> FindingSink<'a, 'r> {
    pub fn new(policy: &'a Policy, accepted: &[Accepted], stream: Option<OnFinding<'r>>) -> Self {
        Self {
            collector: FindingCollector::new(policy),
            shown_rules: BTreeSet::new(),
            recent: RecentMessages::default(),
            contexts: Vec::new(),
            stream,
            stream_allowance: Allowance::new(accepted),
        }
    }

    /// Takes a finding. `legs` is `None` for one that is made after the pass.
    pub fn add(&mut self, finding: RawFinding, legs: Option<&Legs<'_>>) {
        self.shown_rules.insert(finding.rule);
        let Some(rated) = self.collector.add(finding) else { return };
        let context = legs.map(|legs| self.recent.context_of(legs, &rated.raw)).unwrap_or_default();
        if let Some(stream) = &mut self.stream
            && !rated.may_fold
            && self.stream_allowance.take(&FindingKey::of(&rated.raw), 1) == 0
        {
            rated.streamed = true;
            stream(&report_form::finding(rated, &context, None));
        }
        self.contexts.push(context);
    }

    pub fn shown_rules(&self) -> &BTreeSet<Rule> {
        &self.shown_rules
    }

    fn on_message(&mut self, on_leg: &MessageOnLeg<'_>, legs: &Legs<'_>) {
        let &MessageOnLeg { datagram, message, fault, leg, from, .. } = on_leg;
        let talker = if message.kind == Kind::Taken { TalkerName::of(message) } else { TalkerName::default() };
        self.recent.add(leg, on_leg.leg_id, datagram.stamp, from, MessageSummary::of(message, fault), talker);
        // A finding on who has sent a message comes ahead of that message, so that its lead-up still lacks the message.
        for rated in self.collector.latest_at(datagram.stamp.frame) {
            self.contexts[rated.serial] = self.recent.context_of(legs, &rated.raw);
        }
    }

    /// The findings, and the context of each by its serial number.
    pub fn finish(self) -> (FindingCollector<'a>, Vec<FindingContext>) {
        (self.collector, self.contexts)
    }
}

impl Sink for FindingSink<'_, '_> {
    fn on_event(&mut self, event: PassEvent<'_>, state: ReplayView<'_>) {
        match event {
            PassEvent::Finding(finding) => self.add(finding.clone(), Some(state.legs)),
            PassEvent::Message(message) => self.on_message(message, state.legs),
            PassEvent::Sip { leg, from, message } => {
                let summary = MessageSummary::of_sip(message);
                self.recent.add(leg, state.legs[leg].id(), message.stamp, from, summary, TalkerName::default());
            }
            _ => {}
        }
    }
}
