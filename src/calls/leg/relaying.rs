//! A leg's place at a relay, which is a participating function (6.4) or a non-controlling function (6.5).
//!
//! A relay is the client of an *upper* leg, towards the controlling function, and the server of *lower* legs, towards
//! the participants. The upper leg of a non-controlling function is a *non-controlling leg*. That leg carries the
//! messages of many *served participants*, told apart by their Track Info references. Each reference gets a leg of
//! its own, with the addresses of the non-controlling leg.

use super::{Leg, LegKey};
use crate::calls::party::{Role, Side};

#[derive(Clone, Debug, Default)]
pub(super) struct RelayLinks {
    track_info: TrackInfoUse,
    /// The first Track Info reference on a leg whose client has sent messages without any.
    unexpected_reference: Option<u32>,
    /// Where the leg's server is a relay: the leg on which that relay gets what it passes down.
    upper: Option<LegKey>,
    /// Where the leg's client is a relay: the lower leg that was last matched with this one.
    latest_lower: Option<LegKey>,
    /// The legs and the subchannel that have had this leg as their upper leg.
    lower_legs: Vec<LegKey>,
}

/// What Track Info references show about a leg.
#[derive(Clone, Debug, Default)]
enum TrackInfoUse {
    #[default]
    Unknown,
    /// The client has sent a request or a release without a reference, so it is no non-controlling function.
    Absent,
    /// This is a non-controlling leg, and these are the legs of its served participants.
    Serves(Vec<LegKey>),
    /// This is the leg of a served participant, whose messages pass on the given non-controlling leg.
    ServedOn(LegKey),
}

impl Leg {
    pub fn is_relay(&self, side: Side) -> bool {
        self.end(side).is_relay
    }

    /// For the leg of a served participant, the non-controlling leg that carries its messages.
    pub fn non_controlling_leg(&self) -> Option<LegKey> {
        match self.relay_links.track_info {
            TrackInfoUse::ServedOn(non_controlling_leg) => Some(non_controlling_leg),
            _ => None,
        }
    }

    /// Whether this leg stands for one Track Info reference on a non-controlling leg.
    pub fn is_served_participant(&self) -> bool {
        self.non_controlling_leg().is_some()
    }

    /// Whether Track Info references have been seen on this leg, and have got legs of their own.
    pub fn carries_references(&self) -> bool {
        matches!(self.relay_links.track_info, TrackInfoUse::Serves(_))
    }

    /// Whether the leg either carries Track Info references or stands for one.
    pub(in crate::calls) fn uses_references(&self) -> bool {
        self.carries_references() || self.is_served_participant()
    }

    /// Whether the leg carries what a non-controlling function gets for all its participants. The client's role may be
    /// known before any Track Info reference is seen.
    pub fn is_non_controlling_leg(&self) -> bool {
        self.role(Side::Client) == Role::NonControlling && !self.is_served_participant()
    }

    /// The legs of the Track Info references on this leg. Some of them may be closed.
    pub fn served_participants(&self) -> &[LegKey] {
        match &self.relay_links.track_info {
            TrackInfoUse::Serves(participants) => participants,
            _ => &[],
        }
    }

    /// Where the leg's server is a relay: the leg on which that relay gets what it passes down.
    pub fn upper_leg(&self) -> Option<LegKey> {
        self.relay_links.upper
    }

    /// Where the leg's client is a relay: the lower leg that was last matched with this one.
    pub fn latest_lower_leg(&self) -> Option<LegKey> {
        self.relay_links.latest_lower
    }

    /// The legs and the subchannel that have had this leg as their upper leg. Some may be closed, or have another now.
    pub fn lower_legs(&self) -> &[LegKey] {
        &self.relay_links.lower_legs
    }

    pub(in crate::calls) fn mark_relay(&mut self, side: Side) {
        self.end_mut(side).is_relay = true;
    }

    pub(in crate::calls) fn set_upper_leg(&mut self, upper: LegKey) {
        self.relay_links.upper = Some(upper);
    }

    pub(in crate::calls) fn set_latest_lower_leg(&mut self, lower: LegKey) {
        self.relay_links.latest_lower = Some(lower);
    }

    pub(in crate::calls) fn lower_legs_mut(&mut self) -> &mut Vec<LegKey> {
        &mut self.relay_links.lower_legs
    }

    /// A request or a release has been attributed to this leg itself, and not to one of its references.
    pub(super) fn on_message_without_reference(&mut self) {
        let is_unknown = matches!(self.relay_links.track_info, TrackInfoUse::Unknown);
        if is_unknown && self.role(Side::Client) != Role::NonControlling {
            self.relay_links.track_info = TrackInfoUse::Absent;
        }
    }

    pub(in crate::calls) fn has_sent_without_reference(&self) -> bool {
        matches!(self.relay_links.track_info, TrackInfoUse::Absent)
    }

    /// Whether a Track Info reference is a plain participant's mistake, and no sign of a non-controlling function: the
    /// client has sent messages without a reference, and the leg has had no other reference. Remembers the first.
    pub(in crate::calls) fn takes_reference_for_mistake(&mut self, reference: u32) -> bool {
        self.has_sent_without_reference()
            && !self.is_relay(Side::Client)
            && self.role(Side::Client) == Role::Participant
            && *self.relay_links.unexpected_reference.get_or_insert(reference) == reference
    }

    /// Makes this a non-controlling leg, if it is not one yet, with these served participants.
    pub(in crate::calls) fn set_served_participants(&mut self, participants: Vec<LegKey>) {
        self.end_mut(Side::Client).party.role = Role::NonControlling;
        self.relay_links.track_info = TrackInfoUse::Serves(participants);
    }

    /// Takes the list of served participants out, so that the caller can change it and set it again.
    pub(in crate::calls) fn take_served_participants(&mut self) -> Vec<LegKey> {
        match &mut self.relay_links.track_info {
            TrackInfoUse::Serves(participants) => std::mem::take(participants),
            _ => Vec::new(),
        }
    }

    pub(super) fn inherit_served_participants(&mut self, old: &mut Self) {
        if old.carries_references() {
            self.relay_links.track_info = std::mem::take(&mut old.relay_links.track_info);
        }
    }

    pub(in crate::calls) fn become_served_participant(&mut self, non_controlling_leg: LegKey) {
        self.relay_links.track_info = TrackInfoUse::ServedOn(non_controlling_leg);
        self.may_be_off_network = false;
        // The function acts for the participant on this leg, whether or not the capture shows the lower leg.
        let client = self.end_mut(Side::Client);
        client.party.role = Role::NonControlling;
        client.is_relay = true;
    }

    /// The supposed served participant has turned out to be a plain participant that once sent Track Info.
    pub(super) fn become_direct_participant(&mut self) {
        self.relay_links.track_info = TrackInfoUse::Absent;
        let client = self.end_mut(Side::Client);
        client.party.role = Role::Participant;
        client.is_relay = false;
    }
}
