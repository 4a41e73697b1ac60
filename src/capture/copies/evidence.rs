//! Tells a copy from a packet that only looks like one: a repeat, a message to another recipient, a relayed packet.
//!
//! One pair of sightings seldom shows it. But a capture that doubles one packet doubles all that take the same way.

use super::sighting::{CLOSE, CLOSE_WITH_ID, LATENCY, Sighting};
use crate::capture::address::Host;
use crate::capture::datagram::Content;
use crate::capture::time::Nanos;
use foldhash::HashMap;
use std::hash::Hash;

/// Entries of each table. A full one starts afresh, and is soon learnt again.
pub const MAX_HOSTS: usize = 65_536;
/// This many different packets that come again after the same delay are no protocol's repeats.
const SYSTEMATIC: u32 = 3;

/// How well two sightings fit, the best last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fit {
    /// The same flow at the same place at once, and no IP identification to go by.
    Again,
    /// Another flow at the same place, and the same IP identification.
    Renamed,
    /// The same flow, place and IP identification, but much later.
    Echo,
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
struct Sender {
    last: (u16, u64),
    changes: u32,
    /// Different payloads in a row with one identification: it is constant, or counts for each recipient alike.
    reuses: u32,
}

/// The delay after which the packets between two hosts come again.
#[derive(Default)]
struct Echo {
    delay: Nanos,
    count: u32,
    digest: u64,
}

/// What suggests that two addresses are one host's.
#[derive(Default)]
struct Likeness {
    send_alike: bool,
    receive_alike: bool,
}

#[derive(Default)]
pub struct Evidence {
    senders: HashMap<Host, Sender>,
    echoes: HashMap<(Host, Host), Echo>,
    likenesses: HashMap<(Host, Host), Likeness>,
}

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
fn differences(old: &Sighting, new: &Sighting) -> impl Iterator<Item = ((Host, Host), bool)> {
    let ends = [(old.flow.0, new.flow.0, true), (old.flow.1, new.flow.1, false)];
    ends.into_iter().filter(|(a, b, _)| a != b).map(|(a, b, is_source)| (pair(a.host, b.host), is_source))
}

fn keeps_an_end(old: &Sighting, new: &Sighting) -> bool {
    old.flow.0 == new.flow.0 || old.flow.1 == new.flow.1
}

fn keeps_ports(old: &Sighting, new: &Sighting) -> bool {
    (old.flow.0.port, old.flow.1.port) == (new.flow.0.port, new.flow.1.port)
}

impl Evidence {
    pub fn note(&mut self, new: &Sighting) {
        if new.ip_id == 0 {
            return;
        }
        let sender = entry(&mut self.senders, new.flow.0.host);
        let (id, digest) = std::mem::replace(&mut sender.last, (new.ip_id, new.digest));
        sender.changes = sender.changes.saturating_add((id != new.ip_id).into());
        sender.reuses = sender.reuses.saturating_add((id == new.ip_id && digest != new.digest).into());
    }

    /// The same IP identification, from a host at which that means something.
    fn is_identified(&self, old: &Sighting, new: &Sighting) -> bool {
        let is_telling = |it: &Sender| it.reuses <= it.changes / 1_024 || old.flow == new.flow && it.changes > 1;
        old.has_id_of(new) && self.senders.get(&old.flow.0.host).is_none_or(is_telling)
    }

    /// The delay after which the packets between the hosts of this one are known to come again.
    fn delay(&self, new: &Sighting) -> Option<Nanos> {
        self.echoes.get(&pair(new.flow.0.host, new.flow.1.host)).filter(|it| it.count >= SYSTEMATIC).map(|it| it.delay)
    }

    /// For two sightings of one payload. `None` if they cannot be one packet.
    pub fn fit(&self, old: &Sighting, new: &Sighting) -> Option<Fit> {
        let (is_identified, is_beside) = (self.is_identified(old, new), old.is_beside(new));
        // A message that only one point has must not be paired with its repeat, or all later ones are too.
        let is_off_beat = |delay: Nanos| (delay - old.gap(new)).abs() > 2 * LATENCY;
        if !is_identified
            && new.content != Content::Media
            && old.gap(new) > CLOSE
            && self.delay(new).is_some_and(is_off_beat)
        {
            return None;
        }
        let ids_differ = old.ip_id != new.ip_id && old.ip_id != 0 && new.ip_id != 0;
        if old.flow == new.flow {
            // Signalling that comes again at once is left to `History`, which knows when to doubt.
            let is_again = old.gap(new) <= CLOSE && new.content == Content::Media;
            return match () {
                () if is_identified && is_beside && old.gap(new) > CLOSE_WITH_ID => Some(Fit::Echo),
                () if is_identified => Some(Fit::Identical),
                () if ids_differ => None,
                () if !is_beside => Some(Fit::Elsewhere),
                () => is_again.then_some(Fit::Again),
            };
        }
        if is_identified {
            return if is_beside { (!old.is_relayed(new)).then_some(Fit::Renamed) } else { Some(Fit::Translated) };
        }
        let changes_version = old.flow.0.host.ip().is_ipv4() != new.flow.0.host.ip().is_ipv4();
        match keeps_ports(old, new) {
            // A firewall may give a packet a new identification, but it takes no time over that.
            _ if is_beside || old.is_relayed(new) || ids_differ && old.gap(new) > CLOSE => None,
            true => (keeps_an_end(old, new) || changes_version).then_some(Fit::OtherAddress),
            false => keeps_an_end(old, new).then_some(Fit::OtherPorts),
        }
    }

    /// Takes in two sightings that fit.
    pub fn learn(&mut self, old: &Sighting, new: &Sighting) {
        let (gap, is_media) = (old.gap(new), new.content == Content::Media);
        // Two clients may send the same short message, a client may repeat one, and a server forwards media as it is.
        let is_unique = match new.content {
            Content::Media => !old.is_relayed(new),
            Content::Text => true,
            Content::Control | Content::Other => old.has_id_of(new),
        };
        let is_copy = old.flow == new.flow || self.are_one(old, new);
        for (src, dst) in [old.flow, new.flow].into_iter().filter(|_| is_copy && gap > CLOSE) {
            let echo = entry(&mut self.echoes, pair(src.host, dst.host));
            if (echo.delay - gap).abs() <= 2 * LATENCY {
                echo.count = echo.count.saturating_add((echo.digest != new.digest).into());
                (echo.delay, echo.digest) = (gap, new.digest);
            } else if echo.count < SYSTEMATIC || is_media {
                *echo = Echo { delay: gap, count: 1, digest: new.digest };
            }
        }
        for (hosts, is_source) in differences(old, new).filter(|_| is_unique || gap <= CLOSE && !is_media) {
            let likeness = entry(&mut self.likenesses, hosts);
            likeness.send_alike |= is_source;
            likeness.receive_alike |= !is_source;
        }
    }

    /// Takes in two sightings that were found to be one packet.
    pub fn confirm(&mut self, one: &Sighting, other: &Sighting) {
        for (hosts, _) in differences(one, other) {
            *entry(&mut self.likenesses, hosts) = Likeness { send_alike: true, receive_alike: true };
        }
    }

    /// For two sightings of one payload at two places: if they are one packet, how far they are off the usual delay.
    pub fn report_violation(&self, one: &Sighting, other: &Sighting) -> Option<Nanos> {
        let delay = (!one.is_beside(other)).then(|| self.delay(one))??;
        self.are_one(one, other).then(|| (one.gap(other) - delay).abs())
    }

    /// Whether, by all that has been seen, two sightings that fit are one packet.
    pub fn are_one(&self, old: &Sighting, new: &Sighting) -> bool {
        let Some(fit) = self.fit(old, new) else { return false };
        let gap = old.gap(new);
        let is_one_host = |hosts| self.likenesses.get(&hosts).is_some_and(|it| it.send_alike && it.receive_alike);
        let is_proven = || differences(old, new).all(|(hosts, _)| is_one_host(hosts));
        match fit {
            Fit::Identical | Fit::Again => true,
            Fit::Elsewhere if gap <= CLOSE => true,
            Fit::Echo | Fit::Elsewhere => self.delay(new).is_some_and(|delay| (delay - gap).abs() <= 2 * LATENCY),
            // A server forwards media as it is, and its counter may meet that of the talker.
            Fit::Translated if new.content != Content::Media || keeps_an_end(old, new) => true,
            Fit::OtherAddress if differences(old, new).any(|((a, b), _)| a.embeds(b) || b.embeds(a)) => true,
            Fit::Translated | Fit::OtherAddress | Fit::OtherPorts | Fit::Renamed => is_proven(),
        }
    }
}
