//! The stream of events that a pass emits, and what an output must do to listen to it.

use crate::calls::{LegId, LegKey, Negotiation, RtpBurst, Side, SipSummary};
use crate::capture::Datagram;
use crate::capture::time::Nanos;
use crate::machine::Row;
use crate::replay::{Measure, Observation, Transition};
use crate::rules::capture::CaptureFacts;
use crate::rules::{MessageOnLeg, PendingChecks, RawFinding, ReplayView, UndecidedCounts};
use crate::wants::Wants;
use crate::wire::rtp;
use crate::wire::sip::Sip;

/// Something that a pass has found out.
///
/// Events come in the order in which they become known. For messages that is time order. A burst comes when it has
/// ended, a timer's transition when a later packet shows it, and a finding when its doubts are settled; each of those
/// has the time of what it is about. The time of the frame at hand is `legs.now()` in the state that comes with an
/// event.
#[derive(Clone, Copy)]
pub enum PassEvent<'a> {
    /// A control message. The machines have taken it in already.
    Message(&'a MessageOnLeg<'a>),
    /// A control message that the network has lost on its way to the client's capture point. The machines of the state
    /// that comes with it have not taken it in.
    Unreceived(&'a MessageOnLeg<'a>),
    /// A SIP request or final response. Those that set a call up come once the call has a leg.
    Sip { leg: LegKey, from: Side, message: SipSummary },
    /// A step of SIP that bears on floor control. What the machines make of it follows.
    Negotiation { leg: LegKey, negotiation: Negotiation },
    /// Signalling has ended the call for a leg. The leg stays open for late messages.
    CallEnded(LegKey),
    /// Comes with the first frame, and then with the first of each second, after what has fallen due by then. Has the
    /// checks that still wait. Needs `Wants::measures`.
    Tick(&'a PendingChecks),
    /// A run of RTP packets without a pause. Needs `Wants::bursts`.
    Burst(RtpBurst),
    /// The number of an RTP or SIP frame. Needs `Wants::frames`.
    Frame { leg_id: LegId, frame: u64 },
    /// A datagram, and what the decoder has understood of it. What follows from it comes later. Needs `Wants::packets`.
    Packet(&'a Datagram<'a>, PacketContent<'a>),
    /// The recorded time has jumped back so far that what follows may be another recording. Needs `Wants::packets`.
    ClockReset,
    /// A machine's most likely step. Needs `Wants::transitions`.
    Transition(&'a Transition),
    /// A time span that ends at the frame at hand. Needs `Wants::measures`.
    Measure { leg_id: LegId, measure: Measure, value: Nanos },
    /// An event of a turn, the run of a timer, or what a listener was sent. Needs `Wants::measures` or `Wants::transitions`.
    Observation(&'a Observation),
    /// A row of a machine that has been taken for certain. Needs `Wants::coverage`.
    RowTaken(&'static Row),
    /// A broken rule, before the user's policy gives it a severity. Faults of the capture come last.
    Finding(&'a RawFinding),
    /// A leg is followed no further. This is the last event at which its key is valid.
    LegClosed(LegKey),
    /// All legs of a call, as the report will list it, once each is closed and no other can join them. An
    /// endless pass leaves out the legs that it has forgotten while the call went on.
    CallClosed(&'a [LegId]),
    /// The frames that have been read so far are judged, but for those that have a reason to wait. A live capture
    /// `is_paused` if it has been quiet for a while.
    Progress { is_paused: bool },
    /// What the end of the pass would say of the capture. Needs `Wants::endless`.
    FactsSoFar(FactsSoFar<'a>),
}

/// What a datagram holds.
#[derive(Clone, Copy)]
pub enum PacketContent<'a> {
    /// RTP with a payload.
    Rtp(rtp::Header),
    /// RTCP packets in the clear and in the standard coding, with a message among them.
    Control(&'a [u8]),
    /// An APP packet that the capture has cut before its name.
    CutBeforeName,
    /// One of the SIP messages that the datagram completes.
    Sip(&'a Sip),
    /// Anything that shows that the capture sees this direction between two hosts. More of the datagram may follow.
    Direction,
}

#[derive(Clone, Copy)]
pub struct FactsSoFar<'a> {
    pub capture: &'a CaptureFacts,
    pub undecided: &'a UndecidedCounts,
}

/// An output that listens to a pass.
pub trait Sink {
    /// The events that the sink needs and that are not emitted unless asked for. It also gets those that others want.
    fn wants(&self) -> Wants {
        Wants::default()
    }

    /// `state` has the live legs and their machines, as they are at this event.
    fn on_event(&mut self, event: PassEvent<'_>, state: ReplayView<'_>);

    /// Whether the pass may stop before the end of the capture.
    fn has_enough(&self) -> bool {
        false
    }
}
