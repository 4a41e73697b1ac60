//! What each party of an on-network call knows. What it does is in the files above.

mod client;
mod lapses;
mod outlet;
mod relay;
mod server;

pub use client::Client;
pub use outlet::DownlinkMedia;
pub use relay::Relay;
pub use server::{Server, Talker, Unacknowledged};
