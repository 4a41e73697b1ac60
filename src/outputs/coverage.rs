//! The sink that counts how often each row of the machines is taken for certain.

use crate::machine::Row;
use crate::pipeline::{PassEvent, Sink};
use crate::report::coverage::{Counts, id, rows};
use crate::rules::ReplayView;
use crate::wants::Wants;
use foldhash::HashMap;

#[derive(Default)]
pub struct CoverageCollector {
    by_row_address: HashMap<usize, u64>,
}

/// Rows are in static tables, so the address in memory tells one from another.
fn address_of(row: &'static Row) -> usize {
    std::ptr::from_ref(row).addr()
}

impl CoverageCollector {
    /// The rows that were taken, by the ids that they have in the report.
    pub fn counts(&self) -> Counts {
        if self.by_row_address.is_empty() {
            return Counts::new();
        }
        let id_and_count = |(machine, row)| {
            let count = *self.by_row_address.get(&address_of(row))?;
            Some((id(machine, row), count))
        };
        rows().filter_map(id_and_count).collect()
    }
}

impl Sink for CoverageCollector {
    fn wants(&self) -> Wants {
        Wants { coverage: true, ..Wants::default() }
    }

    fn on_event(&mut self, event: PassEvent<'_>, _: ReplayView<'_>) {
        if let PassEvent::RowTaken(row) = event {
            *self.by_row_address.entry(address_of(row)).or_default() += 1;
        }
    }
}
