//! Writes to what a path names. A file appears whole or not at all; a stream is added to.

use super::signals::SignalGuard;
use std::fs::{File, Metadata};
use std::io;
use std::path::{Path, PathBuf};

/// As many links as Linux follows.
const MAX_LINKS: usize = 40;

pub fn write(path: &Path, fill: impl FnOnce(&File) -> io::Result<()>) -> io::Result<()> {
    let old = path.metadata().ok();
    if let Some(stream) = old.as_ref().and_then(own_stream) {
        // As for the printed report, a reader that has gone is no failure.
        return fill(&stream).or_else(|it| if it.kind() == io::ErrorKind::BrokenPipe { Ok(()) } else { Err(it) });
    }
    match follow(path)? {
        Some(target) if old.as_ref().is_none_or(Metadata::is_file) => replace(&target, old.as_ref(), fill),
        // A device, a pipe or an open descriptor cannot be replaced.
        _ => fill(&File::options().append(true).open(path)?),
    }
}

/// Where the links of a path end, whether or not a file is there. `None` at an open descriptor, such as `/dev/fd/3`.
fn follow(path: &Path) -> io::Result<Option<PathBuf>> {
    let mut path = std::path::absolute(path)?;
    for _ in 0..MAX_LINKS {
        let folder = path.parent().unwrap_or(&path).canonicalize()?;
        if folder == Path::new("/dev/fd") || folder.starts_with("/proc") && folder.ends_with("fd") {
            return Ok(None);
        }
        match path.read_link() {
            Ok(next) => path = folder.join(next),
            Err(_) => return Ok(Some(path)),
        }
    }
    Err(io::Error::other("too many levels of links"))
}

fn replace(target: &Path, old: Option<&Metadata>, fill: impl FnOnce(&File) -> io::Result<()>) -> io::Result<()> {
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(old.map_or(std::os::unix::fs::PermissionsExt::from_mode(0o666), Metadata::permissions));
    let signals = SignalGuard::start_afresh();
    let file = builder.tempfile_in(target.parent().unwrap_or(target))?;
    signals.removing_on_signal(file.path(), || fill(file.as_file()))?;
    old.inspect(|old| inherit(file.as_file(), old));
    file.persist(target).map(drop).map_err(|error| error.error)
}

/// Takes over the group, the owner and the mode, each as far as the user and the file system allow.
fn inherit(file: &File, old: &Metadata) {
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        let _ = (fchown(file, None, Some(old.gid())), fchown(file, Some(old.uid()), None));
    }
    let _ = file.set_permissions(old.permissions());
}

/// Standard output or standard error, if it goes to this file. Opened anew, the file would have a second offset.
#[cfg(unix)]
fn own_stream(file: &Metadata) -> Option<File> {
    use std::os::{fd::AsFd, unix::fs::MetadataExt};
    let streams = [io::stdout().as_fd().try_clone_to_owned(), io::stderr().as_fd().try_clone_to_owned()];
    let is_same = |it: Metadata| (it.dev(), it.ino()) == (file.dev(), file.ino());
    streams.into_iter().flatten().map(File::from).find(|stream| stream.metadata().is_ok_and(is_same))
}

#[cfg(not(unix))]
fn own_stream(_: &Metadata) -> Option<File> {
    None
}
