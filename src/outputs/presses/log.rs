//! Keeps the presses of a capture until its end, when calls have their numbers and all users are known.

use super::press::{Press, PressUpdate};
use super::tracker::PressTracker;
use crate::calls::LegId;
use crate::outputs::recording::Excerpt;
use crate::outputs::temp_store::{TempStore, Visit};
use crate::pipeline::{PassEvent, Sink};
use crate::report::presses::PressRow;
use crate::rules::{Policy, ReplayView};
use crate::wants::Wants;
use foldhash::HashSet;
use std::io;

#[derive(Default)]
pub struct PressLog {
    presses: TempStore<Press>,
    /// The legs whose participant has sent RTP at any time.
    with_rtp: HashSet<LegId>,
}

pub struct PressSink<'a> {
    tracker: PressTracker<'a>,
    pub log: PressLog,
}

impl<'a> PressSink<'a> {
    pub fn new(policy: &'a Policy) -> Self {
        Self { tracker: PressTracker::new(policy), log: PressLog::default() }
    }
}

impl Sink for PressSink<'_> {
    fn wants(&self) -> Wants {
        PressTracker::wants()
    }

    fn on_event(&mut self, event: PassEvent<'_>, state: ReplayView<'_>) {
        self.tracker.on_event(event, state, &mut |update| {
            if let PressUpdate::Settled(press) = update {
                self.log.presses.push(press);
            }
        });
        if let PassEvent::LegClosed(key) = event
            && state.legs[key].uplink_rtp().amount().packets > 0
        {
            self.log.with_rtp.insert(state.legs[key].id());
        }
    }
}

impl PressLog {
    /// The rows of the presses that start on a wanted leg within the span, in the order in which they were settled.
    pub fn rows(&self, excerpt: &Excerpt<'_>, visit: Visit<'_, PressRow>) -> io::Result<()> {
        self.presses.visit_all(&mut |mut press| {
            if !excerpt.has_leg(press.leg_id) || !excerpt.span.contains(&press.time) {
                return Ok(());
            }
            let entry = excerpt.recording.entry(excerpt.recording.entry(press.leg_id).effective_id);
            press.user = entry.user.as_deref().map(str::to_owned);
            press.group = excerpt.report.calls[entry.call as usize - 1].group.clone();
            press.has_rtp |= self.with_rtp.contains(&press.leg_id);
            visit(press.row(&excerpt.report.path, entry.call))
        })
    }
}
