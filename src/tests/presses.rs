//! What holds for the record of presses in any capture.

use super::campaign::{capture, random_plan};
use super::script::{Script, cases};
use super::{analyse, press_rows};
use crate::capture::Reader;
use crate::capture::time::{Nanos, SECOND};
use crate::outputs::presses::{PressTracker, PressUpdate};
use crate::outputs::{Options, Request};
use crate::pipeline::{self, PassEvent, Sink};
use crate::report::generated::assert_current;
use crate::report::presses::{PressOutcome, PressRow, Trouble};
use crate::rules::ReplayView;
use crate::synth::Plan;
use crate::wants::Wants;
use std::collections::BTreeMap;

fn assert_stats_are_the_sum_of_the_rows(capture: &[u8], options: &Options, name: &str) {
    let outcome =
        analyse(capture, options, Request { stats: true, presses: true, recording: true, ..Request::default() });
    let rows = press_rows(&outcome);
    let figures = &outcome.stats.figures;
    let count = |has: &dyn Fn(&PressRow) -> bool| rows.iter().filter(|row| has(row)).count() as u64;
    for (&outcome, (_, counted)) in PressOutcome::ALL.iter().zip(figures.presses_by_outcome.named()) {
        assert_eq!(count(&|row| row.outcome == outcome), counted, "{name}: {outcome:?}");
    }
    for (trouble, (_, counted)) in Trouble::ALL.iter().zip(figures.presses_by_trouble.named()) {
        assert_eq!(count(&|row| row.trouble.contains(trouble)), counted, "{name}: {trouble:?}");
    }
    let longest = |value: fn(&PressRow) -> Option<f64>| rows.iter().filter_map(value).reduce(f64::max);
    assert_eq!(longest(|row| row.access_time_ms), figures.access_time_ms.max, "{name}");
    assert_eq!(count(&|row| row.talk_time_ms.is_some()), figures.talk_time_ms.count, "{name}");
}

#[test]
fn the_statistics_are_the_sum_of_the_rows() {
    for case in cases() {
        let script = Script::of(&case);
        assert_stats_are_the_sum_of_the_rows(
            &script.capture(),
            &Options::from_toml(&script.config).unwrap(),
            &case.title,
        );
    }
    for seed in 0..20 {
        assert_stats_are_the_sum_of_the_rows(&capture(&random_plan(seed)).0, &Options::default(), &seed.to_string());
    }
}

#[test]
fn the_capture_of_the_manual_is_current() {
    let case = cases().into_iter().find(|case| case.tags[0] == "complaints").unwrap();
    assert_current("docs/complaints.pcapng", Script::of(&case).capture());
}

/// When each press was decided and settled, by its leg and frame, counted from its start.
struct Delays<'a> {
    tracker: PressTracker<'a>,
    decided: BTreeMap<(u32, u64), (PressOutcome, Nanos)>,
    settled: BTreeMap<(u32, u64), (PressOutcome, Nanos)>,
}

impl Sink for Delays<'_> {
    fn wants(&self) -> Wants {
        PressTracker::wants()
    }

    fn on_event(&mut self, event: PassEvent<'_>, state: ReplayView<'_>) {
        self.tracker.on_event(event, state, &mut |update| {
            let (news, press) = match update {
                PressUpdate::Decided(press) => (&mut self.decided, press),
                PressUpdate::Settled(press) => (&mut self.settled, press),
            };
            let delay = state.legs.now().time - press.time - press.talk_time.unwrap_or(0);
            assert!(news.insert((press.leg_id, press.frame), (press.outcome, delay)).is_none());
        });
    }
}

#[test]
fn a_press_is_decided_and_then_settled_once_and_long_before_its_call_ends() {
    let plan = Plan { duration: 120 * SECOND, ..Plan::default() };
    let options = Options::default();
    let mut delays = Delays { tracker: PressTracker::new(&options.policy), decided: [].into(), settled: [].into() };
    pipeline::run(Reader::open(&capture(&plan).0[..]), &options.settings, &options.policy, vec![&mut delays]);
    assert!(delays.settled.len() > 10 && delays.settled.len() == delays.decided.len());
    for (press, (outcome, settled_after)) in delays.settled {
        let (decided_as, decided_after) = delays.decided[&press];
        assert_eq!(outcome, decided_as);
        assert!(decided_after < SECOND && settled_after < 8 * SECOND, "{press:?}: {decided_after} {settled_after}");
    }
    assert!(delays.tracker.is_empty());
}
