//! Which key a packet asks for, and why it stayed closed.

use crate::wire::trailer::Purpose;
use std::fmt;

/// Why no key opened a packet, from the farthest from success to the nearest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Obstacle {
    #[default]
    NoKeys,
    /// The config's keys are all for other ids.
    OtherIds,
    /// A key needs the MIKEY message, and none has come.
    NoMessage,
    /// The MIKEY message is encrypted to someone whose KMS key is not given.
    OtherRecipient,
    /// None of the keys in the config, of which there are this many, fits.
    NoFit(usize),
    /// The MIKEY message may have been dropped, since only this many are kept.
    TooManyMessages(usize),
    /// The budget for trying keys is spent.
    TooMuchWork,
}

/// The key that a packet is protected with, and why it is not at hand. The text gives away no secret.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct MissingKey {
    /// The start of the MKI.
    pub(super) id: Option<u32>,
    pub(super) purpose: Option<Purpose>,
    pub(super) is_encrypted: bool,
    pub(super) obstacle: Obstacle,
}

impl fmt::Display for MissingKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let how = if self.is_encrypted { "protected" } else { "authenticated" };
        write!(f, "This flow is {how} by SRTCP")?;
        if let Some(id) = self.id {
            write!(f, " under the {} with id {id:08x}", self.purpose.map_or("key", Purpose::name))?;
        }
        match self.obstacle {
            Obstacle::NoKeys => write!(f, "; give its key under [[keys]] in the config"),
            Obstacle::OtherIds => write!(f, ", and the config has keys for other ids only"),
            Obstacle::NoMessage => write!(
                f,
                ", whose MIKEY message does not come before it in the capture; capture the registration too, or give \
                 the key with its id and rand"
            ),
            Obstacle::OtherRecipient => write!(f, ", whose MIKEY message is for none of the users in the KMS file"),
            Obstacle::NoFit(count) => {
                let keys = if count == 1 { "key" } else { "keys" };
                let outcome = if self.is_encrypted { "fit" } else { "verify its tag" };
                write!(f, ", and the config's {count} {keys} did not {outcome}")
            }
            Obstacle::TooManyMessages(limit) => {
                write!(f, ", and only the first {limit} MIKEY messages were kept; give the key with its id and rand")
            }
            Obstacle::TooMuchWork => {
                write!(f, ", and the limit on trying keys was reached; give the key with its id and rand")
            }
        }
    }
}
