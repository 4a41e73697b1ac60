//! A named pipe, which outlives its writers. Each writer sends a capture of its own.

use super::file_log::FileLog;
use crate::capture::{Error, Halt, Reader, SeriesParts, SeriesPosition};
use crate::cli::pipe;
use crate::cli::signals::SignalGuard;
use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// A shell's `<(command)` gives a pipe that has no name, although it has a path.
pub fn is_named_pipe(path: &Path) -> bool {
    #[cfg(unix)]
    let is_pipe = path.metadata().is_ok_and(|it| std::os::unix::fs::FileTypeExt::is_fifo(&it.file_type()));
    #[cfg(not(unix))]
    let is_pipe = false;
    is_pipe && !["/dev/fd", "/dev/stdin", "/proc"].iter().any(|place| path.starts_with(place))
}

pub struct NamedPipe {
    path: PathBuf,
    log: Arc<FileLog>,
    signals: SignalGuard,
    /// The latest writer's capture has not yet been followed by a gap.
    has_had_writer: bool,
}

impl NamedPipe {
    pub fn new(path: PathBuf, log: Arc<FileLog>) -> Self {
        Self { path, log, signals: SignalGuard::start(), has_had_writer: false }
    }
}

/// Waits for a writer that sends something.
fn open(path: &Path) -> io::Result<BufReader<File>> {
    loop {
        let mut pipe = BufReader::new(File::open(path)?);
        if !pipe.fill_buf()?.is_empty() {
            return Ok(pipe);
        }
    }
}

impl SeriesParts for NamedPipe {
    fn next(&mut self, _: SeriesPosition) -> Result<Reader<'static>, Halt> {
        if self.signals.stop().is_some() {
            return Err(Halt::End);
        }
        if std::mem::take(&mut self.has_had_writer) {
            return Err(Halt::Gap);
        }
        let path = self.path.clone();
        let reader = pipe::open(move || open(&path)).map_err(|error| Halt::Failed(error.into()))?;
        self.has_had_writer = true;
        self.log.on_writer();
        Ok(reader)
    }

    /// A writer that is killed may leave half a record. After any other damage, there is no telling where in the pipe
    /// the next record starts.
    fn on_damage(&mut self, damage: Error) -> Result<(), Error> {
        if !matches!(damage, Error::Cut { .. }) || self.signals.stop().is_some() {
            return Err(damage);
        }
        self.log.on_damage(&self.path, damage);
        Ok(())
    }
}
