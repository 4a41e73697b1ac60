//! The frames of a WebSocket (RFC 6455), as SIP uses them (RFC 7118).

use super::bytes::short;
use memchr::memmem;

const FINAL: u8 = 0x80;
/// The first reserved bit, under permessage-deflate.
const COMPRESSED: u8 = 0x40;
/// Enough of a message for its first line.
const FIRST_LINE_LEN: usize = 512;

struct WebSocketHeader {
    /// The octet with the flags and the opcode.
    first: u8,
    mask: [u8; 4],
    /// Where the payload starts, and where it ends.
    start: usize,
    end: usize,
}

impl WebSocketHeader {
    fn parse(bytes: &[u8]) -> Option<Self> {
        let &[first, second] = bytes.first_chunk()?;
        let (len, at) = match second & 0x7f {
            126 => (short(bytes, 2)?.into(), 4),
            127 => (u64::from_be_bytes(*bytes[2..].first_chunk()?).min(u64::from(u32::MAX >> 1)) as usize, 10),
            len => (len.into(), 2),
        };
        let (mask, start) = if second & 0x80 == 0 { ([0; 4], at) } else { (*bytes[at..].first_chunk()?, at + 4) };
        Some(Self { first, mask, start, end: start + len })
    }

    fn payload(&self, bytes: &[u8]) -> impl Iterator<Item = u8> {
        let masked = &bytes[self.start..self.end.min(bytes.len())];
        masked.iter().zip(self.mask.into_iter().cycle()).map(|(octet, mask)| octet ^ mask)
    }
}

fn is_http(bytes: &[u8]) -> bool {
    bytes.starts_with(b"GET ") || bytes.starts_with(b"HTTP/1.1 101")
}

/// Whether a segment starts with the handshake for SIP, or with a frame whose content `opens` a message.
pub fn is_opened_by(segment: &[u8], opens: fn(&[u8]) -> bool) -> bool {
    if is_http(segment) {
        let names_sip =
            |line: &[u8]| line.starts_with(b"sec-websocket-protocol") && memmem::find(line, b"sip").is_some();
        return segment.to_ascii_lowercase().split(|&octet| octet == b'\n').any(names_sip);
    }
    let header = WebSocketHeader::parse(segment).filter(|header| matches!(header.first & !FINAL, 1 | 2));
    header.is_some_and(|header| opens(&header.payload(segment).take(FIRST_LINE_LEN).collect::<Vec<_>>()))
}

/// One direction of a WebSocket.
#[derive(Default)]
pub struct WebSocket {
    /// The frames so far of a message that has several.
    message: Vec<u8>,
    is_compressed: bool,
}

impl WebSocket {
    pub fn size(&self) -> usize {
        self.message.len()
    }

    /// Takes the whole frames off `bytes`, and says how many octets those are.
    /// `deliver` gets each message, or `None` for a compressed one.
    pub fn read(&mut self, bytes: &[u8], mut deliver: impl FnMut(Option<&[u8]>)) -> usize {
        let mut used = 0;
        if is_http(bytes) {
            let Some(blank_line) = memmem::find(bytes, b"\r\n\r\n") else { return 0 };
            used = blank_line + 4;
        }
        while let Some(header) =
            WebSocketHeader::parse(&bytes[used..]).filter(|header| used + header.end <= bytes.len())
        {
            let opcode = header.first & 0x0f;
            if let 1 | 2 = opcode {
                *self = Self { message: Vec::new(), is_compressed: header.first & COMPRESSED != 0 };
            }
            // Higher opcodes are control frames, which may come between the frames of a message.
            if opcode <= 2 {
                self.message.extend(header.payload(&bytes[used..]));
                if header.first & FINAL != 0 {
                    deliver(Some(&std::mem::take(&mut self.message)[..]).filter(|_| !self.is_compressed));
                }
            }
            used += header.end;
        }
        used
    }
}
