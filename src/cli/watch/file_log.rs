//! What the thread that opens the files tells the others: which frames are in which file, and what was damaged.

use crate::cli::complain;
use crate::report::points::Source;
use prometheus::IntCounter;
use std::collections::VecDeque;
use std::fmt::Display;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

/// A line can name its file if that is among so many of the latest.
const REMEMBERED_FILES: usize = 4_096;

struct BegunFile {
    earlier_frames: u64,
    path: String,
}

pub struct FileLog {
    begun: IntCounter,
    damaged: IntCounter,
    files: Mutex<VecDeque<BegunFile>>,
}

impl FileLog {
    pub fn new([begun, damaged]: [IntCounter; 2]) -> Self {
        Self { begun, damaged, files: Mutex::default() }
    }

    /// A writer of a named pipe has begun, and its frames are in no file.
    pub fn on_writer(&self) {
        self.begun.inc();
    }

    pub fn on_file(&self, path: &Path, earlier_frames: u64) {
        self.begun.inc();
        let mut files = self.files.lock().unwrap_or_else(PoisonError::into_inner);
        if files.len() == REMEMBERED_FILES {
            files.pop_front();
        }
        files.push_back(BegunFile { earlier_frames, path: path.display().to_string() });
    }

    pub fn on_damage(&self, path: &Path, cause: impl Display) {
        complain(&format!("{}: {cause}", path.display()));
        self.damaged.inc();
    }

    /// `frame` is counted across the files.
    pub fn locate(&self, frame: u64) -> Option<Source> {
        let files = self.files.lock().unwrap_or_else(PoisonError::into_inner);
        let file = &files[files.partition_point(|file| file.earlier_frames < frame).checked_sub(1)?];
        Some(Source { path: file.path.clone(), frame: frame - file.earlier_frames })
    }
}
