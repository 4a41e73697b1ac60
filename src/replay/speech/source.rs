//! Where speech comes in, and to whom it is owed. The holder's RTP is owed to each listener that has been told of the
//! holder (6.3.4.4.5, 6.3.5.5.6, 6.3.6.3.5). The RTP that a relay is sent is owed to those whom the relay serves
//! (6.5.4.12, 10.2.3.5).

use crate::calls::{LegHistory, LegKey, Role, RtpAmount, Side};
use crate::capture::time::NEVER;
use crate::machine::towards;
use crate::replay::context::Context;
use crate::replay::leg::replay::LegReplays;
use crate::wire::Kind;

/// The RTP that is to be passed on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SpeechSource {
    /// The RTP that the participant of this leg sends.
    Talker(LegKey),
    /// The RTP that a relay is sent on this leg, the one above the relay.
    Upper(LegKey),
}

/// Who may have the floor beside a talker. The later a variant, the less is known of who must hear whom.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum OtherTalkers {
    Nobody,
    /// The other talkers of a multi-talker group, all of whom are heard by everyone.
    MultiTalker,
    /// A second holder, as on a dual floor. Who hears which talker is policy, and shows in whom each listener's Floor
    /// Taken names.
    SecondHolder,
}

/// Whether a leg has had a Floor Taken, and no message since that ends its listening.
fn is_listening(history: &LegHistory) -> bool {
    let taken = history.latest(Kind::Taken);
    [Kind::Idle, Kind::Granted, Kind::Revoke, Kind::Unmap].iter().all(|&kind| taken.is_after(history.latest(kind)))
}

impl SpeechSource {
    pub fn leg(self) -> LegKey {
        let (Self::Talker(leg) | Self::Upper(leg)) = self;
        leg
    }

    /// How much RTP has come from this source so far.
    pub fn amount(self, cx: &Context<'_>) -> RtpAmount {
        match self {
            Self::Talker(leg) => cx.legs[leg].uplink_rtp().amount(),
            Self::Upper(leg) => cx.legs[leg].downlink_rtp().amount(),
        }
    }

    /// Whether a listener is to be sent this speech now. `was_owed` is the answer at the previous look.
    pub fn is_owed_to(
        self,
        cx: &Context<'_>,
        leg_replays: &LegReplays,
        listener: LegKey,
        other_talkers: OtherTalkers,
        was_owed: bool,
    ) -> bool {
        let Some(leg) = cx.legs.get(listener).filter(|leg| !leg.has_ended() && !leg.is_served_participant()) else {
            return false;
        };
        let history = leg.history();
        let taken = history.latest(Kind::Taken);
        let disorder = cx.settings.disorder();
        let is_taken_of_turn = |talker: LegKey| {
            let granted_at = leg_replays[talker].grant_status().turn().map_or(NEVER, |turn| turn.granted.at);
            taken.at >= granted_at - disorder
        };
        let is_told_of_talker = match (self, leg_replays.get(listener)) {
            (Self::Talker(talker), _) if leg.role(Side::Client) == Role::Subchannel => {
                other_talkers != OtherTalkers::SecondHolder && is_taken_of_turn(talker) && is_listening(history)
            }
            (Self::Talker(talker), Some(leg_replay)) => {
                // After a Floor Release Multi Talker, one leg alone does not show whether the floor is still taken, so
                // the idle state is allowed too.
                let may_listen =
                    leg_replay.server_states().is_within(towards::TAKEN | towards::PERMITTED | towards::IDLE)
                        && taken.is_after(history.latest(Kind::Idle));
                // In a multi-talker group, a Floor Taken about a further talker does not end this one's speech.
                let stays_owed = was_owed && other_talkers == OtherTalkers::MultiTalker;
                let is_announced = || {
                    let names_talker = cx.legs.is_named(talker, leg_replay.announced_talker());
                    is_taken_of_turn(talker)
                        && taken.is_after(history.latest(Kind::Granted))
                        && names_talker.unwrap_or(other_talkers == OtherTalkers::Nobody)
                };
                may_listen && (stays_owed || is_announced())
            }
            (Self::Talker(_), None) => false,
            (Self::Upper(upper), _) => {
                let upper_history = cx.legs[upper].history();
                let has_latest_taken = taken.at >= upper_history.latest(Kind::Taken).at - disorder;
                leg.upper_leg() == Some(upper)
                    && has_latest_taken
                    && is_listening(upper_history)
                    && is_listening(history)
            }
        };
        is_told_of_talker && !leg.downlink_rtp().has_declined_since(cx.now.at - cx.settings.in_flight)
    }
}
