//! An endless pass keeps nothing of the calls that have ended, and judges as any other pass does.

use super::campaign::{capture, random_plan};
use super::script::Script;
use crate::capture::Reader;
use crate::capture::time::SECOND;
use crate::outputs::Options;
use crate::pipeline::{self, PassEvent, Sink};
use crate::rule::Rule;
use crate::rules::ReplayView;
use crate::synth::Plan;
use crate::wants::Wants;

#[derive(Default)]
struct Observer {
    is_endless: bool,
    most_entries: usize,
    findings: Vec<(Rule, u64)>,
    calls: usize,
}

impl Sink for Observer {
    fn wants(&self) -> Wants {
        Wants { endless: self.is_endless, ..Wants::default() }
    }

    fn on_event(&mut self, event: PassEvent<'_>, state: ReplayView<'_>) {
        self.most_entries = self.most_entries.max(state.legs.directory().entries().len());
        match event {
            PassEvent::Finding(finding) => self.findings.push((finding.rule, finding.stamp.frame)),
            PassEvent::CallClosed(_) => self.calls += 1,
            _ => {}
        }
    }
}

/// What an ordinary pass shows, and what an endless one does.
fn observe(capture: &[u8]) -> [Observer; 2] {
    let Options { settings, policy, .. } = Options::default();
    [false, true].map(|is_endless| {
        let mut observer = Observer { is_endless, ..Observer::default() };
        pipeline::run(Reader::open(capture), &settings, &policy, vec![&mut observer]);
        observer
    })
}

#[test]
fn forgetting_changes_neither_findings_nor_calls() {
    for seed in 0..12 {
        let plan = Plan { calls: 24, duration: 50 * SECOND, talk: 4 * SECOND, rtp: false, ..random_plan(seed) };
        let [ordinary, endless] = observe(&capture(&plan).0);
        assert_eq!((ordinary.findings, ordinary.calls), (endless.findings, endless.calls), "seed {seed}");
    }
}

#[test]
fn the_legs_of_ended_calls_are_forgotten() {
    let plan = Plan { calls: 60, duration: 60 * SECOND, rtp: false, ..Plan::default() };
    let [ordinary, endless] = observe(&capture(&plan).0);
    assert_eq!(ordinary.most_entries, 180);
    assert!(endless.most_entries <= 24, "{}", endless.most_entries);
}

#[test]
fn those_who_have_left_a_call_that_goes_on_are_forgotten() {
    let mut script = Script::default();
    for port in 10_000..10_100 {
        for line in ["A>S request", "S>A granted", "S>B,* taken who=A", "A>S release", "S>A,B,* idle", "wait 25s"] {
            script.line(&line.replace('*', &format!("C:{port}")));
        }
    }
    let [ordinary, endless] = observe(&script.capture());
    assert_eq!((ordinary.most_entries, ordinary.calls, endless.calls), (102, 1, 1));
    assert!(endless.most_entries <= 20, "{}", endless.most_entries);
}
