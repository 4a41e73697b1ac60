//! What is known of one leg? Who is at its ends, what has passed on it, and what SDP has agreed for it.
//!
//! A [`Leg`] only keeps records, and knows of other legs by their keys alone. This file has what the rest of the
//! program may ask of a leg, `updates` has what changes it, and `relaying` has its place at a relay.
//!
//! An off-network device is the client of a leg whose other end is the address that it sends to. An MBMS subchannel
//! is the client of a leg whose server is the participating function.

mod downlink_rtp;
mod header_ssrcs;
mod history;
mod relaying;
mod rtp_amount;
mod sequence;
mod signs;
mod terms;
mod updates;
mod uplink_rtp;

pub use downlink_rtp::{AnnouncedSpeech, DownlinkRtp, SsrcRun};
pub use header_ssrcs::{HeaderSsrcs, SHARED_PORTS_WINDOW};
pub use history::{BETWEEN_CALLS, LegHistory, NOT_SEEN, SHORT_PAUSE};
pub use rtp_amount::{RtpAdvance, RtpAmount, RtpPosition};
pub use sequence::{FAR_NUMBERS, JOINING_NUMBERS, NumberedMessage, SequenceNumbers, SequenceOrder};
use terms::IndicatedUpgrade;
pub use terms::{CallEnd, CallTerms, CallType, EndedBy};
pub use uplink_rtp::{RTP_PAUSE, UplinkRtp};

use super::party::{Party, Role, Side, TalkerName, User};
use crate::capture::Endpoint;
use crate::capture::time::{LONG_AGO, Nanos, Stamp};
use relaying::RelayLinks;

/// The number of a leg, from 0 in the order in which the legs were opened, and its index in the `LegDirectory`.
/// Unlike a [`LegKey`], an id stays valid after the leg is closed.
pub type LegId = u32;

slotmap::new_key_type! {
    /// Finds a leg in `Legs`, until the leg is closed and its events are taken.
    pub struct LegKey;
    /// Finds the legs that are proven to be in one call, for as long as there are any.
    pub struct CallKey;
}

/// One end of a leg.
#[derive(Clone, Copy, Debug)]
struct LegEnd {
    party: Party,
    /// The user has stated the party's role.
    has_stated_role: bool,
    /// The party's host is the client of some legs and the server of others.
    is_relay: bool,
    /// The latest message that this end has sent to another port than SDP says.
    sent_to_wrong_port: Option<Stamp>,
}

/// What the SDP offer and answer have settled for a leg.
#[derive(Clone, Copy, Debug, Default)]
pub struct NegotiatedSdp {
    /// The frame that completed the latest exchange of offer and answer.
    pub answered: Option<Stamp>,
    /// That exchange is a re-INVITE which has the addresses on which the leg ran before the capture had its dialog.
    pub keeps_addresses: bool,
    /// The time from which the fields below bind both ends. `NEVER` while an offer is open, if the offer or the answer
    /// was not read, and on a pre-established session.
    pub binding_from: Nanos,
    /// Both the offer and the answer have `mc_queueing`.
    pub queueing: bool,
    /// The `mc_priority` of the answer.
    pub priority: Option<u8>,
    /// By side, the port on which that side listens for floor control. `None` where a NAT hides the port.
    pub ports: [Option<u16>; 2],
    /// The client has made the offer, and without `mc_priority`.
    pub wants_default_priority: bool,
    /// Whether the offer has `mc_queueing`, if the server has made the offer.
    pub offers_queueing: Option<bool>,
    /// The client wants no audio, or the server sends none.
    pub is_on_hold: bool,
    /// Offer and answer leave the call without floor control.
    pub lacks_channel: bool,
}

/// The Connect that began the present call on a pre-established session.
#[derive(Clone, Copy, Debug)]
pub struct SessionConnect {
    pub stamp: Stamp,
    /// A digest of the MCPTT Session Identity.
    pub identity: Option<u32>,
}

#[derive(Clone)]
pub struct Leg {
    id: LegId,
    /// By side.
    ends: [LegEnd; 2],
    user: Option<User>,
    /// The SSRC that a Floor Granted has given for the participant's RTP.
    granted_ssrc: Option<u32>,

    history: LegHistory,
    sequence: SequenceNumbers,
    header_ssrcs: HeaderSsrcs,
    uplink_rtp: UplinkRtp,
    downlink_rtp: DownlinkRtp,
    relay_links: RelayLinks,
    /// The first grant on this leg that no Floor Release, Floor Idle or Floor Taken has followed. It is a sign by which
    /// `calls` places RTP and messages, before the replay sees them. Who holds the floor is for the replay to say, so
    /// nothing outside `calls` can read this.
    open_grant: Option<Stamp>,

    sdp: Option<NegotiatedSdp>,
    terms: CallTerms,
    indicated_upgrade: IndicatedUpgrade,
    /// The leg runs on a pre-established session (clause 9).
    is_pre_established: bool,
    connect: Option<SessionConnect>,
    call_end: Option<CallEnd>,
    /// How many calls of one turn each the leg's ports are taken to have carried in a row, before this leg.
    earlier_short_calls: u32,

    /// How many messages have agreed with the guess at which end is the server.
    direction_evidence: u32,
    /// A message has contradicted that guess.
    is_direction_contradicted: bool,
    /// Every message so far could belong to an off-network private call.
    may_be_off_network: bool,
    /// A message has passed that asks for an answer or is one, so the checks need both directions.
    needs_both_directions: bool,
    /// The server has asked for an Ack since the client last sent one.
    client_owes_ack: bool,
    is_encrypted: bool,
    /// SDP has given the leg header SSRCs, which tell it from other calls on its ports.
    shares_ports: bool,
    /// When a message was last taken for this leg's although it had another port than the leg's client.
    other_port_at: Nanos,
    /// Another client has shown itself at the client's address: since that message, while the leg had the floor, or by
    /// one message to two ports.
    has_had_neighbour: bool,
    /// The port to which the server has sent its latest message.
    addressed_port: u16,
    is_closed: bool,
}

impl Leg {
    /// `stated_roles` are the roles that the user has given the two ends. Both arrays are by side.
    pub(in crate::calls) fn new(id: LegId, parties: [Party; 2], stated_roles: [Option<Role>; 2], now: Stamp) -> Self {
        let end = |side: Side| {
            let party = parties[side as usize];
            let stated_role = stated_roles[side as usize];
            LegEnd {
                party: Party { role: stated_role.unwrap_or(party.role), ..party },
                has_stated_role: stated_role.is_some(),
                is_relay: false,
                sent_to_wrong_port: None,
            }
        };
        Self {
            id,
            ends: Side::BOTH.map(end),
            user: None,
            granted_ssrc: None,
            history: LegHistory::new(now),
            sequence: SequenceNumbers::default(),
            header_ssrcs: HeaderSsrcs::default(),
            uplink_rtp: UplinkRtp::default(),
            downlink_rtp: DownlinkRtp::default(),
            relay_links: RelayLinks::default(),
            open_grant: None,
            sdp: None,
            terms: CallTerms::default(),
            indicated_upgrade: IndicatedUpgrade::default(),
            is_pre_established: false,
            connect: None,
            call_end: None,
            earlier_short_calls: 0,
            direction_evidence: 0,
            is_direction_contradicted: false,
            may_be_off_network: true,
            needs_both_directions: false,
            client_owes_ack: false,
            is_encrypted: false,
            shares_ports: false,
            other_port_at: LONG_AGO,
            has_had_neighbour: false,
            addressed_port: 0,
            is_closed: false,
        }
    }

    pub fn id(&self) -> LegId {
        self.id
    }

    fn end(&self, side: Side) -> &LegEnd {
        &self.ends[side as usize]
    }

    fn end_mut(&mut self, side: Side) -> &mut LegEnd {
        &mut self.ends[side as usize]
    }

    pub fn party(&self, side: Side) -> Party {
        self.end(side).party
    }

    pub fn address(&self, side: Side) -> Endpoint {
        self.party(side).address
    }

    pub fn client(&self) -> Endpoint {
        self.address(Side::Client)
    }

    pub fn server(&self) -> Endpoint {
        self.address(Side::Server)
    }

    pub fn role(&self, side: Side) -> Role {
        self.party(side).role
    }

    pub fn has_stated_role(&self, side: Side) -> bool {
        self.end(side).has_stated_role
    }

    pub fn history(&self) -> &LegHistory {
        &self.history
    }

    pub fn uplink_rtp(&self) -> &UplinkRtp {
        &self.uplink_rtp
    }

    pub fn downlink_rtp(&self) -> &DownlinkRtp {
        &self.downlink_rtp
    }

    pub fn header_ssrcs(&self) -> &HeaderSsrcs {
        &self.header_ssrcs
    }

    pub fn sequence(&self) -> &SequenceNumbers {
        &self.sequence
    }

    pub fn user(&self) -> Option<&User> {
        self.user.as_ref()
    }

    /// How a Floor Taken would name this participant. A header SSRC that SDP has given stands for the call, and need not
    /// be the talker's.
    pub fn talker_name(&self) -> TalkerName {
        let own_ssrc = || match self.shares_ports {
            true => self.uplink_rtp.is_proven().then(|| self.uplink_rtp.ssrc()),
            false => self.header_ssrcs.own_ssrc(Side::Client),
        };
        let ssrc = self.granted_ssrc.or_else(own_ssrc);
        TalkerName { ssrc, identity: self.user.as_ref().map(|user| user.digest) }
    }

    /// The SSRC that a Floor Granted has given for the participant's RTP, if it differs from the participant's own.
    pub fn assigned_ssrc(&self) -> Option<u32> {
        let own = self.header_ssrcs.own_ssrc(Side::Client)?;
        self.granted_ssrc.filter(|&granted| granted != own)
    }

    /// When a side last sent a message or, for the client, a message or RTP.
    pub fn last_packet_at(&self, side: Side) -> Nanos {
        let message_at = self.history.sent_at(side);
        match side {
            Side::Client => message_at.max(self.uplink_rtp.last().at),
            Side::Server => message_at,
        }
    }

    /// How many messages have agreed with the guess at which end is the server.
    pub fn direction_evidence(&self) -> u32 {
        self.direction_evidence
    }

    /// Whether a message has passed that no key has opened.
    pub fn is_encrypted(&self) -> bool {
        self.is_encrypted
    }

    /// `None` unless the capture has the leg's SIP dialog.
    pub fn sdp(&self) -> Option<&NegotiatedSdp> {
        self.sdp.as_ref()
    }

    /// What SIP says of the leg's call. On a pre-established session, SIP from before the call is of another.
    pub fn terms(&self) -> CallTerms {
        let is_of_earlier_call = self.is_pre_established && self.terms.binding_from < self.history.first().at;
        if is_of_earlier_call { CallTerms::default() } else { self.terms }
    }

    /// Whether the server's latest message may answer the implicit request of an upgrade that the capture does not show.
    pub fn may_have_upgraded_unseen(&self) -> bool {
        self.indicated_upgrade.is_set() && self.sdp.is_none()
    }

    /// When the server's messages last began to show an upgrade of the call.
    pub fn upgrade_indicated_at(&self) -> Option<Nanos> {
        self.indicated_upgrade.raised_at()
    }

    /// Whether the leg runs on a pre-established session (clause 9).
    pub fn is_pre_established(&self) -> bool {
        self.is_pre_established
    }

    /// Whether SDP has given the leg header SSRCs (`mc_floor_ssrc`), which tell it from other calls on its ports.
    pub fn shares_ports(&self) -> bool {
        self.shares_ports
    }

    /// Whether the call may end without the capture showing that, because no SIP dialog in the capture ends with it.
    pub fn may_end_unseen(&self) -> bool {
        self.sdp.is_none() || self.is_pre_established
    }

    /// Whether signalling has ended the call for this leg.
    pub fn has_ended(&self) -> bool {
        self.call_end.is_some()
    }

    /// The two fields of the leg's [`CallEnd`].
    pub fn ended(&self) -> Option<(Stamp, Nanos)> {
        self.call_end.map(|end| (end.stamp, end.grace_until))
    }

    /// When a message was last taken for this leg's although it had another port than the leg's client.
    pub fn other_port_at(&self) -> Nanos {
        self.other_port_at
    }

    /// The latest message that a side has sent to another port than SDP says.
    pub fn sent_to_wrong_port(&self, from: Side) -> Option<Stamp> {
        self.end(from).sent_to_wrong_port
    }
}
