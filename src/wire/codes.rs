//! Values of fields that the procedures turn on.

/// The position in Queue Info of a request that is not in the queue (8.2.3.5).
pub const NOT_QUEUED: u8 = 254;

/// Bits of the Floor Indicator (8.2.3.15).
pub mod indicator {
    pub const NORMAL: u16 = 0x8000;
    pub const BROADCAST: u16 = 0x4000;
    pub const SYSTEM: u16 = 0x2000;
    pub const EMERGENCY: u16 = 0x1000;
    pub const IMMINENT_PERIL: u16 = 0x0800;
    /// The types that a call can be upgraded to.
    pub const UPGRADES: u16 = EMERGENCY | IMMINENT_PERIL;
    pub const QUEUEING: u16 = 0x0400;
    pub const DUAL_FLOOR: u16 = 0x0200;
    pub const MULTI_TALKER: u16 = 0x0080;
    pub const RESERVED: u16 = 0x007f;
}

/// Values of the Source field (8.2.3.12).
pub mod source {
    pub const PARTICIPANT: u16 = 0;
    pub const PARTICIPATING: u16 = 1;
    pub const CONTROLLING: u16 = 2;
    pub const NON_CONTROLLING: u16 = 3;
}

/// Reject Cause values that procedures turn on (8.2.6.2, 8.2.10.2).
pub mod cause {
    pub const DENY_ANOTHER_HAS_FLOOR: u16 = 1;
    pub const DENY_RECEIVE_ONLY: u16 = 5;
    pub const DENY_QUEUE_FULL: u16 = 7;
    pub const REVOKE_TOO_LONG: u16 = 2;
    pub const REVOKE_NO_PERMISSION: u16 = 3;
    pub const REVOKE_PREEMPTED: u16 = 4;
    pub const REVOKE_BY_CLIENT: u16 = 7;
}

/// Values in a Queued Floor Requests message: three of its Purpose (8.2.3.23), and two of its Result (8.2.3.25).
pub mod cancel {
    pub const REQUEST: u16 = 0;
    pub const RESULT: u16 = 1;
    pub const NOTIFICATION: u16 = 2;

    pub const ALL_REMOVED: u16 = 0;
    pub const SOME_NOT_QUEUED: u16 = 5;
}
