//! Which live legs are proven to be in one call. Each leg starts in a call of its own.
//!
//! A guess changes no call here. It only says where the report lists a leg that is still alone when it closes.

use crate::calls::evidence::Weight;
use crate::calls::leg::{CallKey, LegId, LegKey};
use crate::capture::time::Nanos;
use crate::wire::Kind;
use slotmap::{SecondaryMap, SlotMap};
use smallvec::{SmallVec, smallvec};

/// In a call of up to this many, every member is prominent.
const FIRST_MEMBERS: usize = 32;
/// In a larger call, so are this many of the latest members for each [`Prominence`].
const LATEST_MEMBERS: usize = 8;

/// Why a member of a large call stands out.
#[derive(Clone, Copy)]
enum Prominence {
    Granted,
    AskedOrAnswered,
    /// The member's ports may carry another call too.
    SignOfOtherCall,
}

#[derive(Clone, Default)]
struct LiveCall {
    members: SmallVec<[LegKey; 4]>,
    /// By [`Prominence`]. Each list has the latest last, and may have legs that have left.
    latest: [Vec<LegKey>; 3],
    /// The call has had more than one member.
    is_proven: bool,
    /// The first member to have closed. The directory joins the later ones with it.
    first_closed: Option<LegId>,
    /// How many turns the call has had.
    grants: u32,
    granted_at: Option<Nanos>,
    asked_at: Option<Nanos>,
    /// The ports of one member have begun another call, and no member has shown since that this call goes on.
    is_over: bool,
}

/// Where a leg belongs.
#[derive(Clone, Copy)]
struct CallOfLeg {
    call: CallKey,
    /// The leg's index among the call's members.
    index: usize,
    guess: Option<Guess>,
}

/// Another leg that is likely in the same call.
#[derive(Clone, Copy)]
pub(super) struct Guess {
    pub leg: LegKey,
    pub leg_id: LegId,
    pub weight: Weight,
}

#[derive(Default)]
pub struct Membership {
    calls: SlotMap<CallKey, LiveCall>,
    of_leg: SecondaryMap<LegKey, CallOfLeg>,
}

impl Membership {
    pub fn call(&self, leg: LegKey) -> CallKey {
        self.of_leg[leg].call
    }

    pub fn members(&self, call: CallKey) -> &[LegKey] {
        self.calls.get(call).map_or(&[], |call| &call.members)
    }

    /// The members of each call.
    pub(super) fn all_members(&self) -> impl Iterator<Item = &[LegKey]> {
        self.calls.values().map(|call| &call.members[..])
    }

    /// The first member of a leg's call to have closed.
    pub(super) fn first_closed_with(&self, leg: LegKey) -> Option<LegId> {
        self.live_call(leg).first_closed
    }

    /// The members of a leg's call, that leg included.
    pub fn members_with(&self, leg: LegKey) -> &[LegKey] {
        self.members(self.call(leg))
    }

    /// A leg, and the members of its call that are likeliest to bear on the latest turns. Their number is bounded.
    pub(super) fn prominent_members_with(&self, leg: LegKey) -> Vec<LegKey> {
        let call = self.live_call(leg);
        let mut prominent: Vec<_> = call.members.iter().copied().take(FIRST_MEMBERS).collect();
        for &key in call.latest.iter().flatten().chain([&leg]) {
            let is_member = self.of_leg.get(key).is_some_and(|of_leg| call.members.get(of_leg.index) == Some(&key));
            if is_member && !prominent.contains(&key) {
                prominent.push(key);
            }
        }
        prominent
    }

    fn live_call(&self, leg: LegKey) -> &LiveCall {
        &self.calls[self.call(leg)]
    }

    fn live_call_mut(&mut self, leg: LegKey) -> &mut LiveCall {
        &mut self.calls[self.of_leg[leg].call]
    }

    /// Whether the leg's call has had more than one member.
    pub fn is_proven(&self, leg: LegKey) -> bool {
        self.live_call(leg).is_proven
    }

    /// Whether the leg's call has had more than one member and more than one turn.
    pub fn is_established(&self, leg: LegKey) -> bool {
        let call = self.live_call(leg);
        call.is_proven && call.grants > 1
    }

    /// Whether the leg's call seems to be over, because the ports of one member have begun another call.
    pub fn is_over(&self, leg: LegKey) -> bool {
        self.live_call(leg).is_over
    }

    /// Whether a turn has been granted in the leg's call since `at`.
    pub fn has_grant_since(&self, leg: LegKey, at: Nanos) -> bool {
        self.live_call(leg).granted_at >= Some(at)
    }

    /// Whether a member of the leg's call has sent a Floor Request or a Floor Release since `at`.
    pub fn has_asked_since(&self, leg: LegKey, at: Nanos) -> bool {
        self.live_call(leg).asked_at >= Some(at)
    }

    /// Records a message that concerns this member alone, as opposed to a Floor Idle, a Floor Taken or an Ack.
    pub fn on_own_message(&mut self, leg: LegKey, kind: Kind, now: Nanos) {
        let call = self.live_call_mut(leg);
        if matches!(kind, Kind::Request | Kind::Release) {
            call.asked_at = Some(now);
        }
        self.make_prominent(leg, if kind == Kind::Granted { Prominence::Granted } else { Prominence::AskedOrAnswered });
    }

    pub fn on_sign_of_other_call(&mut self, leg: LegKey) {
        self.make_prominent(leg, Prominence::SignOfOtherCall);
    }

    /// Whether a leg's call has members that are not prominent.
    pub(super) fn is_large(&self, leg: LegKey) -> bool {
        self.members_with(leg).len() > FIRST_MEMBERS
    }

    fn make_prominent(&mut self, leg: LegKey, reason: Prominence) {
        if self.is_large(leg) {
            let latest = &mut self.live_call_mut(leg).latest[reason as usize];
            latest.retain(|&other| other != leg);
            if latest.len() == LATEST_MEMBERS {
                latest.remove(0);
            }
            latest.push(leg);
        }
    }

    pub fn mark_over(&mut self, leg: LegKey) {
        self.live_call_mut(leg).is_over = true;
    }

    pub fn mark_going_on(&mut self, leg: LegKey) {
        self.live_call_mut(leg).is_over = false;
    }

    pub(super) fn guess_of(&self, leg: LegKey) -> Option<Guess> {
        self.of_leg[leg].guess
    }

    /// Records a guess, unless the leg has a better one. Of two equal guesses the later holds.
    pub(super) fn offer_guess(&mut self, leg: LegKey, guess: Guess) {
        if self.guess_of(leg).is_none_or(|earlier| earlier.weight <= guess.weight) {
            self.of_leg[leg].guess = Some(guess);
        }
    }

    pub(super) fn drop_guess(&mut self, leg: LegKey) {
        self.of_leg[leg].guess = None;
    }

    pub(super) fn add(&mut self, leg: LegKey) {
        let call = self.calls.insert(LiveCall { members: smallvec![leg], ..LiveCall::default() });
        self.of_leg.insert(leg, CallOfLeg { call, index: 0, guess: None });
    }

    pub(super) fn on_grant(&mut self, leg: LegKey, now: Nanos) {
        let call = self.live_call_mut(leg);
        call.granted_at = Some(now);
        call.grants = call.grants.saturating_add(1);
    }

    /// Moves a leg into another call. Gives what `remove` gives.
    pub(super) fn move_leg(&mut self, leg: LegKey, into: CallKey) -> Option<LegId> {
        let closed_leg_of_old_call = self.remove(leg);
        let call = &mut self.calls[into];
        self.of_leg.insert(leg, CallOfLeg { call: into, index: call.members.len(), guess: None });
        call.members.push(leg);
        call.is_proven = true;
        closed_leg_of_old_call
    }

    /// Takes a leg out of its call. If that leaves the call empty, drops the call and gives its first closed member.
    pub(super) fn remove(&mut self, leg: LegKey) -> Option<LegId> {
        let CallOfLeg { call, index, .. } = self.of_leg[leg];
        let members = &mut self.calls[call].members;
        members.swap_remove(index);
        if let Some(&swapped) = members.get(index) {
            self.of_leg[swapped].index = index;
        }
        if !members.is_empty() {
            return None;
        }
        self.calls.remove(call)?.first_closed
    }

    /// A leg is being closed. Gives the leg that the directory is to join it with, which may be the leg itself.
    pub(super) fn on_leg_closed(&mut self, leg: LegKey, leg_id: LegId) -> LegId {
        let guess = self.guess_of(leg).map(|guess| guess.leg_id);
        let call = self.live_call_mut(leg);
        if call.is_proven { *call.first_closed.get_or_insert(leg_id) } else { guess.unwrap_or(leg_id) }
    }

    /// The legs that the directory may join this one with, once it is closed.
    pub(super) fn directory_links(&self, leg: LegKey) -> impl Iterator<Item = LegId> {
        self.first_closed_with(leg).into_iter().chain(self.guess_of(leg).map(|guess| guess.leg_id))
    }
}
