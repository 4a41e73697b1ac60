//! Where speech comes in, and to whom it is owed: the holder's RTP to each listener that has been told of it (6.3.4.4.5,
//! 6.3.5.5.6, 6.3.6.3.5), and what a relay is sent to those that it serves (6.5.4.12, 10.2.3.5).

use crate::calls::{Amount, LegHistory, LegKey, Role, Side};
use crate::capture::time::NEVER;
use crate::machine::towards;
use crate::replay::context::Context;
use crate::replay::leg::replay::LegReplays;
use crate::wire::Kind;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Source {
    Talker(LegKey),
    /// The leg above a relay.
    Upper(LegKey),
}

/// Who else may have the floor.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum OtherTalkers {
    Nobody,
    /// All talkers of a multi-talker group are heard by all.
    Peers,
    /// On a dual floor, who hears which talker is policy, and shows in whom each is told of.
    Rival,
}

fn is_listening(record: &LegHistory) -> bool {
    let taken = record.latest(Kind::Taken);
    [Kind::Idle, Kind::Granted, Kind::Revoke, Kind::Unmap].iter().all(|&it| taken.is_after(record.latest(it)))
}

impl Source {
    pub fn leg(self) -> LegKey {
        let (Self::Talker(leg) | Self::Upper(leg)) = self;
        leg
    }

    pub fn amount(self, cx: &Context<'_>) -> Amount {
        match self {
            Self::Talker(leg) => cx.legs[leg].uplink_rtp().amount(),
            Self::Upper(leg) => cx.legs[leg].downlink_rtp().amount(),
        }
    }

    /// Whether a leg is to be sent this speech now. It `was_owed` at the look before.
    pub fn is_owed_to(
        self,
        cx: &Context<'_>,
        leg_replays: &LegReplays,
        key: LegKey,
        company: OtherTalkers,
        was_owed: bool,
    ) -> bool {
        let Some(leg) = cx.legs.get(key).filter(|leg| !leg.has_ended() && !leg.is_tagged()) else { return false };
        let (record, taken, disorder) = (leg.history(), leg.history().latest(Kind::Taken), cx.settings.disorder());
        let is_of_turn = |talker: LegKey| {
            taken.at >= leg_replays[talker].grant_status().turn().map_or(NEVER, |turn| turn.granted.at) - disorder
        };
        let is_told = match (self, leg_replays.get(key)) {
            (Self::Talker(talker), _) if leg.role(Side::Client) == Role::Subchannel => {
                company != OtherTalkers::Rival && is_of_turn(talker) && is_listening(record)
            }
            (Self::Talker(talker), Some(listener)) => {
                let is_announced = || {
                    let named = cx.legs.is_named(talker, listener.last_told());
                    is_of_turn(talker)
                        && taken.is_after(record.latest(Kind::Granted))
                        && named.unwrap_or(company == OtherTalkers::Nobody)
                };
                // After a Floor Release Multi Talker, one leg alone does not show whether the floor is still taken.
                listener.server_states().is_within(towards::TAKEN | towards::PERMITTED | towards::IDLE)
                    && taken.is_after(record.latest(Kind::Idle))
                    && (was_owed && company == OtherTalkers::Peers || is_announced())
            }
            (Self::Upper(upper), _) => {
                let above = cx.legs[upper].history();
                let is_current = taken.at >= above.latest(Kind::Taken).at - disorder;
                leg.upper() == Some(upper) && is_current && is_listening(above) && is_listening(record)
            }
            _ => false,
        };
        is_told && !leg.downlink_rtp().has_declined_since(cx.now.at - cx.settings.in_flight)
    }
}
