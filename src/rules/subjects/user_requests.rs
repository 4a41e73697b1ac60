//! From Release 17 a user may ask the server to cancel queued requests, to stop the user's own unicast speech, or to
//! revoke a talker (6.3.4.4.13, 6.3.4.4.14, 6.3.5.4.15).

use crate::capture::time::Nanos;
use crate::machine::Basis;
use crate::replay::UnmetDuty;
use crate::rule::Rule;
use crate::rules::assessment::{Assessment, in_time, times_sent};
use crate::rules::doubts::{Evidence, LeftOpen, OtherState, Path, Presence, Question, Same};
use crate::rules::info::RuleInfo;
use crate::rules::severity::Severity;
use crate::rules::text::Text;
use crate::rules::wording::{duration, reject_cause};
use crate::wire::Kind;

pub const UNANSWERED_CANCEL: RuleInfo = RuleInfo {
    name: "unanswered-cancel",
    question: "a request to cancel queued requests is answered",
    severity: Severity::Warning,
    clause: "6.3.5.4.12",
    basis: Some(Basis::Code),
    meaning: "A request to cancel queued requests gets no result, or a user whose request is removed is not notified.",
    causes: "The server is older than Release 17, or drops the request of a user who is not authorised.",
    excuses: "A request on a free floor or from the holder, for which no procedure is known.",
};

pub fn unanswered_cancel(is_notification: bool, duty: &UnmetDuty, e: &Evidence<'_>) -> Assessment {
    if is_notification {
        let text = Text::from("The result says that the request of ")
            .participant(e.leg.client())
            .words(" is cancelled, but that participant got no notification");
        return Assessment::new(Rule::UnansweredCancel, text)
            .asks(Presence::UntilDue)
            .assumes_participant_stays(e)
            .asks(Same::CallOnAllLegs)
            .under("6.3.4.4.13");
    }
    let text = format!("The request to cancel queued requests{} got no result {}", times_sent(duty), in_time(duty, e));
    Assessment::new(Rule::UnansweredCancel, text)
        .asks(Presence::UntilDue)
        .asks(Path::BothDirections)
        .asks(Path::Delivery)
        .asks(OtherState::ServerDiscards)
        .assumes_recipient_stays(duty, e)
}

pub const MEDIA_NOT_STOPPED: RuleInfo = RuleInfo {
    name: "media-not-stopped",
    question: "RTP stops for a listener who has asked for that",
    severity: Severity::Warning,
    clause: "6.3.4.4.14",
    basis: Some(Basis::Code),
    meaning: "Unicast speech goes on to a listener that has asked by Unicast Media Flow Control for it to stop.",
    causes: "The server is older than Release 17, or does not tell its media plane.",
    excuses: "RTP within a round trip (--in-flight), and single packets. A listener that has since asked for the floor.",
};

pub fn media_not_stopped(after: Nanos, e: &Evidence<'_>) -> Assessment {
    let text = Text::default()
        .participant(e.leg.client())
        .words(format!(" was still sent speech {} after it had asked for that to stop", duration(after)));
    Assessment::new(Rule::MediaNotStopped, text).lasting(after).asks(Same::RtpRecipient).asks(Same::Call)
}

pub fn revoke_not_by_client(cause: u16) -> Assessment {
    let text = format!(
        "The Floor Revoke that a user has asked for has {} in place of cause 7",
        reject_cause(Kind::Revoke, cause)
    );
    // Another cause may have come at the same moment, such as a pre-emptor outside the capture.
    Assessment::new(Rule::WrongCause, text)
        .asks(LeftOpen::CauseOfMessage.or_warn())
        .asks(Same::CallOnAllLegs)
        .about(Kind::Revoke)
        .under("6.3.5.4.15")
}
