//! Opens protected RTCP where a key fits, and tells which of the rest is floor control.

use crate::calls::{Calls, Side};
use crate::capture::time::Stamp;
use crate::capture::{Datagram, Endpoint};
use crate::keys::{Keyring, Opened, Secret};
use crate::wire::srtcp::{self, Outline};
use crate::wire::{Message, Packets, Protocol};
use foldhash::{HashMap, HashSet};
use std::ops::Range;

/// Flows remembered as not floor control, and as perhaps encrypted floor control.
const MAX_NOTED_FLOWS: usize = 65_536;

/// Where one packet starts and ends among the octets of a batch, or in their clear text.
#[derive(Clone, Copy)]
pub struct Part(u32, u32);

impl Part {
    pub fn new(range: Range<u32>) -> Self {
        Self(range.start, range.end)
    }

    pub fn of(self, octets: &[u8]) -> &[u8] {
        &octets[self.0 as usize..self.1 as usize]
    }
}

/// What an RTCP datagram holds.
pub enum Opening {
    /// Messages that a key has opened.
    Clear(Part),
    Closed(Closed),
}

/// What it holds if no key has opened it.
#[derive(Clone, Copy)]
pub enum Closed {
    /// Messages that are readable as they are.
    Plain,
    /// Readable messages under a wrong tag. Only their headers count.
    Unverified,
    /// Perhaps an encrypted message.
    Hidden(Outline),
    /// An APP packet that the capture has cut before its name.
    Nameless,
}

/// An encrypted message, and where it was seen.
#[derive(Clone, Copy)]
pub struct Hidden {
    pub stamp: Stamp,
    pub src: Endpoint,
    pub dst: Endpoint,
    outline: Outline,
}

impl Hidden {
    /// `from` is the side that sent it, if that is known.
    pub fn message(&self, from: Option<Side>) -> Message<'static> {
        let Some(first) = self.outline.first else { return Message::behind_report(self.outline.ssrc) };
        // The name is hidden. Subtype 0 from the server's end, or 2 from the client's, can only be MCPC.
        let is_session = first & 0x1f == 16 && from != Some(Side::Client)
            || matches!((first & 0x1f, from), (0, Some(Side::Server)) | (2, Some(Side::Client)));
        Message::encrypted(if is_session { Protocol::Session } else { Protocol::Floor }, first, self.outline.ssrc)
    }
}

/// `None` for RTCP that has nothing of interest. Its clear text is appended to `opened`.
pub fn open(
    keyring: &mut Keyring,
    secrets: &[Secret],
    (payload, missing): (&[u8], usize),
    opened: &mut Vec<u8>,
) -> Option<Opening> {
    let start = opened.len();
    Some(Opening::Closed(match keyring.open(secrets, payload, opened) {
        Opened::Clear => {
            return has_items(&opened[start..], 0).then_some(Opening::Clear(Part(start as u32, opened.len() as u32)));
        }
        Opened::Unverified => has_items(payload, missing).then_some(Closed::Unverified)?,
        Opened::Unchanged if has_items(payload, missing) => Closed::Plain,
        Opened::Unchanged if missing > 0 && payload.len() < 12 && payload.get(1) == Some(&204) => {
            srtcp::outline(payload, missing).map_or(Closed::Nameless, Closed::Hidden)
        }
        Opened::Unchanged => Closed::Hidden(srtcp::outline(payload, missing)?),
    }))
}

fn has_items(packets: &[u8], missing: usize) -> bool {
    Packets::starts_with_message(packets) || Packets::new(packets, missing).next().is_some()
}

/// What is known of the flows that have encrypted RTCP, or may come to. Both directions are one here.
#[derive(Default)]
pub struct Flows {
    /// Those with STUN, DTLS or ordinary RTCP: WebRTC and the like.
    foreign: HashSet<[Endpoint; 2]>,
    /// The first packet of flows that may be encrypted floor control, until a second one confirms it.
    unconfirmed: HashMap<[Endpoint; 2], Hidden>,
}

impl Flows {
    /// The datagram is of a protocol that floor control does not share a port with.
    pub fn on_foreign(&mut self, datagram: &Datagram<'_>) {
        if self.foreign.len() < MAX_NOTED_FLOWS {
            self.foreign.insert(datagram.src.with(datagram.dst));
        }
    }

    /// The packets that now count as floor control: an earlier one that this one confirms, and this one.
    pub fn confirm(&mut self, calls: &Calls<'_>, datagram: &Datagram<'_>, outline: Outline) -> [Option<Hidden>; 2] {
        let (flow, &Datagram { stamp, src, dst, .. }) = (datagram.src.with(datagram.dst), datagram);
        let (hidden, is_known) = (Hidden { stamp, src, dst, outline }, calls.is_floor_channel(datagram));
        // Floor control has a port to itself (4.3.3.1); WebRTC's has RTP, STUN, DTLS and reports on it.
        let is_shared = self.foreign.contains(&flow) || calls.carries_rtp(datagram);
        // The reports on speech use the port above it.
        let [src, dst] = [src, dst].map(|end| end.host.at(end.port.wrapping_sub(1)));
        let is_on_speech = outline.first.is_none() && calls.carries_rtp(&Datagram { src, dst, ..*datagram });
        if !is_known && (is_shared || is_on_speech || !outline.is_plausible()) {
            return [None; 2];
        }
        let earlier = self.unconfirmed.remove(&flow);
        if earlier.is_some() || is_known || outline.has_key_id {
            return [earlier, Some(hidden)];
        }
        if self.unconfirmed.len() < MAX_NOTED_FLOWS {
            self.unconfirmed.insert(flow, hidden);
        }
        [None; 2]
    }
}
