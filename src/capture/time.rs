//! Capture time, and a clock that never runs backwards.

/// A point in time or a duration, in nanoseconds.
pub type Nanos = i64;

pub const MICRO: Nanos = 1_000;
pub const MILLI: Nanos = 1_000_000;
pub const SECOND: Nanos = 1_000_000_000;
/// Earlier than anything on the clock; safe to add durations to and to subtract from.
pub const LONG_AGO: Nanos = i64::MIN / 4;
/// Later than anything on the clock; safe to add durations to.
pub const NEVER: Nanos = i64::MAX / 2;

/// A longer pause counts as this long, which keeps the clock far from overflow.
pub const LONGEST_PAUSE: Nanos = 86_400 * SECOND;
/// A step back of up to this much means that frames of several queues are out of order. After a larger one, the clock
/// may have been set.
pub const DISORDER: Nanos = 250 * MILLI;
/// Smaller steps back are not worth a report.
pub const NOTICEABLE: Nanos = 10 * MILLI;

pub fn seconds(time: Nanos) -> f64 {
    // Through whole microseconds, so that the usual timestamps print without a tail of digits.
    (time / MICRO) as f64 / 1e6
}

/// When a frame was seen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamp {
    pub frame: u64,
    /// As recorded, since 1970.
    pub time: Nanos,
    /// On the steady clock, since the first frame. All deadlines use this.
    pub at: Nanos,
}

impl Stamp {
    /// Whether this frame came after that one. Their numbers alone do not say, since a file may be out of order.
    pub fn is_after(self, other: Self) -> bool {
        (self.at, self.frame) > (other.at, other.frame)
    }

    /// A moment after this frame, for what a timer does.
    pub fn plus(self, delay: Nanos) -> Self {
        Self { frame: self.frame, time: self.time.saturating_add(delay), at: self.at + delay }
    }
}

/// Turns recorded timestamps into steady time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Clock {
    /// The recorded time of the first frame.
    pub origin: Option<Nanos>,
    latest: Nanos,
    /// The recorded time before the last large step back, in case the capture returns to it.
    left_at: Option<Nanos>,
    now: Nanos,
    /// The first noticeable step back, and its size.
    pub first_step: Option<(Stamp, Nanos)>,
    pub steps: u64,
    /// Steps so large that what follows may be another recording.
    pub resets: u64,
    /// Frames without a timestamp.
    pub untimed: u64,
}

impl Clock {
    /// The latest recorded time.
    pub fn latest(&self) -> Nanos {
        self.latest
    }

    pub fn stamp(&mut self, frame: u64, time: Option<Nanos>) -> Stamp {
        match time {
            Some(time) => self.step(frame, time),
            None => self.untimed += 1,
        }
        Stamp { frame, time: time.unwrap_or(self.latest), at: self.now }
    }

    fn step(&mut self, frame: u64, time: Nanos) {
        let step = time - self.latest;
        if (0..=DISORDER).contains(&step) && self.origin.is_some() {
            self.now += step;
            self.latest = time;
        } else {
            self.jump(frame, time);
        }
    }

    /// Takes the first time, a step back, or a long step forward.
    fn jump(&mut self, frame: u64, time: Nanos) {
        if self.origin.is_none() {
            self.origin = Some(time);
            self.latest = time;
        }
        let latest = self.latest;
        if time < latest {
            self.step_back(frame, time, latest);
            return;
        }
        let mut step = time - latest;
        if let Some(left_at) = self.left_at
            && step > DISORDER
            && time >= left_at
        {
            step = step.min(time - left_at);
            self.left_at = None;
        }
        self.now = (self.now + step.min(LONGEST_PAUSE)).min(NEVER / 2);
        self.latest = time;
    }

    fn step_back(&mut self, frame: u64, time: Nanos, latest: Nanos) {
        let stamp = Stamp { frame, time, at: self.now };
        if latest - time > NOTICEABLE {
            self.steps += 1;
            self.first_step.get_or_insert((stamp, latest - time));
        }
        if latest - time > DISORDER {
            self.resets += 1;
            self.left_at = Some(latest);
            self.latest = time;
        }
    }
}
