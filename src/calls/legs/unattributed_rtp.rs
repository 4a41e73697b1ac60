//! The RTP that no leg is known to own. It may be speech that seems to be missing, but only if it comes from a host
//! that the call's speech can come from.

use crate::capture::Host;
use crate::capture::time::{LONG_AGO, Nanos};
use foldhash::HashMap;
use smallvec::SmallVec;

/// With more media hosts than this, a server's speech is taken to come from any host.
const MAX_MEDIA_HOSTS: usize = 8;
/// Beyond this many servers with media hosts, the same holds for the further ones.
const MAX_SERVERS: usize = 4_096;

#[derive(Default)]
pub struct UnattributedRtp {
    /// The time of the latest packet, by its destination.
    to_host: HashMap<Host, Nanos>,
    /// The same by its source and its destination.
    between_hosts: HashMap<(Host, Host), Nanos>,
    /// For each floor control server, the other hosts to which its participants have sent their RTP.
    media_hosts: HashMap<Host, SmallVec<[Host; 2]>>,
}

impl UnattributedRtp {
    pub fn on_packet(&mut self, from: Host, to: Host, now: Nanos) {
        self.to_host.insert(to, now);
        self.between_hosts.insert((from, to), now);
    }

    pub fn add_media_host(&mut self, server: Host, media_host: Host) {
        if media_host != server && self.media_hosts.len() < MAX_SERVERS {
            let hosts = self.media_hosts.entry(server).or_default();
            if hosts.len() <= MAX_MEDIA_HOSTS && !hosts.contains(&media_host) {
                hosts.push(media_host);
            }
        }
    }

    pub fn last_to(&self, host: Host) -> Nanos {
        self.to_host.get(&host).copied().unwrap_or(LONG_AGO)
    }

    /// When a client's host was last sent such RTP by a server, or by one of that server's media hosts.
    pub fn last_from_server(&self, server: Host, client: Host) -> Nanos {
        let media_hosts = self.media_hosts.get(&server).map_or(&[][..], |hosts| hosts);
        if media_hosts.len() > MAX_MEDIA_HOSTS || self.media_hosts.len() >= MAX_SERVERS {
            return self.last_to(client);
        }
        let times = media_hosts.iter().chain([&server]).filter_map(|&from| self.between_hosts.get(&(from, client)));
        times.copied().max().unwrap_or(LONG_AGO)
    }

    /// When a client's host last sent such RTP to its server.
    pub fn last_to_server(&self, client: Host, server: Host) -> Nanos {
        self.between_hosts.get(&(client, server)).copied().unwrap_or(LONG_AGO)
    }

    pub fn forget_before(&mut self, since: Nanos) {
        self.to_host.retain(|_, at| *at >= since);
        self.between_hosts.retain(|_, at| *at >= since);
    }
}
