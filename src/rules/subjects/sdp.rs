//! An SDP answer keeps within its offer, and floor control keeps to what the two have negotiated (12.1.2.2, clause 14).

use crate::calls::{AnswerFlaw, WrongPort};
use crate::capture::time::LONG_AGO;
use crate::machine::Basis;
use crate::replay::{PriorityAboveNegotiated, QueueingNotNegotiated};
use crate::rule::Rule;
use crate::rules::assessment::Assessment;
use crate::rules::doubts::*;
use crate::rules::info::RuleInfo;
use crate::rules::severity::Severity;
use crate::wire::Kind;

pub const INVALID_SDP_ANSWER: RuleInfo = RuleInfo {
    name: "invalid-sdp-answer",
    question: "an SDP answer keeps within its offer",
    severity: Severity::Error,
    clause: "12.1.2.2",
    basis: Some(Basis::Text),
    meaning: "An SDP answer raises mc_priority, gives it a value outside 1 to 255, or has a floor control parameter \
              that the offer lacks. A client's answer that lowers mc_priority gets a warning.",
    causes: "The answer is filled in from the group's settings, without a look at the offer.",
    excuses: "mc_ssrc, which only an answer has; a server's answer that narrows the offer; a refused channel; \
              a session refresh that repeats its SDP.",
};

/// An exchange that `may_be_refresh` may only repeat SDP from before the capture.
pub fn invalid_sdp_answer(flaw: AnswerFlaw, may_be_refresh: bool) -> Assessment {
    let text = match flaw {
        AnswerFlaw::RaisesPriority { offered, answered } => {
            format!("The SDP answer has mc_priority {answered}, above the {offered} of the offer")
        }
        AnswerFlaw::ClientLowersPriority { offered, answered } => {
            format!("The client's SDP answer has mc_priority {answered}; it is to repeat the {offered} of the offer")
        }
        AnswerFlaw::PriorityOutOfRange => "The SDP answer has an mc_priority that is not from 1 to 255".into(),
        AnswerFlaw::Adds(name) => format!("The SDP answer has {name}, which the offer lacks"),
    };
    let is_clients_flaw = matches!(flaw, AnswerFlaw::ClientLowersPriority { .. });
    Assessment::new(Rule::InvalidSdpAnswer, text)
        .asks_if(may_be_refresh, Path::At(LONG_AGO))
        .asks_if(is_clients_flaw, LeftOpen::Procedure)
        .under(is_clients_flaw.then_some("14.3.3"))
        .rests_on_presence()
}

pub const INVALID_SDP_OFFER: RuleInfo = RuleInfo {
    name: "invalid-sdp-offer",
    question: "an SDP offer within a call leaves out mc_granted",
    severity: Severity::Warning,
    clause: "14.5",
    basis: Some(Basis::Notes),
    meaning: "An SDP offer within a call has mc_granted, which only the offer that sets a call up may have.",
    causes: "The parameters of the first offer are used for every re-INVITE.",
    excuses: "A session refresh that repeats its SDP unchanged. A re-INVITE on a pre-established session.",
};

pub fn invalid_sdp_offer() -> Assessment {
    let text = "The SDP offer has mc_granted, although the call is already set up";
    Assessment::new(Rule::InvalidSdpOffer, text).rests_on_presence()
}

pub fn wrong_ssrc_in_grant(granted: u32, answered: u32) -> Assessment {
    let text = format!("Floor Granted gives the SSRC {granted:#010x}, and the SDP answer mc_ssrc {answered:#010x}");
    Assessment::new(Rule::WrongSsrc, text).about(Kind::Granted).under("14.3.6")
}

pub const WRONG_PORT: RuleInfo = RuleInfo {
    name: "wrong-port",
    question: "floor control goes to the port in SDP",
    severity: Severity::Warning,
    clause: "14.2.1",
    basis: Some(Basis::Notes),
    meaning: "Floor control goes to another port than SDP says, or SDP has no channel for it. It is an error if the \
              message then stays unanswered, or is an answer that is asked for again.",
    causes: "Floor control is sent to the RTCP port of the audio, or to the port from before a re-INVITE.",
    excuses: "The port that the peer's own floor control comes from, as behind NAT; the old port for a while after \
              a re-INVITE.",
};

pub fn wrong_port(case: WrongPort, e: &Evidence<'_>) -> Assessment {
    match case {
        WrongPort::OtherPort { kind, needs_answer, found, agreed } => {
            let text = format!("{kind} went to port {found}; SDP has floor control on port {agreed}");
            let answers: &[Kind] = match kind {
                Kind::Request => &[Kind::Granted, Kind::Deny, Kind::PositionInfo],
                Kind::Release => &[Kind::Idle, Kind::Taken],
                Kind::PositionRequest => &[Kind::PositionInfo],
                _ => &[Kind::Ack, Kind::SessionAck],
            };
            let is_unanswered = needs_answer && !e.leg.history().has_since(answers, e.suspicion.stamp.at);
            let answer_due = Presence::Until(e.fault_at() + e.answer_timeout());
            Assessment::new(Rule::WrongPort, text)
                .asks(if needs_answer { answer_due.or_warn() } else { answer_due.or_report() })
                .about(kind)
                .grave_if(is_unanswered || is_asked_for_again(kind, e))
        }
        WrongPort::NoChannel => {
            let text = "Floor control follows SDP that has no MCPTT channel, or refuses it";
            Assessment::new(Rule::WrongPort, text).asks(LeftOpen::Procedure)
        }
    }
}

/// Whether the participant goes on repeating the message that a misaddressed one of this `kind` has answered, and so
/// has not had that answer. A Floor Request after a Floor Deny shows nothing, since the user may have pressed again.
fn is_asked_for_again(kind: Kind, e: &Evidence<'_>) -> bool {
    let (repeated, moves_on) = match kind {
        Kind::Granted | Kind::PositionInfo => (Kind::Request, Kind::Release),
        Kind::Idle | Kind::Taken => (Kind::Release, Kind::Request),
        _ => return false,
    };
    let has_moved_on = e.has_since(&[moves_on], e.fault_at()) || e.leg.uplink_rtp().first().at > e.fault_at();
    e.has_since(&[repeated], e.fault_at() + e.in_flight()) && !has_moved_on
}

pub const PRIORITY_ABOVE_NEGOTIATED: RuleInfo = RuleInfo {
    name: "priority-above-negotiated",
    question: "a Floor Request keeps to the priority in SDP",
    severity: Severity::Error,
    clause: "6.2.4.3.5",
    basis: Some(Basis::Text),
    meaning: "A Floor Request has a priority above the mc_priority of the SDP answer. A client that has offered \
              none and raises its priority gets a warning.",
    causes: "The client uses the priority that it offered.",
    excuses: "No mc_priority in the answer, a re-INVITE under way, a pre-established session.",
};

pub fn priority_above_negotiated(case: PriorityAboveNegotiated) -> Assessment {
    match case {
        PriorityAboveNegotiated::AboveAnswer { asked, limit } => {
            let text = format!("Floor Request has priority {asked}; the SDP answer allows {limit}");
            Assessment::new(Rule::PriorityAboveNegotiated, text)
        }
        PriorityAboveNegotiated::NoneOffered { earlier, asked } => {
            let text = format!(
                "Floor Request has priority {asked} after {earlier}; without mc_priority in its offer a client has \
                 only the default"
            );
            Assessment::new(Rule::PriorityAboveNegotiated, text).asks(LeftOpen::Procedure).under("14.2.3")
        }
    }
}

pub const QUEUEING_NOT_NEGOTIATED: RuleInfo = RuleInfo {
    name: "queueing-not-negotiated",
    question: "queueing was negotiated for a request that is queued",
    severity: Severity::Warning,
    clause: "6.3.5.4.4",
    basis: Some(Basis::Notes),
    meaning: "A request is queued although mc_queueing was not negotiated, or a non-controlling function does not \
              offer what it was offered.",
    causes: "Queueing is a setting of the group, and the SDP is not looked at.",
    excuses: "Position 254, which says that the request is not queued.",
};

pub fn queueing_not_negotiated(case: QueueingNotNegotiated) -> Assessment {
    match case {
        QueueingNotNegotiated::RequestQueued => {
            let text = "The request was queued, but offer and answer do not both have mc_queueing";
            Assessment::new(Rule::QueueingNotNegotiated, text)
        }
        QueueingNotNegotiated::RequestLacksBit => {
            let text = "The request was queued, but its Floor Indicator lacks the F bit; it should have been denied";
            Assessment::new(Rule::QueueingNotNegotiated, text).under("7.2.3.5.4")
        }
        QueueingNotNegotiated::OfferNotPassedOn => {
            let text = "The non-controlling function was offered mc_queueing, and does not offer it to the client";
            Assessment::new(Rule::QueueingNotNegotiated, text).under("14.2.2")
        }
    }
}
