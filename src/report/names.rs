//! Short names for users and groups, where a column has no room for whole ids.

use super::text::plain;
use std::collections::BTreeMap;

/// "alice" of "sip:alice@mcptt.example". Anything but such a URI stays as it is.
pub fn short(id: &str) -> &str {
    let Some((scheme, rest)) = id.split_once(':') else { return id };
    let name = rest.split('@').next().unwrap_or_default();
    let is_uri = ["sip", "sips", "tel"].iter().any(|known| scheme.eq_ignore_ascii_case(known));
    if is_uri && !name.is_empty() { name } else { id }
}

/// Whether a user is the one that is wanted: by the whole ID, the ID without its scheme, or the name in it.
pub fn fits(id: &str, wanted: &str) -> bool {
    let without_scheme = id.split_once(':').map_or(id, |(_, rest)| rest);
    [id, without_scheme, short(id)].iter().any(|name| name.eq_ignore_ascii_case(wanted))
}

/// The names of those who appear together. Where two would have the same, both keep their ids.
pub struct Names<'a>(BTreeMap<&'a str, Option<&'a str>>);

impl<'a> Names<'a> {
    pub fn new(ids: impl IntoIterator<Item = &'a str>) -> Self {
        let mut owners = BTreeMap::new();
        for id in ids {
            let owner = owners.entry(short(id)).or_insert(Some(id));
            *owner = owner.filter(|&owner| owner == id);
        }
        Self(owners)
    }

    pub fn of(&self, id: &str) -> String {
        plain(if self.0.get(short(id)) == Some(&Some(id)) { short(id) } else { id })
    }
}

#[test]
fn namesakes_keep_their_ids() {
    let ids = ["sip:ann@a.example", "sip:ann@b.example", "SIP:bo@a.example", "SIP:bo@a.example", "192.0.2.7:5000"];
    let names = Names::new(ids);
    assert_eq!(ids.map(|id| names.of(id)), [ids[0], ids[1], "bo", "bo", ids[4]]);
}
