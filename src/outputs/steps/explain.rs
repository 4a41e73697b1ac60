//! Says why a step is not met, and what happened in its place.

use super::attempt::{Attempt, Demand, Goal};
use super::binding::Binding;
use super::call::{Place, START};
use super::definition::{End, TestStep};
use super::parties::{Packet, Parties, PartyId};
use crate::capture::time::{MICRO, MILLI, Nanos, SECOND, seconds};
use crate::report::names;
use crate::report::step::Step;
use crate::report::text::some_of;
use crate::wire::indicator;
use std::collections::BTreeSet;

/// So many packets are listed in the place of one that never came, as far as they follow the first closely.
const MAX_INSTEAD: usize = 3;
const MAX_INSTEAD_SPAN: Nanos = 500 * MILLI;

pub struct Explanation {
    pub text: String,
    /// The packets that came in place of the step's.
    pub instead: Vec<Packet>,
}

/// Calls parties by the names of the test.
#[derive(Clone, Copy)]
pub struct Wording<'a> {
    pub parties: &'a Parties<'a>,
    pub binding: &'a Binding,
}

impl Wording<'_> {
    fn party(&self, party: PartyId) -> String {
        match self.binding.name_of(party).or(self.parties.stated_name(party)) {
            Some(name) => self.parties.test.names[name].text.clone(),
            None => names::short(&self.parties.label(party)).to_owned(),
        }
    }

    /// The sender and the recipient.
    fn ends(&self, packet: &Packet) -> [String; 2] {
        let is_off_network = self.parties.is_off_network(packet);
        let word = |party, is_server: bool| {
            let has_name = self.binding.name_of(party).is_some() || self.parties.is_participant(party);
            match (is_server && !has_name, is_off_network) {
                (false, _) => self.party(party),
                (true, false) => "server".into(),
                (true, true) => "the group".into(),
            }
        };
        [word(packet.from, !packet.from_client), word(packet.to, packet.from_client)]
    }

    fn end(&self, end: End) -> &str {
        match end {
            End::Server => "server",
            End::Any => "anyone",
            End::Name(name) => &self.parties.test.names[name].text,
        }
    }

    /// "server sends Floor Deny to B at frame 138".
    pub fn occurrence(&self, packet: &Packet) -> String {
        let [from, to] = self.ends(packet);
        format!("{from} sends {} to {to} at frame {}", packet.content.message, packet.stamp.frame)
    }

    /// Why a stated name is nobody, if it is.
    pub fn absence(&self, name: usize) -> Option<String> {
        let statement = &self.parties.unfit_statement(name)?.text;
        let users: BTreeSet<_> = self.parties.users().map(names::short).collect();
        let known = if users.is_empty() { "names no user".into() } else { format!("has {}", some_of(users)) };
        Some(format!("{} is {statement}, who is not in the capture; it {known}", self.end(End::Name(name))))
    }

    /// A packet in the report's form.
    pub fn report_step(&self, packet: &Packet) -> Step {
        let [from, to] = self.ends(packet);
        let mut content = packet.content;
        content.indicator &= !(indicator::NORMAL | indicator::QUEUEING);
        let subject = packet.subject.filter(|subject| ![packet.from, packet.to].contains(subject));
        Step {
            source: None,
            lost: false,
            frame: packet.stamp.frame,
            time: seconds(packet.stamp.time),
            from,
            to,
            message: content.to_string(),
            talker: subject.map(|subject| self.party(subject)),
            count: 1,
        }
    }
}

/// "0.4 ms", "807 ms", "1.5 s". Nothing that a capture shows is rounded away, so a time never looks like its bound.
fn time(nanos: Nanos) -> String {
    let (unit, name) = if nanos < SECOND { (MILLI, "ms") } else { (SECOND, "s") };
    format!("{} {name}", (nanos / MICRO) as f64 / (unit / MICRO) as f64)
}

/// A step that the best attempt has not got past.
pub struct Miss<'a> {
    pub attempt: Attempt<'a>,
    pub goal: Goal,
    /// The place of the last step that was met, or the start.
    pub before: Place,
    /// The place of a packet that has the step's type and ends, where the goal demands more than those.
    pub near: Option<Place>,
}

impl<'a> Miss<'a> {
    fn step(&self) -> &'a TestStep {
        &self.attempt.parties.test.steps[self.goal.step]
    }

    fn wording(&self) -> Wording<'a> {
        Wording { parties: self.attempt.parties, binding: self.attempt.binding }
    }

    pub fn explain(&self) -> Explanation {
        let mut names = self.attempt.parties.test.indexes(self.step().names());
        if let Some(text) = names.find_map(|name| self.wording().absence(name)) {
            return Explanation { text, instead: Vec::new() };
        }
        let Some(near) = self.near.map(|place| self.attempt.call.packet(place)) else {
            return if self.goal.demand == Demand::Absence { self.forbidden() } else { self.nothing_alike() };
        };
        let fault = if self.goal.demand == Demand::Time { self.wrong_time(near) } else { self.wrong_fields(near) };
        let text = format!("the {} at frame {} {fault}", near.content.message, near.stamp.frame);
        self.with_other_ends(Explanation { text, instead: vec![*near] })
    }

    fn forbidden(&self) -> Explanation {
        match self.attempt.first_forbidden(self.step(), self.before).map(|place| *self.attempt.call.packet(place)) {
            Some(packet) => Explanation { text: self.wording().occurrence(&packet), instead: vec![packet] },
            None => Explanation { text: "the call has no participant for each name".into(), instead: Vec::new() },
        }
    }

    fn wrong_fields(&self, packet: &Packet) -> String {
        let step = self.step();
        let Attempt { binding, parties, .. } = self.attempt;
        let mut differences = packet.content.differences(&step.content);
        if let Some(name) = step.party.filter(|_| !binding.fits_subject(parties, step, packet)) {
            let named = packet.subject.map_or("nobody".into(), |subject| self.wording().party(subject));
            differences.push(format!("names {named}, not {}", parties.test.names[name].text));
        }
        differences.join(", and ")
    }

    fn wrong_time(&self, packet: &Packet) -> String {
        let window = self.step().window;
        let before = self.attempt.call.packet(self.before).stamp;
        let delay = packet.stamp.at - before.at;
        let bound = match window.within.filter(|&within| delay > within) {
            Some(within) => format!("not within {}", time(within)),
            None => format!("sooner than {}", time(window.after.unwrap_or(0))),
        };
        format!("comes {} after frame {}, {bound}", time(delay), before.frame)
    }

    /// The packets after the last step that was met.
    fn later(&self) -> &'a [Packet] {
        &self.attempt.call.packets()[self.before..]
    }

    fn nothing_alike(&self) -> Explanation {
        let step = self.step();
        let Attempt { call, binding, parties, .. } = self.attempt;
        let wording = self.wording();
        let wanted = format!("{} from {} to {}", step.content.message, wording.end(step.from), wording.end(step.to));
        if self.before == START {
            return self.with_other_ends(Explanation { text: format!("there is no {wanted}"), instead: Vec::new() });
        }
        let mut text = format!("no {wanted} follows frame {}", call.packet(self.before).stamp.frame);
        let mut instead: Vec<Packet> = Vec::new();
        // While an end may be anyone at all, no other message has taken the place of the step's.
        let mut unbound = parties.test.indexes(binding.lacks(step) & step.names_of_ends());
        let later = if unbound.any(|name| parties.test.names[name].statement.is_none()) { &[] } else { self.later() };
        for packet in later.iter().filter(|packet| binding.fits_ends(parties, step, packet)) {
            let is_much_later =
                instead.first().is_some_and(|first| packet.stamp.at - first.stamp.at > MAX_INSTEAD_SPAN);
            if is_much_later || instead.len() == MAX_INSTEAD {
                break;
            }
            if instead.last().is_none_or(|last| last.content != packet.content) {
                instead.push(*packet);
            }
        }
        if let Some(next) = instead.first() {
            text += &format!("; next comes {} at frame {}", next.content.message, next.stamp.frame);
        }
        self.with_other_ends(Explanation { text, instead })
    }

    /// Adds the first later packet that would fit the step if it had other ends.
    fn with_other_ends(&self, mut explanation: Explanation) -> Explanation {
        let step = self.step();
        let Attempt { binding, parties, .. } = self.attempt;
        let has_only_other_ends = |packet: &&Packet| {
            packet.content.message == step.content.message
                && binding.fits_fields(parties, step, packet)
                && !binding.fits_ends(parties, step, packet)
        };
        let other = self.later().iter().find(has_only_other_ends).filter(|_| self.goal.demand != Demand::Time);
        if let Some(packet) = other {
            let wording = self.wording();
            let [from, to] = wording.ends(packet);
            let difference = match binding.fits_sender(parties, step, packet) {
                true => format!("goes to {to}, not {}", wording.end(step.to)),
                false => format!("is from {from}, not {}", wording.end(step.from)),
            };
            explanation.text += &format!("; the {} at frame {} {difference}", step.content.message, packet.stamp.frame);
            explanation.instead.push(*packet);
        }
        explanation
    }
}
