//! A violation that the replay suspects: where, by whom, and on what evidence.

use super::duty::{Omission, UnmetDuty, WrongAck, repeat_timer_of};
use super::violation::Violation;
use crate::calls::{Leg, LegId, LegKey, Legs, Party, Role, Side};
use crate::capture::time::{Nanos, Stamp};
use crate::machine::participant::TALKING;
use crate::machine::{Event, Machine, States, participant, towards};
use crate::wire::{Kind, Protocol};

/// What a frame that is cited as evidence shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EvidenceRole {
    Grant,
    Release,
    /// The message by which the server ends a turn.
    Withdrawal,
    /// The first Floor Idle after a turn.
    Freed,
    /// A packet that meets a step of a test file.
    MetStep,
    FirstMedia,
    LatestMedia,
    Repeat,
    /// The message whose sequence number the suspected one is compared with.
    EarlierNumber,
    /// The message with the ack bit.
    AckRequest,
    /// A request that was later passed over enters the queue.
    OvertakenQueued,
    /// The request that was later granted enters the queue.
    GranteeQueued,
    /// Another participant is told the same queue position.
    OtherPosition,
    /// One of two requests with the same position enters the queue.
    Queued,
    /// A dual floor starts or ends.
    DualChange,
    /// The message as it came into a relay.
    Inbound,
    /// A relay acknowledges the message in its own name.
    OwnAck,
    /// The off-network arbitrator takes the floor.
    Arbitrator,
    SdpAnswer,
    SdpOffer,
    /// The latest RTP that a listener was sent.
    LatestHeard,
    /// RTP that a listener should not have been sent.
    Leaked,
    /// A participant asks for the floor anew.
    NextRequest,
    /// The Floor Revoke that makes way for a pre-empting request.
    Preemption,
    /// The server shows that it has removed a request from the queue.
    Removal,
    Unmap,
    /// A message for which its receiver has no procedure.
    Stray,
    TimerStart,
    Connect,
    CallEnd,
    /// The call ends for the holder, which frees the floor.
    HolderLeaves,
    /// The SIP message that has settled the type of call.
    CallType,
    /// The SIP message in which the talker asks for privacy.
    Privacy,
    /// The Floor Request that the suspected message answers.
    Request,
    /// The same fault, towards another party or beyond a relay.
    Copy,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LossElsewhere {
    /// The party is a relay, and a message was lost on its other side just before.
    BeyondRelay,
    /// The party is a relay between two points, neither of which shows all that reaches and leaves it.
    AtDistantRelay,
    /// The point that would show the leg, or the rest of its call, was not capturing.
    WhileNotCapturing,
    /// A Connect, a Disconnect or its Acknowledgement was lost, so the ends may disagree on whether there is a call.
    OfCallControl,
    /// A message of the leg is taken to have arrived, but no capture at its receiver shows that.
    Possible,
}

#[derive(Clone, Debug)]
pub struct Suspicion {
    pub violation: Violation,
    /// The frame that a finding would point at.
    pub stamp: Stamp,
    /// The leg on which the violation shows.
    pub leg: LegKey,
    pub leg_id: LegId,
    /// The party that would be at fault.
    pub by: Party,
    /// The role of the party at the client's end of the leg.
    pub client: Role,
    /// True if the suspected party is a relay, which may only be passing on another's fault.
    pub relayed: bool,
    /// The leg whose later packets can confirm or dismiss the suspicion. For a double grant that is the first holder's.
    pub evidence_leg: LegKey,
    /// The time of the earliest evidence that the suspicion rests on.
    pub since: Nanos,
    /// Other frames that are cited as evidence.
    pub related: Vec<(u64, EvidenceRole)>,
    /// The states that the suspected party can have been in.
    pub state: Option<(&'static Machine, States)>,
    /// True if the replay cannot rule out a further state, in which the party would have kept the rule.
    pub has_excusing_state: bool,
    /// True if the suspicion is of an unmet duty, and capture points at both ends of the leg show what the party has
    /// received and sent. No lost packet explains it then.
    pub is_seen_at_both_ends: bool,
    /// True if there are several capture points, and the party has none of its own at this time.
    pub is_judged_from_afar: bool,
    /// Set if several capture points show a loss that may explain the suspicion, and that this leg does not show.
    pub loss_elsewhere: Option<LossElsewhere>,
}

impl Suspicion {
    /// A suspicion against one end of a leg, which rests on the frame `stamp` alone.
    pub fn new(legs: &Legs<'_>, key: LegKey, side: Side, violation: Violation, stamp: Stamp) -> Self {
        let leg = &legs[key];
        Self {
            violation,
            stamp,
            leg: key,
            leg_id: leg.id(),
            by: leg.party(side),
            client: leg.role(Side::Client),
            relayed: leg.is_relay(side),
            evidence_leg: key,
            since: stamp.at,
            related: Vec::new(),
            state: None,
            has_excusing_state: false,
            is_seen_at_both_ends: false,
            is_judged_from_afar: false,
            loss_elsewhere: None,
        }
    }

    /// The suspicion that a duty on a leg has not been met.
    pub fn of_unmet_duty(legs: &Legs<'_>, key: LegKey, unmet: UnmetDuty) -> Self {
        let UnmetDuty { omission, by, found_in, excusing_states, stamp: cause, .. } = unmet;
        let repeats = unmet.frames.clone();
        let (violation, stamp) = violation_of(unmet);
        let suspicion = Self::new(legs, key, by, violation, stamp)
            .since(cause.at)
            .citing(EvidenceRole::AckRequest, [cause.frame])
            .citing(EvidenceRole::Repeat, repeats);
        if let Some(kind) = omission.unanswered_message() {
            let by = awaited_server(legs, &legs[key], kind, cause.at).unwrap_or(suspicion.by);
            return Self { by, ..suspicion.in_state(&towards::MACHINE, found_in) };
        }
        match (omission, by) {
            (Omission::MissingAck(kind), Side::Client) if kind.spec().protocol == Protocol::Floor => {
                let with_procedure = participant::MACHINE.states_with_procedure(found_in, Event::Receive(kind));
                suspicion.in_state(&participant::MACHINE, with_procedure)
            }
            (Omission::MissingTaken { to_late_joiner: true }, _) => suspicion.excused_by_state_if(excusing_states != 0),
            (Omission::MissingRevoke, _) => suspicion.in_state(&towards::MACHINE, found_in),
            (Omission::RelayNotForwarded(_), Side::Client) => {
                suspicion.not_relayed().with_evidence_leg(legs[key].latest_lower_leg().unwrap_or(key))
            }
            (Omission::RelayNotForwarded(_), Side::Server) => suspicion.not_relayed(),
            _ => suspicion,
        }
    }

    /// Whether the suspected party is an off-network device.
    pub fn is_by_device(&self) -> bool {
        self.by.role == Role::OffNetwork
    }

    /// Whether the leg has a party at each end. The leg of an off-network device or of an MBMS subchannel has not.
    pub fn is_on_unicast_leg(&self) -> bool {
        !matches!(self.client, Role::OffNetwork | Role::Subchannel)
    }

    pub fn with_evidence_leg(self, evidence_leg: LegKey) -> Self {
        Self { evidence_leg, ..self }
    }

    /// Says that the suspicion rests on what the capture has shown from this time on.
    pub fn since(self, since: Nanos) -> Self {
        Self { since, ..self }
    }

    /// Says that the fault is the suspected party's own, even if that party is a relay.
    pub fn not_relayed(self) -> Self {
        Self { relayed: false, ..self }
    }

    pub fn in_state(self, machine: &'static Machine, states: States) -> Self {
        Self { state: Some((machine, states)), ..self }
    }

    pub fn excused_by_state_if(self, has_excusing_state: bool) -> Self {
        Self { has_excusing_state, ..self }
    }

    /// Cites frames as evidence. Leaves out the suspicion's own frame, and frame 0, which stands for none.
    pub fn citing(mut self, role: EvidenceRole, frames: impl IntoIterator<Item = u64>) -> Self {
        for frame in frames {
            if frame != self.stamp.frame && frame != 0 {
                self.related.push((frame, role));
            }
        }
        self
    }
}

/// The violation that an unmet duty amounts to, and the frame that shows it.
///
/// An Ack of another type may have come in place of the one that was asked for. That Ack is a wrong answer if an Ack
/// was surely owed, and otherwise only unsolicited. The states of a talker are no excuse here: a talker owes no Ack for
/// a Floor Idle or Floor Taken, but would then have sent no Ack at all.
fn violation_of(unmet: UnmetDuty) -> (Violation, Stamp) {
    let Some(WrongAck { named, stamp }) = unmet.wrong_ack else {
        let cause = unmet.stamp;
        return (Violation::UnmetDuty(unmet), cause);
    };
    let was_surely_owed = unmet.excusing_states & !TALKING == 0;
    let violation = match unmet.omission {
        Omission::MissingAck(asked) if was_surely_owed => Violation::AckTypeMismatch { named, asked, duty: unmet },
        _ => Violation::UnsolicitedAck { named, in_place_of: Some(unmet) },
    };
    (violation, stamp)
}

/// A participant's message of this `kind` has had no answer from the relay that serves `leg`. If the relay has passed
/// such a message up since then, and has itself had no answer, returns the server above the relay.
fn awaited_server(legs: &Legs<'_>, leg: &Leg, kind: Kind, since: Nanos) -> Option<Party> {
    let upper = legs.get(leg.upper_leg()?)?;
    let answers = participant::MACHINE.stopped_by(repeat_timer_of(kind));
    let awaits_answer = |above: &Leg| {
        let passed_up = above.history().latest(kind);
        let has_answered = |answer| answers.has(answer) && above.history().latest(answer).is_after(passed_up);
        passed_up.at >= since && !Kind::all().any(has_answered)
    };
    let mut legs_above = upper.served_participants().iter().filter_map(|&key| legs.get(key)).chain([upper]);
    legs_above.any(awaits_answer).then(|| upper.party(Side::Server))
}
