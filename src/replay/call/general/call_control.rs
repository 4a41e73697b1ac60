//! What does it do to the floor that a participant joins the call (6.3.5.2.2), or that the holder leaves it
//! (6.3.4.4.11)?

use super::GeneralFloorControl;
use crate::calls::{LegKey, LocatedMessage, Side};
use crate::capture::time::{NEVER, Nanos, Stamp};
use crate::machine::{Event, towards};
use crate::replay::context::Context;
use crate::replay::leg::replay::{LegReplays, SupersededBy};
use crate::replay::suspicion::Suspicion;
use crate::replay::violation::CallControlViolation;
use crate::rule::Rule;
use crate::wire::Kind;

impl GeneralFloorControl {
    /// The call ends for the participant on `leg`, whose machines have yet to be told. If that is the only holder, the
    /// server has to free the floor. Of several talkers, it may be the last.
    pub fn on_leave(&mut self, cx: &mut Context<'_>, leg_replays: &LegReplays, leg: LegKey) {
        let has_permission = leg_replays.get(leg).is_some_and(|it| it.server_states().is_within(towards::HOLDING));
        let is_only_talker =
            self.sees_holder() && !self.is_multi_talker && !self.may_be_dual() && !self.has_several_holders();
        let holds_floor = has_permission && self.floor.is_held();
        if holds_floor && is_only_talker && self.grantee() == Some(leg) {
            self.leaver = Some(leg);
            return self.set_deadline(cx);
        }
        self.floor.on_leave(cx, leg_replays, leg);
        if holds_floor {
            self.on_possible_idle(cx, cx.settings.answer_timeout);
        }
    }

    /// A message that tells of another state of the floor shows that the server has dealt with the holder's leaving.
    pub(super) fn note_reaction_to_leaving(&mut self, cx: &Context<'_>, located: &LocatedMessage, kind: Kind) {
        if kind == Kind::Idle {
            self.idle_at = cx.now.at;
        }
        let is_about_leaver =
            |leaver| cx.legs.get(leaver).is_some() && cx.legs.is_named(leaver, located.talker) == Some(true);
        let is_reaction = |leaver| match kind {
            Kind::Granted | Kind::Idle => true,
            Kind::Taken => !is_about_leaver(leaver),
            _ => false,
        };
        if self.leaver().is_some_and(is_reaction) {
            self.leaver = None;
        }
    }

    /// The holder that has left, unless the floor has gone to another since.
    fn leaver(&self) -> Option<LegKey> {
        self.leaver.filter(|&leaver| self.grantee() == Some(leaver) && self.holders().contains(leaver))
    }

    /// The packet with which the holder has left, and the time by which the server surely knows of that.
    fn leaving(&self, cx: &Context<'_>) -> Option<(Stamp, Nanos)> {
        let (left, grace_until) = cx.legs.get(self.leaver()?)?.ended()?;
        Some((left, grace_until.min(left.at + cx.settings.answer_timeout)))
    }

    /// When to look at the holder's leaving again. The response to its BYE may bring the time forward.
    pub(super) fn deadline_of_leaving(&self, cx: &Context<'_>) -> Nanos {
        self.leaving(cx).map_or(NEVER, |(_, known_at)| known_at.min(cx.now.at + cx.settings.in_flight))
    }

    /// If the server knows by now that the holder has left, and no message has shown a reaction, the floor is free all
    /// the same, and the listeners are owed a Floor Idle.
    pub(super) fn free_floor_of_leaver(&mut self, cx: &mut Context<'_>, leg_replays: &mut LegReplays) {
        let Some((left, known_at)) = self.leaving(cx).filter(|(_, known_at)| cx.now.at > *known_at) else { return };
        let Some(leaver) = self.leaver.take() else { return };
        self.left_in = left.frame;
        self.step_with_leaving(cx, leg_replays, leaver, left);
        self.announcement.on_idle();
        self.listeners.stop_waiting(cx, leg_replays, SupersededBy::NextChange);
        // On a faster link, the Floor Idle may have passed ahead of the message that has ended the holder's call.
        let is_announced = self.idle_at >= left.at - cx.settings.in_flight;
        self.listeners.on_entry(Event::EnterIdle, left, if is_announced { self.idle_at } else { known_at }, None);
    }

    /// Whether the machine is in its state because the holder has left, although no message has said so.
    pub(super) fn is_freed_by_leaving(&self) -> bool {
        self.left_in != 0 && self.floor.entered().frame == self.left_in
    }

    /// A participant has been sent the Floor Idle `idle` on joining, and now turns out to be in this call. Returns whether
    /// the floor seems to have been held at that time.
    pub fn check_idle_to_joiner(
        &self,
        cx: &mut Context<'_>,
        leg_replays: &LegReplays,
        joiner: LegKey,
        idle: Stamp,
    ) -> bool {
        let clearly_before = idle.at - cx.settings.in_flight;
        let clearly_after = idle.at + cx.settings.in_flight;
        if let Some(holder) = self.sole_holder(cx, leg_replays)
            && let Some(turn) = leg_replays[holder].grant_status().turn()
            && turn.granted.at < clearly_before
        {
            cx.suspect(self.idle_while_held(cx, joiner, idle, holder, turn.granted));
            return true;
        }
        let was_held = self.holders().is_seen_from(clearly_before - 1)
            && self.end_of_hold_at(clearly_before).is_some_and(|until| (clearly_after..NEVER).contains(&until));
        if was_held {
            // A holder whose turn has had no end, and who has sent nothing since, may have hung up unseen.
            let may_have_left = |&holder: &LegKey| {
                let turn = leg_replays.get(holder).and_then(|leg_replay| leg_replay.grant_status().turn());
                turn.is_some_and(|turn| turn.granted.at < idle.at)
                    && cx.legs.get(holder).is_some_and(|leg| leg.last_packet_at(Side::Client) < idle.at)
            };
            let is_excused = self.holders().legs().iter().any(may_have_left);
            let suspicion =
                Suspicion::new(cx.legs, joiner, Side::Server, CallControlViolation::IdleToJoiner.into(), idle);
            cx.suspect(suspicion.excused_by_state_if(is_excused));
        } else {
            cx.passed(&[Rule::WrongAnnouncement]);
        }
        was_held
    }

    /// The Floor Idle `idle` has turned out to be wrong. Gives up the state, if that rests on this message.
    pub fn forget_idle(&mut self, idle: Stamp) {
        self.floor.forget_idle(idle);
    }
}
