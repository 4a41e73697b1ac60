//! Gives a flow that is seen on both sides of a NAT one pair of addresses.

use super::evidence::{entry, pair};
use crate::capture::address::{Endpoint, Host};
use crate::capture::datagram::Flow;
use crate::capture::time::{Nanos, SECOND};
use foldhash::HashMap;

/// Flows remembered, counting each direction and each side of a NAT. If dropping the idle ones leaves too little room,
/// all addresses are chosen anew, which is reported as `capture-limit`.
pub const MAX_ALIASES: usize = 262_144;
/// A NAT gives the port of a flow that has been quiet this long to another.
const IDLE: Nanos = 300 * SECOND;

#[derive(Default)]
pub struct FlowAliases {
    /// The addresses by which a flow goes, and when it was last seen.
    flows: HashMap<Flow, (Flow, Nanos)>,
    /// Of two addresses of one host, the one that was chosen last.
    hosts: HashMap<(Host, Host), Host>,
    /// Flows forgotten to make room.
    pub over_limit: u64,
}

impl FlowAliases {
    /// The addresses by which this flow has gone so far.
    pub fn get(&mut self, flow: Flow, now: Nanos) -> Option<Flow> {
        let (name, seen) = self.flows.get_mut(&flow).filter(|(_, seen)| now - *seen <= IDLE)?;
        *seen = now;
        Some(*name)
    }

    pub fn set(&mut self, flow: Flow, name: Flow, now: Nanos) {
        if self.flows.len() >= MAX_ALIASES {
            self.flows.retain(|_, (_, seen)| now - *seen <= IDLE);
            if self.flows.len() > MAX_ALIASES / 2 {
                self.over_limit += self.flows.drain().filter(|(flow, (name, _))| flow != name).count() as u64;
            }
        }
        self.flows.extend([(flow, (name, now)), ((flow.1, flow.0), ((name.1, name.0), now))]);
    }

    /// Settles the addresses of a packet that was seen on these flows, the caller's choice first. A flow keeps those
    /// that it has. A new one takes those that signalling names, or else the side on which its hosts are known.
    pub fn unite(&mut self, flows: &[Flow], is_named: &mut dyn FnMut(Endpoint) -> bool, now: Nanos) {
        let known = flows.iter().find_map(|&flow| self.get(flow, now));
        let name = known.unwrap_or_else(|| {
            let is_chosen = |host, other| self.hosts.get(&pair(host, other)) == Some(&host);
            let merit = |&(src, dst): &Flow| {
                let usual = flows.iter().any(|it| is_chosen(src.host, it.0.host) || is_chosen(dst.host, it.1.host));
                (u8::from(is_named(src)) + u8::from(is_named(dst)), usual)
            };
            flows.iter().copied().rev().max_by_key(merit).unwrap_or_default()
        });
        for &flow in flows {
            if self.get(flow, now) != Some(name) {
                self.set(flow, name, now);
                for (other, host) in [(flow.0.host, name.0.host), (flow.1.host, name.1.host)] {
                    if other != host {
                        *entry(&mut self.hosts, pair(host, other)) = host;
                    }
                }
            }
        }
    }
}
