//! Each Floor Idle and Floor Taken has a higher Message Sequence Number than the one before (8.2.3.10).

use crate::calls::{LocatedMessage, Order, Side};
use crate::capture::time::{MILLI, Nanos};
use crate::replay::context::Context;
use crate::replay::suspicion::EvidenceRole;
use crate::replay::violation::Violation;
use crate::rule::Rule;
use crate::wire::{Kind, Message, field};

/// Copies this far apart come from a timer, not from the network.
const TIMER_SPACING: Nanos = 300 * MILLI;

/// The copies of the latest number that came at a timer's pace.
#[derive(Clone, Copy, Debug, Default)]
pub struct Numbers {
    copies: u8,
    last_copy: u64,
}

impl Numbers {
    /// A message may be sent again for as long as the server `lacks_ack` for it.
    pub fn check(&mut self, cx: &mut Context<'_>, located: &LocatedMessage, message: &Message<'_>, lacks_ack: bool) {
        let previous = cx.legs[located.leg].sequence().previous();
        let (Some(number), Some(latest)) = (message.number(field::SEQUENCE), previous) else { return };
        let (kind, resent) = (message.kind, located.order == Order::OldRepeat);
        let violation = match located.order {
            Order::Fresh => {
                *self = Self::default();
                if (kind, latest.kind) == (Kind::Idle, Kind::Idle) {
                    cx.passed(&[Rule::IdleNotRenumbered]);
                }
                return cx.passed(&[Rule::StaleSequenceNumber]);
            }
            Order::Repeat if cx.now.at - latest.at > TIMER_SPACING * (Nanos::from(self.copies) + 1) => {
                let first_copy = std::mem::replace(&mut self.last_copy, cx.now.frame);
                self.copies = self.copies.saturating_add(1);
                if self.copies == 2 && kind == Kind::Idle && !message.ack {
                    let suspicion = cx.against(located.leg, Side::Server, Violation::IdleNotRenumbered(number));
                    cx.suspect(
                        suspicion
                            .citing(EvidenceRole::EarlierNumber, [latest.frame])
                            .citing(EvidenceRole::Repeat, [first_copy]),
                    );
                }
                return;
            }
            Order::OldRepeat if lacks_ack => return,
            Order::Repeat | Order::Overtaken => return,
            Order::Stale | Order::OldRepeat => {
                Violation::StaleSequenceNumber { kind, number, last: latest.number, resent }
            }
        };
        *self = Self::default();
        let suspicion = cx.against(located.leg, Side::Server, violation).since(latest.at);
        cx.suspect(suspicion.citing(EvidenceRole::EarlierNumber, [latest.frame]));
    }
}
