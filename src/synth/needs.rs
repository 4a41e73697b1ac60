//! The options that a plan's layout and fault need.

use super::fault::{Fault, Fault::*};
use super::form::{Form, Form::*, Hop, Stretch};
use super::plan::{CallType, Plan, Point, Ports, Signalling, Talkers, Topology};
use crate::capture::time::SECOND;
use crate::machine::Timer::{self, *};

pub fn completed(mut plan: Plan) -> Plan {
    if let Some(fault) = plan.fault {
        make_possible(fault, &mut plan);
        if let Some(timer) = plan.faulty_timer() {
            let_expire(timer, &mut plan);
        }
        if !plan.anywhere {
            make_provable(fault, &mut plan);
        }
    }
    if plan.call_type == CallType::AmbientListening {
        // Only SIP tells this call from one whose talker is never revoked.
        plan.signalling = Signalling::Sip;
        plan.participants = 2;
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
    plan.topology = match (fault, form) {
        (RelayTrackInfo | RelayAckBit | RelayNotForwarded, _)
        | (_, Some(RelayTolerates | Unheard(Hop::NonControlling, _))) => Topology::NonControlling,
        (MbmsAckBit | MbmsDuplicate | MbmsUnicastMessage, _) | (_, Some(Unheard(Hop::Subchannel, _))) => Topology::Mbms,
        (_, Some(Unheard(Hop::Participating, _))) => Topology::Participating,
        (GrantFromNonArbitrator, _) => Topology::OffNetwork,
        _ => match plan.faulty_timer() {
            Some(T15 | T16 | T17) => Topology::Mbms,
            Some(T201 | T203 | T204 | T205 | T206 | T207 | T233) => Topology::OffNetwork,
            _ => Topology::Direct,
        },
    };
    let has_relay = !matches!(plan.topology, Topology::Direct | Topology::OffNetwork);
    plan.point = match (fault, plan.point) {
        (RelayNotForwarded, _) | (RelayTrackInfo, Point::Client) => Point::Middle,
        (RelayTrackInfo, point) => point,
        (_, Point::Server) if has_relay => Point::Middle,
        // The first participant is the originator.
        (_, Point::Client) if fault == MissingDisconnect || form == Some(JoinerUntold) => Point::Middle,
        (_, point) => point,
    };
    let needs_session =
        matches!(fault, SessionIdentityMismatch | MissingDisconnect) || matches!(plan.faulty_timer(), Some(T55 | T56));
    plan.signalling = match fault {
        PriorityAboveNegotiated | QueueingNotNegotiated | MessageAfterRelease | InvalidSdpAnswer | WrongPort => {
            Signalling::Sip
        }
        _ if form == Some(ImplicitRequest) => Signalling::Sip,
        _ if needs_session => Signalling::PreEstablished,
        _ => plan.signalling,
    };
    if fault == DualFloorIndicator || matches!(form, Some(Unheard(Hop::Dual, _) | Form::Drift(T11 | T12, _))) {
        (plan.talkers, plan.priorities) = (Talkers::Dual, true);
    } else if plan.talkers == Talkers::Multi && (fault == DoubleGrant || form == Some(TakenToTalker)) {
        plan.talkers = Talkers::Single;
    }
    if plan.ports == Ports::Multiplexed && (plan.topology != Topology::Direct || needs_session) {
        plan.ports = Ports::Single;
    }
    plan.acks |= matches!(fault, MissingAck | AckTypeMismatch | AckSourceMismatch | RelayAckBit | MbmsAckBit);
    plan.queueing |= matches!(form, Some(QueuedOnFreeFloor | UnofferedQueueing))
        || matches!(fault, QueueOrder | QueueDropped | WrongQueuePosition | QueueingNotNegotiated)
        || matches!(fault, UnansweredPositionRequest | RelayNotForwarded);
    plan.rtp |= matches!(fault, MediaWithoutFloor | RevokeIgnored)
        || form == Some(UngrantedAudio)
        || plan.has_fault_in_speech();
    if matches!(fault, TakenWrongParty | QueueOrder | WrongQueuePosition | GrantFromNonArbitrator)
        || form == Some(JoinerUntold)
    {
        plan.participants = plan.participants.max(3);
    }
    if plan.talkers == Talkers::Multi && matches!(fault, QueueOrder | WrongQueuePosition) {
        // Two talk, and two wait.
        plan.participants = plan.participants.max(4);
    }
    if matches!(form, Some(Unheard(_, Stretch::Rest))) {
        plan.talk = plan.talk.max(SECOND);
    }
}

/// Turns on what a timer needs to run at all, and to have one stated value.
fn let_expire(timer: Timer, plan: &mut Plan) {
    plan.same_timers = true;
    plan.queueing |= matches!(timer, T20 | T104 | T132 | T203 | T204 | T205 | T233);
    plan.participants = plan.participants.max(if timer == T233 { 4 } else { 2 });
    // Bursts that are revoked or queued behind, and pauses in which a conversation ends.
    plan.talk = plan.talk.max(3 * SECOND);
}

/// Turns on what a capture needs to prove the fault.
///
/// A provable fault is not planted within the in-flight window of another message on its leg. A fault that spans legs
/// is not planted at a client, before the legs have shown their call, or behind a NAT where all share an SSRC. A fault
/// in RTP is not planted behind such a NAT without SDP, and one about the holder, the queue or a Floor Release not
/// where several may talk. Also left out are:
/// - `stale-sequence-number` below 9, as a new call has, or with the ack bit, as a repeat has;
/// - `missing-ack` after a grant that crossed the client's Release, since a talker owes no Ack for Floor Idle or Taken;
/// - `idle-not-renumbered` before the floor has been idle for a whole T7;
/// - `talk-time-exceeded` and `floor-not-freed` while another's request is pending or queued;
/// - `unanswered-request` for a client that never repeats its request;
/// - `grant-from-non-arbitrator` for a device not heard to give up the floor, or that did so in the last 7 s.
fn make_provable(fault: Fault, plan: &mut Plan) {
    let form = plan.chosen_form();
    // Only the state of the whole call shows these.
    let is_of_call = form == Some(QueuedOnFreeFloor)
        || matches!(fault, TakenWrongParty | MissingTaken | MissingIdle | WrongCause | WrongAnnouncement)
        || matches!(fault, QueueOrder | QueueDropped | WrongQueuePosition | CallTypeMismatch | DualFloorIndicator);
    let needs_other_legs =
        is_of_call || matches!(fault, DoubleGrant | SpeechNotForwarded) || form == Some(IntruderForwarded);
    if plan.topology != Topology::Direct || needs_other_legs && plan.point == Point::Client {
        plan.point = Point::Middle;
    }
    if fault == CaptureOneDirection {
        plan.signalling = Signalling::Hidden;
    } else if form == Some(JoinerUntold) && plan.signalling == Signalling::Hidden {
        // Otherwise nothing shows that it has joined.
        plan.signalling = Signalling::Sip;
    }
    if is_of_call && fault != DualFloorIndicator
        || matches!(fault, DoubleGrant | FloorWithdrawn | RevokeIgnored | MissingRelease | TalkTimeExceeded)
        || matches!(fault, FloorNotFreed | UnansweredRelease | UnansweredPositionRequest)
        || form == Some(ReleasesTooLong)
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
        || matches!(fault, FloorWithdrawn | GrantFromNonArbitrator)
        || plan.has_fault_in_speech()
        // Speech starts or stops these.
        || matches!(plan.faulty_timer(), Some(T1 | T11 | T15 | T20 | T132 | T203 | T205 | T206 | T207 | T233));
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
