//! Derives keys until one authenticates a packet, within a budget for the whole capture.

use super::derive::{self, Tgk};
use super::offers::{Offer, Offers, Unsealed};
use super::secret::Secret;
use crate::wire::mikey::Uid;
use crate::wire::srtcp::Key;
use crate::wire::trailer::{Purpose, Trailer};
use foldhash::HashMap;

/// The work that may come to nothing, in derived keys.
pub const BUDGET: usize = if cfg!(test) { 20_000 } else { 1_000_000 };
/// Opening an envelope takes about as long as this many derivations.
pub const PAIRING_COST: usize = 1_000;

/// A key that fits, and the clear packet.
type Found = (Key, Vec<u8>);

struct Target<'a> {
    packet: &'a [u8],
    trailer: &'a Trailer<'a>,
    /// The CS-ID to try.
    session: u8,
}

#[derive(Default)]
pub struct Search {
    wasted: usize,
    /// The KMS key that has turned out to be a recipient's.
    owners: HashMap<Uid, usize>,
}

impl Search {
    pub fn is_spent(&self) -> bool {
        self.wasted >= BUDGET
    }

    /// A key with its RAND in the config is tried even when the budget is spent.
    pub fn run(&mut self, secrets: &[Secret], offers: &Offers, packet: &[u8], trailer: &Trailer<'_>) -> Option<Found> {
        let traffic = secrets.iter().filter_map(|secret| match secret {
            Secret::Traffic(it) if it.is_for(trailer.mki) => Some(it),
            _ => None,
        });
        let (stated, bare): (Vec<_>, Vec<_>) = traffic.partition(|it| it.rand.is_some());
        derive::sessions(trailer.purpose()).into_iter().find_map(|session| {
            let target = Target { packet, trailer, session };
            if let Some(found) = stated.iter().find_map(|it| target.test(&it.key, it.rand.as_ref()?, it.id, &it.users))
            {
                return Some(found);
            }
            for offer in offers.for_mki(trailer.mki) {
                let (id, rand) = (offer.message.id, &offer.message.rand);
                for it in &bare {
                    self.spend(1 + it.users.len())?;
                    if let Some(found) = target.test(&it.key, rand, it.id.into_iter().chain([id]), &it.users) {
                        return Some(found);
                    }
                }
                if let Some(found) = self.by_kms_key(secrets, offer, &target) {
                    return Some(found);
                }
                self.spend(1)?;
            }
            None
        })
    }

    fn spend(&mut self, cost: usize) -> Option<()> {
        (!self.is_spent()).then(|| self.wasted += cost)
    }

    fn by_kms_key(&mut self, secrets: &[Secret], offer: &Offer, target: &Target<'_>) -> Option<Found> {
        let (id, rand) = (offer.message.id, &offer.message.rand);
        offer.unsealed.get_or_init(|| self.unseal(secrets, offer)).iter().find_map(|unsealed| {
            let Some(found) = target.test(&unsealed.key, rand, [id], &[]) else { return self.spend(1).and(None) };
            self.wasted = self.wasted.saturating_sub(PAIRING_COST);
            self.owners.extend(unsealed.recipient.map(|uid| (uid, unsealed.by)));
            Some(found)
        })
    }

    fn unseal(&mut self, secrets: &[Secret], offer: &Offer) -> Vec<Unsealed> {
        let mut all = Vec::new();
        let owner = |recipient: Option<Uid>| self.owners.get(&recipient?).copied();
        let known = offer.message.envelopes.iter().find_map(|it| Some((it.recipient, owner(it.recipient)?)));
        for envelope in &offer.message.envelopes {
            for (by, secret) in secrets.iter().enumerate() {
                if let Secret::Receiver(receiver) = secret
                    && receiver.may_open(envelope)
                    && known.is_none_or(|known| known == (envelope.recipient, by))
                    && self.spend(PAIRING_COST).is_some()
                {
                    all.extend(receiver.open(envelope).map(|key| Unsealed { key, recipient: envelope.recipient, by }));
                }
            }
        }
        all
    }
}

impl Target<'_> {
    /// Tries each id that may be the CSB ID: those in the MKI, and where that lacks the sender's own, `ids` and those
    /// of `users`.
    fn test(&self, key: &Tgk, rand: &[u8], ids: impl IntoIterator<Item = u32>, users: &[String]) -> Option<Found> {
        let mki = self.trailer.mki;
        let mut bundles: Vec<u32> = mki.as_chunks().0.iter().rev().map(|&id| u32::from_be_bytes(id)).collect();
        if mki.is_empty() || mki.len() == 4 && self.trailer.purpose() == Some(Purpose::Gmk) {
            bundles.extend(ids);
            bundles.dedup();
            let id = *bundles.first()?;
            bundles.extend(users.iter().map(|user| derive::user_key_id(key, id, user)));
        }
        bundles.into_iter().find_map(|bundle| {
            let (master_key, salt) = derive::master(key, self.session, bundle, rand);
            let key = Key::new(&master_key, &salt[..self.trailer.suite.salt_len()], None);
            key.open_as(self.packet, self.trailer).map(|clear| (key, clear))
        })
    }
}
