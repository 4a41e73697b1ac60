//! Which of the replay's certain steps does the `coverage` command count, and which rows can never be certain?

use crate::calls::{Leg, LegKey, Role, SHARED_PORTS_WINDOW, Side};
use crate::capture::time::Nanos;
use crate::machine::{Event, Guard, Machine, Row, Timer, dual, general, mbms, off_network, participant, relay};
use crate::machine::{session, towards};
use crate::wire::Kind;
use slotmap::SecondaryMap;
use smallvec::SmallVec;

/// The rows for RTP that have been counted in a leg's latest burst.
struct CountedInBurst {
    first_frame: u64,
    rows: SmallVec<[&'static Row; 4]>,
}

/// A row for RTP counts once in each burst, and not once for each packet.
#[derive(Default)]
pub struct CountedBursts(SecondaryMap<LegKey, CountedInBurst>);

impl CountedBursts {
    /// Whether a row that was taken on a leg is new: it is not for RTP, or is taken for the first time in this burst.
    pub fn is_new(&mut self, key: LegKey, leg: &Leg, row: &'static Row) -> bool {
        if !(row.event == Event::Voice || row.event == Event::Media && row.passes) {
            return true;
        }
        let first_frame = leg.uplink_rtp().first().frame;
        if self.0.get(key).is_none_or(|burst| burst.first_frame != first_frame) {
            self.0.insert(key, CountedInBurst { first_frame, rows: SmallVec::new() });
        }
        let counted = &mut self.0[key].rows;
        let is_first = !counted.iter().any(|&counted| std::ptr::eq(counted, row));
        if is_first {
            counted.push(row);
        }
        is_first
    }
}

/// Whether the steps of a machine count on this leg. A capture at a relay has each participant on two legs: the
/// participant's steps count on the leg below the relay, and the server's on the leg above.
pub fn is_counted_on(leg: &Leg, machine: &Machine, now: Nanos) -> bool {
    let shows_server =
        leg.upper_leg().is_none() && leg.role(Side::Server) != Role::NonControlling && !leg.carries_references();
    let shows_party = if machine.is(&participant::MACHINE) {
        leg.role(Side::Client) == Role::Participant && leg.latest_lower_leg().is_none() && !leg.is_non_controlling_leg()
    } else if machine.is(&towards::MACHINE) {
        // The server has a single machine for all the participants behind a non-controlling function.
        shows_server && !leg.is_served_participant() && !leg.is_non_controlling_leg()
    } else if machine.is_of_whole_call() {
        shows_server
    } else {
        return true;
    };
    // If the leg's messages may be those of several participants, its states are nobody's.
    let headers = leg.header_ssrcs();
    shows_party && !headers.show_several_calls() && now - headers.changed_at() > SHARED_PORTS_WINDOW
}

/// Whether any capture can show this row for certain. The other rows send nothing, or just what another row sends.
pub fn can_show(machine: &'static Machine, row: &Row) -> bool {
    if machine.is(&participant::MACHINE) {
        can_show_participant(row)
    } else if machine.is(&general::MACHINE) {
        can_show_general(row)
    } else if machine.is(&dual::MACHINE) {
        matches!(row.event, Event::Receive(_) | Event::Expire(Timer::T12) | Event::Media | Event::Leave)
    } else if machine.is(&off_network::MACHINE) {
        can_show_device(row)
    } else if machine.is(&session::CLIENT) {
        matches!(
            (row.from, row.event),
            (session::NOT_IN_USE, Event::Receive(Kind::Connect)) | (session::IN_USE, Event::Receive(Kind::Disconnect))
        )
    } else if machine.is(&session::SERVER) {
        matches!(row.event, Event::Receive(_) | Event::Expire(_) | Event::ReleaseStep1)
            || row.from == session::NOT_IN_USE && row.event == Event::Join
    } else if machine.is(&mbms::MACHINE) {
        matches!(row.event, Event::FromArbitration(_)) && row.from == mbms::ACTIVE && !row.sends.is_empty()
    } else if machine.is(&relay::SERVER_INTERFACE) {
        matches!(row.event, Event::Receive(kind) | Event::FromArbitration(kind) if kind != Kind::Ack)
            && row.guard != Some(Guard::Dual)
    } else {
        can_show_towards(row)
    }
}

fn can_show_participant(row: &Row) -> bool {
    let is_told_apart = match row.event {
        Event::Receive(Kind::Taken) => row.from != participant::PENDING_REQUEST,
        Event::Receive(Kind::QueuedRequests) | Event::Media | Event::ReleaseStep2 => false,
        Event::Expire(timer) => !row.sends.is_empty() && !matches!(timer, Timer::T104 | Timer::T132),
        Event::Limit(_) => row.sends.is_empty(),
        _ => true,
    };
    is_told_apart && row.guard != Some(Guard::Legacy)
}

fn can_show_general(row: &Row) -> bool {
    match row.event {
        Event::EnterIdle => row.guard != Some(Guard::Dual),
        Event::Receive(kind) => kind != Kind::FlowControl,
        Event::Expire(timer) => timer != Timer::T4 && (timer, row.from) != (Timer::T1, general::REVOKING),
        event => matches!(event, Event::EnterTaken | Event::EnterRevoke | Event::Media | Event::Leave),
    }
}

/// For the machine towards a participant, in the server or in a non-controlling function.
fn can_show_towards(row: &Row) -> bool {
    match row.event {
        Event::Join => !row.sends.is_empty(),
        // Before and after the call proper, a row sends nothing or just what a row of the next state sends.
        _ if row.from & towards::ACTIVE == 0 => false,
        Event::Receive(Kind::Release) => {
            !row.sends.is_empty() || row.guard.is_none() && row.from != relay::NO_PERMISSION
        }
        Event::Receive(kind) => matches!(kind, Kind::Request | Kind::PositionRequest),
        Event::FromArbitration(Kind::PositionInfo) => row.from != towards::TAKEN,
        Event::FromArbitration(kind) => kind != Kind::Ack,
        event => matches!(event, Event::Media | Event::Expire(_) | Event::ReleaseStep1),
    }
}

fn can_show_device(row: &Row) -> bool {
    use off_network::{HAS_PERMISSION, NO_PERMISSION, PENDING_GRANTED, SILENCE};
    match row.event {
        Event::Voice | Event::Expire(Timer::T205) => true,
        Event::Expire(Timer::T207 | Timer::T233 | Timer::T204 | Timer::T203) => false,
        Event::Press => row.from != NO_PERMISSION,
        Event::LetGo => row.from == HAS_PERMISSION,
        _ => !row.sends.is_empty() && row.from & (SILENCE | PENDING_GRANTED) == 0,
    }
}
