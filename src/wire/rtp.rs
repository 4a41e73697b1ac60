//! The RTP header (RFC 3550, 5.1).

use nom::Parser;
use nom::number::complete::{be_u8, be_u16, be_u32};

pub const HEADER_LEN: usize = 12;
const PADDING_BIT: u8 = 0x20;
const EXTENSION_BIT: u8 = 0x10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub payload_type: u8,
    pub sequence: u16,
    pub timestamp: u32,
    pub ssrc: u32,
}

impl Header {
    /// The header, and whether a payload follows it. Keep-alives have none.
    /// `len` is the length of the packet on the wire; `version` is 2 except in NIST's simulator.
    #[inline(always)]
    pub fn parse(bytes: &[u8], len: usize, version: u8) -> Option<(Self, bool)> {
        let (header, rest) = bytes.split_first_chunk::<HEADER_LEN>()?;
        let (_, (first, second, sequence, timestamp, ssrc)) =
            (be_u8::<_, ()>, be_u8, be_u16, be_u32, be_u32).parse(&header[..]).ok()?;
        if first >> 6 != version || (192..=223).contains(&second) {
            return None;
        }
        let header = Self { payload_type: second & 0x7f, sequence, timestamp, ssrc };
        if first & 0x3f == 0 {
            return Some((header, len > HEADER_LEN));
        }
        // Contributing sources, an extension and padding are no payload.
        let mut extra = usize::from(first & 0x0f) * 4;
        if first & EXTENSION_BIT != 0
            && let Some(&[_, _, high, low]) = rest.get(extra..).and_then(<[u8]>::first_chunk)
        {
            extra += 4 + usize::from(u16::from_be_bytes([high, low])) * 4;
        }
        if first & PADDING_BIT != 0 && len == bytes.len() {
            extra += usize::from(bytes[len - 1]);
        }
        Some((header, len > HEADER_LEN + extra))
    }

    pub fn emit(&self, out: &mut Vec<u8>) {
        out.extend([0x80, self.payload_type]);
        out.extend(self.sequence.to_be_bytes());
        out.extend(self.timestamp.to_be_bytes());
        out.extend(self.ssrc.to_be_bytes());
    }
}

/// Whether the payload of an RTP packet has the size of an SRTP tag, with or without an MKI, and does not begin with a
/// repeated pair of octets. A tag is random, and all but never does that. The capture lacks the last `missing` octets.
#[inline(always)]
pub fn may_be_srtp_tag(packet: &[u8], missing: usize) -> bool {
    matches!((packet.len() + missing).saturating_sub(HEADER_LEN), 4 | 8 | 10 | 14 | 16 | 18 | 20 | 24)
        && !matches!(packet.get(HEADER_LEN..), Some([a, b, c, d, ..]) if (a, b) == (c, d))
}
