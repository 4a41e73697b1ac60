//! The figures of a call, a file or a run, and how they are added up.

use super::counts::Counts;
use super::distribution::{Distribution, Histogram};
use crate::replay::Measure;
use crate::report::presses::{PressOutcome, Trouble};
use serde::{Deserialize, Serialize};
use std::borrow::Borrow;
use std::collections::BTreeMap;

/// The keys of the measures, and their names in words, in the order of `replay::Measure`.
pub const MEASURES: [(&str, &str); Measure::COUNT] = [
    ("access_time_ms", "access time"),
    ("queue_wait_ms", "queue wait"),
    ("ack_delay_ms", "ack delay"),
    ("release_to_idle_ms", "release to idle"),
    ("grant_to_first_rtp_ms", "grant to first RTP"),
    ("talk_time_ms", "talk time"),
    ("forwarding_delay_ms", "forwarding delay"),
    ("speech_clipped_ms", "speech clipped"),
    ("request_to_speech_ms", "request to speech"),
    ("setup_time_ms", "set-up time"),
    ("late_entry_ms", "late entry"),
    ("mouth_to_ear_ms", "mouth to ear"),
];
/// KPI 1 of TS 22.179, in microseconds.
const ACCESS_TARGET: u64 = 300_000;
/// In the order of `calls::Side`, by who sends.
pub const DIRECTIONS: [&str; 2] = ["uplink", "downlink"];

/// RTP packets, by their sequence numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Loss {
    pub received: u64,
    pub lost: u64,
    /// Of the two together, rounded up to four decimals; null without packets.
    pub percent: Option<f64>,
}

impl Loss {
    pub fn add(&mut self, received: u64, lost: u64) {
        (self.received, self.lost) = (self.received.saturating_add(received), self.lost.saturating_add(lost));
        let sent = u128::from(self.received) + u128::from(self.lost);
        self.percent = (sent > 0).then(|| (u128::from(self.lost) * 1_000_000).div_ceil(sent) as f64 / 1e4);
    }
}

/// How many samples of a measure have met a target.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Share {
    pub count: u64,
    pub of: u64,
    /// Rounded down to two decimals; null without samples.
    pub percent: Option<f64>,
}

impl Share {
    fn within(measure: &Distribution, micros: u64) -> Self {
        let count = measure.count_within(micros);
        let of = measure.count;
        Self { count, of, percent: (of > 0).then(|| (u128::from(count) * 10_000 / u128::from(of)) as f64 / 100.0) }
    }
}

/// One timer of one party.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct TimerUse {
    /// Such as `T101`.
    pub timer: String,
    /// A participant's user, if the capture has it; otherwise the party's IP address.
    pub party: String,
    /// How long it ran until it expired.
    pub duration_ms: Distribution,
    /// The most sends in one run of repeats, the first included: the least that its counter can be.
    pub sends: Option<u32>,
}

/// A `TimerUse` in the making.
#[derive(Default)]
pub struct TimerSum {
    pub durations: Histogram,
    pub sends: Option<u32>,
}

/// The figures of a call, a file or a run.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Figures {
    /// From the first Floor Request of an attempt to Floor Granted, unless it was queued or abandoned.
    pub access_time_ms: Distribution,
    /// From the first Floor Queue Position Info to Floor Granted.
    pub queue_wait_ms: Distribution,
    /// From a message with the ack bit to its Ack.
    pub ack_delay_ms: Distribution,
    /// From the first Floor Release to the Floor Idle, Taken or Release Multi Talker that answers it.
    pub release_to_idle_ms: Distribution,
    /// From Floor Granted to the talker's first RTP packet.
    pub grant_to_first_rtp_ms: Distribution,
    /// From Floor Granted to the Floor Release, or to the message that takes the floor away.
    pub talk_time_ms: Distribution,
    /// From the talker's packet to a listener's copy of it, at the start of each burst.
    #[serde(default)]
    pub forwarding_delay_ms: Distribution,
    /// The speech that a listener is not sent at the start of a burst.
    #[serde(default)]
    pub speech_clipped_ms: Distribution,
    /// From the first Floor Request of an attempt that was not queued to each listener's first RTP packet.
    #[serde(default)]
    pub request_to_speech_ms: Distribution,
    /// From the SIP request with an implicit request to its grant, unless it was queued (KPI 2 of TS 22.179).
    #[serde(default)]
    pub setup_time_ms: Distribution,
    /// From the SIP request of one who joins during a turn to the first RTP packet that it is sent (KPI 4).
    #[serde(default)]
    pub late_entry_ms: Distribution,
    /// For each press: from the talker's capture point to the slowest of the listeners' (KPI 3). Needs both captures.
    #[serde(default)]
    pub mouth_to_ear_ms: Distribution,
    /// The share of `access_time_ms` that is at most 300 ms (KPI 1).
    #[serde(default)]
    pub access_within_300_ms: Share,
    /// The rows of `presses`.
    #[serde(default)]
    pub presses: u64,
    /// With every outcome, and every kind of trouble, even if its count is 0.
    #[serde(default)]
    #[cfg_attr(test, schemars(with = "BTreeMap<String, u64>"))]
    pub presses_by_outcome: Counts<PressOutcome>,
    #[serde(default)]
    #[cfg_attr(test, schemars(with = "BTreeMap<String, u64>"))]
    pub presses_by_trouble: Counts<Trouble>,
    /// Of the RTP from participants, and of the RTP to them.
    #[serde(default)]
    pub uplink_loss: Loss,
    #[serde(default)]
    pub downlink_loss: Loss,
    /// What each party was seen to use, by timer and party.
    #[serde(default)]
    pub timers: Vec<TimerUse>,
    pub messages: u64,
    /// Messages that repeat an earlier one.
    pub repeats: u64,
    pub messages_by_type: BTreeMap<String, u64>,
    /// By the number of the Reject Cause; `none` where there is none to read.
    pub denies_by_cause: BTreeMap<String, u64>,
    pub revokes_by_cause: BTreeMap<String, u64>,
    pub findings_by_rule: BTreeMap<String, u64>,
}

impl Figures {
    /// In the order of `MEASURES`.
    pub fn measures(&self) -> [&Distribution; Measure::COUNT] {
        [
            &self.access_time_ms,
            &self.queue_wait_ms,
            &self.ack_delay_ms,
            &self.release_to_idle_ms,
            &self.grant_to_first_rtp_ms,
            &self.talk_time_ms,
            &self.forwarding_delay_ms,
            &self.speech_clipped_ms,
            &self.request_to_speech_ms,
            &self.setup_time_ms,
            &self.late_entry_ms,
            &self.mouth_to_ear_ms,
        ]
    }

    /// In the order of `DIRECTIONS`.
    pub fn losses(&self) -> [Loss; 2] {
        [self.uplink_loss, self.downlink_loss]
    }

    /// Each table of counts: what it counts, what it counts by, and the counts.
    pub fn tallies(&self) -> [(&'static str, &'static str, &BTreeMap<String, u64>); 4] {
        [
            ("messages", "type", &self.messages_by_type),
            ("denies", "cause", &self.denies_by_cause),
            ("revokes", "cause", &self.revokes_by_cause),
            ("findings", "rule", &self.findings_by_rule),
        ]
    }

    /// The counts of presses: what they are counted by, and each name with its count.
    pub fn press_tallies(&self) -> [(&'static str, Vec<(&'static str, u64)>); 2] {
        [("outcome", self.presses_by_outcome.named().collect()), ("trouble", self.presses_by_trouble.named().collect())]
    }

    pub fn sum<T: Borrow<Self>>(parts: impl IntoIterator<Item = T>) -> Self {
        let mut sum = FiguresSum::default();
        for part in parts {
            sum.add(part.borrow());
        }
        sum.finish()
    }
}

/// `Figures` in the making.
#[derive(Default)]
pub struct FiguresSum {
    pub histograms: [Histogram; Measure::COUNT],
    pub losses: [Loss; 2],
    pub outcomes: Counts<PressOutcome>,
    pub troubles: Counts<Trouble>,
    /// By the length of the timer's name, which puts T20 before T100, then by that name and by party.
    timers: BTreeMap<(usize, String, String), TimerSum>,
    pub messages: u64,
    pub repeats: u64,
    /// In the order of `Figures::tallies`.
    pub tallies: [BTreeMap<String, u64>; 4],
}

impl FiguresSum {
    pub fn add_timer(&mut self, timer: &str, party: &str, durations: &Distribution, sends: Option<u32>) {
        let sum = self.timers.entry((timer.len(), timer.into(), party.into())).or_default();
        sum.durations.add(durations);
        sum.sends = sum.sends.max(sends);
    }

    pub fn add(&mut self, part: &Figures) {
        for (histogram, measure) in self.histograms.iter_mut().zip(part.measures()) {
            histogram.add(measure);
        }
        for (sum, loss) in self.losses.iter_mut().zip(part.losses()) {
            sum.add(loss.received, loss.lost);
        }
        self.outcomes.add_all(&part.presses_by_outcome);
        self.troubles.add_all(&part.presses_by_trouble);
        for it in part.timers.iter() {
            self.add_timer(&it.timer, &it.party, &it.duration_ms, it.sends);
        }
        self.messages = self.messages.saturating_add(part.messages);
        self.repeats = self.repeats.saturating_add(part.repeats);
        for (tally, (_, _, counts)) in self.tallies.iter_mut().zip(part.tallies()) {
            for (key, &count) in counts {
                let total = tally.entry(key.clone()).or_default();
                *total = total.saturating_add(count);
            }
        }
    }

    pub fn finish(self) -> Figures {
        let mut figures = Figures { messages: self.messages, repeats: self.repeats, ..Figures::default() };
        [
            figures.access_time_ms,
            figures.queue_wait_ms,
            figures.ack_delay_ms,
            figures.release_to_idle_ms,
            figures.grant_to_first_rtp_ms,
            figures.talk_time_ms,
            figures.forwarding_delay_ms,
            figures.speech_clipped_ms,
            figures.request_to_speech_ms,
            figures.setup_time_ms,
            figures.late_entry_ms,
            figures.mouth_to_ear_ms,
        ] = self.histograms.each_ref().map(Histogram::distribution);
        figures.access_within_300_ms = Share::within(&figures.access_time_ms, ACCESS_TARGET);
        figures.presses = self.outcomes.total();
        figures.presses_by_outcome = self.outcomes;
        figures.presses_by_trouble = self.troubles;
        [figures.uplink_loss, figures.downlink_loss] = self.losses;
        [figures.messages_by_type, figures.denies_by_cause, figures.revokes_by_cause, figures.findings_by_rule] =
            self.tallies;
        let timers = self.timers.into_iter().map(|((_, timer, party), TimerSum { durations, sends })| TimerUse {
            timer,
            party,
            duration_ms: durations.distribution(),
            sends,
        });
        Figures { timers: timers.collect(), ..figures }
    }
}

/// `Figures` at rest, in few octets, since a capture can have tens of thousands of calls.
#[derive(Clone, Debug, PartialEq)]
pub struct PackedFigures(Box<[u8]>);

impl PackedFigures {
    pub fn new(figures: &Figures) -> Self {
        Self(postcard::to_stdvec(figures).expect("figures have only what postcard writes").into())
    }

    pub fn get(&self) -> Figures {
        postcard::from_bytes(&self.0).expect("postcard reads what it has written")
    }
}

impl Serialize for PackedFigures {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.get().serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for PackedFigures {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Figures::deserialize(deserializer).map(|figures| Self::new(&figures))
    }
}
