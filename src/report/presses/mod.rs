//! The report of `presses`: a row for each attempt to talk.

mod terms;

mod row;

mod csv;
mod table;

pub use csv::CsvWriter;
pub use row::{FilePresses, PressRow, PressesReport};
pub use table::PressTable;
pub use terms::{PressOutcome, Trouble, TurnEnd};
