//! Which rows lie behind each step of a leg's sets of states? `LegReplay` hands over each event just before it steps a
//! set, and the parts here make a `Step` from that set. They run only if an output wants the timeline or coverage.
//!
//! Each part also keeps the likeliest state of its machine, which every step brings back into the set.

mod participant;
mod server;
mod session;
mod states;

pub use participant::ParticipantSteps;
pub use server::ServerSteps;
pub use session::SessionSteps;
pub use states::LegStates;

#[derive(Default)]
pub struct LegSteps {
    pub participant: ParticipantSteps,
    pub server: ServerSteps,
    pub session: SessionSteps,
}
