//! Floor Idle and Floor Taken may reach a participant on an MBMS subchannel (10.2), whether or not the capture has that
//! subchannel. Nothing in the capture says who listens to one.

use crate::calls::Side;
use crate::capture::time::LONG_AGO;
use crate::replay::Omission;
use crate::rules::doubts::doubt::Doubt;
use crate::rules::doubts::evidence::Evidence;
use crate::rules::doubts::labels;
use crate::rules::doubts::result::{DoubtResult::*, only_if};
use crate::wire::Kind::*;

/// The participant may get on MBMS what its leg lacks. Ruled out if it has been sent a Floor Idle or Taken by unicast,
/// and no subchannel has carried floor control clearly later.
pub const MAY_LISTEN_ON_MBMS: Doubt =
    Doubt::new(labels::TOLD_ON_MBMS, |e| only_if(e.legs.may_listen_to_mbms(e.leg), Undecided));

/// A message on MBMS may have moved the server's state for this participant on. Ruled out if no subchannel has carried
/// floor control since the leg's latest Floor Idle or Taken, and no participating function may use one unseen.
pub const STATE_MAY_HAVE_CHANGED_ON_MBMS: Doubt = Doubt::new(labels::TOLD_ON_MBMS, |e| {
    let is_mbms_in_use = e.legs.mbms_at() > e.leg.history().idle_or_taken_at();
    only_if(is_mbms_in_use || may_use_mbms_unseen(e), Undecided)
});

/// A message on MBMS may have ended the holder's turn earlier, although the message at hand has come by unicast. Ruled
/// out if no subchannel has carried floor control later than a window after the start of the evidence.
pub const TURN_MAY_HAVE_ENDED_ON_MBMS: Doubt =
    Doubt::new(labels::TOLD_ON_MBMS, |e| only_if(e.legs.mbms_at() > e.evidence_since() + e.in_flight(), Undecided));

/// The holder may have been told on MBMS that its turn was over. Steady RTP across the time of the fault shows that the
/// turn went on. Without that RTP, the doubt is ruled out only if a window passes with no sign that MBMS is in use.
pub const HOLDER_MAY_BE_TOLD_ON_MBMS: Doubt = Doubt::new(labels::TOLD_ON_MBMS, |e| {
    let rtp = e.leg.uplink_rtp();
    let is_talking = rtp.is_steady(e.fault_at(), e.in_flight()) && rtp.first().at < e.fault_at();
    let may_be_told = e.legs.may_listen_to_mbms(e.leg) || e.legs.mbms_at() >= e.fault_at() - e.disorder();
    if is_talking {
        RuledOut
    } else if may_be_told {
        Undecided
    } else {
        e.ruled_out_after(e.fault_at() + e.in_flight(), RuledOut)
    }
});

/// The answer to a participant's message may have gone by MBMS. That is possible if a subchannel has carried floor
/// control since the last send. A Floor Release may also be answered on a subchannel that the capture lacks; a repeat
/// of the Floor Release rules that out, since it shows that no answer came by any way.
pub const ANSWER_MAY_BE_ON_MBMS: Doubt = Doubt::new(labels::TOLD_ON_MBMS, |e| {
    let Some(duty) = e.unmet_duty() else { return RuledOut };
    let may_listen = e.legs.may_listen_to_mbms(e.leg);
    let is_release = duty.omission == Omission::UnansweredRelease;
    if e.legs.mbms_at() >= duty.last_at {
        only_if(may_listen || is_release, Undecided)
    } else {
        only_if(may_listen && is_release && duty.certain_sends < 2, Undecided)
    }
});

/// A participating function sends one copy of a message for all listeners on MBMS, and drops the other copies
/// (10.2.3.2). Ruled out for a message to one participant, and if the capture has shown no subchannel.
pub const MAY_BE_FORWARDED_ON_MBMS: Doubt = Doubt::new(labels::TOLD_ON_MBMS, |e| {
    let omission = e.unmet_duty().map(|duty| duty.omission);
    let is_for_all = matches!(omission, Some(Omission::RelayNotForwarded(Idle | Taken | ReleaseMulti)));
    only_if(is_for_all && e.legs.mbms_at() != LONG_AGO, Undecided)
});

/// A Floor Granted gets no Ack, but a Floor Taken on MBMS may have arrived first and ended the request. Ruled out if
/// the participant takes the grant up, by RTP or a Floor Release, or if it cannot have had a message on MBMS since.
pub const MBMS_MAY_HAVE_OVERTAKEN_GRANT: Doubt = Doubt::new(labels::TAKEN_ON_MBMS, |e| {
    let is_for_grant = e.unmet_duty().is_some_and(|duty| duty.omission == Omission::MissingAck(Granted));
    let has_taken_grant_up = e.leg.uplink_rtp().last().at > e.fault_at() || e.has_since(&[Release], e.fault_at());
    let may_have_had_taken = e.legs.mbms_at() >= e.fault_at() && e.legs.may_listen_to_mbms(e.leg);
    only_if(is_for_grant && !has_taken_grant_up && may_have_had_taken, WarningOnly)
});

/// Behind a participating function, a Floor Taken on a subchannel that the capture lacks may have put the participant
/// in a state that owes no Ack. Ruled out for the Ack of a Floor Idle or Taken, and where there is no such function.
pub const UNSEEN_MBMS_MAY_EXCUSE_ACK: Doubt = Doubt::new(labels::TAKEN_ON_MBMS, |e| {
    let is_participants_own = e
        .unmet_duty()
        .is_some_and(|duty| duty.by == Side::Client && !matches!(duty.omission, Omission::MissingAck(Idle | Taken)));
    only_if(is_participants_own && may_use_mbms_unseen(e), WarningOnly)
});

/// Whether a participating function acts for the leg's participant, and the capture lacks the legs below that function.
fn may_use_mbms_unseen(e: &Evidence<'_>) -> bool {
    e.legs.client_is_participating_function(e.leg) && !e.leg.is_relay(Side::Client)
}
