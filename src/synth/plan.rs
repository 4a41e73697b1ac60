//! What to simulate.

use super::fault::Fault;
use super::form::Form;
use crate::capture::time::{MILLI, Nanos, SECOND};
use crate::machine::Timer;
use crate::wire::indicator;
use clap::ValueEnum;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Topology {
    /// Clients talk to the controlling function
    Direct,
    /// A participating function relays each leg
    Participating,
    /// Clients are behind a non-controlling function
    NonControlling,
    /// A participating function sends Idle and Taken on an MBMS subchannel
    Mbms,
    /// Devices arbitrate among themselves
    OffNetwork,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Point {
    /// At the controlling function
    Server,
    /// At the first participant
    Client,
    /// Halfway along each link, or at the relay if there is one
    Middle,
}

/// A party at which a capture of its own can be made. A client's capture has that participant of every call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Site {
    Server,
    Relay,
    Client(usize),
}

impl Site {
    pub(super) fn listens_to_mbms(client: usize) -> bool {
        client.is_multiple_of(2)
    }
}

impl std::fmt::Display for Site {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Server => f.write_str("server"),
            Self::Relay => f.write_str("relay"),
            Self::Client(0) => f.write_str("client"),
            Self::Client(index) => write!(f, "client{}", index + 1),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Ports {
    /// A server port for each call
    PerCall,
    /// A server port for each leg
    PerLeg,
    /// One server port for all calls
    Single,
    /// A server port for each call; its clients share an address and an SSRC
    Nat,
    /// Each call takes over the addresses and ports of the one before
    Reused,
    /// All calls share addresses and ports, told apart by mc_floor_ssrc; implies SIP
    Multiplexed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Talkers {
    /// One at a time; a higher priority revokes
    Single,
    /// A higher priority overrides on a dual floor
    Dual,
    /// A multi-talker group with two at a time
    Multi,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Signalling {
    /// Not in the capture, as with TLS
    Hidden,
    /// SIP and SDP in clear
    Sip,
    /// Connect and Disconnect on a pre-established session
    PreEstablished,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum CallType {
    /// An ordinary group call
    Normal,
    /// Floor messages have the D bit
    Emergency,
    /// Floor messages have the E bit
    ImminentPeril,
    /// Only the originator may talk
    Broadcast,
    /// The originator talks to one listener throughout, and T2 does not run; implies SIP
    AmbientListening,
}

impl CallType {
    /// The bit of the Floor Indicator for this type.
    pub(super) fn bit(self) -> u16 {
        match self {
            Self::Normal | Self::AmbientListening => indicator::NORMAL,
            Self::Emergency => indicator::EMERGENCY,
            Self::ImminentPeril => indicator::IMMINENT_PERIL,
            Self::Broadcast => indicator::BROADCAST,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Upgrade {
    Emergency,
    ImminentPeril,
}

#[derive(Clone, Debug)]
pub struct Plan {
    pub seed: u64,
    pub calls: u64,
    pub concurrent: u64,
    pub participants: usize,
    pub duration: Nanos,
    /// The mean length of a talk burst.
    pub talk: Nanos,
    pub topology: Topology,
    pub point: Point,
    /// The run is also captured at its parties.
    pub has_sites: bool,
    pub ports: Ports,
    pub talkers: Talkers,
    pub signalling: Signalling,
    /// The type with which each on-network call is set up.
    pub call_type: CallType,
    /// A participant upgrades each normal call, and may cancel that later.
    pub upgrade: Option<Upgrade>,
    /// Some talkers hang up in the middle of a burst.
    pub hang_ups: bool,
    /// SIP names the group of each call.
    pub groups: bool,
    pub queueing: bool,
    pub priorities: bool,
    pub acks: bool,
    /// RTP always flows; this says whether it is captured.
    pub rtp: bool,
    pub packet_time: Nanos,
    /// Timers anywhere in their legal range, and each release's variants of behaviour.
    pub vary: bool,
    /// All calls have the timers and counters of the first.
    pub same_timers: bool,
    /// Each on-network call draws some of the habits of real stacks.
    pub habits: bool,
    pub ipv6: bool,
    /// The longest one-way delay of a link; each link gets between half of it and all of it.
    pub delay: Nanos,
    pub jitter: Nanos,
    /// Probabilities for each packet.
    pub loss: f64,
    pub capture_loss: f64,
    pub reorder: f64,
    pub fault: Option<Fault>,
    /// Which of the fault's forms, modulo their number.
    pub form: u8,
    /// The fault is committed at its first occasion, whether or not a capture can prove it there.
    pub anywhere: bool,
}

impl Default for Plan {
    fn default() -> Self {
        Self {
            seed: 1,
            calls: 1,
            concurrent: 1,
            participants: 3,
            duration: 30 * SECOND,
            talk: 3 * SECOND,
            topology: Topology::Direct,
            point: Point::Server,
            has_sites: false,
            ports: Ports::PerCall,
            talkers: Talkers::Single,
            signalling: Signalling::Hidden,
            call_type: CallType::Normal,
            upgrade: None,
            hang_ups: false,
            groups: false,
            queueing: false,
            priorities: false,
            acks: false,
            rtp: true,
            packet_time: 20 * MILLI,
            vary: false,
            same_timers: false,
            habits: false,
            ipv6: false,
            delay: 20 * MILLI,
            jitter: 0,
            loss: 0.0,
            capture_loss: 0.0,
            reorder: 0.0,
            fault: None,
            form: 0,
            anywhere: false,
        }
    }
}

impl Plan {
    pub fn chosen_form(&self) -> Option<Form> {
        let forms = Form::all_of(self.fault?);
        Some(forms[usize::from(self.form).checked_rem(forms.len())?])
    }

    /// The calls have a type that their SIP names in an mcptt-info body.
    pub(super) fn names_call_type(&self) -> bool {
        self.call_type != CallType::Normal || self.upgrade.is_some()
    }

    pub(super) fn faulty_timer(&self) -> Option<Timer> {
        self.chosen_form()?.timer()
    }

    /// The fault is committed while the call is set up, and not in its middle.
    pub(super) fn has_fault_in_setup(&self) -> bool {
        matches!(self.fault, Some(Fault::InvalidSdpAnswer | Fault::WrongPort | Fault::MissingDisconnect))
            || self.chosen_form() == Some(Form::ImplicitRequest)
            || self.faulty_timer() == Some(Timer::T55)
    }

    pub(super) fn has_fault_in_speech(&self) -> bool {
        matches!(self.fault, Some(Fault::SpeechNotForwarded | Fault::SpeechLeaked | Fault::MissingRevoke))
    }

    /// The calls are arranged around a fault, so that a capture can prove it.
    pub(super) fn is_staged(&self) -> bool {
        self.fault.is_some() && !self.anywhere
    }
}
