//! What several capture points have shown of each party: which point is nearest to it, and what was lost on its way.

use crate::calls::Side;
use crate::capture::points::{Layout, MAX_QUIET, Passage, PathEnd};
use crate::capture::time::{LONG_AGO, NEVER, Nanos};
use crate::capture::{Endpoint, Host};
use crate::wire::{Kind, Protocol};
use foldhash::{HashMap, HashSet};
use smallvec::SmallVec;

/// More than a server sends in one grace period.
const MAX_LOST_REVOKES: usize = 16;

pub struct KnownEnd {
    pub end: PathEnd,
    /// Two points or more were capturing on the path of its latest message.
    pub has_two_points: bool,
    active_at: Nanos,
    /// When the network last lost a message from it or to it.
    pub lost_at: Nanos,
    /// When the network has lately lost a Floor Revoke from it or to it.
    pub revokes_lost_at: SmallVec<[Nanos; 2]>,
    /// When a message last passed to it or from it that may have been lost after all.
    pub unsure_at: Nanos,
    /// If a message that sets up or ends a call on a pre-established session is lost, the two ends may disagree on
    /// whether there is a call until one is acknowledged. `NEVER` while none is.
    call_in_doubt_until: Nanos,
    /// A Connect or Disconnect has passed one point only, and no Acknowledgement has followed.
    awaits_acknowledgement: bool,
}

impl KnownEnd {
    /// Whether the two ends may have disagreed, after this time, on whether there is a call.
    pub fn is_call_in_doubt_after(&self, time: Nanos) -> bool {
        self.call_in_doubt_until > time || self.awaits_acknowledgement
    }
}

/// The point nearest to each party, by the party's address.
pub struct NearestPoints {
    pub ends: HashMap<Endpoint, KnownEnd>,
    /// When a message was last lost on a leg that has this host at this side. A host that is at both sides is a relay.
    pub lost_at_side: HashMap<(Host, Side), Nanos>,
    /// The same for a message that may have been lost.
    pub unsure_at_side: HashMap<(Host, Side), Nanos>,
    /// By the host of their server: the clients that have lost a message which sets up or ends a call.
    clients_in_doubt: HashMap<Host, HashSet<Endpoint>>,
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
            unsure_at_side: HashMap::default(),
            clients_in_doubt: HashMap::default(),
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
                revokes_lost_at: SmallVec::new(),
                unsure_at: LONG_AGO,
                call_in_doubt_until: LONG_AGO,
                awaits_acknowledgement: false,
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
                if kind == Kind::Revoke {
                    known.revokes_lost_at.drain(..known.revokes_lost_at.len().saturating_sub(MAX_LOST_REVOKES));
                    known.revokes_lost_at.push(now);
                }
            }
            if passage.may_be_lost {
                known.unsure_at = now;
            }
            if kind.spec().protocol == Protocol::Session {
                known.awaits_acknowledgement = !passage.has_two_points && kind != Kind::SessionAck;
                if !passage.losses.is_empty() {
                    known.call_in_doubt_until = NEVER;
                } else if kind == Kind::SessionAck {
                    known.call_in_doubt_until = known.call_in_doubt_until.min(now);
                }
            }
        }
        if now - self.swept_at > MAX_QUIET {
            self.lost_at_side.retain(|_, &mut at| now - at <= MAX_QUIET);
            self.unsure_at_side.retain(|_, &mut at| now - at <= MAX_QUIET);
            self.swept_at = now;
            self.ends.retain(|_, known| now - known.active_at <= MAX_QUIET);
            self.clients_in_doubt.retain(|_, clients| {
                clients.retain(|client| {
                    self.ends.get(client).is_some_and(|it| it.is_call_in_doubt_after(now - MAX_QUIET))
                });
                !clients.is_empty()
            });
        }
    }

    /// The network has lost a message between a client and a server, in either direction, or may have unless the loss
    /// `is_sure`.
    pub fn on_loss(&mut self, kind: Kind, client: Endpoint, server: Host, is_sure: bool, now: Nanos) {
        if client.host == server {
            return;
        }
        let at_side = if is_sure { &mut self.lost_at_side } else { &mut self.unsure_at_side };
        at_side.extend([((client.host, Side::Client), now), ((server, Side::Server), now)]);
        if is_sure && kind.spec().protocol == Protocol::Session {
            self.clients_in_doubt.entry(server).or_default().insert(client);
        }
    }

    /// Whether a server and one of its clients may have disagreed, after this time, on whether there is a call.
    pub fn has_client_in_doubt(&self, server: Host, time: Nanos) -> bool {
        let clients = self.clients_in_doubt.get(&server).into_iter().flatten();
        clients.filter_map(|client| self.ends.get(client)).any(|known| known.is_call_in_doubt_after(time))
    }
}
