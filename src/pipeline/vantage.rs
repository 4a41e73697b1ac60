//! With several capture points there is a pass for each of two views. Which of them judges a party?

use super::losses::Losses;
use super::nearest::{KnownEnd, NearestPoints};
use crate::calls::{Leg, Legs, Party, Role, Side};
use crate::capture::Endpoint;
use crate::capture::points::{Layout, PathEnd, View};
use crate::capture::time::{Nanos, SECOND};
use crate::machine::{off_network, participant};
use crate::replay::{LossElsewhere, Measure, Observation, Omission, Reception, ReplayOutput, Suspicion};

/// For so long after a point has gone on capturing, what it has missed may still bear on a call.
const AFTER_GAP: Nanos = 30 * SECOND;

/// Which ends of the legs a pass sees, and so which parties it judges.
pub struct Vantage<'a> {
    pub layout: &'a Layout,
    pub view: View,
    pub nearest: NearestPoints,
}

impl Vantage<'_> {
    fn end_of(&self, address: Endpoint) -> Option<PathEnd> {
        self.nearest.ends.get(&address).map(|known| known.end)
    }

    pub fn judges(&self, address: Endpoint) -> bool {
        self.end_of(address).map_or(View::Inner, |end| end.view) == self.view
    }

    /// Whether two points see the leg of this client, and the one nearest to the party has missed no message so far.
    fn sees_both_ends(&self, client: Endpoint, party: Party) -> bool {
        let nearest = &self.nearest;
        nearest.ends.get(&client).is_some_and(|known| known.has_two_points)
            && self.end_of(party.address).is_some_and(|end| nearest.unrecorded[end.point] == 0)
    }

    /// Whether the suspected party has a point of its own that was capturing when the suspicion began, and for long
    /// enough to show a prompt answer. Clients may share a host. The point of a server is its own on every leg
    /// that it has seen, and may have missed one whose messages were all lost.
    fn has_own_point(&self, suspicion: &Suspicion, legs: &Legs<'_>) -> bool {
        let Party { address, role, .. } = suspicion.by;
        let point = match role {
            // The rules on a device allow for loss in any case, and every point hears it.
            Role::OffNetwork => return true,
            Role::Participant => self.nearest.ends.get(&address).filter(|it| it.has_two_points).map(|it| it.end.point),
            _ => {
                let client = self.nearest.ends.get(&legs.entry(suspicion.leg_id).address);
                let sees_leg = |&point: &usize| client.is_none_or(|it| it.has_two_points || it.end.point == point);
                self.nearest.host_points.get(&address.host).copied().filter(sees_leg)
            }
        };
        let since = recorded_time(suspicion.since, legs);
        point.is_some_and(|point| self.layout.points[point].is_capturing(since, since + legs.settings().in_flight))
    }

    /// Whether the point nearest to an address has stopped capturing at the time of a suspicion, or shortly before.
    /// For a host without a point of its own, any point that sees some of its legs counts.
    fn has_stopped_near(&self, address: Endpoint, suspicion: &Suspicion, legs: &Legs<'_>) -> bool {
        let since = recorded_time(suspicion.since, legs);
        let until = legs.now().time - legs.settings().in_flight;
        let has_stopped = |point: usize| self.layout.points[point].has_stopped(since - AFTER_GAP, until);
        let sees_host = |point: &usize| self.nearest.seen_from.contains(&(address.host, *point));
        match self.nearest.host_points.get(&address.host) {
            Some(&own) => has_stopped(own),
            None => (0..self.layout.points.len()).filter(sees_host).any(has_stopped),
        }
    }

    /// Adds what the points show of a suspicion.
    fn add_to(&self, suspicion: &mut Suspicion, legs: &Legs<'_>) {
        let own_legs = [suspicion.leg, suspicion.evidence_leg].into_iter().filter_map(|key| legs.get(key));
        let is_unicast = |leg: &&Leg| leg.role(Side::Client) != Role::Subchannel;
        let legs_beyond = own_legs.flat_map(|leg| legs.beyond_relays(leg)).filter(is_unicast);
        let beyond = Vec::from_iter(legs_beyond.filter_map(|leg| self.nearest.ends.get(&leg.client())));
        let party = suspicion.by;
        // A relay passes on what it gets, so a loss on its other side must be ruled out too.
        let is_blind_beyond = suspicion.relayed && beyond.iter().any(|known| !known.has_two_points);
        let has_stopped = is_server(party) && self.has_stopped_near(party.address, suspicion, legs);
        suspicion.is_judged_from_afar = !self.has_own_point(suspicion, legs) || has_stopped || is_blind_beyond;
        suspicion.is_seen_at_both_ends = suspicion.violation.unmet_duty().is_some()
            && !suspicion.is_judged_from_afar
            && self.sees_both_ends(legs.entry(suspicion.leg_id).address, party);
        suspicion.loss_elsewhere = self.loss_elsewhere(suspicion, &beyond, legs);
    }

    /// `beyond` has the clients of the legs on the other side of a relay.
    fn loss_elsewhere(&self, suspicion: &Suspicion, beyond: &[&KnownEnd], legs: &Legs<'_>) -> Option<LossElsewhere> {
        let duty = suspicion.violation.unmet_duty();
        let is_owed_on_leg = duty.is_some_and(|duty| !matches!(duty.omission, Omission::RelayNotForwarded(_)));
        let has_stopped = |address| self.has_stopped_near(address, suspicion, legs);
        let mut own_legs = [suspicion.leg, suspicion.evidence_leg].into_iter().filter_map(|key| legs.get(key));
        let is_leg_unseen =
            own_legs.any(|leg| has_stopped(leg.client()) && has_stopped(leg.party(Side::Server).address));
        // Without the point of a server, the others may see only some of the call's legs.
        if is_leg_unseen || is_server(suspicion.by) && has_stopped(suspicion.by.address) && !is_owed_on_leg {
            Some(LossElsewhere::WhileNotCapturing)
        } else if self.nearest.distant_relays.contains(&suspicion.by.address.host) {
            // The points may see only some of the relay's legs, so what it passes on cannot be judged.
            Some(if is_owed_on_leg { LossElsewhere::Possible } else { LossElsewhere::AtDistantRelay })
        } else {
            Losses::around(suspicion, beyond, &self.nearest, legs).explanation()
        }
    }

    /// Says whether a result of the replay is this pass's to give, and adds what the points show of it. What is about
    /// one party is given by the pass that judges it, and the rest by the outer pass, which has what the users got.
    pub fn takes(&self, output: &mut ReplayOutput, legs: &Legs<'_>) -> bool {
        match output {
            ReplayOutput::Suspicion(suspicion) => {
                self.add_to(suspicion, legs);
                self.judges(suspicion.by.address)
            }
            ReplayOutput::Transition(transition) => {
                let entry = legs.entry(transition.leg_id);
                let is_clients =
                    transition.machine.is(&participant::MACHINE) || transition.machine.is(&off_network::MACHINE);
                self.judges(if is_clients { entry.address } else { entry.peer })
            }
            ReplayOutput::Measure(leg_id, Measure::ForwardingDelay, _) => self.judges(legs.entry(*leg_id).peer),
            ReplayOutput::Observation(observation) => match &mut **observation {
                Observation::Timer { by, .. } | Observation::Sends { by, .. } => self.judges(by.address),
                Observation::Reception(reception) => {
                    reception.mouth_to_ear = self.mouth_to_ear(reception, legs);
                    self.view == View::Outer
                }
                _ => self.view == View::Outer,
            },
            _ => self.view == View::Outer,
        }
    }

    /// From the first packet of a burst at the talker's point to the first at the listener's, if each has a point of
    /// its own and the listener has got the whole burst.
    fn mouth_to_ear(&self, reception: &Reception, legs: &Legs<'_>) -> Option<Nanos> {
        let listener = legs.get(reception.listener)?;
        let point_of = |address| self.end_of(address).filter(|end| end.is_at_edge).map(|end| end.point);
        let is_apart =
            point_of(legs.entry(reception.talker).address)? != point_of(listener.party(Side::Client).address)?;
        let starts = listener.downlink_rtp().runs_since(reception.first_at).map(|run| run.first.at);
        let heard_at = starts.filter(|&at| at >= reception.first_at).min()?;
        (is_apart && reception.amount.packets > 0 && reception.clipped == 0).then_some(heard_at - reception.first_at)
    }
}

/// Whether a party serves others: a server or a relay.
fn is_server(party: Party) -> bool {
    !matches!(party.role, Role::Participant | Role::OffNetwork)
}

/// A time of the steady clock, on the clock that the points have in common.
fn recorded_time(at: Nanos, legs: &Legs<'_>) -> Nanos {
    legs.now().time - (legs.now().at - at.max(0))
}
