//! What a planted fault has the server do wrong for longer than one message.

use crate::capture::time::Nanos;
use crate::machine::Timer;

#[derive(Default)]
pub struct OngoingFaults {
    /// Whom it sends nothing, and until when.
    mute: Option<(usize, Nanos)>,
    /// Whom it sends no Floor Idle.
    untold: Option<usize>,
    /// Whom it tells a position one too good.
    misplaced: Option<usize>,
    /// The timers of a talker that it ignores, and until when.
    neglected: Option<(usize, &'static [Timer], Nanos)>,
    /// The talker whose hold is a violation if it lasts until then.
    overdue: Option<(usize, Nanos)>,
    /// How many more Idles keep their number.
    stuck_idles: u32,
}

impl OngoingFaults {
    pub fn mute(&mut self, index: usize, until: Nanos) {
        self.mute = Some((index, until));
    }

    pub fn unmute(&mut self) {
        self.mute = None;
    }

    pub fn is_mute_to(&self, index: usize, now: Nanos) -> bool {
        self.mute.is_some_and(|(muted, until)| muted == index && now < until)
    }

    pub fn leave_untold(&mut self, index: usize) {
        self.untold = Some(index);
    }

    /// Its leg has carried something else than an Idle or an Ack.
    pub fn on_other_message(&mut self, index: usize) {
        self.untold.take_if(|untold| *untold == index);
    }

    pub fn is_untold(&self, index: usize) -> bool {
        self.untold == Some(index)
    }

    pub fn misplace(&mut self, index: usize) {
        self.misplaced = Some(index);
    }

    pub fn on_dequeued(&mut self, index: usize) {
        self.misplaced.take_if(|misplaced| *misplaced == index);
    }

    pub fn is_misplaced(&self, index: usize) -> bool {
        self.misplaced == Some(index)
    }

    pub fn neglect(&mut self, talker: usize, timers: &'static [Timer], until: Nanos) {
        self.neglected = Some((talker, timers, until));
    }

    pub fn stop_neglecting(&mut self) {
        self.neglected = None;
    }

    pub fn neglects(&self, index: usize, timer: Timer, now: Nanos) -> bool {
        self.neglected.is_some_and(|(talker, timers, until)| talker == index && timers.contains(&timer) && now < until)
    }

    pub fn expect_overrun(&mut self, talker: usize, from: Nanos) {
        self.overdue = Some((talker, from));
    }

    /// Says whether the hold has lasted too long, if it was meant to.
    pub fn on_hold_ended(&mut self, index: usize, now: Nanos) -> Option<bool> {
        self.overdue.take_if(|(talker, _)| *talker == index).map(|(_, from)| now >= from)
    }

    pub fn keep_number_for(&mut self, idles: u32) {
        self.stuck_idles = idles;
    }

    pub fn on_idle_timer(&mut self) {
        self.stuck_idles = self.stuck_idles.saturating_sub(1);
    }

    pub fn keeps_number(&self) -> bool {
        self.stuck_idles > 0
    }
}
