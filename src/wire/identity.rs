//! The identities of users in floor messages.

/// Whether an identity stands for a user who has asked for privacy: it is empty or anonymous (RFC 3323, 4.1.1.3).
pub fn is_withheld(identity: &[u8]) -> bool {
    const ANONYMOUS: &[u8] = b"anonymous";
    identity.is_empty() || identity.windows(ANONYMOUS.len()).any(|part| part.eq_ignore_ascii_case(ANONYMOUS))
}
