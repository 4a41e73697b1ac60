//! A test as its file defines it.

use super::content::Content;
use crate::calls::AddressPattern;
use crate::capture::time::Nanos;
use crate::rule::Rule;

/// The limit on `steps`, and likewise on `never`.
pub const MAX_STEPS: usize = 1_000;
pub const MAX_NAMES: usize = NameSet::BITS as usize;
/// The limit on names that `[parties]` lacks.
pub const MAX_OPEN_NAMES: usize = 8;

/// A bit for each index into `Test::names`.
pub type NameSet = u64;

#[derive(Clone, Debug, Default)]
pub struct Test {
    /// The file that defines the test. `None` if the capture is held to no test.
    pub path: Option<String>,
    pub purpose: Option<String>,
    pub names: Vec<Name>,
    pub steps: Vec<TestStep>,
    pub never: Vec<TestStep>,
    /// The rules that a negative test must show.
    pub findings: Vec<Rule>,
}

impl Test {
    pub fn needs_packets(&self) -> bool {
        self.all_steps().next().is_some()
    }

    pub fn all_steps(&self) -> impl Iterator<Item = &TestStep> {
        self.steps.iter().chain(&self.never)
    }

    /// The names that a binding gives a party: those of the packets that must occur. Any other name is only in `no`
    /// steps or in `never`, and stands there for every party that it can be.
    pub fn bindable_names(&self) -> NameSet {
        self.steps.iter().filter(|step| !step.is_negated).fold(0, |names, step| names | step.names())
    }

    /// The indexes of the names in a set.
    pub fn indexes(&self, names: NameSet) -> impl Iterator<Item = usize> + use<> {
        (0..self.names.len()).filter(move |name| names >> name & 1 == 1)
    }
}

#[derive(Clone, Debug)]
pub struct Name {
    pub text: String,
    /// `None` for an open name.
    pub statement: Option<Statement>,
}

/// Who `[parties]` says that a name is.
#[derive(Clone, Debug)]
pub struct Statement {
    /// A user, unless it is an address.
    pub text: String,
    pub address: Option<AddressPattern>,
}

/// The sender or the recipient of a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Server,
    Any,
    /// An index into `Test::names`.
    Name(usize),
}

impl End {
    pub fn name(self) -> Option<usize> {
        if let Self::Name(name) = self { Some(name) } else { None }
    }
}

/// How long after the packet of the step before a packet may come. Both bounds are included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Window {
    pub after: Option<Nanos>,
    pub within: Option<Nanos>,
}

#[derive(Clone, Debug)]
pub struct TestStep {
    /// As it is written.
    pub text: String,
    /// It starts with `no`.
    pub is_negated: bool,
    pub from: End,
    pub to: End,
    pub content: Content,
    /// The name that `party=` gives.
    pub party: Option<usize>,
    pub window: Window,
}

impl TestStep {
    pub fn names(&self) -> NameSet {
        self.names_of_ends() | self.party.map_or(0, |name| 1 << name)
    }

    pub fn names_of_ends(&self) -> NameSet {
        [self.from, self.to].into_iter().filter_map(End::name).fold(0, |names, name| names | 1 << name)
    }

    /// Whether it asks for more than a type of message between two ends, apart from the time.
    pub fn has_fields(&self) -> bool {
        self.party.is_some() || self.content != Content::without_fields(self.content.message)
    }
}
