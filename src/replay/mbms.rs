//! One MBMS subchannel (10.2), on which the participating function sends each Floor Idle and Floor Taken once for all
//! listeners.

mod conversation;

pub use conversation::Conversation;

use super::context::Context;
use super::step::Step;
use super::suspicion::{EvidenceRole, Suspicion};
use super::violation::Violation;
use crate::calls::{LegKey, LocatedMessage, SequenceOrder, Side};
use crate::machine::mbms::{ACTIVE, MACHINE, START_STOP};
use crate::machine::{Event, Guard, Guards, State, Timer};
use crate::rule::Rule;
use crate::wire::{Kind, Message, Protocol, field};

/// The participating function's machine for one subchannel.
#[derive(Default)]
pub struct SubchannelReplay {
    state: State,
    /// How many Unmap Group To Bearer messages have passed since the last Map Group To Bearer.
    unmaps: u32,
    /// The suspicion of a conversation that has begun without a Map Group To Bearer. That goes on another subchannel
    /// and may pass a little later, so the suspicion waits for the next message.
    unmapped: Option<Box<Suspicion>>,
}

impl SubchannelReplay {
    /// Steps the machine with a message of subchannel control, or of floor control on the subchannel. Returns whether
    /// the message is a repeat.
    pub fn on_message(&mut self, cx: &mut Context<'_>, located: &LocatedMessage, message: &Message<'_>) -> bool {
        if let Some(unmapped) = self.unmapped.take_if(|it| message.kind == Kind::Map || !cx.in_flight(it.stamp.at))
            && !cx.in_flight(unmapped.stamp.at)
        {
            cx.suspect(*unmapped);
        }
        match message.kind {
            Kind::Map => self.on_map(cx, located.leg),
            Kind::Unmap => self.on_unmap(cx, located.leg),
            _ => {
                if message.protocol == Protocol::Floor {
                    self.on_floor_message(cx, located, message);
                }
                false
            }
        }
    }

    /// Returns whether the Map Group To Bearer is a repeat.
    fn on_map(&mut self, cx: &mut Context<'_>, key: LegKey) -> bool {
        let was_active = self.state == ACTIVE;
        if !was_active || self.unmaps > 0 {
            self.unmaps = 0;
            step(START_STOP, Event::FromArbitration(Kind::Taken)).follow(cx, key, &mut self.state);
        }
        was_active
    }

    /// Returns whether the Unmap Group To Bearer is a repeat.
    fn on_unmap(&mut self, cx: &mut Context<'_>, key: LegKey) -> bool {
        let is_repeat = self.unmaps > 0;
        self.unmaps = self.unmaps.saturating_add(1);
        if Some(self.unmaps) == cx.settings.limit_or_default(Timer::T17) {
            step(ACTIVE, Event::Limit(Timer::T17)).follow(cx, key, &mut self.state);
        }
        is_repeat
    }

    fn on_floor_message(&mut self, cx: &mut Context<'_>, located: &LocatedMessage, message: &Message<'_>) {
        let kind = message.kind;
        let belongs_on_subchannel = MACHINE.after_sending(ACTIVE, kind) != 0;
        if belongs_on_subchannel {
            let is_fresh = located.order == SequenceOrder::Fresh;
            step(ACTIVE, Event::FromArbitration(kind)).certain_if(is_fresh).take(cx, located.leg, &mut self.state);
            self.check_is_mapped(cx, located.leg, kind);
            check_ack_bit_and_number(cx, located, message);
        } else if message.is_whole() {
            cx.suspect(cx.suspicion_against(located.leg, Side::Server, Violation::MbmsUnicastMessage(kind)));
        }
    }

    /// After the last Unmap Group To Bearer, a new conversation begins with a Map Group To Bearer (10.2.2.2).
    fn check_is_mapped(&mut self, cx: &Context<'_>, key: LegKey, kind: Kind) {
        let history = cx.legs[key].history();
        let unmap = history.latest(Kind::Unmap);
        let has_ended = self.unmaps > 0 && cx.now.at - unmap.at > cx.settings.timer(Timer::T17) + cx.settings.in_flight;
        if has_ended {
            self.unmaps = 0;
            // A capture may have the subchannel, and lack the one on which the Maps go.
            let lacks_maps = history.latest(Kind::Map).frame == 0;
            let suspicion =
                cx.suspicion_against(key, Side::Server, Violation::MbmsNotMapped(kind)).excused_by_state_if(lacks_maps);
            self.unmapped = Some(Box::new(suspicion.citing(EvidenceRole::Unmap, [unmap.frame])));
        }
    }
}

/// The step for an event in the state `from`, whatever state the machine was thought to be in.
fn step(from: State, event: Event) -> Step {
    Step::on_event(&MACHINE, from, event, Guards::only(Guard::Fresh))
}

/// The participating function must clear the ack bit, and must drop a message whose number is not above the stored one.
fn check_ack_bit_and_number(cx: &mut Context<'_>, located: &LocatedMessage, message: &Message<'_>) {
    let key = located.leg;
    let leg = &cx.legs[key];
    let kind = message.kind;
    if message.ack {
        cx.suspect(cx.suspicion_against(key, Side::Server, Violation::MbmsAckBit(kind)));
    }
    let has_old_number = !matches!(located.order, SequenceOrder::Fresh | SequenceOrder::Overtaken);
    if has_old_number
        && let Some(number) = message.number(field::SEQUENCE)
        && let Some(last) = leg.sequence().previous()
    {
        let after_pause = cx.in_flight(leg.history().resumed_at());
        let violation = Violation::MbmsDuplicate { kind, number, last: last.number, after_pause };
        cx.suspect(
            cx.suspicion_against(key, Side::Server, violation).citing(EvidenceRole::EarlierNumber, [last.frame]),
        );
    } else if !message.ack {
        cx.passed(&[Rule::MbmsAckBit, Rule::MbmsDuplicate, Rule::MbmsUnicastMessage]);
    }
}
