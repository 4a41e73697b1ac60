use super::bytes;
use crate::wire::srtcp::{Key, Outline, derive, is_clear_trailer, outline};

/// RFC 3711, B.3.
const MASTER_KEY: &str = "e1f97a0d3e018be0d64fa32c06de4139";
const MASTER_SALT: &str = "0ec675ad498afeebb6960b3aabe6";

/// RFC 7714, 17.1.
const REPORT: &str = "81c8000d 4d617273 4e545031 4e545032 52545020 0000042a 0000e930 4c756e61
                      deadbeef deadbeef deadbeef deadbeef deadbeef";
const SEALED_REPORT: &str = "81c8000d 4d617273 63e94885 dcdab67c a727d766 2f6b7e99 7ff5c0f7 6c06f32d c676a5f1
                             730d6fda 4ce09b46 86303ded 0bb9275b c84aa458 96cf4d2f c5abf872 45d9eade 800005d4";

/// A Floor Idle under the master key above, at index 9. The RFCs have no vector from master key to packet, nor any
/// for SRTCP with HMAC; these were computed with Python's `cryptography`. `{}` is the place of the MKI.
const IDLE: &str = "85cc0003 53535353 4d435054 08020007";
const IDLE_HMAC: &str = "85cc0003 53535353 678d7550 6decdb02 80000009 {} b40fccc48f7a39d87c50";
const IDLE_GCM: &str = "85cc0003 53535353 3e7dc5c8 42b5e7fb 11a860e4 cfd239c2 0fee9d57 d6e8d854 80000009 {}";

fn array<const N: usize>(digits: &str) -> [u8; N] {
    bytes(digits).try_into().unwrap()
}

/// Each suite with the length of its salt.
const SUITES: [(&str, usize); 2] = [(IDLE_HMAC, 14), (IDLE_GCM, 12)];

fn key(salt_len: usize, mki: Option<&str>) -> Key {
    Key::new(&array(MASTER_KEY), &bytes(MASTER_SALT)[..salt_len], mki.map(bytes))
}

#[test]
fn key_derivation_matches_rfc_3711() {
    let (key, salt) = (array(MASTER_KEY), bytes(MASTER_SALT));
    assert_eq!(derive::<16>(&key, &salt, 0), array("c61e7a93744f39ee10734afe3ff7a087"));
    assert_eq!(derive::<20>(&key, &salt, 1), array("cebe321f6ff7716b6fd4ab49af256a156d38baa4"));
    assert_eq!(derive::<14>(&key, &salt, 2), array("30cbbc08863d8c85d49db34a9ae1"));
}

#[test]
fn gcm_matches_rfc_7714() {
    let key = Key::derived(array("000102030405060708090a0b0c0d0e0f"), [0; 20], *b"Quid pro quo\0\0", None);
    assert_eq!(key.open(&bytes(SEALED_REPORT)), Some(bytes(REPORT)));
    assert_eq!(key.seal(&bytes(REPORT), 0x5d4), bytes(SEALED_REPORT));
}

#[test]
fn both_suites_open_with_and_without_an_mki() {
    for (template, salt_len) in SUITES {
        for (configured, on_the_wire, fits) in [
            (None, "", true),
            (None, "2a000001", true),
            (Some("2a000001"), "2a000001", true),
            (Some("2a000001"), "", true),
            (Some("2a0000010a000002"), "2a0000010a000002", true),
            (Some("2a000002"), "2a000001", false),
        ] {
            let opened = key(salt_len, configured).open(&bytes(&template.replace("{}", on_the_wire)));
            assert_eq!(opened, fits.then(|| bytes(IDLE)), "{template} {configured:?} {on_the_wire}");
        }
    }
}

#[test]
fn nothing_opens_under_another_key_or_after_any_change() {
    for (template, salt_len) in SUITES {
        let (packet, key) = (bytes(&template.replace("{}", "")), key(salt_len, None));
        assert_eq!(Key::new(&[7; 16], &bytes(MASTER_SALT)[..salt_len], None).open(&packet), None);
        for index in 0..packet.len() {
            let mut changed = packet.clone();
            changed[index] ^= 1;
            assert_eq!((key.open(&changed), key.open(&packet[..index])), (None, None), "at {index}");
        }
    }
}

#[test]
fn the_outline_needs_no_key() {
    for (template, _) in SUITES {
        for mki in ["", "2a000001"] {
            let expected = Outline { first: 0x85, ssrc: 0x5353_5353, has_trailer: true, has_key_id: !mki.is_empty() };
            assert_eq!(outline(&bytes(&template.replace("{}", mki)), 0), Some(expected));
        }
    }
    assert_eq!(outline(&bytes(IDLE), 0), None);
    assert_eq!(outline(&bytes(SEALED_REPORT), 0), None);
}

#[test]
fn a_trailer_without_the_e_flag_follows_a_readable_message() {
    assert!(is_clear_trailer(&bytes("841dd968 3dd78ec9 2ae58790 125f62b3 000005d4")));
    assert!(!is_clear_trailer(&bytes("841dd968 3dd78ec9 2ae58790 125f62b3 800005d4")));
    assert!(!is_clear_trailer(&[0; 20]));
}
