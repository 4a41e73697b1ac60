//! The options that a plan's layout and fault need.

use super::fault::{Fault, Fault::*, Form::*};
use super::plan::{Plan, Point, Ports, Signalling, Talkers, Topology};

pub fn completed(mut plan: Plan) -> Plan {
    if let Some(fault) = plan.fault {
        make_possible(fault, &mut plan);
        if !plan.anywhere {
            make_provable(fault, &mut plan);
        }
    }
    if plan.ports == Ports::Multiplexed {
        // The SSRCs are negotiated for one hop.
        plan.signalling = Signalling::Sip;
        plan.topology = if plan.topology == Topology::OffNetwork { plan.topology } else { Topology::Direct };
    }
    plan
}

/// Turns on what the fault needs to happen at all on a captured link.
fn make_possible(fault: Fault, plan: &mut Plan) {
    let form = plan.chosen_form();
    plan.topology = match fault {
        RelayTrackInfo | RelayAckBit | RelayNotForwarded => Topology::NonControlling,
        MbmsAckBit | MbmsDuplicate | MbmsUnicastMessage => Topology::Mbms,
        GrantFromNonArbitrator => Topology::OffNetwork,
        _ => Topology::Direct,
    };
    plan.point = match (fault, plan.point) {
        (RelayNotForwarded, _)
        | (RelayTrackInfo, Point::Client)
        | (RelayAckBit | MbmsAckBit | MbmsDuplicate | MbmsUnicastMessage, Point::Server) => Point::Middle,
        (_, point) => point,
    };
    plan.signalling = match fault {
        PriorityAboveNegotiated | QueueingNotNegotiated | MessageAfterRelease => Signalling::Sip,
        SessionIdentityMismatch => Signalling::PreEstablished,
        _ => plan.signalling,
    };
    if fault == DualFloorIndicator {
        (plan.talkers, plan.priorities) = (Talkers::Dual, true);
    } else if plan.talkers == Talkers::Multi && (fault == DoubleGrant || form == Some(TakenToTalker)) {
        plan.talkers = Talkers::Single;
    }
    if plan.ports == Ports::Multiplexed && (plan.topology != Topology::Direct || fault == SessionIdentityMismatch) {
        plan.ports = Ports::Single;
    }
    plan.acks |= matches!(fault, MissingAck | AckTypeMismatch | AckSourceMismatch | RelayAckBit | MbmsAckBit);
    plan.queueing |= form == Some(QueuedOnFreeFloor)
        || matches!(fault, QueueOrder | QueueDropped | WrongQueuePosition | QueueingNotNegotiated)
        || matches!(fault, UnansweredPositionRequest | RelayNotForwarded);
    plan.rtp |= matches!(fault, MediaWithoutFloor | RevokeIgnored) || form == Some(UngrantedAudio);
    if matches!(fault, TakenWrongParty | QueueOrder | WrongQueuePosition | GrantFromNonArbitrator) {
        plan.participants = plan.participants.max(3);
    }
}

/// Turns on what a capture needs to prove the fault.
fn make_provable(fault: Fault, plan: &mut Plan) {
    let form = plan.chosen_form();
    // Only the state of the whole call shows these.
    let is_of_call = form == Some(QueuedOnFreeFloor)
        || matches!(fault, TakenWrongParty | MissingTaken | MissingIdle | WrongCause | WrongAnnouncement)
        || matches!(fault, QueueOrder | QueueDropped | WrongQueuePosition | CallTypeMismatch | DualFloorIndicator);
    if plan.topology != Topology::Direct || (is_of_call || fault == DoubleGrant) && plan.point == Point::Client {
        plan.point = Point::Middle;
    }
    if fault == CaptureOneDirection {
        plan.signalling = Signalling::Hidden;
    }
    if is_of_call && fault != DualFloorIndicator
        || matches!(fault, DoubleGrant | FloorWithdrawn | RevokeIgnored | MissingRelease | TalkTimeExceeded)
        || matches!(fault, FloorNotFreed | UnansweredRelease | UnansweredPositionRequest | RetransmitLimit)
    {
        plan.talkers = Talkers::Single;
    }
    if plan.ports == Ports::Multiplexed && (fault == CaptureOneDirection || form == Some(TalkersHeader)) {
        plan.ports = Ports::Single;
    }
    // Without an IP identification, two copies at one instant are one packet captured twice.
    plan.ipv6 &= fault != MbmsDuplicate;
    let needs_rtp = matches!(form, Some(TalkerAsksPosition | IdleInMidBurst | UngrantedAudio))
        || matches!(fault, DoubleGrant | MediaWithoutFloor | RevokeIgnored | TalkTimeExceeded | FloorNotFreed)
        || matches!(fault, FloorWithdrawn | GrantFromNonArbitrator);
    plan.rtp |= needs_rtp;
    if plan.ports == Ports::Nat && (is_of_call || matches!(fault, RelayNotForwarded | RelayAckBit | WrongSsrc)) {
        // Where all share one SSRC, a Taken seldom proves whose call it is, or whom it names.
        plan.ports = Ports::PerCall;
    } else if plan.ports == Ports::Nat && needs_rtp {
        // Without SDP, the streams of clients with one address and one SSRC are seldom told apart for sure.
        plan.signalling = Signalling::Sip;
    }
    plan.participants = plan.participants.max(if matches!(fault, QueueOrder | WrongQueuePosition) { 4 } else { 3 });
}
