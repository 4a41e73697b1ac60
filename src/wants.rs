//! What the outputs want of a pass beyond messages and findings.

/// Each kind of event here costs time to work out, so a pass emits it only if an output asks for it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Wants {
    /// Runs of RTP packets without a pause.
    pub bursts: bool,
    /// The number of each RTP and SIP frame of a leg.
    pub frames: bool,
    /// What the decoder has understood of each datagram.
    pub packets: bool,
    /// The most likely steps of each machine.
    pub transitions: bool,
    /// The events of turns, the measures, and a tick in each second.
    pub measures: bool,
    /// How long timers run, and how often they repeat a message. Needs `measures`.
    pub timers: bool,
    /// The rows of the machines that are taken for certain.
    pub coverage: bool,
    /// The pass may never end. So it tells what it knows of the capture as it goes, and forgets closed legs.
    pub endless: bool,
}

impl Wants {
    /// All that either wants.
    pub fn or(self, other: Self) -> Self {
        Self {
            bursts: self.bursts || other.bursts,
            frames: self.frames || other.frames,
            packets: self.packets || other.packets,
            transitions: self.transitions || other.transitions,
            measures: self.measures || other.measures,
            timers: self.timers || other.timers,
            coverage: self.coverage || other.coverage,
            endless: self.endless || other.endless,
        }
    }
}
