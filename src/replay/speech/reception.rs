//! What a listener would say of its share of a burst, for the record of presses. No finding depends on this, so it has
//! none of the tolerances that a finding needs.

use super::share::Share;
use crate::calls::{Leg, RTP_PAUSE, RtpAmount};
use crate::capture::time::Nanos;

/// A share, beside what its listener was sent.
pub struct Comparison<'a> {
    pub share: &'a Share,
    pub listener: &'a Leg,
    pub heard: RtpAmount,
    /// How much is missing, whether or not the server still has it.
    pub missed: Nanos,
    /// How much of that is missing at the start.
    pub missed_at_start: Nanos,
    /// How long the server has taken to forward the speech.
    pub delay: Nanos,
    /// How much may still be in the server's buffer, going by the time alone.
    pub buffered: Nanos,
}

impl Comparison<'_> {
    /// A server that has announced the end of the turn, and has sent no speech since, has emptied its buffer.
    pub fn still_to_come(&self) -> Nanos {
        let told_at = self.listener.history().idle_or_taken_at();
        let is_over = told_at >= self.share.last.at && told_at >= self.listener.downlink_rtp().last().at;
        if is_over && self.heard.packets > 0 { 0 } else { self.buffered.max(0) }
    }

    fn missed_for_good(&self) -> Nanos {
        (self.missed - self.still_to_come()).max(0)
    }

    fn at_start(&self) -> Nanos {
        self.missed_at_start.min(self.missed_for_good())
    }

    fn at_end(&self) -> Nanos {
        let silence = self.share.last.at + self.delay - self.listener.downlink_rtp().last().at;
        silence.clamp(0, self.missed_for_good() - self.at_start())
    }

    /// How much speech is missing for good at the start or at the end, whichever is more.
    pub fn clipped(&self) -> Nanos {
        let may_have_left = self.listener.may_end_unseen() && self.listener.history().active_at() < self.share.last.at;
        if may_have_left { self.at_start() } else { self.at_start().max(self.at_end()) }
    }

    /// The listener's packets and their loss. Sequence numbers are not compared across a pause, so a longer hole in the
    /// middle counts by its length.
    pub fn amount(&self) -> RtpAmount {
        let in_middle = self.missed_for_good() - self.at_start() - self.at_end();
        let packet_time = self.heard.packet_time().filter(|&time| time > 0 && in_middle > RTP_PAUSE);
        RtpAmount {
            lost: packet_time.map_or(self.heard.lost, |time| self.heard.lost.max(in_middle / time)),
            ..self.heard
        }
    }
}
