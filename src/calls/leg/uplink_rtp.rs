//! The RTP that a participant sends, as far as it can be told from that of others.
//!
//! Every packet is counted, but only some are *reported* by a `CallEvent`: the first two of a burst, the first after
//! a control message, and one in each [`REPORT_INTERVAL`].

use super::history::NOT_SEEN;
use super::rtp_amount::{RtpAdvance, RtpAmount};
use crate::capture::time::{LONG_AGO, MILLI, Nanos, Stamp};

/// A longer gap between RTP packets ends a burst. No T1 is taken to be shorter than this.
pub const RTP_PAUSE: Nanos = 900 * MILLI;
/// How often a packet is reported while a burst goes on.
pub const REPORT_INTERVAL: Nanos = 400 * MILLI;
/// A talker's packets are at most this far apart within speech.
const LONGEST_GAP: Nanos = 300 * MILLI;

#[derive(Clone, Copy, Debug)]
pub struct UplinkRtp {
    amount: RtpAmount,
    lost_in_pauses: u32,
    /// The first packet of the present burst.
    first: Stamp,
    last: Stamp,
    /// The last packet of the burst before the present one.
    end_of_previous_burst: Stamp,
    /// Packets before this time are not reported.
    next_report_at: Nanos,
    ssrc: u32,
    port: Option<u16>,
    latest_port: u16,
    is_followed: bool,
    was_lost: bool,
    is_proven: bool,
    is_contested: bool,
}

impl Default for UplinkRtp {
    fn default() -> Self {
        Self {
            amount: RtpAmount::default(),
            lost_in_pauses: 0,
            first: NOT_SEEN,
            last: NOT_SEEN,
            end_of_previous_burst: NOT_SEEN,
            next_report_at: LONG_AGO,
            ssrc: 0,
            port: None,
            latest_port: 0,
            is_followed: false,
            was_lost: false,
            is_proven: false,
            is_contested: false,
        }
    }
}

impl UplinkRtp {
    pub fn amount(&self) -> RtpAmount {
        self.amount
    }

    /// A running total, which wraps, of the packets that are missing between bursts. `amount` lacks them. Within a turn
    /// they show an outage that was long enough to end the burst.
    pub fn lost_in_pauses(&self) -> u32 {
        self.lost_in_pauses
    }

    /// The first packet of the present or latest burst.
    pub fn first(&self) -> Stamp {
        self.first
    }

    pub(in crate::calls) fn is_first_burst(&self) -> bool {
        self.end_of_previous_burst.at == LONG_AGO
    }

    pub fn last(&self) -> Stamp {
        self.last
    }

    /// If the frame `now` starts a burst, the last packet of the burst before. Otherwise the last packet.
    pub fn before(&self, now: Stamp) -> Stamp {
        if self.first.frame == now.frame { self.end_of_previous_burst } else { self.last }
    }

    pub fn ssrc(&self) -> u32 {
        self.ssrc
    }

    /// Whether the participant's RTP is in the capture and can be told from others'. The rules on silence need that.
    pub fn is_followed(&self) -> bool {
        self.is_followed
    }

    /// Whether the stream is surely the participant's: SDP names it, or it has flowed while the participant had the
    /// floor.
    pub fn is_proven(&self) -> bool {
        self.is_proven
    }

    /// Whether RTP is flowing, and has been for so long that no message about an expiry of T1 can be on its way.
    pub fn is_steady(&self, now: Nanos, in_flight: Nanos) -> bool {
        now - self.last.at < RTP_PAUSE - in_flight.min(RTP_PAUSE / 2) && now - self.first.at > in_flight
    }

    /// Whether there has been RTP that may or may not have been the participant's.
    pub(in crate::calls) fn was_lost(&self) -> bool {
        self.was_lost
    }

    /// The source port of the latest stream that was proven to be the participant's.
    pub(in crate::calls) fn port(&self) -> Option<u16> {
        self.port
    }

    /// Whether the latest packet has come since a grant, and from another port than this one.
    pub(in crate::calls) fn has_other_stream_since(&self, grant: Stamp, port: u16) -> bool {
        self.last.is_after(grant) && self.latest_port != port
    }

    /// Whether two streams have each seemed to be the participant's since its grant.
    pub(in crate::calls) fn is_contested(&self) -> bool {
        self.is_contested
    }

    pub(in crate::calls) fn is_report_due(&self, now: Nanos) -> bool {
        now >= self.next_report_at
    }

    pub(in crate::calls) fn on_unreported_packet(&mut self, advance: RtpAdvance, now: Stamp) {
        self.amount.add(advance, now.at - self.last.at, LONGEST_GAP);
        self.last = now;
    }

    /// Frames before `continuous_since` may be of another recording, so no burst reaches back to them.
    pub(in crate::calls) fn on_reported_packet(&mut self, advance: RtpAdvance, now: Stamp, continuous_since: u64) {
        let gap = now.at - self.last.at;
        self.amount.add(advance, gap, LONGEST_GAP);
        let starts_burst = gap > RTP_PAUSE || self.last.frame < continuous_since;
        if starts_burst {
            self.lost_in_pauses = self.lost_in_pauses.wrapping_add(advance.lost_in_pause(gap));
            self.end_of_previous_burst = self.last;
            self.first = now;
            self.next_report_at = now.at;
        } else {
            self.next_report_at = now.at + REPORT_INTERVAL;
        }
        self.last = now;
    }

    pub(in crate::calls) fn report_next_packet(&mut self) {
        self.next_report_at = LONG_AGO;
    }

    /// Takes the stream with this SSRC and source port for the participant's.
    pub(in crate::calls) fn follow_stream(&mut self, ssrc: u32, port: u16, is_proven: bool) {
        self.ssrc = ssrc;
        self.latest_port = port;
        self.is_followed = true;
        self.is_proven = is_proven;
        if is_proven {
            self.port = Some(port);
        }
    }

    pub(in crate::calls) fn set_port(&mut self, port: u16) {
        self.port = Some(port);
    }

    /// The participant's RTP can no longer be told from others'.
    pub(in crate::calls) fn lose_track(&mut self) {
        self.is_followed = false;
        self.was_lost = true;
    }

    pub(in crate::calls) fn set_contested(&mut self, is_contested: bool) {
        self.is_contested = is_contested;
    }
}
