//! Joined files that are from several capture points, as two streams of datagrams on one clock.
//!
//! A *point* is one place of capture, with one clock. It has one file, or rotated ones. The *hub* is the point that
//! sees the most, usually the server's. A *path* is what passes between two endpoints, in both directions, under
//! whatever addresses each point has for them.
//!
//! Of the points that see a path, two are nearest to its ends. The one that is the hub, or more like it, is at the
//! *inner* end, and the other at the *outer* end. The inner *view* has each path as its inner end has seen it, and the
//! outer view as its outer end has. So a packet that the network has lost is in its sender's view only. Where a point
//! was not capturing, or has only failed to record a packet, its view has the packet from another point.
//!
//! The files are read twice. `survey` finds packets that two files share, `alignment` makes clocks of those,
//! `grouping` sorts the files into points, and `layout` puts those on one clock. Then `merge` reads a `feed` for each
//! point, `paths` tells which flows are the same, and `journey` what has become of each control packet. The views are
//! handed on one `stretch` at a time.
//!
//! Each file imports only from those before it.

mod clock;
mod names;
mod shared;

mod fit;
mod hosts;
mod scan;

mod survey;

mod alignment;
mod grouping;

mod layout;

mod packet;
mod view;

mod feed;
mod path;
mod stretch;
mod waiting;

mod paths;

mod translation;

mod journey;

mod merge;

pub use fit::MAX_DELAY;
pub use layout::{CapturePoint, Layout};
pub use merge::{MAX_QUIET, read_views};
pub use scan::Files;
pub use stretch::{Entry, Stretch};
pub use view::{Followed, Hop, HopOutcome, InViews, Passage, PathEnd, Reply, View};
