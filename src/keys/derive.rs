//! From a CSK or its like to an SRTCP master key: RFC 3830, 4.1.3, with the PRF-HMAC-SHA-256 of RFC 6043.

use crate::wire::trailer::Purpose;
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

/// A key as MIKEY carries it.
pub type Tgk = [u8; 16];

const MASTER_KEY: u32 = 0x2ad0_1c64;
const MASTER_SALT: u32 = 0x39a2_c14b;

fn hmac(key: &Tgk, parts: &[&[u8]]) -> [u8; 32] {
    let mac = Hmac::<Sha256>::new_from_slice(key).expect("HMAC takes a key of any length");
    parts.iter().fold(mac, |mac, part| mac.chain_update(part)).finalize().into_bytes().into()
}

/// The master key, and the longest master salt.
pub fn master(key: &Tgk, cs_id: u8, csb_id: u32, rand: &[u8]) -> ([u8; 16], [u8; 14]) {
    let prf = |constant: u32| {
        let label = [&constant.to_be_bytes()[..], &[cs_id], &csb_id.to_be_bytes(), rand].concat();
        hmac(key, &[&hmac(key, &[&label]), &label])
    };
    let key = prf(MASTER_KEY);
    let salt = prf(MASTER_SALT);
    (std::array::from_fn(|index| key[index]), std::array::from_fn(|index| salt[index]))
}

/// Every CS-ID in use, the usual ones of a kind of key first. Not all are confirmed, and a wrong one does no harm.
pub fn cs_ids(purpose: Option<Purpose>) -> [u8; 10] {
    match purpose {
        Some(Purpose::Gmk) => [4, 6, 0, 1, 7, 5, 2, 3, 8, 9],
        Some(Purpose::Pck) => [0, 1, 6, 4, 7, 2, 3, 5, 8, 9],
        Some(Purpose::Musik) => [7, 6, 4, 0, 1, 9, 8, 5, 2, 3],
        _ => [6, 7, 4, 0, 1, 8, 9, 5, 2, 3],
    }
}

/// The GUK-ID: the id of a group key for one user (TS 33.180, F.1.3).
pub fn user_key_id(key: &Tgk, id: u32, user: &str) -> u32 {
    let [.., a, b, c, d] = hmac(key, &[&[0x50], user.as_bytes(), &(user.len() as u16).to_be_bytes()]);
    id ^ u32::from_be_bytes([a, b, c, d]) & 0x0fff_ffff
}
