//! The sinks of the stream of events, and the report structs that are made of them once a pass has ended.
//!
//! | Sink | Module | What comes of it |
//! |---|---|---|
//! | `FindingSink` | `findings` | The findings of the report, and a baseline |
//! | `PressSink` | `presses` | A row for each attempt to talk |
//! | `StatsCollector` | `stats` | Counts and measures, for the capture and for each call |
//! | `CoverageCollector` | `coverage` | How often each row of the machines was taken |
//! | `Recording` | `recording` | The listings of calls, messages, transitions and frames, and the charts |
//! | `PacketLog` | `steps` | The result of a test file, and the test file of a good capture |
//! | `WatchSink` | `watch` | Metrics, and a line for each press and finding, from a pass that may never end |
//! | `MessageStream` | `request` | Each message as it is read, for a command that prints at once |
//!
//! `analyse` runs one pass with the sinks that a `Request` asks for, holds their results to the config's
//! `expectations`, and gives an `Outcome`.
//!
//! To add a sink:
//!
//! 1. Implement `pipeline::Sink` in a module here. Its `wants` names the optional events that it needs.
//! 2. Give `Request` a field that asks for the sink, and `Outcome` one for its result.
//! 3. In `analyse`, add the sink to the list, and take its result after the pass.
//!
//! A sink that keeps something for each leg should free it at `PassEvent::LegClosed` or `PassEvent::CallClosed`. Calls
//! get their numbers only at the end of the pass, so until then a sink goes by leg ids.

mod call_numbers;
mod message_row;
mod message_summary;
mod temp_store;

mod coverage;
mod recording;

pub mod presses;

mod stats;

mod findings;

pub mod steps;

mod calls;
mod expectations;
mod options;
mod points;
mod request;

mod analyse;
pub mod watch;

pub use analyse::{Outcome, analyse};
pub use expectations::{Expectations, MeasureBound, TimerBounds};
pub use message_row::message_row;
pub use options::Options;
pub use recording::{Excerpt, Extent, Filter, Moment, ROWS_PER_PART, Span, local_to_epoch};
pub use request::Request;
pub use stats::{Breakdown, Slicing};
pub use temp_store::TempStore;
