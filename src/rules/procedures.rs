//! Gives each suspicion of the replay its rule, its clause and its words.

use super::catalogue::Rule;
use super::checked::rule_of;
use super::raw_finding::RawFinding;
use super::timing;
use super::wording::duration;
use crate::calls::{Flaw, IdentityViolation, Leg, Role, Settings, Side, T1_MAX};
use crate::machine::{Event, Facts, Machine, Timer, participant};
use crate::replay::{DutyEnding, EvidenceRole, MissingPart, Owed, Suspicion, TALKING, UnmetDuty, Violation};
use crate::wire::describe::meaning;
use crate::wire::{Kind, Sender, field};

/// More states than this say nothing.
const MAX_STATES: usize = 3;

/// `witness` is the suspicion's.
pub fn draft(suspicion: &Suspicion, evidence_leg: &Leg, settings: &Settings) -> RawFinding {
    let (rule, (kind, text)) = (rule(suspicion), words(&suspicion.what, evidence_leg, settings));
    let names = suspicion.state.map(|(machine, states)| machine.state_names(states));
    let state = names.filter(|names| (1..=MAX_STATES).contains(&names.len())).map(|names| names.join(" or "));
    let (clause, related) = (clause(suspicion).unwrap_or(rule.info().clause), suspicion.related.clone());
    let Suspicion { stamp, leg_id, by, relayed, .. } = *suspicion;
    let subject =
        timer_of(&suspicion.what).map_or_else(|| kind.map_or("", Kind::name).to_owned(), |it| format!("{it:?}"));
    let (draft, is_grave) = (RawFinding::new(rule, stamp, subject, text), is_unanswered(suspicion, evidence_leg));
    RawFinding { is_grave, clause, related, leg: Some(leg_id), by: Some(by), state, relayed, ..draft }
}

fn timer_of(what: &Violation) -> Option<Timer> {
    match *what {
        Violation::TimerRan { timer, .. }
        | Violation::Duration { timer, .. }
        | Violation::TooFewRepeats { timer, .. } => Some(timer),
        Violation::Unmet(UnmetDuty { owed: Owed::Expiry(timer, _), .. }) => Some(timer),
        _ => None,
    }
}

/// A message to the wrong port has drawn nothing from its recipient.
fn is_unanswered(suspicion: &Suspicion, leg: &Leg) -> bool {
    let Violation::Misfit(IdentityViolation::Port { kind, needs_answer: true, .. }) = suspicion.what else {
        return false;
    };
    let answers: &[Kind] = match kind {
        Kind::Request => &[Kind::Granted, Kind::Deny, Kind::PositionInfo],
        Kind::Release => &[Kind::Idle, Kind::Taken],
        Kind::PositionRequest => &[Kind::PositionInfo],
        _ => &[Kind::Ack, Kind::SessionAck],
    };
    !leg.history().has_since(answers, suspicion.stamp.at)
}

/// An Ack of another type is a wrong answer to a message that surely asked for one, and otherwise just unsolicited.
fn is_misnamed(unmet: &UnmetDuty) -> bool {
    unmet.misnamed.is_some() && unmet.excusing_states & !TALKING == 0
}

pub fn rule(suspicion: &Suspicion) -> Rule {
    use Rule::*;
    match suspicion.what {
        Violation::Unmet(ref unmet) if is_misnamed(unmet) => AckTypeMismatch,
        Violation::Unmet(UnmetDuty { misnamed: Some(_), .. }) | Violation::UnsolicitedAck(_) => UnsolicitedAck,
        Violation::Unmet(ref unmet) => rule_of(unmet.owed),
        Violation::Misfit(IdentityViolation::Direction(_)) => WrongDirection,
        Violation::Misfit(IdentityViolation::Source { .. }) => AckSourceMismatch,
        Violation::Misfit(IdentityViolation::HeaderSsrc { .. }) | Violation::SpeechSsrc { .. } => WrongSsrc,
        Violation::Misfit(IdentityViolation::Untagged(_)) | Violation::TrackInfoNotRemoved(_) => RelayTrackInfo,
        Violation::Misfit(IdentityViolation::SessionIdentity { .. }) => SessionIdentityMismatch,
        Violation::Misfit(IdentityViolation::AfterEnd { .. }) => MessageAfterRelease,
        Violation::Misfit(IdentityViolation::Encrypted(_)) => EncryptedNotChecked,
        Violation::Misfit(IdentityViolation::Port { .. } | IdentityViolation::NoChannel { .. }) => WrongPort,
        Violation::Misfit(IdentityViolation::Answer { .. }) => InvalidSdpAnswer,
        Violation::SpeechLost { .. } => SpeechNotForwarded,
        Violation::SpeechLeaked { .. } => SpeechLeaked,
        Violation::SilentTurn(_) => TakenWithoutSpeech,
        Violation::TimerRan { .. } | Violation::Duration { .. } | Violation::TalksOn(_) => TimerMismatch,
        Violation::StaleSequence { .. } => StaleSequenceNumber,
        Violation::IdleNotRenumbered(_) => IdleNotRenumbered,
        Violation::Unasked(Kind::Granted) => UnsolicitedGrant,
        Violation::ClientSend(_) | Violation::ServerSend(_) | Violation::NotOffNetwork(_) | Violation::Unasked(_) => {
            IllegalTransition
        }
        Violation::FloorIsFree { kind: Kind::PositionInfo, .. } => IllegalTransition,
        Violation::FloorIsFree { .. }
        | Violation::NotAlone { .. }
        | Violation::RevokedTooSoon { .. }
        | Violation::RevokedAsIntruder => WrongCause,
        Violation::DoubleGrant { .. } => DoubleGrant,
        Violation::IdleWhileHeld { .. } | Violation::TakenToTalker | Violation::NamesListener { holder: None, .. } => {
            WrongAnnouncement
        }
        Violation::NamesListener { .. } | Violation::NamesStranger { .. } => TakenWrongParty,
        Violation::CallTypes { .. } => CallTypeMismatch,
        Violation::QueueOrder { .. } => QueueOrder,
        Violation::QueueDropped { .. } => QueueDropped,
        Violation::SamePosition { .. } => WrongQueuePosition,
        Violation::FloorWithdrawn { .. } => FloorWithdrawn,
        Violation::TooManyRepeats { .. } | Violation::TooFewRepeats { .. } | Violation::RepeatsTooLong { .. } => {
            RetransmitLimit
        }
        Violation::MediaWithoutFloor { .. } => MediaWithoutFloor,
        Violation::RevokeIgnored { .. } => RevokeIgnored,
        Violation::TalkTimeExceeded { .. } => TalkTimeExceeded,
        Violation::FloorNotFreed { .. } => FloorNotFreed,
        Violation::DualBitMissing(_) => DualFloorIndicator,
        Violation::RelayKeptAckBit(_) => RelayAckBit,
        Violation::MbmsAckBit(_) => MbmsAckBit,
        Violation::MbmsDuplicate { .. } => MbmsDuplicate,
        Violation::NotForSubchannel(_) => MbmsUnicastMessage,
        Violation::GrantFromNonArbitrator { .. } => GrantFromNonArbitrator,
        Violation::PriorityAboveNegotiated { .. } | Violation::TwoPriorities(_) => PriorityAboveNegotiated,
        Violation::QueueingNotNegotiated | Violation::QueueingNotPassedOn => QueueingNotNegotiated,
    }
}

pub fn clue_text(clue: EvidenceRole) -> &'static str {
    match clue {
        EvidenceRole::Grant => "the holder's grant",
        EvidenceRole::Release => "its Floor Release",
        EvidenceRole::Withdrawal => "the server ends its hold",
        EvidenceRole::Freed => "the floor is freed",
        EvidenceRole::OtherPosition => "the other is told that position",
        EvidenceRole::Queued => "one of the two is queued",
        EvidenceRole::FirstMedia => "the first RTP",
        EvidenceRole::LatestMedia => "the latest RTP",
        EvidenceRole::Repeat => "another send",
        EvidenceRole::EarlierNumber => "the number before",
        EvidenceRole::AckRequest => "the message that asked",
        EvidenceRole::OvertakenQueued => "the request that waits is queued",
        EvidenceRole::GranteeQueued => "the granted request is queued",
        EvidenceRole::DualChange => "the dual floor starts or ends",
        EvidenceRole::Inbound => "what the relay received",
        EvidenceRole::Arbitrator => "the arbitrator takes the floor",
        EvidenceRole::SdpAnswer => "the SDP answer",
        EvidenceRole::SdpOffer => "the SDP offer",
        EvidenceRole::LatestHeard => "the latest RTP to the listener",
        EvidenceRole::Leaked => "a later packet that is passed on",
        EvidenceRole::TimerStart => "the timer starts",
        EvidenceRole::Connect => "the Connect",
        EvidenceRole::CallEnd => "the call ends",
        EvidenceRole::Copy => "the same on another leg",
    }
}

/// The clause of the procedure that a party in these states should have followed.
fn procedure(suspicion: &Suspicion, kind: Kind) -> Option<&'static str> {
    let (machine, states) = suspicion.state.filter(|(_, states)| states.count_ones() as usize <= MAX_STATES)?;
    let rows = Machine::each(states).filter_map(|state| machine.step(state, Event::Receive(kind), Facts::NONE));
    // Of several states, the one that waits for this message is the likeliest.
    rows.max_by_key(|row| row.from & participant::PENDING_REQUEST != 0 && kind == Kind::Granted).map(|row| row.clause)
}

fn clause(suspicion: &Suspicion) -> Option<&'static str> {
    let role = suspicion.by.role;
    Some(match suspicion.what {
        Violation::Unmet(UnmetDuty { owed, by, misnamed: None, .. }) => match owed {
            Owed::Ack(Kind::Connect) => "9.2.2.3.2",
            Owed::Ack(Kind::Disconnect) => "9.2.2.4.5",
            Owed::Ack(Kind::Release) => "6.3.5.5.3",
            Owed::Ack(Kind::Taken) | Owed::Forward(Kind::Taken) if role == Role::NonControlling => "6.5.4.9",
            Owed::Ack(Kind::Idle) | Owed::Forward(Kind::Idle) if role == Role::NonControlling => "6.5.4.8",
            Owed::Ack(kind) | Owed::Answer(kind) => procedure(suspicion, kind)?,
            Owed::Forward(_) if by == Side::Client => "6.4",
            Owed::ImplicitAnswer | Owed::Greeting => "6.3.5.2.2",
            _ => return None,
        },
        Violation::ClientSend(_) | Violation::ServerSend(_) | Violation::Unasked(Kind::Deny | Kind::PositionInfo) => {
            suspicion.state?.0.clause
        }
        Violation::FloorIsFree { .. } | Violation::NotAlone { .. } => "6.3.4.3.3",
        Violation::RevokedTooSoon { .. } => "6.3.4.4.4",
        Violation::RevokedAsIntruder => "6.3.5.5.6",
        Violation::TakenToTalker | Violation::NamesListener { .. } => "6.3.4.4.2",
        Violation::NotOffNetwork(_) => "7.2.3",
        Violation::SpeechLeaked { is_echo: true, .. } => "6.3.4.4.5",
        Violation::SpeechLost { .. } if role == Role::NonControlling => "6.5.4.12",
        Violation::TwoPriorities(_) => "14.2.3",
        Violation::QueueingNotPassedOn => "14.2.2",
        Violation::MediaWithoutFloor { .. } if role == Role::OffNetwork => "7.2.3.5.2",
        Violation::SpeechSsrc { .. } => "6.2.4.5.2",
        Violation::RepeatsTooLong { .. } => "11.1.1",
        Violation::DualBitMissing(Kind::Granted | Kind::Taken) => "6.3.6.3.2",
        Violation::DualBitMissing(Kind::Release) => "6.2.4.5.3",
        Violation::Misfit(IdentityViolation::Untagged(Kind::Ack)) => "6.5.4.5",
        Violation::RelayKeptAckBit(Kind::Idle) => "6.5.4.8",
        Violation::MbmsAckBit(Kind::Taken) | Violation::MbmsDuplicate { kind: Kind::Taken, .. } => "10.2.3.3",
        _ => return None,
    })
}

/// The message that a finding is about, if it is one of several, and its text.
type Words = (Option<Kind>, String);

fn unmet_words(unmet: &UnmetDuty, evidence_leg: &Leg, settings: &Settings) -> Words {
    let sent = if unmet.frames.len() > 1 { format!(", sent {} times,", unmet.frames.len()) } else { String::new() };
    let in_time = match unmet.ending {
        DutyEnding::Overdue if evidence_leg.role(Side::Client) == Role::OffNetwork => "from the arbitrator".to_owned(),
        DutyEnding::Overdue => format!("within {}", duration(settings.answer_timeout)),
        _ => "before the party went on to its next message".to_owned(),
    };
    let listener = evidence_leg.client();
    match (unmet.owed, unmet.misnamed) {
        (Owed::Ack(kind), Some((named, _))) if is_misnamed(unmet) => {
            (Some(kind), format!("Floor Ack names {named}, but it was {kind} that asked for one"))
        }
        (_, Some((named, _))) => words(&Violation::UnsolicitedAck(named), evidence_leg, settings),
        (Owed::Ack(kind), _) => {
            let answer =
                if matches!(kind, Kind::Connect | Kind::Disconnect) { "an Acknowledgement" } else { "a Floor Ack" };
            (Some(kind), format!("{kind}{sent} asked for {answer}; none came {in_time}"))
        }
        (Owed::Answer(kind), _) => {
            let answers = match kind {
                Kind::Request => "Floor Granted, Deny or Queue Position Info",
                Kind::Release => "Floor Idle or Floor Taken",
                _ => "Floor Queue Position Info",
            };
            (Some(kind), format!("{kind}{sent} got no {answers} {in_time}"))
        }
        (Owed::Notice(Kind::Taken), _) => (None, format!("The floor was granted, and {listener} got no Floor Taken")),
        (Owed::Notice(_), _) => (None, format!("The floor was freed, and {listener} got no Floor Idle")),
        (Owed::Greeting, _) => (None, format!("{listener} joined while another had the floor, and got no Floor Taken")),
        (Owed::ImplicitAnswer, _) => (
            None,
            format!(
                "The SDP answer accepted an implicit request, which got no Floor Granted, Deny, Queue Position Info or Taken {in_time}"
            ),
        ),
        (Owed::Rebuke, _) => (None, format!("{listener} sent RTP without the floor, and got no Floor Revoke")),
        (Owed::Expiry(timer, sends), _) => (None, timing::missing(timer, sends, settings)),
        (Owed::Release, _) => {
            (None, "The talker stopped at a Floor Revoke and stayed in the call, but sent no Floor Release".into())
        }
        (Owed::Revoke, _) => (None, "The talker's time was up, and it got no Floor Revoke".into()),
        (Owed::Forward(kind), _) => {
            let to = if unmet.by == Side::Server { "server" } else { "participant" };
            (Some(kind), format!("{kind} was not passed on to the {to} {in_time}"))
        }
        (Owed::Disconnect, _) => (None, format!("The client refused the Connect, and got no Disconnect {in_time}")),
    }
}

fn misfit(misfit: IdentityViolation) -> Words {
    match misfit {
        IdentityViolation::Direction(kind) => {
            let (own, other) = if kind.spec().sender == Sender::Server {
                ("participant", "server")
            } else {
                ("server", "participant")
            };
            (Some(kind), format!("The {own} sent {kind}, which only a {other} sends"))
        }
        IdentityViolation::Source { source, named } => {
            let claimed = meaning(Kind::Ack, field::SOURCE, source).unwrap_or_default();
            (Some(named), format!("Floor Ack for {named} has Source {source} ({claimed}), which its sender is not"))
        }
        IdentityViolation::HeaderSsrc { kind, found, usual: Some(usual), is_talkers: false } => {
            (Some(kind), format!("{kind} has SSRC {found:#010x} in its header, where its sender has had {usual:#010x}"))
        }
        IdentityViolation::HeaderSsrc { kind, found, .. } => {
            (Some(kind), format!("{kind} has the talker's SSRC {found:#010x} in its header; it should be the server's"))
        }
        IdentityViolation::Untagged(kind) => {
            (Some(kind), format!("{kind} went up to the controlling function without a Track Info reference"))
        }
        IdentityViolation::SessionIdentity { .. } => {
            (None, "Disconnect has another MCPTT Session Identity than the Connect of this call".into())
        }
        IdentityViolation::AfterEnd { kind, after, .. } => {
            (Some(kind), format!("{kind} was sent {} after the call had ended", duration(after)))
        }
        IdentityViolation::Port { kind, found, agreed, .. } => {
            (Some(kind), format!("{kind} went to port {found}; SDP has floor control on port {agreed}"))
        }
        IdentityViolation::NoChannel { .. } => {
            (None, "Floor control follows SDP that has no MCPTT channel, or refuses it".into())
        }
        IdentityViolation::Answer { flaw, .. } => (
            None,
            match flaw {
                Flaw::RaisesPriority { offered, answered } => {
                    format!("The SDP answer has mc_priority {answered}, above the {offered} of the offer")
                }
                Flaw::OddPriority => "The SDP answer has an mc_priority that is not from 1 to 255".into(),
                Flaw::Adds(name) => format!("The SDP answer has {name}, which the offer lacks"),
            },
        ),
        IdentityViolation::Encrypted(wanted) => (None, wanted.to_string()),
    }
}

/// "an emergency call", by the bits of a Floor Indicator.
fn call_type(bits: u16) -> String {
    let names =
        [(0x4000, "a broadcast"), (0x2000, "a system"), (0x1000, "an emergency"), (0x0800, "an imminent peril")];
    let set: Vec<_> = names.iter().filter(|(bit, _)| bits & bit != 0).map(|(_, name)| *name).collect();
    format!("{} call", if set.is_empty() { "a normal".into() } else { set.join(" and ") })
}

fn words(what: &Violation, evidence_leg: &Leg, settings: &Settings) -> Words {
    let about = |kind: Kind, text: String| (Some(kind), text);
    let plain = |text: String| (None, text);
    match *what {
        Violation::Unmet(ref unmet) => unmet_words(unmet, evidence_leg, settings),
        Violation::Misfit(it) => misfit(it),
        Violation::NotOffNetwork(kind) => about(kind, format!("{kind} was sent off-network, where no state has it")),
        Violation::ClientSend(kind) | Violation::ServerSend(kind) => {
            about(kind, format!("{kind} was sent in a state that has no procedure for sending it"))
        }
        Violation::UnsolicitedAck(kind) => about(kind, format!("Floor Ack names {kind}, but none had asked for one")),
        Violation::StaleSequence { kind, number, last, .. } if number == last => about(
            kind,
            format!("{kind} has sequence number {number}, like a different message before it; it should be higher"),
        ),
        Violation::StaleSequence { kind, number, last, .. } => {
            about(kind, format!("{kind} has sequence number {number} after {last}; it should be higher"))
        }
        Violation::IdleNotRenumbered(number) => {
            plain(format!("Floor Idle is repeated under sequence number {number}; each repeat should have a new one"))
        }
        Violation::Unasked(Kind::Granted) => plain("Floor Granted answers no Floor Request".into()),
        Violation::Unasked(kind) => about(kind, format!("{kind} answers no request, and its recipient is not queued")),
        Violation::FloorIsFree { kind, cause: None }
        | Violation::FloorIsFree { kind: kind @ Kind::PositionInfo, .. } => {
            about(kind, "A request was queued while the floor was free; it should have been granted or denied".into())
        }
        Violation::FloorIsFree { kind, cause: Some(cause) } => {
            let reason = meaning(kind, field::CAUSE, cause).unwrap_or_default();
            about(kind, format!("{kind} has cause {cause} ({reason}), but the floor was free"))
        }
        Violation::NotAlone { kind, other } => about(
            kind,
            format!("{kind} says that its recipient is the only participant, but {other} is in the call too"),
        ),
        Violation::RevokedTooSoon { granted, after } => about(
            Kind::Revoke,
            format!("Floor Revoke says that the burst is too long, {} after a grant of {granted} s", duration(after)),
        ),
        Violation::RevokedAsIntruder => {
            about(Kind::Revoke, "Floor Revoke says that its recipient has no permission, but it holds the floor".into())
        }
        Violation::DoubleGrant { holder, .. } => plain(format!(
            "The floor was granted while {holder} held it and went on, with no Revoke, dual floor or multi-talker"
        )),
        Violation::IdleWhileHeld { holder } => {
            about(Kind::Idle, format!("Floor Idle went to a listener while {holder} held the floor and went on"))
        }
        Violation::NamesListener { ref named, holder: Some(holder) }
        | Violation::NamesStranger { ref named, holder } => {
            plain(format!("Floor Taken names {named}, but the floor was granted to {holder}"))
        }
        Violation::NamesListener { ref named, holder: None } => about(
            Kind::Taken,
            format!("Floor Taken names {named} at {}, who was not granted the floor", evidence_leg.client()),
        ),
        Violation::TakenToTalker => {
            about(Kind::Taken, "Floor Taken went to the talker whom it names; it is for all the others".into())
        }
        Violation::CallTypes { granted, taken } => {
            plain(format!("Floor Granted indicates {}, and its Floor Taken {}", call_type(granted), call_type(taken)))
        }
        Violation::QueueOrder { overtaken } => {
            plain(format!("The floor went to a request queued after that of {overtaken}, with no higher priority"))
        }
        Violation::QueueDropped { queued } => {
            plain(format!("The floor went idle while the request of {queued} was queued; it should have been granted"))
        }
        Violation::SamePosition { position, other } => plain(format!(
            "The request is told position {position}, as that of {other} was, with no change of the queue since"
        )),
        Violation::FloorWithdrawn { kind, is_talking } => {
            let when = if is_talking { "in mid-burst" } else { "right after its grant" };
            about(kind, format!("{kind} ended a talker's hold {when}, with no Floor Release or Floor Revoke before it"))
        }
        Violation::TooManyRepeats { kind, timer, limit, .. } => about(
            kind,
            format!("{kind} was sent more often than the configured {} = {limit} allows", timer.counter_name()),
        ),
        Violation::RepeatsTooLong { kind, span } => about(
            kind,
            format!("{kind} was still being repeated after {}; all repeats are to fit in 6 s", duration(span)),
        ),
        Violation::MediaWithoutFloor { .. } => plain(
            "RTP was sent without the floor; a participant is to send it only from a grant until its Floor Release"
                .into(),
        ),
        Violation::SpeechSsrc { found, granted } => {
            plain(format!("The talker's RTP has SSRC {found:#010x}, but its grant assigned {granted:#010x}"))
        }
        Violation::RevokeIgnored { talked, .. } => plain(format!(
            "RTP went on for at least {} after Floor Revoke, to the end of the grace period (T3), with no Floor Release",
            duration(talked)
        )),
        Violation::TalkTimeExceeded { granted, talked } => plain(format!(
            "The talker was granted {granted} s, and after {} of RTP had no Floor Revoke",
            duration(talked)
        )),
        Violation::FloorNotFreed { holder, silent, limit } => {
            let t1 = if limit == T1_MAX && settings.stated(Timer::T1).is_none() { "at most" } else { "configured as" };
            plain(format!(
                "{holder} still held the floor after {} without RTP; T1 is {t1} {}",
                duration(silent),
                duration(limit)
            ))
        }
        Violation::DualBitMissing(kind) => {
            let event = if matches!(kind, Kind::Idle | Kind::Release) { "ends" } else { "starts" };
            about(kind, format!("The {kind} that {event} a dual floor lacks the G bit in its Floor Indicator"))
        }
        Violation::TrackInfoNotRemoved(kind) => {
            about(kind, format!("{kind} went down with the relay's own reference still in its Track Info"))
        }
        Violation::RelayKeptAckBit(kind) => about(
            kind,
            format!("{kind} was fanned out with the ack bit; the relay is to clear it and acknowledge by itself"),
        ),
        Violation::MbmsAckBit(kind) => {
            about(kind, format!("{kind} has the ack bit on an MBMS subchannel, where it is to be cleared"))
        }
        Violation::MbmsDuplicate { kind, number, last, .. } => about(
            kind,
            format!(
                "{kind} number {number} went on the MBMS subchannel after number {last}; it should have been discarded"
            ),
        ),
        Violation::NotForSubchannel(kind) => {
            about(kind, format!("{kind} went on an MBMS subchannel; it belongs on the participant's unicast leg"))
        }
        Violation::GrantFromNonArbitrator { arbitrator } => plain(format!(
            "Floor Granted came from a participant without the floor, while {arbitrator} was the arbitrator"
        )),
        Violation::PriorityAboveNegotiated { asked, limit } => {
            plain(format!("Floor Request has priority {asked}; the SDP answer allows {limit}"))
        }
        Violation::TwoPriorities([earlier, asked]) => plain(format!(
            "Floor Request has priority {asked} after {earlier}; without mc_priority in its offer a client has only the default"
        )),
        Violation::QueueingNotPassedOn => {
            plain("The non-controlling function was offered mc_queueing, and does not offer it to the client".into())
        }
        Violation::SpeechLost { part, spoken, missed, .. } => {
            let (listener, spoken, missed) = (evidence_leg.client(), duration(spoken), duration(missed));
            plain(match part {
                MissingPart::All => format!("{listener} was sent none of {spoken} of speech"),
                MissingPart::Start => format!("{listener} was not sent the first {missed} of {spoken} of speech"),
                MissingPart::Later => {
                    format!("{listener} was sent the start of {spoken} of speech, but not {missed} of the rest")
                }
            })
        }
        Violation::SpeechLeaked { listener, is_echo: true } => {
            plain(format!("The RTP of {listener} was sent back to it"))
        }
        Violation::SpeechLeaked { listener, .. } => plain(format!(
            "The RTP of {}, which did not have the floor, was sent on to {listener}",
            evidence_leg.client()
        )),
        Violation::SilentTurn(length) => plain(format!(
            "Floor Taken was followed by no RTP to {} in a turn of {}",
            evidence_leg.client(),
            duration(length)
        )),
        Violation::TimerRan { timer, ran, .. } => plain(timing::ran(timer, ran, settings)),
        Violation::Duration { timer, granted } => plain(format!(
            "Floor Granted has a Duration of {granted} s; {timer:?} is configured as {}",
            duration(settings.timer(timer))
        )),
        Violation::TooFewRepeats { timer, sends } => plain(timing::missing(timer, sends, settings)),
        Violation::TalksOn(talked) => plain(format!(
            "The device still talked after {}; T206 and T207 are configured as {} together",
            duration(talked),
            duration(settings.timer(Timer::T206) + settings.timer(Timer::T207))
        )),
        Violation::QueueingNotNegotiated => {
            plain("The request was queued, but offer and answer do not both have mc_queueing".into())
        }
    }
}
