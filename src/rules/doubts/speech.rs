//! Speech may take another way than floor control, and the capture may lack that.

use super::evidence::{Doubt, DoubtResult::*, doubts, only_if};
use crate::calls::{IN_USE, Leg, Side};
use crate::capture::time::LONG_AGO;
use crate::replay::Violation;
use crate::wire::Kind::*;

doubts! {
    /// The listener has been sent RTP at some time. Or its own is in the capture, and so is that to another listener.
    NO_DOWNLINK "no-downlink" "the capture has no RTP to the listener"
    |e| {
        let has_heard = |leg: &Leg| leg.downlink_rtp().amount().packets > 0;
        let would_show = || {
            (e.leg.uplink_rtp().is_proven() || e.leg.sdp().is_some())
                && e.legs.unplaced_speech_at(e.leg) == LONG_AGO
                && e.members().iter().any(|&it| has_heard(&e.legs[it]))
        };
        only_if(!has_heard(e.leg), e.pending(only_if(e.closing.is_none() || !would_show(), Undecided)))
    };

    UNPLACED "unplaced-rtp" "RTP went to the listener's host that may have been for it"
    |e| only_if(e.legs.unplaced_speech_at(e.leg) >= e.at() - IN_USE, Undecided);

    /// Without its set-up, only RTP that it is sent shows that it has not stopped its unicast media.
    STOPPED_EARLIER "stopped-media" "it may have stopped its unicast media before the capture"
    |e| {
        let has_heard = e.leg.downlink_rtp().first_at() < e.at() + e.window();
        match e.leg.sdp().is_some() && !e.leg.is_on_session() || has_heard {
            true => RuledOut,
            false if e.has_since(&[FlowControl], e.at()) => Undecided,
            false => only_if(e.leg.downlink_rtp().amount().packets == 0, e.pending(WarningOnly)),
        }
    };

    /// It is still in the call if it is told of the floor after the speech that it lacks.
    STOPS_LISTENING "hang-up" "the party may have hung up unseen"
    |e| match e.suspicion.violation {
        Violation::SpeechNotForwarded { until, .. } if e.leg.history().idle_or_taken_at() < until - e.window() => {
            only_if(e.leg.may_end_unseen(), e.pending(Undecided))
        }
        _ => RuledOut,
    };

    STILL_SERVED "hang-up" "the party may have hung up unseen"
    |e| only_if(e.leg.history().sent_at(Side::Server).max(e.leg.downlink_rtp().last().at) <= e.at() + e.window(), e.pending(Undecided));
}
