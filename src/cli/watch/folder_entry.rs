//! One file of a rotating folder, and what its start shows.

use crate::capture::time::Nanos;
use crate::capture::{Error, Frames, Reader};
use crate::cli::test_file::COMPRESSED;
use crate::wire::digest;
use std::fs::{File, Metadata};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

/// A shorter file may be the start of a capture, whatever it holds.
const SHORTEST_HEADER: u64 = 24;

/// Tells a capture from all others, also after it has been renamed or compressed. The earliest sorts first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FirstFrame {
    pub time: Nanos,
    digest: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Content {
    Frames(FirstFrame),
    /// A capture without frames, or a file of another kind.
    Nothing,
    /// Why the first frame cannot be read. That may yet change.
    Incomplete(String),
    Damaged(String),
}

#[derive(Clone)]
pub struct FolderEntry {
    pub path: PathBuf,
    pub len: u64,
    pub modified: SystemTime,
    pub content: Content,
}

impl FolderEntry {
    /// Reads the start of the file, unless that is as it was `before`.
    pub fn new(path: PathBuf, metadata: &Metadata, before: Option<&Self>) -> Self {
        let len = metadata.len();
        let modified = metadata.modified().unwrap_or(SystemTime::UNIX_EPOCH);
        let content = match before.filter(|before| before.len == len && before.modified == modified) {
            Some(before) if !matches!(before.content, Content::Incomplete(_)) => before.content.clone(),
            _ => content_of(&path, len),
        };
        Self { path, len, modified, content }
    }

    pub fn first_frame(&self) -> Option<FirstFrame> {
        if let Content::Frames(first) = self.content { Some(first) } else { None }
    }

    pub fn is_compressed(&self) -> bool {
        self.path.extension().is_some_and(|extension| COMPRESSED.iter().any(|it| extension.eq_ignore_ascii_case(it)))
    }

    /// The path that the file has had before it was compressed.
    pub fn plain_path(&self) -> PathBuf {
        if self.is_compressed() { self.path.with_extension("") } else { self.path.clone() }
    }

    /// The number in a name such as `ring_00042_20260921100300.pcapng`, which `dumpcap -b` raises by one for each file.
    pub fn serial_number(&self) -> Option<u32> {
        let name = self.path.file_name()?.to_str()?;
        let has_digits = |text: &str, count| text.len() == count && text.bytes().all(|it| it.is_ascii_digit());
        let parts = Vec::from_iter(name.split(['_', '.']));
        parts.windows(2).rfind(|pair| has_digits(pair[0], 5) && has_digits(pair[1], 14))?[0].parse().ok()
    }

    pub fn was_written_before(&self, other: &Self) -> bool {
        (self.modified, &self.path) < (other.modified, &other.path)
    }
}

pub fn content_of(path: &Path, len: u64) -> Content {
    match first_frame(path) {
        Ok(first) => first.map_or(Content::Nothing, Content::Frames),
        Err(_) if len == 0 && is_named_as_capture(path) => Content::Incomplete("the file is empty".into()),
        Err(_) if len == 0 => Content::Nothing,
        Err(Error::NotACapture(_) | Error::Io(_)) if !is_named_as_capture(path) => Content::Nothing,
        Err(Error::Io(error)) if error.kind() == ErrorKind::NotFound => Content::Nothing,
        Err(error @ (Error::NotACapture(_) | Error::Damaged { .. })) if len > SHORTEST_HEADER => {
            Content::Damaged(error.to_string())
        }
        Err(error) => Content::Incomplete(error.to_string()),
    }
}

fn first_frame(path: &Path) -> Result<Option<FirstFrame>, Error> {
    let mut reader = Reader::open(File::open(path)?)?;
    if !reader.advance()? {
        return reader.totals().cut().map_or(Ok(None), Err);
    }
    let frame = reader.frame();
    Ok(Some(FirstFrame { time: frame.time.unwrap_or(0), digest: digest(frame.data) }))
}

/// `tcpdump -C` puts a number after the extension.
fn is_named_as_capture(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let mut extensions = name.rsplit('.').map(|it| it.trim_end_matches(|c: char| c.is_ascii_digit()));
    let extension = extensions.find(|it| !it.is_empty() && !COMPRESSED.contains(it));
    matches!(extension, Some("pcap" | "pcapng" | "cap"))
}
