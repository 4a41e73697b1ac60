//! Link layers: each function takes one header off and says what follows.

use super::address::{Endpoint, Host};
use super::bytes::{short, word};
use etherparse::{Ethernet2HeaderSlice, SingleVlanHeaderSlice};

pub const ETHERNET: u16 = 1;

/// The next thing to take apart.
#[derive(Clone, Copy)]
pub enum Layer<'a> {
    Link(u16, &'a [u8]),
    EtherType(u16, &'a [u8]),
    Ip(&'a [u8]),
    /// What follows an IP header, by its protocol number.
    Transport(u8, &'a [u8]),
    /// A transport payload that a tool passed on with its addresses.
    Exported(Endpoint, Endpoint, &'a [u8]),
    /// Understood, and of no interest.
    Other,
    /// Not understood, and so to be searched for a packet.
    Unknown(&'a [u8]),
    UnknownLink(u16, &'a [u8]),
}

pub fn link_name(link: u16) -> String {
    let name = match link {
        105 => "IEEE 802.11",
        119 | 127 | 163 => "IEEE 802.11 with a radio header",
        147..=162 => "private use",
        187 | 201 => "Bluetooth",
        189 | 220 | 249 => "USB",
        192 => "PPI",
        197 => "ERF",
        227 => "CAN",
        253 => "netlink",
        _ => return link.to_string(),
    };
    format!("{link} ({name})")
}

/// What a Linux cooked header says of the interface and the direction, as one number.
pub fn interface(link: u16, bytes: &[u8]) -> u32 {
    match link {
        113 => word(bytes, 0, true),
        276 => word(bytes, 4, true) << 8 | word(bytes, 8, true) >> 8 & 0xff,
        _ => 0,
    }
}

/// Takes off the header of this link type. `None` if the header is cut short.
#[inline(always)]
pub fn link(link: u16, bytes: &[u8]) -> Option<Layer<'_>> {
    if link != ETHERNET {
        return other_link(link, bytes);
    }
    let header = Ethernet2HeaderSlice::from_slice(bytes).ok()?;
    Some(Layer::EtherType(header.ether_type().0, &bytes[header.slice().len()..]))
}

fn other_link(link: u16, bytes: &[u8]) -> Option<Layer<'_>> {
    Some(match link {
        // BSD loopback. The address family differs between systems; the IP header tells the version.
        0 | 108 => Layer::Ip(bytes.get(4..)?),
        9 | 50 => ppp(bytes.strip_prefix(&[0xff, 0x03]).unwrap_or(bytes))?,
        51 => Layer::EtherType(0x8864, bytes),
        12 | 14 | 101 | 228 | 229 => Layer::Ip(bytes),
        // Cisco HDLC.
        104 => Layer::EtherType(short(bytes, 2)?, bytes.get(4..)?),
        // Linux cooked, versions 1 and 2. etherparse refuses hardware types that real captures have.
        113 => Layer::EtherType(short(bytes, 14)?, bytes.get(16..)?),
        276 => Layer::EtherType(short(bytes, 0)?, bytes.get(20..)?),
        239 => nflog(bytes.get(4..)?)?,
        // PKTAP; macOS writes 149 for it.
        149 | 258 if (108..1024).contains(&word(bytes, 0, false)) => {
            Layer::Link(word(bytes, 8, false) as u16, bytes.get(word(bytes, 0, false) as usize..)?)
        }
        252 => exported(bytes)?,
        _ => Layer::UnknownLink(link, bytes),
    })
}

pub fn ether_type(ether_type: u16, bytes: &[u8]) -> Option<Layer<'_>> {
    Some(match ether_type {
        0x0800 | 0x86dd => Layer::Ip(bytes),
        0x8100 | 0x88a8 | 0x9100 | 0x9200 => {
            let tag = SingleVlanHeaderSlice::from_slice(bytes).ok()?;
            Layer::EtherType(tag.ether_type().0, &bytes[tag.slice().len()..])
        }
        0x8847 | 0x8848 => mpls(bytes)?,
        0x8864 => ppp(bytes.get(6..)?)?,
        0x6558 => Layer::Link(ETHERNET, bytes),
        _ => Layer::Unknown(bytes),
    })
}

fn ppp(bytes: &[u8]) -> Option<Layer<'_>> {
    Some(match bytes {
        [0, 0x21 | 0x57, rest @ ..] | [0x21 | 0x57, rest @ ..] => Layer::Ip(rest),
        [0x02, 0x81, rest @ ..] => mpls(rest)?,
        _ => Layer::Unknown(bytes),
    })
}

fn mpls(bytes: &[u8]) -> Option<Layer<'_>> {
    let labels = bytes.chunks_exact(4).position(|label| label[2] & 1 == 1)? + 1;
    let rest = &bytes[labels * 4..];
    Some(match rest.first()? >> 4 {
        4 | 6 => Layer::Ip(rest),
        // A pseudowire, with or without its control word.
        0 if short(rest, 0) == Some(0) => Layer::Link(ETHERNET, rest.get(4..)?),
        _ => Layer::Link(ETHERNET, rest),
    })
}

fn nflog(mut attributes: &[u8]) -> Option<Layer<'_>> {
    const PAYLOAD: u16 = 9;
    // Attributes are in the byte order of the capturing machine, and their types are small.
    let big_endian = *attributes.get(2)? == 0;
    while !attributes.is_empty() {
        let [len, kind] =
            [short(attributes, 0)?, short(attributes, 2)?].map(|n| if big_endian { n } else { n.swap_bytes() });
        if kind == PAYLOAD {
            return Some(Layer::Ip(&attributes[4..]));
        }
        attributes = attributes.get(usize::from(len).max(4).next_multiple_of(4)..)?;
    }
    Some(Layer::Other)
}

/// One of Wireshark's exported PDUs: tags that give the addresses and the protocol, and then the PDU.
fn exported(mut bytes: &[u8]) -> Option<Layer<'_>> {
    let mut src = Endpoint::default();
    let mut dst = Endpoint::default();
    let mut protocol: &[u8] = &[];
    loop {
        let tag = short(bytes, 0)?;
        let (value, rest) = bytes.get(4..)?.split_at_checked(usize::from(short(bytes, 2)?))?;
        bytes = rest;
        match tag {
            0 => break,
            12 | 13 => protocol = value.split(|&octet| octet == 0).next()?,
            20 | 22 => src.host = Host::from_octets(value)?,
            21 | 23 => dst.host = Host::from_octets(value)?,
            25 => src.port = word(value, 0, true) as u16,
            26 => dst.port = word(value, 0, true) as u16,
            _ => {}
        }
    }
    Some(match protocol {
        b"ip" | b"ipv6" => Layer::Ip(bytes),
        b"udp" => Layer::Exported(src.host.at(short(bytes, 0)?), dst.host.at(short(bytes, 2)?), bytes.get(8..)?),
        _ if protocol.starts_with(b"eth") => Layer::Link(ETHERNET, bytes),
        _ => Layer::Exported(src, dst, bytes),
    })
}
