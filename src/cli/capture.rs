//! Opens a capture and has it analysed, with a progress bar if that takes long.

use super::settings::RunOptions;
use super::{jobs, pipe};
use crate::capture::points::Files;
use crate::capture::{OnSecondThread, Reader};
use crate::outputs::{self, Outcome, Request};
use crate::pipeline::JoinedFiles;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// A run that ends sooner shows no progress bar.
const LONG_RUN: Duration = Duration::from_millis(500);
/// From this size on a file is worth a second thread.
const LARGE_FILE: u64 = 1 << 20;

#[derive(Clone, Debug)]
pub enum Capture {
    Stdin,
    File(PathBuf),
    /// In the order given.
    Joined(Vec<PathBuf>),
    /// A folder that cannot be listed or holds no capture, or a test file without its capture, and why.
    Unusable(PathBuf, String),
}

impl Capture {
    pub fn paths(&self) -> &[PathBuf] {
        match self {
            Self::Stdin => &[],
            Self::File(path) | Self::Unusable(path, _) => std::slice::from_ref(path),
            Self::Joined(paths) => paths,
        }
    }

    pub fn name(&self) -> String {
        match self.paths() {
            [] => "-".into(),
            [path] => path.display().to_string(),
            paths => {
                let first = paths.iter().map(|path| path.display().to_string()).min().unwrap_or_default();
                format!("{first} (+{} joined)", paths.len() - 1)
            }
        }
    }

    fn size(&self) -> u64 {
        self.paths().iter().flat_map(|path| path.metadata()).map(|it| it.len()).sum()
    }

    /// Whether it comes through a pipe, and may take its time.
    pub fn is_live(&self) -> bool {
        matches!(self, Self::Stdin) || matches!(self, Self::File(path) if path.metadata().is_ok_and(|it| !it.is_file()))
    }

    /// A mistake in the capture's test file keeps the capture from being read.
    pub fn analyse(&self, run: &RunOptions<'_>, request: Request<'_>, context: &RunContext) -> Outcome {
        let options = &match run.of(self.paths()) {
            Ok(options) => options,
            Err(mistake) => {
                let reader: Result<Reader<'_>, _> = Err(io::Error::other(mistake).into());
                return outputs::analyse(&self.name(), reader, &run.shared, request);
            }
        };
        let reader = match self {
            Self::Joined(paths) => {
                let open = |path: &Path| -> io::Result<Box<dyn Read>> { Ok(context.with_progress(File::open(path)?)) };
                // The files are read twice.
                context.progress.iter().for_each(|bar| bar.inc_length(self.size()));
                let files = Files { paths, open: &open };
                let joined = JoinedFiles { files, has_second_thread: context.has_second_thread_for(self.size()) };
                return outputs::analyse(&self.name(), joined, options, request);
            }
            Self::Stdin if io::stdin().is_terminal() => {
                Err(io::Error::other("standard input is a terminal; pipe a capture in").into())
            }
            Self::Stdin => pipe::open(|| Ok(io::stdin())),
            Self::Unusable(_, cause) => Err(io::Error::other(cause.clone()).into()),
            Self::File(path) if self.is_live() => {
                let path = path.clone();
                pipe::open(move || File::open(path))
            }
            Self::File(path) => match File::open(path).and_then(|file| Ok((file.metadata()?, file))) {
                Ok((it, file)) if context.has_second_thread_for(it.len()) => {
                    let input = OnSecondThread(|| Reader::open(context.with_progress(file)));
                    return outputs::analyse(&self.name(), input, options, request);
                }
                Ok((_, file)) => Reader::open(context.with_progress(file)),
                Err(error) => Err(error.into()),
            },
        };
        outputs::analyse(&self.name(), reader, options, request)
    }

    /// As `analyse`, for a command that takes one capture.
    pub fn analyse_alone(&self, options: &RunOptions<'_>, request: Request<'_>) -> Outcome {
        // A bar would tear rows that are printed as they are read.
        let progress = if request.on_message.is_some() { None } else { progress_bar(std::slice::from_ref(self)) };
        self.analyse(options, request, &RunContext { progress, jobs: None, files: 1 })
    }
}

/// What the jobs of a run share. Dropping it takes the progress bar away.
pub struct RunContext {
    progress: Option<ProgressBar>,
    jobs: Option<NonZeroUsize>,
    files: usize,
}

impl RunContext {
    pub fn new(captures: &[Capture], jobs: Option<NonZeroUsize>) -> Self {
        Self { progress: progress_bar(captures), jobs, files: captures.len() }
    }

    /// Whether a capture of this size is worth a second thread, and the run has one to spare.
    fn has_second_thread_for(&self, size: u64) -> bool {
        size >= LARGE_FILE && jobs::count(self.jobs) / self.files > 1
    }

    fn with_progress(&self, file: File) -> Box<dyn Read + Send> {
        match &self.progress {
            Some(bar) => Box::new(bar.wrap_read(file)),
            None => Box::new(file),
        }
    }
}

/// None where it could never be drawn.
fn progress_bar(captures: &[Capture]) -> Option<ProgressBar> {
    if !io::stderr().is_terminal() {
        return None;
    }
    let octets = Some(jobs::map(captures, Capture::size).into_iter().sum()).filter(|&octets| octets > 0)?;
    let style = ProgressStyle::with_template("{wide_bar} {bytes}/{total_bytes}, {eta} left").ok()?;
    let bar = ProgressBar::with_draw_target(Some(octets), ProgressDrawTarget::hidden()).with_style(style);
    let waiting = bar.downgrade();
    let show_later = move || {
        std::thread::sleep(LONG_RUN);
        waiting.upgrade().inspect(|bar| bar.set_draw_target(ProgressDrawTarget::stderr()));
    };
    std::thread::Builder::new().spawn(show_later).ok().map(|_| bar)
}

impl Drop for RunContext {
    fn drop(&mut self) {
        if let Some(progress) = &self.progress {
            progress.finish_and_clear();
        }
    }
}
