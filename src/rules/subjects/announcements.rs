//! Floor Taken and Floor Idle tell every listener who holds the floor, and in what type of call (6.3.4.3.2, 6.3.4.4.2).

use crate::calls::{LegKey, Side};
use crate::capture::Endpoint;
use crate::capture::time::Nanos;
use crate::machine::Basis;
use crate::replay::{NameConflict, WrongAnnouncement};
use crate::rule::Rule;
use crate::rules::assessment::Assessment;
use crate::rules::doubts::*;
use crate::rules::info::RuleInfo;
use crate::rules::premises::Hold;
use crate::rules::severity::Severity;
use crate::rules::text::Text;
use crate::rules::wording::duration;
use crate::wire::{Kind, indicator};

pub const TAKEN_WRONG_PARTY: RuleInfo = RuleInfo {
    name: "taken-wrong-party",
    question: "a Floor Taken names the talker who has the floor",
    severity: Severity::Error,
    clause: "6.3.4.4.2",
    basis: Some(Basis::Notes),
    meaning: "Floor Taken names someone other than the holder, or its SSRC and its identity disagree.",
    causes: "The message is built before the holder is updated, or from the recipient's own data.",
    excuses: "Privacy, dual floor, multi-talker, and a Taken still on its way when the floor changes hands.",
};

/// `is_listener` says that the user who is `named` has a leg in the call.
pub fn taken_wrong_party(named: &str, is_listener: bool, holder: Endpoint, e: &Evidence<'_>) -> Assessment {
    let text =
        Text::from("Floor Taken names ").user(named).words(", but the floor was granted to ").participant(holder);
    let assessment = Assessment::new(Rule::TakenWrongParty, text);
    if is_listener {
        named_lacks_grant(assessment, e).asks(Crossing::with_grant_to_other_than(holder))
    } else {
        single_holder(assessment, e)
    }
}

/// The listener may be in the call of `named_leg` after all, where a grant may be on a slower link.
pub fn taken_of_other_call(named: &str, named_leg: LegKey, holder: Endpoint, e: &Evidence<'_>) -> Assessment {
    taken_wrong_party(named, false, holder, e).asks(Crossing::with_any(&[Kind::Granted]).on(named_leg))
}

/// A Floor Taken of the turn before is followed by that of the grant, unless the listener has left or is revoked.
pub fn taken_beside_grant(named: &str, holder: Endpoint, granted_at: Nanos, e: &Evidence<'_>) -> Assessment {
    let listener = e.suspicion.leg;
    let later_at = e.fault_at().max(granted_at);
    taken_wrong_party(named, false, holder, e)
        .asks(Crossing::with_slower(&[Kind::Taken, Kind::Revoke]).on(listener).at(later_at))
        .asks_if(e.fault_at() < granted_at, Path::TalkerBefore { granted_at })
        .asks(Presence::Addressed(listener, later_at + e.in_flight()))
        .asks(Path::Subchannel { since: e.evidence_since() - e.in_flight() })
}

/// The `participant` is the one that has half of the name.
pub fn contradictory_name(named: &str, participant: Endpoint, conflict: NameConflict, e: &Evidence<'_>) -> Assessment {
    let text = Text::from("Floor Taken names ").user(named);
    let (text, is_announced) = match conflict {
        NameConflict::TwoParticipants => {
            let text = text.words(", but has the SSRC of ").participant(participant);
            return Assessment::new(Rule::TakenWrongParty, text).asks(Same::CallOnAllLegs).rests_on_presence();
        }
        NameConflict::OtherIdentity { is_announced } => (
            text.words(", but has the SSRC of the holder, ")
                .participant(participant)
                .words(", who was named otherwise before"),
            is_announced,
        ),
        NameConflict::OtherSsrc { is_announced } => (
            text.words(", but with another SSRC than was given to the holder, ").participant(participant),
            is_announced,
        ),
    };
    // No available text forbids a server to name a participant differently from one turn to the next.
    single_holder(Assessment::new(Rule::TakenWrongParty, text), e)
        .asks_if(!is_announced, Same::NamedTalker)
        .asks_if(!is_announced, LeftOpen::Procedure)
}

/// The questions about a Floor Taken that names the participant on the evidence leg, who seems to have no grant.
fn named_lacks_grant(assessment: Assessment, e: &Evidence<'_>) -> Assessment {
    assessment
        .asks(Crossing::with_any(&[Kind::Granted]).is_no_fault())
        .asks(OtherState::GrantWithheld)
        // The leg may be one that the participant has left for another.
        .asks(Presence::InCall(Side::Server, e.fault_at() - e.in_flight()))
        .asks(OtherState::RestOfDualFloor)
        .assumes_grants_arrive()
        .asks(Same::CallOnAllLegs)
}

/// The questions about a message that contradicts the hold of the participant on the evidence leg.
fn single_holder(assessment: Assessment, e: &Evidence<'_>) -> Assessment {
    assessment.asks(OtherState::DualFloor { since: e.evidence_since() }).assumes_hold(Hold::default(), e)
}

/// The questions about a listener that was not told of a change of the floor.
pub fn listener_untold(assessment: Assessment, e: &Evidence<'_>) -> Assessment {
    assessment
        .asks(OtherState::ServerDiscards)
        .asks(Presence::UntilDue)
        .assumes_participant_stays(e)
        .assumes_unicast(e)
        .asks(Path::Delivery)
        .asks(Same::CallOnAllLegs)
}

pub const MISSING_TAKEN: RuleInfo = RuleInfo {
    name: "missing-taken",
    question: "a listener gets Floor Taken for a new talker",
    severity: Severity::Warning,
    clause: "6.3.4.4.2",
    basis: Some(Basis::Notes),
    meaning: "A listener is not told of a new talker, or one that joins is not told who talks. In a capture \
              at a client, speech comes on a floor that is said to be free.",
    causes: "On a hand-over from the queue only the former talker is told.",
    excuses: "An MBMS listener, a dual floor's audiences, a participant that has left.",
};

pub fn missing_taken(to_late_joiner: bool, e: &Evidence<'_>) -> Assessment {
    let listener = e.leg.client();
    if to_late_joiner {
        let text =
            Text::default().participant(listener).words(" joined while another had the floor, and got no Floor Taken");
        return Assessment::new(Rule::MissingTaken, text)
            .asks(Presence::UntilDue)
            .assumes_participant_stays(e)
            .assumes_leg_shows_state(e)
            .asks(Same::CallOnAllLegs)
            .under("6.3.5.2.2");
    }
    let text = Text::from("The floor was granted, and ").participant(listener).words(" got no Floor Taken");
    listener_untold(Assessment::new(Rule::MissingTaken, text), e)
}

pub fn speech_without_taken(burst: Nanos, e: &Evidence<'_>) -> Assessment {
    let text = Text::default().participant(e.leg.client()).words(format!(
        " was sent {} of speech after Floor Idle, and no Floor Taken; it was not told of the talker, or that one did \
         not have the floor",
        duration(burst)
    ));
    Assessment::new(Rule::MissingTaken, text)
        .asks(Same::RtpRecipient)
        .assumes_no_relay()
        .asks(OtherState::DualFloor { since: e.evidence_since() - e.in_flight() })
        .asks(Path::Subchannel { since: e.evidence_since() })
        .asks(Same::Call)
}

pub const MISSING_IDLE: RuleInfo = RuleInfo {
    name: "missing-idle",
    question: "a listener gets Floor Idle when the floor is freed",
    severity: Severity::Warning,
    clause: "6.3.4.3.2",
    basis: Some(Basis::Notes),
    meaning: "The floor is freed, and a listener that is still in the call is not told.",
    causes: "Floor Idle is sent only as the answer to the Floor Release.",
    excuses: "An MBMS listener, a dual floor's audiences, a participant that has left, a hand-over from the queue.",
};

pub fn missing_idle(e: &Evidence<'_>) -> Assessment {
    let text = Text::from("The floor was freed, and ").participant(e.leg.client()).words(" got no Floor Idle");
    listener_untold(Assessment::new(Rule::MissingIdle, text), e)
}

pub const WRONG_ANNOUNCEMENT: RuleInfo = RuleInfo {
    name: "wrong-announcement",
    question: "a Floor Idle or Floor Taken agrees with who has the floor",
    severity: Severity::Error,
    clause: "6.3.4.4",
    basis: Some(Basis::Notes),
    meaning: "A Floor Idle or Floor Taken contradicts who holds the floor, or goes to the talker whom it names.",
    causes: "A listener's Floor Release frees the floor, or a Floor Taken is sent to everyone.",
    excuses: "The turn begins or ends within a round trip (--in-flight). Dual floor, multi-talker, and what a \
              non-controlling function passes on to all.",
};

pub fn wrong_announcement(case: &WrongAnnouncement, e: &Evidence<'_>) -> Assessment {
    match case {
        WrongAnnouncement::IdleWhileHeld { holder } => {
            let text = Text::from("Floor Idle went to a listener while ")
                .participant(*holder)
                .words(" held the floor and went on");
            single_holder(Assessment::new(Rule::WrongAnnouncement, text), e).about(Kind::Idle)
        }
        WrongAnnouncement::NamesListener { named } => {
            let text = Text::from("Floor Taken names ")
                .user(named)
                .words(" at ")
                .participant(e.leg.client())
                .words(", who was not granted the floor");
            named_lacks_grant(Assessment::new(Rule::WrongAnnouncement, text), e)
                .asks(Same::NamedTalker)
                .about(Kind::Taken)
                .under("6.3.4.4.2")
        }
        WrongAnnouncement::TakenToTalker => {
            let text = "Floor Taken went to the talker whom it names; it is for all the others";
            // The floor may be passing to another client with the same SSRC, perhaps on a request from before the
            // capture.
            Assessment::new(Rule::WrongAnnouncement, text)
                .asks(Crossing::with_grant_to_other_than(e.leg.client()))
                .asks_if(e.evidence_since() <= e.disorder(), Path::At(0))
                .asks(Same::NamedTalker)
                .assumes_no_relay()
                .asks(OtherState::DualFloor { since: e.evidence_since() })
                .asks(Same::Call)
                .about(Kind::Taken)
                .under("6.3.4.4.2")
        }
    }
}

/// A Floor Idle to a participant who joins, in a hold that has ended by the time that the participant's call is known.
pub fn idle_to_joiner(e: &Evidence<'_>) -> Assessment {
    let text = "Floor Idle went to a participant who joined while another held the floor";
    Assessment::new(Rule::WrongAnnouncement, text)
        .asks(OtherState::DualFloor { since: e.evidence_since() })
        .asks(Path::Subchannel { since: e.evidence_since() - e.in_flight() })
        .asks(Same::CallOnAllLegs)
        .about(Kind::Idle)
        .under("6.3.5.2.2")
}

pub const CALL_TYPE_MISMATCH: RuleInfo = RuleInfo {
    name: "call-type-mismatch",
    question: "the Floor Indicator agrees with the type of call",
    severity: Severity::Warning,
    clause: "6.3.4.4.2",
    basis: Some(Basis::Notes),
    meaning: "Floor messages disagree with each other or with SIP on whether the call is a broadcast, system, \
              emergency or imminent peril call; or the Floor Taken of a broadcast does not forbid requests.",
    causes: "The Floor Indicator of the request is echoed to the requester only, or an upgrade never reaches floor \
             control.",
    excuses: "The bits for a normal call, queueing, dual floor and multi-talker. A re-INVITE that changes the type at \
              about that time. Without SIP, a request for more than is granted.",
};

/// `granted` and `taken` are the bits for the type of call in the Floor Indicators of the two messages.
pub fn call_type_mismatch(granted: u16, taken: u16) -> Assessment {
    let text = format!("Floor Granted indicates {}, and its Floor Taken {}", call_type(granted), call_type(taken));
    Assessment::new(Rule::CallTypeMismatch, text).asks(Same::CallOnAllLegs)
}

/// "an emergency call", by the bits of a Floor Indicator.
pub fn call_type(bits: u16) -> String {
    let names = [
        (indicator::BROADCAST, "a broadcast"),
        (indicator::SYSTEM, "a system"),
        (indicator::EMERGENCY, "an emergency"),
        (indicator::IMMINENT_PERIL, "an imminent peril"),
    ];
    let set: Vec<_> = names.iter().filter(|(bit, _)| bits & bit != 0).map(|(_, name)| *name).collect();
    format!("{} call", if set.is_empty() { "a normal".into() } else { set.join(" and ") })
}
