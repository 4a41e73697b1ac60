//! A map for what mostly matters only within the in-flight window.

use crate::calls::legs::Legs;
use crate::calls::limits::Limit;
use crate::capture::time::Nanos;
use foldhash::HashMap;
use std::hash::Hash;

const ENTRIES: Limit = Limit::large("turns within one in-flight window", 1_000_000, "grouping of legs");

/// A value in a [`Recent`].
pub trait Expiring: Default {
    /// Whether the value still matters, however long ago it was last used.
    fn outlasts_window(&self, _: &Legs<'_>) -> bool {
        false
    }
}

/// An entry is kept for at least the in-flight window after its last use. Its reader must check its age.
pub struct Recent<K, V>(HashMap<K, (V, Nanos)>);

impl<K, V> Default for Recent<K, V> {
    fn default() -> Self {
        Self(HashMap::default())
    }
}

impl<K: Eq + Hash, V: Expiring> Recent<K, V> {
    pub fn get(&self, key: &K) -> Option<&V> {
        self.0.get(key).map(|(value, _)| value)
    }

    pub fn entry(&mut self, legs: &mut Legs<'_>, key: K) -> &mut V {
        if self.0.len() == self.0.capacity() {
            self.make_room(legs);
        }
        let (value, used_at) = self.0.entry(key).or_default();
        *used_at = legs.now().at;
        value
    }

    /// Drops the old entries, and leaves at least as much room as the others take.
    fn make_room(&mut self, legs: &mut Legs<'_>) {
        self.0.retain(|_, (value, used_at)| legs.in_flight(*used_at) || value.outlasts_window(legs));
        if !legs.admits(&ENTRIES, self.0.len()) {
            self.0.clear();
        }
        self.0.reserve(self.0.len());
    }
}
