//! The statistics of a capture. What concerns a press is summed from the record of presses, and the rest from the
//! messages, the timers and the RTP of each leg.
//!
//! A **cell** has the figures of one leg in one **slice** of time. The figures of a capture, of a call, and of what the
//! filters, `--by` and `--every` choose are all sums of cells.
//!
//! Each file imports only from those before it.

mod cell;
mod late_entry;
mod slices;

mod collector;

mod selection;

pub use cell::Cell;
pub use collector::{StatsCollector, add_findings, sum_by_call};
pub use late_entry::LateEntries;
pub use selection::Breakdown;
pub use slices::Slicing;
