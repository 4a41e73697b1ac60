//! The RTP that a participant, a relay or an MBMS subchannel is sent, in total and for each of the latest SSRCs.

use super::history::NOT_SEEN;
use super::rtp_amount::{RtpAdvance, RtpAmount, RtpPosition};
use super::uplink_rtp::{REPORT_INTERVAL, RTP_PAUSE};
use crate::capture::time::{LONG_AGO, MILLI, NEVER, Nanos, Stamp};

/// Packets that a server has merged, and the network has delayed, are at most this far apart within speech.
const LONGEST_GAP: Nanos = 500 * MILLI;

/// The packets that have come under one SSRC.
#[derive(Clone, Copy, Debug)]
pub struct SsrcRun {
    pub ssrc: u32,
    /// The first packet since the latest gap in speech.
    pub first: Stamp,
    pub last_at: Nanos,
    last_position: RtpPosition,
    /// All that has come under this SSRC since `known_since`.
    pub amount: RtpAmount,
    pub known_since: Nanos,
}

impl SsrcRun {
    fn new(ssrc: u32, first: Stamp) -> Self {
        Self {
            ssrc,
            first,
            last_at: LONG_AGO,
            last_position: RtpPosition::default(),
            amount: RtpAmount::default(),
            known_since: first.at,
        }
    }

    /// Counts a packet, and gives how far it is ahead of the one before.
    fn count(&mut self, position: RtpPosition, now: Nanos) -> RtpAdvance {
        let gap = now - self.last_at;
        let advance =
            if gap <= RTP_PAUSE { RtpAdvance::between(self.last_position, position) } else { RtpAdvance::default() };
        self.amount.add(advance, gap, LONGEST_GAP);
        self.last_position = position;
        self.last_at = now;
        advance
    }
}

/// How a client has been sent speech that a Floor Taken had announced.
#[derive(Clone, Copy, Debug)]
pub struct AnnouncedSpeech {
    pub port: u16,
    pub ssrc: u32,
}

#[derive(Clone, Copy, Debug)]
pub struct DownlinkRtp {
    first_at: Nanos,
    last: Stamp,
    /// The run of the latest packet comes first. A further SSRC evicts the last run.
    runs: [SsrcRun; 3],
    /// The total, less the amount of `runs[0]`. A packet that continues that run is so counted in one place only.
    other_amount: RtpAmount,
    /// The time of the last packet of any evicted run. Up to this time `runs` is incomplete.
    forgotten_until: Nanos,
    /// Until this time the client had asked for no media, by Unicast Media Flow Control or in SDP.
    declined_until: Nanos,
    /// Packets before this time are not reported by a `CallEvent`.
    next_report_at: Nanos,
    announced: Option<AnnouncedSpeech>,
    /// The same speech has gone to two ports at once, so the client has a neighbour at its address.
    has_had_two_ports: bool,
}

impl Default for DownlinkRtp {
    fn default() -> Self {
        Self {
            first_at: NEVER,
            last: NOT_SEEN,
            runs: [SsrcRun::new(0, NOT_SEEN); 3],
            other_amount: RtpAmount::default(),
            forgotten_until: LONG_AGO,
            declined_until: LONG_AGO,
            next_report_at: LONG_AGO,
            announced: None,
            has_had_two_ports: false,
        }
    }
}

impl DownlinkRtp {
    /// The total under all SSRCs. Time in which several have flowed counts once.
    pub fn amount(&self) -> RtpAmount {
        self.other_amount.plus(self.runs[0].amount)
    }

    /// The time of the first packet, or `NEVER`.
    pub fn first_at(&self) -> Nanos {
        self.first_at
    }

    pub fn last(&self) -> Stamp {
        self.last
    }

    pub fn is_flowing(&self, now: Nanos) -> bool {
        now - self.last.at <= LONGEST_GAP
    }

    /// The runs that have had a packet at `at` or later.
    pub fn runs_since(&self, at: Nanos) -> impl Iterator<Item = &SsrcRun> {
        self.runs.iter().filter(move |run| run.last_at >= at)
    }

    pub fn run_of(&self, ssrc: u32) -> Option<&SsrcRun> {
        self.runs.iter().find(|run| run.ssrc == ssrc && run.last_at != LONG_AGO)
    }

    /// Whether `runs_since(at)` is complete, because no run with a packet since then has been evicted.
    pub fn knows_runs_since(&self, at: Nanos) -> bool {
        self.forgotten_until < at
    }

    /// Whether the client has wanted no media at any time since `at`.
    pub fn has_declined_since(&self, at: Nanos) -> bool {
        self.declined_until >= at
    }

    /// The latest speech that a Floor Taken had announced, unless it may have been a neighbour's.
    pub(in crate::calls) fn announced(&self) -> Option<AnnouncedSpeech> {
        self.announced.filter(|_| !self.has_had_two_ports)
    }

    pub(in crate::calls) fn set_announced(&mut self, speech: AnnouncedSpeech, now: Nanos) {
        let has_other_port = |earlier: AnnouncedSpeech| earlier.ssrc == speech.ssrc && earlier.port != speech.port;
        self.has_had_two_ports |= self.announced.is_some_and(has_other_port) && self.is_flowing(now);
        self.announced = Some(speech);
    }

    /// The port on which the client hears its call.
    pub(in crate::calls) fn port(&self) -> Option<u16> {
        self.announced().map(|speech| speech.port)
    }

    /// Whether a packet with this SSRC would continue a burst.
    pub(in crate::calls) fn is_in_burst(&self, ssrc: u32, now: Nanos) -> bool {
        self.runs_since(now - RTP_PAUSE).any(|run| run.ssrc == ssrc)
    }

    /// Counts a packet, and says whether the packet is due to be reported.
    pub(in crate::calls) fn on_packet(&mut self, ssrc: u32, position: RtpPosition, now: Stamp) -> bool {
        let latest_run = &mut self.runs[0];
        if latest_run.ssrc == ssrc && now.at - latest_run.last_at <= LONGEST_GAP {
            latest_run.count(position, now.at);
        } else {
            self.switch_run(ssrc, position, now);
        }
        self.last = now;
        let is_report_due = now.at >= self.next_report_at;
        if is_report_due {
            self.next_report_at = now.at + REPORT_INTERVAL;
        }
        is_report_due
    }

    /// Counts a packet that has another SSRC than the last one, or that follows a gap. Its run moves to the front.
    fn switch_run(&mut self, ssrc: u32, position: RtpPosition, now: Stamp) {
        let mut total = self.amount();
        let index = self.runs.iter().position(|run| run.ssrc == ssrc).unwrap_or(self.runs.len() - 1);
        self.runs[..=index].rotate_right(1);
        let run = &mut self.runs[0];
        if run.ssrc != ssrc {
            self.forgotten_until = self.forgotten_until.max(run.last_at);
            *run = SsrcRun::new(ssrc, now);
        }
        if now.at - run.last_at > LONGEST_GAP {
            run.first = now;
            self.next_report_at = LONG_AGO;
            self.first_at = self.first_at.min(now.at);
        }
        let advance = run.count(position, now.at);
        total.add(advance, now.at - self.last.at, LONGEST_GAP);
        self.other_amount = total.since(run.amount);
    }

    /// The client asks to be sent no media.
    pub(super) fn decline(&mut self) {
        self.declined_until = NEVER;
    }

    /// The client wants media again from `at`.
    pub(super) fn resume(&mut self, at: Nanos) {
        self.declined_until = self.declined_until.min(at);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_amount_counts_every_ssrc_and_the_time_that_they_share_once() {
        let mut downlink = DownlinkRtp::default();
        // The fourth SSRC evicts the first, and the second skips a number.
        let packets = [(1, 10), (2, 20), (1, 11), (2, 22), (3, 30), (4, 40), (4, 41)];
        for ((ssrc, sequence), frame) in packets.into_iter().zip(1..) {
            let now = Stamp { frame, time: 0, at: frame as Nanos * 10 * MILLI };
            downlink.on_packet(ssrc, RtpPosition { sequence, timestamp: 160 * u32::from(sequence) }, now);
        }
        assert_eq!(downlink.amount(), RtpAmount { packets: 7, lost: 1, time: 60 * MILLI, ticks: 640 });
        assert_eq!(downlink.run_of(2).unwrap().amount, RtpAmount { packets: 2, lost: 1, time: 20 * MILLI, ticks: 320 });
        assert!(downlink.run_of(1).is_none());
    }
}
