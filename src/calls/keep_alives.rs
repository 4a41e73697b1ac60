//! Tells RTP that only keeps a NAT open from speech (RFC 6263).
//!
//! A packet that looks like a keep-alive is set aside, unless such packets flow as steadily as only speech does.

use crate::capture::FlowId;
use crate::capture::time::{MILLI, Nanos, SECOND};
use foldhash::HashMap;

/// A talker's pauses are bridged by comfort noise at least this often.
const MAX_GAP: Nanos = 250 * MILLI;
/// A steady run of this length is speech, whatever it looks like.
const STEADY: Nanos = 500 * MILLI;
/// How soon after the SDP answer a client opens its pinhole.
pub const PINHOLE: Nanos = SECOND;

/// Whether the payload of a packet could be an SRTP tag and no more: it has the size of one, with or without an MKI,
/// and does not repeat itself. `len` is the packet's length on the wire.
pub fn is_bare(packet: &[u8], len: usize) -> bool {
    const HEADER_LEN: usize = 12;
    matches!(len.saturating_sub(HEADER_LEN), 4 | 8 | 10 | 14 | 16 | 18 | 20 | 24)
        && !matches!(packet.get(HEADER_LEN..), Some([a, b, c, d, ..]) if (a, b) == (c, d))
}

/// By flow, the first and the latest packet of its present run of keep-alives.
#[derive(Default)]
pub struct Runs(HashMap<FlowId, (Nanos, Nanos)>);

impl Runs {
    pub fn has(&self, flow: FlowId) -> bool {
        self.0.contains_key(&flow)
    }

    pub fn goes_on(&self, flow: FlowId, now: Nanos) -> bool {
        self.0.get(&flow).is_some_and(|&(_, last)| now - last <= MAX_GAP)
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// Takes a packet that looks like a keep-alive, and says whether it is speech after all.
    pub fn turns_out_speech(&mut self, flow: FlowId, now: Nanos) -> bool {
        let (first, last) = self.0.entry(flow).or_insert((now, now));
        if now - std::mem::replace(last, now) > MAX_GAP {
            *first = now;
        }
        now - *first >= STEADY
    }

    pub fn forget_before(&mut self, since: Nanos) {
        self.0.retain(|_, (_, last)| *last >= since);
    }
}
