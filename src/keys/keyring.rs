//! What one capture has taught about keys.

use super::messages::{KeptMessages, MAX_KEY_MESSAGES};
use super::missing::{MissingKey, Obstacle};
use super::search::KeySearch;
use super::secret::Secret;
use crate::wire::mikey::KeyMessage;
use crate::wire::srtcp::SrtcpKey;
use crate::wire::trailer::Trailer;
use crate::wire::{Packets, mikey};
use foldhash::HashMap;
use smallvec::SmallVec;

/// Derived keys, and senders without one, that are remembered. Beyond that, each is worked out anew.
const MAX_REMEMBERED: usize = 32_768;

type Mki = SmallVec<[u8; 8]>;

/// What the keys make of an RTCP datagram.
#[derive(Debug, PartialEq, Eq)]
pub enum Opened {
    /// The packet is authentic, and its content has been appended.
    Clear,
    /// The packet is readable, and its tag is wrong under the keys that may be its own. A receiver would discard it.
    Unverified,
    /// The packet is not protected, or no key fits.
    Unchanged,
}

/// Each method takes the keys of the config, which must be the same every time.
#[derive(Default)]
pub struct Keyring {
    messages: KeptMessages,
    search: KeySearch,
    /// The place in the config of the master key that fitted last.
    last_master: usize,
    /// The derived keys that have fitted, the latest last.
    proven: HashMap<Mki, SmallVec<[SrtcpKey; 1]>>,
    proven_count: usize,
    /// By MKI and SSRC: the number of MIKEY messages at the latest miss, and the misses since that number changed.
    misses: HashMap<(Mki, [u8; 4]), (usize, u32)>,
}

impl Keyring {
    /// Keeps the MIKEY messages of a SIP message, if a key may need them. Nothing is derived until a packet asks.
    pub fn learn(&mut self, secrets: &[Secret], messages: &[KeyMessage]) {
        if !messages.is_empty() && secrets.iter().any(|secret| !matches!(secret, Secret::Master(_))) {
            for message in messages {
                self.messages.add(message.clone());
            }
        }
    }

    /// As `learn`, for a datagram of off-network call control, which has SDP among binary fields.
    pub fn learn_from_datagram(&mut self, secrets: &[Secret], payload: &[u8]) {
        if !secrets.is_empty() {
            self.learn(secrets, &mikey::find(payload));
        }
    }

    /// Tries the keys on a packet, those that have fitted before first, and appends its clear text to `clear`.
    pub fn open(&mut self, secrets: &[Secret], packet: &[u8], clear: &mut Vec<u8>) -> Opened {
        if secrets.is_empty() || Packets::is_one_packet(packet) {
            return Opened::Unchanged;
        }
        let trailer = Trailer::guess(packet);
        let by_usual_key =
            |it| self.by_proven_key(packet, it, clear) || self.by_last_master(secrets, packet, it, clear);
        if trailer.as_ref().is_some_and(by_usual_key) {
            return Opened::Clear;
        }
        let found = self.by_master_key(secrets, packet).or_else(|| self.by_new_key(secrets, packet, &trailer?));
        match (found, trailer) {
            (Some(found), _) => {
                clear.extend(found);
                Opened::Clear
            }
            (None, Some(it)) if it.is_plausible() && !it.is_encrypted() && self.obstacle(secrets, it.mki).is_none() => {
                Opened::Unverified
            }
            _ => Opened::Unchanged,
        }
    }

    /// Why `open` has given no clear packet.
    pub fn missing_key(&self, secrets: &[Secret], packet: &[u8]) -> MissingKey {
        let trailer = Trailer::find(packet);
        let mki = trailer.map_or(&[][..], |it| it.mki);
        let obstacle = match self.obstacle(secrets, mki) {
            Some(Obstacle::NoMessage) if self.messages.overflowed => Obstacle::TooManyMessages(MAX_KEY_MESSAGES),
            Some(obstacle) => obstacle,
            None if self.search.is_spent() => Obstacle::TooMuchWork,
            None => Obstacle::NoFit(secrets.len()),
        };
        MissingKey {
            id: mki.first_chunk().map(|&id| u32::from_be_bytes(id)),
            purpose: trailer.and_then(|it| it.purpose()),
            is_encrypted: trailer.is_none_or(|it| it.is_encrypted()),
            obstacle,
        }
    }

    /// Why no key can even be tried on a packet with this MKI. `None` if one can.
    fn obstacle(&self, secrets: &[Secret], mki: &[u8]) -> Option<Obstacle> {
        let latest = self.messages.for_mki(mki).next();
        let obstacle_of = |secret: &Secret| match (secret, latest) {
            (Secret::Master(key), _) => (!key.is_for(mki)).then_some(Obstacle::OtherIds),
            (Secret::Traffic(it), _) if !it.is_for(mki) => Some(Obstacle::OtherIds),
            (Secret::Traffic(it), _) if it.rand.is_some() => None,
            (_, None) => Some(Obstacle::NoMessage),
            (Secret::Receiver(it), Some(kept))
                if !kept.message.encapsulated_keys.iter().any(|sent| it.may_open(sent)) =>
            {
                Some(Obstacle::OtherRecipient)
            }
            _ => None,
        };
        secrets.iter().try_fold(Obstacle::NoKeys, |nearest, secret| Some(nearest.max(obstacle_of(secret)?)))
    }

    fn by_proven_key(&mut self, packet: &[u8], trailer: &Trailer<'_>, clear: &mut Vec<u8>) -> bool {
        let Some(keys) = self.proven.get_mut(trailer.mki) else { return false };
        let fitting = keys.iter().rposition(|key| key.open_into(packet, trailer, clear));
        let Some(index) = fitting else { return false };
        keys[index..].rotate_left(1);
        true
    }

    fn by_last_master(&self, secrets: &[Secret], packet: &[u8], trailer: &Trailer<'_>, clear: &mut Vec<u8>) -> bool {
        let Secret::Master(key) = &secrets[self.last_master] else { return false };
        key.is_for(trailer.mki) && key.open_into(packet, trailer, clear)
    }

    fn by_master_key(&mut self, secrets: &[Secret], packet: &[u8]) -> Option<Vec<u8>> {
        let clear;
        (self.last_master, clear) = (self.last_master..secrets.len()).chain(0..self.last_master).find_map(|index| {
            let Secret::Master(key) = &secrets[index] else { return None };
            Some((index, key.open(packet)?))
        })?;
        Some(clear)
    }

    /// A sender for whom no key is found gets another search ever more seldom, until a MIKEY message comes.
    fn by_new_key(&mut self, secrets: &[Secret], packet: &[u8], trailer: &Trailer<'_>) -> Option<Vec<u8>> {
        if self.misses.len() >= MAX_REMEMBERED {
            self.misses.clear();
        }
        let sender = (Mki::from_slice(trailer.mki), *packet[4..].first_chunk()?);
        let (known_messages, misses) = self.misses.entry(sender.clone()).or_default();
        *misses = if *known_messages == self.messages.count() { misses.saturating_add(1) } else { 1 };
        *known_messages = self.messages.count();
        if *misses > 4 && !misses.is_power_of_two() {
            return None;
        }
        let (key, clear) = self.search.run(secrets, &self.messages, packet, trailer)?;
        self.misses.remove(&sender);
        if self.proven_count >= MAX_REMEMBERED {
            self.proven = HashMap::default();
            self.proven_count = 0;
        }
        self.proven.entry(sender.0).or_default().push(key);
        self.proven_count += 1;
        Some(clear)
    }
}
