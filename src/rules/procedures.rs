//! Gives each suspicion of the replay its rule, its clause and its words.

use super::catalogue::Rule;
use super::checked::rule_of;
use super::draft::Draft;
use super::timing;
use super::wording::duration;
use crate::calls::{Flaw, Leg, Misfit, Role, Settings, Side, T1_MAX};
use crate::machine::{Event, Facts, Machine, Timer, participant};
use crate::replay::{Clue, Debt, Ending, Owed, Part, Suspicion, TALKING, What};
use crate::wire::describe::meaning;
use crate::wire::{Kind, Sender, field};

/// More states than this say nothing.
const MAX_STATES: usize = 3;

/// `witness` is the suspicion's.
pub fn draft(suspicion: &Suspicion, witness: &Leg, settings: &Settings) -> Draft {
    let (rule, (kind, text)) = (rule(suspicion), words(&suspicion.what, witness, settings));
    let names = suspicion.state.map(|(machine, states)| machine.state_names(states));
    let state = names.filter(|names| (1..=MAX_STATES).contains(&names.len())).map(|names| names.join(" or "));
    let (clause, related) = (clause(suspicion).unwrap_or(rule.info().clause), suspicion.related.clone());
    let Suspicion { stamp, leg_id, by, relayed, .. } = *suspicion;
    let subject =
        timer_of(&suspicion.what).map_or_else(|| kind.map_or("", Kind::name).to_owned(), |it| format!("{it:?}"));
    let (draft, is_grave) = (Draft::new(rule, stamp, subject, text), is_unanswered(suspicion, witness));
    Draft { is_grave, clause, related, leg: Some(leg_id), by: Some(by), state, relayed, ..draft }
}

fn timer_of(what: &What) -> Option<Timer> {
    match *what {
        What::TimerRan { timer, .. } | What::Duration { timer, .. } | What::TooFewRepeats { timer, .. } => Some(timer),
        What::Unmet(Debt { owed: Owed::Expiry(timer, _), .. }) => Some(timer),
        _ => None,
    }
}

/// A message to the wrong port has drawn nothing from its recipient.
fn is_unanswered(suspicion: &Suspicion, leg: &Leg) -> bool {
    let What::Misfit(Misfit::Port { kind, needs_answer: true, .. }) = suspicion.what else { return false };
    let answers: &[Kind] = match kind {
        Kind::Request => &[Kind::Granted, Kind::Deny, Kind::PositionInfo],
        Kind::Release => &[Kind::Idle, Kind::Taken],
        Kind::PositionRequest => &[Kind::PositionInfo],
        _ => &[Kind::Ack, Kind::SessionAck],
    };
    !leg.record().has_since(answers, suspicion.stamp.at)
}

/// An Ack of another type is a wrong answer to a message that surely asked for one, and otherwise just unsolicited.
fn is_misnamed(debt: &Debt) -> bool {
    debt.misnamed.is_some() && debt.alibi & !TALKING == 0
}

pub fn rule(suspicion: &Suspicion) -> Rule {
    use Rule::*;
    match suspicion.what {
        What::Unmet(ref debt) if is_misnamed(debt) => AckTypeMismatch,
        What::Unmet(Debt { misnamed: Some(_), .. }) | What::UnsolicitedAck(_) => UnsolicitedAck,
        What::Unmet(ref debt) => rule_of(debt.owed),
        What::Misfit(Misfit::Direction(_)) => WrongDirection,
        What::Misfit(Misfit::Source { .. }) => AckSourceMismatch,
        What::Misfit(Misfit::HeaderSsrc { .. }) | What::SpeechSsrc { .. } => WrongSsrc,
        What::Misfit(Misfit::Untagged(_)) | What::TrackInfoNotRemoved(_) => RelayTrackInfo,
        What::Misfit(Misfit::SessionIdentity { .. }) => SessionIdentityMismatch,
        What::Misfit(Misfit::AfterEnd { .. }) => MessageAfterRelease,
        What::Misfit(Misfit::Encrypted(_)) => EncryptedNotChecked,
        What::Misfit(Misfit::Port { .. } | Misfit::NoChannel { .. }) => WrongPort,
        What::Misfit(Misfit::Answer { .. }) => InvalidSdpAnswer,
        What::SpeechLost { .. } => SpeechNotForwarded,
        What::SpeechLeaked { .. } => SpeechLeaked,
        What::SilentTurn(_) => TakenWithoutSpeech,
        What::TimerRan { .. } | What::Duration { .. } | What::TalksOn(_) => TimerMismatch,
        What::StaleSequence { .. } => StaleSequenceNumber,
        What::IdleNotRenumbered(_) => IdleNotRenumbered,
        What::Unasked(Kind::Granted) => UnsolicitedGrant,
        What::ClientSend(_) | What::ServerSend(_) | What::NotOffNetwork(_) | What::Unasked(_) => IllegalTransition,
        What::FloorIsFree { kind: Kind::PositionInfo, .. } => IllegalTransition,
        What::FloorIsFree { .. } | What::NotAlone { .. } | What::RevokedTooSoon { .. } | What::RevokedAsIntruder => {
            WrongCause
        }
        What::DoubleGrant { .. } => DoubleGrant,
        What::IdleWhileHeld { .. } | What::TakenToTalker | What::NamesListener { holder: None, .. } => {
            WrongAnnouncement
        }
        What::NamesListener { .. } | What::NamesStranger { .. } => TakenWrongParty,
        What::CallTypes { .. } => CallTypeMismatch,
        What::QueueOrder { .. } => QueueOrder,
        What::QueueDropped { .. } => QueueDropped,
        What::SamePosition { .. } => WrongQueuePosition,
        What::FloorWithdrawn { .. } => FloorWithdrawn,
        What::TooManyRepeats { .. } | What::TooFewRepeats { .. } | What::RepeatsTooLong { .. } => RetransmitLimit,
        What::MediaWithoutFloor { .. } => MediaWithoutFloor,
        What::RevokeIgnored { .. } => RevokeIgnored,
        What::TalkTimeExceeded { .. } => TalkTimeExceeded,
        What::FloorNotFreed { .. } => FloorNotFreed,
        What::DualBitMissing(_) => DualFloorIndicator,
        What::RelayKeptAckBit(_) => RelayAckBit,
        What::MbmsAckBit(_) => MbmsAckBit,
        What::MbmsDuplicate { .. } => MbmsDuplicate,
        What::NotForSubchannel(_) => MbmsUnicastMessage,
        What::GrantFromNonArbitrator { .. } => GrantFromNonArbitrator,
        What::PriorityAboveNegotiated { .. } | What::TwoPriorities(_) => PriorityAboveNegotiated,
        What::QueueingNotNegotiated | What::QueueingNotPassedOn => QueueingNotNegotiated,
    }
}

pub fn clue_text(clue: Clue) -> &'static str {
    match clue {
        Clue::Grant => "the holder's grant",
        Clue::Release => "its Floor Release",
        Clue::Withdrawal => "the server ends its hold",
        Clue::Freed => "the floor is freed",
        Clue::OtherPosition => "the other is told that position",
        Clue::Queued => "one of the two is queued",
        Clue::FirstMedia => "the first RTP",
        Clue::LatestMedia => "the latest RTP",
        Clue::Repeat => "another send",
        Clue::EarlierNumber => "the number before",
        Clue::AckRequest => "the message that asked",
        Clue::OvertakenQueued => "the request that waits is queued",
        Clue::GranteeQueued => "the granted request is queued",
        Clue::DualChange => "the dual floor starts or ends",
        Clue::Inbound => "what the relay received",
        Clue::Arbitrator => "the arbitrator takes the floor",
        Clue::SdpAnswer => "the SDP answer",
        Clue::SdpOffer => "the SDP offer",
        Clue::LatestHeard => "the latest RTP to the listener",
        Clue::Leaked => "a later packet that is passed on",
        Clue::TimerStart => "the timer starts",
        Clue::Connect => "the Connect",
        Clue::CallEnd => "the call ends",
        Clue::Copy => "the same on another leg",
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
        What::Unmet(Debt { owed, by, misnamed: None, .. }) => match owed {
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
        What::ClientSend(_) | What::ServerSend(_) | What::Unasked(Kind::Deny | Kind::PositionInfo) => {
            suspicion.state?.0.clause
        }
        What::FloorIsFree { .. } | What::NotAlone { .. } => "6.3.4.3.3",
        What::RevokedTooSoon { .. } => "6.3.4.4.4",
        What::RevokedAsIntruder => "6.3.5.5.6",
        What::TakenToTalker | What::NamesListener { .. } => "6.3.4.4.2",
        What::NotOffNetwork(_) => "7.2.3",
        What::SpeechLeaked { is_echo: true, .. } => "6.3.4.4.5",
        What::SpeechLost { .. } if role == Role::NonControlling => "6.5.4.12",
        What::TwoPriorities(_) => "14.2.3",
        What::QueueingNotPassedOn => "14.2.2",
        What::MediaWithoutFloor { .. } if role == Role::OffNetwork => "7.2.3.5.2",
        What::SpeechSsrc { .. } => "6.2.4.5.2",
        What::RepeatsTooLong { .. } => "11.1.1",
        What::DualBitMissing(Kind::Granted | Kind::Taken) => "6.3.6.3.2",
        What::DualBitMissing(Kind::Release) => "6.2.4.5.3",
        What::Misfit(Misfit::Untagged(Kind::Ack)) => "6.5.4.5",
        What::RelayKeptAckBit(Kind::Idle) => "6.5.4.8",
        What::MbmsAckBit(Kind::Taken) | What::MbmsDuplicate { kind: Kind::Taken, .. } => "10.2.3.3",
        _ => return None,
    })
}

/// The message that a finding is about, if it is one of several, and its text.
type Words = (Option<Kind>, String);

fn unmet(debt: &Debt, witness: &Leg, settings: &Settings) -> Words {
    let sent = if debt.frames.len() > 1 { format!(", sent {} times,", debt.frames.len()) } else { String::new() };
    let in_time = match debt.ending {
        Ending::Overdue if witness.role(Side::Client) == Role::OffNetwork => "from the arbitrator".to_owned(),
        Ending::Overdue => format!("within {}", duration(settings.answer_timeout)),
        _ => "before the party went on to its next message".to_owned(),
    };
    let listener = witness.client();
    match (debt.owed, debt.misnamed) {
        (Owed::Ack(kind), Some((named, _))) if is_misnamed(debt) => {
            (Some(kind), format!("Floor Ack names {named}, but it was {kind} that asked for one"))
        }
        (_, Some((named, _))) => words(&What::UnsolicitedAck(named), witness, settings),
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
            let to = if debt.by == Side::Server { "server" } else { "participant" };
            (Some(kind), format!("{kind} was not passed on to the {to} {in_time}"))
        }
        (Owed::Disconnect, _) => (None, format!("The client refused the Connect, and got no Disconnect {in_time}")),
    }
}

fn misfit(misfit: Misfit) -> Words {
    match misfit {
        Misfit::Direction(kind) => {
            let (own, other) = if kind.spec().sender == Sender::Server {
                ("participant", "server")
            } else {
                ("server", "participant")
            };
            (Some(kind), format!("The {own} sent {kind}, which only a {other} sends"))
        }
        Misfit::Source { source, named } => {
            let claimed = meaning(Kind::Ack, field::SOURCE, source).unwrap_or_default();
            (Some(named), format!("Floor Ack for {named} has Source {source} ({claimed}), which its sender is not"))
        }
        Misfit::HeaderSsrc { kind, found, usual: Some(usual), is_talkers: false } => {
            (Some(kind), format!("{kind} has SSRC {found:#010x} in its header, where its sender has had {usual:#010x}"))
        }
        Misfit::HeaderSsrc { kind, found, .. } => {
            (Some(kind), format!("{kind} has the talker's SSRC {found:#010x} in its header; it should be the server's"))
        }
        Misfit::Untagged(kind) => {
            (Some(kind), format!("{kind} went up to the controlling function without a Track Info reference"))
        }
        Misfit::SessionIdentity { .. } => {
            (None, "Disconnect has another MCPTT Session Identity than the Connect of this call".into())
        }
        Misfit::AfterEnd { kind, after, .. } => {
            (Some(kind), format!("{kind} was sent {} after the call had ended", duration(after)))
        }
        Misfit::Port { kind, found, agreed, .. } => {
            (Some(kind), format!("{kind} went to port {found}; SDP has floor control on port {agreed}"))
        }
        Misfit::NoChannel { .. } => (None, "Floor control follows SDP that has no MCPTT channel, or refuses it".into()),
        Misfit::Answer { flaw, .. } => (
            None,
            match flaw {
                Flaw::RaisesPriority { offered, answered } => {
                    format!("The SDP answer has mc_priority {answered}, above the {offered} of the offer")
                }
                Flaw::OddPriority => "The SDP answer has an mc_priority that is not from 1 to 255".into(),
                Flaw::Adds(name) => format!("The SDP answer has {name}, which the offer lacks"),
            },
        ),
        Misfit::Encrypted(wanted) => (None, wanted.to_string()),
    }
}

/// "an emergency call", by the bits of a Floor Indicator.
fn call_type(bits: u16) -> String {
    let names =
        [(0x4000, "a broadcast"), (0x2000, "a system"), (0x1000, "an emergency"), (0x0800, "an imminent peril")];
    let set: Vec<_> = names.iter().filter(|(bit, _)| bits & bit != 0).map(|(_, name)| *name).collect();
    format!("{} call", if set.is_empty() { "a normal".into() } else { set.join(" and ") })
}

fn words(what: &What, witness: &Leg, settings: &Settings) -> Words {
    let about = |kind: Kind, text: String| (Some(kind), text);
    let plain = |text: String| (None, text);
    match *what {
        What::Unmet(ref debt) => unmet(debt, witness, settings),
        What::Misfit(it) => misfit(it),
        What::NotOffNetwork(kind) => about(kind, format!("{kind} was sent off-network, where no state has it")),
        What::ClientSend(kind) | What::ServerSend(kind) => {
            about(kind, format!("{kind} was sent in a state that has no procedure for sending it"))
        }
        What::UnsolicitedAck(kind) => about(kind, format!("Floor Ack names {kind}, but none had asked for one")),
        What::StaleSequence { kind, number, last, .. } if number == last => about(
            kind,
            format!("{kind} has sequence number {number}, like a different message before it; it should be higher"),
        ),
        What::StaleSequence { kind, number, last, .. } => {
            about(kind, format!("{kind} has sequence number {number} after {last}; it should be higher"))
        }
        What::IdleNotRenumbered(number) => {
            plain(format!("Floor Idle is repeated under sequence number {number}; each repeat should have a new one"))
        }
        What::Unasked(Kind::Granted) => plain("Floor Granted answers no Floor Request".into()),
        What::Unasked(kind) => about(kind, format!("{kind} answers no request, and its recipient is not queued")),
        What::FloorIsFree { kind, cause: None } | What::FloorIsFree { kind: kind @ Kind::PositionInfo, .. } => {
            about(kind, "A request was queued while the floor was free; it should have been granted or denied".into())
        }
        What::FloorIsFree { kind, cause: Some(cause) } => {
            let reason = meaning(kind, field::CAUSE, cause).unwrap_or_default();
            about(kind, format!("{kind} has cause {cause} ({reason}), but the floor was free"))
        }
        What::NotAlone { kind, other } => about(
            kind,
            format!("{kind} says that its recipient is the only participant, but {other} is in the call too"),
        ),
        What::RevokedTooSoon { granted, after } => about(
            Kind::Revoke,
            format!("Floor Revoke says that the burst is too long, {} after a grant of {granted} s", duration(after)),
        ),
        What::RevokedAsIntruder => {
            about(Kind::Revoke, "Floor Revoke says that its recipient has no permission, but it holds the floor".into())
        }
        What::DoubleGrant { holder, .. } => plain(format!(
            "The floor was granted while {holder} held it and went on, with no Revoke, dual floor or multi-talker"
        )),
        What::IdleWhileHeld { holder } => {
            about(Kind::Idle, format!("Floor Idle went to a listener while {holder} held the floor and went on"))
        }
        What::NamesListener { ref named, holder: Some(holder) } | What::NamesStranger { ref named, holder } => {
            plain(format!("Floor Taken names {named}, but the floor was granted to {holder}"))
        }
        What::NamesListener { ref named, holder: None } => about(
            Kind::Taken,
            format!("Floor Taken names {named} at {}, who was not granted the floor", witness.client()),
        ),
        What::TakenToTalker => {
            about(Kind::Taken, "Floor Taken went to the talker whom it names; it is for all the others".into())
        }
        What::CallTypes { granted, taken } => {
            plain(format!("Floor Granted indicates {}, and its Floor Taken {}", call_type(granted), call_type(taken)))
        }
        What::QueueOrder { overtaken } => {
            plain(format!("The floor went to a request queued after that of {overtaken}, with no higher priority"))
        }
        What::QueueDropped { queued } => {
            plain(format!("The floor went idle while the request of {queued} was queued; it should have been granted"))
        }
        What::SamePosition { position, other } => plain(format!(
            "The request is told position {position}, as that of {other} was, with no change of the queue since"
        )),
        What::FloorWithdrawn { kind, is_talking } => {
            let when = if is_talking { "in mid-burst" } else { "right after its grant" };
            about(kind, format!("{kind} ended a talker's hold {when}, with no Floor Release or Floor Revoke before it"))
        }
        What::TooManyRepeats { kind, timer, limit, .. } => about(
            kind,
            format!("{kind} was sent more often than the configured {} = {limit} allows", timer.counter_name()),
        ),
        What::RepeatsTooLong { kind, span } => about(
            kind,
            format!("{kind} was still being repeated after {}; all repeats are to fit in 6 s", duration(span)),
        ),
        What::MediaWithoutFloor { .. } => plain(
            "RTP was sent without the floor; a participant is to send it only from a grant until its Floor Release"
                .into(),
        ),
        What::SpeechSsrc { found, granted } => {
            plain(format!("The talker's RTP has SSRC {found:#010x}, but its grant assigned {granted:#010x}"))
        }
        What::RevokeIgnored { talked, .. } => plain(format!(
            "RTP went on for at least {} after Floor Revoke, to the end of the grace period (T3), with no Floor Release",
            duration(talked)
        )),
        What::TalkTimeExceeded { granted, talked } => plain(format!(
            "The talker was granted {granted} s, and after {} of RTP had no Floor Revoke",
            duration(talked)
        )),
        What::FloorNotFreed { holder, silent, limit } => {
            let t1 = if limit == T1_MAX && settings.stated(Timer::T1).is_none() { "at most" } else { "configured as" };
            plain(format!(
                "{holder} still held the floor after {} without RTP; T1 is {t1} {}",
                duration(silent),
                duration(limit)
            ))
        }
        What::DualBitMissing(kind) => {
            let event = if matches!(kind, Kind::Idle | Kind::Release) { "ends" } else { "starts" };
            about(kind, format!("The {kind} that {event} a dual floor lacks the G bit in its Floor Indicator"))
        }
        What::TrackInfoNotRemoved(kind) => {
            about(kind, format!("{kind} went down with the relay's own reference still in its Track Info"))
        }
        What::RelayKeptAckBit(kind) => about(
            kind,
            format!("{kind} was fanned out with the ack bit; the relay is to clear it and acknowledge by itself"),
        ),
        What::MbmsAckBit(kind) => {
            about(kind, format!("{kind} has the ack bit on an MBMS subchannel, where it is to be cleared"))
        }
        What::MbmsDuplicate { kind, number, last, .. } => about(
            kind,
            format!(
                "{kind} number {number} went on the MBMS subchannel after number {last}; it should have been discarded"
            ),
        ),
        What::NotForSubchannel(kind) => {
            about(kind, format!("{kind} went on an MBMS subchannel; it belongs on the participant's unicast leg"))
        }
        What::GrantFromNonArbitrator { arbitrator } => plain(format!(
            "Floor Granted came from a participant without the floor, while {arbitrator} was the arbitrator"
        )),
        What::PriorityAboveNegotiated { asked, limit } => {
            plain(format!("Floor Request has priority {asked}; the SDP answer allows {limit}"))
        }
        What::TwoPriorities([earlier, asked]) => plain(format!(
            "Floor Request has priority {asked} after {earlier}; without mc_priority in its offer a client has only the default"
        )),
        What::QueueingNotPassedOn => {
            plain("The non-controlling function was offered mc_queueing, and does not offer it to the client".into())
        }
        What::SpeechLost { part, spoken, missed, .. } => {
            let (listener, spoken, missed) = (witness.client(), duration(spoken), duration(missed));
            plain(match part {
                Part::All => format!("{listener} was sent none of {spoken} of speech"),
                Part::Start => format!("{listener} was not sent the first {missed} of {spoken} of speech"),
                Part::Later => {
                    format!("{listener} was sent the start of {spoken} of speech, but not {missed} of the rest")
                }
            })
        }
        What::SpeechLeaked { listener, is_echo: true } => plain(format!("The RTP of {listener} was sent back to it")),
        What::SpeechLeaked { listener, .. } => {
            plain(format!("The RTP of {}, which did not have the floor, was sent on to {listener}", witness.client()))
        }
        What::SilentTurn(length) => plain(format!(
            "Floor Taken was followed by no RTP to {} in a turn of {}",
            witness.client(),
            duration(length)
        )),
        What::TimerRan { timer, ran, .. } => plain(timing::ran(timer, ran, settings)),
        What::Duration { timer, granted } => plain(format!(
            "Floor Granted has a Duration of {granted} s; {timer:?} is configured as {}",
            duration(settings.timer(timer))
        )),
        What::TooFewRepeats { timer, sends } => plain(timing::missing(timer, sends, settings)),
        What::TalksOn(talked) => plain(format!(
            "The device still talked after {}; T206 and T207 are configured as {} together",
            duration(talked),
            duration(settings.timer(Timer::T206) + settings.timer(Timer::T207))
        )),
        What::QueueingNotNegotiated => {
            plain("The request was queued, but offer and answer do not both have mc_queueing".into())
        }
    }
}
