//! Tells what a file is by its content, and undoes compression.
//!
//! A file that is beyond a limit here is refused as unreadable.

use super::frame::Error;
use std::io::{self, Cursor, Read};

/// The largest window that zstd or xz may ask for: 128 MiB covers `zstd --ultra -22`, `--long` and `xz -9`.
const MAX_WINDOW_LOG: u32 = 27;
/// Layers of compression inside compression.
const MAX_LAYERS: usize = 3;
const MAGIC_LEN: u64 = 24;

pub type ByteSource<'a> = Box<dyn Read + 'a>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Container {
    Pcap,
    Pcapng,
}

impl Container {
    /// By the first four octets of a file that is not compressed.
    pub fn of(head: &[u8]) -> Option<Self> {
        const PCAP: [u32; 3] = [0xa1b2_c3d4, 0xa1b2_3c4d, 0xa1b2_cd34];
        match u32::from_be_bytes(*head.first_chunk()?) {
            0x0a0d_0d0a => Some(Self::Pcapng),
            magic => (PCAP.contains(&magic) || PCAP.contains(&magic.swap_bytes())).then_some(Self::Pcap),
        }
    }
}

/// The container of a capture, and its uncompressed bytes from the first on.
pub fn open(mut source: ByteSource<'_>) -> Result<(Container, ByteSource<'_>), Error> {
    for _ in 0..=MAX_LAYERS {
        let mut head = Vec::new();
        source.by_ref().take(MAGIC_LEN).read_to_end(&mut head).map_err(explain)?;
        let whole = Cursor::new(head.clone()).chain(source);
        if let Some(container) = Container::of(&head) {
            return Ok((container, Box::new(whole)));
        }
        source = match head[..] {
            [0x1f, 0x8b, ..] => Box::new(flate2::read::MultiGzDecoder::new(whole)),
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                let mut decoder = zstd::Decoder::new(whole)?;
                decoder.window_log_max(MAX_WINDOW_LOG)?;
                Box::new(decoder)
            }
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
                let limit_kib = (1 << (MAX_WINDOW_LOG - 10)) + 1024;
                Box::new(lzma_rust2::XzReader::new_mem_limit(io::BufReader::new(whole), true, limit_kib))
            }
            _ => return Err(Error::NotACapture(identify(&head))),
        };
    }
    Err(Error::NotACapture("it is compressed more than 3 times over"))
}

/// Names the limit where a decompressor only says that it lacks memory.
pub fn explain(error: io::Error) -> io::Error {
    if error.kind() == io::ErrorKind::OutOfMemory || error.to_string().contains("too much memory") {
        io::Error::other("the compression window is above the limit of 128 MiB; decompress the file and pipe it in")
    } else {
        error
    }
}

/// Says what a file is that is no capture, and what to do about it.
fn identify(head: &[u8]) -> &'static str {
    let is_text = |bytes: &[u8]| bytes.iter().all(|b| b.is_ascii_graphic() || b.is_ascii_whitespace());
    match head {
        [] => "the file is empty",
        [b'P', b'K', 3 | 5 | 7, ..] => "it is a zip archive; unpack it and check the captures inside",
        [b'7', b'z', 0xbc, 0xaf, ..] => "it is a 7z archive; unpack it and check the captures inside",
        [b'B', b'Z', b'h', ..] => "it is compressed with bzip2; pipe it in through bzcat",
        [0x04, 0x22, 0x4d, 0x18, ..] => "it is compressed with lz4; pipe it in through lz4cat",
        [b's', b'n', b'o', b'o', b'p', 0, ..] => "it is a snoop capture; convert it with editcap",
        [b'G', b'M', b'B', b'U', ..] => "it is a Network Monitor capture; convert it with editcap",
        _ if head.starts_with(b"version https://git-lfs") => "it is a Git LFS pointer; run git lfs pull",
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => {
            "it is UTF-16 text: an export, or a capture spoilt by PowerShell's `>`; save it as pcap or pcapng"
        }
        _ if head.starts_with(b"\xef\xbb\xbf") || is_text(head) => {
            "it is text, perhaps a Wireshark export; save the packets as pcap or pcapng"
        }
        _ => "it starts like neither pcap nor pcapng, plain or in gzip, zstd or xz",
    }
}
