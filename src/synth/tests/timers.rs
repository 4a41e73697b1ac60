//! The config that comes with a capture is true of it, but for the timer or the counter that is at fault.

use super::{PlantedRun, SentMessage, each_form, plan, run};
use crate::capture::time::{MILLI, Nanos, SECOND};
use crate::machine::Timer::{self, *};
use crate::synth::form::Drift;
use crate::synth::{Fault, Form, Plan, generate};
use crate::wire::{Kind, field};

/// The value of a key in the plan's config: a counter, or a timer in seconds.
fn stated(plan: &Plan, key: &str) -> Option<f64> {
    let config = generate(plan, std::io::sink()).unwrap().config();
    let value = config.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix(" = "))?;
    Some(value.trim_matches(['"', 's']).parse().unwrap())
}

fn seconds(time: Nanos) -> f64 {
    time as f64 / SECOND as f64
}

#[test]
fn every_call_repeats_its_idle_as_the_config_says() {
    let mut longest_runs = 0;
    for seed in 0..10 {
        let plan = Plan { calls: 2, concurrent: 2, vary: true, same_timers: true, talk: 8 * SECOND, ..plan(seed) };
        let sent = run(&plan).0;
        let period = stated(&plan, "T7").unwrap();
        let limit = stated(&plan, "C7").unwrap();
        for client in [1, 5] {
            let leg: Vec<&SentMessage> = sent.iter().filter(|it| it.client == client && it.kind.is_some()).collect();
            // The first is the Idle on joining, and a Release may draw one of its own.
            for idles in leg.split(|it| !it.is(Kind::Idle)).skip(1).filter(|idles| idles.len() > 2) {
                assert!((seconds(idles[2].time - idles[1].time) - period).abs() < 2e-6, "seed {seed}");
                assert!(idles.len() <= limit as usize + 1);
                longest_runs += usize::from(idles.len() == limit as usize);
            }
        }
    }
    assert!(longest_runs > 3);
}

#[test]
fn the_config_leaves_out_what_differs_between_calls_or_is_changed_by_a_fault() {
    let varied = Plan { calls: 2, vary: true, duration: SECOND, ..plan(1) };
    assert_eq!(["T7", "T4", "C205"].map(|key| stated(&varied, key)), [None, Some(30.0), Some(4.0)]);
    let faulty = Plan { fault: Some(Fault::IdleNotRenumbered), ..plan(1) };
    assert_eq!(["C7", "T201"].map(|key| stated(&faulty, key)), [None, Some(0.04)]);
}

/// The message that a timer repeats.
fn repeated_by(timer: Timer) -> Option<Kind> {
    Some(match timer {
        T7 => Kind::Idle,
        T8 => Kind::Revoke,
        T16 => Kind::Map,
        T17 => Kind::Unmap,
        T20 | T205 => Kind::Granted,
        T55 => Kind::Connect,
        T56 => Kind::Disconnect,
        T100 => Kind::Release,
        T101 | T201 => Kind::Request,
        T104 | T204 => Kind::PositionRequest,
        _ => return None,
    })
}

/// When the run of a timer began that ends in `shown`.
fn start_of(timer: Timer, before: &[SentMessage], shown: &SentMessage) -> Nanos {
    let is_own = |it: &SentMessage| it.client == shown.client;
    let starts = |it: &&SentMessage| match timer {
        T1 | T11 => is_own(it) && it.is_speech(),
        T15 => it.client == 0 && (it.is_rtp() || it.kind.is_some_and(Kind::is_idle_or_taken)),
        T132 | T233 => is_own(it) && it.is(Kind::Granted),
        T203 => it.is_speech(),
        T3 => is_own(it) && it.is(Kind::Revoke),
        T206 | T207 => is_own(it) && it.is_speech(),
        _ => is_own(it) && it.kind == repeated_by(timer),
    };
    let times: Vec<_> = before.iter().filter(starts).map(|it| it.time).collect();
    // These run from the first of a series.
    let pace = match timer {
        T3 => SECOND,
        T206 | T207 => 100 * MILLI,
        _ => 0,
    };
    times.chunk_by(|a, b| b - a <= pace).next_back().unwrap()[0]
}

#[test]
fn each_timer_runs_clearly_shorter_or_longer_than_stated() {
    for &form in Form::all_of(Fault::TimerMismatch) {
        let Form::Drift(timer, drift @ (Drift::Short | Drift::Long)) = form else { continue };
        each_form(Fault::TimerMismatch, form, |PlantedRun { plan, before, shown, .. }| {
            let value = |timer: Timer| stated(plan, &format!("{timer:?}")).unwrap();
            let ran = match timer {
                T2 | T12 => f64::from(shown.number(field::DURATION).unwrap()),
                _ => seconds(shown.time - start_of(timer, before, shown)),
            };
            let others = match timer {
                T206 => value(T207),
                T207 => value(T206),
                T233 => value(T205),
                _ => 0.0,
            };
            let ran = ran - others;
            let stated = value(timer);
            assert!(repeated_by(timer).is_none_or(|kind| shown.is(kind)));
            assert!(if drift == Drift::Short { ran < stated / 3.0 } else { ran > stated + 0.55 }, "{ran} for {stated}");
        });
    }
}

#[test]
fn each_timer_fails_to_fire() {
    for &form in Form::all_of(Fault::TimerMismatch) {
        let Form::Drift(timer, Drift::Never) = form else { continue };
        each_form(Fault::TimerMismatch, form, |PlantedRun { all, shown, span, .. }| {
            // The span ends two seconds after it has become plain, and that is three seconds after it was due.
            let plain_at = span.unwrap().end() - 2 * SECOND;
            let overdue = |it: &&SentMessage| (plain_at - 3_100 * MILLI..plain_at).contains(&it.time);
            let sends: &[Kind] = match timer {
                T3 | T11 => &[Kind::Idle],
                T15 => &[Kind::Unmap],
                T132 | T206 | T207 | T233 => &[Kind::Release, Kind::Granted],
                T203 => &[Kind::Request],
                _ => &[repeated_by(timer).unwrap()],
            };
            let mut late = all.iter().filter(overdue).filter(|it| it.client == shown.client && it.frame > shown.frame);
            assert!(shown.time < plain_at && !late.any(|it| sends.iter().any(|&kind| it.is(kind))));
            assert!(repeated_by(timer).is_none_or(|kind| shown.is(kind) && shown.time < plain_at - 3 * SECOND));
        });
    }
}

#[test]
fn each_counter_runs_one_to_three_past_its_limit() {
    for &form in Form::all_of(Fault::RetransmitLimit) {
        let Form::Counter(timer) = form else { continue };
        each_form(Fault::RetransmitLimit, form, |PlantedRun { plan, all, shown, .. }| {
            let period = stated(plan, &format!("{timer:?}")).unwrap();
            let limit = stated(plan, &timer.counter_name()).unwrap() as usize + usize::from(timer == T17);
            let like: Vec<_> =
                all.iter().filter(|it| it.client == shown.client && it.kind == repeated_by(timer)).collect();
            let mut runs = like.chunk_by(|a, b| (seconds(b.time - a.time) - period).abs() < 1e-5);
            let run = runs.find(|run| run.iter().any(|it| it.frame == shown.frame)).unwrap();
            assert!(run[limit].frame == shown.frame && run.len() <= limit + 3);
        });
    }
}
