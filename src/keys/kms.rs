//! The key sets in the XML that a KMS gives a user (TS 33.180).

use super::sakke::{POINT_LEN, ReceiverSecretKey};
use crate::wire::base64;
use aes_kw::{KeyInit, KwAes256};
use roxmltree::{Document, Node, ParsingOptions};

/// The XML parser recurses into elements. A key set has some tens of nodes.
const MAX_NODES: u32 = 16_384;
const STACK: usize = 64 << 20;
/// A point padded to whole blocks of eight octets, and the block that key wrap adds.
const WRAPPED_LEN: usize = POINT_LEN.next_multiple_of(8) + 8;

/// Why a KMS file cannot be used. The text gives away nothing of the file's content.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum KmsFileError {
    #[error("is not well-formed XML at its line {0}")]
    NotXml(u32),
    #[error("has more than {MAX_NODES} XML nodes")]
    TooLarge,
    #[error("could not be read for lack of memory")]
    NoMemory,
    #[error("has no UserDecryptKey; it should be the answer to a key provisioning request")]
    NoKey,
    #[error("has a UserDecryptKey that is wrapped; give `transport_key` too")]
    Wrapped,
    #[error("has a UserDecryptKey that `transport_key` does not unwrap")]
    WrongTransportKey,
    #[error("has a UserDecryptKey that is no point of the SAKKE curve")]
    NoPoint,
}

/// Every `UserDecryptKey`, each with the `UserID` beside it.
pub fn receivers(xml: &str, transport_key: Option<&[u8; 32]>) -> Result<Vec<ReceiverSecretKey>, KmsFileError> {
    std::thread::scope(|scope| {
        let reader = std::thread::Builder::new().stack_size(STACK).spawn_scoped(scope, || read(xml, transport_key));
        reader.map_err(|_| KmsFileError::NoMemory)?.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

fn read(xml: &str, transport_key: Option<&[u8; 32]>) -> Result<Vec<ReceiverSecretKey>, KmsFileError> {
    let options = ParsingOptions { nodes_limit: MAX_NODES, ..Default::default() };
    let document = Document::parse_with_options(xml.trim(), options).map_err(|error| match error {
        roxmltree::Error::NodesLimitReached => KmsFileError::TooLarge,
        _ => KmsFileError::NotXml(error.pos().row),
    })?;
    let receiver = |node: Node<'_, '_>| {
        let uid = node.parent().and_then(|set| set.children().find(is_named("UserID")));
        let mut key = octets(node.descendants().find(is_named("CipherValue")).unwrap_or(node));
        if key.len() == WRAPPED_LEN {
            let cipher = KwAes256::new(transport_key.ok_or(KmsFileError::Wrapped)?.into());
            let mut plain = [0; WRAPPED_LEN];
            key =
                cipher.unwrap_key(&key, &mut plain).map_err(|_| KmsFileError::WrongTransportKey)?[..POINT_LEN].to_vec();
        }
        ReceiverSecretKey::new(&key, uid.and_then(|uid| octets(uid).try_into().ok())).ok_or(KmsFileError::NoPoint)
    };
    let all: Vec<_> =
        document.descendants().filter(is_named("UserDecryptKey")).map(receiver).collect::<Result<_, _>>()?;
    if all.is_empty() { Err(KmsFileError::NoKey) } else { Ok(all) }
}

fn is_named(name: &str) -> impl Fn(&Node<'_, '_>) -> bool {
    move |node| node.tag_name().name().eq_ignore_ascii_case(name)
}

/// The text of an element, as hexadecimal or else as base64.
fn octets(node: Node<'_, '_>) -> Vec<u8> {
    let texts = node.descendants().filter(Node::is_text).filter_map(|it| it.text());
    let text: String = texts.flat_map(str::split_whitespace).collect();
    hex::decode(text.trim_start_matches("0x")).unwrap_or_else(|_| base64::decode_start(text.as_bytes()).0)
}
