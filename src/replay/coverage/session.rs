//! The rows of the two machines of a pre-established session (9.2.2, 9.3.2).

use super::fit::{Guards, receiver};
use crate::capture::time::Nanos;
use crate::machine::session::{CLIENT, IN_USE, NOT_IN_USE, RELEASING, SERVER};
use crate::machine::{Event, Guard, Row, Timer};
use crate::replay::context::Context;
use crate::wire::{Kind, Message, field};

/// The Inviting MCPTT User Identity, which only the Connect of an incoming call has.
const INVITER: u8 = 5;

#[derive(Clone, Copy, Default)]
pub enum Session {
    #[default]
    Unknown,
    Connecting {
        at: Nanos,
        is_invited: bool,
    },
    Accepted,
    Disconnecting {
        at: Nanos,
        was_accepted: bool,
    },
}

pub fn can_show_client(row: &Row) -> bool {
    matches!(
        (row.from, row.event),
        (NOT_IN_USE, Event::Receive(Kind::Connect)) | (IN_USE, Event::Receive(Kind::Disconnect))
    )
}

pub fn can_show_server(row: &Row) -> bool {
    matches!(row.event, Event::Receive(_) | Event::Expire(_) | Event::ReleaseStep1)
        || (row.from, row.event) == (NOT_IN_USE, Event::Join)
}

impl Session {
    pub fn on_message(&mut self, cx: &mut Context<'_>, message: &Message<'_>) {
        let (now, kind) = (cx.now.at, message.kind);
        let is_refusal = message.number(field::REASON_CODE).is_some_and(|code| code != 0);
        let guards = Guards::NONE.given(Guard::Refused, is_refusal).open_if(Guard::Refused, !message.is_whole());
        let server = |state, event| receiver(&SERVER, state, event, guards);
        let client = |state, kind| receiver(&CLIENT, state, Event::Receive(kind), guards);
        let is_repeat = |at, timer| now - at <= 2 * cx.settings.timer(timer);
        let (next, rows) = match (*self, kind) {
            (Self::Connecting { at, is_invited }, Kind::Connect) if is_repeat(at, Timer::T55) => {
                (Self::Connecting { at: now, is_invited }, [server(IN_USE, Event::Expire(Timer::T55)), None])
            }
            // A repeat may have crossed the Acknowledgement.
            (Self::Accepted, Kind::Connect) => (Self::Accepted, [None, None]),
            (_, Kind::Connect) => {
                let is_invited = message.has(INVITER);
                (
                    Self::Connecting { at: now, is_invited },
                    [server(NOT_IN_USE, Event::Join).filter(|_| is_invited), None],
                )
            }
            (Self::Connecting { is_invited, .. }, Kind::SessionAck) => (
                if is_refusal || !message.is_whole() { Self::Unknown } else { Self::Accepted },
                [server(IN_USE, Event::Receive(kind)), client(NOT_IN_USE, Kind::Connect).filter(|_| is_invited)],
            ),
            (Self::Disconnecting { at, was_accepted }, Kind::Disconnect) if is_repeat(at, Timer::T56) => {
                (Self::Disconnecting { at: now, was_accepted }, [server(RELEASING, Event::Expire(Timer::T56)), None])
            }
            (earlier, Kind::Disconnect) => {
                let was_accepted = matches!(earlier, Self::Accepted);
                let row = server(IN_USE, Event::ReleaseStep1).filter(|_| was_accepted);
                (Self::Disconnecting { at: now, was_accepted }, [row, None])
            }
            (Self::Disconnecting { was_accepted, .. }, Kind::SessionAck) => (
                Self::Unknown,
                [server(RELEASING, Event::Receive(kind)), client(IN_USE, Kind::Disconnect).filter(|_| was_accepted)],
            ),
            (earlier, _) => (earlier, [None, None]),
        };
        *self = next;
        rows.into_iter().for_each(|row| cx.cover(row));
    }
}
