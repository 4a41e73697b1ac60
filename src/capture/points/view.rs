//! What the merge of several points hands out, and what it must be told of the content.

use crate::capture::batch::Duplicate;
use crate::capture::datagram::{Datagram, FlowId};
use crate::capture::output::DatagramSink;
use crate::capture::time::{Nanos, Stamp};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum View {
    Outer,
    Inner,
}

impl View {
    pub const BOTH: [Self; 2] = [Self::Outer, Self::Inner];
}

/// What the points show of the sender or the receiver of a control packet.
#[derive(Clone, Copy, Debug)]
pub struct PathEnd {
    /// The view that has the path as this end has seen it.
    pub view: View,
    /// The point nearest to this end.
    pub point: usize,
    /// That point is not just the nearest: it is not the hub, or sees no packet that another point sees.
    pub is_at_edge: bool,
}

/// The way of a control packet past the points.
#[derive(Clone, Debug)]
pub struct Passage {
    /// The number of the packet's frame in the inner view, or else in the outer.
    pub inner_frame: u64,
    /// The sender and the receiver.
    pub ends: [PathEnd; 2],
    pub is_to_group: bool,
    /// Two points or more were capturing on its path.
    pub is_watched: bool,
    /// It is taken to have arrived, but the receiver's point lacks it: that has only what seems to be its answer, or has
    /// its first or last frame close by.
    pub may_be_lost: bool,
    /// The hops on which the network has lost it. A packet to a group can have several.
    pub losses: Vec<Hop>,
}

impl Passage {
    /// Whether the packet has passed the end that a view is taken from.
    pub fn has_reached(&self, view: View) -> bool {
        self.losses.is_empty() || self.is_to_group || self.ends[0].view == view
    }
}

/// A control packet on its way from one point to the next.
#[derive(Clone, Copy, Debug)]
pub struct Hop {
    pub from: usize,
    pub to: usize,
    pub outcome: HopOutcome,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HopOutcome {
    /// With the delay, if both points have recorded it.
    Arrived(Option<Nanos>),
    Lost,
}

/// What a host has sent just after a control packet should have reached it.
#[derive(Clone, Copy)]
pub enum Reply<'a> {
    Control(&'a [u8]),
    /// RTP after a pause.
    Speech,
}

/// Takes the two views of several points. Together they come in time order.
pub trait ViewSink {
    /// Tells the reader of each point what is looked for.
    type Reading: DatagramSink;

    /// Whether a control packet is of those that are looked for, so that its loss is of interest.
    fn is_followed(payload: &[u8]) -> bool;
    /// Whether a reply shows that a control packet has arrived, unless another has drawn it.
    fn is_answered_by(payload: &[u8], reply: Reply<'_>) -> bool;

    /// Time has passed in both views.
    fn on_time(&mut self, now: Stamp);
    /// Usual RTP, of which only the header is there.
    fn on_media(&mut self, view: View, datagram: &Datagram<'_>, flow: FlowId);
    /// Any other datagram that is not followed.
    fn on_other(&mut self, view: View, datagram: &Datagram<'_>, copy: Option<Duplicate>);
    /// A control packet that is followed. The outer view also gets those that were lost before they reached it.
    fn on_control(&mut self, view: View, datagram: &Datagram<'_>, passage: &Passage);
    fn on_hop(&mut self, hop: Hop);
    /// A control packet has passed a point whose capture lacks it.
    fn on_unrecorded(&mut self, point: usize);
    /// A stretch of time has been handed out. Says whether to go on.
    fn on_progress(&mut self) -> bool;
}
