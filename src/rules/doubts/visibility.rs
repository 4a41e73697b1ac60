//! Can the capture see this path? What seems to be missing, or would explain the suspicion, may have gone by a way that
//! the capture lacks or cannot read. And a packet that the capture has may never have arrived.

use super::answer::Answer::{self, *};
use super::evidence::Evidence;
use super::labels;
use crate::calls::{Leg, Role, Side};
use crate::capture::time::{LONG_AGO, NEVER, Nanos};
use crate::replay::LossElsewhere;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Path {
    /// The fields of the leg's messages, which encryption may hide.
    Plaintext,
    /// Both directions of the leg.
    BothDirections,
    /// The server's floor control, on a leg that SIP alone has shown.
    FromServer,
    /// The RTP to the listener.
    DownlinkRtp,
    /// The SIP of the leg, in which an upgrade asks for the floor (6.3.4.4.12).
    Sip,
    /// The SIP of the leg, if the call's Floor Indicator turns to emergency or imminent peril at about the time of the
    /// fault.
    SipOfUpgrade,
    /// The INVITE or the REFER that has set the call up, and says of what type it is.
    SetUp,
    /// The leg of the participant who had the floor.
    Talker,
    /// The leg of one who may have had a short turn just before the grant on this leg.
    TalkerBefore { granted_at: Nanos },
    /// The leg at this time, which may lie before the capture.
    At(Nanos),
    /// The way from the capture point to the party that owes a duty: has the message that created the duty arrived?
    Delivery,
    /// What each off-network device has received.
    Sidelink,
    /// An MBMS subchannel (10.2) in the capture, if it has carried floor control later than `since`. Nothing in the
    /// capture says who listens to it.
    Subchannel { since: Nanos },
    /// An MBMS subchannel that the capture lacks, for a participant that has had no Floor Idle or Taken by unicast.
    UncapturedSubchannel,
    /// What lies beyond this end of the leg, if that end is a relay. A relay adds, keeps and answers messages by itself.
    Beyond(Side),
    /// The network between several capture points, where it has lost a message that the leg does not show as lost.
    BetweenPoints,
    /// What passes between a non-controlling function (6.5) and the participant that it serves.
    BelowNonControlling,
    /// What passes between a participating function (6.4) and its participant, if the capture has only the leg above.
    BelowParticipating,
}

impl Path {
    pub(super) fn answer(self, e: &Evidence<'_>) -> Answer {
        let leg = e.leg;
        match self {
            Self::Plaintext => Undecided(labels::ENCRYPTED).only_if(leg.is_encrypted()),
            Self::BothDirections => {
                e.open_until_closed(Undecided(labels::ONE_DIRECTION)).only_if(!e.legs.is_two_way(leg))
            }
            Self::FromServer => from_server(e),
            Self::DownlinkRtp => downlink_rtp(e),
            Self::Sip => Undecided(labels::IMPLICIT_REQUEST).only_if(leg.sdp().is_none()),
            Self::SipOfUpgrade => {
                let near_fault = e.fault_at() - e.answer_timeout()..=e.fault_at() + e.answer_timeout();
                let shows_upgrade = |leg: &Leg| leg.upgrade_indicated_at().is_some_and(|at| near_fault.contains(&at));
                Self::Sip.answer(e).only_if(shows_upgrade(leg) || e.legs_of_call().any(shows_upgrade))
            }
            Self::SetUp => Undecided(labels::SET_UP).only_if(!leg.terms().is_set_up_seen),
            Self::Talker => Undecided(labels::UNSEEN_TALKER).only_if(e.may_have_revoked(NEVER)),
            Self::TalkerBefore { granted_at } => talker_before(e, granted_at),
            Self::At(time) => {
                let followed_since = e.replay.followed_since(e.suspicion.evidence_leg);
                Undecided(labels::BEFORE_CAPTURE).only_if(time <= followed_since)
            }
            Self::Delivery => delivery(e),
            Self::Sidelink => Undecided(labels::SIDELINK),
            Self::Subchannel { since } if e.legs.mbms_at(e.leg) > since => Undecided(labels::MBMS),
            // The copy on the subchannel may be slower than those on the legs.
            Self::Subchannel { .. } => e.wait_until(e.fault_at() + e.in_flight()),
            Self::UncapturedSubchannel => uncaptured_subchannel(e),
            Self::Beyond(side) => {
                let acts_for_participant = side == Side::Client && leg.role(side) != Role::Participant;
                Undecided(labels::RELAY).only_if(leg.is_relay(side) || acts_for_participant)
            }
            Self::BetweenPoints => match e.suspicion.loss_elsewhere {
                Some(LossElsewhere::BeyondRelay) => Undecided(labels::LOST_BEYOND_RELAY),
                Some(LossElsewhere::AtDistantRelay) => Undecided(labels::DISTANT_RELAY),
                Some(LossElsewhere::WhileNotCapturing) => Undecided(labels::POINT_STOPPED),
                Some(LossElsewhere::OfCallControl) => Undecided(labels::LOST_CALL_CONTROL),
                Some(LossElsewhere::Possible) => WarningOnly(labels::MAY_BE_LOST),
                None => RuledOut,
            },
            Self::BelowNonControlling => Undecided(labels::RELAY).only_if(leg.is_served_participant()),
            Self::BelowParticipating => {
                let lacks_legs_below = e.legs.client_is_participating_function(leg) && !leg.is_relay(Side::Client);
                Undecided(labels::RELAY).only_if(lacks_legs_below)
            }
        }
    }
}

/// Seen if the server sends any message on the leg. Not seen if the client has begun to talk as if it had an answer.
fn from_server(e: &Evidence<'_>) -> Answer {
    let time_for_answer = e.fault_at()..e.fault_at() + e.answer_timeout();
    if time_for_answer.contains(&e.leg.uplink_rtp().first().at) {
        Undecided(labels::NO_SERVER_MESSAGES)
    } else if e.leg.history().has_sent(Side::Server) {
        RuledOut
    } else if e.legs.is_two_way(e.leg) {
        e.open_until_closed(WarningOnly(labels::NO_SERVER_MESSAGES))
    } else {
        e.open_until_closed(Undecided(labels::NO_SERVER_MESSAGES))
    }
}

/// A listener that was told of such a turn would then be told of the grant. That it was not rules the turn out only if
/// the server has told another listener of the grant.
fn talker_before(e: &Evidence<'_>, granted_at: Nanos) -> Answer {
    let is_told_of_grant = |leg: &Leg| {
        let latest = leg.sequence().latest().filter(|latest| latest.at >= granted_at - e.disorder());
        latest.is_some_and(|latest| e.legs.is_named(e.suspicion.evidence_leg, latest.talker) == Some(true))
    };
    let if_none_is_told = match e.wait_until(granted_at + e.in_flight()) {
        RuledOut => Undecided(labels::UNSEEN_TALKER),
        open => open,
    };
    if_none_is_told.only_if(!e.legs_of_call().any(is_told_of_grant))
}

/// Seen if the listener gets any RTP. Failing that, it is taken as seen at the close of the leg if the listener's media
/// stream is known, no RTP to its host is unaccounted for, and another leg of the call has got RTP.
fn downlink_rtp(e: &Evidence<'_>) -> Answer {
    let has_got_rtp = |leg: &Leg| leg.downlink_rtp().amount().packets > 0;
    if has_got_rtp(e.leg) {
        return RuledOut;
    }
    let would_show = || {
        let is_stream_known = e.leg.uplink_rtp().is_proven() || e.leg.sdp().is_some();
        is_stream_known && e.legs.unattributed_rtp_at(e.leg) == LONG_AGO && e.legs_of_call().any(has_got_rtp)
    };
    e.open_until_closed(Undecided(labels::NO_DOWNLINK).only_if(e.closing.is_none() || !would_show()))
}

/// A message to another port than SDP says is its sender's fault, and not that of the party which does not react. If a
/// repeat has made an omission good, the first send may have been lost, which is why there are repeats (6.3.4.3.4).
fn delivery(e: &Evidence<'_>) -> Answer {
    let Some(duty) = e.unmet_duty() else { return RuledOut };
    let is_misaddressed = e.leg.sent_to_wrong_port(duty.by.other()).is_some_and(|message| message.at >= e.fault_at());
    let if_misaddressed = Undecided(labels::WRONG_PORT).only_if(is_misaddressed);
    let may_be_lost = duty.is_made_good_by_repeat && !e.suspicion.is_seen_at_both_ends;
    if_misaddressed.and(WarningOnly(labels::REPEATED).only_if(may_be_lost))
}

/// A participant that is sent the speech by unicast is on no subchannel. One that is told of the floor by unicast only
/// later may have left a subchannel in between.
fn uncaptured_subchannel(e: &Evidence<'_>) -> Answer {
    let rtp = e.leg.downlink_rtp();
    if rtp.first_at() <= e.fault_at() + e.in_flight() && rtp.last().at > e.fault_at() {
        RuledOut
    } else if e.told_at() != LONG_AGO {
        WarningOnly(labels::MBMS)
    } else {
        e.open_until_closed(Undecided(labels::MBMS))
    }
}
