//! Timers run as long, and counters allow as many sends, as the specification or the config states (clause 11).

use crate::calls::{Settings, Side};
use crate::machine::{Basis, Timer};
use crate::replay::{DutyEnding, RetransmitLimit, TimerMismatch, UnmetDuty};
use crate::rule::Rule;
use crate::rules::assessment::Assessment;
use crate::rules::doubts::*;
use crate::rules::info::RuleInfo;
use crate::rules::premises::sidelink;
use crate::rules::severity::Severity;
use crate::rules::wording::{counted, duration};
use crate::wire::Kind;

pub const RETRANSMIT_LIMIT: RuleInfo = RuleInfo {
    name: "retransmit-limit",
    question: "a message is repeated as often as its counter says",
    severity: Severity::Error,
    clause: "11.2",
    basis: Some(Basis::Text),
    meaning: "Repeats pass a limit that the specification or the config states, or stop short of a stated counter.",
    causes: "A counter that is never raised or compared.",
    excuses: "A departure from a default counter; a user who presses again.",
};

pub fn retransmit_limit(case: RetransmitLimit, e: &Evidence<'_>) -> Assessment {
    match case {
        RetransmitLimit::TooMany { kind, timer, limit, has_pace } => {
            let text =
                format!("{kind} was sent more often than the configured {} = {limit} allows", timer.counter_name());
            let is_on_leg = e.suspicion.is_on_unicast_leg();
            let assessment =
                Assessment::new(Rule::RetransmitLimit, text).asks_if(is_on_leg, Path::BothDirections).about(kind);
            match kind {
                Kind::Idle | Kind::Granted if is_on_leg => timer_events_are_seen(assessment, e).asks(Same::Call),
                // A non-controlling function sends Floor Revokes by itself (6.5.5.3.9), and each draws a Floor Release.
                // The answer to the first may have gone by MBMS.
                Kind::Release if is_on_leg => assessment.asks(Path::BelowNonControlling).assumes_leg_shows_state(e),
                _ => assessment.asks_if(!has_pace, LeftOpen::Presses),
            }
        }
        RetransmitLimit::SpanTooLong { kind, span } => {
            let text =
                format!("{kind} was still being repeated after {}; all repeats are to fit in 6 s", duration(span));
            let assessment =
                Assessment::new(Rule::RetransmitLimit, text).asks(Path::BothDirections).about(kind).under("11.1.1");
            if kind == Kind::Release {
                assessment.assumes_leg_shows_state(e)
            } else {
                assessment.asks(LeftOpen::Presses)
            }
        }
        RetransmitLimit::TooFew { timer, sends } => {
            Assessment::new(Rule::RetransmitLimit, no_expiry_text(timer, sends, e.legs.settings())).about_timer(timer)
        }
    }
}

pub const TIMER_MISMATCH: RuleInfo = RuleInfo {
    name: "timer-mismatch",
    question: "a timer runs as long as the config says",
    severity: Severity::Error,
    clause: "11.1",
    basis: Some(Basis::Notes),
    meaning: "A timer that the config states runs clearly shorter or longer, or never runs out.",
    causes: "The party has another value than the one in the config, or a unit is mistaken.",
    excuses: "Any timer that is not stated; jitter and the round trip; a message that crosses one which stops the \
              timer.",
};

pub fn timer_mismatch(case: TimerMismatch, e: &Evidence<'_>) -> Assessment {
    let settings = e.legs.settings();
    match case {
        TimerMismatch::Ran { timer, ran, times, may_be_chance } => {
            let (expiry, start) = expiry_and_start(timer);
            let text = format!("{expiry} came {} after {start}; {}", duration(ran), configured(timer, settings));
            // A user does not keep one interval several times in a row.
            let is_unlikely_other_cause = match (timer, times) {
                (Timer::T104 | Timer::T204 | Timer::T16, 2) => may_be_chance,
                // Speech since the first Floor Idle shows a turn that the listener was not told of.
                (Timer::T7, 1) => e.leg.downlink_rtp().last().at > e.evidence_since() + e.in_flight(),
                // A user who takes up the grant may have nothing to say, and release.
                (Timer::T132, _) => true,
                _ => false,
            };
            let assessment = Assessment::new(Rule::TimerMismatch, text)
                .asks_if(times == 1 && may_be_chance, LeftOpen::CauseOfMessage)
                .asks_if(is_unlikely_other_cause, LeftOpen::CauseOfMessage.or_warn())
                .asks(LeftOpen::Precision { late_by: ran - settings.timer(timer) })
                .asks(Same::Call)
                .about_timer(timer);
            if e.suspicion.is_on_unicast_leg() {
                timer_events_are_seen(assessment.asks(Path::BothDirections), e)
            } else {
                assessment
            }
        }
        TimerMismatch::Duration { timer, granted } => {
            let text = format!("Floor Granted has a Duration of {granted} s; {}", configured(timer, settings));
            Assessment::new(Rule::TimerMismatch, text).assumes_leg_shows_state(e).asks(Same::Call).about_timer(timer)
        }
        TimerMismatch::DeviceTalksOn { talked } => {
            let text = format!(
                "The device still talked after {}; T206 and T207 are configured as {} together",
                duration(talked),
                duration(settings.timer(Timer::T206) + settings.timer(Timer::T207))
            );
            Assessment::new(Rule::TimerMismatch, text)
        }
    }
}

/// The message that a timer sends when it runs out has not come, after so many `sends`. `rule` is `RetransmitLimit` or
/// `TimerMismatch`.
pub fn no_expiry(rule: Rule, timer: Timer, sends: u32, duty: &UnmetDuty, e: &Evidence<'_>) -> Assessment {
    let assessment = Assessment::new(rule, no_expiry_text(timer, sends, e.legs.settings())).about_timer(timer);
    if e.suspicion.is_by_device() {
        return assessment.asks(sidelink(duty, e));
    }
    let assessment = assessment
        .asks_if(duty.ending == DutyEnding::EndedEarly, Presence::UntilDue)
        .asks(Presence::InCall(duty.by, e.fault_at() + e.timer(timer) + e.in_flight()))
        .asks(LeftOpen::Counter(timer))
        .asks(Same::Call);
    if !e.suspicion.is_on_unicast_leg() {
        return assessment;
    }
    // The grantee's RTP stops T20.
    timer_events_are_seen(assessment.asks(Path::Delivery).asks(Path::BothDirections), e)
        .asks_if(timer == Timer::T20, Same::Silence(Side::Client))
}

/// The questions about a timer whose start and stop the leg is taken to show. A relay drops and adds messages, and a
/// message on MBMS may have stopped the timer.
fn timer_events_are_seen(assessment: Assessment, e: &Evidence<'_>) -> Assessment {
    let owner = if e.leg.party(Side::Client) == e.suspicion.by { Side::Client } else { Side::Server };
    assessment
        .asks(Path::Beyond(owner))
        .asks(Path::BelowParticipating)
        .asks(Path::Subchannel { since: e.evidence_since() - e.in_flight() })
}

fn no_expiry_text(timer: Timer, sends: u32, settings: &Settings) -> String {
    match settings.limit(timer) {
        Some(limit) if sends > 1 || settings.stated(timer).is_none() || timer == Timer::T201 => {
            let counter = timer.counter_name();
            format!("The repeats stopped after {}; {counter} is configured as {limit}", counted(sends, "send"))
        }
        _ => format!("{} never came; {}", expiry_and_start(timer).0, configured(timer, settings)),
    }
}

fn configured(timer: Timer, settings: &Settings) -> String {
    format!("{timer:?} is configured as {}", duration(settings.timer(timer)))
}

/// Two phrases for a timer: the message that shows its expiry, and the event that has started it.
fn expiry_and_start(timer: Timer) -> (&'static str, &'static str) {
    use Timer::*;
    const SEND_BEFORE: &str = "the message was last sent";
    match timer {
        T1 | T11 => ("The end of the turn", "the grant or the last RTP"),
        T2 | T12 => ("The Floor Revoke", "the first RTP"),
        T3 => ("The end of the grace period", "the Floor Revoke"),
        T7 => ("The repeat of Floor Idle", SEND_BEFORE),
        T8 => ("The repeat of Floor Revoke", SEND_BEFORE),
        T20 | T205 => ("The repeat of Floor Granted", SEND_BEFORE),
        T15 => ("The Unmap Group To Bearer", "the last activity"),
        T16 => ("The repeat of Map Group To Bearer", SEND_BEFORE),
        T17 => ("The repeat of Unmap Group To Bearer", SEND_BEFORE),
        T55 => ("The repeat of Connect", SEND_BEFORE),
        T56 => ("The repeat of Disconnect", SEND_BEFORE),
        T100 => ("The repeat of Floor Release", SEND_BEFORE),
        T101 => ("The repeat of Floor Request", SEND_BEFORE),
        T201 => ("The next step of the Floor Request", SEND_BEFORE),
        T104 | T204 => ("The repeat of Floor Queue Position Request", SEND_BEFORE),
        T132 => ("The Floor Release for a grant that was not taken up", "the grant"),
        T203 => ("The new Floor Request of a queued device", "the last RTP"),
        T233 => ("The arbitrator's next step", "T205 had last run out"),
        T4 | T103 | T206 | T207 | T230 => ("The expiry", "the start"),
    }
}

pub fn missing_release_at_limit(duty: &UnmetDuty, e: &Evidence<'_>) -> Assessment {
    let text = "T104 ran out at the limit of C104, and the queued participant sent no Floor Release";
    let assessment = Assessment::new(Rule::MissingRelease, text)
        .asks_if(duty.ending == DutyEnding::EndedEarly, Presence::UntilDue)
        .asks(Presence::InCall(Side::Client, e.fault_at() + e.timer(Timer::T104) + e.in_flight()))
        .asks(Path::BothDirections)
        .asks(Same::Call);
    timer_events_are_seen(assessment, e).under("6.2.4.9.11")
}
