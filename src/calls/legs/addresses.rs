//! Keeps the routes and the host index in step with a leg's addresses.

use super::Legs;
use super::routes::{AlternateFlow, Discriminator, UdpFlow};
use crate::calls::leg::LegKey;
use crate::calls::limits::Limit;
use crate::calls::party::Side;
use crate::capture::Endpoint;
use crate::capture::time::Nanos;

/// Beyond this limit, a flow on other ports becomes a leg of its own.
const ALTERNATE_FLOWS: Limit = Limit::new("flows on a second port", 1 << 18, "packet");

impl Legs<'_> {
    /// Makes the leg's two flows lead to it. `discriminators` are by the side that sends.
    pub(in crate::calls) fn set_routes(&mut self, key: LegKey, discriminators: [Discriminator; 2]) {
        let shares_ports = discriminators.iter().any(|it| matches!(it, Discriminator::Ssrc(_)));
        self.legs[key].set_shares_ports(shares_ports);
        self.routes.set(key, &self.legs[key], discriminators);
    }

    /// Attributes the messages on `flow` to one side of a leg, since SDP says whose they are.
    pub(in crate::calls) fn add_alternate_flow_by_sdp(&mut self, flow: UdpFlow, key: LegKey, from: Side) {
        let main_flow = UdpFlow::sent_by(&self[key], from);
        self.add_alternate_flow(flow, key, AlternateFlow { main_flow, used_at: self.now.at, is_by_sdp: true });
    }

    /// Attributes the messages on `flow` to one side of a leg, since one of them answers a message of that leg.
    pub(in crate::calls) fn add_alternate_flow_by_answer(&mut self, flow: UdpFlow, key: LegKey, from: Side) {
        let main_flow = UdpFlow::sent_by(&self[key], from);
        self.add_alternate_flow(flow, key, AlternateFlow { main_flow, used_at: self.now.at, is_by_sdp: false });
    }

    fn add_alternate_flow(&mut self, flow: UdpFlow, key: LegKey, alternate: AlternateFlow) {
        let leg = &mut self.legs[key];
        if flow.src != leg.client() && flow.dst != leg.client() {
            leg.on_message_with_other_port(self.now.at);
        }
        if self.admits(&ALTERNATE_FLOWS, self.routes.alternate_count()) {
            self.routes.set_alternate(flow, alternate);
        }
    }

    /// A message has come on `flow`. If that is an alternate flow, either renews it or drops it.
    /// `is_awaited` says whether a new SIP dialog waits for floor control on the flow's addresses.
    pub(in crate::calls) fn review_alternate_flow(&mut self, flow: UdpFlow, is_awaited: impl Fn() -> bool) {
        let Some(alternate) = self.routes.alternate(flow) else { return };
        let still_holds = self.routes.find(alternate.main_flow).is_some_and(|(key, from)| {
            let leg = &self[key];
            let has_sent_otherwise = leg.history().sent_at(from) > alternate.used_at && self.now.at > alternate.used_at;
            let is_next_call = leg.has_ended() && is_awaited();
            // With a second client on the host, the host and the server's port no longer tell whose the flow is.
            let is_ambiguous = leg.client() != flow.ends(from).client && self.has_other_client_on_host(key);
            !(has_sent_otherwise || is_next_call || is_ambiguous)
        });
        if still_holds {
            self.routes.set_alternate(flow, AlternateFlow { used_at: alternate.used_at.max(self.now.at), ..alternate });
        } else {
            self.routes.remove_alternate(flow);
        }
    }

    /// Moves a leg to other addresses. With a `grace`, the old flows become alternate flows, and for that long each
    /// side may use the old and the new flow in turn. Without one, the old flows no longer lead to the leg.
    pub(in crate::calls) fn relocate(&mut self, key: LegKey, client: Endpoint, server: Endpoint, grace: Option<Nanos>) {
        let leg = &self.legs[key];
        let discriminators = self.routes.discriminators(key);
        let rtp_ssrc = Some(leg.uplink_rtp().ssrc()).filter(|&ssrc| self.host_index.has_ssrc(key, ssrc));
        let ssrcs = [leg.header_ssrcs().ssrc(Side::Client), leg.talker_name().ssrc, rtp_ssrc];
        let old_flows = Side::BOTH.map(|from| UdpFlow::sent_by(leg, from));

        self.host_index.remove_leg(key, leg);
        if leg.server() != server {
            self.routes.remove(key, leg.server(), None);
            self.routes.set_latest_on_port(server, key);
        }
        self.legs[key].set_address(Side::Client, client);
        self.legs[key].set_address(Side::Server, server);
        self.host_index.add_leg(key, &self.legs[key]);
        for ssrc in ssrcs.into_iter().flatten() {
            self.learn_ssrc(key, ssrc);
        }
        self.set_routes(key, discriminators);

        for from in Side::BOTH {
            let old_flow = old_flows[from as usize];
            if let Some(grace) = grace {
                let main_flow = UdpFlow::sent_by(&self[key], from);
                let alternate = AlternateFlow { main_flow, used_at: self.now.at + grace, is_by_sdp: false };
                self.routes.set_alternate(old_flow, alternate);
            } else {
                self.routes.remove_alternate(old_flow);
            }
        }
    }
}
