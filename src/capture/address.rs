//! Addresses in a form that is cheap to hash and compare.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

/// An IP address; IPv4 is held in its mapped IPv6 form.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Host(u64, u64);

impl Hash for Host {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u128(self.bits());
    }
}

impl Host {
    pub const fn v4(octets: [u8; 4]) -> Self {
        Self(0, 0xffff << 32 | u32::from_be_bytes(octets) as u64)
    }

    pub fn v6(octets: [u8; 16]) -> Self {
        let bits = u128::from_be_bytes(octets);
        Self((bits >> 64) as u64, bits as u64)
    }

    /// From 4 or 16 octets.
    pub fn from_octets(octets: &[u8]) -> Option<Self> {
        octets.try_into().map(Self::v4).or_else(|_| octets.try_into().map(Self::v6)).ok()
    }

    fn bits(self) -> u128 {
        u128::from(self.0) << 64 | u128::from(self.1)
    }

    pub fn ip(self) -> IpAddr {
        if self.0 == 0 && self.1 >> 32 == 0xffff {
            Ipv4Addr::from_bits(self.1 as u32).into()
        } else {
            Ipv6Addr::from_bits(self.bits()).into()
        }
    }

    /// Multicast, or the limited broadcast address.
    pub fn is_group(self) -> bool {
        let is_v4_group = self.1 >> 28 == 0xffffe || self.1 == 0xffff_ffff_ffff;
        self.0 >> 56 == 0xff || self.0 == 0 && is_v4_group
    }

    /// Ends in 255, like the broadcast address of most IPv4 subnets.
    pub fn may_be_broadcast(self) -> bool {
        self.ip().is_ipv4() && self.1 & 0xff == 0xff
    }

    /// Whether this is an IPv6 address that ends in that IPv4 address, as one behind NAT64 does (RFC 6052).
    pub fn embeds(self, other: Self) -> bool {
        self.ip().is_ipv6() && other.ip().is_ipv4() && self.1 as u32 == other.1 as u32
    }

    /// Whether both are in one subnet of the usual size: /24, or /64.
    pub(super) fn is_near(self, other: Self) -> bool {
        self.0 == other.0 && (self.0 != 0 || self.1 >> 8 == other.1 >> 8)
    }

    pub fn at(self, port: u16) -> Endpoint {
        Endpoint { host: self, port }
    }
}

impl From<IpAddr> for Host {
    fn from(ip: IpAddr) -> Self {
        match ip {
            IpAddr::V4(ip) => Self::v4(ip.octets()),
            IpAddr::V6(ip) => Self::v6(ip.octets()),
        }
    }
}

/// An address and a port.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Endpoint {
    pub host: Host,
    pub port: u16,
}

impl Endpoint {
    /// This address and another in an order that is the same for both directions between them.
    pub fn with(self, other: Self) -> [Self; 2] {
        [self.min(other), self.max(other)]
    }

    /// The address and the port mixed into one word, which other endpoints may share.
    pub(super) fn folded(self) -> u64 {
        self.host.0 ^ self.host.1 ^ u64::from(self.port) << 48
    }
}

impl Hash for Endpoint {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u128(self.host.bits() ^ u128::from(self.port) << 112);
    }
}

impl From<SocketAddr> for Endpoint {
    fn from(address: SocketAddr) -> Self {
        Host::from(address.ip()).at(address.port())
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        SocketAddr::new(self.host.ip(), self.port).fmt(f)
    }
}
