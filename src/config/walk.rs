//! Takes typed values out of TOML, and says where one does not fit.
//!
//! The tables are walked by hand: serde's errors quote values and lines, and those may be keys.

use super::words::{choose, duration};
use crate::capture::time::Nanos;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

/// The offset in the text, and what is wrong there.
pub type Checked<T> = Result<T, (usize, String)>;
pub type Item<'a> = Spanned<DeValue<'a>>;

pub fn at<T, U>(place: &Spanned<U>, result: Result<T, String>) -> Checked<T> {
    result.map_err(|problem| (place.span().start, problem))
}

pub fn expect<T>(item: &Item<'_>, found: Option<T>, what: &str) -> Checked<T> {
    at(item, found.ok_or_else(|| format!("expected {what}")))
}

pub fn text<'a>(item: &'a Item<'_>) -> Checked<&'a str> {
    expect(item, item.get_ref().as_str(), "text in quotes")
}

pub fn flag(item: &Item<'_>) -> Checked<bool> {
    expect(item, item.get_ref().as_bool(), "true or false")
}

pub fn number(item: &Item<'_>, range: std::ops::RangeInclusive<u32>) -> Checked<u32> {
    let found = item.get_ref().as_integer().and_then(|it| u32::from_str_radix(it.as_str(), it.radix()).ok());
    expect(
        item,
        found.filter(|it| range.contains(it)),
        &format!("a whole number from {} to {}", range.start(), range.end()),
    )
}

pub fn time(item: &Item<'_>) -> Checked<Nanos> {
    at(item, duration(item.get_ref().as_str().unwrap_or_default()).map_err(|problem| problem + ", in quotes"))
}

pub fn table<'a, 'i>(item: &'a Item<'i>) -> Checked<&'a DeTable<'i>> {
    expect(item, item.get_ref().as_table(), "a table")
}

pub fn list<'a, 'i>(item: &'a Item<'i>, what: &str) -> Checked<&'a [Item<'i>]> {
    expect(item, item.get_ref().as_array().map(|array| &array[..]), what)
}

/// The entries of a table whose keys are among `choices`.
pub fn entries<'a, 'i, T, S: AsRef<str>>(
    table: &'a DeTable<'i>,
    what: &str,
    choices: impl Iterator<Item = (S, T)> + Clone,
) -> Checked<Vec<(T, &'a Item<'i>)>> {
    table.iter().map(|(key, item)| Ok((at(key, choose(what, key.get_ref(), choices.clone()))?, item))).collect()
}

/// The entries of a table with fixed keys, in the order of `keys`.
pub fn fields<'a, 'i, const N: usize>(table: &'a DeTable<'i>, keys: [&str; N]) -> Checked<[Option<&'a Item<'i>>; N]> {
    let mut found = [None; N];
    entries(table, "key", keys.into_iter().zip(0..))?.into_iter().for_each(|(index, item)| found[index] = Some(item));
    Ok(found)
}

pub fn required<'a, 'i>(section: &Item<'_>, item: Option<&'a Item<'i>>, key: &str) -> Checked<&'a Item<'i>> {
    expect(section, item, &format!("`{key}` in this section"))
}

pub fn one_of<T, S: AsRef<str>>(item: &Item<'_>, what: &str, choices: impl IntoIterator<Item = (S, T)>) -> Checked<T> {
    at(item, choose(what, text(item)?, choices))
}
