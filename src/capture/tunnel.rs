//! Tunnel headers. Each function gives `None` for what is not that tunnel.

use super::link::{ETHERNET, Layer, short};

/// The content of a UDP tunnel. Port and header must both fit, since any port may carry media.
#[inline]
pub fn over_udp(src_port: u16, dst_port: u16, bytes: &[u8]) -> Option<Layer<'_>> {
    match (src_port, dst_port) {
        (2152, _) | (_, 2152) => gtp_u(bytes),
        (_, 4789 | 8472) => vxlan(bytes),
        (_, 6081) => geneve(bytes),
        _ => None,
    }
}

fn gtp_u(bytes: &[u8]) -> Option<Layer<'_>> {
    let &[flags @ 0x30..=0x37, 0xff, ..] = bytes else { return None };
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
