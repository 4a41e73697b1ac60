//! Keeps the latest messages of each live leg, and picks from them the lead-up of a finding.

use super::context::{FindingContext, LeadUpMessage, LegSnapshot};
use crate::calls::{Leg, LegKey, Legs, Side, TalkerName};
use crate::capture::time::{Nanos, Stamp};
use crate::outputs::message_summary::MessageSummary;
use crate::rules::RawFinding;
use crate::wire::Kind;
use slotmap::SecondaryMap;
use std::collections::VecDeque;

/// So many messages are kept for each leg, since a finding may be made some turns after its fault.
const KEPT_PER_LEG: usize = 24;
/// A lead-up has at most so many messages up to and including the fault.
const MAX_BEFORE_FAULT: usize = 5;
/// A lead-up has at most so many further messages that the finding cites.
const MAX_CITED: usize = 3;
/// The `talker` of a message that names none.
const NO_TALKER: u32 = 0;

#[derive(Clone, Copy)]
struct RecentMessage {
    frame: u64,
    at: Nanos,
    from: Side,
    summary: MessageSummary,
    /// Whom a Floor Taken names: the digest of the identity, or else the SSRC.
    talker: u32,
    is_lost: bool,
}

/// A message on a leg that was sent `count` times in a row. `message` is the last send.
#[derive(Clone, Copy)]
struct MessageRun {
    leg: LegKey,
    message: RecentMessage,
    count: u64,
}

impl MessageRun {
    fn repeats(&self, earlier: &Self) -> bool {
        self.leg == earlier.leg
            && self.message.from == earlier.message.from
            && self.message.summary.without_sequence_number() == earlier.message.summary.without_sequence_number()
            && self.message.is_lost == earlier.message.is_lost
            && self.message.talker == earlier.message.talker
    }
}

#[derive(Default)]
pub struct RecentMessages {
    /// The oldest message first.
    by_leg: SecondaryMap<LegKey, VecDeque<RecentMessage>>,
}

impl RecentMessages {
    pub fn add(&mut self, leg: LegKey, stamp: Stamp, from: Side, summary: MessageSummary, talker: TalkerName) {
        if !self.by_leg.contains_key(leg) {
            self.by_leg.insert(leg, VecDeque::with_capacity(KEPT_PER_LEG));
        }
        let Some(messages) = self.by_leg.get_mut(leg) else { return };
        if messages.len() == KEPT_PER_LEG {
            messages.pop_front();
        }
        let talker = talker.identity.or(talker.ssrc).unwrap_or(NO_TALKER);
        messages.push_back(RecentMessage { frame: stamp.frame, at: stamp.at, from, summary, talker, is_lost: false });
    }

    pub fn mark_latest_as_lost(&mut self, leg: LegKey) {
        if let Some(message) = self.by_leg.get_mut(leg).and_then(VecDeque::back_mut) {
            message.is_lost = true;
        }
    }

    /// Empty if the finding has no leg, or its leg is no longer in memory.
    pub fn context_of(&self, legs: &Legs<'_>, finding: &RawFinding) -> FindingContext {
        let Some(own) = finding.leg_id.and_then(|leg_id| legs.key_of(leg_id)) else { return FindingContext::default() };
        let involved = involved_legs(legs, own);
        // Behind a relay several participants have one address, which then says nothing of the user.
        let leg_at = |address| only_leg(legs, &involved, |leg| leg.client() == address);
        let leg_named = |talker: u32| {
            only_leg(legs, &involved, |leg| {
                let name = leg.talker_name();
                talker != NO_TALKER && (name.identity == Some(talker) || name.ssrc == Some(talker))
            })
        };
        let lead_up_message = |MessageRun { leg, message, count }| LeadUpMessage {
            // The recorded time is not kept for each message. It is worked out from that of the finding.
            stamp: Stamp { frame: message.frame, ..finding.stamp.plus(message.at - finding.stamp.at) },
            leg: LegSnapshot::of(&legs[leg]),
            from: message.from,
            summary: message.summary,
            talker: leg_named(message.talker),
            count,
            is_lost: message.is_lost,
        };
        FindingContext {
            leg: Some(LegSnapshot::of(&legs[own])),
            mentioned: finding.text.participants().filter_map(leg_at).collect(),
            lead_up: self.lead_up(own, &involved, finding).into_iter().map(lead_up_message).collect(),
        }
    }

    /// The last few messages up to the fault, and a few more that the finding cites, in time order.
    fn lead_up(&self, own: LegKey, involved: &[LegKey], finding: &RawFinding) -> Vec<MessageRun> {
        let mut candidates = self.candidates(own, involved, finding);
        candidates.sort_by_key(|candidate| (candidate.message.at, candidate.message.frame));
        candidates.dedup_by(|later, earlier| {
            let folds =
                later.repeats(earlier) && !is_cited(&earlier.message, finding) && !is_cited(&later.message, finding);
            if folds {
                earlier.message = later.message;
                earlier.count += 1;
            }
            folds
        });
        let after_fault = candidates.partition_point(|candidate| is_up_to_fault(&candidate.message, finding));
        let just_before = after_fault.saturating_sub(MAX_BEFORE_FAULT)..after_fault;
        let mut chosen = Vec::new();
        let mut cited = 0;
        for (index, candidate) in candidates.into_iter().enumerate() {
            if just_before.contains(&index) {
                chosen.push(candidate);
            } else if cited < MAX_CITED && is_cited(&candidate.message, finding) {
                cited += 1;
                chosen.push(candidate);
            }
        }
        chosen
    }

    /// The messages of the involved legs that the finding cites, or that may have led up to it.
    fn candidates(&self, own: LegKey, involved: &[LegKey], finding: &RawFinding) -> Vec<MessageRun> {
        let kept = || involved.iter().filter_map(|&leg| Some((leg, self.by_leg.get(leg)?)));
        // Before this time some leg's messages are forgotten, and those of the others would give a false picture.
        let complete_since = kept()
            .filter(|(_, messages)| messages.len() == KEPT_PER_LEG)
            .filter_map(|(_, messages)| messages.front().map(|oldest| oldest.at))
            .max();
        let mut candidates = Vec::new();
        for (leg, messages) in kept() {
            for &message in messages {
                // The finding's own leg shows what every listener is told, so the copies on other legs are left out,
                // and so are their Floor Acks and their SIP.
                let is_of_interest = leg == own
                    || message.summary.kind().is_some_and(|kind| !kind.is_idle_or_taken() && kind != Kind::Ack);
                let is_in_span =
                    is_up_to_fault(&message, finding) && complete_since.is_none_or(|since| message.at >= since);
                if is_cited(&message, finding) || (is_in_span && is_of_interest) {
                    candidates.push(MessageRun { leg, message, count: 1 });
                }
            }
        }
        candidates
    }
}

/// The prominent legs in the call of `own`, and those that a relay links with `own`.
fn involved_legs(legs: &Legs<'_>, own: LegKey) -> Vec<LegKey> {
    let mut involved = legs.prominent_members_with(own);
    let leg = &legs[own];
    for key in [Some(own), leg.upper_leg(), leg.latest_lower_leg(), leg.non_controlling_leg()].into_iter().flatten() {
        if legs.get(key).is_some() && !involved.contains(&key) {
            involved.push(key);
        }
    }
    involved
}

/// The one of these legs that `fits`, if there is exactly one.
fn only_leg(legs: &Legs<'_>, keys: &[LegKey], fits: impl Fn(&Leg) -> bool) -> Option<LegSnapshot> {
    let mut fitting = keys.iter().map(|&key| &legs[key]).filter(|leg| fits(leg));
    let first = fitting.next()?;
    fitting.next().is_none().then(|| LegSnapshot::of(first))
}

fn is_cited(message: &RecentMessage, finding: &RawFinding) -> bool {
    message.frame == finding.stamp.frame || finding.related.iter().any(|&(frame, _)| frame == message.frame)
}

fn is_up_to_fault(message: &RecentMessage, finding: &RawFinding) -> bool {
    (message.at, message.frame) <= (finding.stamp.at, finding.stamp.frame)
}
