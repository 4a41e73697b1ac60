//! When the plan's fault is committed, and how the call is arranged around it.

use super::{SimulationEvent, World};
use crate::capture::time::{Nanos, SECOND};
use crate::synth::fault::Fault;
use crate::synth::form::Form;
use crate::wire::Kind;

/// A call goes on this long after its fault, so that the fault's deadlines pass.
const AFTERMATH: Nanos = 25 * SECOND;

impl World {
    /// The fault is waiting to be planted.
    pub fn is_armed(&self) -> bool {
        self.planting.is_armed(self.now)
    }

    /// Whether `fault` is waiting to be planted, and would show on this link.
    pub fn wants(&self, fault: Fault, link: usize) -> bool {
        self.plan.fault == Some(fault) && self.is_armed() && self.links[link].tap.is_some()
    }

    /// Whether to commit `fault` now, where it is possible; `provable` says that a capture could prove it here.
    /// If so, the link's next packet is the one that shows it. Of a fault with several forms, this is the first.
    pub fn plant(&mut self, fault: Fault, link: usize, provable: bool) -> bool {
        self.is_armed()
            && self.plan.chosen_form() == Form::all_of(fault).first().copied()
            && self.commit(fault, link, provable)
    }

    fn commit(&mut self, fault: Fault, link: usize, provable: bool) -> bool {
        let wanted = self.wants(fault, link) && self.now < self.ends_at && (provable || self.plan.anywhere);
        if wanted {
            self.planting.on_attempt(link);
            self.planting.on_committed(self.plan.anywhere);
            self.planting.mark_next(link);
            self.prolong();
        }
        wanted
    }

    pub(super) fn prolong(&mut self) {
        self.ends_at = self.ends_at.max(self.now + AFTERMATH);
    }

    /// As `plant`, for one form of a fault.
    pub fn plant_form(&mut self, form: Form, link: usize, provable: bool) -> bool {
        self.plan.chosen_form() == Some(form) && self.plan.fault.is_some_and(|fault| self.commit(fault, link, provable))
    }

    /// As `plant`, for whichever is wanted of several faults, each with whether it is possible and provable.
    pub fn plant_any(&mut self, link: usize, occasions: &[(Fault, bool, bool)]) -> Option<Fault> {
        let &(fault, possible, provable) = occasions.iter().find(|it| Some(it.0) == self.plan.fault)?;
        ((possible || provable) && self.plant(fault, link, provable)).then_some(fault)
    }

    /// A fault that was planted anywhere may come to nothing: a message that is to go unanswered finds a state that
    /// owes no answer, or a hold that is to last too long is cut short. It is then armed again. Says whether it stands.
    pub fn settle(&mut self, is_violation: bool) -> bool {
        if self.planting.on_outcome(is_violation, self.now) {
            return true;
        }
        for happening in self.agenda.values_mut() {
            if let SimulationEvent::Tap(tapped) = happening {
                tapped.marked = false;
            }
        }
        false
    }

    /// Has no user start anything for a while after a staged fault. Says whether it is staged.
    pub fn stage(&mut self, calm: Nanos) -> bool {
        if self.plan.is_staged() {
            self.calm_until = self.now + calm;
        }
        self.plan.is_staged()
    }

    pub fn is_calm(&self) -> bool {
        self.now < self.calm_until || self.trial.is_some() && self.plan.is_staged()
    }

    /// The fault shows in the link's latest message of this kind, or with `None` in its latest RTP or SIP from below.
    /// If the capture has none, it shows in the next packet.
    pub fn mark_latest(&mut self, link: usize, kind: Option<Kind>) {
        match self.links[link].latest_frame(kind) {
            Some(frame) => {
                self.planting.unmark();
                self.planting.on_shown(frame);
            }
            None => self.planting.mark_next(link),
        }
    }

    /// The fault is more than one packet. What began it has passed the capture point at most a link's delay ago.
    pub fn lasts_until(&mut self, until: Nanos) {
        self.planting.widen(self.now - self.plan.delay - self.plan.jitter, until);
    }
}
