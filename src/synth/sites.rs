//! Captures of one run at the parties themselves, each with a clock of its own.

use super::needs;
use super::plan::{Plan, Site, Topology};
use super::world::{PacketAtSite, World};
use crate::capture::time::Nanos;
use crate::capture::writer::{PcapWriter, udp_frame};
use std::io::{self, Write};

impl Site {
    /// The parties of a plan's calls, with all that its fault adds.
    pub fn all_of(plan: &Plan) -> Vec<Self> {
        let plan = needs::completed(plan.clone());
        let servers: &[_] = match plan.topology {
            Topology::OffNetwork => &[],
            Topology::Direct => &[Self::Server],
            _ => &[Self::Server, Self::Relay],
        };
        servers.iter().copied().chain((0..plan.participants).map(Self::Client)).collect()
    }
}

/// Writes what one party sends and receives.
pub struct SiteRecorder<W> {
    site: Site,
    writer: PcapWriter<W>,
    /// How far its clock is ahead.
    clock_offset: Nanos,
    /// Decides what the capture misses.
    rng: fastrand::Rng,
    frame: Vec<u8>,
}

impl<W: Write> SiteRecorder<W> {
    pub fn new(site: Site, clock_offset: Nanos, seed: u64, out: W) -> io::Result<Self> {
        let number = match site {
            Site::Server => 0,
            Site::Relay => 1,
            Site::Client(index) => 2 + index as u64,
        };
        let rng = fastrand::Rng::with_seed(seed.rotate_left(16) ^ number).fork();
        Ok(Self { site, writer: PcapWriter::new(out)?, clock_offset, rng, frame: Vec::new() })
    }

    pub(super) fn record(&mut self, world: &World, sites: &[Site], seen: &PacketAtSite) -> io::Result<()> {
        if !sites.contains(&self.site) || self.rng.f64() < world.plan.capture_loss {
            return Ok(());
        }
        udp_frame(&mut self.frame, seen.src, seen.dst, seen.ip_id, &seen.packet.bytes(&world.habits))?;
        self.writer.write(world.now + self.clock_offset, &self.frame, self.frame.len())
    }
}
