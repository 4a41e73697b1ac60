//! The config that comes with a capture is true of it.

use super::{Sent, plan, run};
use crate::capture::time::{Nanos, SECOND};
use crate::synth::{Fault, Plan, generate};
use crate::wire::Kind;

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
        let (sent, period, limit) = (run(&plan).0, stated(&plan, "T7").unwrap(), stated(&plan, "C7").unwrap());
        for client in [1, 5] {
            let leg: Vec<&Sent> = sent.iter().filter(|it| it.client == client && it.kind.is_some()).collect();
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
