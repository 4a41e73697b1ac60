//! One listener's share of a burst: what was spoken while the listener was owed it, and what the listener was sent.

use super::source::SpeechSource;
use crate::calls::{LegKey, RtpAmount, Side, SsrcRun};
use crate::capture::time::{MILLI, Nanos, Stamp};
use crate::replay::context::Context;
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::{MissingPart, Violation};

/// For how long a server is assumed to be able to buffer speech, while nothing shows for how long it does.
pub const ASSUMED_BUFFER: Nanos = 1_500 * MILLI;

/// The listener's RTP has stopped while the talker went on.
#[derive(Clone, Copy)]
struct Stall {
    /// The first look that found it so.
    noticed: Stamp,
    /// The frame of the last packet that the listener was sent before.
    last_frame: u64,
}

pub struct Share {
    /// The first and the latest look at which the listener was owed the speech.
    pub first: Stamp,
    pub last: Stamp,
    /// The source's running total at `first` and at `last`.
    spoken_at_first: RtpAmount,
    spoken_at_last: RtpAmount,
    /// The listener's running total at `first`: of all its RTP, and of that under the talker's SSRC.
    heard_at_first: RtpAmount,
    heard_under_ssrc_at_first: RtpAmount,
    stall: Option<Stall>,
    /// The first packet that the listener was sent, if that follows a pause or has a new SSRC.
    first_heard: Option<Stamp>,
    /// The listener is still owed the speech.
    pub is_open: bool,
}

/// The SSRC under which the participant of the source's leg talks.
fn talkers_ssrc(cx: &Context<'_>, source: SpeechSource) -> u32 {
    cx.legs[source.leg()].uplink_rtp().ssrc()
}

impl Share {
    pub fn new(cx: &Context<'_>, listener: LegKey, source: SpeechSource) -> Self {
        let downlink = cx.legs[listener].downlink_rtp();
        let spoken = source.amount(cx);
        Self {
            first: cx.now,
            last: cx.now,
            spoken_at_first: spoken,
            spoken_at_last: spoken,
            heard_at_first: downlink.amount(),
            heard_under_ssrc_at_first: downlink
                .run_of(talkers_ssrc(cx, source))
                .map_or(RtpAmount::default(), |it| it.amount),
            stall: None,
            first_heard: None,
            is_open: true,
        }
    }

    /// A further look at which the listener is owed the speech.
    pub fn look(&mut self, cx: &Context<'_>, listener: LegKey, source: SpeechSource) {
        let downlink = cx.legs[listener].downlink_rtp();
        let under_ssrc = downlink.run_of(talkers_ssrc(cx, source)).filter(|run| run.last_at >= self.first.at);
        let heard_at = under_ssrc.map_or(downlink.last().at, |run| run.last_at);
        let has_stopped = heard_at >= self.first.at && cx.now.at - heard_at > cx.settings.in_flight;
        if has_stopped && self.stall.is_none() {
            self.stall = Some(Stall { noticed: cx.now, last_frame: downlink.last().frame });
        }
        self.extend_to(cx.now, source.amount(cx));
        self.find_first_heard(cx, listener);
    }

    /// The listener is owed the speech up to the packet `last`, at which the source's running total is `spoken`.
    pub fn extend_to(&mut self, last: Stamp, spoken: RtpAmount) {
        self.last = last;
        self.spoken_at_last = spoken;
    }

    pub fn find_first_heard(&mut self, cx: &Context<'_>, listener: LegKey) {
        if self.first_heard.is_none() {
            let starts = cx.legs[listener].downlink_rtp().runs_since(self.first.at).map(|run| run.first);
            self.first_heard = starts.filter(|start| start.is_after(self.first)).min_by_key(|start| start.frame);
        }
    }

    /// For how long the listener has waited for its first packet, if the capture shows which that was.
    pub fn wait(&self) -> Option<Nanos> {
        self.first_heard.map(|first_heard| first_heard.at - self.first.at)
    }

    /// Whether the listener had been sent RTP before this share began.
    pub fn follows_earlier_speech(&self) -> bool {
        self.heard_at_first.packets > 0
    }

    /// What was spoken while the listener was owed it.
    pub fn spoken(&self) -> RtpAmount {
        self.spoken_at_last.since(self.spoken_at_first)
    }

    /// All that the listener has been sent since the share began, whoever has spoken it.
    pub fn heard(&self, cx: &Context<'_>, listener: LegKey) -> RtpAmount {
        cx.legs[listener].downlink_rtp().amount().since(self.heard_at_first)
    }

    /// What the listener has been sent under the talker's SSRC. `None` unless the server keeps the talkers' SSRCs, so
    /// that this speech can be told from that of others.
    pub fn heard_under_ssrc(&self, cx: &Context<'_>, listener: LegKey, source: SpeechSource) -> Option<RtpAmount> {
        let members = cx.legs.members(cx.legs.call(listener));
        let downlink = cx.legs[listener].downlink_rtp();
        let ssrc = talkers_ssrc(cx, source);
        let since = self.first.at;
        // A server that rewrites SSRCs may give all speech that of whoever spoke first. Another SSRC therefore counts
        // as kept only if its owner has spoken lately.
        let is_kept = |run: &SsrcRun| {
            let mut uplinks = members.iter().map(|&member| cx.legs[member].uplink_rtp());
            run.ssrc == ssrc || uplinks.any(|it| it.ssrc() == run.ssrc && it.last().at > since - ASSUMED_BUFFER)
        };
        if !downlink.knows_runs_since(since) || !downlink.runs_since(since).all(is_kept) {
            return None;
        }
        Some(match downlink.run_of(ssrc) {
            Some(run) if run.known_since <= since => run.amount.since(self.heard_under_ssrc_at_first),
            Some(run) => run.amount,
            None => RtpAmount::default(),
        })
    }

    /// The suspicion that the listener, who has been sent `heard`, has `missed` so much of this share.
    pub fn not_forwarded(&self, cx: &Context<'_>, listener: LegKey, heard: RtpAmount, missed: Nanos) -> Suspicion {
        let part = if heard.packets == 0 {
            MissingPart::All
        } else if self.wait().is_some_and(|wait| wait >= missed / 2) {
            MissingPart::Start
        } else {
            MissingPart::Later
        };
        let violation = Violation::SpeechNotForwarded { part, spoken: self.spoken().time, missed, until: self.last.at };
        let stall = self.stall.filter(|_| part == MissingPart::Later);
        let stamp = stall.map_or(self.first, |stall| stall.noticed);
        Suspicion::new(cx.legs, listener, Side::Server, violation, stamp)
            .since(self.first.at)
            .citing(EvidenceRole::LatestMedia, [self.last.frame])
            .citing(EvidenceRole::LatestHeard, stall.map(|stall| stall.last_frame))
    }
}
