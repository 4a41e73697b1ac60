//! Keys, MIKEY messages and protected packets for tests.
//!
//! The long values come from a separate implementation of RFC 6508 in Python, which encrypts without a pairing.

use super::derive;
use crate::wire::srtcp::SrtcpKey;

pub const KEY: [u8; 16] = [0x5a; 16];
pub const RAND: [u8; 16] = [0x11; 16];
pub const UID: [u8; 32] = [0x99; 32];
/// The receiver secret key of `UID`.
pub const RSK: &str = "
    04992cf436954a3c58be542edcb80e2f6d01634548bf8e761b89300501ee96b492e485cbc5c26690de4699335f030f2b9e2bd6ca3de3cb40
    9d60e0d6448275752a962352333efc5e572c0ae1acc39464aa679168a974c4dd18b191ff843ce2298040028e0dc37ac6735bc00a4a3a924f
    586b0b7a7441bd821243d100a7d54ec9033a69b2720ab8465befcb437ca5fa67c405b89927450d450a2030a1735f6a8d3ff625f651decec7
    e81bf3a9bd18a6051712b60a9baf4bc466c228ca412dae1b912a38ed9dcc0d24a1a02805297d1c73a9ed96474a15e5033f818a9d459185b5
    a28408fcf9188c1c9f98d4030ca2be135e0fa824024778db0293f9f9540f9d6863";
/// `RSK` under a transport key whose octets are all 0x77.
pub const WRAPPED: &str = "
    8b7d9e65ee05a08173a3c95c07bcebff9ca4d7508733350c0a750bd8bbadfe3d62fa1ec49648257921b777edca662d2ba6c8a679e0339086
    1fcd33d99b808fb743cc2c6c48cc11584573b62a2d9f34bbf8d0708c578deb618a3ed0d5e725196f8bdccc540ec491a00c87ab92573fe3a8
    a7370632147ab620b57323e21287a3c2b93f65ebf4f34ef1b95465486b630fb8496ef6242976090dd9559afbffce96c81164b43e6c59c3c4
    a7ab01ad0b8a19959e0587022bfc498e34e6c8e8f461c9de5214f0f2c5f971ff7cbfe62b8cf1ac1ec023aa277e0b3767507eb5e6f7d8706b
    774881a02cd04e600332b4be35732c1594e639a817af17c28c54a1948dca7c6572b31ff2c870800ac7352bfa2e3809b4";
/// `KEY`, encrypted to `UID`.
const SAKKE: &str = "
    040b118011470e14aecc79e763d73dfd817fdabf3a87bdf73e70a3effc6ba666879c523f35a07c3f25c6b4e54bdf1ebc8cf8d87f15972c8c
    e2208f9c425686a43eaff8a742b416c679cc09cdbf3b2f957ce437b05797bc1cba9db82e31e85425bd67f5476dd506bfed90a343af15370c
    183dae1cbb84757c177b88e8802614b41a7691e0fb60357b990e1b6fdb811625bb95069ee558f82741c02a8b574aaf6da4bce6109e558896
    593979ffb309b07b95332ebf0d7e9bd878c2145216fb64139621a2b9bbaf1e03ecdbeac4224ef4de4ebccc4912a1c431e820f95d79ed1ba6
    e364ddc96639cc63ac1c0879bbda100ba4cd4b8b8cbe3fbbf74abbdc2c7cc58d21439200e2904441d8e17090cb66e15093";

pub fn bytes(digits: &str) -> Vec<u8> {
    hex::decode(digits.split_whitespace().collect::<String>()).unwrap()
}

/// An I_MESSAGE that carries `KEY`.
pub fn key_message(id: u32, rand: &[u8], recipient: [u8; 32]) -> Vec<u8> {
    let header = [&[1, 26, 11, 1][..], &id.to_be_bytes(), &[0, 1, 14, rand.len() as u8], rand].concat();
    [&header[..], &[26, 9, 1, 0, 32], &recipient, &[4, 1, 2, 1, 17], &bytes(SAKKE), &[0x20, 1, 0]].concat()
}

/// The SRTCP key that `KEY` gives, for packets with this MKI.
pub fn srtcp_key(cs_id: u8, csb_id: u32, rand: &[u8], mki: &str) -> SrtcpKey {
    let (key, salt) = derive::master(&KEY, cs_id, csb_id, rand);
    SrtcpKey::new(&key, &salt[..12], Some(bytes(mki)))
}

/// The answer of a KMS, with a key set for each UID and content of `UserDecryptKey`.
pub fn kms_answer(sets: &[([u8; 32], &str)]) -> String {
    let set = |(uid, key): &([u8; 32], &str)| {
        let uid = hex::encode_upper(uid);
        format!("<k:KmsKeySet><k:UserID>{uid}</k:UserID><k:UserDecryptKey>{key}</k:UserDecryptKey></k:KmsKeySet>")
    };
    let sets: String = sets.iter().map(set).collect();
    format!("<?xml version='1.0'?>\n<k:KmsKeyProv xmlns:k='urn:3gpp:ns:mcsecKMSInterface:1.0'>{sets}</k:KmsKeyProv>")
}
