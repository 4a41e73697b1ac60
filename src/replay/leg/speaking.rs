//! The participant's bursts of RTP: does it have a grant for each, and does it use the SSRC of that grant?

use crate::calls::{LegKey, Role, Side, UNSEEN_GRANT};
use crate::capture::time::{LONG_AGO, Nanos, Stamp};
use crate::machine::participant::TALKING;
use crate::machine::{Event, Facts, Kinds, participant, towards};
use crate::replay::context::Context;
use crate::replay::duty::{Duty, Omission};
use crate::replay::states::grant_status::GrantStatus;
use crate::replay::states::participant::ParticipantStates;
use crate::replay::states::server::ServerStates;
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::Violation;
use crate::wire::Kind;

/// Whether the participant is at fault for the current burst.
#[derive(Clone, Copy, Debug, Default)]
enum BurstStatus {
    #[default]
    Allowed,
    /// This packet was sent without a grant. A single one may be a keep-alive, so the suspicion waits for a second.
    OnePacketWithoutGrant(Stamp),
    Reported,
}

/// The part of the current burst for which the server has given no permission.
#[derive(Clone, Copy, Debug)]
struct WithoutPermission {
    first: Stamp,
    /// True once the server's duty to send a Floor Revoke has been entered.
    is_revoke_owed: bool,
}

/// The time of a Floor Release that has ended the participant's latest turn, but is so close to the Floor Request that
/// the two may have swapped places. Only then could the participant still be a talker.
pub fn release_beside_request(cx: &Context<'_>, key: LegKey, states: &ParticipantStates) -> Option<Nanos> {
    let history = cx.legs[key].history();
    let released_at = history.latest(Kind::Release).at;
    let is_beside_request = (0..=cx.settings.disorder()).contains(&(released_at - history.latest(Kind::Request).at));
    let has_ended_turn = released_at > history.latest(Kind::Granted).at && states.without_loss() & TALKING == 0;
    (is_beside_request && has_ended_turn && states.with_loss() & TALKING != 0).then_some(released_at)
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Speaking {
    burst: BurstStatus,
    without_permission: Option<WithoutPermission>,
    /// The frame of the latest grant for which a wrong SSRC has been suspected.
    grant_with_wrong_ssrc: u64,
}

impl Speaking {
    pub fn on_new_burst(&mut self) {
        self.burst = BurstStatus::Allowed;
        self.without_permission = None;
    }

    /// RTP from the holder. From Release 19, that RTP must have the SSRC that the grant assigns (6.2.4.5.2).
    pub fn on_rtp_with_grant(&mut self, cx: &mut Context<'_>, key: LegKey, grant_status: &GrantStatus) {
        self.on_new_burst();
        let leg = &cx.legs[key];
        let (Some(granted), Some(turn)) = (leg.assigned_ssrc(), grant_status.turn()) else { return };
        let rtp = leg.uplink_rtp();
        let has_other_ssrc = rtp.ssrc() != granted && rtp.is_proven();
        let surely_follows_grant = rtp.first().at > turn.granted.at && !cx.in_flight(turn.renewed_at);
        if has_other_ssrc && surely_follows_grant && self.grant_with_wrong_ssrc != turn.granted.frame {
            self.grant_with_wrong_ssrc = turn.granted.frame;
            let violation = Violation::WrongSsrc { found: rtp.ssrc(), granted };
            let suspicion = Suspicion::new(cx.legs, key, Side::Client, violation, rtp.first())
                .since(turn.granted.at)
                .citing(EvidenceRole::Grant, [turn.granted.frame]);
            cx.suspect(suspicion);
        }
    }

    /// RTP that none of the participant's states can send, or that only a grant from before the capture would allow.
    pub fn on_rtp_without_grant(
        &mut self,
        cx: &mut Context<'_>,
        key: LegKey,
        grant_status: &GrantStatus,
        participant_states: &ParticipantStates,
        followed_since: Nanos,
    ) {
        let first = match self.burst {
            BurstStatus::Allowed => {
                self.burst = BurstStatus::OnePacketWithoutGrant(cx.now);
                return;
            }
            BurstStatus::OnePacketWithoutGrant(first) => first,
            BurstStatus::Reported => return,
        };
        self.burst = BurstStatus::Reported;

        let leg = &cx.legs[key];
        let is_early_in_capture = first.at <= UNSEEN_GRANT;
        // An Ack for a Floor Idle takes the talking states out of the set without loss. But the talker of a dual floor
        // from before the capture sends such an Ack too, and so does a participating function on behalf of a talker.
        let talker_may_have_acked = is_early_in_capture || cx.legs.client_is_participating_function(leg);
        let states =
            if talker_may_have_acked { participant_states.with_loss() } else { participant_states.without_loss() };
        let has_had_idle_or_taken = leg.history().idle_or_taken_at() != LONG_AGO;
        let violation = Violation::MediaWithoutFloor {
            may_hold: states & TALKING != 0 && first.at - followed_since <= UNSEEN_GRANT,
            quick_release_at: release_beside_request(cx, key, participant_states),
            is_untold: is_early_in_capture && !has_had_idle_or_taken && !leg.uplink_rtp().is_proven(),
        };
        let suspicion = Suspicion::new(cx.legs, key, Side::Client, violation, first)
            .since(leg.history().sent_at(Side::Server).min(first.at))
            .in_state(&participant::MACHINE, participant_states.without_loss() & !TALKING)
            .citing(EvidenceRole::Release, grant_status.released().map(|release| release.frame))
            .citing(EvidenceRole::LatestMedia, [cx.now.frame]);
        cx.suspect(suspicion);
    }

    /// RTP for which the server has given no permission. Once that RTP has outlasted any grant that may be on its way,
    /// the server owes a Floor Revoke. Returns that duty, once for each burst.
    pub fn duty_to_revoke(
        &mut self,
        cx: &Context<'_>,
        key: LegKey,
        server_states: ServerStates,
        grant_status: &GrantStatus,
    ) -> Option<Duty> {
        let leg = &cx.legs[key];
        let rtp = self.without_permission.get_or_insert(WithoutPermission { first: cx.now, is_revoke_owed: false });
        // On a free floor, the specification has a Floor Revoke only for a talker that has released (6.3.5.3.8), and
        // from a non-controlling function (6.5.5.3.9).
        let revokes_on_free_floor = grant_status.released().is_some() || leg.role(Side::Server) == Role::NonControlling;
        let revoking_states = if revokes_on_free_floor { towards::TAKEN | towards::IDLE } else { towards::TAKEN };
        let is_due = server_states.is_within(revoking_states) && !cx.in_flight(rtp.first.at) && !leg.has_ended();
        if !is_due || rtp.is_revoke_owed {
            return None;
        }
        rtp.is_revoke_owed = true;
        let procedure = towards::MACHINE.step(towards::TAKEN, Event::Media, Facts::NONE)?;
        let duty = Duty::new(Omission::MissingRevoke, Side::Server, rtp.first, cx.now.at + cx.settings.answer_timeout);
        Some(duty.met_by(Kinds::of(procedure.sends)).found_in(server_states.states()))
    }
}
