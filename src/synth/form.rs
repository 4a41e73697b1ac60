//! The ways to break a rule that can be broken in several.

use super::fault::Fault;
use crate::machine::Timer::{self, *};
use std::sync::LazyLock;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// The talker asks for its place in the queue.
    TalkerAsksPosition,
    /// A request is queued although the floor is free.
    QueuedOnFreeFloor,
    /// A listener that has not asked is denied.
    UnaskedDeny,
    /// A request is denied with cause 1 although the floor is free.
    DenyOnFreeFloor,
    /// A burst is revoked with cause 2 in the first half of its Duration.
    EarlyRevoke,
    /// The listeners are told Idle while the talker goes on.
    IdleInMidBurst,
    /// A Taken on a free floor names someone who was not granted.
    TakenWithoutGrant,
    /// A Taken goes to the talker whom it names.
    TakenToTalker,
    /// A Taken has the talker's SSRC in its header.
    TalkersHeader,
    /// A talker keeps its own SSRC although the grant gave it another.
    UngrantedAudio,

    /// Who is not told of the talker: a listener, or someone who joins in mid-burst.
    ListenerUntold,
    JoinerUntold,
    /// What goes unanswered: a Floor Request, or an implicit request that the SDP answer has accepted.
    ExplicitRequest,
    ImplicitRequest,

    /// The repeats of a Floor Release take longer than 6 s.
    ReleasesTooLong,
    /// The counter of this timer runs one to three past its limit.
    Counter(Timer),
    Drift(Timer, Drift),

    /// One listener, or the subchannel, lacks some of a burst.
    Unheard(Hop, Stretch),
    NobodyHears,
    /// Whose RTP leaks: that of someone without the floor to the others, or the talker's back to it.
    IntruderForwarded,
    TalkerEchoed,
    /// Who sends no Revoke for RTP without the floor: the server, or the non-controlling function.
    ServerTolerates,
    RelayTolerates,

    /// What the SDP answer has that the offer does not allow.
    RaisedPriority,
    UnofferedQueueing,
    UnofferedPriority,
    UnofferedGrant,
    /// Where floor control goes. Nobody listens at a closed port; the server does at its audio port.
    ClientToClosedPort,
    ClientToAudioPort,
    ServerToClosedPort,
}

/// How a timer departs from the value that is stated for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Drift {
    Short,
    Long,
    Never,
}

/// Where speech is dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hop {
    Server,
    /// At the server, that of the overriding talker.
    Dual,
    Participating,
    NonControlling,
    Subchannel,
}

/// What is dropped of a burst.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stretch {
    All,
    Start,
    Rest,
}

/// All but T4, T103 and T230, whose expiry need not send anything.
#[rustfmt::skip]
const VISIBLE_TIMERS: [Timer; 24] = [
    T1, T2, T3, T7, T8, T11, T12, T20, T15, T16, T17, T55, T56, T100, T101, T104, T132,
    T201, T203, T204, T205, T206, T207, T233,
];

static DRIFTS: LazyLock<Vec<Form>> = LazyLock::new(|| {
    let all = VISIBLE_TIMERS.map(|timer| [Drift::Short, Drift::Long, Drift::Never].map(|it| Form::Drift(timer, it)));
    // Those are the faults `floor-not-freed` and `talk-time-exceeded`.
    all.into_iter().flatten().filter(|form| !matches!(form, Form::Drift(T1 | T2 | T12, Drift::Never))).collect()
});

static REPEATS: LazyLock<Vec<Form>> = LazyLock::new(|| {
    let counters = VISIBLE_TIMERS.into_iter().filter(|timer| timer.default_limit().is_some());
    [Form::ReleasesTooLong].into_iter().chain(counters.map(Form::Counter)).collect()
});

static GAPS: LazyLock<Vec<Form>> = LazyLock::new(|| {
    let hops = [Hop::Server, Hop::Dual, Hop::Participating, Hop::NonControlling, Hop::Subchannel];
    let all = hops.map(|hop| [Stretch::All, Stretch::Start, Stretch::Rest].map(|it| Form::Unheard(hop, it)));
    all.into_iter().flatten().chain([Form::NobodyHears]).collect()
});

impl Form {
    /// In the order of their numbers; none if there is only one way to commit the fault.
    pub fn all_of(fault: Fault) -> &'static [Self] {
        use Form::*;
        match fault {
            Fault::IllegalTransition => &[TalkerAsksPosition, QueuedOnFreeFloor, UnaskedDeny],
            Fault::WrongCause => &[DenyOnFreeFloor, EarlyRevoke],
            Fault::WrongAnnouncement => &[IdleInMidBurst, TakenWithoutGrant, TakenToTalker],
            Fault::WrongSsrc => &[TalkersHeader, UngrantedAudio],
            Fault::MissingTaken => &[ListenerUntold, JoinerUntold],
            Fault::UnansweredRequest => &[ExplicitRequest, ImplicitRequest],
            Fault::RetransmitLimit => &REPEATS,
            Fault::TimerMismatch => &DRIFTS,
            Fault::SpeechNotForwarded => &GAPS,
            Fault::SpeechLeaked => &[IntruderForwarded, TalkerEchoed],
            Fault::MissingRevoke => &[ServerTolerates, RelayTolerates],
            Fault::InvalidSdpAnswer => &[RaisedPriority, UnofferedQueueing, UnofferedPriority, UnofferedGrant],
            Fault::WrongPort => &[ClientToClosedPort, ClientToAudioPort, ServerToClosedPort],
            _ => &[],
        }
    }

    /// As the command line has it: `early-revoke`, `t101-short`, `c7`, `dual-start`.
    pub fn name(self) -> String {
        let words = match self {
            Self::Counter(timer) => timer.counter_name(),
            Self::Drift(timer, drift) => format!("{timer:?}{drift:?}"),
            Self::Unheard(hop, stretch) => format!("{hop:?}{stretch:?}"),
            _ => format!("{self:?}"),
        };
        let letters = words.char_indices().map(|(at, it)| [(at > 0 && it.is_uppercase()).then_some('-'), Some(it)]);
        letters.flatten().flatten().collect::<String>().to_lowercase()
    }

    /// The timer whose value or counter is not kept.
    pub fn timer(self) -> Option<Timer> {
        match self {
            Self::Counter(timer) | Self::Drift(timer, _) => Some(timer),
            _ => None,
        }
    }
}
