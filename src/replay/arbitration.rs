//! The server's decisions across the legs of a call: who holds the floor, who is told, and who comes next.

use super::calls::MAX_COMPARED;
use super::hold::Queued;
use super::leg::{Proof, Side};
use super::observer::Sleeper;
use super::sequence::Talker;
use super::{Anomaly, CallKey, Clue, LegKey, Replay, Role, What};
use crate::capture::time::{NEVER, Nanos, Stamp};
use crate::machine::{general, towards};
use crate::wire::{Kind, Message, cause, field, indicator};

/// Talkers followed at one time in a multi-talker group.
const MAX_HOLDERS: usize = 16;
/// Queued requests compared with each grant.
const MAX_QUEUE: usize = 256;

/// A grant that the other participants must hear of.
#[derive(Clone, Copy, Debug)]
pub struct Turn {
    pub holder: LegKey,
    pub granted: Stamp,
    /// The floor had been free for so long that no older Taken can still be on its way.
    pub from_idle: bool,
    /// The listeners have been looked at.
    settled: bool,
}

/// A dual floor whose two talkers are both in the capture.
#[derive(Clone, Debug)]
pub struct Dual {
    pub overriding: LegKey,
    overridden: LegKey,
    granted: Stamp,
    /// The overriding talker's Release.
    released: Option<Stamp>,
    /// The messages that announce its start or its end, but without the G bit.
    unmarked: Vec<(Kind, Stamp)>,
}

impl Replay<'_> {
    #[inline]
    pub(super) fn client_spoke(&mut self, key: LegKey, kind: Kind) {
        if kind != Kind::Release {
            return;
        }
        let (call_key, now) = (self.legs[key].call, self.cx.now);
        let call = &mut self.calls[call_key];
        if call.holders.contains(&key) {
            call.released_at = now.at;
        }
        if let Some(dual) = call.dual.as_mut().filter(|dual| dual.overriding == key && dual.released.is_none()) {
            dual.released = Some(now);
            self.cx.wake(Sleeper::Call(call_key), &mut call.alarm, now.at + self.cx.settings.in_flight);
        }
    }

    /// A server message that is no repeat. `was_queued` is the leg's place in the queue before it.
    #[inline(always)]
    pub(super) fn server_spoke(
        &mut self,
        key: LegKey,
        message: &Message<'_>,
        talker: Talker,
        was_queued: Option<Queued>,
    ) {
        let (kind, now) = (message.kind, self.cx.now.at);
        if kind == Kind::Granted && message.talker_ssrc.is_some() && message.talker_ssrc != self.legs[key].granted_ssrc
        {
            if std::mem::replace(&mut self.legs[key].granted_ssrc, message.talker_ssrc).is_none() {
                self.legs[key].compare_ssrcs(now);
            }
            self.learn_ssrc(key, message.talker_ssrc);
        }
        if matches!(kind, Kind::Granted | Kind::Taken | Kind::Idle) {
            self.group(key, message, talker);
        }
        if self.cx.interest.story {
            self.tell_of_call(key, message, talker);
        }
        let (leg, is_notice) = (&self.legs[key], kind.is_notice());
        let call = &mut self.calls[leg.call];
        if is_notice && call.holders.len() > 1 && leg.view != towards::PERMITTED && !leg.hold.dual {
            // A grantee is told at once that it has lost the floor. On a slower link its grant may have been the older.
            call.turn.take_if(|turn| turn.holder == key && self.cx.in_flight(turn.granted.at));
        }
        call.number = message.number(field::SEQUENCE).map_or(call.number, |number| (number, now));
        let in_dual = is_notice && call.dual.is_some();
        call.multi_talker |=
            message.indicates(indicator::MULTI_TALKER) || kind == Kind::ReleaseMulti && call.dual.is_none();
        match kind {
            Kind::Granted => {
                // Whoever was queued found the floor taken.
                call.idle_since.take_if(|_| was_queued.is_some());
                self.check_queue_order(key, was_queued);
                self.start_turn(key, self.cx.now, message.indicates(indicator::DUAL_FLOOR), message.is_whole());
            }
            Kind::Taken => self.on_taken(key, message, talker),
            Kind::Idle
                if call.idle_since.is_none_or(|since| since <= call.taken.since)
                    && !message.indicates(indicator::DUAL_FLOOR) =>
            {
                call.idle_since = Some(now)
            }
            Kind::Revoke => call.revoked_at = now,
            Kind::PositionInfo if was_queued.is_none() && !call.queue.contains(&key) => self.enqueue(key),
            _ => {}
        }
        let shows_floor_held = kind == Kind::PositionInfo
            || kind == Kind::Deny && message.number(field::CAUSE) == Some(cause::DENY_ANOTHER_HAS_FLOOR);
        if let Some(holder) = shows_floor_held.then(|| self.sure_holder(key)).flatten() {
            self.legs[holder].check_silence(&mut self.cx, false);
        }
        if in_dual && !message.indicates(indicator::DUAL_FLOOR) && message.is_whole() {
            self.note_unmarked(key, kind, talker);
        } else if in_dual && kind == Kind::Idle {
            // Its end has been announced properly.
            self.calls[self.legs[key].call].dual.take_if(|dual| dual.released.is_some() && dual.unmarked.is_empty());
        }
    }

    /// The one other leg that holds the floor of this leg's call, where all of that is beyond doubt.
    #[inline]
    pub(super) fn sure_holder(&self, key: LegKey) -> Option<LegKey> {
        let call = &self.calls[self.legs[key].call];
        let holder =
            call.holders.last().copied().filter(|_| self.legs[key].sure && call.sees_holder && !call.multi_talker)?;
        let leg = &self.legs[holder];
        // The holder's own Idle may have gone by MBMS.
        let is_over =
            call.idle_since.zip(leg.hold.granted).is_some_and(|(idle, it)| idle - it.at > self.cx.settings.in_flight);
        (holder != key && leg.sure && leg.holds_floor() && !is_over).then_some(holder)
    }

    /// A new holder. Without `readable` indicator bits, a second holder may be in order.
    pub(super) fn start_turn(&mut self, key: LegKey, granted: Stamp, dual: bool, readable: bool) {
        let call_key = self.legs[key].call;
        self.settle_turn(call_key, true);
        if dual {
            // The first talker has evidently gone on.
            self.judge_dual(call_key);
        }
        let rival = self.sure_holder(key);
        if let Some(rival) = rival.filter(|&rival| !dual && readable && !self.legs[rival].hold.dual) {
            self.suspect_double_grant(key, rival, granted);
        }
        let (call, cx, legs) = (&mut self.calls[call_key], &mut self.cx, &mut self.legs);
        let sure = legs[key].sure;
        call.holders.retain(|holder| *holder != key && legs[*holder].hold.granted.is_some());
        for &holder in &call.holders {
            let holder = &mut legs[holder];
            holder.hold.dual |= dual;
            holder.hold.superseded |= !dual && !call.multi_talker && sure && holder.sure;
            holder.parked.retain(|(_, proof)| !matches!(proof, Proof::StillHolds { until } if cx.now.at <= *until));
        }
        if call.holders.len() >= MAX_HOLDERS {
            call.holders.remove(0);
        }
        call.holders.push(key);
        let from_idle = call
            .idle_since
            .is_some_and(|since| !cx.in_flight(since) && (call.taken.since < since || cx.in_flight(call.taken.since)));
        call.taken.lapse(call.idle_since.take());
        let settled = dual || !readable || legs[key].hold.may_be_repeat;
        call.turn = Some(Turn { holder: key, granted, from_idle, settled });
        (call.sees_holder, call.turns) = (true, call.turns.saturating_add(1));
        let is_first_talker = |first: &LegKey| {
            dual && sure && legs[*first].sure && legs[*first].hold.released.is_none() && !legs[*first].hold.superseded
        };
        call.dual = call.holders.iter().rev().nth(1).copied().filter(is_first_talker).map(|overridden| {
            Box::new(Dual { overriding: key, overridden, granted, released: None, unmarked: Vec::new() })
        });
        cx.wake(Sleeper::Call(call_key), &mut call.alarm, cx.now.at + cx.settings.in_flight);
        self.media.note_grant(&self.legs[key]);
        self.judge_early_takens(call_key);
    }

    /// The floor is granted while `rival` seems to hold it.
    #[cold]
    fn suspect_double_grant(&mut self, key: LegKey, rival: LegKey, granted: Stamp) {
        let (leg, holder, cx) = (&self.legs[key], &self.legs[rival], &mut self.cx);
        let anomaly = leg.blame(Side::Server, What::DoubleGrant { holder: holder.client() }, granted).unless_lost();
        let anomaly = anomaly
            .in_state(&general::MACHINE, general::TAKEN)
            .citing(Clue::Grant, holder.hold.granted.map(|stamp| stamp.frame));
        // Its T1 may have run out. Then it is told at once, unless that went by MBMS.
        let (told, after) = (holder.may_listen_to_mbms(cx), cx.now.at + cx.settings.in_flight);
        if told && !holder.is_talking(cx) {
            return;
        }
        if !holder.hold.granted.is_some_and(|it| cx.in_flight(it.at)) {
            return self.legs[rival].park(cx, anomaly, Proof::GoesOn { after, told });
        }
        // On a slower link this grant may be the older of the two, so both have to go on.
        if leg.hold.released.is_none() {
            for (key, twin) in [rival, key].into_iter().zip(anomaly.twins()) {
                let told = self.legs[key].may_listen_to_mbms(cx);
                self.legs[key].park(cx, twin, Proof::GoesOn { after, told });
            }
        }
    }

    fn enqueue(&mut self, key: LegKey) {
        let queue = &mut self.calls[self.legs[key].call].queue;
        if queue.len() >= MAX_QUEUE {
            queue.retain(|&queued| self.legs[queued].is_queued());
        }
        if queue.len() < MAX_QUEUE {
            queue.push(key);
        } else if self.legs[key].is_queued() {
            self.intake.tally.over_limit(self.cx.now, "queued requests in a call", MAX_QUEUE);
        }
    }

    fn check_queue_order(&mut self, key: LegKey, was_queued: Option<Queued>) {
        let (leg, legs) = (&self.legs[key], &self.legs);
        let call = &mut self.calls[leg.call];
        call.queue.retain(|&queued| legs[queued].is_queued());
        // Whoever was told that it is first has been put there by the server's policy.
        let Some(own) = was_queued.filter(|own| leg.sure && own.first_position > 1) else { return };
        // Without positions that agree, the other has to be earlier by more than links can differ.
        let lead = |other: &Queued| match other.entry < own.entry || other.first_position < own.first_position {
            true => -self.cx.settings.disorder(),
            false => self.cx.settings.in_flight / 2,
        };
        let is_ahead = |other: &Queued| other.priority >= own.priority && other.since.at + lead(other) < own.since.at;
        let mut ahead = call.queue.iter().map(|&other| &legs[other]).filter(|other| other.sure);
        if let Some((other, queued)) = ahead.find_map(|other| Some((other, other.hold.queued.filter(is_ahead)?))) {
            let anomaly = leg.blame(Side::Server, What::QueueOrder { overtaken: other.client() }, self.cx.now);
            let anomaly = anomaly
                .citing(Clue::OvertakenQueued, [queued.since.frame])
                .citing(Clue::GranteeQueued, [own.since.frame]);
            let (other, anomaly) = (other.key, anomaly.unless_lost());
            // It may have left the queue by hanging up.
            let proof = Proof::Served(self.cx.now.at - self.cx.settings.disorder());
            self.legs[other].park(&mut self.cx, anomaly, proof);
        }
    }

    /// A Taken with the G bit shows that a second grant opened a dual floor, and only lacked the bit.
    pub(super) fn excuse_second_holder(&mut self, key: LegKey, talker: Talker) {
        let call = &self.calls[self.legs[key].call];
        let Some(turn) = call.turn.filter(|turn| self.cx.in_flight(turn.granted.at)) else { return };
        if self.legs.get(turn.holder).is_none_or(|leg| leg.as_talker().differs(talker)) {
            return;
        }
        for &holder in &call.holders {
            let leg = &mut self.legs[holder];
            (leg.hold.dual, leg.hold.superseded) = (true, false);
            for (anomaly, _) in
                leg.parked.iter_mut().filter(|(anomaly, _)| matches!(anomaly.what, What::DoubleGrant { .. }))
            {
                anomaly.what = What::DualBitMissing(Kind::Granted);
            }
        }
    }

    fn note_unmarked(&mut self, key: LegKey, kind: Kind, talker: Talker) {
        let leg = &self.legs[key];
        let Some(dual) = self.calls[leg.call].dual.as_mut().filter(|_| leg.sure) else { return };
        let first = self.legs.get(dual.overridden);
        let is_over = match dual.released {
            // The server has ended it for one of the two.
            None => key == dual.overriding || kind == Kind::Idle && key == dual.overridden,
            // The first talker has ended too, so a plain Idle was right.
            Some(_) => {
                kind == Kind::Taken && key == dual.overriding && first.is_some_and(|it| it.as_talker().differs(talker))
            }
        };
        if is_over {
            self.calls[leg.call].dual = None;
            return;
        }
        let announces = match (kind, dual.released) {
            (Kind::Idle, Some(_)) => key != dual.overriding,
            (Kind::Taken, None) => {
                let overriding = self.legs.get(dual.overriding).map(|leg| leg.as_talker()).unwrap_or_default();
                key == dual.overridden
                    && self.cx.in_flight(dual.granted.at)
                    && talker.ssrc.is_some()
                    && talker.ssrc == overriding.ssrc
                    && !talker.differs(overriding)
            }
            _ => false,
        };
        let first_holds = first.is_some_and(|first| first.hold.granted.is_some());
        if announces && first_holds && dual.unmarked.len() < MAX_QUEUE {
            dual.unmarked.push((kind, self.cx.now));
        }
    }

    pub(super) fn settle_call(&mut self, key: CallKey) {
        let next = self.settle_turn(key, false).min(self.settle_dual(key));
        self.cx.wake(Sleeper::Call(key), &mut self.calls[key].alarm, next);
    }

    /// Looks for listeners that were not told of the talker; gives the time to look again.
    fn settle_turn(&mut self, key: CallKey, cut_short: bool) -> Nanos {
        let (call, cx) = (&mut self.calls[key], &mut self.cx);
        let Some(turn) = call.turn.as_mut().filter(|turn| !turn.settled) else { return NEVER };
        let (granted, in_flight) = (turn.granted, cx.settings.in_flight);
        if cx.in_flight(granted.at) {
            return granted.at + in_flight;
        }
        let last_look = cut_short || cx.now.at > granted.at + cx.settings.answer_timeout;
        let holder = self.legs.get(turn.holder).filter(|holder| holder.sure && holder.call == key);
        let blame = holder.map(|holder| holder.blame(Side::Server, What::UnsolicitedGrant, granted).unless_lost());
        for &member in call.members.iter().take(MAX_COMPARED) {
            let (leg, Some(blame)) = (&mut self.legs[member], &blame) else { break };
            let listens = leg.sure && member != turn.holder && leg.ended.is_none() && leg.known_since < granted.at;
            let direct = leg.ends[Side::Client].role != Role::NonControlling && !leg.may_listen_to_mbms(cx);
            // Someone sending without the floor is told nothing until it releases.
            let reachable = leg.view & towards::SENDS_MEDIA == 0
                && leg.unreachable_at < granted.at - in_flight
                && leg.hold.granted.is_none();
            if listens && direct && reachable && leg.taken_at < granted.at - cx.settings.disorder() {
                if !last_look {
                    return granted.at + cx.settings.answer_timeout;
                }
                let anomaly = Anomaly { what: What::MissingTaken { listener: leg.client() }, ..blame.clone() };
                leg.park(cx, anomaly, Proof::Notice);
            }
        }
        turn.settled = true;
        if blame.is_some() && call.members.len() > MAX_COMPARED {
            self.intake.tally.over_limit(granted, "legs of a call that are compared", MAX_COMPARED);
        }
        NEVER
    }

    /// Judges the G bits once it is clear that the first talker has not ended meanwhile.
    fn settle_dual(&mut self, key: CallKey) -> Nanos {
        match self.calls[key].dual.as_ref().map(|dual| dual.released.unwrap_or(dual.granted).at) {
            Some(since) if self.cx.in_flight(since) => return since + self.cx.settings.in_flight,
            _ => self.judge_dual(key),
        }
        NEVER
    }

    fn judge_dual(&mut self, key: CallKey) {
        let (call, cx) = (&mut self.calls[key], &mut self.cx);
        let Some(dual) = call.dual.as_mut() else { return };
        let since = dual.released.unwrap_or(dual.granted);
        let unmarked = std::mem::take(&mut dual.unmarked);
        if let (Some(&(kind, first)), Some(overriding), Some(overridden)) =
            (unmarked.first(), self.legs.get(dual.overriding), self.legs.get(dual.overridden))
        {
            let goes_on = match kind {
                // The closing notice shows that the floor stayed taken.
                Kind::Idle => overriding.taken_at >= since.at && overriding.taken_at == overriding.notice_at,
                _ => overridden.hold.media.last_at > first.at || overridden.hold.released.is_some(),
            };
            if goes_on && overridden.hold.revoked.is_none_or(|revoked| revoked.at > first.at) {
                let frames = unmarked.iter().map(|(_, stamp)| stamp.frame);
                let anomaly = overriding.blame(Side::Server, What::DualBitMissing(kind), first);
                overriding.report(
                    cx,
                    anomaly.citing(Clue::DualChange, [since.frame]).citing(Clue::Copy, frames).unless_lost(),
                );
            }
        }
        call.dual.take_if(|dual| dual.released.is_some());
    }
}
