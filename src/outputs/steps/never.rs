//! The packets anywhere in the capture that `never` may forbid. Which of them it does depends on who the names are.

use super::binding::Binding;
use super::definition::TestStep;
use super::log::PacketLog;
use super::parties::{Packet, Parties};
use foldhash::HashMap;
use std::io;

/// The limit on the packets that are kept for all entries together.
const MAX_KEPT: usize = 1_000_000;

/// For each entry of `never`, the first packet for each way in which its names can fit, in time order.
pub struct NeverCandidates(Vec<Vec<Packet>>);

impl NeverCandidates {
    pub fn find(log: &PacketLog, parties: &mut Parties<'_>) -> io::Result<Self> {
        let never = &parties.test.never;
        let anyone = Binding::empty(parties);
        let mut firsts = HashMap::<_, Packet>::default();
        log.packets.visit_all(&mut |logged| {
            let packet = parties.resolve(logged)?;
            for (index, step) in never.iter().enumerate().filter(|(_, step)| fits(&anyone, parties, step, &packet)) {
                let named = [step.from.name().and(Some(packet.from)), step.to.name().and(Some(packet.to))];
                let first = firsts.entry((index, named, step.party.and(packet.subject))).or_insert(packet);
                if first.stamp.is_after(packet.stamp) {
                    *first = packet;
                }
            }
            match firsts.len() {
                ..=MAX_KEPT => Ok(()),
                _ => Err(io::Error::other(format!("the names in `never` fit in more than {MAX_KEPT} ways"))),
            }
        })?;
        let mut by_entry = vec![Vec::new(); never.len()];
        for ((index, ..), packet) in firsts {
            by_entry[index].push(packet);
        }
        for packets in &mut by_entry {
            packets.sort_by_key(|packet| (packet.stamp.at, packet.stamp.frame));
        }
        Ok(Self(by_entry))
    }

    pub fn count(&self) -> usize {
        self.0.iter().map(Vec::len).sum()
    }

    /// Each entry that the capture breaks, with the first packet that does. An entry says nothing while one of its
    /// names has yet to get a party.
    pub fn violations<'a>(
        &'a self,
        parties: &'a Parties<'a>,
        binding: &'a Binding,
    ) -> impl Iterator<Item = (&'a TestStep, &'a Packet)> {
        let certain = parties.test.never.iter().zip(&self.0).filter(|(step, _)| binding.lacks(step) == 0);
        certain.filter_map(|(step, all)| Some((step, all.iter().find(|packet| fits(binding, parties, step, packet))?)))
    }
}

fn fits(binding: &Binding, parties: &Parties<'_>, step: &TestStep, packet: &Packet) -> bool {
    packet.content.message.and_wider().any(|message| message == step.content.message)
        && binding.fits_ends(parties, step, packet)
        && binding.fits_fields(parties, step, packet)
}
