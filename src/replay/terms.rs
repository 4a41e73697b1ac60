//! Holds a leg's messages to what its SDP has negotiated (clause 14).

use super::context::Context;
use super::suspicion::{Clue, Kept, What};
use crate::calls::{LegKey, Side};
use crate::wire::{Message, field};

/// A Floor Request asks for at most the negotiated priority (6.2.4.3.5).
pub fn check_priority(cx: &mut Context<'_>, key: LegKey, request: &Message<'_>) {
    let Some(terms) = cx.legs[key].terms().filter(|terms| cx.now.at >= terms.hold_from) else { return };
    match request.octet(field::PRIORITY).zip(terms.priority) {
        Some((asked, limit)) if asked > limit => {
            let suspicion = cx.against(key, Side::Client, What::PriorityAboveNegotiated { asked, limit });
            cx.suspect(suspicion.citing(Clue::SdpAnswer, terms.answered.map(|stamp| stamp.frame)));
        }
        Some(_) => cx.keep(Kept::Priority),
        None => {}
    }
}

/// A request is queued only with `mc_queueing` (6.3.5.4.4).
pub fn check_queueing(cx: &mut Context<'_>, key: LegKey) {
    match cx.legs[key].terms().filter(|terms| cx.now.at >= terms.hold_from) {
        Some(terms) if !terms.queueing => {
            let suspicion = cx.against(key, Side::Server, What::QueueingNotNegotiated);
            cx.suspect(suspicion.citing(Clue::SdpAnswer, terms.answered.map(|stamp| stamp.frame)));
        }
        Some(_) => cx.keep(Kept::Queueing),
        None => {}
    }
}
