//! The faults of the clients and the server. Each says where it is possible, and where a capture can prove it.

mod answers;
mod client;
mod messages;
mod occasions;
mod setup;
mod speech;
mod timers;
mod turns;
