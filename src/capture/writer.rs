//! Writes pcap and pcapng files, and the frames that go in them.

use super::address::Endpoint;
use super::frame::Frame;
pub use super::link::ETHERNET;
use super::time::{MICRO, Nanos, SECOND};
use etherparse::{IpHeaders, IpNumber, Ipv4Header, PacketBuilder};
use std::io::{self, Write};
use std::net::IpAddr;

const SNAP_LEN: u32 = 262_144;

/// Replaces `frame` with an Ethernet frame that carries `payload` over UDP.
pub fn udp_frame(frame: &mut Vec<u8>, src: Endpoint, dst: Endpoint, ip_id: u16, payload: &[u8]) -> io::Result<()> {
    let link = PacketBuilder::ethernet2([2, 0, 0, 0, 0, 1], [2, 0, 0, 0, 0, 2]);
    let ip = match (src.host.ip(), dst.host.ip()) {
        (IpAddr::V4(src), IpAddr::V4(dst)) => {
            let header = Ipv4Header::new(0, 64, IpNumber::UDP, src.octets(), dst.octets()).map_err(io::Error::other)?;
            link.ip(IpHeaders::Ipv4(Ipv4Header { identification: ip_id, ..header }, Default::default()))
        }
        (IpAddr::V6(src), IpAddr::V6(dst)) => link.ipv6(src.octets(), dst.octets(), 64),
        _ => return Err(io::Error::other("a datagram cannot go from one IP version to the other")),
    };
    frame.clear();
    ip.udp(src.port, dst.port).write(frame, payload).map_err(io::Error::other)
}

fn words(out: &mut impl Write, words: &[u32]) -> io::Result<()> {
    words.iter().try_for_each(|word| out.write_all(&word.to_le_bytes()))
}

/// A pcap file of Ethernet frames, with microsecond timestamps.
pub struct PcapWriter<W>(W);

impl<W: Write> PcapWriter<W> {
    pub fn new(mut out: W) -> io::Result<Self> {
        words(&mut out, &[0xa1b2_c3d4, 0x0004_0002, 0, 0, SNAP_LEN, ETHERNET.into()])?;
        Ok(Self(out))
    }

    pub fn write(&mut self, time: Nanos, frame: &[u8], wire_len: usize) -> io::Result<()> {
        words(
            &mut self.0,
            &[(time / SECOND) as u32, (time % SECOND / MICRO) as u32, frame.len() as u32, wire_len as u32],
        )?;
        self.0.write_all(frame)
    }
}

/// A pcapng file with an interface for each capture point and link type, nanosecond timestamps and packet comments.
pub struct PcapngWriter<W> {
    out: W,
    /// The capture point and the link type of each.
    interfaces: Vec<(u16, u16)>,
}

impl<W: Write> PcapngWriter<W> {
    pub fn new(out: W) -> io::Result<Self> {
        let mut writer = Self { out, interfaces: Vec::new() };
        writer.block(0x0a0d_0d0a, &[0x1a2b_3c4d, 1, u32::MAX, u32::MAX], &[], &[])?;
        Ok(writer)
    }

    #[cfg(test)]
    pub fn write(&mut self, frame: &Frame<'_>, comments: &[String]) -> io::Result<()> {
        self.write_from(0, frame, comments)
    }

    /// Writes a frame of this capture point.
    pub fn write_from(&mut self, point: u16, frame: &Frame<'_>, comments: &[String]) -> io::Result<()> {
        const COMMENT: u16 = 1;
        const RESOLUTION: u16 = 9;
        let known = self.interfaces.iter().position(|&it| it == (point, frame.link));
        let interface = known.unwrap_or(self.interfaces.len());
        if known.is_none() {
            self.interfaces.push((point, frame.link));
            self.block(1, &[frame.link.into(), 0], &[], &[(RESOLUTION, &[9])])?;
        }
        let time = frame.time.unwrap_or(0);
        let head = [interface as u32, (time >> 32) as u32, time as u32, frame.data.len() as u32, frame.wire_len];
        let options: Vec<_> = comments
            .iter()
            .map(|text| (COMMENT, &text.as_bytes()[..text.floor_char_boundary(u16::MAX.into())]))
            .collect();
        self.block(6, &head, frame.data, &options)
    }

    /// Says that the capture has lost so many packets, if any. That needs an interface, and so a frame before it.
    pub fn write_drops(&mut self, dropped: u64) -> io::Result<()> {
        const INTERFACE_DROPS: u16 = 5;
        if dropped == 0 || self.interfaces.is_empty() {
            return Ok(());
        }
        self.block(5, &[0, 0, 0], &[], &[(INTERFACE_DROPS, &dropped.to_le_bytes())])
    }

    fn block(&mut self, kind: u32, head: &[u32], data: &[u8], options: &[(u16, &[u8])]) -> io::Result<()> {
        let mut body = Vec::new();
        let padded = |body: &mut Vec<u8>, bytes: &[u8]| {
            body.extend_from_slice(bytes);
            body.resize(body.len().next_multiple_of(4), 0);
        };
        words(&mut body, head)?;
        padded(&mut body, data);
        for &(code, value) in options {
            words(&mut body, &[(value.len() as u32) << 16 | u32::from(code)])?;
            padded(&mut body, value);
        }
        if !options.is_empty() {
            words(&mut body, &[0])?;
        }
        let len = body.len() as u32 + 12;
        words(&mut self.out, &[kind, len])?;
        self.out.write_all(&body)?;
        words(&mut self.out, &[len])
    }
}
