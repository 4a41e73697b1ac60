//! What a diagram says of a burst that has not reached all its listeners.

use super::chart::{Chart, ChartBurst, ChartRow, ChartRowContent};
use crate::calls::Role;
use crate::rules::counted;
use std::collections::BTreeMap;

/// A listener that has missed all but so many seconds of a burst was sent none of it.
const ROUNDING: f64 = 0.001;

/// The words for a row.
pub struct Label {
    pub text: String,
    /// The row is a message that was lost, or a burst that no listener was sent whole. That only some have missed it
    /// may be no fault, since they may have left unseen.
    pub is_missed: bool,
}

pub struct Forwarding<'a> {
    chart: &'a Chart,
    by_talker: BTreeMap<usize, Vec<&'a ChartBurst>>,
}

/// What one listener was owed of a burst, in seconds.
#[derive(Default)]
struct Share {
    spoken: f64,
    missed: f64,
    /// The capture may lack the listener's RTP.
    is_unseen: bool,
}

impl<'a> Forwarding<'a> {
    pub fn new(chart: &'a Chart) -> Self {
        let mut by_talker: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for speech in &chart.speeches {
            by_talker.entry(speech.talker).or_default().push(speech);
        }
        Self { chart, by_talker }
    }

    /// "RTP x201, 4.0 s, sent on to nobody". Any other row has its own label.
    pub fn label(&self, row: &ChartRow) -> Label {
        let shares = self.shares(row);
        let count = |fits: fn(&Share) -> bool| shares.values().filter(|share| fits(share)).count();
        let unsent = count(|it| it.missed > 0.0 && it.missed + ROUNDING >= it.spoken);
        let cut = count(|it| it.missed > 0.0) - unsent;
        let unseen = count(|it| it.is_unseen && it.missed == 0.0);
        let mut text = row.label();
        if unsent > 0 && unsent == shares.len() {
            text += ", sent on to nobody";
        } else {
            for (count, what) in [(unsent, "not sent on to"), (cut, "cut short for"), (unseen, "not seen going on to")]
            {
                text.extend((count > 0).then(|| format!(", {what} {count} of {}", counted(shares.len(), "listener"))));
            }
        }
        Label { text, is_missed: !shares.is_empty() && unsent + cut == shares.len() || row.is_lost() }
    }

    /// By listener. Empty unless the row is a burst that its recipient has to pass on.
    fn shares(&self, row: &ChartRow) -> BTreeMap<usize, Share> {
        let mut shares: BTreeMap<usize, Share> = BTreeMap::new();
        let ChartRowContent::Burst { to, until, .. } = row.what else { return shares };
        // The speech that a relay gets from its server is listed under the relay.
        let is_to_relay =
            [Role::Participating.name(), Role::NonControlling.name()].contains(&self.chart.parties[to].role);
        let is_from_server =
            [Role::Server.name(), Role::Controlling.name()].contains(&self.chart.parties[row.party].role);
        let talker = if is_to_relay && is_from_server { to } else { row.party };
        if self.chart.parties[to].role == Role::Participant.name() {
            return shares;
        }
        let speeches = self.by_talker.get(&talker).into_iter().flatten();
        for reception in speeches.filter(|it| (row.time..=until).contains(&it.time)).flat_map(|it| &it.listeners) {
            let share = shares.entry(reception.listener).or_default();
            share.spoken += reception.spoken;
            share.missed += reception.missed.unwrap_or(0.0);
            share.is_unseen |= reception.missed.is_none();
        }
        shares
    }
}
