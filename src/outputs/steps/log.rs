//! The sink that keeps the packets that a step could describe, until the end of the capture.

use super::content::{Content, MessageType};
use super::definition::Test;
use crate::calls::{AddressPattern, LegId, Side};
use crate::capture::Endpoint;
use crate::capture::time::{Nanos, Stamp};
use crate::outputs::temp_store::TempStore;
use crate::pipeline::{PassEvent, Sink};
use crate::rules::{MessageOnLeg, ReplayView};
use crate::wants::Wants;
use crate::wire::{Kind, Message, Protocol, field};
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;

/// A control message, a SIP message, or the first packet of a burst.
#[derive(Serialize, Deserialize)]
pub struct LoggedPacket {
    pub frame: u64,
    pub time: Nanos,
    pub at: Nanos,
    pub leg_id: LegId,
    pub from_client: bool,
    pub content: Content,
    pub subject: Option<Subject>,
}

/// Whom a message is about, such as the talker of a Floor Taken.
#[derive(Serialize, Deserialize)]
pub enum Subject {
    User(String),
    Ssrc(u32),
}

impl Subject {
    fn of(message: &Message<'_>) -> Option<Self> {
        let floor_field = |id| message.field(id).filter(|_| message.protocol == Protocol::Floor);
        let user = match message.kind {
            Kind::PositionInfo => floor_field(field::QUEUED_USER),
            Kind::RevokeRequest => floor_field(field::REVOKED_USER),
            _ => message.granted_party(),
        };
        let user = user.or(message.user()).map(|id| Self::User(String::from_utf8_lossy(id).into()));
        user.or(message.talker_ssrc.map(Self::Ssrc))
    }
}

pub struct PacketLog {
    pub(super) packets: TempStore<LoggedPacket>,
    stated_addresses: Vec<AddressPattern>,
    /// The stated addresses that the client of a leg has had. It may have another by the time that the leg closes.
    pub(super) client_addresses: BTreeSet<(LegId, Endpoint)>,
}

impl PacketLog {
    pub(in crate::outputs) fn new(test: &Test) -> Self {
        let stated_addresses = test.names.iter().filter_map(|name| name.statement.as_ref()?.address).collect();
        Self { packets: TempStore::default(), stated_addresses, client_addresses: BTreeSet::new() }
    }

    fn push(&mut self, stamp: Stamp, leg_id: LegId, from_client: bool, content: Content, subject: Option<Subject>) {
        let Stamp { frame, time, at } = stamp;
        self.packets.push(&LoggedPacket { frame, time, at, leg_id, from_client, content, subject });
    }

    fn on_message(&mut self, on_leg: &MessageOnLeg<'_>, client: Endpoint) {
        if self.stated_addresses.iter().any(|pattern| pattern.matches(client)) {
            self.client_addresses.insert((on_leg.leg_id, client));
        }
        let message = if on_leg.fault.is_some() { &on_leg.message.without_body() } else { on_leg.message };
        let from_client = on_leg.from == Side::Client;
        self.push(on_leg.datagram.stamp, on_leg.leg_id, from_client, Content::of(message), Subject::of(message));
    }
}

impl Sink for PacketLog {
    fn wants(&self) -> Wants {
        Wants { bursts: true, ..Wants::default() }
    }

    fn on_event(&mut self, event: PassEvent<'_>, state: ReplayView<'_>) {
        match event {
            PassEvent::Message(on_leg) => self.on_message(on_leg, state.legs[on_leg.leg].client()),
            PassEvent::Sip { leg, from, message } => {
                let content = Content::without_fields(MessageType::sip(message));
                self.push(message.stamp, state.legs[leg].id(), from == Side::Client, content, None);
            }
            PassEvent::Burst(burst) => {
                let content = Content::without_fields(MessageType::Rtp);
                self.push(burst.first, burst.leg_id, burst.from_client, content, None);
            }
            _ => {}
        }
    }
}
