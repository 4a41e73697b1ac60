//! The doubts. A doubt is a reason why a suspicion may be no fault. Each is one of six questions, and each question is
//! answered in one file. A rule in `subjects` says which it asks, and about what: a path, a time, some messages. An
//! answer reads only the question and the capture, and never which rule has asked.
//!
//! | File | Question | Asked with |
//! |---|---|---|
//! | `visibility` | Can the capture see this path? | [`Path`] |
//! | `identity` | Is this the same party, and the same call? | [`Same`] |
//! | `presence` | Was the party still there? | [`Presence`] |
//! | `crossing` | Could the messages have crossed? | [`Crossing`] |
//! | `state` | Could another state apply? | [`OtherState`] |
//! | `unspecified` | Does the text or the config leave it open? | [`LeftOpen`] |
//!
//! A suspicion becomes a finding once all its doubts are ruled out. If one cannot be settled, the report counts the
//! suspicion under `not_checked`, by the label of that answer.
//!
//! In the comments, "the leg" is the suspicion's evidence leg, and "the window" is the in-flight window.

mod answer;
mod evidence;
mod labels;

mod crossing;
mod identity;
mod presence;
mod state;
mod unspecified;
mod visibility;

mod doubt;

pub use crate::calls::Same;
pub use answer::Answer;
pub use crossing::Crossing;
pub use doubt::{Doubt, Question};
pub use evidence::Evidence;
pub use labels::DoubtLabel;
pub use presence::Presence;
pub use state::OtherState;
pub use unspecified::LeftOpen;
pub use visibility::Path;
