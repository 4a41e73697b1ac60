//! The events, conditions and timers that the tables are written in.

use crate::wire::Kind;
use std::fmt;

/// The timers of clause 11.
#[rustfmt::skip]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Timer {
    T1, T2, T3, T4, T7, T8, T11, T12, T20, T15, T16, T17, T55, T56,
    T100, T101, T103, T104, T132, T201, T203, T204, T205, T206, T207, T230, T233,
}

impl Timer {
    pub const COUNT: usize = Self::T233 as usize + 1;

    /// Each timer with its default in milliseconds, and the default limit of its counter if it has one.
    /// Where clause 11 gives no default (T7, T100, T101, T104) the value is what implementations use.
    #[rustfmt::skip]
    pub const DEFAULTS: [(Self, u32, Option<u32>); Self::COUNT] = {
        use Timer::*;
        [
            (T1, 4_000, None), (T2, 30_000, None), (T3, 3_000, None), (T4, 30_000, None), (T7, 1_000, Some(10)),
            (T8, 1_000, None), (T11, 4_000, None), (T12, 30_000, None), (T20, 1_000, Some(3)),
            (T15, 30_000, None), (T16, 500, None), (T17, 200, Some(3)), (T55, 2_000, Some(3)), (T56, 2_000, Some(3)),
            (T100, 1_000, Some(3)), (T101, 1_000, Some(3)), (T103, 4_000, None), (T104, 1_000, Some(3)),
            (T132, 2_000, None), (T201, 40, Some(3)), (T203, 4_000, None), (T204, 80, Some(3)), (T205, 80, Some(4)),
            (T206, 27_000, None), (T207, 3_000, None), (T230, 600_000, None), (T233, 3_000, None),
        ]
    };

    pub fn default_millis(self) -> u32 {
        Self::DEFAULTS[self as usize].1
    }

    pub fn default_limit(self) -> Option<u32> {
        Self::DEFAULTS[self as usize].2
    }

    /// The name of the timer's counter: C101 for T101.
    pub fn counter_name(self) -> String {
        format!("{self:?}").replace('T', "C")
    }
}

/// A set of message types, with one bit for each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Kinds(u32);

const _: () = assert!(Kind::COUNT <= 8 * size_of::<Kinds>(), "`Kinds` has no bit for the last message type");

impl Kinds {
    pub const NONE: Self = Self(0);

    pub fn of(kinds: &[Kind]) -> Self {
        kinds.iter().fold(Self::NONE, |set, &kind| set.with(kind))
    }

    pub const fn with(self, kind: Kind) -> Self {
        Self(self.0 | 1 << kind as u32)
    }

    pub fn without(self, kind: Kind) -> Self {
        Self(self.0 & !(1 << kind as u32))
    }

    pub fn or(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn has(self, kind: Kind) -> bool {
        self.intersects(Self::NONE.with(kind))
    }

    pub fn intersects(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}

/// What makes a machine take a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// A message from the peer.
    Receive(Kind),
    /// A message to pass on, from the general machine or the server interface.
    FromArbitration(Kind),
    /// A timer expires, and either has no counter or has one that is below its limit.
    Expire(Timer),
    /// A timer expires with its counter at the limit.
    Limit(Timer),
    /// RTP from the peer.
    Media,
    /// The user's own speech is ready to be sent.
    Voice,
    /// The user presses the PTT button.
    Press,
    /// The user releases the PTT button.
    LetGo,
    /// The user asks for the position in the queue.
    AskPosition,
    /// The user stops or resumes the RTP that the server sends (Unicast Media Flow Control).
    ControlFlow,
    /// An authorised user asks for a talker to be revoked.
    AskRevoke,
    /// An authorised user asks for queued requests to be cancelled.
    ClearQueue,
    /// The user takes up a grant that came while the request was queued.
    Accept,
    /// A new call is set up. For a participant's machine, that participant is the caller.
    Originate,
    /// The participant is added to a call.
    Join,
    /// The participant leaves the call.
    Leave,
    /// An implicit request in mid-call: an upgrade to an emergency call.
    Upgrade,
    /// All groups of a temporary group have answered.
    GroupsAnswered,
    /// The overridden talker of a dual floor has ended.
    Terminate,
    /// A pre-established session is set up.
    SessionUp,
    /// A pre-established session is released.
    SessionDown,
    /// The first step of a call's release: no more messages or media are to be sent.
    ReleaseStep1,
    /// The second step of a call's release: its resources are freed.
    ReleaseStep2,
    /// The entry procedures of 6.3.4.
    EnterIdle,
    EnterTaken,
    EnterRevoke,
}

impl Event {
    /// The number of events that carry a message type or a timer. They have the lowest indices.
    const WITH_VALUE: usize = 2 * Kind::COUNT + 2 * Timer::COUNT;
    pub const COUNT: usize = Self::WITH_VALUE + 22;

    /// A number below `COUNT` that no other event has.
    pub const fn index(self) -> usize {
        let simple = match self {
            Self::Receive(kind) => return kind as usize,
            Self::FromArbitration(kind) => return Kind::COUNT + kind as usize,
            Self::Expire(timer) => return 2 * Kind::COUNT + timer as usize,
            Self::Limit(timer) => return 2 * Kind::COUNT + Timer::COUNT + timer as usize,
            Self::Media => 0,
            Self::Voice => 1,
            Self::Press => 2,
            Self::LetGo => 3,
            Self::AskPosition => 4,
            Self::Accept => 5,
            Self::Originate => 6,
            Self::Join => 7,
            Self::Leave => 8,
            Self::Upgrade => 9,
            Self::GroupsAnswered => 10,
            Self::Terminate => 11,
            Self::SessionUp => 12,
            Self::SessionDown => 13,
            Self::ReleaseStep1 => 14,
            Self::ReleaseStep2 => 15,
            Self::EnterIdle => 16,
            Self::EnterTaken => 17,
            Self::EnterRevoke => 18,
            Self::ControlFlow => 19,
            Self::AskRevoke => 20,
            Self::ClearQueue => 21,
        };
        Self::WITH_VALUE + simple
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Receive(kind) => return write!(f, "R: {kind}"),
            Self::FromArbitration(kind) => return write!(f, "S: {kind}"),
            Self::Expire(timer) => return write!(f, "{timer:?} expired"),
            Self::Limit(timer) => return write!(f, "{timer:?} expired, {} at its limit", timer.counter_name()),
            Self::Media => "R: RTP",
            Self::Voice => "S: RTP",
            Self::Press => "PTT pressed",
            Self::LetGo => "PTT released",
            Self::AskPosition => "user asks for position",
            Self::ControlFlow => "user stops or resumes the media",
            Self::AskRevoke => "user asks for a revoke",
            Self::ClearQueue => "user cancels queued requests",
            Self::Accept => "user accepts the grant",
            Self::Originate => "call originated",
            Self::Join => "call joined",
            Self::Leave => "participant leaves",
            Self::Upgrade => "implicit request",
            Self::GroupsAnswered => "all groups answered",
            Self::Terminate => "first talker ended",
            Self::SessionUp => "session set up",
            Self::SessionDown => "session released",
            Self::ReleaseStep1 => "call release, step 1",
            Self::ReleaseStep2 => "call release, step 2",
            Self::EnterIdle => "floor freed",
            Self::EnterTaken => "floor given",
            Self::EnterRevoke => "floor revoked",
        })
    }
}

/// A condition on a row. There can be at most `Facts::CAPACITY`: a row with a further one does not compile.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Guard {
    /// The call set-up asked for the floor.
    Implicit,
    /// The call is a broadcast group call.
    Broadcast,
    /// The call is a private call.
    Private,
    /// The call is one of a temporary group.
    TemporaryGroup,
    /// Someone has the floor.
    FloorHeld,
    /// The request may not be granted at all: receive-only, alone in the call, or declined.
    Refused,
    /// The request has pre-emptive priority.
    Preemptive,
    /// The request may be queued.
    Queueing,
    QueueFull,
    /// Someone is in the queue.
    Waiting,
    /// The request being granted had been queued.
    WasQueued,
    /// Dual floor applies.
    Dual,
    /// A multi-talker group with room for, or still with, another talker.
    Multi,
    /// The sender holds the floor.
    Holder,
    /// The message is about this participant (off-network: and from a known arbitrator).
    ForMe,
    /// Off-network: the sender is the stored current or candidate arbitrator, or none is stored.
    Known,
    /// Off-network: this participant has granted the floor to the sender.
    Grantee,
    /// Off-network: a competing request wins over this participant's, by its priority or else by its SSRC.
    Stronger,
    /// The behaviour of Release 16 and earlier, or of the drafts before Release 13.
    Legacy,
    /// A Floor Release, or a Floor Ack of that type, is expected.
    Expected,
    /// The message has Track Info.
    Tracked,
    /// The message's sequence number is above the stored one.
    Fresh,
    /// Someone listens to the MBMS subchannel.
    Listeners,
}

/// Words that follow "if".
impl fmt::Display for Guard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Implicit => "SIP asks for the floor",
            Self::Broadcast => "it is a broadcast call",
            Self::Private => "it is a private call",
            Self::TemporaryGroup => "it is a temporary group call",
            Self::FloorHeld => "the floor is taken",
            Self::Refused => "going on is refused",
            Self::Preemptive => "the request is pre-emptive",
            Self::Queueing => "queueing is allowed",
            Self::QueueFull => "the queue is full",
            Self::Waiting => "a request is queued",
            Self::WasQueued => "the request was queued",
            Self::Dual => "dual floor applies",
            Self::Multi => "multi-talker applies",
            Self::Holder => "the sender has the floor",
            Self::ForMe => "it is about this participant",
            Self::Known => "it is from the arbitrator",
            Self::Grantee => "it is from the one who was granted",
            Self::Stronger => "the other request wins",
            Self::Legacy => "an older release is followed",
            Self::Expected => "it is expected",
            Self::Tracked => "it has Track Info",
            Self::Fresh => "its sequence number is new",
            Self::Listeners => "the subchannel has listeners",
        })
    }
}

/// A set of guards that hold, with one bit for each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Facts(u32);

impl Facts {
    /// The number of guards that there are bits for.
    pub const CAPACITY: usize = 8 * size_of::<Self>();
    pub const NONE: Self = Self(0);
    pub const ALL: Self = Self(u32::MAX);

    pub const fn of(guard: Guard) -> Self {
        Self::NONE.with(guard, true)
    }

    /// Adds the guard if it `holds`. A guard that is in the set stays there either way.
    pub const fn with(self, guard: Guard, holds: bool) -> Self {
        Self(self.0 | (holds as u32) << guard as u32)
    }

    pub const fn without(self, guard: Guard) -> Self {
        Self(self.0 & !(1 << guard as u32))
    }

    pub const fn or(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// Whether every guard of `other` is in this set.
    pub const fn covers(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }

    pub const fn has(self, guard: Guard) -> bool {
        self.0 >> guard as u32 & 1 == 1
    }
}
