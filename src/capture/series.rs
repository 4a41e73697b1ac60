//! Captures that follow one another, read as one while they are being written.

use super::frame::{Error, Frame, Frames, Halt, Totals};
use super::reader::Reader;
use super::time::Nanos;

/// How far a series has been read.
#[derive(Clone, Copy, Default)]
pub struct SeriesPosition {
    pub frames: u64,
    /// Of the latest frame.
    pub time: Option<Nanos>,
}

/// Finds the captures of a series.
pub trait SeriesParts {
    /// Waits for the next capture. After a pause or a gap it is asked again.
    fn next(&mut self, position: SeriesPosition) -> Result<Reader<'static>, Halt>;
    /// The latest capture could not be read to its end. Gives the error back if that ends the series.
    fn on_damage(&mut self, damage: Error) -> Result<(), Error>;
}

pub struct Series<P> {
    parts: P,
    reader: Option<Reader<'static>>,
    /// Of the captures before that of `reader`.
    earlier: Totals,
    time: Option<Nanos>,
}

impl<P: SeriesParts> Series<P> {
    pub fn new(parts: P) -> Self {
        Self { parts, reader: None, earlier: Totals::default(), time: None }
    }

    /// Reads from the present capture, and from the next ones if that has ended.
    fn read(
        &mut self,
        mut read: impl FnMut(&mut Reader<'static>, u64, &mut Option<Nanos>) -> Result<(), Halt>,
    ) -> Result<(), Halt> {
        loop {
            let position = SeriesPosition { frames: self.earlier.frames, time: self.time };
            let reader = match &mut self.reader {
                Some(reader) => reader,
                None => self.reader.insert(self.parts.next(position)?),
            };
            let damage = match read(reader, self.earlier.frames, &mut self.time) {
                Err(Halt::End) => reader.totals().cut(),
                Err(Halt::Failed(error)) => Some(*error),
                other => return other,
            };
            self.earlier = self.totals();
            self.reader = None;
            if let Some(damage) = damage {
                self.parts.on_damage(damage).map_err(|error| Halt::Failed(error.into()))?;
            }
        }
    }
}

impl<P: SeriesParts> Frames for Series<P> {
    fn step(&mut self) -> Result<(), Halt> {
        self.read(|reader, _, time| reader.step().map(|()| *time = reader.frame().time))
    }

    fn run(&mut self, mut take: impl FnMut(&Frame<'_>, u16) -> bool) -> Result<(), Halt> {
        self.read(|reader, earlier_frames, time| {
            reader.run(|frame, point| {
                *time = frame.time;
                take(&Frame { number: earlier_frames + frame.number, ..*frame }, point)
            })
        })
    }

    fn frame(&self) -> Frame<'_> {
        let frame = self.reader.as_ref().expect("`step` has moved to a frame").frame();
        Frame { number: self.earlier.frames + frame.number, ..frame }
    }

    fn totals(&self) -> Totals {
        let present = self.reader.as_ref().map(Reader::totals).unwrap_or_default();
        let dropped = self.earlier.dropped.saturating_add(present.dropped);
        Totals { frames: self.earlier.frames + present.frames, dropped, cut_at: None }
    }

    fn point(&self) -> u16 {
        self.reader.as_ref().map_or(0, Reader::point)
    }

    fn has_several_points(&self) -> bool {
        self.reader.as_ref().is_some_and(Reader::has_several_points)
    }
}
