//! Who the names are, and whether a packet fits a step then.

use super::definition::{End, NameSet, TestStep};
use super::parties::{Packet, Parties, PartyId};

/// The party of each name so far. A name without one fits every party that it can still get.
#[derive(Clone)]
pub struct Binding {
    /// By the index of the name.
    parties: Vec<Option<PartyId>>,
    /// The names that are to get a party and have none yet.
    unbound: NameSet,
    bindable: NameSet,
}

impl Binding {
    pub fn empty(parties: &Parties<'_>) -> Self {
        let bindable = parties.test.bindable_names();
        Self { parties: vec![None; parties.test.names.len()], unbound: bindable, bindable }
    }

    pub fn with(&self, name: usize, party: PartyId) -> Self {
        let mut binding = Self { unbound: self.unbound & !(1 << name), ..self.clone() };
        binding.parties[name] = Some(party);
        binding
    }

    pub fn party(&self, name: usize) -> Option<PartyId> {
        self.parties[name]
    }

    pub fn name_of(&self, party: PartyId) -> Option<usize> {
        self.parties.iter().position(|&bound| bound == Some(party))
    }

    /// The names that must get a party before it is certain which packets fit a step. A name that never gets one
    /// stands for all the other parties, and so depends on every name that does.
    pub fn lacks(&self, step: &TestStep) -> NameSet {
        if step.names() & !self.bindable == 0 { step.names() & self.unbound } else { self.unbound }
    }

    pub fn allows(&self, parties: &Parties<'_>, name: usize, party: PartyId) -> bool {
        match self.parties[name] {
            Some(bound) => bound == party,
            None => parties.can_be(name, party) && self.name_of(party).is_none(),
        }
    }

    pub fn fits_sender(&self, parties: &Parties<'_>, step: &TestStep, packet: &Packet) -> bool {
        self.fits_end(parties, step.from, packet.from, !packet.from_client)
    }

    pub fn fits_recipient(&self, parties: &Parties<'_>, step: &TestStep, packet: &Packet) -> bool {
        self.fits_end(parties, step.to, packet.to, packet.from_client)
    }

    fn fits_end(&self, parties: &Parties<'_>, end: End, party: PartyId, is_server: bool) -> bool {
        match end {
            End::Any => true,
            End::Server => is_server,
            End::Name(name) => self.allows(parties, name, party),
        }
    }

    pub fn fits_ends(&self, parties: &Parties<'_>, step: &TestStep, packet: &Packet) -> bool {
        self.fits_sender(parties, step, packet) && self.fits_recipient(parties, step, packet)
    }

    /// Whether the packet is about the one whom `party=` names. That is an end only if the step gives both one name.
    pub fn fits_subject(&self, parties: &Parties<'_>, step: &TestStep, packet: &Packet) -> bool {
        let Some(name) = step.party else { return true };
        let Some(subject) = packet.subject else { return false };
        let agrees = |end: End, party| end.name().is_none_or(|other| (other == name) == (party == subject));
        self.allows(parties, name, subject) && agrees(step.from, packet.from) && agrees(step.to, packet.to)
    }

    pub fn fits_fields(&self, parties: &Parties<'_>, step: &TestStep, packet: &Packet) -> bool {
        packet.content.has_fields_of(&step.content) && self.fits_subject(parties, step, packet)
    }
}
