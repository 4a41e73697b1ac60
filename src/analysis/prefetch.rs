//! A hint for lists that another core has written, or that have left this one's cache. It changes no result.

use branches::prefetch_read_data;

/// Both in octets.
const AHEAD: usize = 1_024;
const CACHE_LINE: usize = 64;

/// For one who reads a list in order, and has come to this item.
pub fn after<T>(item: &T) {
    let ahead = std::ptr::from_ref(item).cast::<u8>().wrapping_add(AHEAD);
    (0..size_of::<T>()).step_by(CACHE_LINE).for_each(|offset| prefetch_read_data::<_, 0>(ahead.wrapping_add(offset)));
}
