//! One MBMS subchannel (10.2): the participating function sends Idle and Taken on it once for all listeners.

use super::context::Context;
use super::suspicion::EvidenceRole;
use super::violation::Violation;
use crate::calls::{LegKey, LocatedMessage, Order, Side};
use crate::machine::mbms::{ACTIVE, MACHINE, START_STOP};
use crate::machine::{Event, Facts, Guard, State, Timer, UNKNOWN};
use crate::rule::Rule;
use crate::wire::{Kind, Message, Protocol, field};

#[derive(Default)]
pub struct Subchannel {
    state: State,
    unmaps: u32,
}

impl Subchannel {
    fn step(&mut self, cx: &mut Context<'_>, key: LegKey, event: Event, facts: Facts, assumed: State) {
        let Some((row, to)) = MACHINE.run(assumed, event, facts) else { return };
        let from = std::mem::replace(&mut self.state, to);
        if from != to && cx.wants_transitions() {
            let inferred = from == UNKNOWN || matches!(event, Event::Limit(_));
            cx.emit_transition((key, Side::Server), (&MACHINE, row), (from, to), (cx.now, inferred));
        }
    }

    /// Subchannel control, or floor control on the subchannel. Says whether it is a repeat.
    pub fn on_message(&mut self, cx: &mut Context<'_>, located: &LocatedMessage, message: &Message<'_>) -> bool {
        let (key, kind) = (located.leg, message.kind);
        let is_repeat = kind == Kind::Map && self.state == ACTIVE || kind == Kind::Unmap && self.unmaps > 0;
        let suspect = |cx: &mut Context<'_>, violation, earlier: Option<u64>| {
            cx.suspect(cx.against(key, Side::Server, violation).citing(EvidenceRole::EarlierNumber, earlier));
        };
        match kind {
            Kind::Map if self.state != ACTIVE || self.unmaps > 0 => {
                self.unmaps = 0;
                self.step(cx, key, Event::FromArbitration(Kind::Taken), Facts::NONE, START_STOP);
            }
            Kind::Unmap => {
                self.unmaps = self.unmaps.saturating_add(1);
                if Some(self.unmaps) == cx.settings.limit_or_default(Timer::T17) {
                    self.step(cx, key, Event::Limit(Timer::T17), Facts::NONE, ACTIVE);
                }
            }
            _ if message.protocol != Protocol::Floor => {}
            _ if MACHINE.after_sending(ACTIVE, kind) != 0 => {
                self.step(cx, key, Event::FromArbitration(kind), Facts::of(Guard::Fresh), ACTIVE);
                let is_old = !matches!(located.order, Order::Fresh | Order::Overtaken);
                let duplicate =
                    message.number(field::SEQUENCE).zip(cx.legs[key].sequence().previous()).filter(|_| is_old);
                if message.ack {
                    suspect(cx, Violation::MbmsAckBit(kind), None);
                }
                if let Some((number, last)) = duplicate {
                    let after_pause = cx.in_flight(cx.legs[key].history().resumed_at());
                    suspect(
                        cx,
                        Violation::MbmsDuplicate { kind, number, last: last.number, after_pause },
                        Some(last.frame),
                    );
                } else if !message.ack {
                    cx.passed(&[Rule::MbmsAckBit, Rule::MbmsDuplicate, Rule::MbmsUnicastMessage]);
                }
            }
            _ if message.is_whole() => suspect(cx, Violation::MbmsUnicastMessage(kind), None),
            _ => {}
        }
        is_repeat
    }
}
