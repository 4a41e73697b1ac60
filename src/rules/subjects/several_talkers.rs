//! When one of several talkers ends, the others and the listeners are told who talks on: on a dual floor (6.3.6.3.6)
//! and in a multi-talker group (6.3.4.4.6).

use super::announcements::{call_type, listener_untold};
use crate::machine::Basis;
use crate::replay::DualFloorEndFlaw;
use crate::rule::Rule;
use crate::rules::assessment::Assessment;
use crate::rules::doubts::{Evidence, LeftOpen, Presence, Same};
use crate::rules::info::RuleInfo;
use crate::rules::severity::Severity;
use crate::rules::text::Text;
use crate::wire::Kind;

const END_OF_DUAL_FLOOR: &str = "6.3.6.3.6";

pub fn untold_of_dual_floor_end(kind: Kind, e: &Evidence<'_>) -> Assessment {
    let rule = if kind == Kind::Idle { Rule::MissingIdle } else { Rule::MissingTaken };
    let text = Text::from("The overriding talker released the dual floor, and ")
        .participant(e.leg.client())
        .words(format!(" got no {kind}"));
    listener_untold(Assessment::new(rule, text), e).under(END_OF_DUAL_FLOOR)
}

pub fn dual_floor_end(flaw: &DualFloorEndFlaw, e: &Evidence<'_>) -> Assessment {
    let assessment = match *flaw {
        DualFloorEndFlaw::NamesAnother { ref named, holder } => {
            let text = Text::from("The Floor Taken that closes a dual floor names ")
                .user(named)
                .words(", but the floor stays with ")
                .participant(holder);
            Assessment::new(Rule::TakenWrongParty, text)
                .asks(Presence::AsHolder { rival: None })
                .assumes_leg_shows_state(e)
                .asks(Same::CallOnAllLegs)
        }
        DualFloorEndFlaw::LacksCallType { kind, bits } => {
            let text =
                format!("The {kind} that closes a dual floor does not indicate {}, as its grant did", call_type(bits));
            Assessment::new(Rule::CallTypeMismatch, text).asks(Same::CallOnAllLegs).about(kind)
        }
        DualFloorEndFlaw::RevokeAfterRelease => {
            let text = "Floor Revoke says that the burst is too long, after the overriding talker's Floor Release \
                        has stopped T12";
            Assessment::new(Rule::WrongCause, text)
                .assumes_grants_arrive()
                .asks(Same::CallOnAllLegs)
                .about(Kind::Revoke)
        }
    };
    assessment.under(END_OF_DUAL_FLOOR)
}

pub const MISSING_RELEASE_MULTI_TALKER: RuleInfo = RuleInfo {
    name: "missing-release-multi-talker",
    question: "a participant is told that one of several talkers has ended",
    severity: Severity::Warning,
    clause: "6.3.4.4.6",
    basis: Some(Basis::Notes),
    meaning: "One of several talkers has ended, and another participant is not told.",
    causes: "Floor Release Multi Talker is sent only as the answer to the Floor Release.",
    excuses: "A Floor Idle or Floor Taken in its place. An MBMS listener, and a participant that has left.",
};

pub fn missing_release_multi_talker(e: &Evidence<'_>) -> Assessment {
    let text = Text::from("One of several talkers ended, and ")
        .participant(e.leg.client())
        .words(" got no Floor Release Multi Talker");
    listener_untold(Assessment::new(Rule::MissingReleaseMultiTalker, text), e)
}

pub fn talker_not_listed(listed: u8, talkers: usize) -> Assessment {
    let text = format!("The List of Granted Users in Floor Taken has {listed} of the {talkers} talkers");
    Assessment::new(Rule::WrongAnnouncement, text)
        .asks(LeftOpen::Procedure)
        .asks(Same::CallOnAllLegs)
        .about(Kind::Taken)
        .under("6.3.4.4.7a")
}
