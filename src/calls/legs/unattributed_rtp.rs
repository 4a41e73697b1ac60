//! The RTP that may have a part in a call, although no leg of that call is known to own it. On its way to a client, such
//! RTP may be speech that seems to be missing. On its way to a server, it may be the source of what a listener is sent.

use crate::capture::Host;
use crate::capture::time::{LONG_AGO, Nanos};
use foldhash::HashMap;

/// Each map has the time of the latest packet that was reviewed.
#[derive(Default)]
pub struct UnattributedRtp {
    /// The RTP that no leg owns, by its destination.
    to_host: HashMap<Host, Nanos>,
    /// The same by its source and its destination.
    between_hosts: HashMap<(Host, Host), Nanos>,
    /// All RTP that may be a talker's, in whichever call, by the server that it goes to and its SSRC.
    by_server_and_ssrc: HashMap<(Host, u32), Nanos>,
}

impl UnattributedRtp {
    pub fn on_packet(&mut self, from: Host, to: Host, now: Nanos) {
        self.to_host.insert(to, now);
        self.between_hosts.insert((from, to), now);
    }

    pub fn on_possible_speech(&mut self, server: Host, ssrc: u32, now: Nanos) {
        self.by_server_and_ssrc.insert((server, ssrc), now);
    }

    pub fn last_to(&self, host: Host) -> Nanos {
        self.to_host.get(&host).copied().unwrap_or(LONG_AGO)
    }

    pub fn last_between(&self, from: Host, to: Host) -> Nanos {
        self.between_hosts.get(&(from, to)).copied().unwrap_or(LONG_AGO)
    }

    pub fn last_possible_speech(&self, server: Host, ssrc: u32) -> Nanos {
        self.by_server_and_ssrc.get(&(server, ssrc)).copied().unwrap_or(LONG_AGO)
    }

    pub fn forget_before(&mut self, since: Nanos) {
        self.to_host.retain(|_, at| *at >= since);
        self.between_hosts.retain(|_, at| *at >= since);
        self.by_server_and_ssrc.retain(|_, at| *at >= since);
    }
}
