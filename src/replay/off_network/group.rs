//! One off-network group: who arbitrates, and what each message and burst does to the group's devices.
//!
//! Two arbitrators at once are legal. This file suspects a device that acts as the arbitrator while none of its states
//! allows that, and an arbitrator that goes on talking without answering a request.

use super::device::DeviceReplay;
use super::hand_over::HandOver;
use super::opening::OpeningGrant;
use super::queue::ArbitratorsQueue;
use super::steps::GroupSteps;
use crate::calls::{CallKey, GRANT_LIFETIME, LegKey, RTP_PAUSE, Side};
use crate::capture::time::{LONG_AGO, NEVER, Nanos, SECOND, Stamp};
use crate::machine::off_network::*;
use crate::machine::{Event, Facts, Guard, Kinds, Timer};
use crate::replay::context::Context;
use crate::replay::deadlines::{DeadlineOwner, NextDeadline};
use crate::replay::duty::{Duty, DutyEnding, Ledger, Omission};
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::{IllegalTransition, Violation};
use crate::rule::Rule;
use crate::wire::{Kind, Message, NOT_QUEUED, digest, field};

/// The defaults of T206 and T207 together (11.1.2).
const LONGEST_TURN: Nanos = 30 * SECOND;

/// The device that has last shown that it has the floor.
#[derive(Clone, Copy)]
struct Arbitrator {
    /// An index into the group's `devices`.
    device: usize,
    since: Stamp,
    /// When a device last took the floor while another surely had it.
    contested_at: Nanos,
}

pub struct GroupReplay {
    call: CallKey,
    devices: Vec<DeviceReplay>,
    arbitrator: Option<Arbitrator>,
    /// The answers that the arbitrator owes.
    ledger: Ledger,
    /// The device whose RTP is flowing with the floor, if no message has come since that RTP began.
    talker: Option<usize>,
    /// The time of the group's first packet in the capture.
    first_at: Nanos,
    /// A device has opened the call or has found the floor free, so nobody holds the floor from before the capture.
    saw_free_floor: bool,
    /// The time of the latest Floor Granted for a device that has not appeared in the capture.
    unseen_device_granted_at: Nanos,
    /// A digest of the User ID in the latest Floor Granted.
    grantee: Option<u32>,
    /// The latest Floor Granted, as one or the other.
    opening: Option<OpeningGrant>,
    hand_over: Option<HandOver>,
    queue: ArbitratorsQueue,
    is_encrypted: bool,
    /// `None` unless `Context::wants_steps`.
    steps: Option<GroupSteps>,
    next_deadline: NextDeadline,
}

impl GroupReplay {
    pub fn new(call: CallKey, now: Stamp) -> Self {
        Self {
            call,
            devices: Vec::new(),
            arbitrator: None,
            ledger: Ledger::default(),
            talker: None,
            first_at: now.at,
            saw_free_floor: false,
            unseen_device_granted_at: LONG_AGO,
            grantee: None,
            opening: None,
            hand_over: None,
            queue: ArbitratorsQueue::default(),
            is_encrypted: false,
            steps: None,
            next_deadline: NextDeadline::default(),
        }
    }

    /// The states that the device of a leg can be in; `None` if the group has not seen the device yet.
    #[cfg(test)]
    pub fn states(&self, leg: LegKey) -> Option<crate::machine::States> {
        self.devices.iter().find(|device| device.leg() == leg).map(DeviceReplay::states)
    }

    pub fn is_queued(&self, cx: &Context<'_>, leg: LegKey) -> bool {
        self.devices.iter().any(|device| device.leg() == leg && device.is_queued(cx))
    }

    /// Whom the latest Floor Granted was for, as a digest of the User ID.
    pub fn grantee(&self) -> Option<u32> {
        self.grantee
    }

    /// The index of a leg's device, which is added if this is its first appearance.
    fn find_or_add_device(&mut self, cx: &mut Context<'_>, leg: LegKey) -> usize {
        if let Some(index) = self.devices.iter().position(|device| device.leg() == leg) {
            return index;
        }
        let now = cx.now.at;
        // For so long after the group's first packet, a device may still have the floor from before the capture.
        let unseen_turn = if self.saw_free_floor { SECOND } else { LONGEST_TURN };
        let may_hold = self.arbitrator.is_none()
            || now - self.first_at < unseen_turn
            || now - self.unseen_device_granted_at <= GRANT_LIFETIME;
        self.devices.push(DeviceReplay::new(leg, may_hold, now));
        if cx.wants_steps() {
            self.steps.get_or_insert_default().on_new_device(cx, leg);
        }
        self.devices.len() - 1
    }

    /// Makes steps if an output wants them, and has their timers looked at when the next frame comes.
    fn make_steps(&mut self, cx: &mut Context<'_>, update: impl FnOnce(&mut GroupSteps, &mut Context<'_>)) {
        if let Some(steps) = &mut self.steps {
            update(steps, cx);
            cx.set_deadline(DeadlineOwner::Group(self.call), &mut self.next_deadline, cx.now.at);
        }
    }

    pub fn on_deadline(&mut self, cx: &mut Context<'_>, at: Nanos) {
        if !self.next_deadline.clear_if_at(at) {
            return;
        }
        self.end_duties(cx, None);
        let next_step = self.steps.as_mut().map_or(NEVER, |steps| steps.on_time(cx));
        cx.set_deadline(
            DeadlineOwner::Group(self.call),
            &mut self.next_deadline,
            next_step.min(self.ledger.next_due()),
        );
    }

    /// Suspects the arbitrator of the answers that are overdue, and with an `early_ending` of all others too.
    fn end_duties(&mut self, cx: &mut Context<'_>, early_ending: Option<DutyEnding>) {
        while let Some(unmet) = self.ledger.take_unmet(cx.now.at, |_| early_ending) {
            if let Some(arbitrator) = self.arbitrator {
                let leg = self.devices[arbitrator.device].leg();
                let stamp = unmet.stamp;
                let repeats = unmet.frames.clone();
                let suspicion = Suspicion::new(cx.legs, leg, Side::Client, Violation::UnmetDuty(unmet), stamp)
                    .excused_by_state_if(early_ending.is_some());
                cx.suspect(suspicion.in_state(&MACHINE, HAS_PERMISSION).citing(EvidenceRole::Repeat, repeats));
            }
        }
    }

    /// The group is followed no further.
    pub fn on_close(&mut self, cx: &mut Context<'_>) {
        self.end_duties(cx, Some(DutyEnding::EndedEarly));
        for device in &mut self.devices {
            device.on_end_of_burst(cx);
        }
    }

    fn latest_rtp_at(&self, cx: &Context<'_>, device: usize) -> Nanos {
        cx.legs[self.devices[device].leg()].uplink_rtp().last().at
    }

    /// The arbitrator, if it is another device than `device` and is beyond doubt the only one with the floor.
    fn other_sole_arbitrator(&self, cx: &Context<'_>, device: usize) -> Option<Arbitrator> {
        let arbitrator = self.arbitrator.filter(|arbitrator| arbitrator.device != device && !self.is_encrypted)?;
        let now = cx.now.at;
        let active_at = self.latest_rtp_at(cx, arbitrator.device).max(arbitrator.since.at);
        let is_active = now - active_at < cx.settings.timer(Timer::T203);
        let is_uncontested = now - arbitrator.contested_at > GRANT_LIFETIME;
        let may_have_handed_over = self.opening.as_ref().is_some_and(OpeningGrant::may_be_for_another);
        (is_active && is_uncontested && !may_have_handed_over && now - self.first_at > SECOND).then_some(arbitrator)
    }

    /// A device shows that it has the floor. If it is a new arbitrator, the duties of the former one lapse.
    fn make_arbitrator(&mut self, cx: &mut Context<'_>, device: usize) {
        if self.arbitrator.is_none_or(|former| former.device != device) {
            let contested_at = match self.arbitrator {
                Some(former) if self.devices[former.device].states() == HAS_PERMISSION => cx.now.at,
                Some(former) => former.contested_at,
                None => LONG_AGO,
            };
            self.end_duties(cx, Some(DutyEnding::EndedEarly));
            self.arbitrator = Some(Arbitrator { device, since: cx.now, contested_at });
        }
        self.devices[device].on_floor_taken(cx);
    }

    /// A look at the RTP that the device of a leg sends.
    pub fn on_speech(&mut self, cx: &mut Context<'_>, leg: LegKey) {
        let talker = self.find_or_add_device(cx, leg);
        let burst_start = cx.legs[leg].uplink_rtp().first();
        let starts_burst = burst_start.frame == cx.now.frame;
        if starts_burst {
            self.devices[talker].on_end_of_burst(cx);
        }
        self.devices[talker].check_request_in_burst(cx);
        if let Some(opening) = &mut self.opening {
            opening.on_speech(cx, leg);
        }
        if self.talker == Some(talker) && !starts_burst {
            return;
        }
        self.devices[talker].on_time(cx);
        if self.devices[talker].has_just_given_up_floor(cx) {
            return;
        }
        if self.devices[talker].may_talk() {
            if starts_burst {
                cx.passed(&[Rule::MediaWithoutFloor]);
            }
        } else if let Some(arbitrator) = self.other_sole_arbitrator(cx, talker) {
            // If the arbitrator talks on, the talker is at fault. If the arbitrator falls silent for good, the capture
            // may have missed its grant to the talker.
            let first = self.devices[talker].on_speech_without_floor(cx.now, burst_start.at);
            let arbitrator_rtp_at = self.latest_rtp_at(cx, arbitrator.device);
            let suspicion = self.media_without_floor(cx, talker, first, arbitrator);
            self.devices[talker].set_short_burst(None);
            if arbitrator_rtp_at > first.at + cx.settings.in_flight {
                // Once for each burst.
                if self.devices[talker].on_fault(cx.now.at, first.at) {
                    cx.suspect(suspicion);
                }
                return;
            }
            let arbitrator_may_go_on = cx.now.at - arbitrator_rtp_at.max(first.at) <= RTP_PAUSE + cx.settings.in_flight;
            if arbitrator_may_go_on {
                self.devices[talker].set_short_burst(Some(suspicion));
                self.make_steps(cx, |steps, cx| steps.on_any_speech(cx, talker));
                return;
            }
            cx.suspect(suspicion.excused_by_state_if(true));
        }
        if let Some(hand_over) = &mut self.hand_over {
            hand_over.on_speech(cx, &self.devices[talker]);
        }
        let states = self.devices[talker].states();
        self.queue.on_speech(leg);
        self.devices[talker].on_speech(cx);
        self.make_arbitrator(cx, talker);
        self.make_steps(cx, |steps, cx| steps.on_speech(cx, talker, states));
        self.talker = Some(talker);
    }

    /// The suspicion of a device that has talked beside the arbitrator since the packet `first`.
    fn media_without_floor(&self, cx: &Context<'_>, talker: usize, first: Stamp, arbitrator: Arbitrator) -> Suspicion {
        let device = &self.devices[talker];
        let violation = Violation::MediaWithoutFloor { may_hold: false, is_untold: false, quick_release_at: None };
        Suspicion::new(cx.legs, device.leg(), Side::Client, violation, first)
            .in_state(&MACHINE, device.states() & !SILENCE)
            .citing(EvidenceRole::Arbitrator, [arbitrator.since.frame])
            .citing(EvidenceRole::LatestMedia, [cx.now.frame])
    }

    /// A malformed message passes. Some devices would act on it and others not, so nothing is known of any device.
    pub fn on_garbled(&mut self, cx: &mut Context<'_>) {
        for device in &mut self.devices {
            device.forget_states(cx.now.at);
        }
        self.end_duties(cx, Some(DutyEnding::Lost));
        self.opening = None;
        self.hand_over = None;
        self.queue = ArbitratorsQueue::default();
    }

    /// The device of `leg` sends a message about `subject`. Says whether the message is a repeat.
    pub fn on_message(
        &mut self,
        cx: &mut Context<'_>,
        leg: LegKey,
        subject: Option<LegKey>,
        message: &Message<'_>,
        opens_call: bool,
    ) -> bool {
        let kind = message.kind;
        let subject = subject.map(|subject| self.find_or_add_device(cx, subject));
        let sender = self.find_or_add_device(cx, leg);
        self.is_encrypted |= cx.legs[leg].is_encrypted();
        if kind == Kind::Granted {
            self.grantee = message.user().map(digest);
        }
        let states = self.devices[sender].states();
        self.devices[sender].on_time(cx);

        let is_off_network_kind = MACHINE.after_sending(ACTIVE, kind) != 0;
        if !is_off_network_kind {
            if matches!(kind, Kind::Idle | Kind::Revoke | Kind::Ack | Kind::ReleaseMulti) {
                let violation = Violation::IllegalTransition(IllegalTransition::OnNetworkOnly(kind));
                cx.suspect(cx.suspicion_against(leg, Side::Client, violation));
            }
            return false;
        }
        let arbitrator = self.other_sole_arbitrator(cx, sender).filter(|other| Some(other.device) != subject);
        if !opens_call
            && let Some(arbitrator) = arbitrator
            && let Some(violation) = self.violation_beside_arbitrator(cx, sender, message, arbitrator)
        {
            let is_repeat = !self.devices[sender].on_fault(cx.now.at, cx.now.at - SECOND);
            if !is_repeat {
                let suspicion = cx
                    .suspicion_against(leg, Side::Client, violation)
                    .in_state(&MACHINE, self.devices[sender].states() & !SILENCE)
                    .citing(EvidenceRole::Arbitrator, [arbitrator.since.frame]);
                cx.suspect(suspicion);
            }
            if kind == Kind::Granted && !is_repeat {
                let grantee = subject.map(|index| self.devices[index].leg());
                self.hand_over = grantee.map(|grantee| HandOver::by_bystander(cx.now, leg, grantee));
            }
            // After a Floor Taken the sender acts as an arbitrator, rightly or not. A wrong answer changes no state.
            if kind != Kind::Taken {
                return is_repeat;
            }
        }
        if kind == Kind::Granted {
            cx.passed(&[Rule::GrantFromNonArbitrator]);
        } else {
            cx.passed(&[Rule::IllegalTransition, Rule::WrongDirection, Rule::WrongSsrc]);
        }

        if self.arbitrator.is_some_and(|arbitrator| arbitrator.device == sender) {
            self.ledger.on_message(Side::Client, kind, |_| false, |omission, _| cx.passed(omission.rules()));
        } else if arbitrator.is_some() && matches!(kind, Kind::Request | Kind::PositionRequest) {
            self.owe_answer(cx, sender, kind);
        }
        self.opening.take_if(|opening| opening.on_message(cx, leg, message));
        self.queue.on_message(cx, leg, subject.map(|index| self.devices[index].leg()), message);
        if kind == Kind::Granted {
            self.note_grant(cx, leg, subject, message, opens_call);
        } else if let Some(subject) = subject
            && message.octet(field::QUEUE_INFO).is_some_and(|position| position != NOT_QUEUED)
        {
            self.devices[subject].check_is_queued_rightly(cx, leg);
        }
        let is_repeat = self.step_sender(cx, sender, message, opens_call);
        self.step_receivers(cx, sender, message, subject, opens_call);
        self.talker = None;
        self.make_steps(cx, |steps, cx| steps.on_message(cx, sender, states, message, subject, opens_call));
        is_repeat
    }

    /// Keeps a Floor Granted, to be compared with who talks next. One that cannot be read may be for any device.
    fn note_grant(
        &mut self,
        cx: &Context<'_>,
        grantor: LegKey,
        grantee: Option<usize>,
        granted: &Message<'_>,
        opens_call: bool,
    ) {
        let grantee = grantee.map(|index| &self.devices[index]);
        let grantee_leg = grantee.map(DeviceReplay::leg);
        if opens_call || !granted.is_whole() {
            self.opening = granted.is_whole().then(|| OpeningGrant::new(grantor, cx.now, granted));
            self.hand_over = None;
        } else if !self.hand_over.as_mut().is_some_and(|latest| latest.try_repeat(cx, grantor, grantee_leg)) {
            let is_from_queue = grantee.is_some_and(DeviceReplay::was_told_position);
            self.hand_over = Some(HandOver::new(cx.now, grantor, grantee_leg, is_from_queue));
        }
    }

    /// While another device arbitrates, a device may neither answer requests nor take the floor without having asked.
    /// Gives the violation if this message does either.
    fn violation_beside_arbitrator(
        &self,
        cx: &Context<'_>,
        sender: usize,
        message: &Message<'_>,
        arbitrator: Arbitrator,
    ) -> Option<Violation> {
        let device = &self.devices[sender];
        if !message.is_whole() || device.may_arbitrate(cx) {
            return None;
        }
        let illegal = Violation::IllegalTransition(IllegalTransition::ByDevice(message.kind));
        match message.kind {
            Kind::Granted => {
                let arbitrator = cx.legs[self.devices[arbitrator.device].leg()].client();
                Some(Violation::GrantFromNonArbitrator { arbitrator })
            }
            Kind::Deny | Kind::PositionInfo => Some(illegal),
            Kind::Taken if MACHINE.after_sending(device.states(), Kind::Taken) == 0 => Some(illegal),
            _ => None,
        }
    }

    /// For a request, the arbitrator owes one of the messages that its rows send. Giving up the floor, by a Floor
    /// Release or a Floor Granted, meets that duty too.
    fn owe_answer(&mut self, cx: &mut Context<'_>, requester: usize, request: Kind) {
        let rows = MACHINE.procedures(HAS_PERMISSION, Event::Receive(request));
        let met_by = rows.fold(Kinds::of(&[Kind::Release, Kind::Granted]), |all, row| all.or(Kinds::of(row.sends)));
        let due = cx.now.at + cx.settings.in_flight;
        let duty = Duty::new(Omission::of_answer_to(request), Side::Client, cx.now, due)
            .met_by(met_by)
            .in_run(requester as u32);
        cx.owe(&mut self.ledger, DeadlineOwner::Group(self.call), &mut self.next_deadline, duty);
    }

    /// Steps the sender of a message, which may become or cease to be the arbitrator. Says whether the message is a
    /// repeat.
    fn step_sender(&mut self, cx: &mut Context<'_>, sender: usize, message: &Message<'_>, opens_call: bool) -> bool {
        let kind = message.kind;
        self.saw_free_floor |= opens_call || kind == Kind::Taken && self.devices[sender].is_unanswered();
        let is_repeat = self.devices[sender].on_send(cx, message, opens_call);
        if kind == Kind::Taken || opens_call {
            self.make_arbitrator(cx, sender);
        } else if matches!(kind, Kind::Release | Kind::Granted) {
            self.arbitrator.take_if(|arbitrator| arbitrator.device == sender);
        }
        is_repeat
    }

    /// Every device but the sender may have received a message.
    fn step_receivers(
        &mut self,
        cx: &mut Context<'_>,
        sender: usize,
        message: &Message<'_>,
        subject: Option<usize>,
        opens_call: bool,
    ) {
        let kind = message.kind;
        let is_answer = matches!(kind, Kind::Granted | Kind::Deny | Kind::PositionInfo) && !opens_call;
        let has_unknown_subject = is_answer && subject.is_none();
        if kind == Kind::Granted && has_unknown_subject {
            self.unseen_device_granted_at = cx.now.at;
        }
        let may_be_private = self.devices.len() <= 2;
        let open = Facts::ALL.without(Guard::ForMe).without(Guard::Private).with(Guard::Private, may_be_private);
        for (index, device) in self.devices.iter_mut().enumerate().filter(|(index, _)| *index != sender) {
            // If the device's User ID is unknown or the message's cannot be read, an answer may be about this device.
            let lacks_user_id = cx.legs[device.leg()].user().is_none() || !message.is_whole();
            let may_be_subject = subject == Some(index) || has_unknown_subject && lacks_user_id;
            device.may_receive(kind, open.with(Guard::ForMe, may_be_subject));
            if may_be_subject {
                device.on_answer(cx, kind);
            }
        }
    }
}
