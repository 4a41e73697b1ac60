//! The checker against simulated calls, whose right result is known. A seed fixes a call, so the order of the random
//! draws must stay as it is. The ignored tests named `full_*` give the figures of docs/accuracy.md.

pub mod false_alarms;
mod misses;
mod point_files;
mod points;
mod true_states;
mod with_sip;

use crate::capture::time::{MILLI, SECOND};
use crate::synth::plan::{CallType, Topology};
use crate::synth::{self, Plan};
use clap::ValueEnum;

/// The calls of a seed with this bit have talkers who hang up, and an upgrade or a type of call.
const WITH_CALL_CONTROL: u64 = 1 << 40;

fn pick<T: ValueEnum>(rng: &mut fastrand::Rng) -> T {
    T::value_variants()[rng.usize(..T::value_variants().len())].clone()
}

/// A plan with every option drawn at random. Round trips stay within the default in-flight window.
pub fn random_plan(seed: u64) -> Plan {
    let rng = &mut fastrand::Rng::with_seed(seed).fork();
    let calls = [1, 1, 2, 3][rng.usize(..4)];
    let delay = [1, 20, 80, 180][rng.usize(..4)] * MILLI;
    Plan {
        seed,
        calls,
        concurrent: rng.u64(1..=calls),
        participants: rng.usize(2..=6),
        duration: rng.i64(10..=60) * SECOND,
        talk: rng.i64(300..=4_000) * MILLI,
        topology: if rng.bool() { Topology::Direct } else { pick(rng) },
        point: pick(rng),
        ports: pick(rng),
        talkers: pick(rng),
        signalling: pick(rng),
        queueing: rng.bool(),
        priorities: rng.bool(),
        acks: rng.bool(),
        rtp: rng.u8(..4) > 0,
        packet_time: [60, 100, 200][rng.usize(..3)] * MILLI,
        vary: true,
        ipv6: rng.u8(..5) == 0,
        delay,
        jitter: rng.i64(0..=delay / 6),
        ..Plan::default()
    }
}

/// Simulates a plan. Returns its pcap, and what the simulator knows about that capture.
pub fn capture(plan: &Plan) -> (Vec<u8>, synth::Recorded) {
    let mut bytes = Vec::new();
    let recorded = synth::generate(plan, &mut bytes).unwrap();
    (bytes, recorded)
}

/// The plan for a seed of the campaign. Every other plan has the habits of real stacks.
fn campaign_plan(seed: u64) -> Plan {
    let mut plan = Plan { habits: seed % 2 == 1, ..random_plan(seed) };
    if seed & WITH_CALL_CONTROL != 0 && plan.topology != Topology::OffNetwork {
        let rng = &mut fastrand::Rng::with_seed(seed.rotate_left(8)).fork();
        plan.hang_ups = rng.bool();
        plan.call_type = if rng.bool() { CallType::Normal } else { pick(rng) };
        plan.upgrade = (plan.call_type == CallType::Normal && rng.u8(..4) > 0).then(|| pick(rng));
    }
    plan
}

/// The seed that stands for a number in a run of conformant calls. Every third has call control.
fn conformant_seed(number: u64) -> u64 {
    if number.is_multiple_of(3) { number | WITH_CALL_CONTROL } else { number }
}

/// `FLOORCHECK_SCALE` shrinks or grows a full run: 100 is the documented size.
fn scale() -> u64 {
    std::env::var("FLOORCHECK_SCALE").map_or(100, |percent| percent.parse().unwrap())
}

/// `FLOORCHECK_SERIES` picks another set of seeds for a full run. No two series share a seed.
fn first_seed() -> u64 {
    10_000_000 * std::env::var("FLOORCHECK_SERIES").map_or(0, |series| series.parse::<u64>().unwrap())
}

#[test]
fn a_seed_gives_the_same_bytes() {
    assert_eq!(capture(&random_plan(7)).0, capture(&random_plan(7)).0);
    assert_ne!(capture(&random_plan(7)).0, capture(&Plan { seed: 8, ..random_plan(7) }).0);
}
