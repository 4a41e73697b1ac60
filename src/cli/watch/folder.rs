//! Follows the files of a rotating folder. A file is read as it grows, and has ended once a later one has begun.

use super::file_log::FileLog;
use super::folder_entry::FolderEntry;
use super::folder_index::{FolderIndex, Loss};
use crate::capture::time::{MILLI, Nanos};
use crate::capture::{Error, Halt, Reader, SeriesParts, SeriesPosition};
use crate::cli::signals::SignalGuard;
use std::cell::{Cell, RefCell};
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

const POLL_INTERVAL: Duration = Duration::from_millis(25);
/// No file fits between two frames that are this close.
const NO_GAP: Nanos = 100 * MILLI;
/// A file that begins earlier than the current one follows it if the current one has not grown for this long. The
/// writer's clock has then been set back.
const ABANDONED: Duration = Duration::from_secs(10);
/// So many of the octets that were read last are read again, to tell whether the file has been overwritten.
const TAIL: usize = 256;

/// What the folder and its open file share.
struct Shared {
    index: RefCell<FolderIndex>,
    signals: SignalGuard,
}

impl Shared {
    fn wait(&self) {
        std::thread::sleep(POLL_INTERVAL);
        self.index.borrow_mut().scan_if_due();
    }
}

pub struct Folder {
    shared: Rc<Shared>,
    log: Arc<FileLog>,
    /// The next file, while the gap before it is being reported.
    after_gap: Option<(FolderEntry, File)>,
    has_paused: bool,
}

impl Folder {
    pub fn new(path: PathBuf, log: Arc<FileLog>) -> Self {
        let shared = Shared { index: FolderIndex::new(path, log.clone()).into(), signals: SignalGuard::start() };
        Self { shared: shared.into(), log, after_gap: None, has_paused: false }
    }

    fn begin(&mut self, entry: &FolderEntry, file: File, position: SeriesPosition) -> Result<Reader<'static>, Error> {
        self.log.on_file(&entry.path, position.frames);
        self.has_paused = false;
        let shared = self.shared.clone();
        let file =
            Rc::new(GrowingFile { file, is_compressed: entry.is_compressed(), read_at: Instant::now().into(), shared });
        Ok(Reader::open(FileReader { growing: file.clone(), tail: Vec::new() })?
            .live(move |wait| file.is_quiet_for(wait)))
    }

    /// The next file that can be opened, unless there is a gap or a pause to report first.
    fn open_next(&mut self, position: SeriesPosition) -> Result<(FolderEntry, File), Halt> {
        while self.shared.signals.stop().is_none() {
            let mut index = self.shared.index.borrow_mut();
            if index.peek().is_none() {
                drop(index);
                if !std::mem::replace(&mut self.has_paused, true) {
                    return Err(Halt::Pause);
                }
                self.shared.wait();
            } else if let Some((entry, loss)) = index.take() {
                match File::open(&entry.path) {
                    Ok(file) if is_gap(loss, position, &entry) => {
                        self.after_gap = Some((entry, file));
                        return Err(Halt::Gap);
                    }
                    Ok(file) => return Ok((entry, file)),
                    Err(error) => index.on_damage(error),
                }
            }
        }
        Err(Halt::End)
    }
}

fn is_gap(loss: Loss, position: SeriesPosition, next: &FolderEntry) -> bool {
    let follows_closely =
        next.first_frame().zip(position.time).is_some_and(|(it, last)| it.time.abs_diff(last) <= NO_GAP as u64);
    loss == Loss::Certain || loss == Loss::Possible && !follows_closely
}

impl SeriesParts for Folder {
    fn next(&mut self, position: SeriesPosition) -> Result<Reader<'static>, Halt> {
        loop {
            let (entry, file) = match self.after_gap.take() {
                Some(next) => next,
                None => self.open_next(position)?,
            };
            match self.begin(&entry, file, position) {
                Ok(reader) => return Ok(reader),
                Err(error) => self.on_damage(error).map_err(|error| Halt::Failed(error.into()))?,
            }
        }
    }

    fn on_damage(&mut self, damage: Error) -> Result<(), Error> {
        // A signal leaves a file in the middle, which is no damage.
        if self.shared.signals.stop().is_some() {
            return Err(damage);
        }
        self.shared.index.borrow_mut().on_damage(damage);
        Ok(())
    }
}

struct GrowingFile {
    file: File,
    is_compressed: bool,
    /// When the file last had something to read.
    read_at: Cell<Instant>,
    shared: Rc<Shared>,
}

impl GrowingFile {
    /// Whether the writer has gone on to another file, so that nothing more will be added to this one.
    fn is_complete(&self) -> bool {
        let index = self.shared.index.borrow();
        index.has_later_file() || index.peek().is_some() && self.read_at.get().elapsed() > ABANDONED
    }

    /// An error counts as news, since the next read reports it.
    fn has_news(&self) -> bool {
        let has_unread = || io::Result::Ok(self.file.metadata()?.len() != (&self.file).stream_position()?);
        self.is_complete() || self.shared.signals.stop().is_some() || has_unread().unwrap_or(true)
    }

    /// A decompressor may hold frames although its file has no news, and those should not wait.
    fn is_quiet_for(&self, wait: Duration) -> bool {
        let start = Instant::now();
        while !self.has_news() {
            if self.is_compressed || start.elapsed() >= wait {
                return true;
            }
            self.shared.wait();
        }
        false
    }
}

/// Waits at the end of the file, until that grows or is complete.
struct FileReader {
    growing: Rc<GrowingFile>,
    /// The end of what has been read.
    tail: Vec<u8>,
}

impl FileReader {
    /// Reads on, unless a ring has come round to the file and is writing another capture into it.
    fn read_on(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut file = &self.growing.file;
        let start = file.stream_position()?;
        let read = file.read(buffer)?;
        let mut tail = Vec::with_capacity(TAIL);
        file.seek(SeekFrom::Start(start - self.tail.len() as u64))?;
        file.take(self.tail.len() as u64).read_to_end(&mut tail)?;
        if tail != self.tail {
            return Err(io::Error::other("the file was overwritten while it was being read"));
        }
        file.seek(SeekFrom::Start(start + read as u64))?;
        self.tail.extend(&buffer[read.saturating_sub(TAIL)..read]);
        self.tail.drain(..self.tail.len().saturating_sub(TAIL));
        Ok(read)
    }
}

impl Read for FileReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let growing = self.growing.clone();
        while growing.shared.signals.stop().is_none() {
            // Asked before the read, which then gets all that was written before the next file began.
            let is_complete = growing.is_complete();
            match self.read_on(buffer)? {
                0 if is_complete && !growing.is_compressed => {
                    growing.shared.index.borrow_mut().on_end_of_plain_file((&growing.file).stream_position()?);
                    return Ok(0);
                }
                0 if is_complete || buffer.is_empty() => return Ok(0),
                0 => growing.shared.wait(),
                read => {
                    growing.read_at.set(Instant::now());
                    return Ok(read);
                }
            }
        }
        Err(io::ErrorKind::ConnectionAborted.into())
    }
}
