//! The arguments that name captures.

use super::capture::{Capture, RunContext};
use super::{Failure, fail, jobs, listing};
use std::num::NonZeroUsize;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Inputs {
    /// Captures or their test files, folders of them, or - for standard input
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Read the files as one capture: rotated files, or those of several capture points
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
    /// Read the files as one capture: rotated files, or those of several capture points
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

impl Inputs {
    /// Sorted by name, each once, and never none. Once in a run, since it starts the threads.
    pub fn list(&self) -> Result<Vec<Capture>, Failure> {
        // Joined files are one capture, which leaves a pool nothing to do.
        let captures = listing::list(&self.paths, if self.join { NonZeroUsize::new(1) } else { self.jobs })?;
        if !self.join {
            return Ok(captures);
        }
        let file = |capture| match capture {
            Capture::File(path) if path.is_file() || !path.exists() => Ok(path),
            Capture::Unusable(path, cause) => fail(format!("{}: {cause}", path.display())),
            _ => fail("--join takes files, since it opens each of them twice"),
        };
        let mut files: Vec<PathBuf> = captures.into_iter().map(file).collect::<Result<_, _>>()?;
        files.sort_by_cached_key(|file| self.paths.iter().position(|given| file.starts_with(given)));
        Ok(vec![Capture::Joined(files)])
    }

    /// The results of `work` on each capture, in their order whatever the number of jobs.
    pub fn map<T: Send>(&self, captures: &[Capture], work: impl Fn(&Capture, &RunContext) -> T + Sync) -> Vec<T> {
        let context = RunContext::new(captures, self.jobs);
        jobs::map(captures, |capture| work(capture, &context))
    }
}
