//! Times the search for the steps of a test, in calls of ever more messages.

use crate::timing::Race;
use crate::{Lab, heading, peak_mib};
use std::fs;

/// Each takes two turns of five steps, and `[parties]` has none of them.
const NAMES: [&str; 5] = ["A", "B", "C", "D", "E"];
/// A call of 20 has about 100,000 messages in the second of these lengths.
const CALL_SECONDS: [u32; 3] = [240, 2_400, 24_000];

/// What each test has as its last step, and whether a call meets that.
const ENDINGS: [(&str, &str, bool); 3] = [
    ("All met", "E -> server: Floor Release", true),
    ("The last is never sent", "server -> E: Floor Revoke, cause=4", false),
    ("The last is never in time", "server -> A: Floor Deny, within 0ms", false),
];

fn test_file(last_step: &str) -> String {
    let turn = |name| {
        [
            format!("{name} -> server: Floor Request"),
            format!("server -> {name}: Floor Granted, within 100ms"),
            format!("server -> any: Floor Taken, party={name}"),
            format!("no server -> {name}: Floor Revoke"),
            format!("{name} -> server: Floor Release"),
        ]
    };
    let mut steps: Vec<_> = NAMES.repeat(2).into_iter().flat_map(turn).collect();
    steps.pop();
    steps.push(last_step.into());
    // Only a run that passes is timed.
    format!("rules.expectation-failed = 'warning'\nexpect.steps = {steps:?}")
}

impl Lab<'_> {
    /// With one job, so that the times are those of the processor.
    pub fn steps(&self) {
        heading(
            "50 steps, five open names | Messages | Without the test | With it | Added for each message | Peak MiB",
        );
        let mut captures = CALL_SECONDS.map(|seconds| {
            let options = format!("--participants 20 --duration {seconds}s --talk 500ms --no-rtp");
            self.synth(&format!("steps{seconds}"), &options, None)
        });
        let config = self.folder.join("steps.toml");
        for (name, last_step, is_met) in ENDINGS {
            fs::write(&config, test_file(last_step)).unwrap();
            for capture in &mut captures {
                capture.flags.clear();
                let plain = self.check("--jobs 1", capture);
                capture.flags = vec!["--config".into(), config.clone()];
                let report = self.check("--format json", capture).output().unwrap().stdout;
                let report: serde_json::Value = serde_json::from_slice(&report).unwrap();
                assert_eq!(report["files"][0]["test"]["failed_step"].as_u64(), (!is_met).then_some(50), "{name}");

                let race = Race::run(self.rounds, [plain, self.check("--jobs 1", capture)]);
                let [without, with] = race.medians();
                let messages = capture.messages;
                let added = race.median(|[without, with]| with - without) / messages as f64 * 1e9;
                let peak = peak_mib(self.binary, capture);
                println!("| {name} | {messages} | {without:.3} s | {with:.3} s | {added:.0} ns | {peak:.1} |");
            }
        }
    }
}
