//! What a leg has carried, in sum: enough to list its call, and to tell whether a filter wants it.

use crate::calls::{Role, Side, TalkerName};
use crate::capture::Endpoint;
use crate::capture::time::Nanos;
use crate::rules::MessageOnLeg;
use crate::wire::{Kind, indicator};
use smallvec::SmallVec;

/// Further addresses and SSRCs of one leg are not noted.
const MAX_NOTED: usize = 32;

#[derive(Clone, Default)]
pub struct Activity {
    /// The earliest and the latest recorded time of any packet.
    pub first_and_last_time: Option<(Nanos, Nanos)>,
    pub messages: u64,
    /// Each address that an end has had in a control message.
    pub addresses: SmallVec<[(Side, Endpoint); 2]>,
    /// Each SSRC that an end has had in the header of one.
    pub ssrcs: SmallVec<[(Side, u32); 2]>,
    /// The turns of the leg's participant.
    own_turns: u32,
    /// The turns of others that a Floor Taken has told the participant of.
    told_turns: u32,
    /// Whom the latest Floor Taken has named, until that turn is over.
    talker: Option<TalkerName>,
}

fn note_once<A: smallvec::Array<Item: PartialEq>>(noted: &mut SmallVec<A>, item: A::Item) {
    if noted.len() < MAX_NOTED && !noted.contains(&item) {
        noted.push(item);
    }
}

impl Activity {
    pub fn on_packet(&mut self, time: Nanos) {
        let (first, last) = self.first_and_last_time.unwrap_or((time, time));
        self.first_and_last_time = Some((first.min(time), last.max(time)));
    }

    pub fn on_message(&mut self, on_leg: &MessageOnLeg<'_>) {
        let MessageOnLeg { datagram, message, from, .. } = *on_leg;
        self.on_packet(datagram.stamp.time);
        self.messages += 1;
        note_once(&mut self.addresses, (from, datagram.src));
        note_once(&mut self.addresses, (from.other(), datagram.dst));
        note_once(&mut self.ssrcs, (from, message.ssrc));
        if on_leg.fault.is_none() {
            self.count_turns(on_leg);
        }
    }

    fn count_turns(&mut self, on_leg: &MessageOnLeg<'_>) {
        let message = on_leg.message;
        if on_leg.sender.role == Role::OffNetwork {
            // A turn begins when a device takes the floor or hands it over. It counts on the leg of that device.
            if on_leg.repeat != Some(true) && matches!(message.kind, Kind::Granted | Kind::Taken) {
                self.own_turns += 1;
            }
            return;
        }
        self.own_turns = on_leg.turns;
        // The messages of a dual floor end nobody's turn.
        if message.indicates(indicator::DUAL_FLOOR) {
            return;
        }
        match message.kind {
            Kind::Granted | Kind::Idle => self.talker = None,
            Kind::Taken => {
                let talker = Some(TalkerName::of(message));
                self.told_turns += u32::from(self.talker != talker);
                self.talker = talker;
            }
            _ => {}
        }
    }
}

/// The turns of a call, from the client's role and the activity of each leg. The capture may lack some participants, so
/// this is the larger of two counts: the turns of all that it has, and the most that any one of them knows of.
pub fn turns_of_call<'a>(legs: impl Iterator<Item = (Role, &'a Activity)> + Clone) -> u64 {
    // At a relay each grant is seen on two legs, so the legs of users alone count if there are any.
    let has_users = legs.clone().any(|(role, _)| role.is_user());
    let counted_legs = legs.clone().filter(|(role, _)| role.is_user() || !has_users);
    let of_all: u64 = counted_legs.map(|(_, activity)| u64::from(activity.own_turns)).sum();
    let known_to_one = legs.map(|(_, activity)| u64::from(activity.own_turns) + u64::from(activity.told_turns)).max();
    of_all.max(known_to_one.unwrap_or(0))
}
