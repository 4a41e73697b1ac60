//! Finds the dialog of a leg where SDP has host names in place of addresses. A capture cannot resolve a name, so the
//! ports decide.

use super::SipDialogs;
use super::dialog::DialogEnd;
use crate::calls::legs::LegAddresses;
use crate::calls::only::only;
use crate::capture::Endpoint;
use crate::wire::sdp::NO_HOST;

impl SipDialogs {
    /// If one dialog with names fits the addresses of a new leg, gives that dialog those addresses.
    pub(super) fn resolve_names(&mut self, ends: LegAddresses) {
        let fits =
            |in_sdp: Option<Endpoint>, seen: Endpoint| in_sdp == Some(seen) || in_sdp == Some(NO_HOST.at(seen.port));
        let named_clients = self.listed_at(NO_HOST.at(ends.client.port));
        let clients_of_named_servers =
            self.listed_at(ends.client).filter(|client| client.peer().floor() == Some(NO_HOST.at(ends.server.port)));
        let candidates: Vec<_> = named_clients
            .filter(|client| client.floor() == Some(NO_HOST.at(ends.client.port)))
            .chain(clients_of_named_servers)
            .filter(|client| fits(client.floor(), ends.client))
            .filter(|client| client.peer().floor().is_none() || fits(client.peer().floor(), ends.server))
            .collect();
        // Many clients may have the same port. A client's SIP comes from its own host, unless it passes a proxy. In that
        // case both ports must be known, and must fit no other dialog.
        let by_sip_host = candidates.iter().find(|client| client.sip_host() == ends.client.host);
        let has_both_ports = |client: &&DialogEnd<'_>| client.peer().floor().is_some();
        let Some(&DialogEnd { key, party, .. }) = by_sip_host.or(only(candidates.iter()).filter(has_both_ports)) else {
            return;
        };
        self.dialogs[key].resolve_name(party, ends.client.host);
        self.dialogs[key].resolve_name(party.other(), ends.server.host);
        self.list_addresses(key);
    }
}
