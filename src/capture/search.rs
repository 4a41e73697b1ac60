//! Finds IP packets by their content, inside wrappings that are not understood.
//!
//! Octets count as an IP header if the header agrees with its UDP length, with its own checksum, or with the room that
//! its packet fills. `dissect` says how far to search.

use super::bytes::short;
use std::ops::Range;

const UDP: u8 = 17;
/// ICMP, IP, TCP, IPv6, a fragment, GRE, ESP, ICMPv6 and SCTP. ICMP is found so that what it quotes is not.
const PROTOCOLS: [u8; 9] = [1, 4, 6, 41, 44, 47, 50, 58, 132];
/// The length of a frame check sequence, which may follow the packet.
const TRAILER: usize = 4;

/// Where the first well-formed IP packet lies that starts within `reach`. The capture cut `missing` octets off `bytes`.
pub fn packet(bytes: &[u8], reach: usize, missing: usize) -> Option<Range<usize>> {
    let candidates = bytes.iter().enumerate().take(reach);
    candidates.filter(|&(_, first)| matches!(first, 0x45..=0x4f | 0x60..=0x6f)).find_map(|(start, _)| {
        let len = well_formed_len(&bytes[start..], bytes.len() - start + missing)?;
        Some(start..bytes.len().min(start + len))
    })
}

/// The length of a packet whose header agrees with itself: by UDP's length, its checksum, or the `room` that it fills.
fn well_formed_len(bytes: &[u8], room: usize) -> Option<usize> {
    let is_v4 = bytes[0] >> 4 == 4;
    let (header_len, len, protocol) = if is_v4 {
        (usize::from(bytes[0] & 0x0f) * 4, usize::from(short(bytes, 2)?), *bytes.get(9)?)
    } else {
        (40, 40 + usize::from(short(bytes, 4)?), *bytes.get(6)?)
    };
    let header = bytes.get(..header_len).filter(|_| header_len < len && len <= room)?;
    let is_whole_udp = protocol == UDP && short(bytes, header_len + 4).map(usize::from) == Some(len - header_len);
    // Offload leaves an IPv4 checksum 0. IPv6 has none, but few of its addresses are in use.
    let is_plausible = if is_v4 { header[10..12] == [0; 2] } else { [8, 24].iter().all(|&at| is_in_use(header[at])) };
    let fills_room = is_plausible && (len == room || len + TRAILER == room);
    let is_well_formed = is_whole_udp
        || PROTOCOLS.contains(&protocol) && fills_room
        || is_v4 && (protocol == UDP || PROTOCOLS.contains(&protocol)) && has_checksum(header);
    is_well_formed.then_some(len)
}

fn is_in_use(first_of_ipv6: u8) -> bool {
    matches!(first_of_ipv6, 0 | 0x20..=0x2f | 0xfc..)
}

fn has_checksum(header: &[u8]) -> bool {
    etherparse::checksum::Sum16BitWords::new().add_slice(header).ones_complement() == 0
}
