//! `coverage` against the rows that the simulator has taken, and against exchanges that are written out.

use super::campaign::{capture, random_plan};
use super::script::Script;
use super::{analyse, frames_of, pcap_of};
use crate::machine::{Event, Machine, Row};
use crate::outputs::{Options, Request};
use crate::replay::can_show;
use crate::report::coverage::{Counts, id, rows};
use crate::synth::Plan;
use rayon::prelude::*;

fn counts(capture: &[u8], config: &str) -> Counts {
    let request = Request { coverage: true, ..Request::default() };
    let counts = analyse(capture, &Options::from_toml(config).unwrap(), request).coverage;
    for (machine, row) in rows().filter(|(machine, row)| !can_show(machine, row)) {
        assert!(!counts.contains_key(&id(machine, row)), "{} is said never to show", id(machine, row));
    }
    counts
}

/// The simulator notes a row as it runs its timers, and sends RTP and Unicast Media Flow Control without a row.
fn is_noted(machine: &'static Machine, row: &Row) -> bool {
    machine.rows.iter().any(|row| !row.starts.is_empty()) && !matches!(row.event, Event::Voice | Event::ControlFlow)
}

/// By row, the steps that are counted, and those of them beyond what the simulator took. Every third capture is cut.
fn compare(seeds: std::ops::Range<u64>) -> (Counts, Counts) {
    let one = |seed: u64| {
        let (mut bytes, recorded) = capture(&Plan { habits: seed % 2 == 1, ..random_plan(seed) });
        if seed.is_multiple_of(3) {
            let frames = frames_of(&bytes);
            bytes = pcap_of(&frames[frames.len() / 3..]);
        }
        let counts = counts(&bytes, "");
        let of_row = |(machine, row)| {
            let counted = counts.get(&id(machine, row)).copied().unwrap_or(0);
            let taken = recorded.taken.iter().filter(|&&it| std::ptr::eq(it, row)).count();
            (id(machine, row), counted, counted.saturating_sub(taken as u64))
        };
        rows().filter(|(machine, row)| is_noted(machine, row)).map(of_row).collect::<Vec<_>>()
    };
    let mut counted = Counts::new();
    let mut beyond = Counts::new();
    for (id, count, excess) in seeds.into_par_iter().flat_map_iter(one).collect::<Vec<_>>() {
        if excess > 0 {
            *beyond.entry(id.clone()).or_default() += excess;
        }
        *counted.entry(id).or_default() += count;
    }
    (counted, beyond)
}

/// Fewer than one in a thousand of the counted steps may be beyond what the simulator took.
fn assert_counted_steps_were_taken(seeds: std::ops::Range<u64>) {
    let (counted, beyond_by_row) = compare(seeds);
    let counted: u64 = counted.values().sum();
    let beyond: u64 = beyond_by_row.values().sum();
    println!("{beyond} of {counted} counted steps were not taken: {beyond_by_row:#?}");
    assert!(counted > 10_000 && beyond * 1_000 < counted);
}

#[test]
fn what_is_counted_has_happened() {
    assert_counted_steps_were_taken(0..120);
}

#[test]
#[ignore = "gives the figure in docs/ci.md"]
fn full_coverage() {
    assert_counted_steps_were_taken(1_000..3_000);
}

/// A and B are known to be listening, and the floor is free.
const SETTLED: &str = "S>A,B idle; wait 1s; A>S request; S>A granted; S>B taken who=A; wait 1s; A>S release; S>A,B idle; \
    wait 1s; B>S request; S>B granted; S>A taken who=B; wait 1s; B>S release; S>A,B idle; wait 1s";
const TALKING: &str = "A>S request; S>A granted; S>B taken who=A; A>S rtp 1s";
const QUEUED: &str = "B>S request; S>B position; A>S rtp 1s";

fn played(steps: &str) -> Counts {
    let mut script = Script::default();
    // A last frame lets what is in flight arrive.
    for line in steps.split("; ").chain(["wait 1s", "Y>Z hex 00"]) {
        script.line(line);
    }
    counts(&script.capture(), &script.config)
}

/// What the steps add to the counts of what comes before them.
#[track_caller]
fn assert_adds(before: &[&str], steps: &str, expected: &[(&str, u64)]) {
    let earlier = if before.is_empty() { Counts::new() } else { played(&before.join("; ")) };
    let later = played(&[before, &[steps]].concat().join("; "));
    let added = later.iter().map(|(id, count)| (&**id, count - earlier.get(id).unwrap_or(&0)));
    let machines: Vec<_> = expected.iter().map(|(id, _)| id.split('/').next()).collect();
    let added = added.filter(|&(id, count)| count > 0 && machines.contains(&id.split('/').next()));
    let mut expected = expected.to_vec();
    expected.sort();
    assert_eq!(added.collect::<Vec<_>>(), expected, "{steps}");
}

#[test]
fn a_turn_from_known_states_counts_each_of_its_steps_once() {
    let expected = [
        ("participant/6.2.4.3.5/PTT pressed", 1),
        ("participant/6.2.4.4.2/R: Floor Granted", 1),
        ("participant/6.2.4.3.3/R: Floor Taken", 1),
        ("participant/6.2.4.5.2/S: RTP", 1),
        ("participant/6.2.4.5.3/PTT released", 1),
        ("participant/6.2.4.6.4/R: Floor Idle", 1),
        ("participant/6.2.4.3.2/R: Floor Idle", 1),
        ("server-towards/6.3.5.3.4/R: Floor Request", 1),
        ("server-towards/6.3.5.3.5/S: Floor Granted", 1),
        ("server-towards/6.3.5.3.3/S: Floor Taken", 1),
        ("server-towards/6.3.5.5.6/R: RTP", 1),
        ("server-towards/6.3.5.5.3/R: Floor Release", 1),
        ("server-towards/6.3.5.5.4/S: Floor Idle", 1),
        ("server-towards/6.3.5.4.3/S: Floor Idle", 1),
        ("server-general/6.3.4.3.3/R: Floor Request", 1),
        ("server-general/6.3.4.4.2/floor given", 1),
        ("server-general/6.3.4.4.5/R: RTP", 1),
        ("server-general/6.3.4.4.6/R: Floor Release", 1),
        ("server-general/6.3.4.3.2/floor freed", 1),
    ];
    assert_adds(&[SETTLED], &format!("{TALKING}; A>S release; S>A,B idle"), &expected);
}

#[test]
fn a_first_message_that_several_states_allow_counts_for_nothing() {
    for steps in ["A>S request", "A>S release", "S>A idle", "S>A taken who=B", "S>A granted", "S>A revoke"] {
        assert_eq!(played(steps), Counts::new(), "{steps}");
    }
}

#[test]
fn a_message_that_may_have_crossed_or_been_lost_counts_for_nothing() {
    let press = ("participant/6.2.4.3.5/PTT pressed", 1);
    assert_adds(&[SETTLED], "A>S request; S>A granted; A>S release", &[press]);
    let lossy = ["config assume_loss = true", SETTLED];
    let counts = played(&format!("{}; {TALKING}", lossy.join("; ")));
    assert!(!counts.contains_key("participant/6.2.4.3.3/R: Floor Taken"), "{counts:?}");
    assert!(counts.contains_key("server-towards/6.3.5.3.3/S: Floor Taken"));
}

#[test]
fn the_rows_of_a_participant_that_the_simulator_seldom_takes() {
    let press = ("participant/6.2.4.3.5/PTT pressed", 1);
    let let_go = ("participant/6.2.4.5.3/PTT released", 1);
    let idle = ("participant/6.2.4.3.2/R: Floor Idle", 1);
    // The third may be a new press after a counter of 2, unless the config says otherwise.
    let thrice = "A>S request; wait 1s; A>S request; wait 1s; A>S request; wait 7s; S>A idle";
    let gave_up = ("participant/6.2.4.4.6/T101 expired, C101 at its limit", 1);
    let repeats = |count| ("participant/6.2.4.4.5/T101 expired", count);
    assert_adds(&[SETTLED], thrice, &[press, repeats(1), gave_up, idle]);
    assert_adds(&["config counters.C101 = 3", SETTLED], thrice, &[press, repeats(2), gave_up, idle]);
    let unanswered =
        [("participant/6.2.4.6.2/T100 expired", 1), ("participant/6.2.4.6.3/T100 expired, C100 at its limit", 1)];
    let twice = "A>S release; wait 1s; A>S release; wait 7s; S>A idle";
    assert_adds(&[SETTLED, TALKING], twice, &[let_go, unanswered[0], unanswered[1], idle]);
    let broadcast = ("participant/6.2.4.6.4/R: Floor Idle/Broadcast", 1);
    assert_adds(&[SETTLED, TALKING], "A>S release; S>A idle flags=4000", &[let_go, broadcast]);
    assert_adds(&[SETTLED, TALKING], "S>A revoke; A>S release", &[("participant/6.2.4.5.4/R: Floor Revoke", 1)]);
    assert_adds(&[SETTLED, TALKING, QUEUED], "S>B deny", &[("participant/6.2.4.9.5/R: Floor Deny", 1)]);
    let asked = [("participant/6.2.4.9.9/user asks for position", 1)];
    assert_adds(&[SETTLED, TALKING, QUEUED], "B>S ask-position; wait 1s; B>S ask-position", &asked);
    for (steps, id) in [
        ("B>S flow-control resume=0", "participant/6.2.4.3.8/user stops or resumes the media"),
        ("B>S revoke-request revoked=A", "participant/6.2.4.3.10/user asks for a revoke"),
        ("B>S queued-requests purpose=0", "participant/6.2.4.7.4/user cancels queued requests"),
    ] {
        assert_adds(&[SETTLED, TALKING], steps, &[(id, 1)]);
    }
    for (first, condition) in [("idle", ""), ("granted", "/Implicit")] {
        let counts = played(&format!("A>S invite type=prearranged; S>A ok; S>A {first}"));
        assert_eq!(counts.get(&format!("participant/6.2.4.2.2/call originated{condition}")), Some(&1), "{counts:?}");
    }
}

#[test]
fn the_rows_of_a_server_that_the_simulator_seldom_takes() {
    let refused = [("server-general/6.3.4.3.3/R: Floor Request/Refused", 1)];
    assert_adds(&[SETTLED], "A>S request; S>A deny cause=5", &refused);
    let broadcast = [("server-towards/6.3.5.3.4/R: Floor Request/Broadcast", 1)];
    assert_adds(&[SETTLED], "A>S request; S>A deny cause=5 flags=4000", &broadcast);
    let by_client =
        [("server-general/6.3.4.4.16/R: Floor Revoke Request", 1), ("server-general/6.3.4.5.2/floor revoked", 1)];
    assert_adds(&[SETTLED, TALKING], "B>S revoke-request revoked=A; S>A revoke cause=7", &by_client);
    let cleared = [("server-general/6.3.4.4.13/R: Queued Floor Requests", 1)];
    assert_adds(&[SETTLED, TALKING], "B>S queued-requests purpose=0; S>B queued-requests purpose=1 result=0", &cleared);
    let dual =
        [SETTLED, TALKING, "B>S request priority=9; S>B granted flags=8200; S>A taken who=B flags=8200; wait 1s"];
    assert_adds(&dual, "S>B revoke flags=8200", &[("server-dual/6.3.6.3.4/T12 expired", 1)]);
    assert_adds(&dual, "B>S release flags=8200; S>B taken who=A", &[("server-dual/6.3.6.3.6/R: Floor Release", 1)]);
}

#[test]
fn the_rows_of_a_pre_established_session() {
    let connect = "S>A connect! field=5:7369703a62";
    let accepted = [
        ("session-server/9.3.2.3.3/call joined", 1),
        ("session-server/9.3.2.4.8/T55 expired", 1),
        ("session-server/9.3.2.4.7/R: Acknowledgement", 1),
        ("session-server/9.3.2.4.5/call release, step 1", 1),
        ("session-server/9.3.2.5.3/T56 expired", 1),
        ("session-server/9.3.2.5.2/R: Acknowledgement", 1),
        ("session-client/9.2.2.3.2/R: Connect", 1),
        ("session-client/9.2.2.4.5/R: Disconnect", 1),
    ];
    let ending = "wait 1s; S>A disconnect!; wait 2s; S>A disconnect!; A>S session-ack";
    assert_adds(&[], &format!("{connect}; wait 2s; {connect}; A>S session-ack; {ending}"), &accepted);
    let refused = [
        accepted[0],
        ("session-server/9.3.2.4.7/R: Acknowledgement/Refused", 1),
        ("session-client/9.2.2.3.2/R: Connect/Refused", 1),
    ];
    assert_adds(&[], &format!("{connect}; A>S session-ack reason=1"), &refused);
}
