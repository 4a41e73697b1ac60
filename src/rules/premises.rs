//! What several rules take for granted, and the questions that each such premise raises. "The participant" is the one
//! on the evidence leg.

use super::assessment::Assessment;
use super::doubts::*;
use crate::calls::{LegKey, Side};
use crate::capture::time::LONG_AGO;
use crate::replay::UnmetDuty;
use crate::wire::Kind::*;

/// What is known of a hold that the suspected message contradicts.
#[derive(Clone, Copy, Default)]
pub struct Hold {
    /// The holder's RTP shows that T1 has not expired, so that no Floor Idle or Taken to it can end its turn.
    pub is_talking: bool,
    /// The leg of a second grant that is so close to the holder's that either may be the older.
    pub rival: Option<LegKey>,
}

impl Assessment {
    /// The participant held the floor at the time of the fault.
    pub fn assumes_hold(self, hold: Hold, e: &Evidence<'_>) -> Self {
        let talks_across_fault = e.is_talking() && e.leg.uplink_rtp().first().at < e.fault_at();
        let mut assessment = self
            .asks(Crossing::with_slower(&[Release, Revoke]).is_no_fault())
            .asks_if(!hold.is_talking, Crossing::with_slower(&[Idle, Taken, ReleaseMulti]).is_no_fault());
        if let Some(rival) = hold.rival {
            // The second grant may be an old repeat on a slower link.
            assessment = assessment.asks(Crossing::followed_at_once_by(&[Taken]).on(rival).is_no_fault());
        }
        assessment = assessment.asks(Presence::AsHolder { rival: hold.rival });
        if !talks_across_fault {
            assessment = assessment.assumes_unicast(e);
        }
        assessment.asks(Same::CallOnAllLegs)
    }

    /// The floor was free at the time of the fault, and had been since the start of the evidence.
    pub fn assumes_free_floor(self, e: &Evidence<'_>) -> Self {
        let has_just_become_free = e.evidence_since() >= e.fault_at() - e.disorder();
        self.asks(Crossing::with_slower(&[Taken, Granted]))
            .asks_if(has_just_become_free, Crossing::overtaken_by(&[Idle]).at(e.latest_at(Idle)))
            .asks(OtherState::FloorTaken)
            .asks(Path::Subchannel { since: e.evidence_since() - e.in_flight() })
            .assumes_grants_arrive()
            .asks(Same::CallOnAllLegs)
    }

    /// A grant would have shown on the leg. One may have got no further than a relay, and a non-controlling function is
    /// told of no talker that it serves itself.
    pub fn assumes_grants_arrive(self) -> Self {
        self.asks(Path::BelowNonControlling).asks(Path::Beyond(Side::Server))
    }

    /// The leg runs straight from a participant to its server.
    pub fn assumes_no_relay(self) -> Self {
        self.asks(Path::Beyond(Side::Client)).asks(Path::Beyond(Side::Server))
    }

    /// The participant gets Floor Idle and Floor Taken on its leg, and not by MBMS.
    pub fn assumes_unicast(self, e: &Evidence<'_>) -> Self {
        self.asks(Path::Subchannel { since: (e.told_at() + e.in_flight()).min(e.fault_at() - e.disorder()) })
            .asks_if(e.told_at() == LONG_AGO, Path::UncapturedSubchannel)
    }

    /// The server's state is what the leg's own messages have made it, since no later one has gone by MBMS.
    pub fn assumes_leg_shows_state(self, e: &Evidence<'_>) -> Self {
        self.asks(Path::Subchannel { since: e.told_at() })
    }

    /// The server still had the participant in the call a window after the fault.
    pub fn assumes_participant_stays(self, e: &Evidence<'_>) -> Self {
        self.asks(Presence::InCall(Side::Server, e.fault_at() + e.in_flight()))
    }

    /// The party that owed the duty was there when the message arrived. A sender that goes on repeating has had no
    /// hang-up from that party.
    pub fn assumes_recipient_stays(self, duty: &UnmetDuty, e: &Evidence<'_>) -> Self {
        self.asks_if(!is_repeated(duty, e), recipient_in_call(duty, e))
    }
}

/// Whether the message that created the duty was surely repeated by a timer.
fn is_repeated(duty: &UnmetDuty, e: &Evidence<'_>) -> bool {
    duty.certain_sends > 1 && duty.last_at - duty.stamp.at > e.in_flight()
}

/// A server has to outlast the last repeat, and a client only the first send.
fn recipient_in_call(duty: &UnmetDuty, e: &Evidence<'_>) -> Presence {
    let sent_at = if duty.by == Side::Server { duty.last_at } else { duty.stamp.at };
    Presence::InCall(duty.by, sent_at + e.in_flight())
}

/// Off-network, a repeat that the arbitrator's RTP follows shows both devices within range of the capture.
pub fn sidelink(duty: &UnmetDuty, e: &Evidence<'_>) -> Doubt {
    let has_later_rtp = e.leg.uplink_rtp().last().at > duty.last_at + e.in_flight() / 2;
    Path::Sidelink.or_warn_if(duty.frames.len() > 1 && has_later_rtp)
}
