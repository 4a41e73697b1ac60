//! Floor Idle and Floor Taken may go by an MBMS subchannel, seen or not (10.2).

use super::evidence::{Doubt, DoubtResult::*, doubts, only_if};
use crate::calls::Side;
use crate::capture::time::LONG_AGO;
use crate::replay::Omission;
use crate::wire::Kind::*;

doubts! {
    MBMS "mbms" "it may have been told on an MBMS subchannel"
    |e| only_if(e.legs.may_listen_to_mbms(e.leg), Undecided);

    /// The server's state for it may have moved on there.
    MBMS_STATE "mbms" "it may have been told on an MBMS subchannel"
    |e| {
        let is_in_use = e.legs.mbms_at() > e.leg.history().idle_or_taken_at();
        only_if(is_in_use || e.legs.has_stand_in(e.leg) && !e.leg.is_relay(Side::Client), Undecided)
    };

    /// Its turn may have ended there, although the message at hand has come by unicast.
    MBMS_MEANWHILE "mbms" "it may have been told on an MBMS subchannel"
    |e| only_if(e.legs.mbms_at() > e.suspicion.since + e.window(), Undecided);

    /// Then only its speech shows that its turn had not ended.
    MBMS_HOLDER "mbms" "it may have been told on an MBMS subchannel"
    |e| {
        let is_talking = e.leg.uplink_rtp().is_steady(e.at(), e.window()) && e.leg.uplink_rtp().first().at < e.at();
        let may_be_told = e.legs.may_listen_to_mbms(e.leg) || e.legs.mbms_at() >= e.at() - e.disorder();
        if may_be_told && !is_talking { Undecided } else { only_if(!is_talking, e.after(e.at() + e.window(), RuledOut)) }
    };

    /// A repeat shows that no answer has come by any way, unless the subchannel has had one since.
    MBMS_ANSWER "mbms" "it may have been told on an MBMS subchannel"
    |e| match e.unmet_duty().filter(|unmet| e.legs.may_listen_to_mbms(e.leg) || unmet.omission == Omission::UnansweredRelease && e.legs.mbms_at() >= unmet.last_at) {
        Some(unmet) if e.legs.mbms_at() >= unmet.last_at => Undecided,
        unmet => only_if(unmet.is_some_and(|unmet| unmet.omission == Omission::UnansweredRelease && unmet.certain < 2), Undecided),
    };

    /// A participating function drops all but the first copy (10.2.3.2).
    MBMS_RELAY "mbms" "it may have been told on an MBMS subchannel"
    |e| {
        let is_notice = matches!(e.unmet_duty().map(|unmet| unmet.omission), Some(Omission::RelayNotForwarded(Idle | Taken | ReleaseMulti)));
        only_if(is_notice && e.legs.mbms_at() != LONG_AGO, Undecided)
    };

    /// A Floor Taken there may arrive ahead of the grant, and end the request. Then it neither speaks nor releases.
    OVERTAKEN_BY_MBMS "mbms" "a Floor Taken on MBMS may have changed its state"
    |e| {
        let is_for_grant = e.unmet_duty().is_some_and(|unmet| unmet.omission == Omission::MissingAck(Granted));
        let has_taken_it = e.leg.uplink_rtp().last().at > e.at() || e.has_since(&[Release], e.at());
        only_if(is_for_grant && !has_taken_it && e.legs.mbms_at() >= e.at() && e.legs.may_listen_to_mbms(e.leg), WarningOnly)
    };

    /// The function forgets its numbers with its last Unmap (10.2.3), which the first copy may have overtaken.
    UNMAPPED "crossing" "it crossed another message"
    |e| match e.has_since(&[Unmap], e.at() - e.disorder()) {
        true => Undecided,
        false => e.after(e.at() + e.disorder(), RuledOut),
    };

    STAND_IN "mbms" "a Floor Taken on MBMS may have changed its state"
    |e| {
        let is_for_one = e.unmet_duty().is_some_and(|it| it.by == Side::Client && !matches!(it.omission, Omission::MissingAck(Idle | Taken)));
        only_if(is_for_one && e.legs.has_stand_in(e.leg) && !e.leg.is_relay(Side::Client), WarningOnly)
    };
}
