//! From the keys that a user holds, and the MIKEY messages of a capture, to clear floor control (TS 33.180).

mod derive;
mod keyring;
pub mod kms;
mod messages;
mod missing;
mod sakke;
mod search;
mod secret;

pub use keyring::{Keyring, Opened};
pub use missing::MissingKey;
pub use sakke::ReceiverSecretKey;
pub use secret::{Secret, TrafficKey};

#[cfg(test)]
pub mod samples;
#[cfg(test)]
mod tests;
