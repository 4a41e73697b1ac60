//! What the available text of the specification leaves open.

use super::evidence::{Doubt, DoubtResult::*, doubts, only_if};
use crate::calls::{Role, Side};
use crate::replay::{IllegalTransition, Omission, RetransmitLimit, UnmetDuty, Violation};
use crate::wire::Kind::*;

doubts! {
    UNCONFIRMED "unconfirmed" "the available text does not settle this procedure"
    |e| only_if(match e.suspicion.violation {
        Violation::UnmetDuty(UnmetDuty { omission: Omission::MissingAck(kind), by, .. }) => by == Side::Server && kind != Release,
        Violation::IllegalTransition(IllegalTransition::ByParticipant(kind)) => kind == Request,
        _ => true,
    }, WarningOnly);

    PRESSED_AGAIN "pressed-again" "the user may have asked again, or the limit is only a recommendation"
    |e| only_if(matches!(
        e.suspicion.violation,
        Violation::RetransmitLimit(RetransmitLimit::TooMany { has_pace: false, .. }) | Violation::RetransmitLimit(RetransmitLimit::TooLong { kind: Request, .. })
    ), WarningOnly);

    LONGER_T3 "longer-t3" "the server's T3 may be longer than the default; state it under [timers]"
    |e| only_if(matches!(e.suspicion.violation, Violation::RevokeIgnored { deadline: None, .. }), WarningOnly);

    /// An upgrade to an emergency call asks for the floor in SIP, and may be queued (6.3.4.4.12).
    IMPLICIT "implicit-request" "it may answer a request in SIP that the capture lacks"
    |e| only_if(e.suspicion.violation == Violation::IllegalTransition(IllegalTransition::AnswersNoRequest(PositionInfo)) && e.leg.sdp().is_none(), WarningOnly);

    /// The grant that would explain it may have got no further than a relay. It is judged on the leg above, unless
    /// that is a non-controlling function's, which is told of no talker that is behind it.
    NOT_PASSED_ON "relay" "a relay stands between the two"
    |e| only_if(e.leg.is_tagged() || e.leg.is_relay(Side::Server), Undecided);

    /// A non-controlling function answers a participant's stray RTP by itself (6.5.5.3.9).
    PASSED_UP "relay" "a relay stands between the two"
    |e| match Side::BOTH.map(|side| e.leg.role(side)) {
        [Role::Participant, Role::NonControlling] => RuledOut,
        _ => (RELAY.weigh)(e),
    };

    /// A non-controlling function that has revoked a former talker's stray RTP keeps its next Release, however late
    /// (6.5.5.3.10). The answer to a request that was withdrawn so is discarded.
    KEPT_RELEASE "relay" "the relay may have kept a Floor Release to itself"
    |e| {
        let may_have_talked = e.leg.is_tagged() && e.has_since(&[Release], e.leg.history().first().at);
        match e.unmet_duty().filter(|_| may_have_talked).map(|unmet| unmet.omission) {
            // If it releases next, it has taken up the grant.
            Some(Omission::MissingAck(Granted)) if !e.has_since(&[Request], e.at()) => only_if(!e.has_since(&[Release], e.at()), e.pending(WarningOnly)),
            Some(Omission::MissingAck(Granted | Deny | PositionInfo)) => WarningOnly,
            _ => RuledOut,
        }
    };

    /// A relay has a machine of its own, and a participant behind one may get what is meant for all.
    RELAY "relay" "a relay stands between the two"
    |e| only_if(Side::BOTH.iter().any(|&side| e.leg.is_relay(side)) || e.leg.role(Side::Client) != Role::Participant, Undecided);
}
