//! Recognises one packet that the capture saw several times: on two interfaces, inside and outside a tunnel, before
//! and after a NAT, or at two capture points.
//!
//! Each file imports only from those before it.

mod sighting;

mod evidence;
mod history;

mod aliases;
mod merges;
mod nats;

mod twins;

pub use aliases::MAX_ALIASES;
pub use history::{History, Likeness};
pub use sighting::{Sighting, WINDOW, is_sample};
pub use twins::{Differences, Ticket, Twins, Verdict};
