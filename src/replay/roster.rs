//! What remains of each leg after the replay: who it was, and which call it belonged to.

use super::Role;
use crate::capture::Endpoint;
use crate::capture::time::Stamp;

#[derive(Clone, Debug)]
pub struct Entry {
    pub address: Endpoint,
    /// The server; off-network and on MBMS, the address that is sent to.
    pub peer: Endpoint,
    pub role: Role,
    pub ssrc: Option<u32>,
    pub user: Option<Box<str>>,
    pub first: Stamp,
    /// While the replay runs, a leg of the same call (or this one). Afterwards, the call's number from 1.
    pub call: u32,
    /// It turned out to be something else, and another entry stands for it.
    pub void: bool,
}

/// Entries by leg id.
#[derive(Debug, Default)]
pub struct Roster {
    pub entries: Vec<Entry>,
    /// From SIP: the group and the session type of some legs.
    pub groups: Vec<(u32, Option<String>, Option<String>)>,
}

impl Roster {
    pub fn add(&mut self, address: Endpoint, peer: Endpoint, role: Role, first: Stamp) -> u32 {
        let id = self.entries.len() as u32;
        self.entries.push(Entry { address, peer, role, ssrc: None, user: None, first, call: id, void: false });
        id
    }

    pub fn get(&mut self, id: u32) -> &mut Entry {
        &mut self.entries[id as usize]
    }

    fn root(&mut self, mut id: u32) -> u32 {
        while self.get(id).call != id {
            let parent = self.get(id).call;
            self.get(id).call = self.get(parent).call;
            id = parent;
        }
        id
    }

    /// Puts two legs in one call for good.
    pub fn join(&mut self, a: u32, b: u32) {
        let (a, b) = (self.root(a), self.root(b));
        self.get(a.max(b)).call = a.min(b);
    }

    /// Numbers the calls in the order in which they first appear.
    pub fn number_calls(&mut self) {
        let mut calls = 0;
        for index in 0..self.entries.len() {
            // A parent comes before its children, so it has its number by now.
            let parent = self.entries[index].call as usize;
            calls += u32::from(parent == index);
            self.entries[index].call = if parent == index { calls } else { self.entries[parent].call };
        }
    }
}
