//! When the floor changes, the call's machine tells every listener (6.3.4.3.2, 6.3.4.4.2).
//!
//! Nearly all are told at once, so a duty is entered only for those who have not been within the in-flight window.

use super::context::Context;
use super::duty::{Duty, Owed};
use super::exchange::Exchange;
use super::suspicion::Kept;
use crate::calls::{CallKey, LegKey, Role, Side};
use crate::capture::time::{NEVER, Nanos, Stamp};
use crate::machine::{Event, Facts, Kinds, general, towards};
use crate::wire::Kind;
use slotmap::SecondaryMap;
use std::collections::VecDeque;

/// A change of the floor.
#[derive(Clone, Copy, Debug)]
struct Change {
    /// What the listeners are to be sent.
    kind: Kind,
    /// What caused it, and when the server acted on that.
    cause: Stamp,
    at: Nanos,
    grantee: Option<LegKey>,
}

#[derive(Clone, Debug, Default)]
pub struct Audience(VecDeque<Change>);

impl Audience {
    /// The call's machine has run an entry procedure. Of several within one window, a listener's latest notice of each
    /// kind shows only the last.
    pub fn on_entry(&mut self, entry: Event, cause: Stamp, at: Nanos, grantee: Option<LegKey>) {
        let sends = general::MACHINE.step(general::IDLE, entry, Facts::NONE).map_or(&[][..], |row| row.sends);
        for &kind in sends.iter().filter(|kind| kind.is_notice()) {
            self.0.retain(|change| change.kind != kind);
            self.0.push_back(Change { kind, cause, at, grantee });
        }
    }

    /// A grantee that is told at once that it has lost the floor may have had the older grant, on a slower link.
    pub fn on_overtaken(&mut self, grantee: LegKey) {
        self.0.retain(|change| change.grantee != Some(grantee));
    }

    /// A grantee has turned out to be in another call.
    pub fn hand_over(&mut self, grantee: LegKey, other: &mut Self) {
        other.0.extend(self.0.iter().filter(|change| change.grantee == Some(grantee)));
        self.on_overtaken(grantee);
    }

    pub fn next_look(&self, cx: &Context<'_>) -> Nanos {
        self.0.front().map_or(NEVER, |change| change.at + cx.settings.in_flight)
    }

    pub fn look(&mut self, cx: &mut Context<'_>, call: CallKey, exchanges: &mut SecondaryMap<LegKey, Exchange>) {
        while let Some(change) = self.0.pop_front_if(|change| !cx.in_flight(change.at)) {
            for &member in cx.legs.members(call).iter().filter(|&&member| Some(member) != change.grantee) {
                exchanges.get_mut(member).into_iter().for_each(|exchange| change.look(cx, member, exchange));
            }
        }
    }
}

impl Change {
    fn look(&self, cx: &mut Context<'_>, key: LegKey, exchange: &mut Exchange) {
        let (leg, owed) = (&cx.legs[key], Owed::Notice(self.kind));
        let record = leg.record();
        // A non-controlling function makes its own Floor Taken of a grant.
        let is_direct = leg.role(Side::Client) != Role::NonControlling || self.kind == Kind::Idle && leg.is_trunk();
        if !is_direct || leg.has_ended() || exchange.known_since() >= self.at {
            return;
        }
        // On a slower link, the change shows later than on the others.
        let since = self.at - if self.kind == Kind::Taken { cx.settings.disorder() } else { cx.settings.in_flight };
        if record.latest(self.kind).at >= since {
            return cx.keep(Kept::Duty(owed));
        }
        let view = exchange.view();
        let is_listener = match self.kind {
            Kind::Taken => exchange.hold().turn().is_none(),
            // One that has heard of the next turn by now has not been left behind.
            _ => !exchange.expect_idle() && view.may_be(towards::TAKEN) && record.sent_at(Side::Server) < since,
        };
        if is_listener {
            let duty = Duty::new(owed, Side::Server, self.cause, self.at + cx.settings.answer_timeout);
            let duty = duty.met_by(Kinds::of(&[self.kind]));
            exchange.owe(cx, duty.found_in(view.states(), view.states() & towards::SENDS_MEDIA));
        }
    }
}
