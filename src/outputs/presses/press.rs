//! The record of one press, and the trouble that it shows.

use crate::calls::{Leg, LegId};
use crate::capture::time::{MICRO, MILLI, Nanos, Stamp, seconds};
use crate::outputs::message_row::socket_addr;
use crate::replay::Measure;
use crate::report::presses::{PressOutcome, PressRow, Trouble, TurnEnd};
use serde::{Deserialize, Serialize};
use std::net::{IpAddr, SocketAddr};

/// KPI 1 of TS 22.179.
const SLOW: Nanos = 300 * MILLI;
const LATE_SPEECH: Nanos = 500 * MILLI;
pub(super) const CLIPPED: Nanos = 200 * MILLI;
const LOSSY_PERCENT: f64 = 5.0;

/// News of a press. Each press is first decided, and then settled. A press above a relay is not settled if it has
/// turned out by then that the capture has it below the relay too.
#[derive(Clone, Copy)]
pub enum PressUpdate<'a> {
    /// The outcome and the wait for it are final. Nothing is known yet of the turn.
    Decided(&'a Press),
    Settled(&'a Press),
}

/// The fields without a comment are those of [`PressRow`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Press {
    pub leg_id: LegId,
    pub frame: u64,
    /// As recorded, since 1970.
    pub time: Nanos,
    pub group: Option<String>,
    pub call_type: Option<String>,
    pub server: Option<IpAddr>,
    pub user: Option<String>,
    pub address: SocketAddr,
    pub implicit: Option<bool>,
    pub priority: Option<u8>,
    pub sends: Option<u32>,
    pub outcome: PressOutcome,
    pub queued: bool,
    pub cause: Option<u16>,
    pub holder: Option<String>,
    pub access_time: Option<Nanos>,
    pub setup_time: Option<Nanos>,
    pub queue_wait: Option<Nanos>,
    pub grant_to_first_rtp: Option<Nanos>,
    pub talk_time: Option<Nanos>,
    pub ended_by: Option<TurnEnd>,
    /// For how long RTP has flowed in the turn. This says nothing unless the capture `has_rtp`.
    pub spoken: Option<Nanos>,
    /// The floor was held for a second or more, and no RTP came.
    pub is_silent: bool,
    /// The capture has RTP of this party. A later turn may yet show that it has.
    pub has_rtp: bool,
    pub loss_percent: Option<f64>,
    pub listeners: Option<u32>,
    pub heard_by: Option<u32>,
    /// A listener was surely sent none of the speech.
    pub is_unheard: bool,
    pub clipped: Option<Nanos>,
    pub mouth_to_ear: Option<Nanos>,
    pub missed_by: Vec<String>,
    pub findings: Vec<String>,
}

/// The user of a leg, or else its address.
pub(super) fn name_of(leg: &Leg) -> String {
    leg.user().map_or_else(|| leg.client().to_string(), |user| String::from_utf8_lossy(&user.id).into_owned())
}

fn millis(value: Option<Nanos>) -> Option<f64> {
    value.map(|value| (value / MICRO).max(0) as f64 / 1e3)
}

/// Compares whole microseconds, which is what a row shows.
fn exceeds(value: Option<Nanos>, limit: Nanos) -> bool {
    value.is_some_and(|value| value / MICRO > limit / MICRO)
}

impl Press {
    pub(super) fn new(leg: &Leg, start: Stamp) -> Self {
        Self {
            leg_id: leg.id(),
            frame: start.frame,
            time: start.time,
            group: None,
            call_type: None,
            server: None,
            user: None,
            address: socket_addr(leg.client()),
            implicit: None,
            priority: None,
            sends: None,
            outcome: PressOutcome::Unknown,
            queued: false,
            cause: None,
            holder: None,
            access_time: None,
            setup_time: None,
            queue_wait: None,
            grant_to_first_rtp: None,
            talk_time: None,
            ended_by: None,
            spoken: None,
            is_silent: false,
            has_rtp: false,
            loss_percent: None,
            listeners: None,
            heard_by: None,
            is_unheard: false,
            clipped: None,
            mouth_to_ear: None,
            missed_by: Vec::new(),
            findings: Vec::new(),
        }
    }

    /// The samples that the press gives to the statistics.
    pub fn measures(&self) -> impl Iterator<Item = (Measure, Nanos)> {
        // Off-network the two ends of this span may be packets of one device, with no network between them.
        let grant_to_first_rtp = self.grant_to_first_rtp.filter(|_| self.server.is_some());
        let values = [
            (Measure::AccessTime, self.access_time),
            (Measure::SetupTime, self.setup_time),
            (Measure::QueueWait, self.queue_wait),
            (Measure::GrantToMedia, grant_to_first_rtp),
            (Measure::TalkTime, self.talk_time),
            (Measure::MouthToEar, self.mouth_to_ear),
        ];
        values.into_iter().filter_map(|(measure, value)| Some((measure, value?)))
    }

    pub fn troubles(&self) -> impl Iterator<Item = Trouble> {
        Trouble::ALL.iter().copied().filter(|&trouble| self.has(trouble))
    }

    fn has(&self, trouble: Trouble) -> bool {
        match trouble {
            Trouble::Denied => self.outcome == PressOutcome::Denied,
            Trouble::Unanswered => self.outcome == PressOutcome::Unanswered,
            Trouble::Revoked => self.ended_by == Some(TurnEnd::Revoke),
            Trouble::Slow => !self.queued && exceeds(self.setup_time.or(self.access_time), SLOW),
            Trouble::NoSpeech => self.is_silent && self.has_rtp,
            Trouble::LateSpeech => {
                !self.queued && self.spoken.is_some() && exceeds(self.grant_to_first_rtp, LATE_SPEECH)
            }
            Trouble::Unheard => self.is_unheard,
            Trouble::Clipped => exceeds(self.clipped, CLIPPED),
            Trouble::Lossy => self.loss_percent.is_some_and(|percent| percent > LOSSY_PERCENT),
        }
    }

    pub fn row(&self, path: &str, call: u32) -> PressRow {
        PressRow {
            path: path.to_owned(),
            frame: self.frame,
            time: seconds(self.time),
            call,
            group: self.group.clone(),
            call_type: self.call_type.clone(),
            server: self.server.map(|server| server.to_string()),
            user: self.user.clone(),
            address: self.address.to_string(),
            implicit: self.implicit,
            priority: self.priority,
            sends: self.sends,
            outcome: self.outcome,
            queued: self.queued,
            cause: self.cause,
            holder: self.holder.clone(),
            access_time_ms: millis(self.access_time),
            setup_time_ms: millis(self.setup_time),
            queue_wait_ms: millis(self.queue_wait),
            grant_to_first_rtp_ms: millis(self.grant_to_first_rtp),
            talk_time_ms: millis(self.talk_time),
            ended_by: self.ended_by,
            speech_ms: millis(self.spoken.filter(|_| self.has_rtp)),
            loss_percent: self.loss_percent,
            listeners: self.listeners,
            heard_by: self.heard_by,
            clipped_ms: millis(self.clipped),
            mouth_to_ear_ms: millis(self.mouth_to_ear),
            missed_by: self.missed_by.clone(),
            findings: self.findings.clone(),
            trouble: self.troubles().collect(),
        }
    }
}
