//! Could the messages have crossed? The capture point lies between the ends, so they may have had two messages in
//! another order than the capture has. A rule names the messages that would make the suspected one legal, and the way
//! that they take. The answer is whether one of them has passed close enough.

use super::answer::Answer::{self, *};
use super::evidence::Evidence;
use super::labels;
use crate::calls::LegKey;
use crate::capture::Endpoint;
use crate::capture::time::Nanos;
use crate::machine::Kinds;
use crate::wire::Kind;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum OtherMessage {
    /// A message of one of these kinds on the leg.
    Of(Kinds),
    /// The same, in flight beside the last send of the unmet duty.
    BesideLastSend(Kinds),
    /// A grant on any leg of the call, to another participant than this one.
    GrantToOtherThan(Endpoint),
}

/// How the way of the other message lies to that of the suspected one. That sets how far apart the two may pass.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Way {
    /// The same link and direction. Either may overtake the other, by the disorder window.
    Same,
    /// The same link and direction, where only the other can have overtaken the suspected message.
    SameBefore,
    /// The same link and direction, where the other passes right after the suspected message.
    SameAfter,
    /// The opposite direction. The other has passed within the window before, and had not yet arrived. One that passes
    /// later cannot have been a cause.
    Opposite,
    /// Another link, which may be slower by the window.
    Slower,
    /// Another link or direction, which may be slower or faster by the window.
    Any,
    /// As `Any`, until a Floor Idle or Taken has told the leg of the suspected change. What passes clearly later than
    /// that was also sent later.
    AnyUntilTold,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Crossing {
    other: OtherMessage,
    way: Way,
    /// The time of the message that may have been crossed; `None` for the suspected one.
    at: Option<Nanos>,
    /// The leg of the other message; `None` for the evidence leg.
    leg: Option<LegKey>,
    /// The other message would show that the party has kept the rule, and not only that it may have.
    proves_no_fault: bool,
    /// The other message may also lie beyond the end of the call or the capture.
    may_be_unseen: bool,
}

impl Crossing {
    fn new(other: OtherMessage, way: Way) -> Self {
        Self { other, way, at: None, leg: None, proves_no_fault: false, may_be_unseen: true }
    }

    pub fn swapped_with(kinds: &[Kind]) -> Self {
        Self::new(OtherMessage::Of(Kinds::of(kinds)), Way::Same)
    }

    pub fn overtaken_by(kinds: &[Kind]) -> Self {
        Self::new(OtherMessage::Of(Kinds::of(kinds)), Way::SameBefore).only_if_seen()
    }

    pub fn followed_at_once_by(kinds: &[Kind]) -> Self {
        Self::new(OtherMessage::Of(Kinds::of(kinds)), Way::SameAfter).only_if_seen()
    }

    pub fn with_opposite(kinds: &[Kind]) -> Self {
        Self::new(OtherMessage::Of(Kinds::of(kinds)), Way::Opposite).only_if_seen()
    }

    pub fn with_slower(kinds: &[Kind]) -> Self {
        Self::new(OtherMessage::Of(Kinds::of(kinds)), Way::Slower)
    }

    pub fn with_any(kinds: &[Kind]) -> Self {
        Self::new(OtherMessage::Of(Kinds::of(kinds)), Way::Any)
    }

    pub fn with_any_until_told(kinds: &[Kind]) -> Self {
        Self::new(OtherMessage::Of(Kinds::of(kinds)), Way::AnyUntilTold)
    }

    pub fn of_last_send_with(kinds: Kinds) -> Self {
        Self::new(OtherMessage::BesideLastSend(kinds), Way::Opposite).only_if_seen()
    }

    pub fn with_grant_to_other_than(holder: Endpoint) -> Self {
        Self::new(OtherMessage::GrantToOtherThan(holder), Way::Same).only_if_seen()
    }

    /// The message that may have been crossed is not the suspected one, but passed at this time.
    pub fn at(self, at: Nanos) -> Self {
        Self { at: Some(at), ..self }
    }

    pub fn on(self, leg: LegKey) -> Self {
        Self { leg: Some(leg), ..self }
    }

    pub fn is_no_fault(self) -> Self {
        Self { proves_no_fault: true, ..self }
    }

    /// The other message is so rare that it counts only if the capture has it.
    pub fn only_if_seen(self) -> Self {
        Self { may_be_unseen: false, ..self }
    }

    pub(super) fn answer(self, e: &Evidence<'_>) -> Answer {
        let at = self.at.unwrap_or(e.fault_at());
        let span = match self.way {
            Way::Same => at - e.disorder()..=at + e.disorder(),
            Way::SameBefore => at - e.disorder()..=at,
            Way::SameAfter => at..=at + e.disorder(),
            Way::Opposite => at - e.in_flight()..=at,
            Way::Slower => at - e.disorder()..=at + e.in_flight(),
            Way::AnyUntilTold if (at - e.disorder()..at + e.in_flight()).contains(&e.told_at()) => {
                at - e.in_flight()..=e.told_at() + e.disorder()
            }
            Way::Any | Way::AnyUntilTold => at - e.in_flight()..=at + e.in_flight(),
        };
        let has_passed = match self.other {
            OtherMessage::Of(kinds) => self.leg.map_or(Some(e.leg), |leg| e.legs.get(leg)).is_some_and(|leg| {
                let mut latest = Kind::all().filter(|&kind| kinds.has(kind)).map(|kind| leg.history().latest(kind));
                latest.any(|other| other.frame != e.suspicion.stamp.frame && span.contains(&other.at))
            }),
            OtherMessage::BesideLastSend(kinds) => e.unmet_duty().is_some_and(|duty| duty.crossed_by.intersects(kinds)),
            OtherMessage::GrantToOtherThan(holder) => {
                let grantee = e.floor().and_then(|floor| e.legs.get(floor.grantee()?));
                grantee.is_some_and(|grantee| grantee.client() != holder)
            }
        };
        match has_passed {
            true if self.proves_no_fault => NoFault,
            true => Undecided(labels::CROSSING),
            false if *span.end() == at => RuledOut,
            false => e.ruled_out_after(*span.end(), Undecided(labels::CROSSING).only_if(self.may_be_unseen)),
        }
    }
}
