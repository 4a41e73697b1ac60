//! Cuts a part out of a capture, to go on with in Wireshark or to send to someone.
//!
//! The *original* is the capture, and the *extract* the file that is written. An extract has the original's frames as
//! they are, or is *anonymised*: built anew from what the decoder has understood of them.
//!
//! What a finding needs is not derived from its rule. An extract is checked as its recipient will check it, and is
//! widened until that gives the same findings.
//!
//! Each file imports only from those before it.

mod frame_set;
mod original;

mod contents;

mod selection;
mod window;

mod anonymise;
mod comparison;

mod draft;

mod search;

pub use comparison::ByRule;
pub use original::Original;
pub use search::{Extract, Job, Wanted};
