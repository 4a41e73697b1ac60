//! Counts the rows of the two machines of a pre-established session (9.2.2, 9.3.2).

use super::certain_row::{Guards, count_row};
use crate::capture::time::Nanos;
use crate::machine::session::{CLIENT, IN_USE, NOT_IN_USE, RELEASING, SERVER};
use crate::machine::{Event, Guard, Row, Timer};
use crate::replay::context::Context;
use crate::wire::{Kind, Message, field};

/// The field id of the Inviting MCPTT User Identity, which only the Connect of an incoming call has.
const INVITING_USER: u8 = 5;

/// How far the latest Connect or Disconnect of a session has got.
#[derive(Clone, Copy, Default)]
pub enum SessionCoverage {
    #[default]
    Unknown,
    /// A Connect, last sent `at` that time, is waiting for its Acknowledgement.
    Connecting { at: Nanos, is_incoming_call: bool },
    /// The client has accepted the Connect.
    Accepted,
    /// A Disconnect, last sent `at` that time, is waiting for its Acknowledgement.
    Disconnecting { at: Nanos, was_accepted: bool },
}

/// Whether a capture can tell this row from all others of the client's machine.
pub fn can_show_client(row: &Row) -> bool {
    matches!(
        (row.from, row.event),
        (NOT_IN_USE, Event::Receive(Kind::Connect)) | (IN_USE, Event::Receive(Kind::Disconnect))
    )
}

/// Whether a capture can tell this row from all others of the participating function's machine.
pub fn can_show_server(row: &Row) -> bool {
    matches!(row.event, Event::Receive(_) | Event::Expire(_) | Event::ReleaseStep1)
        || row.from == NOT_IN_USE && row.event == Event::Join
}

impl SessionCoverage {
    /// The client's row for a Connect or Disconnect counts at the Acknowledgement, which shows that it was taken.
    pub fn on_message(&mut self, cx: &mut Context<'_>, message: &Message<'_>) {
        let now = cx.now.at;
        let settings = cx.settings;
        let is_repeat = |last_at, timer| now - last_at <= 2 * settings.timer(timer);
        let is_refusal = message.number(field::REASON_CODE).is_some_and(|code| code != 0);
        let guards = Guards::NONE.given(Guard::Refused, is_refusal).open_if(Guard::Refused, !message.is_whole());
        let mut count = |machine, state, event| count_row(cx, machine, state, event, guards);
        *self = match (*self, message.kind) {
            (Self::Connecting { at, is_incoming_call }, Kind::Connect) if is_repeat(at, Timer::T55) => {
                count(&SERVER, IN_USE, Event::Expire(Timer::T55));
                Self::Connecting { at: now, is_incoming_call }
            }
            // A repeat of the Connect may have crossed the Acknowledgement.
            (Self::Accepted, Kind::Connect) => Self::Accepted,
            (_, Kind::Connect) => {
                let is_incoming_call = message.has(INVITING_USER);
                if is_incoming_call {
                    count(&SERVER, NOT_IN_USE, Event::Join);
                }
                Self::Connecting { at: now, is_incoming_call }
            }
            (Self::Connecting { is_incoming_call, .. }, Kind::SessionAck) => {
                count(&SERVER, IN_USE, Event::Receive(Kind::SessionAck));
                if is_incoming_call {
                    count(&CLIENT, NOT_IN_USE, Event::Receive(Kind::Connect));
                }
                if guards.may_hold(Guard::Refused) { Self::Unknown } else { Self::Accepted }
            }
            (Self::Disconnecting { at, was_accepted }, Kind::Disconnect) if is_repeat(at, Timer::T56) => {
                count(&SERVER, RELEASING, Event::Expire(Timer::T56));
                Self::Disconnecting { at: now, was_accepted }
            }
            (Self::Accepted, Kind::Disconnect) => {
                count(&SERVER, IN_USE, Event::ReleaseStep1);
                Self::Disconnecting { at: now, was_accepted: true }
            }
            (_, Kind::Disconnect) => Self::Disconnecting { at: now, was_accepted: false },
            (Self::Disconnecting { was_accepted, .. }, Kind::SessionAck) => {
                count(&SERVER, RELEASING, Event::Receive(Kind::SessionAck));
                if was_accepted {
                    count(&CLIENT, IN_USE, Event::Receive(Kind::Disconnect));
                }
                Self::Unknown
            }
            (unchanged, _) => unchanged,
        };
    }
}
