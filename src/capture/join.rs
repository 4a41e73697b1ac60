//! Several files read as one capture, in time order.

use super::time::Nanos;
use super::{Error, Frame, Frames, Reader, Totals};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

type Opener<'a> = dyn Fn(&Path) -> io::Result<Box<dyn Read>> + 'a;

/// Merges files by timestamp. A file is open only while the merge is inside its span of time.
pub struct Joined<'a> {
    opener: &'a Opener<'a>,
    /// Files not yet reached, the earliest last.
    waiting: Vec<(Nanos, PathBuf)>,
    /// Each stands at its next frame.
    open: Vec<(Reader<'static>, PathBuf)>,
    current: Option<usize>,
    totals: Totals,
    /// The first failure. It is given at the end, so that the other files are still read.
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

    /// The file at its first frame.
    fn start(&mut self, path: &Path) -> Option<Reader<'static>> {
        let opened = (self.opener)(path).map_err(Error::from).and_then(Reader::open);
        let mut reader = opened.map_err(|error| self.fail(path, error)).ok()?;
        self.step(&mut reader, path).then_some(reader)
    }

    fn step(&mut self, reader: &mut Reader<'_>, path: &Path) -> bool {
        let more = reader.advance().map_err(|error| self.fail(path, error)).unwrap_or(false);
        if !more {
            self.totals.dropped = self.totals.dropped.saturating_add(reader.totals().dropped);
            self.totals.cut_at = self.totals.cut_at.or(reader.totals().cut_at);
        }
        more
    }

    fn fail(&mut self, path: &Path, error: Error) {
        self.failure.get_or_insert(Error::InFile { path: path.display().to_string(), source: Box::new(error) });
    }

    fn earliest(&self) -> Option<usize> {
        (0..self.open.len()).min_by_key(|&index| time(&self.open[index].0))
    }
}

fn time(reader: &Reader<'_>) -> Nanos {
    reader.frame().time.unwrap_or(0)
}

impl Frames for Joined<'_> {
    fn advance(&mut self) -> Result<bool, Error> {
        if let Some(index) = self.current {
            let (mut reader, path) = self.open.remove(index);
            if self.step(&mut reader, &path) {
                self.open.insert(index, (reader, path));
            }
        }
        loop {
            let next = self.earliest().map_or(Nanos::MAX, |index| time(&self.open[index].0));
            let Some((_, path)) = self.waiting.pop_if(|(start, _)| *start <= next) else { break };
            let reader = self.start(&path);
            self.open.extend(reader.map(|reader| (reader, path)));
        }
        self.current = self.earliest();
        if self.current.is_none() {
            return self.failure.take().map_or(Ok(false), Err);
        }
        self.totals.frames += 1;
        Ok(true)
    }

    fn frame(&self) -> Frame<'_> {
        Frame { number: self.totals.frames, ..self.open[self.current.unwrap_or(0)].0.frame() }
    }

    fn totals(&self) -> Totals {
        self.totals
    }
}
