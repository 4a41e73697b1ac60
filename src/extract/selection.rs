//! Which frames of the original an extract may have: those of its calls, and others only if a finding needs them.

use super::frame_set::FrameSet;
use super::original::Original;
use crate::capture::time::{Nanos, Stamp};
use crate::capture::{Datagram, Dissector, Endpoint, Host, Transport};
use crate::outputs::{Excerpt, Filter};
use crate::wire::{Packets, sip};
use foldhash::HashSet;
use std::io;
use std::ops::RangeInclusive;

/// Some frames of the original, as far as they are within a span of time.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    pub frames: &'a FrameSet,
    pub times: &'a RangeInclusive<Nanos>,
}

impl Scope<'_> {
    pub fn has(&self, frame: u64, time: Option<Nanos>) -> bool {
        self.frames.contains(frame) && time.is_none_or(|time| self.times.contains(&time))
    }
}

/// How far from the chosen frames another may be. What no call owns includes copies, keep-alives, RTP whose sender was
/// not yet known, and a REGISTER with a key.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Reach {
    SamePorts,
    SameHosts,
    Anywhere,
}

/// The frames that may be added to the chosen ones.
#[derive(Clone, Copy)]
pub struct Widening {
    reach: Reach,
    pub has_other_calls: bool,
}

impl Widening {
    /// Whether it may add packets between other ports than the chosen frames have.
    pub fn has_other_traffic(self) -> bool {
        self.reach != Reach::SamePorts
    }

    /// In the order in which they are tried.
    pub fn all() -> impl Iterator<Item = Self> {
        let reaches = [Reach::SamePorts, Reach::SameHosts, Reach::Anywhere];
        [false, true].into_iter().flat_map(move |has_other_calls| reaches.map(|reach| Self { reach, has_other_calls }))
    }
}

/// The frames of the control messages, RTP and SIP of an excerpt, and those that its findings cite.
pub fn frames_of(excerpt: &Excerpt<'_>) -> io::Result<FrameSet> {
    let mut frames = FrameSet::default();
    excerpt.frames(true, &mut |(frame, fragments)| {
        frames.extend(fragments.into_iter().chain([frame]));
        Ok(())
    })?;
    Ok(frames)
}

/// What lies around some chosen frames.
pub struct Surroundings<'a> {
    original: &'a dyn Original,
    chosen: &'a FrameSet,
    frame_count: u64,
    of_any_call: FrameSet,
    /// Between which ports and hosts the chosen frames pass, in either direction.
    ports: HashSet<[Endpoint; 2]>,
    hosts: HashSet<[Host; 2]>,
}

impl<'a> Surroundings<'a> {
    /// `excerpt` is any of the original's.
    pub fn of(original: &'a dyn Original, excerpt: &Excerpt<'_>, chosen: &'a FrameSet) -> io::Result<Self> {
        let of_any_call = frames_of(&Excerpt::new(excerpt.report, excerpt.recording, &Filter::default()))?;
        let mut ports = HashSet::default();
        let mut hosts = HashSet::default();
        visit_datagrams(original, &mut |datagram| {
            if chosen.contains(datagram.stamp.frame) {
                ports.insert(datagram.src.with(datagram.dst));
                hosts.insert(host_pair(datagram));
            }
        })?;
        Ok(Self { original, chosen, frame_count: excerpt.report.frames, of_any_call, ports, hosts })
    }

    /// The chosen frames, and those that a widening adds.
    pub fn widened(&self, widening: Widening) -> io::Result<FrameSet> {
        let mut frames = self.chosen.clone();
        let is_allowed = |&frame: &u64| widening.has_other_calls || !self.of_any_call.contains(frame);
        if widening.reach == Reach::Anywhere {
            frames.extend((1..=self.frame_count).filter(is_allowed));
            return Ok(frames);
        }
        visit_datagrams(self.original, &mut |datagram| {
            let &Datagram { stamp, src, dst, fragments, .. } = datagram;
            // A proxy sends the SIP of all calls between the same two ports.
            let may_be_sip = datagram.transport != Transport::Udp || sip::starts_like_sip(datagram.payload);
            let is_near = self.ports.contains(&src.with(dst))
                && !(may_be_sip && self.of_any_call.contains(stamp.frame))
                || widening.reach == Reach::SameHosts && self.hosts.contains(&host_pair(datagram));
            if is_near && is_allowed(&stamp.frame) {
                frames.extend(fragments.iter().copied().chain([stamp.frame]));
            }
        })?;
        Ok(frames)
    }
}

/// The same for both directions.
pub fn host_pair(&Datagram { src, dst, .. }: &Datagram<'_>) -> [Host; 2] {
    [src.host.min(dst.host), src.host.max(dst.host)]
}

/// Visits each datagram under the addresses that its frame has, copies included.
fn visit_datagrams(original: &dyn Original, visit: &mut dyn FnMut(&Datagram<'_>)) -> io::Result<()> {
    let mut dissector = Dissector::new(Packets::starts_with_message);
    original.read(&mut |frame, _| {
        dissector.dissect(frame, Stamp { frame: frame.number, time: frame.time.unwrap_or(0), at: 0 }, visit);
        Ok(())
    })?;
    Ok(())
}
