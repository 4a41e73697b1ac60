//! With several capture points there is a pass for each of two views. Which of them judges a party?

use crate::calls::{LegKey, Legs, Party, REPEAT_SPAN, Role, Side};
use crate::capture::points::{Layout, Passage, PathEnd, View};
use crate::capture::time::{LONG_AGO, NEVER, Nanos, SECOND};
use crate::capture::{Endpoint, Host};
use crate::machine::{off_network, participant};
use crate::replay::{LossElsewhere, Measure, Observation, Omission, Reception, ReplayOutput, Suspicion, Violation};
use crate::wire::{Kind, Protocol};
use foldhash::{HashMap, HashSet};
use std::cell::RefCell;

/// An address is forgotten when it has been quiet for longer than any leg is followed.
const MAX_QUIET: Nanos = 400 * SECOND;

struct KnownEnd {
    end: PathEnd,
    /// Two points or more were capturing on the path of its latest message.
    is_watched: bool,
    active_at: Nanos,
    /// When the network last lost a message from it or to it.
    lost_at: Nanos,
    /// When a message last passed to it or from it that may have been lost after all.
    unsure_at: Nanos,
    /// If a message that sets up or ends a call on a pre-established session is lost, the two ends may disagree on
    /// whether there is a call until one is acknowledged. `NEVER` while none is.
    call_in_doubt_until: Nanos,
}

/// The point nearest to each party, by the party's address.
pub struct NearestPoints {
    ends: HashMap<Endpoint, KnownEnd>,
    /// When a message was last lost on a leg that has this host at this side. A host that is at both sides is a relay.
    lost_at_side: HashMap<(Host, Side), Nanos>,
    /// The hosts at the ends of the paths that two points have watched, and the relays that no point is close to.
    watched_hosts: HashSet<Host>,
    distant_relays: HashSet<Host>,
    swept_at: Nanos,
    /// By point: the control messages that it has failed to record.
    pub unrecorded: Vec<u64>,
}

impl NearestPoints {
    pub fn new(layout: &Layout) -> Self {
        Self {
            ends: HashMap::default(),
            lost_at_side: HashMap::default(),
            watched_hosts: HashSet::default(),
            distant_relays: layout.distant_relays(),
            swept_at: 0,
            unrecorded: vec![0; layout.points.len()],
        }
    }

    /// A message passes between a sender and a receiver. A server has one address for many legs, so a leg that only one
    /// point sees does not change what is known of it.
    pub fn on_message(&mut self, kind: Kind, addresses: [Endpoint; 2], passage: &Passage, now: Nanos) {
        for (address, end) in addresses.into_iter().zip(passage.ends) {
            let new = KnownEnd {
                end,
                is_watched: false,
                active_at: now,
                lost_at: LONG_AGO,
                unsure_at: LONG_AGO,
                call_in_doubt_until: LONG_AGO,
            };
            let known = self.ends.entry(address).or_insert(new);
            if passage.is_watched && !known.is_watched {
                self.watched_hosts.insert(address.host);
            }
            known.is_watched = passage.is_watched;
            known.active_at = now;
            if passage.is_watched {
                known.end = end;
            }
            if !passage.losses.is_empty() {
                known.lost_at = now;
            }
            if passage.may_be_lost {
                known.unsure_at = now;
            }
            if kind.spec().protocol == Protocol::Session && !passage.losses.is_empty() {
                known.call_in_doubt_until = NEVER;
            } else if kind == Kind::SessionAck {
                known.call_in_doubt_until = known.call_in_doubt_until.min(now);
            }
        }
        if now - self.swept_at > MAX_QUIET {
            self.lost_at_side.retain(|_, &mut at| now - at <= MAX_QUIET);
            self.swept_at = now;
            self.ends.retain(|_, known| now - known.active_at <= MAX_QUIET);
        }
    }

    /// The network has lost a message between a client and a server, in either direction.
    pub fn on_loss(&mut self, client: Host, server: Host, now: Nanos) {
        if client != server {
            self.lost_at_side.extend([((client, Side::Client), now), ((server, Side::Server), now)]);
        }
    }
}

/// Which ends of the legs a pass sees, and so which parties it judges.
#[derive(Clone, Copy)]
pub struct Vantage<'a> {
    pub view: View,
    pub nearest: &'a RefCell<NearestPoints>,
}

impl Vantage<'_> {
    fn end_of(self, address: Endpoint) -> Option<PathEnd> {
        self.nearest.borrow().ends.get(&address).map(|known| known.end)
    }

    pub fn judges(self, address: Endpoint) -> bool {
        self.end_of(address).map_or(View::Inner, |end| end.view) == self.view
    }

    /// Whether two points watch the leg of this client, and the one nearest to the party has missed no message so far.
    fn sees_both_ends(self, client: Endpoint, party: Party) -> bool {
        let nearest = self.nearest.borrow();
        nearest.ends.get(&client).is_some_and(|known| known.is_watched)
            && self.end_of(party.address).is_some_and(|end| nearest.unrecorded[end.point] == 0)
    }

    /// Clients may share a host, while the point of a server sees all its legs.
    fn has_own_point(self, party: Party) -> bool {
        let nearest = self.nearest.borrow();
        match party.role {
            // The rules on a device allow for loss in any case, and every point hears it.
            Role::OffNetwork => true,
            Role::Participant => nearest.ends.get(&party.address).is_some_and(|known| known.is_watched),
            _ => nearest.watched_hosts.contains(&party.address.host),
        }
    }

    fn loss_elsewhere(self, suspicion: &Suspicion, legs: &Legs<'_>) -> Option<LossElsewhere> {
        let nearest = self.nearest.borrow();
        let client_of = |key: LegKey| nearest.ends.get(&legs.get(key)?.client());
        let own = client_of(suspicion.leg);
        let beyond = || {
            [suspicion.leg, suspicion.evidence_leg]
                .into_iter()
                .flat_map(|key| legs_beyond(key, legs))
                .filter_map(client_of)
        };
        let is_of_session = suspicion.violation.unmet_duty().is_some_and(
            |duty| matches!(duty.omission, Omission::MissingAck(kind) if kind.spec().protocol == Protocol::Session),
        );
        let is_recent = |lost_at: Nanos| lost_at >= suspicion.since - REPEAT_SPAN;
        let has_lost_beyond = match beyond().next() {
            Some(_) => suspicion.relayed && beyond().any(|known| is_recent(known.lost_at)),
            // The message that would have shown which leg is beyond this one may be the lost one.
            None => {
                let is_client = suspicion.by.address == legs.entry(suspicion.leg_id).address;
                let other_side = if is_client { Side::Server } else { Side::Client };
                nearest.lost_at_side.get(&(suspicion.by.address.host, other_side)).copied().is_some_and(is_recent)
            }
        };
        if nearest.distant_relays.contains(&suspicion.by.address.host) {
            // The points may see only some of the relay's legs, so what it passes on cannot be judged.
            let duty = suspicion.violation.unmet_duty();
            let is_owed_on_leg = duty.is_some_and(|duty| !matches!(duty.omission, Omission::RelayNotForwarded(_)));
            Some(if is_owed_on_leg { LossElsewhere::Possible } else { LossElsewhere::AtDistantRelay })
        } else if has_lost_beyond {
            Some(LossElsewhere::BeyondRelay)
        } else if !is_of_session
            && own.into_iter().chain(beyond()).any(|known| known.call_in_doubt_until > suspicion.since)
        {
            Some(LossElsewhere::OfCallControl)
        } else {
            let mut on_its_way = own.into_iter().chain(beyond().filter(|_| suspicion.relayed));
            on_its_way
                .any(|known| known.unsure_at >= suspicion.since - legs.settings().in_flight)
                .then_some(LossElsewhere::Possible)
        }
    }

    /// Says whether a result of the replay is this pass's to give, and adds what the points show of it. What is about
    /// one party is given by the pass that judges it, and the rest by the outer pass, which has what the users got.
    pub fn takes(self, output: &mut ReplayOutput, legs: &Legs<'_>) -> bool {
        match output {
            ReplayOutput::Suspicion(suspicion) => {
                let client = legs.entry(suspicion.leg_id).address;
                suspicion.is_seen_at_both_ends =
                    suspicion.violation.unmet_duty().is_some() && self.sees_both_ends(client, suspicion.by);
                suspicion.is_judged_from_afar = !self.has_own_point(suspicion.by);
                suspicion.loss_elsewhere = self.loss_elsewhere(suspicion, legs);
                self.judges(suspicion.by.address) && !is_allowed_beyond(suspicion, legs)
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
    fn mouth_to_ear(self, reception: &Reception, legs: &Legs<'_>) -> Option<Nanos> {
        let listener = legs.get(reception.listener)?;
        let point_of = |address| self.end_of(address).filter(|end| end.is_at_edge).map(|end| end.point);
        let is_apart =
            point_of(legs.entry(reception.talker).address)? != point_of(listener.party(Side::Client).address)?;
        let starts = listener.downlink_rtp().runs_since(reception.first_at).map(|run| run.first.at);
        let heard_at = starts.filter(|&at| at >= reception.first_at).min()?;
        (is_apart && reception.amount.packets > 0 && reception.clipped == 0).then_some(heard_at - reception.first_at)
    }
}

/// Whether a call was set up as one without a limit on the talk time, which only the points beyond a relay have seen.
fn is_allowed_beyond(suspicion: &Suspicion, legs: &Legs<'_>) -> bool {
    let is_ambient_listening = |key| legs.get(key).is_some_and(|leg| leg.terms().is_ambient_listening);
    matches!(suspicion.violation, Violation::TalkTimeExceeded { .. })
        && legs_beyond(suspicion.leg, legs).into_iter().any(is_ambient_listening)
}

/// The legs on the other side of a relay at either end of a leg.
fn legs_beyond(key: LegKey, legs: &Legs<'_>) -> Vec<LegKey> {
    let Some(leg) = legs.get(key) else { return Vec::new() };
    let carrier = leg.non_controlling_leg().and_then(|key| legs.get(key));
    let below =
        carrier.into_iter().chain([leg]).flat_map(|it| it.lower_legs().iter().copied().chain(it.latest_lower_leg()));
    below.chain(leg.upper_leg()).collect()
}
