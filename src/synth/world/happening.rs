//! What can be on a call's agenda.

use super::link::LinkDirection;
use crate::capture::Endpoint;
use crate::machine::{Event, Timer};
use crate::synth::packet::Packet;
use crate::synth::plan::Site;
use std::rc::Rc;

/// Whose timer it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum TimerOwner {
    Client(usize),
    Towards(usize),
    /// The general machine's timers for one talker.
    Talker(usize),
    General,
    Dual,
    Mbms,
    Session(usize),
}

/// A packet at the capture point.
#[derive(Clone, Debug)]
pub struct CapturedPacket {
    pub link: usize,
    pub src: Endpoint,
    pub dst: Endpoint,
    pub way: LinkDirection,
    pub packet: Packet,
    /// It shows the planted fault.
    pub marked: bool,
}

/// A packet as the captures at the parties have it.
#[derive(Debug)]
pub struct PacketAtSite {
    pub link: usize,
    pub src: Endpoint,
    pub dst: Endpoint,
    pub ip_id: u16,
    pub packet: Packet,
}

#[derive(Debug)]
pub enum SimulationEvent {
    /// The captures at these sites get a packet.
    Show(Vec<Site>, Rc<PacketAtSite>),
    /// The same at the end of a link, just before the packet arrives.
    Reach(Vec<Site>, Rc<PacketAtSite>),
    Tap(Box<CapturedPacket>),
    Arrive(usize, LinkDirection, Packet),
    Alarm(TimerOwner, Timer),
    /// The timer that is to be at fault has been started by this event.
    Occasion(TimerOwner, Event),
    /// A user acts, unless its plans have changed since.
    User(usize, u32),
    /// A user does this, whatever its plans.
    Button(usize, Event),
    /// The server repeats its Floor Idle, if the floor is still free.
    Remind,
    /// The server sends a message again for want of its Ack.
    Resend(usize),
    /// The server has waited for the last RTP after a Release.
    Drained,
    Voice(usize, u32),
    /// Speech that was held back for a listener may be due.
    Flush(usize),
    /// A user stops or resumes the speech that it is sent.
    ControlFlow(usize),
    Enter(usize),
    Hang(usize),
    /// A user upgrades the call, or cancels its upgrade.
    ChangeType(usize),
}
