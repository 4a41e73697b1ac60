//! Tells a copy from a packet that only looks like one: a repeat, a message to another recipient, a relayed packet.
//!
//! One pair of appearances seldom shows it. But a capture that doubles one packet doubles all that take the same way.

use super::fingerprint::{CLOSE, CLOSE_WITH_ID, LATENCY, PacketFingerprint};
use crate::capture::address::Host;
use crate::capture::datagram::ContentKind;
use crate::capture::time::Nanos;
use foldhash::HashMap;
use std::hash::Hash;

/// Entries of each table of hosts, pairs of hosts or flows. A full table is emptied, and is soon learnt again.
pub const MAX_HOSTS: usize = 65_536;
/// When this many different packets come again after the same delay, they are copies and not a protocol's repeats.
const SYSTEMATIC: u32 = 3;

/// How well two appearances fit, the best last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fit {
    /// The same flow at the same place at once, and no IP identification to go by.
    Again,
    /// Another flow at the same place, and the same IP identification.
    Renamed,
    /// The same flow, place and IP identification, but much later.
    Delayed,
    /// Another flow at another place, and no IP identification to go by.
    OtherPorts,
    OtherAddress,
    /// Another flow at another place, and the same IP identification.
    Translated,
    /// The same flow at another place, and no IP identification to go by.
    Elsewhere,
    /// The same flow and IP identification.
    Identical,
}

/// How a host sets the IP identification.
#[derive(Default)]
struct IpIdUsage {
    /// The identification and the payload's digest of the host's latest packet.
    last: (u16, u64),
    changes: u32,
    /// Different payloads in a row with one identification: it is constant, or counts for each recipient alike.
    reuses: u32,
}

/// The delay after which the packets between two hosts come again.
#[derive(Default)]
struct RecurringDelay {
    delay: Nanos,
    count: u32,
    digest: u64,
}

/// What suggests that two addresses are one host's.
#[derive(Default)]
struct SameHostSigns {
    send_alike: bool,
    receive_alike: bool,
}

#[derive(Default)]
pub struct CopyEvidence {
    senders: HashMap<Host, IpIdUsage>,
    delays: HashMap<(Host, Host), RecurringDelay>,
    same_host_signs: HashMap<(Host, Host), SameHostSigns>,
}

/// The value for a key, in a table that holds at most `MAX_HOSTS`.
pub fn entry<K: Hash + Eq, V: Default>(table: &mut HashMap<K, V>, key: K) -> &mut V {
    if table.len() >= MAX_HOSTS {
        table.clear();
    }
    table.entry(key).or_default()
}

pub fn pair(one: Host, other: Host) -> (Host, Host) {
    (one.min(other), one.max(other))
}

/// The hosts at each end at which two flows differ, and whether that is the source.
fn differences(old: &PacketFingerprint, new: &PacketFingerprint) -> impl Iterator<Item = ((Host, Host), bool)> {
    let ends = [(old.flow.0, new.flow.0, true), (old.flow.1, new.flow.1, false)];
    ends.into_iter().filter(|(a, b, _)| a != b).map(|(a, b, is_source)| (pair(a.host, b.host), is_source))
}

fn keeps_an_end(old: &PacketFingerprint, new: &PacketFingerprint) -> bool {
    old.flow.0 == new.flow.0 || old.flow.1 == new.flow.1
}

fn keeps_ports(old: &PacketFingerprint, new: &PacketFingerprint) -> bool {
    (old.flow.0.port, old.flow.1.port) == (new.flow.0.port, new.flow.1.port)
}

impl CopyEvidence {
    /// Learns from a packet how its sender sets the IP identification.
    pub fn note(&mut self, new: &PacketFingerprint) {
        if new.ip_id == 0 {
            return;
        }
        let sender = entry(&mut self.senders, new.flow.0.host);
        let (id, digest) = std::mem::replace(&mut sender.last, (new.ip_id, new.digest));
        sender.changes = sender.changes.saturating_add((id != new.ip_id).into());
        sender.reuses = sender.reuses.saturating_add((id == new.ip_id && digest != new.digest).into());
    }

    /// Whether both have the same IP identification, from a host that gives each packet its own.
    fn is_identified(&self, old: &PacketFingerprint, new: &PacketFingerprint) -> bool {
        let has_distinct_ids =
            |it: &IpIdUsage| it.reuses <= it.changes / 1_024 || old.flow == new.flow && it.changes > 1;
        old.has_id_of(new) && self.senders.get(&old.flow.0.host).is_none_or(has_distinct_ids)
    }

    /// The delay after which the packets between the hosts of this one are known to come again.
    fn delay(&self, new: &PacketFingerprint) -> Option<Nanos> {
        self.delays.get(&pair(new.flow.0.host, new.flow.1.host)).filter(|it| it.count >= SYSTEMATIC).map(|it| it.delay)
    }

    /// How well two appearances of one payload fit. `None` if they cannot be one packet.
    pub fn fit(&self, old: &PacketFingerprint, new: &PacketFingerprint) -> Option<Fit> {
        let is_identified = self.is_identified(old, new);
        let is_at_same_place = old.is_at_same_place(new);
        // A message that only one point has must not be paired with its repeat, or all later ones are too.
        let is_off_beat = |delay: Nanos| (delay - old.gap(new)).abs() > 2 * LATENCY;
        if !is_identified
            && new.content != ContentKind::Media
            && old.gap(new) > CLOSE
            && self.delay(new).is_some_and(is_off_beat)
        {
            return None;
        }
        let ids_differ = old.ip_id != new.ip_id && old.ip_id != 0 && new.ip_id != 0;
        if old.flow == new.flow {
            // Signalling that comes again at once is left to `SignallingHistory`, which can mark the copy as doubtful.
            let is_again = old.gap(new) <= CLOSE && new.content == ContentKind::Media;
            return if is_identified && is_at_same_place && old.gap(new) > CLOSE_WITH_ID {
                Some(Fit::Delayed)
            } else if is_identified {
                Some(Fit::Identical)
            } else if ids_differ {
                None
            } else if !is_at_same_place {
                Some(Fit::Elsewhere)
            } else {
                is_again.then_some(Fit::Again)
            };
        }
        if is_identified {
            return if is_at_same_place {
                (!old.is_relayed(new)).then_some(Fit::Renamed)
            } else {
                Some(Fit::Translated)
            };
        }
        let changes_version = old.flow.0.host.ip().is_ipv4() != new.flow.0.host.ip().is_ipv4();
        // A firewall may give a packet a new identification, but it takes no time over that.
        if is_at_same_place || old.is_relayed(new) || ids_differ && old.gap(new) > CLOSE {
            None
        } else if keeps_ports(old, new) {
            (keeps_an_end(old, new) || changes_version).then_some(Fit::OtherAddress)
        } else {
            keeps_an_end(old, new).then_some(Fit::OtherPorts)
        }
    }

    /// Learns from two appearances that fit: the delay between their hosts, and which addresses may be one host's.
    pub fn learn(&mut self, old: &PacketFingerprint, new: &PacketFingerprint) {
        let gap = old.gap(new);
        let is_media = new.content == ContentKind::Media;
        // Two clients may send the same short message, a client may repeat one, and a server forwards media as it is.
        let is_unique = match new.content {
            ContentKind::Media => !old.is_relayed(new),
            ContentKind::Text => true,
            ContentKind::Control | ContentKind::Other => old.has_id_of(new),
        };
        let is_copy = old.flow == new.flow || self.are_one(old, new);
        for (src, dst) in [old.flow, new.flow].into_iter().filter(|_| is_copy && gap > CLOSE) {
            let known = entry(&mut self.delays, pair(src.host, dst.host));
            if (known.delay - gap).abs() <= 2 * LATENCY {
                known.count = known.count.saturating_add((known.digest != new.digest).into());
                known.delay = gap;
                known.digest = new.digest;
            } else if known.count < SYSTEMATIC || is_media {
                *known = RecurringDelay { delay: gap, count: 1, digest: new.digest };
            }
        }
        for (hosts, is_source) in differences(old, new).filter(|_| is_unique || gap <= CLOSE && !is_media) {
            let signs = entry(&mut self.same_host_signs, hosts);
            signs.send_alike |= is_source;
            signs.receive_alike |= !is_source;
        }
    }

    /// Takes in two appearances that were found to be one packet.
    pub fn confirm(&mut self, one: &PacketFingerprint, other: &PacketFingerprint) {
        for (hosts, _) in differences(one, other) {
            *entry(&mut self.same_host_signs, hosts) = SameHostSigns { send_alike: true, receive_alike: true };
        }
    }

    /// For two appearances of one payload at two places: if they are one packet, how far they are off the usual delay.
    pub fn delay_deviation(&self, one: &PacketFingerprint, other: &PacketFingerprint) -> Option<Nanos> {
        if one.is_at_same_place(other) {
            return None;
        }
        let delay = self.delay(one)?;
        self.are_one(one, other).then(|| (one.gap(other) - delay).abs())
    }

    /// Whether, by all that has been seen, two appearances that fit are one packet.
    pub fn are_one(&self, old: &PacketFingerprint, new: &PacketFingerprint) -> bool {
        let Some(fit) = self.fit(old, new) else { return false };
        let gap = old.gap(new);
        let is_one_host = |hosts| self.same_host_signs.get(&hosts).is_some_and(|it| it.send_alike && it.receive_alike);
        let is_proven = || differences(old, new).all(|(hosts, _)| is_one_host(hosts));
        match fit {
            Fit::Identical | Fit::Again => true,
            Fit::Elsewhere if gap <= CLOSE => true,
            Fit::Delayed | Fit::Elsewhere => self.delay(new).is_some_and(|delay| (delay - gap).abs() <= 2 * LATENCY),
            // A server forwards media as it is, and its counter may meet that of the talker.
            Fit::Translated if new.content != ContentKind::Media || keeps_an_end(old, new) => true,
            Fit::OtherAddress if differences(old, new).any(|((a, b), _)| a.embeds(b) || b.embeds(a)) => true,
            Fit::Translated | Fit::OtherAddress | Fit::OtherPorts | Fit::Renamed => is_proven(),
        }
    }
}
