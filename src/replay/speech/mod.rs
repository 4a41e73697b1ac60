//! Follows speech through a server: to all who are owed it, and to nobody else.

mod forwarding;

mod leaks;

pub use forwarding::{Forwarding, Source};
pub use leaks::Leak;
