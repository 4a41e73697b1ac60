//! Whether a message belongs to the call that its leg has carried so far, or begins the next call on the same ports.
//!
//! Signalling decides where the capture has it. Otherwise a new call shows by a pause, followed by a Message Sequence
//! Number that starts again or by new SSRCs. The shorter the pause, the more of those signs it takes.

use super::grants::SAME_MOMENT;
use crate::calls::events::CallEvent;
use crate::calls::evidence::next_call as sign;
use crate::calls::leg::{BETWEEN_CALLS, JOINING_NUMBERS, Leg, LegKey, NumberedMessage, SHORT_PAUSE, SequenceOrder};
use crate::calls::legs::Legs;
use crate::calls::party::{Side, TalkerName};
use crate::calls::violation::IdentityViolation;
use crate::capture::Endpoint;
use crate::capture::time::{Nanos, SECOND};
use crate::machine::Timer;
use crate::machine::mbms::is_ahead;
use crate::wire::{Kind, Message, Protocol, digest, field};
use foldhash::HashMap;

/// All repeats of a Connect fit in this time: C55 sends, with T55 at its limit of 4 s.
const CONNECT_REPEATS: Nanos = 13 * SECOND;
/// After a pause this long, a sequence number that follows on may do so by chance, in the next call.
const LONG_PAUSE: Nanos = 10 * SECOND;
/// After this many calls of one turn in a row, numbers that start again are taken for the server's habit, and no
/// longer for a new call.
const MAX_SHORT_CALLS: u32 = 3;
/// A sequence number that is up to this far above the latest still continues a call that seemed to be over.
const MAX_CONTINUING_STEP: u16 = 3;

/// A digest of the MCPTT Session Identity of a Connect or Disconnect.
pub fn session_identity(message: &Message<'_>) -> Option<u32> {
    message.field(field::SESSION_IDENTITY).map(digest)
}

/// Whether nothing at all points to another call, as with nearly every message: the call has not ended, there has
/// been no pause, and the sender has its usual SSRC.
///
/// The caller then skips all other tests of this file. This short cut has not been shown to give the same result as
/// those tests in every case, so it counts as part of the decision.
pub fn plainly_continues_call(legs: &Legs<'_>, key: LegKey, from: Side, message: &Message<'_>) -> bool {
    let leg = &legs[key];
    let history = leg.history();
    message.protocol == Protocol::Floor
        && !leg.has_ended()
        && legs.now().at - history.active_at() < SHORT_PAUSE
        && history.short_pause().is_none()
        && history.unexplained_pause().is_none()
        && history.first().frame >= legs.continuous_since()
        && leg.header_ssrcs().ssrc(from) == Some(message.ssrc)
}

/// Whether a pre-established session message, or any message after the end of a call, begins the next call.
/// `has_new_dialog` says that a new SIP dialog waits for floor control on the leg's ports.
pub fn is_next_call_by_signalling(legs: &Legs<'_>, leg: &Leg, message: &Message<'_>, has_new_dialog: bool) -> bool {
    let now = legs.now().at;
    if message.kind == Kind::Connect {
        let earlier = leg.connect();
        let is_repeat = earlier.is_some_and(|earlier| {
            earlier.identity == session_identity(message) && now - earlier.stamp.at < CONNECT_REPEATS
        });
        let follows_pause = now - leg.history().active_at() >= BETWEEN_CALLS;
        return leg.has_ended() || !is_repeat && (earlier.is_some() || follows_pause);
    }
    if message.protocol != Protocol::Floor {
        return false;
    }
    let Some(end) = leg.call_end() else { return false };
    has_new_dialog
        || now - end.stamp.at > legs.settings().timer(Timer::T4)
        || leg.is_pre_established() && now > end.grace_until
}

/// Weighs whether a short pause lay between two calls. If so, the old call is over, and the pause counts as a long one
/// that suggests a new call. If that is only likely, the leg stays in its call, and no error rests on the pause.
pub fn weigh_redial(legs: &mut Legs<'_>, key: LegKey, from: Side, message: &Message<'_>) {
    let leg = &legs[key];
    let Some(resumed_at) = leg.history().short_pause() else { return };
    let headers = leg.header_ssrcs();
    let has_new_ssrc = |side: Side| {
        // A side that has used its old SSRC after the pause has not redialled in it.
        let is_first_since_pause = side == from && leg.history().sent_at(side) < resumed_at;
        let changes_now = is_first_since_pause && headers.ssrc(side).is_some() && !headers.has_had(side, message.ssrc);
        (changes_now || headers.changed_at_of(side) >= resumed_at) && !headers.is_erratic(side)
    };
    let has_new_server_ssrc = has_new_ssrc(Side::Server) && !headers.show_several_calls();
    let mut weight = sign::SHORT_PAUSE
        + sign::NEW_SERVER_SSRC.when(has_new_server_ssrc)
        + sign::NEW_CLIENT_SSRC.when(has_new_server_ssrc && has_new_ssrc(Side::Client))
        + sign::RESTARTS_EVERY_TURN.when(leg.short_calls() >= MAX_SHORT_CALLS);

    if let Some(number) = message.number(field::SEQUENCE) {
        let numbers = leg.sequence();
        let new = NumberedMessage::new(number, message.kind, TalkerName::of(message), legs.now());
        let order = numbers.order(&new, legs.settings().in_flight);
        let is_first = numbers.falls_to_first(number);
        // Some servers start each call's counter at random.
        let is_far = !is_first && numbers.leaves_counter(number);
        let continues_counter = order == SequenceOrder::Fresh && numbers.is_near(number) == Some(true);
        let idle_at = leg.history().latest(Kind::Idle).at;
        // The next call may well open with the same messages as the one before, but not with a turn that has no grant.
        let repeats_turn = message.kind == Kind::Taken
            && order == SequenceOrder::OldRepeat
            && !legs.membership().has_grant_since(key, idle_at);
        let has_asked = legs.membership().has_asked_since(key, idle_at) && !has_new_server_ssrc;
        let others = || legs.some_members_with(key).filter(|&member| member != key).map(|member| &legs[member]);
        let has_restarted = |other: &Leg| other.history().likely_new_call_at() > idle_at;
        let goes_on = |other: &Leg| {
            !has_restarted(other) && other.sequence().latest().is_some_and(|latest| legs.in_flight(latest.at))
        };
        let falls_to_low = !continues_counter && number <= JOINING_NUMBERS && !is_first && !has_new_server_ssrc;
        weight = weight
            + sign::FALLS_WITH_OTHERS.when(falls_to_low && has_asked && others().any(has_restarted))
            + sign::OTHERS_GO_ON.when(has_asked && !continues_counter && others().any(goes_on))
            + sign::OTHER_COUNTER.when(is_first || is_far || has_new_server_ssrc && !continues_counter)
            + sign::FIRST_NUMBER.when(is_first)
            + sign::REPEAT.when(repeats_turn && !has_new_server_ssrc)
            + sign::MEMBER_HAS_ASKED.when(has_asked && !is_far);
    }
    if weight.is_proof() {
        legs[key].history_mut().on_signs_of_redial();
        legs.membership_mut().mark_over(key);
    } else if weight.is_likely() && leg.history().unexplained_pause().is_none() {
        legs[key].history_mut().presume_redial();
    }
}

/// Whether a message after a pause begins the next call because another leg of the call has already done so.
/// The old call goes on after all if the message continues the leg's sequence numbers, past those of a new call.
pub fn joins_next_call_of_other_leg(legs: &Legs<'_>, key: LegKey, message: &Message<'_>) -> bool {
    let leg = &legs[key];
    if leg.history().unexplained_pause().is_none() || !leg.may_end_unseen() || !legs.membership().is_over(key) {
        return false;
    }
    let continues_numbers =
        message.number(field::SEQUENCE).zip(leg.sequence().latest()).is_some_and(|(number, latest)| {
            number > JOINING_NUMBERS && (1..=MAX_CONTINUING_STEP).contains(&number.wrapping_sub(latest.number))
        });
    !continues_numbers
}

/// Compares the SSRC in a message's header with the one that its sender has had. Another SSRC is either a sign of a new
/// call or a violation.
pub fn check_header_ssrc(legs: &mut Legs<'_>, key: LegKey, from: Side, message: &Message<'_>) {
    let now = legs.now().at;
    let leg = &legs[key];
    let found = message.ssrc;
    let usual = leg.header_ssrcs().ssrc(from);
    // Between servers, the header may have the SSRC of whichever participant the message is about.
    if usual == Some(found) || usual.is_some() && leg.uses_references() {
        return;
    }
    let is_talkers = from == Side::Server && has_talkers_ssrc_in_header(legs, key, message);
    let violation = IdentityViolation::WrongSsrc { kind: message.kind, found, usual, is_talkers };
    let is_peers = usual.is_some() && leg.header_ssrcs().ssrc(from.other()) == Some(found);
    if is_talkers || is_peers {
        legs.report_violation(key, from, violation);
        return;
    }

    let follows_pause = leg.history().resumed_at() > leg.history().sent_at(from) && leg.may_end_unseen();
    let is_return = leg.header_ssrcs().has_had(from, found);
    // No call outlasts a silence of T4.
    let follows_t4 = follows_pause && leg.history().pause_length() >= legs.settings().timer(Timer::T4);
    let leg = &mut legs[key];
    if follows_t4 {
        leg.header_ssrcs_mut().forget_earlier_call();
    }
    if usual.is_none() {
        leg.header_ssrcs_mut().set(from, found);
    } else if leg.header_ssrcs_mut().change(from, found, follows_pause, now) {
        leg.on_new_ssrc_after_pause();
        legs.emit(CallEvent::Unseen(key));
    } else if !is_return {
        // A return to an earlier SSRC is not a second violation.
        legs.report_violation(key, from, violation);
    }
    if from == Side::Client {
        legs.learn_ssrc(key, found);
    }
}

/// Whether a server's message is a Floor Taken whose header has another participant's SSRC in place of the server's.
fn has_talkers_ssrc_in_header(legs: &Legs<'_>, key: LegKey, message: &Message<'_>) -> bool {
    let leg = &legs[key];
    let is_of_other_leg =
        || legs.host_index().only_with_ssrc(leg.server().host, message.ssrc).is_some_and(|other| other != key);
    message.kind == Kind::Taken
        && !leg.is_served_participant()
        && leg.header_ssrcs().ssrc(Side::Client) != Some(message.ssrc)
        && (message.talker_ssrc == Some(message.ssrc) || is_of_other_leg())
}

/// When the sequence numbers last started again on each server port.
#[derive(Default)]
pub struct CounterRestarts(HashMap<Endpoint, Nanos>);

impl CounterRestarts {
    pub fn forget_before(&mut self, since: Nanos) {
        self.0.retain(|_, at| *at >= since);
    }

    /// Whether the sequence number of a server's message starts again, for the next call. If so, remembers that for the
    /// server's port, and marks the old call as over.
    pub fn detect(&mut self, legs: &mut Legs<'_>, key: LegKey, message: &Message<'_>) -> bool {
        let restarts = self.is_restart(legs, key, message);
        if restarts {
            self.0.insert(legs[key].server(), legs.now().at);
            legs.membership_mut().mark_over(key);
        }
        restarts
    }

    fn is_restart(&self, legs: &Legs<'_>, key: LegKey, message: &Message<'_>) -> bool {
        let leg = &legs[key];
        let Some(number) = message.number(field::SEQUENCE) else { return false };
        let Some(latest) = leg.sequence().latest() else { return false };
        let pause = leg.history().unexplained_pause();
        let is_other_recording = latest.frame < legs.continuous_since();
        if pause.is_none() && !is_other_recording || is_ahead(number, latest.number) {
            return false;
        }

        let new = NumberedMessage::new(number, message.kind, TalkerName::of(message), legs.now());
        let is_repeat = leg.sequence().order(&new, legs.settings().in_flight) == SequenceOrder::Repeat;
        let has_restarted_on_port = self.0.get(&leg.server()).is_some_and(|&at| at > latest.at);
        let is_of_other_counter = has_restarted_on_port
            || continues_other_leg(legs, key, number, latest)
            || legs.may_listen_to_mbms(leg)
            || leg.sequence().looks_restarted(number);
        let answers_member = legs.membership().has_asked_since(key, legs.now().at - SAME_MOMENT)
            && !has_restarted_on_port
            && !leg.sequence().falls_to_first(number)
            && leg.sequence().is_near(number) == Some(true);
        let weight = sign::PAUSE.when(pause.is_some())
            + sign::PAUSE_SUGGESTS_NEW_CALL.when(pause.is_some_and(|pause| pause.suggests_new_call))
            + sign::OTHER_RECORDING.when(is_other_recording && !is_repeat)
            + sign::OTHER_COUNTER.when(is_of_other_counter)
            + sign::REPEAT.when(is_repeat)
            + sign::MEMBER_HAS_ASKED.when(answers_member && !is_repeat)
            + sign::RESTARTS_EVERY_TURN.when(!is_repeat && leg.short_calls() >= MAX_SHORT_CALLS);
        weight.is_proof()
    }
}

/// Whether `number` follows on from the numbers that another member, or the latest leg on the same server port, has been
/// sent since this leg's `latest`. The participant has then joined that leg's call.
fn continues_other_leg(legs: &Legs<'_>, key: LegKey, number: u16, latest: &NumberedMessage) -> bool {
    let other_legs = legs.some_members_with(key).chain(legs.routes().latest_on_port(legs[key].server()));
    other_legs.filter_map(|other| legs.live(other)?.sequence().latest()).any(|others| {
        others.at > latest.at + BETWEEN_CALLS && (1..=JOINING_NUMBERS).contains(&number.wrapping_sub(others.number))
    })
}

/// Records the sequence number of a Floor Idle or Floor Taken, and gives how it compares with the earlier ones.
/// The first new number after a pause also decides whether the same call goes on.
pub fn on_sequence_number(legs: &mut Legs<'_>, key: LegKey, new: NumberedMessage, asks_for_ack: bool) -> SequenceOrder {
    let in_flight = legs.settings().in_flight;
    let is_over_for_others = legs.membership().is_over(key);
    let leg = &mut legs[key];
    let is_near = leg.sequence().is_near(new.number);
    let order = match leg.sequence().order(&new, in_flight) {
        // Only a message that waits for its Ack is rightly sent again after a later one.
        SequenceOrder::OldRepeat if !asks_for_ack => SequenceOrder::Stale,
        order => order,
    };
    leg.sequence_mut().record(new, order);
    let continues_counter = order == SequenceOrder::Fresh && is_near == Some(true);
    leg.header_ssrcs_mut().on_sequence_number(continues_counter, new.at);

    let Some(pause) = leg.history().unexplained_pause() else { return order };
    // After a long pause, another call may have come to the same number or to the next by chance.
    let follows_long_pause = leg.history().pause_length() >= LONG_PAUSE;
    let may_be_first = follows_long_pause && new.number <= JOINING_NUMBERS;
    let is_likely_new_call = match order {
        SequenceOrder::Fresh => {
            // A leg's first number bridges no long pause, unless a turn that has begun before it is still open.
            let may_open_call = pause.suggests_new_call || follows_long_pause && !leg.has_open_grant();
            let is_of_other_counter = is_near.map_or(may_open_call, |is_near| !is_near);
            let has_new_ssrc = leg.header_ssrcs().changed_at() >= pause.resumed_at;
            let opens_with_grant = may_be_first && leg.history().latest(Kind::Granted).at == pause.resumed_at;
            if is_of_other_counter {
                leg.header_ssrcs_mut().forget_lone_changes();
            }
            is_of_other_counter || has_new_ssrc || opens_with_grant || follows_long_pause && is_over_for_others
        }
        SequenceOrder::Repeat if may_be_first => true,
        SequenceOrder::Stale => new.number <= JOINING_NUMBERS,
        SequenceOrder::Repeat | SequenceOrder::OldRepeat | SequenceOrder::Overtaken => return order,
    };
    if is_likely_new_call {
        leg.history_mut().presume_new_call();
    } else {
        leg.history_mut().confirm_same_call();
        legs.membership_mut().mark_going_on(key);
    }
    order
}
