//! The parties of a call: their sides, their roles and their names.

use crate::capture::{Endpoint, Host};
use crate::wire::{Kind, Message, Sender, digest};

/// An end of a leg.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Client,
    Server,
}

impl Side {
    pub const BOTH: [Self; 2] = [Self::Client, Self::Server];

    /// The end that sends this kind of message on-network, unless both do.
    pub fn sending(kind: Kind) -> Option<Self> {
        match kind.spec().sender {
            Sender::Client => Some(Self::Client),
            Sender::Server => Some(Self::Server),
            Sender::Either => None,
        }
    }

    pub fn other(self) -> Self {
        if self == Self::Client { Self::Server } else { Self::Client }
    }
}

/// What a party is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Role {
    Participant,
    /// The server end of a leg, of whichever kind.
    Server,
    Controlling,
    Participating,
    NonControlling,
    OffNetwork,
    Subchannel,
}

impl Role {
    /// It is a user's device, and no server or relay.
    pub fn is_user(self) -> bool {
        matches!(self, Self::Participant | Self::OffNetwork)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Participant => "participant",
            Self::Server => "server",
            Self::Controlling => "controlling",
            Self::Participating => "participating",
            Self::NonControlling => "non-controlling",
            Self::OffNetwork => "off-network",
            Self::Subchannel => "mbms-subchannel",
        }
    }
}

/// A party at one end of a leg.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Party {
    pub address: Endpoint,
    pub role: Role,
}

/// A host, or one port of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pattern {
    pub host: Host,
    pub port: Option<u16>,
}

impl Pattern {
    pub fn matches(&self, endpoint: Endpoint) -> bool {
        self.host == endpoint.host && self.port.is_none_or(|port| port == endpoint.port)
    }
}

/// A participant's MCPTT ID.
#[derive(Clone, Debug)]
pub struct User {
    pub id: Box<[u8]>,
    pub digest: u32,
    /// It has said so itself. Otherwise a Floor Taken has named it so right after its grant.
    pub is_declared: bool,
}

impl User {
    pub fn new(id: &[u8], is_declared: bool) -> Self {
        Self { id: id.into(), digest: digest(id), is_declared }
    }
}

/// Who a Floor Taken names.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Talker {
    pub ssrc: Option<u32>,
    pub identity: Option<u32>,
}

impl Talker {
    pub fn of(message: &Message<'_>) -> Self {
        Self { ssrc: message.talker_ssrc, identity: message.granted_digest }
    }

    pub fn is_named(self) -> bool {
        self != Self::default()
    }

    /// Whether the SSRCs and the identities are equal, where both give them.
    pub fn compare(self, other: Self) -> [Option<bool>; 2] {
        [self.ssrc.zip(other.ssrc), self.identity.zip(other.identity)].map(|pair| pair.map(|(a, b)| a == b))
    }

    /// Whether anything that both give differs.
    pub fn differs(self, other: Self) -> bool {
        self.compare(other).contains(&Some(false))
    }
}
