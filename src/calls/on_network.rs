//! Finds the leg of an on-network message, and which of its ends has sent it.

use super::channels::{self, Refusals};
use super::dialogs::{Dialogs, Meant};
use super::grouping::Grouping;
use super::leg::{Connect, LegKey};
use super::moves::{self, Link, Sign};
use super::news::{CallEvent, Closing, IdentityViolation, LocatedMessage, MessageScope, Negotiation};
use super::party::{Party, Role, Side, Talker};
use super::registry::Legs;
use super::relays::{self, Relays};
use super::routes::{Flow, Tag};
use super::sequence::{Numbered, Order};
use super::succession::{self, Restarts, session_identity};
use crate::capture::time::{NEVER, Nanos};
use crate::capture::{Datagram, Endpoint};
use crate::machine::Timer;
use crate::wire::sip::Sip;
use crate::wire::{Kind, Message, Protocol, Sender, field, indicator, source};

/// As many votes as settle which end is the server.
const SETTLED: u32 = 2;

pub struct OnNetwork {
    dialogs: Dialogs,
    relays: Relays,
    grouping: Grouping,
    restarts: Restarts,
    refusals: Refusals,
}

impl OnNetwork {
    pub fn new(keeps_frames: bool) -> Self {
        let (relays, grouping, restarts, refusals) = Default::default();
        Self { dialogs: Dialogs::new(keeps_frames), relays, grouping, restarts, refusals }
    }

    pub fn dialogs(&self) -> &Dialogs {
        &self.dialogs
    }

    pub fn on_sip(&mut self, legs: &mut Legs<'_>, datagram: &Datagram<'_>, sip: &Sip) {
        if sip.method == "BYE" {
            self.open_unserved(legs, Some(&sip.call_id), NEVER);
        }
        self.refusals.on_sip(datagram, sip, legs.now());
        self.dialogs.on_sip(legs, datagram, sip);
    }

    /// Gives a leg to the dialogs that end without one, where there is something to be judged.
    pub fn open_unserved(&mut self, legs: &mut Legs<'_>, call_id: Option<&str>, quiet_since: Nanos) {
        for (client, server) in self.dialogs.unserved(legs, call_id, quiet_since) {
            if legs.routes().find(client, server, Tag::None).is_none() {
                self.open(legs, client, server, None);
            }
        }
    }

    pub fn relays_mut(&mut self) -> &mut Relays {
        &mut self.relays
    }

    pub fn close_quiet_since(&mut self, legs: &Legs<'_>, since: Nanos) {
        self.restarts.forget_before(since);
        self.refusals.forget_before(since);
        self.dialogs.close_quiet_since(since, legs);
    }

    /// The leg of a message and the side that sent it; `None` past the limit on legs.
    pub fn locate(
        &mut self,
        legs: &mut Legs<'_>,
        &Datagram { src, dst, .. }: &Datagram<'_>,
        message: &Message<'_>,
    ) -> Option<(LegKey, Side)> {
        legs.review_detour((src, dst), || self.dialogs.awaits_leg(src, dst) || self.dialogs.awaits_leg(dst, src));
        let by_ssrc = self.dialogs.shares_ports().then(|| legs.routes().find(src, dst, Tag::Ssrc(message.ssrc)));
        let by_ports = || legs.routes().find(src, dst, Tag::None);
        let known = match by_ssrc {
            // A running leg that the new dialog does not name keeps an SSRC that it already has.
            Some(None) if self.dialogs.expects_ssrc(src, dst, message.ssrc) => by_ports().filter(|&(key, from)| {
                let leg = &legs[key];
                leg.headers().ssrc(from) == Some(message.ssrc)
                    && !leg.has_ended()
                    && !self.dialogs.describes(leg.client())
            }),
            _ => by_ssrc.flatten().or_else(by_ports),
        };
        if let Some(asker) = moves::asker(legs, (src, dst), known.map(|(key, _)| key), message.kind) {
            known.into_iter().for_each(|(other, _)| self.merge(legs, asker, other));
            legs.divert((src, dst), asker, Side::Server, false);
            return Some((asker, Side::Server));
        }
        known.or_else(|| self.relink(legs, (src, dst), message)).or_else(|| self.open_for(legs, (src, dst), message))
    }

    /// The leg of a message that takes another way than that leg's have so far.
    fn relink(&mut self, legs: &mut Legs<'_>, (src, dst): Flow, message: &Message<'_>) -> Option<(LegKey, Side)> {
        if self.dialogs.expects_ssrc(src, dst, message.ssrc) {
            return self.redirect(legs, (src, dst), message);
        }
        if let Some(listening) = self.dialogs.listening_port((src, dst)).filter(|_| message.kind != Kind::Release) {
            let (leg, from) = self.open_for(legs, (listening, dst), message)?;
            legs.divert((src, dst), leg, from, true);
            return Some((leg, from));
        }
        let Some(link) = moves::find(legs, &self.dialogs, (src, dst), message) else {
            return self.redirect(legs, (src, dst), message);
        };
        match link {
            Link::Detour { leg, from, is_sure } => {
                legs.divert((src, dst), leg, from, is_sure);
                Some((leg, from))
            }
            Link::Move { leg, from, sign } => {
                let (client, server) = if from == Side::Client { (src, dst) } else { (dst, src) };
                self.relays.unlist(legs, leg);
                let grace = match sign {
                    Sign::Sdp => Some(legs.settings().answer_timeout),
                    Sign::Ssrc => Some(0),
                    Sign::Answer => None,
                };
                legs.relocate(leg, client, server, grace);
                self.relays.list(legs, leg);
                if sign != Sign::Sdp {
                    let now = legs.now().at;
                    legs.leg(leg).on_other_port(now);
                }
                if sign == Sign::Ssrc {
                    // What was sent to the old address may not have arrived.
                    legs.tell(CallEvent::Unseen(leg));
                }
                Some((leg, from))
            }
        }
    }

    /// The leg of a message that goes to another port than SDP says. A sender that has found the right one may be in a
    /// second call, whose SIP the capture lacks.
    fn redirect(&mut self, legs: &mut Legs<'_>, flow: Flow, message: &Message<'_>) -> Option<(LegKey, Side)> {
        let Meant { flow: meant, known, goes_to_audio } = self.dialogs.meant_flow(legs, flow, message.ssrc)?;
        // So may a neighbour behind the same address be.
        let (from_host, host) = (flow.0.host, flow.1.host);
        let has_other_leg = legs.speakers().between(host, from_host).len() > usize::from(known.is_some());
        let has_other_speech = legs.in_flight(legs.unplaced_speech_to(host)) && !legs.routes().is_server(host);
        let is_crowded = !goes_to_audio && (has_other_leg || has_other_speech);
        let (leg, from) = known.or_else(|| self.open_for(legs, Some(meant).filter(|_| !is_crowded)?, message))?;
        let has_found_port = legs[leg].history().has_sent(from) && legs[leg].strayed(from).is_none();
        let is_astray = !legs[leg].has_ended() && (goes_to_audio || !is_crowded && !has_found_port);
        is_astray.then(|| legs.divert(flow, leg, from, true))?;
        Some((leg, from))
    }

    fn merge(&mut self, legs: &mut Legs<'_>, kept: LegKey, other: LegKey) {
        legs.merge(kept, other);
        self.dialogs.hand_over(legs, other, kept);
    }

    fn open_for(
        &mut self,
        legs: &mut Legs<'_>,
        (src, dst): (Endpoint, Endpoint),
        message: &Message<'_>,
    ) -> Option<(LegKey, Side)> {
        let stated = match (legs.settings().role(src), legs.settings().role(dst)) {
            (Some(Role::Participant), _) | (_, Some(Role::Controlling)) => Some(Side::Client),
            (_, Some(Role::Participant)) | (Some(Role::Controlling), _) => Some(Side::Server),
            _ => None,
        };
        let from = stated.unwrap_or(match message.nominal_kind().spec().sender {
            Sender::Client => Side::Client,
            Sender::Server => Side::Server,
            Sender::Either if message.number(field::SOURCE) == Some(source::CONTROLLING) => Side::Server,
            Sender::Either if message.acknowledged() == Some(Kind::Release) => Side::Server,
            Sender::Either if message.number(field::SOURCE) == Some(source::PARTICIPANT) => Side::Client,
            Sender::Either if legs.routes().latest_on_port(src).is_some() => Side::Server,
            Sender::Either => Side::Client,
        });
        let (client, server) = if from == Side::Client { (src, dst) } else { (dst, src) };
        // What was taken for a leg's second port has turned out to be a neighbour's.
        if let Some((mistaken, _)) =
            legs.routes().find(dst, src, Tag::None).filter(|_| legs.routes().detour((dst, src)).is_some())
        {
            legs.tell(CallEvent::Unseen(mistaken));
        }
        let key = self.open(legs, client, server, Some((from, message.ssrc)))?;
        self.refusals.on_new_leg(legs, key, from);
        if stated.is_some() {
            legs.leg(key).vote(SETTLED);
            legs.leg(key).settle_on_network();
        }
        Some((key, from))
    }

    /// Opens a leg with its routes, its SIP dialog and a first guess at its call.
    /// `header` is the side and SSRC of the message that shows it.
    pub fn open(
        &mut self,
        legs: &mut Legs<'_>,
        client: Endpoint,
        server: Endpoint,
        header: Option<(Side, u32)>,
    ) -> Option<LegKey> {
        let parties = [(client, Role::Participant), (server, Role::Server)];
        let key = legs.open(parties.map(|(address, role)| Party { address, role }))?;
        let tags = self.dialogs.claim(legs, key, header).unwrap_or([Tag::None; 2]);
        legs.set_routes(key, tags);
        let neighbour = legs.routes_mut().serve(server, key).filter(|&other| {
            let since = legs.now().at - legs.settings().timer(Timer::T4);
            legs.live(other).is_some_and(|other| other.history().active_at() > since && !other.has_ended())
        });
        if let Some(other) = neighbour.filter(|_| tags == [Tag::None; 2]) {
            legs.guess_together(key, other, false);
        }
        self.relays.list(legs, key);
        Some(key)
    }

    /// Closes a leg, and gives its ports to a new one for the next call.
    fn next_call(&mut self, legs: &mut Legs<'_>, old: LegKey) -> Option<LegKey> {
        let (tag, leg) = (legs.routes().tag(old), &legs[old]);
        let (client, server, trunk, headers) = (leg.client(), leg.server(), leg.non_controlling_leg(), *leg.headers());
        legs.close(old, Closing::NextCall);
        let new = match (tag, trunk.filter(|&trunk| legs.live(trunk).is_some())) {
            (Tag::Reference(reference), trunk) => relays::open_behind(legs, trunk?, reference)?,
            _ => self.open(legs, client, server, headers.ssrc(Side::Server).map(|ssrc| (Side::Server, ssrc)))?,
        };
        legs.succeed(new, old);
        // It may be the same device, whose RTP is under way.
        headers.ssrc(Side::Client).into_iter().for_each(|ssrc| legs.learn_ssrc(new, ssrc));
        for member in legs[new].served_participants().to_vec() {
            legs.try_leg(member).into_iter().for_each(|leg| leg.put_behind(new));
        }
        Some(new)
    }

    /// A sound message of a known kind on the leg that `locate` has found.
    pub fn follow(
        &mut self,
        legs: &mut Legs<'_>,
        (mut key, mut from): (LegKey, Side),
        dst: Endpoint,
        message: &Message<'_>,
    ) -> Option<LocatedMessage> {
        let sender = Side::sending(message.kind);
        if sender.is_none_or(|side| side == from) {
            legs.leg(key).vote(sender.is_some().into());
        } else if let Some(exchanged) = self.against_direction(legs, key, from, message.kind) {
            (key, from) = (exchanged, from.other());
        } else {
            return Some(LocatedMessage::new(key, from, MessageScope::Aside));
        }
        if self.relays.any() || message.has(field::TRACK_INFO) || legs[key].has_tags() {
            key = self.follow_relays(legs, key, from, message)?;
        }
        if !succession::simply_goes_on(legs, key, from, message) {
            key = self.current_call(legs, key, from, message)?;
            if is_after_end(legs, key, from, message) {
                return Some(LocatedMessage::new(key, from, MessageScope::Aside));
            }
        }
        channels::check_port(legs, (key, from), dst, message);
        Some(self.take_in(legs, key, from, message))
    }

    /// The leg of the participant that a message is about, where there are relays.
    fn follow_relays(
        &mut self,
        legs: &mut Legs<'_>,
        mut key: LegKey,
        from: Side,
        message: &Message<'_>,
    ) -> Option<LegKey> {
        if let Some(participant) = relays::mistaken_trunk(legs, key, from, message) {
            self.merge(legs, participant, key);
            legs.set_routes(participant, [Tag::None; 2]);
            self.relays.list(legs, participant);
            key = participant;
        }
        self.relays.follow(legs, key, from, message)
    }

    /// A message of the other end's. Gives a new leg if it was the first guess at the ends that was wrong.
    fn against_direction(&mut self, legs: &mut Legs<'_>, key: LegKey, from: Side, kind: Kind) -> Option<LegKey> {
        let (votes, was_contradicted) = (legs[key].votes(), legs.leg(key).contradict());
        if votes >= SETTLED || votes == 1 && !was_contradicted {
            legs.report_violation(key, from, IdentityViolation::WrongDirection(kind));
            return None;
        }
        let (leg, record) = (&legs[key], legs[key].history());
        let has_voted = |kind: &Kind| kind.spec().sender != Sender::Either && record.latest(*kind).frame > 0;
        let outvoted = Kind::all().find(has_voted).map(|kind| (kind, record.latest(kind)));
        let (id, client, server) = (leg.id(), leg.server(), leg.client());
        legs.close(key, Closing::Mistaken);
        let new = self.open(legs, client, server, None)?;
        let new_id = legs[new].id();
        legs.roster().replace(id, new_id);
        legs.leg(new).vote(1 + u32::from(was_contradicted));
        if let Some((kind, stamp)) = outvoted {
            let by = if kind.spec().sender == Sender::Server { Side::Client } else { Side::Server };
            legs.tell(CallEvent::Violation { leg: new, by, stamp, violation: IdentityViolation::WrongDirection(kind) });
        }
        Some(new)
    }

    /// The leg that the message belongs to: a new one if it opens another call on these ports.
    fn current_call(
        &mut self,
        legs: &mut Legs<'_>,
        mut key: LegKey,
        from: Side,
        message: &Message<'_>,
    ) -> Option<LegKey> {
        let leg = &legs[key];
        if leg.has_ended() || message.protocol == Protocol::Session {
            let is_awaited = leg.has_ended() && self.dialogs.awaits_leg(leg.client(), leg.server());
            let is_next = succession::is_next_by_signalling(legs, leg, message, is_awaited);
            let early = leg.ended().map(|(ended, _)| (ended.frame, legs.now().at - ended.at)).filter(|&(_, after)| {
                message.protocol == Protocol::Floor && !is_awaited && after <= legs.settings().timer(Timer::T4)
            });
            key = if is_next { self.next_call(legs, key)? } else { key };
            if let Some((end, after)) = early.filter(|_| is_next) {
                legs.report_violation(
                    key,
                    from,
                    IdentityViolation::MessageAfterRelease { kind: message.kind, end, after },
                );
            }
            legs.on_packet(key);
            if is_next {
                succession::check_header(legs, key, from, message);
            }
            return Some(key);
        }
        legs.on_packet(key);
        let leg = &legs[key];
        if leg.history().gap().is_some() && leg.may_end_unseen() && legs.membership().is_over(key) {
            let goes_on =
                message.number(field::SEQUENCE).zip(leg.sequence().latest()).is_some_and(|(number, latest)| {
                    number > super::sequence::JOINING_NUMBERS && number.wrapping_sub(latest.number).wrapping_sub(1) < 3
                });
            key = if goes_on { key } else { self.next_call(legs, key)? };
        }
        succession::check_header(legs, key, from, message);
        if from == Side::Server && !legs[key].headers().is_shared() && self.restarts.is_next_call(legs, key, message) {
            key = self.next_call(legs, key)?;
            succession::check_header(legs, key, from, message);
        }
        Some(key)
    }

    /// Learns all that a message of the leg's present call tells about who is who.
    fn take_in(&mut self, legs: &mut Legs<'_>, key: LegKey, from: Side, message: &Message<'_>) -> LocatedMessage {
        let (kind, now) = (message.kind, legs.now());
        let talker = if kind == Kind::Taken { Talker::of(message) } else { Talker::default() };
        let order = match message.number(field::SEQUENCE).filter(|_| kind.is_idle_or_taken()) {
            Some(number) => succession::follow_number(legs, key, Numbered::new(number, kind, talker, now), message.ack),
            None => Order::Fresh,
        };
        let leg = legs.leg(key);
        let (record, server, is_on_trunk) = (leg.history(), leg.server().host, leg.has_tags() || leg.is_tagged());
        let is_first = !record.has_sent(from);
        // A call can open with a turn, if its SDP asks for one.
        let is_unasked = matches!(kind, Kind::Granted | Kind::Revoke)
            && !record.has_since(&[Kind::Request], record.resumed_at())
            && (kind == Kind::Granted || leg.turn().is_none());
        let starts_turn = kind == Kind::Granted && leg.turn().is_none();
        // A client that sends has had its 200 OK, even if the capture has not.
        let open_terms = leg.sdp().copied().filter(|it| it.answered.is_none() && from == Side::Client);
        if is_unasked {
            leg.history_mut().on_sign_of_new_call();
        }
        if matches!(order, Order::Fresh | Order::Stale) {
            leg.on_message(from, message, now);
        } else {
            leg.history_mut().on_message(from, Kind::Unknown, now);
        }
        if let Some(terms) = open_terms.filter(|_| kind != Kind::Ack) {
            leg.agree(super::leg::NegotiatedSdp { answered: Some(now), ..terms });
            legs.tell(CallEvent::Negotiation(key, Negotiation::Answered { originating: false }));
        }
        if is_first {
            legs.routes_mut().saw_message(server, from);
        }
        match kind {
            Kind::Granted => {
                message.talker_ssrc.into_iter().for_each(|ssrc| legs.learn_ssrc(key, ssrc));
                if starts_turn {
                    legs.on_grant(key);
                }
                self.grouping.on_grant(legs, key, starts_turn && !message.indicates(indicator::DUAL_FLOOR));
            }
            Kind::Idle | Kind::Taken if matches!(order, Order::Fresh | Order::Stale) => {
                self.grouping.on_notice(legs, key, message, talker);
            }
            Kind::Ack => learn_role(legs, key, from, message),
            Kind::Connect | Kind::Disconnect => on_session(legs, key, message),
            _ => {}
        }
        if is_on_trunk {
            relays::fan_out(legs, key, kind);
        }
        LocatedMessage { talker, order, ..LocatedMessage::new(key, from, MessageScope::OnNetwork) }
    }
}

/// Whether a floor message comes after the end of its call. The first that cannot merely trail it is a violation.
fn is_after_end(legs: &mut Legs<'_>, key: LegKey, from: Side, message: &Message<'_>) -> bool {
    let Some((ended, until)) = legs[key].ended().filter(|_| message.protocol == Protocol::Floor) else { return false };
    if legs.now().at > until {
        let after = legs.now().at - ended.at;
        legs.report_violation(
            key,
            from,
            IdentityViolation::MessageAfterRelease { kind: message.kind, end: ended.frame, after },
        );
        legs.leg(key).let_trail();
    }
    true
}

/// The Source of a Floor Ack tells which function stands in for participants, unless it does not fit its sender.
fn learn_role(legs: &mut Legs<'_>, key: LegKey, from: Side, ack: &Message<'_>) {
    let (Some(named), Some(source)) = (ack.acknowledged(), ack.number(field::SOURCE)) else { return };
    let claimed = match source {
        source::PARTICIPANT => Role::Participant,
        source::PARTICIPATING => Role::Participating,
        source::CONTROLLING => Role::Controlling,
        source::NON_CONTROLLING => Role::NonControlling,
        _ => return,
    };
    let (leg, role) = (&legs[key], legs[key].role(from));
    let fits = match (from, claimed) {
        // Either kind of relay passes a participant's Ack on as it is.
        (Side::Client, Role::Participant) => return,
        (Side::Client, Role::Controlling) | (Side::Server, Role::Participant) => false,
        (Side::Client, Role::NonControlling) if leg.has_sent_untagged() && role != claimed => false,
        (Side::Client, _) => named.is_idle_or_taken() && (!leg.has_stated_role(from) || role == claimed),
        (Side::Server, _) => !(leg.has_stated_role(from) && role == Role::Controlling && claimed != role),
    };
    // Without a vote, which end is which is still a guess.
    if !fits && leg.votes() > 0 {
        legs.report_violation(key, from, IdentityViolation::AckSourceMismatch { source, named });
    } else if fits && from == Side::Client {
        if claimed == Role::Participating {
            legs.on_stand_in(leg.client().host);
        }
        legs.leg(key).take_role(from, claimed);
    }
}

/// A Connect or a Disconnect.
fn on_session(legs: &mut Legs<'_>, key: LegKey, message: &Message<'_>) {
    let (stamp, identity) = (legs.now(), session_identity(message));
    if message.kind == Kind::Connect {
        return legs.leg(key).on_session(Some(Connect { stamp, identity }));
    }
    let differs = |connect: &Connect| connect.identity.zip(identity).is_some_and(|(known, named)| known != named);
    if let Some(connect) = legs[key].connect().filter(differs).filter(|_| !legs[key].has_ended()) {
        legs.report_violation(
            key,
            Side::Server,
            IdentityViolation::SessionIdentityMismatch { connect: connect.stamp.frame },
        );
    }
    let leg = legs.leg(key);
    leg.on_session(None);
    // It ends the call that was going on before the pause.
    leg.history_mut().bridge();
    legs.end(key, legs.settings().in_flight);
}
