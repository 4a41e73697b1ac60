//! What a sink may rely on in the stream of events.

use super::campaign::{capture, random_plan};
use crate::capture::Reader;
use crate::capture::time::SECOND;
use crate::outputs::Options;
use crate::pipeline::{self, PassEvent, PassResult, Sink};
use crate::rules::ReplayView;
use crate::synth::Plan;
use std::collections::BTreeMap;

#[derive(Default)]
struct Closings {
    legs: Vec<u32>,
    /// The legs of each call, and the frame at which the call was closed.
    calls: Vec<(Vec<u32>, u64)>,
}

impl Sink for Closings {
    fn on_event(&mut self, event: PassEvent<'_>, state: ReplayView<'_>) {
        match event {
            PassEvent::Message(message) => assert!(!self.legs.contains(&message.leg_id)),
            PassEvent::LegClosed(leg) => self.legs.push(state.legs[leg].id()),
            PassEvent::CallClosed(legs) => {
                assert!(legs.iter().all(|leg| self.legs.contains(leg)));
                self.calls.push((legs.to_vec(), state.legs.now().frame));
            }
            _ => {}
        }
    }
}

/// Calls that follow one another for longer than a leg is kept.
fn closings_of(seed: u64) -> (Closings, PassResult) {
    let plan = Plan { calls: 24, duration: 50 * SECOND, talk: 4 * SECOND, rtp: false, ..random_plan(seed) };
    let options = Options::default();
    let mut closings = Closings::default();
    let ending =
        pipeline::run(Reader::open(&capture(&plan).0[..]), &options.settings, &options.policy, vec![&mut closings]);
    (closings, ending)
}

#[test]
fn each_call_of_the_report_is_closed_once_with_all_its_legs() {
    for seed in 0..60 {
        let (closings, ending) = closings_of(seed);
        let mut reported: BTreeMap<u32, Vec<u32>> = BTreeMap::new();
        for (leg, entry) in (0..).zip(ending.directory.entries()) {
            reported.entry(entry.call).or_default().push(leg);
        }
        let mut closed: Vec<_> = closings.calls.into_iter().map(|(legs, _)| legs).collect();
        for legs in closed.iter_mut() {
            legs.sort_unstable();
        }
        closed.sort();
        assert_eq!(closed, Vec::from_iter(reported.into_values()), "seed {seed}");
    }
}

#[test]
fn a_call_that_has_long_been_quiet_is_closed_before_the_capture_ends() {
    let plan = Plan { calls: 12, duration: 60 * SECOND, rtp: false, ..Plan::default() };
    let options = Options::default();
    let mut closings = Closings::default();
    let ending =
        pipeline::run(Reader::open(&capture(&plan).0[..]), &options.settings, &options.policy, vec![&mut closings]);
    let (first_call, closed_at) = &closings.calls[0];
    assert_eq!(first_call, &[0, 1, 2]);
    assert!(*closed_at < ending.facts.summary.totals.frames * 2 / 3, "{closed_at}");
}
