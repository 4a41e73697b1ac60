//! How much each sign counts, for and against, in the two decisions that no message makes by itself: whether two legs
//! are in one call, and whether a message begins the next call on its leg's ports.
//!
//! The weights of all signs are added. A sum of 4 is *proof*, and a smaller positive sum gives a *guess*.

use std::ops::Add;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Weight(i8);

impl Weight {
    /// This weight if the sign is there, and otherwise none.
    pub fn when(self, is_there: bool) -> Self {
        if is_there { self } else { Self(0) }
    }

    pub fn is_proof(self) -> bool {
        self.0 >= 4
    }

    /// Whether just one small sign is lacking for proof.
    pub fn is_likely(self) -> bool {
        self.0 >= 3
    }

    pub fn is_positive(self) -> bool {
        self.0 > 0
    }

    pub fn is_negative(self) -> bool {
        self.0 < 0
    }
}

impl Add for Weight {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

/// Signs that two legs of one server are in one call, or are not.
pub mod same_call {
    use super::Weight;

    /// One leg has just been granted the floor, or talks. The other is sent a Floor Taken or RTP with that leg's SSRC,
    /// which no other participant has. This holds even across SIP groups, which a temporary group combines.
    pub const TALKERS_OWN_SSRC: Weight = Weight(10);
    /// A Floor Taken comes with a grant, and has the grantee's MCPTT ID.
    pub const GRANTEES_IDENTITY: Weight = Weight(5);
    /// Both legs are sent a Floor Taken that names the same talker. This needs one of the next two signs.
    pub const SAME_TALKER: Weight = Weight(3);
    pub const SAME_MOMENT: Weight = Weight(2);
    pub const SAME_NUMBER: Weight = Weight(1);
    /// A Floor Taken comes with a grant, and has no SSRC, or one that the grantee shares with others.
    pub const TAKEN_WITH_GRANT: Weight = Weight(2);
    /// Such a Floor Taken agrees with an earlier guess, or has both that SSRC and the grantee's next number.
    pub const CONFIRMS_GUESS: Weight = Weight(2);
    /// Both legs are sent a Floor Idle with the same number and the same header SSRC.
    pub const SAME_IDLE: Weight = Weight(2);
    pub const SAME_GROUP: Weight = Weight(2);
    pub const SAME_SERVER_PORT: Weight = Weight(1);

    /// SIP names another group for each.
    pub const OTHER_GROUP: Weight = Weight(-6);
    /// The server has another SSRC on each. That is all the same to a server with an SSRC for each leg.
    pub const OTHER_SERVER_SSRC: Weight = Weight(-1);
    /// As well as that, one call has a single server SSRC on all its legs, or already has a leg to the other's client
    /// host.
    pub const SERVER_SSRC_IS_OF_CALL: Weight = Weight(-5);
    /// One call has a single server port for all its legs, and the other leg has another.
    pub const OTHER_SERVER_PORT: Weight = Weight(-1);
    /// There has been a further grant that the Floor Taken fits as well.
    pub const OTHER_GRANT: Weight = Weight(-3);
    /// Both legs have one client host and SSRC, and two ports of the server, as when one client is in two groups.
    pub const SAME_CLIENT: Weight = Weight(-3);
    /// SDP lets one of the legs share its ports with another call of its client, which may have the same talker.
    pub const CLIENT_IN_SEVERAL_CALLS: Weight = Weight(-2);
    /// Both messages go to one host, and so take one way, but do not come together.
    pub const SAME_HOST_AT_OTHER_MOMENT: Weight = Weight(-2);
}

/// Signs that a message is of the next call on its leg's ports, or is not. Only signalling or proof begins a call.
pub mod next_call {
    use super::Weight;

    /// The leg has been silent for a second, on a free floor.
    pub const SHORT_PAUSE: Weight = Weight(1);
    /// The leg has been silent for `BETWEEN_CALLS`.
    pub const PAUSE: Weight = Weight(2);
    /// As well as that, the pause has lasted for T4, or ends as a call begins.
    pub const PAUSE_SUGGESTS_NEW_CALL: Weight = Weight(5);
    /// The recorded time has jumped back since the latest number.
    pub const OTHER_RECORDING: Weight = Weight(7);
    /// The number looks like one of another counter, by itself or beside those of other legs.
    pub const OTHER_COUNTER: Weight = Weight(2);
    /// As well as that, the number has fallen to one of a call's very first.
    pub const FIRST_NUMBER: Weight = Weight(1);
    /// The number has fallen to a low one, as has that of another member since the pause.
    pub const FALLS_WITH_OTHERS: Weight = Weight(3);
    pub const NEW_SERVER_SSRC: Weight = Weight(1);
    /// As well as the server, the client has a new SSRC.
    pub const NEW_CLIENT_SSRC: Weight = Weight(2);

    /// The message is one that the leg has had before.
    pub const REPEAT: Weight = Weight(-3);
    /// The numbers have started again after each of the latest turns, which is then the server's habit.
    pub const RESTARTS_EVERY_TURN: Weight = Weight(-3);
    /// The message answers the Floor Request or Floor Release of a member, who so takes the call to go on.
    pub const MEMBER_HAS_ASKED: Weight = Weight(-1);
    /// As well as that, the numbers of another member have just gone on.
    pub const OTHERS_GO_ON: Weight = Weight(-1);
}
