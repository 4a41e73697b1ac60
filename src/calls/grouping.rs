//! Learns from who is told of a talker which legs share a floor, and what the talker is called.
//!
//! The same Floor Taken on two legs at one moment is proof, and so is a Taken that names a fresh grantee. The same
//! Floor Idle, or a Taken that merely follows a grant, is a guess until something else agrees with it.

use super::leg::LegKey;
use super::party::Talker;
use super::registry::Legs;
use crate::capture::Host;
use crate::capture::time::{MILLI, Nanos};
use crate::wire::{Kind, Message, field, indicator};
use foldhash::fast::FixedState;
use std::hash::BuildHasher;

/// Messages that a server sends in one go are at most this far apart where it is captured.
const ONE_GO: Nanos = 20 * MILLI;
const FIRST_SLOTS: usize = 256;

/// What a server has sent.
#[derive(Clone, Copy)]
enum Content {
    /// With the number, where the server has one counter for the call.
    Taken(Option<u16>, Talker),
    /// A numbered message that names nobody, by the server's SSRC.
    Numbered(Kind, u16, u32),
    GrantTo(u32),
    TakenBy(u32),
    /// Any grant.
    Grant,
}

impl Content {
    /// With the server that has sent it. This is done for nearly every message of a server.
    fn digest(self, server: Host) -> u64 {
        let word = |part: Option<u32>| part.map_or(0, |part| 1 << 32 | u128::from(part));
        let name = |talker: Talker| word(talker.ssrc) << 33 | word(talker.identity);
        let (tag, number, rest) = match self {
            Self::Taken(number, talker) => (u128::from(number.is_some()), number.unwrap_or(0), name(talker)),
            Self::Numbered(kind, number, ssrc) => (2, number, (kind as u128) << 32 | u128::from(ssrc)),
            Self::GrantTo(ssrc) => (3, 0, ssrc.into()),
            Self::TakenBy(ssrc) => (4, 0, ssrc.into()),
            Self::Grant => (5, 0, 0),
        };
        FixedState::default().hash_one((server, rest << 24 | u128::from(number) << 8 | tag))
    }
}

#[derive(Clone, Copy, Default)]
struct Sent {
    digest: u64,
    leg: LegKey,
    at: Nanos,
}

/// Recent server messages by a digest of their content. A collision only loses a hint.
#[derive(Default)]
pub struct Grouping(Vec<Sent>);

impl Grouping {
    /// Keeps a slot for each live leg.
    fn make_room(&mut self, legs: &Legs<'_>) {
        if self.0.len() < FIRST_SLOTS.max(legs.all().len()) {
            self.grow(legs.all().len());
        }
    }

    fn grow(&mut self, legs: usize) {
        self.0 = vec![Sent::default(); FIRST_SLOTS.max(legs.next_power_of_two() * 2)];
    }

    fn slot(&mut self, digest: u64) -> &mut Sent {
        let index = digest as usize & (self.0.len() - 1);
        &mut self.0[index]
    }

    /// Another leg that has been sent this lately.
    fn recall(&mut self, legs: &Legs<'_>, key: LegKey, digest: u64, within: Nanos) -> Option<LegKey> {
        let sent = self.slot(digest);
        let fits = sent.digest == digest && legs.now().at - sent.at <= within && sent.leg != key;
        (fits && legs.live(sent.leg).is_some()).then_some(sent.leg)
    }

    fn remember(&mut self, legs: &Legs<'_>, key: LegKey, digest: u64) {
        *self.slot(digest) = Sent { digest, leg: key, at: legs.now().at };
    }

    /// As `recall`; the first to have it is remembered.
    fn meet(&mut self, legs: &Legs<'_>, key: LegKey, digest: u64, within: Nanos) -> Option<LegKey> {
        let other = self.recall(legs, key, digest, within);
        if other.is_none() {
            self.remember(legs, key, digest);
        }
        other
    }

    /// Unless it `is_announced`, a Floor Taken that comes with it is about another: as with a repeat, or on a dual floor.
    pub fn on_grant(&mut self, legs: &mut Legs<'_>, key: LegKey, is_announced: bool) {
        self.make_room(legs);
        let server = legs[key].server().host;
        if let Some(ssrc) = legs[key].name().ssrc {
            if let Some(listener) = self.recall(legs, key, Content::TakenBy(ssrc).digest(server), ONE_GO) {
                names_grantee(legs, listener, key, ssrc);
            }
            self.remember(legs, key, Content::GrantTo(ssrc).digest(server));
        }
        if is_announced {
            self.remember(legs, key, Content::Grant.digest(server));
        }
    }

    /// A Floor Idle or Taken that is no repeat.
    pub fn on_notice(&mut self, legs: &mut Legs<'_>, key: LegKey, message: &Message<'_>, talker: Talker) {
        self.make_room(legs);
        let (number, window) = (message.number(field::SEQUENCE), legs.settings().in_flight);
        let server = legs[key].server().host;
        if message.kind == Kind::Taken {
            self.find_grantee(legs, key, message, talker);
        }
        if talker.is_named() {
            let same =
                self.meet(legs, key, Content::Taken(number, talker).digest(server), number.map_or(ONE_GO, |_| window));
            // With a counter for each leg, only the moment is the same.
            let by_moment = || {
                self.meet(legs, key, Content::Taken(None, talker).digest(server), ONE_GO).filter(|_| number.is_some())
            };
            if let Some(other) = same.or_else(by_moment) {
                legs.prove_together(key, other);
            }
        } else if let Some(number) = number
            && let Some(other) =
                self.meet(legs, key, Content::Numbered(message.kind, number, message.ssrc).digest(server), window)
            && legs.call(other) != legs.call(key)
        {
            legs.guess_together(key, other, true);
        }
    }

    /// Finds the grantee that a Floor Taken is about, and gives it its name.
    fn find_grantee(&mut self, legs: &mut Legs<'_>, key: LegKey, message: &Message<'_>, talker: Talker) {
        let (server, window) = (legs[key].server().host, legs.settings().in_flight);
        // Some servers leave out the field, and put the talker's SSRC in the header.
        let ssrc = talker.ssrc.unwrap_or(message.ssrc);
        let (grantee, has_its_ssrc) = match self.recall(legs, key, Content::GrantTo(ssrc).digest(server), window) {
            Some(grantee) => {
                let name = legs[grantee].name();
                if !name.differs(talker) {
                    names_grantee(legs, key, grantee, ssrc);
                }
                (grantee, name.ssrc == Some(ssrc))
            }
            None if talker.ssrc.is_some() => return self.remember(legs, key, Content::TakenBy(ssrc).digest(server)),
            None => {
                let Some(grantee) = self.recall(legs, key, Content::Grant.digest(server), ONE_GO) else { return };
                follows_grant(legs, key, grantee, message, talker);
                (grantee, false)
            }
        };
        let leg = &legs[grantee];
        let is_its_name = || {
            has_its_ssrc
                && !legs.is_shared(leg, ssrc)
                && (leg.name().identity.is_none() || legs.find_named(key, talker).is_none())
        };
        // Without an SSRC to go by, the name is the grantee's if it is nobody else's and comes with the grant.
        let is_new = || {
            leg.user().is_none()
                && !legs[key].is_tagged()
                && leg.sequence().latest().is_none_or(|told| told.talker != talker)
                && legs.call(key) == legs.call(grantee)
                && legs.now().at - leg.history().latest(Kind::Granted).at <= ONE_GO
                && !message.indicates(indicator::DUAL_FLOOR | indicator::MULTI_TALKER)
                && legs.find_named(key, Talker { ssrc: None, ..talker }).is_none()
        };
        let is_news = leg.name().identity != talker.identity;
        if let Some(id) = message.granted_party().filter(|_| is_news && (is_its_name() || is_new())) {
            legs.leg(grantee).christen(id);
        }
    }
}

/// A Taken on `listener` has the SSRC of a fresh grantee.
fn names_grantee(legs: &mut Legs<'_>, listener: LegKey, grantee: LegKey, ssrc: u32) {
    let calls = legs.membership();
    if calls.call(listener) == calls.call(grantee) || calls.has_history(listener) && calls.has_history(grantee) {
        return;
    }
    if !legs.is_shared(&legs[grantee], ssrc) || is_guessed(legs, listener, grantee) {
        legs.prove_together(listener, grantee);
    } else {
        legs.guess_together(listener, grantee, true);
    }
}

/// A Taken without an SSRC comes right after a grant. With the grantee's name, or with its next number on top of an
/// earlier guess, the two agree twice over.
fn follows_grant(legs: &mut Legs<'_>, listener: LegKey, grantee: LegKey, message: &Message<'_>, talker: Talker) {
    let (leg, calls) = (&legs[grantee], legs.membership());
    if calls.is_proven(listener) && calls.is_proven(grantee) || leg.name().differs(talker) {
        return;
    }
    let next = leg.sequence().latest().map(|latest| latest.number.wrapping_add(1));
    let is_next = next.is_some() && next == message.number(field::SEQUENCE) && is_guessed(legs, listener, grantee);
    // A call whose legs share a port has no leg on another.
    let has_one_port = |key: LegKey| {
        let members = calls.members(calls.call(key));
        members.len() > 1 && members.iter().all(|&member| legs[member].server() == legs[key].server())
    };
    let is_outside = legs[listener].server() != leg.server() && (has_one_port(grantee) || has_one_port(listener));
    if is_next && !is_outside || legs.is_named(grantee, talker) == Some(true) {
        legs.prove_together(listener, grantee);
    } else {
        legs.guess_together(listener, grantee, true);
    }
}

/// One of the two is alone, and has been guessed to be in the other's call.
fn is_guessed(legs: &Legs<'_>, a: LegKey, b: LegKey) -> bool {
    let calls = legs.membership();
    let points_at = |lone: LegKey, other: LegKey| {
        let guess = calls.guess_of(lone).filter(|_| !calls.is_proven(lone));
        let mut members = calls.members(calls.call(other)).iter();
        guess.is_some_and(|id| calls.guess_of(other) == guess || members.any(|&member| legs[member].id() == id))
    };
    points_at(a, b) || points_at(b, a)
}
