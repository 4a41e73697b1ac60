//! The rules on one message by itself: its framing, its fields and their values (clause 8).
//!
//! These rules need no state, so they raise no suspicion and report their findings at once.

mod fields;
mod framing;
mod values;

pub use fields::{DUPLICATE_FIELD, MISSING_FIELD, UNKNOWN_FIELD};
pub use framing::{MALFORMED_MESSAGE, UNKNOWN_SUBTYPE};
pub use values::INVALID_FIELD_VALUE;

use crate::calls::Role;
use crate::rule::Rule;
use crate::rules::message_on_leg::MessageOnLeg;
use crate::rules::raw_finding::RawFinding;
use crate::wire::{Kind, Message, Visibility, field};

/// The releases whose behaviour is accepted unless the user names one.
pub const RELEASES: std::ops::RangeInclusive<u8> = 13..=19;

/// Reports each rule on coding that a message breaks. `release` is the one release to hold it to, if the user has named
/// one.
pub fn check(on_leg: &MessageOnLeg<'_>, release: Option<u8>, report: &mut dyn FnMut(RawFinding)) {
    let message = on_leg.message;
    let check = &mut CodingCheck { message, on_leg, release, on_finding: report };
    if let Some(fault) = on_leg.fault {
        framing::malformed_message(check, fault);
        return;
    }
    if message.visibility == Visibility::Encrypted {
        return;
    }
    if message.kind == Kind::Unknown || release.is_some_and(|release| message.kind.spec().since > release) {
        framing::unknown_subtype(check);
        return;
    }
    if message.is_whole() {
        fields::missing_field(check);
    }
    values::invalid_field_value(check);
    // The parser says whether any field needs a closer look, which spares most messages a second walk.
    if message.has_unusual_field {
        for field in message.fields() {
            match fields::definition_in_release(check, &field) {
                Some(definition) => values::invalid_field_value_by_shape(check, &field, definition),
                None => fields::unknown_field(check, &field),
            }
        }
        fields::duplicate_field(check);
    }
}

/// The message that is being checked, and where its findings go.
struct CodingCheck<'a> {
    message: &'a Message<'a>,
    on_leg: &'a MessageOnLeg<'a>,
    release: Option<u8>,
    on_finding: &'a mut dyn FnMut(RawFinding),
}

impl CodingCheck<'_> {
    fn is_off_network(&self) -> bool {
        self.on_leg.sender.role == Role::OffNetwork
    }

    fn field_name(&self, id: u8) -> &'static str {
        field::definition(self.message.protocol, id).map_or("an unknown field", |definition| definition.name)
    }

    /// A finding against the sender of the message.
    #[cold]
    fn finding(&self, rule: Rule, subject: impl ToString, text: String) -> RawFinding {
        let on_leg = self.on_leg;
        RawFinding {
            leg_id: Some(on_leg.leg_id),
            by: Some(on_leg.sender),
            relayed: on_leg.relayed,
            ..RawFinding::new(rule, on_leg.datagram.stamp, subject, text)
        }
    }

    fn report(&mut self, finding: RawFinding) {
        (self.on_finding)(finding);
    }
}
