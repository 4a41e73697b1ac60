//! Reads a live capture from a pipe until it ends or a signal interrupts it.

use super::signals::{SignalGuard, Stop};
use crate::capture::{Error, Reader};
use std::cell::RefCell;
use std::io::{self, Read};
use std::rc::Rc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;

const PIPE_CHUNK: usize = 64 << 10;

/// Opens the capture on a pipe. `open_pipe` may wait for a writer, and a signal ends that wait too.
pub fn open<R: Read>(open_pipe: impl FnOnce() -> io::Result<R> + Send + 'static) -> Result<Reader<'static>, Error> {
    let pipe = Rc::new(RefCell::new(Pipe::new(open_pipe)));
    Ok(Reader::open(Shared(pipe.clone()))?.live(move |wait| pipe.borrow_mut().is_quiet_for(wait)))
}

struct Shared(Rc<RefCell<Pipe>>);

impl Read for Shared {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.borrow_mut().read(buffer)
    }
}

/// A pipe that ends at Ctrl-C and fails at SIGTERM or SIGHUP, so that the report is still written.
struct Pipe {
    signals: SignalGuard,
    chunks: Receiver<io::Result<Vec<u8>>>,
    chunk: io::Cursor<Vec<u8>>,
    /// What came while the pipe was only watched.
    next: Option<io::Result<Vec<u8>>>,
    /// Chunks still read after a signal: the writer gets it too, and flushes.
    grace: u32,
}

impl Pipe {
    fn new<R: Read>(open_pipe: impl FnOnce() -> io::Result<R> + Send + 'static) -> Self {
        let signals = SignalGuard::start();
        let (sender, chunks) = mpsc::sync_channel(4);
        std::thread::spawn(move || {
            let mut source = match open_pipe() {
                Ok(source) => source,
                Err(error) => return drop(sender.send(Err(error))),
            };
            loop {
                let mut chunk = vec![0; PIPE_CHUNK];
                let read = match source.read(&mut chunk) {
                    Ok(0) => return,
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                    other => other.map(|len| chunk.truncate(len)).map(|()| chunk),
                };
                if sender.send(read).is_err() {
                    return;
                }
            }
        });
        Self { signals, chunks, chunk: io::Cursor::default(), next: None, grace: 16 }
    }

    fn is_quiet_for(&mut self, wait: Duration) -> bool {
        if self.next.is_some() || self.chunk.position() < self.chunk.get_ref().len() as u64 {
            return false;
        }
        self.chunks.recv_timeout(wait).map(|chunk| self.next = Some(chunk)) == Err(RecvTimeoutError::Timeout)
    }
}

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.chunk.position() == self.chunk.get_ref().len() as u64 && self.grace > 0 {
            let interrupted = self.signals.stop().is_some();
            self.grace -= u32::from(interrupted);
            match self.next.take().map_or_else(|| self.chunks.recv_timeout(Duration::from_millis(100)), Ok) {
                Ok(chunk) => self.chunk = io::Cursor::new(chunk?),
                Err(RecvTimeoutError::Timeout) if !interrupted => {}
                Err(_) => self.grace = 0,
            }
        }
        match (self.chunk.read(buffer)?, self.signals.stop()) {
            (0, Some(Stop::Killed(signal))) if !buffer.is_empty() => {
                Err(io::Error::new(io::ErrorKind::ConnectionAborted, format!("interrupted by {signal}")))
            }
            (read, _) => Ok(read),
        }
    }
}
