//! The parties of a capture as steps see them, and the packets between them.
//!
//! All legs of one user are one party, so a name holds over a rejoin. Where the capture has both sides of a relay, a
//! participant is the leg below the relay, and the relay is a party of its own that only its address can name.

use super::content::Content;
use super::definition::{NameSet, Statement, Test};
use super::log::{LoggedPacket, PacketLog, Subject};
use crate::calls::{LegDirectory, LegEntry, LegId, Role};
use crate::capture::time::Stamp;
use crate::capture::{Endpoint, Host};
use crate::report::names;
use crate::wire::Kind;
use foldhash::{HashMap, HashSet};
use std::io;

/// The limit on users whom messages name and who have no leg in the capture.
const MAX_WITHOUT_LEG: usize = 100_000;

pub type PartyId = u32;

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Identity {
    User(String),
    /// A participant whose user the capture does not show.
    Address(Endpoint),
    /// Likewise, but behind a relay, where participants may share an address.
    BehindRelay(LegId, Endpoint),
    Subchannel(Endpoint),
    /// A server, a relay, or the address of an off-network group.
    Host(Host),
}

struct Party {
    identity: Identity,
    /// The stated names that fit the party.
    names: NameSet,
}

#[derive(Clone, Copy)]
pub struct Packet {
    pub stamp: Stamp,
    pub leg_id: LegId,
    pub from_client: bool,
    pub from: PartyId,
    pub to: PartyId,
    /// Whom the message is about.
    pub subject: Option<PartyId>,
    pub content: Content,
}

pub struct Parties<'a> {
    pub test: &'a Test,
    pub directory: &'a LegDirectory,
    parties: Vec<Party>,
    ids: HashMap<Identity, PartyId>,
    /// By leg id, the parties at the client's end and at the other.
    ends: Vec<[PartyId; 2]>,
    /// By the number of a call and an SSRC. `None` where participants share the SSRC.
    by_ssrc: HashMap<(u32, u32), Option<PartyId>>,
    /// The stated names that fit several parties of the legs, as the address of a NAT does.
    ambiguous_names: NameSet,
}

impl<'a> Parties<'a> {
    pub fn new(test: &'a Test, directory: &'a LegDirectory, log: &PacketLog) -> Self {
        let (parties, ids, ends, by_ssrc) = Default::default();
        let mut this = Self { test, directory, parties, ids, ends, by_ssrc, ambiguous_names: 0 };
        this.add_legs();
        for &(leg_id, address) in &log.client_addresses {
            if !directory.entries()[leg_id as usize].is_replaced {
                this.note_address(this.ends[leg_id as usize][0], address);
            }
        }
        let mut seen = 0;
        for party in &this.parties {
            this.ambiguous_names |= seen & party.names;
            seen |= party.names;
        }
        this
    }

    fn add_legs(&mut self) {
        let entries = self.directory.entries();
        let current = || (0..).zip(entries).filter(|(_, entry)| !entry.is_replaced);
        let server_hosts: HashSet<_> = current().map(|(_, entry)| (entry.call, entry.peer.host)).collect();
        let mut devices = HashMap::default();
        self.ends = vec![[0; 2]; entries.len()];
        for (leg_id, entry) in current() {
            let serves_legs = server_hosts.contains(&(entry.call, entry.address.host));
            let client = self.id_of(identity_of_client(leg_id, entry, serves_legs));
            self.note_address(client, entry.address);
            self.ends[leg_id as usize][0] = client;
            if entry.role == Role::OffNetwork {
                devices.insert((entry.call, entry.address), client);
            }
            if let Some(ssrc) = entry.ssrc.filter(|_| self.is_participant(client)) {
                let known = self.by_ssrc.entry((entry.call, ssrc)).or_insert(Some(client));
                *known = known.filter(|&known| known == client);
            }
        }
        for (leg_id, entry) in current() {
            // In an off-network private call the other end is a device too.
            let device = devices.get(&(entry.call, entry.peer)).copied();
            let peer = device.unwrap_or_else(|| self.id_of(Identity::Host(entry.peer.host)));
            self.note_address(peer, entry.peer);
            self.ends[leg_id as usize][1] = peer;
        }
    }

    fn stated_names(&self, fits: impl Fn(&Statement) -> bool) -> NameSet {
        let fitting = self.test.names.iter().enumerate().filter(|(_, name)| name.statement.as_ref().is_some_and(&fits));
        fitting.fold(0, |names, (name, _)| names | 1 << name)
    }

    fn note_address(&mut self, party: PartyId, address: Endpoint) {
        let names = self.stated_names(|stated| stated.address.is_some_and(|pattern| pattern.matches(address)));
        self.parties[party as usize].names |= names;
    }

    fn id_of(&mut self, identity: Identity) -> PartyId {
        if let Some(&id) = self.ids.get(&identity) {
            return id;
        }
        let names = match &identity {
            Identity::User(id) => self.stated_names(|stated| names::fits(id, &stated.text)),
            _ => 0,
        };
        let id = self.parties.len() as PartyId;
        self.ids.insert(identity.clone(), id);
        self.parties.push(Party { identity, names });
        id
    }

    /// Says who has sent a logged packet, to whom, and about whom.
    pub fn resolve(&mut self, logged: LoggedPacket) -> io::Result<Packet> {
        let LoggedPacket { frame, time, at, mut leg_id, mut from_client, content, subject } = logged;
        let entries = self.directory.entries();
        let mut entry = &entries[leg_id as usize];
        while entry.is_replaced {
            leg_id = entry.effective_id;
            let replacement = &entries[leg_id as usize];
            // The ends of a leg may have been taken for each other at first.
            from_client ^= entry.address == replacement.peer;
            entry = replacement;
        }
        let subject = match subject {
            Some(Subject::User(id)) => Some(self.id_of(Identity::User(id))),
            Some(Subject::Ssrc(ssrc)) => self.by_ssrc.get(&(entry.call, ssrc)).copied().flatten(),
            None => None,
        };
        if self.parties.len() > 2 * entries.len() + MAX_WITHOUT_LEG {
            return Err(io::Error::other(format!("messages name more than the limit of {MAX_WITHOUT_LEG} users")));
        }
        let [client, peer] = self.ends[leg_id as usize];
        let [from, mut to] = if from_client { [client, peer] } else { [peer, client] };
        // An off-network answer is sent to the whole group, and is meant for the device that it names.
        if entry.role == Role::OffNetwork
            && matches!(content.message.kind(), Some(Kind::Granted | Kind::Deny | Kind::PositionInfo))
        {
            to = subject.filter(|&subject| subject != from).unwrap_or(to);
        }
        Ok(Packet { stamp: Stamp { frame, time, at }, leg_id, from_client, from, to, subject, content })
    }

    pub fn identity(&self, party: PartyId) -> &Identity {
        &self.parties[party as usize].identity
    }

    pub fn is_participant(&self, party: PartyId) -> bool {
        !matches!(self.identity(party), Identity::Host(_) | Identity::Subchannel(_))
    }

    pub fn is_off_network(&self, packet: &Packet) -> bool {
        self.directory.entries()[packet.leg_id as usize].role == Role::OffNetwork
    }

    /// Whether a name can stand for a party. An open name cannot stand for one that a stated name is sure to be.
    pub fn can_be(&self, name: usize, party: PartyId) -> bool {
        let names = self.parties[party as usize].names;
        match self.test.names[name].statement {
            Some(_) => names >> name & 1 == 1,
            None => self.is_participant(party) && names & !self.ambiguous_names == 0,
        }
    }

    /// The stated name that is sure to be this party.
    pub fn stated_name(&self, party: PartyId) -> Option<usize> {
        self.test.indexes(self.parties[party as usize].names & !self.ambiguous_names).next()
    }

    /// The statement of a name, if it fits nobody in the capture.
    pub fn unfit_statement(&self, name: usize) -> Option<&'a Statement> {
        let fits_nobody = self.parties.iter().all(|party| party.names >> name & 1 == 0);
        self.test.names[name].statement.as_ref().filter(|_| fits_nobody)
    }

    pub fn users(&self) -> impl Iterator<Item = &str> {
        self.parties.iter().filter_map(|it| if let Identity::User(id) = &it.identity { Some(&**id) } else { None })
    }

    /// The party's user, or else its address.
    pub fn label(&self, party: PartyId) -> String {
        match self.identity(party) {
            Identity::User(id) => id.clone(),
            Identity::Address(at) | Identity::BehindRelay(_, at) | Identity::Subchannel(at) => at.to_string(),
            Identity::Host(host) => host.ip().to_string(),
        }
    }
}

/// `serves_legs` says that the client's host is the server of some leg of the same call.
fn identity_of_client(leg_id: LegId, entry: &LegEntry, serves_legs: bool) -> Identity {
    match (entry.role, &entry.user) {
        (Role::Subchannel, _) => Identity::Subchannel(entry.address),
        (role, _) if serves_legs && !role.is_user() => Identity::Host(entry.address.host),
        (_, Some(user)) => Identity::User(user.to_string()),
        (role, None) if role.is_user() => Identity::Address(entry.address),
        (_, None) => Identity::BehindRelay(leg_id, entry.address),
    }
}
