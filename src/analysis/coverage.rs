//! Counts the rows that a capture shows for certain.

use crate::machine::Row;
use crate::report::coverage::{Counts, id, rows};
use foldhash::HashMap;

/// By the address of the row.
#[derive(Default)]
pub struct Covered(HashMap<usize, u64>);

fn address(row: &'static Row) -> usize {
    std::ptr::from_ref(row).addr()
}

impl Covered {
    pub fn add(&mut self, row: &'static Row) {
        *self.0.entry(address(row)).or_default() += 1;
    }

    pub fn counts(&self) -> Counts {
        if self.0.is_empty() {
            return Counts::new();
        }
        rows().filter_map(|(machine, row)| Some((id(machine, row), *self.0.get(&address(row))?))).collect()
    }
}
