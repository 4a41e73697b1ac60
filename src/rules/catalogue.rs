//! Every rule, declared once: `rules`, `explain` and the reference page all come from here.

use super::severity::Severity;
use crate::machine::Basis;

#[derive(Debug)]
pub struct Info {
    pub name: &'static str,
    pub severity: Severity,
    /// Of TS 24.380. A finding may give a narrower one. Empty for a fault of the capture.
    pub clause: &'static str,
    /// What the rule rests on; `None` where that is not the specification.
    pub basis: Option<Basis>,
    pub meaning: &'static str,
    pub causes: &'static str,
    pub excuses: &'static str,
}

macro_rules! rules {
    ($($rule:ident $name:literal $severity:ident $clause:literal $basis:expr, $meaning:literal $causes:literal $excuses:literal;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub enum Rule { $($rule),* }

        impl Rule {
            pub const ALL: &[Self] = &[$(Self::$rule),*];

            pub fn info(self) -> &'static Info {
                use Basis::*;
                match self {
                    $(Self::$rule => &Info {
                        name: $name, severity: Severity::$severity, clause: $clause, basis: $basis,
                        meaning: $meaning, causes: $causes, excuses: $excuses,
                    }),*
                }
            }
        }
    };
}

impl Rule {
    pub fn name(self) -> &'static str {
        self.info().name
    }

    #[cfg(test)]
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|rule| rule.name() == name)
    }
}

rules! {
    MalformedMessage "malformed-message" Error "8.1.2" Some(Text),
        "The header, the length or the framing of a field is broken."
        "A length counted in octets, fields that are not padded to 32 bits, or a private coding under the name MCPT."
        "A message cut by the snap length, a surplus word of zeros, any of the three readings of the List of SSRCs.";
    UnknownSubtype "unknown-subtype" Warning "8.1.4" Some(Notes),
        "The subtype is unassigned, or has the ack bit although that message has none."
        "A release newer than --release, or a sender that sets the ack bit on everything."
        "None. Receivers ignore the message. Where only its ack bit is wrong, what follows from it is not blamed.";
    UnknownField "unknown-field" Note "8.1.4" Some(Notes),
        "A field id is not assigned. It is skipped by its length."
        "A vendor's extension, or a release newer than --release."
        "The ids from 102 of the first Release 13 versions.";
    MissingField "missing-field" Error "8.2" Some(Notes),
        "A field is absent that the sending procedure demands in every accepted release."
        "A Floor Ack used as a NAT keep-alive, or a separate code path for late entry."
        "A repeated Floor Granted may have fewer fields. Location and SSRC are demanded only under --release.";
    DuplicateField "duplicate-field" Warning "8.2" Some(Notes),
        "A field that may occur once occurs twice. The first one counts."
        "A message that is copied and then has a field added in place of changed, as at a relay."
        "The queue that an off-network Floor Granted hands over, and unknown fields.";
    InvalidFieldValue "invalid-field-value" Warning "8.2.3" Some(Code),
        "A value is reserved or unassigned, Duration is 0, or padding is not zero."
        "A field left at its initial value, or a Deny cause used in a Floor Revoke."
        "A Message Type that includes the ack bit; a Floor Indicator of 0.";
    WrongDirection "wrong-direction" Error "8.2.2" Some(Code),
        "A participant sends a server's message, or the reverse."
        "A wrong subtype, or a party that echoes what it receives."
        "Off-network calls, and Queued Floor Requests, which either end sends.";
    WrongSsrc "wrong-ssrc" Warning "8.1.2" Some(Notes),
        "A header has an SSRC that is not its sender's on this leg, or RTP has another SSRC than the grant assigned."
        "A Floor Taken sent under the talker's SSRC, or a client from before Release 19 that ignores the SSRC field."
        "A new call after a pause, calls that share their ports, a trunk between servers, and a grant that only echoes the client's own SSRC.";
    MissingAck "missing-ack" Error "6.2.4" Some(Text),
        "The ack bit was set, an Ack was owed, and none came, not even for a repeat."
        "The receiver masks the bit off and never looks at it, or misses it in one state."
        "The message may have met a state with no procedure for it, as when it crosses a Floor Request.";
    AckTypeMismatch "ack-type-mismatch" Error "8.2.13" Some(Text),
        "A Floor Ack names another message than the one outstanding."
        "A constant Message Type, or the type of the message handled before."
        "The type may include the ack bit. Type 1 for a Floor Idle on a dual floor, as 6.2.4.5.7 has it.";
    AckSourceMismatch "ack-source-mismatch" Error "8.2.13" Some(Text),
        "The Source of a Floor Ack does not fit the role of its sender."
        "Client and server share one encoder with a fixed Source."
        "A participating or non-controlling function acknowledging for its listeners, or passing an Ack on.";
    UnsolicitedAck "unsolicited-ack" Warning "8.2.13" Some(Text),
        "A Floor Ack answers nothing that asked for one."
        "A party that acknowledges everything, or uses Acks as keep-alives."
        "The first seconds of a capture, a late Ack, an Ack for each repeat.";
    StaleSequenceNumber "stale-sequence-number" Error "8.2.3.10" Some(Text),
        "A Message Sequence Number is lower than the recipient's last one, or equal with other content."
        "Separate counters for Idle and Taken, or a counter lost in a fail-over."
        "Gaps, wrap-around, reordering in flight, an unacknowledged message sent again, a new call on old ports.";
    IdleNotRenumbered "idle-not-renumbered" Warning "6.3.4.3.4" Some(Notes),
        "Floor Idle is repeated at a timer's pace under the same number."
        "The T7 repeat sends a stored packet."
        "A Floor Idle with the ack bit, and a single copy.";
    IllegalTransition "illegal-transition" Error "6.2.4" Some(Notes),
        "A participant or a server sends what no state that it can be in lets it send, or an answer that nobody asked for."
        "A timer left running after its state was left, or a user action that is not gated by state."
        "Messages that cross, messages to the party that may have been lost, a Release from any state.";
    DoubleGrant "double-grant" Error "6.3.5.4.4" Some(Notes),
        "The floor is granted to a second holder without dual floor or multi-talker."
        "A race between two requests, or pre-emption without a Floor Revoke."
        "The first holder has released, was revoked, fell silent for T1 and was told, or is never heard again.";
    UnsolicitedGrant "unsolicited-grant" Warning "6.3.4.4.2" Some(Notes),
        "A Floor Granted in mid-call answers no request."
        "A withdrawn request left in the queue, or an upgrade to an emergency call in SIP that the capture lacks."
        "An implicit request at set-up, a request queued before the capture, a grant that crosses a Release.";
    TakenWrongParty "taken-wrong-party" Error "6.3.4.4.2" Some(Notes),
        "Floor Taken names someone other than the holder."
        "The message is built before the holder is updated, or from the recipient's own data."
        "Privacy, dual floor, multi-talker, and a Taken still on its way when the floor changes hands.";
    MissingTaken "missing-taken" Warning "6.3.4.4.2" Some(Notes),
        "A listener is not told of a new talker, or one that joins is not told who talks."
        "On a hand-over from the queue only the former talker is told."
        "An MBMS listener, a dual floor's audiences, a participant that has left.";
    MissingIdle "missing-idle" Warning "6.3.4.3.2" Some(Notes),
        "The floor is freed, and a listener that is still in the call is not told."
        "Floor Idle is sent only as the answer to the Floor Release."
        "An MBMS listener, a dual floor's audiences, a participant that has left, a hand-over from the queue.";
    WrongAnnouncement "wrong-announcement" Error "6.3.4.4" Some(Notes),
        "A Floor Idle or Floor Taken contradicts who holds the floor, or goes to the talker whom it names."
        "A listener's Floor Release frees the floor, or a Floor Taken is sent to everyone."
        "The turn begins or ends within the in-flight window. Dual floor, multi-talker, and what a relay fans out.";
    WrongCause "wrong-cause" Error "6.3.4" Some(Notes),
        "The state of the call contradicts the Reject Cause of a Floor Deny or Floor Revoke."
        "A holder that is never cleared, or a T2 that is not started again with each turn."
        "A cause that is policy, such as receive only. A pre-emption by someone outside the capture. A renewed grant.";
    CallTypeMismatch "call-type-mismatch" Warning "6.3.4.4.2" Some(Notes),
        "Floor Granted and Floor Taken of one turn disagree on whether the call is a broadcast, system, emergency or imminent peril call."
        "The Floor Indicator of the request is echoed to the requester only."
        "The bits for a normal call, queueing, dual floor and multi-talker. A request for more than is granted.";
    QueueDropped "queue-dropped" Warning "6.3.4.3.2" Some(Notes),
        "The floor goes idle while a request is queued."
        "The queue is served on a Floor Release, but not when a timer ends the turn."
        "The request is withdrawn, denied or cancelled at that moment, or its participant has left.";
    WrongQueuePosition "wrong-queue-position" Warning "6.3.5.4.7" Some(Notes),
        "Two queued requests are told the same position, with no change of the queue in between."
        "The position is a constant, or is not renewed when the queue changes."
        "A new request that goes ahead of the others, a change of priority, and position 255.";
    QueueOrder "queue-order" Warning "6.3.5.4.4" Some(Notes),
        "A queued request is overtaken by a later one without a higher priority."
        "The queue is a stack, or is sorted unstably."
        "The later request was told that it is first, or the earlier one was withdrawn.";
    FloorWithdrawn "floor-withdrawn" Warning "6.3.4.4" Some(Notes),
        "The server ends a talker's hold in mid-burst or right after its grant, without a Floor Release or a Floor Revoke."
        "Pre-emption that skips the revoke, or a server that does not get the RTP that the capture shows."
        "The talker has paused, so that T1 may have run out. Dual floor.";
    UnansweredRequest "unanswered-request" Error "6.3.5.4.4" Some(Notes),
        "A Floor Request gets no answer, repeats included, or an implicit request that the SDP answer has accepted gets none."
        "The server has no instance for the call, or no branch for that priority."
        "The request met a pending revoke, waits for another talker's grace period, or was released.";
    UnansweredRelease "unanswered-release" Error "6.3.5.5.3" Some(Notes),
        "A Floor Release gets no Floor Idle, Taken or Release Multi Talker, repeats included."
        "A Release from a queued user is handled silently, or the Idle goes to everyone but the talker."
        "An MBMS listener, a dual floor, a Release that answers a non-controlling function's own Revoke.";
    UnansweredPositionRequest "unanswered-position-request" Warning "6.3.5.4.7" Some(Notes),
        "A Floor Queue Position Request gets no answer, repeats included."
        "The server does not implement the message."
        "The request crossed a grant or a Floor Idle.";
    RetransmitLimit "retransmit-limit" Error "11.2" Some(Text),
        "Repeats pass a limit that the specification or the config states, or stop short of a stated counter."
        "A counter that is never raised or compared."
        "A departure from a default counter; a user who presses again.";
    MediaWithoutFloor "media-without-floor" Error "6.2.4.5.2" Some(Text),
        "RTP comes from a participant that was not granted the floor, or has lost it."
        "Speech starts at the button instead of at the grant, or goes on after a Floor Deny."
        "RTP that trails a Release within the in-flight window, single or empty packets, a grant in SDP. A talker that goes on after a Floor Idle or Taken, which it discards.";
    RevokeIgnored "revoke-ignored" Error "6.2.4.5.4" Some(Notes),
        "A revoked talker goes on past T3 without a Floor Release."
        "The client does not handle Floor Revoke, or only notifies its user."
        "Buffered RTP until T3, as in the early 'U: pending Revoke'. Only a warning while T3 is not known.";
    MissingRelease "missing-release" Warning "6.2.4.5.4" Some(Notes),
        "A revoked talker stops, stays in the call, and sends no Floor Release."
        "The client drops the floor at a Floor Revoke without telling the server."
        "A talker that had not taken up its grant, or hangs up. A Floor Release up to T3 late.";
    TalkTimeExceeded "talk-time-exceeded" Error "6.3.4.4.4" Some(Notes),
        "No Floor Revoke comes, although RTP has run clearly past the granted Duration."
        "T2 is never started, or differs from the Duration that is announced."
        "Up to a second of timer tick and twice the in-flight window. A renewed grant.";
    FloorNotFreed "floor-not-freed" Error "6.3.4.4.3" Some(Notes),
        "The holder is silent for longer than T1 may be, and keeps the floor."
        "T1 is not started at the grant, or is restarted by other traffic."
        "The holder's RTP is not in the capture; the call may have ended.";
    DualFloorIndicator "dual-floor-indicator" Error "6.3.6.3.6" Some(Text),
        "A message that starts or ends a dual floor lacks the G bit."
        "The dual floor path reuses the ordinary Floor Idle or Floor Taken."
        "The closing Floor Taken, and a Floor Idle because the first talker has ended too.";
    RelayTrackInfo "relay-track-info" Error "6.5.4" Some(Text),
        "A non-controlling function fails to add its reference going up, or to remove it going down."
        "One message type is forwarded as raw bytes."
        "Its own Floor Ack, and an Idle or Taken that is meant for everyone.";
    RelayAckBit "relay-ack-bit" Error "6.5.4.9" Some(Text),
        "A non-controlling function fans out a Floor Idle or Taken with the ack bit set."
        "The subtype is copied from the controlling function's message."
        "A message with Track Info, which is for one participant. A participating function's plain relay.";
    RelayNotForwarded "relay-not-forwarded" Warning "6.5.4.2" Some(Notes),
        "A relay does not pass a participant's request on to the server, or the server's message on to the participant."
        "The relay has lost one of its two legs."
        "A Floor Release, which a non-controlling function may keep. A participant that has left, or listens to MBMS.";
    MbmsAckBit "mbms-ack-bit" Error "10.2.3.2" Some(Text),
        "A message on an MBMS subchannel has the ack bit."
        "The subtype is copied from the controlling function's message."
        "None.";
    MbmsDuplicate "mbms-duplicate" Error "10.2.3.2" Some(Text),
        "A message on an MBMS subchannel has a number that was already sent there."
        "Each listener's copy is forwarded."
        "A new conversation, wrap-around, and a capture that doubles every packet.";
    MbmsUnicastMessage "mbms-unicast-message" Warning "10.2.3.4" Some(Notes),
        "A message for one participant is sent on an MBMS subchannel."
        "The participating function chooses the bearer by recipient and not by message."
        "Floor Idle, Floor Taken and Floor Release Multi Talker.";
    GrantFromNonArbitrator "grant-from-non-arbitrator" Error "7.2.3.6.7" Some(Text),
        "An off-network grant comes from neither the current nor the candidate arbitrator."
        "A device keeps a queue after it has handed the floor over."
        "Two arbitrators after lost packets, repeats of a hand-over, a private call on a silent floor.";
    PriorityAboveNegotiated "priority-above-negotiated" Error "6.2.4.3.5" Some(Text),
        "A Floor Request has a priority above the mc_priority of the SDP answer. A client that has offered none and raises its priority gets a warning."
        "The client uses the priority that it offered."
        "No mc_priority in the answer, a re-INVITE under way, a pre-established session.";
    QueueingNotNegotiated "queueing-not-negotiated" Warning "6.3.5.4.4" Some(Notes),
        "A request is queued although mc_queueing was not negotiated, or a non-controlling function does not offer what it was offered."
        "Queueing is a setting of the group, and the SDP is not looked at."
        "Position 254, which says that the request is not queued.";
    MessageAfterRelease "message-after-release" Warning "6.2.4.7.2" Some(Notes),
        "Floor control goes on after the call has ended."
        "A timer or an instance outlives its call."
        "Messages in flight at the BYE or Disconnect, and those of a new call on the same ports.";
    SessionIdentityMismatch "session-identity-mismatch" Warning "9.3.2.4.5" Some(Notes),
        "A Disconnect names another session than the Connect of its call."
        "The identity of the pre-established session is sent instead of the call's."
        "A Disconnect without an earlier Connect.";
    InvalidSdpAnswer "invalid-sdp-answer" Error "12.1.2.2" Some(Text),
        "An SDP answer raises mc_priority, gives it a value outside 1 to 255, or has a floor control parameter that the offer lacks."
        "The answer is filled in from the group's settings, without a look at the offer."
        "mc_ssrc, which only an answer has; an answer that narrows the offer; a refused channel.";
    WrongPort "wrong-port" Warning "14.2.1" Some(Notes),
        "Floor control goes to another port than SDP says, or SDP has no channel for it. It is an error if the message then stays unanswered."
        "Floor control is sent to the RTCP port of the audio, or to the port from before a re-INVITE."
        "The port that the peer's own floor control comes from, as behind NAT; the old port for a while after a re-INVITE.";
    SpeechNotForwarded "speech-not-forwarded" Warning "6.3.4.4.5" Some(Notes),
        "A listener is not sent the holder's RTP, or a clear stretch of it."
        "The media path of a leg is set up late or never, or stays on the former talker."
        "A capture without that direction; a listener that has stopped its unicast media, is on hold, on MBMS or has left; speech that is buffered, repacketised, renumbered or encrypted anew.";
    SpeechLeaked "speech-leaked" Error "6.3.5.4.6" Some(Notes),
        "The server forwards the RTP of a participant without the floor, or sends the holder its own."
        "The media plane forwards whatever it gets, without asking floor control."
        "Buffered speech of a turn that has ended; a dual floor or multi-talker; a short tone; a trunk, which is sent all speech.";
    MissingRevoke "missing-revoke" Warning "6.3.5.4.6" Some(Notes),
        "RTP without the floor draws no Floor Revoke."
        "The media plane drops the packets without telling floor control."
        "RTP that ends within the in-flight window; on a free floor, that of a participant that has not released.";
    TakenWithoutSpeech "taken-without-speech" Note "6.3.4.4.5" Some(Notes),
        "At a client, a turn of 2 s or more has no RTP behind its Floor Taken."
        "The talker said nothing, or its speech was lost on either leg. A capture at the server tells which."
        "A capture without RTP to that client; a listener that has stopped its unicast media or is on MBMS.";
    TimerMismatch "timer-mismatch" Error "11.1" Some(Notes),
        "A timer that the config states runs clearly shorter or longer, or never runs out."
        "The party has another value than the one in the config, or a unit is mistaken."
        "Any timer that is not stated; jitter and the round trip; a message that crosses one which stops the timer.";
    MissingDisconnect "missing-disconnect" Warning "9.3.2.4.7" Some(Notes),
        "A client refuses a Connect, and no Disconnect follows."
        "The Reason Code of the Acknowledgement is not looked at."
        "A Connect that is accepted.";
    EncryptedNotChecked "encrypted-not-checked" Warning "13" None,
        "Floor control is protected by SRTCP, and no configured key fits. The verdict is inconclusive."
        "No [[keys]] in the config, or the keys of another session."
        "Other SRTCP traffic, such as WebRTC.";
    CaptureTruncated "capture-truncated" Warning "" None,
        "The snap length cut control messages, which makes the verdict inconclusive, or the file ends inside a record."
        "A capture made with -s, or copied while it was being written."
        "RTP of which only the payload is cut.";
    CaptureDuplicates "capture-duplicates" Note "" None,
        "The capture has packets twice. Each is checked once."
        "tcpdump -i any, a mirror port, both sides of a tunnel or a NAT, or merged files that overlap."
        "A protocol repeat, one message to several recipients, and the two sides of a media relay.";
    CaptureDrops "capture-drops" Warning "" None,
        "The capture's statistics count dropped packets. The file is judged as under --assume-loss."
        "A capture buffer that is too small."
        "None.";
    CaptureClock "capture-clock" Note "" None,
        "Frames are out of time order, or their times are missing or made up. Unusable times make the verdict inconclusive."
        "Interfaces written in batches, a clock that was set, concatenated files, text2pcap, or simple packet blocks."
        "Steps of up to 10 ms.";
    CaptureOneDirection "capture-one-direction" Warning "" None,
        "The capture has one direction of a leg only, so answers and Acks are not checked. The verdict is inconclusive."
        "A capture filter on source or destination, asymmetric routing, or a server that is down."
        "A leg that only listens, and is asked for no Ack.";
    CaptureUnknownLink "capture-unknown-link" Warning "" None,
        "Frames of a link type that floorcheck does not know were skipped."
        "A wireless or USB interface in the capture."
        "Frames in which an IP packet is found by its content.";
    CaptureUnread "capture-unread" Warning "" None,
        "Frames hold floor control that could not be taken out of its wrapping. The verdict is inconclusive."
        "Floor control over TCP, as through a TURN server, or in a protocol that leaves out its IP header."
        "A whole IP packet in any wrapping, which is read, and a packet quoted in ICMP.";
    CaptureLimit "capture-limit" Warning "" None,
        "One of floorcheck's limits was reached, and part of the capture was not followed. The verdict is inconclusive."
        "A flood of flows or fragments, or very deep tunnels."
        "None.";
    ExpectationFailed "expectation-failed" Error "" None,
        "The capture does not meet an expectation under [expect] in the config."
        "The test recorded too little, or the system was too slow."
        "None. A measure without a single sample fails its bound.";
}
