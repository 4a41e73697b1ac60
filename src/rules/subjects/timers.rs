//! Timers run as long, and counters allow as many sends, as the specification or the config states (clause 11).

use crate::calls::Settings;
use crate::machine::{Basis, Timer};
use crate::replay::{RetransmitLimit, TimerMismatch};
use crate::rule::Rule;
use crate::rules::assessment::Assessment;
use crate::rules::doubts::*;
use crate::rules::info::RuleInfo;
use crate::rules::severity::Severity;
use crate::rules::wording::{counted, duration};
use crate::wire::Kind;

pub const RETRANSMIT_LIMIT: RuleInfo = RuleInfo {
    name: "retransmit-limit",
    severity: Severity::Error,
    clause: "11.2",
    basis: Some(Basis::Text),
    meaning: "Repeats pass a limit that the specification or the config states, or stop short of a stated counter.",
    causes: "A counter that is never raised or compared.",
    excuses: "A departure from a default counter; a user who presses again.",
};

pub fn retransmit_limit(case: RetransmitLimit, e: &Evidence<'_>) -> Assessment {
    match case {
        RetransmitLimit::TooMany { kind, timer, limit, .. } => {
            let text =
                format!("{kind} was sent more often than the configured {} = {limit} allows", timer.counter_name());
            let doubts: Doubts = match kind {
                _ if !e.suspicion.is_on_unicast_leg() => &[&USER_MAY_HAVE_PRESSED_AGAIN],
                Kind::Idle | Kind::Granted => {
                    &[&ONE_DIRECTION_MAY_BE_MISSING, &TIMER_EVENTS_MAY_BE_UNSEEN, &NEW_CALL_MAY_HAVE_BEGUN]
                }
                Kind::Release => &[&ONE_DIRECTION_MAY_BE_MISSING, &RELEASES_MAY_ANSWER_RELAY],
                _ => &[&ONE_DIRECTION_MAY_BE_MISSING, &USER_MAY_HAVE_PRESSED_AGAIN],
            };
            Assessment::new(Rule::RetransmitLimit, text, doubts).about(kind)
        }
        RetransmitLimit::SpanTooLong { kind, span } => {
            let text =
                format!("{kind} was still being repeated after {}; all repeats are to fit in 6 s", duration(span));
            let doubts: Doubts = match kind {
                Kind::Release => &[&ONE_DIRECTION_MAY_BE_MISSING, &STATE_MAY_HAVE_CHANGED_ON_MBMS],
                _ => &[&ONE_DIRECTION_MAY_BE_MISSING, &USER_MAY_HAVE_PRESSED_AGAIN],
            };
            Assessment::new(Rule::RetransmitLimit, text, doubts).about(kind).under("11.1.1")
        }
        RetransmitLimit::TooFew { timer, sends } => {
            Assessment::new(Rule::RetransmitLimit, no_expiry_text(timer, sends, e.legs.settings()), &[])
                .about_timer(timer)
        }
    }
}

pub const TIMER_MISMATCH: RuleInfo = RuleInfo {
    name: "timer-mismatch",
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
        TimerMismatch::Ran { timer, ran, .. } => {
            let (expiry, start) = expiry_and_start(timer);
            let text = format!("{expiry} came {} after {start}; {}", duration(ran), configured(timer, settings));
            let doubts: Doubts = if e.suspicion.is_on_unicast_leg() {
                &[
                    &ONE_DIRECTION_MAY_BE_MISSING,
                    &MESSAGE_MAY_NOT_BE_FROM_TIMER,
                    &SERVER_MAY_POLL_TIMERS,
                    &TIMER_EVENTS_MAY_BE_UNSEEN,
                    &MESSAGE_MAY_OPEN_NEW_CALL,
                    &NEW_CALL_MAY_HAVE_BEGUN,
                ]
            } else {
                &[&MESSAGE_MAY_NOT_BE_FROM_TIMER, &SERVER_MAY_POLL_TIMERS, &NEW_CALL_MAY_HAVE_BEGUN]
            };
            Assessment::new(Rule::TimerMismatch, text, doubts).about_timer(timer)
        }
        TimerMismatch::Duration { timer, granted } => {
            let text = format!("Floor Granted has a Duration of {granted} s; {}", configured(timer, settings));
            Assessment::new(Rule::TimerMismatch, text, &[&STATE_MAY_HAVE_CHANGED_ON_MBMS, &NEW_CALL_MAY_HAVE_BEGUN])
                .about_timer(timer)
        }
        TimerMismatch::DeviceTalksOn { talked } => {
            let text = format!(
                "The device still talked after {}; T206 and T207 are configured as {} together",
                duration(talked),
                duration(settings.timer(Timer::T206) + settings.timer(Timer::T207))
            );
            Assessment::new(Rule::TimerMismatch, text, &[])
        }
    }
}

/// The message that a timer sends when it runs out has not come, after so many `sends`. `rule` is `RetransmitLimit` or
/// `TimerMismatch`.
pub fn no_expiry(rule: Rule, timer: Timer, sends: u32, e: &Evidence<'_>) -> Assessment {
    let doubts: Doubts = match timer {
        _ if e.suspicion.is_by_device() => &[&DEVICE_MAY_BE_OUT_OF_RANGE],
        _ if !e.suspicion.is_on_unicast_leg() => {
            &[&TIMER_OWNER_MAY_HAVE_LEFT, &COUNTER_MAY_ALLOW_ONE_SEND, &NEW_CALL_MAY_HAVE_BEGUN]
        }
        Timer::T20 => &[
            &MESSAGE_MAY_BE_MISADDRESSED,
            &ONE_DIRECTION_MAY_BE_MISSING,
            &RTP_STREAMS_MAY_BE_CONFUSED,
            &TIMER_OWNER_MAY_HAVE_LEFT,
            &COUNTER_MAY_ALLOW_ONE_SEND,
            &TIMER_EVENTS_MAY_BE_UNSEEN,
            &NEW_CALL_MAY_HAVE_BEGUN,
        ],
        _ => &[
            &MESSAGE_MAY_BE_MISADDRESSED,
            &ONE_DIRECTION_MAY_BE_MISSING,
            &TIMER_OWNER_MAY_HAVE_LEFT,
            &COUNTER_MAY_ALLOW_ONE_SEND,
            &TIMER_EVENTS_MAY_BE_UNSEEN,
            &NEW_CALL_MAY_HAVE_BEGUN,
        ],
    };
    Assessment::new(rule, no_expiry_text(timer, sends, e.legs.settings()), doubts).about_timer(timer)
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
    const SEND_BEFORE: &str = "the send before";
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
