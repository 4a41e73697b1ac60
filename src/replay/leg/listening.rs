//! Is a listener sent any speech of the talker that a Floor Taken announces, and is it told of each talker that it hears?
//!
//! This check is for a leg that is alone in its call, as in a capture taken at a client. There, only the RTP that the
//! listener is sent tells whether the talker was heard. With the talker's leg in the capture, `speech` compares the
//! two.

use crate::calls::{LegKey, Side, TalkerName};
use crate::capture::time::{LONG_AGO, Nanos, SECOND, Stamp};
use crate::machine::towards;
use crate::replay::context::Context;
use crate::replay::states::server::ServerStates;
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::Violation;
use crate::rule::Rule;
use crate::wire::Kind;

/// A talker that has had the floor for this long is expected to have spoken.
const LONGEST_SILENT_TURN: Nanos = 2 * SECOND;

/// A server that buffers speech is taken to have sent all of a turn this long after its Floor Idle.
const LONGEST_BUFFERING: Nanos = 2 * SECOND;
/// Less RTP than this may be a tone.
const SHORTEST_SPEECH: Nanos = SECOND;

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
    /// The Floor Idle that has ended the latest turn, for as long as the floor is said to be free.
    freed: Option<Stamp>,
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
        let freed = self.freed.take().filter(|_| server_states.states() == towards::IDLE);
        if !is_alone {
            return;
        }
        let is_suspected = freed.is_some_and(|freed| check_free_floor_since(cx, key, freed));
        if kind == Kind::Idle {
            let ends_turn = server_states.is_within(towards::TAKEN | towards::HOLDING);
            self.freed = if ends_turn || is_suspected { Some(cx.now) } else { freed };
        } else {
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

/// The floor has been said to be free since `freed`. Says whether the listener has been sent speech all the same. RTP
/// that flows across the Floor Idle does not count, since some servers fill the time between turns.
fn check_free_floor_since(cx: &mut Context<'_>, key: LegKey, freed: Stamp) -> bool {
    let rtp = cx.legs[key].downlink_rtp();
    let buffer_empty_at = freed.at + LONGEST_BUFFERING;
    // The speech of the next turn may have overtaken its Floor Taken.
    let next_turn_at = cx.now.at - cx.settings.in_flight;
    let unannounced = rtp.runs_since(buffer_empty_at).find(|run| {
        run.first.at > freed.at + cx.settings.in_flight
            && run.last_at.min(next_turn_at) - run.first.at.max(buffer_empty_at) >= SHORTEST_SPEECH
    });
    let Some(run) = unannounced else { return false };
    let violation = Violation::SpeechWithoutTaken(run.last_at - run.first.at);
    let suspicion = Suspicion::new(cx.legs, key, Side::Server, violation, run.first).since(freed.at);
    cx.suspect(suspicion.citing(EvidenceRole::Freed, [freed.frame]));
    true
}
