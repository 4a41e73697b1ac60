use super::kms::{self, KmsFileError};
use super::messages::MAX_KEY_MESSAGES;
use super::missing::Obstacle;
use super::samples::*;
use super::search::{BUDGET, PAIRING_COST};
use super::{Keyring, Opened, ReceiverSecretKey, Secret, TrafficKey, derive};
use crate::wire::mikey;
use crate::wire::srtcp::SrtcpKey;

const IDLE: &str = "85cc0003 53535353 4d435054 08020007";
const ID: u32 = 0x2a00_0001;
/// `IDLE` under `KEY` as a CSK: in counter mode, and authenticated only. Computed with Python's `cryptography`.
const CSK_HMAC: &str = "85cc0003 53535353 67346ce7 01048e0c 80000009 2a000001 78b3912e 817896d5 8fa8";
const CSK_SIGNED: &str = "85cc0003 53535353 4d435054 08020007 6461a5b7 baec1ea9 96b2f299 d5c018bb 00000009 2a000001";

struct Ring(Keyring, Vec<Secret>);

impl Ring {
    fn of(secrets: impl IntoIterator<Item = Secret>) -> Self {
        Self(Keyring::default(), secrets.into_iter().collect())
    }

    fn learn(&mut self, id: u32, rand: &[u8], recipient: [u8; 32]) {
        self.0.learn(&self.1, &[mikey::parse(&key_message(id, rand, recipient)).unwrap()]);
    }

    /// With what it appends.
    fn open(&mut self, packet: &[u8]) -> (Opened, Vec<u8>) {
        let mut all = b"earlier".to_vec();
        let opened = self.0.open(&self.1, packet, &mut all);
        (opened, all.strip_prefix(b"earlier").unwrap().to_vec())
    }

    /// What keeps `IDLE` closed, if anything does.
    fn obstacle(&mut self, packet: &[u8]) -> Option<Obstacle> {
        (self.open(packet) != (Opened::Clear, bytes(IDLE))).then(|| self.0.missing_key(&self.1, packet).obstacle)
    }
}

fn sealed(session: u8, bundle: u32, rand: &[u8], mki: &str) -> Vec<u8> {
    srtcp_key(session, bundle, rand, mki).seal(&bytes(IDLE), 1)
}

fn under_csk(id: u32) -> Vec<u8> {
    sealed(6, id, &RAND, &format!("{id:08x}"))
}

fn traffic(key: [u8; 16], id: Option<u32>, rand: Option<[u8; 16]>) -> Secret {
    Secret::Traffic(TrafficKey { key, id, rand: rand.map(Vec::from), users: Vec::new() })
}

fn receiver(uid: Option<[u8; 32]>) -> Secret {
    Secret::Receiver(Box::new(ReceiverSecretKey::new(&bytes(RSK), uid).unwrap()))
}

/// The test values of openMCX and of Streamwide's sw_mikey_sakke.
#[test]
fn derivation_matches_published_values() {
    let key = std::array::from_fn(|index| index as u8);
    let rand = bytes("101112131415161718191a1b1c1d1e1f");
    for (session, expected) in [
        (6, "cc8b19f831d29ca809e4571918e91efa 043ac01787e3e6661a0a63b4"),
        (8, "51347d6b7ad6c6417991967bc7a571f0 615770888a6f4e7af08a037a"),
    ] {
        let (master, salt) = derive::master(&key, session, 0x2000_0001, &rand);
        assert_eq!([&master, &salt[..12]].concat(), bytes(expected));
    }
    let gmk = bytes("07d1a1677ac36d8e81620484689b3c2d").try_into().unwrap();
    assert_eq!(derive::user_key_id(&gmk, 0x0df9_bc39, "sip:alice@streamwide.com"), 0x06a1_2aea);
}

#[test]
fn sakke_gives_the_key_and_refuses_what_is_off_the_curve() {
    let receiver = ReceiverSecretKey::new(&bytes(RSK), None).unwrap();
    let mut encapsulated = mikey::parse(&key_message(ID, &RAND, UID)).unwrap().encapsulated_keys.remove(0);
    assert_eq!(receiver.open(&encapsulated), Some(KEY));
    // The point (0, 0) is on the curve and has order 2.
    let small = [&[4][..], &[0; 256]].concat();
    assert_eq!(ReceiverSecretKey::new(&small, None).unwrap().open(&encapsulated), None);
    encapsulated.sakke[9] ^= 1;
    assert_eq!(receiver.open(&encapsulated), None);
    assert!(
        ReceiverSecretKey::new(&encapsulated.sakke[..257], None).is_none()
            && ReceiverSecretKey::new(&[4], None).is_none()
    );
}

#[test]
fn a_csk_with_its_rand_needs_no_message() {
    for id in [Some(ID), None] {
        let mut keyring = Ring::of([traffic([1; 16], id, Some(RAND)), traffic(KEY, id, Some(RAND))]);
        for packet in [under_csk(ID), bytes(CSK_HMAC), bytes(CSK_SIGNED)] {
            assert_eq!(keyring.obstacle(&packet), None);
        }
        assert_eq!(keyring.obstacle(&sealed(6, ID, &RAND, "")), id.is_none().then_some(Obstacle::NoFit(2)));
    }
}

#[test]
fn a_bare_key_opens_once_its_message_has_come() {
    for (secret, mki) in [traffic(KEY, None, None), receiver(None), receiver(Some(UID))]
        .iter()
        .flat_map(|it| [(it, "2a000001"), (it, "")])
    {
        let mut keyring = Ring::of([traffic([1; 16], None, None), secret.clone()]);
        let packet = sealed(6, ID, &RAND, mki);
        for _ in 0..20 {
            assert_eq!(keyring.obstacle(&packet), Some(Obstacle::NoMessage));
        }
        keyring.learn(ID, &RAND, UID);
        keyring.learn(ID + 1, &[7; 16], UID);
        assert_eq!(keyring.obstacle(&packet), None);
    }
}

#[test]
fn a_key_may_be_replaced_under_the_same_id() {
    let mut keyring = Ring::of([traffic(KEY, None, None)]);
    for rand in [RAND, [2; 16], RAND] {
        keyring.learn(ID, &rand, UID);
        assert_eq!(keyring.obstacle(&sealed(6, ID, &rand, "2a000001")), None);
    }
}

#[test]
fn each_kind_of_key_has_its_sessions() {
    for (id, cs_ids) in [(0x1000_0001, &[0, 1][..]), (0x3000_0001, &[6]), (0x6000_0001, &[7])] {
        let mut keyring = Ring::of([traffic(KEY, None, None)]);
        keyring.learn(id, &RAND, UID);
        for &session in cs_ids {
            assert_eq!(keyring.obstacle(&sealed(session, id, &RAND, &format!("{id:08x}"))), None);
        }
    }
}

#[test]
fn a_group_key_opens_the_packets_of_other_members() {
    let [own, other] = ["sip:a@b", "sip:c@d"].map(|user| derive::user_key_id(&KEY, 0x0a00_0001, user));
    let long = sealed(4, other, &RAND, &format!("0a000001 {other:08x}"));
    let short = sealed(4, other, &RAND, "0a000001");
    for secret in [traffic(KEY, None, None), traffic(KEY, Some(0x0a00_0001), None), receiver(None)] {
        let mut keyring = Ring::of([secret]);
        keyring.learn(own, &RAND, UID);
        assert_eq!(keyring.obstacle(&long), None);
        assert_eq!(keyring.obstacle(&sealed(4, own, &RAND, "0a000001")), None);
        assert_eq!(keyring.obstacle(&short), Some(Obstacle::NoFit(1)));
    }
    let named = TrafficKey { key: KEY, id: None, rand: Some(RAND.into()), users: vec!["sip:c@d".into()] };
    assert_eq!(Ring::of([Secret::Traffic(named)]).obstacle(&short), None);
}

#[test]
fn a_closed_packet_names_the_key_that_it_wants() {
    let master = |mki| Secret::Master(SrtcpKey::new(&[1; 16], &[2; 12], mki));
    for (secrets, text) in [
        (vec![], "; give its key under [[keys]] in the config"),
        (vec![master(Some(vec![9; 4])), traffic(KEY, Some(9), None)], ", and the config has keys for other ids only"),
        (vec![master(None), traffic([1; 16], None, None)], ", and the config's 2 keys did not fit"),
        (vec![receiver(Some([1; 32]))], ", whose MIKEY message is for none of the users in the KMS file"),
    ] {
        let mut keyring = Ring::of(secrets);
        keyring.learn(ID, &RAND, UID);
        assert_eq!(keyring.open(&under_csk(ID)), (Opened::Unchanged, vec![]));
        let expected = format!("This flow is protected by SRTCP under the CSK with id 2a000001{text}");
        assert_eq!(keyring.0.missing_key(&keyring.1, &under_csk(ID)).to_string(), expected);
    }
}

#[test]
fn a_tag_must_verify_only_where_a_key_may_be_its_own() {
    let mut forged = bytes(CSK_SIGNED);
    forged[15] ^= 1;
    for (id, expected) in [(ID, Opened::Unverified), (ID + 1, Opened::Unchanged)] {
        let mut keyring = Ring::of([traffic(KEY, Some(id), Some(RAND))]);
        assert_eq!(keyring.open(&forged), (expected, vec![]));
    }
}

#[test]
fn messages_that_no_packet_asks_for_cost_no_work_and_are_capped() {
    let mut keyring = Ring::of([receiver(None)]);
    for id in ID..=ID + MAX_KEY_MESSAGES as u32 {
        keyring.learn(ID, &RAND, UID);
        keyring.learn(id, &RAND, UID);
    }
    let last = ID + MAX_KEY_MESSAGES as u32;
    assert_eq!(keyring.obstacle(&under_csk(last - 1)), None);
    assert_eq!(keyring.obstacle(&under_csk(last)), Some(Obstacle::TooManyMessages(MAX_KEY_MESSAGES)));
}

#[test]
fn only_work_that_comes_to_nothing_uses_up_the_budget() {
    let mut keyring = Ring::of([receiver(None), traffic(KEY, Some(0x2b00_0000), Some(RAND))]);
    let count = BUDGET / PAIRING_COST;
    let mut ids = ID..;
    let mut outcome = |rand: [u8; 16]| {
        let id = ids.next().unwrap();
        keyring.learn(id, &rand, UID);
        keyring.obstacle(&under_csk(id))
    };
    for _ in 0..2 * count {
        assert_eq!(outcome(RAND), None);
    }
    assert_eq!(outcome([0; 16]), Some(Obstacle::NoFit(2)));
    for _ in 0..count {
        assert!(outcome([0; 16]).is_some());
    }
    assert_eq!(outcome(RAND), Some(Obstacle::TooMuchWork));
    assert_eq!((keyring.obstacle(&under_csk(ID)), keyring.obstacle(&under_csk(0x2b00_0000))), (None, None));
}

#[test]
fn a_long_flow_without_its_key_leaves_the_budget_to_others() {
    let mut keyring = Ring::of([traffic(KEY, None, None)]);
    keyring.learn(ID, &[0; 16], UID);
    keyring.learn(ID + 1, &RAND, UID);
    let packet = under_csk(ID);
    for _ in 0..BUDGET {
        assert_eq!(keyring.obstacle(&packet), Some(Obstacle::NoFit(1)));
    }
    assert_eq!(keyring.obstacle(&under_csk(ID + 1)), None);
}

#[test]
fn a_kms_file_gives_its_keys_plain_or_wrapped() {
    let in_base64 = data_encoding::BASE64_MIME.encode(&bytes(WRAPPED));
    let wrapped = format!("<EncryptedKey><KeyName>trk</KeyName><CipherValue>{in_base64}</CipherValue></EncryptedKey>");
    for key in [RSK, WRAPPED, &wrapped] {
        let receivers = kms::receivers(&kms_answer(&[([1; 32], RSK), (UID, key)]), Some(&[0x77; 32])).unwrap();
        let encapsulated = mikey::parse(&key_message(ID, &RAND, UID)).unwrap().encapsulated_keys.remove(0);
        assert_eq!(receivers.iter().map(|it| it.may_open(&encapsulated)).collect::<Vec<_>>(), [false, true]);
        assert_eq!(receivers[1].open(&encapsulated), Some(KEY));
    }
}

#[test]
fn a_kms_file_that_cannot_be_used_says_why() {
    for (xml, transport_key, problem) in [
        ("<a>\n</b>".to_owned(), None, KmsFileError::NotXml(2)),
        ("<a>".repeat(1_000_000), None, KmsFileError::TooLarge),
        (kms_answer(&[]), None, KmsFileError::NoKey),
        (kms_answer(&[(UID, "04ff")]), None, KmsFileError::NoPoint),
        (kms_answer(&[(UID, WRAPPED)]), None, KmsFileError::Wrapped),
        (kms_answer(&[(UID, WRAPPED)]), Some(&[1; 32]), KmsFileError::WrongTransportKey),
    ] {
        assert_eq!(kms::receivers(&xml, transport_key).err(), Some(problem));
    }
}
