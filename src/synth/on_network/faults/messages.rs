//! The faults in one message of the server's.

use crate::capture::time::SECOND;
use crate::machine::{Timer, participant, towards};
use crate::synth::fault::Fault::*;
use crate::synth::form::Form;
use crate::synth::message::SimulatedMessage;
use crate::synth::on_network::call::SimulatedCall;
use crate::wire::Kind;

impl SimulatedCall {
    /// The faults of not sending a message.
    pub fn withholds(&mut self, index: usize, kind: Kind) -> bool {
        if kind != Kind::Idle {
            self.server.lapses.on_other_message(index);
        }
        let is_spared = kind == Kind::Ack && self.world.plan.anywhere;
        self.server.lapses.is_untold(index) || self.server.lapses.is_mute_to(index, self.world.now) && !is_spared
    }

    /// Gives a message on its way to a participant the planted defect, or marks it for the client to misbehave on.
    pub fn spoil(&mut self, index: usize, message: &mut SimulatedMessage) {
        let link = self.upper_link(index);
        let kind = message.kind;
        let now = self.world.now;
        let world = &mut self.world;
        let server = &mut self.server;
        let client = &self.clients[index];
        let last_at = std::mem::replace(&mut server.last_sent_at[index], now);
        let last = server.last_numbers[index];
        server.last_numbers[index] = message.number.or(last);
        if !world.is_armed() {
            return;
        }
        let is_notice = kind.is_idle_or_taken();
        let talker = server.talker(index);
        let stands_apart = is_notice && now - last_at > SECOND / 2;
        // A fault of the client's needs a message that is sure to find it listening, and no like one beside it:
        // an Ack names only a type. After a grant that crossed its Release, it may be a talker, who acknowledges neither.
        let finds_listener = (client.ended_plainly || !server.has_held[index])
            && message.ack
            && is_notice
            && client.state == participant::NO_PERMISSION
            && now - last_at > SECOND
            && self.clients.iter().filter(|it| it.state != participant::NO_PERMISSION).count() <= 1;
        let is_first_revoke =
            kind == Kind::Revoke && server.towards[index] == towards::REVOKING && server.revoked_at == now;
        let finds_talker = is_first_revoke
            && client.state == participant::HAS_PERMISSION
            && talker.is_some_and(|it| it.media.is_some())
            && client.pause.1 < now
            && world.period(Timer::T3) > SECOND
            && client.speaks_until > now + SECOND;
        let is_grant = kind == Kind::Granted;
        let occasions = [
            (MissingAck, message.ack, finds_listener),
            (AckTypeMismatch, message.ack, finds_listener),
            (MissingField, is_notice, stands_apart),
            (DuplicateField, message.indicator != 0, stands_apart),
            // A number near the first ones may be that of a new call.
            (StaleSequenceNumber, is_notice && last.is_some(), stands_apart && last > Some(12)),
            (InvalidFieldValue, is_grant, is_grant && talker.is_some_and(|it| it.granted_at == now)),
            (RevokeIgnored, is_first_revoke, finds_talker),
            (MissingRelease, is_first_revoke, finds_talker),
        ];
        // Nothing is provable on a leg that has only just begun.
        message.defect = world.plant_any(link, &occasions.map(|(fault, can, is)| (fault, can, is && last.is_some())));
        match message.defect {
            Some(MissingField) => message.number = None,
            Some(StaleSequenceNumber) => {
                message.number = last.map(|last| last.wrapping_sub(world.rng.u16(1..=4)));
                // With the ack bit it could be an old message sent again for want of its Ack.
                message.ack &= !world.plan.is_staged();
            }
            Some(InvalidFieldValue) => message.duration = Some(0),
            Some(MissingAck | AckTypeMismatch) if world.stage(4 * SECOND) => world.values.change_limit(Timer::T7, 1),
            _ => {}
        }
        if let Some(talker) = message.about.filter(|_| kind == Kind::Taken)
            && world.plant_form(Form::TalkersHeader, link, stands_apart && server.has_listened[index])
        {
            message.ssrc = talker.ssrc;
        }
    }
}
