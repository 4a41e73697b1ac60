//! What the user may state about the system under test, and the bounds that hold for any system.

use super::party::{AddressPattern, Role};
use crate::capture::Endpoint;
use crate::capture::time::{MILLI, Nanos, SECOND};
use crate::keys::Secret;
use crate::machine::Timer;

/// The longest that T1 may be (11.1.3).
pub const T1_MAX: Nanos = 6 * SECOND;
/// All repeats of a Floor Release must fit in this time, and all repeats of a Floor Request should (11.1.1).
pub const REPEAT_SPAN: Nanos = 6 * SECOND;
/// A participant that was granted the floor before the capture began shows that within this time, by sending RTP or
/// a Floor Release.
pub const UNSEEN_GRANT: Nanos = 30 * SECOND;
/// How often the owner of an RTP stream is confirmed while the stream flows.
pub const OWNER_REVIEW_INTERVAL: Nanos = 2 * SECOND;
/// A server that polls its timers fires them up to this late.
pub const TIMER_TICK: Nanos = SECOND;

#[derive(Clone, Debug)]
pub struct Settings {
    /// The longest round trip between the capture point and either end of a leg.
    pub in_flight: Nanos,
    /// How long an answer may take, from the last repeat of the message that asks for it.
    pub answer_timeout: Nanos,
    /// The timer values that the user has stated, by timer.
    pub timers: [Option<Nanos>; Timer::COUNT],
    /// The counter limits that the user has stated, by the timer whose expiries are counted.
    pub limits: [Option<u32>; Timer::COUNT],
    /// The secrets for decrypting SRTCP.
    pub keys: Vec<Secret>,
    /// The roles that the user has stated for addresses.
    pub roles: Vec<(AddressPattern, Role)>,
    /// Whether messages are read in the coding of NIST's ns-3 simulator.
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
    /// The value that the user has stated for a timer.
    pub fn stated(&self, timer: Timer) -> Option<Nanos> {
        self.timers[timer as usize]
    }

    /// The stated value of a timer, or else its default.
    pub fn timer(&self, timer: Timer) -> Nanos {
        self.stated(timer).unwrap_or(Nanos::from(timer.default_millis()) * MILLI)
    }

    /// The limit that the user has stated for a timer's counter.
    pub fn limit(&self, timer: Timer) -> Option<u32> {
        self.limits[timer as usize]
    }

    pub fn limit_or_default(&self, timer: Timer) -> Option<u32> {
        self.limit(timer).or(timer.default_limit())
    }

    /// How far apart two packets of one direction may be and still swap places on their way.
    pub fn disorder(&self) -> Nanos {
        self.in_flight / 5
    }

    /// The role that the user has stated for an endpoint. A pattern with a port wins over one without.
    pub fn role(&self, endpoint: Endpoint) -> Option<Role> {
        let matching = self.roles.iter().filter(|(pattern, _)| pattern.matches(endpoint));
        matching.max_by_key(|(pattern, _)| pattern.port).map(|&(_, role)| role)
    }
}
