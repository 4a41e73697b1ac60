//! SRTCP (clause 13): AES_CM_128_HMAC_SHA1_80 of RFC 3711 and AEAD_AES_128_GCM of RFC 7714.

use super::message::{APP, HEADER_LEN};
use aes::Aes128;
use aes_gcm::Aes128Gcm;
use aes_gcm::aead::{Aead, KeyInit, Payload};
use ctr::cipher::{KeyIvInit, StreamCipher};
use hmac::{Hmac, Mac};
use sha1::Sha1;

const CLEAR_LEN: usize = 8;
const INDEX_LEN: usize = 4;
const MKI_LEN: usize = 4;
const GCM_TAG_LEN: usize = 16;
const HMAC_TAG_LEN: usize = 10;
const E_FLAG: u32 = 1 << 31;
/// Floor control never comes near this index; random bytes pass it once in 2048 times.
const PLAUSIBLE_INDEX: u32 = 1 << 20;

/// The session keys that one master key gives. Its `Debug` form shows none of them.
#[derive(Clone)]
pub struct Key {
    cipher: [u8; 16],
    auth: [u8; 20],
    salt: [u8; 14],
    mki: Option<Vec<u8>>,
}

impl std::fmt::Debug for Key {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Key(..)")
    }
}

fn apply_counter_mode(key: &[u8; 16], iv: [u8; 16], bytes: &mut [u8]) {
    ctr::Ctr128BE::<Aes128>::new(key.into(), &iv.into()).apply_keystream(bytes);
}

/// RFC 3711, 4.3, at a derivation rate of 0. A 12-octet salt is padded on the right.
pub(super) fn derive<const N: usize>(master_key: &[u8; 16], master_salt: &[u8], label: u8) -> [u8; N] {
    let mut iv = [0; 16];
    iv.iter_mut().zip(master_salt).for_each(|(octet, salt)| *octet = *salt);
    iv[7] ^= label;
    let mut derived = [0; N];
    apply_counter_mode(master_key, iv, &mut derived);
    derived
}

impl Key {
    pub fn new(master_key: &[u8; 16], master_salt: &[u8], mki: Option<Vec<u8>>) -> Self {
        let (key, salt) = (master_key, master_salt);
        Self::derived(derive(key, salt, 3), derive(key, salt, 4), derive(key, salt, 5), mki)
    }

    pub(super) fn derived(cipher: [u8; 16], auth: [u8; 20], salt: [u8; 14], mki: Option<Vec<u8>>) -> Self {
        Self { cipher, auth, salt, mki }
    }

    /// The clear packet, if this key authenticates `packet` under either suite.
    pub fn open(&self, packet: &[u8]) -> Option<Vec<u8>> {
        let with_mki = self.mki.as_ref().map_or(MKI_LEN, Vec::len);
        [with_mki, 0].into_iter().find_map(|len| self.open_gcm(packet, len).or_else(|| self.open_hmac(packet, len)))
    }

    /// Splits what ends in index and MKI into what comes before, and the index word.
    fn split<'a>(&self, bytes: &'a [u8], mki_len: usize) -> Option<(&'a [u8], u32)> {
        let (rest, mki) = bytes.split_at(bytes.len().checked_sub(mki_len)?);
        let (rest, &index) = rest.split_last_chunk()?;
        let fits = mki.is_empty() || self.mki.as_ref().is_none_or(|own| own == mki);
        (fits && rest.len() >= CLEAR_LEN).then_some((rest, u32::from_be_bytes(index)))
    }

    /// SSRC and index, at the end of `N` octets and masked with the salt.
    fn nonce<const N: usize>(&self, packet: &[u8], index: u32, end: usize) -> [u8; N] {
        let mut nonce = [0; N];
        nonce[end - 10..end - 6].copy_from_slice(&packet[4..8]);
        nonce[end - 4..end].copy_from_slice(&(index & !E_FLAG).to_be_bytes());
        nonce.iter_mut().zip(self.salt).for_each(|(octet, salt)| *octet ^= salt);
        nonce
    }

    fn open_gcm(&self, packet: &[u8], mki_len: usize) -> Option<Vec<u8>> {
        let (protected, index) = self.split(packet, mki_len).filter(|(_, index)| index & E_FLAG != 0)?;
        let (header, msg) = protected.split_at(CLEAR_LEN);
        let aad = &[header, &index.to_be_bytes()].concat();
        let nonce = self.nonce::<12>(packet, index, 12);
        let body = Aes128Gcm::new(&self.cipher.into()).decrypt(&nonce.into(), Payload { msg, aad }).ok()?;
        Some([header, &body].concat())
    }

    fn open_hmac(&self, packet: &[u8], mki_len: usize) -> Option<Vec<u8>> {
        let (rest, tag) = packet.split_last_chunk::<HMAC_TAG_LEN>()?;
        let (protected, index) = self.split(rest, mki_len).filter(|(_, index)| index & E_FLAG != 0)?;
        let mac = Hmac::<Sha1>::new_from_slice(&self.auth).ok()?;
        mac.chain_update(&packet[..protected.len() + INDEX_LEN]).verify_truncated_left(tag).ok()?;
        let mut clear = protected.to_vec();
        apply_counter_mode(&self.cipher, self.nonce(packet, index, 14), &mut clear[CLEAR_LEN..]);
        Some(clear)
    }

    /// Protects a packet with AEAD_AES_128_GCM.
    #[cfg(test)]
    pub fn seal(&self, packet: &[u8], index: u32) -> Vec<u8> {
        let (header, msg) = packet.split_at(CLEAR_LEN);
        let word = (index | E_FLAG).to_be_bytes();
        let (aad, nonce) = (&[header, &word].concat(), self.nonce::<12>(packet, index, 12));
        let sealed = Aes128Gcm::new(&self.cipher.into()).encrypt(&nonce.into(), Payload { msg, aad }).unwrap();
        [header, &sealed, &word, self.mki.as_deref().unwrap_or_default()].concat()
    }
}

/// The index word and MKI of a trailer that has the size of one of the suites.
fn trailer(bytes: &[u8]) -> Option<(u32, &[u8])> {
    let index_and_mki = match bytes.len().checked_sub(INDEX_LEN)? {
        len if len == GCM_TAG_LEN || len == GCM_TAG_LEN + MKI_LEN => &bytes[GCM_TAG_LEN..],
        len if len == HMAC_TAG_LEN || len == HMAC_TAG_LEN + MKI_LEN => &bytes[..bytes.len() - HMAC_TAG_LEN],
        _ => return None,
    };
    let (&index, mki) = index_and_mki.split_first_chunk()?;
    Some((u32::from_be_bytes(index), mki)).filter(|(index, _)| index & !E_FLAG < PLAUSIBLE_INDEX)
}

/// Whether these octets are the trailer of a packet that is authenticated but not encrypted.
pub fn is_clear_trailer(bytes: &[u8]) -> bool {
    trailer(bytes).is_some_and(|(index, _)| index & E_FLAG == 0) && bytes.iter().any(|&octet| octet != 0)
}

/// What can be read of an encrypted APP packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Outline {
    pub first: u8,
    pub ssrc: u32,
    /// It ends in the trailer of a suite, right after one message.
    pub has_trailer: bool,
    /// Its MKI has the form of a TS 33.180 key id.
    pub has_key_id: bool,
}

/// `None` unless the packet starts like an APP packet and is longer than that, on the wire.
pub fn outline(packet: &[u8], missing: usize) -> Option<Outline> {
    let &[first @ 0x80..=0x9f, APP, high, low, a, b, c, d, ..] = packet else { return None };
    let declared = (usize::from(u16::from_be_bytes([high, low])) + 1) * 4;
    if declared < HEADER_LEN || packet.len() + missing < declared + INDEX_LEN + HMAC_TAG_LEN {
        return None;
    }
    let found = packet.get(declared..).and_then(trailer).filter(|(index, _)| missing == 0 && index & E_FLAG != 0);
    let has_key_id = found.is_some_and(|(_, mki)| mki.first().is_some_and(|purpose| purpose >> 4 <= 6));
    Some(Outline { first, ssrc: u32::from_be_bytes([a, b, c, d]), has_trailer: found.is_some(), has_key_id })
}
