//! Did something pass by a way that the capture lacks, or cannot read?

mod capture;
mod mbms;
mod relays;

pub use {capture::*, mbms::*, relays::*};
