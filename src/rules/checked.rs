//! On how many occasions each rule was decided, either way.

use super::catalogue::Rule::{self, *};
use crate::replay::{Kept, KeptCounts, Owed};

/// The rules that each readable message is held to by itself.
const CODING: [Rule; 6] =
    [MalformedMessage, UnknownSubtype, UnknownField, MissingField, InvalidFieldValue, DuplicateField];

/// The rules that each occasion decides.
const DECIDED: [(Kept, &[Rule]); Kept::COUNT] = [
    (Kept::Acknowledged, &[MissingAck]),
    (Kept::RequestAnswered, &[UnansweredRequest]),
    (Kept::ReleaseAnswered, &[UnansweredRelease]),
    (Kept::PositionTold, &[UnansweredPositionRequest]),
    (Kept::TakenTold, &[MissingTaken]),
    (Kept::IdleTold, &[MissingIdle]),
    (Kept::Released, &[MissingRelease, RevokeIgnored]),
    (Kept::Revoked, &[TalkTimeExceeded]),
    (Kept::Rebuked, &[MissingRevoke]),
    (Kept::Forwarded, &[RelayNotForwarded]),
    (Kept::Disconnected, &[MissingDisconnect]),
    (Kept::Message, &[IllegalTransition, WrongDirection, WrongSsrc]),
    (Kept::Ack, &[AckTypeMismatch, AckSourceMismatch, UnsolicitedAck]),
    (Kept::Number, &[StaleSequenceNumber]),
    (Kept::Renumbered, &[IdleNotRenumbered]),
    (Kept::Repeat, &[RetransmitLimit]),
    (Kept::AskedGrant, &[UnsolicitedGrant]),
    (Kept::SoleGrant, &[DoubleGrant]),
    (Kept::Announcement, &[WrongAnnouncement]),
    (Kept::Name, &[TakenWrongParty, WrongAnnouncement]),
    (Kept::Cause, &[WrongCause]),
    (Kept::CallType, &[CallTypeMismatch]),
    (Kept::QueueServed, &[QueueOrder, QueueDropped]),
    (Kept::Position, &[WrongQueuePosition]),
    (Kept::Burst, &[MediaWithoutFloor]),
    (Kept::Turn, &[FloorWithdrawn, FloorNotFreed]),
    (Kept::DualBit, &[DualFloorIndicator]),
    (Kept::PassedDown, &[RelayTrackInfo, RelayAckBit]),
    (Kept::Subchannel, &[MbmsAckBit, MbmsDuplicate, MbmsUnicastMessage]),
    (Kept::Arbitration, &[GrantFromNonArbitrator]),
    (Kept::Priority, &[PriorityAboveNegotiated]),
    (Kept::Queueing, &[QueueingNotNegotiated]),
    (Kept::Speech, &[SpeechNotForwarded]),
    (Kept::Confined, &[SpeechLeaked]),
    (Kept::SpokenTurn, &[TakenWithoutSpeech]),
    (Kept::Timer, &[TimerMismatch]),
    (Kept::SetUp, &[InvalidSdpAnswer, WrongPort]),
    (Kept::CallEnd, &[MessageAfterRelease]),
    (Kept::Disconnect, &[SessionIdentityMismatch]),
];

/// The rule that a duty comes under.
pub fn rule_of(owed: Owed) -> Rule {
    let (_, rules) = DECIDED.iter().find(|(kept, _)| *kept == Kept::duty(owed)).expect("each occasion is listed");
    rules[0]
}

#[derive(Clone, Debug)]
pub struct Checked([u64; Rule::ALL.len()]);

impl Default for Checked {
    fn default() -> Self {
        Self([0; Rule::ALL.len()])
    }
}

impl Checked {
    pub fn add(&mut self, rule: Rule) {
        self.0[rule as usize] += 1;
    }

    pub fn add_kept(&mut self, counts: &KeptCounts) {
        for (kept, rules) in DECIDED {
            rules.iter().for_each(|&rule| self.0[rule as usize] += counts.of(kept));
        }
    }

    /// Each rule of the protocol with its count, where so many messages could be read.
    pub fn counts(&self, readable: u64) -> impl Iterator<Item = (Rule, u64)> {
        let of_protocol = Rule::ALL.iter().copied().filter(|rule| rule.info().basis.is_some());
        of_protocol.map(move |rule| (rule, if CODING.contains(&rule) { readable } else { self.0[rule as usize] }))
    }
}
