//! The mcptt-info body of TS 24.379 (annex F.1): which session, which group, and what type of call.

use crate::wire::indicator;
use roxmltree::{Document, Node};

/// The elements that say what type of call it is, each with its bit in the Floor Indicator.
pub(super) const INDICATIONS: [(&str, u16); 3] = [
    ("broadcast-ind", indicator::BROADCAST),
    ("emergency-ind", indicator::EMERGENCY),
    ("imminentperil-ind", indicator::IMMINENT_PERIL),
];

/// What a body says of the type of call, in the bits of the Floor Indicator. A type whose element is absent is in none
/// of the three.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Indications {
    pub raised: u16,
    pub cancelled: u16,
    /// The element is there, and its value is encrypted or is no boolean.
    pub unreadable: u16,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct McpttInfo {
    /// `chat`, `prearranged`, `private` and so on.
    pub session_type: Option<String>,
    pub group: Option<String>,
    pub indications: Indications,
    pub is_ambient_listening: bool,
}

impl McpttInfo {
    pub(super) fn read(document: &Document<'_>) -> Self {
        let value = |name: &str| element(document, name).and_then(clear_text);
        let session_type = value("session-type").map(str::to_ascii_lowercase);
        let mut info = Self {
            is_ambient_listening: session_type.as_deref() == Some("ambient-listening")
                || element(document, "ambient-listening-type").is_some(),
            session_type,
            ..Self::default()
        };
        let requested_group = value("mcptt-request-uri").filter(|_| info.is_group_session());
        // The Request-URI of an INVITE that has a calling group is the invited user, even if the group is encrypted.
        let group = element(document, "mcptt-calling-group-id").map_or(requested_group, clear_text);
        info.group = group.map(str::to_owned);
        for (name, bit) in INDICATIONS {
            match element(document, name).map(clear_text) {
                None => {}
                Some(Some("true" | "1")) => info.indications.raised |= bit,
                Some(Some("false" | "0")) => info.indications.cancelled |= bit,
                Some(_) => info.indications.unreadable |= bit,
            }
        }
        info
    }

    pub fn is_group_session(&self) -> bool {
        matches!(self.session_type.as_deref(), Some("chat" | "prearranged"))
    }
}

pub(super) fn element<'a, 'i>(document: &'a Document<'i>, name: &str) -> Option<Node<'a, 'i>> {
    document.descendants().find(|node| is_named(*node, name))
}

fn is_named(node: Node<'_, '_>, name: &str) -> bool {
    node.tag_name().name().eq_ignore_ascii_case(name)
}

/// The first text inside an element. An encrypted element has none: its texts are a key's name and the cipher text.
fn clear_text<'a>(element: Node<'a, '_>) -> Option<&'a str> {
    let is_encrypted = element.attribute("type").is_some_and(|kind| kind.eq_ignore_ascii_case("Encrypted"))
        || element.descendants().any(|node| is_named(node, "EncryptedData"));
    let mut texts = element.descendants().filter_map(|node| node.text()).map(str::trim);
    texts.find(|text| !text.is_empty()).filter(|_| !is_encrypted)
}
