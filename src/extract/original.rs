//! The capture that an extract is cut from. It is read several times.

use crate::capture::{Error, Frame, Frames, Totals};
use crate::outputs::Options;
use crate::pipeline::{self, Sink};
use std::io;

/// Gets a frame and its capture point.
pub type OnFrame<'a> = &'a mut dyn FnMut(&Frame<'_>, u16) -> io::Result<()>;

/// Damage ends a reading without an error, since the first analysis has reported it.
pub trait Original {
    /// Visits the frames in the order of the file.
    fn read(&self, on_frame: OnFrame<'_>) -> io::Result<Totals>;
    /// Runs a pass for one sink.
    fn decode(&self, options: &Options, sink: &mut dyn Sink) -> io::Result<Totals>;
}

/// A function that opens the capture.
impl<F: Frames, O: Fn() -> Result<F, Error>> Original for O {
    fn read(&self, on_frame: OnFrame<'_>) -> io::Result<Totals> {
        let mut frames = self().map_err(io::Error::other)?;
        while frames.advance().unwrap_or(false) {
            on_frame(&frames.frame(), frames.point())?;
        }
        Ok(frames.totals())
    }

    fn decode(&self, options: &Options, sink: &mut dyn Sink) -> io::Result<Totals> {
        let frames: Result<F, Error> = Ok(self().map_err(io::Error::other)?);
        Ok(pipeline::run(frames, &options.settings, &options.policy, vec![sink]).facts.summary.totals)
    }
}
