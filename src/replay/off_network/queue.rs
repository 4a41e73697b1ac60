//! When the arbitrator gives up the floor, does it grant the head of its queue, and hand the rest on (7.2.3.5.6)?

use crate::calls::{LegKey, Side};
use crate::capture::time::Stamp;
use crate::replay::context::Context;
use crate::replay::suspicion::EvidenceRole;
use crate::replay::violation::{ArbitratorsQueueFlaw, Violation};
use crate::rule::Rule;
use crate::wire::{Kind, Message, NOT_QUEUED, field};

/// A request, by the latest Floor Queue Position Info about it.
struct QueuedDevice {
    leg: LegKey,
    position: u8,
    priority: u8,
    told: Stamp,
}

/// The requests that one arbitrator has queued. What a later arbitrator makes of the queue that it is handed is not
/// followed, since it may have missed the grant that carried the queue.
#[derive(Default)]
pub struct ArbitratorsQueue {
    arbitrator: Option<LegKey>,
    /// The oldest first.
    devices: Vec<QueuedDevice>,
}

impl ArbitratorsQueue {
    /// The device `sender` sends a message, which may be about the device `subject`.
    pub fn on_message(&mut self, cx: &mut Context<'_>, sender: LegKey, subject: Option<LegKey>, message: &Message<'_>) {
        let is_from_arbitrator = self.arbitrator == Some(sender);
        match message.kind {
            _ if !message.is_whole() => self.devices.clear(),
            Kind::PositionInfo => {
                if self.arbitrator.replace(sender) != Some(sender) {
                    self.devices.clear();
                }
                if let Some(subject) = subject {
                    self.on_position(cx, subject, message);
                }
            }
            Kind::PositionRequest => {}
            Kind::Deny => self.devices.retain(|device| Some(device.leg) != subject && subject.is_some()),
            Kind::Granted if is_from_arbitrator => self.on_grant(cx, sender, subject, message),
            Kind::Release if is_from_arbitrator => {
                if let Some(head) = self.devices.first() {
                    head.suspect(cx, sender, ArbitratorsQueueFlaw::Released);
                }
                self.devices.clear();
            }
            Kind::Request | Kind::Release if !is_from_arbitrator => self.devices.retain(|device| device.leg != sender),
            _ => self.devices.clear(),
        }
    }

    /// A device talks. Unless that is the arbitrator, the floor has gone on in a way that the capture lacks.
    pub fn on_speech(&mut self, talker: LegKey) {
        if self.arbitrator != Some(talker) {
            self.devices.clear();
        }
    }

    fn on_position(&mut self, cx: &Context<'_>, leg: LegKey, message: &Message<'_>) {
        let [position, priority] = message.number(field::QUEUE_INFO).unwrap_or(0).to_be_bytes();
        let told = QueuedDevice { leg, position, priority, told: cx.now };
        // The device's Floor Release may have crossed the message.
        let history = cx.legs[leg].history();
        let has_withdrawn = history.latest(Kind::Release).is_after(history.latest(Kind::Request));
        match self.devices.iter().position(|device| device.leg == leg) {
            _ if position == NOT_QUEUED || has_withdrawn => self.devices.retain(|device| device.leg != leg),
            Some(index) => self.devices[index] = told,
            None => self.devices.push(told),
        }
    }

    fn on_grant(&mut self, cx: &mut Context<'_>, arbitrator: LegKey, grantee: Option<LegKey>, granted: &Message<'_>) {
        let mut rest = std::mem::take(&mut self.devices);
        let Some(index) = rest.iter().position(|device| Some(device.leg) == grantee) else { return };
        let served = rest.remove(index);
        let is_ahead = |other: &&QueuedDevice| other.priority >= served.priority && other.position < served.position;
        let carried = granted.fields().filter(|field| field.id == field::QUEUED_USER).count();
        if let Some(overtaken) = rest[..index].iter().find(is_ahead) {
            overtaken.suspect(cx, arbitrator, ArbitratorsQueueFlaw::Overtaken);
        } else if let Some(last) = rest.last().filter(|_| carried < rest.len()) {
            last.suspect(cx, arbitrator, ArbitratorsQueueFlaw::NotHandedOn { carried, queued: rest.len() });
        } else {
            cx.passed(&[Rule::QueueOrder, Rule::QueueDropped]);
        }
    }
}

impl QueuedDevice {
    fn suspect(&self, cx: &mut Context<'_>, arbitrator: LegKey, flaw: ArbitratorsQueueFlaw) {
        let violation = Violation::ArbitratorsQueue { flaw, queued: cx.legs[self.leg].client() };
        let suspicion = cx.suspicion_against(arbitrator, Side::Client, violation).since(self.told.at);
        cx.suspect(suspicion.citing(EvidenceRole::OvertakenQueued, [self.told.frame]));
    }
}
