//! Holds a capture to the steps of its test, and writes the test of a good capture.
//!
//! A **step** describes one packet: its two ends, its message and some of its fields. A **name** in a step stands for
//! a party. It is *stated* if `[parties]` says who that is, and *open* if it is whoever fits. A **binding** gives names
//! their parties, and an **attempt** looks for the steps in one call under one binding.
//!
//! Which legs make up a call, and whose they are, is known only at the end of a pass. So the sink `PacketLog` keeps
//! each packet that a step could describe until then, in a temporary file if there are many. The calls are then
//! matched one at a time.
//!
//! Each file imports only from those before it.

mod content;

mod definition;

mod log;

mod parties;

mod call;

mod binding;

mod attempt;
mod never;

mod search;

mod explain;

mod draft;
mod judge;

pub use content::{Content, FIELD_NAMES, MessageType};
pub use definition::{End, MAX_NAMES, MAX_OPEN_NAMES, MAX_STEPS, Name, Statement, Test, TestStep, Window};
pub use draft::draft;
pub use judge::{judge, missing_findings};
pub use log::PacketLog;
