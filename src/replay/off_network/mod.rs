//! Off-network calls (7.2.3), in which every message goes to everyone and the talker arbitrates.

mod course;
mod device;

mod group;

pub use group::Group;
