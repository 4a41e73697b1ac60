//! The metrics on the feed and on floorcheck itself: what was read, and what was not judged.

use super::families::Families;
use crate::calls::Legs;
use crate::capture::time::seconds;
use crate::outputs::findings;
use crate::pipeline::FactsSoFar;
use crate::rules::Policy;
use crate::rules::capture::CaptureFacts;
use prometheus::{Gauge, IntCounter, IntCounterVec};

pub struct Health {
    frames: IntCounter,
    messages: IntCounter,
    dropped: IntCounter,
    last_frame: Gauge,
    calls: Gauge,
    not_checked: IntCounterVec,
    limits: IntCounterVec,
    pub files: IntCounter,
    pub damaged_files: IntCounter,
}

/// Some of a pass's counts fall again, as that of incomplete datagrams does when a fragment comes. A counter must not.
fn raise_to(counter: &IntCounter, count: u64) {
    counter.inc_by(count.saturating_sub(counter.get()));
}

impl Health {
    pub fn new(families: &Families) -> Self {
        let health = Self {
            frames: families.counter("frames_total", "Frames read."),
            messages: families.counter("messages_total", "Control messages read."),
            dropped: families.counter("dropped_packets_total", "Packets that the capture says it has lost."),
            last_frame: families.gauge("last_frame_timestamp_seconds", "The recorded time of the latest frame."),
            calls: families.gauge("calls_in_progress", "Calls that have neither ended nor been quiet for 5 minutes."),
            not_checked: families.counters("not_checked_total", "What was not judged, as in not_checked.", &["what"]),
            limits: families.counters("limits_reached_total", "How often a limit was reached.", &["limit"]),
            files: families
                .counter("files_total", "Files of the folder, or writers of the named pipe, that were begun."),
            damaged_files: families.counter("damaged_files_total", "Files of which a part or all could not be read."),
        };
        let nothing = CaptureFacts::default();
        for part in nothing.unchecked_parts() {
            health.not_checked.with_label_values(&[part.name]);
        }
        for limit in nothing.limits() {
            health.limits.with_label_values(&[limit.what]);
        }
        health
    }

    pub fn update(&self, FactsSoFar { capture, undecided }: FactsSoFar<'_>, legs: &Legs<'_>, policy: &Policy) {
        for entry in findings::not_checked(capture, undecided, policy) {
            raise_to(&self.not_checked.with_label_values(&[entry.what]), entry.count);
        }
        for limit in capture.limits() {
            raise_to(&self.limits.with_label_values(&[limit.what]), limit.count);
        }
        self.calls.set(legs.calls_in_progress() as f64);
        self.last_frame.set(seconds(capture.summary.last.time));
        raise_to(&self.dropped, capture.summary.totals.dropped);
        raise_to(&self.messages, capture.counts.messages);
        raise_to(&self.frames, capture.summary.totals.frames);
    }
}
