//! Does a server or relay pass speech on to everyone who is owed it, and to nobody else?
//!
//! A *burst* is one talker's RTP without a pause. A listener's *share* is the part of a burst that the listener is
//! owed. A *leak* is speech that is sent to someone who must not get it. RTP is not examined packet by packet: `calls`
//! keeps running totals, and asks for a *look* at them when a burst starts and every so often while it lasts.
//!
//! A server may rewrite, repacketise, buffer and re-encrypt, so no packets are matched. What is compared is for how
//! long speech has flowed on each side of the server.

mod source;

mod share;

mod reception;

mod burst;

mod forwarding;

mod leaks;

pub use forwarding::Forwarding;
pub use leaks::LeakSearch;
pub use source::{OtherTalkers, SpeechSource};
