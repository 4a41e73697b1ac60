//! The BYEs of dialogs whose SDP the capture lacks. Each may end the call of any leg of its hosts.

use crate::capture::Host;
use crate::capture::time::Nanos;
use foldhash::HashMap;
use std::collections::VecDeque;
use std::ops::RangeInclusive;

const MAX_HOSTS: usize = 65_536;
const MAX_PER_HOST: usize = 16;

/// By host, when it last sent or was sent such a BYE or the response to one, the oldest first.
#[derive(Default)]
pub struct UnmatchedByes(HashMap<Host, VecDeque<Nanos>>);

impl UnmatchedByes {
    pub fn add(&mut self, host: Host, now: Nanos) {
        if self.0.len() < MAX_HOSTS || self.0.contains_key(&host) {
            let times = self.0.entry(host).or_default();
            if times.len() == MAX_PER_HOST {
                times.pop_front();
            }
            times.push_back(now);
        }
    }

    pub fn has_any(&self, host: Host, span: &RangeInclusive<Nanos>) -> bool {
        self.0.get(&host).is_some_and(|times| times.iter().any(|at| span.contains(at)))
    }

    pub fn forget_before(&mut self, since: Nanos, is_kept: impl Fn(Host) -> bool) {
        self.0.retain(|&host, times| times.back() >= Some(&since) || is_kept(host));
    }
}
