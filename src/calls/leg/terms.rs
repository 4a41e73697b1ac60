//! What SIP says of a leg's call beside its SDP: the type of call, the participant's part in it, and how it has ended.

use crate::capture::time::{Nanos, Stamp};
use crate::wire::indicator::{BROADCAST, EMERGENCY, IMMINENT_PERIL, UPGRADES};
use crate::wire::sip::Indications;

/// The type of call, in the bits of the Floor Indicator. Of a type that is in neither set, SIP has said nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CallType {
    pub is: u16,
    pub is_not: u16,
}

impl CallType {
    /// The type once a request with these indications has been accepted.
    pub(in crate::calls) fn after(self, indications: Indications) -> Self {
        let mut next = self.without(indications.raised | indications.cancelled | indications.unreadable);
        next.is |= indications.raised;
        next.is_not |= indications.cancelled;
        // An emergency takes the place of imminent peril. Whether the server then keeps that bit is its own policy.
        if next.is & EMERGENCY != 0 { next.without(IMMINENT_PERIL) } else { next }
    }

    /// The type with nothing known of these bits.
    pub fn without(self, bits: u16) -> Self {
        Self { is: self.is & !bits, is_not: self.is_not & !bits }
    }

    /// The bits whose value SIP has settled. A floor message may start a broadcast in any call, so the B bit is never
    /// ruled out.
    pub fn known(self) -> u16 {
        self.is | self.is_not & !BROADCAST
    }

    /// The bits in which a Floor Indicator departs from this type.
    pub fn departure(self, indicator: u16) -> u16 {
        (self.is ^ indicator) & self.known()
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct CallTerms {
    pub call_type: CallType,
    /// The frame that settled the type of call, or 0 if none has.
    pub settled_in: u64,
    /// The time from which the type binds both ends. `NEVER` while a request to change it is open.
    pub binding_from: Nanos,
    pub is_ambient_listening: bool,
    /// The capture has the INVITE or the REFER that has started the call.
    pub is_set_up_seen: bool,
    /// The server has invited the participant, who is therefore not the initiator of the call.
    pub is_invited: bool,
    /// The frame in which the participant has asked for privacy.
    pub privacy_asked_in: Option<u64>,
}

impl CallTerms {
    /// The type that binds a floor message at the time `at`. Nothing is known of it while it is being changed.
    pub fn type_in_force(&self, at: Nanos) -> CallType {
        if at >= self.binding_from { self.call_type } else { CallType::default() }
    }

    /// The name of the type of call in a report. Of types that are combined, this is the most urgent.
    pub fn type_name(&self) -> &'static str {
        let names = [(EMERGENCY, "emergency"), (IMMINENT_PERIL, "imminent-peril"), (BROADCAST, "broadcast")];
        let otherwise = if self.is_ambient_listening { "ambient-listening" } else { "normal" };
        names.into_iter().find(|(bit, _)| self.call_type.is & bit != 0).map_or(otherwise, |(_, name)| name)
    }
}

/// The message that has ended a call for one participant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EndedBy {
    ParticipantsBye,
    ServersBye,
    Disconnect,
    Refer,
}

impl EndedBy {
    /// The name in a report.
    pub fn name(self) -> &'static str {
        match self {
            Self::ParticipantsBye => "participant-bye",
            Self::ServersBye => "server-bye",
            Self::Disconnect => "disconnect",
            Self::Refer => "refer",
        }
    }
}

/// The end of a leg's call.
#[derive(Clone, Copy, Debug)]
pub struct CallEnd {
    /// The frame that ended the call.
    pub stamp: Stamp,
    pub by: EndedBy,
    /// Until this time, floor messages and RTP that were already on their way may still pass.
    pub grace_until: Nanos,
    /// RTP from the participant has been reported for outlasting that time.
    pub has_late_speech: bool,
}

/// What the server's Floor Indicators on a leg have said of an upgrade to an emergency or imminent peril call.
#[derive(Clone, Copy, Debug, Default)]
pub struct IndicatedUpgrade {
    /// The two bits in the latest Floor Indicator.
    bits: Option<u16>,
    raised_at: Option<Nanos>,
}

impl IndicatedUpgrade {
    pub(super) fn on_indicator(&mut self, indicator: u16, now: Nanos) {
        let bits = indicator & UPGRADES;
        if self.bits.replace(bits).is_some_and(|before| bits & !before != 0) {
            self.raised_at = Some(now);
        }
    }

    pub fn is_set(self) -> bool {
        self.bits.is_some_and(|bits| bits != 0)
    }

    /// When a Floor Indicator last had one of the bits that the one before it lacked.
    pub fn raised_at(self) -> Option<Nanos> {
        self.raised_at
    }
}
