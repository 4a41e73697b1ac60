//! End-to-end tests of the binary. They are one test program, since each would take its own link.

#[path = "../../src/report/generated.rs"]
mod generated;
mod lab;
mod script;

mod bad_input;
mod baseline;
mod calls;
mod cap;
mod check;
mod ci_formats;
mod config;
mod coverage;
mod diagrams;
#[cfg(unix)]
mod docs;
mod expectations;
mod extract;
mod fixtures;
mod ladder;
#[cfg(unix)]
mod links;
mod listings;
mod merge;
#[cfg(unix)]
mod page;
mod pipes;
mod points;
#[cfg(unix)]
mod presses;
mod scaling;
mod schemas;
mod speech;
mod stats;
mod stored;
#[cfg(target_os = "linux")]
mod terminal;
mod test_files;
#[cfg(unix)]
mod watch;
mod wording;
