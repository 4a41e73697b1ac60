//! Holds a leg's messages to what its SDP has negotiated (clause 14).

use crate::calls::{Leg, LegKey, Side};
use crate::replay::context::Context;
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::{PriorityAboveNegotiated, QueueingNotNegotiated, Violation};
use crate::rule::Rule;
use crate::wire::{Message, field};

/// A Floor Request asks for at most the negotiated priority (6.2.4.3.5), and without any for the default (14.2.3).
/// `first` is the priority that the participant has asked for so far.
pub fn check_priority(cx: &mut Context<'_>, key: LegKey, request: &Message<'_>, first: &mut Option<u8>) {
    let Some(terms) = cx.legs[key].sdp().filter(|terms| cx.now.at >= terms.hold_from) else { return };
    if let Some(asked) = request.octet(field::PRIORITY).filter(|_| terms.wants_default_priority)
        && let Some(earlier) = first.replace(asked).filter(|&earlier| earlier < asked)
    {
        let suspicion = cx.against(
            key,
            Side::Client,
            Violation::PriorityAboveNegotiated(PriorityAboveNegotiated::NoneOffered { earlier, asked }),
        );
        cx.suspect(suspicion.citing(EvidenceRole::SdpAnswer, terms.answered.map(|stamp| stamp.frame)));
    }
    match request.octet(field::PRIORITY).zip(terms.priority) {
        Some((asked, limit)) if asked > limit => {
            let suspicion = cx.against(
                key,
                Side::Client,
                Violation::PriorityAboveNegotiated(PriorityAboveNegotiated::AboveAnswer { asked, limit }),
            );
            cx.suspect(suspicion.citing(EvidenceRole::SdpAnswer, terms.answered.map(|stamp| stamp.frame)));
        }
        Some(_) => cx.passed(&[Rule::PriorityAboveNegotiated]),
        None => {}
    }
}

/// A request is queued only with `mc_queueing` (6.3.5.4.4).
pub fn check_queueing(cx: &mut Context<'_>, key: LegKey) {
    match cx.legs[key].sdp().filter(|terms| cx.now.at >= terms.hold_from) {
        Some(terms) if !terms.queueing => {
            let suspicion =
                cx.against(key, Side::Server, Violation::QueueingNotNegotiated(QueueingNotNegotiated::RequestQueued));
            cx.suspect(suspicion.citing(EvidenceRole::SdpAnswer, terms.answered.map(|stamp| stamp.frame)));
        }
        Some(_) => cx.passed(&[Rule::QueueingNotNegotiated]),
        None => {}
    }
}

/// A non-controlling function offers `mc_queueing` if it was offered that (14.2.2). `key` is a leg below it.
pub fn check_offer(cx: &mut Context<'_>, key: LegKey) {
    let (leg, upper) = (&cx.legs[key], cx.legs[key].upper().and_then(|upper| cx.legs.get(upper)));
    let above =
        upper.map(|it| it.non_controlling_leg().and_then(|trunk| cx.legs.get(trunk)).unwrap_or(it)).and_then(Leg::sdp);
    if let Some((above, terms)) = above.zip(leg.sdp())
        && let Some((offered, answered)) = above.answered.zip(terms.answered)
        && (above.offers_queueing, terms.offers_queueing) == (Some(true), Some(false))
    {
        let suspicion = Suspicion::new(
            cx.legs,
            (key, Side::Server),
            Violation::QueueingNotNegotiated(QueueingNotNegotiated::OfferNotPassedOn),
            answered,
        );
        cx.suspect(suspicion.not_relayed().citing(EvidenceRole::SdpAnswer, [offered.frame]));
    }
}
