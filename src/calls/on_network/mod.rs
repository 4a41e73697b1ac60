//! Which leg does an on-network message belong to, and which side has sent it?
//!
//! A message takes three steps:
//!
//! 1. [`OnNetwork::locate`] finds a leg by the message's addresses, or opens one. This needs only the header.
//! 2. [`OnNetwork::follow`] checks that choice against a readable message. The sides may be swapped, the message may be
//!    about a participant behind a relay, or it may begin the next call on the same ports.
//! 3. [`OnNetwork::learn_from`] records the message on its final leg, and learns about roles, users and calls.

mod floor_channel;
mod follow;
mod grants;
mod grouping;
mod learn;
mod locate;
mod next_call;
mod opening;
mod other_addresses;
mod rebinding;
mod recent;

pub use grants::SAME_MOMENT;

use super::legs::{LegAddresses, Legs, UdpFlow};
use super::relays::Relays;
use super::sip::SipDialogs;
use crate::capture::Datagram;
use crate::capture::time::Nanos;
use crate::wants::Wants;
use crate::wire::sip::Sip;
use floor_channel::CallsWithoutChannel;
use grouping::Grouping;
use next_call::CounterRestarts;

/// This many agreeing messages settle which end of a leg is the server.
pub const DIRECTION_SETTLED: u32 = 2;

pub struct OnNetwork {
    dialogs: SipDialogs,
    relays: Relays,
    grouping: Grouping,
    counter_restarts: CounterRestarts,
    calls_without_channel: CallsWithoutChannel,
}

impl OnNetwork {
    pub fn new(wants: Wants) -> Self {
        Self {
            dialogs: SipDialogs::new(wants),
            relays: Relays::default(),
            grouping: Grouping::default(),
            counter_restarts: CounterRestarts::default(),
            calls_without_channel: CallsWithoutChannel::default(),
        }
    }

    pub fn dialogs(&self) -> &SipDialogs {
        &self.dialogs
    }

    pub fn relays_mut(&mut self) -> &mut Relays {
        &mut self.relays
    }

    pub fn on_sip(&mut self, legs: &mut Legs<'_>, datagram: &Datagram<'_>, sip: &Sip) {
        if sip.method == "BYE" {
            let addresses = self.dialogs.ending_without_leg(legs, &sip.call_id);
            self.open_legs_for_findings(legs, addresses);
        }
        self.calls_without_channel.on_sip(datagram, sip, legs.now());
        self.dialogs.on_sip(legs, datagram, sip);
    }

    /// Opens a leg for each dialog that has been quiet since `since`, has had no floor control, and may have a finding.
    pub fn open_legs_for_quiet_dialogs(&mut self, legs: &mut Legs<'_>, since: Nanos) {
        let addresses = self.dialogs.quiet_without_leg(legs, since);
        self.open_legs_for_findings(legs, addresses);
    }

    /// Every finding needs a leg, so a dialog that ends without any floor control gets one at the last moment.
    fn open_legs_for_findings(&mut self, legs: &mut Legs<'_>, addresses: Vec<LegAddresses>) {
        for ends in addresses {
            if legs.routes().find(UdpFlow { src: ends.client, dst: ends.server }).is_none() {
                self.open(legs, ends, None);
            }
        }
    }

    pub fn close_quiet_since(&mut self, legs: &mut Legs<'_>, since: Nanos) {
        self.counter_restarts.forget_before(since);
        self.calls_without_channel.forget_before(since);
        self.dialogs.close_quiet_since(legs, since);
    }
}
