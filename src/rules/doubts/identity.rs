//! Is this the same party, and the same call? `calls` gives its confidence in that as the signs that speak against it.

use super::answer::Answer;
use super::evidence::Evidence;
use super::labels::{self, DoubtLabel};
use crate::calls::{Mixup, Refutable, Same, Sign, Span, Strength};

pub(super) fn answer(same: Same, e: &Evidence<'_>) -> Answer {
    let span = Span {
        leg: e.suspicion.evidence_leg,
        leg_of_fault: e.suspicion.leg,
        since: e.evidence_since(),
        fault: e.suspicion.stamp,
        closing: e.closing,
    };
    e.legs.confidence(same, &span).signs().map(|sign| answer_to(sign, e)).fold(Answer::RuledOut, Answer::and)
}

fn answer_to(sign: Sign, e: &Evidence<'_>) -> Answer {
    let unless_refuted = match sign.strength {
        Strength::Awaited => Answer::RuledOut,
        Strength::Weak => Answer::WarningOnly(label(sign.mixup)),
        Strength::Strong => Answer::Undecided(label(sign.mixup)),
        Strength::Proof => Answer::NoFault,
    };
    match sign.refutable {
        Refutable::No => unless_refuted,
        Refutable::BySilenceUntil(time) => e.ruled_out_after(time, unless_refuted),
        Refutable::UntilClosed => e.open_until_closed(unless_refuted),
    }
}

fn label(mixup: Mixup) -> DoubtLabel {
    match mixup {
        Mixup::CallOnSamePorts => labels::SHARED_PORTS,
        Mixup::NextCall => labels::ANOTHER_CALL,
        Mixup::SwappedEnds => labels::DIRECTION,
        Mixup::OtherClientsMessage => labels::OTHER_CLIENTS_MESSAGE,
        Mixup::OtherClientNamed => labels::OTHER_CLIENT_NAMED,
        Mixup::OtherClientsRtp => labels::OTHER_CLIENTS_RTP,
        Mixup::UnattributedRtp => labels::UNPLACED_RTP,
    }
}
