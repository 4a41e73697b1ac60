//! One pass over a capture, which gives its datagrams each once and in time order.
//!
//! Most captures are in order and have no copies, and their frames go straight through, borrowed. A look ahead and
//! the history of the signalling notice the others in time. From there on, frames wait in a `Hold`.

use super::copies::{History, Sighting};
use super::datagram::{Content, Datagram, IsMessage, Transport, is_text, is_usual_media};
use super::dissect::{Dissector, Skipped};
use super::frame::{Error, Frame, Frames, Totals};
use super::hold::Hold;
use super::outlet::{Outlet, Repairs, Sink, is_signalling};
use super::queue::{Held, MAX_POINTS, Packet};
use super::ties;
use super::time::{Clock, NOTICEABLE, Nanos, Stamp};

/// All that a pass has learnt about the capture itself.
#[derive(Default)]
pub struct Summary {
    pub totals: Totals,
    pub skipped: Skipped,
    pub clock: Clock,
    pub has_usable_times: bool,
    pub repairs: Repairs,
    /// The frame with which time ended.
    pub last: Stamp,
    /// Why the capture could not be read to its end.
    pub error: Option<Error>,
}

struct Pass<'s, S> {
    outlet: Outlet<'s, S>,
    hold: Option<Box<Hold>>,
    /// The capture point of the last frame, while frames go straight through.
    straight: Option<u16>,
    /// The recorded time of the last frame that was held.
    held_at: Nanos,
}

/// Gives `sink` the datagrams of a capture, each once and in time order, whatever the container, tunnel or NAT.
pub fn read<S: Sink>(mut frames: impl Frames, sink: &mut S) -> Summary {
    let mut dissector = Dissector::new(S::is_message);
    let mut pass = Pass { outlet: Outlet::new(sink), hold: None, straight: None, held_at: 0 };
    let error = loop {
        match frames.advance() {
            Ok(true) if !pass.outlet.sink.has_enough() => pass.frame(&frames, &mut dissector),
            end => break end.err(),
        }
    };
    let Pass { mut outlet, hold, .. } = pass;
    hold.into_iter().for_each(|mut hold| hold.flush(&mut outlet));
    let has_usable_times = outlet.has_usable_times(frames.totals().frames);
    let Outlet { clock, repairs, now: last, .. } = outlet;
    Summary { totals: frames.totals(), skipped: dissector.finish(), clock, has_usable_times, repairs, last, error }
}

fn content(datagram: &Datagram<'_>, is_message: IsMessage) -> Content {
    match datagram.transport {
        Transport::Udp => Content::of(datagram.payload, is_message),
        Transport::Tcp { .. } if is_text(datagram.payload) => Content::Text,
        Transport::Tcp { .. } => Content::Other,
    }
}

fn point(frames: &impl Frames) -> u8 {
    (frames.point() % MAX_POINTS) as u8
}

/// Whether the start of a capture shows a reason to hold its frames.
fn starts_oddly(frames: &impl Frames, is_message: IsMessage) -> bool {
    let (mut dissector, mut history, mut has_copy) = (Dissector::new(is_message), History::default(), false);
    let mut media_len = 0;
    let mut look = |frame: &Frame<'_>| {
        // Media has few sizes, and this look need not be complete.
        if frame.wire_len == media_len || Dissector::plain(frame).is_some_and(|it| is_usual_media(it.payload)) {
            return media_len = frame.wire_len;
        }
        dissector.dissect(frame, Stamp { time: frame.time.unwrap_or(0), ..Stamp::default() }, &mut |datagram| {
            let sighting = Sighting::of(datagram, content(datagram, is_message), 0);
            has_copy |= is_signalling(datagram, sighting.content) && !history.add_if_new(&sighting);
        });
    };
    look(&frames.frame());
    frames.upcoming().for_each(|frame| look(&frame));
    has_copy || frames.has_several_points() || frames.steps_back_soon()
}

/// Whether a later frame of the same time may hold what this datagram answers.
fn may_answer_tie<S: Sink>(frames: &impl Frames, datagram: &Datagram<'_>) -> bool {
    let is_cause = |it: Datagram<'_>| it.dst.host == datagram.src.host && S::provokes(it.payload, datagram.payload);
    let mut ties = frames.upcoming().take_while(|frame| frame.time == Some(datagram.stamp.time));
    ties.any(|frame| Dissector::plain(&frame).is_none_or(is_cause))
}

impl<S: Sink> Pass<'_, S> {
    #[inline(always)]
    fn frame(&mut self, frames: &impl Frames, dissector: &mut Dissector) {
        let (frame, outlet) = (frames.frame(), &mut self.outlet);
        if self.straight == Some(frames.point())
            && let Some(time) = frame.time
            // Where only media is a little out of order, there is nothing to mend.
            && time >= outlet.clock.latest() - NOTICEABLE
            && let Some(datagram) = Dissector::plain(&frame)
        {
            if is_usual_media(datagram.payload) {
                let stamp = outlet.clock.stamp(frame.number, Some(time));
                outlet.now = stamp;
                outlet.sink.advance(stamp);
                return outlet.sink.datagram(&Datagram { stamp, ..datagram });
            }
            if Content::of(datagram.payload, S::is_message) == Content::Control {
                let stamp = Stamp { frame: frame.number, time, at: 0 };
                self.take(frames, &mut Datagram { stamp, ..datagram }, Content::Control, true);
                return self.review(frames);
            }
        }
        self.other_frame(frames, dissector);
    }

    #[inline(never)]
    fn other_frame(&mut self, frames: &impl Frames, dissector: &mut Dissector) {
        let frame = frames.frame();
        let latest = if self.hold.is_some() { self.held_at } else { self.outlet.clock.latest() };
        let stamp = Stamp { frame: frame.number, time: frame.time.unwrap_or(latest), at: self.outlet.now.at };
        let is_odd = match self.straight {
            None => self.hold.is_none() && starts_oddly(frames, S::is_message),
            Some(point) => point != frames.point() || stamp.time < latest - NOTICEABLE,
        };
        if is_odd {
            self.start_holding(stamp.time);
        } else if self.hold.is_none() {
            self.straight = Some(frames.point());
        }
        let mut is_empty = true;
        dissector.dissect(&frame, stamp, &mut |datagram| {
            is_empty = false;
            self.take(frames, &mut { *datagram }, content(datagram, S::is_message), frame.time.is_some());
        });
        if is_empty {
            self.pass_on(Held { stamp, is_timed: frame.time.is_some(), point: point(frames), packet: None });
        }
        self.review(frames);
    }

    /// Takes a datagram that has the recorded time of its frame.
    #[inline(never)]
    fn take(&mut self, frames: &impl Frames, datagram: &mut Datagram<'_>, content: Content, is_timed: bool) {
        let stamp = datagram.stamp;
        if self.hold.is_none() {
            if !is_signalling(datagram, content) || self.note_if_plain(frames, datagram, content) {
                self.outlet.advance(stamp.frame, stamp.time, is_timed.then_some(stamp.time));
                datagram.stamp = self.outlet.now;
                return self.outlet.deliver(datagram);
            }
            self.start_holding(stamp.time);
        }
        let packet = Some(Box::new(Packet::new(datagram, Sighting::of(datagram, content, point(frames)))));
        self.pass_on(Held { stamp, is_timed, point: point(frames), packet });
    }

    /// Adds signalling to the history, unless it may be a copy or out of order.
    fn note_if_plain(&mut self, frames: &impl Frames, datagram: &Datagram<'_>, content: Content) -> bool {
        let time = datagram.stamp.time;
        let is_tied = content == Content::Control && ties::is_coarse(time);
        time >= self.outlet.clock.latest()
            && !frames.steps_back_soon()
            && !(is_tied && may_answer_tie::<S>(frames, datagram))
            && self.outlet.history.add_if_new(&Sighting::of(datagram, content, point(frames)))
    }

    /// Has a frame wait, or moves time on to it.
    fn pass_on(&mut self, held: Held) {
        let Stamp { frame, time, .. } = held.stamp;
        let Some(hold) = &mut self.hold else { return self.outlet.advance(frame, time, held.is_timed.then_some(time)) };
        self.held_at = time;
        hold.push(held, &mut self.outlet);
    }

    #[cold]
    fn start_holding(&mut self, time: Nanos) {
        (self.hold, self.straight) = (Some(Box::new(Hold::new(&self.outlet, time))), None);
    }

    /// After a frame: lets the held ones go if there is no more reason to wait.
    fn review(&mut self, frames: &impl Frames) {
        let Some(hold) = &mut self.hold else { return };
        if hold.is_calm() || frames.pauses() {
            hold.flush(&mut self.outlet);
            if hold.is_calm() {
                (self.hold, self.straight) = (None, Some(frames.point()));
            }
        }
    }
}
