//! Finds the captures that the arguments name.

use super::capture::Capture;
use super::{Failure, complain, jobs};
use crate::capture::{Error, Reader};
use crate::rules::counted;
use std::fs::File;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

/// What one argument names.
enum Named<'a> {
    One(Capture),
    /// With its files of every kind.
    Folder(&'a Path, Vec<Capture>),
}

/// Sorted by name, each once, and never none. Starts the threads, since here their number is first known.
pub fn list(paths: &[PathBuf], threads: Option<NonZeroUsize>) -> Result<Vec<Capture>, Failure> {
    let named: Vec<_> = paths.iter().map(|path| look_up(path)).collect();
    let files = named.iter().map(|named| if let Named::Folder(_, files) = named { files.len() } else { 1 });
    jobs::start(threads, files.sum())?;
    let mut captures = Vec::new();
    for named in named {
        match named {
            Named::One(capture) => captures.push(capture),
            Named::Folder(folder, files) => captures.extend(sift(folder, files)),
        }
    }
    Ok(each_once(captures))
}

/// Sorts by name. A file that links give several names keeps its own, or else the first.
fn each_once(captures: Vec<Capture>) -> Vec<Capture> {
    let here = std::env::current_dir().unwrap_or_default();
    let identify = |capture: &Capture| {
        let given = capture.paths().first().map(|path| here.join(path)).unwrap_or_default();
        let real = given.canonicalize().unwrap_or_else(|_| given.clone());
        let detour = if real == given { 0 } else { 1 + u8::from(given.is_symlink()) };
        (real.into_os_string(), detour, capture.name())
    };
    let mut known: Vec<_> = jobs::map(&captures, identify).into_iter().zip(captures).collect();
    known.sort_unstable_by(|(a, _), (b, _)| a.cmp(b));
    known.dedup_by(|((a, ..), _), ((b, ..), _)| a == b);
    known.sort_unstable_by(|((.., a), _), ((.., b), _)| a.cmp(b));
    known.into_iter().map(|(_, capture)| capture).collect()
}

fn look_up(path: &Path) -> Named<'_> {
    if path == Path::new("-") {
        return Named::One(Capture::Stdin);
    }
    if !path.is_dir() {
        return Named::One(Capture::File(path.into()));
    }
    let files = walkdir::WalkDir::new(path).follow_links(true).into_iter().filter_map(|entry| match entry {
        Ok(entry) => entry.file_type().is_file().then(|| Capture::File(entry.into_path())),
        // Without an I/O error it is a link back to a folder that is being listed.
        Err(error) => Some(Capture::Unusable(error.path().unwrap_or(path).into(), error.io_error()?.to_string())),
    });
    Named::Folder(path, files.collect())
}

/// Leaves out the files of other kinds.
fn sift(folder: &Path, mut files: Vec<Capture>) -> Vec<Capture> {
    let is_foreign = |file: &Capture| match file {
        Capture::File(path) => !is_capture(path),
        // A dangling link has only its name and its target's to go by.
        Capture::Unusable(path, _) if path.try_exists().is_ok_and(|exists| !exists) => {
            path.read_link().is_ok_and(|target| !is_named_as_capture(path) && !is_named_as_capture(&target))
        }
        _ => false,
    };
    let all = files.len();
    let mut foreign = jobs::map(&files, is_foreign).into_iter();
    files.retain(|_| foreign.next() == Some(false));
    if files.is_empty() {
        files.push(Capture::Unusable(folder.into(), "the folder holds no capture".into()));
    } else if files.len() < all {
        complain(&format!("{}: skipped {} of other kinds", folder.display(), counted(all - files.len(), "file")));
    }
    files
}

/// Whether a file in a folder is meant to be a capture: by its name, or else by its content.
fn is_capture(path: &Path) -> bool {
    is_named_as_capture(path)
        || !matches!(File::open(path).map_err(Error::from).and_then(Reader::open), Err(Error::NotACapture(_)))
}

fn is_named_as_capture(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let stem = [".gz", ".zst", ".xz"].iter().find_map(|ending| name.strip_suffix(ending)).unwrap_or(&name);
    [".pcap", ".pcapng", ".cap"].iter().any(|ending| stem.ends_with(ending)) && !name.starts_with("._")
}
