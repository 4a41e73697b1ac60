//! What remains of each leg once it is closed: who it was, and which call it belonged to.

use super::party::{Party, Role};
use crate::capture::Endpoint;

#[derive(Clone, Debug)]
pub struct LegEntry {
    pub address: Endpoint,
    /// The server; off-network and on MBMS, the address that is sent to.
    pub peer: Endpoint,
    pub role: Role,
    pub ssrc: Option<u32>,
    pub user: Option<Box<str>>,
    /// While the capture is read, a leg of the same call (or this one). Afterwards, the call's number from 1.
    pub call: u32,
    /// It turned out to be something else, and another entry stands for it.
    pub void: bool,
    /// That entry, or else this one.
    pub stand_in: u32,
}

/// From SIP: a leg, its group and its session type.
pub type Described = (u32, Option<String>, Option<String>);

/// Entries by leg id.
#[derive(Debug, Default)]
pub struct LegDirectory {
    entries: Vec<LegEntry>,
    described: Vec<Described>,
}

impl LegDirectory {
    pub fn entries(&self) -> &[LegEntry] {
        &self.entries
    }

    pub fn described(&self) -> &[Described] {
        &self.described
    }

    pub(super) fn add(&mut self, Party { address, role }: Party, peer: Endpoint) -> u32 {
        let id = self.entries.len() as u32;
        self.entries.push(LegEntry {
            address,
            peer,
            role,
            ssrc: None,
            user: None,
            call: id,
            void: false,
            stand_in: id,
        });
        id
    }

    /// The SIP identity need not be the MCPTT ID, so it names the participant only until that is known.
    pub(super) fn describe(&mut self, id: u32, uri: &str, group: Option<String>, session_type: Option<String>) {
        self.entries[id as usize].user = Some(uri.into());
        if group.is_some() || session_type.is_some() {
            self.described.push((id, group, session_type));
        }
    }

    pub(super) fn complete(&mut self, id: u32, party: Party, ssrc: Option<u32>, user: Option<&[u8]>) {
        let entry = &mut self.entries[id as usize];
        (entry.address, entry.role, entry.ssrc) = (party.address, party.role, ssrc);
        entry.user = user.map(|user| String::from_utf8_lossy(user).into()).or(entry.user.take());
    }

    pub(super) fn replace(&mut self, id: u32, by: u32) {
        let entry = &mut self.entries[id as usize];
        (entry.void, entry.stand_in) = (true, by);
        self.join(id, by);
    }

    /// The earliest leg that is joined with this one so far.
    pub(super) fn root(&mut self, mut id: u32) -> u32 {
        while self.entries[id as usize].call != id {
            let parent = self.entries[id as usize].call;
            self.entries[id as usize].call = self.entries[parent as usize].call;
            id = parent;
        }
        id
    }

    /// Puts two legs in one call for good.
    pub(super) fn join(&mut self, a: u32, b: u32) {
        let (a, b) = (self.root(a), self.root(b));
        self.entries[a.max(b) as usize].call = a.min(b);
    }

    /// Numbers the calls in the order in which they first appear.
    pub(super) fn number_calls(&mut self) {
        let mut calls = 0;
        for index in 0..self.entries.len() {
            // A parent comes before its children, so it has its number by now.
            let parent = self.entries[index].call as usize;
            calls += u32::from(parent == index);
            self.entries[index].call = if parent == index { calls } else { self.entries[parent].call };
        }
    }
}
