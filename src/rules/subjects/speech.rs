//! The holder's RTP goes on to every listener, and no other RTP does (6.3.4.4.5, 6.3.5.4.6).

use crate::calls::{RTP_PAUSE, Role, Side};
use crate::capture::Endpoint;
use crate::capture::time::Nanos;
use crate::machine::Basis;
use crate::replay::MissingPart;
use crate::rule::Rule;
use crate::rules::assessment::Assessment;
use crate::rules::doubts::*;
use crate::rules::info::RuleInfo;
use crate::rules::severity::Severity;
use crate::rules::text::Text;
use crate::rules::wording::duration;

pub const SPEECH_NOT_FORWARDED: RuleInfo = RuleInfo {
    name: "speech-not-forwarded",
    question: "a listener is sent the talker's RTP",
    severity: Severity::Warning,
    clause: "6.3.4.4.5",
    basis: Some(Basis::Notes),
    meaning: "A listener is not sent the holder's RTP, or a clear stretch of it.",
    causes: "The media path of a leg is set up late or never, or stays on the former talker.",
    excuses: "A capture without that direction; a listener that has stopped its unicast media, is on hold, on MBMS \
              or has left; speech that is buffered, repacketised, renumbered or encrypted anew.",
};

/// Of a burst that was `spoken` for so long and went on `until` then, the listener has `missed` so much.
pub fn speech_not_forwarded(
    part: MissingPart,
    spoken: Nanos,
    missed: Nanos,
    until: Nanos,
    e: &Evidence<'_>,
) -> Assessment {
    let spoken = duration(spoken);
    let lost = duration(missed);
    let text = Text::default().participant(e.leg.client()).words(match part {
        MissingPart::All => format!(" was sent none of {spoken} of speech"),
        MissingPart::Start => format!(" was not sent the first {lost} of {spoken} of speech"),
        MissingPart::Later => format!(" was sent the start of {spoken} of speech, but not {lost} of the rest"),
    });
    let clause = (e.suspicion.by.role == Role::NonControlling).then_some("6.5.4.12");
    let assessment = Assessment::new(Rule::SpeechNotForwarded, text)
        .lasting(missed)
        .asks(Path::DownlinkRtp)
        .asks(Same::Silence(Side::Server))
        // The server may still have had the speech in its buffer.
        .asks(OtherState::Buffering)
        .asks(Presence::Until(e.fault_at() + RTP_PAUSE))
        .asks(Presence::InCall(Side::Server, until - e.in_flight()))
        .under(clause);
    if e.suspicion.is_on_unicast_leg() {
        assessment.asks(OtherState::MediaStopped).assumes_unicast(e).asks(Same::CallOnAllLegs)
    } else {
        assessment.asks(Same::Call)
    }
}

pub const SPEECH_LEAKED: RuleInfo = RuleInfo {
    name: "speech-leaked",
    question: "only the RTP of a talker with the floor is sent on, and only to others",
    severity: Severity::Error,
    clause: "6.3.5.4.6",
    basis: Some(Basis::Notes),
    meaning: "The server forwards the RTP of a participant without the floor, or sends the holder its own.",
    causes: "The media plane forwards whatever it gets, without asking floor control.",
    excuses: "Buffered speech of a turn that has ended; a dual floor or multi-talker; a short tone; a trunk, which \
              is sent all speech.",
};

/// `is_echo` says that the `listener` is the talker itself.
pub fn speech_leaked(listener: Endpoint, is_echo: bool, e: &Evidence<'_>) -> Assessment {
    if is_echo {
        let text = Text::from("The RTP of ").participant(listener).words(" was sent back to it");
        return Assessment::new(Rule::SpeechLeaked, text)
            .asks(OtherState::ForwardingAnother)
            .asks(Same::RtpRecipient)
            .asks(Same::CallOnAllLegs)
            .asks(OtherState::DualFloor { since: e.evidence_since() })
            .assumes_leg_shows_state(e)
            .under("6.3.4.4.5");
    }
    let text = Text::from("The RTP of ")
        .participant(e.leg.client())
        .words(", which did not have the floor, was sent on to ")
        .participant(listener);
    Assessment::new(Rule::SpeechLeaked, text)
        .asks(OtherState::ForwardingAnother)
        .asks(Same::RtpSender)
        .asks(Same::CallOnAllLegs)
}

pub const TAKEN_WITHOUT_SPEECH: RuleInfo = RuleInfo {
    name: "taken-without-speech",
    question: "RTP follows a Floor Taken",
    severity: Severity::Note,
    clause: "6.3.4.4.5",
    basis: Some(Basis::Notes),
    meaning: "At a client, a turn of 2 s or more has no RTP behind its Floor Taken.",
    causes: "The talker said nothing, or its speech was lost on either leg. A capture at the server tells which.",
    excuses: "A capture without RTP to that client; a listener that has stopped its unicast media or is on MBMS.",
};

pub fn taken_without_speech(turn: Nanos, e: &Evidence<'_>) -> Assessment {
    let text = Text::from("Floor Taken was followed by no RTP to ")
        .participant(e.leg.client())
        .words(format!(" in a turn of {}", duration(turn)));
    Assessment::new(Rule::TakenWithoutSpeech, text)
        .lasting(turn)
        .asks(Path::DownlinkRtp)
        .asks(Same::Silence(Side::Server))
        .assumes_unicast(e)
        .asks(Same::Call)
}
