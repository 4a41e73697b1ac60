//! The blocks of a pcapng section.

use super::bytes::word;
use super::frame::{FrameInBuffer, MAX_RECORD, Totals};
use super::time::{NEVER, Nanos, SECOND};
use pcap_parser::{Block, OptionCode, PcapNGOption};
use std::num::NonZeroU64;

/// Type and the two lengths.
pub const BLOCK_OVERHEAD: usize = 12;
/// A section with more interfaces than this counts as damaged.
const MAX_INTERFACES: usize = 65_536;

const SECTION: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const STATISTICS: u32 = 5;
const ENHANCED_PACKET: u32 = 6;
/// Journal entries, system call events and custom blocks hold no packet, yet Wireshark numbers them.
const NUMBERED: [u32; 6] = [9, 0x204, 0x216, 0x221, 0xbad, 0x4000_0bad];
const PACKET_DATA_OFFSET: usize = 28;

const OPTION_PACKET_DROPS: OptionCode = OptionCode(4);
const OPTION_INTERFACE_DROPS: OptionCode = OptionCode(5);
const OPTION_KERNEL_DROPS: OptionCode = OptionCode(7);

struct Interface {
    link: u16,
    snap_len: u32,
    ticks_per_second: u128,
    offset_seconds: i64,
    /// The length of a tick in nanoseconds, if that is a whole number and there is no offset.
    usual_tick: Option<NonZeroU64>,
    /// The sum of the drops that the interface's packets give.
    drops_by_packets: u64,
    /// The highest count of drops in the interface's statistics.
    drops_by_statistics: u64,
}

impl Interface {
    /// Packets and statistics tell of the same losses, so the higher figure holds.
    fn drops(&self) -> u64 {
        self.drops_by_packets.max(self.drops_by_statistics)
    }

    fn count_drops(&mut self, before_packet: u64, so_far: u64, totals: &mut Totals) {
        let counted = self.drops();
        self.drops_by_packets = self.drops_by_packets.saturating_add(before_packet);
        self.drops_by_statistics = self.drops_by_statistics.max(so_far);
        totals.dropped = totals.dropped.saturating_add(self.drops() - counted);
    }

    /// The frame of an enhanced or obsolete packet block. `field` reads the word at an offset in the block.
    fn packet(&self, id: u32, field: impl Fn(usize) -> u32) -> FrameInBuffer {
        let data = PACKET_DATA_OFFSET..PACKET_DATA_OFFSET + field(20) as usize;
        let time = Some(self.time(field(12), field(16)));
        FrameInBuffer { time, link: self.link, interface: id as u16, data, wire_len: field(24) }
    }

    /// pcap-parser's own conversion rejects power-of-two resolutions and cuts seconds to 32 bits.
    fn time(&self, high: u32, low: u32) -> Nanos {
        let ticks = u64::from(high) << 32 | u64::from(low);
        match self.usual_tick.and_then(|tick| ticks.checked_mul(tick.get())) {
            Some(nanos) => nanos.min(NEVER as u64) as Nanos,
            None => self.unusual_time(ticks),
        }
    }

    fn unusual_time(&self, ticks: u64) -> Nanos {
        let nanos = (u128::from(ticks) * SECOND as u128 / self.ticks_per_second) as i128;
        (nanos + i128::from(self.offset_seconds) * i128::from(SECOND)).clamp(0, i128::from(NEVER)) as Nanos
    }
}

#[derive(Default)]
pub struct PcapngSection {
    big_endian: bool,
    interfaces: Vec<Interface>,
}

impl PcapngSection {
    /// The length of the block that `head` starts.
    pub fn block_len(&mut self, head: &[u8; BLOCK_OVERHEAD]) -> Result<usize, String> {
        if word(head, 0, true) == SECTION {
            self.big_endian = match word(head, 8, true) {
                0x1a2b_3c4d => true,
                0x4d3c_2b1a => false,
                _ => return Err("a section header lacks its byte order mark".into()),
            };
        }
        match word(head, 4, self.big_endian) as usize {
            len if len > MAX_RECORD => Err(format!("a block claims {len} octets, above the limit of {MAX_RECORD}")),
            len if len < BLOCK_OVERHEAD || len % 4 != 0 => Err(format!("a block has the impossible length {len}")),
            len => Ok(len),
        }
    }

    /// Takes in one whole block; gives its packet, if it has one, with `data` relative to the block.
    pub fn read(&mut self, bytes: &[u8], totals: &mut Totals) -> Result<Option<FrameInBuffer>, String> {
        let word = |offset| word(bytes, offset, self.big_endian);
        if word(bytes.len() - 4) as usize != bytes.len() {
            return Err("the two lengths of a block differ".into());
        }
        let record = match word(0) {
            SECTION => {
                self.interfaces.clear();
                return Ok(None);
            }
            ENHANCED_PACKET if let Some((record, _)) = self.bare_packet(bytes) => Some(record),
            OBSOLETE_PACKET => {
                Some(self.packet(bytes, if self.big_endian { word(8) >> 16 } else { word(8) & 0xffff })?)
            }
            SIMPLE_PACKET => {
                let interface = self.interface(0)?;
                let snapped = if interface.snap_len == 0 { word(8) } else { word(8).min(interface.snap_len) };
                let len = (snapped as usize).min(bytes.len().saturating_sub(16));
                Some(FrameInBuffer {
                    time: None,
                    link: interface.link,
                    interface: 0,
                    data: 12..12 + len,
                    wire_len: word(8),
                })
            }
            INTERFACE | STATISTICS | ENHANCED_PACKET => self.read_with_options(bytes, totals)?,
            other => {
                totals.frames += u64::from(NUMBERED.contains(&other));
                return Ok(None);
            }
        };
        totals.frames += u64::from(record.is_some());
        Ok(record)
    }

    /// The packet and the length of the block that `bytes` start with, if that is a well-formed little-endian packet
    /// block without options. Most blocks are, and need no parser.
    pub fn bare_packet(&self, bytes: &[u8]) -> Option<(FrameInBuffer, usize)> {
        let head = bytes.first_chunk::<PACKET_DATA_OFFSET>().filter(|_| !self.big_endian)?;
        let field = |offset| word(head, offset, false);
        let len = PACKET_DATA_OFFSET as u64 + u64::from(field(20)).next_multiple_of(4) + 4;
        let block =
            bytes.get(..field(4) as usize).filter(|it| field(0) == ENHANCED_PACKET && it.len() as u64 == len)?;
        let record = self.interfaces.get(field(8) as usize)?.packet(field(8), field);
        (word(block, block.len() - 4, false) == field(4)).then_some((record, block.len()))
    }

    pub fn has_several_interfaces(&self) -> bool {
        self.interfaces.len() > 1
    }

    fn packet(&self, bytes: &[u8], id: u32) -> Result<FrameInBuffer, String> {
        let record = self.interface(id)?.packet(id, |offset| word(bytes, offset, self.big_endian));
        if record.data.end > bytes.len() - 4 { Err("a packet is longer than its block".into()) } else { Ok(record) }
    }

    fn read_with_options(&mut self, bytes: &[u8], totals: &mut Totals) -> Result<Option<FrameInBuffer>, String> {
        let parsed =
            if self.big_endian { pcap_parser::parse_block_be(bytes) } else { pcap_parser::parse_block_le(bytes) };
        match parsed.map_err(|_| "the content of a block does not fit its length")?.1 {
            Block::EnhancedPacket(packet) => {
                let record = self.packet(bytes, packet.if_id)?;
                let dropped = self.number(&packet.options, OPTION_PACKET_DROPS);
                self.interfaces[usize::from(record.interface)].count_drops(dropped, 0, totals);
                return Ok(Some(record));
            }
            Block::InterfaceDescription(_) if self.interfaces.len() == MAX_INTERFACES => {
                return Err(format!("a section has more interfaces than the limit of {MAX_INTERFACES}"));
            }
            Block::InterfaceDescription(block) => {
                let base: u128 = if block.if_tsresol & 0x80 == 0 { 10 } else { 2 };
                let ticks_per_second = base.saturating_pow(u32::from(block.if_tsresol & 0x7f));
                let offset_seconds = self.number(&block.options, OptionCode::IfTsoffset) as i64;
                let is_usual = offset_seconds == 0 && (SECOND as u128).is_multiple_of(ticks_per_second);
                self.interfaces.push(Interface {
                    link: block.linktype.0 as u16,
                    snap_len: block.snaplen,
                    ticks_per_second,
                    offset_seconds,
                    usual_tick: NonZeroU64::new((SECOND as u128 / ticks_per_second) as u64).filter(|_| is_usual),
                    drops_by_packets: 0,
                    drops_by_statistics: 0,
                });
            }
            Block::InterfaceStatistics(block) => {
                let [interface, kernel] =
                    [OPTION_INTERFACE_DROPS, OPTION_KERNEL_DROPS].map(|code| self.number(&block.options, code));
                let so_far = interface.saturating_add(kernel);
                if let Some(interface) = self.interfaces.get_mut(block.if_id as usize) {
                    interface.count_drops(0, so_far, totals);
                }
            }
            _ => {}
        }
        Ok(None)
    }

    fn interface(&self, id: u32) -> Result<&Interface, String> {
        self.interfaces.get(id as usize).ok_or_else(|| format!("a packet names interface {id}, which is not described"))
    }

    /// A 64-bit option, or 0. pcap-parser reads these as little-endian in any section.
    fn number(&self, options: &[PcapNGOption<'_>], code: OptionCode) -> u64 {
        let octets = options.iter().find(|option| option.code == code).and_then(|option| option.value.first_chunk());
        octets
            .map_or(0, |&octets| if self.big_endian { u64::from_be_bytes(octets) } else { u64::from_le_bytes(octets) })
    }
}
