//! Was the party still there? A party can hang up in SIP that the capture lacks, and owes nothing after that. The call
//! or the capture can also end before the party has had the time to act.

use super::answer::Answer::{self, *};
use super::evidence::Evidence;
use super::labels;
use crate::calls::{Leg, LegKey, Side};
use crate::capture::time::Nanos;
use crate::replay::DutyEnding;
use crate::wire::Kind::*;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Presence {
    /// This end of the leg was still in the call after that time. For the server, that means that it still had the
    /// participant in the call.
    InCall(Side, Nanos),
    /// The server still sent packets after that time to the participant on another leg.
    Addressed(LegKey, Nanos),
    /// The participant was still there as the holder, since one that leaves frees the floor without a message on its
    /// leg. So was the participant on the `rival` leg, where either of two grants may be the older.
    AsHolder { rival: Option<LegKey> },
    /// The call and the capture went on until the unmet duty was due.
    UntilDue,
    /// The call and the capture went on until this time.
    Until(Nanos),
}

impl Presence {
    pub(super) fn answer(self, e: &Evidence<'_>) -> Answer {
        match self {
            Self::InCall(side, at) => in_call(e, side, at),
            Self::Addressed(leg, at) => {
                let has_stayed =
                    e.legs.get(leg).is_some_and(|leg| last_packet_at(leg, Side::Server) > at && !leg.has_ended());
                e.open_until_closed(Undecided(labels::HANG_UP)).only_if(!has_stayed)
            }
            Self::AsHolder { rival } => as_holder(e, rival),
            Self::UntilDue => Undecided(labels::DEADLINE).only_if(may_still_be_due(e)),
            Self::Until(time) => e.ruled_out_after(time, Undecided(labels::DEADLINE)),
        }
    }
}

/// There are three signs that a party has stayed: it sends a later packet; its peer still sends it one when any hang-up
/// would long have arrived; or a SIP dialog in the capture goes on. A message for all who are behind a non-controlling
/// function shows that the server is there, and only suggests that it still has this participant. A relay leaves with
/// the last of those that it acts for.
fn in_call(e: &Evidence<'_>, side: Side, at: Nanos) -> Answer {
    let is_heard = last_packet_at(e.leg, side) > at;
    let is_addressed = last_packet_at(e.leg, side.other()) > at + e.answer_timeout();
    if is_heard || is_addressed {
        return unless_hung_up(e, at);
    }
    if side == Side::Client && e.legs.has_ended_below_relay(e.leg, at) {
        return Undecided(labels::HANG_UP);
    }
    let is_suggested = side == Side::Server && e.told_at() > at;
    let without_sign = e.open_until_closed(if is_suggested { WarningOnly } else { Undecided }(labels::HANG_UP));
    let bye_due = at + e.in_flight();
    let dialog_goes_on = !e.leg.may_end_unseen() && e.leg.ended().is_none_or(|(ended, _)| ended.at > bye_due);
    if dialog_goes_on { e.ruled_out_after(bye_due, without_sign).and(unless_hung_up(e, at)) } else { without_sign }
}

/// A party seems to have stayed after the time `at`. After a BYE that may be the leg's, the signs of that may be those of
/// a neighbour or of another call.
fn unless_hung_up(e: &Evidence<'_>, at: Nanos) -> Answer {
    WarningOnly(labels::HANG_UP).only_if(e.legs.has_unmatched_bye(e.leg, e.fault_at() - e.in_flight()..=at))
}

/// When one end last sent the other anything, be it a message or RTP. What a non-controlling function is sent for all
/// its participants does not count.
fn last_packet_at(leg: &Leg, side: Side) -> Nanos {
    if side == Side::Client || leg.is_served_participant() {
        return leg.last_packet_at(side);
    }
    leg.last_packet_at(side).max(leg.history().idle_or_taken_at()).max(leg.downlink_rtp().last().at)
}

/// A holder has stayed if it goes on as if it had the floor: it releases, or talks on. RTP that may be a neighbour's only
/// suggests that.
fn as_holder(e: &Evidence<'_>, rival: Option<LegKey>) -> Answer {
    let clearly_later = e.fault_at() + e.in_flight();
    let is_untold = |leg: &Leg| leg.history().idle_or_taken_at() < e.fault_at();
    let releases = |leg: &Leg| leg.history().has_since(&[Release], clearly_later) && is_untold(leg);
    let talks_on = |leg: &Leg| {
        let rtp = leg.uplink_rtp();
        // A burst that starts later may be of a new turn, if a Floor Idle or Taken has come in between.
        rtp.last().at > clearly_later && (rtp.first().at <= clearly_later || is_untold(leg))
    };
    let all_holders = |has_sign: &dyn Fn(&Leg) -> bool| {
        has_sign(e.leg) && rival.is_none_or(|rival| e.legs.get(rival).is_some_and(has_sign))
    };
    // A later Floor Idle or Floor Taken to the holder shows that it has not left, so the RTP is taken for its own.
    let is_surely_own = |leg: &Leg| !(leg.has_had_neighbour() && leg.lacks_own_sdp() && is_untold(leg));
    if all_holders(&|leg| releases(leg) || talks_on(leg) && is_surely_own(leg)) {
        return unless_hung_up(e, e.fault_at() + e.disorder());
    }
    if all_holders(&|leg| releases(leg) || talks_on(leg)) {
        return e.open_until_closed(WarningOnly(labels::HANG_UP));
    }
    let is_turn_over =
        e.has_since(&[Idle, Taken, Granted], clearly_later) && e.leg.uplink_rtp().last().at <= clearly_later;
    if is_turn_over { Undecided(labels::HANG_UP) } else { e.open_until_closed(Undecided(labels::HANG_UP)) }
}

/// A party deals with its messages in order. So an answer is due before its deadline, if the party has sent a clearly
/// later message.
fn may_still_be_due(e: &Evidence<'_>) -> bool {
    let Some(duty) = e.unmet_duty() else { return false };
    match duty.ending {
        DutyEnding::Overdue => false,
        DutyEnding::Lost => true,
        DutyEnding::EndedEarly => {
            let has_gone_on = e.leg.history().sent_at(duty.by) > duty.last_at + e.in_flight();
            !(duty.omission.is_of_answer() && has_gone_on) || e.has_since(&[Disconnect], duty.stamp.at)
        }
    }
}
