//! A count for each value of an enum. One that is 0 is listed too, so that a dashboard never lacks a series.

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::collections::BTreeMap;
use std::marker::PhantomData;
use strum::VariantArray;

/// An enum whose values are counted under their names.
pub trait Counted: VariantArray + Into<&'static str> + Copy + PartialEq {}

impl<K: VariantArray + Into<&'static str> + Copy + PartialEq> Counted for K {}

/// In the order of the values. The counts of the last values may be left out if they are 0.
#[derive(Clone, Debug)]
pub struct Counts<K>(Vec<u64>, PhantomData<K>);

impl<K> Default for Counts<K> {
    fn default() -> Self {
        Self(Vec::new(), PhantomData)
    }
}

impl<K: Counted> Counts<K> {
    pub fn add(&mut self, key: K, count: u64) {
        if count > 0
            && let Some(index) = K::VARIANTS.iter().position(|&known| known == key)
        {
            self.0.resize(self.0.len().max(index + 1), 0);
            self.0[index] = self.0[index].saturating_add(count);
        }
    }

    pub fn add_all(&mut self, other: &Self) {
        for (&key, &count) in K::VARIANTS.iter().zip(&other.0) {
            self.add(key, count);
        }
    }

    pub fn total(&self) -> u64 {
        self.0.iter().copied().fold(0, u64::saturating_add)
    }

    /// The name of every value, with its count.
    pub fn named(&self) -> impl Iterator<Item = (&'static str, u64)> {
        K::VARIANTS.iter().enumerate().map(|(index, &key)| (key.into(), self.0.get(index).copied().unwrap_or(0)))
    }
}

impl<K> PartialEq for Counts<K> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

/// A map in JSON, and only the numbers where figures are packed.
impl<K: Counted> Serialize for Counts<K> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() { serializer.collect_map(self.named()) } else { self.0.serialize(serializer) }
    }
}

impl<'de, K: Counted> Deserialize<'de> for Counts<K> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if !deserializer.is_human_readable() {
            return Ok(Self(Vec::deserialize(deserializer)?, PhantomData));
        }
        let by_name = BTreeMap::<String, u64>::deserialize(deserializer)?;
        let mut counts = Self::default();
        for &key in K::VARIANTS {
            counts.add(key, by_name.get(key.into()).copied().unwrap_or(0));
        }
        Ok(counts)
    }
}
