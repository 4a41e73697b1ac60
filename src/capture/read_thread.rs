//! Reads and decompresses on a thread of its own, and hands over whole buffers.

use super::frame::Error;
use super::source::{self, Container};
use std::io::{self, ErrorKind, Read};
use std::ops::Range;
use std::sync::mpsc::{self, Receiver, Sender};

/// Room before a chunk for the start of the record that the last chunk ended in.
const HEADROOM: usize = 4 << 10;
const CHUNK: usize = 256 << 10;
const BUFFERS: usize = 6;

/// A buffer, and the end of its content.
type Chunk = (Vec<u8>, usize);

pub struct ReadThread {
    /// `None` at the end of the input.
    full: Receiver<io::Result<Option<Chunk>>>,
    has_ended: bool,
    spent: Sender<Vec<u8>>,
}

impl ReadThread {
    pub fn open(input: impl Read + Send + 'static) -> Result<(Container, Self), Error> {
        let ((tell, told), (hand_over, full), (spent, empty)) = (mpsc::channel(), mpsc::channel(), mpsc::channel());
        std::thread::Builder::new().spawn(move || {
            let mut source = match source::open(Box::new(input)) {
                Ok((container, source)) => tell.send(Ok(container)).map(|()| source).ok()?,
                Err(error) => return tell.send(Err(error)).ok(),
            };
            for mut buffer in std::iter::repeat_n(Vec::new(), BUFFERS).chain(empty) {
                buffer.resize(HEADROOM + CHUNK, 0);
                let (end, ending) = fill(&mut source, &mut buffer);
                hand_over.send(Ok(Some((buffer, end)))).ok()?;
                if let Some(ending) = ending {
                    return hand_over.send(ending.map(|()| None)).ok();
                }
            }
            None
        })?;
        let container = told.recv().map_err(io::Error::other)??;
        Ok((container, Self { full, has_ended: false, spent }))
    }

    /// Puts more of the input after the `unread` part of `buffer`, which may move. `false` at the end.
    pub fn extend(&mut self, buffer: &mut Vec<u8>, unread: &mut Range<usize>) -> io::Result<bool> {
        let next = match self.full.recv() {
            Err(_) if !self.has_ended => Err(io::Error::other("the thread that reads the file has failed")),
            received => received.unwrap_or(Ok(None)),
        };
        self.has_ended = !matches!(next, Ok(Some(_)));
        let Some((mut next, end)) = next? else { return Ok(false) };
        if let Some(start) = HEADROOM.checked_sub(unread.len()) {
            next[start..HEADROOM].copy_from_slice(&buffer[unread.clone()]);
            std::mem::swap(buffer, &mut next);
            *unread = start..end;
        } else {
            buffer.truncate(unread.end);
            buffer.drain(..unread.start);
            buffer.extend_from_slice(&next[HEADROOM..end]);
            *unread = 0..buffer.len();
        }
        // The thread is gone once it has read all.
        let _ = self.spent.send(next);
        Ok(true)
    }
}

/// Gives the end of what was read, and how the input ended if it did.
fn fill(source: &mut impl Read, buffer: &mut [u8]) -> (usize, Option<io::Result<()>>) {
    let mut end = HEADROOM;
    while end < buffer.len() {
        match source.read(&mut buffer[end..]) {
            Ok(0) => return (end, Some(Ok(()))),
            Ok(count) => end += count,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return (end, Some(Err(error))),
        }
    }
    (end, None)
}
