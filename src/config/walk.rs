//! Takes typed values out of TOML, and says where one does not fit.
//!
//! The tables are walked by hand: serde's errors quote values and lines, and those may be keys.

use super::words::{choose, duration};
use crate::capture::time::Nanos;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

/// The offset in the text, and what is wrong there.
pub type TomlResult<T> = Result<T, (usize, String)>;
pub type TomlItem<'a> = Spanned<DeValue<'a>>;

pub fn at<T, U>(place: &Spanned<U>, result: Result<T, String>) -> TomlResult<T> {
    result.map_err(|problem| (place.span().start, problem))
}

pub fn expect<T>(item: &TomlItem<'_>, found: Option<T>, what: &str) -> TomlResult<T> {
    at(item, found.ok_or_else(|| format!("expected {what}")))
}

pub fn text<'a>(item: &'a TomlItem<'_>) -> TomlResult<&'a str> {
    expect(item, item.get_ref().as_str(), "text in quotes")
}

pub fn flag(item: &TomlItem<'_>) -> TomlResult<bool> {
    expect(item, item.get_ref().as_bool(), "true or false")
}

pub fn number(item: &TomlItem<'_>, range: std::ops::RangeInclusive<u32>) -> TomlResult<u32> {
    let found = item.get_ref().as_integer().and_then(|it| u32::from_str_radix(it.as_str(), it.radix()).ok());
    expect(
        item,
        found.filter(|it| range.contains(it)),
        &format!("a whole number from {} to {}", range.start(), range.end()),
    )
}

pub fn time(item: &TomlItem<'_>) -> TomlResult<Nanos> {
    at(item, duration(item.get_ref().as_str().unwrap_or_default()).map_err(|problem| problem + ", in quotes"))
}

pub fn table<'a, 'i>(item: &'a TomlItem<'i>) -> TomlResult<&'a DeTable<'i>> {
    expect(item, item.get_ref().as_table(), "a table")
}

pub fn list<'a, 'i>(item: &'a TomlItem<'i>, what: &str) -> TomlResult<&'a [TomlItem<'i>]> {
    expect(item, item.get_ref().as_array().map(|array| &array[..]), what)
}

/// The entries of a table whose keys are among `choices`.
pub fn entries<'a, 'i, T, S: AsRef<str>>(
    table: &'a DeTable<'i>,
    what: &str,
    choices: impl Iterator<Item = (S, T)> + Clone,
) -> TomlResult<Vec<(T, &'a TomlItem<'i>)>> {
    table.iter().map(|(key, item)| Ok((at(key, choose(what, key.get_ref(), choices.clone()))?, item))).collect()
}

/// The entries of a table with fixed keys, in the order of `keys`.
pub fn fields<'a, 'i, const N: usize>(
    table: &'a DeTable<'i>,
    keys: [&str; N],
) -> TomlResult<[Option<&'a TomlItem<'i>>; N]> {
    let mut found = [None; N];
    for (index, item) in entries(table, "key", keys.into_iter().zip(0..))? {
        found[index] = Some(item);
    }
    Ok(found)
}

pub fn required<'a, 'i>(
    section: &TomlItem<'_>,
    item: Option<&'a TomlItem<'i>>,
    key: &str,
) -> TomlResult<&'a TomlItem<'i>> {
    expect(section, item, &format!("`{key}` in this section"))
}

pub fn one_of<T, S: AsRef<str>>(
    item: &TomlItem<'_>,
    what: &str,
    choices: impl IntoIterator<Item = (S, T)>,
) -> TomlResult<T> {
    at(item, choose(what, text(item)?, choices))
}
