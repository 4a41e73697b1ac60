//! The values of fields (8.2.3, 8.3.3, 8.4.3). Each parser is confined to its field.

use super::field::Shape;
use nom::branch::alt;
use nom::bytes::complete::take;
use nom::combinator::{all_consuming, cond, fail, rest, verify};
use nom::multi::{length_count, length_data};
use nom::number::complete::{be_u8, be_u16, be_u32};
use nom::{IResult, Parser};

type ParseResult<'a, T> = IResult<&'a [u8], T, ()>;

/// Track Info (8.2.3.13).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TrackInfo<'a> {
    pub queueing: u8,
    pub participant_type: &'a [u8],
    /// Four octets each.
    pub references: &'a [u8],
}

impl TrackInfo<'_> {
    pub fn references(&self) -> impl DoubleEndedIterator<Item = u32> {
        words(self.references)
    }

    pub fn emit(&self) -> Vec<u8> {
        let mut value = vec![self.queueing, self.participant_type.len() as u8];
        value.extend(self.participant_type);
        value.resize(2 + self.participant_type.len().next_multiple_of(4), 0);
        value.extend(self.references);
        value
    }
}

/// Location (8.2.3.21).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Location<'a> {
    pub kind: u8,
    pub value: &'a [u8],
}

/// MBMS Subchannel (8.4.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MbmsSubchannel<'a> {
    pub audio_line: u8,
    pub floor_line: u8,
    /// The media port, where there is no floor line.
    pub floor_port: u32,
    pub media_port: u32,
    pub address: &'a [u8],
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Value<'a> {
    Number(u32),
    Pair((&'static str, u8), (&'static str, u8)),
    Cause(u16, &'a [u8]),
    Text(&'a [u8]),
    TypedText(u8, &'a [u8]),
    Texts(Vec<&'a [u8]>),
    Ssrcs(Vec<u32>),
    TrackInfo(TrackInfo<'a>),
    Location(Location<'a>),
    Locations(Vec<Location<'a>>),
    Subchannel(MbmsSubchannel<'a>),
    Bytes(&'a [u8]),
}

fn words(bytes: &[u8]) -> impl DoubleEndedIterator<Item = u32> {
    bytes.as_chunks().0.iter().map(|&word| u32::from_be_bytes(word))
}

fn whole_words(input: &[u8]) -> ParseResult<'_, &[u8]> {
    verify(rest, |bytes: &[u8]| bytes.len().is_multiple_of(4)).parse(input)
}

/// `None` if the bytes do not have that shape.
pub fn parse(shape: Shape, bytes: &[u8]) -> Option<Value<'_>> {
    let parsed: ParseResult<'_, Value<'_>> = match shape {
        Shape::Octet => be_u8.map(|n| Value::Number(n.into())).parse(bytes),
        Shape::Number => be_u16.map(|n| Value::Number(n.into())).parse(bytes),
        Shape::Ssrc => be_u32.map(Value::Number).parse(bytes),
        Shape::Pair(first, second) => (be_u8, be_u8).map(|(a, b)| Value::Pair((first, a), (second, b))).parse(bytes),
        Shape::Cause => (be_u16, rest).map(|(cause, text)| Value::Cause(cause, text)).parse(bytes),
        Shape::Text => return Some(Value::Text(bytes)),
        Shape::Bytes => return Some(Value::Bytes(bytes)),
        Shape::TypedText => (be_u8, rest).map(|(kind, text)| Value::TypedText(kind, text)).parse(bytes),
        Shape::TextList => length_count(be_u8, length_data(be_u8)).map(Value::Texts).parse(bytes),
        Shape::SsrcList => ssrc_list.map(Value::Ssrcs).parse(bytes),
        Shape::TrackInfo => return track_info(bytes).map(Value::TrackInfo),
        Shape::Location => location.map(Value::Location).parse(bytes),
        Shape::LocationList => locations.map(Value::Locations).parse(bytes),
        Shape::Subchannel => subchannel.map(Value::Subchannel).parse(bytes),
    };
    parsed.ok().map(|(_, value)| value)
}

pub fn track_info(bytes: &[u8]) -> Option<TrackInfo<'_>> {
    let (input, (queueing, participant_type)) = (be_u8::<_, ()>, length_data(be_u8)).parse(bytes).ok()?;
    let padding = participant_type.len().next_multiple_of(4) - participant_type.len();
    let (_, (_, references)) = (take(padding), whole_words).parse(input).ok()?;
    Some(TrackInfo { queueing, participant_type, references })
}

/// Sources differ on whether one or two spare octets follow the count; the length tells.
fn ssrc_list(input: &[u8]) -> ParseResult<'_, Vec<u32>> {
    let (input, count) = be_u8(input)?;
    let list = |spare: usize| all_consuming((take(spare), take(usize::from(count) * 4)));
    alt((list(1), list(2))).map(|(_, ssrcs)| words(ssrcs).collect()).parse(input)
}

fn location(input: &[u8]) -> ParseResult<'_, Location<'_>> {
    let (input, kind) = be_u8(input)?;
    // The size of an altitude, and of later types, is not known for sure: they take what is left.
    let len = [0, 7, 5, 3, 2, 1, 6].get(usize::from(kind)).copied().unwrap_or(input.len());
    take(len).map(|value| Location { kind, value }).parse(input)
}

fn locations(input: &[u8]) -> ParseResult<'_, Vec<Location<'_>>> {
    const ALTITUDE: u8 = 7;
    let (mut input, count) = be_u8(input)?;
    let mut list = Vec::new();
    while list.len() < usize::from(count) {
        let (after, entry) = match input {
            [ALTITUDE, _, _, _, ..] if list.len() + 1 < usize::from(count) => {
                (&input[3..], Location { kind: ALTITUDE, value: &input[1..3] })
            }
            _ => location(input)?,
        };
        list.push(entry);
        input = after;
        if entry.kind > ALTITUDE {
            break;
        }
    }
    Ok((input, list))
}

fn subchannel(input: &[u8]) -> ParseResult<'_, MbmsSubchannel<'_>> {
    let (input, (lines, version)) = (be_u8, be_u8).parse(input)?;
    let (input, (floor_port, media_port)) = (cond(lines & 0x0f != 0, be_u32), be_u32).parse(input)?;
    let (input, address) = match version >> 4 {
        0 => take(4usize)(input)?,
        1 => take(16usize)(input)?,
        _ => fail().parse(input)?,
    };
    let floor_port = floor_port.unwrap_or(media_port);
    Ok((input, MbmsSubchannel { audio_line: lines >> 4, floor_line: lines & 0x0f, floor_port, media_port, address }))
}
