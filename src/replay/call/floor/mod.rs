//! Who holds the floor of a call? `Floor` is the call's one record of that: the states of the general machine (6.3.4)
//! and of the dual floor's (6.3.6), and the participants whom their steps have given the floor.
//!
//! `Floor::take` moves the states, sets the holder, and feeds the timeline and the coverage, all from the one row that
//! a step takes. The other methods that change the record say whose legs the capture has. The checks only read it.

mod dual;
mod holders;

pub use dual::{DualFloor, DualTalkers};
pub use holders::Holders;

use super::announcement::Grant;
use crate::calls::{LegKey, Limit};
use crate::capture::time::{LONG_AGO, NEVER, Nanos, Stamp};
use crate::machine::general::{HELD, TAKEN};
use crate::machine::{State, UNKNOWN};
use crate::replay::context::Context;
use crate::replay::leg::replay::{LegReplays, has_turn};
use crate::replay::step::Step;

const TALKERS: Limit = Limit::new("talkers in a call", 64, "grant");
/// How many holds a call remembers.
const RECENT_HOLDS: usize = 4;
const BEFORE_CAPTURE: Stamp = Stamp { at: LONG_AGO, frame: 0, time: 0 };

/// A time for which the floor was held without a break, by one talker or by several in a row.
#[derive(Clone, Copy)]
struct Hold {
    from: Nanos,
    /// `NEVER` while the hold goes on.
    until: Nanos,
}

/// The participant to whom a step gives the floor.
#[derive(Clone, Copy)]
pub enum Talker {
    Granted(Grant),
    /// A Floor Taken is the sign of the talker. If it `is_overriding`, its grant has yet to pass or is not captured.
    Announced {
        is_overriding: bool,
    },
}

/// A step of the general machine, which the packet `stamp` on `leg` shows.
#[derive(Clone)]
pub struct FloorStep {
    pub step: Step,
    pub leg: LegKey,
    pub stamp: Stamp,
    pub talker: Option<Talker>,
}

impl FloorStep {
    /// A step that the frame at hand shows, and that has no new talker.
    pub fn new(cx: &Context<'_>, leg: LegKey, step: Step) -> Self {
        Self { step, leg, stamp: cx.now, talker: None }
    }

    pub fn at(self, stamp: Stamp) -> Self {
        Self { stamp, ..self }
    }

    pub fn giving_floor_to(self, talker: Talker) -> Self {
        Self { talker: Some(talker), ..self }
    }
}

pub struct Floor {
    /// The state of the general machine. This is a single state, which the server's latest messages imply.
    state: State,
    /// The packet with which the machine entered that state.
    entered: Stamp,
    /// The latest last.
    recent_holds: [Hold; RECENT_HOLDS],
    holders: Holders,
    /// The latest Floor Taken that was the first sign of a new talker.
    announced: Stamp,
    /// The latest talker that is not overriding has been announced, and its grant has not passed.
    lacks_first_talkers_grant: bool,
    /// Its own methods step this machine.
    pub dual: DualFloor,
}

impl Default for Floor {
    fn default() -> Self {
        Self {
            state: UNKNOWN,
            entered: BEFORE_CAPTURE,
            recent_holds: [Hold { from: LONG_AGO, until: LONG_AGO }; RECENT_HOLDS],
            holders: Holders::default(),
            announced: BEFORE_CAPTURE,
            lacks_first_talkers_grant: false,
            dual: DualFloor::default(),
        }
    }
}

impl Floor {
    pub fn state(&self) -> State {
        self.state
    }

    pub fn entered(&self) -> Stamp {
        self.entered
    }

    pub fn is_held(&self) -> bool {
        self.state & HELD != 0
    }

    pub fn holders(&self) -> &Holders {
        &self.holders
    }

    /// The Floor Taken that has been the sign of the latest talker. `None` if a grant has passed since.
    pub fn announced(&self) -> Option<Stamp> {
        Some(self.announced).filter(|taken| self.holders.latest_grant().is_none_or(|grant| taken.is_after(grant.stamp)))
    }

    /// If the floor was held at the time `at`, returns when that hold ended, or `NEVER` if it goes on.
    pub fn end_of_hold_at(&self, at: Nanos) -> Option<Nanos> {
        let hold = self.recent_holds.iter().find(|hold| (hold.from..hold.until).contains(&at))?;
        (hold.until != NEVER || self.is_held()).then_some(hold.until)
    }

    /// Takes the likeliest row of a step. If that leads to 'G: Floor Taken', the step's talker holds the floor.
    pub fn take(&mut self, cx: &mut Context<'_>, leg_replays: &LegReplays, floor_step: FloorStep) {
        let FloorStep { step, leg, stamp, talker } = floor_step;
        let Some(change) = step.at(stamp).take(cx, leg, &mut self.state) else { return };
        if change.to != change.from {
            self.entered = stamp;
        }
        self.record_hold(stamp.at);
        match talker.filter(|_| change.to == TAKEN) {
            Some(Talker::Granted(grant)) => self.give(cx, leg_replays, grant),
            Some(Talker::Announced { is_overriding }) => {
                self.announced = stamp;
                if is_overriding {
                    self.give_beside_holder(leg_replays, None);
                } else {
                    self.lacks_first_talkers_grant = true;
                }
            }
            None => {}
        }
    }

    /// The grantee becomes the latest holder, and the holders whose turns have ended are dropped.
    fn give(&mut self, cx: &mut Context<'_>, leg_replays: &LegReplays, grant: Grant) {
        self.dual.on_grant(grant.leg);
        if grant.is_dual {
            self.give_beside_holder(leg_replays, Some(grant.leg));
        } else {
            self.lacks_first_talkers_grant = false;
        }
        self.holders.retain(|holder| holder != grant.leg && has_turn(leg_replays, holder));
        if let Some(&oldest) = self.holders.legs().first().filter(|_| !cx.admits(&TALKERS, self.holders.legs().len())) {
            self.holders.remove(oldest);
        }
        self.holders.add(grant);
    }

    /// The latest other holder with a turn is overridden. If none has one, the latest one's Floor Release is on the way
    /// to the server.
    fn give_beside_holder(&mut self, leg_replays: &LegReplays, overriding: Option<LegKey>) {
        let others = self.holders.legs().iter().copied().filter(|&holder| Some(holder) != overriding);
        let former_overriding = self.dual.former_overriding();
        let overridden =
            others.max_by_key(|&holder| (has_turn(leg_replays, holder), Some(holder) != former_overriding));
        let overridden = overridden.filter(|_| !self.lacks_first_talkers_grant);
        self.dual.set_talkers(DualTalkers { overriding, overridden });
    }

    /// Begins or ends the latest hold at the time `at`, if the state has changed so.
    fn record_hold(&mut self, at: Nanos) {
        let goes_on = self.recent_holds[RECENT_HOLDS - 1].until == NEVER;
        if self.is_held() && !goes_on {
            self.recent_holds.rotate_left(1);
            self.recent_holds[RECENT_HOLDS - 1] = Hold { from: at, until: NEVER };
        } else if goes_on && !self.is_held() {
            self.recent_holds[RECENT_HOLDS - 1].until = at;
        }
    }

    /// The Floor Idle `idle` has turned out to be wrong. Gives up the state, if that rests on this message.
    pub fn forget_idle(&mut self, idle: Stamp) {
        if self.entered.frame == idle.frame {
            self.state = UNKNOWN;
            self.entered = BEFORE_CAPTURE;
        }
    }

    /// The talker that is announced has no leg in the capture, or its grant has yet to pass.
    pub fn on_unseen_talker(&mut self) {
        self.holders.on_unseen_talker();
    }

    /// The call ends for the participant on `leg`. If no other holder has a turn, nothing shows that the floor is still
    /// held, although a talker outside the capture may keep the machine in its state.
    pub fn on_leave(&mut self, cx: &Context<'_>, leg_replays: &LegReplays, leg: LegKey) {
        let is_talker =
            |&holder: &LegKey| has_turn(leg_replays, holder) && (holder == leg || !cx.legs[holder].has_ended());
        if self.holders.legs().iter().copied().filter(is_talker).eq([leg]) {
            self.on_possible_end_of_hold(cx.now.at);
        }
    }

    /// The machine keeps its state, but the floor is not known to be held after the time `at`.
    pub fn on_possible_end_of_hold(&mut self, at: Nanos) {
        let latest = &mut self.recent_holds[RECENT_HOLDS - 1];
        latest.until = latest.until.min(at);
    }

    /// A leg of the call is followed no further.
    pub fn on_close(&mut self, leg: LegKey) {
        if self.holders.latest() == Some(leg) {
            self.holders.on_unseen_talker();
        }
        self.holders.remove(leg);
    }

    /// A leg has moved here from the `old` call. Takes over the states that the old call has reached. That call is left
    /// with so many `old_legs`, and this one has `own_legs`.
    pub fn adopt_states(&mut self, old: &Self, old_legs: usize, own_legs: usize) {
        // Of the first two legs of a call, the one that was here may be the newcomer. The hold before the latest shows
        // which of the two has seen more of the call.
        let previous_hold_from = |floor: &Self| floor.recent_holds[RECENT_HOLDS - 2].from;
        if previous_hold_from(old) > previous_hold_from(self) && own_legs == 2 {
            self.recent_holds = old.recent_holds;
        }
        if old.entered.at > self.entered.at && old_legs == 0 {
            self.state = old.state;
            self.entered = old.entered;
            self.announced = old.announced;
            self.record_hold(old.entered.at);
        }
        self.dual.adopt(&old.dual);
    }

    /// `leg` has moved here from the `old` call. If it has a turn by that call's latest grant, it becomes a holder here,
    /// and the grant is returned.
    pub fn adopt_holder(&mut self, leg_replays: &LegReplays, leg: LegKey, old: &mut Self) -> Option<Grant> {
        old.holders.remove(leg);
        let grant = old.holders.latest_grant().filter(|grant| grant.leg == leg && has_turn(leg_replays, leg))?;
        self.holders.adopt(grant, &old.holders);
        Some(grant)
    }
}
