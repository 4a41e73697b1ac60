//! Floor Taken and Floor Idle tell every listener who holds the floor, and in what type of call (6.3.4.3.2, 6.3.4.4.2).

use crate::capture::Endpoint;
use crate::machine::Basis;
use crate::replay::WrongAnnouncement;
use crate::rule::Rule;
use crate::rules::assessment::Assessment;
use crate::rules::doubts::*;
use crate::rules::info::RuleInfo;
use crate::rules::severity::Severity;
use crate::rules::text::Text;
use crate::wire::Kind;

/// The doubts that a listener was owed a Floor Idle or Taken when the floor changed, and was sent none.
const LISTENER_MAY_BE_TOLD: Doubts = &[
    &LISTENER_MAY_BE_SENDING_MEDIA,
    &LISTENER_MAY_HAVE_LEFT,
    &MAY_LISTEN_ON_MBMS,
    &EARLIER_SEND_MAY_BE_LOST,
    &CALLS_MAY_BE_MIXED_UP,
    &NEW_CALL_MAY_HAVE_BEGUN,
];
/// The doubts that a Floor Taken names a participant who has no grant.
const NAMED_MAY_HOLD: Doubts = &[
    &GRANT_MAY_BE_IN_FLIGHT,
    &NAMED_TALKER_MAY_HAVE_LEFT,
    &FLOOR_MAY_BE_CHANGING_HANDS,
    &TALKER_MAY_REMAIN_FROM_DUAL_FLOOR,
    &TAKEN_MAY_NAME_OTHER_CLIENT,
    &GRANT_MAY_HAVE_STOPPED_AT_RELAY,
    &CALLS_MAY_BE_MIXED_UP,
    &NEW_CALL_MAY_HAVE_BEGUN,
];

pub const TAKEN_WRONG_PARTY: RuleInfo = RuleInfo {
    name: "taken-wrong-party",
    severity: Severity::Error,
    clause: "6.3.4.4.2",
    basis: Some(Basis::Notes),
    meaning: "Floor Taken names someone other than the holder.",
    causes: "The message is built before the holder is updated, or from the recipient's own data.",
    excuses: "Privacy, dual floor, multi-talker, and a Taken still on its way when the floor changes hands.",
};

/// `is_listener` says that the user who is `named` has a leg in the call.
pub fn taken_wrong_party(named: &str, is_listener: bool, holder: Endpoint) -> Assessment {
    let text =
        Text::from("Floor Taken names ").user(named).words(", but the floor was granted to ").participant(holder);
    Assessment::new(Rule::TakenWrongParty, text, if is_listener { NAMED_MAY_HOLD } else { HOLD_MAY_HAVE_ENDED })
}

pub const MISSING_TAKEN: RuleInfo = RuleInfo {
    name: "missing-taken",
    severity: Severity::Warning,
    clause: "6.3.4.4.2",
    basis: Some(Basis::Notes),
    meaning: "A listener is not told of a new talker, or one that joins is not told who talks.",
    causes: "On a hand-over from the queue only the former talker is told.",
    excuses: "An MBMS listener, a dual floor's audiences, a participant that has left.",
};

pub fn missing_taken(to_late_joiner: bool, e: &Evidence<'_>) -> Assessment {
    let listener = e.leg.client();
    if to_late_joiner {
        let text =
            Text::default().participant(listener).words(" joined while another had the floor, and got no Floor Taken");
        let doubts = &[
            &DEADLINE_MAY_NOT_HAVE_PASSED,
            &LISTENER_MAY_HAVE_LEFT,
            &STATE_MAY_HAVE_CHANGED_ON_MBMS,
            &CALLS_MAY_BE_MIXED_UP,
            &NEW_CALL_MAY_HAVE_BEGUN,
        ];
        return Assessment::new(Rule::MissingTaken, text, doubts).under("6.3.5.2.2");
    }
    let text = Text::from("The floor was granted, and ").participant(listener).words(" got no Floor Taken");
    Assessment::new(Rule::MissingTaken, text, LISTENER_MAY_BE_TOLD)
}

pub const MISSING_IDLE: RuleInfo = RuleInfo {
    name: "missing-idle",
    severity: Severity::Warning,
    clause: "6.3.4.3.2",
    basis: Some(Basis::Notes),
    meaning: "The floor is freed, and a listener that is still in the call is not told.",
    causes: "Floor Idle is sent only as the answer to the Floor Release.",
    excuses: "An MBMS listener, a dual floor's audiences, a participant that has left, a hand-over from the queue.",
};

pub fn missing_idle(e: &Evidence<'_>) -> Assessment {
    let text = Text::from("The floor was freed, and ").participant(e.leg.client()).words(" got no Floor Idle");
    Assessment::new(Rule::MissingIdle, text, LISTENER_MAY_BE_TOLD)
}

pub const WRONG_ANNOUNCEMENT: RuleInfo = RuleInfo {
    name: "wrong-announcement",
    severity: Severity::Error,
    clause: "6.3.4.4",
    basis: Some(Basis::Notes),
    meaning: "A Floor Idle or Floor Taken contradicts who holds the floor, or goes to the talker whom it names.",
    causes: "A listener's Floor Release frees the floor, or a Floor Taken is sent to everyone.",
    excuses: "The turn begins or ends within the in-flight window. Dual floor, multi-talker, and what a relay fans \
              out.",
};

pub fn wrong_announcement(case: &WrongAnnouncement, e: &Evidence<'_>) -> Assessment {
    match case {
        WrongAnnouncement::IdleWhileHeld { holder } => {
            let text = Text::from("Floor Idle went to a listener while ")
                .participant(*holder)
                .words(" held the floor and went on");
            Assessment::new(Rule::WrongAnnouncement, text, HOLD_MAY_HAVE_ENDED).about(Kind::Idle)
        }
        WrongAnnouncement::NamesListener { named } => {
            let text = Text::from("Floor Taken names ")
                .user(named)
                .words(" at ")
                .participant(e.leg.client())
                .words(", who was not granted the floor");
            Assessment::new(Rule::WrongAnnouncement, text, NAMED_MAY_HOLD).about(Kind::Taken).under("6.3.4.4.2")
        }
        WrongAnnouncement::TakenToTalker => {
            let text = "Floor Taken went to the talker whom it names; it is for all the others";
            let doubts = &[
                &NEXT_TALKER_MAY_SHARE_SSRC,
                &TAKEN_MAY_NAME_OTHER_CLIENT,
                &RELAY_MAY_ACT_BY_ITSELF,
                &FLOOR_MAY_BE_DUAL,
                &NEW_CALL_MAY_HAVE_BEGUN,
            ];
            Assessment::new(Rule::WrongAnnouncement, text, doubts).about(Kind::Taken).under("6.3.4.4.2")
        }
    }
}

pub const CALL_TYPE_MISMATCH: RuleInfo = RuleInfo {
    name: "call-type-mismatch",
    severity: Severity::Warning,
    clause: "6.3.4.4.2",
    basis: Some(Basis::Notes),
    meaning: "Floor Granted and Floor Taken of one turn disagree on whether the call is a broadcast, system, \
              emergency or imminent peril call.",
    causes: "The Floor Indicator of the request is echoed to the requester only.",
    excuses: "The bits for a normal call, queueing, dual floor and multi-talker. A request for more than is \
              granted.",
};

/// `granted` and `taken` are the bits for the type of call in the Floor Indicators of the two messages.
pub fn call_type_mismatch(granted: u16, taken: u16) -> Assessment {
    let text = format!("Floor Granted indicates {}, and its Floor Taken {}", call_type(granted), call_type(taken));
    Assessment::new(Rule::CallTypeMismatch, text, &[&CALLS_MAY_BE_MIXED_UP])
}

/// "an emergency call", by the bits of a Floor Indicator.
fn call_type(bits: u16) -> String {
    let names =
        [(0x4000, "a broadcast"), (0x2000, "a system"), (0x1000, "an emergency"), (0x0800, "an imminent peril")];
    let set: Vec<_> = names.iter().filter(|(bit, _)| bits & bit != 0).map(|(_, name)| *name).collect();
    format!("{} call", if set.is_empty() { "a normal".into() } else { set.join(" and ") })
}
