//! Finds the captures that the arguments name.

use super::capture::Capture;
use super::{Failure, complain, jobs, test_file};
use crate::capture::{Error, Reader};
use crate::rules::counted;
use std::collections::BTreeSet;
use std::fs::File;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

/// What one argument names.
enum Named<'a> {
    One(Capture),
    /// With its files of every kind.
    Folder(&'a Path, Vec<Capture>),
    /// A test file stands for its captures.
    Test(Vec<Capture>),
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
            Named::Test(own) => captures.extend(own),
            Named::Folder(folder, files) => captures.extend(sift(folder, files)),
        }
    }
    Ok(each_once(captures))
}

/// Sorts by name. A file that links give several names keeps its own, or else the first. A name with a test file of its
/// own is another test of the same recording, and stays.
fn each_once(captures: Vec<Capture>) -> Vec<Capture> {
    let here = std::env::current_dir().unwrap_or_default();
    let identify = |capture: &Capture| {
        let given = capture.paths().first().map(|path| here.join(path)).unwrap_or_default();
        let real = given.canonicalize().unwrap_or_else(|_| given.clone());
        let detour = if real == given { 0 } else { 1 + u8::from(given.is_symlink()) };
        let test = test_file::of(&given).and_then(|path| path.canonicalize().ok());
        ((real.into_os_string(), test), detour, capture.name())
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
    if test_file::is_test_file(path) && path.is_file() {
        let owners = test_file::owners(path).into_iter().filter(|path| path.is_file() && is_capture(path));
        let captures: Vec<_> = owners.map(Capture::File).collect();
        return Named::Test(if captures.is_empty() { vec![without_capture(path.into())] } else { captures });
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

fn without_capture(test_file: PathBuf) -> Capture {
    Capture::Unusable(test_file, "the capture of this test file is missing".into())
}

/// Leaves out the files of other kinds, and the test files that have their captures.
fn sift(folder: &Path, mut files: Vec<Capture>) -> Vec<Capture> {
    let test_files = files.extract_if(.., |file| file.paths().iter().any(|path| test_file::is_test_file(path)));
    let mut unclaimed: BTreeSet<PathBuf> = test_files.flat_map(|file| file.paths().to_vec()).collect();
    for path in files.iter().flat_map(Capture::paths).filter(|path| test_file::is_misnamed(path)) {
        complain(&format!("{}: not read, since a test file is named NAME.test.toml", path.display()));
    }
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
    let skipped = all - files.len();
    for path in files.iter().flat_map(Capture::paths) {
        if !unclaimed.is_empty()
            && let Some(test_file) = test_file::of(path)
        {
            unclaimed.remove(&test_file);
        }
    }
    files.extend(unclaimed.into_iter().map(without_capture));
    if files.is_empty() {
        files.push(Capture::Unusable(folder.into(), "the folder holds no capture".into()));
    } else if skipped > 0 {
        complain(&format!("{}: skipped {}, not pcap or pcapng", folder.display(), counted(skipped, "file")));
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
    let stem =
        test_file::COMPRESSED.iter().find_map(|ending| name.strip_suffix(ending)?.strip_suffix('.')).unwrap_or(&name);
    [".pcap", ".pcapng", ".cap"].iter().any(|ending| stem.ends_with(ending)) && !name.starts_with("._")
}
