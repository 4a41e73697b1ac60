//! The ciphers: AES_CM_128_HMAC_SHA1_80 of RFC 3711 and AEAD_AES_128_GCM of RFC 7714.

use crate::wire::kind::Protocol;
use crate::wire::message::{AppPacket, Packets};
use crate::wire::rtcp::{self, HEADER_LEN};
use crate::wire::trailer::{self, CLEAR_LEN, E_FLAG, MKI_LENS, Suite, Trailer};
use aes::Aes128;
use aes_gcm::{AeadInOut, Aes128Gcm};
use ctr::cipher::{KeyIvInit, StreamCipher};
use hmac::{Hmac, KeyInit, Mac};
use sha1::Sha1;
use smallvec::SmallVec;
use std::sync::OnceLock;

/// The session keys that one master key gives. The `Debug` form shows none of them.
#[derive(Clone)]
pub struct SrtcpKey {
    cipher: [u8; 16],
    auth: [u8; 20],
    /// The 14 octets of the salt, at the high end.
    salt: u128,
    mki: Option<Vec<u8>>,
    /// The cipher is kept, since its key schedule takes longer than a packet does.
    gcm: OnceLock<Box<Aes128Gcm>>,
}

impl std::fmt::Debug for SrtcpKey {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Key(..)")
    }
}

fn apply_counter_mode(key: &[u8; 16], iv: [u8; 16], bytes: &mut [u8]) {
    ctr::Ctr128BE::<Aes128>::new(key.into(), &iv.into()).apply_keystream(bytes);
}

/// RFC 3711, 4.3, at a derivation rate of 0. A 12-octet salt is padded on the right.
pub fn derive<const N: usize>(master_key: &[u8; 16], master_salt: &[u8], label: u8) -> [u8; N] {
    let mut iv = [0; 16];
    for (octet, salt) in iv.iter_mut().zip(master_salt) {
        *octet = *salt;
    }
    iv[7] ^= label;
    let mut derived = [0; N];
    apply_counter_mode(master_key, iv, &mut derived);
    derived
}

impl SrtcpKey {
    pub fn new(master_key: &[u8; 16], master_salt: &[u8], mki: Option<Vec<u8>>) -> Self {
        Self::derived(
            derive(master_key, master_salt, 3),
            derive(master_key, master_salt, 4),
            derive(master_key, master_salt, 5),
            mki,
        )
    }

    pub(in crate::wire) fn derived(cipher: [u8; 16], auth: [u8; 20], salt: [u8; 14], mki: Option<Vec<u8>>) -> Self {
        let salt = salt.into_iter().fold(0, |sum, octet| sum << 8 | u128::from(octet)) << 16;
        Self { cipher, auth, salt, mki, gcm: OnceLock::new() }
    }

    /// The clear packet, if this key authenticates `packet` under either suite, with an MKI of any usual length.
    pub fn open(&self, packet: &[u8]) -> Option<Vec<u8>> {
        let own = self.mki.as_ref().map(Vec::len).filter(|len| !MKI_LENS.contains(len));
        let own = Suite::ALL.into_iter().filter_map(move |suite| Some((suite, own?)));
        let layouts = own.chain(trailer::layouts());
        let readings = layouts.filter_map(|(suite, len)| Trailer::read(packet, suite, len));
        let readings = readings.filter(|trailer| self.is_for(trailer.mki));
        let likely = readings.clone().filter(Trailer::is_plausible).find_map(|it| self.open_as(packet, &it));
        likely.or_else(|| readings.filter(|it| !it.is_plausible()).find_map(|it| self.open_as(packet, &it)))
    }

    /// Whether a packet with this MKI may be under this key. The MKI of a group has the sender's id after the key's.
    pub fn is_for(&self, mki: &[u8]) -> bool {
        mki.is_empty() || self.mki.as_ref().is_none_or(|own| mki.starts_with(own))
    }

    /// As `open`, for one reading of the trailer.
    pub fn open_as(&self, packet: &[u8], trailer: &Trailer<'_>) -> Option<Vec<u8>> {
        let mut clear = Vec::new();
        self.open_into(packet, trailer, &mut clear).then_some(clear)
    }

    /// As `open_as`, but appends the clear packet to `all`, and says whether there was one.
    pub fn open_into(&self, packet: &[u8], trailer: &Trailer<'_>, all: &mut Vec<u8>) -> bool {
        let protected = &packet[..trailer.offset];
        let clear_len = match rtcp::app_name(protected).and_then(Protocol::from_name) {
            _ if !trailer.is_encrypted() => protected.len(),
            // Some senders leave the name in clear.
            Some(_) => HEADER_LEN,
            None => CLEAR_LEN,
        };
        let header = &protected[..clear_len];
        let start = all.len();
        all.extend_from_slice(protected);
        let opened = match trailer.suite {
            Suite::Gcm => self.open_gcm(header, &mut all[start..], trailer),
            Suite::Hmac => self.open_hmac(header, &mut all[start..], trailer),
        };
        if opened.is_none() {
            all.truncate(start);
        }
        opened.is_some()
    }

    /// SSRC and index, at the end of the suite's salt and masked with it.
    fn nonce(&self, packet: &[u8], index: u32, suite: Suite) -> [u8; 16] {
        let ssrc = u32::from_be_bytes([packet[4], packet[5], packet[6], packet[7]]);
        let plain = u128::from(ssrc) << 48 | u128::from(index & !E_FLAG);
        (self.salt ^ plain << (8 * (16 - suite.salt_len()))).to_be_bytes()
    }

    fn gcm_nonce(&self, packet: &[u8], index: u32) -> [u8; 12] {
        let [nonce @ .., _, _, _, _] = self.nonce(packet, index, Suite::Gcm);
        nonce
    }

    /// `clear` is the protected packet, and is decrypted in place after the `header`.
    fn open_gcm(&self, header: &[u8], clear: &mut [u8], trailer: &Trailer<'_>) -> Option<()> {
        let associated: SmallVec<[u8; 16]> = header.iter().copied().chain(trailer.word.to_be_bytes()).collect();
        let nonce = self.gcm_nonce(header, trailer.word);
        let body = &mut clear[header.len()..];
        self.gcm().decrypt_inout_detached(&nonce.into(), &associated, body.into(), trailer.tag.try_into().ok()?).ok()
    }

    fn gcm(&self) -> &Aes128Gcm {
        self.gcm.get_or_init(|| Box::new(Aes128Gcm::new(&self.cipher.into())))
    }

    fn open_hmac(&self, header: &[u8], clear: &mut [u8], trailer: &Trailer<'_>) -> Option<()> {
        let mac = Hmac::<Sha1>::new_from_slice(&self.auth).ok()?;
        mac.chain_update(&*clear).chain_update(trailer.word.to_be_bytes()).verify_truncated_left(trailer.tag).ok()?;
        apply_counter_mode(&self.cipher, self.nonce(header, trailer.word, Suite::Hmac), &mut clear[header.len()..]);
        // If the name is in clear, this tag verifies wherever the key stream starts. Only a well-formed result shows
        // that the start was right.
        let is_guess = trailer.is_encrypted() && header.len() > CLEAR_LEN;
        let is_broken = || Packets::new(clear, 0).any(|item| matches!(item, AppPacket::Message(_, Some(_))));
        (!(is_guess && is_broken())).then_some(())
    }

    /// Protects a packet with AEAD_AES_128_GCM.
    #[cfg(test)]
    pub fn seal(&self, packet: &[u8], index: u32) -> Vec<u8> {
        let (header, msg) = packet.split_at(CLEAR_LEN);
        let word = (index | E_FLAG).to_be_bytes();
        let aad = &[header, &word].concat();
        let nonce = self.gcm_nonce(packet, index);
        let mut sealed = msg.to_vec();
        let tag = self.gcm().encrypt_inout_detached(&nonce.into(), aad, sealed.as_mut_slice().into()).unwrap();
        [header, &sealed, &tag, &word, self.mki.as_deref().unwrap_or_default()].concat()
    }
}
