//! A participant sends RTP only while it has the floor, and the server ends a turn that is too long or silent
//! (6.2.4.5, 6.3.4.4).

use crate::calls::{Role, Side, T1_MAX};
use crate::capture::Endpoint;
use crate::capture::time::{LONG_AGO, Nanos};
use crate::machine::{Basis, Timer};
use crate::rule::Rule;
use crate::rules::assessment::Assessment;
use crate::rules::doubts::*;
use crate::rules::info::RuleInfo;
use crate::rules::severity::Severity;
use crate::rules::text::Text;
use crate::rules::wording::duration;
use crate::wire::Kind;

pub const MEDIA_WITHOUT_FLOOR: RuleInfo = RuleInfo {
    name: "media-without-floor",
    question: "the sender of RTP has the floor",
    severity: Severity::Error,
    clause: "6.2.4.5.2",
    basis: Some(Basis::Text),
    meaning: "RTP comes from a participant that was not granted the floor, or has lost it.",
    causes: "Speech starts at the button instead of at the grant, or goes on after a Floor Deny.",
    excuses: "RTP within a round trip (--in-flight) of a Release, single or empty packets, a grant in SDP. A \
              talker that goes on after a Floor Idle or Taken, which it discards.",
};

/// The two flags are those of `Violation::MediaWithoutFloor`.
pub fn media_without_floor(
    may_hold: bool,
    is_untold: bool,
    quick_release_at: Option<Nanos>,
    e: &Evidence<'_>,
) -> Assessment {
    let text = "RTP was sent without the floor; a participant is to send it only from a grant until its Floor Release";
    if e.suspicion.is_by_device() {
        return Assessment::new(Rule::MediaWithoutFloor, text).under("7.2.3.5.2");
    }
    let mut assessment = Assessment::new(Rule::MediaWithoutFloor, text);
    if let Some(released_at) = quick_release_at {
        assessment = assessment.asks(Crossing::overtaken_by(&[Kind::Request]).at(released_at).or_warn());
    }
    assessment
        .asks(Same::RtpSender)
        .asks(OtherState::FirstTalkerOfNewCall)
        .asks_if(may_hold, OtherState::EarlierTalker)
        .asks(Path::SipOfUpgrade.or_warn())
        // Another client at the same address may hold a grant from before the capture.
        .asks_if(is_untold, Path::At(0).or_warn())
        .asks(Same::Call)
}

pub const MISSING_REVOKE: RuleInfo = RuleInfo {
    name: "missing-revoke",
    question: "RTP without the floor is answered by Floor Revoke",
    severity: Severity::Warning,
    clause: "6.3.5.4.6",
    basis: Some(Basis::Notes),
    meaning: "RTP without the floor draws no Floor Revoke, or an upgrade to an emergency call does not pre-empt the \
              talker.",
    causes: "The media plane drops the packets without telling floor control.",
    excuses: "RTP that ends within a round trip (--in-flight); on a free floor, that of a participant that has not \
              released.",
};

pub fn missing_revoke(e: &Evidence<'_>) -> Assessment {
    let text =
        Text::default().participant(e.leg.client()).words(" sent RTP without the floor, and got no Floor Revoke");
    // A non-controlling function sends that Floor Revoke by itself (6.5.5.3.9). Any other relay may leave it to another.
    let revokes_by_itself =
        e.leg.role(Side::Client) == Role::Participant && e.leg.role(Side::Server) == Role::NonControlling;
    let assessment = Assessment::new(Rule::MissingRevoke, text)
        .asks(Presence::UntilDue)
        .asks(Path::BothDirections)
        .asks(Same::RtpSender)
        .asks(OtherState::FirstTalkerOfNewCall)
        .assumes_participant_stays(e)
        .assumes_leg_shows_state(e)
        .asks(Same::Call);
    if revokes_by_itself { assessment } else { assessment.assumes_no_relay() }
}

pub const REVOKE_IGNORED: RuleInfo = RuleInfo {
    name: "revoke-ignored",
    question: "a revoked talker stops within T3",
    severity: Severity::Error,
    clause: "6.2.4.5.4",
    basis: Some(Basis::Notes),
    meaning: "A revoked talker goes on past T3 without a Floor Release.",
    causes: "The client does not handle Floor Revoke, or only notifies its user.",
    excuses: "Buffered RTP until T3, as in the early 'U: pending Revoke'. Only a warning while T3 is not known.",
};

/// `deadline` is that of the Floor Release, if T3 is known.
pub fn revoke_ignored(talked: Nanos, deadline: Option<Nanos>) -> Assessment {
    let text = format!(
        "RTP went on for at least {} after Floor Revoke, to the end of the grace period (T3), with no Floor Release",
        duration(talked)
    );
    let assessment = Assessment::new(Rule::RevokeIgnored, text)
        .lasting(talked)
        // A Floor Revoke that has arrived ahead of its grant is discarded.
        .asks(Crossing::overtaken_by(&[Kind::Granted]).or_warn())
        .asks(Same::Call);
    match deadline {
        Some(deadline) => assessment.asks(Presence::InCall(Side::Client, deadline).or_warn()),
        None => assessment.asks(LeftOpen::T3),
    }
}

pub const MISSING_RELEASE: RuleInfo = RuleInfo {
    name: "missing-release",
    question: "a talker that has stopped sends Floor Release",
    severity: Severity::Warning,
    clause: "6.2.4.5.4",
    basis: Some(Basis::Notes),
    meaning: "A revoked talker stops, stays in the call, and sends no Floor Release. Nor does a queued participant at \
              the limit of C104, or an off-network device at the end of its burst.",
    causes: "The client drops the floor at a Floor Revoke without telling the server.",
    excuses: "A talker that had not taken up its grant, or hangs up. A Floor Release up to T3 late.",
};

pub fn missing_release(e: &Evidence<'_>) -> Assessment {
    let text = "The talker stopped at a Floor Revoke and stayed in the call, but sent no Floor Release";
    let asks_anew = e.latest_at(Kind::Request) > e.fault_at();
    Assessment::new(Rule::MissingRelease, text)
        .asks(Presence::UntilDue)
        .asks(OtherState::ParticipantDiscards)
        .asks(OtherState::SendingBuffer)
        .asks_if(!asks_anew, Presence::InCall(Side::Client, e.fault_at() + e.timer(Timer::T3)))
        .assumes_no_relay()
        .asks(Same::Call)
}

pub const TALK_TIME_EXCEEDED: RuleInfo = RuleInfo {
    name: "talk-time-exceeded",
    question: "a talker is revoked when its time is up",
    severity: Severity::Error,
    clause: "6.3.4.4.4",
    basis: Some(Basis::Notes),
    meaning: "No Floor Revoke comes, although RTP has run clearly past the granted Duration.",
    causes: "T2 is never started, or differs from the Duration that is announced.",
    excuses: "A Revoke that is late by up to 1 s and two round trips (--in-flight). A renewed grant. \
              Ambient listening.",
};

/// `granted` is the Duration of the grant, in seconds.
pub fn talk_time_exceeded(granted: u16, talked: Nanos, e: &Evidence<'_>) -> Assessment {
    let text = format!("The talker was granted {granted} s, and after {} of RTP had no Floor Revoke", duration(talked));
    // Ambient listening has two participants and one turn, which nobody has asked for by a Floor Request.
    let may_be_ambient_listening =
        e.told_at() == LONG_AGO && e.latest_at(Kind::Request) == LONG_AGO && e.legs_of_call().nth(2).is_none();
    Assessment::new(Rule::TalkTimeExceeded, text)
        .lasting(talked)
        .assumes_leg_shows_state(e)
        .asks(Same::Call)
        .asks_if(may_be_ambient_listening, Path::SetUp.or_warn())
}

/// The same fault as a plain unmet duty. `LegReplay` reports that duty as `Violation::TalkTimeExceeded` instead, which
/// also says how long the RTP has run.
pub fn talk_time_exceeded_without_revoke() -> Assessment {
    let text = "The talker's time was up, and it got no Floor Revoke";
    Assessment::new(Rule::TalkTimeExceeded, text).asks(Presence::UntilDue).asks(Path::BothDirections)
}

pub const FLOOR_NOT_FREED: RuleInfo = RuleInfo {
    name: "floor-not-freed",
    question: "the floor is freed when the talker is silent for T1",
    severity: Severity::Error,
    clause: "6.3.4.4.3",
    basis: Some(Basis::Notes),
    meaning: "The holder is silent for longer than T1 may be, and keeps the floor.",
    causes: "T1 is not started at the grant, or is restarted by other traffic.",
    excuses: "The holder's RTP is not in the capture; the call may have ended.",
};

/// `limit` is the longest that T1 can be.
pub fn floor_not_freed(holder: Endpoint, silent: Nanos, limit: Nanos, e: &Evidence<'_>) -> Assessment {
    let is_stated = limit != T1_MAX || e.legs.settings().stated(Timer::T1).is_some();
    let t1 = if is_stated { "configured as" } else { "at most" };
    let text = Text::default().participant(holder).words(format!(
        " still held the floor after {} without RTP; T1 is {t1} {}",
        duration(silent),
        duration(limit)
    ));
    let silence_shown_at = e.evidence_since() + e.in_flight();
    // A silent holder that is sent speech is not the only talker, and the other's RTP may keep T1 running.
    let is_sent_speech = e.leg.downlink_rtp().last().at > silence_shown_at;
    Assessment::new(Rule::FloorNotFreed, text)
        .lasting(silent)
        .assumes_unicast(e)
        .asks(Path::Subchannel { since: silence_shown_at })
        .asks(Same::Silence(Side::Client))
        .asks_if(is_sent_speech, OtherState::RestOfDualFloor.or_warn())
        .asks_if(is_sent_speech, OtherState::DualFloor { since: e.latest_at(Kind::Granted) }.or_warn())
        .asks(Presence::InCall(Side::Server, e.fault_at() - e.disorder()).or_warn())
        .asks(Same::Call)
}
