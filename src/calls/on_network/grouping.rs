//! Learns which legs are in one call from what the server sends on them, and learns a grantee's MCPTT ID from the
//! Floor Taken that announces the grant.
//!
//! The same Floor Taken on two legs at one moment is proof, and so is a Floor Taken that names a participant who has
//! just been granted the floor. The same Floor Idle on two legs, or a Floor Taken that merely follows a grant, is
//! a guess until something else agrees with it.

use crate::calls::leg::LegKey;
use crate::calls::legs::Legs;
use crate::calls::party::TalkerName;
use crate::capture::Host;
use crate::capture::time::{MILLI, Nanos};
use crate::wire::{Kind, Message, field, indicator};
use foldhash::fast::FixedState;
use std::hash::BuildHasher;

/// Messages that a server sends for one event are at most this far apart in the capture.
const SAME_MOMENT: Nanos = 20 * MILLI;
const MIN_SLOTS: usize = 256;

/// Something that a server has sent on one leg, and that may have a counterpart on another leg of the call.
#[derive(Clone, Copy)]
enum Hint {
    /// A Floor Taken that names a talker. The number matches only if the server has one counter for the whole call.
    Taken { number: Option<u16>, talker: TalkerName },
    /// A Floor Idle, or a Floor Taken that names nobody.
    Numbered { kind: Kind, number: u16, server_ssrc: u32 },
    /// A Floor Granted to the participant with this SSRC.
    GrantTo(u32),
    /// A Floor Taken that names this SSRC, and has come before the grant.
    TakenBy(u32),
    /// A Floor Granted to anybody.
    AnyGrant,
}

impl Hint {
    /// Hashes the hint together with its server. The digest decides which hints collide, and so can change results.
    fn digest(self, server: Host) -> u64 {
        let optional = |part: Option<u32>| part.map_or(0, |part| 1 << 32 | u128::from(part));
        let (variant, number, rest) = match self {
            Self::Taken { number, talker } => {
                let name = optional(talker.ssrc) << 33 | optional(talker.identity);
                (u128::from(number.is_some()), number.unwrap_or(0), name)
            }
            Self::Numbered { kind, number, server_ssrc } => (2, number, (kind as u128) << 32 | u128::from(server_ssrc)),
            Self::GrantTo(ssrc) => (3, 0, ssrc.into()),
            Self::TakenBy(ssrc) => (4, 0, ssrc.into()),
            Self::AnyGrant => (5, 0, 0),
        };
        FixedState::default().hash_one((server, rest << 24 | u128::from(number) << 8 | variant))
    }
}

#[derive(Clone, Copy, Default)]
struct HintSlot {
    digest: u64,
    leg: LegKey,
    at: Nanos,
}

/// The recent hints of all servers, in a lossy hash table. A hint overwrites any other in its slot, and all hints are
/// dropped when the table grows. A lost hint only leaves two legs apart until the next one joins them.
#[derive(Default)]
pub struct Grouping {
    /// The length is a power of two.
    slots: Vec<HintSlot>,
}

/// The table.
impl Grouping {
    /// Keeps at least one slot for each leg.
    fn make_room(&mut self, legs: &Legs<'_>) {
        let leg_count = legs.all().len();
        if self.slots.len() < MIN_SLOTS.max(leg_count) {
            self.slots = vec![HintSlot::default(); MIN_SLOTS.max(leg_count.next_power_of_two() * 2)];
        }
    }

    fn index(&self, digest: u64) -> usize {
        digest as usize & (self.slots.len() - 1)
    }

    /// Records that the server of the leg `key` has just sent this hint on that leg.
    fn remember(&mut self, legs: &Legs<'_>, key: LegKey, hint: Hint) {
        self.insert(legs, key, hint.digest(legs[key].server().host));
    }

    /// Finds another live leg on which the same server has sent this hint, at most `within` ago.
    fn recall(&self, legs: &Legs<'_>, key: LegKey, hint: Hint, within: Nanos) -> Option<LegKey> {
        self.look_up(legs, key, hint.digest(legs[key].server().host), within)
    }

    /// As `recall`. If no other leg has had the hint, remembers it for this one.
    fn recall_or_remember(&mut self, legs: &Legs<'_>, key: LegKey, hint: Hint, within: Nanos) -> Option<LegKey> {
        let digest = hint.digest(legs[key].server().host);
        let other = self.look_up(legs, key, digest, within);
        if other.is_none() {
            self.insert(legs, key, digest);
        }
        other
    }

    fn insert(&mut self, legs: &Legs<'_>, key: LegKey, digest: u64) {
        let index = self.index(digest);
        self.slots[index] = HintSlot { digest, leg: key, at: legs.now().at };
    }

    fn look_up(&self, legs: &Legs<'_>, key: LegKey, digest: u64, within: Nanos) -> Option<LegKey> {
        let slot = self.slots[self.index(digest)];
        let fits = slot.digest == digest && legs.now().at - slot.at <= within && slot.leg != key;
        (fits && legs.is_live(slot.leg)).then_some(slot.leg)
    }
}

/// What the messages show.
impl Grouping {
    /// Takes a Floor Granted. `expects_taken` says that a Floor Taken at the same moment would be about this grantee.
    pub fn on_grant(&mut self, legs: &mut Legs<'_>, grantee: LegKey, expects_taken: bool) {
        self.make_room(legs);
        if let Some(ssrc) = legs[grantee].talker_name().ssrc {
            if let Some(listener) = self.recall(legs, grantee, Hint::TakenBy(ssrc), SAME_MOMENT) {
                on_taken_with_grantees_ssrc(legs, listener, grantee, ssrc);
            }
            self.remember(legs, grantee, Hint::GrantTo(ssrc));
        }
        if expects_taken {
            self.remember(legs, grantee, Hint::AnyGrant);
        }
    }

    /// Takes a Floor Idle or Floor Taken that is neither repeated nor overtaken.
    pub fn on_idle_or_taken(&mut self, legs: &mut Legs<'_>, key: LegKey, message: &Message<'_>, talker: TalkerName) {
        self.make_room(legs);
        if message.kind == Kind::Taken {
            self.match_with_grant(legs, key, message, talker);
        }
        let number = message.number(field::SEQUENCE);
        if talker.is_named() {
            if let Some(other) = self.leg_with_same_taken(legs, key, number, talker) {
                legs.prove_same_call(key, other);
            }
        } else if let Some(number) = number {
            let hint = Hint::Numbered { kind: message.kind, number, server_ssrc: message.ssrc };
            if let Some(other) = self.recall_or_remember(legs, key, hint, legs.settings().in_flight)
                && legs.call(other) != legs.call(key)
            {
                legs.guess_same_call(key, other);
            }
        }
    }

    /// Finds another leg that has just been sent a Floor Taken with the same talker.
    fn leg_with_same_taken(
        &mut self,
        legs: &Legs<'_>,
        key: LegKey,
        number: Option<u16>,
        talker: TalkerName,
    ) -> Option<LegKey> {
        if number.is_some()
            && let Some(other) =
                self.recall_or_remember(legs, key, Hint::Taken { number, talker }, legs.settings().in_flight)
        {
            return Some(other);
        }
        // If the server has a counter for each leg, or sends no number, only the talker and the moment are the same.
        self.recall_or_remember(legs, key, Hint::Taken { number: None, talker }, SAME_MOMENT)
    }

    /// Finds the grant that a Floor Taken on the leg `listener` announces. Joins the two legs, and may set the
    /// grantee's user from the Floor Taken.
    fn match_with_grant(&mut self, legs: &mut Legs<'_>, listener: LegKey, message: &Message<'_>, talker: TalkerName) {
        // Some servers leave out the SSRC field, and put the talker's SSRC in the header.
        let ssrc = talker.ssrc.unwrap_or(message.ssrc);
        let grantee = match self.recall(legs, listener, Hint::GrantTo(ssrc), legs.settings().in_flight) {
            Some(grantee) => {
                if !legs[grantee].talker_name().differs(talker) {
                    on_taken_with_grantees_ssrc(legs, listener, grantee, ssrc);
                }
                FoundGrantee { leg: grantee, by_ssrc: Some(ssrc) }
            }
            None if talker.ssrc.is_some() => {
                // The grant may still come.
                self.remember(legs, listener, Hint::TakenBy(ssrc));
                return;
            }
            None => {
                let Some(grantee) = self.recall(legs, listener, Hint::AnyGrant, SAME_MOMENT) else { return };
                on_taken_right_after_grant(legs, listener, grantee, message, talker);
                FoundGrantee { leg: grantee, by_ssrc: None }
            }
        };
        if let Some(id) = message.granted_party()
            && legs[grantee.leg].talker_name().identity != talker.identity
            && (identity_fits_by_ssrc(legs, listener, grantee, talker)
                || identity_fits_by_timing(legs, listener, grantee.leg, message, talker))
        {
            legs[grantee.leg].set_user_from_taken(id);
        }
    }
}

/// The leg whose grant a Floor Taken seems to announce.
#[derive(Clone, Copy)]
struct FoundGrantee {
    leg: LegKey,
    /// The SSRC by which the leg was found. `None` if it was found by the moment alone.
    by_ssrc: Option<u32>,
}

/// Whether the identity in a Floor Taken is the grantee's, because the SSRC is the grantee's and nobody else's.
/// A grantee that already has another identity keeps it if the Floor Taken is known to name someone.
fn identity_fits_by_ssrc(legs: &Legs<'_>, listener: LegKey, grantee: FoundGrantee, talker: TalkerName) -> bool {
    let Some(ssrc) = grantee.by_ssrc else { return false };
    let leg = &legs[grantee.leg];
    leg.talker_name().ssrc == Some(ssrc)
        && !legs.is_ssrc_shared(leg, ssrc)
        && (leg.talker_name().identity.is_none() || legs.find_named(listener, talker).is_none())
}

/// Whether the identity in a Floor Taken is the grantee's, because it comes with the grant and is nobody else's.
fn identity_fits_by_timing(
    legs: &Legs<'_>,
    listener: LegKey,
    grantee: LegKey,
    message: &Message<'_>,
    talker: TalkerName,
) -> bool {
    let leg = &legs[grantee];
    let was_announced_to_grantee = leg.sequence().latest().is_some_and(|latest| latest.talker == talker);
    leg.user().is_none()
        && !legs[listener].is_served_participant()
        && !was_announced_to_grantee
        && legs.call(listener) == legs.call(grantee)
        && legs.now().at - leg.history().latest(Kind::Granted).at <= SAME_MOMENT
        && !message.indicates(indicator::DUAL_FLOOR | indicator::MULTI_TALKER)
        && legs.find_named(listener, TalkerName { ssrc: None, ..talker }).is_none()
}

/// A Floor Taken on the leg `listener` has the SSRC of a participant who has just been granted the floor. That is
/// proof, unless other participants of the server have the same SSRC.
fn on_taken_with_grantees_ssrc(legs: &mut Legs<'_>, listener: LegKey, grantee: LegKey, ssrc: u32) {
    let calls = legs.membership();
    if calls.call(listener) == calls.call(grantee) || calls.is_established(listener) && calls.is_established(grantee) {
        return;
    }
    if !legs.is_ssrc_shared(&legs[grantee], ssrc) || are_guessed_together(legs, listener, grantee) {
        legs.prove_same_call(listener, grantee);
    } else {
        legs.guess_same_call(listener, grantee);
    }
}

/// A Floor Taken without an SSRC has come on the leg `listener` right after a grant. That alone gives a guess. It is
/// proof if the message also has the grantee's identity, or has the grantee's next number and confirms an earlier
/// guess.
fn on_taken_right_after_grant(
    legs: &mut Legs<'_>,
    listener: LegKey,
    grantee: LegKey,
    message: &Message<'_>,
    talker: TalkerName,
) {
    let calls = legs.membership();
    if calls.is_proven(listener) && calls.is_proven(grantee) || legs[grantee].talker_name().differs(talker) {
        return;
    }
    let next_number = legs[grantee].sequence().latest().map(|latest| latest.number.wrapping_add(1));
    let has_next_number = next_number.is_some() && next_number == message.number(field::SEQUENCE);
    // A call whose legs all share one server port has no leg on another.
    let call_has_one_port = |key: LegKey| {
        let members = calls.members_with(key);
        members.len() > 1 && members.iter().all(|&member| legs[member].server() == legs[key].server())
    };
    let ports_disagree = legs[listener].server() != legs[grantee].server()
        && (call_has_one_port(grantee) || call_has_one_port(listener));
    let confirms_guess = has_next_number && are_guessed_together(legs, listener, grantee) && !ports_disagree;
    if confirms_guess || legs.is_named(grantee, talker) == Some(true) {
        legs.prove_same_call(listener, grantee);
    } else {
        legs.guess_same_call(listener, grantee);
    }
}

/// Whether one of two legs is alone in its call, and has been guessed to be in the other's.
fn are_guessed_together(legs: &Legs<'_>, a: LegKey, b: LegKey) -> bool {
    let calls = legs.membership();
    let is_guessed_in_call_of = |lone: LegKey, other: LegKey| {
        if calls.is_proven(lone) {
            return false;
        }
        let Some(guess) = calls.guess_of(lone) else { return false };
        calls.guess_of(other) == Some(guess)
            || calls.members_with(other).iter().any(|&member| legs[member].id() == guess)
    };
    is_guessed_in_call_of(a, b) || is_guessed_in_call_of(b, a)
}
