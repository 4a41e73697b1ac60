//! Pre-established sessions (clause 9), and the end of calls by Disconnect or BYE.

use super::acks::Asked;
use super::leg::{BETWEEN_CALLS, Leg, Proof, Side};
use super::sequence::digest;
use super::story::Cue;
use super::{Clue, Context, LegKey, Replay, What};
use crate::capture::time::{NEVER, Nanos, SECOND};
use crate::machine::{Event, Facts, Guard, State, Timer, session};
use crate::wire::{Kind, Message, Protocol, field};

/// All repeats of a Connect fit in this: C55 sends, with T55 at its limit of 4 s.
const CONNECT_REPEATS: Nanos = 13 * SECOND;

/// What outlives the calls on a pre-established session.
#[derive(Clone, Debug, Default)]
pub struct Session {
    /// The present call's Connect: when, in which frame, and a digest of its session identity.
    connect: Option<(Nanos, u64, Option<u32>)>,
    /// The likely states of the client and of the participating function.
    told: [State; 2],
}

fn identity(message: &Message<'_>) -> Option<u32> {
    message.field(field::SESSION_IDENTITY).map(digest)
}

impl Replay<'_> {
    /// The leg for a session message, or for any message after the end of a call.
    #[cold]
    pub(super) fn call_bounded_by_signalling(
        &mut self,
        key: LegKey,
        from: Side,
        message: &Message<'_>,
    ) -> Option<LegKey> {
        let (leg, cx) = (&self.legs[key], &self.cx);
        if message.kind == Kind::Connect {
            let connect = leg.session.as_ref().and_then(|session| session.connect);
            let is_repeat =
                connect.is_some_and(|(at, _, known)| known == identity(message) && cx.now.at - at < CONNECT_REPEATS);
            let follows_pause = cx.now.at - leg.active_at >= BETWEEN_CALLS;
            let starts_call = leg.ended.is_some() || !is_repeat && (connect.is_some() || follows_pause);
            let key = if starts_call { self.next_call(key)? } else { key };
            // The originator's floor control may come ahead of its Connect.
            self.legs[key].parked.retain(|(anomaly, _)| !matches!(anomaly.what, What::MessageAfterRelease { .. }));
            return Some(key);
        }
        let Some((ended, trailing_until)) = leg.ended.filter(|_| message.protocol == Protocol::Floor) else {
            return Some(key);
        };
        let after = cx.now.at - ended.at;
        if self.dialogs.awaits_leg(leg.client(), leg.server()) || after > cx.settings.timer(Timer::T4) {
            return self.next_call(key);
        }
        if leg.session.is_none() || cx.now.at <= trailing_until {
            return Some(key);
        }
        let key = self.next_call(key)?;
        let (leg, cx) = (&mut self.legs[key], &mut self.cx);
        let anomaly = leg
            .blame(from, What::MessageAfterRelease { kind: message.kind, after }, cx.now)
            .citing(Clue::CallEnd, [ended.frame]);
        leg.park(cx, anomaly.unless_lost(), Proof::Time(cx.now.at + cx.settings.answer_timeout));
        Some(key)
    }

    fn next_call(&mut self, key: LegKey) -> Option<LegKey> {
        let key = self.reopen(key, false)?;
        self.legs[key].session.iter_mut().for_each(|session| session.connect = None);
        Some(key)
    }
}

impl Leg {
    /// The call ends for this participant. What is not yet overdue is no longer owed.
    pub fn end(&mut self, cx: &mut Context<'_>, trailing: Nanos) {
        if self.ended.is_none() {
            self.settle_revoke(cx, true);
            self.settle_attempt(cx, true, |_| true);
            self.tell_of_end(cx);
            let mut asked = std::mem::take(&mut self.asked);
            asked.retain(Asked::is_of_session);
            self.forget(cx.now.at);
            (self.asked, self.ended) = (asked, Some((cx.now, NEVER)));
        }
        self.ended.iter_mut().for_each(|(_, until)| *until = (cx.now.at + trailing).min(*until));
    }

    /// Floor control after a BYE.
    pub fn after_release(&mut self, cx: &mut Context<'_>, from: Side, kind: Kind) {
        self.active_at = cx.now.at;
        if let Some((ended, _)) = self.ended.filter(|&(_, until)| cx.now.at > until) {
            let anomaly = self.blame(from, What::MessageAfterRelease { kind, after: cx.now.at - ended.at }, cx.now);
            self.report(cx, anomaly.citing(Clue::CallEnd, [ended.frame]).unless_lost());
            self.ended = Some((ended, NEVER));
        }
    }

    /// A Connect or a Disconnect.
    pub fn on_session(&mut self, cx: &mut Context<'_>, message: &Message<'_>) {
        // The terms of a call on this session come by REFER, and are not those of its SDP.
        self.terms.iter_mut().for_each(|terms| terms.hold_from = NEVER);
        let connect = &mut self.session.get_or_insert_default().connect;
        if message.kind == Kind::Connect {
            connect.get_or_insert((cx.now.at, cx.now.frame, identity(message)));
            return self.tell_of_session(cx, message);
        }
        if let (Some((_, frame, Some(known))), Some(named), None) = (*connect, identity(message), self.ended)
            && known != named
        {
            self.report(
                cx,
                self.blame(Side::Server, What::SessionMismatch, cx.now).citing(Clue::Connect, [frame]).unless_lost(),
            );
        }
        self.tell_of_session(cx, message);
        self.end(cx, cx.settings.in_flight);
    }

    pub fn tell_of_session(&mut self, cx: &mut Context<'_>, message: &Message<'_>) {
        if !cx.interest.story || message.protocol != Protocol::Session {
            return;
        }
        let [client, server] = self.session.get_or_insert_default().told;
        let (client_step, server_step) = match message.kind {
            Kind::Connect => {
                (Some((Event::Receive(Kind::Connect), session::NOT_IN_USE)), (Event::Join, session::NOT_IN_USE))
            }
            Kind::Disconnect => {
                (Some((Event::Receive(Kind::Disconnect), session::IN_USE)), (Event::ReleaseStep1, session::IN_USE))
            }
            _ => (None, (Event::Receive(Kind::SessionAck), session::IN_USE)),
        };
        let refused =
            message.kind == Kind::SessionAck && message.number(field::REASON_CODE).is_some_and(|code| code != 0);
        let facts = Facts::NONE.with(Guard::Refused, refused);
        let mut tell = |machine, from, (event, assumed)| {
            self.tell(cx, Cue::new(machine, from, event).given(facts).assuming(assumed))
        };
        let client = client_step.map_or(client, |step| tell(&session::CLIENT, client, step));
        let server = tell(&session::SERVER, server, server_step);
        self.session.get_or_insert_default().told = [client, server];
    }
}
