//! Does the server end a turn at the right time? It must do so when the talker falls silent (T1) or talks for too long
//! (T2), and must not do so without a cause.

use crate::calls::{LegKey, RTP_PAUSE, Role, Side, T1_MAX, TIMER_TICK};
use crate::capture::time::{Nanos, SECOND};
use crate::machine::{Timer, towards};
use crate::replay::context::Context;
use crate::replay::states::grant_status::{DualPart, GrantStatus};
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::Violation;
use crate::rule::Rule;
use crate::wire::Kind;

/// The time by which the talker has surely passed the Duration of its grant, and a Floor Revoke should have been seen.
pub fn revoke_due(cx: &Context<'_>, grant_status: &GrantStatus) -> Option<Nanos> {
    let turn = grant_status.turn().filter(|turn| turn.duration > 0 && !turn.is_reported)?;
    let t2_expiry = turn.talking_since?.at + Nanos::from(turn.duration) * SECOND;
    Some(t2_expiry + TIMER_TICK + 2 * cx.settings.in_flight)
}

/// No Floor Revoke has come by the time `revoke_due` (6.3.4.4.4). If the talker is pausing, nothing is suspected yet,
/// and its next RTP enters the duty again.
pub fn on_revoke_overdue(cx: &mut Context<'_>, key: LegKey, grant_status: &mut GrantStatus) {
    let Some(due) = revoke_due(cx, grant_status) else { return };
    let Some(turn) = grant_status.turn() else { return };
    let Some(first) = turn.talking_since else { return };
    let last = cx.legs[key].uplink_rtp().last();
    let is_pausing = last.at < due - cx.settings.in_flight / 2;
    if is_pausing {
        return;
    }
    let violation = Violation::TalkTimeExceeded { granted: turn.duration, talked: last.at - first.at };
    let suspicion = Suspicion::new(cx.legs, key, Side::Server, violation, last)
        .since(turn.renewed_at)
        .citing(EvidenceRole::Grant, [turn.granted.frame])
        .citing(EvidenceRole::FirstMedia, [first.frame])
        .in_state(&towards::MACHINE, towards::PERMITTED);
    cx.suspect(suspicion);
    grant_status.mark_reported();
}

/// The current frame shows that the server still has the participant as the holder. Checks that the participant has not
/// been silent for longer than T1, at whose expiry the server must free the floor (6.3.4.4.3).
pub fn check_silence(cx: &mut Context<'_>, key: LegKey, grant_status: &mut GrantStatus) {
    let Some(turn) = grant_status.turn() else { return };
    let leg = &cx.legs[key];
    let last_rtp = leg.uplink_rtp().before(cx.now);
    let silent_since = turn.renewed_at.max(last_rtp.at);
    let silent = cx.now.at - silent_since;
    let limit = longest_silence(cx, grant_status.dual());
    let is_too_long = silent > limit + TIMER_TICK + cx.settings.in_flight;
    if is_too_long && leg.uplink_rtp().is_followed() && !turn.is_reported {
        // RTP that may be the participant's would have restarted T1.
        let may_have_talked = turn.has_unattributed_rtp;
        let has_talked = turn.grant_to_rtp.is_some();
        let suspicion = cx
            .suspicion_against(key, Side::Server, Violation::FloorNotFreed { holder: leg.client(), silent, limit })
            .since(silent_since)
            .citing(EvidenceRole::Grant, [turn.granted.frame])
            .citing(EvidenceRole::LatestMedia, has_talked.then_some(last_rtp.frame))
            .in_state(&towards::MACHINE, towards::PERMITTED);
        cx.suspect(suspicion.excused_by_state_if(may_have_talked));
        if !may_have_talked {
            grant_status.mark_reported();
        }
    }
}

/// The longest that T1 can be. The overriding talker of a dual floor has T11 in its place, while the other talks.
fn longest_silence(cx: &Context<'_>, part: DualPart) -> Nanos {
    let longest = |timer| cx.settings.stated(timer).unwrap_or(T1_MAX);
    if part == DualPart::Overriding { longest(Timer::T1).max(longest(Timer::T11)) } else { longest(Timer::T1) }
}

/// A message of this `kind` ends a turn, with no Floor Release or Floor Revoke before it. Only the expiry of T1 allows
/// that, and T1 has not expired if the holder is talking or has only just been granted the floor.
pub fn check_withdrawal(cx: &mut Context<'_>, key: LegKey, kind: Kind, grant_status: &GrantStatus) {
    let leg = &cx.legs[key];
    let rtp = leg.uplink_rtp();
    let is_talking = rtp.is_steady(cx.now.at, cx.settings.in_flight);
    let recent_turn = grant_status.turn().filter(|turn| cx.now.at - turn.granted.at < RTP_PAUSE);
    // A recent grant proves nothing if it may be a repeat, or if the participant may have hung up unseen behind a
    // relay.
    let is_direct = leg.role(Side::Client) == Role::Participant && !leg.is_served_participant();
    let recent_grant = recent_turn.filter(|turn| is_direct && turn.is_surely_new).map(|turn| turn.granted.frame);
    if is_talking || recent_turn.is_some() {
        let suspicion = cx
            .suspicion_against(key, Side::Server, Violation::FloorWithdrawn { kind, is_talking })
            .citing(EvidenceRole::LatestMedia, is_talking.then_some(rtp.last().frame))
            .citing(EvidenceRole::Grant, recent_grant)
            .in_state(&towards::MACHINE, towards::PERMITTED);
        cx.suspect(suspicion.excused_by_state_if(!is_talking && recent_grant.is_none()));
    } else if rtp.is_followed() {
        cx.passed(&[Rule::FloorWithdrawn, Rule::FloorNotFreed]);
    }
}
