//! Does each device of an off-network call act as one of its states allows (7.2.3)?
//!
//! Off-network there is no server: every message goes to everyone, and the device that has the floor is the
//! *arbitrator*, which answers the others' requests. A *device* is one floor participant, and has a leg of its own.
//! A *group* is all the devices of one call. A message's *subject* is the device that a Floor Granted, Floor Deny or
//! Floor Queue Position Info is about. A Floor Granted *opens* a call if the sender grants the floor to itself
//! (7.2.3.2.2).

mod device;
mod hand_over;
mod opening;
mod queue;
mod sending;
mod steps;

mod group;

pub use group::GroupReplay;
