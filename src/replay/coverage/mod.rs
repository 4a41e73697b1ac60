//! Which rows of the machines does a capture show for certain? The answer is what the `coverage` command reports. No
//! rule depends on it.
//!
//! Just before each step of the replay, this part reads the sets of states and *counts* a row if no other row fits
//! them. Two things are taken as given, as they are when a duty is met: a message in the capture arrives, and a message
//! that a row sends in answer to one just before is that answer. `can_show` says which rows can be counted at all.

mod certain_row;
mod message_with_states;
mod unanswered;

mod device;
mod participant;
mod session;
mod towards;

mod call;

use super::call::general::GeneralFloorControl;
use super::context::Context;
use super::leg::replay::{LegReplay, LegReplays};
use super::off_network::GroupReplay;
use crate::calls::{
    CallEvent, CallKey, Leg, LegKey, LocatedMessage, MessageScope, Negotiation, Role, SHARED_PORTS_WINDOW,
    SequenceOrder, Side,
};
use crate::machine::{self, Event, Guard, Machine, Row, States, mbms, relay};
use crate::wire::{Kind, Message, Protocol};
use certain_row::{Guards, count_row};
use device::DeviceCoverage;
use message_with_states::MessageWithStates;
use participant::ParticipantCoverage;
use session::SessionCoverage;
use slotmap::SecondaryMap;
use std::cell::OnceCell;
use towards::{TowardsCoverage, TowardsStates};

/// The states that the replay has for all legs and calls, to be read only.
#[derive(Clone, Copy)]
pub struct CurrentStates<'a> {
    pub leg_replays: &'a LegReplays,
    pub floors: &'a SecondaryMap<CallKey, GeneralFloorControl>,
    pub groups: &'a SecondaryMap<CallKey, Box<GroupReplay>>,
}

impl CurrentStates<'_> {
    fn device_states(self, cx: &Context<'_>, leg: LegKey) -> Option<States> {
        self.groups.get(cx.legs.call(leg))?.states(leg)
    }
}

/// The rows that a talker's RTP takes: that of the participant or off-network device, that of the machine towards the
/// participant, and that of the call's machine.
type SpeechRows = [Option<&'static Row>; 3];

/// A row for RTP counts once in each burst, and not once for each packet.
#[derive(Default)]
struct SpeechCoverage {
    /// The first frame of the present burst.
    burst: u64,
    /// For each machine, the row that was last counted in that burst.
    counted: SpeechRows,
}

impl SpeechCoverage {
    fn count(&mut self, cx: &mut Context<'_>, burst: u64, rows: SpeechRows) {
        if self.burst != burst {
            *self = Self { burst, counted: SpeechRows::default() };
        }
        for (row, counted) in rows.into_iter().zip(&mut self.counted) {
            if let Some(row) = row
                && !counted.is_some_and(|counted| std::ptr::eq(counted, row))
            {
                *counted = Some(row);
                cx.emit_covered_row(Some(row));
            }
        }
    }
}

/// What is remembered of one leg, for each machine that the leg can show.
struct LegCoverage {
    participant: ParticipantCoverage,
    towards: TowardsCoverage,
    session: SessionCoverage,
    device: DeviceCoverage,
    speech: SpeechCoverage,
}

impl LegCoverage {
    fn new(assume_loss: bool) -> Self {
        Self {
            participant: ParticipantCoverage::new(assume_loss),
            towards: TowardsCoverage::default(),
            session: SessionCoverage::default(),
            device: DeviceCoverage::default(),
            speech: SpeechCoverage::default(),
        }
    }
}

pub struct Coverage {
    assume_loss: bool,
    legs: SecondaryMap<LegKey, LegCoverage>,
    /// The frame of the latest message that a non-controlling function has passed down. The function may copy one
    /// message to many participants, and the row counts once.
    passed_down: u64,
}

/// Whether any capture can show this row for certain. The other rows send nothing, or just what another row sends.
pub fn can_show(machine: &'static Machine, row: &Row) -> bool {
    let is = |other: &Machine| std::ptr::eq(machine, other);
    if is(&machine::participant::MACHINE) {
        participant::can_show(row)
    } else if is(&machine::general::MACHINE) {
        call::can_show_general(row)
    } else if is(&machine::dual::MACHINE) {
        call::can_show_dual(row)
    } else if is(&machine::off_network::MACHINE) {
        device::can_show(row)
    } else if is(&machine::session::CLIENT) {
        session::can_show_client(row)
    } else if is(&machine::session::SERVER) {
        session::can_show_server(row)
    } else if is(&mbms::MACHINE) {
        matches!(row.event, Event::FromArbitration(_)) && row.from == mbms::ACTIVE && !row.sends.is_empty()
    } else if is(&relay::SERVER_INTERFACE) {
        matches!(row.event, Event::Receive(kind) | Event::FromArbitration(kind) if kind != Kind::Ack)
            && row.guard != Some(Guard::Dual)
    } else {
        towards::can_show(row)
    }
}

/// Whether a leg's messages may be those of several participants, so that its states are nobody's.
fn may_be_shared(cx: &Context<'_>, leg: &Leg) -> bool {
    leg.header_ssrcs().show_several_calls() || cx.now.at - leg.header_ssrcs().changed_at() <= SHARED_PORTS_WINDOW
}

/// Whether the participant's rows count on this leg. A capture at a relay has each participant on two legs: the
/// participant's rows count on the leg below the relay, and the server's on the leg above.
fn shows_participant(leg: &Leg) -> bool {
    leg.role(Side::Client) == Role::Participant && leg.latest_lower_leg().is_none() && !leg.is_non_controlling_leg()
}

/// Whether the server's rows count on this leg.
fn shows_server(leg: &Leg) -> bool {
    leg.upper_leg().is_none() && !shows_non_controlling_function(leg) && !leg.carries_references()
}

fn shows_non_controlling_function(leg: &Leg) -> bool {
    leg.role(Side::Server) == Role::NonControlling
}

/// The states of the machine towards a leg's participant, if the participant has one to itself. The server has a single
/// machine for all the participants behind a non-controlling function.
fn towards_states(leg: &Leg, leg_replay: &LegReplay) -> Option<TowardsStates> {
    let states = leg_replay.server_states().states();
    if shows_non_controlling_function(leg) {
        Some(TowardsStates::of_relay(states))
    } else if shows_server(leg) && !leg.is_served_participant() && !leg.is_non_controlling_leg() {
        Some(TowardsStates::of_server(states))
    } else {
        None
    }
}

impl Coverage {
    /// With `assume_loss`, a message has reached a participant only if the participant shows that it has.
    pub fn new(assume_loss: bool) -> Self {
        Self { assume_loss, legs: SecondaryMap::new(), passed_down: 0 }
    }

    fn of_leg(&mut self, leg: LegKey) -> &mut LegCoverage {
        if !self.legs.contains_key(leg) {
            self.legs.insert(leg, LegCoverage::new(self.assume_loss));
        }
        &mut self.legs[leg]
    }

    /// Must be called before the message steps the replay's machines.
    pub fn on_message(
        &mut self,
        cx: &mut Context<'_>,
        current: CurrentStates<'_>,
        located: &LocatedMessage,
        message: &Message<'_>,
    ) {
        let key = located.leg;
        match located.scope {
            MessageScope::OnNetwork => {
                // At a leg's first message the replay has nothing yet, so a blank replay of the leg is read.
                let blank = OnceCell::new();
                let leg_replay =
                    current.leg_replays.get(key).unwrap_or_else(|| blank.get_or_init(|| LegReplay::new(cx, key)));
                let floor = current.floors.get(cx.legs.call(key));
                self.on_unicast_message(cx, &MessageWithStates { located, message, leg_replay, floor });
            }
            MessageScope::OffNetwork { subject, opens_call: opens } => {
                let states = current.device_states(cx, key).unwrap_or(machine::off_network::ACTIVE);
                self.of_leg(key).device.on_send(cx, key, states, message, subject, opens);
                if let Some(grantee) = subject.filter(|_| message.kind == Kind::Granted) {
                    self.of_leg(grantee).device.on_granted(cx.now.at);
                }
            }
            MessageScope::Subchannel { .. }
                if message.protocol == Protocol::Floor && located.order == SequenceOrder::Fresh =>
            {
                let event = Event::FromArbitration(message.kind);
                count_row(cx, &mbms::MACHINE, mbms::ACTIVE, event, Guards::only(Guard::Fresh));
            }
            MessageScope::Malformed => {
                self.legs.remove(key);
            }
            _ => {}
        }
    }

    fn on_unicast_message(&mut self, cx: &mut Context<'_>, seen: &MessageWithStates<'_>) {
        let message = seen.message;
        let leg = &cx.legs[seen.leg()];
        let coverage = self.of_leg(seen.leg());
        if message.protocol == Protocol::Session {
            coverage.session.on_message(cx, message);
            return;
        }
        if leg.has_ended() || may_be_shared(cx, leg) {
            return;
        }
        match (seen.located.from, message.kind) {
            (Side::Client, Kind::Ack) => coverage.participant.on_ack(cx, message),
            (Side::Server, Kind::Ack) => {}
            (Side::Client, _) => {
                if shows_participant(leg) {
                    coverage.participant.on_uplink(cx, seen);
                }
                coverage.towards.on_uplink(cx, seen);
            }
            (Side::Server, _) => {
                // A message that comes ahead of the 200 OK is stored, or finds no machine yet (6.2.4.2).
                if shows_participant(leg) && leg.sdp().is_none_or(|sdp| sdp.answered.is_some()) {
                    coverage.participant.on_downlink(cx, seen);
                }
                let prompt = coverage.towards.on_downlink(cx, seen, towards_states(leg, seen.leg_replay));
                if shows_server(leg) {
                    call::on_downlink(cx, seen, prompt);
                }
            }
        }
    }

    /// Must be called before the event steps the replay's machines.
    pub fn on_call_event(&mut self, cx: &mut Context<'_>, current: CurrentStates<'_>, event: CallEvent) {
        match event {
            CallEvent::RtpFromClient { leg, sure: true } => self.on_speech(cx, current, leg),
            CallEvent::Negotiation(
                leg,
                Negotiation::SetUp { originating, implicit, may_ask, granted, sets_first_state: untouched, .. },
            ) => {
                if shows_participant(&cx.legs[leg]) {
                    let asks_for_floor = implicit || granted;
                    self.of_leg(leg).participant.on_set_up(cx, originating, asks_for_floor, may_ask);
                }
                if untouched && !granted {
                    self.of_leg(leg).towards.on_set_up(cx.now.at);
                }
            }
            CallEvent::Forwarded(leg, kind)
                if kind != Kind::Ack && cx.legs.get(leg).is_some_and(shows_non_controlling_function) =>
            {
                count_row(cx, &relay::SERVER_INTERFACE, relay::RELAYING, Event::Receive(kind), Guards::NONE);
            }
            CallEvent::PassedDown(relayed) if relayed.inbound > self.passed_down && relayed.kind != Kind::Ack => {
                self.passed_down = relayed.inbound;
                let floor = current.floors.get(cx.legs.call(relayed.leg));
                let may_be_dual = floor.is_some_and(GeneralFloorControl::may_be_dual);
                let guards =
                    Guards::NONE.given(Guard::Tracked, relayed.had_reference).open_if(Guard::Dual, may_be_dual);
                count_row(cx, &relay::SERVER_INTERFACE, relay::RELAYING, Event::FromArbitration(relayed.kind), guards);
            }
            CallEvent::Ended(leg) => self.on_end(cx, leg, current.leg_replays.get(leg)),
            CallEvent::Closed(leg, _) => {
                if let Some(mut closed) = self.legs.remove(leg) {
                    closed.participant.on_time(cx);
                }
            }
            _ => {}
        }
    }

    /// A look at the RTP that a participant or an off-network device sends.
    fn on_speech(&mut self, cx: &mut Context<'_>, current: CurrentStates<'_>, key: LegKey) {
        let leg = &cx.legs[key];
        let coverage = self.of_leg(key);
        let rows = if let Some(leg_replay) = current.leg_replays.get(key) {
            if !leg.uplink_rtp().is_proven() || leg_replay.grant_status().released().is_some() {
                return;
            }
            let participant_row = if shows_participant(leg) {
                coverage.participant.on_speech(cx, leg_replay.participant_states())
            } else {
                None
            };
            let towards_row = towards_states(leg, leg_replay)
                .and_then(|towards| towards.certain_row(Event::Media, Guards::NONE))
                .filter(|row| row.passes);
            let call_row = call::holders_row(leg_replay, Event::Media).filter(|_| shows_server(leg));
            [participant_row, towards_row, call_row]
        } else {
            [current.device_states(cx, key).and_then(device::speech_row), None, None]
        };
        coverage.speech.count(cx, leg.uplink_rtp().first().frame, rows);
    }

    /// A BYE or a Disconnect ends the call for the participant of a leg.
    fn on_end(&mut self, cx: &mut Context<'_>, key: LegKey, leg_replay: Option<&LegReplay>) {
        let leg = &cx.legs[key];
        if let Some(mut ended) = self.legs.remove(key) {
            ended.participant.on_time(cx);
            // A pre-established session outlives its calls.
            self.of_leg(key).session = ended.session;
        }
        let Some(leg_replay) = leg_replay.filter(|_| leg.history().has_sent(Side::Server)) else { return };
        if shows_participant(leg) {
            use machine::participant::{ACTIVE, MACHINE};
            count_row(cx, &MACHINE, ACTIVE, Event::ReleaseStep1, Guards::NONE);
        }
        if let Some(towards) = towards_states(leg, leg_replay) {
            cx.emit_covered_row(towards.certain_row(Event::ReleaseStep1, Guards::NONE));
        }
        if shows_server(leg) {
            cx.emit_covered_row(call::holders_row(leg_replay, Event::Leave));
        }
    }
}
