//! Keeps text from a capture, or from a file name, from being anything but text.

/// Spells out control characters and those that reorder or hide text.
pub fn plain(text: &str) -> String {
    if text.bytes().all(|octet| matches!(octet, b' '..=b'~')) {
        return text.into();
    }
    let is_special = |c: char| {
        c.is_control()
            || matches!(c, '\u{61c}' | '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}' | '\u{fffe}' | '\u{ffff}')
    };
    let mut plain = String::with_capacity(text.len());
    for c in text.chars() {
        if is_special(c) { plain.extend(c.escape_default()) } else { plain.push(c) }
    }
    plain
}

/// Writes the `special` characters by `escape`, after `plain`.
pub fn escaped(text: &str, special: &str, escape: impl Fn(char) -> String) -> String {
    plain(text).chars().map(|c| if special.contains(c) { escape(c) } else { c.to_string() }).collect()
}

/// For XML and HTML, in content and in attributes.
pub fn markup(text: &str) -> String {
    escaped(text, "&<>\"'", |c| format!("&#{};", u32::from(c)))
}

/// The first few items, and how many more there are.
pub fn some_of(items: impl IntoIterator<Item = impl ToString>) -> String {
    let mut items = items.into_iter();
    let shown = items.by_ref().take(5).map(|item| item.to_string()).collect::<Vec<_>>().join(", ");
    match items.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}
