//! Prints the records of `watch` as JSON Lines.

use super::file_log::FileLog;
use crate::outputs::watch::RecordOutput;
use crate::report::watch::{Record, WatchLine};
use std::io::{self, Write};
use std::sync::Arc;

/// So many octets are printed without waiting for a flush.
const MOST_WAITING: usize = 64 << 10;

pub struct Lines {
    log: Arc<FileLog>,
    /// Whole lines, so that a reader never waits for the rest of one.
    waiting: Vec<u8>,
    error: Option<io::Error>,
}

impl Lines {
    pub fn new(log: Arc<FileLog>) -> Self {
        Self { log, waiting: Vec::new(), error: None }
    }

    /// A reader that has gone is no failure.
    pub fn finish(self) -> io::Result<()> {
        self.error.filter(|error| error.kind() != io::ErrorKind::BrokenPipe).map_or(Ok(()), Err)
    }
}

impl RecordOutput for Lines {
    fn write(&mut self, record: Record<'_>) {
        let line = WatchLine { source: self.log.locate(record.frame()), record };
        if let Err(error) = serde_json::to_writer(&mut self.waiting, &line) {
            self.error.get_or_insert(error.into());
        }
        self.waiting.push(b'\n');
        if self.waiting.len() >= MOST_WAITING {
            self.flush();
        }
    }

    fn flush(&mut self) {
        if self.error.is_none() {
            self.error = io::stdout().write_all(&self.waiting).err();
        }
        self.waiting.clear();
    }

    fn has_failed(&self) -> bool {
        self.error.is_some()
    }
}
