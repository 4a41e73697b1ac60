//! Which hosts are relays, and which participant is a relayed message about? A relay is a participating function (6.4)
//! or a non-controlling function (6.5).
//!
//! A host that is the client of some legs and the server of others is a relay. `inbound` keeps the messages that have
//! just reached a relay. `matching` pairs each message that leaves the relay with one of those, and so links upper and
//! lower legs; `content` compares the two. `served` gives each Track Info reference on a non-controlling leg a leg of
//! its own. These terms are defined in `leg/relaying.rs`.

mod content;
mod inbound;
mod matching;
mod served;

pub use served::{
    last_reference, open_served_participant, participant_mistaken_for_served, spread_to_served_participants,
};

use super::leg::LegKey;
use super::legs::Legs;
use super::party::{Role, Side};
use crate::capture::Host;
use crate::wire::Message;
use foldhash::HashMap;
use inbound::InboundMessage;
use smallvec::SmallVec;
use std::collections::VecDeque;

/// How many legs of a host are marked at once when it turns out to be a relay. The others are marked when the relay
/// next sends on them.
const MAX_MARKED: usize = 16;

/// The on-network legs of one host.
#[derive(Default)]
struct HostLegs {
    /// By side: on how many legs the host is the client, and on how many the server.
    counts: [u32; 2],
    /// The first few of those legs, each with the host's side.
    first: SmallVec<[(LegKey, Side); 2]>,
    is_relay: bool,
}

#[derive(Default)]
pub struct Relays {
    hosts: HashMap<Host, HostLegs>,
    /// For each relay, the latest messages that have reached it, the oldest first.
    inbound: HashMap<Host, VecDeque<InboundMessage>>,
}

impl Relays {
    /// Whether any host is known to be a relay.
    pub fn any(&self) -> bool {
        !self.inbound.is_empty()
    }

    /// Takes a message on the leg `key`, and gives the leg of the participant that the message is about.
    /// Gives `None` if that needs a new leg and the limit on legs is reached.
    pub fn on_message(
        &mut self,
        legs: &mut Legs<'_>,
        key: LegKey,
        from: Side,
        message: &Message<'_>,
    ) -> Option<LegKey> {
        let mut has_leaked_reference = false;
        if self.inbound.contains_key(&legs[key].address(from).host) {
            legs[key].mark_relay(from);
            match from {
                Side::Server => has_leaked_reference = self.on_passed_down(legs, key, message),
                Side::Client => self.on_passed_up(legs, key, message),
            }
        }
        self.keep_if_inbound(legs, key, from, message);
        // A reference that a relay has wrongly left in a message to a participant stands for nobody on this leg.
        let reference = if has_leaked_reference { None } else { last_reference(message) };
        served::leg_by_reference(legs, key, from, reference, message)
    }

    /// Counts a new leg for its two hosts, either of which may so turn out to be a relay.
    pub fn add_leg(&mut self, legs: &mut Legs<'_>, key: LegKey) {
        if legs[key].client().host == legs[key].server().host {
            return;
        }
        for side in Side::BOTH {
            let host = legs[key].address(side).host;
            let of_host = self.hosts.entry(host).or_default();
            of_host.counts[side as usize] += 1;
            if of_host.first.len() < MAX_MARKED {
                of_host.first.push((key, side));
            }
            if of_host.is_relay || of_host.counts[side.other() as usize] > 0 {
                self.mark_as_relay(legs, host);
                legs[key].mark_relay(side);
            }
        }
    }

    pub fn remove_leg(&mut self, legs: &Legs<'_>, key: LegKey) {
        let leg = &legs[key];
        // These kinds of leg are never counted.
        if leg.is_served_participant() || matches!(leg.role(Side::Client), Role::OffNetwork | Role::Subchannel) {
            return;
        }
        for side in Side::BOTH {
            let host = leg.address(side).host;
            let Some(of_host) = self.hosts.get_mut(&host) else { continue };
            of_host.counts[side as usize] = of_host.counts[side as usize].saturating_sub(1);
            of_host.first.retain(|(other, _)| *other != key);
            if of_host.counts == [0, 0] {
                self.hosts.remove(&host);
                self.inbound.remove(&host);
            }
        }
    }

    /// Treats a host as a relay from now on, provided that it is the client of some leg.
    pub fn mark_as_relay(&mut self, legs: &mut Legs<'_>, host: Host) {
        let Some(of_host) = self.hosts.get_mut(&host) else { return };
        if of_host.is_relay || of_host.counts[Side::Client as usize] == 0 {
            return;
        }
        of_host.is_relay = true;
        self.inbound.entry(host).or_default();
        for &(key, side) in &of_host.first {
            legs[key].mark_relay(side);
        }
    }
}
