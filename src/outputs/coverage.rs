//! Counts the rows that a capture shows for certain.

use crate::machine::Row;
use crate::pipeline::{PassEvent, Sink};
use crate::report::coverage::{Counts, id, rows};
use crate::rules::ReplayView;
use crate::wants::Wants;
use foldhash::HashMap;

/// By the address of the row.
#[derive(Default)]
pub struct CoverageCollector(HashMap<usize, u64>);

fn address(row: &'static Row) -> usize {
    std::ptr::from_ref(row).addr()
}

impl CoverageCollector {
    pub fn counts(&self) -> Counts {
        if self.0.is_empty() {
            return Counts::new();
        }
        rows().filter_map(|(machine, row)| Some((id(machine, row), *self.0.get(&address(row))?))).collect()
    }
}

impl Sink for CoverageCollector {
    fn wants(&self) -> Wants {
        Wants { coverage: true, ..Wants::default() }
    }

    fn on_event(&mut self, event: PassEvent<'_>, _: ReplayView<'_>) {
        if let PassEvent::RowTaken(row) = event {
            *self.0.entry(address(row)).or_default() += 1;
        }
    }
}
