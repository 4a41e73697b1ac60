//! Prints the records of `watch` as JSON Lines, on a thread of its own so that the judging need not wait for that.

use super::file_log::FileLog;
use crate::outputs::watch::RecordOutput;
use crate::report::watch::{Record, WatchLine};
use std::io::{self, Write};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread::{self, JoinHandle};

/// So many lines are printed without waiting for a flush.
const BATCH: usize = 128;
/// If the reader is further behind than so many batches, the judging waits for it.
const WAITING_BATCHES: usize = 4;

pub struct Lines {
    log: Arc<FileLog>,
    batch: Vec<WatchLine>,
    batches: SyncSender<Vec<WatchLine>>,
    printer: JoinHandle<io::Result<()>>,
}

/// Writes whole lines, so that a reader never waits for the rest of one.
fn print(batches: Receiver<Vec<WatchLine>>) -> io::Result<()> {
    let mut text = Vec::new();
    for batch in batches {
        text.clear();
        for line in batch {
            serde_json::to_writer(&mut text, &line)?;
            text.push(b'\n');
        }
        io::stdout().write_all(&text)?;
    }
    Ok(())
}

impl Lines {
    pub fn new(log: Arc<FileLog>) -> io::Result<Self> {
        let (batches, to_print) = mpsc::sync_channel(WAITING_BATCHES);
        let printer = thread::Builder::new().spawn(|| print(to_print))?;
        Ok(Self { log, batch: Vec::new(), batches, printer })
    }

    /// Waits until all that has been flushed is printed. A reader that has gone is no failure.
    pub fn finish(self) -> io::Result<()> {
        drop(self.batches);
        match self.printer.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            printed => printed,
        }
    }
}

impl RecordOutput for Lines {
    fn write(&mut self, record: Record) {
        self.batch.push(WatchLine { source: self.log.locate(record.frame()), record });
        if self.batch.len() == BATCH {
            self.flush();
        }
    }

    fn flush(&mut self) {
        if !self.batch.is_empty() {
            // If the printer has ended, `finish` gives the reason.
            let _ = self.batches.send(std::mem::take(&mut self.batch));
        }
    }

    fn has_failed(&self) -> bool {
        self.printer.is_finished()
    }
}
