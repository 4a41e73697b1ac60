//! Tunnel headers. Each function gives `None` for what is not that tunnel.

use super::address::{Endpoint, Host};
use super::bytes::{short, word};
use super::esp;
use super::link::{ETHERNET, Layer};

/// The content of a UDP tunnel. Port and header must both fit, since any port may carry media.
#[inline(always)]
pub fn over_udp(src_port: u16, dst_port: u16, bytes: &[u8]) -> Option<Layer<'_>> {
    match (src_port, dst_port) {
        (2152, _) | (_, 2152) => gtp_u(bytes),
        (_, 4789 | 8472) => vxlan(bytes),
        (_, 6081) => geneve(bytes),
        (esp::PORT, _) | (_, esp::PORT) => esp::open(bytes),
        _ => None,
    }
}

/// Whether `over_udp` may take for a tunnel what starts like RTP or RTCP. Only the start of ESP is arbitrary.
pub fn may_look_like_rtp(src_port: u16, dst_port: u16) -> bool {
    src_port == esp::PORT || dst_port == esp::PORT
}

fn gtp_u(bytes: &[u8]) -> Option<Layer<'_>> {
    let &[flags @ 0x30..=0x3f, 0xff, ..] = bytes else { return None };
    let mut len = if flags & 0x07 == 0 { 8 } else { 12 };
    // The last octet of the header, and of each extension, is the type of the next extension.
    while flags & 0x04 != 0 && *bytes.get(len - 1)? != 0 {
        len += usize::from(*bytes.get(len).filter(|&&words| words > 0)?) * 4;
    }
    Some(Layer::Ip(bytes.get(len..)?))
}

fn vxlan(bytes: &[u8]) -> Option<Layer<'_>> {
    // 0x88 marks the group policy extension.
    let &[0x08 | 0x88, policy, ..] = bytes else { return None };
    (policy & 0x37 == 0).then_some(Layer::Link(ETHERNET, bytes.get(8..)?))
}

fn geneve(bytes: &[u8]) -> Option<Layer<'_>> {
    let &[option_words @ 0..=0x3f, ..] = bytes else { return None };
    Some(Layer::EtherType(short(bytes, 2)?, bytes.get(8 + usize::from(option_words) * 4..)?))
}

/// What a TURN client or server relays (RFC 8656): ChannelData, or the data of a Send or Data indication.
/// `missing` octets were cut off the end; with the data comes how many were cut off that.
pub fn turn(bytes: &[u8], missing: usize) -> Option<(&[u8], usize)> {
    const STUN_COOKIE: u32 = 0x2112_a442;
    const DATA: u16 = 0x0013;
    // Both end in a type, a length and the value, with padding to four octets.
    let value = |at: usize| {
        let len = usize::from(short(bytes, at + 2)?);
        let rest = &bytes[at + 4..];
        Some((&rest[..len.min(rest.len())], len.saturating_sub(rest.len()).min(missing)))
    };
    match short(bytes, 0)? {
        0x4000..=0x7fff => {
            let len = 4 + usize::from(short(bytes, 2)?);
            value(0).filter(|_| [len, len.next_multiple_of(4)].contains(&(bytes.len() + missing)))
        }
        0x0016 | 0x0017 if word(bytes, 4, true) == STUN_COOKIE => {
            let mut at = 20;
            while short(bytes, at)? != DATA {
                at += 4 + usize::from(short(bytes, at + 2)?).next_multiple_of(4);
            }
            value(at)
        }
        _ => None,
    }
}

/// A payload that a capture agent sends on with its addresses, in version 3 of HEP.
pub fn hep(bytes: &[u8]) -> Option<Layer<'_>> {
    let mut chunks = bytes.strip_prefix(b"HEP3")?.get(2..)?;
    let mut src = Endpoint::default();
    let mut dst = Endpoint::default();
    let mut payload = None;
    while let Some(len) = short(chunks, 4) {
        let (chunk, rest) = chunks.split_at_checked(len.into())?;
        let value = chunk.get(6..)?;
        // The vendor, which is 0, and the type.
        match word(chunk, 0, true) {
            3 | 5 => src.host = Host::from_octets(value)?,
            4 | 6 => dst.host = Host::from_octets(value)?,
            7 => src.port = short(value, 0)?,
            8 => dst.port = short(value, 0)?,
            15 => payload = Some(value),
            _ => {}
        }
        chunks = rest;
    }
    Some(Layer::Exported(src, dst, payload?))
}

/// sFlow quotes one packet in many, so what it holds is no record of a conversation.
pub fn is_sflow(bytes: &[u8]) -> bool {
    matches!(bytes, [0, 0, 0, 5, 0, 0, 0, 1 | 2, ..])
}

/// GRE, and ERSPAN of types I to III inside it.
pub fn gre(bytes: &[u8]) -> Option<Layer<'_>> {
    const CHECKSUM_KEY_SEQUENCE: u16 = 0xb000;
    const SEQUENCE: u16 = 0x1000;
    let flags = short(bytes, 0)?;
    let rest = bytes.get(4 + 4 * (flags & CHECKSUM_KEY_SEQUENCE).count_ones() as usize..)?;
    let erspan_len = match short(bytes, 2)? {
        0x88be if flags & SEQUENCE == 0 => 0,
        0x88be => 8,
        0x22eb => 12 + 8 * usize::from(rest.get(11)? & 1),
        ether_type => return Some(Layer::EtherType(ether_type, rest)),
    };
    Some(Layer::Link(ETHERNET, rest.get(erspan_len..)?))
}
