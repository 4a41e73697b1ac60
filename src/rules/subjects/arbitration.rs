//! The floor goes to one who has asked for it, to one at a time, and is refused or taken away for a true cause (6.3.4).

use crate::capture::Endpoint;
use crate::machine::Basis;
use crate::replay::WrongCause;
use crate::rule::Rule;
use crate::rules::assessment::Assessment;
use crate::rules::doubts::*;
use crate::rules::info::RuleInfo;
use crate::rules::premises::Hold;
use crate::rules::severity::Severity;
use crate::rules::text::Text;
use crate::rules::wording::{duration, reject_cause};
use crate::wire::cause::REVOKE_NO_PERMISSION;
use crate::wire::describe::meaning;
use crate::wire::{Kind, field};

pub const DOUBLE_GRANT: RuleInfo = RuleInfo {
    name: "double-grant",
    question: "nobody else holds the floor when it is granted",
    severity: Severity::Error,
    clause: "6.3.5.4.4",
    basis: Some(Basis::Notes),
    meaning: "The floor is granted to a second holder without dual floor or multi-talker.",
    causes: "A race between two requests, or pre-emption without a Floor Revoke.",
    excuses: "The first holder has released, was revoked, fell silent for T1 and was told, or is never heard again.",
};

pub fn double_grant(holder: Endpoint, hold: Hold, e: &Evidence<'_>) -> Assessment {
    let text = Text::from("The floor was granted while ")
        .participant(holder)
        .words(" held it and kept it, with no Floor Revoke, dual floor or multi-talker");
    Assessment::new(Rule::DoubleGrant, text)
        .asks(OtherState::DualFloor { since: e.evidence_since() })
        .assumes_hold(hold, e)
}

pub const UNSOLICITED_GRANT: RuleInfo = RuleInfo {
    name: "unsolicited-grant",
    question: "a Floor Granted answers a request",
    severity: Severity::Warning,
    clause: "6.3.4.4.2",
    basis: Some(Basis::Notes),
    meaning: "A Floor Granted in mid-call answers no request.",
    causes: "A withdrawn request left in the queue, or an implicit request in SIP that the capture lacks.",
    excuses: "An implicit request at set-up or in an upgrade, a request queued before the capture, a grant that \
              crosses a Release.",
};

pub fn unsolicited_grant(e: &Evidence<'_>) -> Assessment {
    Assessment::new(Rule::UnsolicitedGrant, "Floor Granted answers no Floor Request")
        .asks(if e.suspicion.has_excusing_state { Path::Sip } else { Path::SipOfUpgrade })
        .asks(Path::BothDirections)
        .asks(Same::Call)
}

pub const WRONG_CAUSE: RuleInfo = RuleInfo {
    name: "wrong-cause",
    question: "the cause of a Floor Deny or Floor Revoke is true",
    severity: Severity::Error,
    clause: "6.3.4",
    basis: Some(Basis::Notes),
    meaning: "The state of the call contradicts the Reject Cause of a Floor Deny or Floor Revoke, or a repeated \
              Floor Revoke changes its cause.",
    causes: "A holder that is never cleared, or a T2 that is not started again with each turn.",
    excuses: "A cause that is policy, such as receive only. A pre-emption by someone outside the capture. A renewed \
              grant.",
};

pub fn wrong_cause(case: WrongCause, e: &Evidence<'_>) -> Assessment {
    match case {
        WrongCause::FloorIsFree { cause } => {
            let reason = meaning(Kind::Deny, field::CAUSE, cause).unwrap_or_default();
            let text = format!("Floor Deny has cause {cause} ({reason}), but the floor was free");
            Assessment::new(Rule::WrongCause, text).assumes_free_floor(e).about(Kind::Deny).under("6.3.4.3.3")
        }
        WrongCause::NotAlone { kind, other } => {
            let text = Text::from(format!("{kind} says that its recipient is the only participant, but "))
                .participant(other)
                .words(" is in the call too");
            Assessment::new(Rule::WrongCause, text)
                .assumes_participant_stays(e)
                .asks(Same::CallOnAllLegs)
                .about(kind)
                .under("6.3.4.3.3")
        }
        WrongCause::RevokedTooSoon { granted, after } => {
            let text = format!(
                "Floor Revoke says that the burst is too long, {} after a grant of {granted} s",
                duration(after)
            );
            Assessment::new(Rule::WrongCause, text)
                .assumes_grants_arrive()
                .asks_if(e.leg.may_end_unseen(), Same::Server)
                .assumes_leg_shows_state(e)
                .asks(OtherState::DualFloor { since: e.evidence_since() })
                .asks(Same::Call)
                .about(Kind::Revoke)
                .under("6.3.4.4.4")
        }
        WrongCause::HolderHasPermission => {
            let text = "Floor Revoke says that its recipient has no permission, but it holds the floor";
            let ends_turn = [Kind::Idle, Kind::Taken, Kind::ReleaseMulti];
            Assessment::new(Rule::WrongCause, text)
                .asks(OtherState::TwoHolders)
                .asks(Crossing::swapped_with(&[Kind::Granted]))
                // A Floor Revoke that has ended the turn may be the older of the two.
                .asks(Crossing::followed_at_once_by(&[Kind::Revoke]))
                .asks(Crossing::with_opposite(&[Kind::Release]))
                // Without a Floor Release before it, only the expiry of T1 can have ended the turn.
                .asks_if(!e.is_talking(), Crossing::swapped_with(&ends_turn))
                // A relay that has had the grant and such a message in the wrong order does not know the holder.
                .asks(Crossing::swapped_with(&ends_turn).at(e.latest_at(Kind::Granted)).only_if_seen().or_warn())
                .assumes_no_relay()
                .assumes_leg_shows_state(e)
                .asks(Same::Call)
                .about(Kind::Revoke)
                .under("6.3.5.5.6")
        }
    }
}

pub const FLOOR_WITHDRAWN: RuleInfo = RuleInfo {
    name: "floor-withdrawn",
    question: "a talker keeps the floor until a Floor Release, a Floor Revoke or T1",
    severity: Severity::Warning,
    clause: "6.3.4.4",
    basis: Some(Basis::Notes),
    meaning: "The server takes the floor from a talker in mid-burst or right after its grant, without a Floor Release \
              or a Floor Revoke.",
    causes: "Pre-emption that skips the revoke, or a server that does not get the RTP that the capture shows.",
    excuses: "The talker has paused, so that T1 may have run out. Dual floor.",
};

pub fn floor_withdrawn(kind: Kind, is_talking: bool) -> Assessment {
    let when = if is_talking { "in mid-burst" } else { "right after its grant" };
    let text = format!("{kind} took the floor from a talker {when}, with no Floor Release or Floor Revoke before it");
    Assessment::new(Rule::FloorWithdrawn, text).about(kind)
}

pub const DUAL_FLOOR_INDICATOR: RuleInfo = RuleInfo {
    name: "dual-floor-indicator",
    question: "the messages of a dual floor have the G bit",
    severity: Severity::Error,
    clause: "6.3.6.3.6",
    basis: Some(Basis::Text),
    meaning: "A message that starts or ends a dual floor lacks the G bit.",
    causes: "The dual floor path reuses the ordinary Floor Idle or Floor Taken.",
    excuses: "The closing Floor Taken, and a Floor Idle because the first talker has ended too.",
};

pub fn dual_floor_indicator(kind: Kind, e: &Evidence<'_>) -> Assessment {
    let change = if matches!(kind, Kind::Idle | Kind::Release) { "ends" } else { "starts" };
    let text = format!("The {kind} that {change} a dual floor lacks the G bit in its Floor Indicator");
    let assessment = Assessment::new(Rule::DualFloorIndicator, text).about(kind);
    match kind {
        Kind::Granted => assessment.assumes_hold(Hold::default(), e).under("6.3.6.3.2"),
        Kind::Taken => assessment.asks(Same::CallOnAllLegs).under("6.3.6.3.2"),
        Kind::Release => assessment.asks(LeftOpen::Procedure).assumes_leg_shows_state(e).under("6.2.4.5.3"),
        _ => assessment.asks(Same::CallOnAllLegs),
    }
}

pub const GRANT_FROM_NON_ARBITRATOR: RuleInfo = RuleInfo {
    name: "grant-from-non-arbitrator",
    question: "an off-network grant comes from the arbitrator",
    severity: Severity::Error,
    clause: "7.2.3.6.7",
    basis: Some(Basis::Text),
    meaning: "An off-network grant comes from neither the current nor the candidate arbitrator.",
    causes: "A device keeps a queue after it has handed the floor over.",
    excuses: "Two arbitrators after lost packets, repeats of a hand-over, a private call on a silent floor.",
};

pub fn grant_from_non_arbitrator(arbitrator: Endpoint) -> Assessment {
    let text = Text::from("Floor Granted came from a participant without the floor, while ")
        .participant(arbitrator)
        .words(" was the arbitrator");
    Assessment::new(Rule::GrantFromNonArbitrator, text)
}

pub fn revoke_cause_changed(earlier: u16, cause: u16, e: &Evidence<'_>) -> Assessment {
    let text = format!(
        "Floor Revoke is repeated with {}, after {}",
        reject_cause(Kind::Revoke, cause),
        reject_cause(Kind::Revoke, earlier)
    );
    let mut assessment =
        Assessment::new(Rule::WrongCause, text).assumes_grants_arrive().assumes_leg_shows_state(e).asks(Same::Call);
    if cause == REVOKE_NO_PERMISSION {
        // A server that has ended the turn rightly goes on with that cause, even if this leg has yet to show the end.
        let ends_turn = Crossing::swapped_with(&[Kind::Idle, Kind::Taken, Kind::ReleaseMulti]);
        assessment = assessment.asks(ends_turn).asks(LeftOpen::Procedure);
    }
    assessment.about(Kind::Revoke).under("6.3.5.6.3")
}
