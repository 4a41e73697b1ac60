//! Follows speech through a server: to all who are owed it, and to nobody else.

mod source;

mod burst;

mod forwarding;

mod leaks;

pub use forwarding::Forwarding;
pub use leaks::Leak;
pub use source::{OtherTalkers, Source};
