use super::bytes;
use crate::wire::srtcp::{Outline, SrtcpKey, derive, outline};
use crate::wire::{AppPacket, FramingError, Kind, Packets, Visibility};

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
/// The same with the name left in clear, authenticated only, and after a receiver report.
const NAMED_HMAC: &str = "85cc0003 53535353 4d435054 22cc2503 80000009 {} 1a4b3afc 1250d9a8 2274";
const NAMED_GCM: &str = "85cc0003 53535353 4d435054 7b3c959b b2f310ea c09060db da0460af be4b68d2 80000009 {}";
const SIGNED_HMAC: &str = "85cc0003 53535353 4d435054 08020007 00000009 {} 76ba60af 1ef89c43 cbbd";
const SIGNED_GCM: &str = "85cc0003 53535353 4d435054 08020007 0e1edb11 e30fd1b6 f5b9fd2c a874bf0c 00000009 {}";
const COMPOUND_HMAC: &str = "80c90001 53535353 af022507 36bd8856 e0cc7ec9 ce152efb 80000009 {} b6a90dfc e94be0db 0540";
const COMPOUND_GCM: &str =
    "80c90001 53535353 f6f2959f 19e4b4af 8dbe7909 eabe4759 7a9c82f4 1278c18b a62982f9 0aa3cd7c 80000009 {}";

fn array<const N: usize>(digits: &str) -> [u8; N] {
    bytes(digits).try_into().unwrap()
}

/// Each suite with the length of its salt.
const SUITES: [(&str, usize); 2] = [(IDLE_HMAC, 14), (IDLE_GCM, 12)];

fn key(salt_len: usize, mki: Option<&str>) -> SrtcpKey {
    SrtcpKey::new(&array(MASTER_KEY), &bytes(MASTER_SALT)[..salt_len], mki.map(bytes))
}

#[test]
fn key_derivation_matches_rfc_3711() {
    let key = array(MASTER_KEY);
    let salt = bytes(MASTER_SALT);
    assert_eq!(derive::<16>(&key, &salt, 0), array("c61e7a93744f39ee10734afe3ff7a087"));
    assert_eq!(derive::<20>(&key, &salt, 1), array("cebe321f6ff7716b6fd4ab49af256a156d38baa4"));
    assert_eq!(derive::<14>(&key, &salt, 2), array("30cbbc08863d8c85d49db34a9ae1"));
}

#[test]
fn gcm_matches_rfc_7714() {
    let key = SrtcpKey::derived(array("000102030405060708090a0b0c0d0e0f"), [0; 20], *b"Quid pro quo\0\0", None);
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
            (None, "0a000001 0b000002", true),
            (Some("0a000001"), "0a000001 0b000002", true),
            (Some("07"), "07", true),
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
        let packet = bytes(&template.replace("{}", ""));
        let key = key(salt_len, None);
        assert_eq!(SrtcpKey::new(&[7; 16], &bytes(MASTER_SALT)[..salt_len], None).open(&packet), None);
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
        for mki in ["", "2a000001", "0a000001 0b000002"] {
            let expected =
                Outline { first: Some(0x85), ssrc: 0x5353_5353, has_trailer: true, has_key_id: !mki.is_empty() };
            assert_eq!(outline(&bytes(&template.replace("{}", mki)), 0), Some(expected));
        }
    }
    assert_eq!(outline(&bytes(IDLE), 0), None);
    assert_eq!(outline(&bytes(SEALED_REPORT), 0), None);
}

const MKIS: [&str; 4] = ["", "2a000001", "00000001", "0a000001 0b000002"];

fn messages(payload: &[u8], missing: usize) -> Vec<(Kind, Visibility, Option<FramingError>)> {
    let summary = |item| match item {
        AppPacket::Message(crate::wire::Message { kind, visibility, .. }, fault) => (kind, visibility, fault),
        AppPacket::RelatedProtocol(_) => panic!("no sibling is sent"),
    };
    Packets::new(payload, missing).map(summary).collect()
}

#[test]
fn every_form_opens_and_none_after_a_change() {
    let forms = [
        (NAMED_HMAC, 14),
        (NAMED_GCM, 12),
        (SIGNED_HMAC, 14),
        (SIGNED_GCM, 12),
        (COMPOUND_HMAC, 14),
        (COMPOUND_GCM, 12),
    ];
    for ((template, salt_len), mki) in forms.into_iter().flat_map(|form| MKIS.map(|mki| (form, mki))) {
        let mut packet = bytes(&template.replace("{}", mki));
        let report = if packet[1] == 201 { "80c90001 53535353" } else { "" };
        assert_eq!(key(salt_len, None).open(&packet), Some(bytes(&format!("{report} {IDLE}"))), "{template} {mki}");
        packet[15] ^= 1;
        assert_eq!(key(salt_len, None).open(&packet), None);
    }
}

#[test]
fn without_a_key_the_e_flag_says_whether_the_body_is_readable() {
    let hidden = Visibility::Encrypted;
    let whole = Visibility::Whole;
    for (template, visibility) in [(NAMED_HMAC, hidden), (NAMED_GCM, hidden), (SIGNED_HMAC, whole), (SIGNED_GCM, whole)]
    {
        for mki in MKIS {
            let packet = bytes(&template.replace("{}", mki));
            assert_eq!(messages(&packet, 0), [(Kind::Idle, visibility, None)], "{template} {mki}");
            assert_eq!(messages(&packet[..18], packet.len() - 18), [(Kind::Idle, visibility, None)]);
        }
    }
}

#[test]
fn a_trailer_and_a_second_packet_are_not_taken_for_each_other() {
    let like_rtcp = format!("85cc0003 53535353 4d435054 ffffffff 80c9f00d {} 80000009", "ab".repeat(12));
    assert_eq!(messages(&bytes(&like_rtcp), 0), [(Kind::Idle, Visibility::Encrypted, None)]);
    let like_trailer = format!("{IDLE} 81cc0004 53535353 4d435054 0102001e 00020500");
    assert_eq!(messages(&bytes(&like_trailer), 0), [Kind::Idle, Kind::Granted].map(|it| (it, Visibility::Whole, None)));
    let zeros = [bytes(IDLE), vec![0; 20]].concat();
    assert_eq!(messages(&zeros, 0)[0].2, Some(FramingError::Trailing { offset: 16, count: 20 }));
}

#[test]
fn a_report_may_hide_a_message() {
    for template in [COMPOUND_HMAC, COMPOUND_GCM] {
        for mki in MKIS {
            let found = outline(&bytes(&template.replace("{}", mki)), 0).unwrap();
            assert_eq!((found.first, found.is_plausible()), (None, mki == "2a000001"), "{template} {mki}");
        }
    }
}
