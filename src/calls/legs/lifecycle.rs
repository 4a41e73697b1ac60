//! Opens, ends and closes legs, and finds the calls that have closed.
//!
//! A leg's call *ends* when signalling says so. The leg then stays live, to catch late messages, until it is *closed*.

use super::{LegDirectory, Legs};
use crate::calls::events::{CallEvent, CloseReason};
use crate::calls::leg::{EndedBy, Leg, LegId, LegKey};
use crate::calls::limits::{Limit, LimitHits};
use crate::calls::party::{Party, Role, Side};
use crate::capture::Count;
use crate::capture::time::{LONG_AGO, Nanos};
use crate::wire::Kind;
use foldhash::HashSet;
use std::collections::BTreeMap;

/// Each leg takes about 3 KiB.
const LEGS: Limit = Limit::large("live legs", 250_000, "packet");
const LEG_IDS: Limit = Limit::new("legs in one run", LegId::MAX as usize, "packet");

/// Counts the legs of which the capture shows too little.
#[derive(Clone, Copy, Debug, Default)]
pub struct CaptureGaps {
    /// Legs of which the capture has one direction only, although a check needs the other.
    pub one_way: Count,
    /// Legs that carry several calls, with no SDP to tell the calls apart.
    pub shared_ports: Count,
    /// Legs that have had a whole turn, and whose RTP is not in the capture.
    pub without_media: Count,
    /// Such legs whose RTP may be in the capture, but cannot be told from that of others.
    pub unsure_media: Count,
}

impl Legs<'_> {
    /// Opens a leg in a call of its own. No route leads to the leg yet. Gives `None` at the limit on legs.
    pub(in crate::calls) fn open(&mut self, client: Party, server: Party) -> Option<LegKey> {
        if !self.admits(&LEGS, self.legs.len()) || !self.admits(&LEG_IDS, self.directory.count()) {
            return None;
        }
        let is_on_network = client.role == Role::Participant;
        let parties = [client, server];
        let stated_roles =
            if is_on_network { parties.map(|party| self.settings.role(party.address)) } else { [None; 2] };
        let key = self.legs.insert_with_key(|key| {
            Leg::new(self.directory.add(key, client, server.address), parties, stated_roles, self.now)
        });
        self.membership.add(key);
        if is_on_network {
            self.host_index.add_leg(key, &self.legs[key]);
        }
        Some(key)
    }

    /// Two legs have turned out to be one. Closes `other`, and lets `kept` stand for both.
    pub(in crate::calls) fn merge(&mut self, kept: LegKey, other: LegKey) {
        self.prove_same_call(kept, other);
        if let Some([kept, other]) = self.legs.get_disjoint_mut([kept, other]) {
            kept.absorb(other);
        }
        self.close(other, CloseReason::Mistaken);
        self.directory.replace(self.legs[other].id(), self.legs[kept].id());
    }

    /// The leg `new` carries the next call on the ports of `old`, and takes over what is known of those.
    pub(in crate::calls) fn inherit(&mut self, new: LegKey, old: LegKey) {
        if let Some([new, old]) = self.legs.get_disjoint_mut([new, old]) {
            new.inherit(old);
        }
    }

    /// Ends the call for one leg. Messages that are on their way may still pass for the time `grace`.
    pub(in crate::calls) fn end_call(&mut self, key: LegKey, by: EndedBy, grace: Nanos) {
        let Some(leg) = self.legs.get_mut(key).filter(|leg| !leg.is_closed()) else { return };
        let had_ended = leg.has_ended();
        leg.end_call(self.now, by, self.now.at + grace);
        if !had_ended {
            self.emit(CallEvent::Ended(key));
        }
    }

    /// Takes a leg out of all indexes, and completes its entry in the directory.
    pub(in crate::calls) fn close(&mut self, key: LegKey, reason: CloseReason) {
        if self.is_live(key) {
            self.close_with_others(key, reason);
            self.host_index.remove_leg(key, &self.legs[key]);
        }
    }

    /// Closes one of the live legs that are closed at one time. The host index keeps them until all events are taken,
    /// since what waits for one of them is settled by its neighbours too.
    pub(in crate::calls) fn close_with_others(&mut self, key: LegKey, reason: CloseReason) {
        self.review_guess(key);
        self.legs[key].mark_closed();
        let next_on_port = self.other_member_on_server_port(key);
        self.routes.remove(key, self.legs[key].server(), next_on_port);
        if reason != CloseReason::Mistaken {
            self.count_capture_gaps(key);
        }
        self.complete_entry(key);
        self.closed.push(key);
        self.awaiting_call.push(self.legs[key].id());
        self.emit(CallEvent::Closed(key, reason));
    }

    /// A live leg of the same call on the same server port. Only the last two members of the call are tried.
    fn other_member_on_server_port(&self, key: LegKey) -> Option<LegKey> {
        let server = self[key].server();
        let mut last_members = self.members(self.call(key)).iter().rev().take(2).copied();
        last_members.find(|&other| self.live(other).is_some_and(|other| other.server() == server))
    }

    fn count_capture_gaps(&mut self, key: LegKey) {
        let leg = &self.legs[key];
        if leg.needs_both_directions() && !self.directions.is_two_way(leg) {
            self.capture_gaps.one_way.add(leg.history().first());
        }
        let has_had_whole_turn = leg.history().latest(Kind::Granted).at != LONG_AGO && !leg.has_open_grant();
        if has_had_whole_turn && leg.needs_both_directions() && !leg.uplink_rtp().is_followed() {
            let granted = leg.history().latest(Kind::Granted);
            if self.unattributed_rtp.last_between(leg.client().host, leg.server().host) >= granted.at
                || leg.uplink_rtp().was_lost()
            {
                self.capture_gaps.unsure_media.add(granted);
            } else {
                self.capture_gaps.without_media.add(granted);
            }
        }
        if leg.header_ssrcs().show_several_calls() {
            self.capture_gaps.shared_ports.add(leg.history().first());
        }
    }

    /// Writes to the directory who a leg was, and which call it was in.
    fn complete_entry(&mut self, key: LegKey) {
        let leg = &self.legs[key];
        let leg_id = leg.id();
        let ssrc = leg.header_ssrcs().ssrc(Side::Client).or(leg.talker_name().ssrc);
        self.directory.complete(leg_id, leg.party(Side::Client), ssrc, leg.user().map(|user| &*user.id));
        self.directory.set_end(leg_id, leg.call_end());
        let same_call = self.membership.on_leg_closed(key, leg_id);
        self.directory.join(leg_id, same_call);
        let upper_id = self.upper_ids.remove(key).unwrap_or(leg_id);
        self.directory.join(leg_id, upper_id);
    }

    /// Gives the legs of each call that has closed since the last time. A call is closed once all its legs are, and
    /// no live leg is proven or guessed to be in it.
    pub(in crate::calls) fn take_closed_calls(&mut self) -> Vec<Vec<LegId>> {
        if self.awaiting_call.is_empty() {
            return Vec::new();
        }
        // Each call is known here by its earliest leg.
        let mut open_calls = HashSet::default();
        for (key, leg) in &self.legs {
            let linked_legs = self.membership.directory_links(key).chain(self.upper_ids.get(key).copied());
            for leg_id in linked_legs.chain([leg.id()]) {
                open_calls.insert(self.directory.earliest_in_call(leg_id));
            }
        }
        let mut closed_calls: BTreeMap<LegId, Vec<LegId>> = BTreeMap::new();
        for leg_id in std::mem::take(&mut self.awaiting_call) {
            let call = self.directory.earliest_in_call(leg_id);
            if open_calls.contains(&call) {
                self.awaiting_call.push(leg_id);
            } else {
                closed_calls.entry(call).or_default().push(leg_id);
            }
        }
        closed_calls.into_values().collect()
    }

    pub(in crate::calls) fn gaps(&self) -> (CaptureGaps, LimitHits) {
        (self.capture_gaps, self.limit_hits.clone())
    }

    pub(in crate::calls) fn finish(mut self) -> LegDirectory {
        self.directory.number_calls();
        self.directory
    }
}
