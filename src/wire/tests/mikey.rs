use super::bytes;
use crate::wire::mikey::{self, EncapsulatedKey, KeyMessage};
use data_encoding::{BASE64, BASE64_MIME, BASE64_NOPAD};

/// `map` is the number of sessions, the type of the map, and its entries.
fn message(map: &str) -> Vec<u8> {
    let [initiator, responder] = ["08", "09"].map(|octet| octet.repeat(32));
    let [to_responder, to_self] = ["aa", "bb"].map(|octet| octet.repeat(273));
    bytes(&format!(
        "011a0501 2a000001 {map}  0b00 ec898da800000000  0e04 01020304  0e0801 0020 {initiator}
         0e0901 0020 {responder}  0a0601 0003 6b6d73  150000 0003 000106  1a07 0002 4300
         150102 0111 {to_responder}  0406 0116 000102 0111 {to_self}  2002 abcd"
    ))
}

fn expected() -> KeyMessage {
    let encapsulated_keys =
        [(9, 0xaa), (8, 0xbb)].map(|(uid, it)| EncapsulatedKey { recipient: Some([uid; 32]), sakke: [it; 273] });
    KeyMessage { id: 0x2a00_0001, rand: vec![1, 2, 3, 4], encapsulated_keys: encapsulated_keys.into() }
}

#[test]
fn each_type_of_session_map_is_passed_over() {
    for map in ["0001", "0002", "0200 00cafebabe00000000 00cafebabf00000000", "0102 06 00 81 00 0002abcd 04 2a000001"] {
        assert_eq!(mikey::parse(&message(map)), Some(expected()), "{map}");
    }
}

#[test]
fn a_cut_message_gives_what_it_has() {
    let whole = message("0001");
    for len in 0..whole.len() {
        assert_eq!(mikey::parse(&whole[..len]).map(|it| it.rand), (len >= 26).then(|| vec![1, 2, 3, 4]), "{len}");
    }
}

#[test]
fn messages_are_found_in_binary_and_in_base64() {
    let whole = message("0001");
    assert_eq!(mikey::find(&whole), [expected()]);
    for text in [BASE64, BASE64_NOPAD, BASE64_MIME].map(|code| code.encode(&whole)) {
        assert_eq!(mikey::find(text.as_bytes()), [expected()]);
        let twice = format!("s=ARound\r\na=key-mgmt:mikey {text}\r\na=x <GKTP>{text}</GKTP>");
        assert_eq!(mikey::find(twice.as_bytes()), [expected(), expected()]);
        assert_eq!(mikey::find(twice.repeat(100).replace("ARound", "").as_bytes()).len(), 64);
    }
}
