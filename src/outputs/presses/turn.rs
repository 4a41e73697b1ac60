//! The turn that a press has led to: how much was said in it, and what has ended it.

use super::hearing::{Hearing, add_loss};
use super::press::Press;
use crate::calls::{LegKey, Legs, RtpAmount};
use crate::capture::time::{Nanos, SECOND, Stamp};
use crate::report::stats::Loss;

/// A shorter turn without speech is a tap on the button.
const SILENT_TURN: Nanos = SECOND;

pub struct Turn {
    pub granted: Stamp,
    pub ended: Option<Stamp>,
    pub first_rtp_at: Option<Nanos>,
    /// The running total of the talker's RTP at the grant. `None` if some of the turn's RTP may not be counted there.
    rtp_at_grant: Option<RtpAmount>,
    /// The running total of the packets lost between bursts, at the turn's first RTP.
    lost_in_earlier_pauses: Option<u32>,
    pub hearing: Hearing,
}

impl Turn {
    pub fn new(legs: &Legs<'_>, key: LegKey, granted: Stamp) -> Self {
        let rtp = legs[key].uplink_rtp();
        // A grant in SDP comes to its leg only with the leg's first packet, and speech may have passed before that.
        let is_followed_from_grant = legs.in_flight(granted.at) || rtp.last().frame == legs.now().frame;
        let rtp_at_grant = is_followed_from_grant.then(|| rtp.amount());
        Self {
            granted,
            ended: None,
            first_rtp_at: None,
            rtp_at_grant,
            lost_in_earlier_pauses: None,
            hearing: Hearing::default(),
        }
    }

    pub fn is_running(&self) -> bool {
        self.ended.is_none()
    }

    /// Whether the turn was running at some time.
    pub fn spans(&self, at: Nanos) -> bool {
        self.granted.at <= at && self.ended.is_none_or(|ended| at <= ended.at)
    }

    pub fn on_first_rtp(&mut self, legs: &Legs<'_>, key: LegKey, press: &mut Press) {
        let now = legs.now().at;
        self.first_rtp_at = Some(now);
        self.lost_in_earlier_pauses = Some(legs[key].uplink_rtp().lost_in_pauses());
        press.grant_to_first_rtp = Some(now - self.granted.at);
    }

    /// RTP has flowed that may or may not be the talker's.
    pub fn on_unattributed_rtp(&mut self) {
        self.rtp_at_grant = None;
    }

    /// Ends the turn at the frame at hand, and writes what was said in it to its `press`.
    pub fn end(&mut self, legs: &Legs<'_>, key: LegKey, press: &mut Press) {
        let now = legs.now();
        self.ended = Some(now);
        let rtp = legs[key].uplink_rtp();
        let has_lost_track = rtp.amount().packets > 0 && !rtp.is_followed();
        if let Some(at_grant) = self.rtp_at_grant.filter(|_| !has_lost_track) {
            let mut spoken = rtp.amount().since(at_grant);
            spoken.lost += self.lost_in_earlier_pauses.map_or(0, |it| rtp.lost_in_pauses().wrapping_sub(it).into());
            let in_last_packet = spoken.time / (spoken.packets - 1).max(1);
            // Packets that are too far apart add no time, and do not say how much speech they hold.
            press.spoken = Some(spoken.time + in_last_packet).filter(|&time| time > 0 || spoken.packets <= 1);
            press.is_silent = spoken.packets == 0 && now.at - self.granted.at >= SILENT_TURN;
            let mut loss = Loss::default();
            add_loss(&mut loss, spoken);
            press.loss_percent = loss.percent;
        }
        // Speech that has only just begun may not have got through the server yet.
        if let Some(since) = self.first_rtp_at.filter(|&since| !legs.in_flight(since)) {
            self.hearing.on_end_of_turn(legs, key, since + legs.settings().disorder());
        }
    }
}
