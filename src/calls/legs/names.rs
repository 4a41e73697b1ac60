//! The names of a leg's user and group, while the leg is in memory.

use super::Legs;
use crate::calls::leg::{Leg, LegKey};

impl Legs<'_> {
    /// The participant's MCPTT ID, or else the URI that it has in SIP.
    pub fn user_name(&self, leg: &Leg) -> Option<String> {
        let id = leg.user().map(|user| String::from_utf8_lossy(&user.id).into_owned());
        id.or_else(|| self.entry(leg.id()).user.as_deref().map(str::to_owned))
    }

    /// The group that SIP names for a leg, or else for another leg of its call.
    pub fn group_name(&self, key: LegKey) -> Option<&str> {
        let mut legs = [key].into_iter().chain(self.some_members_with(key));
        legs.find_map(|key| self.entry(self[key].id()).group_name.as_deref())
    }

    /// The live leg that stands for a leg that was misread.
    pub fn replacement(&self, key: LegKey) -> Option<LegKey> {
        let entry = self.entry(self[key].id());
        self.key_of(entry.effective_id).filter(|&other| entry.is_replaced && self.is_live(other))
    }
}
