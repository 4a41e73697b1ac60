//! What the controlling function does.

mod arbiter;
mod content;
mod habits;
mod interface;
