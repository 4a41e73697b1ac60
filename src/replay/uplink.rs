//! A message from a participant, and what it shows of its state.

use super::acks::excuse;
use super::belief::TALKING;
use super::hold::Want;
use super::leg::{Leg, Side};
use super::naming::User;
use super::{Clue, Context, Role, What};
use crate::machine::{participant, towards};
use crate::wire::{Kind, Message};

impl Leg {
    /// A message from the participant, other than an Ack. Says whether it is a repeat.
    #[inline]
    pub fn uplink(&mut self, cx: &mut Context<'_>, message: &Message<'_>) -> bool {
        let (kind, now) = (message.kind, cx.now);
        if let Some(user) =
            message.user.filter(|user| self.user.as_ref().is_none_or(|known| !known.is_declared) && !user.is_empty())
        {
            self.user = Some(User::new(user, true));
        }
        self.presume_answer(cx);
        if !matches!(kind, Kind::Request | Kind::Release | Kind::PositionRequest) || self.relayed.tags_seen {
            // Queued Floor Requests may cancel the sender's own request; the rest change no state here.
            self.hold.queued = self.hold.queued.filter(|_| kind != Kind::QueuedRequests);
            return false;
        }
        self.relayed.sent_untagged |= self.ends[Side::Client].role != Role::NonControlling;
        let legal = self.belief.can_send(Some(kind)) || !self.ends[Side::Server].has_sent();
        if !legal {
            self.illegal_send(cx, kind);
        }
        if !legal && kind == Kind::PositionRequest {
            return false;
        }
        self.alibis_send(Some(kind));
        self.belief.send(now.at, Some(kind), cx.settings, |frame, states| excuse(&mut self.asked, frame, states));
        let repeat = self.attempt(cx, kind);
        self.tell_of_uplink(cx, kind);
        if kind == Kind::Release {
            self.on_release(cx);
        } else if kind == Kind::Request {
            let from_holder = self.view & !towards::HOLDING == 0 && self.hold.released.is_none();
            if !repeat && !from_holder && self.hold.queued.is_none() {
                self.hold.asked_at = Some(now.at);
            }
            self.hold.want = Want::Yes;
            self.check_priority(cx, message);
        }
        repeat
    }

    #[cold]
    fn illegal_send(&mut self, cx: &mut Context<'_>, kind: Kind) {
        // The server has procedures for a Request from a holder or a queued user, so the tables may just lack a row.
        let doubt = (kind == Kind::Request).then_some("the available text may lack this procedure");
        if doubt.is_none() || self.belief.lossy & !TALKING == 0 && self.holds_floor() {
            let anomaly = self.blame(Side::Client, What::IllegalSend(kind), cx.now).doubting(doubt);
            let anomaly = anomaly
                .citing(Clue::Grant, self.hold.granted.map(|stamp| stamp.frame))
                .citing(Clue::LatestMedia, [self.hold.media.last_frame]);
            self.report(cx, anomaly.in_state(&participant::MACHINE, self.belief.lossless).unless_lost());
        }
    }
}
