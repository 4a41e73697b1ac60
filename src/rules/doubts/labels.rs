//! What the report says of a doubt that was not ruled out. Labels with one name are listed under that name.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct DoubtLabel {
    /// The report has this under `not_checked`, after "undecided-". The names are part of its contract.
    pub name: &'static str,
    /// Follows "since" under `not_checked`, and "not certain:" in a finding that the doubt has made a warning.
    pub reason: &'static str,
}

const fn label(name: &'static str, reason: &'static str) -> DoubtLabel {
    DoubtLabel { name, reason }
}

// Of `visibility`.
pub const ENCRYPTED: DoubtLabel = label("encrypted", "the messages are encrypted");
pub const ONE_DIRECTION: DoubtLabel = label("one-direction", "the capture has only one direction of the leg");
pub const NO_SERVER_MESSAGES: DoubtLabel =
    label("one-direction", "the capture has no floor control from the server to this client");
pub const NO_DOWNLINK: DoubtLabel = label("no-downlink", "the capture has no RTP to the listener");
pub const REPEATED: DoubtLabel = label("repeated", "a message may have been lost, and its repeat was answered");
pub const SIDELINK: DoubtLabel = label("sidelink", "off-network, a device misses other packets than the capture does");
pub const WRONG_PORT: DoubtLabel = label("wrong-port", "the message went to another port than SDP says");
pub const IMPLICIT_REQUEST: DoubtLabel =
    label("implicit-request", "there may have been an implicit floor request in SIP that the capture lacks");
pub const SET_UP: DoubtLabel = label("set-up", "the capture lacks the SIP that says what type of call it is");
pub const UNSEEN_TALKER: DoubtLabel = label("unseen-talker", "the capture lacks the messages of the one who talked");
pub const BEFORE_CAPTURE: DoubtLabel = label("before-capture", "a message from before the capture may explain it");
pub const MBMS: DoubtLabel = label("mbms", "the listener may have been served on an MBMS subchannel");
pub const DISTANT_RELAY: DoubtLabel =
    label("relay", "the relay has no capture of its own, and the others may lack some of its legs");
pub const POINT_STOPPED: DoubtLabel =
    label("capture-ends", "the capture that would decide this was not running at that time");
pub const MAY_BE_LOST: DoubtLabel =
    label("lost", "a message may have been lost, and no capture at its receiver has it");
pub const LOST_CALL_CONTROL: DoubtLabel = label("lost", "the network lost a message that sets up or ends the call");
pub const LOST_BEYOND_RELAY: DoubtLabel = label("lost", "the network lost a message on the other side of the relay");
pub const RELAY: DoubtLabel =
    label("relay", "a participating or non-controlling function in between may have acted unseen");

// Of `identity`.
pub const SHARED_PORTS: DoubtLabel =
    label("shared-ports", "another SSRC has appeared on these ports, so that calls may be sharing them");
pub const ANOTHER_CALL: DoubtLabel = label("another-call", "a new call may have begun on the same ports");
pub const OTHER_CLIENTS_MESSAGE: DoubtLabel =
    label("namesake", "a message on another port may have been that of another client at the same address");
pub const OTHER_CLIENT_NAMED: DoubtLabel =
    label("namesake", "the Floor Taken may be about another client with the same SSRC");
pub const OTHER_CLIENTS_RTP: DoubtLabel =
    label("namesake", "the RTP may be that of another client with the same address and SSRC");
pub const UNPLACED_RTP: DoubtLabel = label("unplaced-rtp", "RTP went to the listener's host that may have been for it");
pub const DIRECTION: DoubtLabel = label("direction", "the capture does not prove which end is the server");

// Of `presence`.
pub const HANG_UP: DoubtLabel = label("hang-up", "the party may have left the call by SIP that the capture lacks");
pub const DEADLINE: DoubtLabel = label("deadline", "the call or the capture ends before the time for it is up");

// Of `crossing`.
pub const CROSSING: DoubtLabel = label("crossing", "another message may have been on its way at the same time");

// Of `state`.
pub const OTHER_STATE: DoubtLabel = label("other-state", "the party may have been in a state that allows it");
pub const BUFFERED: DoubtLabel = label("other-state", "the speech may still have been in the server's buffer");
pub const OTHER_SPEECH: DoubtLabel = label("other-state", "the RTP may have been another participant's speech");
pub const NO_PROCEDURE: DoubtLabel =
    label("no-procedure", "the message may have arrived in a state in which its receiver is to discard it");
pub const PENDING_REVOKE: DoubtLabel =
    label("pending-revoke", "the server may have been waiting for a revoked talker to release the floor");
pub const EARLIER_GRANT: DoubtLabel =
    label("earlier-grant", "the floor may have been granted before the capture began");
pub const TWO_HOLDERS: DoubtLabel =
    label("two-holders", "two participants had been granted the floor, so that the server's state is unknown");
pub const DUAL_FLOOR: DoubtLabel = label("dual-floor", "a dual floor may be going on");
pub const CHANGING_TYPE: DoubtLabel = label("changing-type", "SIP was changing the type of call");
pub const STOPPED_MEDIA: DoubtLabel =
    label("stopped-media", "the listener may have asked for no unicast media before the capture began");

// Of `unspecified`.
pub const UNCONFIRMED: DoubtLabel =
    label("unconfirmed", "the part of TS 24.380 that was available does not settle this procedure");
pub const PRESSED_AGAIN: DoubtLabel =
    label("pressed-again", "the user may have asked again, or the limit is only a recommendation");
pub const NOT_THE_TIMER: DoubtLabel =
    label("pressed-again", "something other than the timer may have sent the message");
pub const LONGER_T3: DoubtLabel =
    label("longer-t3", "the server's T3 may be longer than the default; give it under [timers] in the config");
pub const ONE_SEND: DoubtLabel =
    label("one-send", "the counter may allow no repeat; give its limit under [counters] in the config");
pub const TIMER_TICK: DoubtLabel = label("timer-tick", "a server that polls its timers fires them up to a second late");
pub const SLOW_SET_UP: DoubtLabel = label("slow-set-up", "the answer came late, which a temporary group call allows");
