//! Does the server stop the unicast speech to a listener that has asked for that (6.3.4.4.14)?

use crate::calls::{LegKey, RtpAmount, Side};
use crate::capture::time::Stamp;
use crate::replay::context::Context;
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::Violation;
use crate::rule::Rule;

/// A Unicast Media Flow Control that asks to stop, for as long as it holds.
pub struct MediaStop {
    asked: Stamp,
    /// The first look at RTP that the server has sent after it had the message, and the running total at that look.
    first_late: Option<(Stamp, RtpAmount)>,
    is_reported: bool,
}

impl MediaStop {
    pub fn new(asked: Stamp) -> Self {
        Self { asked, first_late: None, is_reported: false }
    }

    /// A look at the RTP that the listener on `leg` is sent. Single packets may be keep-alives, so the server is
    /// suspected once the speech is longer than the in-flight window.
    pub fn on_rtp(&mut self, cx: &mut Context<'_>, leg: LegKey) {
        if self.is_reported || cx.in_flight(self.asked.at) {
            return;
        }
        let heard = cx.legs[leg].downlink_rtp().amount();
        let (first, heard_before) = *self.first_late.get_or_insert((cx.now, heard));
        if heard.since(heard_before).time > cx.settings.in_flight {
            self.is_reported = true;
            let violation = Violation::MediaNotStopped { after: cx.now.at - self.asked.at };
            let suspicion = Suspicion::new(cx.legs, leg, Side::Server, violation, first)
                .since(self.asked.at)
                .citing(EvidenceRole::AckRequest, [self.asked.frame])
                .citing(EvidenceRole::LatestHeard, [cx.now.frame]);
            cx.suspect(suspicion);
        }
    }

    /// The listener wants speech again. The server has obeyed if the capture has the RTP that it sends the listener.
    pub fn on_end(self, cx: &mut Context<'_>, leg: LegKey) {
        if !self.is_reported && cx.legs[leg].downlink_rtp().amount().packets > 0 {
            cx.passed(&[Rule::MediaNotStopped]);
        }
    }
}
