//! The sinks of the stream of events, and what is made of them once a pass has ended: the report structs.

mod activity;
mod analyse;
mod chart_builder;
mod charts;
mod coverage;
mod excerpt;
mod expectations;
mod finding_context;
mod finding_sink;
mod findings;
mod listings;
mod message_summary;
mod options;
mod recent_messages;
mod record;
mod recording;
mod request;
mod span;
mod stats;
mod temp_store;

pub use analyse::{Outcome, analyse};
pub use charts::PART;
pub use excerpt::{Excerpt, Filter};
pub use expectations::{Expectations, TimerBounds};
pub use options::Options;
pub use record::message_row;
pub use recording::Extent;
pub use request::Request;
pub use span::{Moment, Span, of_local};
