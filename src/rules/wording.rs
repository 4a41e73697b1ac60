//! Numbers, times and cited frames in the text of a finding.

use crate::capture::time::Nanos;
use crate::replay::EvidenceRole;
use crate::wire::describe::meaning;
use crate::wire::{Kind, field};

/// "1 frame", "2 frames".
pub fn counted(count: impl TryInto<u64>, noun: &str) -> String {
    let count = count.try_into().unwrap_or(u64::MAX);
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// "3 s", "0.25 s": rounded to hundredths of a second.
pub fn duration(nanos: Nanos) -> String {
    // By way of an integer, since a float that is rounded to zero keeps its sign.
    format!("{} s", (nanos as f64 / 1e7).round() as i64 as f64 / 100.0)
}

/// "cause 4 (pre-empted)".
pub fn reject_cause(kind: Kind, cause: u16) -> String {
    format!("cause {cause} ({})", meaning(kind, field::CAUSE, cause).unwrap_or("unassigned"))
}

/// The note beside a frame that a finding cites.
pub fn describe_evidence(role: EvidenceRole) -> &'static str {
    match role {
        EvidenceRole::Grant => "the holder's grant",
        EvidenceRole::Release => "the Floor Release",
        EvidenceRole::Withdrawal => "the server takes the floor back",
        EvidenceRole::Freed => "the floor is freed",
        EvidenceRole::MetStep => "a step of the test that is met",
        EvidenceRole::OtherPosition => "the other request is told that position",
        EvidenceRole::Queued => "one of the two requests is queued",
        EvidenceRole::FirstMedia => "the first RTP",
        EvidenceRole::LatestMedia => "the latest RTP",
        EvidenceRole::Repeat => "a repeat",
        EvidenceRole::EarlierNumber => "the sequence number before",
        EvidenceRole::AckRequest => "the message with the ack bit",
        EvidenceRole::OvertakenQueued => "the overtaken request is queued",
        EvidenceRole::GranteeQueued => "the granted request is queued",
        EvidenceRole::DualChange => "the dual floor starts or ends",
        EvidenceRole::Inbound => "the message to be passed on",
        EvidenceRole::OwnAck => "the function's own Floor Ack",
        EvidenceRole::Arbitrator => "the arbitrator takes the floor",
        EvidenceRole::SdpAnswer => "the SDP answer",
        EvidenceRole::SdpOffer => "the SDP offer",
        EvidenceRole::LatestHeard => "the latest RTP to the listener",
        EvidenceRole::Leaked => "a later packet that is passed on",
        EvidenceRole::NextRequest => "its next Floor Request",
        EvidenceRole::Preemption => "the holder is pre-empted",
        EvidenceRole::Removal => "the request is cancelled",
        EvidenceRole::Unmap => "the Unmap Group To Bearer",
        EvidenceRole::Stray => "the message to be discarded",
        EvidenceRole::TimerStart => "the timer starts",
        EvidenceRole::Connect => "the Connect",
        EvidenceRole::CallEnd => "the call ends",
        EvidenceRole::HolderLeaves => "the holder leaves the call",
        EvidenceRole::CallType => "SIP settles the type of call",
        EvidenceRole::Privacy => "the talker asks for privacy",
        EvidenceRole::Request => "the request",
        EvidenceRole::Copy => "the same fault on another leg",
    }
}
