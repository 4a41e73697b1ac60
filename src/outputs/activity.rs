//! What a leg has carried, in sum: enough to list its call, and to tell whether a filter wants it.

use crate::calls::{Role, Side, Talker};
use crate::capture::Endpoint;
use crate::capture::time::Nanos;
use crate::rules::MessageOnLeg;
use crate::wire::{Kind, indicator};
use smallvec::SmallVec;

/// Further addresses and SSRCs of one leg are not noted.
const MAX_NOTED: usize = 32;

#[derive(Clone, Default)]
pub struct Activity {
    /// The earliest and the latest time, as recorded.
    pub span: Option<(Nanos, Nanos)>,
    pub messages: u64,
    /// Its participant's own turns, and those of others that it was told of.
    pub turns: u32,
    pub told_turns: u32,
    pub addresses: SmallVec<[(Side, Endpoint); 2]>,
    /// In the headers.
    pub ssrcs: SmallVec<[(Side, u32); 2]>,
    /// `None` until a message shows whether its participant has the floor.
    holds: Option<bool>,
    /// Who it has been told has the floor.
    talker: Option<Talker>,
}

fn note<A: smallvec::Array<Item: PartialEq>>(noted: &mut SmallVec<A>, item: A::Item) {
    if noted.len() < MAX_NOTED && !noted.contains(&item) {
        noted.push(item);
    }
}

impl Activity {
    pub fn on_packet(&mut self, time: Nanos) {
        self.span = Some(self.span.map_or((time, time), |(first, last)| (first.min(time), last.max(time))));
    }

    pub fn on_message(&mut self, seen: &MessageOnLeg<'_>) {
        let from = seen.from;
        self.on_packet(seen.datagram.stamp.time);
        self.messages += 1;
        note(&mut self.addresses, (from, seen.datagram.src));
        note(&mut self.addresses, (from.other(), seen.datagram.dst));
        note(&mut self.ssrcs, (from, seen.message.ssrc));
        if seen.fault.is_none() {
            self.count_turn(seen);
        }
    }

    fn count_turn(&mut self, MessageOnLeg { message, sender, repeat, .. }: &MessageOnLeg<'_>) {
        let is_new = *repeat != Some(true);
        if sender.role == Role::OffNetwork {
            return self.turns += u32::from(is_new && matches!(message.kind, Kind::Granted | Kind::Taken));
        }
        // The notices of a dual floor end nobody's turn.
        let is_dual = message.indicates(indicator::DUAL_FLOOR);
        match message.kind {
            Kind::Granted => {
                self.turns += u32::from(self.holds.replace(true) != Some(true));
                self.talker = self.talker.filter(|_| is_dual);
            }
            // With no grant before it, its turn began in SDP or before the capture.
            Kind::Release => self.turns += u32::from(self.holds.replace(false).is_none()),
            Kind::Request | Kind::Deny | Kind::PositionInfo => self.holds = self.holds.or(Some(false)),
            Kind::Idle if !is_dual => (self.holds, self.talker) = (Some(false), None),
            Kind::Taken if !is_dual => {
                let talker = Some(Talker::of(message));
                self.told_turns += u32::from(std::mem::replace(&mut self.talker, talker) != talker);
                self.holds = Some(self.holds == Some(true) && message.indicates(indicator::MULTI_TALKER));
            }
            _ => {}
        }
    }
}

/// The turns of a call: those of all its participants, or what the best informed of them was told.
pub fn turns<'a>(legs: impl Iterator<Item = (Role, &'a Activity)> + Clone) -> u64 {
    // At a relay each grant is seen on two legs.
    let has_users = legs.clone().any(|(role, _)| role.is_user());
    let own = legs.clone().filter(|(role, _)| role.is_user() || !has_users).map(|(_, it)| u64::from(it.turns));
    legs.map(|(_, it)| u64::from(it.turns) + u64::from(it.told_turns)).fold(own.sum(), u64::max)
}
