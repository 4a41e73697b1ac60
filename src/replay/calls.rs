//! Joins legs into calls.
//!
//! A shared server port, a shared group identity or the same Floor Idle at one moment is a guess: it places a leg
//! that is alone, for the report. The same Floor Taken at one moment, or a Taken that names a grantee, is proof:
//! it moves legs out of wrong guesses, and only legs joined by it are judged against each other.

use super::arbitration::{Dual, Turn};
use super::leg::{Leg, Side};
use super::naming::Announced;
use super::observer::Sleeper;
use super::sequence::Talker;
use super::{CallKey, LegKey, Replay};
use crate::capture::Host;
use crate::capture::time::{LONG_AGO, MILLI, NEVER, Nanos};
use crate::machine::State;
use crate::wire::{Kind, Message, field};
use foldhash::fast::FixedState;
use smallvec::SmallVec;
use std::hash::{BuildHasher, Hash, Hasher};

/// Messages that a server sends in one go are at most this far apart where it is captured.
const ONE_GO: Nanos = 20 * MILLI;
const FIRST_SLOTS: usize = 256;
/// The most legs of a call that one message is compared with, which keeps the time linear.
pub const MAX_COMPARED: usize = 2_048;

pub struct Call {
    pub members: SmallVec<[LegKey; 4]>,
    sure_members: usize,
    /// A closed leg of this call, by which the roster knows the call.
    roster_id: Option<u32>,
    /// The legs that were granted the floor and may still hold it, the latest last.
    pub holders: SmallVec<[LegKey; 2]>,
    pub queue: Vec<LegKey>,
    pub turn: Option<Turn>,
    pub turns: u32,
    pub dual: Option<Box<Dual>>,
    pub multi_talker: bool,
    /// The latest sequence number on any of its legs, and when.
    pub number: (u16, Nanos),
    /// The latest talker's leg is in the capture.
    pub sees_holder: bool,
    pub revoked_at: Nanos,
    pub taken: Announced,
    /// When the floor last became free, unless a grant has been seen since.
    pub idle_since: Option<Nanos>,
    /// One of its legs has begun another call.
    pub over: bool,
    /// The likely states of the general and the dual floor machine.
    pub told: [State; 2],
    pub released_at: Nanos,
    pub alarm: Nanos,
}

impl Default for Call {
    fn default() -> Self {
        Self {
            members: SmallVec::new(),
            sure_members: 0,
            roster_id: None,
            holders: SmallVec::new(),
            queue: Vec::new(),
            turn: None,
            turns: 0,
            dual: None,
            multi_talker: false,
            number: (0, LONG_AGO),
            sees_holder: false,
            revoked_at: LONG_AGO,
            taken: Announced::default(),
            idle_since: None,
            over: false,
            told: [0; 2],
            released_at: LONG_AGO,
            alarm: NEVER,
        }
    }
}

#[derive(Clone, Copy, Default)]
struct Sighting {
    digest: u64,
    leg: LegKey,
    at: Nanos,
}

impl Sighting {
    #[inline(always)]
    fn matches(&self, digest: u64, since: Nanos) -> bool {
        self.digest == digest && self.at >= since
    }
}

/// Recent server messages by a digest of their content. A collision only loses a hint.
#[derive(Default)]
pub struct FanOuts(Vec<Sighting>);

impl FanOuts {
    #[cold]
    fn grow(&mut self, legs: usize) {
        self.0 = vec![Sighting::default(); FIRST_SLOTS.max(legs.next_power_of_two() * 2)];
    }

    #[inline(always)]
    fn slot(&mut self, content: impl Hash, legs: usize) -> (u64, &mut Sighting) {
        if self.0.len() < FIRST_SLOTS.max(legs) {
            self.grow(legs);
        }
        let digest = FixedState::default().hash_one(content);
        let index = digest as usize & (self.0.len() - 1);
        (digest, &mut self.0[index])
    }
}

/// What a sighting is of.
#[derive(Clone, Copy)]
enum Content {
    Taken(u16, Talker),
    /// A numbered message that names nobody, by the server's SSRC.
    Numbered(Kind, u16, u32),
    GrantTo(u32),
    TakenBy(u32),
    /// Any grant, by the server's SSRC.
    Grant(u32),
}

impl Hash for Content {
    /// In one write: this is done for nearly every message of a server.
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        let word = |part: Option<u32>| part.map_or(0, |part| 1 << 32 | u128::from(part));
        let (tag, number, rest) = match *self {
            Self::Taken(number, talker) => (0, number, word(talker.ssrc) << 33 | word(talker.identity)),
            Self::Numbered(kind, number, ssrc) => (1, number, (kind as u128) << 32 | u128::from(ssrc)),
            Self::GrantTo(ssrc) => (2, 0, ssrc.into()),
            Self::TakenBy(ssrc) => (3, 0, ssrc.into()),
            Self::Grant(ssrc) => (4, 0, ssrc.into()),
        };
        state.write_u128(rest << 24 | u128::from(number) << 8 | tag);
    }
}

impl Replay<'_> {
    #[inline(always)]
    fn recall(&mut self, server: Host, content: Content, within: Nanos) -> Option<LegKey> {
        let (digest, slot) = self.fan_outs.slot((server, content), self.legs.len());
        (slot.matches(digest, self.cx.now.at - within) && self.legs.contains_key(slot.leg)).then_some(slot.leg)
    }

    #[inline(always)]
    fn remember(&mut self, server: Host, content: Content, leg: LegKey) {
        let (digest, slot) = self.fan_outs.slot((server, content), self.legs.len());
        *slot = Sighting { digest, leg, at: self.cx.now.at };
    }

    /// Whether a leg other than `holder` has the floor under this SSRC, or has had it `since` then.
    pub(super) fn has_other_grantee(&mut self, holder: LegKey, ssrc: u32, since: Nanos) -> bool {
        let grantee = self.recall(self.legs[holder].server().host, Content::GrantTo(ssrc), NEVER);
        grantee
            .filter(|&grantee| grantee != holder)
            .map(|grantee| &self.legs[grantee].hold)
            .is_some_and(|hold| hold.granted.is_some() || hold.ended_at.is_some_and(|at| at >= since))
    }

    /// Learns from a new Granted, Taken or Idle which legs belong together.
    #[inline(always)]
    pub(super) fn group(&mut self, key: LegKey, message: &Message<'_>, talker: Talker) {
        let leg = &self.legs[key];
        let (server, window) = (leg.server().host, self.cx.settings.in_flight);
        if message.kind == Kind::Granted {
            if let Some(ssrc) = leg.as_talker().ssrc {
                if let Some(listener) = self.recall(server, Content::TakenBy(ssrc), window.min(ONE_GO)) {
                    self.names_grantee(listener, key, ssrc);
                }
                self.remember(server, Content::GrantTo(ssrc), key);
            }
            return self.remember(server, Content::Grant(message.ssrc), key);
        }
        let Some(number) = message.number(field::SEQUENCE) else { return };
        let content = if talker.is_named() {
            Content::Taken(number, talker)
        } else {
            Content::Numbered(message.kind, number, message.ssrc)
        };
        if let Some(ssrc) = talker.ssrc {
            match self.recall(server, Content::GrantTo(ssrc), window) {
                Some(grantee) if !self.legs[grantee].as_talker().differs(talker) => {
                    self.names_grantee(key, grantee, ssrc)
                }
                _ => self.remember(server, Content::TakenBy(ssrc), key),
            }
        } else if message.kind == Kind::Taken
            && let Some(grantee) = self.recall(server, Content::Grant(message.ssrc), ONE_GO)
        {
            self.follows_grant(key, grantee, number, talker);
        }
        let (now, call) = (self.cx.now.at, (self.legs[key].call, self.legs[key].sure));
        let (digest, slot) = self.fan_outs.slot((server, content), self.legs.len());
        match slot.matches(digest, now - window).then(|| self.legs.get(slot.leg)).flatten() {
            // Nearly always the two are known to belong together.
            Some(other) if call == (other.call, true) && other.sure => {}
            Some(&Leg { key: other, .. }) if talker.is_named() => self.prove_together(key, other),
            Some(&Leg { key: other, .. }) => self.guess_both_ways(key, other),
            None => *slot = Sighting { digest, leg: key, at: now },
        }
    }

    /// A Taken on `listener` has the SSRC of a fresh grantee.
    fn names_grantee(&mut self, listener: LegKey, grantee: LegKey, ssrc: u32) {
        let (a, b) = (&self.legs[listener], &self.legs[grantee]);
        if a.sure && b.sure {
            return;
        }
        if a.call == b.call || !self.media.is_shared(b.server().host, ssrc) {
            self.prove_together(listener, grantee);
        } else {
            self.guess_both_ways(listener, grantee);
        }
    }

    /// A Taken without an SSRC comes right after a grant. With the next number, the two agree twice over.
    fn follows_grant(&mut self, listener: LegKey, grantee: LegKey, number: u16, talker: Talker) {
        let (a, b) = (&self.legs[listener], &self.legs[grantee]);
        if a.sure && b.sure || b.as_talker().differs(talker) {
            return;
        }
        if a.call == b.call && b.sequence.latest().is_some_and(|latest| latest.number.wrapping_add(1) == number) {
            self.prove_together(listener, grantee);
        } else {
            self.guess_both_ways(listener, grantee);
        }
    }

    fn guess_both_ways(&mut self, a: LegKey, b: LegKey) {
        self.guess_together(a, b);
        self.guess_together(b, a);
    }

    /// Puts a leg that is alone in the call of another.
    #[inline]
    pub(super) fn guess_together(&mut self, key: LegKey, other: LegKey) {
        let (leg, call) = (&self.legs[key], self.legs[other].call);
        if leg.call != call && !leg.sure && self.calls[leg.call].members.len() == 1 && !self.calls[call].over {
            self.move_leg(key, call, false);
        }
    }

    #[inline]
    pub(super) fn prove_together(&mut self, a: LegKey, b: LegKey) {
        let [(call_a, sure_a), (call_b, sure_b)] = [a, b].map(|key| (self.legs[key].call, self.legs[key].sure));
        match (sure_a, sure_b) {
            _ if a == b => {}
            (true, true) if call_a == call_b => {}
            (true, true) => self.merge(a, b),
            (true, false) => self.move_leg(b, call_a, true),
            (false, true) => self.move_leg(a, call_b, true),
            (false, false) => {
                let call = if self.calls[call_b].sure_members == 0 && !self.calls[call_b].over {
                    call_b
                } else {
                    self.calls.insert(Call { told: self.calls[call_b].told, ..Call::default() })
                };
                self.move_leg(b, call, true);
                self.move_leg(a, call, true);
            }
        }
    }

    /// Two legs of different proven calls have had the same Taken.
    #[cold]
    fn merge(&mut self, a: LegKey, b: LegKey) {
        let (mut from, mut into) = (self.legs[a].call, self.legs[b].call);
        if self.calls[from].turns > 1 && self.calls[into].turns > 1 {
            // Both have a history of their own, so one participant has changed calls: the one whose numbers jumped.
            let (mover, call) = if self.legs[a].sequence.last_step() >= self.legs[b].sequence.last_step() {
                (a, into)
            } else {
                (b, from)
            };
            return self.move_leg(mover, call, true);
        }
        if self.calls[from].members.len() > self.calls[into].members.len() {
            (from, into) = (into, from);
        }
        if let Some(id) = self.calls[from].roster_id {
            self.roster.join(id, self.legs[b].id);
        }
        for member in self.calls[from].members.clone() {
            self.move_leg(member, into, self.legs[member].sure);
        }
    }

    fn move_leg(&mut self, key: LegKey, to: CallKey, sure: bool) {
        let from = self.legs[key].call;
        if from != to {
            let old = &self.calls[from];
            let (held, queued, multi_talker) =
                (old.holders.contains(&key), self.legs[key].hold.queued.is_some(), old.multi_talker);
            let (told, turn) = (old.told, old.turn.filter(|turn| turn.holder == key));
            self.leave_call(key, false);
            let (leg, call) = (&mut self.legs[key], &mut self.calls[to]);
            (leg.call, leg.slot, leg.sure) = (to, call.members.len(), false);
            call.members.push(key);
            call.holders.extend(held.then_some(key));
            call.queue.extend(queued.then_some(key));
            call.sees_holder |= held;
            call.multi_talker |= multi_talker;
            if turn.is_some() {
                // The alarm for the look at its listeners has stayed with the old call.
                call.turn = turn;
                self.cx.wake(Sleeper::Call(to), &mut call.alarm, self.cx.now.at);
            }
            call.told = if call.told[0] == 0 { told } else { call.told };
        }
        if sure && !std::mem::replace(&mut self.legs[key].sure, true) {
            self.calls[to].sure_members += 1;
        }
    }

    /// The leg may now be carrying another call.
    pub(super) fn doubt_membership(&mut self, key: LegKey) {
        let leg = &mut self.legs[key];
        self.calls[leg.call].sure_members -= usize::from(std::mem::take(&mut leg.sure));
    }

    /// Takes a leg out of its call; if it is `closing`, it stays in that call in the roster.
    pub(super) fn leave_call(&mut self, key: LegKey, closing: bool) {
        let leg = &self.legs[key];
        let (call_key, slot, id, server) = (leg.call, leg.slot, leg.id, leg.ends[Side::Server].address);
        let call = &mut self.calls[call_key];
        call.sure_members -= usize::from(leg.sure);
        if closing {
            self.roster.join(id, *call.roster_id.get_or_insert(id));
        }
        call.holders.retain(|holder| *holder != key);
        call.queue.retain(|queued| *queued != key);
        call.members.swap_remove(slot);
        if let Some(&moved) = call.members.get(slot) {
            self.legs[moved].slot = slot;
        }
        match call.members.first() {
            Some(&other) if closing && self.legs[other].server() == server => {
                self.directory
                    .server_ports
                    .entry(server)
                    .and_modify(|latest| *latest = if *latest == key { other } else { *latest });
            }
            Some(_) => {}
            None => {
                if let Some(closed) = call.roster_id.filter(|_| !call.over) {
                    self.roster.join(id, closed);
                }
                self.calls.remove(call_key);
            }
        }
    }
}
