//! Recognises one packet that the capture saw several times: on two interfaces, inside and outside a tunnel, before
//! and after a NAT, or at two capture points.

mod aliases;
mod evidence;
mod history;
mod sighting;
mod twins;

pub use aliases::MAX_ALIASES;
pub use history::{Duplicate, History};
pub use sighting::{Sighting, WINDOW};
pub use twins::{Differences, Ticket, Twins, Verdict};
