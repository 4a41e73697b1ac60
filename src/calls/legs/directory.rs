//! What the report needs of every leg, live or closed: who its client was, and which call it belonged to.
//!
//! While the capture is read, the entries form a union-find forest with one tree for each call. An endless pass
//! forgets closed legs, and what is then said of such a leg changes nothing.

use crate::calls::leg::{CallEnd, EndedBy, LegId, LegKey};
use crate::calls::party::{Party, Role};
use crate::capture::Endpoint;
use crate::wire::digest;
use foldhash::HashSet;

#[derive(Clone, Debug)]
pub struct LegEntry {
    pub id: LegId,
    /// Valid while the leg is in memory.
    pub(super) key: LegKey,
    /// The address of the leg's client.
    pub address: Endpoint,
    /// The address of the leg's other end: the server, the participating function of an MBMS subchannel, or the
    /// address that an off-network device sends to.
    pub peer: Endpoint,
    pub role: Role,
    pub ssrc: Option<u32>,
    pub user: Option<Box<str>>,
    /// A digest of the group that SIP names.
    pub(super) group: Option<u32>,
    /// The name of that group, for the outputs that cannot wait for the end of the capture.
    pub(super) group_name: Option<Box<str>>,
    /// While the capture is read, the id of an earlier leg of the same call, or else of this leg. Afterwards, the
    /// number of the call, from 1.
    pub call: u32,
    /// The leg was misread, and another leg replaces it.
    pub is_replaced: bool,
    /// The id of the leg that replaces this one, or else of this leg.
    pub effective_id: LegId,
    /// The frame and the message with which signalling has ended the leg's call.
    pub end: Option<(u64, EndedBy)>,
}

/// What SIP says of a leg's call: the leg, the group, and the session type.
pub type CallDetails = (LegId, Option<String>, Option<String>);

#[derive(Debug, Default)]
pub struct LegDirectory {
    /// In the order of their ids.
    entries: Vec<LegEntry>,
    forgotten: usize,
    call_details: Vec<CallDetails>,
    call_types: Vec<(LegId, &'static str)>,
}

impl LegDirectory {
    /// The entries of all legs, by [`LegId`] unless the pass is endless.
    pub fn entries(&self) -> &[LegEntry] {
        &self.entries
    }

    /// `None` for a forgotten leg.
    pub fn get(&self, leg_id: LegId) -> Option<&LegEntry> {
        self.index_of(leg_id).map(|index| &self.entries[index])
    }

    /// A leg that is later than all forgotten ones needs no search.
    fn index_of(&self, leg_id: LegId) -> Option<usize> {
        let direct = (leg_id as usize).checked_sub(self.forgotten);
        let direct = direct.filter(|&index| self.entries.get(index).is_some_and(|entry| entry.id == leg_id));
        direct.or_else(|| self.entries.binary_search_by_key(&leg_id, |entry| entry.id).ok())
    }

    /// How many legs have been added.
    pub(super) fn count(&self) -> usize {
        self.forgotten + self.entries.len()
    }

    /// Forgets all legs but the `needed` ones and the earliest leg in the call of each.
    pub(super) fn keep_only(&mut self, mut needed: HashSet<LegId>) {
        for leg_id in Vec::from_iter(needed.iter().copied()) {
            needed.insert(self.earliest_in_call(leg_id));
        }
        let count = self.count();
        self.entries.retain(|entry| needed.contains(&entry.id));
        self.forgotten = count - self.entries.len();
        self.call_details.retain(|(leg_id, ..)| needed.contains(leg_id));
        self.call_types.retain(|(leg_id, _)| needed.contains(leg_id));
    }

    pub fn call_details(&self) -> &[CallDetails] {
        &self.call_details
    }

    /// Each type of call that SIP has given a leg, in the order of time.
    pub fn call_types(&self) -> &[(LegId, &'static str)] {
        &self.call_types
    }

    pub(in crate::calls) fn add_call_type(&mut self, leg_id: LegId, name: &'static str) {
        self.call_types.push((leg_id, name));
    }

    pub(super) fn set_end(&mut self, leg_id: LegId, end: Option<CallEnd>) {
        let Some(entry) = self.entry_mut(leg_id) else { return };
        entry.end = end.map(|end| (end.stamp.frame, end.by));
    }

    fn entry_mut(&mut self, leg_id: LegId) -> Option<&mut LegEntry> {
        self.index_of(leg_id).map(|index| &mut self.entries[index])
    }

    pub(super) fn add(&mut self, key: LegKey, client: Party, peer: Endpoint) -> LegId {
        let leg_id = self.count() as LegId;
        self.entries.push(LegEntry {
            id: leg_id,
            key,
            address: client.address,
            peer,
            role: client.role,
            ssrc: None,
            user: None,
            group: None,
            group_name: None,
            call: leg_id,
            is_replaced: false,
            effective_id: leg_id,
            end: None,
        });
        leg_id
    }

    /// Records what a SIP dialog says of a leg. The SIP URI need not be the MCPTT ID, so it names the user only until
    /// that ID is known.
    pub(in crate::calls) fn add_sip_details(
        &mut self,
        leg_id: LegId,
        uri: &str,
        group: Option<&str>,
        session_type: Option<&str>,
    ) {
        let Some(entry) = self.entry_mut(leg_id) else { return };
        entry.user = Some(uri.into());
        entry.group = group.map(|group| digest(group.as_bytes()));
        entry.group_name = group.map(Box::from);
        if group.is_some() || session_type.is_some() {
            self.call_details.push((leg_id, group.map(str::to_owned), session_type.map(str::to_owned)));
        }
    }

    /// Records what is known of a leg's client when the leg closes.
    pub(super) fn complete(&mut self, leg_id: LegId, client: Party, ssrc: Option<u32>, user: Option<&[u8]>) {
        let Some(entry) = self.entry_mut(leg_id) else { return };
        entry.address = client.address;
        entry.role = client.role;
        entry.ssrc = ssrc;
        if let Some(user) = user {
            entry.user = Some(String::from_utf8_lossy(user).into());
        }
    }

    /// Records that a leg was misread, and that the leg `replacement` stands for it.
    pub(in crate::calls) fn replace(&mut self, leg_id: LegId, replacement: LegId) {
        let Some(entry) = self.entry_mut(leg_id) else { return };
        entry.is_replaced = true;
        entry.effective_id = replacement;
        self.join(leg_id, replacement);
    }

    /// The earliest leg that is joined with this one so far: the root of its tree.
    pub(super) fn root(&self, mut leg_id: LegId) -> LegId {
        while let Some(entry) = self.get(leg_id).filter(|entry| entry.call != leg_id) {
            leg_id = entry.call;
        }
        leg_id
    }

    /// As `root`, and makes the root the parent of each leg on the way to it.
    pub(super) fn earliest_in_call(&mut self, mut leg_id: LegId) -> LegId {
        let root = self.root(leg_id);
        while leg_id != root
            && let Some(entry) = self.entry_mut(leg_id)
        {
            leg_id = std::mem::replace(&mut entry.call, root);
        }
        root
    }

    /// Puts two legs in one call for good.
    pub(super) fn join(&mut self, a: LegId, b: LegId) {
        let root_a = self.earliest_in_call(a);
        let root_b = self.earliest_in_call(b);
        if self.get(root_a.min(root_b)).is_some()
            && let Some(later) = self.entry_mut(root_a.max(root_b))
        {
            later.call = root_a.min(root_b);
        }
    }

    /// Numbers the calls from 1, in the order in which they first appear.
    pub(super) fn number_calls(&mut self) {
        let mut calls = 0;
        for index in 0..self.entries.len() {
            let parent = self.entries[index].call as usize;
            if parent == index {
                calls += 1;
                self.entries[index].call = calls;
            } else {
                // A parent comes before its children, so it has its number by now.
                self.entries[index].call = self.entries[parent].call;
            }
        }
    }
}
