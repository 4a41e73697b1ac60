//! Finds on-network legs by their hosts, and by the SSRCs that their clients' RTP may have.
//!
//! RTP runs on other ports than floor control, so without SDP only hosts and SSRCs tie a stream to a leg.

use crate::calls::leg::{Leg, LegKey};
use crate::capture::Host;
use foldhash::HashMap;
use slotmap::SecondaryMap;
use smallvec::SmallVec;
use std::collections::hash_map::Entry;

/// The most legs in one list. The RTP of a leg that drops out has no owner, and is reported as not checked.
const MAX_LISTED: usize = 64;
/// The most SSRCs of one participant. Some servers assign a new one with each grant, so the first and the latest are
/// kept.
const MAX_SSRCS: usize = 4;

/// Legs, with the latest last.
type LegList = SmallVec<[LegKey; 2]>;

/// The legs between one client host and one server host.
#[derive(Default)]
struct HostPair {
    legs: LegList,
    /// How many legs there are, with those that have dropped out of the list.
    count: u32,
    /// How many of them are unknown, as in [`IndexedLeg`].
    unknown: u32,
    /// The legs that were granted the floor while their RTP had not been found.
    grantees: LegList,
}

/// The participants of one server that have one SSRC.
#[derive(Default)]
struct SsrcUsers {
    count: u32,
    /// The last to have been added, which may have gone since.
    latest: LegKey,
}

struct IndexedLeg {
    ssrcs: SmallVec<[u32; MAX_SSRCS]>,
    /// The client may be talking under any SSRC: it has shown none, and has not been told that the floor is idle.
    is_unknown: bool,
}

#[derive(Default)]
pub struct HostIndex {
    legs: SecondaryMap<LegKey, IndexedLeg>,
    by_client_and_ssrc: HashMap<(Host, u32), LegList>,
    by_server_and_ssrc: HashMap<(Host, u32), SsrcUsers>,
    /// By the client's host and the server's.
    by_hosts: HashMap<(Host, Host), HostPair>,
}

impl HostIndex {
    /// Whether the participant's RTP may come under this SSRC.
    pub fn has_ssrc(&self, key: LegKey, ssrc: u32) -> bool {
        self.legs.get(key).is_some_and(|leg| leg.ssrcs.contains(&ssrc))
    }

    /// The legs whose client has this host and this SSRC. There are several if one client is in several calls, or if
    /// clients behind one NAT have the same SSRC.
    pub fn with_host_and_ssrc(&self, client: Host, ssrc: u32) -> &[LegKey] {
        self.by_client_and_ssrc.get(&(client, ssrc)).map_or(&[], |legs| legs)
    }

    /// How many participants of a server have this SSRC.
    pub fn count_with_ssrc(&self, server: Host, ssrc: u32) -> u32 {
        self.by_server_and_ssrc.get(&(server, ssrc)).map_or(0, |users| users.count)
    }

    /// The participant of a server that alone has this SSRC.
    pub fn only_with_ssrc(&self, server: Host, ssrc: u32) -> Option<LegKey> {
        let users = self.by_server_and_ssrc.get(&(server, ssrc))?;
        (users.count == 1 && self.has_ssrc(users.latest, ssrc)).then_some(users.latest)
    }

    pub fn between(&self, client: Host, server: Host) -> &[LegKey] {
        self.by_hosts.get(&(client, server)).map_or(&[], |pair| &pair.legs)
    }

    /// How many legs there are between two hosts. `between` may list fewer.
    pub fn count_between(&self, client: Host, server: Host) -> u32 {
        self.by_hosts.get(&(client, server)).map_or(0, |pair| pair.count)
    }

    /// Whether the client of some, but not all, of the legs between this leg's hosts may be talking under any SSRC.
    pub fn has_unknown_neighbour(&self, leg: &Leg) -> bool {
        self.by_hosts.get(&hosts(leg)).is_some_and(|pair| (1..pair.count).contains(&pair.unknown))
    }

    /// The legs between two hosts that were granted the floor while their RTP had not been found.
    pub fn grantees(&self, client: Host, server: Host) -> &[LegKey] {
        self.by_hosts.get(&(client, server)).map_or(&[], |pair| &pair.grantees)
    }

    pub fn add_leg(&mut self, key: LegKey, leg: &Leg) {
        self.legs.insert(key, IndexedLeg { ssrcs: SmallVec::new(), is_unknown: true });
        let pair = self.by_hosts.entry(hosts(leg)).or_default();
        pair.count += 1;
        pair.unknown += 1;
        push_latest(&mut pair.legs, key);
    }

    pub fn add_grantee(&mut self, key: LegKey, leg: &Leg) {
        if let Some(pair) = self.by_hosts.get_mut(&hosts(leg)) {
            push_latest(&mut pair.grantees, key);
        }
    }

    /// Records that the leg's client has shown an SSRC, or has been told that the floor is idle.
    pub fn mark_known(&mut self, key: LegKey, leg: &Leg) {
        if self.legs.get_mut(key).is_some_and(|indexed| std::mem::take(&mut indexed.is_unknown))
            && let Some(pair) = self.by_hosts.get_mut(&hosts(leg))
        {
            pair.unknown -= 1;
        }
    }

    /// Records that the participant's RTP may come under this SSRC.
    pub fn add_ssrc(&mut self, key: LegKey, leg: &Leg, ssrc: u32) {
        self.mark_known(key, leg);
        let Some(IndexedLeg { ssrcs, .. }) = self.legs.get_mut(key) else { return };
        if ssrcs.contains(&ssrc) {
            return;
        }
        let evicted = if ssrcs.len() == MAX_SSRCS { Some(ssrcs.remove(1)) } else { None };
        ssrcs.push(ssrc);
        if let Some(evicted) = evicted {
            self.unlist_ssrc(key, leg, evicted);
        }
        let users = self.by_server_and_ssrc.entry((leg.server().host, ssrc)).or_default();
        users.count += 1;
        users.latest = key;
        push_latest(self.by_client_and_ssrc.entry((leg.client().host, ssrc)).or_default(), key);
    }

    pub fn remove_leg(&mut self, key: LegKey, leg: &Leg) {
        self.mark_known(key, leg);
        let Some(IndexedLeg { ssrcs, .. }) = self.legs.remove(key) else { return };
        for &ssrc in &ssrcs {
            self.unlist_ssrc(key, leg, ssrc);
        }
        if let Entry::Occupied(mut entry) = self.by_hosts.entry(hosts(leg)) {
            let pair = entry.get_mut();
            pair.legs.retain(|other| *other != key);
            pair.grantees.retain(|other| *other != key);
            pair.count -= 1;
            if pair.count == 0 {
                entry.remove();
            }
        }
    }

    fn unlist_ssrc(&mut self, key: LegKey, leg: &Leg, ssrc: u32) {
        if let Entry::Occupied(mut legs) = self.by_client_and_ssrc.entry((leg.client().host, ssrc)) {
            legs.get_mut().retain(|other| *other != key);
            if legs.get().is_empty() {
                legs.remove();
            }
        }
        if let Entry::Occupied(mut users) = self.by_server_and_ssrc.entry((leg.server().host, ssrc)) {
            users.get_mut().count -= 1;
            if users.get().count == 0 {
                users.remove();
            }
        }
    }
}

fn hosts(leg: &Leg) -> (Host, Host) {
    (leg.client().host, leg.server().host)
}

/// Puts a leg at the end of a list. In a full list the oldest leg makes room.
fn push_latest(legs: &mut LegList, key: LegKey) {
    legs.retain(|other| *other != key);
    if legs.len() >= MAX_LISTED {
        legs.remove(0);
    }
    legs.push(key);
}
