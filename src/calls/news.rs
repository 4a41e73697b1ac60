//! What `calls` has found out, for those who follow the calls.

use super::leg::{CallKey, LegKey};
use super::offers::Flaw;
use super::party::{Side, Talker};
use super::sequence::Order;
use crate::capture::time::{Nanos, Stamp};
use crate::keys::Wanted;
use crate::wire::Kind;
use crate::wire::sip::Sip;

/// Where a control message belongs.
#[derive(Clone, Copy, Debug)]
pub struct LocatedMessage {
    pub leg: LegKey,
    pub from: Side,
    pub standing: MessageScope,
    /// Whom it names, if it is a Floor Taken.
    pub talker: Talker,
    /// How its sequence number stands to the earlier ones of its leg.
    pub order: Order,
}

impl LocatedMessage {
    pub(super) fn new(leg: LegKey, from: Side, standing: MessageScope) -> Self {
        Self { leg, from, standing, talker: Talker::default(), order: Order::Fresh }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MessageScope {
    OnNetwork,
    /// `subject` is the device that a Granted, Deny or Queue Position Info is about. One that `opens` a call is the
    /// sender's grant to itself.
    OffNetwork {
        subject: Option<LegKey>,
        opens: bool,
    },
    /// In a capture taken at a client, `listener` is that client's own leg.
    Subchannel {
        listener: Option<LegKey>,
    },
    /// It is malformed or has an ack bit that it may not have. Receivers differ in what they make of that.
    Garbled,
    /// No receiver acts on it.
    Aside,
}

/// A run of RTP packets without a pause.
#[derive(Clone, Copy, Debug)]
pub struct Burst {
    /// In the roster.
    pub leg: u32,
    pub from_client: bool,
    pub first: Stamp,
    pub last: Stamp,
    pub packets: u64,
}

/// A SIP request, or the final answer to one.
#[derive(Clone, Copy, Debug)]
pub struct SipSummary {
    pub stamp: Stamp,
    /// Its place in `METHODS`.
    pub method: u8,
    pub status: Option<u16>,
}

impl SipSummary {
    /// The first stands for any other.
    pub const METHODS: [&str; 12] = [
        "request", "INVITE", "ACK", "BYE", "CANCEL", "UPDATE", "PRACK", "REFER", "NOTIFY", "INFO", "MESSAGE", "OPTIONS",
    ];

    pub(super) fn of(sip: &Sip, stamp: Stamp) -> Option<Self> {
        let method = Self::METHODS.iter().position(|&known| known == sip.method).unwrap_or(0) as u8;
        sip.status.is_none_or(|status| status >= 200).then_some(Self { stamp, method, status: sip.status })
    }
}

/// A message that does not fit who its sender is, or what SIP has set up. Each variant has the name of its rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IdentityViolation {
    WrongDirection(Kind),
    /// The Floor Ack for a message of the type `named` has this Source.
    AckSourceMismatch {
        source: u16,
        named: Kind,
    },
    /// `usual` is the sender's SSRC, if it has shown one. If the SSRC found `is_talkers`, no other call explains it.
    WrongSsrc {
        kind: Kind,
        found: u32,
        usual: Option<u32>,
        is_talkers: bool,
    },
    /// A non-controlling function passes a participant's message up without a Track Info reference.
    RelayTrackInfo(Kind),
    /// A Disconnect names another session than the Connect in the frame `connect`.
    SessionIdentityMismatch {
        connect: u64,
    },
    /// The message comes so long `after` the call has ended, in the frame `end`.
    MessageAfterRelease {
        kind: Kind,
        end: u64,
        after: Nanos,
    },
    EncryptedNotChecked(Wanted),
    /// The message does not keep to the SDP in the frame `sdp`.
    WrongPort {
        case: WrongPort,
        sdp: u64,
    },
    /// An answer to the SDP offer in the frame `offer`.
    InvalidSdpAnswer {
        flaw: Flaw,
        offer: u64,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WrongPort {
    /// SDP has the recipient on the port `agreed`.
    OtherPort { kind: Kind, needs_answer: bool, found: u16, agreed: u16 },
    /// SDP has no floor control channel, or refuses it.
    NoChannel,
}

/// A step of SIP that bears on floor control.
#[derive(Clone, Copy, Debug)]
pub enum Negotiation {
    /// The client asks for the floor in an offer.
    ImplicitRequest,
    /// The originator's first offer is open, and the server has sent no floor control.
    Offered { may_ask: bool, may_be_granted: bool },
    /// A 200 OK has passed, or the client behaves as if it had.
    Answered { originating: bool },
    /// The first answer. The leg is `untouched` if the server has sent no floor control.
    SetUp { stamp: Stamp, originating: bool, may_ask: bool, implicit: bool, granted: bool, untouched: bool },
    /// That answer accepts an implicit request, and grants nothing.
    Accepted(Stamp),
}

/// A message that a non-controlling function has passed down.
#[derive(Clone, Copy, Debug)]
pub struct RelayedMessage {
    /// The frame that it came in with, and the leg that it leaves by.
    pub inbound: u64,
    pub leg: LegKey,
    /// It had Track Info as it came in, and has not lost a reference.
    pub was_tagged: bool,
    pub kept_tag: bool,
    pub kind: Kind,
    pub ack: bool,
}

/// Why a leg is followed no further.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Closing {
    /// The capture has ended, or the leg has been quiet for long.
    Quiet,
    /// Its ports carry another call, perhaps since the latest pause.
    NextCall,
    /// It was not what it had been taken for.
    Mistaken,
}

#[derive(Clone, Copy, Debug)]
pub enum CallEvent {
    /// The participant's RTP is worth a look. Unless it is `sure` to be its own, only the timeline goes by it.
    Speech {
        leg: LegKey,
        sure: bool,
    },
    /// So is the RTP that the leg's client is sent.
    Heard(LegKey),
    Violation {
        leg: LegKey,
        by: Side,
        stamp: Stamp,
        violation: IdentityViolation,
    },
    Negotiation(LegKey, Negotiation),
    /// Something may have happened that the capture does not show.
    Unseen(LegKey),
    /// A packet that was taken for a copy may be a message of its own: one of this `kind`, or an Ack for one.
    MaybeCopy {
        leg: LegKey,
        from: Side,
        kind: Kind,
        is_ack: bool,
    },
    /// A message that came in on this leg has left its relay.
    Forwarded(LegKey, Kind),
    PassedDown(RelayedMessage),
    /// A BYE or a Disconnect.
    Ended(LegKey),
    /// The leg is proven to be in another call than `from`. Where two calls turn out to be one, each leg of `from` moves.
    Moved {
        leg: LegKey,
        from: CallKey,
    },
    Closed(LegKey, Closing),
    Burst(Burst),
    /// From this side of the leg. What sets a call up is told once the call has a leg.
    Signal(LegKey, Side, SipSummary),
    /// An RTP or SIP frame of the leg with this place in the roster.
    Frame(u32, u64),
}
