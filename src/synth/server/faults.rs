//! The faults that the server commits, and the moments at which a capture can prove each.

use crate::capture::time::SECOND;
use crate::machine::{Event, Timer, participant, towards};
use crate::synth::Fault;
use crate::synth::call::Call;
use crate::synth::packet::Message;
use crate::wire::Kind;

impl Call {
    /// Gives a message on its way to a participant the planted defect, or marks it for the client to misbehave on.
    pub(super) fn spoil(&mut self, index: usize, message: &mut Message) {
        let (link, kind) = (self.upper_link(index), message.kind);
        let (world, client) = (&mut self.world, &self.clients[index]);
        // A fault of the client's needs a message that is sure to find it listening, and no like one beside it:
        // an Ack names only a type.
        let last_at = std::mem::replace(&mut self.server.last_sent_at[index], world.now);
        let is_quiet = world.now - last_at > SECOND
            && self.clients.iter().filter(|it| it.state != participant::NO_PERMISSION).count() <= 1;
        // After a grant that crossed its Release, a client may be a talker, who acknowledges neither.
        let finds_listener = (client.ended_plainly || !self.server.has_held[index])
            && message.ack
            && kind.is_notice()
            && client.state == participant::NO_PERMISSION
            && is_quiet;
        let candidates: &[Fault] = match kind {
            Kind::Idle | Kind::Taken if finds_listener => {
                &[Fault::MissingAck, Fault::AckTypeMismatch, Fault::MissingField, Fault::StaleSequenceNumber]
            }
            Kind::Idle | Kind::Taken if world.now - last_at > SECOND / 2 => {
                &[Fault::MissingField, Fault::StaleSequenceNumber]
            }
            Kind::Granted
                if self.server.talker(index).is_some_and(|it| it.media.is_none()) && message.defect.is_some() =>
            {
                &[Fault::InvalidFieldValue]
            }
            Kind::Revoke
                if self.server.towards[index] == towards::REVOKING
                    && self.server.revoked_at == world.now
                    && client.state == participant::HAS_PERMISSION
                    && self.server.talker(index).is_some_and(|it| it.media.is_some())
                    && client.pause.1 < world.now
                    && world.period(Timer::T3) > SECOND
                    && client.speaks_until > world.now + SECOND =>
            {
                &[Fault::RevokeIgnored]
            }
            _ => &[],
        };
        let last = self.server.last_numbers[index];
        self.server.last_numbers[index] = message.number.or(last);
        // A number near the first ones may be that of a new call.
        let is_plain = |fault| last.is_some_and(|last| fault != Fault::StaleSequenceNumber || last > 12);
        message.defect = candidates.iter().copied().find(|&fault| is_plain(fault) && world.plant(fault, link));
        match message.defect {
            Some(Fault::MissingField) => message.number = None,
            Some(Fault::StaleSequenceNumber) => {
                // With the ack bit it could be an old message sent again for want of its Ack.
                (message.number, message.ack) = (last.map(|last| last - world.rng.u16(1..=4)), false)
            }
            Some(Fault::InvalidFieldValue) => message.duration = Some(0),
            Some(Fault::MissingAck | Fault::AckTypeMismatch) => {
                (world.calm_until, world.limits[Timer::T7 as usize]) = (world.now + 4 * SECOND, 1)
            }
            _ => {}
        }
    }

    /// The fault of ending a hold in mid-burst.
    pub(super) fn withdraws_floor(&mut self, index: usize) -> bool {
        let now = self.world.now;
        let is_mid_burst =
            self.server.has_talked(index, now - SECOND) && self.clients[index].speaks_until > now + SECOND / 2;
        is_mid_burst && self.server.queue.is_empty() && self.world.plant(Fault::FloorWithdrawn, index)
    }

    /// A participant whose leg is captured, and that is not the originator if there is a choice.
    fn bystander(&self) -> usize {
        usize::from(self.world.links[1].tap.is_some())
    }

    /// The fault of granting an idle floor to someone who has not asked.
    pub(super) fn grants_unasked(&mut self) -> Option<usize> {
        let (index, now) = (self.bystander(), self.world.now);
        let is_idle = self.clients[index].state == participant::NO_PERMISSION
            && self.server.towards[index] == towards::IDLE
            && self.server.has_left_alone(index, now);
        if !is_idle || now - self.server.freed_at <= SECOND || !self.world.plant(Fault::UnsolicitedGrant, index) {
            return None;
        }
        self.world.calm_until = now + SECOND;
        Some(index)
    }

    /// The fault of repeating Floor Idle under one number.
    pub(super) fn keep_idle_number(&mut self, event: Event) {
        let all_idle = self.clients.iter().all(|client| client.state == participant::NO_PERMISSION)
            && self.server.last_sent_at[self.bystander()] <= self.world.now - self.world.period(Timer::T7);
        if event == Event::Expire(Timer::T7) && all_idle && self.world.plant(Fault::IdleNotRenumbered, self.bystander())
        {
            (self.server.stuck_idles, self.world.limits[Timer::T7 as usize]) = (4, 100);
            self.world.calm_until = self.world.now + 4 * self.world.period(Timer::T7);
        }
    }

    /// The faults that begin with a grant: a listener who is not told, and a talker who is never stopped.
    pub(super) fn spoil_turn(&mut self, index: usize) {
        let other = (index + 1) % self.people.len();
        let is_listening = self.server.towards[other] & (towards::IDLE | towards::TAKEN) != 0
            && self.server.has_left_alone(other, self.world.now)
            && self.clients[other].state == participant::NO_PERMISSION;
        let is_uncontested = self.server.queue.is_empty()
            && self
                .clients
                .iter()
                .enumerate()
                .all(|(it, client)| it == index || client.state != participant::PENDING_REQUEST);
        if is_uncontested
            && is_listening
            && self.server.has_listened[other]
            && self.server.has_listened[index]
            && self.world.plant(Fault::MissingTaken, index)
        {
            self.server.mute = Some((other, self.world.now + 4 * SECOND));
            self.world.calm_until = self.world.now + 5 * SECOND;
        }
        let is_awaited =
            self.clients[index].state == participant::PENDING_REQUEST && self.server.towards[index] == towards::IDLE;
        if is_awaited && is_uncontested && self.world.plant(Fault::TalkTimeExceeded, index) {
            self.server.neglected = &[Timer::T2];
            self.world.calm_until = self.world.now + 10 * SECOND;
            (self.clients[index].misbehaving, self.clients[index].plans) =
                (Some((Fault::TalkTimeExceeded, Kind::Granted)), self.clients[index].plans + 1);
        }
    }

    /// The fault of announcing another talker than the one at `index`.
    pub(super) fn misname_talker(&mut self, index: usize, message: &mut Message) {
        let other = (index + 1) % self.people.len();
        let is_plain = self.server.towards.iter().enumerate().all(|(it, &state)| it == index || state == towards::IDLE);
        let is_placed =
            self.server.has_listened.iter().all(|&has| has) && self.server.has_held[(index + 2) % self.people.len()];
        let is_awaited =
            (0..self.clients.len()).all(|it| (self.clients[it].state == participant::PENDING_REQUEST) == (it == index));
        if is_plain
            && is_placed
            && is_awaited
            && self.world.now - self.server.freed_at > SECOND
            && self.world.plant(Fault::TakenWrongParty, other)
        {
            // The user does not let go before the grant comes.
            self.clients[index].plans += 1;
            message.about = Some(self.people[(index + 2) % self.people.len()]);
            self.world.calm_until = self.world.now + SECOND;
        }
    }

    /// The fault of ending a dual floor with a plain Floor Idle.
    pub(super) fn drops_dual_bit(&mut self, first: usize, overriding: usize) -> bool {
        let now = self.world.now;
        let is_sure = self.server.has_talked(first, now - SECOND)
            && self.server.talks_for(&self.clients) > now + SECOND
            && self.server.has_left_alone(overriding, now)
            && self.server.has_listened[first];
        if !is_sure || !self.world.plant(Fault::DualFloorIndicator, first) {
            return false;
        }
        // If the first talker ended too, a plain Idle would be right.
        (self.world.calm_until, self.server.neglected) = (now + SECOND, &[Timer::T2]);
        self.keep_talking(first, SECOND);
        true
    }

    /// The fault of granting a request while the holder talks on.
    pub(super) fn grants_twice(&mut self, index: usize) -> bool {
        let (now, holder) = (self.world.now, self.server.talkers.first().map_or(index, |talker| talker.index));
        let is_sure = self.server.has_talked(holder, now - SECOND)
            && self.clients[holder].speaks_until > now + SECOND / 2
            && self.server.towards[index] == towards::TAKEN;
        let is_alone = self.clients.iter().filter(|client| client.state == participant::PENDING_REQUEST).count() == 1;
        if !is_alone || !self.server.has_listened[index] || !is_sure || !self.world.plant(Fault::DoubleGrant, index) {
            return false;
        }
        let granted = self.server_message(Kind::Granted, index, false);
        self.server_sends(index, granted, true);
        (self.world.calm_until, self.server.neglected) = (now + 2 * SECOND, &[Timer::T2]);
        self.keep_talking(holder, SECOND * 3 / 2);
        true
    }

    /// The fault of serving the second in the queue first.
    pub(super) fn jumps_queue(&mut self) -> bool {
        let (first, second) = (self.server.queue[0], self.server.queue[1]);
        let waits = |index: usize| self.clients[index].state == participant::QUEUED;
        waits(first)
            && waits(second)
            && self.server.priorities[first] == self.server.priorities[second]
            && self.world.plant(Fault::QueueOrder, second)
    }
}
