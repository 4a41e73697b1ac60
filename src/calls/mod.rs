//! Finds out who has sent each packet, and to which leg and call the packet belongs.
//!
//! A **leg** is the floor control between one floor participant and its floor control server. Its two ends are the
//! *client* and the *server*. A leg is found by its addresses and ports, and where several legs share those, by the
//! header SSRC or the Track Info reference. An off-network device and an MBMS subchannel each count as a leg too.
//!
//! A **call** is a set of legs that share one floor. No floor control message names its call, so each leg starts in a
//! call of its own. `evidence` weighs the signs for and against two legs' being in one call. They give *proof*, or a
//! *guess*, which affects only how the report groups the legs.
//!
//! A **turn** is the time for which one participant has the floor. This module follows turns only to tell whose RTP
//! a stream is, and knows nothing of the state machines.
//!
//! Start reading at [`Calls::on_message`]. Whatever else a packet reveals is queued as a [`CallEvent`].

// Each group of modules imports only from the groups before it.
mod evidence;
mod limits;
mod only;
mod party;

mod settings;

mod leg;

mod located;
mod violation;

mod events;

mod legs;

mod off_network;
mod relays;
mod sip;

mod on_network;
mod subchannels;

mod rtp;

mod confidence;

pub use confidence::{Mixup, Refutable, Same, Sign, Span, Strength};
pub use events::{
    AcceptedUpgrade, Alteration, CallEvent, CloseReason, Comparison, Negotiation, RelayedMessage, RtpBurst, SipSummary,
};
pub use leg::{
    BETWEEN_CALLS, CallKey, CallTerms, CallType, FAR_NUMBERS, JOINING_NUMBERS, Leg, LegHistory, LegId, LegKey,
    RTP_PAUSE, RtpAmount, SHARED_PORTS_WINDOW, SequenceOrder, SsrcRun, UplinkRtp,
};
pub use legs::{CaptureGaps, LegDirectory, LegEntry, Legs};
pub use limits::{Limit, LimitHits};
pub use located::{LocatedMessage, MessageScope};
pub use off_network::GRANT_LIFETIME;
pub use on_network::SAME_MOMENT;
pub use only::only;
pub use party::{AddressPattern, Party, Role, Side, TalkerName};
pub use settings::{REPEAT_SPAN, Settings, T1_MAX, TIMER_TICK, UNSEEN_GRANT};
pub use violation::{AnswerFlaw, IdentityViolation, WrongPort};

use crate::capture::time::{Nanos, Stamp};
use crate::capture::{Datagram, Duplicate, Endpoint, FlowId};
use crate::keys::MissingKey;
use crate::wants::Wants;
use crate::wire::sip::Sip;
use crate::wire::{self, Kind, Message, Protocol, Visibility};
use legs::{Discriminator, UdpFlow};
use off_network::OffNetworkGroups;
use on_network::OnNetwork;
use rtp::{OwnerSources, RtpPacket, RtpStreams, RtpSummary};
use subchannels::Subchannels;

/// Takes the packets of a capture in order, and keeps all that is known of its legs and calls.
pub struct Calls<'a> {
    legs: Legs<'a>,
    on_network: OnNetwork,
    groups: OffNetworkGroups,
    subchannels: Subchannels,
    streams: RtpStreams,
    /// The key that would have opened the latest encrypted message.
    missing_key: MissingKey,
}

/// The way of a control message.
impl Calls<'_> {
    /// Finds the leg and the sender of a control message, and learns from the message who is who.
    /// Gives `None` if a limit keeps the message from being followed.
    pub fn on_message(
        &mut self,
        datagram: &Datagram<'_>,
        message: &Message<'_>,
        is_well_formed: bool,
    ) -> Option<LocatedMessage> {
        let is_readable = is_well_formed && message.kind != Kind::Unknown;
        let seems_on_network = match message.protocol {
            Protocol::Floor => !self.is_off_network(datagram, message.user().is_some()),
            Protocol::Session => true,
            _ => false,
        };
        if seems_on_network {
            self.on_network_message(datagram, message, is_readable)
        } else {
            self.on_group_message(datagram, message, is_readable)
        }
    }

    /// Takes a message that seems to pass between a participant and its server.
    fn on_network_message(
        &mut self,
        datagram: &Datagram<'_>,
        message: &Message<'_>,
        is_readable: bool,
    ) -> Option<LocatedMessage> {
        let (key, from) = self.on_network.locate(&mut self.legs, UdpFlow::of(datagram), message)?;

        // An off-network private call goes by unicast too, so only its messages tell it from an on-network leg.
        let leg = &mut self.legs[key];
        if is_readable && leg.may_be_off_network() && off_network::shows_private_call(leg, from, message) {
            self.groups.convert_to_private_call(&mut self.legs, key, datagram, message.ssrc)?;
            return self.on_group_message(datagram, message, is_readable);
        }

        if message.visibility == Visibility::Encrypted {
            self.report_encryption(key, from);
        }
        if !is_readable {
            return Some(self.on_unreadable_message(key, from, message));
        }
        let located = self.on_network.follow(&mut self.legs, key, from, datagram.dst, message)?;
        if message.kind == Kind::Release {
            self.streams.on_release(&mut self.legs, located.leg);
        }
        Some(located)
    }

    /// Takes an off-network message, or a message that is sent on an MBMS subchannel or is about one.
    fn on_group_message(
        &mut self,
        datagram: &Datagram<'_>,
        message: &Message<'_>,
        is_readable: bool,
    ) -> Option<LocatedMessage> {
        let is_off_network = message.protocol == Protocol::Floor
            && (self.groups.has_address(datagram.dst) || !self.subchannels.carries(datagram.dst, message));
        if is_off_network {
            let device = self.groups.locate(&mut self.legs, datagram, message.ssrc)?;
            if message.visibility == Visibility::Encrypted {
                self.report_encryption(device, Side::Client);
            }
            self.legs.on_packet(device);
            if !is_readable {
                return Some(self.on_unreadable_message(device, Side::Client, message));
            }
            return Some(off_network::follow(&mut self.legs, device, message));
        }

        let subchannel = self.subchannels.locate(&mut self.legs, datagram, message)?;
        if !is_readable {
            return Some(LocatedMessage::new(subchannel, Side::Server, MessageScope::Ignored));
        }
        let relays = self.on_network.relays_mut();
        Some(subchannels::follow(&mut self.legs, relays, subchannel, datagram.src.host, message))
    }

    /// Reports that messages cannot be decrypted: once for each leg, or once for each off-network group.
    fn report_encryption(&mut self, key: LegKey, from: Side) {
        if self.legs[key].is_encrypted() {
            return;
        }
        self.legs[key].mark_encrypted();
        let is_device = self.legs[key].role(Side::Client) == Role::OffNetwork;
        let members = self.legs.members(self.legs.call(key));
        let is_reported_for_group =
            is_device && members.iter().any(|&other| other != key && self.legs[other].is_encrypted());
        if !is_reported_for_group {
            self.legs.report_violation(key, from, IdentityViolation::EncryptedNotChecked(self.missing_key));
        }
    }

    /// A message that is malformed or of an unknown kind still shows that its sender is there. Its subtype may also
    /// show which kind was meant.
    fn on_unreadable_message(&mut self, key: LegKey, from: Side, message: &Message<'_>) -> LocatedMessage {
        let intended_kind = message.nominal_kind();
        let now = self.legs.now();
        self.legs.on_packet(key);
        self.legs[key].history_mut().on_message(from, intended_kind, now);
        let scope = if intended_kind == Kind::Unknown { MessageScope::Ignored } else { MessageScope::Malformed };
        LocatedMessage::new(key, from, scope)
    }
}

/// All other packets, and the passing of time.
impl Calls<'_> {
    /// Moves time on to a frame, whatever the frame holds.
    pub fn advance(&mut self, now: Stamp) {
        self.legs.advance(now);
    }

    /// The recorded time has jumped back so far that what follows may be another recording.
    pub fn on_clock_reset(&mut self) {
        self.legs.on_clock_reset();
    }

    /// Takes an RTP packet with a payload. Most packets only continue a burst, and need just a look-up of their flow.
    pub fn on_rtp(&mut self, datagram: &Datagram<'_>, flow: FlowId, header: wire::rtp::Header) {
        let rtp = RtpSummary::new(datagram, header);
        if self.streams.extend(&mut self.legs, flow, &rtp) {
            return;
        }
        let packet = RtpPacket { src: datagram.src, dst: datagram.dst, flow, rtp };
        let sources =
            OwnerSources { on_network: &mut self.on_network, groups: &mut self.groups, subchannels: &self.subchannels };
        self.streams.review(&mut self.legs, sources, packet);
    }

    pub fn on_sip(&mut self, datagram: &Datagram<'_>, sip: Sip) {
        self.on_network.on_sip(&mut self.legs, datagram, &sip);
    }

    /// Takes any other packet, which shows only that the capture sees traffic from its source to its destination.
    pub fn note_direction(&mut self, datagram: &Datagram<'_>) {
        self.legs.note_direction(datagram.src.host, datagram.dst.host);
    }

    /// Says that no key has opened the next message, and which key would have.
    pub fn on_missing_key(&mut self, wanted: MissingKey) {
        self.missing_key = wanted;
    }

    /// Takes a message that the capture layer has dropped as a copy. The sender may really have sent it twice.
    pub fn on_copy(&mut self, datagram: &Datagram<'_>, message: &Message<'_>, copy: Duplicate) {
        if copy.is_doubtful
            && let Some(leg) = self.groups.known_sender(&self.legs, datagram)
        {
            self.legs.emit(CallEvent::MaybeCopy { leg, from: Side::Client, kind: message.kind, is_ack: false });
            return;
        }
        let Some((leg, from)) = self.known_leg_of(datagram, message) else { return };
        if message.kind == Kind::Ack
            && let Some(kind) = message.acknowledged()
        {
            self.legs.emit(CallEvent::MaybeCopy { leg, from, kind, is_ack: true });
        } else if copy.is_doubtful && self.legs[leg].history().sent_at(from.other()) >= copy.original_at {
            // The peer has sent something since the original, and the supposed copy may be the answer to that.
            self.legs.emit(CallEvent::Unseen(leg));
        } else if copy.is_doubtful {
            self.legs.emit(CallEvent::MaybeCopy { leg, from, kind: message.kind, is_ack: false });
        }
    }

    /// Finds the leg of a message that has not reached its receiver, which therefore does not act on it.
    pub fn locate_unreceived(&self, datagram: &Datagram<'_>, message: &Message<'_>) -> Option<LocatedMessage> {
        self.known_leg_of(datagram, message).map(|(leg, from)| LocatedMessage::new(leg, from, MessageScope::Ignored))
    }

    /// Finds the leg and the sender of an on-network message among the legs that exist, and changes nothing.
    fn known_leg_of(&self, datagram: &Datagram<'_>, message: &Message<'_>) -> Option<(LegKey, Side)> {
        let find = |discriminator| self.legs.routes().find_with(UdpFlow::of(datagram), discriminator);
        relays::last_reference(message)
            .and_then(|reference| find(Discriminator::Reference(reference)))
            .or_else(|| find(Discriminator::Ssrc(message.ssrc)))
            .or_else(|| find(Discriminator::None))
    }

    /// Takes a message of which not even the header can be read.
    pub fn on_unreadable_header(&mut self, datagram: &Datagram<'_>) {
        if let Some((key, _)) = self.legs.routes().find(UdpFlow::of(datagram)) {
            self.legs.emit(CallEvent::Unseen(key));
        }
    }

    /// Closes all legs, groups, dialogs and streams that have had no packet since `since`.
    pub fn close_quiet_since(&mut self, since: Nanos) {
        self.on_network.open_legs_for_quiet_dialogs(&mut self.legs, since);
        // An off-network device is closed only with its whole group.
        let is_quiet = |leg: &Leg| leg.history().active_at() < since && leg.role(Side::Client) != Role::OffNetwork;
        let mut quiet_legs: Vec<_> =
            self.legs.all().filter(|(_, leg)| is_quiet(leg)).map(|(key, leg)| (leg.id(), key)).collect();
        quiet_legs.sort_unstable();
        for (_, key) in quiet_legs {
            self.legs.close_with_others(key, CloseReason::Quiet);
        }
        self.groups.close_quiet_since(&mut self.legs, since);
        self.legs.forget_directions(since);
        self.legs.routes_mut().forget_unused_alternates();
        self.subchannels.forget_closed(&self.legs);
        self.on_network.close_quiet_since(&mut self.legs, since);
        self.streams.close_quiet_since(&mut self.legs, since);
    }
}

/// What the decoder asks in order to classify a datagram.
impl Calls<'_> {
    /// Whether a floor message is to be read as off-network. `has_user` says that the message has a User ID, as
    /// every off-network message has.
    pub fn is_off_network(&self, datagram: &Datagram<'_>, has_user: bool) -> bool {
        self.has_off_network_address(datagram)
            || has_user && datagram.dst.host.may_be_broadcast() && self.sending_side(datagram).is_none()
    }

    fn has_off_network_address(&self, datagram: &Datagram<'_>) -> bool {
        let is_stated_off_network = |address| self.legs.settings().role(address) == Some(Role::OffNetwork);
        datagram.dst.host.is_group()
            || self.groups.has_address(datagram.dst)
            || is_stated_off_network(datagram.src)
            || is_stated_off_network(datagram.dst)
    }

    /// The side that has sent a datagram, if its addresses alone lead to an on-network leg.
    pub fn sending_side(&self, datagram: &Datagram<'_>) -> Option<Side> {
        self.legs.routes().find(UdpFlow::of(datagram)).map(|(_, side)| side)
    }

    /// Whether floor control has passed between the datagram's addresses, or SDP has announced it for one of them.
    pub fn is_floor_channel(&self, datagram: &Datagram<'_>) -> bool {
        let dialogs = self.on_network.dialogs();
        self.sending_side(datagram).is_some()
            || self.groups.has_address(datagram.dst)
            || dialogs.has_floor_address(datagram.src)
            || dialogs.has_floor_address(datagram.dst)
    }

    /// Whether RTP has passed between the datagram's addresses, in either direction.
    pub fn carries_rtp(&self, datagram: &Datagram<'_>) -> bool {
        self.streams.flow_between(datagram.src, datagram.dst)
    }

    /// Whether SDP names this address, for floor control or for speech.
    pub fn is_named_in_sdp(&self, address: Endpoint) -> bool {
        let dialogs = self.on_network.dialogs();
        dialogs.has_floor_address(address) || dialogs.has_audio_address(address)
    }
}

/// The start of a pass, and its results.
impl<'a> Calls<'a> {
    pub fn new(settings: &'a Settings, wants: Wants) -> Self {
        Self {
            legs: Legs::new(settings),
            on_network: OnNetwork::new(wants),
            groups: OffNetworkGroups::default(),
            subchannels: Subchannels::default(),
            streams: RtpStreams::new(wants),
            missing_key: MissingKey::default(),
        }
    }

    pub fn legs(&self) -> &Legs<'a> {
        &self.legs
    }

    pub fn has_events(&self) -> bool {
        self.legs.has_events()
    }

    /// Takes the oldest queued event. The caller must handle the events that a message has caused before it handles
    /// the [`LocatedMessage`] itself.
    pub fn next_event(&mut self) -> Option<CallEvent> {
        let event = self.legs.next_event();
        if let Some(CallEvent::Closed(key, _)) = event {
            self.on_network.relays_mut().remove_leg(&self.legs, key);
        }
        event
    }

    /// Gives the legs of each call that has closed since the last time. All events must have been taken.
    pub fn take_closed_calls(&mut self) -> Vec<Vec<LegId>> {
        self.legs.take_closed_calls()
    }

    /// Gives what the capture has shown too little of, for the legs that are closed, and the limits that were reached.
    pub fn gaps(&self) -> (CaptureGaps, LimitHits) {
        self.legs.gaps()
    }

    /// Gives back the memory that the report would need for the closed legs. All events must have been taken.
    pub fn forget_closed_legs(&mut self) {
        self.legs.forget_closed_legs();
    }

    /// Gives every leg with the number of its call. All legs must be closed, and all events taken.
    pub fn finish(self) -> LegDirectory {
        self.legs.finish()
    }
}
