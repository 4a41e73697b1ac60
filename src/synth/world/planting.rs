//! How far the plan's fault has got in one call, and where the capture shows it.

use crate::capture::time::Nanos;
use std::ops::RangeInclusive;

#[derive(Clone, Copy, Default, PartialEq)]
enum Phase {
    /// This call has no fault, or no more of it to commit.
    #[default]
    Over,
    /// It may be committed from this time on.
    Armed(Nanos),
    /// What was begun may yet turn out to be no violation.
    Tentative,
}

#[derive(Default)]
pub struct Planting {
    phase: Phase,
    /// The link that it concerns.
    link: Option<usize>,
    /// The link whose next captured packet shows it.
    marked: Option<usize>,
    frame: Option<u64>,
    span: Option<RangeInclusive<Nanos>>,
}

impl Planting {
    pub fn armed_from(at: Nanos) -> Self {
        Self { phase: Phase::Armed(at), ..Self::default() }
    }

    /// It is still to be committed, now or later.
    pub fn is_pending(&self) -> bool {
        matches!(self.phase, Phase::Armed(_))
    }

    pub fn is_armed(&self, now: Nanos) -> bool {
        matches!(self.phase, Phase::Armed(at) if now >= at)
    }

    pub fn concerns(&self, link: usize) -> bool {
        self.link == Some(link)
    }

    pub fn on_attempt(&mut self, link: usize) {
        self.link = Some(link);
    }

    pub fn on_committed(&mut self, is_tentative: bool) {
        self.phase = if is_tentative { Phase::Tentative } else { Phase::Over };
    }

    /// Ends the tentative phase. Says whether the fault stands; if not, it is armed again.
    pub fn on_outcome(&mut self, is_violation: bool, now: Nanos) -> bool {
        match self.phase {
            Phase::Tentative if !is_violation => {
                *self = Self::armed_from(now);
                return false;
            }
            Phase::Tentative => self.phase = Phase::Over,
            _ => {}
        }
        true
    }

    pub fn mark_next(&mut self, link: usize) {
        self.marked = Some(link);
    }

    /// Says whether a mark was still waiting for its packet.
    pub fn unmark(&mut self) -> bool {
        self.marked.take().is_some()
    }

    /// A packet on this link will be captured. Says whether it shows the fault.
    pub fn on_sent(&mut self, link: usize) -> bool {
        self.marked.take_if(|marked| *marked == link).is_some()
    }

    pub fn on_shown(&mut self, frame: u64) {
        self.frame.get_or_insert(frame);
    }

    /// It shows between these times too.
    pub fn widen(&mut self, from: Nanos, until: Nanos) {
        let (from, so_far) = self.span.take().map_or((from, until), RangeInclusive::into_inner);
        self.span = Some(from..=until.max(so_far));
    }

    pub fn frame(&self) -> Option<u64> {
        self.frame
    }

    pub fn span(&self) -> Option<RangeInclusive<Nanos>> {
        self.span.clone()
    }
}
