//! Derives keys until one authenticates a packet, within a budget for the whole capture.

use super::derive::{self, Tgk};
use super::messages::{DecryptedKey, KeptMessage, KeptMessages};
use super::secret::Secret;
use crate::wire::mikey::Uid;
use crate::wire::srtcp::SrtcpKey;
use crate::wire::trailer::{Purpose, Trailer};
use foldhash::HashMap;

/// The work that may come to nothing, in derived keys.
pub const BUDGET: usize = if cfg!(test) { 20_000 } else { 1_000_000 };
/// Decrypting a SAKKE key takes about as long as this many derivations.
pub const PAIRING_COST: usize = 1_000;

/// A key that fits, and the clear packet.
type FittingKey = (SrtcpKey, Vec<u8>);

/// A packet to try keys on, under one CS-ID.
struct KeyTrial<'a> {
    packet: &'a [u8],
    trailer: &'a Trailer<'a>,
    cs_id: u8,
}

#[derive(Default)]
pub struct KeySearch {
    wasted: usize,
    /// For a recipient, the place in the config of the KMS key that has turned out to be theirs.
    owners: HashMap<Uid, usize>,
}

impl KeySearch {
    pub fn is_spent(&self) -> bool {
        self.wasted >= BUDGET
    }

    /// A key with its RAND in the config is tried even when the budget is spent.
    pub fn run(
        &mut self,
        secrets: &[Secret],
        messages: &KeptMessages,
        packet: &[u8],
        trailer: &Trailer<'_>,
    ) -> Option<FittingKey> {
        let traffic = secrets.iter().filter_map(|secret| match secret {
            Secret::Traffic(it) if it.is_for(trailer.mki) => Some(it),
            _ => None,
        });
        let (stated, bare): (Vec<_>, Vec<_>) = traffic.partition(|it| it.rand.is_some());
        derive::cs_ids(trailer.purpose()).into_iter().find_map(|cs_id| {
            let trial = KeyTrial { packet, trailer, cs_id };
            if let Some(found) = stated.iter().find_map(|it| trial.test(&it.key, it.rand.as_ref()?, it.id, &it.users)) {
                return Some(found);
            }
            for kept in messages.for_mki(trailer.mki) {
                let id = kept.message.id;
                let rand = &kept.message.rand;
                for secret in &bare {
                    self.spend(1 + secret.users.len())?;
                    if let Some(found) = trial.test(&secret.key, rand, secret.id.into_iter().chain([id]), &secret.users)
                    {
                        return Some(found);
                    }
                }
                if let Some(found) = self.by_kms_key(secrets, kept, &trial) {
                    return Some(found);
                }
                self.spend(1)?;
            }
            None
        })
    }

    /// Takes `cost` from the budget. `None` if that is spent already.
    fn spend(&mut self, cost: usize) -> Option<()> {
        if self.is_spent() {
            return None;
        }
        self.wasted += cost;
        Some(())
    }

    fn by_kms_key(&mut self, secrets: &[Secret], kept: &KeptMessage, trial: &KeyTrial<'_>) -> Option<FittingKey> {
        let id = kept.message.id;
        let rand = &kept.message.rand;
        kept.decrypted.get_or_init(|| self.decrypt_keys(secrets, kept)).iter().find_map(|decrypted| {
            let Some(found) = trial.test(&decrypted.key, rand, [id], &[]) else {
                self.spend(1);
                return None;
            };
            self.wasted = self.wasted.saturating_sub(PAIRING_COST);
            if let Some(uid) = decrypted.recipient {
                self.owners.insert(uid, decrypted.secret_index);
            }
            Some(found)
        })
    }

    fn decrypt_keys(&mut self, secrets: &[Secret], kept: &KeptMessage) -> Vec<DecryptedKey> {
        let mut all = Vec::new();
        let owner = |recipient: Option<Uid>| self.owners.get(&recipient?).copied();
        let known = kept.message.encapsulated_keys.iter().find_map(|it| Some((it.recipient, owner(it.recipient)?)));
        for encapsulated in &kept.message.encapsulated_keys {
            for (secret_index, secret) in secrets.iter().enumerate() {
                if let Secret::Receiver(receiver) = secret
                    && receiver.may_open(encapsulated)
                    && known.is_none_or(|known| known == (encapsulated.recipient, secret_index))
                    && self.spend(PAIRING_COST).is_some()
                    && let Some(key) = receiver.open(encapsulated)
                {
                    all.push(DecryptedKey { key, recipient: encapsulated.recipient, secret_index });
                }
            }
        }
        all
    }
}

impl KeyTrial<'_> {
    /// Tries each id that may be the CSB ID: those in the MKI, and where that lacks the sender's own, `ids` and those
    /// of `users`.
    fn test(&self, key: &Tgk, rand: &[u8], ids: impl IntoIterator<Item = u32>, users: &[String]) -> Option<FittingKey> {
        let mki = self.trailer.mki;
        let mut csb_ids: Vec<u32> = mki.as_chunks().0.iter().rev().map(|&id| u32::from_be_bytes(id)).collect();
        if mki.is_empty() || mki.len() == 4 && self.trailer.purpose() == Some(Purpose::Gmk) {
            csb_ids.extend(ids);
            csb_ids.dedup();
            let id = *csb_ids.first()?;
            csb_ids.extend(users.iter().map(|user| derive::user_key_id(key, id, user)));
        }
        csb_ids.into_iter().find_map(|csb_id| {
            let (master_key, salt) = derive::master(key, self.cs_id, csb_id, rand);
            let key = SrtcpKey::new(&master_key, &salt[..self.trailer.suite.salt_len()], None);
            key.open_as(self.packet, self.trailer).map(|clear| (key, clear))
        })
    }
}
