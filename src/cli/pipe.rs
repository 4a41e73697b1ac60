//! Reads a live capture from a pipe until it ends or the user interrupts it.

use std::io::{self, Read};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;

const PIPE_CHUNK: usize = 64 << 10;

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// A pipe that ends at Ctrl-C, so that the report is still written. A second Ctrl-C ends the program.
pub struct Pipe {
    chunks: Receiver<io::Result<Vec<u8>>>,
    chunk: io::Cursor<Vec<u8>>,
    /// Chunks still read after Ctrl-C: the writer gets it too, and flushes.
    grace: u32,
}

impl Pipe {
    pub fn new(mut source: impl Read + Send + 'static) -> Self {
        // It fails only if the handler is already there.
        let _ = ctrlc::set_handler(|| {
            if INTERRUPTED.swap(true, Ordering::Relaxed) {
                std::process::exit(130);
            }
        });
        let (sender, chunks) = mpsc::sync_channel(4);
        std::thread::spawn(move || {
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
        Self { chunks, chunk: io::Cursor::default(), grace: 16 }
    }
}

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.chunk.position() == self.chunk.get_ref().len() as u64 && self.grace > 0 {
            let interrupted = INTERRUPTED.load(Ordering::Relaxed);
            self.grace -= u32::from(interrupted);
            match self.chunks.recv_timeout(Duration::from_millis(100)) {
                Ok(chunk) => self.chunk = io::Cursor::new(chunk?),
                Err(RecvTimeoutError::Timeout) if !interrupted => {}
                Err(_) => self.grace = 0,
            }
        }
        self.chunk.read(buffer)
    }
}
