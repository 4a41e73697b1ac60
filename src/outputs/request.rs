//! What a command asks of the outputs.

use super::findings::OnFinding;
use super::recording::{Extent, Filter};
use super::stats::Slicing;
use crate::pipeline::{PassEvent, Sink};
use crate::report::baseline::Accepted;
use crate::rules::{MessageOnLeg, ReplayView};

/// Gets each message as it is read, with all that is known by then. Says whether to go on.
pub type OnMessage<'a> = &'a mut dyn FnMut(&MessageOnLeg<'_>, ReplayView<'_>) -> bool;

/// What a command wants beyond the report of `check`.
#[derive(Default)]
pub struct Request<'a> {
    pub stats: bool,
    /// With `stats`, the statistics of each call too.
    pub per_call: bool,
    /// With `stats`, keep the cells, cut in this way.
    pub slicing: Option<Slicing>,
    pub presses: bool,
    pub coverage: bool,
    /// Keep what happened on each leg, for listings and charts.
    pub recording: bool,
    /// Which events the recording keeps.
    pub extent: Extent,
    /// The recording also keeps the numbers of the RTP and SIP frames of each leg.
    pub frames: bool,
    /// Keep the packets that steps can describe, to write a test file of them.
    pub packet_log: bool,
    /// The baseline's entries for this capture.
    pub accepted: &'a [Accepted],
    /// Accept every finding that a baseline can.
    pub accept_all: bool,
    /// With `recording`, the cap bounds only the findings that this filter wants.
    pub listed: Option<&'a Filter>,
    pub on_message: Option<OnMessage<'a>>,
    pub on_finding: Option<OnFinding<'a>>,
}

/// The sink that hands each message to a command, until the command wants no more.
pub struct MessageStream<'a> {
    on_message: OnMessage<'a>,
    has_enough: bool,
}

impl<'a> MessageStream<'a> {
    pub fn new(on_message: OnMessage<'a>) -> Self {
        Self { on_message, has_enough: false }
    }
}

impl Sink for MessageStream<'_> {
    fn on_event(&mut self, event: PassEvent<'_>, state: ReplayView<'_>) {
        if let PassEvent::Message(message) | PassEvent::Unreceived(message) = event
            && !self.has_enough
        {
            self.has_enough = !(self.on_message)(message, state);
        }
    }

    fn has_enough(&self) -> bool {
        self.has_enough
    }
}
