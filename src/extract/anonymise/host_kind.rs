//! The kinds of address that the rules tell apart, and the block from which each kind gets its stand-ins.

use crate::capture::Host;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum HostKind {
    V4,
    V4Broadcast,
    V4Multicast,
    V6,
    V6Multicast,
}

impl HostKind {
    pub fn of(host: Host) -> Self {
        match host.ip() {
            IpAddr::V4(_) if host.is_group() => Self::V4Multicast,
            IpAddr::V4(_) if host.may_be_broadcast() => Self::V4Broadcast,
            IpAddr::V4(_) => Self::V4,
            IpAddr::V6(_) if host.is_group() => Self::V6Multicast,
            IpAddr::V6(_) => Self::V6,
        }
    }

    /// From the blocks for benchmarks (RFC 2544), for local multicast (RFC 2365) and for documentation (RFC 9637,
    /// RFC 6676). The numbers start at 1. A flood of hosts runs on beyond its block.
    pub fn numbered(self, number: u32) -> Host {
        let v4 = |first: [u8; 4], step: u32| Ipv4Addr::from_bits(u32::from_be_bytes(first).wrapping_add(step));
        let v6 = |first: u128| Ipv6Addr::from_bits(first + u128::from(number));
        Host::from(match self {
            Self::V4 => IpAddr::from(v4([198, 19, 0, 0], number)),
            Self::V4Broadcast => v4([198, 19, 0, 255], (number - 1) << 8).into(),
            Self::V4Multicast => v4([239, 192, 0, 0], number).into(),
            Self::V6 => v6(0x3fff << 112).into(),
            Self::V6Multicast => v6(0xff0e << 112 | 0xdb8 << 32).into(),
        })
    }
}
