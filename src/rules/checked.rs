//! On how many occasions each rule was decided, either way.

use super::catalogue::Rule::{self, *};
use crate::replay::{Kept, Owed};
use crate::wire::Kind;

/// The rules that each readable message is held to by itself.
const CODING: [Rule; 6] =
    [MalformedMessage, UnknownSubtype, UnknownField, MissingField, InvalidFieldValue, DuplicateField];

/// The rule that a duty comes under.
pub fn rule_of(owed: Owed) -> Rule {
    match owed {
        Owed::Ack(_) => MissingAck,
        Owed::Answer(Kind::Request) | Owed::ImplicitAnswer => UnansweredRequest,
        Owed::Answer(Kind::Release) => UnansweredRelease,
        Owed::Answer(_) => UnansweredPositionRequest,
        Owed::Notice(Kind::Taken) | Owed::Greeting => MissingTaken,
        Owed::Notice(_) => MissingIdle,
        Owed::Release => MissingRelease,
        Owed::Revoke => TalkTimeExceeded,
        Owed::Rebuke => MissingRevoke,
        Owed::Expiry(timer, 2..) if timer.default_limit().is_some() => RetransmitLimit,
        Owed::Expiry(..) => TimerMismatch,
        Owed::Forward(_) => RelayNotForwarded,
        Owed::Disconnect => MissingDisconnect,
    }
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

    pub fn on_kept(&mut self, kept: Kept) {
        let rules: &[Rule] = match kept {
            Kept::Duty(Owed::Release) => &[MissingRelease, RevokeIgnored],
            Kept::Duty(owed) => &[rule_of(owed)],
            Kept::Message => &[IllegalTransition, WrongDirection, WrongSsrc],
            Kept::Ack => &[AckTypeMismatch, AckSourceMismatch, UnsolicitedAck],
            Kept::Number => &[StaleSequenceNumber],
            Kept::Renumbered => &[IdleNotRenumbered],
            Kept::Repeat => &[RetransmitLimit],
            Kept::AskedGrant => &[UnsolicitedGrant],
            Kept::SoleGrant => &[DoubleGrant],
            Kept::Announcement => &[WrongAnnouncement],
            Kept::Name => &[TakenWrongParty, WrongAnnouncement],
            Kept::Cause => &[WrongCause],
            Kept::CallType => &[CallTypeMismatch],
            Kept::QueueServed => &[QueueOrder, QueueDropped],
            Kept::Position => &[WrongQueuePosition],
            Kept::Burst => &[MediaWithoutFloor],
            Kept::Turn => &[FloorWithdrawn, FloorNotFreed],
            Kept::DualBit => &[DualFloorIndicator],
            Kept::PassedDown => &[RelayTrackInfo, RelayAckBit],
            Kept::Subchannel => &[MbmsAckBit, MbmsDuplicate, MbmsUnicastMessage],
            Kept::Arbitration => &[GrantFromNonArbitrator],
            Kept::Priority => &[PriorityAboveNegotiated],
            Kept::Queueing => &[QueueingNotNegotiated],
            Kept::Speech => &[SpeechNotForwarded],
            Kept::Confined => &[SpeechLeaked],
            Kept::SpokenTurn => &[TakenWithoutSpeech],
            Kept::Timer => &[TimerMismatch],
            Kept::SetUp => &[InvalidSdpAnswer, WrongPort],
            Kept::CallEnd => &[MessageAfterRelease],
            Kept::Disconnect => &[SessionIdentityMismatch],
        };
        rules.iter().for_each(|&rule| self.add(rule));
    }

    /// Each rule of the protocol with its count, where so many messages could be read.
    pub fn counts(&self, readable: u64) -> impl Iterator<Item = (Rule, u64)> {
        let of_protocol = Rule::ALL.iter().copied().filter(|rule| rule.info().basis.is_some());
        of_protocol.map(move |rule| (rule, if CODING.contains(&rule) { readable } else { self.0[rule as usize] }))
    }
}
