//! Is a listener sent any speech of the talker that a Floor Taken announces?
//!
//! This check is for a leg that is alone in its call, as in a capture taken at a client. There, only the RTP that the
//! listener is sent tells whether the talker was heard. With the talker's leg in the capture, `speech` compares the
//! two.

use crate::calls::{LegKey, Side, TalkerName};
use crate::capture::time::{LONG_AGO, Nanos, SECOND, Stamp};
use crate::machine::towards;
use crate::replay::context::Context;
use crate::replay::states::server::ServerStates;
use crate::replay::suspicion::Suspicion;
use crate::replay::violation::Violation;
use crate::rule::Rule;
use crate::wire::Kind;

/// A talker that has had the floor for this long is expected to have spoken.
const LONGEST_SILENT_TURN: Nanos = 2 * SECOND;

/// Another participant's turn, as a listener is told of it.
#[derive(Clone, Copy, Debug)]
struct AnnouncedTurn {
    /// The first Floor Taken of the turn.
    taken: Stamp,
    talker: TalkerName,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Listening {
    turn: Option<AnnouncedTurn>,
}

impl Listening {
    /// A Floor Idle, or a Floor Taken about a new `talker`, ends the turn that the participant was listening to.
    /// `server_states` are those before the message.
    pub fn on_idle_or_taken(
        &mut self,
        cx: &mut Context<'_>,
        key: LegKey,
        kind: Kind,
        talker: TalkerName,
        server_states: ServerStates,
    ) {
        let leg = &cx.legs[key];
        let capture_has_rtp = leg.downlink_rtp().last().at != LONG_AGO || leg.uplink_rtp().is_followed();
        let names_same_talker = kind == Kind::Taken && self.turn.is_some_and(|turn| turn.talker == talker);
        if !capture_has_rtp || names_same_talker {
            return;
        }
        let ended = self.turn.take();
        let is_alone = cx.legs.members(cx.legs.call(key)).len() == 1 && leg.upper_leg().is_none();
        if !is_alone {
            return;
        }
        if kind == Kind::Taken {
            self.turn = Some(AnnouncedTurn { taken: cx.now, talker });
        }
        if let Some(AnnouncedTurn { taken, .. }) = ended {
            let has_only_listened =
                server_states.states() == towards::TAKEN && leg.history().latest(Kind::Granted).at < taken.at;
            if has_only_listened {
                check_speech_since(cx, key, taken);
            }
        }
    }
}

fn check_speech_since(cx: &mut Context<'_>, key: LegKey, taken: Stamp) {
    let rtp = cx.legs[key].downlink_rtp();
    let turn_length = cx.now.at - taken.at;
    if rtp.last().at > taken.at {
        cx.passed(&[Rule::TakenWithoutSpeech]);
    } else if turn_length >= LONGEST_SILENT_TURN && !rtp.has_declined_since(taken.at) {
        cx.suspect(Suspicion::new(cx.legs, key, Side::Server, Violation::TakenWithoutSpeech(turn_length), taken));
    }
}
