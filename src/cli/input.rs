//! Finds the captures that the arguments name, opens them, and works through them in parallel.

use super::pipe::Pipe;
use super::{Failure, complain, fail};
use crate::analysis::{self, Options, Outcome, Request};
use crate::capture::{Error, Joined, Reader};
use crate::rules::counted;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use rayon::prelude::*;
use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// A run that ends sooner shows no progress bar.
const LONG_RUN: Duration = Duration::from_millis(500);
/// From this size on a file is worth a second thread.
const LARGE_FILE: u64 = 1 << 20;

#[derive(clap::Args)]
pub struct Inputs {
    /// Captures, folders of them, or - for standard input
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Read the files as one capture, in time order, as for rotated files
    #[arg(long)]
    join: bool,
    /// Threads to use: one for each file, and two if there are enough [default: one for each core]
    #[arg(short, long, value_name = "N")]
    jobs: Option<NonZeroUsize>,
}

/// The one capture of a command: a file, a pipe, or rotated files.
#[derive(clap::Args)]
pub struct Input {
    /// A capture, or - for standard input. With --join, the files that make it up
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Read the files as one capture, in time order
    #[arg(long)]
    join: bool,
}

impl Input {
    pub fn capture(&self) -> Result<Capture, Failure> {
        if !self.join && (self.files.len() > 1 || self.files[0].is_dir()) {
            return fail("this command takes one capture; add --join to read several files as one");
        }
        Ok(Inputs { paths: self.files.clone(), join: self.join, jobs: None }.list()?.remove(0))
    }
}

#[derive(Clone, Debug)]
pub enum Capture {
    Stdin,
    File(PathBuf),
    Joined(Vec<PathBuf>),
    /// A folder that cannot be listed or holds no capture, and why.
    Trouble(PathBuf, String),
}

/// Whether a file in a folder is meant to be a capture: by its name, or else by its content.
fn is_capture(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let stem = [".gz", ".zst", ".xz"].iter().find_map(|ending| name.strip_suffix(ending)).unwrap_or(&name);
    let by_name = [".pcap", ".pcapng", ".cap"].iter().any(|ending| stem.ends_with(ending)) && !name.starts_with("._");
    by_name || !matches!(File::open(path).map_err(Error::from).and_then(Reader::open), Err(Error::NotACapture(_)))
}

fn list_folder(folder: &Path, captures: &mut Vec<Capture>) {
    let (before, mut skipped) = (captures.len(), 0);
    for entry in walkdir::WalkDir::new(folder).follow_links(true) {
        match entry {
            Ok(entry) if !entry.file_type().is_file() => {}
            Ok(entry) if is_capture(entry.path()) => captures.push(Capture::File(entry.into_path())),
            Ok(_) => skipped += 1,
            Err(error) => {
                // Without an I/O error it is a link back to a folder that is being listed.
                let trouble = error
                    .io_error()
                    .map(|cause| Capture::Trouble(error.path().unwrap_or(folder).into(), cause.to_string()));
                captures.extend(trouble);
            }
        }
    }
    if captures.len() == before {
        captures.push(Capture::Trouble(folder.into(), "the folder holds no capture".into()));
    } else if skipped > 0 {
        complain(&format!("{}: skipped {} of other kinds", folder.display(), counted(skipped, "file")));
    }
}

impl Inputs {
    /// Sorted by name, each once, and never none.
    pub fn list(&self) -> Result<Vec<Capture>, Failure> {
        let mut captures = Vec::new();
        for path in &self.paths {
            match path {
                _ if path == Path::new("-") => captures.push(Capture::Stdin),
                _ if path.is_dir() => list_folder(path, &mut captures),
                _ => captures.push(Capture::File(path.clone())),
            }
        }
        captures.sort_by_cached_key(Capture::name);
        if self.paths.len() > 1 {
            captures.dedup_by(|a, b| a.paths() == b.paths());
        }
        if !self.join {
            return Ok(captures);
        }
        let file = |capture| match capture {
            Capture::File(path) if path.is_file() || !path.exists() => Ok(path),
            Capture::Trouble(path, cause) => fail(format!("{}: {cause}", path.display())),
            _ => fail("--join takes files, since it opens each of them twice"),
        };
        Ok(vec![Capture::Joined(captures.into_iter().map(file).collect::<Result<_, _>>()?)])
    }

    /// The results of `work` on each capture, in their order whatever the number of jobs.
    pub fn map<T: Send>(
        &self,
        captures: &[Capture],
        work: impl Fn(&Capture, &Crew) -> T + Sync,
    ) -> Result<Vec<T>, Failure> {
        let crew = Crew { progress: progress_bar(captures), jobs: self.jobs, files: captures.len() };
        let results = if captures.len() == 1 || self.jobs == NonZeroUsize::new(1) {
            captures.iter().map(|capture| work(capture, &crew)).collect()
        } else {
            let jobs = self.jobs.map_or(0, |jobs| jobs.get().min(captures.len()));
            let pool = rayon::ThreadPoolBuilder::new()
                .num_threads(jobs)
                .build()
                .or_else(|error| fail(format!("cannot start the jobs: {error}")))?;
            pool.install(|| captures.par_iter().with_max_len(1).map(|capture| work(capture, &crew)).collect())
        };
        crew.progress.finish_and_clear();
        Ok(results)
    }
}

/// What the jobs of a run share.
pub struct Crew {
    progress: ProgressBar,
    jobs: Option<NonZeroUsize>,
    files: usize,
}

impl Crew {
    fn has_spare_threads(&self) -> bool {
        self.jobs.or_else(|| std::thread::available_parallelism().ok()).is_some_and(|jobs| jobs.get() >= 2 * self.files)
    }

    fn open(&self, path: &Path) -> Result<Reader<'static>, Error> {
        let file = File::open(path)?;
        match file.metadata() {
            Ok(it) if !it.is_file() => Reader::open(Pipe::new(file)),
            Ok(it) if it.len() >= LARGE_FILE && self.has_spare_threads() => {
                Reader::open_ahead(self.progress.wrap_read(file))
            }
            _ if self.progress.length().is_none() => Reader::open(file),
            _ => Reader::open(self.progress.wrap_read(file)),
        }
    }
}

/// Has a length only if it may come to be drawn.
fn progress_bar(captures: &[Capture]) -> ProgressBar {
    let sizes = captures.iter().flat_map(Capture::paths).filter_map(|path| path.metadata().ok());
    let octets: u64 = if io::stderr().is_terminal() { sizes.map(|metadata| metadata.len()).sum() } else { 0 };
    if octets == 0 {
        return ProgressBar::hidden();
    }
    let style = ProgressStyle::with_template("{wide_bar} {bytes}/{total_bytes}, {eta} left");
    let bar = ProgressBar::with_draw_target(Some(octets), ProgressDrawTarget::hidden())
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    let waiting = bar.downgrade();
    // Without the thread there is no bar, and no other harm.
    let _ = std::thread::Builder::new().spawn(move || {
        std::thread::sleep(LONG_RUN);
        waiting.upgrade().inspect(|bar| bar.set_draw_target(ProgressDrawTarget::stderr()));
    });
    bar
}

impl Capture {
    pub fn paths(&self) -> &[PathBuf] {
        match self {
            Self::Stdin => &[],
            Self::File(path) | Self::Trouble(path, _) => std::slice::from_ref(path),
            Self::Joined(paths) => paths,
        }
    }

    pub fn name(&self) -> String {
        match self.paths() {
            [] => "-".into(),
            [path] => path.display().to_string(),
            [path, others @ ..] => format!("{} (+{} joined)", path.display(), others.len()),
        }
    }

    /// Whether it comes through a pipe, and may take its time.
    pub fn is_live(&self) -> bool {
        matches!(self, Self::Stdin) || matches!(self, Self::File(path) if path.metadata().is_ok_and(|it| !it.is_file()))
    }

    pub fn analyse(&self, options: &Options, request: Request<'_>, crew: &Crew) -> Outcome {
        let reader = match self {
            Self::Joined(paths) => {
                let open = |path: &Path| -> io::Result<Box<dyn Read>> {
                    Ok(Box::new(crew.progress.wrap_read(File::open(path)?)))
                };
                return analysis::analyse(&self.name(), Ok(Joined::new(paths, &open)), options, request);
            }
            Self::Stdin if io::stdin().is_terminal() => {
                Err(io::Error::other("standard input is a terminal; pipe a capture in").into())
            }
            Self::Stdin => Reader::open(Pipe::new(io::stdin())),
            Self::Trouble(_, cause) => Err(io::Error::other(cause.clone()).into()),
            Self::File(path) => crew.open(path),
        };
        analysis::analyse(&self.name(), reader, options, request)
    }

    /// As `analyse`, for a command that takes one capture.
    pub fn analyse_alone(&self, options: &Options, request: Request<'_>) -> Outcome {
        // A bar would tear rows that are printed as they are read.
        let progress =
            if request.on_message.is_some() { ProgressBar::hidden() } else { progress_bar(std::slice::from_ref(self)) };
        let crew = Crew { progress, jobs: None, files: 1 };
        let outcome = self.analyse(options, request, &crew);
        crew.progress.finish_and_clear();
        outcome
    }
}
