//! The octets of a file or a pipe, through one buffer.

use super::frame::Halt;
use super::source::ByteSource;
use std::io::{self, ErrorKind, Read};
use std::ops::Range;
use std::time::{Duration, Instant};

const FIRST_BUFFER: usize = 16 << 10;
/// Large enough to make system calls cheap, small enough to stay in the processor's cache.
const FULL_BUFFER: usize = 128 << 10;
/// A live capture has a lull once it has been waited for this long, in all, for fewer than `LULL_OCTETS`. So on a pipe
/// slower than about 2.5 MB/s, a frame that has no reason to wait is judged within this time.
const LULL: Duration = Duration::from_millis(100);
const LULL_OCTETS: u64 = 256 << 10;
/// A live capture that stays quiet this long after a lull has a pause, which lets all waiting frames go.
const PAUSE: Duration = Duration::from_secs(1);

/// Why there are not as many octets as were asked for.
pub enum Shortage {
    /// A lull or a pause.
    ForNow(Halt),
    /// The input has ended, and perhaps in the middle of something.
    End {
        is_cut: bool,
    },
    Failed(io::Error),
}

/// The pace of a live capture.
struct LivePace<'a> {
    is_quiet_for: Box<dyn Fn(Duration) -> bool + 'a>,
    /// The time spent waiting since `since` octets had come.
    waited: Duration,
    since: u64,
    /// The halts that the present wait has given: none, a lull, or a lull and a pause.
    halts: u8,
}

impl LivePace<'_> {
    /// Waits for input, but not past the next halt.
    fn wait(&mut self, received: u64) -> Result<(), Halt> {
        if received - self.since >= LULL_OCTETS {
            self.waited = Duration::ZERO;
            self.since = received;
        }
        let start = Instant::now();
        let halt = match self.halts {
            0 if (self.is_quiet_for)(LULL.saturating_sub(self.waited)) => Halt::Lull,
            1 if (self.is_quiet_for)(PAUSE) => Halt::Pause,
            _ => {
                self.waited += start.elapsed();
                self.halts = 0;
                return Ok(());
            }
        };
        self.waited = Duration::ZERO;
        self.since = received;
        self.halts += 1;
        Err(halt)
    }
}

pub struct Buffer<'a> {
    source: ByteSource<'a>,
    octets: Vec<u8>,
    unread: Range<usize>,
    /// Octets that have come in.
    received: u64,
    live: Option<LivePace<'a>>,
}

impl<'a> Buffer<'a> {
    pub fn new(source: ByteSource<'a>) -> Self {
        Self { source, octets: Vec::new(), unread: 0..0, received: 0, live: None }
    }

    /// `is_quiet_for` waits that long for input, and says whether none came.
    pub fn set_live(&mut self, is_quiet_for: Box<dyn Fn(Duration) -> bool + 'a>) {
        self.live = Some(LivePace { is_quiet_for, waited: Duration::ZERO, since: 0, halts: 0 });
    }

    /// The whole buffer. Octets that have been consumed stay in it until the next `fill`.
    pub fn all(&self) -> &[u8] {
        &self.octets
    }

    pub fn unread(&self) -> &[u8] {
        &self.octets[self.unread.clone()]
    }

    /// Marks `len` octets as read, and gives the place in `all` where they start.
    pub fn consume(&mut self, len: usize) -> usize {
        self.unread.start += len;
        self.unread.start - len
    }

    /// The offset of the first unread octet in the uncompressed file.
    pub fn offset(&self) -> u64 {
        self.received - self.unread.len() as u64
    }

    /// Makes `needed` unread octets available.
    pub fn fill(&mut self, needed: usize) -> Result<(), Shortage> {
        while self.unread.len() < needed {
            if let Some(live) = &mut self.live {
                live.wait(self.received).map_err(Shortage::ForNow)?;
            }
            match self.receive(needed) {
                Ok(true) => {}
                Ok(false) => return Err(Shortage::End { is_cut: !self.unread.is_empty() }),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                // A compressed stream that stops short.
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => return Err(Shortage::End { is_cut: true }),
                Err(error) => return Err(Shortage::Failed(error)),
            }
        }
        Ok(())
    }

    /// Reads once, with room for `needed` unread octets. `false` at the end.
    fn receive(&mut self, needed: usize) -> io::Result<bool> {
        let before = self.unread.len();
        if self.unread.start > 0 {
            self.octets.copy_within(self.unread.clone(), 0);
            self.unread = 0..before;
        }
        let size = if self.received >= FIRST_BUFFER as u64 { FULL_BUFFER } else { FIRST_BUFFER };
        self.octets.resize(size.max(needed).max(self.octets.len()), 0);
        self.unread.end += self.source.read(&mut self.octets[before..])?;
        self.received += (self.unread.len() - before) as u64;
        Ok(self.unread.end > before)
    }
}
