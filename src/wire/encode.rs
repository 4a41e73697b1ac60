//! Builds control messages.

use super::field::{self, FIRST_LONG_ID};
use super::kind::Kind;
use super::rtcp::{ACK_BIT, APP};
use super::value::TrackInfo;

/// A message under construction. Fields go on the wire in the order of the calls.
#[derive(Clone, Debug)]
pub struct Builder(Vec<u8>);

impl Builder {
    pub fn new(kind: Kind, ack: bool, ssrc: u32) -> Self {
        let mut bytes = Vec::with_capacity(80);
        bytes.extend([0x80 | kind.spec().code | if ack { ACK_BIT } else { 0 }, APP, 0, 0]);
        bytes.extend(ssrc.to_be_bytes());
        bytes.extend(kind.spec().protocol.name());
        Self(bytes)
    }

    /// Any field. A value too long for the length octets is cut.
    pub fn bytes(mut self, id: u8, value: &[u8]) -> Self {
        self.0.push(id);
        let len = if id < FIRST_LONG_ID { value.len().min(0xff) } else { value.len().min(0xffff) };
        self.0.extend(&(len as u16).to_be_bytes()[usize::from(id < FIRST_LONG_ID)..]);
        self.0.extend(&value[..len]);
        self.0.resize(self.0.len().next_multiple_of(4), 0);
        self
    }

    pub fn number(self, id: u8, value: u16) -> Self {
        self.bytes(id, &value.to_be_bytes())
    }

    /// One octet and a spare one.
    pub fn octet(self, id: u8, value: u8) -> Self {
        self.bytes(id, &[value, 0])
    }

    pub fn ssrc(self, ssrc: u32) -> Self {
        let [a, b, c, d] = ssrc.to_be_bytes();
        self.bytes(field::SSRC, &[a, b, c, d, 0, 0])
    }

    pub fn texts(self, id: u8, texts: &[&[u8]]) -> Self {
        let mut value = vec![texts.len() as u8];
        for text in texts {
            value.push(text.len() as u8);
            value.extend(*text);
        }
        self.bytes(id, &value)
    }

    pub fn track_info(self, track: TrackInfo<'_>) -> Self {
        self.bytes(field::TRACK_INFO, &track.emit())
    }

    pub fn finish(mut self) -> Vec<u8> {
        let words = (self.0.len() / 4 - 1) as u16;
        self.0[2..4].copy_from_slice(&words.to_be_bytes());
        self.0
    }
}
