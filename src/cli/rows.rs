//! Prints the rows of a listing as they come, so that its length costs no memory.

use super::output::RowFormat;
use crate::report::json_line;
use crate::report::table::ROWS_PER_TABLE;
use serde::Serialize;
use std::io::{self, Write};

/// Writes some rows for people to read.
type Table<'a, T> = &'a dyn Fn(&mut dyn Write, &[T]) -> io::Result<()>;

pub struct Printer<'a, T> {
    out: &'a mut dyn Write,
    format: RowFormat,
    table: Table<'a, T>,
    waiting: Vec<T>,
    is_first: bool,
}

impl<'a, T: Serialize> Printer<'a, T> {
    pub fn new(out: &'a mut dyn Write, format: RowFormat, table: Table<'a, T>) -> Self {
        Self { out, format, table, waiting: Vec::new(), is_first: true }
    }

    pub fn add(&mut self, row: T) -> io::Result<()> {
        match self.format {
            RowFormat::Jsonl => json_line(self.out, &row)?,
            RowFormat::Json => {
                self.out.write_all(if self.is_first { b"[\n" } else { b",\n" })?;
                serde_json::to_writer(&mut *self.out, &row)?;
            }
            RowFormat::Table => self.waiting.push(row),
        }
        self.is_first = false;
        if self.waiting.len() == ROWS_PER_TABLE { self.flush() } else { Ok(()) }
    }

    pub fn flush(&mut self) -> io::Result<()> {
        if !self.waiting.is_empty() {
            (self.table)(self.out, &std::mem::take(&mut self.waiting))?;
        }
        self.out.flush()
    }

    pub fn finish(mut self) -> io::Result<()> {
        if self.format == RowFormat::Json {
            self.out.write_all(if self.is_first { b"[]\n" } else { b"\n]\n" })?;
        }
        self.flush()
    }
}
