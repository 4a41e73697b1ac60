//! The lists of a batch go back and forth between two cores. These hints have each fetch its next items from the other
//! before it needs them, and change nothing else.

use branches::{prefetch_read_data, prefetch_write_data};

/// In items, and in octets.
const AHEAD: usize = 16;
const CACHE_LINE: usize = 64;

fn lines_ahead<T>(item: *const T) -> impl Iterator<Item = *const u8> {
    (0..size_of::<T>())
        .step_by(CACHE_LINE)
        .map(move |offset| item.wrapping_add(AHEAD).cast::<u8>().wrapping_add(offset))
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
