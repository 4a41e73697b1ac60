//! Fields as people and scripts read them: names, structured values and the meaning of code points.

use super::field::{self, Field};
use super::value::{self, Location, Value};
use super::{Kind, Message, NOT_QUEUED, Protocol};
use crate::capture::Host;
use serde_json::json;

/// What a code point means in that message; `None` if it is not assigned. `Some("")` for a plain number.
#[rustfmt::skip]
pub fn meaning(kind: Kind, id: u8, code: u16) -> Option<&'static str> {
    let names: &[&str] = match (kind.spec().protocol, id) {
        (Protocol::Floor, field::CAUSE | field::RESULT) if code == 255 => return Some("other reason"),
        (Protocol::Floor, field::CAUSE) if kind == Kind::Revoke => &[
            "", "only one client", "burst too long", "no permission to send", "pre-empted", "", "no resources",
            "revoked by another client",
        ],
        (Protocol::Floor, field::CAUSE) => &[
            "", "another client has the floor", "internal server error", "only one participant",
            "retry-after timer running", "receive only", "no resources", "queue full",
        ],
        (Protocol::Floor, field::PERMISSION) => &["may not request", "may request"],
        (Protocol::Floor, field::SOURCE) => &[
            "floor participant", "participating function", "controlling function", "non-controlling function",
        ],
        (Protocol::Floor, field::MESSAGE_TYPE) => {
            let named = Kind::from_code(Protocol::Floor, code as u8);
            return (code < 32 && named != Kind::Unknown).then(|| named.name());
        }
        (Protocol::Floor, field::PURPOSE) => &["cancel request", "cancel result", "cancel notification"],
        (Protocol::Floor, field::RESULT) => &[
            "all removed", "not authorised", "queue was empty", "none of them queued", "unknown reason",
            "some not queued",
        ],
        (Protocol::Floor, field::FLOW_CONTROL) => return Some(if code & 0x8000 == 0 { "stop" } else { "resume" }),
        (Protocol::Session, field::ANSWER_STATE) => &["unconfirmed", "confirmed"],
        (Protocol::Session, field::REASON_CODE) => &[
            "accepted", "busy", "not accepted", "authentication failed", "integrity check failed", "decryption failed",
        ],
        _ => return Some(""),
    };
    names.get(usize::from(code)).copied().filter(|name| !name.is_empty())
}

/// The bits of the Floor Indicator, from the highest on.
pub const INDICATOR_NAMES: [&str; 9] = [
    "normal",
    "broadcast",
    "system",
    "emergency",
    "imminent peril",
    "queueing",
    "dual floor",
    "temporary group",
    "multi-talker",
];

pub fn indicator_names(bits: u16) -> String {
    let set = INDICATOR_NAMES.iter().enumerate().filter(|(index, _)| bits & (0x8000 >> index) != 0);
    set.map(|(_, name)| *name).collect::<Vec<_>>().join(", ")
}

/// A field, decoded.
pub struct FieldDescription {
    pub name: &'static str,
    pub value: serde_json::Value,
    /// Empty where the value speaks for itself.
    pub meaning: String,
}

pub fn describe(message: &Message<'_>, field: &Field<'_>) -> FieldDescription {
    let definition = field::definition(message.protocol, field.id);
    let value = definition.and_then(|it| value::parse(it.shape, field.value)).unwrap_or(Value::Bytes(field.value));
    let of_code = |code| meaning(message.nominal_kind(), field.id, code).unwrap_or("unassigned").to_owned();
    let mut meaning = match value {
        Value::Number(bits) if field.id == field::INDICATOR => indicator_names(bits as u16),
        Value::Number(code) => of_code(code as u16),
        Value::Cause(code, []) => of_code(code),
        Value::Cause(code, phrase) => format!("{}: {}", of_code(code), text(phrase)),
        ref other => in_words(other),
    };
    if field.has_early_id() {
        meaning += if meaning.is_empty() { "" } else { "; " };
        meaning += &format!("early Release 13 id {}, now {}", field.raw_id, field.id);
    }
    FieldDescription { name: definition.map_or("Unknown", |it| it.name), value: to_json(&value), meaning }
}

fn text(bytes: &[u8]) -> std::borrow::Cow<'_, str> {
    String::from_utf8_lossy(bytes)
}

/// Empty for a value that is not made of several.
fn in_words(value: &Value<'_>) -> String {
    fn list(items: impl Iterator<Item = String>, separator: &str) -> String {
        items.reduce(|all, item| all + separator + &item).unwrap_or("none".into())
    }
    match value {
        Value::Pair(("position", NOT_QUEUED), _) => "not queued".into(),
        Value::Pair(("position", 255), (_, priority)) => format!("position not told, priority {priority}"),
        Value::Pair(first, second) => format!("{} {}, {} {}", first.0, first.1, second.0, second.1).replace('_', " "),
        Value::TypedText(kind, uri) => {
            let kinds = ["no type", "private call", "", "prearranged group call", "chat group call"];
            let name = kinds.get(usize::from(*kind)).filter(|name| !name.is_empty());
            format!("{} ({})", text(uri), name.map_or(format!("type {kind}"), |name| (*name).into()))
        }
        Value::Texts(texts) => list(texts.iter().map(|bytes| text(bytes).into()), ", "),
        Value::Ssrcs(ssrcs) => list(ssrcs.iter().map(|ssrc| format!("{ssrc:#010x}")), ", "),
        Value::TrackInfo(track) => format!(
            "{}, participant type '{}', references {}",
            if track.queueing == 0 { "no queueing" } else { "queueing" },
            text(track.participant_type),
            list(track.references().map(|reference| reference.to_string()), " ")
        ),
        Value::Location(entry) => location_in_words(entry),
        Value::Locations(entries) => list(entries.iter().map(location_in_words), " / "),
        Value::Subchannel(channel) => format!(
            "{}, media on port {} (line {}), floor control on port {} (line {})",
            Host::from_octets(channel.address).map(|host| host.ip().to_string()).unwrap_or_default(),
            channel.media_port,
            channel.audio_line,
            channel.floor_port,
            channel.floor_line
        ),
        Value::Number(_) | Value::Cause(..) | Value::Text(_) | Value::Bytes(_) => String::new(),
    }
}

fn location_in_words(entry: &Location<'_>) -> String {
    let parts = location_to_json(entry);
    let plmn = parts["plmn"].as_str().unwrap_or_default();
    let octets = hex::encode(entry.value);
    let degrees = |key: &str, sides: [char; 2]| {
        let angle = parts[key].as_f64().unwrap_or_default();
        format!("{:.5} {}", angle.abs(), sides[usize::from(angle < 0.0)])
    };
    match entry.kind {
        0 => "not provided".into(),
        1 => format!("cell {} in PLMN {plmn}", parts["cell"]),
        2 => format!("tracking area {} in PLMN {plmn}", parts["tracking_area"]),
        3 => format!("PLMN {plmn}"),
        4 => format!("MBMS service area {}", parts["area"]),
        5 => format!("MBSFN area {}", parts["area"]),
        6 => format!("{}, {}", degrees("latitude", ['N', 'S']), degrees("longitude", ['E', 'W'])),
        7 => format!("altitude, coded as {octets}"),
        kind => format!("type {kind}, coded as {octets}"),
    }
}

fn to_json(value: &Value<'_>) -> serde_json::Value {
    match value {
        Value::Number(number) => json!(number),
        Value::Cause(code, _) => json!(code),
        Value::Pair(first, second) => json!({first.0: first.1, second.0: second.1}),
        Value::Text(bytes) => json!(text(bytes)),
        Value::TypedText(kind, uri) => json!({"type": kind, "uri": text(uri)}),
        Value::Texts(list) => list.iter().map(|bytes| text(bytes)).collect(),
        Value::Ssrcs(list) => json!(list),
        Value::TrackInfo(track) => json!({
            "queueing": track.queueing,
            "participant_type": text(track.participant_type),
            "references": track.references().collect::<Vec<_>>(),
        }),
        Value::Location(entry) => location_to_json(entry),
        Value::Locations(list) => list.iter().map(location_to_json).collect(),
        Value::Subchannel(channel) => json!({
            "audio_line": channel.audio_line,
            "floor_line": channel.floor_line,
            "floor_port": channel.floor_port,
            "media_port": channel.media_port,
            "address": Host::from_octets(channel.address).map(|host| host.ip()),
        }),
        Value::Bytes(bytes) => json!(hex::encode(bytes)),
    }
}

fn location_to_json(&Location { kind, value }: &Location<'_>) -> serde_json::Value {
    let number = |bytes: &[u8]| bytes.iter().fold(0u32, |number, &octet| number << 8 | u32::from(octet));
    match kind {
        0 => json!({"type": kind}),
        1 => json!({"type": kind, "plmn": plmn(value), "cell": number(&value[3..]) & 0x0fff_ffff}),
        2 => json!({"type": kind, "plmn": plmn(value), "tracking_area": number(&value[3..])}),
        3 => json!({"type": kind, "plmn": plmn(value)}),
        4 | 5 => json!({"type": kind, "area": number(value)}),
        6 => {
            // TS 23.032: latitude as sign and magnitude, longitude in two's complement.
            let magnitude = f64::from(number(&value[..3]) & 0x7f_ffff) * 90.0 / f64::from(1 << 23);
            let latitude = if value[0] & 0x80 == 0 { magnitude } else { -magnitude };
            let longitude = f64::from((number(&value[3..]) << 8) as i32 >> 8) * 360.0 / f64::from(1 << 24);
            json!({"type": kind, "latitude": latitude, "longitude": longitude})
        }
        _ => json!({"type": kind, "value": hex::encode(value)}),
    }
}

/// Country and network code, from swapped decimal digits.
fn plmn(octets: &[u8]) -> String {
    let digits =
        |digits: [u8; 3]| digits.iter().filter_map(|&digit| char::from_digit(digit.into(), 10)).collect::<String>();
    let country = digits([octets[0] & 15, octets[0] >> 4, octets[1] & 15]);
    format!("{country}-{}", digits([octets[2] & 15, octets[2] >> 4, octets[1] >> 4]))
}
