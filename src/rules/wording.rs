//! Numbers, times and cited frames in the text of a finding.

use crate::replay::EvidenceRole;

/// "1 frame", "2 frames".
pub fn counted(count: impl TryInto<u64>, noun: &str) -> String {
    Counted(count.try_into().unwrap_or(u64::MAX), noun).to_string()
}

/// As `counted`, for a text that is seldom needed.
pub struct Counted<'a>(pub u64, pub &'a str);

impl std::fmt::Display for Counted<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} {}{}", self.0, self.1, if self.0 == 1 { "" } else { "s" })
    }
}

/// "3 s", "0.25 s".
pub fn duration(nanos: crate::capture::time::Nanos) -> String {
    format!("{} s", (nanos as f64 / 1e7).round() / 100.0)
}

/// What a frame that a finding cites shows.
pub fn describe_evidence(role: EvidenceRole) -> &'static str {
    match role {
        EvidenceRole::Grant => "the holder's grant",
        EvidenceRole::Release => "its Floor Release",
        EvidenceRole::Withdrawal => "the server ends its hold",
        EvidenceRole::Freed => "the floor is freed",
        EvidenceRole::OtherPosition => "the other is told that position",
        EvidenceRole::Queued => "one of the two is queued",
        EvidenceRole::FirstMedia => "the first RTP",
        EvidenceRole::LatestMedia => "the latest RTP",
        EvidenceRole::Repeat => "another send",
        EvidenceRole::EarlierNumber => "the number before",
        EvidenceRole::AckRequest => "the message that asked",
        EvidenceRole::OvertakenQueued => "the request that waits is queued",
        EvidenceRole::GranteeQueued => "the granted request is queued",
        EvidenceRole::DualChange => "the dual floor starts or ends",
        EvidenceRole::Inbound => "what the relay received",
        EvidenceRole::Arbitrator => "the arbitrator takes the floor",
        EvidenceRole::SdpAnswer => "the SDP answer",
        EvidenceRole::SdpOffer => "the SDP offer",
        EvidenceRole::LatestHeard => "the latest RTP to the listener",
        EvidenceRole::Leaked => "a later packet that is passed on",
        EvidenceRole::TimerStart => "the timer starts",
        EvidenceRole::Connect => "the Connect",
        EvidenceRole::CallEnd => "the call ends",
        EvidenceRole::Copy => "the same on another leg",
    }
}
