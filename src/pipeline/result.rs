//! What is known only at the end of a pass.

use crate::calls::LegDirectory;
use crate::capture::points::Layout;
use crate::report::stats::Histogram;
use crate::rules::capture::CaptureFacts;
use crate::rules::{CheckedCounts, UndecidedCounts};
use std::collections::BTreeMap;

pub struct PassResult {
    /// Every leg, with the number of its call.
    pub directory: LegDirectory,
    pub facts: CaptureFacts,
    pub checked: CheckedCounts,
    pub undecided: UndecidedCounts,
    /// Set if there are several capture points.
    pub join: Option<JoinFacts>,
}

pub struct JoinFacts {
    pub layout: Layout,
    /// By the point that the messages have left, and the next on their way.
    pub links: BTreeMap<[usize; 2], LinkCounts>,
    /// By point: the control messages that it has failed to record.
    pub unrecorded: Vec<u64>,
}

/// The control messages of one direction between two points.
#[derive(Default)]
pub struct LinkCounts {
    pub sent: u64,
    pub lost: u64,
    pub delays: Histogram,
}
