//! When has a call been set up or changed for a participant? An implicit request and a late entry both count from the
//! first send of a SIP request.

use crate::calls::{Side, SipSummary};
use crate::capture::time::{Nanos, SECOND, Stamp};

/// After these responses the same request is sent again, with credentials or a longer session timer.
const ASKS_FOR_RETRY: [u16; 3] = [401, 407, 422];
/// Timer B of RFC 3261.
const TRANSACTION_TIMEOUT: Nanos = 32 * SECOND;

/// The latest INVITE, UPDATE or REFER of a leg.
#[derive(Clone, Copy)]
pub struct SipRequest {
    pub first_sent: Stamp,
    pub from: Side,
    method: u8,
    is_answered: bool,
    /// The frame at which the request came to its leg. The request of a new call is held until the call has a leg.
    known_in: u64,
}

impl SipRequest {
    /// Brings `latest` up to date with a SIP message that has come to its leg at the frame `now`.
    pub fn follow(latest: &mut Option<Self>, from: Side, message: SipSummary, now: Stamp) {
        if !matches!(SipSummary::METHODS[usize::from(message.method)], "INVITE" | "UPDATE" | "REFER") {
            return;
        }
        match (latest.as_mut().filter(|request| !request.is_answered), message.status) {
            (Some(open), Some(status)) if open.method == message.method => {
                open.is_answered = !ASKS_FOR_RETRY.contains(&status);
            }
            (_, Some(_)) => {}
            // A repeat, or an UPDATE on the way to the answer to an INVITE.
            (Some(open), None) if message.stamp.at - open.first_sent.at < TRANSACTION_TIMEOUT => {}
            (_, None) => {
                let first_sent = message.stamp;
                *latest =
                    Some(Self { first_sent, from, method: message.method, is_answered: false, known_in: now.frame });
            }
        }
    }

    /// Whether what `calls` says of SIP at the frame `now` is about this request.
    pub fn is_at_hand(&self, now: Stamp) -> bool {
        self.known_in == now.frame || !self.is_answered && now.at - self.first_sent.at < TRANSACTION_TIMEOUT
    }
}
