//! A participant's hold on the floor, and its RTP measured against it.

use super::acks::excuse;
use super::belief::TALKING;
use super::leg::{BETWEEN_CALLS, ENDED_UNSEEN, Leg, Proof, Side};
use super::settings::{T1_MAX, TIMER_TICK};
use super::{Clue, Context, Measure, What};
use crate::capture::time::{LONG_AGO, MILLI, NEVER, Nanos, SECOND, Stamp};
use crate::machine::{Timer, participant, towards};
use crate::wire::Kind;

/// A longer gap in RTP ends a burst. No T1 is taken to be shorter.
pub const PAUSE: Nanos = 900 * MILLI;
/// No grace period is taken to be longer than this.
const LONGEST_T3: Nanos = 10 * SECOND;

/// The participant's own RTP.
#[derive(Clone, Copy, Debug)]
pub struct Media {
    /// Its RTP is in the capture and can be told from others'. Rules on silence need that.
    pub followed: bool,
    /// The port that it last came from, once a stream is proven to be its own.
    pub port: Option<u16>,
    pub last_at: Nanos,
    pub last_frame: u64,
    /// The start of the present burst.
    pub since: Nanos,
    /// Until then RTP needs no second look.
    pub cleared_until: Nanos,
    /// The first packet of this burst that had no right to be sent.
    stray: Option<Stamp>,
    /// Two streams have had a claim to be its RTP in this hold.
    pub contested: bool,
    /// The leg has had a pause in which a new call could begin.
    after_pause: bool,
    /// This burst has had its finding.
    reported: bool,
}

impl Default for Media {
    fn default() -> Self {
        let (last_at, since, cleared_until) = (LONG_AGO, LONG_AGO, LONG_AGO);
        Self {
            followed: false,
            port: None,
            last_at,
            last_frame: 0,
            since,
            cleared_until,
            stray: None,
            contested: false,
            after_pause: false,
            reported: false,
        }
    }
}

/// A request in the server's queue.
#[derive(Clone, Copy, Debug)]
pub struct Queued {
    pub since: Stamp,
    pub priority: u8,
    /// The position at which it entered, and the best that it has been told.
    pub entry: u8,
    pub first_position: u8,
}

/// Whether a grant would answer something.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Want {
    /// It may have been queued before the capture.
    #[default]
    Unknown,
    Yes,
    /// Not since then.
    No(Nanos),
}

#[derive(Clone, Debug, Default)]
pub struct Hold {
    pub want: Want,
    /// The first Request of the present attempt.
    pub asked_at: Option<Nanos>,
    pub queued: Option<Queued>,
    /// The grant that the participant still holds, and the time of its latest repeat.
    pub granted: Option<Stamp>,
    pub renewed_at: Nanos,
    /// The granted Duration, and when the server's T2 can have started at the latest.
    duration: u16,
    talking_since: Option<Stamp>,
    /// From the grant to the first RTP: no round trip to the participant is longer.
    reaction: Option<Nanos>,
    pub released: Option<Stamp>,
    /// The first Revoke that the participant has not yet obeyed.
    pub revoked: Option<Stamp>,
    /// It has been sent a Revoke, which it may have discarded.
    pub warned: bool,
    /// That Revoke started the server's T3.
    pub has_grace: bool,
    /// The message by which the server ended the hold.
    pub withdrawn: Option<Stamp>,
    /// When it last stopped being the holder.
    pub ended_at: Option<Nanos>,
    /// Its grant may have been a repeat, of which nobody else is told.
    pub may_be_repeat: bool,
    /// Its grant may date from before the capture, and with it a dual floor.
    pub may_be_old: bool,
    /// Until then the server may keep it as a talker of such a dual floor, although it has sent a Floor Idle.
    pub lingers_until: Option<Nanos>,
    /// The floor has been granted to another since.
    pub superseded: bool,
    /// It talks, or has talked, on a dual floor.
    pub dual: bool,
    pub overriding: bool,
    /// The server's fault in this hold has had its finding.
    reported: bool,
    pub media: Media,
}

impl Leg {
    /// The server has it as the holder, beyond doubt and undisturbed.
    #[inline]
    pub fn holds_floor(&self) -> bool {
        let hold = &self.hold;
        self.view == towards::PERMITTED && hold.granted.is_some() && hold.released.is_none() && !hold.superseded
    }

    #[inline]
    pub fn is_queued(&self) -> bool {
        self.hold.queued.is_some() && self.ended.is_none()
    }

    /// Whether a grant now would answer a request that the capture has shown, if only by crossing its Release.
    #[inline]
    pub fn awaits_grant(&self, cx: &Context<'_>) -> bool {
        self.holds_floor()
            || self.hold.want == Want::Yes && (self.hold.asked_at.is_some() || self.hold.queued.is_some())
            || self.hold.released.is_some_and(|it| cx.in_flight(it.at))
    }

    /// Whether RTP that starts now could be this participant's.
    pub fn may_be_sending(&self, cx: &Context<'_>) -> bool {
        self.belief.lossless & (TALKING | participant::OFFERED) != 0
            || self.hold.released.is_some_and(|released| cx.in_flight(released.at))
    }

    /// Its RTP has been flowing for so long that no T1 expiry can be on its way.
    pub fn is_talking(&self, cx: &Context<'_>) -> bool {
        let media = &self.hold.media;
        cx.now.at - media.last_at < PAUSE - cx.settings.in_flight.min(PAUSE / 2)
            && !cx.in_flight(media.since)
            && media.last_frame >= cx.continuous_since
    }

    /// A grant, in a message or in SDP. Says whether it starts a hold.
    pub fn on_grant(&mut self, cx: &mut Context<'_>, stamp: Stamp, duration: u16, again: bool) -> bool {
        let hold = &mut self.hold;
        if again && hold.granted.is_some() {
            // Duration may be the time left, or T2 may start again.
            (hold.renewed_at, hold.talking_since) = (stamp.at, None);
            hold.duration = hold.duration.max(duration);
            return false;
        }
        match (hold.queued, hold.asked_at) {
            _ if hold.want != Want::Yes => {}
            (Some(queued), _) => cx.measure(self.id, Measure::QueueWait, queued.since.at),
            (None, Some(asked_at)) => cx.measure(self.id, Measure::AccessTime, asked_at),
            (None, None) => {}
        }
        // A Release that crossed the grant ends this hold too.
        let released = hold.released.filter(|_| matches!(hold.want, Want::No(at) if cx.in_flight(at)));
        let media = Media { stray: None, reported: false, contested: false, ..hold.media };
        let (want, granted, ended_at) = (Want::No(stamp.at), Some(stamp), hold.ended_at);
        // It may still be the same hold, and the same dual floor.
        let (dual, overriding) = if hold.granted.is_some() { (hold.dual, hold.overriding) } else { (false, false) };
        *hold = Hold {
            want,
            granted,
            dual,
            overriding,
            renewed_at: stamp.at,
            duration,
            released,
            ended_at,
            media,
            ..Hold::default()
        };
        true
    }

    pub fn on_release(&mut self, cx: &mut Context<'_>) {
        self.check_silence(cx, false);
        self.settle_revoke(cx, true);
        self.end_hold(cx);
        self.talks_dual = false;
        let hold = &mut self.hold;
        (hold.want, hold.asked_at, hold.queued, hold.revoked) = (Want::No(cx.now.at), None, None, None);
        (hold.released, hold.warned) = (Some(cx.now), false);
    }

    fn end_hold(&mut self, cx: &mut Context<'_>) {
        if let Some(granted) = self.hold.granted.take() {
            self.hold.ended_at = Some(cx.now.at);
            if self.hold.released.is_none() {
                cx.measure(self.id, Measure::TalkTime, granted.at);
            }
        }
    }

    /// A Revoke for want of permission, or on a dual floor, starts no grace period.
    /// A participant that has not yet taken up its grant has no procedure for it.
    pub fn on_revoke(&mut self, cx: &mut Context<'_>, has_grace: bool) {
        let may_discard =
            self.belief.lossless & (participant::OFFERED | participant::QUEUED | participant::PENDING_REQUEST) != 0;
        self.parked.retain(|(_, proof)| !matches!(proof, Proof::GoesOn { after: at, .. } | Proof::StillHolds { until: at } if cx.now.at <= *at));
        // T3 runs from the first.
        let has_grace = has_grace && !self.hold.warned;
        (self.hold.warned, self.revoke_at) = (true, cx.now.at);
        if !may_discard && !self.hold.released.is_some_and(|released| cx.in_flight(released.at)) {
            self.hold.has_grace = if self.hold.revoked.is_none() { has_grace } else { self.hold.has_grace };
            self.hold.revoked.get_or_insert(cx.now);
        }
    }

    fn is_in_mid_burst(&self, cx: &Context<'_>) -> bool {
        self.is_talking(cx) && self.hold.released.is_none() && self.hold.revoked.is_none()
    }

    /// A holder is sent something that may end its hold.
    pub fn on_notice_to_holder(&mut self, cx: &Context<'_>, kind: Kind) {
        let mid_burst = self.is_in_mid_burst(cx);
        let (now, ends_by_release) = (cx.now, kind == Kind::Idle && self.hold.released.is_some());
        self.parked.retain_mut(|(_, proof)| match proof {
            Proof::StillHolds { until } => now.at > *until || ends_by_release,
            // Telling it does not excuse a second grant if T1 cannot have run out.
            Proof::GoesOn { told, .. } => {
                *told = true;
                mid_burst
            }
            _ => true,
        });
    }

    /// The server has told a holder that the floor is no longer its own.
    pub fn on_withdrawal(&mut self, cx: &mut Context<'_>, kind: Kind, held: bool) {
        let now = cx.now;
        if held && self.is_in_mid_burst(cx) && !self.hold.dual {
            let anomaly = self
                .blame(Side::Server, What::FloorWithdrawn(kind), now)
                .citing(Clue::LatestMedia, [self.hold.media.last_frame]);
            self.report(cx, anomaly.in_state(&towards::MACHINE, towards::PERMITTED).unless_lost());
        }
        self.end_hold(cx);
        self.hold.withdrawn = Some(now);
        if kind == Kind::Idle && self.hold.may_be_old && self.hears_dual && self.hold.released.is_none() {
            // Then a Floor Taken follows at once (6.3.4.3.2).
            self.view |= towards::PERMITTED;
            self.hold.lingers_until = Some(now.at + cx.settings.disorder());
            self.wake(cx, now.at + cx.settings.disorder());
        }
        // After a gap in the speech it may have been T1, not T3, that ended the hold.
        let media = self.hold.media;
        let has_resumed = cx.in_flight(media.since) && self.hold.revoked.is_some_and(|it| media.since > it.at);
        self.hold.has_grace &= kind != Kind::Revoke && now.at - media.last_at < PAUSE && !has_resumed;
        if self.hold.revoked.is_some() {
            self.wake(cx, now.at);
        }
    }

    /// Gives the time to look again.
    pub fn settle_lingering(&mut self, now: Nanos) -> Nanos {
        if self.hold.lingers_until.take_if(|until| now > *until).is_some() && self.view & !towards::HOLDING != 0 {
            self.view &= !towards::HOLDING;
        }
        self.hold.lingers_until.unwrap_or(NEVER)
    }

    /// This frame shows that the server still has this participant as the holder: has it been silent past T1?
    /// If the frame `may_open_call`, the old one may instead have ended unseen during the silence.
    pub fn check_silence(&mut self, cx: &mut Context<'_>, may_open_call: bool) {
        let hold = &self.hold;
        let (silent, limit) =
            (cx.now.at - hold.renewed_at.max(hold.media.last_at), cx.settings.stated(Timer::T1).unwrap_or(T1_MAX));
        if silent <= limit + TIMER_TICK + cx.settings.in_flight
            || !self.holds_floor()
            || !hold.media.followed
            || hold.reported
        {
            return;
        }
        if may_open_call && self.may_end_unseen() {
            self.sequence.may_restart = true;
            self.forget(cx.now.at);
        } else if !self.may_listen_to_mbms(cx) {
            let anomaly =
                self.blame(Side::Server, What::FloorNotFreed { holder: self.client(), silent, limit }, cx.now);
            let may_be_next_call = silent >= cx.settings.timer(Timer::T4) && self.may_end_unseen();
            let anomaly = anomaly
                .citing(Clue::Grant, self.hold.granted.map(|stamp| stamp.frame))
                .citing(Clue::LatestMedia, hold.reaction.map(|_| hold.media.last_frame));
            let doubt = (may_be_next_call && !self.sequence.has_history()).then_some(ENDED_UNSEEN);
            let anomaly = anomaly.in_state(&towards::MACHINE, self.view).doubting(doubt).unless_lost();
            self.park(cx, anomaly, if may_be_next_call { Proof::SameCall } else { Proof::NONE });
            self.hold.reported = true;
        }
    }

    /// RTP with a payload. `wait` holds a finding back, for a stream whose owner is not yet proven.
    #[inline]
    pub fn on_media(&mut self, cx: &mut Context<'_>, wait: bool) {
        let now = cx.now;
        if now.at >= self.hold.media.cleared_until {
            self.judge_media(cx, wait);
        }
        (self.hold.media.last_at, self.hold.media.last_frame, self.active_at) = (now.at, now.frame, now.at);
        if !self.parked.is_empty() {
            self.prove(cx);
        }
    }

    fn judge_media(&mut self, cx: &mut Context<'_>, wait: bool) {
        let now = cx.now;
        if now.at - self.hold.media.last_at > PAUSE || self.hold.media.last_frame < cx.continuous_since {
            self.check_silence(cx, true);
            if now.at - self.hold.media.last_at >= BETWEEN_CALLS && self.may_end_unseen() {
                self.restart_talk_time();
                // It may have hung up, and this may be its next call, with another Duration and no Revoke.
                if self.sequence.paused && now.at - self.hold.renewed_at >= BETWEEN_CALLS {
                    self.hold.duration = 0;
                }
                if self.sequence.paused && now.at - self.revoke_at >= BETWEEN_CALLS {
                    (self.hold.revoked, self.hold.warned) = (None, false);
                }
            }
            let media = &mut self.hold.media;
            media.after_pause = self.sequence.paused && self.terms.is_none();
            (media.since, media.stray, media.reported) = (now.at, None, media.reported && self.hold.revoked.is_some());
        }
        let trails_release = self.hold.released.is_some_and(|released| cx.in_flight(released.at));
        let allowed = self.belief.can_send(None) || !self.ends[Side::Server].has_sent();
        if allowed && !trails_release && !wait {
            self.alibis_send(None);
            self.belief.send(now.at, None, cx.settings, |frame, states| excuse(&mut self.asked, frame, states));
            self.excuse_request();
        }
        if trails_release {
            return;
        }
        if allowed {
            self.tell_of_media(cx);
        }
        if self.hold.revoked.is_some() && allowed {
            self.hold.media.last_at = now.at;
            let next = self.settle_revoke(cx, false);
            return self.wake(cx, next);
        }
        if !allowed || self.view & towards::HOLDING == 0 {
            return self.stray_media(cx, allowed, wait);
        }
        self.hold.media.stray = None;
        if let Some(granted) = self.hold.granted.filter(|_| self.hold.reaction.is_none()) {
            self.hold.reaction = Some(now.at - granted.at);
            cx.measure(self.id, Measure::GrantToMedia, granted.at);
        }
        let limit = self.check_talk_time(cx);
        // Short enough that a pause is noticed.
        self.hold.media.cleared_until = limit.min(now.at + PAUSE);
    }

    /// Gives the time at which the talker will have passed its Duration beyond doubt.
    fn check_talk_time(&mut self, cx: &mut Context<'_>) -> Nanos {
        let since = *self.hold.talking_since.get_or_insert(cx.now);
        let granted = self.hold.duration;
        // What starts T2 afresh may go by MBMS.
        let hears_mbms =
            cx.now.at - cx.mbms_at < cx.settings.timer(Timer::T15) || self.hold.dual && self.has_stand_in(cx);
        if granted == 0 || self.hold.reported || !self.holds_floor() || hears_mbms && self.may_listen_to_mbms(cx) {
            return NEVER;
        }
        let limit = since.at + Nanos::from(granted) * SECOND + TIMER_TICK + 2 * cx.settings.in_flight;
        if cx.now.at >= limit {
            let anomaly =
                self.blame(Side::Server, What::TalkTimeExceeded { granted, talked: cx.now.at - since.at }, cx.now);
            let anomaly = anomaly
                .citing(Clue::Grant, self.hold.granted.map(|stamp| stamp.frame))
                .citing(Clue::FirstMedia, [since.frame]);
            self.report(cx, anomaly.in_state(&towards::MACHINE, self.view).unless_lost());
            self.hold.reported = true;
        }
        limit
    }

    /// The other talker of a dual floor has ended, and T2 may start afresh (6.3.6.3.9).
    pub fn restart_talk_time(&mut self) {
        self.hold.talking_since = None;
    }

    /// RTP that the participant's machine does not allow, or that the server's no longer does.
    fn stray_media(&mut self, cx: &mut Context<'_>, believes_it_may: bool, wait: bool) {
        let (now, hold) = (cx.now, &mut self.hold);
        if believes_it_may && hold.warned {
            // Only this RTP shows that the Revoke concerned it.
            (hold.revoked, hold.has_grace) = (Some(now), false);
            return;
        }
        let withdrawn = hold.withdrawn.unwrap_or_default();
        if hold.media.last_frame < withdrawn.frame {
            hold.media.since = now.at;
        }
        // A talker discards an Idle or Taken (6.2.4.1), so the server gets its time to revoke.
        let unwarned = believes_it_may && cx.in_flight(hold.media.since);
        let explained = self.parked.iter().any(|(_, proof)| matches!(proof, Proof::GoesOn { .. }));
        hold.media.reported |= explained && !unwarned;
        if unwarned || hold.media.reported {
            return;
        }
        // A single packet may be a keep-alive.
        let Some(first) = hold.media.stray.replace(hold.media.stray.unwrap_or(now)) else { return };
        hold.media.reported = true;
        let released = hold.released.map(|stamp| stamp.frame);
        let states = if believes_it_may { self.belief.lossless & TALKING } else { self.belief.lossless };
        let anomaly = self.blame(Side::Client, What::MediaWithoutFloor, first).in_state(&participant::MACHINE, states);
        let patience = if wait { cx.settings.answer_timeout } else { -1 };
        let proof = if self.hold.media.after_pause { Proof::SameCall } else { Proof::Time(now.at + patience) };
        let anomaly = anomaly.citing(Clue::Release, released).citing(Clue::Withdrawal, [withdrawn.frame]);
        self.park(cx, anomaly.citing(Clue::LatestMedia, [now.frame]).unless_lost(), proof);
    }

    /// Judges a revoked talker that has not released; gives the next deadline. With `last` there is no later look.
    pub fn settle_revoke(&mut self, cx: &mut Context<'_>, last: bool) -> Nanos {
        let (hold, in_flight) = (&self.hold, cx.settings.in_flight);
        let Some(revoked) = hold.revoked.filter(|_| !hold.media.reported) else { return NEVER };
        let talked = hold.media.last_at - revoked.at;
        if talked <= in_flight {
            return NEVER;
        }
        // The server shows the end of the grace period by freeing the floor.
        let shown = hold.withdrawn.map(|stamp| stamp.at - revoked.at).filter(|&t3| t3 >= 0 && hold.has_grace);
        let stated = cx.settings.stated(Timer::T3);
        let grace = shown.or(stated).unwrap_or(LONGEST_T3).min(stated.unwrap_or(NEVER)).max(in_flight);
        // The Release of a talker that stopped in time is at most this late.
        let round_trip =
            hold.reaction.map_or(in_flight, |reaction| in_flight.min(reaction + 2 * cx.settings.disorder()));
        let deadline = revoked.at + grace + round_trip;
        let to_the_end = talked > grace - if shown.is_some() { 2 * cx.settings.disorder() } else { 0 };
        let doubt = if to_the_end && cx.now.at > deadline {
            None
        } else if last && shown.or(stated).is_none() && talked > cx.settings.timer(Timer::T3) + in_flight {
            Some("the server's T3 may be longer than the default; state it under [timers]")
        } else {
            return if to_the_end { deadline } else { NEVER };
        };
        let anomaly = self
            .blame(Side::Client, What::RevokeIgnored { talked }, revoked)
            .doubting(doubt)
            .citing(Clue::LatestMedia, [hold.media.last_frame])
            .citing(Clue::Withdrawal, hold.withdrawn.map(|stamp| stamp.frame));
        // Unless its RTP shows it, the talker may have hung up in place of a Release.
        let is_shown = last || hold.media.last_at > deadline;
        let proof = Proof::Present { side: Side::Client, after: deadline, repeated: false };
        self.hold.media.reported = true;
        self.park(cx, anomaly.unless_lost(), if is_shown { Proof::NONE } else { proof });
        NEVER
    }
}
