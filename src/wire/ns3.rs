//! The coding of NIST's psc-ns3 simulator, rewritten as TS 24.380 has it.
//!
//! | The simulator | Here |
//! |---|---|
//! | Counts the RTCP length in octets, ends a message with eight zeros, and does not pad fields | Reframed |
//! | Sends identities as integers | `sip:userN@mcptt.example` |
//! | Gives each type a fixed layout with unused fields zero, and always an empty Track Info | Dropped |
//! | Lists bare SSRCs in the queue of a Floor Granted | SSRC fields |
//! | Names the grantee of an off-network hand-over in Queued User ID | User ID |

use super::codes::indicator;
use super::encode::Builder;
use super::field;
use super::kind::{Kind, Protocol};
use super::rtcp::{ACK_BIT, APP, HEADER_LEN};
use nom::multi::length_data;
use nom::number::complete::{be_u8, be_u32};
use nom::{IResult, Parser};

const TRAILER_LEN: usize = 8;
/// The version in the simulator's RTP headers.
pub const RTP_VERSION: u8 = 0;
/// The ports of the simulator's call control, which is binary and looks like RTP of version 0. It is skipped.
pub const SIGNALLING_PORTS: [u16; 2] = [5060, 8809];

/// Whether a datagram has the simulator's framing: a length that gives the octets after the first four, and zeros at
/// the end, as far as the capture has it.
pub fn has_framing(payload: &[u8], missing: usize) -> bool {
    let &[_, _, high, low, ..] = payload else { return false };
    let len = payload.len() + missing;
    usize::from(u16::from_be_bytes([high, low])) + 4 == len
        && len >= HEADER_LEN + TRAILER_LEN
        && payload.iter().skip(len - TRAILER_LEN).all(|&octet| octet == 0)
}

type RawField<'a> = (u8, &'a [u8]);

fn raw_field(input: &[u8]) -> IResult<&[u8], RawField<'_>, ()> {
    (be_u8, length_data(be_u8)).parse(input)
}

/// The fields in order. The bare SSRCs in the queue of a Floor Granted become SSRC fields.
fn raw_fields(mut input: &[u8]) -> Option<Vec<RawField<'_>>> {
    let mut fields = Vec::new();
    let mut queued = 0;
    while !input.is_empty() {
        let field;
        (input, field) = raw_field(input).ok()?;
        fields.push(field);
        match field {
            (field::QUEUE_SIZE, &[high, low]) => queued = u16::from_be_bytes([high, low]),
            (field::QUEUE_INFO, _) if queued > 0 => queued -= 1,
            _ => continue,
        }
        if queued > 0 {
            let ssrc;
            (ssrc, input) = input.split_at_checked(4)?;
            fields.push((field::SSRC, ssrc));
        }
    }
    Some(fields)
}

/// The standard form of a simulator message; `None` if `payload` is not one.
pub fn translate(payload: &[u8], off_network: bool) -> Option<Vec<u8>> {
    let &[first, APP, _, _, a, b, c, d, b'M', b'C', b'P', b'T', ..] = payload else { return None };
    if !has_framing(payload, 0) {
        return None;
    }
    let kind = Kind::from_code(Protocol::Floor, first);
    let mut fields = raw_fields(payload.get(HEADER_LEN..payload.len() - TRAILER_LEN)?)?;
    let is_zero = |value: &[u8]| value.iter().all(|&octet| octet == 0);
    let indicates = |bit: u16| {
        fields.iter().any(|&(id, value)| {
            id == field::INDICATOR && value.first().is_some_and(|&top| u16::from(top) << 8 & bit != 0)
        })
    };
    let broadcast = indicates(indicator::BROADCAST);
    let queueing = indicates(indicator::QUEUEING);
    if kind == Kind::Request {
        fields.sort_by_key(|&(id, _)| id);
    }
    let mut message = Builder::new(kind, first & ACK_BIT != 0, u32::from_be_bytes([a, b, c, d]));
    let mut in_queue = false;
    for (mut id, value) in fields {
        in_queue |= id == field::QUEUE_SIZE;
        if kind == Kind::Granted && id == field::QUEUED_USER && !in_queue {
            id = field::USER;
        }
        let unused = match id {
            field::TRACK_INFO => true,
            field::SSRC if kind == Kind::PositionInfo && !off_network => true,
            field::PERMISSION => is_zero(value) && !broadcast,
            field::QUEUE_SIZE => is_zero(value) && !(off_network && queueing),
            field::DURATION | field::PRIORITY => is_zero(value) && off_network && kind == Kind::Granted,
            field::CAUSE | field::QUEUE_INFO | field::SOURCE | field::MESSAGE_TYPE => false,
            _ => is_zero(value),
        };
        let integer = be_u32::<_, ()>(value).map(|(_, integer)| integer).ok();
        message = match id {
            _ if unused => message,
            field::SSRC => message.ssrc(integer?),
            field::GRANTED_PARTY | field::USER | field::QUEUED_USER => {
                message.bytes(id, format!("sip:user{}@mcptt.example", integer?).as_bytes())
            }
            _ => message.bytes(id, value),
        };
    }
    Some(message.finish())
}
