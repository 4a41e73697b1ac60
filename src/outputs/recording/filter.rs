//! Which calls, parties and times a user wants to see.

use super::sink::Recording;
use super::span::Span;
use crate::calls::{AddressPattern, LegEntry, LegId, Side};
use crate::report::check::Call;
use crate::report::names;

/// A leg or an event is wanted if it fits all that is given here.
#[derive(Clone, Debug, Default)]
pub struct Filter {
    /// The numbers of the wanted calls; empty for all.
    pub calls: Vec<u32>,
    /// A group ID, in any of the forms of a user ID.
    pub group: Option<String>,
    /// A user ID, with or without its scheme, or only the name in it.
    pub user: Option<String>,
    /// The address of either end of a leg.
    pub address: Option<AddressPattern>,
    pub ssrc: Option<u32>,
    pub span: Span,
}

impl Filter {
    /// Whether nothing is given, so that the filter lets everything through.
    pub fn is_everything(&self) -> bool {
        let names_party = self.user.is_some() || self.address.is_some() || self.ssrc.is_some();
        self.calls.is_empty() && self.group.is_none() && !names_party && self.span.moments().next().is_none()
    }

    /// Whether a call is of the wanted group. True if no group is given.
    pub fn fits_group(&self, call: &Call) -> bool {
        let Some(wanted) = &self.group else { return true };
        call.group.as_deref().is_some_and(|id| names::fits(id, wanted))
    }

    /// Whether a leg is of the wanted user. True if no user is given.
    pub fn fits_user(&self, entry: &LegEntry) -> bool {
        let Some(wanted) = &self.user else { return true };
        entry.user.as_deref().is_some_and(|id| names::fits(id, wanted))
    }

    /// Whether one of these ends of a leg has ever had the wanted address. True if no address is given.
    pub fn fits_address(&self, recording: &Recording, leg_id: LegId, sides: &[Side]) -> bool {
        let Some(wanted) = self.address else { return true };
        let entry = recording.entry(leg_id);
        let at_close = [(Side::Client, entry.address), (Side::Server, entry.peer)];
        let mut all = at_close.iter().chain(&recording.activity(leg_id).addresses);
        all.any(|&(side, address)| sides.contains(&side) && wanted.matches(address))
    }

    /// Whether one of these ends of a leg has ever had the wanted SSRC. True if no SSRC is given.
    pub fn fits_ssrc(&self, recording: &Recording, leg_id: LegId, sides: &[Side]) -> bool {
        let Some(wanted) = self.ssrc else { return true };
        let at_close = recording.entry(leg_id).ssrc.map(|ssrc| (Side::Client, ssrc));
        let mut all = at_close.iter().chain(&recording.activity(leg_id).ssrcs);
        all.any(|&(side, ssrc)| sides.contains(&side) && ssrc == wanted)
    }
}
