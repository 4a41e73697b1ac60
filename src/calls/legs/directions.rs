//! Which directions of traffic the capture shows. A missing answer proves nothing in a direction that it lacks.

use crate::calls::leg::Leg;
use crate::calls::party::Side;
use crate::capture::Host;
use crate::capture::time::Nanos;
use foldhash::HashMap;

/// Beyond this many entries, a further leg counts as seen both ways only if both its ends have sent on it.
const MAX_ENTRIES: usize = 1 << 18;
/// Up to this many pairs of hosts are kept however long they have been quiet.
const KEPT_PAIRS: usize = 8_192;

#[derive(Default)]
pub struct SeenDirections {
    /// The source and the destination hosts of packets other than floor control, and when the latest was seen.
    host_pairs: HashMap<(Host, Host), Nanos>,
    /// For each floor control server, by side, whether that side has been seen sending on any of the server's legs.
    servers: HashMap<Host, [bool; 2]>,
}

impl SeenDirections {
    pub fn on_packet(&mut self, src: Host, dst: Host, now: Nanos) {
        if self.host_pairs.len() < MAX_ENTRIES {
            self.host_pairs.insert((src, dst), now);
        }
    }

    pub fn forget_before(&mut self, since: Nanos, has_leg: impl Fn(Host, Host) -> bool) {
        if self.host_pairs.len() > KEPT_PAIRS {
            self.host_pairs.retain(|&(src, dst), at| *at >= since || has_leg(src, dst) || has_leg(dst, src));
        }
    }

    /// Records that the side `from` has sent a control message on a leg of this server.
    pub fn on_message(&mut self, server: Host, from: Side) {
        if self.servers.len() < MAX_ENTRIES {
            self.servers.entry(server).or_default()[from as usize] = true;
        }
    }

    /// Whether a host has been the server of a leg with a control message.
    pub fn is_server(&self, host: Host) -> bool {
        self.servers.contains_key(&host)
    }

    /// Whether the capture can be trusted to show both directions of a leg: it has packets both ways between the leg's
    /// hosts, or control messages both to and from the leg's server.
    pub fn is_two_way(&self, leg: &Leg) -> bool {
        let is_seen = |from: Side| {
            let src = leg.address(from).host;
            let dst = leg.address(from.other()).host;
            leg.history().has_sent(from) || src != dst && self.host_pairs.contains_key(&(src, dst))
        };
        is_seen(Side::Client) && is_seen(Side::Server) || self.servers.get(&leg.server().host) == Some(&[true; 2])
    }
}
