//! Do a leg's messages keep to what its SDP has negotiated (clause 14)?

use crate::calls::{LegKey, Side};
use crate::replay::context::Context;
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::{PriorityAboveNegotiated, QueueingNotNegotiated, Violation};
use crate::rule::Rule;
use crate::wire::{Message, field};

/// A Floor Request may ask for at most the negotiated priority (6.2.4.3.5). A client that has offered no priority has
/// only the default (14.2.3). The capture does not show that default, so such a client is suspected when it asks for
/// more than its `last_priority`.
pub fn check_priority(cx: &mut Context<'_>, key: LegKey, request: &Message<'_>, last_priority: &mut Option<u8>) {
    let Some(sdp) = cx.legs[key].sdp().filter(|sdp| cx.now.at >= sdp.binding_from) else { return };
    let Some(asked) = request.octet(field::PRIORITY) else { return };
    let suspect = |cx: &mut Context<'_>, case| {
        let suspicion = cx.suspicion_against(key, Side::Client, Violation::PriorityAboveNegotiated(case));
        cx.suspect(suspicion.citing(EvidenceRole::SdpAnswer, sdp.answered.map(|answer| answer.frame)));
    };
    if sdp.wants_default_priority
        && let Some(earlier) = last_priority.replace(asked)
        && earlier < asked
    {
        suspect(cx, PriorityAboveNegotiated::NoneOffered { earlier, asked });
    }
    match sdp.priority {
        Some(limit) if asked > limit => suspect(cx, PriorityAboveNegotiated::AboveAnswer { asked, limit }),
        Some(_) => cx.passed(&[Rule::PriorityAboveNegotiated]),
        None => {}
    }
}

/// The server has queued a request, which it may do only if `mc_queueing` was negotiated (6.3.5.4.4).
pub fn check_queueing(cx: &mut Context<'_>, key: LegKey) {
    let Some(sdp) = cx.legs[key].sdp().filter(|sdp| cx.now.at >= sdp.binding_from) else { return };
    if sdp.queueing {
        cx.passed(&[Rule::QueueingNotNegotiated]);
    } else {
        let violation = Violation::QueueingNotNegotiated(QueueingNotNegotiated::RequestQueued);
        let suspicion = cx.suspicion_against(key, Side::Server, violation);
        cx.suspect(suspicion.citing(EvidenceRole::SdpAnswer, sdp.answered.map(|answer| answer.frame)));
    }
}

/// A non-controlling function that was offered `mc_queueing` must offer it to its own participants (14.2.2). `key` is
/// the leg of such a participant.
pub fn check_queueing_is_offered_on(cx: &mut Context<'_>, key: LegKey) {
    let legs = cx.legs;
    let leg = &legs[key];
    let Some(upper) = leg.upper_leg().and_then(|upper| legs.get(upper)) else { return };
    // The SDP above the function is on the function's own leg, and not on one participant's share of that.
    let upper = upper.non_controlling_leg().and_then(|own| legs.get(own)).unwrap_or(upper);
    let (Some(above), Some(below)) = (upper.sdp(), leg.sdp()) else { return };
    let (Some(answer_above), Some(answer_below)) = (above.answered, below.answered) else { return };
    if above.offers_queueing == Some(true) && below.offers_queueing == Some(false) {
        let violation = Violation::QueueingNotNegotiated(QueueingNotNegotiated::OfferNotPassedOn);
        let suspicion = Suspicion::new(legs, key, Side::Server, violation, answer_below)
            .not_relayed()
            .citing(EvidenceRole::SdpAnswer, [answer_above.frame]);
        cx.suspect(suspicion);
    }
}
