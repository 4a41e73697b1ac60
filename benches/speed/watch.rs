//! Measures the memory of `watch` over a week, and its time against `check`.

use crate::timing::{Race, command};
use crate::{Capture, FLOOR_ONLY, Lab, MEDIA, heading, peak_mib_of};
use std::fs;
use std::process::Command;

/// One every 6 s.
pub const CALLS_IN_A_WEEK: u32 = 100_800;

impl Lab<'_> {
    /// A file is read as a pipe is.
    fn watch_of(&self, capture: &Capture) -> Command {
        command(self.binary, "watch --listen 127.0.0.1:0", &[&capture.path])
    }

    fn watch_against_check(&self, name: &str, capture: &Capture) {
        let mut piped = command("sh", "-c", &[]);
        piped.arg(r#"exec "$0" check - <"$1""#).arg(self.binary).arg(&capture.path);
        let race = Race::run(self.rounds, [self.watch_of(capture), self.check("", capture), piped]);
        let [watch, ..] = race.medians();
        let of_file = race.spread(|[watch, check, _]| watch / check);
        let of_stream = race.spread(|[watch, _, check]| watch / check);
        println!("| {name} | {} | {watch:.3} s | {of_file} | {of_stream} |", capture.frames);
    }

    pub fn watch(&self, calls: u32) {
        heading("Calls, about one every 6 s | Frames | MiB for a tenth | For all | More | check: a tenth | All");
        let weeks = [("Without SIP", "--signalling hidden"), ("With SIP", "--signalling sip --groups")].map(|(name, signalling)| {
            let [tenth, all] = [calls / 10, calls].map(|calls| {
                let options = format!("--calls {calls} --concurrent 2 --duration 6s --talk 1s --packet-time 100ms");
                self.synth(&format!("{name}{calls}"), &format!("{options} {signalling}"), None)
            });
            let [short, long] = [&tenth, &all].map(|capture| peak_mib_of(&self.watch_of(capture)));
            let [check_short, check_long] = [&tenth, &all].map(|capture| peak_mib_of(&self.check("", capture)));
            let more = long - short;
            println!("| {calls}. {name} | {} | {short:.1} | {long:.1} | {more:.1} | {check_short:.1} | {check_long:.1} |", all.frames);
            fs::remove_file(tenth.path).unwrap();
            (name, all)
        });
        println!();
        heading("Capture | Frames | watch | Times check of the file | Times check of a stream");
        for (name, capture) in weeks {
            self.watch_against_check(name, &capture);
        }
        for workload in [MEDIA, FLOOR_ONLY] {
            let calls = (100 * calls).div_ceil(CALLS_IN_A_WEEK);
            self.watch_against_check(workload.name, &self.workload(&workload, calls));
        }
    }
}
