//! Finds, for each Floor Granted, Floor Taken and Floor Idle, the counterpart on another leg, and has `Legs` weigh
//! whether the two legs are in one call. Also learns a grantee's MCPTT ID from the Floor Taken that announces the grant.

use super::grants::{Grants, SAME_MOMENT, Sent};
use super::recent::Recent;
use crate::calls::evidence::same_call;
use crate::calls::leg::{Leg, LegKey};
use crate::calls::legs::Legs;
use crate::calls::party::{Side, TalkerName};
use crate::capture::Host;
use crate::capture::time::Nanos;
use crate::wire::{Kind, Message, field, indicator};

/// The legs among which a counterpart is looked for.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Scope {
    Group(Host, u32),
    ServerSsrc(Host, u32),
    Server(Host),
}

/// The scopes of a leg. The first is the narrower, and a counterpart there is preferred.
fn scopes(legs: &Legs<'_>, key: LegKey) -> impl Iterator<Item = Scope> + use<> {
    let server = legs[key].server().host;
    let by_group = legs.group(key).map(|group| Scope::Group(server, group));
    let by_ssrc = legs[key].header_ssrcs().ssrc(Side::Server).map(|ssrc| Scope::ServerSsrc(server, ssrc));
    by_group.or(by_ssrc).into_iter().chain([Scope::Server(server)])
}

/// What the servers have sent lately.
#[derive(Default)]
pub struct Grouping {
    /// By the grantee's SSRC. Those that a Floor Taken without an SSRC may be about are also under `None`.
    grants: Recent<(Scope, Option<u32>), Grants>,
    takens: Recent<(Scope, TalkerName), Option<Sent>>,
    /// Each Floor Idle, and each Floor Taken that names nobody, by its server, kind, number and header SSRC.
    numbered: Recent<(Host, Kind, u16, u32), Option<Sent>>,
}

impl Grouping {
    /// Takes a Floor Granted. A Floor Taken that comes with a repeated grant, or on a dual floor, may be about another
    /// talker, so only its SSRC can tie it to such a grant.
    pub fn on_grant(&mut self, legs: &mut Legs<'_>, grantee: LegKey, message: &Message<'_>, starts_turn: bool) {
        let grant = Sent { leg: grantee, at: legs.now().at, number: None };
        let ssrc = legs[grantee].talker_name().ssrc;
        let mut found = None;
        for scope in scopes(legs, grantee) {
            if starts_turn && !message.indicates(indicator::DUAL_FLOOR) {
                self.grants.entry(legs, (scope, None)).on_grant(grant, starts_turn);
            }
            if ssrc.is_some() {
                let grants = self.grants.entry(legs, (scope, ssrc));
                let taken = grants.on_grant(grant, starts_turn).filter(|it| it.may_go_with(grant, SAME_MOMENT, legs));
                let has_rival = grants.are_several(legs.settings().in_flight, grant);
                found = found.or(taken.map(|taken| (taken, FoundGrantee { leg: grantee, by_ssrc: ssrc, has_rival })));
            }
        }
        if let Some((taken, grantee)) = found {
            weigh_taken_with_grantees_ssrc(legs, taken, grantee);
        }
    }

    /// Takes a Floor Idle or Floor Taken that is neither repeated nor overtaken.
    pub fn on_idle_or_taken(&mut self, legs: &mut Legs<'_>, key: LegKey, message: &Message<'_>, talker: TalkerName) {
        let sent = Sent { leg: key, at: legs.now().at, number: message.number(field::SEQUENCE) };
        if message.kind == Kind::Taken {
            self.match_with_grant(legs, sent, message, talker);
            self.match_with_same_taken(legs, sent, talker);
        }
        if !talker.is_named()
            && let Some(number) = sent.number
            && let server = legs[key].server().host
            && let Some(earlier) = self.numbered.entry(legs, (server, message.kind, number, message.ssrc)).replace(sent)
            && earlier.may_go_with(sent, legs.settings().in_flight, legs)
        {
            legs.weigh_same_call(key, earlier.leg, same_call::SAME_IDLE);
        }
    }

    /// Records a Floor Taken, and weighs it against the latest one with the same talker.
    fn match_with_same_taken(&mut self, legs: &mut Legs<'_>, taken: Sent, talker: TalkerName) {
        let in_flight = legs.settings().in_flight;
        let mut found = None;
        let mut has_other_grant = None;
        for scope in scopes(legs, taken.leg) {
            let earlier = self.takens.entry(legs, (scope, talker)).replace(taken);
            let is_first = !earlier.is_some_and(|earlier| earlier.is_within(SAME_MOMENT, taken));
            let window = grant_window(legs, talker.ssrc);
            let grants = self.grants.entry(legs, (scope, talker.ssrc));
            let has_unannounced = grants.on_taken(taken, is_first, window);
            // If the server has a counter for each leg, or sends no number, only the talker and the moment are the same.
            let has_same_number = |earlier: &Sent| taken.number.is_some() && earlier.number == taken.number;
            let earlier =
                earlier.filter(|it| it.may_go_with(taken, in_flight, legs) && (!is_first || has_same_number(it)));
            found = found.or(earlier.map(|earlier| (earlier, has_same_number(&earlier))));
            // If the server has an SSRC for each leg, the narrower scope has none of the grants.
            if found.is_some() && has_other_grant.is_none() && grants.are_current(window, taken, legs) {
                has_other_grant = Some(has_unannounced || grants.fit_two_talkers(taken, talker, legs));
            }
        }
        let Some((earlier, has_same_number)) = found else { return };
        if !talker.is_named() || legs.call(earlier.leg) == legs.call(taken.leg) {
            return;
        }

        let leg = &legs[taken.leg];
        let name_may_be_shared = talker.ssrc.is_none_or(|ssrc| legs.is_ssrc_shared(leg, ssrc));
        // Clients behind one NAT are each a little farther away, and nearly always share the server's port.
        let together =
            if leg.server() == legs[earlier.leg].server() { legs.settings().disorder() } else { SAME_MOMENT };
        let comes_apart = !earlier.is_within(together, taken) && legs.is_host_in_call_of(taken.leg, earlier.leg);
        let has_other_call_on_ports =
            |leg: &Leg| leg.shares_ports() && legs.host_index().count_between(leg.client().host, leg.server().host) > 1;
        let is_in_several_calls = has_other_call_on_ports(leg) || has_other_call_on_ports(&legs[earlier.leg]);
        let weight = same_call::SAME_TALKER
            + same_call::CLIENT_IN_SEVERAL_CALLS.when(is_in_several_calls)
            + same_call::SAME_MOMENT.when(earlier.is_within(SAME_MOMENT, taken))
            + same_call::SAME_NUMBER.when(has_same_number)
            + same_call::OTHER_GRANT.when(has_other_grant == Some(true) && name_may_be_shared)
            + same_call::SAME_CLIENT.when(is_same_client_on_other_port(leg, &legs[earlier.leg]))
            + same_call::SAME_HOST_AT_OTHER_MOMENT.when(comes_apart);
        legs.weigh_same_call(taken.leg, earlier.leg, weight);
    }

    /// Finds the grant that a Floor Taken announces, and weighs the two. May set the grantee's user from the Floor Taken.
    fn match_with_grant(&self, legs: &mut Legs<'_>, taken: Sent, message: &Message<'_>, talker: TalkerName) {
        let listener = taken.leg;
        // Some servers leave out the SSRC field, and put the talker's SSRC in the header.
        let by_ssrc = self.find_grantee(legs, taken, talker.ssrc.or(Some(message.ssrc)));
        let by_moment = || self.find_grantee(legs, taken, None).filter(|_| talker.ssrc.is_none());
        let Some(grantee) = by_ssrc.or_else(by_moment) else { return };
        if !legs[grantee.leg].talker_name().differs(talker) {
            match grantee.by_ssrc {
                Some(_) => weigh_taken_with_grantees_ssrc(legs, taken, grantee),
                None => weigh_taken_right_after_grant(legs, taken, grantee, talker),
            }
        }
        if let Some(id) = message.granted_party()
            && legs[grantee.leg].talker_name().identity != talker.identity
            && (identity_fits_by_ssrc(legs, listener, grantee, talker)
                || !grantee.has_rival && identity_fits_by_timing(legs, listener, grantee.leg, message, talker))
        {
            legs[grantee.leg].set_user_from_taken(id);
        }
    }

    /// The latest grant before a Floor Taken, to a participant with this SSRC or else to any.
    fn find_grantee(&self, legs: &Legs<'_>, taken: Sent, by_ssrc: Option<u32>) -> Option<FoundGrantee> {
        let window = grant_window(legs, by_ssrc);
        scopes(legs, taken.leg).find_map(|scope| {
            let grants = self.grants.get(&(scope, by_ssrc))?;
            let grant = grants.latest().filter(|grant| grant.may_go_with(taken, window, legs))?;
            Some(FoundGrantee { leg: grant.leg, by_ssrc, has_rival: grants.are_several(window, taken) })
        })
    }
}

/// Whether two legs run from one client host, under one SSRC, to two ports of the server.
fn is_same_client_on_other_port(a: &Leg, b: &Leg) -> bool {
    let ssrc = |leg: &Leg| leg.header_ssrcs().ssrc(Side::Client);
    a.client().host == b.client().host && ssrc(a).is_some() && ssrc(a) == ssrc(b) && a.server() != b.server()
}

/// How long before a Floor Taken its grant is looked for. Without an SSRC, only the moment ties the two.
fn grant_window(legs: &Legs<'_>, ssrc: Option<u32>) -> Nanos {
    if ssrc.is_some() { legs.settings().in_flight } else { SAME_MOMENT }
}

/// The leg whose grant a Floor Taken seems to announce.
#[derive(Clone, Copy)]
struct FoundGrantee {
    leg: LegKey,
    /// The SSRC by which the leg was found. `None` if it was found by the moment alone.
    by_ssrc: Option<u32>,
    /// Another leg's grant could have been found in the same way.
    has_rival: bool,
}

/// Whether the identity in a Floor Taken is the grantee's, because the SSRC is the grantee's and nobody else's.
/// A grantee that already has another identity keeps it if the Floor Taken is known to name someone.
fn identity_fits_by_ssrc(legs: &Legs<'_>, listener: LegKey, grantee: FoundGrantee, talker: TalkerName) -> bool {
    let Some(ssrc) = grantee.by_ssrc else { return false };
    let leg = &legs[grantee.leg];
    leg.talker_name().ssrc == Some(ssrc)
        && !legs.is_ssrc_shared(leg, ssrc)
        && (leg.talker_name().identity.is_none()
            || legs.find_named(listener, TalkerName { ssrc: None, ..talker }).is_none())
}

/// Whether the identity in a Floor Taken is the grantee's, because it comes with the grant and is nobody else's.
/// After a Floor Idle, it is about a talker who stays when a dual floor ends.
fn identity_fits_by_timing(
    legs: &Legs<'_>,
    listener: LegKey,
    grantee: LegKey,
    message: &Message<'_>,
    talker: TalkerName,
) -> bool {
    let leg = &legs[grantee];
    let grant = leg.history().latest(Kind::Granted);
    let was_announced_to_grantee = leg.sequence().latest().is_some_and(|latest| latest.talker == talker);
    // A Floor Taken may also come ahead of its grant. So the second of two may be about a grant that is still to come.
    let is_second_taken = legs[listener]
        .sequence()
        .previous()
        .is_some_and(|previous| previous.kind == Kind::Taken && (previous.at - grant.at).abs() <= SAME_MOMENT);
    leg.user().is_none()
        && !is_second_taken
        && !legs[listener].is_served_participant()
        && !was_announced_to_grantee
        && legs.call(listener) == legs.call(grantee)
        && legs.now().at - grant.at <= SAME_MOMENT
        && grant.is_after(legs[listener].history().latest(Kind::Idle))
        && !message.indicates(indicator::DUAL_FLOOR | indicator::MULTI_TALKER)
        && legs.find_named(listener, TalkerName { ssrc: None, ..talker }).is_none()
}

/// Whether a Floor Taken has the number that follows the latest on the grantee's leg. That is chance if the listener has
/// had the grantee's latest number on another message.
fn has_grantees_next_number(legs: &Legs<'_>, taken: Sent, grantee: LegKey) -> bool {
    legs[grantee].sequence().latest().is_some_and(|latest| {
        let previous = legs[taken.leg].sequence().previous();
        let has_other_counter = previous.is_some_and(|own| own.number == latest.number && !own.repeats(latest));
        Some(latest.number.wrapping_add(1)) == taken.number && !has_other_counter
    })
}

/// A Floor Taken has the SSRC of a participant who has just been granted the floor.
fn weigh_taken_with_grantees_ssrc(legs: &mut Legs<'_>, taken: Sent, grantee: FoundGrantee) {
    let listener = taken.leg;
    let calls = legs.membership();
    if calls.is_established(listener) && calls.is_established(grantee.leg) {
        return;
    }
    let weight = if grantee.by_ssrc.is_some_and(|ssrc| legs.is_ssrc_shared(&legs[grantee.leg], ssrc)) {
        let granted_at = legs[grantee.leg].history().latest(Kind::Granted).at;
        let is_same_moment = (0..=SAME_MOMENT).contains(&(taken.at - granted_at));
        let is_confirmed = legs.are_guessed_together(listener, grantee.leg)
            || is_same_moment && has_grantees_next_number(legs, taken, grantee.leg);
        same_call::TAKEN_WITH_GRANT
            + same_call::CONFIRMS_GUESS.when(is_confirmed)
            + same_call::OTHER_GRANT.when(grantee.has_rival)
    } else {
        same_call::TALKERS_OWN_SSRC
    };
    legs.weigh_same_call(listener, grantee.leg, weight);
}

/// A Floor Taken without an SSRC has come right after a grant. It confirms a guess only if it has the grantee's next
/// number.
fn weigh_taken_right_after_grant(legs: &mut Legs<'_>, taken: Sent, grantee: FoundGrantee, talker: TalkerName) {
    let calls = legs.membership();
    if calls.is_proven(taken.leg) && calls.is_proven(grantee.leg) {
        return;
    }
    let weight = if legs.is_named(grantee.leg, talker) == Some(true) {
        same_call::GRANTEES_IDENTITY
    } else {
        let has_next_number = has_grantees_next_number(legs, taken, grantee.leg);
        same_call::TAKEN_WITH_GRANT
            + same_call::CONFIRMS_GUESS.when(has_next_number && legs.are_guessed_together(taken.leg, grantee.leg))
    };
    legs.weigh_same_call(taken.leg, grantee.leg, weight + same_call::OTHER_GRANT.when(grantee.has_rival));
}
