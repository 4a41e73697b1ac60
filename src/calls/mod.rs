//! Who is this? Legs, roles, users, calls, dialogs and the owners of RTP streams, and how sure each is.
//! Knows nothing of states or faults.
//!
//! Each file imports only from those before it.

mod amount;
mod keep_alives;
mod limits;
mod offers;
mod party;
mod roster;
mod sequence;
mod settings;

mod headers;
mod packet;
mod record;
mod speech;

mod hearing;

mod leg;

mod membership;
mod news;
mod routes;
mod speakers;

mod bursts;
mod dialog;
mod registry;

mod channels;
mod dialogs;
mod grouping;
mod off_network;
mod owners;
mod relays;
mod succession;

mod moves;

mod on_network;
mod subchannels;

mod streams;

pub use amount::Amount;
pub use headers::SHARING_SHOWS;
pub use hearing::SsrcRun;
pub use leg::{CallKey, Leg, LegKey};
pub use limits::{Limit, LimitHits};
pub use news::{
    Burst, CallEvent, Closing, IdentityViolation, LocatedMessage, MessageScope, Negotiation, RelayedMessage,
    SipSummary, WrongPort,
};
pub use off_network::GRANT_LIFETIME;
pub use offers::Flaw;
pub use party::{Party, Pattern, Role, Side, Talker};
pub use record::{BETWEEN_CALLS, LegHistory};
pub use registry::{CaptureGaps, Legs};
pub use roster::{LegDirectory, LegEntry};
pub use sequence::{JOINING_NUMBERS, Order};
pub use settings::{REPEAT_SPAN, Settings, T1_MAX, TIMER_TICK, UNSEEN_GRANT};
pub use speech::{PAUSE, UplinkRtp};
pub use streams::IN_USE;

use crate::capture::time::{Nanos, Stamp};
use crate::capture::{Datagram, Duplicate, Endpoint, FlowId};
use crate::keys::Wanted;
use crate::wants::Wants;
use crate::wire::sip::Sip;
use crate::wire::{Kind, Message, Protocol, Visibility, rtp};
use packet::{Packet, Rtp};
use routes::Tag;

pub struct Calls<'a> {
    legs: Legs<'a>,
    network: on_network::OnNetwork,
    groups: off_network::Groups,
    subchannels: subchannels::Subchannels,
    streams: streams::Streams,
    /// The key that the latest encrypted message lacks.
    wanted: Wanted,
}

impl<'a> Calls<'a> {
    pub fn new(settings: &'a Settings, wants: Wants) -> Self {
        Self {
            legs: Legs::new(settings),
            network: on_network::OnNetwork::new(wants.frames),
            groups: Default::default(),
            subchannels: Default::default(),
            streams: streams::Streams::new(wants),
            wanted: Wanted::default(),
        }
    }

    pub fn legs(&self) -> &Legs<'a> {
        &self.legs
    }

    /// Moves time on to a frame, whatever it holds.
    pub fn advance(&mut self, now: Stamp) {
        self.legs.advance(now);
    }

    /// The recorded time has jumped back so far that what follows may be another recording.
    pub fn on_clock_reset(&mut self) {
        self.legs.doubt_continuity();
    }

    pub fn has_events(&self) -> bool {
        self.legs.has_events()
    }

    /// What has come to light since the last time. It is to be taken before the sighting that it came with.
    pub fn next_event(&mut self) -> Option<CallEvent> {
        let news = self.legs.next_event();
        if let Some(CallEvent::Closed(key, _)) = news {
            self.network.relays_mut().unlist(&self.legs, key);
        }
        news
    }

    /// An RTP packet with a payload. Most only go on with a burst, and need no more than a look-up of their flow.
    pub fn on_rtp(&mut self, datagram: &Datagram<'_>, flow: FlowId, header: rtp::Header) {
        let rtp = Rtp::new(datagram, header);
        if !self.streams.extend(&mut self.legs, flow, &rtp) {
            let packet = Packet { src: datagram.src, dst: datagram.dst, flow, rtp };
            self.streams.review(&mut self.legs, (&mut self.network, &mut self.groups, &self.subchannels), packet);
        }
    }

    pub fn on_sip(&mut self, datagram: &Datagram<'_>, sip: Sip) {
        self.network.on_sip(&mut self.legs, datagram, &sip);
    }

    /// Any other packet shows that the capture sees its direction.
    pub fn note_direction(&mut self, datagram: &Datagram<'_>) {
        self.legs.routes_mut().saw_packet(datagram.src.host, datagram.dst.host);
    }

    /// The next message is one that no key has opened.
    pub fn on_missing_key(&mut self, wanted: Wanted) {
        self.wanted = wanted;
    }

    /// `None` if a limit keeps the message from being followed.
    pub fn on_message(
        &mut self,
        datagram: &Datagram<'_>,
        message: &Message<'_>,
        sound: bool,
    ) -> Option<LocatedMessage> {
        let is_readable = sound && message.kind != Kind::Unknown;
        let is_floor = message.protocol == Protocol::Floor;
        if message.protocol == Protocol::Session || is_floor && !self.is_off_network(datagram, message.user().is_some())
        {
            let (key, from) = self.network.locate(&mut self.legs, datagram, message)?;
            let leg = self.legs.leg(key);
            if !(is_readable && leg.may_be_off_network() && off_network::shows_private_call(leg, from, message)) {
                if message.visibility == Visibility::Encrypted {
                    self.note_encryption(key, from);
                }
                if !is_readable {
                    return Some(self.unreadable(key, from, message));
                }
                return self.follow((key, from), datagram.dst, message);
            }
            self.groups.take_over(&mut self.legs, key, datagram, message.ssrc)?;
        }
        self.on_group_message(datagram, message, is_readable)
    }

    /// A readable on-network message, once its leg and its sender are found.
    fn follow(&mut self, found: (LegKey, Side), dst: Endpoint, message: &Message<'_>) -> Option<LocatedMessage> {
        let located = self.network.follow(&mut self.legs, found, dst, message)?;
        if message.kind == Kind::Release {
            self.streams.on_release(&mut self.legs, located.leg);
        }
        Some(located)
    }

    /// An off-network message, or one on an MBMS subchannel or about one.
    fn on_group_message(
        &mut self,
        datagram: &Datagram<'_>,
        message: &Message<'_>,
        is_readable: bool,
    ) -> Option<LocatedMessage> {
        let is_floor = message.protocol == Protocol::Floor;
        if is_floor && (self.groups.has(datagram.dst) || !self.subchannels.carries(datagram.dst, message)) {
            let key = self.groups.locate(&mut self.legs, datagram, message.ssrc)?;
            if message.visibility == Visibility::Encrypted {
                self.note_encryption(key, Side::Client);
            }
            self.legs.on_packet(key);
            return Some(match is_readable {
                true => off_network::follow(&mut self.legs, key, message),
                false => self.unreadable(key, Side::Client, message),
            });
        }
        let key = self.subchannels.locate(&mut self.legs, datagram, message)?;
        Some(match is_readable {
            true => subchannels::follow(&mut self.legs, self.network.relays_mut(), key, datagram.src.host, message),
            false => LocatedMessage::new(key, Side::Server, MessageScope::Aside),
        })
    }

    /// One note for each leg, or for each off-network group.
    fn note_encryption(&mut self, key: LegKey, from: Side) {
        if self.legs.leg(key).on_encrypted() {
            let is_device = self.legs[key].role(Side::Client) == Role::OffNetwork;
            let mut others = self.legs.members(self.legs.call(key)).iter().filter(|&&other| other != key);
            if !(is_device && others.any(|&other| self.legs[other].is_encrypted())) {
                self.legs.report_violation(key, from, IdentityViolation::EncryptedNotChecked(self.wanted));
            }
        }
    }

    /// It shows that its sender is there, and perhaps what was meant.
    fn unreadable(&mut self, key: LegKey, from: Side, message: &Message<'_>) -> LocatedMessage {
        let (meant, now) = (message.nominal_kind(), self.legs.now());
        self.legs.on_packet(key);
        self.legs.leg(key).history_mut().on_message(from, meant, now);
        LocatedMessage::new(key, from, if meant == Kind::Unknown { MessageScope::Aside } else { MessageScope::Garbled })
    }

    /// A packet that was taken for a copy may be a message of its own that only looks the same.
    pub fn on_copy(&mut self, datagram: &Datagram<'_>, message: &Message<'_>, copy: Duplicate) {
        if let Some(leg) = self.groups.sender(&self.legs, datagram).filter(|_| copy.is_doubtful) {
            return self.legs.tell(CallEvent::MaybeCopy { leg, from: Side::Client, kind: message.kind, is_ack: false });
        }
        let reference = message.track_info().and_then(|track| track.references().next_back()).map(Tag::Reference);
        let mut tags = reference.into_iter().chain([Tag::Ssrc(message.ssrc), Tag::None]);
        let Some((leg, from)) = tags.find_map(|tag| self.legs.routes().find(datagram.src, datagram.dst, tag)) else {
            return;
        };
        if let Some(kind) = message.acknowledged().filter(|_| message.kind == Kind::Ack) {
            self.legs.tell(CallEvent::MaybeCopy { leg, from, kind, is_ack: true });
        } else if copy.is_doubtful && self.legs[leg].history().sent_at(from.other()) >= copy.original_at {
            // It may answer what the peer has sent meanwhile.
            self.legs.tell(CallEvent::Unseen(leg));
        } else if copy.is_doubtful {
            self.legs.tell(CallEvent::MaybeCopy { leg, from, kind: message.kind, is_ack: false });
        }
    }

    /// A message has passed of which not even the header can be read.
    pub fn on_unreadable_header(&mut self, datagram: &Datagram<'_>) {
        if let Some((key, _)) = self.legs.routes().find(datagram.src, datagram.dst, Tag::None) {
            self.legs.tell(CallEvent::Unseen(key));
        }
    }

    /// `has_user` says that the message has a User ID, as every one has off-network.
    pub fn is_off_network(&self, datagram: &Datagram<'_>, has_user: bool) -> bool {
        self.leads_off_network(datagram.src, datagram.dst)
            || has_user && datagram.dst.host.may_be_broadcast() && self.sending_side(datagram).is_none()
    }

    /// Whether the addresses alone say so.
    fn leads_off_network(&self, src: Endpoint, dst: Endpoint) -> bool {
        let settings = self.legs.settings();
        let is_stated = |address| settings.role(address) == Some(Role::OffNetwork);
        dst.host.is_group() || self.groups.has(dst) || !settings.roles.is_empty() && (is_stated(src) || is_stated(dst))
    }

    pub fn sending_side(&self, datagram: &Datagram<'_>) -> Option<Side> {
        self.legs.routes().find(datagram.src, datagram.dst, Tag::None).map(|(_, side)| side)
    }

    /// Floor control has passed between these addresses, or SDP has announced it for one of them.
    pub fn is_floor_channel(&self, datagram: &Datagram<'_>) -> bool {
        let dialogs = self.network.dialogs();
        self.sending_side(datagram).is_some()
            || self.groups.has(datagram.dst)
            || dialogs.describes(datagram.src)
            || dialogs.describes(datagram.dst)
    }

    pub fn carries_rtp(&self, datagram: &Datagram<'_>) -> bool {
        self.streams.carries(datagram.src, datagram.dst)
    }

    /// Whether SDP names this address, for floor control or for speech.
    pub fn is_described(&self, address: Endpoint) -> bool {
        let dialogs = self.network.dialogs();
        dialogs.describes(address) || dialogs.describes_audio(address)
    }

    /// Closes all that has had no packet since then.
    pub fn close_quiet_since(&mut self, since: Nanos) {
        self.network.open_unserved(&mut self.legs, None, since);
        let is_quiet = |leg: &Leg| leg.history().active_at() < since && leg.role(Side::Client) != Role::OffNetwork;
        let mut quiet: Vec<_> =
            self.legs.all().filter(|(_, leg)| is_quiet(leg)).map(|(key, leg)| (leg.id(), key)).collect();
        quiet.sort_unstable();
        quiet.into_iter().for_each(|(_, key)| self.legs.close(key, Closing::Quiet));
        self.groups.close_quiet_since(&mut self.legs, since);
        self.legs.routes_mut().forget_dead_ends();
        self.subchannels.forget_closed(&self.legs);
        self.network.close_quiet_since(&self.legs, since);
        self.streams.close_quiet_since(&mut self.legs, since);
    }

    /// The legs of each call that has closed since the last time. All news is to be taken first.
    pub fn take_closed_calls(&mut self) -> Vec<Vec<u32>> {
        self.legs.take_closed_calls()
    }

    /// What the capture has shown too little of, and the limits that it has reached, once all legs are closed.
    pub fn take_gaps(&mut self) -> (CaptureGaps, LimitHits) {
        self.legs.take_gaps()
    }

    /// Once all legs are closed and their news is taken.
    pub fn finish(self) -> LegDirectory {
        self.legs.finish()
    }
}
