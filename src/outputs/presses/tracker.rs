//! Hands each event to the presses that it concerns, and hands out the presses that it has decided or settled.

use super::leg_presses::LegPresses;
use super::open_press::{Fault, OpenPress};
use super::press::PressUpdate;
use crate::calls::{LegId, LegKey, Legs, MessageScope, Side};
use crate::capture::time::{Nanos, SECOND};
use crate::pipeline::PassEvent;
use crate::replay::Observation;
use crate::report::presses::TurnEnd;
use crate::rules::{MessageOnLeg, PendingChecks, Policy, RawFinding, ReplayView};
use crate::wants::Wants;
use crate::wire::Kind;
use foldhash::HashMap;
use std::collections::BTreeSet;

/// The most presses that one leg keeps. Beyond that, the oldest that is over is settled on what is known of it.
const MAX_OPEN: usize = 64;
/// A press that waits for a pending check is looked at again after half the time that it has waited, or at most this.
const LONGEST_RECHECK: Nanos = 10 * SECOND;

type OnUpdate<'a> = &'a mut dyn FnMut(PressUpdate<'_>);

pub struct PressTracker<'a> {
    policy: &'a Policy,
    /// The live legs, and the closed ones that still have a press.
    legs: HashMap<LegId, LegPresses>,
    /// The legs that have a press.
    busy: BTreeSet<LegId>,
}

impl<'a> PressTracker<'a> {
    pub fn wants() -> Wants {
        Wants { measures: true, ..Wants::default() }
    }

    /// A press lists only the findings that the `policy` reports.
    pub fn new(policy: &'a Policy) -> Self {
        Self { policy, legs: HashMap::default(), busy: BTreeSet::new() }
    }

    /// Takes every event of a pass. By the end of the pass, each press has been settled.
    pub fn on_event(&mut self, event: PassEvent<'_>, state: ReplayView<'_>, on_update: OnUpdate<'_>) {
        let legs = state.legs;
        match event {
            PassEvent::Message(message) => self.on_message(message, state, on_update),
            PassEvent::Sip { leg, from, message } => self.of_leg(legs, leg).on_sip(from, message, legs.now()),
            PassEvent::Negotiation { leg, negotiation } => {
                self.update(legs, leg, on_update, |it| it.on_negotiation(legs, negotiation));
            }
            PassEvent::CallEnded(leg) => self.update(legs, leg, on_update, |it| it.on_end(legs, TurnEnd::CallEnd)),
            PassEvent::Observation(&Observation::Turn { leg, event }) => {
                self.update(legs, leg, on_update, |it| it.on_turn_event(legs, event));
            }
            PassEvent::Observation(Observation::Reception(reception)) => {
                let presses = self.legs.get_mut(&reception.talker).into_iter().flat_map(|it| &mut it.presses);
                let mut turns = presses.filter_map(|open| open.turn.as_mut());
                if let Some(turn) = turns.rfind(|turn| turn.spans(reception.first_at)) {
                    turn.hearing.on_reception(legs, reception);
                }
            }
            PassEvent::Finding(finding) => self.on_finding(finding, legs),
            PassEvent::Tick(pending) => self.on_tick(legs, pending, on_update),
            PassEvent::LegClosed(leg) => self.on_leg_closed(legs, leg, on_update),
            PassEvent::CallClosed(leg_ids) => {
                for &leg_id in leg_ids {
                    self.settle(legs, leg_id, on_update, |_| true);
                }
            }
            _ => {}
        }
    }

    #[cfg(test)]
    pub fn is_empty(&self) -> bool {
        self.legs.is_empty() && self.busy.is_empty()
    }

    fn of_leg(&mut self, legs: &Legs<'_>, key: LegKey) -> &mut LegPresses {
        self.legs.entry(legs[key].id()).or_insert_with(|| LegPresses::new(key))
    }

    /// Makes a change to the presses of a leg, and hands out those that the change has decided.
    fn update(&mut self, legs: &Legs<'_>, key: LegKey, on_update: OnUpdate<'_>, change: impl FnOnce(&mut LegPresses)) {
        let of_leg = self.of_leg(legs, key);
        let was_idle = of_leg.presses.is_empty();
        change(of_leg);
        for open in of_leg.presses.iter_mut().filter(|open| open.request.is_none() && !open.is_announced) {
            open.is_announced = true;
            open.describe(legs, key);
            if !open.is_seen_below {
                on_update(PressUpdate::Decided(&open.press));
            }
        }
        let count = of_leg.presses.len();
        if was_idle && count > 0 {
            self.busy.insert(legs[key].id());
        } else if count > MAX_OPEN {
            let mut is_oldest = true;
            self.settle(legs, legs[key].id(), on_update, |open| {
                !open.has_running_turn() && std::mem::take(&mut is_oldest)
            });
        }
    }

    fn on_message(&mut self, on_leg: &MessageOnLeg<'_>, state: ReplayView<'_>, on_update: OnUpdate<'_>) {
        let MessageOnLeg { message, leg, .. } = *on_leg;
        let legs = state.legs;
        let is_repeat = on_leg.repeat == Some(true);
        match on_leg.scope {
            // Each participant behind a non-controlling function has a leg of its own.
            MessageScope::OnNetwork if legs[leg].carries_references() => _ = self.of_leg(legs, leg),
            MessageScope::OnNetwork => self.update(legs, leg, on_update, |it| match on_leg.from {
                Side::Client => it.on_sent(state, message, is_repeat),
                Side::Server => it.on_received(state, message, None),
            }),
            MessageScope::OffNetwork { opens_call: true, .. } => {
                self.update(legs, leg, on_update, |it| it.on_opening_grant(legs, message));
            }
            MessageScope::OffNetwork { subject, .. } => {
                if message.kind == Kind::Granted {
                    let request = subject.and_then(|subject| self.of_leg(legs, subject).undecided()?.request);
                    let is_preempted = request.is_some_and(|it| !it.is_in_queue && legs.in_flight(it.last_sent_at));
                    self.of_leg(legs, leg).on_hand_over(legs, is_preempted);
                }
                self.update(legs, leg, on_update, |it| it.on_sent(state, message, is_repeat));
                if let Some(subject) = subject {
                    self.update(legs, subject, on_update, |it| it.on_received(state, message, Some(leg)));
                }
            }
            MessageScope::Subchannel { .. } | MessageScope::Malformed | MessageScope::Ignored => {}
        }
    }

    fn on_finding(&mut self, finding: &RawFinding, legs: &Legs<'_>) {
        let is_reported = self.policy.severity(finding).is_some() && self.policy.silence(finding).is_none();
        let Some(leg_id) = finding.leg_id.filter(|_| is_reported) else { return };
        let fault = Fault { rule: finding.rule, leg_id, stamp: finding.stamp, related: &finding.related };
        let key = self.legs.get(&leg_id).map(|it| it.key).filter(|&key| legs.get(key).is_some());
        let members = key.map(|key| legs.prominent_members_with(key)).unwrap_or_default();
        let others = members.into_iter().map(|member| legs[member].id()).filter(|&other| other != leg_id);
        for leg_id in others.chain([leg_id]) {
            let presses = self.legs.get_mut(&leg_id).into_iter().flat_map(|it| &mut it.presses);
            // Where one press follows another at once, the fault is of the later.
            if let Some(open) = presses.rev().find(|open| open.is_subject_of(fault, legs.settings().disorder())) {
                open.on_finding(fault);
            }
        }
    }

    fn on_tick(&mut self, legs: &Legs<'_>, pending: &PendingChecks, on_update: OnUpdate<'_>) {
        let now = legs.now().at;
        for leg_id in Vec::from_iter(self.busy.iter().copied()) {
            let LegPresses { key, is_closed, .. } = self.legs[&leg_id];
            if !is_closed {
                self.update(legs, key, on_update, |it| it.on_tick(legs));
            }
            self.settle(legs, leg_id, on_update, |open| {
                if open.settles_at(legs) >= now {
                    return false;
                }
                let is_held = !is_closed && has_pending_check(open, key, legs, pending);
                open.held_until = now + ((now - open.active_at) / 2).min(LONGEST_RECHECK);
                !is_held
            });
        }
    }

    /// The presses of a closed leg stay for the findings on the legs that close with it.
    fn on_leg_closed(&mut self, legs: &Legs<'_>, key: LegKey, on_update: OnUpdate<'_>) {
        let leg_id = legs[key].id();
        self.pass_to_replacement(legs, key);
        self.update(legs, key, on_update, |it| {
            it.is_closed = true;
            for open in &mut it.presses {
                open.on_close(legs, key);
                open.describe(legs, key);
            }
        });
        self.settle(legs, leg_id, on_update, |_| false);
    }

    /// If a leg was misread, its undecided press goes on on the leg that replaces it.
    fn pass_to_replacement(&mut self, legs: &Legs<'_>, key: LegKey) {
        let Some(replacement) = legs.replacement(key) else { return };
        if self.of_leg(legs, replacement).undecided().is_none()
            && let Some(mut open) = self.of_leg(legs, key).presses.pop_if(|open| open.request.is_some())
        {
            open.press.leg_id = legs[replacement].id();
            self.busy.insert(open.press.leg_id);
            self.of_leg(legs, replacement).presses.push(open);
        }
    }

    /// Hands out and forgets the presses of a leg that are due.
    fn settle(
        &mut self,
        legs: &Legs<'_>,
        leg_id: LegId,
        on_update: OnUpdate<'_>,
        is_due: impl FnMut(&mut OpenPress) -> bool,
    ) {
        let Some(of_leg) = self.legs.get_mut(&leg_id) else { return };
        for mut open in of_leg.presses.extract_if(.., is_due) {
            if !of_leg.is_closed {
                open.describe(legs, of_leg.key);
            }
            if !open.is_seen_below {
                on_update(PressUpdate::Settled(&open.into_press()));
            }
        }
        if of_leg.presses.is_empty() {
            of_leg.presses.shrink_to_fit();
            self.busy.remove(&leg_id);
            if of_leg.is_closed {
                self.legs.remove(&leg_id);
            }
        }
    }
}

/// Whether a suspicion about a press still waits for its doubts to be settled.
fn has_pending_check(open: &OpenPress, key: LegKey, legs: &Legs<'_>, pending: &PendingChecks) -> bool {
    let own_leg = [key];
    let evidence_legs = if open.turn.is_some() { legs.members(legs.call(key)) } else { &own_leg };
    evidence_legs.iter().flat_map(|&leg| pending.waiting_for(leg)).any(|(rule, suspicion)| {
        let fault = Fault { rule, leg_id: suspicion.leg_id, stamp: suspicion.stamp, related: &suspicion.related };
        open.is_subject_of(fault, legs.settings().disorder())
    })
}
