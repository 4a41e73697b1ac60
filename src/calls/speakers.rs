//! Lists the legs by their hosts and by the SSRCs that their RTP may have.

use super::leg::{Leg, LegKey};
use crate::capture::Host;
use foldhash::HashMap;
use slotmap::SecondaryMap;
use smallvec::SmallVec;
use std::collections::hash_map::Entry;

/// Legs of one host and SSRC that are told apart. The RTP of further ones is nobody's, and is named as not checked.
const MAX_NAMESAKES: usize = 64;
/// A participant keeps its first SSRC and its latest ones: some servers give it a new one with each grant.
const MAX_SSRCS: usize = 4;

type Candidates = SmallVec<[LegKey; 2]>;

/// The legs between one client host and one server host.
#[derive(Default)]
struct Pair {
    legs: Candidates,
    count: u32,
    /// How many have a known SSRC.
    named: u32,
    /// The latest grantees whose RTP has not been found.
    grantees: Candidates,
}

#[derive(Default)]
pub struct Speakers {
    ssrcs: SecondaryMap<LegKey, SmallVec<[u32; MAX_SSRCS]>>,
    by_client: HashMap<(Host, u32), Candidates>,
    /// How many participants of a server have an SSRC, and the latest of them.
    by_server: HashMap<(Host, u32), (u32, LegKey)>,
    pairs: HashMap<(Host, Host), Pair>,
}

fn hosts(leg: &Leg) -> (Host, Host) {
    (leg.client().host, leg.server().host)
}

fn push_latest(legs: &mut Candidates, key: LegKey) {
    legs.retain(|other| *other != key);
    if legs.len() >= MAX_NAMESAKES {
        legs.remove(0);
    }
    legs.push(key);
}

/// Updates an entry, and drops it if `update` says that it is now empty.
fn release<K, V>(entry: Entry<'_, K, V>, update: impl FnOnce(&mut V) -> bool) {
    if let Entry::Occupied(mut entry) = entry
        && update(entry.get_mut())
    {
        entry.remove();
    }
}

impl Speakers {
    pub fn has(&self, key: LegKey, ssrc: u32) -> bool {
        self.ssrcs.get(key).is_some_and(|ssrcs| ssrcs.contains(&ssrc))
    }

    pub fn namesakes(&self, client: Host, ssrc: u32) -> &[LegKey] {
        self.by_client.get(&(client, ssrc)).map_or(&[], |legs| legs)
    }

    /// How many participants of a server have this SSRC.
    pub fn sharing(&self, server: Host, ssrc: u32) -> u32 {
        self.by_server.get(&(server, ssrc)).map_or(0, |&(count, _)| count)
    }

    /// The participant of a server that alone has this SSRC.
    pub fn sole(&self, server: Host, ssrc: u32) -> Option<LegKey> {
        let &(count, key) = self.by_server.get(&(server, ssrc))?;
        (count == 1 && self.has(key, ssrc)).then_some(key)
    }

    pub fn between(&self, client: Host, server: Host) -> &[LegKey] {
        self.pairs.get(&(client, server)).map_or(&[], |pair| &pair.legs)
    }

    /// Some leg between these hosts has shown its SSRC, and some has not.
    pub fn has_unnamed(&self, leg: &Leg) -> bool {
        self.pairs.get(&hosts(leg)).is_some_and(|pair| (1..pair.count).contains(&pair.named))
    }

    pub fn grantees(&self, client: Host, server: Host) -> &[LegKey] {
        self.pairs.get(&(client, server)).map_or(&[], |pair| &pair.grantees)
    }

    pub fn list(&mut self, key: LegKey, leg: &Leg) {
        self.ssrcs.insert(key, SmallVec::new());
        let pair = self.pairs.entry(hosts(leg)).or_default();
        pair.count += 1;
        push_latest(&mut pair.legs, key);
    }

    pub fn on_grant(&mut self, key: LegKey, leg: &Leg) {
        self.pairs.get_mut(&hosts(leg)).into_iter().for_each(|pair| push_latest(&mut pair.grantees, key));
    }

    /// A participant's RTP may come under this SSRC.
    pub fn learn(&mut self, key: LegKey, leg: &Leg, ssrc: u32) {
        let Some(ssrcs) = self.ssrcs.get_mut(key).filter(|ssrcs| !ssrcs.contains(&ssrc)) else { return };
        self.pairs.entry(hosts(leg)).and_modify(|pair| pair.named += u32::from(ssrcs.is_empty()));
        let oldest = (ssrcs.len() == MAX_SSRCS).then(|| ssrcs.remove(1));
        ssrcs.push(ssrc);
        oldest.into_iter().for_each(|oldest| self.forget(key, leg, oldest));
        let sharing = self.by_server.entry((leg.server().host, ssrc)).or_default();
        *sharing = (sharing.0 + 1, key);
        push_latest(self.by_client.entry((leg.client().host, ssrc)).or_default(), key);
    }

    fn forget(&mut self, key: LegKey, leg: &Leg, ssrc: u32) {
        release(self.by_client.entry((leg.client().host, ssrc)), |legs| {
            legs.retain(|other| *other != key);
            legs.is_empty()
        });
        release(self.by_server.entry((leg.server().host, ssrc)), |(count, _)| {
            *count -= 1;
            *count == 0
        });
    }

    pub fn unlist(&mut self, key: LegKey, leg: &Leg) {
        let Some(ssrcs) = self.ssrcs.remove(key) else { return };
        ssrcs.iter().for_each(|&ssrc| self.forget(key, leg, ssrc));
        release(self.pairs.entry(hosts(leg)), |pair| {
            pair.legs.retain(|other| *other != key);
            pair.grantees.retain(|other| *other != key);
            (pair.count, pair.named) = (pair.count - 1, pair.named - u32::from(!ssrcs.is_empty()));
            pair.count == 0
        });
    }
}
