//! What becomes of speech at a server, whatever its habits.

use super::{Sent, holder, plan, run};
use crate::capture::time::{MILLI, SECOND};
use crate::synth::Plan;
use crate::synth::plan::{Point, Topology};
use crate::wire::{Kind, field};

/// A listener's latest Unicast Media Flow Control has stopped its media.
fn has_stopped(before: &[Sent], client: u8) -> bool {
    let latest = before.iter().rfind(|it| it.client == client && it.is(Kind::FlowControl));
    latest.is_some_and(|it| it.number(field::FLOW_CONTROL) == Some(0))
}

#[test]
fn each_listener_gets_all_of_the_holders_speech_unless_it_has_stopped_it() {
    for seed in 0..40 {
        let sent = run(&Plan { habits: true, queueing: true, duration: 60 * SECOND, ..plan(seed) }).0;
        let is_ending = |it: &Sent| it.time > sent[0].time + 58 * SECOND;
        for client in 1..=4 {
            let is_owed = |at: &usize| {
                let (before, it) = (&sent[..*at], &sent[*at]);
                it.is_speech()
                    && it.client != client
                    && holder(before) == Some(it.client)
                    && !has_stopped(before, client)
            };
            let owed: Vec<_> = (0..sent.len()).filter(is_owed).map(|at| &sent[at]).collect();
            let heard: usize = sent.iter().filter(|it| it.is_heard_by(client)).map(|it| it.frames().len()).sum();
            // What is held back for it when it stops its media, or leaves, is dropped.
            let stops = sent.iter().filter(|it| it.client == client && it.is(Kind::FlowControl)).count();
            let least = owed.iter().filter(|it| !is_ending(it)).count().saturating_sub(8 * stops.div_ceil(2));
            assert!(owed.len() > 20 && (least..=owed.len()).contains(&heard), "seed {seed}: {heard} of {}", owed.len());
        }
    }
}

#[test]
fn speech_that_is_not_encrypted_anew_arrives_as_it_was_spoken_and_in_order() {
    for topology in [Topology::Direct, Topology::Participating, Topology::NonControlling] {
        let mut compared = 0;
        for seed in 0..12 {
            let sent = run(&Plan { habits: true, topology, point: Point::Middle, jitter: 30 * MILLI, ..plan(seed) }).0;
            let mut spoken = sent.iter().filter(|it| it.is_speech() && it.client > 1).flat_map(Sent::frames);
            for frame in sent.iter().filter(|it| it.is_heard_by(1) && !it.is_encrypted()).flat_map(Sent::frames) {
                assert!(spoken.any(|it| it == frame), "{topology:?}, seed {seed}");
                compared += 1;
            }
        }
        assert!(compared > 1_000);
    }
}

#[test]
fn speech_without_the_floor_is_revoked_and_goes_nowhere() {
    let mut intrusions = 0;
    for seed in 0..40 {
        let sent = run(&Plan { habits: true, ..plan(seed) }).0;
        for (at, packet) in sent.iter().enumerate().filter(|(_, it)| it.is_speech()) {
            if holder(&sent[..at]) != Some(packet.client) {
                let near = |it: &&Sent| it.client == packet.client && (it.time - packet.time).abs() < SECOND;
                let is_passed_on = |it: &Sent| it.is_rtp() && it.frames().contains(&packet.frames()[0]);
                assert!(sent.iter().filter(near).any(|it| it.is(Kind::Revoke)), "seed {seed}, {packet:?}");
                assert!(!sent[at + 1..].iter().any(is_passed_on));
                intrusions += 1;
            }
        }
    }
    assert!(intrusions > 5);
}

#[test]
fn a_listener_is_told_who_talks_before_it_hears_speech() {
    for seed in 0..60 {
        let sent = run(&Plan { habits: true, vary: true, duration: 30 * SECOND, ..plan(seed) }).0;
        for client in 1..=4 {
            let first = sent.iter().find(|it| it.is_heard_by(client) || it.client == client && it.is(Kind::Taken));
            assert!(first.is_none_or(|it| it.is(Kind::Taken)), "seed {seed}");
        }
    }
}
