//! Does a call have a dual floor? `DualFloor` steps the machine of 6.3.6 with the server's messages.
//!
//! On a dual floor, an *overriding* talker is granted the floor while the *overridden* talker keeps it. The capture may
//! lack the leg of either.

use crate::calls::{Leg, LegKey};
use crate::capture::time::{LONG_AGO, Nanos};
use crate::machine::dual::{MACHINE, START_STOP, TAKEN};
use crate::machine::{Event, Guards, State, Timer, UNKNOWN};
use crate::replay::context::Context;
use crate::replay::step::Step;
use crate::wire::{Kind, Message, cause, field, indicator};

/// The two talkers of a dual floor. Each is `None` if the capture lacks its leg, or has yet to show it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DualTalkers {
    /// The talker that was granted the floor while the other had it.
    pub overriding: Option<LegKey>,
    pub overridden: Option<LegKey>,
}

impl DualTalkers {
    /// The overriding and the overridden talker, if both are known.
    pub fn both(self) -> Option<(LegKey, LegKey)> {
        self.overriding.zip(self.overridden)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct DualFloor {
    /// Those of the latest dual floor, which may be over.
    talkers: DualTalkers,
    /// The overriding talker of an earlier dual floor, whose turn has likely ended with that.
    former_overriding: Option<LegKey>,
    /// The likeliest state.
    state: State,
    /// True if the machine can be in 'D: Floor Taken', whether or not that is the likeliest state.
    may_be_taken: bool,
    /// When the machine last started or ended a dual floor.
    changed_at: Nanos,
    last_g_bit_at: Nanos,
}

impl Default for DualFloor {
    fn default() -> Self {
        Self {
            talkers: DualTalkers::default(),
            former_overriding: None,
            state: UNKNOWN,
            may_be_taken: false,
            changed_at: LONG_AGO,
            last_g_bit_at: LONG_AGO,
        }
    }
}

impl DualFloor {
    pub fn may_be_taken(&self) -> bool {
        self.may_be_taken
    }

    pub fn last_g_bit_at(&self) -> Nanos {
        self.last_g_bit_at
    }

    pub fn talkers(&self) -> DualTalkers {
        self.talkers
    }

    /// Whether the participant on `leg` is the overriding talker of a dual floor that goes on.
    pub fn is_overriding(&self, leg: LegKey) -> bool {
        self.state == TAKEN && self.talkers.overriding == Some(leg)
    }

    pub(super) fn former_overriding(&self) -> Option<LegKey> {
        self.former_overriding
    }

    /// The participant on `leg` is granted the floor.
    pub(super) fn on_grant(&mut self, leg: LegKey) {
        self.former_overriding.take_if(|former| *former == leg);
    }

    pub(super) fn set_talkers(&mut self, talkers: DualTalkers) {
        self.talkers = talkers;
    }

    /// Whether a dual floor goes on, or has ended so recently that the messages about its end may still be passing.
    pub fn is_current(&self, cx: &Context<'_>) -> bool {
        self.state == TAKEN || cx.in_flight(self.changed_at)
    }

    /// Whether a Floor Taken has started the dual floor just now, so that the grant which follows is the same step.
    pub fn awaits_grant(&self, cx: &Context<'_>) -> bool {
        self.state == TAKEN && cx.in_flight(self.changed_at)
    }

    /// Takes over what is known of the `other` call, which has turned out to be the same. If both have seen the same
    /// dual floor, each may know a talker that the other does not.
    pub(super) fn adopt(&mut self, other: &Self) {
        let mut latest = if other.changed_at > self.changed_at { *other } else { *self };
        if self.state == TAKEN && other.state == TAKEN {
            latest.talkers = DualTalkers {
                overriding: self.talkers.overriding.or(other.talkers.overriding),
                overridden: self.talkers.overridden.or(other.talkers.overridden),
            };
        }
        let may_be_taken = self.may_be_taken || other.may_be_taken;
        let last_g_bit_at = self.last_g_bit_at.max(other.last_g_bit_at);
        *self = Self { may_be_taken, last_g_bit_at, ..latest };
    }

    /// The floor has stayed free for some time, or has gone to a new talker, so no dual floor is left.
    pub fn rule_out(&mut self) {
        self.may_be_taken = false;
    }

    /// A message on `leg` shows that a request has started a dual floor.
    pub fn start(&mut self, cx: &mut Context<'_>, leg: LegKey, is_certain: bool) {
        self.changed_at = cx.now.at;
        let step = Step::on_event(&MACHINE, START_STOP, Event::Receive(Kind::Request), Guards::NONE);
        step.proven().certain_if(is_certain).take(cx, leg, &mut self.state);
    }

    /// Counts a step that leaves the dual floor as it is.
    pub fn count(&self, cx: &mut Context<'_>, leg: LegKey, event: Event) {
        Step::on_event(&MACHINE, self.state, event, Guards::NONE).count(cx, leg);
    }

    /// A message from the server that has the G bit shows that there may be a dual floor.
    pub fn note_g_bit(&mut self, cx: &Context<'_>, message: &Message<'_>) {
        if message.indicates(indicator::DUAL_FLOOR) {
            self.last_g_bit_at = cx.now.at;
            self.may_be_taken = true;
        }
    }

    /// The server sends a message on `leg`. If that shows the end of the dual floor, returns the event that has ended
    /// it.
    pub fn on_message(&mut self, cx: &mut Context<'_>, leg: LegKey, message: &Message<'_>) -> Option<Event> {
        self.note_g_bit(cx, message);
        if self.state != TAKEN {
            return None;
        }
        let (event, is_certain) = self.ending_event(cx, leg, message)?;
        self.changed_at = cx.now.at;
        self.former_overriding = self.talkers.overriding.filter(|_| event != Event::Terminate);
        let step = Step::on_event(&MACHINE, TAKEN, event, Guards::NONE);
        step.certain_if(is_certain && message.is_whole()).take(cx, leg, &mut self.state);
        Some(event)
    }

    /// The likeliest event that ends the dual floor with this message, and whether no other can have.
    fn ending_event(&self, cx: &Context<'_>, leg: LegKey, message: &Message<'_>) -> Option<(Event, bool)> {
        let talkers = self.talkers;
        let is_to_overriding = talkers.overriding == Some(leg);
        let has_g_bit = message.indicates(indicator::DUAL_FLOOR);
        let overriding = talkers.overriding.and_then(|key| cx.legs.get(key));
        let overridden = talkers.overridden.and_then(|key| cx.legs.get(key));
        let has_released = |talker: &Leg| {
            // The Floor Release may have crossed the grant.
            let [asked, granted, released] =
                [Kind::Request, Kind::Granted, Kind::Release].map(|kind| talker.history().latest(kind));
            released.is_after(granted) || released.is_after(asked) && granted.at - released.at <= cx.settings.in_flight
        };
        let overridden_has_ended = overridden.is_some_and(|talker| has_released(talker) || talker.has_ended());
        let is_starting = cx.in_flight(self.changed_at);
        Some(match message.kind {
            Kind::Revoke if is_to_overriding => {
                (Event::Expire(Timer::T12), message.number(field::CAUSE) == Some(cause::REVOKE_TOO_LONG))
            }
            Kind::Taken if has_g_bit && is_starting => return None,
            Kind::Idle | Kind::Taken | Kind::ReleaseMulti if overriding.is_some_and(has_released) => {
                (Event::Receive(Kind::Release), overridden.is_some() && !overridden_has_ended)
            }
            Kind::Idle | Kind::Taken if overriding.is_some_and(Leg::has_ended) => (Event::Leave, !overridden_has_ended),
            Kind::Idle | Kind::Taken | Kind::ReleaseMulti if overridden_has_ended => (Event::Terminate, false),
            // Those who will hear only the overriding talker are sent a Floor Idle at the start.
            _ if is_starting => return None,
            Kind::Idle if has_g_bit && overriding.is_none() => (Event::Receive(Kind::Release), false),
            Kind::Idle if has_g_bit => (Event::Expire(Timer::T11), false),
            Kind::Idle => (Event::Terminate, false),
            Kind::Taken if is_to_overriding && !has_g_bit => (Event::Expire(Timer::T11), false),
            _ => return None,
        })
    }
}
