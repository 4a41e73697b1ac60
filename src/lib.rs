//! Checks Mission Critical Push To Talk floor control (3GPP TS 24.380) in packet captures.
//!
//! ```
//! use floorcheck::{Options, Severity, Verdict, check_file};
//!
//! let report = check_file("fixtures/missing-ack.pcap", &Options::default());
//! assert_eq!(report.verdict, Verdict::Fail);
//! for finding in report.findings.iter().filter(|finding| finding.severity == Severity::Error) {
//!     println!("frame {}: {}: {}", finding.frame, finding.rule, finding.message);
//! }
//! assert_eq!(report.findings[0].rule, "missing-ack");
//! ```
//!
//! [`Options::from_toml`] takes the settings of a `floorcheck.toml`. A [`FileReport`] serialises with serde to
//! an entry of `files` in the output of `floorcheck check --format json`.

// Each module imports only from those before it.
mod capture;
mod wire;

mod keys;

mod machine;

mod rule;
mod wants;

mod calls;

mod replay;

mod rules;

mod report;

mod pipeline;

mod outputs;

mod config;
mod extract;

mod synth;

mod cli;

#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzz;
#[cfg(test)]
mod tests;

#[doc(hidden)]
pub use cli::run as run_command_line;
pub use config::ConfigError;
pub use outputs::Options;
pub use report::check::{Call, FileReport, Finding, NotChecked, Omitted, Participant, Silenced, Verdict};
pub use report::points::{Link, Point, Source};
pub use report::step::Step;
pub use report::test::{StepResult, TestResult};
pub use rules::Severity;

use std::io::Read;
use std::path::Path;

/// Checks a pcap or pcapng file, plain or in gzip, zstd or xz.
///
/// A file that cannot be read gives a report with [`Verdict::Error`], the cause, and all that was found before.
pub fn check_file(path: impl AsRef<Path>, options: &Options) -> FileReport {
    let frames = std::fs::File::open(&path).map_err(Into::into).and_then(capture::Reader::open);
    outputs::analyse(&path.as_ref().display().to_string(), frames, options, Default::default()).report
}

/// As [`check_file`], for a capture in memory or on a pipe.
pub fn check_reader(capture: impl Read, options: &Options) -> FileReport {
    outputs::analyse("-", capture::Reader::open(capture), options, Default::default()).report
}
