//! The listings and the charts, which show a capture call by call.
//!
//! Which legs make up which call is known only at the end of a pass. So the sink `Recording` keeps each event until
//! then, in a temporary file if there are many. An `Excerpt` is the part of a recording that a `Filter` asks for, and
//! `listings` and `charts` turn an excerpt into rows and charts.

mod activity;
mod event;

mod sink;

mod span;

mod filter;

mod excerpt;
mod general_states;

mod charts;
mod listings;
mod unlisted;

pub use charts::ROWS_PER_PART;
pub use excerpt::Excerpt;
pub use filter::Filter;
pub use sink::{Extent, Recording};
pub use span::{Moment, Span, local_to_epoch};
pub use unlisted::UnlistedFindings;
