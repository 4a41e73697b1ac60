//! What the capture cannot read, or does not have.

use super::evidence::{Doubt, DoubtResult::*, doubts, only_if};
use crate::calls::{Closing, IdentityViolation, Side};
use crate::replay::{DutyEnding, Violation};
use crate::wire::Kind::*;

doubts! {
    ENCRYPTED: recheck_until_decided "encrypted" "the messages are encrypted"
    |e| only_if(e.leg.is_encrypted() && !matches!(e.suspicion.violation, Violation::Identity(IdentityViolation::EncryptedNotChecked(_))), Undecided);

    ONE_DIRECTION "one-direction" "the capture has only one direction of the leg"
    |e| only_if(!e.legs.is_two_way(e.leg), e.pending(Undecided));

    PEER_UNSEEN "one-direction" "the capture has only one direction of the leg"
    |e| only_if(Side::BOTH.iter().any(|&side| !e.leg.history().has_sent(side)) && !e.legs.is_two_way(e.leg), Undecided);

    DIRECTION "direction" "the capture hardly shows which end is the server"
    |e| only_if(e.leg.votes() < 2, e.pending(if e.closing == Some(Closing::Mistaken) { NoFault } else { WarningOnly }));

    /// A party deals with its messages in order, so a later one from it shows that what it owes is not coming.
    DEADLINE "deadline" "the call or the capture ends before the deadline"
    |e| match e.unmet_duty() {
        Some(unmet) if unmet.ending == DutyEnding::EndedEarly => {
            let is_passed_over = e.leg.history().sent_at(unmet.by) > unmet.last_at + e.window();
            only_if(!is_passed_over || e.has_since(&[Disconnect], unmet.stamp.at), Undecided)
        }
        unmet => only_if(unmet.is_some_and(|unmet| unmet.ending == DutyEnding::Lost), Undecided),
    };

    OVERDUE "deadline" "the call or the capture ends before the deadline"
    |e| only_if(e.unmet_duty().is_some_and(|unmet| unmet.ending != DutyEnding::Overdue), Undecided);

    ACK_MAY_FOLLOW "deadline" "the right Ack may have come after the capture"
    |e| only_if((DEADLINE.weigh)(e) != RuledOut, WarningOnly);

    /// Floor Idle is repeated because one may be lost (6.3.4.3.4).
    REPEATED "repeated" "it may have been lost, and a repeat has made up for that"
    |e| only_if(e.unmet_duty().is_some_and(|unmet| unmet.is_made_up), WarningOnly);

    /// A repeat, and the arbitrator's speech after it, show that the two are within reach of the capture.
    SIDELINK "sidelink" "off-network, a device misses other packets than the capture does"
    |e| match e.unmet_duty() {
        Some(unmet) if unmet.frames.len() > 1 && e.leg.uplink_rtp().last().at > unmet.last_at + e.window() / 2 => WarningOnly,
        _ => Undecided,
    };
}
