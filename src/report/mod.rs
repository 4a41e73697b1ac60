//! The versioned output structs, and a file for each format. Knows nothing of packets.

pub mod baseline;
pub mod calls;
pub mod chart;
pub mod check;
pub mod clock;
pub mod conclusion;
pub mod coverage;
pub mod csv;
pub mod example;
pub mod explain;
pub mod forwarding;
pub mod gallery;
#[cfg(test)]
pub mod generated;
pub mod groups;
pub mod html;
pub mod junit;
pub mod ladder;
pub mod markdown;
pub mod mermaid;
pub mod names;
pub mod openmetrics;
pub mod parallel;
pub mod points;
pub mod presses;
pub mod rows;
#[cfg(test)]
mod schemas;
pub mod stats;
pub mod step;
pub mod summary;
pub mod table;
pub mod test;
pub mod text;
pub mod watch;

use serde::Serialize;
use std::io::{self, Write};

/// The `schema` of every JSON output. Keys may be added under it; none is removed or changes its meaning.
pub const SCHEMA: u32 = 1;

pub fn json(out: &mut dyn Write, value: &impl Serialize) -> io::Result<()> {
    serde_json::to_writer_pretty(&mut *out, value)?;
    writeln!(out)
}

pub fn json_line(out: &mut dyn Write, value: &impl Serialize) -> io::Result<()> {
    serde_json::to_writer(&mut *out, value)?;
    writeln!(out)
}
