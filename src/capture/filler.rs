//! Fills batches with the datagrams of frames.

use super::batch::{Batch, MAX_POINTS, Origin};
use super::datagram::{ContentKind, Datagram, IsMessage, is_rtcp};
use super::dissect::{Dissector, Skipped};
use super::frame::{Frame, Frames, Halt, Totals};
use super::ip::{IpInfo, PlainUdp};
use super::link::{self, Layer};
use super::time::{Nanos, Stamp};
use super::tunnel;

/// How the filling of one batch has ended.
pub struct FillOutcome {
    /// Why the batch is not full, if it is not.
    pub halt: Option<Halt>,
    pub has_several_points: bool,
    /// What the container has said about itself so far, and what could not be dissected.
    pub totals: Totals,
    pub skipped: Skipped,
}

impl FillOutcome {
    /// Whether the capture has ended or failed, so that no batch follows.
    pub fn is_last(&self) -> bool {
        matches!(self.halt, Some(Halt::End | Halt::Failed(_)))
    }
}

/// Reads the frames of a capture, and dissects them batch by batch.
pub struct Filler<F> {
    frames: F,
    dissector: Dissector,
    /// The time of the latest frame that has had one.
    time: Nanos,
}

impl<F: Frames> Filler<F> {
    pub fn new(frames: F, is_message: IsMessage) -> Self {
        Self { frames, dissector: Dissector::new(is_message), time: 0 }
    }

    /// Dissects frames until the batch is full. Their stamps get a steady time later, when they are put in order.
    pub fn fill(&mut self, batch: &mut Batch) -> FillOutcome {
        self.fill_sampled(batch, |_, _| true)
    }

    /// As `fill`, but a frame of usual media may be left out if `is_wanted` says so of it and its payload.
    pub fn fill_sampled(&mut self, batch: &mut Batch, mut is_wanted: impl FnMut(Origin, &[u8]) -> bool) -> FillOutcome {
        let Self { frames, dissector, time } = self;
        let result = frames.run(
            #[inline(always)]
            |frame, point| {
                *time = frame.time.unwrap_or(*time);
                let stamp = Stamp { frame: frame.number, time: *time, at: 0 };
                let origin = Origin { stamp, point: (point % MAX_POINTS) as u8, is_timed: frame.time.is_some() };
                if take_usual(batch, frame, origin, &mut is_wanted).is_none() {
                    take_any(batch, frame, dissector, origin);
                }
                !batch.is_full()
            },
        );
        FillOutcome {
            halt: result.err(),
            has_several_points: frames.has_several_points(),
            totals: frames.totals(),
            skipped: dissector.skipped(),
        }
    }
}

/// Dissects any frame. A frame without a datagram gets an empty slot.
fn take_any(batch: &mut Batch, frame: &Frame<'_>, dissector: &mut Dissector, origin: Origin) {
    let before = batch.slots().len();
    let is_message = dissector.is_message;
    dissector.dissect(frame, origin.stamp, &mut |datagram| batch.push(origin, datagram, datagram.content(is_message)));
    if batch.slots().len() == before {
        batch.push_nothing(origin);
    }
}

/// A short cut for nearly every frame: RTP or RTCP in whole IP after the link header and a tag, bare or in one tunnel.
/// The result is that of `take_any`. `None` for any other frame, and the batch is then unchanged.
#[inline(always)]
fn take_usual(
    batch: &mut Batch,
    frame: &Frame<'_>,
    origin: Origin,
    is_wanted: impl FnMut(Origin, &[u8]) -> bool,
) -> Option<()> {
    let mut ip = IpInfo::of(frame);
    let outer = udp(link::link(frame.link, frame.data)?)?;
    let layer = match tunnel::over_udp(outer.ports().0, outer.ports().1, outer.payload) {
        None => return take_rtp_or_rtcp(batch, &ip.take_udp(&outer), origin, is_wanted),
        Some(Layer::Link(kind, bytes)) => link::link(kind, bytes)?,
        Some(layer) => layer,
    };
    // The outer header counts towards `via`.
    ip.take_udp(&outer);
    let inner = udp(layer).filter(|it| !tunnel::may_look_like_rtp(it.ports().0, it.ports().1))?;
    take_rtp_or_rtcp(batch, &ip.take_udp(&inner), origin, is_wanted)
}

#[inline(always)]
fn udp(layer: Layer<'_>) -> Option<PlainUdp<'_>> {
    match layer {
        Layer::Ip(bytes)
        | Layer::EtherType(0x0800 | 0x86dd, bytes)
        | Layer::EtherType(0x8100, [_, _, 0x08, 0x00, bytes @ ..] | [_, _, 0x86, 0xdd, bytes @ ..]) => {
            PlainUdp::of(bytes)
        }
        _ => None,
    }
}

#[inline(always)]
fn take_rtp_or_rtcp(
    batch: &mut Batch,
    datagram: &Datagram<'_>,
    origin: Origin,
    mut is_wanted: impl FnMut(Origin, &[u8]) -> bool,
) -> Option<()> {
    if datagram.is_usual_media() && !is_wanted(origin, datagram.payload) || batch.push_if_media(origin, datagram) {
        return Some(());
    }
    is_rtcp(datagram.payload).then(|| batch.push_full(origin, datagram, ContentKind::Control, None))
}
