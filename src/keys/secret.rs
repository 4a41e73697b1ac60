//! The keys that a user can give.

use super::derive::Tgk;
use super::sakke::ReceiverSecretKey;
use crate::wire::srtcp::SrtcpKey;

/// One key of the config. The `Debug` form shows nothing of it.
#[derive(Clone)]
pub enum Secret {
    Master(SrtcpKey),
    Traffic(TrafficKey),
    Receiver(Box<ReceiverSecretKey>),
}

/// A CSK, GMK, PCK or their like. What is not given here is taken from the capture.
#[derive(Clone, Default)]
pub struct TrafficKey {
    pub key: Tgk,
    pub id: Option<u32>,
    pub rand: Option<Vec<u8>>,
    /// The MCPTT IDs of those who send under a GMK.
    pub users: Vec<String>,
}

impl TrafficKey {
    /// Whether a packet with this MKI may be under this key.
    pub(super) fn is_for(&self, mki: &[u8]) -> bool {
        mki.is_empty() || self.id.is_none_or(|id| mki.starts_with(&id.to_be_bytes()))
    }
}

impl std::fmt::Debug for Secret {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Key(..)")
    }
}
