//! What SRTCP appends to a packet: the E flag with the index, an MKI and a tag.

use super::rtcp;

pub const INDEX_LEN: usize = 4;
pub const E_FLAG: u32 = 1 << 31;
/// A key id of TS 33.180, the two ids of a group key, or none.
pub const MKI_LENS: [usize; 3] = [4, 8, 0];
/// The start of a packet that is never encrypted.
pub const CLEAR_LEN: usize = 8;
/// Floor control never comes near this index; random bytes pass it once in 2048 times.
const PLAUSIBLE_INDEX: u32 = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Suite {
    /// AEAD_AES_128_GCM of RFC 7714: tag, index, MKI.
    Gcm,
    /// AES_CM_128_HMAC_SHA1_80 of RFC 3711: index, MKI, tag.
    Hmac,
}

impl Suite {
    pub const ALL: [Self; 2] = [Self::Gcm, Self::Hmac];

    pub fn trailer_len(self, mki_len: usize) -> usize {
        INDEX_LEN + mki_len + if self == Self::Gcm { 16 } else { 10 }
    }

    pub fn salt_len(self) -> usize {
        if self == Self::Gcm { 12 } else { 14 }
    }
}

/// Each suite with each usual length of the MKI. No two have the same size.
pub fn layouts() -> impl Iterator<Item = (Suite, usize)> + Clone {
    const SUITES: usize = Suite::ALL.len();
    (0..SUITES * MKI_LENS.len()).map(|index| (Suite::ALL[index % SUITES], MKI_LENS[index / SUITES]))
}

pub fn is_trailer_len(len: usize) -> bool {
    layouts().any(|(suite, mki_len)| suite.trailer_len(mki_len) == len)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Trailer<'a> {
    pub suite: Suite,
    /// Where the trailer starts in the datagram.
    pub offset: usize,
    /// The E flag and the index.
    pub word: u32,
    pub mki: &'a [u8],
    pub tag: &'a [u8],
}

impl<'a> Trailer<'a> {
    /// The end of a datagram, read in one layout.
    pub fn read(datagram: &'a [u8], suite: Suite, mki_len: usize) -> Option<Self> {
        let offset = datagram.len().checked_sub(suite.trailer_len(mki_len)).filter(|&it| it >= CLEAR_LEN)?;
        let bytes = &datagram[offset..];
        let (tag, rest) = match suite {
            Suite::Gcm => bytes.split_at(bytes.len() - INDEX_LEN - mki_len),
            Suite::Hmac => (&bytes[INDEX_LEN + mki_len..], &bytes[..INDEX_LEN + mki_len]),
        };
        let (&word, mki) = rest.split_first_chunk()?;
        Some(Self { suite, offset, word: u32::from_be_bytes(word), mki, tag })
    }

    /// The trailer that a datagram has, as far as that can be told without a key.
    pub fn find(datagram: &'a [u8]) -> Option<Self> {
        Self::guess(datagram).filter(Self::is_plausible)
    }

    /// As `find`; or else whatever has the size of a trailer, for a key to decide.
    pub fn guess(datagram: &'a [u8]) -> Option<Self> {
        let rest = rtcp::after_packets(datagram);
        if rest.is_empty() {
            return None;
        }
        let readable = datagram.len() - rest.len();
        let read = |(suite, mki_len)| Self::read(datagram, suite, mki_len);
        let exact = layouts().find(|(suite, mki_len)| suite.trailer_len(*mki_len) == rest.len()).and_then(read);
        if exact.is_some_and(|it| it.is_encrypted() && it.is_plausible()) {
            return exact;
        }
        let readings = layouts().filter_map(read);
        // Encryption hides the lengths of all packets but the first.
        let fits = |it: &Self| {
            it.offset == readable
                || it.offset > readable && it.offset.is_multiple_of(4) && it.is_encrypted() && it.is_plausible()
        };
        readings.filter(fits).max_by_key(|it| (it.is_plausible(), it.is_encrypted(), it.offset == readable))
    }

    pub fn is_encrypted(&self) -> bool {
        self.word & E_FLAG != 0
    }

    /// Whether the index is small enough and the tag is not all zeros, as padding would be.
    pub fn is_plausible(&self) -> bool {
        self.word & !E_FLAG < PLAUSIBLE_INDEX && self.tag.iter().any(|&octet| octet != 0)
    }

    /// What the MKI is for, if it has the form of a TS 33.180 key id.
    pub fn purpose(&self) -> Option<Purpose> {
        Purpose::ALL.get(usize::from(self.mki.first()? >> 4)).copied()
    }
}

/// The kinds of key, by the top four bits of a key id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Gmk,
    Pck,
    Csk,
    Spk,
    Mkfc,
    Mscck,
    Musik,
}

impl Purpose {
    pub const ALL: [Self; 7] = [Self::Gmk, Self::Pck, Self::Csk, Self::Spk, Self::Mkfc, Self::Mscck, Self::Musik];

    pub fn name(self) -> &'static str {
        ["GMK", "PCK", "CSK", "SPK", "MKFC", "MSCCK", "MuSiK"][self as usize]
    }

    /// Whether keys of this kind protect speech. The others protect control traffic alone.
    pub fn protects_speech(self) -> bool {
        matches!(self, Self::Gmk | Self::Pck)
    }
}
