//! Which machines does an event concern? `Machines` owns all that the replay keeps for each leg and each call, and
//! hands each event to the parts that need it.
//!
//! - `messages`: a control message.
//! - `call_events`: SIP, and changes among the legs.
//! - `rtp`: RTP from or to a participant.
//! - `occasional`: the procedures that few calls have.

mod call_events;
mod messages;
mod occasional;
mod rtp;

use super::call::general::GeneralFloorControl;
use super::call::joining::Joiner;
use super::call_control::CallControlChecks;
use super::context::Context;
use super::deadlines::DeadlineOwner;
use super::leg::replay::{LegReplay, LegReplays};
use super::mbms::{Conversation, SubchannelReplay};
use super::off_network::GroupReplay;
use super::relay::RelayReplay;
use super::relay_steps::RelaySteps;
use super::speech::{Forwarding, LeakSearch};
use super::timers::LegTimers;
use crate::calls::{CallKey, LegKey, Role, Side};
use crate::capture::time::Nanos;
use foldhash::fast::RandomState;
use occasional::OccasionalProcedures;
use slotmap::{SecondaryMap, SparseSecondaryMap};

/// Each entry is made when it is first needed. An entry that is not removed when its leg or call closes is replaced
/// when a later leg or call gets the same slot, so memory does not grow with the number of closed calls.
#[derive(Default)]
pub struct Machines {
    leg_replays: LegReplays,
    floor_controls: SecondaryMap<CallKey, GeneralFloorControl>,
    /// The devices of each off-network call.
    groups: SecondaryMap<CallKey, Box<GroupReplay>>,
    relays: RelayReplay,
    relay_steps: RelaySteps,
    occasional: OccasionalProcedures,
    subchannels: SecondaryMap<LegKey, SubchannelReplay>,
    /// For each call that a participating function serves by MBMS.
    conversations: SecondaryMap<CallKey, Conversation>,
    /// For each call, the check that the holder's speech reaches the listeners.
    forwarding: SecondaryMap<CallKey, Forwarding>,
    /// For each leg that sends RTP, the check that this RTP reaches nobody who should not get it.
    leaks: SparseSecondaryMap<LegKey, LeakSearch, RandomState>,
    /// The participants that have just joined, and may be owed a Floor Taken.
    joiners: SparseSecondaryMap<LegKey, Joiner, RandomState>,
    call_control: CallControlChecks,
    /// Empty unless `Context::follows_timers`.
    timers: SecondaryMap<LegKey, LegTimers>,
}

impl Machines {
    pub fn leg_replay(&self, leg: LegKey) -> Option<&LegReplay> {
        self.leg_replays.get(leg)
    }

    pub fn floor_control(&self, call: CallKey) -> Option<&GeneralFloorControl> {
        self.floor_controls.get(call)
    }

    #[cfg(test)]
    pub fn group(&self, call: CallKey) -> Option<&GroupReplay> {
        self.groups.get(call).map(Box::as_ref)
    }

    pub fn forget(&mut self, leg: LegKey) {
        self.leg_replays.remove(leg);
    }

    /// The clock has passed a deadline that `owner` had set for the time `at`. The owner may be gone by now.
    pub fn on_deadline(&mut self, cx: &mut Context<'_>, owner: DeadlineOwner, at: Nanos) {
        match owner {
            DeadlineOwner::Leg(leg) => {
                if let Some(leg_replay) = self.leg_replays.get_mut(leg) {
                    leg_replay.on_deadline(cx, at);
                }
            }
            DeadlineOwner::GeneralFloorControl(call) => {
                if let Some(floor_control) = self.floor_controls.get_mut(call) {
                    floor_control.on_deadline(cx, &mut self.leg_replays, at);
                }
            }
            DeadlineOwner::DualFloorEnd(call) => {
                self.occasional.on_dual_floor_deadline(cx, &mut self.leg_replays, call, at)
            }
            DeadlineOwner::MultiTalker(call) => {
                self.occasional.on_multi_talker_deadline(cx, &mut self.leg_replays, call, at)
            }
            DeadlineOwner::Group(call) => {
                if let Some(group) = self.groups.get_mut(call) {
                    group.on_deadline(cx, at);
                }
            }
            DeadlineOwner::Forwarding(call) => {
                if let Some(forwarding) = self.forwarding.get_mut(call) {
                    forwarding.on_deadline(cx, at);
                }
            }
            DeadlineOwner::Timers(leg) => {
                if let Some(timers) = self.timers.get_mut(leg) {
                    timers.on_deadline(cx, at);
                }
            }
        }
    }

    fn leg_replay_or_new(&mut self, cx: &Context<'_>, leg: LegKey) -> &mut LegReplay {
        get_or_insert(&mut self.leg_replays, leg, || LegReplay::new(cx, leg))
    }

    /// The off-network call of the device on this leg.
    fn group_or_new(&mut self, cx: &Context<'_>, leg: LegKey) -> &mut GroupReplay {
        let call = cx.legs.call(leg);
        get_or_insert(&mut self.groups, call, || Box::new(GroupReplay::new(call, cx.now))).as_mut()
    }

    /// `None` if timers are not followed.
    fn timers_or_new(&mut self, cx: &Context<'_>, leg: LegKey) -> Option<&mut LegTimers> {
        cx.follows_timers().then(|| get_or_insert(&mut self.timers, leg, || LegTimers::new(leg)))
    }

    /// Stops following the running timers of a leg, after an event that may have stopped or restarted any of them.
    fn discard_timers(&mut self, cx: &mut Context<'_>, leg: LegKey) {
        if let Some(timers) = self.timers.get_mut(leg) {
            timers.discard_all(cx, &[]);
        }
    }
}

/// The entry of a live key, which `new` makes if there is none.
fn get_or_insert<K: slotmap::Key, V>(map: &mut SecondaryMap<K, V>, key: K, new: impl FnOnce() -> V) -> &mut V {
    if !map.contains_key(key) {
        map.insert(key, new());
    }
    &mut map[key]
}

fn is_off_network(cx: &Context<'_>, leg: LegKey) -> bool {
    cx.legs[leg].role(Side::Client) == Role::OffNetwork
}
