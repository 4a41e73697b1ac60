//! In a multi-talker group, is everyone told when one of the talkers ends (6.3.4.4.3, 6.3.4.4.6), and does the list in
//! a Floor Taken have every talker (6.3.4.4.7a)?

use crate::calls::{CallKey, LegKey, LocatedMessage, Side};
use crate::capture::time::{LONG_AGO, Nanos, Stamp};
use crate::machine::{Kinds, towards};
use crate::replay::context::Context;
use crate::replay::deadlines::{DeadlineOwner, NextDeadline};
use crate::replay::duty::{Duty, Omission};
use crate::replay::leg::replay::LegReplays;
use crate::replay::suspicion::EvidenceRole;
use crate::replay::violation::Violation;
use crate::rule::Rule;
use crate::wire::{Kind, Message, digest, field};

/// Any of these tells a participant who talks now.
const TELLING: [Kind; 4] = [Kind::ReleaseMulti, Kind::Idle, Kind::Taken, Kind::Granted];

/// The server has ended the turn of one talker.
#[derive(Clone, Copy)]
struct TalkerEnd {
    /// The talker's Floor Release, or else the server's first message about the end.
    cause: Stamp,
    /// The time of that first message.
    shown_at: Nanos,
    /// A digest of the User ID in that message.
    user: Option<u32>,
    is_checked: bool,
}

#[derive(Default)]
pub struct MultiTalkerFloor {
    /// The latest Floor Release with which a talker has ended its turn, until the server has answered it.
    unanswered_release: Option<(LegKey, Stamp)>,
    latest_end: Option<TalkerEnd>,
    /// When the list of a Floor Taken was last checked. The copies for the other listeners are not.
    list_checked_at: Option<Nanos>,
    /// The same for a Floor Taken just after an end, whose list may lack a talker who has yet to learn of that end.
    list_at_end_checked_at: Option<Nanos>,
    next_deadline: NextDeadline,
}

impl MultiTalkerFloor {
    /// A message passes on any leg of the call, and has stepped that leg.
    pub fn on_message(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &LegReplays,
        holders: &[LegKey],
        located: &LocatedMessage,
        message: &Message<'_>,
    ) {
        let leg = located.leg;
        let history = cx.legs[leg].history();
        match message.kind {
            Kind::Release if leg_replays[leg].grant_status().ended_at() == Some(cx.now.at) => {
                self.unanswered_release = Some((leg, cx.now));
            }
            Kind::Idle => self.unanswered_release = None,
            Kind::ReleaseMulti => self.on_end_shown(cx, cx.legs.call(leg), message.user().map(digest)),
            // T1 may have ended the turn before its Floor Release, which a Floor Taken then rightly answers.
            Kind::Taken
                if self.unanswered_release.is_some_and(|(talker, _)| talker == leg)
                    && history.latest(Kind::Granted).is_after(history.latest(Kind::ReleaseMulti)) =>
            {
                self.on_end_shown(cx, cx.legs.call(leg), None);
            }
            Kind::Taken => self.check_list(cx, leg_replays, holders, leg, message),
            _ => {}
        }
    }

    /// A message shows that the server has ended the turn of this `user`.
    fn on_end_shown(&mut self, cx: &mut Context<'_>, call: CallKey, user: Option<u32>) {
        let release = self.unanswered_release.take().map(|(_, release)| release);
        let release = release.filter(|release| cx.now.at - release.at <= cx.settings.answer_timeout);
        let is_same_end = |end: TalkerEnd| {
            release.is_none() && end.user == user && cx.now.at - end.shown_at <= cx.settings.answer_timeout
        };
        if self.latest_end.is_none_or(|end| end.is_checked && !is_same_end(end)) {
            let cause = release.unwrap_or(cx.now);
            self.latest_end = Some(TalkerEnd { cause, shown_at: cx.now.at, user, is_checked: false });
            let due = cx.now.at + cx.settings.in_flight;
            cx.set_deadline(DeadlineOwner::MultiTalker(call), &mut self.next_deadline, due);
        }
    }

    /// The in-flight window after an end is over. Each participant that has not been told by now is owed that.
    pub fn on_deadline(&mut self, cx: &mut Context<'_>, leg_replays: &mut LegReplays, call: CallKey, at: Nanos) {
        let Some(end) = self.latest_end.as_mut().filter(|_| self.next_deadline.clear_if_at(at)) else { return };
        end.is_checked = true;
        let omission = Omission::MissingReleaseMultiTalker;
        for &member in cx.legs.members(call) {
            let leg = &cx.legs[member];
            let Some(leg_replay) = leg_replays.get_mut(member) else { continue };
            let states = leg_replay.server_states();
            let was_in_call = !leg.has_ended() && leg_replay.followed_since() < end.cause.at;
            // A non-controlling function is sent one message for all behind it.
            if !was_in_call || leg.is_served_participant() {
                continue;
            }
            if leg.history().has_since(&TELLING, end.shown_at - cx.settings.in_flight) {
                cx.passed(omission.rules());
            } else if states.is_within(towards::TAKEN | towards::HOLDING) {
                let duty = Duty::new(omission, Side::Server, end.cause, at + cx.settings.in_flight);
                leg_replay.owe(cx, duty.met_by(Kinds::of(&TELLING)).found_in(states.states()));
            }
        }
    }

    /// The List of Granted Users cannot be shorter than the number of `holders` that are heard with a turn.
    fn check_list(
        &mut self,
        cx: &mut Context<'_>,
        leg_replays: &LegReplays,
        holders: &[LegKey],
        leg: LegKey,
        taken: &Message<'_>,
    ) {
        let Some(&[listed, ..]) = taken.field(field::GRANTED_USERS) else { return };
        let is_ending = cx.in_flight(self.latest_end.map_or(LONG_AGO, |end| end.shown_at));
        let checked_at = if is_ending { &mut self.list_at_end_checked_at } else { &mut self.list_checked_at };
        if checked_at.is_some_and(|at| cx.in_flight(at)) {
            return;
        }
        *checked_at = Some(cx.now.at);
        let grant_of_talker = |&member: &LegKey| {
            let leg_replay = leg_replays.get(member).filter(|leg_replay| leg_replay.holds_floor_as_multi_talker())?;
            let granted = leg_replay.grant_status().turn()?.granted;
            let is_heard = cx.legs[member].uplink_rtp().is_steady(cx.now.at, cx.settings.in_flight);
            let is_announced = cx.legs.is_named(member, leg_replays[leg].announced_talker()) == Some(true);
            (is_announced || is_heard && !cx.in_flight(granted.at)).then_some(granted.frame)
        };
        let grants: Vec<_> = holders.iter().filter_map(grant_of_talker).collect();
        if usize::from(listed) >= grants.len() {
            cx.passed(&[Rule::WrongAnnouncement]);
            return;
        }
        let violation = Violation::TalkerNotListed { listed, talkers: grants.len() };
        let suspicion = cx.suspicion_against(leg, Side::Server, violation).citing(EvidenceRole::Grant, grants);
        cx.suspect(suspicion.excused_by_state_if(is_ending));
    }
}
