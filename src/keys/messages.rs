//! The MIKEY messages that a capture has shown so far.

use super::derive::Tgk;
use crate::wire::mikey::{KeyMessage, Uid};
use crate::wire::trailer::Purpose;
use foldhash::{HashMap, HashSet};
use smallvec::SmallVec;
use std::cell::OnceCell;
use std::hash::BuildHasher;

pub const MAX_KEY_MESSAGES: usize = if cfg!(test) { 4_096 } else { 65_536 };

/// What a KMS key has made of an encapsulated key.
pub struct DecryptedKey {
    pub key: Tgk,
    pub recipient: Option<Uid>,
    /// The place of the KMS key in the config.
    pub secret_index: usize,
}

pub struct KeptMessage {
    pub message: KeyMessage,
    /// Filled when a packet first asks for this key.
    pub decrypted: OnceCell<Vec<DecryptedKey>>,
}

#[derive(Default)]
pub struct KeptMessages {
    all: Vec<KeptMessage>,
    by_id: HashMap<u32, SmallVec<[usize; 1]>>,
    /// Hashes, which tell a repeated message.
    seen: HashSet<u64>,
    pub overflowed: bool,
}

/// A message names a group key by its id for one user, and a packet by the id for all. So these share one list.
fn listed_under(id: u32) -> u32 {
    if id >> 28 == Purpose::Gmk as u32 { 0 } else { id }
}

impl KeptMessages {
    pub fn add(&mut self, message: KeyMessage) {
        let hash = self.seen.hasher().hash_one(&message);
        if self.all.len() >= MAX_KEY_MESSAGES {
            self.overflowed |= !self.seen.contains(&hash);
        } else if self.seen.insert(hash) {
            self.by_id.entry(listed_under(message.id)).or_default().push(self.all.len());
            self.all.push(KeptMessage { message, decrypted: OnceCell::new() });
        }
    }

    pub fn count(&self) -> usize {
        self.all.len()
    }

    /// The messages that may have carried the key of a packet with this MKI, the latest first.
    pub fn for_mki(&self, mki: &[u8]) -> impl Iterator<Item = &KeptMessage> {
        let listed = mki.first_chunk().and_then(|&id| self.by_id.get(&listed_under(u32::from_be_bytes(id))));
        let any = if mki.is_empty() { &self.all[..] } else { &[] };
        listed.into_iter().flatten().map(|&index| &self.all[index]).chain(any).rev()
    }
}
