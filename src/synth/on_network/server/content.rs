//! The content of the server's messages.

use crate::synth::message::SimulatedMessage;
use crate::synth::on_network::call::SimulatedCall;
use crate::synth::person::Person;
use crate::synth::plan::Talkers;
use crate::wire::{Kind, NOT_QUEUED, indicator};

impl SimulatedCall {
    pub fn server_message(&mut self, kind: Kind, about: usize, marked: bool) -> SimulatedMessage {
        let plan = &self.world.plan;
        let server = &mut self.server;
        let mut bits = server.call_type.bit() | if plan.queueing { indicator::QUEUEING } else { 0 };
        bits |= if marked { indicator::DUAL_FLOOR } else { 0 }
            | if plan.talkers == Talkers::Multi { indicator::MULTI_TALKER } else { 0 };
        let mut message = SimulatedMessage { indicator: bits, ..SimulatedMessage::new(kind) };
        if kind.is_idle_or_taken() {
            server.number = server.number.wrapping_add(u16::from(!server.lapses.keeps_number()));
            message.number = Some(server.number);
        }
        if matches!(kind, Kind::Granted | Kind::Taken | Kind::ReleaseMulti) {
            message.about = Some(Person { ssrc: server.audio[about], ..self.people[about] });
        }
        match kind {
            Kind::Granted => {
                message.priority = Some(server.priorities[about]);
                message.duration = Some(self.duration(about, marked));
            }
            Kind::Taken if server.talkers.len() > 1 => {
                message.listed = server.talkers.iter().map(|talker| (self.people[talker.index], 0)).collect()
            }
            Kind::PositionInfo => {
                let position = server.queue.iter().position(|&queued| queued == about);
                let position = position.map(|it| it.saturating_sub(usize::from(server.lapses.is_misplaced(about))));
                (message.position, message.priority) =
                    (Some(position.map_or(NOT_QUEUED, |position| position as u8 + 1)), Some(server.priorities[about]));
            }
            Kind::Revoke => message.cause = Some(server.revoke_cause),
            _ => {}
        }
        message
    }
}
