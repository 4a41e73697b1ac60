//! The faults in forwarding speech: some is dropped, some leaks, or RTP without the floor is tolerated.

use crate::capture::time::{MILLI, Nanos, SECOND};
use crate::machine::{Event, participant, towards};
use crate::synth::fault::Fault;
use crate::synth::form::{Form, Hop, Stretch};
use crate::synth::on_network::call::SimulatedCall;
use crate::synth::on_network::spoiled_burst::SpoiledBurst;
use crate::synth::plan::Signalling;
use crate::synth::speech::Speech;
use crate::synth::world::SimulationEvent;
use crate::wire::Kind;

/// How long a talker goes on once a staged fault has begun, and how long an intruder speaks.
const STAGED_TALK: Nanos = 4 * SECOND;
const INTRUSION: Nanos = 2 * SECOND;

impl SimulatedCall {
    /// Whether this form of fault has been planted in the burst of this packet.
    pub fn is_spoiled(&self, form: Form, speech: &Speech) -> bool {
        self.spoiled.is_some_and(|it| it.covers(speech)) && self.world.plan.chosen_form() == Some(form)
    }

    /// The fault of not forwarding a packet on this link.
    pub fn drops_speech(&mut self, link: usize, speech: &Speech) -> bool {
        if self.world.plan.fault != Some(Fault::SpeechNotForwarded) {
            return false;
        }
        if self.world.is_armed() {
            self.begin_gap(link, speech);
        }
        let drops = self.spoiled.is_some_and(|it| it.covers(speech) && it.link.is_none_or(|only| only == link));
        if drops {
            self.world.lasts_until(self.world.now + SECOND);
        }
        drops
    }

    fn begin_gap(&mut self, link: usize, speech: &Speech) {
        let talker = speech.talker.index;
        let size = self.people.len();
        let (form, hop, stretch) = match self.world.plan.chosen_form() {
            Some(form @ Form::Unheard(hop, stretch)) => (form, hop, stretch),
            _ => (Form::NobodyHears, Hop::Server, Stretch::All),
        };
        let is_at_hop = match hop {
            _ if form == Form::NobodyHears => self.listeners(talker).next() == Some(link),
            Hop::Subchannel => link == 2 * size,
            Hop::Dual => self.server.overriding == Some(talker) && self.server.hears_dual[link],
            _ => link < size,
        };
        // Who hears an overridden talker is the server's choice (6.3.6).
        let is_owed = self.server.overriding.is_none_or(|overriding| overriding == talker);
        if !is_at_hop || !is_owed || (speech.age() > 0) != (stretch == Stretch::Rest) {
            return;
        }
        // The capture has to be known to see speech on that link.
        let is_sure = self.outlets[link].has_forwarded()
            && self.can_talk_on(talker)
            && (stretch != Stretch::Rest || speech.age() > SECOND);
        if !self.world.plant_form(form, link, is_sure) {
            return;
        }
        let until_age =
            if stretch == Stretch::Start { self.world.side_rng.i64(SECOND..2 * SECOND) } else { Nanos::MAX };
        self.spoiled = Some(SpoiledBurst {
            link: (form != Form::NobodyHears).then_some(link),
            until_age,
            ..SpoiledBurst::of(speech)
        });
        if self.world.links[talker].tap.is_some() {
            self.world.mark_latest(talker, None);
        }
        self.stage_talk();
    }

    /// Nothing that is under way will end its turn.
    pub fn can_talk_on(&self, talker: usize) -> bool {
        self.clients[talker].state == participant::HAS_PERMISSION
            && self.server.towards[talker] == towards::PERMITTED
            && self.is_uncontested(talker)
    }

    /// Has those who talk go on, and nobody else start, if the fault is staged.
    pub fn stage_talk(&mut self) {
        if self.world.stage(STAGED_TALK + SECOND) {
            for talker in 0..self.people.len() {
                if self.clients[talker].state == participant::HAS_PERMISSION {
                    self.keep_talking(talker, STAGED_TALK);
                }
            }
        }
    }

    /// The fault of returning a burst to its talker.
    pub fn echoes(&mut self, speech: &Speech) -> bool {
        let talker = speech.talker.index;
        if speech.age() == 0 && self.world.is_armed() {
            let is_sure = self.can_talk_on(talker);
            if self.world.plant_form(Form::TalkerEchoed, talker, is_sure) {
                self.spoiled = Some(SpoiledBurst::of(speech));
                self.stage_talk();
            }
        }
        let echoes = self.is_spoiled(Form::TalkerEchoed, speech);
        if echoes {
            self.world.lasts_until(self.world.now + SECOND);
        }
        echoes
    }

    /// A listener starts to speak without the floor, for the server or the relay to leak or to tolerate.
    pub fn intrudes(&mut self, index: usize, has_plainly_ended: bool) -> bool {
        let (Some(form), now, state) = (self.world.plan.chosen_form(), self.world.now, self.server.towards[index])
        else {
            return false;
        };
        let is_captured = self.world.links[index].tap.is_some();
        let link = match form {
            _ if state & (towards::IDLE | towards::TAKEN) == 0 => None,
            Form::IntruderForwarded => {
                self.next_captured_participant(index, towards::ACTIVE).map(|it| if is_captured { index } else { it })
            }
            // On a free floor, only the RTP of the one who has released it draws a Revoke (6.3.5.3.8).
            Form::ServerTolerates if state == towards::IDLE && self.server.released_by != Some(index) => None,
            Form::ServerTolerates | Form::RelayTolerates => Some(index),
            _ => None,
        };
        let is_newcomer = self.world.plan.signalling == Signalling::Sip && !self.server.has_held[index];
        let is_sure = (has_plainly_ended || is_newcomer && self.server.has_left_alone(index, now))
            && self.is_uncontested(index)
            && self.server.talkers.iter().all(|talker| self.can_talk_on(talker.index));
        if !link.is_some_and(|link| self.world.plant_form(form, link, is_sure)) {
            return false;
        }
        self.stage_talk();
        self.world.lasts_until(now + INTRUSION + SECOND);
        self.keep_talking(index, INTRUSION + SECOND);
        let client = &mut self.clients[index];
        (client.speaks_until, client.burst_at) = (now + INTRUSION, None);
        if form == Form::IntruderForwarded {
            client.misbehaving = Some((Fault::SpeechLeaked, Kind::Revoke));
            self.world.after(INTRUSION + 100 * MILLI, SimulationEvent::Button(index, Event::LetGo));
        }
        self.spoiled = self.speak(index).as_ref().map(SpoiledBurst::of);
        true
    }
}
