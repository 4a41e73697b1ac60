//! Leads from each rule, and from each violation of it, to the file in `subjects` that describes it.
//!
//! No match here has a catch-all arm, so the compiler names this file when a rule or a violation is added.

use super::assessment::Assessment;
use super::doubts::{Evidence, OtherState};
use super::info::RuleInfo;
use super::premises::Hold;
use super::subjects::*;
use crate::calls::IdentityViolation;
use crate::replay::{CallControlViolation, Omission, UnmetDuty, Violation};
use crate::rule::Rule;

impl Rule {
    pub fn info(self) -> &'static RuleInfo {
        match self {
            Self::MalformedMessage => &coding::MALFORMED_MESSAGE,
            Self::UnknownSubtype => &coding::UNKNOWN_SUBTYPE,
            Self::UnknownField => &coding::UNKNOWN_FIELD,
            Self::MissingField => &coding::MISSING_FIELD,
            Self::DuplicateField => &coding::DUPLICATE_FIELD,
            Self::InvalidFieldValue => &coding::INVALID_FIELD_VALUE,
            Self::WrongDirection => &senders::WRONG_DIRECTION,
            Self::WrongSsrc => &senders::WRONG_SSRC,
            Self::MissingAck => &acks::MISSING_ACK,
            Self::AckTypeMismatch => &acks::ACK_TYPE_MISMATCH,
            Self::AckSourceMismatch => &acks::ACK_SOURCE_MISMATCH,
            Self::UnsolicitedAck => &acks::UNSOLICITED_ACK,
            Self::StaleSequenceNumber => &sequence::STALE_SEQUENCE_NUMBER,
            Self::IdleNotRenumbered => &sequence::IDLE_NOT_RENUMBERED,
            Self::IllegalTransition => &senders::ILLEGAL_TRANSITION,
            Self::DoubleGrant => &arbitration::DOUBLE_GRANT,
            Self::UnsolicitedGrant => &arbitration::UNSOLICITED_GRANT,
            Self::TakenWrongParty => &announcements::TAKEN_WRONG_PARTY,
            Self::MissingTaken => &announcements::MISSING_TAKEN,
            Self::MissingIdle => &announcements::MISSING_IDLE,
            Self::MissingReleaseMultiTalker => &several_talkers::MISSING_RELEASE_MULTI_TALKER,
            Self::WrongAnnouncement => &announcements::WRONG_ANNOUNCEMENT,
            Self::WrongCause => &arbitration::WRONG_CAUSE,
            Self::CallTypeMismatch => &announcements::CALL_TYPE_MISMATCH,
            Self::ReceiveOnlyGranted => &call_type::RECEIVE_ONLY_GRANTED,
            Self::PrivacyIgnored => &call_type::PRIVACY_IGNORED,
            Self::QueueDropped => &queue::QUEUE_DROPPED,
            Self::WrongQueuePosition => &queue::WRONG_QUEUE_POSITION,
            Self::QueueOrder => &queue::QUEUE_ORDER,
            Self::FloorWithdrawn => &arbitration::FLOOR_WITHDRAWN,
            Self::UnansweredRequest => &answers::UNANSWERED_REQUEST,
            Self::UnansweredRelease => &answers::UNANSWERED_RELEASE,
            Self::UnansweredPositionRequest => &answers::UNANSWERED_POSITION_REQUEST,
            Self::UnansweredCancel => &user_requests::UNANSWERED_CANCEL,
            Self::RetransmitLimit => &timers::RETRANSMIT_LIMIT,
            Self::MediaWithoutFloor => &talking::MEDIA_WITHOUT_FLOOR,
            Self::RevokeIgnored => &talking::REVOKE_IGNORED,
            Self::MissingRelease => &talking::MISSING_RELEASE,
            Self::TalkTimeExceeded => &talking::TALK_TIME_EXCEEDED,
            Self::FloorNotFreed => &talking::FLOOR_NOT_FREED,
            Self::DualFloorIndicator => &arbitration::DUAL_FLOOR_INDICATOR,
            Self::RelayTrackInfo => &relays::RELAY_TRACK_INFO,
            Self::RelayAckBit => &relays::RELAY_ACK_BIT,
            Self::RelayAltered => &relays::RELAY_ALTERED,
            Self::RelayNotForwarded => &relays::RELAY_NOT_FORWARDED,
            Self::MbmsAckBit => &mbms::MBMS_ACK_BIT,
            Self::MbmsDuplicate => &mbms::MBMS_DUPLICATE,
            Self::MbmsUnicastMessage => &mbms::MBMS_UNICAST_MESSAGE,
            Self::GrantFromNonArbitrator => &arbitration::GRANT_FROM_NON_ARBITRATOR,
            Self::PriorityAboveNegotiated => &sdp::PRIORITY_ABOVE_NEGOTIATED,
            Self::QueueingNotNegotiated => &sdp::QUEUEING_NOT_NEGOTIATED,
            Self::MessageAfterRelease => &call_end::MESSAGE_AFTER_RELEASE,
            Self::SessionIdentityMismatch => &call_end::SESSION_IDENTITY_MISMATCH,
            Self::InvalidSdpAnswer => &sdp::INVALID_SDP_ANSWER,
            Self::InvalidSdpOffer => &sdp::INVALID_SDP_OFFER,
            Self::WrongPort => &sdp::WRONG_PORT,
            Self::SpeechNotForwarded => &speech::SPEECH_NOT_FORWARDED,
            Self::SpeechLeaked => &speech::SPEECH_LEAKED,
            Self::MediaNotStopped => &user_requests::MEDIA_NOT_STOPPED,
            Self::MissingRevoke => &talking::MISSING_REVOKE,
            Self::TakenWithoutSpeech => &speech::TAKEN_WITHOUT_SPEECH,
            Self::TimerMismatch => &timers::TIMER_MISMATCH,
            Self::MissingDisconnect => &call_end::MISSING_DISCONNECT,
            Self::ConnectAckBit => &call_end::CONNECT_ACK_BIT,
            Self::EncryptedNotChecked => &encryption::ENCRYPTED_NOT_CHECKED,
            Self::LostInNetwork => &network::LOST_IN_NETWORK,
            Self::CaptureTruncated => &capture::CAPTURE_TRUNCATED,
            Self::CaptureDuplicates => &capture::CAPTURE_DUPLICATES,
            Self::CaptureDrops => &capture::CAPTURE_DROPS,
            Self::CaptureClock => &capture::CAPTURE_CLOCK,
            Self::CaptureOneDirection => &capture::CAPTURE_ONE_DIRECTION,
            Self::CaptureUnknownLink => &capture::CAPTURE_UNKNOWN_LINK,
            Self::CaptureUnread => &capture::CAPTURE_UNREAD,
            Self::CaptureLimit => &capture::CAPTURE_LIMIT,
            Self::ExpectationFailed => &expectations::EXPECTATION_FAILED,
        }
    }

    pub fn name(self) -> &'static str {
        self.info().name
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|rule| rule.name() == name)
    }
}

/// What its rule makes of the suspicion in `e`.
pub fn assess(e: &Evidence<'_>) -> Assessment {
    assess_violation(e).asks(OtherState::Excusing)
}

fn assess_violation(e: &Evidence<'_>) -> Assessment {
    match e.suspicion.violation {
        Violation::UnmetDuty(ref duty) => assess_unmet_duty(duty, e),
        Violation::Identity(violation) => assess_identity(violation, e),
        Violation::CallControl(ref violation) => assess_call_control(violation, e),
        Violation::AckTypeMismatch { named, asked, .. } => acks::ack_type_mismatch(named, asked),
        Violation::UnsolicitedAck { named, .. } => acks::unsolicited_ack(named, e),
        Violation::StaleSequenceNumber { kind, number, last, resent } => {
            sequence::stale_sequence_number(kind, number, last, resent, e)
        }
        Violation::IdleNotRenumbered(number) => sequence::idle_not_renumbered(number),
        Violation::IllegalTransition(case) => senders::illegal_transition(case, e),
        Violation::WrongSsrc { found, granted } => senders::wrong_ssrc_in_rtp(found, granted),
        Violation::DoubleGrant { holder, is_talking, rival } => {
            arbitration::double_grant(holder, Hold { is_talking, rival }, e)
        }
        Violation::UnsolicitedGrant => arbitration::unsolicited_grant(e),
        Violation::WrongCause(case) => arbitration::wrong_cause(case, e),
        Violation::FloorWithdrawn { kind, is_talking } => arbitration::floor_withdrawn(kind, is_talking),
        Violation::DualFloorIndicator(kind) => arbitration::dual_floor_indicator(kind, e),
        Violation::GrantFromNonArbitrator { arbitrator } => arbitration::grant_from_non_arbitrator(arbitrator),
        Violation::TakenWrongParty { ref named, is_listener, holder } => {
            announcements::taken_wrong_party(named, is_listener, holder, e)
        }
        Violation::TakenOfOtherCall { ref named, named_leg, holder } => {
            announcements::taken_of_other_call(named, named_leg, holder, e)
        }
        Violation::TakenBesideGrant { ref named, holder, granted_at } => {
            announcements::taken_beside_grant(named, holder, granted_at, e)
        }
        Violation::ContradictoryName { ref named, participant, conflict } => {
            announcements::contradictory_name(named, participant, conflict, e)
        }
        Violation::WrongAnnouncement(ref case) => announcements::wrong_announcement(case, e),
        Violation::CallTypeMismatch { granted, taken } => announcements::call_type_mismatch(granted, taken),
        Violation::QueueDropped { queued } => queue::queue_dropped(queued, e),
        Violation::WrongQueuePosition { position, other } => queue::wrong_queue_position(position, other, e),
        Violation::NotFirstInQueue { told } => queue::not_first_in_queue(told, e),
        Violation::QueueOrder { overtaken } => queue::queue_order(overtaken, e),
        Violation::MediaWithoutFloor { may_hold, is_untold, quick_release_at } => {
            talking::media_without_floor(may_hold, is_untold, quick_release_at, e)
        }
        Violation::RevokeIgnored { talked, deadline } => talking::revoke_ignored(talked, deadline),
        Violation::TalkTimeExceeded { granted, talked } => talking::talk_time_exceeded(granted, talked, e),
        Violation::FloorNotFreed { holder, silent, limit } => talking::floor_not_freed(holder, silent, limit, e),
        Violation::SpeechNotForwarded { part, spoken, missed, until } => {
            speech::speech_not_forwarded(part, spoken, missed, until, e)
        }
        Violation::SpeechLeaked { listener, is_echo } => speech::speech_leaked(listener, is_echo, e),
        Violation::SpeechWithoutTaken(burst) => announcements::speech_without_taken(burst, e),
        Violation::TakenWithoutSpeech(turn) => speech::taken_without_speech(turn, e),
        Violation::RetransmitLimit(case) => timers::retransmit_limit(case, e),
        Violation::TimerMismatch(case) => timers::timer_mismatch(case, e),
        Violation::PriorityAboveNegotiated(case) => sdp::priority_above_negotiated(case),
        Violation::QueueingNotNegotiated(case) => sdp::queueing_not_negotiated(case),
        Violation::RelayTrackInfo(kind) => relays::relay_track_info_not_removed(kind),
        Violation::RelayAckBit(kind) => relays::relay_ack_bit(kind),
        Violation::RelayAltered { kind, alteration } => relays::relay_altered(kind, alteration),
        Violation::NotOnSubchannel { kind, number, may_precede_capture } => {
            mbms::not_on_subchannel(kind, number, may_precede_capture)
        }
        Violation::OpeningGrant(flaw) => off_network::opening_grant(flaw),
        Violation::UnusableGrant(case) => off_network::unusable_grant(case),
        Violation::MbmsNotMapped(kind) => mbms::not_mapped(kind),
        Violation::DualFloorEnd(ref flaw) => several_talkers::dual_floor_end(flaw, e),
        Violation::TalkerNotListed { listed, talkers } => several_talkers::talker_not_listed(listed, talkers),
        Violation::RevokeNotByClient { cause } => user_requests::revoke_not_by_client(cause),
        Violation::RevokeCauseChanged { earlier, cause } => arbitration::revoke_cause_changed(earlier, cause, e),
        Violation::MediaNotStopped { after } => user_requests::media_not_stopped(after, e),
        Violation::NoSuchPosition { position, is_cancelled } => queue::no_such_position(position, is_cancelled),
        Violation::PreemptorOvertaken { preemptor } => queue::preemptor_overtaken(preemptor, e),
        Violation::ArbitratorsQueue { flaw, queued } => off_network::arbitrators_queue(flaw, queued),
        Violation::NotDiscarded { kind, has_talked } => senders::not_discarded(kind, has_talked),
        Violation::BurstNotReleased { after } => off_network::burst_not_released(after, e),
        Violation::GrantedThoughNotQueued => queue::granted_though_not_queued(),
        Violation::MbmsAckBit(kind) => mbms::mbms_ack_bit(kind),
        Violation::MbmsDuplicate { kind, number, last, after_pause } => {
            mbms::mbms_duplicate(kind, number, last, after_pause)
        }
        Violation::MbmsUnicastMessage(kind) => mbms::mbms_unicast_message(kind),
    }
}

fn assess_unmet_duty(duty: &UnmetDuty, e: &Evidence<'_>) -> Assessment {
    match duty.omission {
        Omission::MissingAck(kind) => acks::missing_ack(kind, duty, e),
        Omission::UnansweredRequest { is_implicit } => answers::unanswered_request(is_implicit, duty, e),
        Omission::UnansweredUpgrade => call_type::unanswered_upgrade(duty, e),
        Omission::UnansweredConnect => call_end::unanswered_connect(duty, e),
        Omission::MissingPreemption => call_type::missing_preemption(duty, e),
        Omission::UnansweredRelease => answers::unanswered_release(duty, e),
        Omission::UnansweredPositionRequest => answers::unanswered_position_request(duty, e),
        Omission::MissingTaken { to_late_joiner } => announcements::missing_taken(to_late_joiner, e),
        Omission::MissingIdle => announcements::missing_idle(e),
        Omission::MissingRelease => talking::missing_release(e),
        Omission::MissingRevoke => talking::missing_revoke(e),
        Omission::TalkTimeExceeded => talking::talk_time_exceeded_without_revoke(),
        Omission::RetransmitLimit { timer, sends } => timers::no_expiry(Rule::RetransmitLimit, timer, sends, duty, e),
        Omission::TimerMismatch { timer, sends } => timers::no_expiry(Rule::TimerMismatch, timer, sends, duty, e),
        Omission::UntoldOfDualFloorEnd(kind) => several_talkers::untold_of_dual_floor_end(kind, e),
        Omission::MissingReleaseMultiTalker => several_talkers::missing_release_multi_talker(e),
        Omission::UnansweredCancel { is_notification } => user_requests::unanswered_cancel(is_notification, duty, e),
        Omission::MissingReleaseAtLimit => timers::missing_release_at_limit(duty, e),
        Omission::RelayNotForwarded(kind) => relays::relay_not_forwarded(kind, duty, e),
        Omission::MissingDisconnect => call_end::missing_disconnect(duty, e),
    }
}

fn assess_identity(violation: IdentityViolation, e: &Evidence<'_>) -> Assessment {
    match violation {
        IdentityViolation::WrongDirection(kind) => senders::wrong_direction(kind),
        IdentityViolation::WrongSsrc { kind, found, usual, is_talkers } => {
            senders::wrong_ssrc_in_header(kind, found, usual, is_talkers)
        }
        IdentityViolation::AckSourceMismatch { source, named } => acks::ack_source_mismatch(source, named),
        IdentityViolation::RelayTrackInfo(kind) => relays::relay_track_info_not_added(kind),
        IdentityViolation::SessionIdentityMismatch { .. } => call_end::session_identity_mismatch(),
        IdentityViolation::MessageAfterRelease { kind, after, .. } => call_end::message_after_release(kind, after),
        IdentityViolation::EncryptedNotChecked(wanted) => encryption::encrypted_not_checked(wanted),
        IdentityViolation::WrongPort { case, .. } => sdp::wrong_port(case, e),
        IdentityViolation::InvalidSdpAnswer { flaw, may_be_refresh, .. } => {
            sdp::invalid_sdp_answer(flaw, may_be_refresh)
        }
        IdentityViolation::InvalidSdpOffer => sdp::invalid_sdp_offer(),
        IdentityViolation::SpeechAfterRelease { after, .. } => call_end::speech_after_release(after),
    }
}

fn assess_call_control(violation: &CallControlViolation, e: &Evidence<'_>) -> Assessment {
    match *violation {
        CallControlViolation::CallTypeMismatch(case) => call_type::call_type_mismatch(case),
        CallControlViolation::ReceiveOnlyGranted { found_floor_taken } => {
            call_type::receive_only_granted(found_floor_taken, e)
        }
        CallControlViolation::QueuedInBroadcast => call_type::queued_in_broadcast(),
        CallControlViolation::DenyInBroadcast { cause } => call_type::deny_in_broadcast(cause),
        CallControlViolation::RevokeInAmbientListening => call_type::revoke_in_ambient_listening(),
        CallControlViolation::PrivacyIgnored { ref named } => call_type::privacy_ignored(named),
        CallControlViolation::WrongSsrc { granted, answered } => sdp::wrong_ssrc_in_grant(granted, answered),
        CallControlViolation::IdleToJoiner => announcements::idle_to_joiner(e),
        CallControlViolation::ConnectAckBit => call_end::connect_ack_bit(),
        CallControlViolation::MessageAfterRefusal(kind) => call_end::message_after_refusal(kind),
    }
}
