//! Hints for the lists of a batch, which another core has had or which have left this one's cache. They change no result.

use branches::{prefetch_read_data, prefetch_write_data};

/// Both in octets.
const AHEAD: usize = 1_024;
const CACHE_LINE: usize = 64;

fn lines_ahead<T>(item: *const T) -> impl Iterator<Item = *const u8> {
    (0..size_of::<T>()).step_by(CACHE_LINE).map(move |offset| item.cast::<u8>().wrapping_add(AHEAD + offset))
}

/// For one who reads a list in order, and has come to this item.
pub fn after<T>(item: &T) {
    lines_ahead(item).for_each(prefetch_read_data::<_, 0>);
}

/// For one who fills a list.
#[inline(always)]
pub fn push<T>(list: &mut Vec<T>, item: T) {
    lines_ahead(list.as_ptr_range().end).for_each(prefetch_write_data::<_, 0>);
    list.push(item);
}
