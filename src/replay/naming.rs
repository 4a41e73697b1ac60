//! Whom a Floor Taken names: it teaches the holder's identity, or is wrong.

use super::calls::MAX_COMPARED;
use super::leg::{Leg, Proof, Side};
use super::sequence::{Talker, digest};
use super::{Anomaly, CallKey, Clue, LegKey, Replay, What};
use crate::capture::time::{LONG_AGO, Nanos, Stamp};
use crate::machine::towards;
use crate::wire::{Message, field, indicator};
use smallvec::SmallVec;

/// Copies of a Taken that are looked into, or kept for a grant which a slower link has yet to show.
const MAX_COPIES: usize = 8;

/// A participant's MCPTT ID.
#[derive(Clone, Debug)]
pub struct User {
    pub id: Box<[u8]>,
    pub digest: u32,
    /// It has said so itself. Otherwise a Floor Taken has named it so while it seemed to hold the floor.
    pub is_declared: bool,
}

impl User {
    pub fn new(id: &[u8], is_declared: bool) -> Self {
        Self { id: id.into(), digest: digest(id), is_declared }
    }
}

/// The latest Floor Taken of a call.
#[derive(Clone, Debug)]
pub struct Announced {
    pub talker: Talker,
    identity: Vec<u8>,
    /// Since when the call's Takens have named this talker.
    pub since: Nanos,
    /// The copies that no grant in the capture has accounted for.
    early: SmallVec<[(LegKey, Stamp); 2]>,
    /// For how many copies the call has been searched for whom they name.
    searches: usize,
}

impl Default for Announced {
    fn default() -> Self {
        Self { talker: Talker::default(), identity: Vec::new(), since: LONG_AGO, early: SmallVec::new(), searches: 0 }
    }
}

impl Announced {
    /// A grant has passed. After an Idle, the next Taken is news even if it names the same talker.
    pub fn lapse(&mut self, idle_since: Option<Nanos>) {
        self.searches = 0;
        if idle_since.is_some_and(|since| since > self.since) {
            self.talker = Talker::default();
        }
    }
}

impl Leg {
    fn has_declared_user(&self) -> bool {
        self.user.as_ref().is_some_and(|user| user.is_declared)
    }
}

impl Replay<'_> {
    #[inline]
    pub(super) fn on_taken(&mut self, key: LegKey, message: &Message<'_>, talker: Talker) {
        let (call_key, now) = (self.legs[key].call, self.cx.now);
        let call = &mut self.calls[call_key];
        if call.taken.talker != talker || call.idle_since.is_some_and(|since| since > call.taken.since) {
            (call.taken.talker, call.taken.since) = (talker, now.at);
            call.taken.early.clear();
            call.taken.searches = 0;
            call.taken.identity.clear();
            call.taken.identity.extend_from_slice(message.granted_party.unwrap_or_default());
        }
        if message.indicates(indicator::DUAL_FLOOR) {
            return self.excuse_second_holder(key, talker);
        }
        if !talker.is_named() || message.has(field::GRANTED_USERS) {
            return;
        }
        let holder =
            call.turn.and_then(|turn| Some((turn, self.legs.get(turn.holder).filter(|leg| leg.call == call_key)?)));
        if holder.is_some_and(|(turn, leg)| {
            leg.hold.granted.is_some() || self.cx.in_flight(turn.granted.at) && !leg.as_talker().differs(talker)
        }) {
            return self.judge_taken(call_key, key, now);
        }
        // The floor has gone to someone whose leg is not in the capture, or whose grant is yet to pass.
        call.sees_holder = false;
        let is_answer = self.legs[key].hold.released.is_some_and(|it| self.cx.in_flight(it.at));
        if call.taken.early.len() < MAX_COPIES && self.cx.in_flight(call.taken.since) && !is_answer {
            call.taken.early.push((key, now));
        }
    }

    /// A grant has passed: the Takens just before it may have been about it.
    #[inline]
    pub(super) fn judge_early_takens(&mut self, call: CallKey) {
        let early = std::mem::take(&mut self.calls[call].taken.early);
        // A talker is not told of itself, so what it was sent too is about another turn.
        if self.calls[call].turn.is_some_and(|turn| early.iter().any(|&(key, _)| key == turn.holder)) {
            return;
        }
        for (key, stamp) in early {
            if self.cx.in_flight(stamp.at) && self.legs.get(key).is_some_and(|leg| leg.call == call) {
                self.judge_taken(call, key, stamp);
            }
        }
    }

    /// Compares the call's latest Taken, seen on leg `key`, with its latest grant.
    #[inline]
    fn judge_taken(&mut self, call_key: CallKey, key: LegKey, stamp: Stamp) {
        let (call, now) = (&self.calls[call_key], self.cx.now.at);
        let Some(turn) = call.turn.filter(|turn| turn.holder != key) else { return };
        let (holder, talker) = (&self.legs[turn.holder], call.taken.talker);
        let agree = |known: Option<u32>, named: Option<u32>| known.zip(named).map(|(known, named)| known == named);
        let (by_ssrc, by_identity) =
            (agree(holder.as_talker().ssrc, talker.ssrc), agree(holder.as_talker().identity, talker.identity));
        if by_identity == Some(true) && by_ssrc != Some(false) {
            return;
        }
        let is_shared = talker.ssrc.is_some_and(|ssrc| self.media.is_shared(holder.server().host, ssrc));
        let is_named = |leg: &&Leg| {
            let other = leg.as_talker();
            // An older leg of the holder's may linger.
            leg.key != turn.holder
                && (leg.client() != holder.client() || leg.is_tagged())
                && (by_ssrc == Some(false) && other.ssrc == talker.ssrc
                    || by_identity != Some(true) && agree(other.identity, talker.identity) == Some(true))
        };
        let needs_search = by_ssrc != Some(true) || by_identity == Some(false) || is_shared;
        if needs_search && (call.taken.searches >= MAX_COPIES || call.members.len() > MAX_COMPARED) {
            return;
        }
        let other = call
            .members
            .iter()
            .take(if needs_search { usize::MAX } else { 0 })
            .map(|&member| &self.legs[member])
            .filter(is_named)
            // A trunk may still have the same user from an earlier call.
            .max_by_key(|leg| (leg.hold.granted.is_some(), leg.hold.ended_at));
        let is_fresh = self.cx.in_flight(turn.granted.at);
        // A Taken about the last talker may still be on its way.
        let is_own = !is_fresh || turn.from_idle && call.taken.since > turn.granted.at - self.cx.settings.in_flight;
        let lately = stamp.at - self.cx.settings.in_flight;
        let is_wrong = match other {
            Some(other) => {
                // A grant that crossed its Release may be on a slower link.
                let gave_up_at = other.hold.ended_at.max(other.hold.released.map(|it| it.at));
                other.sure && other.view & towards::HOLDING == 0 && gave_up_at.is_none_or(|at| at < lately)
            }
            None => by_ssrc == Some(false) && by_identity != Some(true) && is_own,
        };
        if is_wrong && self.sure_holder(key).is_some_and(|it| it == turn.holder && !holder.hold.dual) {
            let named = match talker.identity.filter(|_| by_identity != Some(true)) {
                Some(_) => String::from_utf8_lossy(&call.taken.identity).into_owned(),
                None => format!("SSRC {:#010x}", talker.ssrc.unwrap_or(0)),
            };
            let anomaly =
                self.legs[key].blame(Side::Server, What::TakenWrongParty { named, holder: holder.client() }, stamp);
            // It belongs to the holder's call, wherever the listener's leg ends up.
            let is_guess = is_shared && by_ssrc == Some(true) && !other.is_some_and(Leg::has_declared_user);
            let anomaly = Anomaly { leg: holder.id, ..anomaly }
                .doubting(is_guess.then_some("talkers that share an SSRC are hard to tell apart"));
            if talker.ssrc.is_some_and(|ssrc| self.has_other_grantee(turn.holder, ssrc, lately)) {
                return;
            }
            let mut waiting = self.legs[turn.holder].parked.iter_mut().map(|(waiting, _)| waiting);
            if let Some(first) = waiting.rfind(|it| it.what == anomaly.what && self.cx.in_flight(it.stamp.at)) {
                return first.related.push((stamp.frame, Clue::Copy));
            }
            let proof = Proof::StillHolds { until: now + self.cx.settings.in_flight };
            self.legs[turn.holder].park(
                &mut self.cx,
                anomaly.citing(Clue::Grant, [turn.granted.frame]).unless_lost(),
                proof,
            );
        } else if talker.identity.is_some()
            && !holder.has_declared_user()
            && (holder.user.is_none() || by_ssrc == Some(true))
            && other.is_none()
            && is_fresh
            && !holder.hold.dual
            && !holder.hold.overriding
        {
            // Without an SSRC to go by, the name is the grantee's if it is new at the very moment of the grant.
            let at_the_moment = (0..=self.cx.settings.disorder()).contains(&(call.taken.since - turn.granted.at));
            let is_its_name = by_ssrc.is_none() && at_the_moment
                || by_ssrc == Some(true) && (!is_shared || is_own && !call.multi_talker);
            // Another name that was learnt before may have been a namesake's.
            self.legs[turn.holder].user = is_its_name.then(|| User::new(&call.taken.identity, false));
        }
        self.calls[call_key].taken.searches += usize::from(needs_search);
    }
}
