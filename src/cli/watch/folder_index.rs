//! Which files of a rotating folder are still to be read, in which order, and which are lost.
//!
//! A file is known by its first frame, and not by its name: a ring uses names again, and compression changes them.

use super::file_log::FileLog;
use super::folder_entry::{Content, FirstFrame, FolderEntry, content_of};
use crate::cli::complain;
use foldhash::{HashMap, HashSet};
use std::cmp::Reverse;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// The folder is listed at most this often, and for at most a tenth of the time.
const SCAN_INTERVAL: Duration = Duration::from_millis(50);
/// A file that has been read is remembered this long after it has left the folder. It may be back under another name.
const REMEMBERED: Duration = Duration::from_secs(60);
/// In this time a ring may write a file and delete it again.
const RING_ROUND: Duration = Duration::from_secs(2);

struct BegunFile {
    missing_since: Option<Instant>,
    /// The length at which a plain file was left for the next.
    left_at: Option<u64>,
}

/// Whether frames are missing before the next file.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Loss {
    #[default]
    None,
    /// A whole file may be missing. The times of the frames on either side can rule that out.
    Possible,
    Certain,
}

pub struct FolderIndex {
    folder: PathBuf,
    log: Arc<FileLog>,
    entries: HashMap<PathBuf, FolderEntry>,
    /// The next to be read is the last.
    unread: Vec<FolderEntry>,
    begun: HashMap<FirstFrame, BegunFile>,
    /// The latest file that was begun.
    current: Option<FolderEntry>,
    /// The files whose first frame cannot be read, each with whether it has been counted.
    unreadable: Vec<(FolderEntry, bool)>,
    /// The serial numbers of the files that have been seen without a frame.
    frameless: HashSet<u32>,
    loss: Loss,
    scanned_at: Instant,
    next_scan: Instant,
    has_failed_scan: bool,
}

impl FolderIndex {
    pub fn new(folder: PathBuf, log: Arc<FileLog>) -> Self {
        Self {
            folder,
            log,
            entries: HashMap::default(),
            unread: Vec::new(),
            begun: HashMap::default(),
            current: None,
            unreadable: Vec::new(),
            frameless: HashSet::default(),
            loss: Loss::None,
            scanned_at: Instant::now(),
            next_scan: Instant::now(),
            has_failed_scan: false,
        }
    }

    /// The file that is to be read next.
    pub fn peek(&self) -> Option<&FolderEntry> {
        self.unread.last()
    }

    /// Whether a file begins later than the current one, so that the writer has gone on from that.
    pub fn has_later_file(&self) -> bool {
        let latest = self.unread.first().and_then(FolderEntry::first_frame);
        let current = self.current.as_ref().and_then(FolderEntry::first_frame);
        latest.zip(current).is_some_and(|(latest, current)| latest.time >= current.time)
    }

    /// Takes the next file, if it is still what it was. Gives what is lost before it.
    pub fn take(&mut self) -> Option<(FolderEntry, Loss)> {
        let next = self.peek()?;
        if content_of(&next.path, next.len) != next.content {
            self.entries.remove(&next.path.clone());
            self.scan();
            return None;
        }
        let next = self.unread.pop()?;
        self.pass_unreadable_before(&next);
        self.pass_missing_before(&next);
        self.begun.insert(next.first_frame()?, BegunFile { missing_since: None, left_at: None });
        self.current = Some(next.clone());
        Some((next, std::mem::take(&mut self.loss)))
    }

    /// The current file has been read to its end, which is at `len`.
    pub fn on_end_of_plain_file(&mut self, len: u64) {
        if let Some(file) = self.current.as_ref().and_then(|current| self.begun.get_mut(&current.first_frame()?)) {
            file.left_at = Some(len);
        }
    }

    /// The rest of the current file cannot be read.
    pub fn on_damage(&mut self, cause: impl std::fmt::Display) {
        self.log.on_damage(self.current.as_ref().map_or(&self.folder, |current| &current.path), cause);
        self.loss = Loss::Certain;
    }

    /// Counts the files that were still incomplete when the `next` was written. An unreadable file has no time, so its
    /// name and the time of its writing have to say where it belongs.
    fn pass_unreadable_before(&mut self, next: &FolderEntry) {
        for (entry, is_counted) in &mut self.unreadable {
            // A ring that comes round opens its first file at the very time at which it closes its last.
            let has_come_round =
                entry.modified == next.modified && self.current.as_ref().is_some_and(|it| entry.path <= it.path);
            let is_before_next = entry.was_written_before(next) && !has_come_round;
            if let Content::Incomplete(cause) = &entry.content
                && is_before_next
                && !std::mem::replace(is_counted, true)
            {
                self.log.on_damage(&entry.path, cause);
            }
            let lies_after = |current: &FolderEntry| {
                current.path < entry.path && entry.path < next.path
                    || current.was_written_before(entry) && is_before_next
            };
            if self.current.as_ref().is_some_and(lies_after) {
                self.loss = self.loss.max(Loss::Possible);
            }
        }
    }

    /// Counts a gap in the serial numbers, unless it is known already. The files of a quiet time have no frames, and are
    /// no gap.
    fn pass_missing_before(&mut self, next: &FolderEntry) {
        let current = self.current.as_ref().and_then(FolderEntry::serial_number);
        let Some((current, number)) = current.zip(next.serial_number()) else { return };
        if number <= current {
            // dumpcap has been started again.
            self.loss = self.loss.max(Loss::Possible);
        } else if self.loss != Loss::Certain && (current + 1..number).any(|it| !self.frameless.contains(&it)) {
            self.log.on_damage(&next.path, "the file before this one is missing");
            self.loss = Loss::Certain;
        }
        self.frameless.retain(|&it| it > number);
    }

    pub fn scan_if_due(&mut self) {
        if Instant::now() >= self.next_scan {
            self.scan();
        }
    }

    fn scan(&mut self) {
        let start = Instant::now();
        let listed = self.list();
        if let (Err(error), false) = (&listed, self.has_failed_scan) {
            complain(&format!("{}: {error}; waiting for the folder", self.folder.display()));
        }
        self.has_failed_scan = listed.is_err();
        if let Ok(entries) = listed {
            self.entries = entries;
            let frameless = self.entries.values().filter(|entry| entry.first_frame().is_none());
            self.frameless.extend(frameless.filter_map(FolderEntry::serial_number));
            self.update_begun();
            self.update_unread();
            self.update_unreadable();
            self.scanned_at = Instant::now();
        }
        self.next_scan = Instant::now() + SCAN_INTERVAL.max(10 * start.elapsed());
    }

    /// Leaves out hidden files, which is how programs name those that they are still copying.
    fn list(&self) -> io::Result<HashMap<PathBuf, FolderEntry>> {
        let mut entries = HashMap::default();
        for item in self.folder.read_dir()? {
            let item = item?;
            let path = item.path();
            if let Some(metadata) = path.metadata().ok().filter(|metadata| metadata.is_file())
                && !item.file_name().as_encoded_bytes().starts_with(b".")
            {
                entries.insert(path.clone(), FolderEntry::new(path.clone(), &metadata, self.entries.get(&path)));
            }
        }
        Ok(entries)
    }

    fn update_begun(&mut self) {
        let now = Instant::now();
        for file in self.begun.values_mut() {
            file.missing_since.get_or_insert(now);
        }
        for entry in self.entries.values() {
            let Some(file) = entry.first_frame().and_then(|first| self.begun.get_mut(&first)) else { continue };
            file.missing_since = None;
            if file.left_at.take_if(|len| !entry.is_compressed() && entry.len > *len).is_some() {
                self.log.on_damage(&entry.path, "the file has grown after another one began, and its rest is not read");
            }
        }
        // If the ring has deleted the current file while the folder was not looked at, it may have deleted the next too.
        let current = self.current.as_ref().and_then(|current| self.begun.get(&current.first_frame()?));
        if current.is_some_and(|file| file.missing_since == Some(now)) && now - self.scanned_at > RING_ROUND {
            self.loss = self.loss.max(Loss::Possible);
        }
        self.begun.retain(|_, file| file.missing_since.is_none_or(|since| now - since < REMEMBERED));
    }

    fn update_unread(&mut self) {
        let is_unread = |entry: &&FolderEntry| entry.first_frame().is_some_and(|it| !self.begun.contains_key(&it));
        let mut unread: Vec<_> = self.entries.values().filter(is_unread).cloned().collect();
        // While a file is being compressed, only the plain one is whole.
        unread.sort_by_key(|entry| (entry.first_frame(), entry.is_compressed()));
        unread.dedup_by_key(|entry| entry.first_frame());
        let still_there: HashSet<_> = unread.iter().map(FolderEntry::first_frame).collect();
        for lost in self.unread.iter().filter(|entry| !still_there.contains(&entry.first_frame())) {
            self.log.on_damage(&lost.path, "the file was removed before it could be read");
            self.loss = Loss::Certain;
        }
        unread.sort_by_cached_key(|entry| Reverse((entry.first_frame().map(|it| it.time), entry.path.clone())));
        self.unread = unread;
    }

    fn update_unreadable(&mut self) {
        let counted = self.unreadable.drain(..).filter(|(_, is_counted)| *is_counted);
        let counted: HashSet<_> = counted.map(|(entry, _)| entry.plain_path()).collect();
        let is_being_compressed = |it: &FolderEntry| it.is_compressed() && self.entries.contains_key(&it.plain_path());
        for entry in self.entries.values() {
            let was_counted = || counted.contains(&entry.plain_path());
            match &entry.content {
                Content::Frames(_) | Content::Nothing => {}
                _ if is_being_compressed(entry) => {}
                Content::Incomplete(_) => self.unreadable.push((entry.clone(), was_counted())),
                Content::Damaged(cause) => {
                    if !was_counted() {
                        self.log.on_damage(&entry.path, cause);
                    }
                    self.unreadable.push((entry.clone(), true));
                }
            }
        }
    }
}
