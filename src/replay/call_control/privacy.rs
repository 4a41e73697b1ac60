//! A Floor Taken has the talker's MCPTT ID only if the talker has not asked for privacy (6.3.4.4.2).

use crate::calls::{LocatedMessage, Role, Side};
use crate::replay::call::general::GeneralFloorControl;
use crate::replay::context::Context;
use crate::replay::leg::replay::LegReplays;
use crate::replay::suspicion::EvidenceRole;
use crate::replay::violation::CallControlViolation;
use crate::rule::Rule;
use crate::wire::{Message, field};

pub fn check_taken(
    cx: &mut Context<'_>,
    leg_replays: &LegReplays,
    floor: &GeneralFloorControl,
    located: &LocatedMessage,
    taken: &Message<'_>,
) {
    let Some(talker) = floor.grantee() else { return };
    let Some(asked_in) = cx.legs.get(talker).and_then(|leg| leg.terms().privacy_asked_in) else { return };
    let is_about_talker = cx.legs.is_named(talker, located.talker).unwrap_or_else(|| {
        floor.sole_holder(cx, leg_replays) == Some(talker) && !floor.may_be_dual() && !taken.has(field::GRANTED_USERS)
    });
    // The name is kept from the other users, and not from a function of the system.
    if !is_about_talker || cx.legs[located.leg].role(Side::Client) != Role::Participant {
        return;
    }
    match taken.granted_party().map(String::from_utf8_lossy).filter(|name| !is_anonymous(name)) {
        None => cx.passed(&[Rule::PrivacyIgnored]),
        Some(name) => {
            let violation = CallControlViolation::PrivacyIgnored { named: name.into_owned() };
            let suspicion = cx.suspicion_against(located.leg, Side::Server, violation.into());
            cx.suspect(suspicion.citing(EvidenceRole::Privacy, [asked_in]));
        }
    }
}

/// The anonymous URI of RFC 3323 is spelt in several ways.
fn is_anonymous(name: &str) -> bool {
    name.is_empty() || name.to_ascii_lowercase().contains("anonymous")
}
