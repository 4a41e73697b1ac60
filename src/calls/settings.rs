//! What the user may state about the system under test.

use super::party::{Pattern, Role};
use crate::capture::Endpoint;
use crate::capture::time::{MILLI, Nanos, SECOND};
use crate::keys::Secret;
use crate::machine::Timer;

/// The longest that T1 may be (11.1.3).
pub const T1_MAX: Nanos = 6 * SECOND;
/// All repeats of a Floor Release must, and of a Floor Request should, fit in this (11.1.1).
pub const REPEAT_SPAN: Nanos = 6 * SECOND;
/// A grant from before the capture shows itself within this, by RTP or a Release.
pub const UNSEEN_GRANT: Nanos = 30 * SECOND;
/// Servers that poll their timers fire them up to this late.
pub const TIMER_TICK: Nanos = SECOND;

#[derive(Clone, Debug)]
pub struct Settings {
    /// The longest round trip between the capture point and either end.
    pub in_flight: Nanos,
    /// How long after the last repeat an answer may take.
    pub answer_timeout: Nanos,
    /// The timers that the user has stated.
    pub timers: [Option<Nanos>; Timer::COUNT],
    /// The counter limits that the user has stated, by timer.
    pub limits: [Option<u32>; Timer::COUNT],
    pub keys: Vec<Secret>,
    pub roles: Vec<(Pattern, Role)>,
    /// Read the coding of NIST's simulator.
    pub ns3: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            in_flight: 500 * MILLI,
            answer_timeout: 3 * SECOND,
            timers: [None; Timer::COUNT],
            limits: [None; Timer::COUNT],
            keys: Vec::new(),
            roles: Vec::new(),
            ns3: false,
        }
    }
}

impl Settings {
    pub fn stated(&self, timer: Timer) -> Option<Nanos> {
        self.timers[timer as usize]
    }

    /// The stated value, or else the default.
    pub fn timer(&self, timer: Timer) -> Nanos {
        self.stated(timer).unwrap_or(Nanos::from(timer.default_millis()) * MILLI)
    }

    pub fn limit(&self, timer: Timer) -> Option<u32> {
        self.limits[timer as usize]
    }

    pub fn limit_or_default(&self, timer: Timer) -> Option<u32> {
        self.limit(timer).or(timer.default_limit())
    }

    /// How far apart two packets of one direction may be and still swap places.
    pub fn disorder(&self) -> Nanos {
        self.in_flight / 5
    }

    /// The role stated for an endpoint. An entry with a port wins over one without.
    pub fn role(&self, endpoint: Endpoint) -> Option<Role> {
        let fitting = self.roles.iter().filter(|(pattern, _)| pattern.matches(endpoint));
        fitting.max_by_key(|(pattern, _)| pattern.port).map(|&(_, role)| role)
    }
}
