//! Where legs and calls are kept.
//!
//! It is a slot map whose index takes a key on trust, since one message looks up its leg some thirty times. Builds with
//! debug assertions check each key.

use slotmap::{Key, SlotMap};
use std::ops::{Index, IndexMut};

/// The place of a key's value. It goes to another key once the value is removed.
pub fn place(key: impl Key) -> usize {
    key.data().as_ffi() as u32 as usize
}

/// Puts a value in a key's place. Copies of it fill any places before that.
pub fn put<V: Clone>(values: &mut Vec<V>, key: impl Key, value: V) {
    match values.get_mut(place(key)) {
        Some(old) => *old = value,
        None => values.resize(place(key) + 1, value),
    }
}

pub struct Arena<K: Key, V> {
    keys: SlotMap<K, ()>,
    /// What is removed stays here until its place is taken.
    values: Vec<V>,
}

impl<K: Key, V> Default for Arena<K, V> {
    fn default() -> Self {
        Self { keys: SlotMap::default(), values: Vec::new() }
    }
}

impl<K: Key, V: Clone> Arena<K, V> {
    pub fn len(&self) -> usize {
        self.keys.len()
    }

    pub fn insert(&mut self, value: V) -> K {
        let key = self.keys.insert(());
        put(&mut self.values, key, value);
        key
    }

    pub fn remove(&mut self, key: K) {
        self.keys.remove(key);
    }

    #[inline]
    pub fn get(&self, key: K) -> Option<&V> {
        self.keys.contains_key(key).then(|| &self[key])
    }

    #[inline]
    pub fn get_mut(&mut self, key: K) -> Option<&mut V> {
        self.keys.contains_key(key).then(|| &mut self[key])
    }

    /// `None` unless both are there, and differ.
    pub fn get_both(&mut self, keys: [K; 2]) -> Option<[&mut V; 2]> {
        keys.iter().all(|&key| self.keys.contains_key(key)).then_some(())?;
        self.values.get_disjoint_mut(keys.map(place)).ok()
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = (K, &V)> {
        self.keys.keys().map(|key| (key, &self[key]))
    }
}

impl<K: Key, V> Index<K> for Arena<K, V> {
    type Output = V;

    fn index(&self, key: K) -> &V {
        debug_assert!(self.keys.contains_key(key));
        &self.values[place(key)]
    }
}

impl<K: Key, V> IndexMut<K> for Arena<K, V> {
    fn index_mut(&mut self, key: K) -> &mut V {
        debug_assert!(self.keys.contains_key(key));
        &mut self.values[place(key)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use slotmap::DefaultKey;

    #[test]
    fn a_key_that_is_removed_does_not_find_the_next_value_in_its_place() {
        let mut arena = Arena::<DefaultKey, _>::default();
        let [old, other] = ["old", "other"].map(|value| arena.insert(value));
        arena.remove(old);
        assert_eq!((arena.get(old), arena.len()), (None, 1));
        let new = arena.insert("new");
        assert_eq!(place(new), place(old));
        assert_eq!((arena.get(old), arena[new], arena[other]), (None, "new", "other"));
        assert_eq!(arena.iter().collect::<Vec<_>>(), [(new, &"new"), (other, &"other")]);
        assert_eq!(arena.get_both([other, new]), Some([&mut "other", &mut "new"]));
        assert!(arena.get_mut(old).is_none());
        assert!(arena.get_both([old, other]).is_none() && arena.get_both([new, new]).is_none());
    }
}
