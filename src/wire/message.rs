//! The RTCP APP packets of a datagram (8.1), parsed into what the procedures use.

use super::field::{self, Field, Fields, Shape};
use super::kind::{Kind, Protocol};
use super::ns3;
use super::rtcp::{self, ACK_BIT, APP, HEADER_LEN};
use super::trailer::{self, Trailer};
use super::value::{self, TrackInfo};
use foldhash::fast::FixedState;
use nom::number::complete::{be_u8, be_u16, be_u32};
use nom::{IResult, Parser};
use std::hash::BuildHasher;

const PADDING_BIT: u8 = 0x20;

/// How much of a message the capture shows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Visibility {
    #[default]
    Whole,
    /// The snap length cut it: a field that is absent may have been sent.
    Cut,
    /// SRTCP without a key: only the header is known.
    Encrypted,
}

/// Stands for an identity or a body where only its equality counts.
pub fn digest(bytes: &[u8]) -> u32 {
    FixedState::default().hash_one(bytes) as u32
}

/// The first two octets of a field's value, or 0 if it is shorter.
fn leading_number(value: &[u8]) -> u16 {
    value.first_chunk().map_or(0, |&octets| u16::from_be_bytes(octets))
}

/// A control message. Where an id repeats, the first field counts.
#[derive(Clone, Copy, Debug, Default)]
pub struct Message<'a> {
    pub name: [u8; 4],
    pub protocol: Protocol,
    /// `Unknown` also for a type that has no ack bit, sent with it.
    pub kind: Kind,
    /// Without the ack bit.
    pub subtype: u8,
    pub ack: bool,
    pub padded: bool,
    pub ssrc: u32,
    pub visibility: Visibility,
    pub body: &'a [u8],
    /// Some field is unknown, repeated, renumbered or badly padded, is Track Info, or has an id above that of SSRC. The
    /// coding rules look at each field only in such a message.
    pub has_unusual_field: bool,
    /// The `leading_number` of each field that is present, by id. A field with a higher id is looked for in the body.
    numbers: [Option<u16>; field::LONGEST_TABLE],
    /// The value of the SSRC field of a floor message.
    pub talker_ssrc: Option<u32>,
    /// The `digest` of the Granted Party's Identity.
    pub granted_digest: Option<u32>,
}

impl<'a> Message<'a> {
    /// The well-formed message that a payload starts with.
    pub fn first_in(payload: &'a [u8]) -> Option<Self> {
        let AppPacket::Message(message, None) = Packets::new(payload, 0).next()? else { return None };
        Some(message)
    }

    /// Whether the other message can be the answer to this one.
    pub fn provokes(&self, other: &Message<'_>) -> bool {
        match (self.kind, other.kind) {
            (kind, Kind::Ack) => self.ack && other.acknowledged().is_none_or(|named| named == kind),
            (Kind::Connect | Kind::Disconnect, Kind::SessionAck) => self.ack,
            (Kind::Request, Kind::Granted | Kind::Deny | Kind::PositionInfo) => true,
            (Kind::Release, Kind::Idle | Kind::Taken) | (Kind::PositionRequest, Kind::PositionInfo) => true,
            _ => false,
        }
    }

    /// What the clear header of a protected packet gives.
    pub fn encrypted(protocol: Protocol, first: u8, ssrc: u32) -> Self {
        Self { visibility: Visibility::Encrypted, ..Self::header(protocol, protocol.name(), first, ssrc) }
    }

    /// The header alone, for a message whose body is not to be believed.
    pub fn without_body(&self) -> Self {
        let Self { name, protocol, kind, subtype, ack, ssrc, .. } = *self;
        Self { name, protocol, kind, subtype, ack, ssrc, visibility: Visibility::Encrypted, ..Self::default() }
    }

    /// An encrypted compound packet that starts with a report: not even the type of its message shows.
    pub fn behind_report(ssrc: u32) -> Self {
        Self { kind: Kind::Unknown, ..Self::encrypted(Protocol::Floor, 0, ssrc) }
    }

    fn header(protocol: Protocol, name: [u8; 4], first: u8, ssrc: u32) -> Self {
        let ack = first & ACK_BIT != 0;
        let mut kind = Kind::from_code(protocol, first);
        if ack && !kind.spec().has_ack_bit {
            kind = Kind::Unknown;
        }
        let padded = first & PADDING_BIT != 0;
        Self { name, protocol, kind, subtype: first & 0x0f, ack, padded, ssrc, ..Self::default() }
    }

    /// The type that the subtype names, whatever the ack bit.
    pub fn nominal_kind(&self) -> Kind {
        if self.ack { Kind::from_code(self.protocol, self.subtype) } else { self.kind }
    }

    pub fn is_whole(&self) -> bool {
        self.visibility == Visibility::Whole
    }

    pub fn has(&self, id: u8) -> bool {
        self.number(id).is_some()
    }

    /// The first two octets of a field, or 0 if it is shorter.
    pub fn number(&self, id: u8) -> Option<u16> {
        match self.numbers.get(usize::from(id)) {
            Some(&number) => number,
            None => self.search_field(id).map(leading_number),
        }
    }

    /// The first octet of a field.
    pub fn octet(&self, id: u8) -> Option<u8> {
        self.number(id).map(|number| (number >> 8) as u8)
    }

    /// Whether the Floor Indicator has any of `bits`.
    pub fn indicates(&self, bits: u16) -> bool {
        self.number(field::INDICATOR).is_some_and(|indicator| indicator & bits != 0)
    }

    /// The type that a Floor Ack names. Releases differ on copying the ack bit, so it is ignored.
    pub fn acknowledged(&self) -> Option<Kind> {
        self.octet(field::MESSAGE_TYPE).map(|code| Kind::from_code(Protocol::Floor, code))
    }

    pub fn fields(&self) -> impl Iterator<Item = Field<'a>> + use<'a> {
        Fields::new(self.protocol, self.body).flatten()
    }

    /// The value of the first field with this id.
    pub fn field(&self, id: u8) -> Option<&'a [u8]> {
        if self.has(id) { self.search_field(id) } else { None }
    }

    fn search_field(&self, id: u8) -> Option<&'a [u8]> {
        self.fields().find(|field| field.id == id).map(|field| field.value)
    }

    /// A field of floor control. The other protocols give its id another meaning.
    fn floor_field(&self, id: u8) -> Option<&'a [u8]> {
        self.field(id).filter(|_| self.protocol == Protocol::Floor)
    }

    /// The Granted Party's Identity of a floor message.
    pub fn granted_party(&self) -> Option<&'a [u8]> {
        self.floor_field(field::GRANTED_PARTY)
    }

    /// The User ID of a floor message.
    pub fn user(&self) -> Option<&'a [u8]> {
        self.floor_field(field::USER)
    }

    /// Track Info, if it has a reference.
    pub fn track_info(&self) -> Option<TrackInfo<'a>> {
        value::track_info(self.floor_field(field::TRACK_INFO)?).filter(|track| !track.references.is_empty())
    }

    fn read_fields(&mut self) -> Result<(), FramingError> {
        for item in Fields::new(self.protocol, self.body) {
            let field = match item {
                Ok(field) => field,
                Err(_) if !self.is_whole() => break,
                Err(field::Overrun { id, offset, declared, left }) => {
                    return Err(FramingError::FieldOverrun { id, offset: HEADER_LEN + offset, declared, left });
                }
            };
            self.has_unusual_field |= field.id != field.raw_id || field.padding.iter().any(|&octet| octet != 0);
            let Some(definition) = field::definition(self.protocol, field.id) else {
                self.has_unusual_field = true;
                continue;
            };
            let lengths = definition.shape.length();
            let found = field.value.len();
            if !lengths.contains(&found) {
                let offset = HEADER_LEN + field.offset;
                let expected = *lengths.start();
                return Err(FramingError::FieldLength { name: definition.name, offset, expected, found });
            }
            let is_repeated = self.has(field.id);
            self.has_unusual_field |= field.id > field::SSRC || definition.shape == Shape::TrackInfo || is_repeated;
            if !is_repeated {
                self.note_field(&field);
            }
        }
        Ok(())
    }

    fn note_field(&mut self, field: &Field<'a>) {
        if let Some(number) = self.numbers.get_mut(usize::from(field.id)) {
            *number = Some(leading_number(field.value));
        }
        match (self.protocol, field.id) {
            (Protocol::Floor, field::GRANTED_PARTY) => self.granted_digest = Some(digest(field.value)),
            (Protocol::Floor, field::SSRC) => {
                self.talker_ssrc = field.value.first_chunk().map(|&octets| u32::from_be_bytes(octets));
            }
            _ => {}
        }
    }
}

/// Broken framing. Offsets count from the start of the message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FramingError {
    Version(u8),
    /// The length field counts octets.
    LengthInOctets {
        /// The rest of the framing is that of NIST's simulator too.
        simulator: bool,
    },
    LengthOverrun {
        declared: usize,
        left: usize,
    },
    LengthTooSmall {
        declared: usize,
    },
    /// Octets after the message that start no other.
    Trailing {
        offset: usize,
        count: usize,
    },
    FieldOverrun {
        id: u8,
        offset: usize,
        declared: usize,
        left: usize,
    },
    FieldLength {
        name: &'static str,
        offset: usize,
        expected: usize,
        found: usize,
    },
}

/// An RTCP APP packet of MCPTT or of a related protocol.
#[derive(Clone, Copy, Debug)]
pub enum AppPacket<'a> {
    /// With a framing error, only the header of the message holds.
    Message(Message<'a>, Option<FramingError>),
    /// The name of a related protocol that is not checked, such as MCVideo.
    RelatedProtocol([u8; 4]),
}

/// Walks the RTCP packets of a datagram, compound or not.
pub struct Packets<'a> {
    datagram: &'a [u8],
    /// From the start of the packet that was given last.
    latest: &'a [u8],
    rest: &'a [u8],
    missing: usize,
}

impl<'a> Packets<'a> {
    /// `missing` is the number of octets that the capture cut off the end.
    pub fn new(payload: &'a [u8], missing: usize) -> Self {
        Self { datagram: payload, latest: payload, rest: payload, missing }
    }

    /// The datagram from the start of the packet that `next` has given last.
    pub fn latest(&self) -> &'a [u8] {
        self.latest
    }

    /// Whether a payload starts with the header of one of the protocols, well-formed or not.
    pub fn starts_with_message(payload: &[u8]) -> bool {
        payload.get(1) == Some(&APP) && name_at(payload, 8).and_then(Protocol::from_name).is_some()
    }

    /// Whether a payload is one RTCP packet and nothing more, which rules out SRTCP.
    pub fn is_one_packet(payload: &[u8]) -> bool {
        rtcp::declared_len(payload) == Some(payload.len())
    }

    /// Checks the framing of the packet that `bytes` start with, and reads its fields into `message`. `words` is its
    /// length field.
    fn read_body(&mut self, message: &mut Message<'a>, bytes: &'a [u8], words: u16) -> Option<FramingError> {
        let declared = (usize::from(words) + 1) * 4;
        let left = bytes.len() + self.missing;
        let fault = if bytes[0] >> 6 != 2 {
            Some(FramingError::Version(bytes[0] >> 6))
        } else if declared > left && counts_octets(words.into(), left) {
            Some(FramingError::LengthInOctets { simulator: ns3::has_framing(bytes, self.missing) })
        } else if declared > left {
            Some(FramingError::LengthOverrun { declared, left })
        } else if declared < HEADER_LEN {
            Some(FramingError::LengthTooSmall { declared })
        } else if declared < left && self.missing == 0 {
            self.check_what_follows(message, declared)
        } else {
            None
        };
        if fault.is_some() || message.visibility == Visibility::Encrypted {
            self.rest = &[];
            return fault;
        }
        if declared > bytes.len() {
            message.visibility = Visibility::Cut;
        }
        message.body = &bytes[HEADER_LEN..declared.min(bytes.len())];
        if message.padded
            && message.is_whole()
            && let Some(&count) = message.body.last()
        {
            let unpadded = message.body.len().checked_sub(count.into()).filter(|len| len.is_multiple_of(4));
            message.body = &message.body[..unpadded.unwrap_or(message.body.len())];
        }
        let fault = message.read_fields().err()?;
        // The capture has cut off what may be the trailer of an encrypted body.
        if self.missing > 0 && trailer::is_trailer_len(left - declared) {
            *message = message.without_body();
            self.rest = &[];
            return None;
        }
        Some(fault)
    }

    /// After a message may come another RTCP packet, or the trailer of SRTCP. Some senders encrypt a message and leave
    /// its name in clear.
    fn check_what_follows(&mut self, message: &mut Message<'a>, offset: usize) -> Option<FramingError> {
        if rtcp::declared_len(self.rest).is_some_and(|len| (8..=self.rest.len()).contains(&len)) {
            return None;
        }
        match Trailer::find(self.datagram) {
            Some(trailer) if trailer.is_encrypted() => message.visibility = Visibility::Encrypted,
            Some(_) => self.rest = &[],
            None if self.rest.len() >= 8 && rtcp::declared_len(self.rest).is_some() => {}
            None => return Some(FramingError::Trailing { offset, count: self.rest.len() }),
        }
        None
    }
}

/// Whether a length field gives the octets of a message, with or without a part of its header, and cannot be its
/// count of words.
fn counts_octets(length: usize, message_len: usize) -> bool {
    [0, 1, 4, 8, HEADER_LEN].contains(&message_len.wrapping_sub(length)) && length * 4 != message_len
}

/// By one reading a Bearer Announcement has no SSRC word, so that its name stands in that place.
fn is_announcement(first: u8, ssrc: u32) -> bool {
    first == 0x83 && &ssrc.to_be_bytes() == b"MCMC"
}

fn name_at(bytes: &[u8], offset: usize) -> Option<[u8; 4]> {
    bytes.get(offset..)?.first_chunk().copied()
}

fn rtcp_header(input: &[u8]) -> IResult<&[u8], (u8, u8, u16, u32), ()> {
    (be_u8, be_u8, be_u16, be_u32).parse(input)
}

impl<'a> Iterator for Packets<'a> {
    type Item = AppPacket<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let bytes = self.rest;
            self.latest = bytes;
            let (_, (first, packet_type @ 192..=223, words, ssrc)) = rtcp_header(bytes.first_chunk::<8>()?).ok()?
            else {
                return None;
            };
            self.rest = bytes.get((usize::from(words) + 1) * 4..).unwrap_or_default();
            if packet_type == APP {
                if is_announcement(first, ssrc) {
                    let mut message = Message::header(Protocol::Mbms, *b"MCMC", first, 0);
                    message.body = bytes.get(8..bytes.len() - self.rest.len()).unwrap_or_default();
                    return Some(AppPacket::Message(message, None));
                }
                let name = name_at(bytes, 8)?;
                if let Some(protocol) = Protocol::from_name(name) {
                    let mut message = Message::header(protocol, name, first, ssrc);
                    let fault = self.read_body(&mut message, bytes, words);
                    return Some(AppPacket::Message(message, fault));
                }
                if let [b'M', b'C', b'V', b'0'..=b'9'] | [b'M', b'C', b'D', b'A'..=b'Z'] | [b'P', b'o', b'C', b'1'] =
                    name
                {
                    return Some(AppPacket::RelatedProtocol(name));
                }
            }
            if first >> 6 != 2 {
                return None;
            }
        }
    }
}
