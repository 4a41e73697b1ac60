//! ESP with the NULL cipher. Nothing in a packet says that it is in the clear, so it is told as in RFC 5879.

use super::bytes::short;
use super::link::Layer;
use etherparse::IpNumber;

/// The port of ESP in UDP (RFC 3948).
pub const PORT: u16 = 4500;
const HEADER_LEN: usize = 8;
/// The lengths of the IV and of the integrity check value, for the HMACs and for AES-GMAC.
const LAYOUTS: [(usize, usize); 6] = [(0, 12), (0, 16), (8, 16), (0, 20), (0, 24), (0, 32)];

/// Tells ESP from the key exchange and the keep-alives that share its UDP port.
pub fn is_packet(bytes: &[u8]) -> bool {
    bytes.len() >= 24 && bytes[..4] != [0; 4]
}

/// The payload, if under some layout both the padding and the payload's own header are well-formed.
pub fn open(bytes: &[u8]) -> Option<Layer<'_>> {
    LAYOUTS.into_iter().find_map(|(iv_len, icv_len)| {
        let body = bytes.get(HEADER_LEN + iv_len..bytes.len().checked_sub(icv_len)?)?;
        let (padded, &[pad_len, next]) = body.split_last_chunk()?;
        let (payload, padding) = padded.split_at(padded.len().checked_sub(pad_len.into())?);
        let is_well_formed = padding.iter().copied().eq(1..=pad_len) && starts_with(IpNumber(next), payload)?;
        is_well_formed.then_some(Layer::Transport(next, payload))
    })
}

fn starts_with(protocol: IpNumber, payload: &[u8]) -> Option<bool> {
    let number = |offset| short(payload, offset).map(usize::from);
    Some(match protocol {
        IpNumber::UDP => number(4)? == payload.len(),
        // A header length, no reserved bit and no urgent data.
        IpNumber::TCP => number(12)? >> 12 >= 5 && number(12)? & 0x0e20 == 0 && number(18)? == 0,
        // The first chunk has one of the usual types, and fits.
        IpNumber::SCTP => number(12)? >> 8 <= 14 && (4..=payload.len() - 12).contains(&number(14)?),
        // Padding for traffic flow confidentiality may follow a tunnelled packet.
        IpNumber::IPV4 => number(0)? >> 8 == 0x45 && (20..=payload.len()).contains(&number(2)?),
        IpNumber::IPV6 => number(0)? >> 12 == 6 && 40 + number(4)? <= payload.len(),
        _ => false,
    })
}
