//! An on-network call. `parties` and `call` hold its state; each other file gives `Call` one kind of behaviour.

mod call;
mod call_type;
mod client;
mod dispatch;
mod faults;
mod forwarding;
mod mbms;
mod parties;
mod relay;
mod server;
mod signalling;
mod sip;
mod spoiled_burst;
mod user;

pub use call::SimulatedCall;
