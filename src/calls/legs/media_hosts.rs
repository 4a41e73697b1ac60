//! The hosts that handle a floor control server's RTP, where those are not the server's own host. Without SDP, such a
//! *media host* shows only by the RTP that the server's talkers send to it.

use crate::capture::Host;
use foldhash::HashMap;
use smallvec::SmallVec;

/// With more media hosts than this, a server's speech is taken to come from any host.
const MAX_MEDIA_HOSTS: usize = 8;
/// Beyond this many servers with media hosts, the same holds for every server.
const MAX_SERVERS: usize = 4_096;

#[derive(Default)]
pub struct MediaHosts {
    of_server: HashMap<Host, SmallVec<[Host; 2]>>,
    /// The server of each media host, or `None` if the host works for several.
    servers: HashMap<Host, Option<Host>>,
}

impl MediaHosts {
    pub fn add(&mut self, server: Host, media_host: Host) {
        if media_host == server || self.of_server.len() >= MAX_SERVERS {
            return;
        }
        let hosts = self.of_server.entry(server).or_default();
        if hosts.len() <= MAX_MEDIA_HOSTS && !hosts.contains(&media_host) {
            hosts.push(media_host);
            self.servers.entry(media_host).and_modify(|only| *only = None).or_insert(Some(server));
        }
    }

    /// `None` if the server's speech may come from any host.
    pub fn of(&self, server: Host) -> Option<&[Host]> {
        let hosts = self.of_server.get(&server).map_or(&[][..], |hosts| hosts);
        (hosts.len() <= MAX_MEDIA_HOSTS && self.of_server.len() < MAX_SERVERS).then_some(hosts)
    }

    /// The one server that a media host works for.
    pub fn server_of(&self, media_host: Host) -> Option<Host> {
        self.servers.get(&media_host).copied().flatten()
    }
}
