//! The violations that show while a message's sender and call are being found.

use crate::capture::time::Nanos;
use crate::keys::MissingKey;
use crate::wire::Kind;

/// A message that does not fit who its sender is, or what SIP has set up. Each variant has the name of its rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IdentityViolation {
    /// One side has sent a kind of message that only the other side may send.
    WrongDirection(Kind),
    /// A Floor Ack for a message of the kind `named` has a Source that does not fit its sender.
    AckSourceMismatch { source: u16, named: Kind },
    /// The header has another SSRC than its sender's.
    WrongSsrc {
        kind: Kind,
        found: u32,
        /// The sender's SSRC, if the sender has shown one.
        usual: Option<u32>,
        /// The message is a Floor Taken and `found` is a participant's SSRC, so no other call on the ports explains it.
        is_talkers: bool,
    },
    /// A non-controlling function passes a participant's message up without a Track Info reference.
    RelayTrackInfo(Kind),
    /// A Disconnect names another session than the Connect in the frame `connect`.
    SessionIdentityMismatch { connect: u64 },
    /// A floor message comes after its call has ended.
    MessageAfterRelease {
        kind: Kind,
        /// The frame that ended the call.
        end: u64,
        /// The time since that frame.
        after: Nanos,
    },
    /// The message is encrypted, and this key is lacking.
    EncryptedNotChecked(MissingKey),
    /// The message does not keep to the SDP in the frame `sdp`.
    WrongPort { case: WrongPort, sdp: u64 },
    /// An SDP answer does not fit the offer in the frame `offer`. If the exchange `may_be_refresh`, it may only repeat
    /// the SDP of one from before the capture.
    InvalidSdpAnswer { flaw: AnswerFlaw, offer: u64, may_be_refresh: bool },
    /// An offer within a dialog has `mc_granted`.
    InvalidSdpOffer,
    /// Of `message-after-release`: the participant's RTP goes on so long `after` the frame `end` has ended its call.
    SpeechAfterRelease { end: u64, after: Nanos },
}

/// How a message departs from the floor control channel that SDP has set up (14.2.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WrongPort {
    /// The message goes to the port `found`, while SDP has the recipient on the port `agreed`.
    OtherPort { kind: Kind, needs_answer: bool, found: u16, agreed: u16 },
    /// SDP has no floor control channel, or refuses it.
    NoChannel,
}

/// What an SDP answer may not do (12.1.2.2, 14.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AnswerFlaw {
    /// The answer has a higher `mc_priority` than the offer.
    RaisesPriority { offered: u8, answered: u8 },
    /// A client's answer has a lower `mc_priority` than the server's offer.
    ClientLowersPriority { offered: u8, answered: u8 },
    /// The answer has an `mc_priority` that is not from 1 to 255.
    PriorityOutOfRange,
    /// The answer has this parameter, which the offer lacks.
    Adds(&'static str),
}
