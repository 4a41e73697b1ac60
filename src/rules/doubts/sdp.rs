//! SDP says where floor control is to go.

use super::evidence::{Doubt, DoubtResult::*, doubts, only_if};
use crate::calls::{IdentityViolation, Side, WrongPort};
use crate::replay::Violation;
use crate::wire::Kind::*;

doubts! {
    /// The fault is that of the party which has sent it there.
    ASTRAY "wrong-port" "the message went to another port than SDP says"
    |e| only_if(e.unmet_duty().and_then(|unmet| e.leg.strayed(unmet.by.other())).is_some_and(|stray| stray.at >= e.at()), Undecided);

    ANSWER_MAY_FOLLOW "deadline" "its answer may have come after the capture"
    |e| match e.suspicion.violation {
        Violation::Identity(IdentityViolation::WrongPort { case: WrongPort::OtherPort { needs_answer: true, .. }, .. }) => e.after(e.at() + e.legs.settings().answer_timeout, WarningOnly),
        _ => RuledOut,
    };

    NO_FLOOR_CONTROL "one-direction" "the capture has no floor control from the server to this client"
    |e| match e.leg.history().has_sent(Side::Server) {
        // Its speech shows that it has had a grant.
        _ if (e.at()..e.at() + e.legs.settings().answer_timeout).contains(&e.leg.uplink_rtp().first().at) => Undecided,
        true => RuledOut,
        false => e.pending(if e.legs.is_two_way(e.leg) { WarningOnly } else { Undecided }),
    };

    /// A server may wait for the groups of a temporary group, or for a revoked talker (6.3.4.8.4, 6.3.4.4.12).
    SLOW_SET_UP "slow-set-up" "the answer has come late, as it may in a temporary group"
    |e| {
        let record = e.leg.history();
        let is_answer = |kind| record.latest(kind).at > e.at() && record.latest(Request).at < e.at();
        if [Granted, Deny, PositionInfo].into_iter().any(is_answer) { WarningOnly } else { e.after(e.legs.now().at.min(record.first().at), RuledOut) }
    };
}
