//! Picks a candidate only where there is no other.

/// Gives the item if there is exactly one.
pub fn only<T>(mut items: impl Iterator<Item = T>) -> Option<T> {
    let first = items.next();
    if first.is_some() && items.next().is_none() { first } else { None }
}
