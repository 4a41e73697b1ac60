//! Who was owed the speech of a turn, and how much of it was each sent?

use super::press::{CLIPPED, Press, name_of};
use crate::calls::{Leg, LegId, LegKey, Legs, Role, RtpAmount, Side};
use crate::capture::time::{LONG_AGO, Nanos};
use crate::replay::Reception;
use crate::report::stats::Loss;
use crate::rule::Rule;
use std::collections::BTreeMap;

const MAX_NAMED: usize = 10;

#[derive(Default)]
struct Listener {
    /// False for a participant that was not told of the talker, and may have left the call unseen.
    is_owed: bool,
    /// Whether the listener was sent any of the speech. `None` if the capture may lack that.
    was_sent: Option<bool>,
    /// The replay has compared some burst with what this listener was sent.
    is_compared: bool,
    /// The most that is missing at the start or the end of a burst. A burst that is missing as a whole counts too.
    clipped: Nanos,
    loss: Loss,
    /// Kept only for a listener who may have missed something.
    name: Option<String>,
}

#[derive(Default)]
pub struct Hearing {
    listeners: BTreeMap<LegId, Listener>,
    /// The longest of any burst and listener.
    mouth_to_ear: Option<Nanos>,
}

pub fn add_loss(loss: &mut Loss, amount: RtpAmount) {
    loss.add(amount.packets.max(0) as u64, amount.lost.max(0) as u64);
}

/// Whether the capture would have the RTP that a listener has been sent `since` that time.
fn would_show_rtp(legs: &Legs<'_>, key: LegKey, since: Nanos) -> bool {
    let leg = &legs[key];
    let has_got_rtp = |leg: &Leg| leg.downlink_rtp().amount().packets > 0;
    if legs.may_listen_to_mbms(leg) {
        return false;
    }
    if has_got_rtp(leg) {
        return legs.unattributed_rtp_at(leg) < since;
    }
    let is_stream_known = leg.uplink_rtp().is_proven() || leg.sdp().is_some();
    is_stream_known
        && legs.unattributed_rtp_at(leg) == LONG_AGO
        && legs.prominent_members_with(key).into_iter().any(|member| has_got_rtp(&legs[member]))
}

impl Hearing {
    /// The replay has compared a burst with what one listener was sent.
    pub fn on_reception(&mut self, legs: &Legs<'_>, reception: &Reception) {
        let Some(leg) = legs.get(reception.listener) else { return };
        self.mouth_to_ear = self.mouth_to_ear.max(reception.mouth_to_ear);
        let listener = self.listeners.entry(leg.id()).or_default();
        if !std::mem::replace(&mut listener.is_compared, true) {
            listener.was_sent = None;
        }
        listener.is_owed = true;
        add_loss(&mut listener.loss, reception.amount);
        if reception.is_sent {
            listener.was_sent = Some(true);
            listener.clipped = listener.clipped.max(reception.clipped);
        } else if !reception.may_be_buffered && would_show_rtp(legs, reception.listener, reception.first_at) {
            listener.was_sent.get_or_insert(false);
            listener.clipped = listener.clipped.max(reception.spoken);
        }
        if !reception.is_sent || listener.clipped > CLIPPED {
            listener.name.get_or_insert_with(|| name_of(leg));
        }
    }

    /// The turn of `talker`, whose speech began at `since`, ends. The replay compares speech only for the listeners who
    /// were told of the talker, so here the other participants of the call are looked at too.
    pub fn on_end_of_turn(&mut self, legs: &Legs<'_>, talker: LegKey, since: Nanos) {
        for &key in legs.members(legs.call(talker)).iter().filter(|&&key| key != talker) {
            let leg = &legs[key];
            let can_listen = leg.role(Side::Client) != Role::OffNetwork
                && !leg.is_served_participant()
                && !leg.is_relay(Side::Client)
                && !leg.downlink_rtp().has_declined_since(since);
            if !can_listen || leg.has_ended() || leg.uplink_rtp().last().at > since {
                continue;
            }
            let listener = self.listeners.entry(leg.id()).or_default();
            if listener.is_compared {
                continue;
            }
            if leg.downlink_rtp().last().at > since {
                listener.is_owed = true;
                listener.was_sent = Some(true);
            } else if would_show_rtp(legs, key, since) {
                listener.was_sent = Some(false);
                listener.name = Some(name_of(leg));
            }
        }
    }

    /// A finding on a listener's leg has had its doubts settled, which may be those that are left here.
    pub fn on_finding(&mut self, listener: LegId, rule: Rule) {
        match rule {
            Rule::MissingTaken => self.listeners.entry(listener).or_default().is_owed = true,
            Rule::SpeechNotForwarded => {
                self.listeners.entry(listener).and_modify(|it| it.was_sent = it.was_sent.or(Some(false)));
            }
            _ => {}
        }
    }

    pub fn fill(&self, press: &mut Press) {
        let owed = || self.listeners.values().filter(|listener| listener.is_owed);
        let sent = || owed().filter(|listener| listener.was_sent == Some(true));
        let is_unheard = |listener: &Listener| listener.was_sent == Some(false);
        press.listeners = Some(owed().count() as u32).filter(|&count| count > 0);
        let is_known = press.listeners.is_some() && owed().all(|listener| listener.was_sent.is_some());
        press.heard_by = is_known.then(|| sent().count() as u32);
        press.mouth_to_ear = self.mouth_to_ear;
        press.is_unheard = owed().any(is_unheard);
        press.clipped = sent().filter(|listener| listener.is_compared).map(|listener| listener.clipped).max();
        let losses = sent().filter_map(|listener| listener.loss.percent);
        press.loss_percent = losses.chain(press.loss_percent).reduce(f64::max);
        let missed = owed().filter(|listener| is_unheard(listener) || listener.clipped > CLIPPED);
        press.missed_by = missed.filter_map(|listener| listener.name.clone()).take(MAX_NAMED).collect();
    }
}
