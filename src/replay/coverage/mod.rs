//! Which rows of the machines a capture shows for certain. No rule depends on it.
//!
//! It looks at the replay's sets of states just before each step, and counts a row if no other fits them. Two things
//! are taken as given, as when a duty is met: what the capture shows arrives, and what a row sends in answer to a
//! message just before is that answer.

mod fit;
mod questions;
mod sight;

mod client;
mod device;
mod server;
mod session;

mod call;

use super::call::general::GeneralFloorControl;
use super::context::Context;
use super::leg::replay::{LegReplay, LegReplays};
use super::off_network::Group;
use crate::calls::{
    CallEvent, CallKey, Leg, LegKey, LocatedMessage, MessageScope, Negotiation, Order, Role, SHARING_SHOWS, Side,
};
use crate::machine::{self, Event, Guard, Machine, Row, States, mbms, participant, relay};
use crate::wire::{Kind, Message, Protocol};
use fit::{Guards, receiver};
use server::Facing;
use sight::Sight;
use slotmap::SecondaryMap;
use std::cell::OnceCell;

/// The machines that have a row for a talker's RTP.
const SPEAKING: usize = 3;

/// What the replay has.
#[derive(Clone, Copy)]
pub struct Known<'a> {
    pub leg_replays: &'a LegReplays,
    pub floors: &'a SecondaryMap<CallKey, GeneralFloorControl>,
    pub groups: &'a SecondaryMap<CallKey, Box<Group>>,
}

impl Known<'_> {
    fn device(self, cx: &Context<'_>, leg: LegKey) -> Option<States> {
        self.groups.get(cx.legs.call(leg))?.states(leg)
    }
}

struct Trace {
    client: client::Client,
    server: server::Server,
    session: session::Session,
    device: device::Device,
    /// RTP counts once for each burst and row: the burst's first frame, and the latest row of each machine.
    speech: (u64, [Option<&'static Row>; SPEAKING]),
}

impl Trace {
    fn new(assume_loss: bool) -> Self {
        let (server, session, device, speech) = Default::default();
        Self { client: client::Client::new(assume_loss), server, session, device, speech }
    }
}

pub struct Coverage {
    assume_loss: bool,
    traces: SecondaryMap<LegKey, Trace>,
    /// The frame that a non-controlling function last passed down, which it may fan out.
    passed_down: u64,
}

/// Whether any capture can show this row for certain. The others send nothing, or just what another row does.
pub fn can_show(machine: &'static Machine, row: &Row) -> bool {
    let is = |other: &Machine| std::ptr::eq(machine, other);
    match row.event {
        _ if is(&participant::MACHINE) => client::can_show(row),
        _ if is(&machine::general::MACHINE) => call::can_show_general(row),
        _ if is(&machine::dual::MACHINE) => call::can_show_dual(row),
        _ if is(&machine::off_network::MACHINE) => device::can_show(row),
        _ if is(&machine::session::CLIENT) => session::can_show_client(row),
        _ if is(&machine::session::SERVER) => session::can_show_server(row),
        Event::FromArbitration(_) if is(&mbms::MACHINE) => row.from == mbms::ACTIVE && !row.sends.is_empty(),
        Event::Receive(kind) | Event::FromArbitration(kind) if is(&relay::SERVER_INTERFACE) => {
            kind != Kind::Ack && row.guard != Some(Guard::Dual)
        }
        _ => !is(&mbms::MACHINE) && !is(&relay::SERVER_INTERFACE) && server::can_show(row),
    }
}

/// The messages may be those of several participants, so that the states are nobody's.
fn is_shared(cx: &Context<'_>, leg: &Leg) -> bool {
    leg.headers().is_shared() || cx.now.at - leg.headers().changed_at() <= SHARING_SHOWS
}

/// A relay shows each participant on two legs. The participant counts on the lower, and the server on the upper.
fn has_participant(leg: &Leg) -> bool {
    leg.role(Side::Client) == Role::Participant && leg.lower().is_none() && !leg.is_non_controlling_leg()
}

fn has_server(leg: &Leg) -> bool {
    leg.upper().is_none() && !has_relay(leg) && !leg.has_tags()
}

fn has_relay(leg: &Leg) -> bool {
    leg.role(Side::Server) == Role::NonControlling
}

/// The server has one machine for all who are behind a non-controlling function.
fn facing(leg: &Leg, exchange: &LegReplay) -> Option<Facing> {
    let is_own = has_relay(leg) || has_server(leg) && !leg.is_tagged() && !leg.is_non_controlling_leg();
    is_own.then(|| Facing::new(has_relay(leg), exchange.server_states().states()))
}

impl Coverage {
    /// With `assume_loss`, a message has reached a participant only if the participant shows it.
    pub fn new(assume_loss: bool) -> Self {
        Self { assume_loss, traces: SecondaryMap::new(), passed_down: 0 }
    }

    fn trace(&mut self, leg: LegKey) -> &mut Trace {
        if !self.traces.contains_key(leg) {
            self.traces.insert(leg, Trace::new(self.assume_loss));
        }
        &mut self.traces[leg]
    }

    /// Before the message steps the machines.
    pub fn on_message(
        &mut self,
        cx: &mut Context<'_>,
        known: Known<'_>,
        located: &LocatedMessage,
        message: &Message<'_>,
    ) {
        let key = located.leg;
        match located.standing {
            MessageScope::OnNetwork => {
                let unknown = OnceCell::new();
                let exchange =
                    known.leg_replays.get(key).unwrap_or_else(|| unknown.get_or_init(|| LegReplay::new(cx, key)));
                self.on_network(cx, &Sight { located, message, exchange, floor: known.floors.get(cx.legs.call(key)) });
            }
            MessageScope::OffNetwork { subject, opens } => {
                let states = known.device(cx, key).unwrap_or(machine::off_network::ACTIVE);
                self.trace(key).device.on_send(cx, (key, states), message, (subject, opens));
                if let Some(grantee) = subject.filter(|_| message.kind == Kind::Granted) {
                    self.trace(grantee).device.on_granted(cx.now.at);
                }
            }
            MessageScope::Subchannel { .. } if message.protocol == Protocol::Floor && located.order == Order::Fresh => {
                let guards = Guards::NONE.given(Guard::Fresh, true);
                cx.cover(receiver(&mbms::MACHINE, mbms::ACTIVE, Event::FromArbitration(message.kind), guards));
            }
            MessageScope::Garbled => drop(self.traces.remove(key)),
            _ => {}
        }
    }

    fn on_network(&mut self, cx: &mut Context<'_>, sight: &Sight<'_>) {
        let &Sight { located, message, exchange, .. } = sight;
        let (leg, trace) = (&cx.legs[located.leg], self.trace(located.leg));
        match (located.from, message.kind) {
            _ if message.protocol == Protocol::Session => trace.session.on_message(cx, message),
            _ if leg.has_ended() || is_shared(cx, leg) => {}
            (Side::Client, Kind::Ack) => trace.client.on_ack(cx, message),
            (Side::Server, Kind::Ack) => {}
            (Side::Client, _) => {
                if has_participant(leg) {
                    trace.client.on_uplink(cx, sight);
                }
                trace.server.on_uplink(cx, sight);
            }
            (Side::Server, _) => {
                // What comes ahead of the 200 OK is stored, or finds no machine yet (6.2.4.2).
                if has_participant(leg) && leg.sdp().is_none_or(|terms| terms.answered.is_some()) {
                    trace.client.on_downlink(cx, sight);
                }
                let reply = trace.server.on_downlink(cx, sight, facing(leg, exchange));
                if has_server(leg) {
                    call::on_downlink(cx, sight, reply);
                }
            }
        }
    }

    /// Before the news steps the machines.
    pub fn on_call_event(&mut self, cx: &mut Context<'_>, known: Known<'_>, news: CallEvent) {
        let relays = |event, guards| receiver(&relay::SERVER_INTERFACE, relay::RELAYING, event, guards);
        match news {
            CallEvent::Speech { leg, sure: true } => {
                self.on_speech(cx, leg, known.leg_replays.get(leg), known.device(cx, leg))
            }
            CallEvent::Negotiation(
                leg,
                Negotiation::SetUp { originating, implicit, may_ask, granted, untouched, .. },
            ) => {
                if has_participant(&cx.legs[leg]) {
                    self.trace(leg).client.on_set_up(cx, originating, implicit || granted, may_ask);
                }
                if untouched && !granted {
                    self.trace(leg).server.on_set_up(cx.now.at);
                }
            }
            CallEvent::Forwarded(leg, kind) if kind != Kind::Ack && cx.legs.get(leg).is_some_and(has_relay) => {
                cx.cover(relays(Event::Receive(kind), Guards::NONE));
            }
            CallEvent::PassedDown(passage) if passage.inbound > self.passed_down && passage.kind != Kind::Ack => {
                self.passed_down = passage.inbound;
                let may_be_dual =
                    known.floors.get(cx.legs.call(passage.leg)).is_some_and(GeneralFloorControl::may_be_dual);
                let guards = Guards::NONE.given(Guard::Tracked, passage.was_tagged).open_if(Guard::Dual, may_be_dual);
                cx.cover(relays(Event::FromArbitration(passage.kind), guards));
            }
            CallEvent::Ended(leg) => self.on_end(cx, leg, known.leg_replays.get(leg)),
            CallEvent::Closed(leg, _) => self.traces.remove(leg).into_iter().for_each(|mut it| it.client.on_time(cx)),
            _ => {}
        }
    }

    fn on_speech(&mut self, cx: &mut Context<'_>, key: LegKey, exchange: Option<&LegReplay>, device: Option<States>) {
        let (leg, trace) = (&cx.legs[key], self.trace(key));
        let rows = match exchange {
            None => [device.and_then(device::speech_row), None, None],
            Some(exchange) if !leg.uplink_rtp().is_proven() || exchange.grant_status().released().is_some() => return,
            Some(exchange) => [
                has_participant(leg).then(|| trace.client.on_speech(cx, exchange.participant_states())).flatten(),
                facing(leg, exchange).and_then(|it| it.row(Event::Media, Guards::NONE)).filter(|row| row.passes),
                call::talkers_row(exchange, Event::Media).filter(|_| has_server(leg)),
            ],
        };
        let (burst, counted) = &mut trace.speech;
        if std::mem::replace(burst, leg.uplink_rtp().first().frame) != *burst {
            *counted = Default::default();
        }
        for (row, counted) in rows.into_iter().zip(counted).filter(|(row, _)| row.is_some()) {
            let is_new = std::mem::replace(counted, row).map(std::ptr::from_ref) != row.map(std::ptr::from_ref);
            cx.cover(row.filter(|_| is_new));
        }
    }

    /// A BYE or a Disconnect.
    fn on_end(&mut self, cx: &mut Context<'_>, key: LegKey, exchange: Option<&LegReplay>) {
        let leg = &cx.legs[key];
        if let Some(mut ended) = self.traces.remove(key) {
            ended.client.on_time(cx);
            // A pre-established session outlives its calls.
            self.trace(key).session = ended.session;
        }
        let Some(exchange) = exchange.filter(|_| leg.history().has_sent(Side::Server)) else { return };
        let own = receiver(&participant::MACHINE, participant::ACTIVE, Event::ReleaseStep1, Guards::NONE);
        cx.cover(own.filter(|_| has_participant(leg)));
        cx.cover(facing(leg, exchange).and_then(|it| it.row(Event::ReleaseStep1, Guards::NONE)));
        cx.cover(call::talkers_row(exchange, Event::Leave).filter(|_| has_server(leg)));
    }
}
