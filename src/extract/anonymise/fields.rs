//! Builds the fields of a control message anew, each by its shape.

use super::stand_ins::StandIns;
use crate::capture::Host;
use crate::wire::field::{self, FIRST_LONG_ID, Field, Fields, Shape};
use crate::wire::value::{self, TrackInfo, Value};
use crate::wire::{Message, Protocol};
use std::net::IpAddr;

/// The type of Location that says "not provided" (8.2.3.21).
const NO_LOCATION: u8 = 0;
/// Stands for padding that was not zero.
const BAD_PADDING: u8 = 0xff;
/// Fills a malformed message. Wireshark reads on in one, and skips this as a field of an unassigned id.
const FILLING: [u8; 4] = [0xbf, 2, 0, 0];
/// A value without a layout is a code if it is no longer than this.
const LONGEST_CODE: usize = 2;

/// The fields of a body up to the first that is broken or cut off.
pub struct BuiltFields {
    pub octets: Vec<u8>,
    /// How much of the original body they stand for.
    pub original_len: usize,
}

pub fn build(message: &Message<'_>, stand_ins: &mut StandIns) -> BuiltFields {
    let mut built = BuiltFields { octets: Vec::new(), original_len: 0 };
    for field in Fields::new(message.protocol, message.body).map_while(Result::ok) {
        let shape = field::definition(message.protocol, field.id).map(|definition| definition.shape);
        if shape.is_some_and(|shape| !shape.length().contains(&field.value.len())) {
            break;
        }
        // Surplus words of zeros stay.
        built.octets.resize(built.octets.len() + field.offset - built.original_len, 0);
        let length_len = length_len(&field, message.body);
        built.original_len = field.offset + 1 + length_len + field.value.len() + field.padding.len();
        let is_key_message = message.protocol == Protocol::Session && field.id == FIRST_LONG_ID;
        if !is_key_message {
            let mut value =
                shape.map_or_else(|| vec![0; field.value.len()], |shape| value(shape, field.value, stand_ins));
            // A value that has lost a part may end at a word, which would leave no room for its bad padding.
            value.extend((has_bad_padding(&field) && (1 + length_len + value.len()).is_multiple_of(4)).then_some(0));
            append(&mut built.octets, &field, length_len, &value);
        }
        if has_bad_padding(&field) {
            stand_ins.note_bad_padding();
        }
    }
    built
}

/// The id and the length of the broken field that `rest` starts with, after any surplus words of zeros, and filling
/// for all else.
pub fn broken(rest: &[u8]) -> Vec<u8> {
    let start = rest.as_chunks::<4>().0.iter().take_while(|&&word| word == [0; 4]).count() * 4;
    let header_len = if rest.get(start).is_some_and(|&id| id >= FIRST_LONG_ID) { 3 } else { 2 };
    let mut octets = rest[..rest.len().min(start + header_len)].to_vec();
    fill(&mut octets, rest.len());
    // With id 0 and length 0, the field would pass for one more surplus word.
    if let Some([0, 0, _, last]) = octets[start..].first_chunk_mut() {
        *last = BAD_PADDING;
    }
    octets
}

/// Lengthens a part of a message that starts at a word.
pub fn fill(octets: &mut Vec<u8>, len: usize) {
    octets.extend((octets.len()..len).map(|offset| FILLING[offset % 4]));
}

/// How many octets give the length of a field. One reading of the List of SSRCs has none.
fn length_len(field: &Field<'_>, body: &[u8]) -> usize {
    match field.raw_id {
        FIRST_LONG_ID.. => 2,
        _ => usize::from(usize::from(body[field.offset + 1]) == field.value.len()),
    }
}

fn has_bad_padding(field: &Field<'_>) -> bool {
    field.padding.iter().any(|&octet| octet != 0)
}

/// A value that has grown too long for its length octet is cut.
fn append(octets: &mut Vec<u8>, field: &Field<'_>, length_len: usize, value: &[u8]) {
    let value = if length_len == 1 { &value[..value.len().min(u8::MAX.into())] } else { value };
    octets.push(field.raw_id);
    octets.extend(&(value.len() as u16).to_be_bytes()[2 - length_len..]);
    octets.extend(value);
    octets.resize(octets.len().next_multiple_of(4), if has_bad_padding(field) { BAD_PADDING } else { 0 });
}

fn value(shape: Shape, original: &[u8], stand_ins: &mut StandIns) -> Vec<u8> {
    let Some(parsed) = value::parse(shape, original) else { return without_layout(shape, original.len()) };
    match parsed {
        Value::Number(ssrc) if shape == Shape::Ssrc => [&stand_ins.ssrc(ssrc).to_be_bytes()[..], &[0, 0]].concat(),
        Value::Number(_) | Value::Pair(..) => original.to_vec(),
        Value::Bytes(code) if code.len() <= LONGEST_CODE => code.to_vec(),
        Value::Bytes(_) => vec![0; original.len()],
        Value::Cause(code, phrase) => [&code.to_be_bytes()[..], stand_ins.identity(phrase).as_bytes()].concat(),
        Value::Text(text) => stand_ins.identity(text).into(),
        Value::TypedText(kind, text) => [&[kind], stand_ins.identity(text).as_bytes()].concat(),
        Value::Texts(texts) => text_list(&texts, original.len(), stand_ins),
        Value::Ssrcs(ssrcs) => {
            let mut value = vec![0; original.len() - 4 * ssrcs.len()];
            value[0] = ssrcs.len() as u8;
            value.extend(ssrcs.into_iter().flat_map(|ssrc| stand_ins.ssrc(ssrc).to_be_bytes()));
            value
        }
        Value::TrackInfo(track) => {
            // A function may make a reference from the SSRC or the address of the participant.
            let references: Vec<u8> = track.references().flat_map(|it| stand_ins.ssrc(it).to_be_bytes()).collect();
            let participant_type = stand_ins.identity(track.participant_type);
            TrackInfo { participant_type: participant_type.as_bytes(), references: &references, ..track }.emit()
        }
        Value::Location(_) => vec![NO_LOCATION],
        // Readers differ on the layout of an entry, so the list keeps its size.
        Value::Locations(list) => [vec![list.len() as u8], vec![NO_LOCATION; original.len() - 1]].concat(),
        Value::Subchannel(channel) => {
            let mut value = vec![original[0], original[1] & 0xf0];
            let ports = (channel.floor_line != 0).then_some(channel.floor_port).into_iter().chain([channel.media_port]);
            value.extend(ports.flat_map(|port| u32::from(u16::try_from(port).unwrap_or(0)).to_be_bytes()));
            value.extend(address(channel.address, stand_ins));
            value
        }
    }
}

fn text_list(texts: &[&[u8]], original_len: usize, stand_ins: &mut StandIns) -> Vec<u8> {
    let mut value = vec![texts.len() as u8];
    for text in texts {
        let stand_in = stand_ins.identity(text);
        value.push(stand_in.len() as u8);
        value.extend(stand_in.as_bytes());
    }
    let surplus = original_len - 1 - texts.iter().map(|text| 1 + text.len()).sum::<usize>();
    value.resize(value.len() + surplus, 0);
    value
}

/// As many octets as the original has.
fn address(original: &[u8], stand_ins: &mut StandIns) -> Vec<u8> {
    let octets = match stand_ins.host(Host::from_octets(original).unwrap_or_default()).ip() {
        IpAddr::V4(ip) => ip.to_ipv6_mapped().octets(),
        IpAddr::V6(ip) => ip.octets(),
    };
    octets[octets.len() - original.len()..].to_vec()
}

/// Filling that lacks the layout of a shape, as the original value does.
fn without_layout(shape: Shape, len: usize) -> Vec<u8> {
    let filling = |first: u8, other: u8| (0..len).map(|index| if index == 0 { first } else { other }).collect();
    let candidates: [Vec<u8>; 3] = [filling(0xff, 0), filling(1, 0), filling(0xff, 0xff)];
    candidates.into_iter().find(|it| value::parse(shape, it).is_none()).unwrap_or_default()
}
