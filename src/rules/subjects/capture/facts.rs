//! What a pass has learnt about the capture, as opposed to the calls in it.

use crate::calls::{CaptureGaps, LimitHits};
use crate::capture::{CaptureSummary, Count};
use std::collections::BTreeMap;

/// What the decoder has found in the datagrams.
#[derive(Clone, Debug, Default)]
pub struct MessageCounts {
    /// All control messages, the encrypted ones included.
    pub messages: u64,
    /// The messages that no key has opened.
    pub encrypted: u64,
    /// Control datagrams that the snap length cut.
    pub cut: Count,
    /// The messages of related protocols, such as MCVideo, by their RTCP APP name.
    pub related_protocols: BTreeMap<[u8; 4], u64>,
    pub has_sip: bool,
}

/// All that a pass has learnt about the capture itself.
#[derive(Default)]
pub struct CaptureFacts {
    pub summary: CaptureSummary,
    pub counts: MessageCounts,
    /// The legs that the capture shows too little of.
    pub gaps: CaptureGaps,
    /// The limits that were reached in `calls`, and in `replay`.
    pub limit_hits: [LimitHits; 2],
}

impl CaptureFacts {
    /// Whether packets are known to be missing.
    pub fn is_lossy(&self) -> bool {
        !self.summary.unaligned_files.is_empty() || self.lost_packets() > 0
    }

    pub fn lost_packets(&self) -> u64 {
        self.summary.totals.dropped.saturating_add(self.summary.skipped.fragments_over_limit + self.late_packets())
    }

    /// Whether the capture has floor control that was not checked, or may have.
    pub fn is_partial(&self) -> bool {
        let skipped = &self.summary.skipped;
        let has_unread = self.counts.encrypted > 0
            || self.counts.cut.count > 0
            || self.unread_frames() > 0
            || !self.summary.unaligned_files.is_empty()
            || skipped.too_deep > 0
            || skipped.fragments_over_limit > 0;
        let has_unchecked =
            self.gaps.one_way.count > 0 || self.gaps.shared_ports.count > 0 || self.frames_without_usable_time() > 0;
        let has_reached_limit = self.limit_hits.iter().any(|hits| hits.iter().next().is_some());
        has_unread || has_unchecked || has_reached_limit
    }

    /// The frames with floor control that never came to be read.
    pub(super) fn unread_frames(&self) -> u64 {
        let in_unread_carriers: u64 = self.summary.skipped.unread.values().map(|(_, count)| count).sum();
        in_unread_carriers + self.late_packets()
    }

    /// If the file has a stretch of time twice, the control packets that only the second run has. They came too late to
    /// be checked. None count in a capture without floor control.
    pub(super) fn late_packets(&self) -> u64 {
        if self.counts.messages > 0 { self.summary.repairs.late.count } else { 0 }
    }

    /// All frames, if the capture has floor control and no usable times; otherwise none.
    pub(super) fn frames_without_usable_time(&self) -> u64 {
        if self.counts.messages > 0 && !self.summary.has_usable_times { self.summary.totals.frames } else { 0 }
    }
}
