//! One leg: who is at its ends, and what is known of them.
//!
//! An off-network device and an MBMS subchannel are legs too, with the address that is sent to as the other end.

use super::headers::Headers;
use super::hearing::DownlinkRtp;
use super::party::{Party, Role, Side, Talker, User};
use super::record::LegHistory;
use super::sequence::Sequence;
use super::settings::UNSEEN_GRANT;
use super::speech::UplinkRtp;
use crate::capture::Endpoint;
use crate::capture::time::{LONG_AGO, NEVER, Nanos, Stamp};
use crate::wire::{Kind, Message, field, indicator};

/// Of the Media Flow Control Indicator (8.2.3.26).
const RESUME: u8 = 0x80;

slotmap::new_key_type! {
    pub struct LegKey;
    pub struct CallKey;
}

/// One end of a leg.
#[derive(Clone, Copy, Debug)]
struct End {
    party: Party,
    /// The user has stated the role.
    is_stated: bool,
    /// Its host has legs on both sides.
    is_relay: bool,
}

/// What SIP has settled for a leg.
#[derive(Clone, Copy, Debug, Default)]
pub struct NegotiatedSdp {
    pub answered: Option<Stamp>,
    /// From when the rest holds: never while an offer is open.
    pub hold_from: Nanos,
    pub queueing: bool,
    pub priority: Option<u8>,
    /// By side, where it listens for floor control, unless a NAT hides that.
    pub ports: [Option<u16>; 2],
    /// The client's own offer has no `mc_priority`.
    pub wants_default_priority: bool,
    /// Whether the server's own offer has `mc_queueing`.
    pub offers_queueing: Option<bool>,
    /// The call is on hold for the client.
    pub is_on_hold: bool,
}

/// The Connect of the present call on a pre-established session.
#[derive(Clone, Copy, Debug)]
pub struct Connect {
    pub stamp: Stamp,
    /// A digest of its session identity.
    pub identity: Option<u32>,
}

/// A leg's place at a non-controlling function.
#[derive(Clone, Debug, Default)]
enum Trunking {
    #[default]
    Unknown,
    /// Its client has asked or released without Track Info, so it is no such function.
    Plain,
    /// It leads to one, and these are the participants behind that.
    Trunk(Vec<LegKey>),
    /// It is one participant's share of this trunk.
    Behind(LegKey),
}

/// What each message looks at comes first, and stays together.
#[derive(Clone)]
pub struct Leg {
    record: LegHistory,
    sequence: Sequence,
    headers: Headers,
    ends: [End; 2],
    trunking: Trunking,
    /// Its grant, until a message says that its turn is over. This tells whose RTP a stream is.
    turn: Option<Stamp>,
    ended: Option<(Stamp, Nanos)>,
    terms: Option<NegotiatedSdp>,
    /// Its place in the roster.
    id: u32,
    /// Messages that agree with which end is taken for the server, and whether one has not.
    votes: u32,
    is_contradicted: bool,
    /// Every message so far could be off-network.
    may_be_off_network: bool,
    /// Something was sent that has an answer, or is one.
    needs_answers: bool,
    is_encrypted: bool,
    /// SDP has given it header SSRCs, to tell it from other calls on its ports.
    shares_ports: bool,
    is_closed: bool,
    speech: UplinkRtp,
    hearing: DownlinkRtp,
    /// The legs and the subchannel that have had this one as their upper.
    served: Vec<LegKey>,
    /// Set on a pre-established session.
    session: Option<Option<Connect>>,
    user: Option<User>,
    /// The SSRC that the server knows its speech by.
    granted_ssrc: Option<u32>,
    /// How many calls of one turn its ports are taken to have had in a row.
    short_calls: u32,
    stray_reference: Option<u32>,
    /// The leg above the relay that serves this one, and the one below.
    upper: Option<LegKey>,
    lower: Option<LegKey>,
    /// By sender: its messages have gone to another port than SDP says.
    strayed: [Option<Stamp>; 2],
    /// When a message on another port than its client's was last taken for this leg's.
    other_port_at: Nanos,
}

impl Leg {
    /// `stated` has the roles that the user has given the two ends.
    pub(super) fn new(id: u32, parties: [Party; 2], stated: [Option<Role>; 2], now: Stamp) -> Self {
        let end = |side: usize| End {
            party: Party { role: stated[side].unwrap_or(parties[side].role), ..parties[side] },
            is_stated: stated[side].is_some(),
            is_relay: false,
        };
        Self {
            speech: UplinkRtp::default(),
            hearing: DownlinkRtp::default(),
            record: LegHistory::new(now),
            id,
            ends: [end(0), end(1)],
            headers: Headers::default(),
            sequence: Sequence::default(),
            user: None,
            granted_ssrc: None,
            turn: None,
            votes: 0,
            is_contradicted: false,
            may_be_off_network: true,
            needs_answers: false,
            is_encrypted: false,
            shares_ports: false,
            short_calls: 0,
            terms: None,
            session: None,
            ended: None,
            trunking: Trunking::Unknown,
            stray_reference: None,
            upper: None,
            lower: None,
            served: Vec::new(),
            strayed: [None; 2],
            other_port_at: LONG_AGO,
            is_closed: false,
        }
    }

    pub fn id(&self) -> u32 {
        self.id
    }

    pub fn party(&self, side: Side) -> Party {
        self.ends[side as usize].party
    }

    pub fn client(&self) -> Endpoint {
        self.party(Side::Client).address
    }

    pub fn server(&self) -> Endpoint {
        self.party(Side::Server).address
    }

    pub fn role(&self, side: Side) -> Role {
        self.party(side).role
    }

    pub fn has_stated_role(&self, side: Side) -> bool {
        self.ends[side as usize].is_stated
    }

    pub fn is_relay(&self, side: Side) -> bool {
        self.ends[side as usize].is_relay
    }

    pub fn history(&self) -> &LegHistory {
        &self.record
    }

    pub fn uplink_rtp(&self) -> &UplinkRtp {
        &self.speech
    }

    pub fn downlink_rtp(&self) -> &DownlinkRtp {
        &self.hearing
    }

    pub fn headers(&self) -> &Headers {
        &self.headers
    }

    pub fn sequence(&self) -> &Sequence {
        &self.sequence
    }

    pub fn user(&self) -> Option<&User> {
        self.user.as_ref()
    }

    /// How a Floor Taken would name this participant.
    pub fn name(&self) -> Talker {
        let ssrc = self.granted_ssrc.or(self.headers.ssrc(Side::Client));
        Talker { ssrc, identity: self.user.as_ref().map(|user| user.digest) }
    }

    /// The SSRC that a grant has told it to speak under, where that is more than an echo of its own.
    pub fn assigned_ssrc(&self) -> Option<u32> {
        self.granted_ssrc.filter(|&granted| self.headers.ssrc(Side::Client).is_some_and(|own| own != granted))
    }

    /// The last packet from a side, the participant's RTP included.
    pub fn heard_at(&self, side: Side) -> Nanos {
        let sent_at = self.record.sent_at(side);
        if side == Side::Client { sent_at.max(self.speech.last().at) } else { sent_at }
    }

    /// The messages that agree with which end is taken for the server.
    pub fn votes(&self) -> u32 {
        self.votes
    }

    pub fn is_encrypted(&self) -> bool {
        self.is_encrypted
    }

    pub fn sdp(&self) -> Option<&NegotiatedSdp> {
        self.terms.as_ref()
    }

    pub fn is_on_session(&self) -> bool {
        self.session.is_some()
    }

    /// No SIP dialog in the capture bounds its call.
    pub fn may_end_unseen(&self) -> bool {
        self.terms.is_none() || self.is_on_session()
    }

    pub fn has_ended(&self) -> bool {
        self.ended.is_some()
    }

    /// What ended its call, and until when messages may trail that.
    pub fn ended(&self) -> Option<(Stamp, Nanos)> {
        self.ended
    }

    pub fn non_controlling_leg(&self) -> Option<LegKey> {
        if let Trunking::Behind(trunk) = self.trunking { Some(trunk) } else { None }
    }

    /// It is one participant's share of a trunk.
    pub fn is_tagged(&self) -> bool {
        self.non_controlling_leg().is_some()
    }

    /// Track Info has been seen on it.
    pub fn has_tags(&self) -> bool {
        matches!(self.trunking, Trunking::Trunk(_))
    }

    /// It carries what a non-controlling function gets for all behind it.
    pub fn is_non_controlling_leg(&self) -> bool {
        self.role(Side::Client) == Role::NonControlling && !self.is_tagged()
    }

    pub fn served_participants(&self) -> &[LegKey] {
        if let Trunking::Trunk(behind) = &self.trunking { behind } else { &[] }
    }

    pub fn upper(&self) -> Option<LegKey> {
        self.upper
    }

    pub fn lower(&self) -> Option<LegKey> {
        self.lower
    }

    pub fn served(&self) -> &[LegKey] {
        &self.served
    }

    pub fn other_port_at(&self) -> Nanos {
        self.other_port_at
    }

    /// The latest message that a side has sent to another port than SDP says.
    pub fn strayed(&self, from: Side) -> Option<Stamp> {
        self.strayed[from as usize]
    }
}

/// What only `calls` asks and tells.
impl Leg {
    pub(super) fn history_mut(&mut self) -> &mut LegHistory {
        &mut self.record
    }

    pub(super) fn uplink_rtp_mut(&mut self) -> &mut UplinkRtp {
        &mut self.speech
    }

    pub(super) fn downlink_rtp_mut(&mut self) -> &mut DownlinkRtp {
        &mut self.hearing
    }

    pub(super) fn headers_mut(&mut self) -> &mut Headers {
        &mut self.headers
    }

    pub(super) fn sequence_mut(&mut self) -> &mut Sequence {
        &mut self.sequence
    }

    /// A sound on-network message that is not overtaken.
    pub(super) fn on_message(&mut self, from: Side, message: &Message<'_>, now: Stamp) {
        use Kind::*;
        let kind = message.kind;
        self.record.on_message(from, kind, now);
        self.speech.watch();
        self.needs_answers |= message.ack || matches!(kind, Request | Release | Granted | Revoke | Deny | PositionInfo);
        match kind {
            Granted => {
                self.granted_ssrc = message.talker_ssrc.or(self.granted_ssrc);
                self.start_turn(now);
            }
            Release => self.end_turn(),
            FlowControl => {
                let resumes = matches!(message.field(field::FLOW_CONTROL), Some([first, ..]) if first & RESUME != 0);
                self.hearing.decline(!resumes, now.at);
            }
            Idle | Taken if !message.indicates(indicator::DUAL_FLOOR | indicator::MULTI_TALKER) => self.end_turn(),
            Idle if !message.indicates(indicator::DUAL_FLOOR) => self.end_turn(),
            _ => {}
        }
        if matches!(kind, Request | Release | PositionRequest) {
            if matches!(self.trunking, Trunking::Unknown) && self.role(Side::Client) != Role::NonControlling {
                self.trunking = Trunking::Plain;
            }
            message.user().into_iter().for_each(|user| self.declare(user));
        }
    }

    pub(super) fn turn(&self) -> Option<Stamp> {
        self.turn
    }

    pub(super) fn start_turn(&mut self, now: Stamp) {
        if self.turn.is_none() {
            self.turn = Some(now);
            self.speech.contest(false);
        }
    }

    pub(super) fn end_turn(&mut self) {
        self.turn = None;
    }

    /// It has asked for something, or released.
    pub(super) fn has_acted(&self) -> bool {
        self.record.has_since(&[Kind::Request, Kind::Release, Kind::PositionRequest], self.record.first().at)
    }

    /// Whether RTP that starts now could be this participant's.
    pub(super) fn may_be_sending(&self, now: Nanos, in_flight: Nanos) -> bool {
        let (granted, released) = (self.record.latest(Kind::Granted), self.record.latest(Kind::Release));
        self.turn.is_some()
            || granted.is_after(released)
            || now - released.at <= in_flight
            || !self.has_acted() && self.terms.is_none() && now - self.record.first().at <= UNSEEN_GRANT
    }

    pub(super) fn declare(&mut self, id: &[u8]) {
        if !id.is_empty() && self.user.as_ref().is_none_or(|known| !known.is_declared) {
            self.user = Some(User::new(id, true));
        }
    }

    /// A Floor Taken has named it so.
    pub(super) fn christen(&mut self, id: &[u8]) {
        if self.user.as_ref().is_none_or(|known| !known.is_declared) {
            self.user = Some(User::new(id, false));
        }
    }

    /// Another SSRC after a pause: what was known of the participant may have been another's.
    pub(super) fn on_new_occupant(&mut self) {
        self.user.take_if(|user| !user.is_declared);
        if self.record.gap().is_some() {
            self.record.on_sign_of_new_call();
        } else {
            self.record.on_break();
        }
        if self.record.latest(Kind::Granted).at < self.record.resumed_at() {
            (self.granted_ssrc, self.turn) = (None, None);
        }
    }

    /// What it has carried so far was of another call on its ports.
    pub(super) fn on_other_call(&mut self) {
        (self.sequence, self.headers, self.granted_ssrc, self.turn) = Default::default();
        self.record.on_possible_start(self.record.active_at() + 1);
        self.record.on_break();
    }

    pub(super) fn vote(&mut self, votes: u32) {
        self.votes = self.votes.saturating_add(votes);
    }

    /// A message goes against the direction. Says whether one has before.
    pub(super) fn contradict(&mut self) -> bool {
        std::mem::replace(&mut self.is_contradicted, true)
    }

    pub(super) fn may_be_off_network(&self) -> bool {
        self.may_be_off_network
    }

    pub(super) fn settle_on_network(&mut self) {
        self.may_be_off_network = false;
    }

    pub(super) fn needs_answers(&self) -> bool {
        self.needs_answers
    }

    /// Says whether that is news.
    pub(super) fn on_encrypted(&mut self) -> bool {
        !std::mem::replace(&mut self.is_encrypted, true)
    }

    pub fn shares_ports(&self) -> bool {
        self.shares_ports
    }

    pub(super) fn share_ports(&mut self, shares: bool) {
        self.shares_ports = shares;
    }

    /// How many calls of one turn there would have been in a row, if this one were over.
    pub(super) fn short_calls(&self) -> u32 {
        if self.sequence.is_short() { self.short_calls + 1 } else { 0 }
    }

    /// It is the next call on the ports of `old`.
    pub(super) fn succeed(&mut self, old: &mut Self) {
        (self.votes, self.may_be_off_network, self.is_encrypted) = (old.votes, false, old.is_encrypted);
        (self.headers, self.session) = (old.headers.inherited(), old.session.map(|_| None));
        self.short_calls = if old.has_ended() { 0 } else { old.short_calls() };
        self.ends[Side::Client as usize].party.role = old.role(Side::Client);
        if old.has_tags() {
            self.trunking = std::mem::take(&mut old.trunking);
        }
    }

    pub(super) fn agree(&mut self, terms: NegotiatedSdp) {
        if self.terms.replace(terms).is_some_and(|old| old.is_on_hold) != terms.is_on_hold {
            self.hearing.decline(terms.is_on_hold, terms.hold_from);
        }
    }

    pub(super) fn connect(&self) -> Option<Connect> {
        self.session.flatten()
    }

    /// A Connect, or with `None` a Disconnect.
    pub(super) fn on_session(&mut self, connect: Option<Connect>) {
        // The terms of a call on this session come by REFER, and are not those of its SDP.
        self.terms.iter_mut().for_each(|terms| terms.hold_from = NEVER);
        self.session = Some(self.connect().or(connect));
    }

    /// Its call ends, and messages may trail that `until` then.
    pub(super) fn end(&mut self, now: Stamp, until: Nanos) {
        self.ended = Some(self.ended.map_or((now, until), |(stamp, earlier)| (stamp, earlier.min(until))));
        self.turn = None;
    }

    /// One message after the end has been pointed out, which is enough.
    pub(super) fn let_trail(&mut self) {
        self.ended.iter_mut().for_each(|(_, until)| *until = NEVER);
    }

    pub(super) fn has_sent_untagged(&self) -> bool {
        matches!(self.trunking, Trunking::Plain)
    }

    /// Track Info shows this to be a trunk. Gives those behind it.
    pub(super) fn become_trunk(&mut self) -> Vec<LegKey> {
        self.ends[Side::Client as usize].party.role = Role::NonControlling;
        match std::mem::replace(&mut self.trunking, Trunking::Trunk(Vec::new())) {
            Trunking::Trunk(behind) => behind,
            _ => Vec::new(),
        }
    }

    pub(super) fn carry(&mut self, behind: Vec<LegKey>) {
        self.trunking = Trunking::Trunk(behind);
    }

    pub(super) fn put_behind(&mut self, trunk: LegKey) {
        (self.trunking, self.may_be_off_network) = (Trunking::Behind(trunk), false);
        // The relay stands for someone else here, whether or not the capture shows that leg.
        let end = &mut self.ends[Side::Client as usize];
        (end.party.role, end.is_relay) = (Role::NonControlling, true);
    }

    pub(super) fn link(&mut self, towards: Side, other: LegKey) {
        *if towards == Side::Server { &mut self.upper } else { &mut self.lower } = Some(other);
    }

    pub(super) fn take_served(&mut self) -> Vec<LegKey> {
        std::mem::take(&mut self.served)
    }

    pub(super) fn serve(&mut self, served: Vec<LegKey>) {
        self.served = served;
    }

    /// Says whether that is news.
    pub(super) fn on_stray_message(&mut self, from: Side, now: Stamp) -> bool {
        self.strayed[from as usize].replace(now).is_none()
    }

    pub(super) fn on_other_port(&mut self, now: Nanos) {
        self.other_port_at = now;
    }

    pub(super) fn mark_relay(&mut self, side: Side) {
        self.ends[side as usize].is_relay = true;
    }

    /// Unless the user has stated another.
    pub(super) fn take_role(&mut self, side: Side, role: Role) {
        let end = &mut self.ends[side as usize];
        end.party.role = if end.is_stated { end.party.role } else { role };
    }

    /// An off-network device that was known by its RTP has shown its floor control port.
    pub(super) fn move_to(&mut self, address: Endpoint) {
        self.ends[Side::Client as usize].party.address = address;
    }

    pub(super) fn move_ends(&mut self, client: Endpoint, server: Endpoint) {
        (self.ends[0].party.address, self.ends[1].party.address) = (client, server);
    }

    /// It turns out to be one with `other`, which has had the server's messages so far.
    pub(super) fn absorb(&mut self, other: &Self) {
        (self.votes, self.may_be_off_network) = (self.votes.saturating_add(other.votes), false);
        (self.terms, self.session) = (other.terms, other.session);
        if self.sequence.latest().is_none() {
            self.sequence = other.sequence.clone();
        }
        if let Trunking::Behind(_) = self.trunking {
            self.trunking = Trunking::Plain;
            let end = &mut self.ends[Side::Client as usize];
            (end.party.role, end.is_relay) = (Role::Participant, false);
        }
    }

    /// Whether Track Info with this reference is a participant's slip: it has acted without any, and has had no other.
    pub(super) fn takes_for_slip(&mut self, reference: u32) -> bool {
        self.has_sent_untagged()
            && !self.is_relay(Side::Client)
            && self.role(Side::Client) == Role::Participant
            && *self.stray_reference.get_or_insert(reference) == reference
    }

    pub(super) fn is_closed(&self) -> bool {
        self.is_closed
    }

    pub(super) fn close(&mut self) {
        self.is_closed = true;
    }
}
