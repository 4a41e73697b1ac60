//! One off-network group: who arbitrates, and what each message and burst does to its devices.
//!
//! Two arbitrators at once are legal. What is judged is a device that acts as one while no state of its own allows it,
//! and an arbitrator that goes on talking without an answer to a request.

use super::course::Courses;
use super::device::Device;
use crate::calls::{CallKey, GRANT_LIFETIME, LegKey, PAUSE, Side};
use crate::capture::time::{LONG_AGO, NEVER, Nanos, SECOND, Stamp};
use crate::machine::off_network::*;
use crate::machine::{Event, Facts, Guard, Kinds, Timer};
use crate::replay::alarms::{Alarm, DeadlineOwner};
use crate::replay::context::Context;
use crate::replay::duty::{Duty, Ledger, Omission};
use crate::replay::suspicion::{EvidenceRole, Suspicion};
use crate::replay::violation::{IllegalTransition, Violation};
use crate::rule::Rule;
use crate::wire::{Kind, Message, digest};

/// T206 and T207 (11.1.2).
const LONGEST_TURN: Nanos = 30 * SECOND;

/// Whoever last showed that it has the floor.
#[derive(Clone, Copy)]
struct Arbitrator {
    device: usize,
    since: Stamp,
    /// Another has acted as one lately too.
    contested_at: Nanos,
}

pub struct Group {
    call: CallKey,
    devices: Vec<Device>,
    arbitrator: Option<Arbitrator>,
    /// The arbitrator's.
    ledger: Ledger,
    /// Whose RTP is flowing with the floor, if no message has come since it began.
    talker: Option<usize>,
    first_at: Nanos,
    /// Someone has been seen to find the floor free, so nobody holds it from before the capture.
    saw_start: bool,
    /// The latest grant to someone who has not sent yet.
    stranger_granted_at: Nanos,
    grantee: Option<u32>,
    is_encrypted: bool,
    courses: Option<Courses>,
    alarm: Alarm,
}

impl Group {
    pub fn new(call: CallKey, now: Stamp) -> Self {
        Self {
            call,
            devices: Vec::new(),
            arbitrator: None,
            ledger: Ledger::default(),
            talker: None,
            first_at: now.at,
            saw_start: false,
            stranger_granted_at: LONG_AGO,
            grantee: None,
            is_encrypted: false,
            courses: None,
            alarm: Alarm::default(),
        }
    }

    pub fn states(&self, leg: LegKey) -> Option<crate::machine::States> {
        self.devices.iter().find(|device| device.leg() == leg).map(Device::states)
    }

    pub fn is_queued(&self, cx: &Context<'_>, leg: LegKey) -> bool {
        self.devices.iter().any(|device| device.leg() == leg && device.is_queued(cx))
    }

    /// Whom the latest Floor Granted was for, by a digest of its User ID.
    pub fn grantee(&self) -> Option<u32> {
        self.grantee
    }

    /// The place of a device, which is added if it shows itself now.
    fn device(&mut self, cx: &mut Context<'_>, leg: LegKey) -> usize {
        self.devices.iter().position(|device| device.leg() == leg).unwrap_or_else(|| {
            let now = cx.now.at;
            let is_early = now - self.first_at < if self.saw_start { SECOND } else { LONGEST_TURN };
            let may_hold = self.arbitrator.is_none() || is_early || now - self.stranger_granted_at <= GRANT_LIFETIME;
            self.devices.push(Device::new(leg, may_hold, now));
            if cx.wants_transitions() {
                self.courses.get_or_insert_default().on_newcomer(cx, leg);
            }
            self.devices.len() - 1
        })
    }

    fn tell(&mut self, cx: &mut Context<'_>, tell: impl FnOnce(&mut Courses, &mut Context<'_>)) {
        if let Some(courses) = &mut self.courses {
            tell(courses, cx);
            cx.wake(DeadlineOwner::Group(self.call), &mut self.alarm, cx.now.at);
        }
    }

    pub fn on_alarm(&mut self, cx: &mut Context<'_>, at: Nanos) {
        if !self.alarm.rings(at) {
            return;
        }
        while let Some(unmet) = self.ledger.settle(cx.now.at, |_| None) {
            if let Some(arbitrator) = self.arbitrator {
                let (leg, stamp, frames) = (self.devices[arbitrator.device].leg(), unmet.stamp, unmet.frames.clone());
                let suspicion = Suspicion::new(cx.legs, (leg, Side::Client), Violation::UnmetDuty(unmet), stamp);
                cx.suspect(suspicion.in_state(&MACHINE, HAS_PERMISSION).citing(EvidenceRole::Repeat, frames));
            }
        }
        let next_step = self.courses.as_mut().map_or(NEVER, |courses| courses.on_time(cx));
        cx.wake(DeadlineOwner::Group(self.call), &mut self.alarm, next_step.min(self.ledger.next_due()));
    }

    /// The one device other than `device` that has the floor, where that is beyond doubt, and its latest RTP.
    fn sole_arbitrator(&self, cx: &Context<'_>, device: usize) -> Option<(Arbitrator, Nanos)> {
        let arbitrator = self.arbitrator.filter(|it| it.device != device && !self.is_encrypted)?;
        let heard_at = cx.legs[self.devices[arbitrator.device].leg()].uplink_rtp().last().at;
        let is_live = cx.now.at - heard_at.max(arbitrator.since.at) < cx.settings.timer(Timer::T203);
        (is_live && cx.now.at - arbitrator.contested_at > GRANT_LIFETIME && cx.now.at - self.first_at > SECOND)
            .then_some((arbitrator, heard_at))
    }

    fn takes_floor(&mut self, cx: &mut Context<'_>, device: usize) {
        let is_talking = |other: &Arbitrator| self.devices[other.device].states() == HAS_PERMISSION;
        let contested_at = match self.arbitrator {
            Some(rival) if rival.device != device && is_talking(&rival) => cx.now.at,
            other => other.map_or(LONG_AGO, |it| it.contested_at),
        };
        let since = self.arbitrator.filter(|it| it.device == device).map(|it| it.since);
        if since.is_none() {
            self.ledger = Ledger::default();
        }
        self.arbitrator = Some(Arbitrator { device, since: since.unwrap_or(cx.now), contested_at });
        self.devices[device].on_floor(cx);
    }

    pub fn on_speech(&mut self, cx: &mut Context<'_>, leg: LegKey) {
        let (talker, now, burst) = (self.device(cx, leg), cx.now, cx.legs[leg].uplink_rtp().first());
        if self.talker == Some(talker) && burst.frame != now.frame {
            return;
        }
        let arbitrator = self.sole_arbitrator(cx, talker);
        let device = &mut self.devices[talker];
        device.age(cx);
        if device.has_just_ended(cx) {
            return;
        }
        if let Some((arbitrator, rival_at)) = arbitrator.filter(|_| !device.may_talk()) {
            // If the arbitrator falls silent now, the capture has missed its grant.
            let first = device.on_stray(now, burst.at);
            if rival_at > first.at + cx.settings.in_flight {
                if device.on_fault(now.at, first.at) {
                    let violation = Violation::MediaWithoutFloor { may_hold: false, is_untold: false };
                    let suspicion = Suspicion::new(cx.legs, (leg, Side::Client), violation, first);
                    let suspicion = suspicion.in_state(&MACHINE, device.states() & !SILENCE);
                    cx.suspect(
                        suspicion
                            .citing(EvidenceRole::Arbitrator, [arbitrator.since.frame])
                            .citing(EvidenceRole::LatestMedia, [now.frame]),
                    );
                }
                return;
            }
            if now.at - rival_at.max(first.at) <= PAUSE + cx.settings.in_flight {
                return self.tell(cx, |courses, cx| courses.on_speech(cx, talker, false));
            }
        }
        if device.may_talk() && burst.frame == now.frame {
            cx.passed(&[Rule::MediaWithoutFloor]);
        }
        device.on_speech(cx);
        self.takes_floor(cx, talker);
        self.tell(cx, |courses, cx| courses.on_speech(cx, talker, true));
        self.talker = Some(talker);
    }

    /// A message that some devices would act on, and others not.
    pub fn on_garbled(&mut self, cx: &Context<'_>) {
        self.devices.iter_mut().for_each(|device| device.forget(cx.now.at));
        self.ledger = Ledger::default();
    }

    /// A message from `leg` about `subject`, which `opens` a call if it grants itself the floor.
    /// Says whether it is a repeat.
    pub fn on_message(
        &mut self,
        cx: &mut Context<'_>,
        (leg, subject): (LegKey, Option<LegKey>),
        message: &Message<'_>,
        opens: bool,
    ) -> bool {
        let (kind, subject) = (message.kind, subject.map(|subject| self.device(cx, subject)));
        let sender = self.device(cx, leg);
        self.is_encrypted |= cx.legs[leg].is_encrypted();
        self.grantee = if kind == Kind::Granted { message.user().map(digest) } else { self.grantee };
        self.devices[sender].age(cx);
        if MACHINE.after_sending(ACTIVE, kind) == 0 {
            if matches!(kind, Kind::Idle | Kind::Revoke | Kind::Ack | Kind::ReleaseMulti) {
                cx.suspect(cx.against(
                    leg,
                    Side::Client,
                    Violation::IllegalTransition(IllegalTransition::OnNetworkOnly(kind)),
                ));
            }
            return false;
        }
        let is_answer = matches!(kind, Kind::Granted | Kind::Deny | Kind::PositionInfo) && !opens;
        let arbitrator = self.sole_arbitrator(cx, sender).map(|(it, _)| it).filter(|it| Some(it.device) != subject);
        if let Some(is_repeat) = arbitrator.filter(|_| !opens).and_then(|it| self.check_send(cx, sender, message, it)) {
            return is_repeat;
        }
        cx.passed(if kind == Kind::Granted {
            &[Rule::GrantFromNonArbitrator]
        } else {
            &[Rule::IllegalTransition, Rule::WrongDirection, Rule::WrongSsrc]
        });
        self.settle_duties(cx, sender, kind, arbitrator.is_some());
        self.saw_start |= opens || kind == Kind::Taken && self.devices[sender].is_unanswered();
        let is_repeat = self.devices[sender].send(cx, kind, opens);
        if kind == Kind::Taken || opens {
            self.takes_floor(cx, sender);
        } else if matches!(kind, Kind::Release | Kind::Granted) {
            self.arbitrator.take_if(|it| it.device == sender);
        }
        if kind == Kind::Granted && is_answer && subject.is_none() {
            self.stranger_granted_at = cx.now.at;
        }
        let open =
            Facts::ALL.without(Guard::ForMe).without(Guard::Private).with(Guard::Private, self.devices.len() <= 2);
        for (index, device) in self.devices.iter_mut().enumerate().filter(|(index, _)| *index != sender) {
            // Without a readable name, it may be about anyone.
            let is_nameless = cx.legs[device.leg()].user().is_none() || !message.is_whole();
            let about_me = subject == Some(index) || subject.is_none() && is_answer && is_nameless;
            device.may_hear(kind, open.with(Guard::ForMe, about_me));
            if about_me {
                device.on_answer(cx, kind);
            }
        }
        self.talker = None;
        self.tell(cx, |courses, cx| courses.on_message(cx, sender, message, subject, opens));
        is_repeat
    }

    /// While another arbitrates, a device neither answers requests nor takes the floor without having asked.
    /// If it does, says whether that is a repeat.
    fn check_send(
        &mut self,
        cx: &mut Context<'_>,
        sender: usize,
        message: &Message<'_>,
        other: Arbitrator,
    ) -> Option<bool> {
        let (kind, arbitrator) = (message.kind, cx.legs[self.devices[other.device].leg()].client());
        let device = &mut self.devices[sender];
        let violation = match kind {
            _ if !message.is_whole() || device.may_arbitrate(cx) => return None,
            Kind::Granted => Violation::GrantFromNonArbitrator { arbitrator },
            Kind::Deny | Kind::PositionInfo => Violation::IllegalTransition(IllegalTransition::ByDevice(kind)),
            Kind::Taken if MACHINE.after_sending(device.states(), kind) == 0 => {
                Violation::IllegalTransition(IllegalTransition::ByDevice(kind))
            }
            _ => return None,
        };
        let is_news = device.on_fault(cx.now.at, cx.now.at - SECOND);
        if is_news {
            let suspicion =
                cx.against(device.leg(), Side::Client, violation).in_state(&MACHINE, device.states() & !SILENCE);
            cx.suspect(suspicion.citing(EvidenceRole::Arbitrator, [other.since.frame]));
        }
        (kind != Kind::Taken).then_some(!is_news)
    }

    /// The arbitrator owes what its rows send for a request. Giving up the floor ends that too.
    fn settle_duties(&mut self, cx: &mut Context<'_>, sender: usize, kind: Kind, has_arbitrator: bool) {
        if self.arbitrator.is_some_and(|it| it.device == sender) {
            self.ledger.on_message((Side::Client, kind, true), |_| false, |omission, _| cx.passed(omission.rules()));
        } else if has_arbitrator && matches!(kind, Kind::Request | Kind::PositionRequest) {
            let rows = MACHINE.procedures(HAS_PERMISSION, Event::Receive(kind));
            let met_by = rows.fold(Kinds::of(&[Kind::Release, Kind::Granted]), |all, row| all.or(Kinds::of(row.sends)));
            let duty = Duty::new(Omission::of_answer_to(kind), Side::Client, cx.now, cx.now.at + cx.settings.in_flight);
            cx.owe(
                &mut self.ledger,
                (DeadlineOwner::Group(self.call), &mut self.alarm),
                duty.met_by(met_by).in_run(sender as u32),
            );
        }
    }
}
