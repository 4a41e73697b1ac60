//! A message comes from the end that sends its type, under that end's SSRC, in a state that lets it be sent.

use crate::machine::Basis;
use crate::replay::IllegalTransition;
use crate::rule::Rule;
use crate::rules::assessment::Assessment;
use crate::rules::doubts::*;
use crate::rules::info::RuleInfo;
use crate::rules::severity::Severity;
use crate::wire::{Kind, Sender};

pub const WRONG_DIRECTION: RuleInfo = RuleInfo {
    name: "wrong-direction",
    question: "a message comes from the side that may send it",
    severity: Severity::Error,
    clause: "8.2.2",
    basis: Some(Basis::Code),
    meaning: "A participant sends a server's message, or the reverse.",
    causes: "A wrong subtype, or a party that echoes what it receives.",
    excuses: "Off-network calls, and Queued Floor Requests, which either end sends.",
};

pub fn wrong_direction(kind: Kind) -> Assessment {
    let text = match kind.spec().sender {
        Sender::Server => format!("The participant sent {kind}, which only a server sends"),
        Sender::Client | Sender::Either => format!("The server sent {kind}, which only a participant sends"),
    };
    Assessment::new(Rule::WrongDirection, text).asks(Same::Ends).about(kind).rests_on_presence()
}

pub const WRONG_SSRC: RuleInfo = RuleInfo {
    name: "wrong-ssrc",
    question: "a packet has the SSRC of its sender",
    severity: Severity::Warning,
    clause: "8.1.2",
    basis: Some(Basis::Notes),
    meaning: "A header has an SSRC that is not its sender's on this leg, or RTP has another SSRC than the grant \
              assigned.",
    causes: "A Floor Taken sent under the talker's SSRC, or a client from before Release 19 that ignores the SSRC \
             field.",
    excuses: "A new call after a pause, calls that share their ports, a trunk between servers, and a grant that \
              only echoes the client's own SSRC.",
};

/// `usual` is the sender's SSRC so far. `is_talkers` says that the SSRC which was found is a talker's.
pub fn wrong_ssrc_in_header(kind: Kind, found: u32, usual: Option<u32>, is_talkers: bool) -> Assessment {
    let text = match usual {
        Some(usual) if !is_talkers => {
            format!("{kind} has SSRC {found:#010x} in its header, where its sender has had {usual:#010x}")
        }
        _ => format!("{kind} has the talker's SSRC {found:#010x} in its header; it should be the server's"),
    };
    let assessment = Assessment::new(Rule::WrongSsrc, text).about(kind).rests_on_presence();
    // The talker's SSRC in a header is wrong in whichever call.
    if is_talkers { assessment.does_not_ask(Same::Ports) } else { assessment.asks(Same::SetUp) }
}

pub fn wrong_ssrc_in_rtp(found: u32, granted: u32) -> Assessment {
    let text = format!("The talker's RTP has SSRC {found:#010x}, but its grant assigned {granted:#010x}");
    Assessment::new(Rule::WrongSsrc, text).asks(Same::RtpSender).assumes_no_relay().under("6.2.4.5.2")
}

pub const ILLEGAL_TRANSITION: RuleInfo = RuleInfo {
    name: "illegal-transition",
    question: "the sender's state allows its message",
    severity: Severity::Error,
    clause: "6.2.4",
    basis: Some(Basis::Notes),
    meaning: "A participant or a server sends what no state that it can be in lets it send, or an answer that \
              nobody asked for.",
    causes: "A timer left running after its state was left, or a user action that is not gated by state.",
    excuses: "Messages that cross, messages to the party that may have been lost, a Release from any state.",
};

pub fn illegal_transition(case: IllegalTransition, e: &Evidence<'_>) -> Assessment {
    let machine_clause = e.suspicion.state.map(|(machine, _)| machine.clause);
    let without_procedure = |kind: Kind| {
        let text = format!("{kind} was sent in a state that has no procedure for sending it");
        Assessment::new(Rule::IllegalTransition, text).about(kind).under(machine_clause)
    };
    match case {
        IllegalTransition::ByParticipant(kind) => {
            without_procedure(kind).asks_if(kind == Kind::Request, LeftOpen::Procedure).asks(Same::Call)
        }
        IllegalTransition::ByServer(kind) => without_procedure(kind)
            .asks(Crossing::swapped_with(&[Kind::Granted, Kind::Taken, Kind::Idle, Kind::ReleaseMulti]))
            .asks(Crossing::with_opposite(&[Kind::Release]))
            .assumes_no_relay()
            .assumes_leg_shows_state(e)
            .asks(Same::CallOnAllLegs),
        IllegalTransition::ByDevice(kind) => {
            // The Floor Release of a very short turn may overtake the Floor Taken that began the turn.
            let may_begin_turn = kind == Kind::Taken && e.latest_at(Kind::Request) > e.fault_at() - e.in_flight();
            without_procedure(kind)
                .asks_if(may_begin_turn, Crossing::overtaken_by(&[Kind::Release]).or_warn())
                .asks_if(kind == Kind::Request, Path::Sidelink.or_warn())
        }
        IllegalTransition::OnNetworkOnly(kind) => {
            let text = format!("{kind} was sent off-network, where no state has it");
            Assessment::new(Rule::IllegalTransition, text).about(kind).under("7.2.3").rests_on_presence()
        }
        IllegalTransition::AnswersNoRequest(kind) => {
            let text = format!("{kind} answers no request, and its recipient is not queued");
            Assessment::new(Rule::IllegalTransition, text)
                .asks(Path::At(e.fault_at() - e.answer_timeout()))
                .asks(Path::BothDirections)
                .asks_if(kind == Kind::PositionInfo || e.leg.may_have_upgraded_unseen(), Path::Sip.or_warn())
                .asks(Same::Call)
                .about(kind)
                .under(machine_clause)
        }
        IllegalTransition::QueuedOnFreeFloor => {
            let text = "A request was queued while the floor was free; it should have been granted or denied";
            Assessment::new(Rule::IllegalTransition, text)
                .assumes_free_floor(e)
                .about(Kind::PositionInfo)
                .under("6.3.4.3.3")
        }
    }
}

/// A participant has acknowledged an answer of this `kind` to no request, or `has_talked` on it.
pub fn not_discarded(kind: Kind, has_talked: bool) -> Assessment {
    let (rule, deed) = if has_talked {
        (Rule::MediaWithoutFloor, "RTP was sent on")
    } else {
        (Rule::UnsolicitedAck, "Floor Ack was sent for")
    };
    // The server's message is the first fault, so the participant's is a warning.
    Assessment::new(rule, format!("{deed} a {kind} that answers no request, and is to be discarded"))
        .asks(Path::Sip.or_warn_if(kind == Kind::Deny))
        .asks(Path::BothDirections)
        .asks(LeftOpen::Procedure)
        .asks(Same::Call)
        .about(kind)
        .under("6.2.4.1")
}
