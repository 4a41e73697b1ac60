//! Checks that floor control keeps to the channel that SDP has set up for it (14.2.1).

use crate::calls::leg::LegKey;
use crate::calls::legs::Legs;
use crate::calls::party::Side;
use crate::calls::violation::{IdentityViolation, WrongPort};
use crate::capture::time::{Nanos, SECOND, Stamp};
use crate::capture::{Datagram, Endpoint, Host};
use crate::wire::sip::{Sdp, Sip};
use crate::wire::{Kind, Message};
use foldhash::HashMap;

/// Floor control that starts this soon after a call is set up is taken to be that call's.
const SET_UP_WINDOW: Nanos = 10 * SECOND;
/// Beyond this many, a further call without a channel is not remembered.
const MAX_CALLS: usize = 1 << 16;

/// Checks the port of a message that the side `from` has sent to `dst`. Only the first wrong one of a side is reported.
pub fn check_port(legs: &mut Legs<'_>, key: LegKey, from: Side, dst: Endpoint, message: &Message<'_>) {
    let now = legs.now();
    let leg = &legs[key];
    let recipient = from.other();
    let Some(sdp) = leg.sdp().filter(|sdp| now.at >= sdp.binding_from) else { return };
    let Some(answered) = sdp.answered else { return };
    let case = match sdp.ports[recipient as usize] {
        _ if sdp.lacks_channel => WrongPort::NoChannel,
        Some(agreed) if dst.port != agreed && dst.host == leg.address(recipient).host => {
            let kind = message.kind;
            let needs_answer = message.ack || matches!(kind, Kind::Request | Kind::Release | Kind::PositionRequest);
            WrongPort::OtherPort { kind, needs_answer, found: dst.port, agreed }
        }
        _ => return,
    };
    // After a re-INVITE the old port may stay in use for a while.
    let is_changing_port = sdp.binding_from > answered.at && now.at - answered.at <= legs.settings().answer_timeout;
    // A sender may also use the port that the recipient's own packets come from.
    let is_recipients_source = dst == leg.address(recipient) && leg.history().sent_at(recipient) > answered.at;
    if is_changing_port || is_recipients_source && !sdp.lacks_channel {
        return;
    }

    let is_first = leg.sent_to_wrong_port(from).is_none();
    legs[key].on_message_to_wrong_port(from, now);
    if is_first {
        legs.report_violation(key, from, IdentityViolation::WrongPort { case, sdp: answered.frame });
    }
}

/// The MCPTT calls whose SDP has no floor control channel or refuses it: the frame of that SDP, by the two hosts.
#[derive(Default)]
pub struct CallsWithoutChannel(HashMap<(Host, Host), Stamp>);

fn sorted_pair(a: Host, b: Host) -> (Host, Host) {
    (a.min(b), a.max(b))
}

impl CallsWithoutChannel {
    pub fn on_sip(&mut self, datagram: &Datagram<'_>, sip: &Sip, now: Stamp) {
        if sip.method != "INVITE" || sip.sdp != Sdp::Read {
            return;
        }
        let hosts = sorted_pair(datagram.src.host, datagram.dst.host);
        let has_channel = sip.description.as_ref().is_some_and(|description| description.floor.port != 0);
        let is_mcptt = sip.description.is_some() || sip.info.as_ref().is_some_and(|info| info.session_type.is_some());
        if has_channel {
            self.0.remove(&hosts);
        } else if is_mcptt && self.0.len() < MAX_CALLS {
            self.0.insert(hosts, now);
        }
    }

    /// A message from the side `from` has opened a leg. That is a violation if the leg has no SDP of its own, and its
    /// hosts have just set up a call without a channel.
    pub fn check_new_leg(&mut self, legs: &mut Legs<'_>, key: LegKey, from: Side) {
        let leg = &legs[key];
        let Some(set_up) = self.0.remove(&sorted_pair(leg.client().host, leg.server().host)) else { return };
        if leg.sdp().is_none() && legs.now().at - set_up.at <= SET_UP_WINDOW {
            let violation = IdentityViolation::WrongPort { case: WrongPort::NoChannel, sdp: set_up.frame };
            legs.report_violation(key, from, violation);
        }
    }

    pub fn forget_before(&mut self, since: Nanos) {
        self.0.retain(|_, stamp| stamp.at >= since);
    }
}
