//! Each Floor Idle and Floor Taken must have a higher Message Sequence Number than the one before (8.2.3.10).

use super::acks::Acks;
use crate::calls::{LocatedMessage, SequenceOrder, Side};
use crate::capture::time::{MILLI, Nanos};
use crate::replay::context::Context;
use crate::replay::suspicion::EvidenceRole;
use crate::replay::violation::Violation;
use crate::rule::Rule;
use crate::wire::{Kind, Message, field};

/// Copies of a message that are this far apart come from a timer, and not from the network.
const TIMER_SPACING: Nanos = 300 * MILLI;

/// Counts the copies of the latest numbered message that came at a timer's pace. `calls` has compared the numbers
/// already, and gives the result as an `Order`.
#[derive(Clone, Copy, Debug, Default)]
pub struct SequenceNumberCheck {
    copies: u8,
    last_copy_frame: u64,
}

impl SequenceNumberCheck {
    pub fn check(&mut self, cx: &mut Context<'_>, located: &LocatedMessage, message: &Message<'_>, acks: &Acks) {
        let Some(number) = message.number(field::SEQUENCE) else { return };
        let Some(latest) = cx.legs[located.leg].sequence().previous() else { return };
        let kind = message.kind;
        match located.order {
            SequenceOrder::Fresh => {
                *self = Self::default();
                if kind == Kind::Idle && latest.kind == Kind::Idle {
                    cx.passed(&[Rule::IdleNotRenumbered]);
                }
                cx.passed(&[Rule::StaleSequenceNumber]);
            }
            SequenceOrder::Repeat if cx.now.at - latest.at > TIMER_SPACING * (Nanos::from(self.copies) + 1) => {
                let previous_copy_frame = self.last_copy_frame;
                self.last_copy_frame = cx.now.frame;
                self.copies = self.copies.saturating_add(1);
                // Two such copies of a Floor Idle that asks for no Ack are repeats on T7, and each needs a new number.
                if self.copies == 2 && kind == Kind::Idle && !message.ack {
                    let suspicion = cx
                        .suspicion_against(located.leg, Side::Server, Violation::IdleNotRenumbered(number))
                        .citing(EvidenceRole::EarlierNumber, [latest.frame])
                        .citing(EvidenceRole::Repeat, [previous_copy_frame]);
                    cx.suspect(suspicion);
                }
            }
            // The network has copied or delayed the message.
            SequenceOrder::Repeat | SequenceOrder::Overtaken => {}
            // The server may send an old message again for as long as it lacks the Ack.
            SequenceOrder::OldRepeat if acks.may_lack_ack_for(cx, kind) => {}
            SequenceOrder::Stale | SequenceOrder::OldRepeat => {
                *self = Self::default();
                let resent = located.order == SequenceOrder::OldRepeat;
                let violation = Violation::StaleSequenceNumber { kind, number, last: latest.number, resent };
                let suspicion = cx
                    .suspicion_against(located.leg, Side::Server, violation)
                    .since(latest.at)
                    .citing(EvidenceRole::EarlierNumber, [latest.frame]);
                cx.suspect(suspicion);
            }
        }
    }
}
