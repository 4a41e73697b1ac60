//! What several capture points have shown of each party: which point is nearest to it, and what was lost on its way.

use crate::calls::Side;
use crate::capture::points::{Layout, Passage, PathEnd};
use crate::capture::time::{LONG_AGO, NEVER, Nanos, SECOND};
use crate::capture::{Endpoint, Host};
use crate::wire::{Kind, Protocol};
use foldhash::{HashMap, HashSet};

/// An address is forgotten when it has been quiet for longer than any leg is followed.
const MAX_QUIET: Nanos = 400 * SECOND;

pub struct KnownEnd {
    pub end: PathEnd,
    /// Two points or more were capturing on the path of its latest message.
    pub has_two_points: bool,
    active_at: Nanos,
    /// When the network last lost a message from it or to it.
    pub lost_at: Nanos,
    /// When a message last passed to it or from it that may have been lost after all.
    pub unsure_at: Nanos,
    /// If a message that sets up or ends a call on a pre-established session is lost, the two ends may disagree on
    /// whether there is a call until one is acknowledged. `NEVER` while none is.
    pub call_in_doubt_until: Nanos,
}

/// The point nearest to each party, by the party's address.
pub struct NearestPoints {
    pub ends: HashMap<Endpoint, KnownEnd>,
    /// When a message was last lost on a leg that has this host at this side. A host that is at both sides is a relay.
    pub lost_at_side: HashMap<(Host, Side), Nanos>,
    /// The point nearest to each host at an end of a path that passes two points.
    pub host_points: HashMap<Host, usize>,
    /// Each host with the points that have been the nearest to it on some path.
    pub seen_from: HashSet<(Host, usize)>,
    /// The relays that no point is close to.
    pub distant_relays: HashSet<Host>,
    swept_at: Nanos,
    /// By point: the control messages that it has failed to record.
    pub unrecorded: Vec<u64>,
}

impl NearestPoints {
    pub fn new(layout: &Layout) -> Self {
        Self {
            ends: HashMap::default(),
            lost_at_side: HashMap::default(),
            host_points: HashMap::default(),
            seen_from: HashSet::default(),
            distant_relays: layout.distant_relays(),
            swept_at: 0,
            unrecorded: vec![0; layout.points.len()],
        }
    }

    /// A message passes between a sender and a receiver. A server has one address for many legs, so a leg that only one
    /// point sees does not change what is known of it.
    pub fn on_message(&mut self, kind: Kind, addresses: [Endpoint; 2], passage: &Passage, now: Nanos) {
        for (address, end) in addresses.into_iter().zip(passage.ends) {
            let new = KnownEnd {
                end,
                has_two_points: false,
                active_at: now,
                lost_at: LONG_AGO,
                unsure_at: LONG_AGO,
                call_in_doubt_until: LONG_AGO,
            };
            let known = self.ends.entry(address).or_insert_with(|| {
                self.seen_from.insert((address.host, end.point));
                new
            });
            if end.point != known.end.point {
                self.seen_from.insert((address.host, end.point));
            }
            if passage.has_two_points && !known.has_two_points {
                self.host_points.insert(address.host, end.point);
            }
            known.has_two_points = passage.has_two_points;
            known.active_at = now;
            if passage.has_two_points {
                known.end = end;
            }
            if !passage.losses.is_empty() {
                known.lost_at = now;
            }
            if passage.may_be_lost {
                known.unsure_at = now;
            }
            if kind.spec().protocol == Protocol::Session && !passage.losses.is_empty() {
                known.call_in_doubt_until = NEVER;
            } else if kind == Kind::SessionAck {
                known.call_in_doubt_until = known.call_in_doubt_until.min(now);
            }
        }
        if now - self.swept_at > MAX_QUIET {
            self.lost_at_side.retain(|_, &mut at| now - at <= MAX_QUIET);
            self.swept_at = now;
            self.ends.retain(|_, known| now - known.active_at <= MAX_QUIET);
        }
    }

    /// The network has lost a message between a client and a server, in either direction.
    pub fn on_loss(&mut self, client: Host, server: Host, now: Nanos) {
        if client != server {
            self.lost_at_side.extend([((client, Side::Client), now), ((server, Side::Server), now)]);
        }
    }
}
