//! From the keys that a user holds, and the MIKEY messages of a capture, to clear floor control (TS 33.180).

mod derive;
pub mod kms;
mod offers;
mod ring;
mod sakke;
mod search;
mod secret;
mod wanted;

pub use ring::{Keyring, Opened};
pub use sakke::Receiver;
pub use secret::{Secret, Traffic};
pub use wanted::Wanted;

#[cfg(test)]
pub mod samples;
#[cfg(test)]
mod tests;
