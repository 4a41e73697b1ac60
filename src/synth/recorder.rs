//! The capture point: writes what passes it, and commits the faults that are the capture's own.

use super::fault::Fault;
use super::packet::Packet;
use super::plan::Plan;
use super::timer_values::CommonValues;
use super::world::{CapturedPacket, LinkDirection, World};
use crate::capture::time::{Nanos, SECOND};
use crate::capture::writer::{PcapWriter, udp_frame};
use std::io::{self, Write};
use std::ops::RangeInclusive;

#[derive(Clone, Debug, Default)]
pub struct Recorded {
    pub frames: u64,
    pub messages: u64,
    pub calls: u64,
    /// The frame that shows the planted fault.
    pub fault_frame: Option<u64>,
    /// The times between which a fault that is more than one packet shows.
    pub fault_span: Option<RangeInclusive<Nanos>>,
    pub(super) values: Option<CommonValues>,
    /// For each message that a machine sent: its frame, whether it came from a client, and that machine's state.
    #[cfg(test)]
    pub truth: Vec<(u64, bool, crate::machine::State)>,
    #[cfg(test)]
    pub taken: Vec<&'static crate::machine::Row>,
}

impl Recorded {
    /// A config that states each timer and counter that all calls were set up with.
    pub fn config(&self) -> String {
        self.values.as_ref().map(CommonValues::to_toml).unwrap_or_default()
    }
}

pub struct Recorder<W> {
    writer: PcapWriter<W>,
    fault: Option<Fault>,
    frame: Vec<u8>,
    /// How far the capture's clock has been set back.
    offset: Nanos,
    pub recorded: Recorded,
}

impl<W: Write> Recorder<W> {
    pub fn new(plan: &Plan, out: W) -> io::Result<Self> {
        Ok(Self {
            writer: PcapWriter::new(out)?,
            fault: plan.fault,
            frame: Vec::new(),
            offset: 0,
            recorded: Recorded::default(),
        })
    }

    pub fn on_call_ended(&mut self, world: &World) {
        let recorded = &mut self.recorded;
        if recorded.fault_frame.is_none() {
            (recorded.fault_frame, recorded.fault_span) = (world.planting.frame(), world.planting.span());
        }
        recorded.values.get_or_insert_with(|| CommonValues::new(&world.values)).narrow(&world.values);
    }

    pub fn record(&mut self, world: &mut World, tapped: &CapturedPacket) -> io::Result<()> {
        let is_control = matches!(tapped.packet, Packet::Control(_));
        if self.fault == Some(Fault::CaptureOneDirection) && tapped.way == LinkDirection::Up {
            return Ok(());
        }
        let mut payload = tapped.packet.bytes(&world.habits);
        let from_the_start = matches!(self.fault, Some(Fault::EncryptedNotChecked | Fault::CaptureOneDirection));
        let once = matches!(self.fault, Some(Fault::CaptureTruncated | Fault::CaptureDuplicates | Fault::CaptureClock));
        let is_due = from_the_start && world.planting.is_pending() || once && world.is_armed();
        let committed = self.fault.filter(|_| is_control && is_due);
        if committed.is_some() {
            world.planting.on_committed(false);
        }
        if is_control && self.fault == Some(Fault::EncryptedNotChecked) {
            // Without its key, ciphertext and tag are noise.
            payload.resize(payload.len() + 16, 0);
            world.rng.fill(&mut payload[8..]);
            payload.extend((1 << 31 | self.recorded.messages as u32 & 0xffff).to_be_bytes());
            payload.extend(0x2000_0001u32.to_be_bytes());
        }
        udp_frame(&mut self.frame, tapped.src, tapped.dst, (self.recorded.frames % 0xffff) as u16 + 1, &payload)?;
        self.offset += if committed == Some(Fault::CaptureClock) { 3_600 * SECOND } else { 0 };
        let kept = self.frame.len() - if committed == Some(Fault::CaptureTruncated) { 2 } else { 0 };
        for _ in 0..1 + u8::from(committed == Some(Fault::CaptureDuplicates)) {
            self.writer.write(world.now - self.offset, &self.frame[..kept], self.frame.len())?;
            self.recorded.frames += 1;
        }
        self.recorded.messages += u64::from(is_control);
        if tapped.marked || committed.is_some() {
            world.planting.on_shown(self.recorded.frames);
        }
        world.links[tapped.link].on_recorded(tapped.way, &tapped.packet, self.recorded.frames);
        #[cfg(test)]
        if let Packet::Control(message) = &tapped.packet {
            self.recorded.truth.extend((message.truth != 0).then_some((
                self.recorded.frames,
                tapped.way == LinkDirection::Up,
                message.truth,
            )));
        }
        Ok(())
    }
}
