//! What the merge of several points hands out, and what it must be told of the content.

use crate::capture::address::Endpoint;
use crate::capture::datagram::FlowId;
use crate::capture::output::DatagramSink;
use crate::capture::time::Nanos;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum View {
    Outer,
    Inner,
}

impl View {
    pub const BOTH: [Self; 2] = [Self::Outer, Self::Inner];
}

/// By view: whether it has a packet.
pub type InViews = [bool; 2];

/// The source and the destination that a packet has in both views, and their digest.
#[derive(Clone, Copy, Default)]
pub struct ViewAddresses {
    pub ends: [Endpoint; 2],
    pub flow: FlowId,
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
    pub has_two_points: bool,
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

/// What the merge must know of the control packets that it follows from point to point.
pub trait Followed {
    /// Tells the reader of each point what is looked for.
    type Reading: DatagramSink;

    /// Whether a control packet is of those that are looked for, so that its loss is of interest.
    fn is_followed(payload: &[u8]) -> bool;
    /// Whether a reply shows that a control packet has arrived, unless another has drawn it.
    fn is_answered_by(payload: &[u8], reply: Reply<'_>) -> bool;
}
