//! The parties of a call: their sides, their roles and their names.

use crate::capture::{Endpoint, Host};
use crate::wire::{Kind, Message, Sender, digest};

/// One of the two ends of a leg. An array that is said to be "by side" is indexed with `side as usize`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Side {
    Client,
    Server,
}

impl Side {
    pub const BOTH: [Self; 2] = [Self::Client, Self::Server];

    /// The side that sends this kind of message on-network. `None` if both sides do.
    pub fn sending(kind: Kind) -> Option<Self> {
        match kind.spec().sender {
            Sender::Client => Some(Self::Client),
            Sender::Server => Some(Self::Server),
            Sender::Either => None,
        }
    }

    pub fn other(self) -> Self {
        match self {
            Self::Client => Self::Server,
            Self::Server => Self::Client,
        }
    }
}

/// Which of the specification's entities a party is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, strum::VariantArray)]
pub enum Role {
    /// An on-network floor participant (6.2).
    Participant,
    /// The server end of a leg, where nothing shows which of the next three it is.
    Server,
    /// The controlling MCPTT function, which has the floor control server (6.3).
    Controlling,
    /// A participating MCPTT function (6.4).
    Participating,
    /// A non-controlling MCPTT function (6.5).
    NonControlling,
    /// An off-network floor participant (7.2), here also called a *device*.
    OffNetwork,
    /// An MBMS subchannel (10.2).
    Subchannel,
}

impl Role {
    /// Whether the party is a user's device, as opposed to a server or a relay.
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

/// The party at one end of a leg.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Party {
    pub address: Endpoint,
    pub role: Role,
}

/// A host with all its ports, or one port of a host, as the user names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AddressPattern {
    pub host: Host,
    pub port: Option<u16>,
}

impl AddressPattern {
    pub fn matches(&self, endpoint: Endpoint) -> bool {
        self.host == endpoint.host && self.port.is_none_or(|port| port == endpoint.port)
    }
}

/// A participant's MCPTT ID.
#[derive(Clone, Debug)]
pub struct User {
    pub id: Box<[u8]>,
    /// A hash of `id`, for comparing it with a [`TalkerName`].
    pub digest: u32,
    /// True if the participant has sent the ID itself, in a User ID field. False if the ID is only inferred from a
    /// Floor Taken that came right after the participant's grant.
    pub is_declared: bool,
}

impl User {
    pub fn declared(id: &[u8]) -> Self {
        Self { id: id.into(), digest: digest(id), is_declared: true }
    }

    pub fn inferred(id: &[u8]) -> Self {
        Self { id: id.into(), digest: digest(id), is_declared: false }
    }
}

/// The two ways in which a Floor Taken names the participant that has the floor. Either may be absent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct TalkerName {
    /// The SSRC of the granted participant.
    pub ssrc: Option<u32>,
    /// A digest of the Granted Party's Identity.
    pub identity: Option<u32>,
}

impl TalkerName {
    pub fn of(message: &Message<'_>) -> Self {
        Self { ssrc: message.talker_ssrc, identity: message.granted_digest }
    }

    /// Whether the name has an SSRC, an identity or both.
    pub fn is_named(self) -> bool {
        self != Self::default()
    }

    /// Whether the SSRCs are equal, and whether the identities are. Each is `None` unless both names have that part.
    pub fn compare(self, other: Self) -> [Option<bool>; 2] {
        let are_equal = |own: Option<u32>, others: Option<u32>| Some(own? == others?);
        [are_equal(self.ssrc, other.ssrc), are_equal(self.identity, other.identity)]
    }

    /// Whether the two names differ in a part that both have.
    pub fn differs(self, other: Self) -> bool {
        self.compare(other).contains(&Some(false))
    }
}
