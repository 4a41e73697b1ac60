//! The protocols of clause 8 and their subtypes.

/// What the name of an APP packet selects.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Protocol {
    /// MCPT, 8.2.
    #[default]
    Floor,
    /// MCPC, 8.3.
    Session,
    /// MCMC, once MCCP, 8.4.
    Mbms,
    /// MCNC, 8.5.
    Notification,
    /// MCSC, 8.6.
    Mbs,
}

impl Protocol {
    pub fn from_name(name: [u8; 4]) -> Option<Self> {
        if name == Self::Floor.name() {
            return Some(Self::Floor);
        }
        Some(match &name {
            b"MCPC" => Self::Session,
            b"MCMC" | b"MCCP" => Self::Mbms,
            b"MCNC" => Self::Notification,
            b"MCSC" => Self::Mbs,
            _ => return None,
        })
    }

    pub fn name(self) -> [u8; 4] {
        *match self {
            Self::Floor => b"MCPT",
            Self::Session => b"MCPC",
            Self::Mbms => b"MCMC",
            Self::Notification => b"MCNC",
            Self::Mbs => b"MCSC",
        }
    }
}

/// Which end of an on-network leg sends a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sender {
    Client,
    Server,
    Either,
}

/// A message type.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Kind {
    Request,
    Granted,
    Taken,
    Deny,
    Release,
    Idle,
    Revoke,
    RevokeRequest,
    PositionRequest,
    PositionInfo,
    Ack,
    FlowControl,
    QueuedRequests,
    ReleaseMulti,
    Connect,
    Disconnect,
    SessionAck,
    Map,
    Unmap,
    Paging,
    Announcement,
    GroupNotify,
    #[default]
    Unknown,
}

/// A row of a subtype table.
pub struct Subtype {
    pub kind: Kind,
    pub protocol: Protocol,
    pub code: u8,
    pub has_ack_bit: bool,
    pub sender: Sender,
    /// The first release that has it.
    pub since: u8,
    pub clause: &'static str,
    pub name: &'static str,
}

/// In the order of `Kind`.
#[rustfmt::skip]
const SUBTYPES: [Subtype; Kind::COUNT] = {
    use {Kind::*, Protocol::*, Sender::*};
    const fn row(kind: Kind, (protocol, code): (Protocol, u8), has_ack_bit: bool, sender: Sender, since: u8, clause: &'static str, name: &'static str) -> Subtype {
        Subtype { kind, protocol, code, has_ack_bit, sender, since, clause, name }
    }
    [
        row(Request,         (Floor, 0),        false, Client, 13, "8.2.4",  "Floor Request"),
        row(Granted,         (Floor, 1),        true,  Server, 13, "8.2.5",  "Floor Granted"),
        row(Taken,           (Floor, 2),        true,  Server, 13, "8.2.9",  "Floor Taken"),
        row(Deny,            (Floor, 3),        true,  Server, 13, "8.2.6",  "Floor Deny"),
        row(Release,         (Floor, 4),        true,  Client, 13, "8.2.7",  "Floor Release"),
        row(Idle,            (Floor, 5),        true,  Server, 13, "8.2.8",  "Floor Idle"),
        row(Revoke,          (Floor, 6),        false, Server, 13, "8.2.10", "Floor Revoke"),
        row(RevokeRequest,   (Floor, 7),        false, Client, 19, "8.2.17", "Floor Revoke Request"),
        row(PositionRequest, (Floor, 8),        false, Client, 13, "8.2.11", "Floor Queue Position Request"),
        row(PositionInfo,    (Floor, 9),        true,  Server, 13, "8.2.12", "Floor Queue Position Info"),
        row(Ack,             (Floor, 10),       false, Either, 13, "8.2.13", "Floor Ack"),
        row(FlowControl,     (Floor, 11),       true,  Client, 17, "8.2.16", "Unicast Media Flow Control"),
        row(QueuedRequests,  (Floor, 14),       true,  Either, 17, "8.2.15", "Queued Floor Requests"),
        row(ReleaseMulti,    (Floor, 15),       false, Server, 15, "8.2.14", "Floor Release Multi Talker"),
        row(Connect,         (Session, 0),      true,  Server, 13, "8.3",    "Connect"),
        row(Disconnect,      (Session, 1),      true,  Server, 13, "8.3",    "Disconnect"),
        row(SessionAck,      (Session, 2),      false, Client, 13, "8.3",    "Acknowledgement"),
        row(Map,             (Mbms, 0),         false, Server, 13, "8.4",    "Map Group To Bearer"),
        row(Unmap,           (Mbms, 1),         false, Server, 13, "8.4",    "Unmap Group To Bearer"),
        row(Paging,          (Mbms, 2),         false, Server, 13, "8.4",    "Application Paging"),
        row(Announcement,    (Mbms, 3),         false, Server, 13, "8.4",    "Bearer Announcement"),
        row(GroupNotify,     (Notification, 0), false, Server, 13, "8.5",    "Group Dynamic Data Notify"),
        row(Unknown,         (Floor, 13),       false, Either, 13, "8.1.4",  "Unknown"),
    ]
};

/// `Kind` by protocol and subtype.
const BY_CODE: [[Kind; 16]; 5] = {
    let mut table = [[Kind::Unknown; 16]; 5];
    let mut index = 0;
    while index < Kind::COUNT {
        let row = &SUBTYPES[index];
        table[row.protocol as usize][row.code as usize] = row.kind;
        index += 1;
    }
    table[Protocol::Mbs as usize] = table[Protocol::Mbms as usize];
    table
};

impl Kind {
    pub const COUNT: usize = Self::Unknown as usize + 1;

    pub fn all() -> impl Iterator<Item = Self> {
        SUBTYPES.iter().map(|row| row.kind)
    }

    /// By the low four bits of a subtype.
    pub fn from_code(protocol: Protocol, code: u8) -> Self {
        BY_CODE[protocol as usize][usize::from(code & 0x0f)]
    }

    /// This type's row of the subtype tables.
    pub fn spec(self) -> &'static Subtype {
        &SUBTYPES[self as usize]
    }

    pub fn name(self) -> &'static str {
        self.spec().name
    }

    /// Floor Idle and Floor Taken tell the listeners who has the floor, and carry a sequence number.
    pub fn is_idle_or_taken(self) -> bool {
        matches!(self, Self::Idle | Self::Taken)
    }
}

impl std::fmt::Display for Kind {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.name())
    }
}
