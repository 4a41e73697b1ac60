//! Several files read as one capture, in time order.

use super::frame::{Error, Frame, Frames, Halt, Totals};
use super::reader::Reader;
use super::time::Nanos;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

type Opener<'a> = dyn Fn(&Path) -> io::Result<Box<dyn Read>> + 'a;

/// The interfaces of one file that count as capture points of their own. A further one shares a clock with another.
const POINTS_PER_FILE: u16 = 4;

/// A file that stands at its next frame.
struct OpenFile {
    reader: Reader<'static>,
    path: PathBuf,
    /// Differs between files that overlap in time. A rotated file takes over the lane of the one before it.
    lane: u16,
}

/// Merges files by timestamp. A file is open only while the merge is inside its span of time.
pub struct Joined<'a> {
    opener: &'a Opener<'a>,
    /// Files not yet reached, the earliest last.
    waiting: Vec<(Nanos, PathBuf)>,
    open: Vec<OpenFile>,
    current: Option<usize>,
    totals: Totals,
    /// The first failure, which is held back until the other files have been read.
    failure: Option<Error>,
}

impl<'a> Joined<'a> {
    pub fn new(paths: &[PathBuf], opener: &'a Opener<'a>) -> Self {
        let mut joined = Self {
            opener,
            waiting: Vec::new(),
            open: Vec::new(),
            current: None,
            totals: Totals::default(),
            failure: None,
        };
        for path in paths {
            if let Some(reader) = joined.start(path) {
                joined.waiting.push((time(&reader), path.clone()));
            }
        }
        joined.waiting.sort_by(|a, b| b.cmp(a));
        joined
    }

    /// Opens a file and moves to its first frame.
    fn start(&mut self, path: &Path) -> Option<Reader<'static>> {
        let opened = (self.opener)(path).map_err(Error::from).and_then(Reader::open);
        let mut reader = opened.map_err(|error| self.fail(path, error)).ok()?;
        self.goes_on(reader.advance(), reader.totals(), path).then_some(reader)
    }

    /// Says whether a file has `moved` to another frame. If not, notes its failure, its drops and where it is cut.
    fn goes_on(&mut self, moved: Result<bool, Error>, totals: Totals, path: &Path) -> bool {
        let more = moved.map_err(|error| self.fail(path, error)).unwrap_or(false);
        if !more {
            self.totals.dropped = self.totals.dropped.saturating_add(totals.dropped);
            self.totals.cut_at = self.totals.cut_at.or(totals.cut_at);
        }
        more
    }

    fn fail(&mut self, path: &Path, error: Error) {
        self.failure.get_or_insert(Error::InFile { path: path.display().to_string(), source: Box::new(error) });
    }

    fn file(&self) -> &OpenFile {
        &self.open[self.current.unwrap_or(0)]
    }

    fn earliest(&self) -> Option<usize> {
        (0..self.open.len()).min_by_key(|&index| time(&self.open[index].reader))
    }
}

fn time(reader: &Reader<'_>) -> Nanos {
    reader.frame().time.unwrap_or(0)
}

impl Frames for Joined<'_> {
    fn step(&mut self) -> Result<(), Halt> {
        if let Some(index) = self.current
            && let moved @ (Ok(false) | Err(_)) = self.open[index].reader.advance()
        {
            let OpenFile { reader, path, .. } = self.open.remove(index);
            self.goes_on(moved, reader.totals(), &path);
        }
        loop {
            let next = self.earliest().map_or(Nanos::MAX, |index| time(&self.open[index].reader));
            let Some((_, path)) = self.waiting.pop_if(|(start, _)| *start <= next) else { break };
            let reader = self.start(&path);
            let lane = (0..u16::MAX).find(|&lane| self.open.iter().all(|file| file.lane != lane)).unwrap_or(0);
            if let Some(reader) = reader {
                self.open.push(OpenFile { reader, path, lane });
            }
        }
        self.current = self.earliest();
        if self.current.is_none() {
            return Err(self.failure.take().map_or(Halt::End, |error| Halt::Failed(error.into())));
        }
        self.totals.frames += 1;
        Ok(())
    }

    fn frame(&self) -> Frame<'_> {
        Frame { number: self.totals.frames, ..self.file().reader.frame() }
    }

    fn totals(&self) -> Totals {
        self.totals
    }

    fn point(&self) -> u16 {
        self.file().lane.wrapping_mul(POINTS_PER_FILE) + self.file().reader.point() % POINTS_PER_FILE
    }

    fn has_several_points(&self) -> bool {
        self.open.len() + self.waiting.len() > 1 || self.open.iter().any(|file| file.reader.has_several_points())
    }
}
