//! The framing that all RTCP packets share (RFC 3550, 6.1).

pub const APP: u8 = 204;
/// The header of an APP packet, with its name.
pub const HEADER_LEN: usize = 12;
pub const ACK_BIT: u8 = 0x10;

/// The size that the first packet declares; `None` unless the bytes start like RTCP.
pub fn declared_len(bytes: &[u8]) -> Option<usize> {
    let &[0x80..=0xbf, 192..=223, high, low, ..] = bytes else { return None };
    Some((usize::from(u16::from_be_bytes([high, low])) + 1) * 4)
}

/// What follows the whole packets at the start of a datagram.
pub fn after_packets(mut bytes: &[u8]) -> &[u8] {
    while let Some(rest) = declared_len(bytes).and_then(|len| bytes.get(len..)) {
        bytes = rest;
    }
    bytes
}

/// The name, if the bytes start with an APP packet.
pub fn app_name(bytes: &[u8]) -> Option<[u8; 4]> {
    let &[_, APP, _, _, _, _, _, _, a, b, c, d, ..] = bytes else { return None };
    Some([a, b, c, d])
}
