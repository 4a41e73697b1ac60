//! What the capture cannot read, or does not have.

use super::evidence::{Doubt, Weight::*, doubts, only_if};
use crate::calls::{Closing, Misfit, Side};
use crate::replay::{Ending, What};
use crate::wire::Kind::*;

doubts! {
    ENCRYPTED: lingers "encrypted" "the messages are encrypted"
    |e| only_if(e.leg.is_encrypted() && !matches!(e.suspicion.what, What::Misfit(Misfit::Encrypted(_))), Undecided);

    ONE_DIRECTION "one-direction" "the capture has only one direction of the leg"
    |e| only_if(!e.legs.is_two_way(e.leg), e.pending(Undecided));

    PEER_UNSEEN "one-direction" "the capture has only one direction of the leg"
    |e| only_if(Side::BOTH.iter().any(|&side| !e.leg.record().has_sent(side)) && !e.legs.is_two_way(e.leg), Undecided);

    DIRECTION "direction" "the capture hardly shows which end is the server"
    |e| only_if(e.leg.votes() < 2, e.pending(if e.closing == Some(Closing::Mistaken) { Innocent } else { Softens }));

    /// A party deals with its messages in order, so a later one from it shows that what it owes is not coming.
    DEADLINE "deadline" "the call or the capture ends before the deadline"
    |e| match e.debt() {
        Some(debt) if debt.ending == Ending::Cut => {
            let is_passed_over = e.leg.record().sent_at(debt.by) > debt.last_at + e.window();
            only_if(!is_passed_over || e.has_since(&[Disconnect], debt.stamp.at), Undecided)
        }
        debt => only_if(debt.is_some_and(|debt| debt.ending == Ending::Lost), Undecided),
    };

    OVERDUE "deadline" "the call or the capture ends before the deadline"
    |e| only_if(e.debt().is_some_and(|debt| debt.ending != Ending::Overdue), Undecided);

    ACK_MAY_FOLLOW "deadline" "the right Ack may have come after the capture"
    |e| only_if((DEADLINE.weigh)(e) != RuledOut, Softens);

    /// Floor Idle is repeated because one may be lost (6.3.4.3.4).
    REPEATED "repeated" "it may have been lost, and a repeat has made up for that"
    |e| only_if(e.debt().is_some_and(|debt| debt.is_made_up), Softens);

    /// A repeat, and the arbitrator's speech after it, show that the two are within reach of the capture.
    SIDELINK "sidelink" "off-network, a device misses other packets than the capture does"
    |e| match e.debt() {
        Some(debt) if debt.frames.len() > 1 && e.leg.speech().last().at > debt.last_at + e.window() / 2 => Softens,
        _ => Undecided,
    };
}
