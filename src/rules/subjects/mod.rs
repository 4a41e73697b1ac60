//! The rules, in a file for each subject. A rule has its `RuleInfo` there, and after that the function that gives each
//! violation of it a text, a clause and its doubts. `coding` and `capture` also detect what they report.

pub mod acks;
pub mod announcements;
pub mod answers;
pub mod arbitration;
pub mod call_end;
pub mod call_type;
pub mod capture;
pub mod coding;
pub mod encryption;
pub mod expectations;
pub mod mbms;
pub mod network;
pub mod off_network;
pub mod queue;
pub mod relays;
pub mod sdp;
pub mod senders;
pub mod sequence;
pub mod several_talkers;
pub mod speech;
pub mod talking;
pub mod timers;
pub mod user_requests;
