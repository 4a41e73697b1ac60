//! A control message, and its bytes.

use super::fault::Fault;
use super::habits::Habits;
use super::person::Person;
use crate::capture::Endpoint;
use crate::machine::State;
use crate::wire::value::TrackInfo;
use crate::wire::{Builder, Kind, Protocol, field, indicator};
use std::net::IpAddr;

/// The type of a Location that is not provided (8.2.3.21).
const NO_LOCATION: u8 = 0;
/// Reason Codes of an Acknowledgement.
const ACCEPTED: u16 = 0;
const BUSY: u16 = 1;
/// Of a subtype.
const ACK_BIT: u8 = 0x10;

/// A Floor Indicator as it is in an emergency call.
pub fn in_emergency(bits: u16) -> u16 {
    bits & !indicator::NORMAL | indicator::EMERGENCY
}

#[derive(Clone, Debug, Default)]
pub struct SimulatedMessage {
    pub kind: Kind,
    pub ack: bool,
    pub ssrc: u32,
    pub indicator: u16,
    pub priority: Option<u8>,
    pub duration: Option<u16>,
    pub cause: Option<u16>,
    pub position: Option<u8>,
    pub number: Option<u16>,
    /// The talker, grantee or queued user.
    pub about: Option<Person>,
    /// The User ID.
    pub user: Option<Person>,
    /// The talkers of a multi-talker group; off-network, the queue with its priorities.
    pub listed: Vec<(Person, u8)>,
    /// Of an Ack: its Source, and the type that it names.
    pub answers: Option<(u16, Kind)>,
    /// Of a Unicast Media Flow Control: it resumes the media, or stops it.
    pub resumes: Option<bool>,
    pub reference: Option<u32>,
    /// Names the session or the group.
    pub session: Option<u64>,
    pub subchannel: Option<(Endpoint, u16)>,
    /// A planted fault in the coding.
    pub defect: Option<Fault>,
    /// The state of the sender's machine once it has sent this.
    pub truth: State,
}

impl SimulatedMessage {
    pub fn new(kind: Kind) -> Self {
        Self { kind, ..Self::default() }
    }

    pub fn ack_for(kind: Kind, source: u16) -> Self {
        Self { answers: Some((source, kind)), ..Self::new(Kind::Ack) }
    }

    /// A receiver ignores it.
    pub fn is_unreadable(&self) -> bool {
        matches!(self.defect, Some(Fault::MalformedMessage | Fault::UnknownSubtype))
    }

    pub fn bytes(&self, habits: &Habits) -> Vec<u8> {
        fn with<T>(builder: Builder, value: Option<T>, add: impl FnOnce(Builder, T) -> Builder) -> Builder {
            if let Some(value) = value { add(builder, value) } else { builder }
        }
        let uri = |person: Person| person.uri().into_bytes();
        let audio = |out: Builder, person: Person| if habits.no_ssrc_field { out } else { out.ssrc(person.ssrc) };
        let mut out = Builder::new(self.kind, self.ack || self.defect == Some(Fault::UnknownSubtype), self.ssrc);
        out = with(out, self.duration, |out, seconds| out.number(field::DURATION, seconds));
        out = with(out, self.cause, |out, cause| out.number(field::CAUSE, cause));
        out = match self.position {
            Some(position) => out.bytes(field::QUEUE_INFO, &[position, self.priority.unwrap_or(0)]),
            None => with(out, self.priority, |out, priority| out.octet(field::PRIORITY, priority)),
        };
        out = with(out, self.user, |out, user| out.bytes(field::USER, &uri(user)));
        out = with(out, self.about, |out, person| match (self.kind, self.user) {
            (Kind::Taken, None) => {
                let may_request = u16::from(self.indicator & indicator::BROADCAST == 0);
                audio(out.bytes(field::GRANTED_PARTY, &uri(person)).number(field::PERMISSION, may_request), person)
            }
            (Kind::ReleaseMulti, _) => out.bytes(field::USER, &uri(person)).ssrc(person.ssrc),
            (Kind::PositionInfo, _) => out.ssrc(person.ssrc).bytes(field::QUEUED_USER, &uri(person)),
            _ => audio(out, person),
        });
        if habits.location && matches!(self.kind, Kind::Request | Kind::Taken) && self.listed.is_empty() {
            out = out.bytes(field::LOCATION, &[NO_LOCATION]);
        }
        if self.kind == Kind::Taken && !self.listed.is_empty() {
            let uris: Vec<_> = self.listed.iter().map(|&(person, _)| uri(person)).collect();
            out = out.texts(field::GRANTED_USERS, &uris.iter().map(Vec::as_slice).collect::<Vec<_>>());
        } else if !self.listed.is_empty() {
            out = out.number(field::QUEUE_SIZE, self.listed.len() as u16);
            for (position, &(person, priority)) in (1..).zip(&self.listed) {
                out = out
                    .ssrc(person.ssrc)
                    .bytes(field::QUEUED_USER, &uri(person))
                    .bytes(field::QUEUE_INFO, &[position, priority]);
            }
        }
        out = with(out, self.number, |out, number| out.number(field::SEQUENCE, number));
        out = with(out, self.resumes, |out, resumes| out.number(field::FLOW_CONTROL, u16::from(resumes) << 15));
        out = with(out, self.answers, |out, (source, kind)| {
            out.number(field::SOURCE, source)
                .octet(field::MESSAGE_TYPE, kind.spec().code | (ACK_BIT * u8::from(habits.type_with_ack_bit)))
        });
        out = with(out, self.reference.filter(|_| self.defect != Some(Fault::RelayTrackInfo)), |out, it| {
            out.track_info(TrackInfo { queueing: 1, participant_type: b"unknown", references: &it.to_be_bytes() })
        });
        let has_call_type = self.kind.spec().protocol == Protocol::Floor
            && !matches!(self.kind, Kind::Ack | Kind::PositionRequest | Kind::FlowControl);
        let bits = if habits.emergency && has_call_type { in_emergency(self.indicator) } else { self.indicator };
        out = with(out, Some(bits).filter(|&bits| bits != 0), |out, bits| out.number(field::INDICATOR, bits));
        out = with(out, self.session, |out, id| match self.kind {
            Kind::Map | Kind::Unmap => out.bytes(field::GROUP, format!("sip:group{id}@mcptt.example").as_bytes()),
            _ => out.bytes(field::SESSION_IDENTITY, format!("\x03sip:session{id}@mcptt.example").as_bytes()),
        });
        out = with(out, self.subchannel, |out, (floor, media_port)| {
            let (version, address) = match floor.host.ip() {
                IpAddr::V4(ip) => (0, ip.octets().to_vec()),
                IpAddr::V6(ip) => (0x10, ip.octets().to_vec()),
            };
            let value = [
                &[0x12, version][..],
                &u32::from(floor.port).to_be_bytes(),
                &u32::from(media_port).to_be_bytes(),
                &address,
            ]
            .concat();
            out.bytes(field::TMGI, &[0, 0, 1, 0, 0xf1, 0x10]).bytes(field::SUBCHANNEL, &value)
        });
        let reason = if self.defect == Some(Fault::MissingDisconnect) { BUSY } else { ACCEPTED };
        out =
            with(out, (self.kind == Kind::SessionAck).then_some(reason), |out, it| out.number(field::REASON_CODE, it));
        out = with(out, (self.defect == Some(Fault::UnknownField)).then_some(b"vendor"), |out, value| {
            out.bytes(99, value)
        });
        out = with(out, (self.defect == Some(Fault::DuplicateField)).then_some(self.indicator), |out, bits| {
            out.number(field::INDICATOR, bits)
        });
        let mut bytes = out.finish();
        bytes[3] += 2 * u8::from(self.defect == Some(Fault::MalformedMessage));
        bytes
    }
}
