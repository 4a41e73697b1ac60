//! Which legs are proven to share a floor. A leg starts in a call of its own.
//!
//! A guess changes no call: it only places a leg that stays alone, for the report.

use super::leg::{CallKey, LegKey};
use slotmap::{SecondaryMap, SlotMap};
use smallvec::SmallVec;

#[derive(Clone, Default)]
struct Call {
    members: SmallVec<[LegKey; 4]>,
    /// It has had more than one member.
    is_proven: bool,
    /// A closed leg of this call, by which the roster knows the call.
    roster_id: Option<u32>,
    grants: u32,
    /// One of its legs has begun another call, and no other has shown since that this one goes on.
    is_over: bool,
}

#[derive(Clone, Copy)]
struct Seat {
    call: CallKey,
    /// Among the call's members.
    index: usize,
    /// A leg that is likely in the same call, by its place in the roster.
    guess: Option<u32>,
}

#[derive(Default)]
pub struct Membership {
    calls: SlotMap<CallKey, Call>,
    seats: SecondaryMap<LegKey, Seat>,
}

impl Membership {
    pub fn call(&self, leg: LegKey) -> CallKey {
        self.seats[leg].call
    }

    pub fn members(&self, call: CallKey) -> &[LegKey] {
        self.calls.get(call).map_or(&[], |call| &call.members)
    }

    fn of(&self, leg: LegKey) -> &Call {
        &self.calls[self.call(leg)]
    }

    pub fn is_proven(&self, leg: LegKey) -> bool {
        self.of(leg).is_proven
    }

    pub fn is_over(&self, leg: LegKey) -> bool {
        self.of(leg).is_over
    }

    /// Its call has had turns of its own.
    pub fn has_history(&self, leg: LegKey) -> bool {
        self.of(leg).is_proven && self.of(leg).grants > 1
    }

    pub fn guess_of(&self, leg: LegKey) -> Option<u32> {
        self.seats[leg].guess
    }

    pub fn add(&mut self, leg: LegKey) {
        let call = self.calls.insert(Call { members: smallvec::smallvec![leg], ..Call::default() });
        self.seats.insert(leg, Seat { call, index: 0, guess: None });
    }

    pub fn guess(&mut self, leg: LegKey, other: u32) {
        self.seats[leg].guess = Some(other);
    }

    pub fn on_grant(&mut self, leg: LegKey) {
        let call = &mut self.calls[self.seats[leg].call];
        call.grants = call.grants.saturating_add(1);
    }

    pub fn mark_over(&mut self, leg: LegKey, is_over: bool) {
        self.calls[self.seats[leg].call].is_over = is_over;
    }

    /// If that leaves its call empty, gives the closed leg by which the roster knows that call.
    pub fn move_leg(&mut self, leg: LegKey, into: CallKey) -> Option<u32> {
        let left = self.remove(leg);
        let call = &mut self.calls[into];
        self.seats.insert(leg, Seat { call: into, index: call.members.len(), guess: None });
        call.members.push(leg);
        call.is_proven = true;
        left
    }

    /// A leg is closed. Gives the leg that the roster is to join it with.
    pub fn retire(&mut self, leg: LegKey, id: u32) -> u32 {
        let seat = self.seats[leg];
        let call = &mut self.calls[seat.call];
        if call.is_proven { *call.roster_id.get_or_insert(id) } else { seat.guess.unwrap_or(id) }
    }

    /// The legs by which the roster will join this one to a call, once it is closed.
    pub fn roster_links(&self, leg: LegKey) -> impl Iterator<Item = u32> {
        self.of(leg).roster_id.into_iter().chain(self.guess_of(leg))
    }

    /// As `move_leg`, into no call.
    pub fn remove(&mut self, leg: LegKey) -> Option<u32> {
        let seat = self.seats[leg];
        let Call { members, roster_id, .. } = &mut self.calls[seat.call];
        members.swap_remove(seat.index);
        if let Some(&moved) = members.get(seat.index) {
            self.seats[moved].index = seat.index;
        }
        let roster_id = members.is_empty().then_some(*roster_id)?;
        self.calls.remove(seat.call);
        roster_id
    }
}
