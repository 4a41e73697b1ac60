//! Opens protected RTCP where a key fits, and tells which of the rest is floor control.

use crate::calls::{Calls, Side};
use crate::capture::time::Stamp;
use crate::capture::{Datagram, Endpoint};
use crate::keys::{Keyring, Opened, Secret, Wanted};
use crate::wire::sip::Sip;
use crate::wire::srtcp::{self, Outline};
use crate::wire::{Message, Packets, Protocol};
use foldhash::{HashMap, HashSet};

/// Flows remembered as not floor control, and as perhaps encrypted floor control.
const MAX_NOTED_FLOWS: usize = 65_536;

type Flow = (Endpoint, Endpoint);

/// What an RTCP datagram holds.
pub enum Content {
    /// Messages that are readable as they are.
    Plain,
    /// Messages that a key has opened.
    Clear(Vec<u8>),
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

pub struct Protection<'a> {
    secrets: &'a [Secret],
    keyring: Keyring,
    /// Flows with STUN, DTLS or ordinary RTCP: WebRTC and the like. The lower address first.
    foreign: HashSet<Flow>,
    /// The first packet of flows that may be encrypted floor control, until a second one confirms it.
    unconfirmed: HashMap<Flow, Hidden>,
}

fn both_ways(datagram: &Datagram<'_>) -> Flow {
    (datagram.src.min(datagram.dst), datagram.src.max(datagram.dst))
}

impl<'a> Protection<'a> {
    pub fn new(secrets: &'a [Secret]) -> Self {
        let (keyring, foreign, unconfirmed) = Default::default();
        Self { secrets, keyring, foreign, unconfirmed }
    }

    pub fn on_sip(&mut self, sip: &Sip) {
        self.keyring.learn(self.secrets, &sip.key_messages);
    }

    /// A datagram of no known protocol may be off-network call control, with a key in it.
    pub fn on_unknown(&mut self, datagram: &Datagram<'_>) {
        self.keyring.learn_from_datagram(self.secrets, datagram.payload);
    }

    /// The datagram is of a protocol that floor control does not share a port with.
    pub fn on_foreign(&mut self, datagram: &Datagram<'_>) {
        if self.foreign.len() < MAX_NOTED_FLOWS {
            self.foreign.insert(both_ways(datagram));
        }
    }

    /// `None` for RTCP that has nothing of interest.
    pub fn open(&mut self, datagram: &Datagram<'_>) -> Option<Content> {
        let &Datagram { payload, missing, .. } = datagram;
        let has_items =
            |payload| Packets::starts_with_message(payload) || Packets::new(payload, missing).next().is_some();
        let content = match self.keyring.open(self.secrets, payload) {
            Opened::Clear(clear) => Packets::new(&clear, 0).next().is_some().then_some(Content::Clear(clear)),
            Opened::Unverified => has_items(payload).then_some(Content::Unverified),
            Opened::Unchanged if has_items(payload) => Some(Content::Plain),
            Opened::Unchanged if missing > 0 && payload.len() < 12 && payload.get(1) == Some(&204) => {
                Some(srtcp::outline(payload, missing).map_or(Content::Nameless, Content::Hidden))
            }
            Opened::Unchanged => srtcp::outline(payload, missing).map(Content::Hidden),
        };
        if content.is_none() {
            self.on_foreign(datagram);
        }
        content
    }

    /// Why a datagram has stayed closed.
    pub fn wanted(&self, datagram: &Datagram<'_>) -> Wanted {
        self.keyring.wanted(self.secrets, datagram.payload)
    }

    /// The packets that now count as floor control: an earlier one that this one confirms, and this one.
    pub fn confirm(&mut self, calls: &Calls<'_>, datagram: &Datagram<'_>, outline: Outline) -> [Option<Hidden>; 2] {
        let (flow, &Datagram { stamp, src, dst, .. }) = (both_ways(datagram), datagram);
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
