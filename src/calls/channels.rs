//! Holds floor control to the channel that SDP has set up for it (14.2.1).

use super::leg::LegKey;
use super::news::{IdentityViolation, WrongPort};
use super::party::Side;
use super::registry::Legs;
use crate::capture::time::{Nanos, SECOND, Stamp};
use crate::capture::{Datagram, Endpoint, Host};
use crate::wire::sip::{Sdp, Sip};
use crate::wire::{Kind, Message};
use foldhash::HashMap;

/// Floor control that starts this soon after a call is set up is taken to be that call's.
const SET_UP: Nanos = 10 * SECOND;
/// Beyond this, a further call without a channel is not remembered.
const MAX_REFUSALS: usize = 1 << 16;

/// A message on a leg goes to `dst`.
pub fn check_port(legs: &mut Legs<'_>, (key, from): (LegKey, Side), dst: Endpoint, message: &Message<'_>) {
    let (leg, to, now) = (&legs[key], from.other(), legs.now());
    let Some(terms) = leg.sdp().filter(|terms| now.at >= terms.hold_from) else { return };
    let (Some(agreed), Some(answered)) = (terms.ports[to as usize], terms.answered) else { return };
    let peer = leg.party(to).address;
    if agreed == dst.port || peer.host != dst.host {
        return;
    }
    // The old port may stay in use for a while after a re-INVITE, and one that packets come from is as good as any.
    let is_moving = terms.hold_from > answered.at && now.at - answered.at <= legs.settings().answer_timeout;
    let is_latched = peer == dst && leg.history().sent_at(to) > answered.at;
    if !is_moving && !is_latched && legs.leg(key).on_stray_message(from, now) {
        let kind = message.kind;
        let needs_answer = message.ack || matches!(kind, Kind::Request | Kind::Release | Kind::PositionRequest);
        legs.report_violation(
            key,
            from,
            IdentityViolation::WrongPort {
                case: WrongPort::OtherPort { kind, needs_answer, found: dst.port, agreed },
                sdp: answered.frame,
            },
        );
    }
}

/// By their two hosts, the MCPTT calls that have just been set up without a floor control channel.
#[derive(Default)]
pub struct Refusals(HashMap<(Host, Host), Stamp>);

fn pair(a: Host, b: Host) -> (Host, Host) {
    (a.min(b), a.max(b))
}

impl Refusals {
    pub fn on_sip(&mut self, datagram: &Datagram<'_>, sip: &Sip, now: Stamp) {
        let hosts = pair(datagram.src.host, datagram.dst.host);
        match &sip.description {
            _ if sip.method != "INVITE" || sip.sdp != Sdp::Read => {}
            Some(description) if description.floor.port != 0 => _ = self.0.remove(&hosts),
            None if sip.session_type.is_none() => {}
            _ => self.0.extend((self.0.len() < MAX_REFUSALS).then_some((hosts, now))),
        }
    }

    /// A message from this side has opened a leg.
    pub fn on_new_leg(&mut self, legs: &mut Legs<'_>, key: LegKey, from: Side) {
        let leg = &legs[key];
        let refusal = self.0.remove(&pair(leg.client().host, leg.server().host));
        if let Some(sdp) = refusal.filter(|it| leg.sdp().is_none() && legs.now().at - it.at <= SET_UP) {
            legs.report_violation(
                key,
                from,
                IdentityViolation::WrongPort { case: WrongPort::NoChannel, sdp: sdp.frame },
            );
        }
    }

    pub fn forget_before(&mut self, since: Nanos) {
        self.0.retain(|_, stamp| stamp.at >= since);
    }
}
