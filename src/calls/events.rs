//! What `calls` finds out besides the leg of a message. The events wait in a queue until the pass takes them.

use super::leg::{CallKey, LegId, LegKey};
use super::party::Side;
use super::violation::IdentityViolation;
use crate::capture::time::{Nanos, Stamp};
use crate::wire::Kind;
use crate::wire::sip::Sip;

#[derive(Clone, Copy, Debug)]
pub enum CallEvent {
    /// The leg's client has sent RTP. Within a burst only some packets cause this event.
    RtpFromClient {
        leg: LegKey,
        /// False if the RTP may be another participant's. Only the timeline then uses the event.
        sure: bool,
    },
    /// The leg's client has been sent RTP, and is a relay, wants none, or has not yet had a Floor Idle or Floor Taken.
    /// Within a burst only some packets cause this event.
    RtpToClient(LegKey),
    Violation {
        leg: LegKey,
        by: Side,
        stamp: Stamp,
        violation: IdentityViolation,
    },
    Negotiation(LegKey, Negotiation),
    /// Something may have happened on the leg that the capture does not show, so the states of its ends are unknown.
    Unseen(LegKey),
    /// A packet that was dropped as a copy may have been a message of its own.
    MaybeCopy {
        leg: LegKey,
        from: Side,
        /// The kind of the message or, if `is_ack`, the kind that it acknowledges.
        kind: Kind,
        is_ack: bool,
    },
    /// A relay has passed on a message of this kind that reached it on this leg.
    Forwarded(LegKey, Kind),
    PassedDown(RelayedMessage),
    /// A non-controlling function has passed a Floor Release of the leg `lower` up, and has left its ack bit set.
    AckBitPassedUp {
        lower: LegKey,
        upper: LegKey,
    },
    Compared(Comparison),
    /// The call has ended for this leg, by a SIP BYE or REFER or by a Disconnect. The leg stays open for late messages.
    Ended(LegKey),
    /// The leg is proven to be in another call than `from`. Where two calls turn out to be one, each leg of `from`
    /// moves.
    Moved {
        leg: LegKey,
        from: CallKey,
    },
    /// The leg is followed no further. Its key stays valid until the queue of events is empty.
    Closed(LegKey, CloseReason),
    Burst(RtpBurst),
    /// This side of the leg has sent a SIP message. The messages that set a call up are held until the call has a leg.
    Sip(LegKey, Side, SipSummary),
    /// The RTP or SIP frame with this number belongs to this leg.
    Frame(LegId, u64),
}

/// Why a leg is followed no further.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CloseReason {
    /// The capture has ended, or the leg has been quiet for long.
    Quiet,
    /// The leg's ports now carry another call, and may have done so since the latest pause.
    NextCall,
    /// The leg was misread, and another replaces it: its sides were swapped, it is part of another leg, or it is
    /// an off-network private call.
    Mistaken,
}

/// A step of SIP that bears on floor control. `originating` says that the leg's client has sent the first INVITE.
#[derive(Clone, Copy, Debug)]
pub enum Negotiation {
    /// The client asks for the floor in an SDP offer or a REFER.
    ImplicitRequest,
    /// The originating client's first offer is still unanswered, and the server has sent no floor control.
    Offered {
        /// The client may count its INVITE as a request for the floor.
        may_ask: bool,
        /// The offer has `mc_granted`, so the answer may grant the floor.
        may_be_granted: bool,
    },
    /// A 200 OK has passed, or the client behaves as if one had.
    Answered { originating: bool },
    /// The dialog's first offer has been answered, in the frame `stamp`.
    SetUp {
        stamp: Stamp,
        originating: bool,
        /// The client may count its INVITE as a request for the floor.
        may_ask: bool,
        /// The client's offer has `mc_implicit_request`.
        implicit: bool,
        /// The server's answer has `mc_granted`.
        granted: bool,
        /// The SDP alone says in which state the leg starts: all of it was read, and the server has sent no floor
        /// control yet.
        sets_first_state: bool,
    },
    /// The first answer, in this frame, accepts an implicit request and does not grant the floor.
    Accepted(Stamp),
    /// The first answer, in the frame `answer`, gives the client an SSRC for its implicit request (`mc_ssrc`).
    SsrcAssigned { ssrc: u32, answer: Stamp },
    /// The current frame accepts the client's upgrade, and the implicit request that came with it.
    Upgraded(AcceptedUpgrade),
    /// A REFER or a re-INVITE has started the leg's call on a pre-established session.
    CallOnSession,
}

/// An upgrade to an emergency or imminent peril call that asks for the floor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AcceptedUpgrade {
    /// When the re-INVITE passed.
    pub asked_at: Nanos,
    pub is_emergency: bool,
    /// The answer has `mc_granted`.
    pub is_granted: bool,
}

/// A message that a non-controlling function has passed down to a participant.
#[derive(Clone, Copy, Debug)]
pub struct RelayedMessage {
    /// The frame in which the message reached the function.
    pub inbound: u64,
    /// The leg on which the message leaves the function.
    pub leg: LegKey,
    /// The message had a Track Info reference when it reached the function.
    pub had_reference: bool,
    /// The message still has all its references, although the function should have removed its own.
    pub kept_reference: bool,
    pub kind: Kind,
    pub ack: bool,
}

/// A Floor Taken or Floor Ack that a non-controlling function has passed on, beside its original.
#[derive(Clone, Copy, Debug)]
pub struct Comparison {
    /// The frame in which the message reached the function.
    pub inbound: u64,
    /// The leg on which the message leaves the function, and the function's end of that leg.
    pub leg: LegKey,
    pub by: Side,
    pub kind: Kind,
    pub alteration: Option<Alteration>,
}

/// How a message that a non-controlling function passes on departs from its original.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Alteration {
    /// The field with this `id` is dropped, or else changed.
    Field { id: u8, is_dropped: bool },
    /// The references below the function are not those above it without the last.
    References,
    /// The message goes to another participant than its last reference stands for.
    Recipient,
}

/// A run of RTP packets without a pause.
#[derive(Clone, Copy, Debug)]
pub struct RtpBurst {
    pub leg_id: LegId,
    pub from_client: bool,
    pub first: Stamp,
    pub last: Stamp,
    pub packets: u64,
}

/// A SIP request, or the final response to one.
#[derive(Clone, Copy, Debug)]
pub struct SipSummary {
    pub stamp: Stamp,
    /// An index into [`Self::METHODS`].
    pub method: u8,
    /// `None` for a request.
    pub status: Option<u16>,
}

impl SipSummary {
    /// The first entry stands for any method that is not listed.
    pub const METHODS: [&str; 12] = [
        "request", "INVITE", "ACK", "BYE", "CANCEL", "UPDATE", "PRACK", "REFER", "NOTIFY", "INFO", "MESSAGE", "OPTIONS",
    ];

    /// Gives `None` for a provisional response.
    pub(super) fn of(sip: &Sip, stamp: Stamp) -> Option<Self> {
        if sip.status.is_some_and(|status| status < 200) {
            return None;
        }
        let method = Self::METHODS.iter().position(|&known| known == sip.method).unwrap_or(0) as u8;
        Some(Self { stamp, method, status: sip.status })
    }
}
