//! Gives each anomaly of the replay its rule, its clause and its words.

use super::{Draft, Rule, counted, duration};
use crate::machine::{Event, Facts, Machine, Timer, participant};
use crate::replay::{Anomaly, Clue, Role, Settings, T1_MAX, What};
use crate::wire::describe::meaning;
use crate::wire::{Kind, Sender, field};

/// More states than this say nothing.
const MAX_STATES: usize = 3;

pub fn draft(anomaly: Anomaly, settings: &Settings) -> Draft {
    let (rule, kind, text) = words(&anomaly, settings);
    let names = anomaly.state.map(|(machine, states)| machine.state_names(states));
    let state = names.filter(|names| (1..=MAX_STATES).contains(&names.len())).map(|names| names.join(" or "));
    let clause = clause(&anomaly).unwrap_or(rule.info().clause);
    let Anomaly { stamp, related, leg, by, rests_on_absence, doubt, relayed, .. } = anomaly;
    let draft = Draft::new(rule, stamp, kind.map_or("", Kind::name), text);
    Draft { clause, related, leg: Some(leg), by: Some(by), state, rests_on_absence, doubt, relayed, ..draft }
}

pub fn clue_text(clue: Clue) -> &'static str {
    match clue {
        Clue::Grant => "the holder's grant",
        Clue::Release => "its Floor Release",
        Clue::Withdrawal => "the server ends its hold",
        Clue::FirstMedia => "the first RTP",
        Clue::LatestMedia => "the latest RTP",
        Clue::Repeat => "another send",
        Clue::EarlierNumber => "the number before",
        Clue::AckRequest => "the message that asked",
        Clue::OvertakenQueued => "the overtaken request is queued",
        Clue::GranteeQueued => "the granted request is queued",
        Clue::DualChange => "the dual floor starts or ends",
        Clue::Inbound => "what the relay received",
        Clue::Arbitrator => "the arbitrator takes the floor",
        Clue::SdpAnswer => "the SDP answer",
        Clue::Connect => "the Connect",
        Clue::CallEnd => "the call ends",
        Clue::Copy => "the same on another leg",
    }
}

/// The clause of the procedure that a party in these states should have followed.
fn procedure(anomaly: &Anomaly, kind: Kind) -> Option<&'static str> {
    let (machine, states) = anomaly.state.filter(|(_, states)| states.count_ones() as usize <= MAX_STATES)?;
    let rows = Machine::each(states).filter_map(|state| machine.step(state, Event::Receive(kind), Facts::NONE));
    // Of several states, the one that waits for this message is the likeliest.
    rows.max_by_key(|row| row.from & participant::PENDING_REQUEST != 0 && kind == Kind::Granted).map(|row| row.clause)
}

fn clause(anomaly: &Anomaly) -> Option<&'static str> {
    let role = anomaly.by.role;
    Some(match anomaly.what {
        What::MissingAck { kind: Kind::Connect, .. } => "9.2.2.3.2",
        What::MissingAck { kind: Kind::Disconnect, .. } => "9.2.2.4.5",
        What::MissingAck { kind: Kind::Release, .. } => "6.3.5.5.3",
        What::MissingAck { kind: Kind::Taken, .. } if role == Role::NonControlling => "6.5.4.9",
        What::MissingAck { kind: Kind::Idle, .. } if role == Role::NonControlling => "6.5.4.8",
        What::MissingAck { kind, .. } | What::Unanswered { kind, .. } => procedure(anomaly, kind)?,
        What::IllegalSend(_) => anomaly.state?.0.clause,
        What::NotOffNetwork(_) => "7.2.3",
        What::MediaWithoutFloor if role == Role::OffNetwork => "7.2.3.5.2",
        What::RepeatsTooLong { .. } => "11.1.1",
        What::DualBitMissing(Kind::Granted | Kind::Taken) => "6.3.6.3.2",
        What::TrackInfoNotAdded(Kind::Ack) => "6.5.4.5",
        What::RelayKeptAckBit(Kind::Idle) => "6.5.4.8",
        What::MbmsAckBit(Kind::Taken) | What::MbmsDuplicate { kind: Kind::Taken, .. } => "10.2.3.3",
        _ => return None,
    })
}

fn words(anomaly: &Anomaly, settings: &Settings) -> (Rule, Option<Kind>, String) {
    let timeout = duration(settings.answer_timeout);
    let sent = |sends: u64| if sends > 1 { format!(", sent {sends} times,") } else { String::new() };
    let about = |rule, kind: Kind, text| (rule, Some(kind), text);
    let plain = |rule, text| (rule, None, text);
    match anomaly.what {
        What::WrongDirection(kind) => {
            let (own, other) = if kind.spec().sender == Sender::Server {
                ("participant", "server")
            } else {
                ("server", "participant")
            };
            about(Rule::WrongDirection, kind, format!("The {own} sent {kind}, which only a {other} sends"))
        }
        What::NotOffNetwork(kind) => {
            about(Rule::IllegalTransition, kind, format!("{kind} was sent off-network, where no state has it"))
        }
        What::IllegalSend(kind) => about(
            Rule::IllegalTransition,
            kind,
            format!("{kind} was sent in a state that has no procedure for sending it"),
        ),
        What::MissingAck { kind, sends } => {
            let answer =
                if matches!(kind, Kind::Connect | Kind::Disconnect) { "an Acknowledgement" } else { "a Floor Ack" };
            about(
                Rule::MissingAck,
                kind,
                format!("{kind}{} asked for {answer}; none came within {timeout}", sent(sends as u64)),
            )
        }
        What::AckTypeMismatch { named, outstanding } => about(
            Rule::AckTypeMismatch,
            outstanding,
            format!("Floor Ack names {named}, but it was {outstanding} that asked for one"),
        ),
        What::AckSourceMismatch { source, named } => {
            let claimed = meaning(Kind::Ack, field::SOURCE, source).unwrap_or_default();
            about(
                Rule::AckSourceMismatch,
                named,
                format!("Floor Ack for {named} has Source {source} ({claimed}), which its sender is not"),
            )
        }
        What::UnsolicitedAck(kind) => {
            about(Rule::UnsolicitedAck, kind, format!("Floor Ack names {kind}, but none had asked for one"))
        }
        What::StaleSequence { kind, number, last } if number == last => about(
            Rule::StaleSequenceNumber,
            kind,
            format!("{kind} has sequence number {number}, like a different message before it; it should be higher"),
        ),
        What::StaleSequence { kind, number, last } => about(
            Rule::StaleSequenceNumber,
            kind,
            format!("{kind} has sequence number {number} after {last}; it should be higher"),
        ),
        What::IdleNotRenumbered(number) => plain(
            Rule::IdleNotRenumbered,
            format!("Floor Idle is repeated under sequence number {number}; each repeat should have a new one"),
        ),
        What::DoubleGrant { holder } => plain(
            Rule::DoubleGrant,
            format!(
                "The floor was granted while {holder} held it and went on, with no Revoke, dual floor or multi-talker"
            ),
        ),
        What::UnsolicitedGrant => plain(Rule::UnsolicitedGrant, "Floor Granted answers no Floor Request".into()),
        What::TakenWrongParty { ref named, holder } => {
            plain(Rule::TakenWrongParty, format!("Floor Taken names {named}, but the floor was granted to {holder}"))
        }
        What::MissingTaken { listener } => {
            plain(Rule::MissingTaken, format!("The floor was granted, and {listener} got no Floor Taken"))
        }
        What::QueueOrder { overtaken } => plain(
            Rule::QueueOrder,
            format!("The floor went to a request queued after that of {overtaken}, with no higher priority"),
        ),
        What::FloorWithdrawn(kind) => about(
            Rule::FloorWithdrawn,
            kind,
            format!("{kind} ended a talker's hold in mid-burst, with no Floor Release or Floor Revoke before it"),
        ),
        What::Unanswered { kind, sends } => {
            let (rule, answers) = match kind {
                Kind::Request => (Rule::UnansweredRequest, "Floor Granted, Deny or Queue Position Info"),
                Kind::Release => (Rule::UnansweredRelease, "Floor Idle or Floor Taken"),
                _ => (Rule::UnansweredPositionRequest, "Floor Queue Position Info"),
            };
            about(rule, kind, format!("{kind}{} got no {answers} within {timeout}", sent(sends.into())))
        }
        What::TooManyRepeats { kind, timer, limit } => about(
            Rule::RetransmitLimit,
            kind,
            format!("{kind} was sent more often than the configured {} = {limit} allows", timer.counter_name()),
        ),
        What::RepeatsTooLong { kind, span } => about(
            Rule::RetransmitLimit,
            kind,
            format!("{kind} was still being repeated after {}; all repeats are to fit in 6 s", duration(span)),
        ),
        What::MediaWithoutFloor => plain(
            Rule::MediaWithoutFloor,
            "RTP was sent without the floor; a participant is to send it only from a grant until its Floor Release"
                .into(),
        ),
        What::RevokeIgnored { talked } => plain(
            Rule::RevokeIgnored,
            format!(
                "RTP went on for at least {} after Floor Revoke, to the end of the grace period (T3), with no Floor Release",
                duration(talked)
            ),
        ),
        What::TalkTimeExceeded { granted, talked } => plain(
            Rule::TalkTimeExceeded,
            format!("The talker was granted {granted} s, and after {} of RTP had no Floor Revoke", duration(talked)),
        ),
        What::FloorNotFreed { holder, silent, limit } => {
            let t1 = if limit == T1_MAX && settings.stated(Timer::T1).is_none() { "at most" } else { "configured as" };
            plain(
                Rule::FloorNotFreed,
                format!(
                    "{holder} still held the floor after {} without RTP; T1 is {t1} {}",
                    duration(silent),
                    duration(limit)
                ),
            )
        }
        What::DualBitMissing(kind) => {
            let event = if kind == Kind::Idle { "ends" } else { "starts" };
            about(
                Rule::DualFloorIndicator,
                kind,
                format!("The {kind} that {event} a dual floor lacks the G bit in its Floor Indicator"),
            )
        }
        What::TrackInfoNotAdded(kind) => about(
            Rule::RelayTrackInfo,
            kind,
            format!("{kind} went up to the controlling function without a Track Info reference"),
        ),
        What::TrackInfoNotRemoved(kind) => about(
            Rule::RelayTrackInfo,
            kind,
            format!("{kind} went down with the relay's own reference still in its Track Info"),
        ),
        What::RelayKeptAckBit(kind) => about(
            Rule::RelayAckBit,
            kind,
            format!("{kind} was fanned out with the ack bit; the relay is to clear it and acknowledge by itself"),
        ),
        What::NotForwarded(kind) => {
            about(Rule::RelayNotForwarded, kind, format!("{kind} was not passed on to the server within {timeout}"))
        }
        What::MbmsAckBit(kind) => about(
            Rule::MbmsAckBit,
            kind,
            format!("{kind} has the ack bit on an MBMS subchannel, where it is to be cleared"),
        ),
        What::MbmsDuplicate { kind, number, last } => about(
            Rule::MbmsDuplicate,
            kind,
            format!(
                "{kind} number {number} went on the MBMS subchannel after number {last}; it should have been discarded"
            ),
        ),
        What::NotForSubchannel(kind) => about(
            Rule::MbmsUnicastMessage,
            kind,
            format!("{kind} went on an MBMS subchannel; it belongs on the participant's unicast leg"),
        ),
        What::GrantFromNonArbitrator { arbitrator } => plain(
            Rule::GrantFromNonArbitrator,
            format!("Floor Granted came from a participant without the floor, while {arbitrator} was the arbitrator"),
        ),
        What::PriorityAboveNegotiated { asked, limit } => plain(
            Rule::PriorityAboveNegotiated,
            format!("Floor Request has priority {asked}; the SDP answer allows {limit}"),
        ),
        What::QueueingNotNegotiated => plain(
            Rule::QueueingNotNegotiated,
            "The request was queued, but offer and answer do not both have mc_queueing".into(),
        ),
        What::MessageAfterRelease { kind, after } => about(
            Rule::MessageAfterRelease,
            kind,
            format!("{kind} was sent {} after the call had ended", duration(after)),
        ),
        What::SessionMismatch => plain(
            Rule::SessionIdentityMismatch,
            "Disconnect has another MCPTT Session Identity than the Connect of this call".into(),
        ),
        What::Encrypted { keys_tried: 0 } => plain(
            Rule::EncryptedNotChecked,
            "This flow is protected by SRTCP; give its key under [[keys]] in the config".into(),
        ),
        What::Encrypted { keys_tried } => plain(
            Rule::EncryptedNotChecked,
            format!("This flow is protected by SRTCP, and the config's {} did not fit", counted(keys_tried, "key")),
        ),
    }
}
