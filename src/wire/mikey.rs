//! The MIKEY-SAKKE I_MESSAGE (RFC 6509), as far as it is needed to use the key that it carries.
//!
//! The signature is not checked: a key counts only once it has authenticated a packet.

use super::base64;
use memchr::memmem;
use nom::bytes::complete::{tag, take};
use nom::multi::length_data;
use nom::number::complete::{be_u8, be_u16, be_u32};
use nom::{IResult, Parser};

/// Version 1 and data type 26.
const START: &[u8] = &[1, 26];
const START_IN_BASE64: &[u8] = b"ARo";
const MAX_IN_BODY: usize = 64;
/// The length of the Encapsulated Data of RFC 6508: a point of the curve, and the masked key.
pub const SAKKE_LEN: usize = 273;

const TIMESTAMP: u8 = 5;
const IDENTITY: u8 = 6;
const CERTIFICATE: u8 = 7;
const POLICY: u8 = 10;
const RAND: u8 = 11;
const IDENTITY_WITH_ROLE: u8 = 14;
const EXTENSION: u8 = 21;
const SAKKE: u8 = 26;

const INITIATOR_UID: u8 = 8;
const RESPONDER_UID: u8 = 9;

/// The hash that stands for a user in one key period.
pub type Uid = [u8; 32];

/// A key, encrypted to one user.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct EncapsulatedKey {
    pub recipient: Option<Uid>,
    pub sakke: [u8; SAKKE_LEN],
}

/// What a message says of its key. Nothing here is secret.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct KeyMessage {
    /// The CSB ID: the key's id, or for a group key its id for one user.
    pub id: u32,
    pub rand: Vec<u8>,
    /// The key as encrypted to the responder, and perhaps to the initiator too.
    pub encapsulated_keys: Vec<EncapsulatedKey>,
}

type MikeyResult<'a, T> = IResult<&'a [u8], T, ()>;

/// The type of the first payload, and the CSB ID.
fn header(input: &[u8]) -> MikeyResult<'_, (u8, u32)> {
    let (mut input, (_, next, _, id, sessions, map_type)) =
        (tag(START), be_u8, be_u8, be_u32, be_u8, be_u8).parse(input)?;
    for _ in 0..sessions {
        input = match map_type {
            0 => take(9_usize)(input)?.0,
            2 => {
                let policies = length_data(be_u8.map(|count| count & 0x7f));
                (be_u16, policies, length_data(be_u16), length_data(be_u8)).parse(input)?.0
            }
            _ => input,
        };
    }
    Ok((input, (next, id)))
}

/// The type of the next payload, the octets before the length, and the value. The signature ends the chain.
fn payload(input: &[u8], kind: u8) -> MikeyResult<'_, (u8, &[u8], &[u8])> {
    let long = |head: usize| (be_u8, take(head), length_data(be_u16)).parse(input);
    match kind {
        // A counter, or NTP time cut to 32 bits, has four octets.
        TIMESTAMP => (be_u8, take(1_usize), take(if input.get(1) < Some(&2) { 8_usize } else { 4 })).parse(input),
        RAND => (be_u8, take(0_usize), length_data(be_u8)).parse(input),
        IDENTITY | CERTIFICATE | EXTENSION => long(1),
        IDENTITY_WITH_ROLE | POLICY | SAKKE => long(2),
        _ => Err(nom::Err::Error(())),
    }
}

/// `None` unless the message has a header and a RAND. A payload that cannot be read costs only those after it.
pub fn parse(bytes: &[u8]) -> Option<KeyMessage> {
    let (mut input, (mut kind, id)) = header(bytes).ok()?;
    let mut rand = None;
    // The responder's first, and then the initiator's.
    let mut uids = [None; 2];
    let mut sakkes = [None; 2];
    while let Ok((rest, (next, head, value))) = payload(input, kind) {
        match (kind, head) {
            (RAND, _) => rand = rand.or(Some(value)),
            (IDENTITY_WITH_ROLE, [RESPONDER_UID, _]) => uids[0] = value.try_into().ok(),
            (IDENTITY_WITH_ROLE, [INITIATOR_UID, _]) => uids[1] = value.try_into().ok(),
            (SAKKE, _) => sakkes[0] = value.try_into().ok(),
            // SAKKE-to-self is known by its shape.
            (EXTENSION, _) => {
                sakkes[1] = sakkes[1].or(payload(value, SAKKE).ok().and_then(|(_, (.., inner))| inner.try_into().ok()))
            }
            _ => {}
        }
        input = rest;
        kind = next;
    }
    let encapsulated_keys =
        uids.into_iter().zip(sakkes).filter_map(|(recipient, it)| Some(EncapsulatedKey { recipient, sakke: it? }));
    Some(KeyMessage { id, rand: rand?.to_vec(), encapsulated_keys: encapsulated_keys.collect() })
}

/// The messages in a body: the body itself, or base64 anywhere in it, as in `a=key-mgmt` or an XML element.
pub fn find(body: &[u8]) -> Vec<KeyMessage> {
    let mut found = Vec::from_iter(parse(body));
    let mut rest = body;
    for _ in 0..MAX_IN_BODY {
        let starts_word = |&at: &usize| !rest[..at].last().is_some_and(u8::is_ascii_alphanumeric);
        let Some(start) = memmem::find_iter(rest, START_IN_BASE64).find(starts_word) else { break };
        let (bytes, len) = base64::decode_start(&rest[start..]);
        found.extend(parse(&bytes));
        rest = &rest[start + len..];
    }
    found
}
