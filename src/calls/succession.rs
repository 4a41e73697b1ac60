//! Whether a message is of the call that its leg has carried so far, or opens the next one on the same ports.
//!
//! Signalling says so where the capture has it. Otherwise it takes a pause and then a sequence number that starts again.

use super::leg::{Leg, LegKey};
use super::news::{CallEvent, IdentityViolation};
use super::party::{Side, Talker};
use super::record::BETWEEN_CALLS;
use super::registry::Legs;
use super::sequence::{JOINING_NUMBERS, Numbered, Order};
use crate::capture::Endpoint;
use crate::capture::time::{Nanos, SECOND};
use crate::machine::Timer;
use crate::machine::mbms::is_ahead;
use crate::wire::{Kind, Message, Protocol, digest, field};
use foldhash::HashMap;

/// All repeats of a Connect fit in this: C55 sends, with T55 at its limit of 4 s.
const CONNECT_REPEATS: Nanos = 13 * SECOND;
/// A grant that ends a shorter pause is taken for a late answer, and not for the start of a call.
const LONG_PAUSE: Nanos = 10 * SECOND;
/// After so many calls of one turn in a row, numbers that start again are the server's habit and no new call.
const MAX_SHORT_CALLS: u32 = 3;

pub fn session_identity(message: &Message<'_>) -> Option<u32> {
    message.field(field::SESSION_IDENTITY).map(digest)
}

/// Whether a session message, or any message after the end of a call, is of the next call.
/// `is_awaited` says that a new dialog is waiting for floor control on these ports.
pub fn is_next_by_signalling(legs: &Legs<'_>, leg: &Leg, message: &Message<'_>, is_awaited: bool) -> bool {
    let now = legs.now().at;
    if message.kind == Kind::Connect {
        let connect = leg.connect();
        let is_repeat =
            connect.is_some_and(|it| it.identity == session_identity(message) && now - it.stamp.at < CONNECT_REPEATS);
        let follows_pause = now - leg.history().active_at() >= BETWEEN_CALLS;
        return leg.has_ended() || !is_repeat && (connect.is_some() || follows_pause);
    }
    leg.ended().filter(|_| message.protocol == Protocol::Floor).is_some_and(|(ended, until)| {
        is_awaited || now - ended.at > legs.settings().timer(Timer::T4) || leg.is_on_session() && now > until
    })
}

/// Takes in a message if nothing at all speaks for another call, as with nearly every one. Says whether it has.
pub fn simply_goes_on(legs: &mut Legs<'_>, key: LegKey, from: Side, message: &Message<'_>) -> bool {
    let (now, since, leg) = (legs.now().at, legs.continuous_since(), legs.leg(key));
    let goes_on = message.protocol == Protocol::Floor
        && !leg.has_ended()
        && now - leg.history().active_at() < BETWEEN_CALLS
        && leg.history().gap().is_none()
        && leg.history().first().frame >= since
        && leg.headers().ssrc(from) == Some(message.ssrc);
    if goes_on {
        leg.history_mut().goes_on(now);
    }
    goes_on
}

/// Compares the SSRC in a header with the one that its side has had.
pub fn check_header(legs: &mut Legs<'_>, key: LegKey, from: Side, message: &Message<'_>) {
    let (leg, found, now) = (&legs[key], message.ssrc, legs.now().at);
    let usual = leg.headers().ssrc(from);
    // Between servers the header may have the SSRC of whoever the message is about.
    if usual == Some(found) || usual.is_some() && (leg.has_tags() || leg.is_tagged()) {
        return;
    }
    let is_talkers = from == Side::Server
        && message.kind == Kind::Taken
        && !leg.is_tagged()
        && leg.headers().ssrc(Side::Client) != Some(found)
        && (message.talker_ssrc == Some(found)
            || legs.speakers().sole(leg.server().host, found).is_some_and(|it| it != key));
    let violation = IdentityViolation::WrongSsrc { kind: message.kind, found, usual, is_talkers };
    if is_talkers {
        return legs.report_violation(key, from, violation);
    }
    let follows_pause = leg.history().resumed_at() > leg.history().sent_at(from) && leg.may_end_unseen();
    let (returns, is_echo) = (leg.headers().has_had(from, found), leg.headers().ssrc(from.other()) == Some(found));
    let leg = legs.leg(key);
    if usual.is_none() {
        leg.headers_mut().adopt(from, found);
    } else if is_echo {
        return legs.report_violation(key, from, violation);
    } else if follows_pause && !returns {
        leg.headers_mut().renew(from, found, now);
        leg.on_new_occupant();
        legs.tell(CallEvent::Unseen(key));
    } else {
        leg.headers_mut().change(from, found, now);
        if !returns {
            legs.report_violation(key, from, violation);
        }
    }
    if from == Side::Client {
        legs.learn_ssrc(key, found);
    }
}

/// When sequence numbers last started again on each server port.
#[derive(Default)]
pub struct Restarts(HashMap<Endpoint, Nanos>);

impl Restarts {
    pub fn forget_before(&mut self, since: Nanos) {
        self.0.retain(|_, at| *at >= since);
    }

    /// Whether the sequence number of a server's message starts again, for another call.
    pub fn is_next_call(&mut self, legs: &mut Legs<'_>, key: LegKey, message: &Message<'_>) -> bool {
        let leg = &legs[key];
        let (Some(number), Some(&latest)) = (message.number(field::SEQUENCE), leg.sequence().latest()) else {
            return false;
        };
        let gap = leg.history().gap();
        let is_other_recording = latest.frame < legs.continuous_since();
        if gap.is_none() && !is_other_recording || is_ahead(number, latest.number) {
            return false;
        }
        let new = Numbered::new(number, message.kind, Talker::of(message), legs.now());
        let has_sign = gap.is_some_and(|gap| gap.has_sign);
        let restarts = match leg.sequence().order(&new, legs.settings().in_flight) {
            Order::Repeat => has_sign,
            _ if is_other_recording || has_sign => true,
            _ if leg.short_calls() >= MAX_SHORT_CALLS => false,
            _ => {
                let neighbour_restarted = self.0.get(&leg.server()).is_some_and(|&at| at > latest.at);
                neighbour_restarted
                    || joins_neighbour(legs, key, new, latest)
                    || legs.may_listen_to_mbms(leg)
                    || leg.sequence().looks_restarted(number)
            }
        };
        if restarts {
            self.0.insert(leg.server(), legs.now().at);
            legs.mark_over(key, true);
        }
        restarts
    }
}

/// Whether a number follows on from those that another leg of the server's port has been sent since this one's `latest`.
fn joins_neighbour(legs: &Legs<'_>, key: LegKey, new: Numbered, latest: Numbered) -> bool {
    let neighbour = legs.routes().latest_on_port(legs[key].server()).and_then(|other| legs.live(other));
    neighbour.and_then(|it| it.sequence().latest()).is_some_and(|theirs| {
        theirs.at > latest.at + BETWEEN_CALLS && (1..=JOINING_NUMBERS).contains(&new.number.wrapping_sub(theirs.number))
    })
}

/// Takes in the number of an Idle or Taken. Gives how it stands.
pub fn follow_number(legs: &mut Legs<'_>, key: LegKey, new: Numbered, ack: bool) -> Order {
    let window = legs.settings().in_flight;
    let leg = legs.leg(key);
    let is_near = leg.sequence().is_near(new.number);
    let order = match leg.sequence().order(&new, window) {
        // Only a message that waits for its Ack is sent again after a later one.
        Order::OldRepeat if !ack => Order::Stale,
        order => order,
    };
    leg.sequence_mut().record(new, order);
    leg.headers_mut().on_number(order == Order::Fresh && is_near == Some(true), new.at);
    match (order, leg.history().gap()) {
        (Order::Fresh, Some(gap)) if is_near == Some(false) || is_near.is_none() && gap.has_sign => {
            leg.history_mut().on_break();
        }
        (Order::Fresh, Some(gap)) if leg.headers().changed_at() >= gap.resumed_at => leg.history_mut().on_break(),
        // A call that opens with a grant may come to this number by chance. After a short pause, the grant is just late.
        (Order::Fresh, Some(gap))
            if leg.history().pause() >= LONG_PAUSE
                && new.number <= JOINING_NUMBERS
                && leg.history().latest(Kind::Granted).at == gap.resumed_at =>
        {
            leg.history_mut().on_break()
        }
        (Order::Stale, Some(_)) if new.number <= JOINING_NUMBERS => leg.history_mut().on_break(),
        (Order::Fresh | Order::Stale, Some(_)) => {
            leg.history_mut().bridge();
            legs.mark_over(key, false);
        }
        _ => {}
    }
    order
}
