//! An off-network call: devices that all run the machine of 7.2.3 and hear each other.
//! `group` holds its state; each other file gives `Group` one kind of behaviour.

mod device;
mod dispatch;
mod faults;
mod group;
mod user;

pub use group::SimulatedGroup;
