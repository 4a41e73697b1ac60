//! A relay, which is a participating function (6.4) or a non-controlling function (6.5), adds, keeps and answers
//! messages by itself. A leg that ends at one does not show all that the participant or the server beyond it has seen.

use crate::calls::{Role, Side};
use crate::replay::Omission;
use crate::rules::doubts::doubt::Doubt;
use crate::rules::doubts::evidence::Evidence;
use crate::rules::doubts::labels;
use crate::rules::doubts::result::{DoubtResult::*, only_if};
use crate::wire::Kind::*;

/// A relay has a machine of its own, and a participant behind one may get what is meant for all. Ruled out on a leg
/// that runs straight from a participant to its server.
pub const RELAY_MAY_ACT_BY_ITSELF: Doubt = Doubt::new(labels::RELAY, |e| only_if(has_relay(e), Undecided));

/// The grant that would explain the suspicion may have got no further than a relay. The leg above the relay is checked
/// instead, unless the relay is a non-controlling function, which is told of no talker that it serves itself. Ruled out
/// if the leg's server is no relay and its participant is not behind a non-controlling function.
pub const GRANT_MAY_HAVE_STOPPED_AT_RELAY: Doubt =
    Doubt::new(labels::RELAY, |e| only_if(e.leg.is_served_participant() || e.leg.is_relay(Side::Server), Undecided));

/// With a relay on the leg, another than the leg's server may have to revoke RTP that is sent without the floor. Ruled
/// out without a relay, and below a non-controlling function, which sends that Floor Revoke by itself (6.5.5.3.9).
pub const REVOKE_MAY_BE_OWED_ELSEWHERE: Doubt = Doubt::new(labels::RELAY, |e| {
    let is_below_non_controlling =
        e.leg.role(Side::Client) == Role::Participant && e.leg.role(Side::Server) == Role::NonControlling;
    only_if(!is_below_non_controlling && has_relay(e), Undecided)
});

/// A non-controlling function that has revoked the stray RTP of a former talker keeps that participant's next Floor
/// Release to itself, however late it comes (6.5.5.3.10). If the Floor Release withdrew a request, the participant
/// discards the server's answer, and sends no Ack. Ruled out if the participant has never been seen to release, or if
/// it releases after a Floor Granted with no new request, which shows that it took the grant up.
pub const RELAY_MAY_HAVE_KEPT_RELEASE: Doubt = Doubt::new(labels::RELAY_KEPT_RELEASE, |e| {
    let may_be_former_talker = e.leg.is_served_participant() && e.has_since(&[Release], e.leg.history().first().at);
    if !may_be_former_talker {
        return RuledOut;
    }
    match e.unmet_duty().map(|duty| duty.omission) {
        Some(Omission::MissingAck(Granted)) if !e.has_since(&[Request], e.fault_at()) => {
            only_if(!e.has_since(&[Release], e.fault_at()), e.open_until_closed(WarningOnly))
        }
        Some(Omission::MissingAck(Granted | Deny | PositionInfo)) => WarningOnly,
        _ => RuledOut,
    }
});

/// What looks like too many repeats of a Floor Release may be answers to the Floor Revokes that a non-controlling
/// function sends by itself (6.5.5.3.9). Ruled out unless the participant is behind such a function.
pub const RELEASES_MAY_ANSWER_RELAY: Doubt =
    Doubt::new(labels::RELAY, |e| only_if(e.leg.is_served_participant(), Undecided));

/// The leg may not show when a timer started and stopped: a relay drops and adds messages, and a message on MBMS may
/// have stopped the timer. Ruled out if the suspected party is no relay, and MBMS has not been in use since the
/// evidence began.
pub const TIMER_EVENTS_MAY_BE_UNSEEN: Doubt = Doubt::new(labels::RELAY_OR_MBMS, |e| {
    let is_suspected = |side| e.leg.party(side) == e.suspicion.by;
    let is_by_relay = Side::BOTH.iter().any(|&side| e.leg.is_relay(side) && is_suspected(side));
    let may_use_mbms =
        e.legs.mbms_at() >= e.evidence_since() - e.in_flight() || e.legs.client_is_participating_function(e.leg);
    let is_by_server_at_client_end = e.leg.role(Side::Client) != Role::Participant && is_suspected(Side::Client);
    only_if(is_by_relay || may_use_mbms || is_by_server_at_client_end, Undecided)
});

/// Whether an end of the leg is seen to be a relay, or its client's end has another role than a participant's.
fn has_relay(e: &Evidence<'_>) -> bool {
    Side::BOTH.iter().any(|&side| e.leg.is_relay(side)) || e.leg.role(Side::Client) != Role::Participant
}
