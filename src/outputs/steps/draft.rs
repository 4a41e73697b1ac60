//! Writes the test file of a capture that is known to be good.
//!
//! A step is written only for what a new recording of the same test has again, and in the same order. That leaves out
//! times, repeats, Acks, RTP to listeners, all but the first copy of a Floor Idle or Floor Taken, and all SIP but a
//! participant's INVITE or REFER. The rules hold a recording to what is left out, so a new warning fails the test.

use super::call::visit_calls;
use super::content::MessageType;
use super::definition::{MAX_NAMES, MAX_OPEN_NAMES, MAX_STEPS, Test};
use super::log::PacketLog;
use super::parties::{Identity, Packet, Parties, PartyId};
use crate::outputs::recording::Excerpt;
use crate::report::check::FileReport;
use crate::report::test::TestDraft;
use crate::rule::Rule;
use crate::rules::{Severity, counted};
use crate::wire::{Kind, Protocol, indicator};
use foldhash::{HashMap, HashSet};
use std::collections::BTreeSet;
use std::io;

/// The messages that say that someone does not get the floor, or loses it. More of them are a change of behaviour
/// that steps alone would let pass.
const REFUSALS: [Kind; 3] = [Kind::Deny, Kind::Revoke, Kind::PositionInfo];

/// Picks the packets of one call that get a step.
#[derive(Default)]
struct Selection {
    packets: Vec<Packet>,
    /// The type and the talker of the latest Floor Idle or Floor Taken.
    announcement: Option<(Kind, Option<PartyId>)>,
    /// The latest control message that has got a step, by the client of its leg.
    latest: HashMap<PartyId, Packet>,
    /// Those whose RTP has got a step since they last asked for the floor or were granted it.
    talkers: HashSet<PartyId>,
}

fn client_of(packet: &Packet) -> PartyId {
    if packet.from_client { packet.from } else { packet.to }
}

fn is_announcement(packet: &Packet) -> bool {
    !packet.from_client && packet.content.message.kind().is_some_and(Kind::is_idle_or_taken)
}

impl Selection {
    fn offer(&mut self, packet: &Packet) {
        let message = packet.content.message;
        let is_chosen = match message.kind() {
            Some(kind) if kind.spec().protocol != Protocol::Floor || matches!(kind, Kind::Ack | Kind::Unknown) => false,
            Some(kind) if is_announcement(packet) => self.takes_announcement(kind, packet),
            Some(kind) => self.takes_message(kind, packet),
            None if message == MessageType::Rtp => packet.from_client && self.talkers.insert(packet.from),
            None => {
                packet.from_client && matches!(message.sip_method(), Some("INVITE" | "REFER")) && self.is_new(packet)
            }
        };
        if is_chosen {
            self.packets.push(*packet);
        }
    }

    /// Whether a capture shows the floor idle before the first turn depends on when it was started.
    fn takes_announcement(&mut self, kind: Kind, packet: &Packet) -> bool {
        let is_new = self.announcement.replace((kind, packet.subject)) != Some((kind, packet.subject));
        is_new && (kind == Kind::Taken || self.packets.iter().any(|it| it.content.message.sip_method().is_none()))
    }

    fn takes_message(&mut self, kind: Kind, packet: &Packet) -> bool {
        if !self.is_new(packet) {
            return false;
        }
        if matches!(kind, Kind::Request | Kind::Granted) {
            self.talkers.retain(|talker| ![packet.from, packet.to].contains(talker));
        }
        // A Floor Taken that has overtaken its grant may as well come after it.
        if kind == Kind::Granted {
            self.packets.pop_if(|last| is_announcement(last) && last.subject == Some(packet.to));
        }
        true
    }

    /// Whether a message is more than a repeat of the one before on its leg.
    fn is_new(&mut self, packet: &Packet) -> bool {
        // A repeated Floor Granted may have the time that is left as its Duration.
        let is_grant = packet.content.message == MessageType::control(Kind::Granted);
        let gist = |it: &Packet| (it.from, it.to, it.content.message, (!is_grant).then_some(it.content));
        // Off-network an answer comes on another device's leg, and what its recipient sends next is no repeat.
        if packet.from_client {
            self.latest.remove(&packet.to);
        }
        self.latest.insert(client_of(packet), *packet).is_none_or(|latest| gist(&latest) != gist(packet))
    }
}

/// Gives the parties their names, in the order in which they appear. Beyond the limits a party is `any`.
struct Naming<'a> {
    parties: &'a Parties<'a>,
    named: Vec<PartyId>,
}

impl Naming<'_> {
    fn user(&self, party: PartyId) -> Option<&str> {
        let Identity::User(id) = self.parties.identity(party) else { return None };
        Some(id.as_str()).filter(|id| !id.is_empty() && !id.contains(char::is_whitespace))
    }

    fn name(&mut self, party: PartyId) -> Option<String> {
        let open = self.named.iter().filter(|&&named| self.user(named).is_none()).count();
        let has_room = self.named.len() < MAX_NAMES && (self.user(party).is_some() || open < MAX_OPEN_NAMES);
        if self.parties.is_participant(party) && has_room && !self.named.contains(&party) {
            self.named.push(party);
        }
        let index = self.named.iter().position(|&named| named == party)?;
        Some(('A'..='Z').nth(index).map_or_else(|| format!("P{}", index + 1), String::from))
    }

    fn step(&mut self, packet: &Packet) -> String {
        let any = || "any".to_owned();
        let client = if is_announcement(packet) { None } else { self.name(client_of(packet)) }.unwrap_or_else(any);
        let is_off_network = self.parties.is_off_network(packet);
        let peer = if is_off_network { any() } else { "server".into() };
        let [from, to] = if packet.from_client { [client, peer] } else { [peer, client] };
        let mut content = packet.content;
        // One step for each turn says that the call is a normal one.
        if content.message != MessageType::control(Kind::Granted) {
            content.indicator &= !(indicator::NORMAL | indicator::QUEUEING);
        }
        let subject = packet.subject.filter(|&subject| is_announcement(packet) || subject != client_of(packet));
        let party = subject.and_then(|subject| self.name(subject)).map(|name| format!(", party={name}"));
        format!("{from} -> {to}: {content}{}", party.unwrap_or_default())
    }

    /// The names that have a user, each with it.
    fn stated(&mut self) -> Vec<(PartyId, String, String)> {
        let with_user = |party| Some((party, self.user(party)?.to_owned()));
        let users: Vec<_> = self.named.iter().copied().filter_map(with_user).collect();
        users.into_iter().filter_map(|(party, user)| Some((party, self.name(party)?, user))).collect()
    }
}

/// The test of the call that has the most steps among those of the excerpt.
pub fn draft(log: &PacketLog, excerpt: &Excerpt<'_>) -> io::Result<TestDraft> {
    let no_test = Test::default();
    let mut parties = Parties::new(&no_test, excerpt.recording.directory(), log);
    let wanted: BTreeSet<u32> = excerpt.calls().map(|(call, _)| call).collect();
    let mut refused = HashSet::default();
    let mut call_number = 0;
    let mut chosen = Vec::new();
    // `never` is of the whole capture, so every call is read.
    visit_calls(log, &mut parties, |call, parties| {
        let mut selection = Selection::default();
        for packet in call.packets() {
            let refusal = packet.content.message.kind().filter(|kind| REFUSALS.contains(kind));
            refused.extend(refusal.into_iter().flat_map(|kind| [(kind, None), (kind, Some(packet.to))]));
            let is_above_relay = matches!(parties.identity(client_of(packet)), Identity::Host(_));
            if wanted.contains(&call.number) && excerpt.span.contains(&packet.stamp.time) && !is_above_relay {
                selection.offer(packet);
            }
        }
        if selection.packets.len() > chosen.len() {
            call_number = call.number;
            chosen = selection.packets;
        }
        Ok(())
    })?;

    let mut remarks = Vec::new();
    if wanted.len() > 1 && !chosen.is_empty() {
        remarks.push(format!(
            "These are the steps of call {call_number}, of {}; --call chooses another",
            counted(wanted.len(), "call")
        ));
    }
    if chosen.len() > MAX_STEPS {
        remarks.push(format!("These are the first {MAX_STEPS} of {} steps; --from chooses others", chosen.len()));
    }
    let mut naming = Naming { parties: &parties, named: Vec::new() };
    let steps = chosen.iter().take(MAX_STEPS).map(|packet| naming.step(packet)).collect();
    let stated = naming.stated();
    let mut never = Vec::new();
    for kind in REFUSALS {
        if refused.contains(&(kind, None)) {
            let spared = stated.iter().filter(|(party, ..)| !refused.contains(&(kind, Some(*party))));
            never.extend(spared.map(|(_, name, _)| format!("any -> {name}: {kind}")));
        } else {
            never.push(format!("any -> any: {kind}"));
        }
    }
    let findings = rules_broken(excerpt.report, Severity::Error);
    let tolerated = &rules_broken(excerpt.report, Severity::Warning) - &findings;
    if !findings.is_empty() {
        remarks.push("The capture has errors, so this is a negative test that expects them under `findings`".into());
    }
    let parties = stated.into_iter().map(|(_, name, user)| (name, user)).collect();
    Ok(TestDraft { remarks, parties, tolerated, steps, never, findings: findings.into_iter().collect() })
}

/// The rules that have a finding of this severity. An unmet expectation is of an earlier test, and is left out.
fn rules_broken(report: &FileReport, severity: Severity) -> BTreeSet<String> {
    let listed = report.findings.iter().filter(|finding| finding.severity == severity).map(|it| it.rule.clone());
    listed.filter(|rule| rule != Rule::ExpectationFailed.name()).collect()
}
