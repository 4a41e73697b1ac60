//! What was allowed, and what is owed? Steps the machines of each leg and each call over sets of states, and keeps
//! their duties. Knows nothing of ports, SSRC guesses or severity.
//!
//! Each file imports only from those before it.

mod belief;
mod duty;
mod suspicion;

mod context;

mod acks;
mod hold;
mod numbers;
mod repeats;
mod revocation;
mod terms;
mod view;

mod course;
mod decisions;
mod participant;
mod talk;

mod exchange;

mod audience;
mod dual;
mod mbms;
mod naming;
mod off_network;
mod queue;
mod relay;

mod floor;

mod coverage;

pub use belief::{EarlierGrant, TALKING};
pub use context::{Interest, Measure, Output, Transition};
pub use coverage::can_show;
pub use duty::{Debt, Ending, Owed};
pub use floor::Floor;
pub use repeats::timer_of;
pub use suspicion::{Clue, Kept, Suspicion, What};

use crate::calls::{CallKey, Excess, LegKey, Misfit, News, Registry, Role, Side, Sighting, Standing, Talker};
use crate::capture::time::Nanos;
use crate::wire::{Kind, Message};
use context::{Agenda, Context, Sleeper};
use coverage::Coverage;
use exchange::{Exchange, Exchanges, Overheard};
use off_network::Group;
use slotmap::SecondaryMap;

/// A slot is taken over by the next leg or call that gets its key, so what is closed holds no more memory than it had.
#[derive(Default)]
struct Machines {
    exchanges: Exchanges,
    floors: SecondaryMap<CallKey, Floor>,
    groups: SecondaryMap<CallKey, Box<Group>>,
    subchannels: SecondaryMap<LegKey, mbms::Subchannel>,
}

/// The entry of a live key, made if need be.
fn entry<K: slotmap::Key, V>(map: &mut SecondaryMap<K, V>, key: K, new: impl FnOnce() -> V) -> &mut V {
    if !map.contains_key(key) {
        map.insert(key, new());
    }
    &mut map[key]
}

impl Machines {
    fn known(&self) -> coverage::Known<'_> {
        coverage::Known { exchanges: &self.exchanges, floors: &self.floors, groups: &self.groups }
    }

    fn exchange(&mut self, cx: &Context<'_>, leg: LegKey) -> &mut Exchange {
        entry(&mut self.exchanges, leg, || Exchange::new(cx, leg))
    }

    fn floor(&mut self, call: CallKey) -> (&mut Floor, &mut Exchanges) {
        (entry(&mut self.floors, call, || Floor::new(call)), &mut self.exchanges)
    }

    fn group(&mut self, cx: &Context<'_>, leg: LegKey) -> &mut Group {
        let call = cx.legs.call(leg);
        entry(&mut self.groups, call, || Box::new(Group::new(call, cx.now))).as_mut()
    }

    fn on_network(&mut self, cx: &mut Context<'_>, sighting: &Sighting, message: &Message<'_>) -> Option<bool> {
        let (key, leg) = (sighting.leg, &cx.legs[sighting.leg]);
        let exchange = self.exchange(cx, key);
        let step = exchange.on_message(cx, sighting, message);
        if leg.is_relay(sighting.from.other()) {
            relay::on_inbound(cx, exchange, sighting, message.kind);
        }
        if step.is_news {
            let (floor, exchanges) = self.floor(cx.legs.call(key));
            floor.on_message(cx, exchanges, (sighting, message), step);
        }
        if sighting.from == Side::Server && (leg.has_tags() || leg.is_tagged()) {
            relay::fan_out(cx, &mut self.exchanges, key, message, !step.is_news);
        }
        if message.kind == Kind::Disconnect && step.repeat == Some(false) {
            cx.keep(Kept::Disconnect);
        }
        step.repeat
    }

    fn on_news(&mut self, cx: &mut Context<'_>, news: News) {
        let is_device = |leg: LegKey| cx.legs[leg].role(Side::Client) == Role::OffNetwork;
        match news {
            News::Speech { leg, .. } if is_device(leg) => self.group(cx, leg).on_speech(cx, leg),
            News::Speech { leg, sure } => self.exchange(cx, leg).on_speech(cx, sure),
            News::Misfit { leg, by, stamp, misfit } => {
                let suspicion = Suspicion::new(cx.legs, (leg, by), What::Misfit(misfit), stamp);
                cx.suspect(match misfit {
                    Misfit::Untagged(_) => suspicion.not_relayed(),
                    Misfit::SessionIdentity { connect } => suspicion.citing(Clue::Connect, [connect]),
                    Misfit::AfterEnd { end, .. } => suspicion.citing(Clue::CallEnd, [end]),
                    _ => suspicion,
                });
            }
            News::Negotiation(leg, negotiation) => {
                if let Some(stamp) = self.exchange(cx, leg).on_negotiation(cx, negotiation) {
                    let (floor, exchanges) = self.floor(cx.legs.call(leg));
                    floor.on_grant(
                        cx,
                        exchanges,
                        naming::Grant { leg, stamp, call_type: None, from_idle: false },
                        false,
                        false,
                    );
                }
            }
            News::Unseen(leg) => self.exchanges.get_mut(leg).into_iter().for_each(|it| it.on_unseen(cx)),
            News::MaybeCopy { leg, from, kind, is_ack } => self.exchange(cx, leg).on_maybe_copy(cx, from, kind, is_ack),
            News::Forwarded(leg, kind) => {
                self.exchanges.get_mut(leg).into_iter().for_each(|it| it.on_forwarded(cx, kind))
            }
            News::PassedDown(passage) => relay::on_passed_down(cx, passage),
            News::Ended(leg) => {
                self.exchange(cx, leg).on_end(cx);
                cx.keep(Kept::CallEnd);
            }
            News::Moved { leg, from } if self.floors.contains_key(from) => {
                // It may have moved on since.
                let into = cx.legs.call(leg);
                self.floor(into);
                if let Some([into, from]) = self.floors.get_disjoint_mut([into, from]) {
                    into.adopt(cx, &mut self.exchanges, leg, from);
                }
            }
            News::Closed(leg, _) => {
                let call = cx.legs.call(leg);
                self.exchanges.get_mut(leg).into_iter().for_each(|exchange| exchange.on_close(cx));
                self.floors.get_mut(call).into_iter().for_each(|floor| floor.on_close(cx, leg));
                self.groups.remove(call);
            }
            News::Moved { .. } | News::Burst(_) | News::Signal(..) | News::Frame(..) => {}
        }
    }
}

pub struct Replay {
    machines: Machines,
    agenda: Agenda,
    coverage: Option<Coverage>,
}

impl Replay {
    pub fn new(interest: Interest) -> Self {
        Self {
            machines: Machines::default(),
            agenda: Agenda::new(interest),
            coverage: interest.coverage.then(|| Coverage::new(interest.assume_loss)),
        }
    }

    /// The next deadline. Once the clock has passed it, `on_time` comes before anything else.
    pub fn next_alarm(&self) -> Nanos {
        self.agenda.next_alarm()
    }

    pub fn on_time(&mut self, legs: &Registry<'_>) {
        while let Some((at, sleeper)) = self.agenda.pop_alarm(legs.now().at) {
            let cx = &mut Context::new(legs, &mut self.agenda);
            let Machines { exchanges, floors, groups, .. } = &mut self.machines;
            match sleeper {
                Sleeper::Leg(leg) => exchanges.get_mut(leg).into_iter().for_each(|it| it.on_alarm(cx, at)),
                Sleeper::Floor(call) => floors.get_mut(call).into_iter().for_each(|it| it.on_alarm(cx, exchanges, at)),
                Sleeper::Group(call) => groups.get_mut(call).into_iter().for_each(|it| it.on_alarm(cx, at)),
            }
        }
    }

    pub fn on_news(&mut self, legs: &Registry<'_>, news: News) {
        let cx = &mut Context::new(legs, &mut self.agenda);
        if let Some(coverage) = &mut self.coverage {
            coverage.on_news(cx, self.machines.known(), news);
        }
        self.machines.on_news(cx, news);
    }

    /// Says whether the message is a repeat; `None` where the capture starts too late to tell.
    pub fn on_message(&mut self, legs: &Registry<'_>, sighting: &Sighting, message: &Message<'_>) -> Option<bool> {
        let (cx, machines, key) = (&mut Context::new(legs, &mut self.agenda), &mut self.machines, sighting.leg);
        if let Some(coverage) = &mut self.coverage {
            coverage.on_message(cx, machines.known(), sighting, message);
        }
        match sighting.standing {
            Standing::OnNetwork => return machines.on_network(cx, sighting, message),
            Standing::OffNetwork { subject, opens } => {
                return Some(machines.group(cx, key).on_message(cx, (key, subject), message, opens));
            }
            Standing::Subchannel { listener } => {
                listener
                    .into_iter()
                    .for_each(|leg| machines.exchange(cx, leg).overhear(cx, message, Overheard::Perhaps));
                return Some(entry(&mut machines.subchannels, key, Default::default).on_message(cx, sighting, message));
            }
            Standing::Garbled if legs[key].role(Side::Client) == Role::OffNetwork => {
                machines.group(cx, key).on_garbled(cx)
            }
            Standing::Garbled => machines.exchange(cx, key).on_garbled(cx, sighting.from, message.nominal_kind()),
            Standing::Aside => {}
        }
        None
    }

    /// Gives what has been found for an empty list.
    pub fn swap_output(&mut self, empty: &mut Vec<Output>) {
        self.agenda.swap_output(empty);
    }

    /// A leg that is closed and judged gives its memory back.
    pub fn forget(&mut self, leg: LegKey) {
        self.machines.exchanges.remove(leg);
    }

    pub fn floor(&self, call: CallKey) -> Option<&Floor> {
        self.machines.floors.get(call)
    }

    /// Whom the latest Floor Taken on a leg has named.
    pub fn last_told(&self, leg: LegKey) -> Talker {
        self.machines.exchanges.get(leg).map(Exchange::last_told).unwrap_or_default()
    }

    pub fn earlier_grant(&self, leg: LegKey) -> EarlierGrant {
        self.machines.exchanges.get(leg).map_or(EarlierGrant::Moot, |exchange| exchange.belief().earlier_grant())
    }

    /// The sets of states that a leg's participant and server can be in.
    #[cfg(test)]
    pub fn states(&self, legs: &Registry<'_>, leg: LegKey) -> Option<[crate::machine::States; 2]> {
        let headers = legs.get(leg)?.headers();
        if headers.is_shared() || legs.now().at - headers.changed_at() <= crate::calls::SHARING_SHOWS {
            // The messages may be those of several participants.
            return None;
        }
        let on_network = self.machines.exchanges.get(leg).map(|it| [it.belief().possible(), it.view().states()]);
        on_network.or_else(|| Some([self.machines.groups.get(legs.call(leg))?.states(leg)?, 0]))
    }

    pub fn finish(self) -> Excess {
        self.agenda.into_excess()
    }
}
