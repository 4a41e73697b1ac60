//! Numbers at an offset.

/// The big-endian 16-bit word at `offset`.
pub fn short(bytes: &[u8], offset: usize) -> Option<u16> {
    bytes.get(offset..)?.first_chunk().map(|&octets| u16::from_be_bytes(octets))
}

/// The 32-bit word at `offset`, or 0 past the end.
pub fn word(bytes: &[u8], offset: usize, big_endian: bool) -> u32 {
    let octets = bytes.get(offset..).and_then(<[u8]>::first_chunk).copied().unwrap_or_default();
    if big_endian { u32::from_be_bytes(octets) } else { u32::from_le_bytes(octets) }
}
