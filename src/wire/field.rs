//! Field framing (8.1.3) and the field tables.

use super::kind::Protocol;
use nom::bytes::complete::take;
use nom::number::complete::{be_u8, be_u16};
use nom::{IResult, Parser};

pub const PRIORITY: u8 = 0;
pub const DURATION: u8 = 1;
pub const CAUSE: u8 = 2;
pub const QUEUE_INFO: u8 = 3;
pub const GRANTED_PARTY: u8 = 4;
pub const PERMISSION: u8 = 5;
pub const USER: u8 = 6;
pub const QUEUE_SIZE: u8 = 7;
pub const SEQUENCE: u8 = 8;
pub const QUEUED_USER: u8 = 9;
pub const SOURCE: u8 = 10;
pub const TRACK_INFO: u8 = 11;
pub const MESSAGE_TYPE: u8 = 12;
pub const INDICATOR: u8 = 13;
pub const SSRC: u8 = 14;
pub const GRANTED_USERS: u8 = 15;
pub const SSRC_LIST: u8 = 16;
pub const LOCATION: u8 = 19;
pub const LOCATION_LIST: u8 = 20;
pub const PURPOSE: u8 = 21;
pub const QUEUED_USERS: u8 = 22;
pub const RESULT: u8 = 23;
pub const FLOW_CONTROL: u8 = 24;
pub const REVOKED_USER: u8 = 25;

pub const SESSION_IDENTITY: u8 = 1;
pub const ANSWER_STATE: u8 = 4;
pub const REASON_CODE: u8 = 6;

pub const SUBCHANNEL: u8 = 0;
pub const TMGI: u8 = 1;
pub const GROUP: u8 = 2;

const FIRST_EARLY_ID: u8 = 102;
/// From this id on the length has two octets (8.1.3).
pub const FIRST_LONG_ID: u8 = 192;

/// The layout of a field's value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// One octet and a spare one.
    Octet,
    Number,
    /// Two named octets.
    Pair(&'static str, &'static str),
    Cause,
    Ssrc,
    Text,
    TypedText,
    TextList,
    SsrcList,
    TrackInfo,
    Location,
    LocationList,
    Subchannel,
    Bytes,
}

impl Shape {
    /// The length that the value must have, or at least have.
    pub fn length(self) -> std::ops::RangeInclusive<usize> {
        match self {
            Self::Octet | Self::Number | Self::Pair(..) => 2..=2,
            Self::Ssrc => 6..=6,
            Self::Cause => 2..=usize::MAX,
            _ => 0..=usize::MAX,
        }
    }
}

/// A row of a field table.
#[derive(Debug)]
pub struct Definition {
    pub name: &'static str,
    pub shape: Shape,
    /// The first release that has it.
    pub since: u8,
}

const fn row(name: &'static str, shape: Shape, since: u8) -> Definition {
    Definition { name, shape, since }
}

/// Table 8.2.3.1-2, by id.
const FLOOR: [Definition; 26] = [
    row("Floor Priority", Shape::Octet, 13),
    row("Duration", Shape::Number, 13),
    row("Reject Cause", Shape::Cause, 13),
    row("Queue Info", Shape::Pair("position", "priority"), 13),
    row("Granted Party's Identity", Shape::Text, 13),
    row("Permission to Request the Floor", Shape::Number, 13),
    row("User ID", Shape::Text, 13),
    row("Queue Size", Shape::Number, 13),
    row("Message Sequence Number", Shape::Number, 13),
    row("Queued User ID", Shape::Text, 13),
    row("Source", Shape::Number, 13),
    row("Track Info", Shape::TrackInfo, 13),
    row("Message Type", Shape::Octet, 13),
    row("Floor Indicator", Shape::Number, 13),
    row("SSRC", Shape::Ssrc, 13),
    row("List of Granted Users", Shape::TextList, 15),
    row("List of SSRCs", Shape::SsrcList, 15),
    row("Functional Alias", Shape::Text, 15),
    row("List of Functional Aliases", Shape::TextList, 15),
    row("Location", Shape::Location, 15),
    row("List of Locations", Shape::LocationList, 15),
    row("Queued Floor Requests Purpose", Shape::Number, 17),
    row("List of Queued Users", Shape::TextList, 17),
    row("Queued Floor Requests Result", Shape::Number, 17),
    row("Media Flow Control Indicator", Shape::Number, 17),
    row("Floor Revoke Request User ID", Shape::Text, 19),
];

/// The length of the longest field table.
pub const LONGEST_TABLE: usize = FLOOR.len();

const SESSION: [Definition; 9] = [
    row("Media Streams", Shape::Pair("audio_line", "control_line"), 13),
    row("MCPTT Session Identity", Shape::TypedText, 13),
    row("Warning Text", Shape::Text, 13),
    row("MCPTT Group Identity", Shape::Text, 13),
    row("Answer State", Shape::Number, 13),
    row("Inviting MCPTT User Identity", Shape::Text, 13),
    row("Reason Code", Shape::Number, 13),
    row("Reason Cause", Shape::Number, 13),
    row("Invited MCPTT User Identity", Shape::Text, 13),
];
const KEY_MESSAGE: Definition = row("PCK I_MESSAGE", Shape::Bytes, 13);

const MBMS: [Definition; 4] = [
    row("MBMS Subchannel", Shape::Subchannel, 13),
    row("TMGI", Shape::Bytes, 13),
    row("MCPTT Group ID", Shape::Text, 13),
    row("Monitoring State", Shape::Bytes, 13),
];

const MBS: [Definition; 4] = [
    row("MBS Subchannel", Shape::Bytes, 13),
    row("MBS Session ID", Shape::Bytes, 13),
    row("MCPTT Group ID", Shape::Text, 13),
    row("Monitoring State", Shape::Bytes, 13),
];

const NOTIFICATION: [Definition; 6] = [
    row("Status", Shape::Number, 13),
    row("Status Changing User", Shape::Text, 13),
    row("Group Call Ongoing", Shape::Bytes, 13),
    row("Group Broadcast Alias", Shape::Text, 13),
    row("Group Regroup Alias", Shape::Text, 13),
    row("MCPTT Group ID", Shape::Text, 13),
];

pub fn definition(protocol: Protocol, id: u8) -> Option<&'static Definition> {
    let table: &[Definition] = match protocol {
        Protocol::Floor => &FLOOR,
        Protocol::Session if id == FIRST_LONG_ID => return Some(&KEY_MESSAGE),
        Protocol::Session => &SESSION,
        Protocol::Mbms => &MBMS,
        Protocol::Mbs => &MBS,
        Protocol::Notification => &NOTIFICATION,
    };
    table.get(usize::from(id))
}

/// A field, cut out of its message.
#[derive(Clone, Copy, Debug)]
pub struct Field<'a> {
    /// The id on the wire.
    pub raw_id: u8,
    /// The id in today's tables.
    pub id: u8,
    pub value: &'a [u8],
    pub padding: &'a [u8],
    /// Where the field starts in the body.
    pub offset: usize,
}

impl Field<'_> {
    /// Whether the field came with its id of the first Release 13 versions.
    pub fn has_early_id(&self) -> bool {
        self.raw_id != self.id && self.raw_id >= FIRST_EARLY_ID
    }
}

/// A field that is longer than what is left of its message.
#[derive(Clone, Copy, Debug)]
pub struct Overrun {
    pub id: u8,
    pub offset: usize,
    pub declared: usize,
    pub left: usize,
}

/// The fields of a message body.
#[derive(Clone)]
pub struct Fields<'a> {
    protocol: Protocol,
    rest: &'a [u8],
    body_len: usize,
}

impl<'a> Fields<'a> {
    pub fn new(protocol: Protocol, body: &'a [u8]) -> Self {
        Self { protocol, rest: body, body_len: body.len() }
    }
}

fn id_and_length(input: &[u8]) -> IResult<&[u8], (u8, usize), ()> {
    let (input, id) = be_u8(input)?;
    let (input, len) = if id < FIRST_LONG_ID { be_u8.map(u16::from).parse(input)? } else { be_u16(input)? };
    Ok((input, (id, len.into())))
}

/// The ids of the first Release 13 versions, and the group id of MCCP, in today's numbering.
fn current_id(protocol: Protocol, id: u8, len: usize) -> u8 {
    match (protocol, id) {
        (Protocol::Floor, ..FIRST_EARLY_ID) => id,
        (Protocol::Floor, FIRST_EARLY_ID..=106) => id - FIRST_EARLY_ID,
        (Protocol::Floor, 108..=116) => id - 103,
        (Protocol::Mbms, 3) if len > 1 => GROUP,
        _ => id,
    }
}

impl<'a> Iterator for Fields<'a> {
    type Item = Result<Field<'a>, Overrun>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        // Some senders put a surplus word of zeros after a field.
        while let [0, 0, 0, 0, rest @ ..] = self.rest {
            self.rest = rest;
        }
        let whole = std::mem::take(&mut self.rest);
        let offset = self.body_len - whole.len();
        let (mut input, (raw_id, mut len)) = id_and_length(whole).ok()?;
        if raw_id == SSRC_LIST && len > 0 && input.starts_with(&[0, 0]) && self.protocol == Protocol::Floor {
            // One reading of 8.2.3.18 has no length octet: the count stands in its place.
            (input, len) = (&whole[1..], 3 + 4 * len);
        }
        let Ok((input, value)) = take::<_, _, ()>(len)(input) else {
            return Some(Err(Overrun { id: raw_id, offset, declared: len, left: input.len() }));
        };
        let padding;
        (padding, self.rest) = input.split_at(((input.len().wrapping_sub(whole.len())) % 4).min(input.len()));
        Some(Ok(Field { raw_id, id: current_id(self.protocol, raw_id, len), value, padding, offset }))
    }
}
