//! A party can hang up unseen, in SIP that the capture lacks, and another call can take over its ports.

use super::evidence::{Doubt, DoubtResult::*, doubts, only_if};
use crate::calls::{Closing, JOINING_NUMBERS, Leg, SHARING_SHOWS, Side};
use crate::capture::time::LONG_AGO;
use crate::machine::{Timer, towards};
use crate::replay::{Omission, Violation};
use crate::wire::Kind::*;

doubts! {
    /// It is still there if it is heard later, or if its peer goes on as if it were.
    HUNG_UP "hang-up" "the party may have hung up unseen"
    |e| {
        let Some(unmet) = e.unmet_duty() else { return RuledOut };
        let after = unmet.stamp.at.max(if unmet.by == Side::Server { unmet.last_at } else { LONG_AGO }) + e.window();
        let is_repeated = unmet.certain > 1 && unmet.last_at - unmet.stamp.at > e.window();
        // If it had to wait for a revoked talker, the client may have hung up before the answer was due.
        let may_wait = unmet.omission == (Omission::UnansweredRequest { is_implicit: false }) && unmet.found_in & towards::TAKEN != 0 && e.leg.may_end_unseen()
            && e.may_have_revoked(unmet.stamp.at - e.window());
        let is_in_dialog = unmet.by == Side::Server && !e.leg.may_end_unseen() && !e.leg.has_ended();
        let peer_goes_on = unmet.omission != Omission::MissingRelease
            && e.leg.history().sent_at(unmet.by.other()) > after + e.legs.settings().answer_timeout;
        let is_there = is_repeated && !may_wait || is_in_dialog || peer_goes_on || e.leg.heard_at(unmet.by) > after;
        only_if(!is_there, e.pending(if is_repeated { e.unless_mute() } else { Undecided }))
    };

    STOPPED_BY_HANGING_UP "hang-up" "the party may have hung up unseen"
    |e| match e.suspicion.violation {
        Violation::RevokeIgnored { deadline: Some(at), .. } if e.leg.heard_at(Side::Client) <= at => {
            only_if(e.leg.history().idle_or_taken_at() <= at + e.legs.settings().answer_timeout, e.pending(WarningOnly))
        }
        _ => RuledOut,
    };

    /// A listener is still in the call if it is later told of the floor.
    LEFT "hang-up" "the party may have hung up unseen"
    |e| only_if(e.leg.history().idle_or_taken_at() <= e.at() + e.window(), e.pending(Undecided));

    NAMED_HAS_LEFT "hang-up" "the party may have hung up unseen"
    |e| only_if(e.leg.history().sent_at(Side::Server).max(e.leg.history().idle_or_taken_at()) < e.at() - e.window(), e.pending(Undecided));

    /// The holder is heard again, or is told when its turn ends.
    SILENT_HOLDER "hang-up" "the party may have hung up unseen"
    |e| {
        let is_there = e.leg.heard_at(Side::Client).max(e.leg.history().sent_at(Side::Server)) >= e.at();
        only_if(!is_there && e.leg.may_end_unseen(), e.pending(WarningOnly))
    };

    /// The relay goes on serving the leg that the message was for.
    NOT_SERVED "hang-up" "the party may have hung up unseen"
    |e| {
        let is_downward = e.unmet_duty().is_some_and(|unmet| unmet.by == Side::Client);
        only_if(is_downward && e.leg.history().sent_at(Side::Server) <= e.at() + e.window(), e.pending(Undecided))
    };

    /// The holder goes on as if it had the floor. Where either of two grants may be the older, both have to.
    HOLDER_GONE "hang-up" "the party may have hung up unseen"
    |e| {
        let after = e.at() + e.window();
        let goes_on = |leg: &Leg| {
            let (record, speech) = (leg.history(), leg.uplink_rtp());
            speech.last().at > after && (speech.first().at <= after || record.idle_or_taken_at() < e.at())
                || record.has_since(&[Release], after) && record.idle_or_taken_at() < e.at()
        };
        let rival = if let Violation::DoubleGrant { rival, .. } = e.suspicion.violation { rival } else { None };
        let is_over = e.has_since(&[Idle, Taken, Granted], after) && e.leg.uplink_rtp().last().at <= after;
        match goes_on(e.leg) && rival.is_none_or(|rival| e.legs.get(rival).is_some_and(goes_on)) {
            true => RuledOut,
            false => if is_over { Undecided } else { e.pending(Undecided) },
        }
    };

    /// Its evidence spans a pause, and no sequence number has shown that the same call goes on.
    ANOTHER_CALL: recheck_until_decided "another-call" "a new call may have begun on these ports"
    |e| {
        let (record, since, t4) = (e.leg.history(), e.suspicion.since, e.legs.settings().timer(Timer::T4));
        // What comes after such a pause proves nothing about a suspicion from before it.
        let unsure = |resumed_at| if e.at() < resumed_at { Undecided } else { WarningOnly };
        match record.gap().filter(|gap| gap.resumed_at > since) {
            _ if record.break_at() > since => unsure(record.break_at()),
            Some(_) if e.closing == Some(Closing::NextCall) => Undecided,
            // RTP after T4 is how a call begins that SDP has granted, and its first numbers may follow on by chance.
            Some(gap) if gap.resumed_at - since > t4 && e.leg.uplink_rtp().first().at == gap.resumed_at => {
                let is_past_first = e.leg.sequence().latest().is_some_and(|it| it.number >= JOINING_NUMBERS);
                if is_past_first { e.pending(Undecided) } else { Undecided }
            }
            Some(gap) => e.pending(only_if(gap.has_sign, unsure(gap.resumed_at))),
            // The answer to what has ended the pause may yet have another's SSRC. After a long one, so may whatever the
            // client sends first.
            None => {
                let awaits_client = record.pause() >= SHARING_SHOWS && record.sent_at(Side::Client) < record.resumed_at();
                let wait = if awaits_client { SHARING_SHOWS } else { e.window() };
                only_if(record.resumed_at() > since, e.after(record.resumed_at() + wait, RuledOut))
            }
        }
    };

    REJOINED: recheck_until_decided "another-call" "it may have joined a new call on the same ports"
    |e| {
        let is_first = matches!(e.suspicion.violation, Violation::StaleSequenceNumber { number, .. } if number <= JOINING_NUMBERS);
        only_if(is_first && e.leg.history().break_at() > e.suspicion.since, WarningOnly)
    };

    /// The message that ends a long silence has a number that a new call could start with, or comes after T4.
    OPENS_CALL "another-call" "a new call may have begun on these ports"
    |e| {
        let latest = e.leg.sequence().latest().filter(|latest| latest.frame == e.suspicion.stamp.frame);
        match latest.filter(|_| e.leg.may_end_unseen()) {
            Some(latest) if latest.number <= JOINING_NUMBERS => Undecided,
            latest => only_if(latest.is_some() && e.at() - e.suspicion.since > e.legs.settings().timer(Timer::T4), WarningOnly),
        }
    };

    /// On a pre-established session, the originator's floor control may come ahead of its Connect.
    NEXT_CONNECT "another-call" "a new call may have begun on these ports"
    |e| match e.leg.is_on_session() && e.leg.history().first().frame == e.suspicion.stamp.frame {
        true if e.has_since(&[Connect], e.at()) => NoFault,
        true => e.after(e.at() + e.legs.settings().answer_timeout, Undecided),
        false => RuledOut,
    };

    /// A talker whose turn T1 has ended may speak again (6.2.4.5.2). The server's Revoke then settles it.
    EARLIER_TURN "earlier-grant" "it may hold a grant from before the capture"
    |e| match e.suspicion.violation {
        // So may one in the SDP of a new call, until a sequence number shows that the old one goes on.
        _ if e.leg.history().gap().is_some_and(|gap| gap.has_sign) => e.pending(Undecided),
        Violation::MediaWithoutFloor { may_hold: true, .. } if e.has_since(&[Revoke], e.at() - e.window()) => Undecided,
        Violation::MediaWithoutFloor { may_hold: true, .. } => match e.after(e.at() + e.window(), Undecided) {
            RuledOut => WarningOnly,
            weight => weight,
        },
        _ => RuledOut,
    };
}
